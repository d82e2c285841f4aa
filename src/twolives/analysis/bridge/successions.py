"""Follows a policy from an old row to a new row with another id, under `--expected`.

A widow who gets a record of her own names her late husband's policy in `predecessor_id`. She is no new business: the
old basis expected her pension, so it comes in at `deaths`. A member who retires onto a new record has a predecessor
that has left, and comes in at the step `left`, where that one goes out.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import polars as pl

from twolives.analysis.bridge.extraction import COUPLE, LEFT, PREDECESSOR
from twolives.arrays import Flags, Floats
from twolives.io.pages.sections import counted, money
from twolives.named_warnings import NamedWarning
from twolives.portfolio.keys import as_text
from twolives.valuation.workers.matching import Chunks, joined

Predecessors: TypeAlias = Mapping[str, pl.Series]
"""For the steps `deaths` and `left`: as text, the ids of the old policies whose successors come in there."""


def without_leavers(new: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """Return the new rows that are in the book, and the ids that only rows which have left have."""
    if LEFT not in new.columns or not new[LEFT].any():
        return new, new["policy_id"].clear()
    current = new.filter(~pl.col(LEFT))
    ids = new["policy_id"].filter(new[LEFT])
    return current, ids.filter(~ids.is_in(current["policy_id"].implode()))


def dropped_as_left(old: pl.DataFrame, leavers: pl.Series) -> Flags:
    """Tell which old rows the step `left` drops. One that could lapse stays under `ended`, since that was expected."""
    dropped: Flags = old["policy_id"].is_in(leavers.implode()).to_numpy()
    if "lapse_table" in old.columns:
        dropped = dropped & np.isnan(old["lapse_table"].to_numpy())
    return dropped


def find_predecessors(buckets: Iterable[tuple[Chunks, Chunks]], named: pl.Series) -> Predecessors:
    """Look through all buckets for the old policies that are `named` in some `predecessor_id`."""
    found = {"deaths": [named.clear()], "left": [named.clear()]}
    for old_chunks, new_chunks in buckets:
        old = joined(old_chunks)
        old = old.filter(as_text(old["policy_id"]).is_in(named.implode()))
        dropped = dropped_as_left(old, without_leavers(joined(new_chunks))[1])
        ids = as_text(old["policy_id"])
        found["left"].append(ids.filter(dropped))
        found["deaths"].append(ids.filter(~dropped))
    return {step: pl.concat(ids) for step, ids in found.items()}


def successors(new: pl.DataFrame, predecessors: Predecessors) -> dict[str, Flags]:
    """Tell, for each of those steps that has any, which new rows name one of its predecessors."""
    return {
        step: new[PREDECESSOR].is_in(ids.implode()).fill_null(False).to_numpy()
        for step, ids in predecessors.items()
        if len(ids) and PREDECESSOR in new.columns
    }


def _couples(rows: pl.DataFrame) -> pl.Series:
    """Return the hash of each row's `couple_id`, which is null where it has none."""
    if COUPLE in rows.columns:
        return rows[COUPLE]
    return pl.Series(COUPLE, dtype=pl.UInt64).extend_constant(None, len(rows))


@dataclass
class Arrivals:
    """The new business that may be no such thing, and the couples of the policies that ended."""

    new_business: list[pl.DataFrame] = field(default_factory=list)
    """For those that were issued early or have a couple: the `reserve`, whether it is `early`, and that couple."""
    ended_couples: list[pl.Series] = field(default_factory=list)

    @classmethod
    def of(cls, new_business: pl.DataFrame, reserves: Floats, early: Flags, ended: pl.DataFrame) -> "Arrivals":
        """Note the rows of one bucket. The `early` ones were issued before the opening date."""
        noted = pl.DataFrame({"reserve": reserves, "early": early, COUPLE: _couples(new_business)})
        return cls([noted.filter(pl.col("early") | pl.col(COUPLE).is_not_null())], [_couples(ended).drop_nulls()])

    def add(self, other: "Arrivals") -> None:
        """Take in the rows of another bucket."""
        self.new_business += other.new_business
        self.ended_couples += other.ended_couples

    def warning(self) -> NamedWarning | None:
        """Return a warning with the reserve of the new business that seems to follow on from an old policy."""
        if not self.new_business:
            return None
        of_ended_couple = pl.col(COUPLE).is_in(pl.concat(self.ended_couples).implode()).fill_null(False)
        suspects = pl.concat(self.new_business).filter(pl.col("early") | of_ended_couple)
        if not len(suspects):
            return None
        return NamedWarning(
            "not-new",
            f"new_business has {counted(len(suspects), 'policy')}, with a reserve of "
            f"{money(float(suspects['reserve'].sum()))}, issued before the opening date or to the couple of a policy "
            "that ended: if one follows on from an old policy, as a widow's does, name that in predecessor_id",
        )
