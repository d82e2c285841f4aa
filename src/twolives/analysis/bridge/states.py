"""The reserves of some policies at one point of a bridge, and at the next. Only what has changed is valued again."""

import copy
import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from twolives.analysis.bridge.stages import Stage, affected
from twolives.arrays import Flags, Floats, Integers
from twolives.io.reading.faults import Faults
from twolives.kernels.policies import Policies
from twolives.portfolio.rules import read_policies
from twolives.valuation.pricing.figures import MEANS, priced
from twolives.valuation.pricing.valued import value_good

Values = dict[str, Any]
"""By the portfolio's columns: an array, or one number for all rows."""
_COMPARED_APART = ("annual_premium", "birth_year", "issue_age")


@dataclass(frozen=True)
class Read:
    """Rows as policies, with the faults that the portfolio's rules find in them."""

    policies: Policies
    faults: Faults


def read(stage: Stage, values: Values, rows: int) -> Read:
    faults = Faults(rows)
    policies = read_policies(dict(values), stage.layout, stage.basis, faults) if rows else Policies.of(0, {})
    faults.warnings.clear()  # each portfolio's own were reported when it was read
    return Read(policies, faults)


@dataclass(frozen=True)
class State:
    stage: Stage
    policies: Policies
    faults: Faults
    reserve: Floats
    """0 in a bad row."""
    priced_at: Floats
    """The premium, where the reserve was found by pricing the policy; otherwise NaN."""

    def __getitem__(self, rows: Integers) -> Self:
        faults = copy.copy(self.faults)
        faults.cause = faults.cause[rows]
        return type(self)(self.stage, self.policies[rows], faults, self.reserve[rows], self.priced_at[rows])


def _differ(a: Any, b: Any) -> Any:
    """For each row, or once for all where neither varies. Empty cells are equal."""
    if a is b:
        return False
    if not (a.strides[0] or b.strides[0]):
        a, b = a[:1], b[:1]
    found = a != b
    if a.dtype.kind == "f" and found.any():
        found &= (a == a) | (b == b)
    return found if found.ndim == 1 else found[:, 0] | found[:, 1]


def _changed(held: State, stage: Stage, policies: Policies) -> Flags:
    """The rows whose reserves in `held` don't stand for these policies at this stage."""
    was, found = held.policies, ~held.faults.good | affected(held.stage, stage, policies)
    for name in (field.name for field in dataclasses.fields(Policies) if field.name not in _COMPARED_APART):
        found |= _differ(getattr(was, name), getattr(policies, name))
    for name, matters in (("birth_year", stage.pricer.generational), ("issue_age", stage.pricer.select)):
        if matters.any():
            found |= ((getattr(was, name) != getattr(policies, name)) & matters[policies.entry]).any(axis=1)
    premium = policies.annual_premium
    as_priced = (premium == held.priced_at) | (np.isnan(premium) & ~np.isnan(held.priced_at))
    changed: Flags = found | (_differ(was.annual_premium, premium) & ~as_priced)
    return changed


def value(stage: Stage, rows: Read, stop: Flags, held: State | None = None) -> State:
    """`held` is the state of the same rows one step earlier."""
    policies, faults, count = rows.policies, copy.deepcopy(rows.faults), len(rows.policies)
    reserve, priced_at = np.zeros(count), np.full(count, np.nan)
    if not count:
        return State(stage, policies, faults, reserve, priced_at)
    engine = stage.pricer.engine(policies, faults, stop)
    wanted = faults.good
    if held is not None:
        kept = wanted & ~_changed(held, stage, policies)
        reserve, priced_at = np.where(kept, held.reserve, 0), np.where(kept, held.priced_at, np.nan)
        wanted &= ~kept
    if len(chosen := np.flatnonzero(wanted)):
        late = Faults(len(chosen))
        engines, valued = [engine if len(chosen) == count else engine[chosen]], None
        while not valued and late.good.any():
            valued = value_good([stage.pricer], engines, late, MEANS)
        if valued:
            out, own, good = valued.figures[0], valued.engines[0].policies, chosen[late.good]
            reserve[good] = out.reserve
            at_fair = priced(own.annual_premium, own.elapsed, out.premium_annuity)
            priced_at[good] = np.where(at_fair, out.charged, np.nan)
        for cause, (column, reason) in enumerate(late.causes):
            faults.add(np.isin(np.arange(count), chosen[late.cause == cause]), column, reason)
    return State(stage, policies, faults, reserve, priced_at)
