"""Reads a column of any Arrow type as floats, with NaN for an empty cell.

A choice, such as "M" or "F", becomes its code. A date becomes its count of days since 1 January 1970.
"""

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
"""A column's values, and a mask of the cells that could not be read. The mask may be one bool for all cells."""


@dataclass(frozen=True)
class Column:
    """Describes what the cells of one column may hold."""

    kind: Literal["id", "number", "choice", "date"]
    words: Mapping[str, float] = field(default_factory=dict)
    """The value of each choice, or of each word that may stand in place of a number."""
    percent: bool = False
    """Whether a number may have a percent sign, so that 3% is 0.03."""
    expected: str = ""
    """What a cell must be, in the words of a message. Where it is empty, `kind` decides."""
    large: bool = False
    """Whether numbers in the thousands are usual, so that 1.234 may well be one."""

    @property
    def complaint(self) -> str:
        """The end of the message about a cell that can't be read, such as "must be a number"."""
        if self.expected:
            return f"must be {self.expected}"
        if self.kind == "date":
            return (
                "must be a date that exists (under [input], set date_system = 1900 for a spreadsheet's counts of days, "
                "or century_start for two-digit years)"
            )
        return "must be a number"


def is_text(kind: pa.DataType) -> bool:
    """Tell whether a type holds strings or bytes, directly or within a dictionary or an extension type."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else getattr(kind, "storage_type", kind)
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view())


def is_uuid(kind: pa.DataType) -> bool:
    """Tell whether a type holds UUIDs, as any type of exactly 16 bytes is taken to."""
    return bool(getattr(kind, "storage_type", kind) == pa.binary(16))


def series(array: pa.Array) -> pl.Series:
    """Return an Arrow column as a Polars series, with its dictionary decoded.

    Any kind of text becomes strings, and so do decimals and UUIDs.
    """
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
    if pa.types.is_timestamp(array.type):
        offset = fixed_offset(array.type.tz or "")
        if offset is not None and offset % 3600 != 0:  # Polars has no zone such as +05:30
            array = array.cast(pa.timestamp(array.type.unit, "UTC"))
    values = pl.Series(array)
    return values.cast(pl.String) if values.dtype == pl.Binary else values


def word(value: Hashable) -> str:
    """Return a cell or a code in the form in which the two are compared: 12, 12.0 and "12,00" are all "12".

    "12,000" stays as it is, since its mark may separate thousands.
    """
    text = str(value).strip()
    if not text.startswith("-"):  # `plain` would turn a minus sign into an underscore
        text = plain(value)
    whole, mark, decimals = text.replace(",", ".").partition(".")
    is_whole_number = bool(mark) and whole.lstrip("-").isdigit() and not decimals.strip("0")
    return whole if is_whole_number and len(decimals) != 3 else text


def _key_of(cell: Any) -> str:
    """Return the word under which a cell of any type is looked up. That of an empty cell is the empty string."""
    if cell is None:
        return ""
    if not isinstance(cell, str | int) and hasattr(cell, "__float__"):
        return word(float(cell))
    return word(cell)


def look_up(array: pa.Array, words: Mapping[str, float], exact: Mapping[str, float] | None = None) -> Cells:
    """Return each cell's meaning among `words`, and a mask of the cells that are neither known nor empty.

    A cell that is spelled exactly as a key of `exact` takes that meaning. Any other is compared in the form that `word`
    gives, and then without leading zeros. Each distinct value is looked up only once.
    """
    if not pa.types.is_dictionary(array.type):
        array = array.dictionary_encode()
    meanings = []
    unknown = []
    for value in [*array.dictionary.to_pylist(), None]:  # the last entry is for null cells
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        key = _key_of(value)
        meaning = exact.get(value) if exact and isinstance(value, str) else None
        if meaning is None:
            meaning = words.get(key)
        if meaning is None and key.isdigit():
            meaning = words.get(key.lstrip("0") or "0")
        meanings.append(np.nan if meaning is None else meaning)
        unknown.append(meaning is None and key not in MISSING)

    indices = array.indices
    if indices.null_count:
        indices = indices.cast(pa.int32()).fill_null(len(meanings) - 1)
    entries = indices.to_numpy()
    values = np.array(meanings, np.float64).take(entries)
    if not any(unknown):
        return values, False
    return values, np.array(unknown).take(entries)


def is_constant(array: pa.Array) -> bool:
    """Tell whether a column of 1,000 cells or more holds one value throughout.

    Most columns that don't are told from their first few cells.
    """
    cells = array.indices if pa.types.is_dictionary(array.type) else array
    if len(cells) < 1000 or cells.null_count or len(set(cells.slice(0, 16).to_pylist())) > 1:
        return False
    return bool(cells.slice(1).equals(cells.slice(0, len(cells) - 1)))


def _unreadable(array: pa.Array) -> Cells:
    """Return the reading of a column of the wrong type, in which every cell that isn't null is unreadable."""
    return np.full(len(array), np.nan), array.is_valid().to_numpy(zero_copy_only=False)


def _parsed(text: pl.Series, values: pl.Series) -> Cells:
    """Return the values that were parsed from `text`. A cell that has text but no value is unreadable."""
    floats = values.cast(pl.Float64).to_numpy()
    return floats, np.isnan(floats) & text.is_not_null().to_numpy()


def _meant_years(stored: NDArray[np.float32]) -> Values:
    """Return the years that 32-bit floats were meant to hold: whole months, or else at most four decimals.

    32 bits put 40 years and a month just off that month's end. A value that is close to neither form stays as it is.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        years = stored.astype(np.float64)
        precision = np.spacing(abs(stored))
        whole_months = np.round(years * 12) / 12
        four_decimals = np.round(years, 4)
        otherwise = np.where(abs(four_decimals - years) <= precision / 2, four_decimals, years)
        return np.where(abs(whole_months - years) <= 1.5 * precision, whole_months, otherwise)


def _is_string(array: pa.Array) -> bool:
    """Tell whether a column holds strings in one of the two layouts that `text_bytes` can read."""
    return array.type in (pa.string(), pa.large_string())


def _is_figures(array: pa.Array) -> bool:
    """Tell whether a column is text with nothing but digits, hyphens, points and slashes."""
    if not _is_string(array):
        return False
    content, _ = text_bytes(array)
    # Those characters are adjacent in ASCII, from "-" to "9". A byte below them wraps around to a large number.
    return bool(((content - np.uint8(ord("-"))) <= ord("9") - ord("-")).all())


def _as_programs_write(array: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """Return text as numbers or dates if every cell is in the plainest form, 1234.5 or 2026-12-31, and else None."""
    if _is_figures(array):
        with contextlib.suppress(pa.ArrowInvalid):
            return array.cast(kind)
    return None


def _stored_numbers(array: pa.Array, column: Column) -> Cells:
    """Read a column of integers or floats. A null is an empty cell, but a NaN is unreadable."""
    stored = array.to_numpy(zero_copy_only=False)
    if array.type == pa.float32() and not column.percent and not column.large:
        values = _meant_years(stored)
    else:
        values = stored.astype(np.float64, copy=False)
    no_value = np.isnan(values)
    if np.count_nonzero(no_value) <= array.null_count:
        return values, False
    return values, no_value & array.is_valid().to_numpy(zero_copy_only=False)


def read_numbers(array: pa.Array, column: Column, decimal: str) -> Cells:
    """Read a column as numbers. Text has the decimal mark `decimal`, and may also be one of the column's words."""
    if pa.types.is_dictionary(array.type) and not is_text(array.type):
        array = array.dictionary_decode()
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        return _stored_numbers(array, column)
    if not (is_text(array.type) or pa.types.is_decimal(array.type)):
        return _unreadable(array)
    if decimal == ".":
        floats = _as_programs_write(array, pa.float64())
        if floats is not None:
            return _stored_numbers(floats, column)
    text = tidy(series(array))
    mark = decimal if is_text(array.type) else "."
    numbers = parse_numbers(text, mark, column.percent)
    if column.words and numbers.null_count() > text.null_count():
        meanings, _ = look_up(text.to_arrow(), column.words)
        numbers = numbers.fill_null(pl.Series(meanings, nan_to_null=True))
    return _parsed(text, numbers)


def _instants_decoded(array: pa.Array) -> pa.Array:
    """Return a dictionary of timestamps as plain timestamps, and any other column as it is."""
    encoded = pa.types.is_dictionary(array.type) and pa.types.is_timestamp(array.type.value_type)
    return array.dictionary_decode() if encoded else array


def read_dates(array: pa.Array, order: str, century_start: int | None, zone: str | None = None) -> Cells:
    """Read a column as dates, in days since 1 January 1970.

    `order` is "dmy" or "mdy", and a two-digit year lies in the hundred years from `century_start`. An instant falls on
    its day in `zone`, or else in the zone in which it is stored or written.
    """
    array = _instants_decoded(array)
    dates = _as_programs_write(array, pa.date32())
    if dates is not None:
        array = dates
    if pa.types.is_timestamp(array.type):
        return np.floor(stored_clock(array, zone) / DAY), False
    if array.type == pa.date32():
        return array.view(pa.int32()).to_numpy(zero_copy_only=False).astype(np.float64), False
    values = series(array)
    if values.dtype in (pl.Date, pl.Datetime):
        return values.dt.date().cast(pl.Int32).cast(pl.Float64).to_numpy(), False
    if values.dtype.is_numeric():  # such as 20261231
        values = values.cast(pl.String).str.strip_suffix(".0")
    if values.dtype != pl.String:
        return _unreadable(array)
    text = tidy(values)
    days, unreadable = _parsed(text, parse_dates(text, order, century_start).cast(pl.Int32))
    if zone:
        days = _days_in_zone(days, text, zone)
    return days, unreadable


def _days_in_zone(days: Values, text: pl.Series, zone: str) -> Values:
    """Return the days, with each cell that is written with a time and a zone moved to its day in `zone`."""
    clock = written_clock(text)
    if clock is None:
        return days
    time_of_day, offset = clock
    utc_seconds = days * DAY + time_of_day - offset
    return np.where(np.isnan(time_of_day), days, np.floor(on_the_clock(utc_seconds, zone) / DAY))


def read_serials(array: pa.Array, system: int) -> Values:
    """Return the days since 1970 that a spreadsheet's serial numbers stand for, in the date system 1900 or 1904.

    Any other cell, such as 20261231, gives NaN.
    """
    if pa.types.is_temporal(array.type):
        return np.full(len(array), np.nan)
    numbers, _ = read_numbers(array, Column("number"), ".")
    serial = np.floor(numbers)
    valid = (serial > 0) & (serial < 3e6)
    if system == 1904:
        days = serial - 24_107
    else:  # this system counts a 29 February 1900, which never was, as day 60
        days = serial - np.where(serial < 60, 25_568, 25_569)
        valid &= serial != 60
    return np.where(valid, days, np.nan)


def off_midnight(array: pa.Array) -> Any:
    """Return a mask of the cells that have a zone and a time other than midnight, or False if no cell can have.

    Such a cell may be midnight of another day somewhere else.
    """
    array = _instants_decoded(array)
    if pa.types.is_timestamp(array.type) and array.type.tz:
        return stored_clock(array, None) % DAY > 0
    if not is_text(array.type):
        return False
    if _is_string(array):
        _, bounds = text_bytes(array)
        if np.diff(bounds).max(initial=0) <= len("2026-12-31"):
            return False
    clock = written_clock(series(array).str.strip_chars())
    if clock is None:
        return False
    time_of_day, _ = clock
    return time_of_day > 0


def evidence(array: pa.Array, column: Column) -> Counter[str]:
    """Count what a column of text shows about its decimal mark, or about its order of day and month.

    The keys are those of `mark_evidence` and `order_evidence`.
    """
    if column.kind == "date" and _as_programs_write(array, pa.date32()) is not None:
        return Counter()
    if column.kind == "number" and _is_figures(array):
        content, bounds = text_bytes(array)
        ends_of_long_cells = bounds[1:][np.diff(bounds) > 4]
        if not (content[ends_of_long_cells - 4] == ord(".")).any():  # none is like 1.234
            return +Counter({".": int(np.count_nonzero(content == ord(".")))})
    text = series(array).drop_nulls()
    return order_evidence(text) if column.kind == "date" else mark_evidence(text)
