"""Couples that were followed for some years from entry, when both were alive."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from twolives.arrays import Floats
from twolives.fit.data import NUMBER, Data, Values, read
from twolives.fit.deaths import check_age
from twolives.io.reading.faults import Faults
from twolives.portfolio.columns import SEX


@dataclass(frozen=True)
class Observations:
    """Each array has a row for x and one for y."""

    sex: NDArray[np.intp]
    entry: Floats
    years: Floats
    """Until the life's death, or the end of observation."""
    died: NDArray[np.bool_]
    warnings: list[str]

    @property
    def married_years(self) -> Floats:
        years: Floats = np.minimum(self.years, np.where(self.died[::-1], self.years[::-1], np.inf))
        return years

    def with_shocks(self, days: float) -> Self:
        """With a couple's two deaths both at the time of the first, if they are at most this many days apart."""
        close = self.died.all(axis=0) & (abs(self.years[0] - self.years[1]) <= days / 365.25 + 1e-9)
        return replace(self, years=np.where(close, self.years.min(axis=0), self.years))

    def by_age(self, sex: int) -> tuple[Floats, Floats, Floats]:
        """Whole ages, with one sex's deaths and years lived at each. Ages with hardly any lives are left out."""
        own = self.sex == sex
        start, end = self.entry[own], (self.entry + self.years)[own]
        ages = np.arange(np.floor(start.min()), np.floor(end.max()) + 1)
        lived = np.array([np.sum(np.clip(end, age, age + 1) - np.clip(start, age, age + 1)) for age in ages])
        deaths = np.histogram(end[self.died[own]], np.append(ages, ages[-1] + 1))[0].astype(float)
        enough = np.flatnonzero(lived >= 0.01 * lived.max())
        kept: Any = np.intersect1d(np.arange(enough[0], enough[-1] + 1), np.flatnonzero(lived))
        return ages[kept], deaths[kept], lived[kept]


def read_couples(data: Data) -> Observations:
    def rules(values: Values, faults: Faults) -> None:
        for life in "xy":
            death = values[f"death_{life}"]
            check_age(values, faults, f"age_{life}")
            if not data.zero_is_no_death:
                reason = "is 0: if that means no death, say so with --zero-is-no-death"
                faults.add(death == 0, f"death_{life}", reason)
            faults.add(
                death > values["observed"] + 1e-9, f"death_{life}", "is later than observed: both are years from entry"
            )
            oldest = values[f"age_{life}"] + np.where(death > 0, death, values["observed"])
            faults.add(oldest > 130, "observed", "takes a life past age 130: it must be in years from entry")

    columns = {"observed": NUMBER}
    columns |= {f"{name}_{life}": SEX if name == "sex" else NUMBER for name in ("age", "sex", "death") for life in "xy"}
    values, warnings = read(data, columns, rules, may_be_empty=["death_x", "death_y"])
    sex, entry, death = (np.array([values[f"{name}_x"], values[f"{name}_y"]]) for name in ("sex", "age", "death"))
    return Observations(sex.astype(np.intp), entry, np.where(death > 0, death, values["observed"]), death > 0, warnings)
