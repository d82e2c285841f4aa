"""Joins policies to one set of assumptions: finds each life's mortality, and checks that the life is within it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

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

_YEARS, _AGES = 4096, 512
_CURVES_KEPT = 8192
_NO_CURVE = np.zeros(1, CURVE)


class Pricer:
    """`entries` are the names that policies' `entry` counts in. `label` goes before the reason for a bad row."""

    def __init__(self, basis: Basis, entries: Sequence[str], label: str = "") -> None:
        self.basis, self.names, self.label = basis, list(entries), label
        self.interest, self.model = interest_records(basis.interest), model_record(basis.dependence, basis.partner)
        self.tables, apart = table_records(basis), basis.partner and isinstance(basis.dependence, Copula | Frailty)
        self.partner_model = markov_record(Markov(), basis.partner) if apart else None
        self.from_birth = isinstance(basis.dependence, Copula | Frailty) and basis.dependence.anchor == "birth"
        self.moves = basis.dependence.widowed_mortality if isinstance(basis.dependence, Markov) else {}
        tables = [[basis.entries[each] for each in (name, self.moves.get(name, name))] for name in entries]
        self.generational = np.array([any(entry.generational for entry in pair) for pair in tables])
        self.select = np.array([any(entry.select for entry in pair) for pair in tables])
        self._curves: dict[int, tuple[Records, Records] | str] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Pricer, (self.basis, self.names, self.label)

    def _build(self, key: int) -> tuple[Records, Records] | str:
        """A life's own and widowed curves, or why there are none."""
        rest, issue_age = divmod(key, _AGES)
        entry, birth_year = divmod(rest, _YEARS)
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
        if len(self._curves) > _CURVES_KEPT:
            self._curves = {}
        return self._curves.get(key) or self._curves.setdefault(key, self._build(key))

    def place(self, policies: Policies, used: Flags) -> tuple[Records, Integers, Integers, dict[int, str]]:
        """The curves, each life's own and widowed positions among them, and why some positions have none."""
        entry = np.maximum(policies.entry, 0)
        if self.generational.any() or self.select.any():
            year = np.clip(policies.birth_year, 0, _YEARS - 1) * self.generational[entry]
            keys = (entry.astype(np.int32) * _YEARS + year) * _AGES + (policies.issue_age + 1) * self.select[entry]
            keys = pl.Series(np.where(used, keys, keys.max(initial=0, where=used)).ravel("F"))
            distinct = keys.unique().sort()
            position = keys.replace_strict(distinct, np.arange(len(distinct))).to_numpy().reshape(2, -1).T
        else:
            distinct, position = pl.Series(np.arange(len(self.names)) * _YEARS * _AGES), entry
        found = [self._lookup(key) for key in distinct]
        pairs = [(_NO_CURVE, _NO_CURVE) if isinstance(pair, str) else pair for pair in found]
        listed = [own for own, _ in pairs] + [later for _, later in pairs] * bool(self.moves)
        curves = join_records(listed)
        moved = np.array([i + len(pairs) * (later is not own) for i, (own, later) in enumerate(pairs)])
        lacking = {i: reason for i, reason in enumerate(found) if isinstance(reason, str)}
        return curves, position, moved[position] if self.moves else position, lacking

    def _with_partners(self, policies: Policies, faults: Faults | None) -> Policies:
        """Assumed partners are born a whole number of years before x."""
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
        """An engine for these policies. With `faults`, it adds those that these assumptions can't value."""
        policies = self._with_partners(policies, faults)
        used = policies.alive
        if self.from_birth:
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
        policies = engine.policies
        first, end = engine.curves["first"].copy(), engine.curves["end"].copy()
        for i, life in enumerate("xy"):
            alive, age, curve = policies.alive[:, i], policies.age[:, i], engine.curve[:, i].astype(np.intp)
            if self.from_birth:
                unknown = used[:, i] & (policies.entry[:, i] < 0)
                faults.add(
                    unknown,
                    f"sex_{life}",
                    f'{self.label}is required with a dead partner\'s age, under anchor = "birth"',
                )
            if self.basis.needs_sex:
                unknown = alive & (policies.sex[:, i] < 0) & ~policies.single
                faults.add(unknown, f"sex_{life}", f"{self.label}is required, since the model's factors differ by sex")
            for position, reason in lacking.items():
                faults.add(used[:, i] & (curve == position), f"age_{life}", self.label + reason)
            start, limit = first[curve], end[curve]
            if self.moves:
                widowed, later = ~policies.alive[:, 1 - i] & ~policies.single, engine.widowed_curve[:, i]
                start = np.where(widowed, first[later], start)
                limit = np.where(widowed, np.maximum(limit, end[later]), limit)
            if i == 1 and self.basis.partner:  # an assumed partner past the table's end is none
                reason = f"{self.label}is so low that the assumed partner is too young for their mortality table"
                faults.add(policies.assumed & (age < start), "age_x", reason)
                alive = alive & ~policies.assumed
            outside = alive & ((age < start) | (age >= limit - 1e-9)) & faults.good
            for low, high in sorted(set(zip(start[outside].tolist(), limit[outside].tolist(), strict=True))):
                reason = f"{self.label}is outside its mortality table, which covers the ages {low} to {high - 1}"
                faults.add(outside & (start == low) & (limit == high), f"age_{life}", reason)
        if self.from_birth:
            good, impossible = faults.good & ~policies.assumed, np.zeros_like(faults.good)
            impossible[good] = (engine if good.all() else engine[good]).present_probabilities() == 0
            reason = f"{self.label}the model gives no probability to these ages with this state of the two lives"
            faults.add(impossible & policies.alive[:, 0] & ~policies.alive[:, 1], "alive_y", reason)
            faults.add(impossible & ~policies.alive[:, 0], "alive_x", reason)
            faults.add(impossible, "age_x", reason)
