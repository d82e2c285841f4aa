"""The rates of death and the expectation of life that a mortality entry gives to one life."""

import datetime
from dataclasses import dataclass

import numpy as np

from twolives.arrays import Records
from twolives.basis.life_curves import NoRates, cumulative_force, life_curve
from twolives.basis.mortality import CohortTable, Mortality, Table

_STEPS = 24
"""In each year of age."""
_UNDATED_YEAR = 2025


@dataclass(frozen=True)
class Lifetime:
    """A life of a whole age, as a valuation sees it. The age may lie outside the table."""

    curve: Records
    age: int
    birth_year: int

    @property
    def first_age(self) -> int:
        return int(self.curve["first"][0])

    @property
    def last_age(self) -> int:
        """The year of age in which life ends."""
        return int(self.curve["end"][0]) - 1

    @property
    def in_table(self) -> bool:
        return self.first_age <= self.age <= self.last_age

    def q(self, age: int) -> float:
        start, end = cumulative_force(self.curve, np.array([age, age + 1.0]))
        return float(-np.expm1(start - end))

    def expectation(self) -> float:
        """The complete expectation of life, by the midpoint rule."""
        times = (np.arange((self.last_age + 1 - self.age) * _STEPS) + 0.5) / _STEPS
        force = cumulative_force(self.curve, self.age + np.append(0.0, times))
        return float(np.exp(force[0] - force[1:]).sum() / _STEPS)


def year_of(entry: Mortality, date: datetime.date | None) -> int:
    """The year in which ages are taken: the valuation's, or else the entry's base year, or else a fixed one."""
    return date.year if date else entry.base_year or _UNDATED_YEAR


def lifetime(entry: Mortality, age: int, year: int) -> Lifetime | None:
    """A life that reaches `age` in `year`, newly selected.

    Where the table lacks that life, the nearest stands in. None if the entry's `then` can't continue it.
    """
    birth_year, issue_age = year - age, age
    if isinstance(entry.rates, CohortTable):
        birth_year = min(
            (each + entry.age_shift for each in entry.rates.tables), key=lambda each: abs(each - (year - age))
        )
    if isinstance(entry.rates, Table) and entry.rates.select:
        issue_age = min(
            (each - entry.age_shift for each in entry.rates.select), key=lambda each: (each > age, abs(each - age))
        )
    try:
        return Lifetime(life_curve(entry, birth_year, issue_age), age, birth_year)
    except NoRates:
        return None
