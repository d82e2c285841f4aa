"""Reads couples that were followed for some years from their entry, when both were alive."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from twolives.arrays import Flags, Floats
from twolives.fit.data import NUMBER, Data, Values, read
from twolives.fit.deaths import check_age
from twolives.io.reading.faults import Faults
from twolives.portfolio.columns import SEX

_OLDEST_AGE = 130
"""A row in which a life passes this age is bad: its times can't be in years from entry."""


@dataclass(frozen=True)
class Observations:
    """The observed couples. Each array has a row for x and one for y, and a column for each couple."""

    sex: NDArray[np.intp]
    """0 for M, and 1 for F."""
    entry_age: Floats
    years: Floats
    """The time from entry until the life's death, or the end of observation."""
    died: Flags
    warnings: list[str]

    @property
    def married_years(self) -> Floats:
        """The years for which each life was observed while its partner lived."""
        partners_death = np.where(self.died[::-1], self.years[::-1], np.inf)
        years: Floats = np.minimum(self.years, partners_death)
        return years

    def with_shocks(self, days: float) -> Self:
        """Return a copy in which two deaths at most so many days apart both happen at the time of the first."""
        close = self.died.all(axis=0) & (abs(self.years[0] - self.years[1]) <= days / 365.25 + 1e-9)
        return replace(self, years=np.where(close, self.years.min(axis=0), self.years))

    def by_age(self, sex: int) -> tuple[Floats, Floats, Floats]:
        """Return whole ages, with one sex's deaths and years lived at each.

        Ages at which nobody was observed are left out. So are the youngest and oldest, as long as they have under 1% of
        the years lived at the commonest age.
        """
        of_sex = self.sex == sex
        start = self.entry_age[of_sex]
        end = start + self.years[of_sex]
        ages = np.arange(np.floor(start.min()), np.floor(end.max()) + 1)
        lived = np.array([np.sum(np.clip(end, age, age + 1) - np.clip(start, age, age + 1)) for age in ages])
        deaths, _ = np.histogram(end[self.died[of_sex]], np.append(ages, ages[-1] + 1))
        enough = np.flatnonzero(lived >= 0.01 * lived.max())
        kept = np.intersect1d(np.arange(enough[0], enough[-1] + 1), np.flatnonzero(lived))
        return ages[kept], deaths[kept].astype(float), lived[kept]


def read_couples(data: Data) -> Observations:
    """Read and check a row for each couple: ages and sexes at entry, the years `observed`, and the times of death."""

    def rules(values: Values, faults: Faults) -> None:
        for life in "xy":
            death = values[f"death_{life}"]
            check_age(values, faults, f"age_{life}")
            if not data.zero_is_no_death:
                reason = "is 0: if that means no death, say so with --zero-is-no-death"
                faults.add(death == 0, f"death_{life}", reason)
            too_late = death > values["observed"] + 1e-9
            faults.add(too_late, f"death_{life}", "is later than observed: both are years from entry")
            exit_age = values[f"age_{life}"] + np.where(death > 0, death, values["observed"])
            reason = f"takes a life past age {_OLDEST_AGE}: it must be in years from entry"
            faults.add(exit_age > _OLDEST_AGE, "observed", reason)

    columns = {
        "observed": NUMBER,
        "age_x": NUMBER,
        "age_y": NUMBER,
        "sex_x": SEX,
        "sex_y": SEX,
        "death_x": NUMBER,
        "death_y": NUMBER,
    }
    values, warnings = read(data, columns, rules, may_be_empty=["death_x", "death_y"])
    death = np.array([values["death_x"], values["death_y"]])
    died = death > 0
    return Observations(
        sex=np.array([values["sex_x"], values["sex_y"]]).astype(np.intp),
        entry_age=np.array([values["age_x"], values["age_y"]]),
        years=np.where(died, death, values["observed"]),
        died=died,
        warnings=warnings,
    )
