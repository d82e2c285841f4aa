"""Lays a basis out for the report: a paragraph on each assumption and scenario, charts, and specimen rates.

The assumptions are worded in facts.py.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from twolives.basis.basis import Basis
from twolives.basis.changes import DIGEST_PREFIX, Change, changed_assumptions
from twolives.basis.dependence import Dependence
from twolives.basis.describe import describe_assumptions
from twolives.basis.indices import Index, index_forces
from twolives.basis.lifetimes import lifetime, year_of
from twolives.basis.review import inspection
from twolives.basis.review.facts import (
    PERSON_OF_SEX,
    benefit_facts,
    dependence_facts,
    expense_facts,
    index_facts,
    lapse_facts,
    mortality_facts,
    paragraph,
    partner_facts,
    rate_fact,
    schedule_facts,
    source_of,
    uncertainty_fact,
)
from twolives.basis.schedules import by_table
from twolives.basis.terms import Lapses, Partner, partner_probabilities
from twolives.io.pages.plots import ChartLine, Panel
from twolives.io.pages.sections import Section

_SPECIMEN_AGES = (40, 65, 80)
_INDEX_YEARS = 50
"""The number of projection years in the chart of indices."""


def dependence(model: Dependence) -> str:
    """Return the paragraph on a model of dependence."""
    return paragraph(dependence_facts(model))


def facts(basis: Basis) -> Iterator[tuple[str, str]]:
    """Yield a title and a paragraph for each assumption, and last for lapses or expenses that the basis lacks."""
    yield "Interest", rate_fact(basis, "interest", basis.interest).text
    for name in basis.entries:
        yield f"Mortality {name}", paragraph(mortality_facts(basis, name))
    yield "Dependence", dependence(basis.dependence)
    for name in basis.indices:
        yield f"Index {name}", paragraph(index_facts(basis, name))
    for name, lapses in basis.lapses.items():
        yield f"Lapses {name}", paragraph(lapse_facts(lapses))
    for name, expenses in basis.expenses.items():
        yield f"Expenses {name}", paragraph(expense_facts(expenses))
    for name, schedules in by_table(basis.schedules).items():
        yield f"Schedule {name}", paragraph(schedule_facts(basis, name, schedules))
    if basis.partner:
        yield "Partners", paragraph(partner_facts(basis, basis.partner))
    for name, keys in basis.benefits.items():
        yield f"Benefit {name}", paragraph(benefit_facts(keys))
    if basis.uncertainty:
        yield "Uncertainty", uncertainty_fact(basis.uncertainty).text
    absent = [section for section in ("lapses", "expenses") if not getattr(basis, section)]
    if absent:
        yield "Not allowed for", f"The basis has no {' and no '.join(absent)}."


def _index_panel(indices: Mapping[str, Index]) -> Panel:
    """Return the chart of each index's yearly increase, within its floor and cap."""
    years = list(range(1, _INDEX_YEARS + 1))
    lines = []
    for name, index in indices.items():
        increases = np.expm1(index_forces(index, _INDEX_YEARS))
        lines.append(ChartLine(name, years, (100 * increases).tolist()))
    return Panel("Indices", "projection year", "increase in %", lines)


def _lapse_panel(tables: Mapping[str, Lapses]) -> Panel:
    """Return the chart of lapse rates. It goes two years past the longest table, to show that the last rates hold."""
    last_year = max((len(lapses.rates) for lapses in tables.values()), default=0) + 2
    lines = []
    for name, lapses in tables.items():
        rates = np.pad(lapses.applied, (0, last_year - len(lapses.rates)), "edge")
        lines.append(ChartLine(name, range(1, last_year + 1), (100 * rates).tolist()))
    return Panel("Lapses", "policy year", "% a year", lines)


def _partner_panel(partner: Partner | None) -> Panel:
    """Return the chart of the probability that x has a partner, by sex and age."""
    ages = list(range(20, 101))
    lines = []
    if partner and isinstance(partner.probability, Mapping):
        for sex in partner.probability:
            by_age = partner_probabilities(partner, sex, ages[-1] + 1)
            lines.append(ChartLine(f"x is {PERSON_OF_SEX[sex]}", ages, (100 * by_age[ages]).tolist()))
    return Panel("Partners", "age of x", "% who have one", lines)


def panels(basis: Basis) -> list[Panel]:
    """Return the charts of mortality, interest, indices, lapses and partners. One that the basis lacks has no lines."""
    return [
        *inspection.panels(basis),
        _index_panel(basis.indices),
        _lapse_panel(basis.lapses),
        _partner_panel(basis.partner),
    ]


def specimens(basis: Basis) -> Section:
    """Return a table of each entry's q and expectation of life at a few ages, to hold against the publisher's."""
    rows = []
    for name, entry in basis.entries.items():
        rates = []
        expectations = []
        for age in _SPECIMEN_AGES:
            life = lifetime(entry, age, year_of(entry, basis.valuation_date))
            if life and life.in_table:
                rates.append(f"{life.q(age):.6f}")
                expectations.append(f"{life.expectation():.2f}")
            else:
                rates.append("n/a")
                expectations.append("n/a")
        rows.append([name, *rates, *expectations])
    header = ["entry"]
    header += [f"q at {age}" for age in _SPECIMEN_AGES]
    header += [f"expectation at {age}" for age in _SPECIMEN_AGES]
    note = (
        "The figures and charts are for a life that reaches each age in the year of valuation, newly selected. "
        "They include the entry's factors and improvement, but not the dependence or a policy's rating."
    )
    return Section("Specimen rates of death and expectations of life", header, rows, [note])


def stress(base: Basis, scenario: Basis) -> str:
    """Return the paragraph on what a scenario changes."""
    changes = changed_assumptions(describe_assumptions(base), describe_assumptions(scenario))
    distinct_sentences = dict.fromkeys(_change_in_words(change, scenario) for change in changes)
    return " ".join(distinct_sentences) or "Nothing."


def _change_in_words(change: Change, scenario: Basis) -> str:
    """Return what is said of one change. For interest or dependence, that is the whole of the new assumption.

    A table or a curve is compared by the hash of its figures, so for one of those the words say where it comes from.
    """
    if change.section == "interest":
        return f"Interest: {rate_fact(scenario, 'interest', scenario.interest).text}"
    if change.section == "dependence":
        return f"Dependence: {dependence(scenario.dependence)}"
    if change.new and change.new.startswith(DIGEST_PREFIX):
        return _new_figures_in_words(change, scenario)
    assumption, old, new = change.shown()
    return f"{assumption} goes from {_rounded(old)} to {_rounded(new)}."


def _new_figures_in_words(change: Change, scenario: Basis) -> str:
    """Return where the table, scale or curve comes from that a scenario has in place of the base's."""
    # Find its key among the basis's sources: "mortality.M.table" has "mortality.M", and "partner.probability.F" has
    # "partner.F".
    place = change.assumption.removesuffix(".table").removesuffix(".curve").replace(".probability", "")
    if change.section == "schedules":
        name = place.removeprefix("schedules.").removesuffix(".values")
        return f"schedules.{name}: {paragraph(schedule_facts(scenario, name, by_table(scenario.schedules)[name]))}"
    if change.section == "indices":
        index = scenario.indices.get(place.removeprefix("indices."))
        if index:
            return f"{place}: {rate_fact(scenario, place, index.rate).text}"
    return f"{place} is {source_of(scenario, place)}."


def _rounded(value: str) -> str:
    """Return the text of a number to six digits. Text that starts with no digit, after any minus, stays as it is."""
    is_number = value.lstrip("-")[:1].isdigit()
    return f"{float(value):.6g}" if is_number else value
