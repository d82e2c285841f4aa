"""Makes one row of the rows that share a `couple_id`."""

import numpy as np
import polars as pl

from twolives.analysis.experience.lives import OF_EACH_LIFE
from twolives.arrays import Flags, Floats, Integers
from twolives.io.reading.faults import Faults


def _differences(lives: dict[str, Floats], first: Integers, order: slice) -> dict[str, Flags]:
    """Where each row disagrees with its couple's first, with its own lives taken in that order."""
    own, firsts = ({name: each[rows] for name, each in lives.items()} for rows in (order, np.s_[:, first]))
    dated = np.isfinite(own["died"]) & np.isfinite(firsts["died"])
    return {
        "the birth dates": (abs(own["born"] - firsts["born"]) > 0).any(axis=0),
        "the sexes": (own["sex"] + firsts["sex"] == 1).any(axis=0),  # one M and one F
        "the dates of death": (dated & (own["died"] != firsts["died"])).any(axis=0),
    }


def merged(rows: pl.DataFrame, couple: Integers) -> tuple[pl.DataFrame, Faults]:
    """`rows` are in the order of their `couple`, which counts from 0. Each couple keeps its first row's mortality and
    group. A row that left before a death need not know of it."""
    starts = np.flatnonzero(np.diff(couple, prepend=-1))
    first, faults, single = starts[couple], Faults(len(starts)), rows["single"].to_numpy()

    def disagree(where: Flags | np.bool_, what: str) -> None:
        faults.add(np.logical_or.reduceat(where, starts), "couple_id", f"the rows of this couple disagree on {what}")

    lives = {name: rows.select(f"{name}_x", f"{name}_y").to_numpy().T for name in OF_EACH_LIFE}
    straight, crossed = (_differences(lives, first, order) for order in (slice(None), slice(None, None, -1)))
    swapped = np.any(list(straight.values()), axis=0) & ~single
    turned = straight["the birth dates"] & ~crossed["the birth dates"] & ~single
    odd = np.any(list(straight.values()), axis=0) & (np.any(list(crossed.values()), axis=0) | single)
    disagree(single != single[first], "how many lives there are")
    disagree((rows["multiplicity"] != rows["multiplicity"][first]).to_numpy(), "the multiplicity")
    for what in straight:
        disagree(odd & np.where(turned, crossed[what], straight[what]), what)

    lives = {name: np.where(swapped, each[::-1], each) for name, each in lives.items()}
    dates = np.where(np.isfinite(lives["died"]), lives["died"], np.nan)
    died = np.fmin.reduceat(dates, starts, axis=1)
    died = np.where(np.isnan(died), np.minimum.reduceat(lives["died"], starts, axis=1), died)
    disagree((dates > died[:, couple]).any(axis=0), "the dates of death")
    missed = (lives["died"] == np.inf) & (died[:, couple] <= rows["end"].to_numpy())
    disagree(missed.any(axis=0), "who is alive")

    position, columns = np.where(np.isnan(lives["born"]), len(rows), np.arange(len(rows))), dict[str, Floats]()
    described = np.minimum.reduceat(position, starts, axis=1)  # the first row that has each life's birth date
    for i, life in enumerate("xy"):
        own = np.where(described[i] < len(rows), described[i], starts)
        columns |= {f"{name}_{life}": died[i] if name == "died" else lives[name][i, own] for name in OF_EACH_LIFE}
    for name, combined in (("start", np.minimum), ("end", np.maximum), ("amount", np.add)):
        columns[name] = combined.reduceat(rows[name].to_numpy(), starts)
    return rows[starts].with_columns(pl.Series(name, each) for name, each in columns.items()), faults
