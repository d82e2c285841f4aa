"""Reads the columns that are carried along rather than valued: the two ids, and those that results are grouped by."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.errors import PortfolioError, ReadError, first_line
from twolives.io.reading.cells import is_text, series
from twolives.io.reading.numbers import MISSING, with_points

_LONGEST_MISSING = max(map(len, MISSING))


@dataclass(frozen=True)
class KeyType:
    """The one Polars type that holds a carried column in all files. Text holds anything."""

    dtype: Any
    mixed: bool = False
    """Whether the files store it in different types, so that the decimal 7.00 must be written as 7 is."""


def _values_type(kind: pa.DataType) -> pa.DataType:
    """Return the type of a column's values, whether or not it is stored as a dictionary."""
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _polars_type(name: str, kind: pa.DataType) -> Any:
    """Return the Polars type for the column of that name in one file, or refuse a type that can't be a key."""
    if pa.types.is_nested(kind) or pa.types.is_interval(kind):
        raise PortfolioError(f"the column {name!r} has the type {kind}, and must hold plain text or numbers")
    if pa.types.is_decimal(kind) and kind.scale == 0 and kind.precision <= 18:
        return pl.Int64
    if is_text(kind):
        return pl.String
    return series(pa.nulls(0, kind)).dtype


def common_type(name: str, kinds: Iterable[pa.DataType]) -> KeyType:
    """Return one type for a column, given its type in each file.

    Unlike types become 64-bit integers if all fit in those, and otherwise text.
    """
    stored = set(map(_values_type, kinds)) - {pa.null()}
    dtypes = {_polars_type(name, kind) for kind in stored}
    if len(dtypes) == 1:
        common = dtypes.pop()
    elif all(dtype.is_integer() and dtype != pl.UInt64 for dtype in dtypes):  # also if no file has the column
        common = pl.Int64
    else:
        common = pl.String
    return KeyType(common, mixed=len(stored) > 1)


def as_text(ids: pl.Series) -> pl.Series:
    """Return ids as text. A whole float loses its decimals, so that 7.0 is the id 7, and midnight is its date."""
    if ids.dtype == pl.Duration:
        return ids.dt.to_string("iso")
    if ids.dtype == pl.Datetime:
        return ids.cast(pl.String).str.replace(r" 00:00:00(\.0+)?$|\.0+$", "")
    text = ids.cast(pl.String)
    return text.str.strip_suffix(".0") if ids.dtype.is_float() else text


def key_column(batch: pa.RecordBatch, name: str | None, kind: KeyType) -> pl.Series:
    """Return a batch's column in the type that all files share. It is all null if `name` is None."""
    if name is None:
        return pl.Series(dtype=kind.dtype).extend_constant(None, len(batch))
    try:
        values = series(batch[name])
    except pl.exceptions.PolarsError as error:
        raise ReadError(f"its column {name!r} holds neither text nor numbers ({first_line(error)})") from None
    if values.dtype.is_float():
        values = values.fill_nan(None)
    if values.dtype == pl.String:
        values = with_points(values)
    if kind.mixed and pa.types.is_decimal(_values_type(batch[name].type)):
        # `series` has made text of the decimals. Drop their trailing zeros: 7.00 becomes 7, and 7.50 becomes 7.5.
        # Arrow writes zero as 0E-10.
        values = values.str.replace(r"^(0)E.*|\.0+$|(\.\d*[1-9])0+$", "${1}${2}")
    if values.dtype == kind.dtype:
        return values
    return as_text(values) if kind.dtype == pl.String else values.cast(kind.dtype)


def labels(batch: pa.RecordBatch, name: str | None, kind: KeyType) -> pl.Series:
    """Return a column in which text that looks the same is the same, whatever its spaces and forms of accent."""
    values = key_column(batch, name, kind)
    if values.dtype != pl.String:
        return values
    if (values.str.len_bytes() != values.str.len_chars()).any():  # some text isn't ASCII
        values = values.str.replace_all(r"\p{Zs}", " ")  # any kind of space
        values = values.str.replace_all("[\u200b\u2060\ufeff]", "")  # characters without width
        values = values.str.normalize("NFC")
    return values.str.strip_chars()


def policy_ids(batch: pa.RecordBatch, name: str | None, kind: KeyType, first_row: int) -> pl.Series:
    """Return each row's policy id, or its row number if it has none. The batch's first row is `first_row`."""
    if name is None and kind.dtype == pl.Int64:
        return pl.Series("policy_id", np.arange(first_row, first_row + len(batch), dtype=np.int64))
    ids = key_column(batch, name, kind)
    if ids.has_nulls():
        numbers = pl.Series(np.arange(first_row, first_row + len(batch))).cast(kind.dtype, strict=False)
        ids = ids.zip_with(ids.is_not_null(), numbers)
    return ids.alias("policy_id")


def couple_ids(batch: pa.RecordBatch, name: str | None, kind: KeyType) -> pl.Series:
    """Return each row's couple id.

    It is null for an empty cell, or a word such as "NA". Such a row is a couple of its own.
    """
    ids = labels(batch, name, kind)
    if ids.dtype == pl.String and (ids.str.len_bytes() <= _LONGEST_MISSING).any():
        ids = ids.set(ids.str.to_lowercase().is_in(MISSING).fill_null(False), None)
    return ids.alias("couple_id")
