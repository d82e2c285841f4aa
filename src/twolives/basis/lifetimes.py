"""Gives the rates of death and the expectation of life of one life under a mortality entry."""

import datetime
from dataclasses import dataclass

import numpy as np

from twolives.arrays import Records
from twolives.basis.life_curves import NoRates, cumulative_force, life_curve
from twolives.basis.mortality import CohortTable, Mortality, Table

_STEPS = 24
"""The number of steps in each year of age, for the expectation of life."""
_UNDATED_YEAR = 2025
"""The year in which ages are taken when neither a valuation date nor a base year gives one."""


@dataclass(frozen=True)
class Lifetime:
    """A life of a whole age, as a valuation sees it. The age may lie outside the table."""

    curve: Records
    """The life's mortality, as one CURVE record."""
    age: int
    birth_year: int

    @property
    def first_age(self) -> int:
        """The first age at which the table has a rate."""
        return int(self.curve["first"][0])

    @property
    def last_age(self) -> int:
        """The year of age in which life ends."""
        return int(self.curve["end"][0]) - 1

    @property
    def in_table(self) -> bool:
        """Whether the table covers the life's age."""
        return self.first_age <= self.age <= self.last_age

    def q(self, age: int) -> float:
        """Return the probability of dying within the year of age that starts at `age`."""
        start, end = cumulative_force(self.curve, np.array([age, age + 1.0]))
        return float(-np.expm1(start - end))

    def expectation(self) -> float:
        """Return the complete expectation of life in years, by the midpoint rule."""
        times = (np.arange((self.last_age + 1 - self.age) * _STEPS) + 0.5) / _STEPS
        force = cumulative_force(self.curve, self.age + np.append(0.0, times))
        return float(np.exp(force[0] - force[1:]).sum() / _STEPS)


def year_of(entry: Mortality, date: datetime.date | None) -> int:
    """Return the year in which ages are taken: the valuation's, or else the entry's base year, or else a fixed one."""
    if date:
        return date.year
    return entry.base_year or _UNDATED_YEAR


def lifetime(entry: Mortality, age: int, year: int) -> Lifetime | None:
    """Return a life that reaches `age` in `year`, newly selected, or None if the entry's `then` can't continue it.

    Where the table lacks that year of birth, the nearest stands in. Where it lacks that age at issue, the nearest
    earlier one does, or else the nearest later one.
    """
    birth_year = year - age
    issue_age = age
    if isinstance(entry.rates, CohortTable):
        birth_years = [born + entry.age_shift for born in entry.rates.tables]
        birth_year = min(birth_years, key=lambda born: abs(born - (year - age)))
    if isinstance(entry.rates, Table) and entry.rates.select:
        issue_ages = [selected - entry.age_shift for selected in entry.rates.select]
        issue_age = min(issue_ages, key=lambda selected: (selected > age, abs(selected - age)))
    try:
        return Lifetime(life_curve(entry, birth_year, issue_age), age, birth_year)
    except NoRates:
        return None
