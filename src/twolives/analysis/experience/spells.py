"""Cuts the lives of a study into *spells*, each of which is the time that one life is observed in one state.

A spell runs from the end of one day to the end of a later one, so its last day counts and its first doesn't. A life has
at most two spells: one while it is single or married, and one while it is widowed. Days are numbered from 1970.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from twolives.analysis.experience.ages import year_of
from twolives.arrays import Flags, Floats, Integers, Records
from twolives.io.reading.faults import Faults
from twolives.kernels.policies import Policies
from twolives.valuation.pricing.pricer import Pricer

SEXES = ("M", "F", None)
STATES = ("single", "married", "widowed")
SINGLE, MARRIED, WIDOWED = range(len(STATES))
KINDS = len(SEXES) * len(STATES)
"""How many kinds of spell there are, by sex and state."""


@dataclass(frozen=True)
class Spells:
    """Some spells, as arrays with one element for each."""

    row: Integers
    """The position of the row that it comes from."""
    life: Integers
    """Whose it is: 0 for x, and 1 for y."""
    kind: Integers
    """Its sex and state as one number, `len(STATES) * sex + state`."""
    curve: Integers
    """The position of the life's mortality curve."""
    born: Floats
    start: Floats
    end: Floats
    dies: Flags
    """Whether it ends with the life's death."""
    partner_died: Floats
    """The day of the partner's death: +∞ if there is none, and −∞ for a death with no date."""
    rating: Floats
    """The factor on the life's force of mortality."""

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Put several sets of spells end to end."""
        names = vars(parts[0])
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})

    def __getitem__(self, chosen: Flags) -> Self:
        positions = np.flatnonzero(chosen)
        if len(positions) == len(chosen):
            return self
        return type(self)(**{name: values.take(positions) for name, values in vars(self).items()})


def _of_both(lives: pl.DataFrame, name: str) -> Floats:
    """Return the columns `name_x` and `name_y` as one array, by row and life."""
    pair: Floats = lives.select(f"{name}_x", f"{name}_y").to_numpy()
    return pair


def spells_of(lives: pl.DataFrame, pricer: Pricer, faults: Faults) -> tuple[Spells, Records]:
    """Return the spells in some rows from `read_lives`, and the mortality curves that those spells refer to.

    A row gets a fault if a life in it is observed, but has no birth date or no curve.
    """
    born = _of_both(lives, "born")
    died = _of_both(lives, "died")
    entry = _of_both(lives, "entry")
    single = lives["single"].to_numpy()
    start = np.fmax(lives["start"].to_numpy()[:, None], born)
    end = np.minimum(lives["end"].to_numpy()[:, None], died)
    exists = np.column_stack([np.ones_like(single), ~single])
    observed = (end > start) & faults.good[:, None] & exists

    terms = {"entry": entry, "issue_age": _of_both(lives, "issue_age"), "birth_year": year_of(np.nan_to_num(born))}
    curves, curve_of, _, lacking = pricer.place(Policies.of(len(lives), terms), observed)

    parts = []
    for i, life in enumerate("xy"):
        birth_column = f"birth_date_{life}"
        faults.add(observed[:, i] & np.isnan(born[:, i]), birth_column, "is required for a life that is observed")
        faults.add(observed[:, i] & (entry[:, i] < 0), f"sex_{life}", f"is required, or mortality_{life}")
        for curve, reason in lacking.items():
            faults.add(observed[:, i] & (curve_of[:, i] == curve), birth_column, reason)

        sex = lives[f"sex_{life}"].to_numpy().astype(np.intp) % len(SEXES)  # an unknown sex, −1, becomes the last
        rating = lives[f"rating_{life}"].to_numpy()
        partner_died = died[:, 1 - i]
        before_widowhood = start[:, i], np.minimum(end[:, i], partner_died), np.where(single, SINGLE, MARRIED)
        widowhood = np.maximum(start[:, i], partner_died), end[:, i], WIDOWED
        for opens, closes, state in (before_widowhood, widowhood):
            rows = np.flatnonzero(observed[:, i] & (closes > opens) & faults.good)
            spells = Spells(
                row=rows,
                life=np.full(len(rows), i),
                kind=(len(STATES) * sex + state).take(rows),
                curve=curve_of[:, i].take(rows),
                born=born[:, i].take(rows),
                start=opens.take(rows),
                end=closes.take(rows),
                dies=(closes == died[:, i]).take(rows),
                partner_died=partner_died.take(rows),
                rating=rating.take(rows),
            )
            parts.append(spells)
    return Spells.joined(parts), curves


def check_ages(spells: Spells, ages: Floats, curves: Records, faults: Faults) -> None:
    """Give a fault to each row with a spell that its mortality table doesn't cover.

    `ages` has the ages at the spells' starts, and then those at their ends.
    """
    first_age = curves["first"].take(spells.curve)
    end_age = curves["end"].take(spells.curve)
    outside = (ages[0] < first_age) | (ages[1] >= end_age)
    cases = np.unique([spells.life[outside], first_age[outside], end_age[outside]], axis=1)
    for life, low, high in cases.T.tolist():
        rows = np.zeros(len(faults.cause), np.bool_)
        rows[spells.row[outside & (spells.life == life) & (first_age == low) & (end_age == high)]] = True
        reason = f"puts the life outside its mortality table, which covers the ages {low} to {high - 1}"
        faults.add(rows, f"birth_date_{'xy'[life]}", reason)
