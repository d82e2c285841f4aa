"""Sums by group, added in a fixed order so that a run repeats to the bit."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from twolives.arrays import Floats, Integers


def _renamed(keys: pl.DataFrame, names: Iterable[object]) -> pl.DataFrame:
    """Polars takes a name such as * for a pattern, so keys are sorted and joined under their numbers."""
    return pl.DataFrame([column.alias(str(name)) for column, name in zip(keys.get_columns(), names, strict=True)])


def positions(keys: pl.DataFrame, distinct: pl.DataFrame) -> NDArray[np.int64]:
    """Each row's position among the distinct keys."""
    keys, distinct = (_renamed(frame, range(keys.width)) for frame in (keys, distinct))
    numbered = distinct.with_row_index("position")
    found = keys.join(numbered, on=keys.columns, how="left", nulls_equal=True, maintain_order="left")
    return found["position"].to_numpy().astype(np.int64)


def group(keys: pl.DataFrame) -> tuple[pl.DataFrame, NDArray[np.int64]]:
    """The distinct keys in order, and each row's position among them."""
    numbered = _renamed(keys, range(keys.width))
    distinct = numbered.unique().sort(numbered.columns, nulls_last=True)
    return _renamed(distinct, keys.columns), positions(keys, distinct)


def add_up(position: Integers, groups: int, columns: list[Floats]) -> Floats:
    return np.stack([np.bincount(position, column, groups) for column in columns], axis=1).astype(np.float64)


@dataclass(frozen=True)
class Sums:
    """A row of `values` for each row of `keys`."""

    keys: pl.DataFrame
    values: Floats


class RunningSums:
    def __init__(self) -> None:
        self._parts: list[Sums] = []
        self._waiting = 0

    def add(self, sums: Sums) -> None:
        self._parts.append(sums)
        self._waiting += sums.values.size
        if self._waiting > max(2_000_000, 2 * self._parts[0].values.size):
            self.merged()

    def merged(self) -> Sums | None:
        if not self._parts:
            return None
        keys, position = group(pl.concat([part.keys for part in self._parts]))
        values, start = np.zeros((len(keys), self._parts[0].values.shape[1])), 0
        for part in self._parts:
            values[position[start : start + len(part.keys)]] += part.values
            start += len(part.keys)
        self._parts, self._waiting = [Sums(keys, values)], 0
        return self._parts[0]
