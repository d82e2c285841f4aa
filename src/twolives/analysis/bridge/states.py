"""Values some policies at one point of a bridge. Only those that changed since the point before are valued again."""

import copy
import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from twolives.analysis.bridge.stages import Stage, affected
from twolives.arrays import Flags, Floats, Integers
from twolives.io.reading.faults import Faults
from twolives.kernels.engine import Engine
from twolives.kernels.policies import Policies
from twolives.portfolio.rules import read_policies
from twolives.valuation.pricing.figures import MEANS, priced
from twolives.valuation.pricing.valued import value_good

Values = dict[str, Any]
"""Some rows' cells by column: each column is an array, or one number for all rows."""
TermChanges = list[dict[str, Any]]
"""Other values for some terms of each of a batch's `all_terms`: the policies' own, and then their benefits'."""
_COMPARED_APART = ("annual_premium", "birth_year", "issue_age")
"""The fields of `Policies` in which a difference doesn't always change the reserve."""


@dataclass(frozen=True)
class CheckedRows:
    """Some rows as policies, with the faults that the portfolio's rules find in them."""

    policies: Policies
    faults: Faults

    def with_terms(self, changes: TermChanges) -> Self:
        """Return the same rows with some terms of their policies replaced. Benefits that aren't listed keep theirs."""
        unchanged: TermChanges = [{}] * (len(self.policies.all_terms) - len(changes))
        return dataclasses.replace(self, policies=self.policies.but_each([*changes, *unchanged]))


def read_rows(stage: Stage, values: Values, count: int) -> CheckedRows:
    """Make policies of the cells of `count` rows, as they are read at one stage."""
    faults = Faults(count)
    policies = read_policies(dict(values), stage.layout, stage.basis, faults) if count else Policies.of(0, {})
    faults.warnings.clear()  # each portfolio's own were reported when it was read
    return CheckedRows(policies, faults)


@dataclass(frozen=True)
class State:
    """Some policies and their reserves at one point of a bridge."""

    stage: Stage
    policies: Policies
    faults: Faults
    reserve: Floats
    """Each row's reserve, which is 0 in a bad row."""
    priced_premium: Floats
    """The premium, where the reserve was found by pricing the policy; otherwise NaN."""

    def __getitem__(self, rows: Integers) -> Self:
        faults = copy.copy(self.faults)
        faults.cause = faults.cause[rows]
        return type(self)(self.stage, self.policies[rows], faults, self.reserve[rows], self.priced_premium[rows])


def _differ(a: Any, b: Any) -> Any:
    """Tell in which rows two columns of `Policies` differ, or once for all rows where neither column varies.

    Empty cells are equal. A column with a cell for each life differs where either life's does.
    """
    if a is b:
        return False
    if a.strides[0] == 0 and b.strides[0] == 0:  # each is one value, broadcast to all rows
        a = a[:1]
        b = b[:1]
    differs = a != b
    if a.dtype.kind == "f" and differs.any():
        differs &= (a == a) | (b == b)  # only NaN is unequal to itself
    return differs if differs.ndim == 1 else differs[:, 0] | differs[:, 1]


def _changed(earlier: State, stage: Stage, policies: Policies) -> Flags:
    """Tell which rows must be valued again, since their `earlier` reserves don't hold for these policies and stage."""
    before = earlier.policies
    changed: Flags = ~earlier.faults.good | affected(earlier.stage, stage, policies)
    if len(before.benefits) != len(policies.benefits):
        return np.ones_like(changed)
    for earlier_terms, terms in zip(before.all_terms, policies.all_terms, strict=True):
        for name, column in terms.columns.items():
            if name not in _COMPARED_APART:
                changed |= _differ(getattr(earlier_terms, name), column)

    # The year of birth matters only on generational mortality, and the age at issue only on a select table.
    for name, matters in (("birth_year", stage.pricer.generational), ("issue_age", stage.pricer.select)):
        if matters.any():
            changed |= ((getattr(before, name) != getattr(policies, name)) & matters[policies.entry]).any(axis=1)

    # A policy that was priced is unchanged if it has that very premium, or is still to be priced.
    premium = policies.annual_premium
    as_priced = (premium == earlier.priced_premium) | (np.isnan(premium) & ~np.isnan(earlier.priced_premium))
    changed |= _differ(before.annual_premium, premium) & ~as_priced
    return changed


def _value_chosen(state: State, engine: Engine, chosen: Integers) -> None:
    """Fill in a state's reserves and priced premiums in the chosen rows, and add the faults that valuing them finds."""
    count = len(state.reserve)
    engines = [engine if len(chosen) == count else engine[chosen]]
    late_faults = Faults(len(chosen))
    valued = None
    while not valued and late_faults.good.any():  # a try that fails gives some rows a fault, and the next omits them
        valued = value_good([state.stage.pricer], engines, late_faults, MEANS)
    if valued:
        figures = valued.figures[0]
        policies = valued.engines[0].policies
        good = chosen[late_faults.good]
        state.reserve[good] = figures.reserve
        was_priced = priced(policies.annual_premium, policies.elapsed, figures.premium_annuity)
        state.priced_premium[good] = np.where(was_priced, figures.charged, np.nan)
    for cause, (column, reason) in enumerate(late_faults.causes):
        state.faults.add(np.isin(np.arange(count), chosen[late_faults.cause == cause]), column, reason)


def value_rows(stage: Stage, rows: CheckedRows, stop: Flags, earlier: State | None = None) -> State:
    """Value some rows on a stage's basis. Setting `stop` halts the kernels.

    `earlier` is the state of the same rows one step before. Its reserves are reused wherever nothing has changed.
    """
    policies = rows.policies
    count = len(policies)
    state = State(stage, policies, copy.deepcopy(rows.faults), np.zeros(count), np.full(count, np.nan))
    if not count:
        return state
    engine = stage.pricer.engine(policies, state.faults, stop)
    to_value = state.faults.good
    if earlier is not None:
        reused = to_value & ~_changed(earlier, stage, policies)
        np.copyto(state.reserve, earlier.reserve, where=reused)
        np.copyto(state.priced_premium, earlier.priced_premium, where=reused)
        to_value &= ~reused
    if to_value.any():
        _value_chosen(state, engine, np.flatnonzero(to_value))
    return state
