"""The day on which an instant falls, which depends on the time zone."""

import re
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Floats
from twolives.errors import ReadError

DAY = 86_400
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_OFFSET = re.compile(r"([+-])([01]\d|2[0-3])(?::?([0-5]\d))?")
_ZONED_CLOCK = (
    r"(?i)[t ]\s*(?P<hours>\d{1,2}):(?P<minutes>\d{2})(?::(?P<seconds>\d{2})(?:[.,]\d+)?)?\s*(?P<half>am|pm)?\s*"
    r"(?:z|utc|(?P<sign>[+-])(?P<zone_hours>\d{2})(?::?(?P<zone_minutes>\d{2}))?)$"
)


def fixed_offset(zone: str) -> int | None:
    """The seconds that a zone such as +05:30 is ahead of UTC. None for a zone with a name."""
    if not (found := _OFFSET.fullmatch(zone)):
        return None
    return int(found[1] + "1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))


def on_the_clock(seconds: Floats, zone: str) -> Floats:
    """Seconds since 1970 in UTC, as the zone's clocks count them."""
    if (offset := fixed_offset(zone)) is not None:
        return seconds + offset
    instants = (pl.Series(seconds, nan_to_null=True) * 1000).cast(pl.Int64, strict=False).cast(pl.Datetime("ms", "UTC"))
    try:
        local = instants.dt.convert_time_zone(zone).dt.replace_time_zone(None)
    except pl.exceptions.PolarsError:
        raise ReadError(f"the time zone {zone!r} is not known") from None
    return (local.cast(pl.Int64) // 1000).cast(pl.Float64).to_numpy()


def is_zone(zone: Any) -> bool:
    try:
        return isinstance(zone, str) and bool(zone) and len(on_the_clock(np.zeros(1), zone)) == 1
    except ReadError:
        return False


def stored_clock(array: pa.TimestampArray, zone: str | None) -> Floats:
    """Seconds since 1970 on the clock of `zone`, or else of the column's own. Without one, it holds clock times."""
    seconds = (pl.Series(array.view(pa.int64())) // _PER_SECOND[array.type.unit]).cast(pl.Float64).to_numpy()
    return on_the_clock(seconds, zone or array.type.tz) if array.type.tz else seconds


def written_clock(text: pl.Series) -> tuple[Floats, Floats] | None:
    """The time of day and the zone's offset in seconds, and NaN in cells with no zone. None if all are too short."""
    if not (text.str.len_bytes() > len("1/1/60 0:00")).any():
        return None
    parts = text.str.extract_groups(_ZONED_CLOCK).struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Float64, strict=False)

    half = pl.col("half").str.to_lowercase()
    hours = pl.when(half.is_null()).then(number("hours")).otherwise(number("hours") % 12 + 12 * (half == "pm"))
    offset = 3600 * number("zone_hours").fill_null(0) + 60 * number("zone_minutes").fill_null(0)
    found = parts.select(
        time=3600 * hours + 60 * number("minutes") + number("seconds").fill_null(0),
        offset=pl.when(pl.col("sign") == "-").then(-offset).otherwise(offset),
    )
    return found["time"].to_numpy(), found["offset"].to_numpy()
