"""Reads a quote's `--grid`, and repeats rows for every combination of its values.

A value stands in place of the row's own cell, and so is read with the same codes and in the same unit.
"""

import decimal
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from twolives.arrays import Integers
from twolives.errors import UsageError

MOST_QUOTES = 10_000_000
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")
"""Matches a range such as 60:80:5, whose ends are included. Its step is 1 unless it is given."""
_THOUSANDS = re.compile(r"(?<![\w.])[1-9]\d{0,2}(?:,000)+(?!\d)")
"""Matches a number such as 100,000, which would be read as the two values 100 and 0."""


def refuse_large(quotes: int) -> None:
    """Refuse a grid that gives too many quotes."""
    if quotes > MOST_QUOTES:
        raise UsageError(f"the grid gives at least {quotes:,} quotes, and may give at most {MOST_QUOTES:,}")


def _range(name: str, written: re.Match[str]) -> pl.Series:
    """Return the values of a range. They are worked out in decimals, so that 0:0.3:0.1 ends with 0.3."""
    first, last, step = (decimal.Decimal(number or 1) for number in written.groups())
    if step == 0 or (last - first) / step < 0:
        raise UsageError(f"the grid's range {written[0]} of {name} has no values: write it as first:last:step")
    count = int((last - first) / step) + 1
    refuse_large(count)
    places = max(-int(number.as_tuple().exponent) for number in (first, step))
    values = np.round(float(first) + float(step) * np.arange(count), places)
    return pl.Series(name, values if places else values.astype(np.int64))


def _one_value(name: str, written: str) -> pl.Series:
    """Return a value that is written out: as a number if it is one, and otherwise as text."""
    text = pl.Series(name, [written.strip()])
    if re.match(r"0\d", text[0]):  # a code such as 007
        return text
    for kind in (pl.Int64, pl.Float64):
        number = text.cast(kind, strict=False)
        if not number.has_nulls():
            return number
    return text


def _listed(name: str, given: list[Any]) -> pl.Series:
    """Return Python's values as a column. Values of different kinds all become text, so that none is converted."""
    kinds = {type(value) for value in given if value is not None}
    all_numbers = bool not in kinds and all(issubclass(kind, numbers.Real) for kind in kinds)
    if len(kinds) > 1 and all_numbers:
        given = [None if value is None else float(value) for value in given]
    elif len(kinds) > 1:
        given = [None if value is None else str(value) for value in given]
    return pl.Series(name, given, strict=False)


def _values(name: str, given: Any) -> pl.Series:
    """Return a column's values, from text such as "60:80:5" or "0.5,1", or from any values of Python's."""
    if isinstance(given, str):
        if grouped := _THOUSANDS.search(given):
            raise UsageError(
                f"the grid of {name} has {grouped[0]}, but commas part its values: write {grouped[0].replace(',', '')}"
            )
        parts = [
            _range(name, written) if (written := _RANGE.fullmatch(part)) else _one_value(name, part)
            for part in given.split(",")
        ]
        values = pl.concat([part.to_frame() for part in parts], how="vertical_relaxed").to_series()
        if values.dtype == pl.String and (values == "").any():
            raise UsageError(f"the grid of {name} has an empty value: write it as A,B,C or as first:last:step")
    else:
        if isinstance(given, range):
            refuse_large(len(given))
        values = _listed(name, list(given) if isinstance(given, Iterable) else [given])
    if not len(values):
        raise UsageError(f"the grid of {name} has no values")
    return values


@dataclass(frozen=True)
class QuoteGrid:
    """The values that each row is repeated for. The last column changes fastest."""

    columns: Mapping[str, pl.Series]

    @classmethod
    def of(cls, given: Mapping[str, Any] | None) -> Self:
        """Read a caller's grid, and refuse one that is too large even for a single row."""
        if not isinstance(given, Mapping | None) or not all(isinstance(name, str) for name in given or ()):
            raise UsageError(f'grid is {given!r}: it must map columns to values, as in {{"age_x": "60:80:5"}}')
        grid = cls({name: _values(name, values) for name, values in (given or {}).items()})
        refuse_large(grid.size)
        return grid

    @property
    def size(self) -> int:
        """The number of combinations, which is 1 for a grid without columns."""
        return math.prod(map(len, self.columns.values()))

    def cells(self, combinations: Integers) -> list[pl.Series]:
        """Return each column's cells in the combinations that have these numbers."""
        if not self.columns:
            return []
        positions = np.unravel_index(combinations, [len(values) for values in self.columns.values()])
        return [values.gather(own) for values, own in zip(self.columns.values(), positions, strict=True)]
