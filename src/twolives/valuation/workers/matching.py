"""Brings together the rows of two tables that have the same id, in bounded memory and whatever their order."""

import functools
from collections.abc import Iterator

import numpy as np
import polars as pl

from twolives.valuation.workers.hashing import hashed_here
from twolives.valuation.workers.spill import Partitions

PARTITION_ROWS, ROWS_IN_MEMORY = 60_000, 300_000
SIDES = ("old", "new")
Chunks = list[pl.DataFrame]


def joined(chunks: Chunks) -> pl.DataFrame:
    """A column that a chunk lacks is null there."""
    return pl.concat(chunks, how="diagonal", rechunk=True)


def split_by(column: str, count: int, chunks: Chunks) -> Chunks:
    rows = joined(chunks)
    partition = (hashed_here(rows[column]) >> np.uint64(32)) % np.uint64(count)
    partition = partition.astype(np.min_scalar_type(count))  # small integers sort in linear time
    order = np.argsort(partition, kind="stable")
    return [rows[own] for own in np.split(order, np.searchsorted(partition[order], np.arange(1, count)))]


class Matching:
    """Takes frames whose `policy_id` has one type, at least one for each of the `SIDES`. `rows` is the larger count."""

    def __init__(self, rows: int) -> None:
        count = max(rows // PARTITION_ROWS, min(rows // 10_000, 16)) + 1  # enough to keep the threads evenly busy
        self._stores = {
            side: Partitions(functools.partial(split_by, "policy_id", count), ROWS_IN_MEMORY) for side in SIDES
        }

    def add(self, side: str, frame: pl.DataFrame) -> None:
        self._stores[side].add(frame, len(frame))

    def drain(self) -> Iterator[tuple[Chunks, Chunks]]:
        """The old and the new rows of each partition, in the order in which they came. An id lies in one partition."""
        return zip(self._stores["old"].drain(), self._stores["new"].drain(), strict=True)

    def close(self) -> None:
        for store in self._stores.values():
            store.close()
