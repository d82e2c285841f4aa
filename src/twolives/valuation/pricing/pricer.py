"""Joins policies to one set of assumptions: finds each life's mortality, and checks that the life is within it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twolives.arrays import Flags, Integers, Records, join_records
from twolives.basis.basis import Basis
from twolives.basis.dependence import Copula, Frailty, Markov
from twolives.basis.life_curves import NoRates, life_curve, widowed_curve
from twolives.basis.terms import partner_gaps
from twolives.io.reading.faults import Faults
from twolives.kernels.engine import Engine, new_stop
from twolives.kernels.policies import Policies
from twolives.kernels.records import CURVE
from twolives.valuation.pricing.packing import interest_records, markov_record, model_record, table_records

_YEARS = 4096
"""A life's curve is looked up by one *key*: ((age at issue + 1) × entries + entry) × `_YEARS` + year of birth."""
_CURVES_KEPT = 8192
_NO_CURVE = np.zeros(1, CURVE)


def _numbered(keys: Integers) -> tuple[list[int], Integers]:
    """Return the distinct keys in order, and each key's position among them.

    Unless the keys lie far apart, a table of all that they could be is quicker than sorting them.
    """
    possible = int(keys.max(initial=0)) + 1
    if possible > 100 * len(keys):
        distinct, position = np.unique(keys, return_inverse=True)
        return distinct.tolist(), position
    present = np.zeros(possible, np.bool_)
    present[keys] = True
    distinct = np.flatnonzero(present)
    positions = np.empty(possible, np.int32)
    positions[distinct] = np.arange(len(distinct))
    return distinct.tolist(), positions.take(keys)


class Pricer:
    """One basis, packed for the kernels. It makes an `Engine` of any policies.

    `entries` are the names of the mortality entries, in the order that policies' `entry` counts. `label` goes before
    the reason for a bad row, to say which scenario it is bad under.
    """

    def __init__(self, basis: Basis, entries: Sequence[str], label: str = "") -> None:
        self.basis = basis
        self.names = list(entries)
        self.label = label
        self.interest = interest_records(basis.interest)
        self.tables = table_records(basis)

        dependence = basis.dependence
        self.model = model_record(dependence, basis.partner)
        self.partner_model = None
        """Under a copula or a frailty, the independent model that values the policies with an assumed partner."""
        self.from_birth = False
        if isinstance(dependence, Copula | Frailty):
            self.from_birth = dependence.anchor == "birth"
            if basis.partner:
                self.partner_model = markov_record(Markov(), basis.partner)
        self.moves = dependence.widowed_mortality if isinstance(dependence, Markov) else {}
        """The entry that a life of each entry moves to in widowhood, where that is another."""

        own_and_widowed = [(basis.entries[name], basis.entries[self.moves.get(name, name)]) for name in entries]
        self.generational = np.array([own.generational or later.generational for own, later in own_and_widowed])
        self.select = np.array([own.select or later.select for own, later in own_and_widowed])
        self._curves: dict[int, tuple[Records, Records] | str] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Send only the basis to a worker, which packs it again."""
        return Pricer, (self.basis, self.names, self.label)

    def _build(self, key: int) -> tuple[Records, Records] | str:
        """Return the curves of the lives with this key, before and in widowhood; or the reason why there are none."""
        rest, birth_year = divmod(key, _YEARS)
        issue_age, entry = divmod(rest, len(self.names))
        name = self.names[entry]
        try:
            own = life_curve(self.basis.entries[name], birth_year, issue_age - 1)
            if name not in self.moves:
                return own, own
            name = self.moves[name]
            later = life_curve(self.basis.entries[name], birth_year, issue_age - 1)
            return own, widowed_curve(own, later)
        except NoRates as error:
            return f"mortality {name} {error}"

    def _lookup(self, key: int) -> tuple[Records, Records] | str:
        """Do the same, and keep the answer for later batches."""
        if len(self._curves) > _CURVES_KEPT:
            self._curves = {}
        return self._curves.get(key) or self._curves.setdefault(key, self._build(key))

    def _keys(self, policies: Policies, used: Flags) -> tuple[list[int], Integers]:
        """Return the distinct keys of the lives that are `used`, and each life's position among them."""
        entry = np.maximum(policies.entry, 0)
        if not (self.generational.any() or self.select.any()):
            return [position * _YEARS for position in range(len(self.names))], entry
        keys = entry.astype(np.intp) * _YEARS
        if self.generational.any():
            keys += np.where(self.generational[entry], np.clip(policies.birth_year, 0, _YEARS - 1), 0)
        if self.select.any():
            keys += np.where(self.select[entry], policies.issue_age + 1, 0).astype(np.intp) * (len(self.names) * _YEARS)
        any_used_key = keys.max(initial=0, where=used)
        distinct, position = _numbered(np.where(used, keys, any_used_key).ravel("F"))
        return distinct, position.reshape(2, -1).T

    def place(self, policies: Policies, used: Flags) -> tuple[Records, Integers, Integers, dict[int, str]]:
        """Find the mortality curves of the lives that are `used`.

        Return the curves; each life's position among them, by row and life; the same in widowhood; and, for the
        positions that have no curve, the reason.
        """
        distinct, position = self._keys(policies, used)
        found = [self._lookup(key) for key in distinct]
        lacking = {i: reason for i, reason in enumerate(found) if isinstance(reason, str)}
        pairs = [(_NO_CURVE, _NO_CURVE) if isinstance(pair, str) else pair for pair in found]
        curves = [own for own, _ in pairs]
        if not self.moves:
            return join_records(curves), position, position, lacking
        in_widowhood = np.array([i if later is own else i + len(pairs) for i, (own, later) in enumerate(pairs)])
        return join_records(curves + [later for _, later in pairs]), position, in_widowhood[position], lacking

    def _with_partners(self, policies: Policies, faults: Faults | None) -> Policies:
        """Give each assumed partner an age, a year of birth and an age at issue, from x's and the age gap."""
        assumed = policies.assumed
        if not (self.basis.partner and assumed.any()):
            return policies
        gap = partner_gaps(self.basis.partner)[policies.sex[:, 0]]
        if faults is not None:
            reason = "must be a sex for which [partner] has a probability and an age_gap"
            faults.add(assumed & np.isnan(gap), "sex_x", self.label + reason)
        terms, gap = {}, np.nan_to_num(gap)
        for name, later in (("age", gap), ("issue_age", gap), ("birth_year", -gap)):
            x, y = getattr(policies, name).T
            terms[name] = x, np.where(assumed, np.maximum(x + later, -1), y)
        return policies.but(**terms)

    def engine(self, policies: Policies, faults: Faults | None = None, stop: Flags | None = None) -> Engine:
        """Return an engine for these policies. With `faults`, add those of the rows that this basis can't value."""
        policies = self._with_partners(policies, faults)
        used = policies.alive
        if self.from_birth:  # a dead partner's mortality then matters too, if their age is known
            used = used | (used[:, ::-1] & ~np.isnan(policies.age))
        curves, own, widowed, lacking = self.place(policies, used)
        stop = new_stop() if stop is None else stop
        engine = Engine(
            policies, self.model, self.interest, self.tables, curves, own, widowed, stop, self.partner_model
        )
        if faults is not None:
            self._check(engine, used, lacking, faults)
        return engine

    def _check(self, engine: Engine, used: Flags, lacking: dict[int, str], faults: Faults) -> None:
        """Give a fault to the rows that lack a sex or a curve, lie outside a table, or are ruled out by the model."""
        policies = engine.policies
        for i, life in enumerate("xy"):
            if self.from_birth:
                reason = 'is required with a dead partner\'s age, under anchor = "birth"'
                faults.add(used[:, i] & (policies.entry[:, i] < 0), f"sex_{life}", self.label + reason)
            if self.basis.needs_sex:
                unknown = policies.alive[:, i] & (policies.sex[:, i] < 0) & ~policies.single
                faults.add(unknown, f"sex_{life}", f"{self.label}is required, since the model's factors differ by sex")
            for position, reason in lacking.items():
                faults.add(used[:, i] & (engine.curve[:, i] == position), f"age_{life}", self.label + reason)
            self._check_age(engine, i, faults)
        if self.from_birth:
            self._check_state(engine, faults)

    def _check_age(self, engine: Engine, i: int, faults: Faults) -> None:
        """Give a fault to the rows in which x (0) or y (1) is alive at an age that their table doesn't cover."""
        policies = engine.policies
        first, end = engine.curves["first"].copy(), engine.curves["end"].copy()
        alive, age, curve = policies.alive[:, i], policies.age[:, i], engine.curve[:, i].astype(np.intp)
        start, limit = first[curve], end[curve]
        if self.moves:
            widowed = ~policies.alive[:, 1 - i] & ~policies.single
            later = engine.widowed_curve[:, i]
            start = np.where(widowed, first[later], start)
            limit = np.where(widowed, np.maximum(limit, end[later]), limit)
        if i == 1 and self.basis.partner:
            reason = f"{self.label}is so low that the assumed partner is too young for their mortality table"
            faults.add(policies.assumed & (age < start), "age_x", reason)
            alive = alive & ~policies.assumed  # an assumed partner past the table's end is none, which is no fault
        outside = alive & ((age < start) | (age >= limit - 1e-9)) & faults.good
        for low, high in sorted(set(zip(start[outside].tolist(), limit[outside].tolist(), strict=True))):
            reason = f"{self.label}is outside its mortality table, which covers the ages {low} to {high - 1}"
            faults.add(outside & (start == low) & (limit == high), f"age_{'xy'[i]}", reason)

    def _check_state(self, engine: Engine, faults: Faults) -> None:
        """Give a fault to the rows whose present state has no probability under a copula that is anchored at birth."""
        policies = engine.policies
        good = faults.good & ~policies.assumed
        impossible = np.zeros_like(good)
        impossible[good] = (engine if good.all() else engine[good]).present_probabilities() == 0
        reason = f"{self.label}the model gives no probability to these ages with this state of the two lives"
        faults.add(impossible & policies.alive[:, 0] & ~policies.alive[:, 1], "alive_y", reason)
        faults.add(impossible & ~policies.alive[:, 0], "alive_x", reason)
        faults.add(impossible, "age_x", reason)
