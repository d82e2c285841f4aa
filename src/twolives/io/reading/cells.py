"""Reads a column of any Arrow type as floats, with NaN for an empty cell. Choices become codes, and dates days."""

import contextlib
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from twolives.io.reading.dates import order_evidence, parse_dates
from twolives.io.reading.instants import DAY, fixed_offset, on_the_clock, stored_clock, written_clock
from twolives.io.reading.numbers import MISSING, mark_evidence, parse_numbers, tidy
from twolives.io.reading.text import plain, text_bytes

Values: TypeAlias = NDArray[np.float64]
Cells: TypeAlias = tuple[Values, Any]
"""The values, and a mask of the cells that could not be read."""


@dataclass(frozen=True)
class Column:
    kind: Literal["id", "number", "choice", "date"]
    words: Mapping[str, float] = field(default_factory=dict)
    """The choices, or the words that a number can be."""
    percent: bool = False
    expected: str = ""
    large: bool = False
    """Whether numbers in the thousands are usual, so that 1.234 may well be one."""

    @property
    def complaint(self) -> str:
        date = (
            "a date that exists (under [input], set date_system = 1900 for a spreadsheet's counts of days, "
            "or century_start for two-digit years)"
        )
        return f"must be {self.expected or (date if self.kind == 'date' else 'a number')}"


def is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else getattr(kind, "storage_type", kind)
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view())


def is_uuid(kind: pa.DataType) -> bool:
    return bool(getattr(kind, "storage_type", kind) == pa.binary(16))


def series(array: pa.Array) -> pl.Series:
    """Without dictionaries, and with any kind of text as strings."""
    if pa.types.is_dictionary(array.type):
        return series(array.dictionary).gather(pl.Series(array.indices))
    if pa.types.is_decimal(array.type):
        return pl.Series(array.cast(pa.string()))
    if isinstance(array, pa.ExtensionArray) and not is_uuid(array.type):  # such as JSON
        return series(array.storage)
    if is_uuid(array.type):
        stored = array.storage if isinstance(array, pa.ExtensionArray) else array
        digits = pl.Series(stored.cast(pa.binary())).bin.encode("hex")
        return digits.str.replace("(.{8})(.{4})(.{4})(.{4})", "${1}-${2}-${3}-${4}-")
    if pa.types.is_timestamp(array.type) and (fixed_offset(array.type.tz or "") or 0) % 3600:
        array = array.cast(pa.timestamp(array.type.unit, "UTC"))  # Polars has no zone such as +05:30
    values = pl.Series(array)
    return values.cast(pl.String) if values.dtype == pl.Binary else values


def word(value: Hashable) -> str:
    """A cell or a code in the form in which the two are compared: 12, 12.0 and "12,00" are all "12"."""
    text = plain(value) if not str(value).strip().startswith("-") else str(value).strip()
    whole, mark, decimals = text.replace(",", ".").partition(".")
    return whole if mark and whole.lstrip("-").isdigit() and not decimals.strip("0") and len(decimals) != 3 else text


def look_up(array: pa.Array, words: Mapping[str, float], exact: Mapping[str, float] | None = None) -> Cells:
    """Each cell's meaning among `words`, found once for each distinct value."""
    if not pa.types.is_dictionary(array.type):
        array = array.dictionary_encode()
    found, unknown = [], []
    for value in [*array.dictionary.to_pylist(), None]:
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        key = "" if value is None else word(value if isinstance(value, str | int) else _as_float(value))
        meaning = (exact or {}).get(value) if isinstance(value, str) else None
        meaning = (
            words.get(key, words.get(key.lstrip("0") or "0") if key.isdigit() else None) if meaning is None else meaning
        )
        found.append(np.nan if meaning is None else meaning)
        unknown.append(meaning is None and key not in MISSING)
    indices = array.indices
    if indices.null_count:
        indices = indices.cast(pa.int32()).fill_null(len(found) - 1)
    codes = indices.to_numpy()
    return np.array(found, np.float64).take(codes), any(unknown) and np.array(unknown).take(codes)


def is_constant(array: pa.Array) -> bool:
    """Whether a long column holds one value throughout. Most that don't are told from a few cells."""
    cells = array.indices if pa.types.is_dictionary(array.type) else array
    if len(cells) < 1000 or cells.null_count or len(set(cells.slice(0, 16).to_pylist())) > 1:
        return False
    return bool(cells.slice(1).equals(cells.slice(0, len(cells) - 1)))


def _as_float(value: Any) -> Any:
    return float(value) if hasattr(value, "__float__") else value


def _unreadable(array: pa.Array) -> Cells:
    return np.full(len(array), np.nan), array.is_valid().to_numpy(zero_copy_only=False)


def _parsed(text: pl.Series, values: pl.Series) -> Cells:
    floats = values.cast(pl.Float64).to_numpy()
    return floats, np.isnan(floats) & text.is_not_null().to_numpy()


def _meant_years(stored: NDArray[np.float32]) -> Values:
    """Restores whole months and short decimals: 32 bits put 40 years and a month just off that month's end."""
    with np.errstate(invalid="ignore", over="ignore"):
        years, step = stored.astype(np.float64), np.spacing(abs(stored))
        months, short = np.round(years * 12) / 12, np.round(years, 4)
        return np.where(
            abs(months - years) <= 1.5 * step, months, np.where(abs(short - years) <= step / 2, short, years)
        )


def _is_string(array: pa.Array) -> bool:
    return array.type in (pa.string(), pa.large_string())


def _is_figures(array: pa.Array) -> bool:
    """Whether it is text with nothing but digits and the signs - . /"""
    return _is_string(array) and bool(((text_bytes(array)[0] - np.uint8(ord("-"))) <= ord("9") - ord("-")).all())


def _as_programs_write(array: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """Text as numbers or dates, if every cell is in the plainest form: 1234.5, or 2026-12-31."""
    if _is_figures(array):
        with contextlib.suppress(pa.ArrowInvalid):
            return array.cast(kind)
    return None


def read_numbers(array: pa.Array, column: Column, decimal: str) -> Cells:
    if pa.types.is_dictionary(array.type) and not is_text(array.type):
        array = array.dictionary_decode()
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        values = array.to_numpy(zero_copy_only=False)
        in_years = array.type == pa.float32() and not column.percent and not column.large
        values = _meant_years(values) if in_years else values.astype(np.float64, copy=False)
        empty = np.isnan(values)
        return values, np.count_nonzero(empty) > array.null_count and empty & array.is_valid().to_numpy(
            zero_copy_only=False
        )
    if not (is_text(array.type) or pa.types.is_decimal(array.type)):
        return _unreadable(array)
    if decimal == "." and (plainly := _as_programs_write(array, pa.float64())) is not None:
        return read_numbers(plainly, column, decimal)
    text = tidy(series(array))
    numbers = parse_numbers(text, decimal if is_text(array.type) else ".", column.percent)
    if column.words and numbers.null_count() > text.null_count():
        numbers = numbers.fill_null(pl.Series(look_up(text.to_arrow(), column.words)[0], nan_to_null=True))
    return _parsed(text, numbers)


def _instants_decoded(array: pa.Array) -> pa.Array:
    encoded = pa.types.is_dictionary(array.type) and pa.types.is_timestamp(array.type.value_type)
    return array.dictionary_decode() if encoded else array


def read_dates(array: pa.Array, order: str, century_start: int | None, zone: str | None = None) -> Cells:
    """An instant falls on its day in `zone`, or else in the zone in which it is stored or written."""
    array = _instants_decoded(array)
    if (plainly := _as_programs_write(array, pa.date32())) is not None:
        array = plainly
    if pa.types.is_timestamp(array.type):
        return np.floor(stored_clock(array, zone) / DAY), False
    if array.type == pa.date32():
        return array.view(pa.int32()).to_numpy(zero_copy_only=False).astype(np.float64), False
    values = series(array)
    if values.dtype in (pl.Date, pl.Datetime):
        return values.dt.date().cast(pl.Int32).cast(pl.Float64).to_numpy(), False
    if values.dtype.is_numeric():
        values = values.cast(pl.String).str.strip_suffix(".0")
    if values.dtype != pl.String:
        return _unreadable(array)
    text = tidy(values)
    days, unreadable = _parsed(text, parse_dates(text, order, century_start).cast(pl.Int32))
    if zone and (clock := written_clock(text)):
        time, offset = clock
        days = np.where(np.isnan(time), days, np.floor(on_the_clock(days * DAY + time - offset, zone) / DAY))
    return days, unreadable


def read_serials(array: pa.Array, system: int) -> Values:
    """The days that a spreadsheet's serial numbers stand for; NaN for any other cell, such as 20261231."""
    if pa.types.is_temporal(array.type):
        return np.full(len(array), np.nan)
    serial = np.floor(read_numbers(array, Column("number"), ".")[0])
    days = serial - 24_107 if system == 1904 else serial - 25_569 + (serial < 60)  # 1900 counts a 29 February, day 60
    return np.where((serial > 0) & (serial < 3e6) & ((serial != 60) | (system == 1904)), days, np.nan)


def off_midnight(array: pa.Array) -> Any:
    """The cells that have a zone and a time of day, and so may be midnight of another day somewhere else."""
    array = _instants_decoded(array)
    if pa.types.is_timestamp(array.type) and array.type.tz:
        return stored_clock(array, None) % DAY > 0
    if _is_string(array) and np.diff(text_bytes(array)[1]).max(initial=0) <= len("2026-12-31"):
        return False
    clock = written_clock(series(array).str.strip_chars()) if is_text(array.type) else None
    return clock[0] > 0 if clock else False


def evidence(array: pa.Array, column: Column) -> Counter[str]:
    """What a column of text shows about its decimal mark, or its order of day and month."""
    if column.kind == "date" and _as_programs_write(array, pa.date32()) is not None:
        return Counter()
    if column.kind == "number" and _is_figures(array):
        content, bounds = text_bytes(array)
        if not (content[bounds[1:][np.diff(bounds) > 4] - 4] == ord(".")).any():  # none is like 1.234
            return +Counter({".": int(np.count_nonzero(content == ord(".")))})
    text = series(array).drop_nulls()
    return order_evidence(text) if column.kind == "date" else mark_evidence(text)
