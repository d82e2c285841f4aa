"""Adds up figures by group, in a fixed order, so that a run repeats to the bit."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from twolives.arrays import Floats, Integers


def _renamed(keys: pl.DataFrame, names: Iterable[object]) -> pl.DataFrame:
    """Give a frame's columns other names.

    Polars takes a name such as * for a pattern, so keys are sorted and joined under their numbers.
    """
    return pl.DataFrame([column.alias(str(name)) for column, name in zip(keys.get_columns(), names, strict=True)])


def positions(keys: pl.DataFrame, distinct: pl.DataFrame) -> NDArray[np.int64]:
    """Return each row's position among the `distinct` keys."""
    keys, distinct = (_renamed(frame, range(keys.width)) for frame in (keys, distinct))
    numbered = distinct.with_row_index("position")
    found = keys.join(numbered, on=keys.columns, how="left", nulls_equal=True, maintain_order="left")
    return found["position"].to_numpy().astype(np.int64)


def padded(values: Floats, length: int) -> Floats:
    """Return the values with their last axis cut, or filled with zeros, to this length."""
    return np.pad(values[..., :length], [(0, 0)] * (values.ndim - 1) + [(0, max(length - values.shape[-1], 0))])


def add_up(position: Integers, groups: int, columns: Sequence[Floats]) -> Floats:
    """Add up some columns by group, given each row's `position` among the groups. The result is by group and column."""
    if groups == 1:
        return np.array([[column.sum() for column in columns]])
    return np.stack([np.bincount(position, column, groups) for column in columns], axis=1).astype(np.float64)


class Sums(NamedTuple):
    """Some sums by key: `values` has an array of any shape for each row of `keys`.

    The last axis may stop where only zeros would follow, as cash flows do.
    """

    keys: pl.DataFrame
    values: Floats

    @classmethod
    def numbered(cls, values: Floats) -> "Sums":
        """Make sums whose keys are just their positions."""
        return cls(pl.DataFrame({"number": np.arange(len(values))}), values)


class Grouping(NamedTuple):
    """The groups of some rows: the distinct keys in order, and each row's position among them."""

    keys: pl.DataFrame
    position: Integers

    @classmethod
    def whole(cls, rows: int) -> "Grouping":
        """Put so many rows into one group."""
        return cls(pl.DataFrame({"all": [True]}), np.zeros(rows, np.int64))

    def add_up(self, columns: Sequence[Floats]) -> Sums:
        """Add up each of some columns by group."""
        return Sums(self.keys, add_up(self.position, len(self.keys), columns))


def group(keys: pl.DataFrame) -> Grouping:
    """Group rows by their keys. A null is a key like any other, and comes last."""
    numbered = _renamed(keys, range(keys.width))
    distinct = numbered.unique().sort(numbered.columns, nulls_last=True)
    return Grouping(_renamed(distinct, keys.columns), positions(keys, distinct))


def side_by_side(*keys: pl.DataFrame) -> pl.DataFrame:
    """Join the keys of several frames into one, row by row, whatever their columns' names."""
    return pl.DataFrame([column.alias(str(i)) for i, column in enumerate(itertools.chain(*keys))])


class RunningSums:
    """Adds up the `Sums` of many batches, key by key."""

    def __init__(self) -> None:
        self._parts: list[Sums] = []
        self._waiting = 0

    @property
    def is_empty(self) -> bool:
        """Whether no sums have been added."""
        return not self._parts

    def add(self, sums: Sums) -> None:
        """Take one more batch's sums. They are merged once enough of them wait."""
        self._parts.append(sums)
        self._waiting += sums.values.size
        if self._waiting > max(2_000_000, 2 * self._parts[0].values.size):
            self.merged()

    def merged(self) -> Sums:
        """Return the total of all sums so far, of which there must be some."""
        keys, position = group(pl.concat([part.keys for part in self._parts]))
        shape = max(part.values.shape[1:] for part in self._parts)
        values, start = np.zeros((len(keys), *shape)), 0
        for part in self._parts:
            values[position[start : start + len(part.keys)], ..., : part.values.shape[-1]] += part.values
            start += len(part.keys)
        self._parts, self._waiting = [Sums(keys, values)], 0
        return self._parts[0]
