"""Exposures, deaths and expected deaths, from the *spells* that lives spend in one state.

A spell runs from the end of one day to the end of a later one, so its last day counts and its first doesn't. A death
counts at the age and in the state that its day's exposure has.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from twolives.analysis.experience.ages import age_on, year_of
from twolives.arrays import Flags, Floats, Integers, Records
from twolives.basis.life_curves import cumulative_force
from twolives.io.reading.faults import Faults
from twolives.kernels.policies import Policies
from twolives.kernels.records import AGES
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.workers.sums import Grouping, Sums, add_up, side_by_side

SEXES, STATES = ("M", "F", None), ("single", "married", "widowed")
FIGURES = ("exposure", "deaths", "expected", "death_amount", "expected_amount", "expected_square")
"""The last weighs the expected deaths by the amount's square, for the standard error of the ratio by amounts."""
SINCE_DEATH = (0.25, 0.5, 1, 2, 3, 5, 10, np.inf)
"""The ends of the bands of years since a partner's death."""
_SINGLE, _MARRIED, _WIDOWED = range(3)


@dataclass(frozen=True)
class Spells:
    row: Integers
    life: Integers
    kind: Integers
    """Its sex and state, as one number."""
    curve: Integers
    born: Floats
    start: Floats
    end: Floats
    dies: Flags
    partner_died: Floats
    rating: Floats

    def __getitem__(self, chosen: Flags) -> Self:
        rows = np.flatnonzero(chosen)
        return self if len(rows) == len(chosen) else type(self)(*(each.take(rows) for each in vars(self).values()))


def _pair(lives: pl.DataFrame, name: str) -> Floats:
    pair: Floats = lives.select(f"{name}_x", f"{name}_y").to_numpy()
    return pair


def _spells(lives: pl.DataFrame, pricer: Pricer, faults: Faults) -> tuple[Spells, Records]:
    """And their curves. A life that its table doesn't cover is a fault."""
    born, died, single = _pair(lives, "born"), _pair(lives, "died"), lives["single"].to_numpy()
    start, end = np.fmax(lives["start"].to_numpy()[:, None], born), np.minimum(lives["end"].to_numpy()[:, None], died)
    observed = (end > start) & faults.good[:, None] & np.column_stack([np.ones_like(single), ~single])
    terms = {name: _pair(lives, name) for name in ("entry", "issue_age")}
    placed = Policies.of(len(lives), terms | {"birth_year": year_of(np.nan_to_num(born))})
    curves, position, _, lacking = pricer.place(placed, observed)
    parts = []
    for i, life in enumerate("xy"):
        column, partner = f"birth_date_{life}", died[:, 1 - i]
        faults.add(observed[:, i] & np.isnan(born[:, i]), column, "is required for a life that is observed")
        faults.add(observed[:, i] & (terms["entry"][:, i] < 0), f"sex_{life}", f"is required, or mortality_{life}")
        for curve, reason in lacking.items():
            faults.add(observed[:, i] & (position[:, i] == curve), column, reason)
        sex, rating = lives[f"sex_{life}"].to_numpy().astype(np.intp) % 3, lives[f"rating_{life}"].to_numpy()
        together = start[:, i], np.minimum(end[:, i], partner), np.where(single, _SINGLE, _MARRIED)
        for opens, closes, state in (together, (np.maximum(start[:, i], partner), end[:, i], _WIDOWED)):
            rows = np.flatnonzero(observed[:, i] & (closes > opens) & faults.good)
            own = 3 * sex + state, position[:, i], born[:, i], opens, closes, closes == died[:, i], partner, rating
            parts.append([rows, np.full(len(rows), i), *(each.take(rows) for each in own)])
    return Spells(*map(np.concatenate, zip(*parts, strict=True))), curves


def _check_ages(spells: Spells, ages: Floats, curves: Records, faults: Faults) -> None:
    first, end = (curves[name].take(spells.curve) for name in ("first", "end"))
    outside = (ages[0] < first) | (ages[1] >= end)
    for life, low, high in np.unique([spells.life[outside], first[outside], end[outside]], axis=1).T.tolist():
        rows = np.zeros(len(faults.cause), np.bool_)
        rows[spells.row[outside & (spells.life == life) & (first == low) & (end == high)]] = True
        reason = f"puts the life outside its mortality table, which covers the ages {low} to {high - 1}"
        faults.add(rows, f"birth_date_{'xy'[life]}", reason)


def _sums(cells: Integers, columns: Sequence[Floats]) -> tuple[Integers, Floats]:
    """The cells that occur, and their sums."""
    if cells.max(initial=0) > 4 * len(cells):
        used, position = np.unique(cells, return_inverse=True)
        return used, add_up(position, len(used), columns)
    used = np.flatnonzero(np.bincount(cells))
    return used, add_up(cells, int(cells.max(initial=0)) + 1, columns)[used]


@dataclass(frozen=True)
class Exposed:
    """The spells of some good rows."""

    spells: Spells
    curves: Records
    ages: Floats
    """At the start of each spell, and at its end."""
    amount: Floats
    count: Floats

    @classmethod
    def of(cls, lives: pl.DataFrame, pricer: Pricer, faults: Faults) -> Self:
        spells, curves = _spells(lives, pricer, faults)
        ages = np.array([age_on(spells.born, day) for day in (spells.start, spells.end)])
        _check_ages(spells, ages, curves, faults)
        good = faults.good[spells.row]
        weights = (lives[name].to_numpy().take(spells.row[good]) for name in ("amount", "multiplicity"))
        return cls(spells[good], curves, ages[:, good], *weights)

    def by_age(self, groups: Grouping) -> Sums:
        """The `FIGURES`, by group, sex, state and age. `groups` are the rows'."""
        spells, (low, high) = self.spells, self.ages
        first, years = low.astype(np.intp), (np.ceil(high) - np.floor(low)).astype(np.intp)
        ends = np.cumsum(years)
        step = np.arange(years.sum()) + np.repeat(first - (ends - years), years)  # each spell's years of age in turn
        at, summed = step + np.repeat(AGES * spells.curve.astype(np.intp), years), self.curves["cumulative"].ravel()
        ages, forces = np.array([step, step + 1.0]), np.array([summed.take(at), summed.take(at + 1)])
        for side, place in enumerate((ends - years, ends - 1)):
            ages[side, place] = self.ages[side]
            forces[side, place] = cumulative_force(self.curves, self.ages[side], spells.curve)
        count, amount, deaths = np.repeat(self.count, years), np.repeat(self.amount, years), np.zeros(len(step))
        deaths[ends - 1] = spells.dies * self.count
        expected = (forces[1] - forces[0]) * np.repeat(spells.rating * self.count, years)
        figures = (
            (ages[1] - ages[0]) * count,
            deaths,
            expected,
            deaths * amount,
            expected * amount,
            expected * amount**2,
        )
        used, sums = _sums(step + np.repeat(AGES * (9 * groups.position[spells.row] + spells.kind), years), figures)
        group, *cells = np.unravel_index(used, (len(groups.keys), 3, 3, AGES))
        return Sums(side_by_side(groups.keys[group], pl.DataFrame(cells)), sums)

    def _in_bands(self, chosen: Flags, ends: Iterator[tuple[int, Floats | float]]) -> Sums:
        """Deaths and expected deaths, by sex, state and band. `ends` has each band's name and last day, in order."""
        spells, weight = self.spells[chosen], self.count[chosen]
        reached, keys, sums = cumulative_force(self.curves, self.ages[0, chosen], spells.curve), [], []
        for name, last in ends:
            day = np.minimum(spells.end, last)
            rows = np.flatnonzero(day > spells.start)
            force = cumulative_force(self.curves, age_on(spells.born[rows], day[rows]), spells.curve[rows])
            deaths, expected = (spells.dies & (day == spells.end))[rows], (force - reached[rows]) * spells.rating[rows]
            sums.append(add_up(spells.kind[rows], 9, [deaths * weight[rows], expected * weight[rows]]))
            keys += [(*divmod(kind, 3), name) for kind in range(9)]
            reached[rows], spells = force, dataclasses.replace(spells, start=np.maximum(spells.start, day))
        return Sums(pl.DataFrame(keys, ["sex", "state", "band"], orient="row"), np.vstack(sums))

    def by_year(self, years: range) -> Sums:
        ends = ((year, float(np.datetime64(f"{year}-12-31").astype(np.int64))) for year in years)
        return self._in_bands(np.ones(len(self.count), np.bool_), ends)

    def since_death(self) -> Sums:
        """Of the widowed whose partner's death has a date."""
        chosen = (self.spells.kind % 3 == _WIDOWED) & np.isfinite(self.spells.partner_died)
        died = self.spells.partner_died[chosen]
        return self._in_bands(chosen, ((i, died + np.floor(365.25 * years)) for i, years in enumerate(SINCE_DEATH)))
