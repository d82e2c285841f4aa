"""Lays a basis out for the command `basis`, with figures and charts that can be compared with the publisher's.

The assumptions are worded in facts.py. This file adds the figures, and says what they cover.
"""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from twolives.basis.basis import Basis
from twolives.basis.changes import ASSUMPTIONS
from twolives.basis.indices import index_forces
from twolives.basis.interest import SpotCurve, log_discount
from twolives.basis.lifetimes import Lifetime, lifetime, year_of
from twolives.basis.mortality import LAST_AGE, Mortality, Table
from twolives.basis.review.facts import (
    Fact,
    age_gaps,
    benefit_facts,
    expense_facts,
    index_facts,
    lapse_facts,
    mortality_facts,
    partner_facts,
    rate_fact,
    schedule_facts,
)
from twolives.basis.schedules import by_table
from twolives.basis.terms import Lapses, Partner, partner_probabilities
from twolives.io.pages.plots import ChartLine, Panel

_AGES = (20, 40, 60, 65, 80, 90, 100)
"""The ages at which figures are shown."""
_FEW_AGES = 10
"""A table with fewer ages than this is shown whole."""
_MATURITIES = (1, 2, 5, 10, 20, 30, 50)
"""The terms, in years, at which interest and indices are shown."""


@dataclass(frozen=True)
class TomlSection:
    """What the command shows for one section of a basis file, such as `[interest]`: facts, and a table of figures."""

    facts: Sequence[tuple[str, str]]
    """Each fact's label and text."""
    header: Sequence[str]
    """The headings of the table, which are none if there is no table."""
    rows: Sequence[Sequence[str]]


def _lives(entry: Mortality, date: datetime.date | None) -> list[Lifetime]:
    """Return one life for each age that an entry covers, each reaching its age in the year of valuation."""
    lives = (lifetime(entry, age, year_of(entry, date)) for age in range(LAST_AGE + 1))
    return [life for life in lives if life and life.in_table]


def _coverage(entry: Mortality, lives: list[Lifetime], date: datetime.date | None) -> list[Fact]:
    """Return which ages an entry covers, and for which lives its figures are shown."""
    facts = []
    if lives:
        facts.append(Fact("ages", f"{lives[0].age} to {lives[-1].age}, the year of age in which life ends."))
    if isinstance(entry.rates, Table) and entry.rates.select:
        select = entry.rates.select
        period = max(len(rates) for rates in select.values())
        span = f"Up to {period} years, for ages at issue {min(select)} to {max(select)}"
        facts.append(Fact("selection", f"{span}; at those ages the figures are for a life just selected."))
    if entry.generational and date is None:
        facts.append(Fact("year", f"{year_of(entry, None)}, since the basis has no valuation_date."))
    return facts


def mortality_section(basis: Basis, name: str) -> TomlSection:
    """Return the facts of the named mortality entry, with q and the expectation of life at some ages."""
    entry = basis.entries[name]
    lives = _lives(entry, basis.valuation_date)
    facts = [*mortality_facts(basis, name), *_coverage(entry, lives, basis.valuation_date)]
    if len(lives) >= _FEW_AGES:
        shown_ages = {*_AGES, lives[0].age, lives[-1].age - 1}
        lives = [life for life in lives if life.age in shown_ages]

    columns = {"age": [str(life.age) for life in lives]}
    if entry.generational:
        columns["born"] = [str(life.birth_year) for life in lives]
    columns["q"] = [f"{life.q(life.age):.6f}" for life in lives]
    columns["expectation of life"] = [f"{life.expectation():.2f}" for life in lives]
    return TomlSection(facts, tuple(columns), list(zip(*columns.values(), strict=True)))


def interest_section(basis: Basis) -> TomlSection:
    """Return the facts of the interest, with the spot rate, forward rate and discount factor at some maturities."""
    interest = basis.interest
    facts = [rate_fact(basis, "interest", interest)]
    maturities = [float(years) for years in _MATURITIES]
    if isinstance(interest, SpotCurve):
        first, last = interest.maturities[0], interest.maturities[-1]
        facts.append(Fact("maturities", f"{len(interest.maturities)}, from {first:g} to {last:g} years."))
        maturities = sorted({*maturities, first, last})
    logs, forces = log_discount(interest, np.array(maturities))
    rows = [
        (f"{years:g}", f"{np.expm1(-log / years):.4%}", f"{np.expm1(force):.4%}", f"{np.exp(log):.6f}")
        for years, log, force in zip(maturities, logs, forces, strict=True)
    ]
    return TomlSection(facts, ("maturity", "spot rate", "forward rate", "discount factor"), rows)


def _index_section(basis: Basis, name: str) -> TomlSection:
    """Return the facts of the named index, with its increase and its level in some years, from a start of 1."""
    forces = index_forces(basis.indices[name], _MATURITIES[-1])
    rows = [
        (str(year), f"{np.expm1(forces[year - 1]):.4%}", f"{np.exp(forces[:year].sum()):.6f}") for year in _MATURITIES
    ]
    return TomlSection(list(index_facts(basis, name)), ("year", "increase", "level at its end"), rows)


def _lapse_section(lapses: Lapses) -> TomlSection:
    """Return the facts of a lapse table, with each policy year's rate and the share that hasn't lapsed by its end."""
    rows = []
    not_lapsed = 1.0
    for year, rate in enumerate(lapses.applied, 1):
        not_lapsed *= 1 - rate
        label = f"{year} on" if year == len(lapses.rates) else str(year)
        rows.append((label, f"{rate:.4%}", f"{not_lapsed:.6f}"))
    return TomlSection(list(lapse_facts(lapses)), ("policy year", "rate", "not lapsed at its end"), rows)


def _partner_section(basis: Basis, partner: Partner) -> TomlSection:
    """Return the facts of the assumed partner, with the probability of having one at some ages."""
    columns = {"age of x": [str(age) for age in _AGES]}
    for sex in age_gaps(partner):
        by_age = partner_probabilities(partner, sex, LAST_AGE)
        columns[f"probability, {sex}"] = [f"{by_age[age]:.4f}" for age in _AGES]
    return TomlSection(list(partner_facts(basis, partner)), tuple(columns), list(zip(*columns.values(), strict=True)))


def terms_sections(basis: Basis) -> dict[str, TomlSection]:
    """Return the indices, lapses, expenses, schedules, partner and benefits that a basis has, by their headings."""
    sections = {}
    for name in basis.indices:
        sections[f"indices.{name}"] = _index_section(basis, name)
    for name, lapses in basis.lapses.items():
        sections[f"lapses.{name}"] = _lapse_section(lapses)
    for name, expenses in basis.expenses.items():
        sections[f"expenses.{name}"] = TomlSection(list(expense_facts(expenses)), header=(), rows=[])
    for name, schedules in by_table(basis.schedules).items():
        sections[f"schedules.{name}"] = TomlSection(list(schedule_facts(basis, name, schedules)), header=(), rows=[])
    if basis.partner:
        sections["partner"] = _partner_section(basis, basis.partner)
    for name, keys in basis.benefits.items():
        sections[f"benefits.{name}"] = TomlSection(list(benefit_facts(keys)), header=(), rows=[])
    return sections


def changes(base: Basis, scenario: Basis) -> list[str]:
    """Return the headings under which a scenario differs from its base, such as "interest" and "mortality.M"."""
    changed = []
    for section in ASSUMPTIONS:
        old = getattr(base, section)
        new = getattr(scenario, section)
        if section == "schedules":
            old, new = by_table(old), by_table(new)
        if isinstance(new, Mapping):
            changed += [f"{section}.{name}" for name, table in new.items() if table != old.get(name)]
        elif new != old:
            changed.append(section)
    return changed


def _interest_panel(interest: float | SpotCurve) -> Panel:
    """Return the chart of spot and forward rates, up to 50 years or to a longer curve's end."""
    last_maturity = interest.maturities[-1] if isinstance(interest, SpotCurve) else 0
    times = np.linspace(0, max(last_maturity, _MATURITIES[-1]), 601)[1:]
    logs, forces = log_discount(interest, times)
    spot = np.round(100 * np.expm1(-logs / times), 8)
    forward = np.round(100 * np.expm1(forces), 8)
    lines = [
        ChartLine("spot", times.tolist(), spot.tolist()),
        ChartLine("forward", times.tolist(), forward.tolist(), "dashed"),
    ]
    return Panel("Interest", "maturity in years", "% a year", lines)


def panels(basis: Basis) -> list[Panel]:
    """Return the charts of each entry's q and expectation of life by age, and of interest by maturity."""
    rates = []
    expectations = []
    for name, entry in basis.entries.items():
        lives = _lives(entry, basis.valuation_date)
        dying = [life for life in lives if life.q(life.age) > 0]  # a log scale can't show a q of 0
        rates.append(ChartLine(name, [life.age for life in dying], [life.q(life.age) for life in dying]))
        expectations.append(ChartLine(name, [life.age for life in lives], [life.expectation() for life in lives]))
    return [
        Panel("Mortality", "age", "q, on a log scale", rates, log_y=True),
        Panel("Expectation of life", "age", "years", expectations),
        _interest_panel(basis.interest),
    ]
