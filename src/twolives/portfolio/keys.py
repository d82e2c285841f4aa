"""The columns that are carried along rather than valued: the two ids, and those that results are grouped by."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from twolives.errors import PortfolioError, ReadError, first_line
from twolives.reading.cells import is_text, series
from twolives.reading.numbers import MISSING

Hashes: TypeAlias = NDArray[np.uint64]
_LONGEST_MISSING = max(map(len, MISSING))


def common_type(name: str, kinds: Iterable[pa.DataType], absent: Any = pl.Int64) -> Any:
    """The one Polars type that holds a column which has these types in different files. Text holds anything."""
    found = set()
    for kind in kinds:
        if pa.types.is_nested(kind) or pa.types.is_run_end_encoded(kind):
            raise PortfolioError(f"the column {name!r} has the type {kind}, and must hold plain text or numbers")
        if not pa.types.is_null(kind):
            whole = pa.types.is_decimal(kind) and kind.scale == 0 and kind.precision <= 18
            found.add(pl.Int64 if whole else pl.String if is_text(kind) else series(pa.nulls(0, kind)).dtype)
    if len(found) > 1:
        return pl.Int64 if all(kind.is_integer() and kind != pl.UInt64 for kind in found) else pl.String
    return found.pop() if found else absent


def as_text(ids: pl.Series) -> pl.Series:
    """A whole float loses its decimals, so that 7.0 is the same id as 7."""
    text = ids.cast(pl.String)
    return text.str.strip_suffix(".0") if ids.dtype.is_float() else text


def key_column(batch: pa.RecordBatch, name: str | None, kind: Any) -> pl.Series:
    if name is None:
        return pl.Series(dtype=kind).extend_constant(None, len(batch))
    try:
        values = series(batch[name])
    except pl.exceptions.PolarsError as error:
        raise ReadError(f"its column {name!r} holds neither text nor numbers ({first_line(error)})") from None
    if values.dtype.is_float():
        values = values.fill_nan(None)
    if values.dtype == kind:
        return values
    return as_text(values) if kind == pl.String else values.cast(kind)


def policy_ids(batch: pa.RecordBatch, name: str | None, kind: Any, first_row: int) -> pl.Series:
    ids = key_column(batch, name, kind)
    if ids.has_nulls():
        numbers = pl.Series(np.arange(first_row, first_row + len(batch))).cast(kind, strict=False)
        ids = ids.zip_with(ids.is_not_null(), numbers)
    return ids.alias("policy_id")


def couple_ids(batch: pa.RecordBatch, name: str | None, kind: Any) -> pl.Series:
    """Null for a couple of its own."""
    ids = key_column(batch, name, kind)
    if kind == pl.String:
        ids = ids.str.strip_chars()
        if (ids.str.len_bytes() <= _LONGEST_MISSING).any():
            ids = ids.set(ids.str.to_lowercase().is_in(MISSING).fill_null(False), None)
    return ids.alias("couple_id")


def hashed(ids: pl.Series) -> Hashes:
    """64 well-mixed bits for each id, the same in every process."""
    if not ids.dtype.is_integer():
        return ids.hash(1).to_numpy()
    bits = (ids.fill_null(0) if ids.has_nulls() else ids).to_numpy().astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed: Hashes = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return mixed
