"""Finds the clock time of an instant, and so the day on which it falls, which depends on the time zone."""

import re

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Floats
from twolives.errors import ReadError

DAY = 86_400
"""The seconds in a day."""
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_OFFSET = re.compile(r"([+-])([01]\d|2[0-3])(?::?([0-5]\d))?")
"""Matches a zone that is given as an offset from UTC, such as +05:30, -0800 or +01."""
_ZONED_CLOCK = (
    r"(?i)[t ]\s*(?P<hours>\d{1,2}):(?P<minutes>\d{2})(?::(?P<seconds>\d{2})(?:[.,]\d+)?)?\s*(?P<half>am|pm)?\s*"
    r"(?:z|utc|(?P<sign>[+-])(?P<zone_hours>\d{2})(?::?(?P<zone_minutes>\d{2}))?)$"
)
"""Matches a time with a zone at the end of a cell, such as "T23:00:00Z" or " 11:00 pm +01:00"."""


def fixed_offset(zone: str) -> int | None:
    """Return the seconds by which a zone such as +05:30 is ahead of UTC, or None for a zone with a name."""
    match = _OFFSET.fullmatch(zone)
    if not match:
        return None
    sign, hours, minutes = match.groups()
    seconds = 3600 * int(hours) + 60 * int(minutes or 0)
    return -seconds if sign == "-" else seconds


def on_the_clock(seconds: Floats, zone: str) -> Floats:
    """Convert seconds since 1970 in UTC to seconds since 1970 as the clocks of `zone` count them."""
    offset = fixed_offset(zone)
    if offset is not None:
        return seconds + offset
    milliseconds = (pl.Series(seconds, nan_to_null=True) * 1000).cast(pl.Int64, strict=False)
    instants = milliseconds.cast(pl.Datetime("ms", "UTC"))
    try:
        local = instants.dt.convert_time_zone(zone).dt.replace_time_zone(None)
    except pl.exceptions.PolarsError:
        raise ReadError(f"the time zone {zone!r} is not known") from None
    return (local.cast(pl.Int64) // 1000).cast(pl.Float64).to_numpy()


def is_zone(zone: object) -> bool:
    """Tell whether a setting is the name of a known time zone, or an offset such as +05:30."""
    if not isinstance(zone, str) or not zone:
        return False
    try:
        on_the_clock(np.zeros(1), zone)
    except ReadError:
        return False
    return True


def stored_clock(array: pa.TimestampArray, zone: str | None) -> Floats:
    """Return timestamps as seconds since 1970 on the clock of `zone`, or else of the column's own zone.

    A column that has no zone holds clock times already, so `zone` doesn't change it.
    """
    seconds = (pl.Series(array.view(pa.int64())) // _PER_SECOND[array.type.unit]).cast(pl.Float64).to_numpy()
    return on_the_clock(seconds, zone or array.type.tz) if array.type.tz else seconds


def written_clock(text: pl.Series) -> tuple[Floats, Floats] | None:
    """Return the time of day that each cell shows, and its zone's offset from UTC, both in seconds.

    The time is NaN in a cell that has no zone. The result is None if all cells are too short to hold a time and a zone.
    """
    if not (text.str.len_bytes() > len("1/1/60 0:00")).any():
        return None
    parts = text.str.extract_groups(_ZONED_CLOCK).struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Float64, strict=False)

    half = pl.col("half").str.to_lowercase()
    start_of_half = pl.when(half == "pm").then(12).otherwise(0)
    hours = pl.when(half.is_null()).then(number("hours")).otherwise(number("hours") % 12 + start_of_half)
    offset = 3600 * number("zone_hours").fill_null(0) + 60 * number("zone_minutes").fill_null(0)
    clock = parts.select(
        time=3600 * hours + 60 * number("minutes") + number("seconds").fill_null(0),
        offset=pl.when(pl.col("sign") == "-").then(-offset).otherwise(offset),
    )
    return clock["time"].to_numpy(), clock["offset"].to_numpy()
