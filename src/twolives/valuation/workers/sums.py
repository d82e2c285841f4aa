"""Sums by group, added in a fixed order so that a run repeats to the bit."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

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


def padded(values: Floats, length: int) -> Floats:
    """With the last axis cut, or filled with zeros, to this length."""
    return np.pad(values[..., :length], [(0, 0)] * (values.ndim - 1) + [(0, max(length - values.shape[-1], 0))])


def add_up(position: Integers, groups: int, columns: Sequence[Floats]) -> Floats:
    if groups == 1:
        return np.array([[column.sum() for column in columns]])
    return np.stack([np.bincount(position, column, groups) for column in columns], axis=1).astype(np.float64)


class Sums(NamedTuple):
    """A row of `values`, of any shape, for each row of `keys`. Its last axis may stop where only zeros would follow."""

    keys: pl.DataFrame
    values: Floats

    @classmethod
    def numbered(cls, values: Floats) -> "Sums":
        return cls(pl.DataFrame({"number": np.arange(len(values))}), values)


class Grouping(NamedTuple):
    """Distinct keys in order, and each row's position among them."""

    keys: pl.DataFrame
    position: Integers

    @classmethod
    def whole(cls, rows: int) -> "Grouping":
        return cls(pl.DataFrame({"all": [True]}), np.zeros(rows, np.int64))

    def add_up(self, columns: Sequence[Floats]) -> Sums:
        return Sums(self.keys, add_up(self.position, len(self.keys), columns))


def group(keys: pl.DataFrame) -> Grouping:
    numbered = _renamed(keys, range(keys.width))
    distinct = numbered.unique().sort(numbered.columns, nulls_last=True)
    return Grouping(_renamed(distinct, keys.columns), positions(keys, distinct))


def side_by_side(*keys: pl.DataFrame) -> pl.DataFrame:
    """Keys of several kinds as one, whatever their names."""
    return pl.DataFrame([column.alias(str(i)) for i, column in enumerate(itertools.chain(*keys))])


class RunningSums:
    def __init__(self) -> None:
        self._parts: list[Sums] = []
        self._waiting = 0

    def add(self, sums: Sums) -> None:
        self._parts.append(sums)
        self._waiting += sums.values.size
        if self._waiting > max(2_000_000, 2 * self._parts[0].values.size):
            self.merged()

    def merged(self) -> Sums:
        """Of at least one part."""
        keys, position = group(pl.concat([part.keys for part in self._parts]))
        shape = max(part.values.shape[1:] for part in self._parts)
        values, start = np.zeros((len(keys), *shape)), 0
        for part in self._parts:
            values[position[start : start + len(part.keys)], ..., : part.values.shape[-1]] += part.values
            start += len(part.keys)
        self._parts, self._waiting = [Sums(keys, values)], 0
        return self._parts[0]
