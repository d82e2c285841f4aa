"""The bases that a bridge passes through, from the old one to the new.

All of them number the mortality entries and the tables alike, the new basis's first and then those that only the old
one has, so that policies can be compared from one stage to the next.
"""

import copy
import dataclasses
import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from twolives.arrays import Flags, Floats
from twolives.basis.basis import Basis
from twolives.basis.dependence import SEXES, Independent, Markov
from twolives.basis.interest import rolled
from twolives.basis.terms import TABLES
from twolives.kernels.policies import Policies
from twolives.portfolio.calendar import periods_between
from twolives.portfolio.columns import TABLE_COLUMNS, PortfolioLayout
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.scenarios import reached

BASIS_STEPS = ("interest", "mortality", "dependence", "other")
EXPECTED_STEPS = ("interest_earned", "premiums", "benefits", "expenses", "survival")


@dataclass(frozen=True)
class Stage:
    pricer: Pricer
    layout: PortfolioLayout

    @property
    def basis(self) -> Basis:
        return self.pricer.basis

    @property
    def today(self) -> datetime.date:
        assert self.basis.valuation_date is not None
        return self.basis.valuation_date

    def reads_like(self, other: "Stage") -> bool:
        """Whether the same rows become the same policies. Interest and dependence have no part in that."""
        basis = dataclasses.replace(other.basis, interest=self.basis.interest, dependence=Independent())
        own = dataclasses.replace(self.basis, dependence=Independent())
        return basis == own and self.layout.usual_entries == other.layout.usual_entries

    def is_like(self, other: "Stage") -> bool:
        return self.basis == other.basis and self.layout.usual_entries == other.layout.usual_entries


@dataclass(frozen=True)
class Stages:
    by_step: Mapping[str, Stage]
    """For `opening`, `time`, `data` and the `BASIS_STEPS`. The other steps leave the basis alone."""
    old_codes: Mapping[str, Floats]
    """For the columns that name an entry or a table: the common number of each of the old basis's."""
    years: float
    """Between the two dates, counted as the time since issue is."""
    expected: bool

    @property
    def time_steps(self) -> tuple[str, ...]:
        return EXPECTED_STEPS if self.expected else ("time",)

    @property
    def steps(self) -> tuple[str, ...]:
        return "opening", *self.time_steps, "deaths", "ended", "data", "new_business", *BASIS_STEPS, "closing"


def _usual(layout: PortfolioLayout, entries: list[str]) -> list[int]:
    return [-1 if own < 0 else entries.index(layout.entries[own]) for own in layout.usual_entries]


def _tables(names: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A basis's own tables in the common order, among the others; or none, if it has no such section."""
    return {**names, **own} if own else {}


def with_indices_rolled(basis: Basis, years: float) -> Basis:
    indices = {name: dataclasses.replace(each, rate=rolled(each.rate, years)) for name, each in basis.indices.items()}
    return dataclasses.replace(basis, indices=indices)


def stages(old: Basis, new: Basis, expected: bool) -> Stages:
    """If the old book is to move on as `expected`, so do the old curves."""
    years = float(periods_between(np.datetime64(old.valuation_date), np.datetime64(new.valuation_date), 1)) / 12
    later = (
        dataclasses.replace(with_indices_rolled(old, years), interest=rolled(old.interest, years)) if expected else old
    )
    old_layout, new_layout = PortfolioLayout(old), PortfolioLayout(new)
    entries = list(dict.fromkeys([*new_layout.entries, *old_layout.entries]))
    tables = {section: getattr(new, section) | getattr(later, section) for section in TABLES}
    old_usual, new_usual = _usual(old_layout, entries), _usual(new_layout, entries)
    # With the entries of both, a life takes its sex's if there is one, and otherwise stays on the old table.
    by_sex = [entries.index(sex) if sex in entries else -1 for sex in (*SEXES, None)]
    between = [
        next((each for each in ways if each >= 0), -1) for ways in zip(by_sex, old_usual, new_usual, strict=True)
    ]

    def sections(basis: Basis) -> dict[str, Any]:
        return {section: _tables(tables[section], getattr(basis, section)) for section in TABLES}

    changes: dict[str, tuple[list[int], dict[str, Any]]] = {
        "opening": (old_usual, {"valuation_date": old.valuation_date, "partner": old.partner, **sections(old)}),
        "time": (old_usual, {"valuation_date": new.valuation_date, "interest": later.interest, **sections(later)}),
        "data": (between, {"partner": old.partner or new.partner, **tables}),
        "interest": (between, {"interest": new.interest}),
        "mortality": (new_usual, {"mortality": old.entries | new.entries}),
        "dependence": (new_usual, {"dependence": new.dependence}),
        "other": (new_usual, {"partner": new.partner, **sections(new)}),
    }
    basis, by_step = Basis(old.interest, new.entries | old.entries, old.dependence), {}
    for step, (usual, parts) in changes.items():
        basis, layout = dataclasses.replace(basis, **parts), copy.copy(new_layout)
        layout.usual_entries, layout.units = usual, (old_layout if step in ("opening", "time") else new_layout).units
        by_step[step] = Stage(Pricer(basis, entries), layout)

    names = {f"mortality_{life}": (old_layout.entries, entries) for life in "xy"}
    names |= {column: (old_layout.tables[column], list(tables[section])) for column, section in TABLE_COLUMNS.items()}
    codes = {name: np.array([common.index(each) for each in own], float) for name, (own, common) in names.items()}
    return Stages(by_step, codes, years, expected)


def _shock(basis: Basis) -> float | None:
    """All that the model does to a single life; or None for the models that value one by other means."""
    model = basis.dependence
    return 0.0 if isinstance(model, Independent) else model.common_shock if isinstance(model, Markov) else None


def affected(before: Stage, after: Stage, policies: Policies) -> Flags:
    """The policies whose value depends on an assumption in which the two stages differ."""
    old, new = before.basis, after.basis
    if old.dependence != new.dependence and _shock(old) is not None and _shock(old) == _shock(new):
        return ~policies.single  # the step that changes the dependence changes nothing else
    return reached(before.pricer, after.pricer, policies)
