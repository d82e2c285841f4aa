"""Builds the *stages* of a bridge: the bases that it passes through, from the old one to the new.

All of them number the mortality entries and the tables alike, the new basis's first and then those that only the old
one has, so that policies can be compared from one stage to the next.
"""

import copy
import dataclasses
import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from twolives.arrays import Flags, Floats
from twolives.basis.basis import Basis
from twolives.basis.dependence import SEXES, Independent, Markov
from twolives.basis.indices import as_known_on, month_number
from twolives.basis.interest import SpotCurve, rolled
from twolives.basis.terms import NAMED_TABLES
from twolives.kernels.policies import Policies
from twolives.portfolio.calendar import periods_between
from twolives.portfolio.columns import TABLE_COLUMNS
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.scenarios import reached

BASIS_STEPS = ("interest", "mortality", "dependence", "other")
"""The steps that each bring in one part of the new basis, in order."""
EXPECTED_STEPS = ("interest_earned", "premiums", "benefits", "expenses", "survival")
"""The steps that stand in place of `time` under `--expected`."""


@dataclass(frozen=True)
class Stage:
    """The basis that holds after one step, packed for the kernels, with the layout by which rows are read there."""

    pricer: Pricer
    layout: PortfolioLayout

    @property
    def basis(self) -> Basis:
        """The assumptions at this stage."""
        return self.pricer.basis

    @property
    def today(self) -> datetime.date:
        """The valuation date at this stage."""
        assert self.basis.valuation_date is not None
        return self.basis.valuation_date

    def reads_like(self, other: "Stage") -> bool:
        """Tell whether the same rows become the same policies at both. Interest and dependence have no part in that."""
        this_basis = dataclasses.replace(self.basis, dependence=Independent())
        other_basis = dataclasses.replace(other.basis, interest=self.basis.interest, dependence=Independent())
        return other_basis == this_basis and self.layout.usual_entries == other.layout.usual_entries

    def is_like(self, other: "Stage") -> bool:
        """Tell whether two stages have all the same assumptions."""
        return self.basis == other.basis and self.layout.usual_entries == other.layout.usual_entries


@dataclass(frozen=True)
class Stages:
    """All the stages of one bridge, and the names of its steps."""

    by_step: Mapping[str, Stage]
    """The stages of `opening`, `time`, `data` and the `BASIS_STEPS`. The other steps leave the basis alone."""
    old_codes: Mapping[str, Floats]
    """For each column that names an entry or a table, the common number of each of the old basis's."""
    years: float
    """The time between the two dates, counted as the time since issue is."""
    expected: bool
    """Whether the old book moves on as the old basis expected."""
    has_left_step: bool
    """Whether the policies that have left get a step of their own."""
    on_old_curve: Flags
    """For each index's position, from 1: whether it is a curve of the old basis, counted from the old date."""

    @property
    def months(self) -> int:
        """The calendar months from that of the old date to that of the new."""
        return month_number(self.by_step["time"].today) - month_number(self.by_step["opening"].today)

    @property
    def time_steps(self) -> tuple[str, ...]:
        """The steps that lead from the old date to the new."""
        return EXPECTED_STEPS if self.expected else ("time",)

    @property
    def steps(self) -> tuple[str, ...]:
        """All steps, in the order of the bridge's table."""
        departures = ("deaths", "ended", "left") if self.has_left_step else ("deaths", "ended")
        return "opening", *self.time_steps, *departures, "data", "new_business", *BASIS_STEPS, "closing"


def _usual_entries(layout: PortfolioLayout, entries: list[str]) -> list[int]:
    """Return a layout's *usual* entries as positions among the common `entries`, with −1 for none.

    Those are the entries of a life whose row names none: for M, for F, and for an unknown sex.
    """
    return [-1 if usual < 0 else entries.index(layout.entries[usual]) for usual in layout.usual_entries]


def _usual_entries_between(entries: list[str], old_usual: list[int], new_usual: list[int]) -> list[int]:
    """Return the usual entries from `data` until `mortality`, while the entries of both bases are at hand.

    A life takes its sex's entry if there is one. Otherwise it stays on the old one, or failing that takes the new.
    """
    usual = []
    for sex, old_entry, new_entry in zip((*SEXES, None), old_usual, new_usual, strict=True):
        if sex in entries:
            usual.append(entries.index(sex))
        elif old_entry >= 0:
            usual.append(old_entry)
        else:
            usual.append(new_entry)
    return usual


def _in_common_order(basis: Basis, common_tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return a basis's sections of tables, each filled up with the other basis's so that all are numbered alike.

    A section that this basis lacks stays empty.
    """
    sections = {}
    for section in NAMED_TABLES:
        tables = getattr(basis, section)
        sections[section] = {**common_tables[section], **tables} if tables else {}
    return sections


def _old_codes(
    old_layout: PortfolioLayout, entries: list[str], common_tables: Mapping[str, Mapping[str, Any]]
) -> dict[str, Floats]:
    """Return the common number of each of the old basis's entries or tables, for each column that names one."""

    def renumbered(old_names: Iterable[str], common_names: list[str]) -> Floats:
        return np.array([common_names.index(name) for name in old_names], float)

    codes = {f"mortality_{life}": renumbered(old_layout.entries, entries) for life in "xy"}
    for column, section in TABLE_COLUMNS.items():
        codes[column] = renumbered(old_layout.tables[column], list(common_tables[section]))
    return codes


def stages_between(old: Basis, new: Basis, expected: bool) -> Stages:
    """Return the stages from one dated basis to another.

    If the old book moves on as `expected`, the old interest is rolled on to its forward rates. The old indices stay as
    they are, and the policies keep count of how far they have moved along them. An index with a calendar keeps the
    levels that it had at the old date.
    """
    years = float(periods_between(np.datetime64(old.valuation_date), np.datetime64(new.valuation_date), 1)) / 12
    later_interest = rolled(old.interest, years) if expected else old.interest

    old_layout = PortfolioLayout(old)
    new_layout = PortfolioLayout(new)
    entries = list(dict.fromkeys([*new_layout.entries, *old_layout.entries]))
    # A name that both bases have takes its position from the new one, and its table from the old.
    tables = {section: getattr(new, section) | getattr(old, section) for section in NAMED_TABLES}
    old_tables = _in_common_order(old, tables)
    if expected and old.valuation_date:
        tables["indices"] |= {name: as_known_on(index, old.valuation_date) for name, index in old.indices.items()}
    later_indices = tables["indices"] if old.indices else {}
    old_usual = _usual_entries(old_layout, entries)
    new_usual = _usual_entries(new_layout, entries)
    usual_between = _usual_entries_between(entries, old_usual, new_usual)
    new_tables = _in_common_order(new, tables)

    # Each step has its usual entries, and the fields of the basis that it changes from the step before.
    changes: dict[str, tuple[list[int], dict[str, Any]]] = {
        "opening": (old_usual, {"valuation_date": old.valuation_date, "partner": old.partner, **old_tables}),
        "time": (
            old_usual,
            {"valuation_date": new.valuation_date, "interest": later_interest, "indices": later_indices},
        ),
        "data": (usual_between, {"partner": old.partner or new.partner, **tables}),
        "interest": (usual_between, {"interest": new.interest}),
        "mortality": (new_usual, {"mortality": old.entries | new.entries}),
        "dependence": (new_usual, {"dependence": new.dependence}),
        "other": (new_usual, {"partner": new.partner, **new_tables}),
    }
    basis = Basis(old.interest, new.entries | old.entries, old.dependence)
    by_step = {}
    for step, (usual, fields) in changes.items():
        basis = dataclasses.replace(basis, **fields)
        layout = copy.copy(new_layout)
        layout.usual_entries = usual
        if step in ("opening", "time"):
            layout.units = old_layout.units
            layout.benefits = old_layout.benefits
            layout.ages_at_issue = old_layout.ages_at_issue
        by_step[step] = Stage(Pricer(basis, entries), layout)
    on_old_curve = [
        name in old.indices and isinstance(index.rate, SpotCurve) and index.lag is None
        for name, index in tables["indices"].items()
    ]
    return Stages(
        by_step=by_step,
        old_codes=_old_codes(old_layout, entries, tables),
        years=years,
        expected=expected,
        has_left_step=expected and new_layout.exits.can_leave,
        on_old_curve=np.array([False, *on_old_curve]),
    )


def _common_shock(basis: Basis) -> float | None:
    """Return the force of the common shock, which is all that the model of dependence does to a single life.

    Return None for the models that value a single life by other means.
    """
    model = basis.dependence
    if isinstance(model, Independent):
        return 0.0
    if isinstance(model, Markov):
        return model.common_shock
    return None


def affected(before: Stage, after: Stage, policies: Policies) -> Flags:
    """Tell which policies' values depend on an assumption in which the two stages differ."""
    if before.basis.dependence != after.basis.dependence:
        shock = _common_shock(before.basis)
        if shock is not None and shock == _common_shock(after.basis):
            return ~policies.single  # the step that changes the dependence changes nothing else
    return reached(before.pricer, after.pricer, policies)
