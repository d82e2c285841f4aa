"""Adds up exposures, deaths and expected deaths, from the *spells* for which lives are observed in one state.

The expected deaths are the force of mortality, integrated over the exposure. A death counts at the age and in the state
that its day's exposure has.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from twolives.analysis.experience.ages import age_on
from twolives.analysis.experience.spells import KINDS, SEXES, STATES, WIDOWED, Spells, check_ages, spells_of
from twolives.arrays import Flags, Floats, Integers, Records
from twolives.basis.life_curves import cumulative_force
from twolives.io.reading.faults import Faults
from twolives.kernels.records import AGES
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.workers.sums import Grouping, Sums, add_up, side_by_side

FIGURES = ("exposure", "deaths", "expected", "death_amount", "expected_amount", "expected_square")
"""The figures that are added up by age.

The last weighs the expected deaths by the amount's square, for the standard error of the ratio by amounts.
"""
SINCE_DEATH = (0.25, 0.5, 1, 2, 3, 5, 10, np.inf)
"""The ends of the bands of years since a partner's death."""


def _sums_by_cell(cells: Integers, columns: Sequence[Floats]) -> tuple[Integers, Floats]:
    """Add up some columns by each element's cell. Return the cells that occur, and their sums by cell and column."""
    last_cell = int(cells.max(initial=0))
    if last_cell > 4 * len(cells):  # a table of all cells would be mostly empty
        used, position = np.unique(cells, return_inverse=True)
        return used, add_up(position, len(used), columns)
    used = np.flatnonzero(np.bincount(cells))
    return used, add_up(cells, last_cell + 1, columns)[used]


@dataclass(frozen=True)
class Exposed:
    """The spells of some good rows, with all that is needed to add up their deaths and expected deaths."""

    spells: Spells
    curves: Records
    """The mortality curves that the spells refer to."""
    ages: Floats
    """The exact ages at the spells' starts, and then those at their ends."""
    amount: Floats
    multiplicity: Floats

    @classmethod
    def of(cls, lives: pl.DataFrame, pricer: Pricer, faults: Faults) -> Self:
        """Find the spells in some rows from `read_lives`. A life that its table doesn't cover gives its row a fault."""
        spells, curves = spells_of(lives, pricer, faults)
        ages = np.array([age_on(spells.born, spells.start), age_on(spells.born, spells.end)])
        check_ages(spells, ages, curves, faults)
        good = faults.good[spells.row]
        rows = spells.row[good]
        amount = lives["amount"].to_numpy().take(rows)
        multiplicity = lives["multiplicity"].to_numpy().take(rows)
        return cls(spells[good], curves, ages[:, good], amount, multiplicity)

    def by_age(self, groups: Grouping) -> Sums:
        """Return the `FIGURES` by group, sex, state and age last birthday. `groups` has each row's group.

        Each spell is cut at its birthdays into *intervals*. Those of all spells lie end to end in the arrays here.
        """
        spells = self.spells
        start_age, end_age = self.ages
        counts = (np.ceil(end_age) - np.floor(start_age)).astype(np.intp)
        last_interval = np.cumsum(counts) - 1
        first_interval = last_interval + 1 - counts

        def for_intervals(of_spells: Any) -> Any:
            return np.repeat(of_spells, counts)

        # Take each interval as a whole year of age, and then correct the two ends of each spell.
        age = np.arange(counts.sum()) + for_intervals(start_age.astype(np.intp) - first_interval)
        at_birthdays = self.curves["cumulative"].ravel()
        position = age + for_intervals(AGES * spells.curve.astype(np.intp))
        bounds = np.array([age, age + 1.0])
        cumulative = np.array([at_birthdays.take(position), at_birthdays.take(position + 1)])
        for side, interval in enumerate((first_interval, last_interval)):
            bounds[side, interval] = self.ages[side]
            cumulative[side, interval] = cumulative_force(self.curves, self.ages[side], spells.curve)

        exposure = (bounds[1] - bounds[0]) * for_intervals(self.multiplicity)
        deaths = np.zeros(len(age))
        deaths[last_interval] = np.where(spells.dies, self.multiplicity, 0)
        expected = (cumulative[1] - cumulative[0]) * for_intervals(spells.rating * self.multiplicity)
        amount = for_intervals(self.amount)
        figures = (exposure, deaths, expected, deaths * amount, expected * amount, expected * amount**2)

        cells = age + for_intervals(AGES * (KINDS * groups.position[spells.row] + spells.kind))
        used, sums = _sums_by_cell(cells, figures)
        group, *sex_state_and_age = np.unravel_index(used, (len(groups.keys), len(SEXES), len(STATES), AGES))
        return Sums(side_by_side(groups.keys[group], pl.DataFrame(sex_state_and_age)), sums)

    def _in_bands(self, chosen: Flags, bands: Iterable[tuple[int, Floats | float]]) -> Sums:
        """Return the deaths and expected deaths of the chosen spells, by sex, state and band of time.

        `bands` has each band's key and last day, in order. That day is one for all spells, or one for each chosen.
        """
        spells = self.spells[chosen]
        multiplicity = self.multiplicity[chosen]
        day_reached = spells.start
        force_reached = cumulative_force(self.curves, self.ages[0, chosen], spells.curve)
        keys = []
        sums = []
        for band, last_day in bands:
            day = np.minimum(spells.end, last_day)
            inside = np.flatnonzero(day > day_reached)
            force = cumulative_force(self.curves, age_on(spells.born[inside], day[inside]), spells.curve[inside])
            dies = (spells.dies & (day == spells.end))[inside]
            deaths = np.where(dies, multiplicity[inside], 0)
            expected = (force - force_reached[inside]) * spells.rating[inside] * multiplicity[inside]
            sums.append(add_up(spells.kind[inside], KINDS, [deaths, expected]))
            keys += [(*divmod(kind, len(STATES)), band) for kind in range(KINDS)]
            force_reached[inside] = force
            day_reached = np.maximum(day_reached, day)
        return Sums(pl.DataFrame(keys, ["sex", "state", "band"], orient="row"), np.vstack(sums))

    def by_year(self, years: range) -> Sums:
        """Return the deaths and expected deaths by sex, state and calendar year."""
        bands = ((year, float(np.datetime64(f"{year}-12-31").astype(np.int64))) for year in years)
        return self._in_bands(np.ones(len(self.multiplicity), np.bool_), bands)

    def since_death(self) -> Sums:
        """Return the deaths and expected deaths of the widowed, by sex, state and position in `SINCE_DEATH`.

        Those whose partner's death has no date are left out.
        """
        chosen = (self.spells.kind % len(STATES) == WIDOWED) & np.isfinite(self.spells.partner_died)
        partner_died = self.spells.partner_died[chosen]
        bands = ((band, partner_died + np.floor(365.25 * years)) for band, years in enumerate(SINCE_DEATH))
        return self._in_bands(chosen, bands)
