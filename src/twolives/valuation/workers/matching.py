"""Brings together the rows of two tables that have the same id, in bounded memory and whatever their order."""

import functools
from collections.abc import Iterator

import numpy as np
import polars as pl

from twolives.valuation.workers.hashing import hashed_here
from twolives.valuation.workers.spill import Buckets, rows_by_bucket

BUCKET_ROWS, ROWS_IN_MEMORY = 60_000, 300_000
SIDES = ("old", "new")
Chunks = list[pl.DataFrame]


def joined(chunks: Chunks) -> pl.DataFrame:
    """Put frames end to end. A column that one of them lacks is null there."""
    return pl.concat(chunks, how="diagonal", rechunk=True)


def split_by(column: str, count: int, chunks: Chunks) -> Chunks:
    """Share out rows among `count` buckets, so that those with the same value in a column lie in one."""
    rows = joined(chunks)
    return [rows[own] for own in rows_by_bucket(hashed_here(rows[column]) >> np.uint64(32), count)]


class Matching:
    """Puts an old and a new table's rows into buckets by their `policy_id`.

    That column must have one type, and each of the `SIDES` needs at least one frame. `rows` is the larger side's count.
    """

    def __init__(self, rows: int) -> None:
        count = max(rows // BUCKET_ROWS, min(rows // 10_000, 16)) + 1  # enough to keep the threads evenly busy
        self._stores = {
            side: Buckets(functools.partial(split_by, "policy_id", count), ROWS_IN_MEMORY) for side in SIDES
        }

    def add(self, side: str, frame: pl.DataFrame) -> None:
        """Take some rows of the old or the new side."""
        self._stores[side].add(frame, len(frame))

    def read(self) -> Iterator[tuple[Chunks, Chunks]]:
        """Yield the old and the new rows of each bucket, and keep them for another reading."""
        return zip(self._stores["old"].read(), self._stores["new"].read(), strict=True)

    def drain(self) -> Iterator[tuple[Chunks, Chunks]]:
        """Yield the old and the new rows of each bucket, in the order in which they came, and then let them go."""
        return zip(self._stores["old"].drain(), self._stores["new"].drain(), strict=True)

    def close(self) -> None:
        """Let go of all rows, and of any file that holds them."""
        for store in self._stores.values():
            store.close()
