"""Merges the rows that share a `couple_id` into one, so that a study counts each life once.

The rows must agree on their lives, though one row's x may be another's y. A row that left before a death need not show
that death.
"""

import numpy as np
import polars as pl

from twolives.analysis.experience.lives import OF_EACH_LIFE
from twolives.arrays import Flags, Floats, Integers
from twolives.io.reading.faults import Faults

_LifeColumns = dict[str, Floats]
"""An array by life and row for each name in `OF_EACH_LIFE`."""


def _differences(lives: _LifeColumns, others: _LifeColumns) -> dict[str, Flags]:
    """Tell in which rows two descriptions of the lives contradict each other, under the words for each subject.

    What either of them leaves unknown contradicts nothing.
    """
    both_dated = np.isfinite(lives["died"]) & np.isfinite(others["died"])
    return {
        "the birth dates": (abs(lives["born"] - others["born"]) > 0).any(axis=0),
        "the sexes": (lives["sex"] + others["sex"] == 1).any(axis=0),  # one M and one F
        "the dates of death": (both_dated & (lives["died"] != others["died"])).any(axis=0),
    }


class _CoupleRows:
    """Some rows in the order of their couples, with the `faults` of the couples whose rows disagree."""

    def __init__(self, rows: pl.DataFrame, couple: Integers) -> None:
        self.rows = rows
        self.couple = couple
        self.starts = np.flatnonzero(np.diff(couple, prepend=-1))
        """The first row of each couple."""
        self.first = self.starts[couple]
        """For each row, the first row of its couple."""
        self.faults = Faults(len(self.starts))

    def _disagree(self, where: Flags | np.bool_, subject: str) -> None:
        """Give a fault to each couple that has any of these rows."""
        couples = np.logical_or.reduceat(where, self.starts)
        self.faults.add(couples, "couple_id", f"the rows of this couple disagree on {subject}")

    def aligned_lives(self) -> _LifeColumns:
        """Return each row's lives in the order of its couple's first row. A row that fits in neither is a fault."""
        single = self.rows["single"].to_numpy()
        multiplicity = self.rows["multiplicity"]
        self._disagree(single != single[self.first], "how many lives there are")
        self._disagree((multiplicity != multiplicity[self.first]).to_numpy(), "the multiplicity")

        lives = {name: self.rows.select(f"{name}_x", f"{name}_y").to_numpy().T for name in OF_EACH_LIFE}
        exchanged = {name: values[::-1] for name, values in lives.items()}
        of_first_row = {name: values[:, self.first] for name, values in lives.items()}
        as_given = _differences(lives, of_first_row)
        if_exchanged = _differences(exchanged, of_first_row)
        differs_as_given = np.any(list(as_given.values()), axis=0)
        differs_if_exchanged = np.any(list(if_exchanged.values()), axis=0)

        # The fault names what differs with the lives in the order that the birth dates suggest.
        fits_neither = differs_as_given & (differs_if_exchanged | single)
        seems_exchanged = as_given["the birth dates"] & ~if_exchanged["the birth dates"] & ~single
        for subject in as_given:
            self._disagree(fits_neither & np.where(seems_exchanged, if_exchanged[subject], as_given[subject]), subject)

        to_exchange = differs_as_given & ~single
        return {name: np.where(to_exchange, exchanged[name], lives[name]) for name in lives}

    def deaths(self, died: Floats) -> Floats:
        """Return the day of death by life and couple, from those by life and row.

        A date takes precedence over a death with no date, and that over being alive. It is a fault if two dates
        differ, or if a row that is observed until the death shows the life as alive.
        """
        dates = np.where(np.isfinite(died), died, np.nan)
        earliest_date = np.fmin.reduceat(dates, self.starts, axis=1)
        of_couple = np.where(np.isnan(earliest_date), np.minimum.reduceat(died, self.starts, axis=1), earliest_date)
        self._disagree((dates > of_couple[:, self.couple]).any(axis=0), "the dates of death")
        missed = (died == np.inf) & (of_couple[:, self.couple] <= self.rows["end"].to_numpy())
        self._disagree(missed.any(axis=0), "who is alive")
        return of_couple

    def describing_rows(self, born: Floats) -> Integers:
        """Return by life and couple the first row that has the life's birth date, or else the couple's first row."""
        count = len(self.rows)
        row_if_dated = np.where(np.isnan(born), count, np.arange(count))
        first_dated = np.minimum.reduceat(row_if_dated, self.starts, axis=1)
        return np.where(first_dated < count, first_dated, self.starts)


def merge_couples(rows: pl.DataFrame, couple: Integers) -> tuple[pl.DataFrame, Faults]:
    """Return one row for each couple, and the faults of the couples whose rows disagree.

    `rows` are as `read_lives` gives them, in the order of their `couple`, which counts from 0. A couple keeps its first
    row's mortality and group. It is observed from the earliest start to the latest end, and its amounts are added.
    """
    couples = _CoupleRows(rows, couple)
    lives = couples.aligned_lives()
    died = couples.deaths(lives["died"])
    describing = couples.describing_rows(lives["born"])

    columns = {}
    for i, life in enumerate("xy"):
        for name in OF_EACH_LIFE:
            columns[f"{name}_{life}"] = died[i] if name == "died" else lives[name][i, describing[i]]
    for name, combine in (("start", np.minimum), ("end", np.maximum), ("amount", np.add)):
        columns[name] = combine.reduceat(rows[name].to_numpy(), couples.starts)
    merged = rows[couples.starts].with_columns(pl.Series(name, values) for name, values in columns.items())
    return merged, couples.faults
