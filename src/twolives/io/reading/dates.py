"""Reads dates in text. Whether the day or the month comes first is decided from many cells."""

from collections import Counter

import polars as pl

MONTHS = "January February March April May June July August September October November December"
_MONTH_NUMBERS = {name[:length]: str(i + 1) for i, name in enumerate(MONTHS.lower().split()) for length in (3, 4, 9)}
"""Each month's number, by its name and by its first three or four letters."""
_CLOCK = r"[t ]\s*\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)?\s*(am|pm)?\s*(z|utc|[+-]\d{2}(:?\d{2})?)?$"
"""Matches a time at the end of a cell, such as " 2:30 pm" or "t14:30:00+01:00"."""
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+"
_YEAR = r"(?P<y>\d{4}|\d{2})"
_DAY_FIRST = rf"^(?P<d>\d{{1,2}})(?P<mark>[-/.]) ?(?P<m>\d{{1,2}})[-/.] ?{_YEAR}$"
"""Matches a date such as 31/12/2026 or 31.12.26."""
_MONTH_FIRST = rf"^(?P<m>\d{{1,2}})(?P<mark>[-/.]) ?(?P<d>\d{{1,2}})[-/.] ?{_YEAR}$"
"""Matches the same cells, but takes the first number for the month."""
_UNMISTAKABLE = [
    r"^(?P<y>\d{4})[-/.](?P<m>\d{1,2}|[a-z]+)[-/.](?P<d>\d{1,2})$",
    r"^(?P<y>(?:1[89]|20)\d{2})(?P<m>\d{2})(?P<d>\d{2})$",
    rf"^(?P<d>\d{{1,2}})(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{{3,}})[-/., ]*{_YEAR}$",
    rf"^(?P<m>[a-z]{{3,}})[-/. ]*(?P<d>\d{{1,2}})(?:st|nd|rd|th)?[-/., ]+{_YEAR}$",
]
"""The forms that show their own order. In turn: 2026-12-31, 20261231, 31st dec 2026, and dec 31, 2026."""


def _bare(text: pl.Series) -> pl.Series:
    """Return the cells in lower case, without a weekday before the date or a time after it."""
    lower = text.str.strip_chars().str.to_lowercase()
    return lower.str.replace(_CLOCK, "").str.replace(_WEEKDAY, "").str.strip_chars()


def order_evidence(text: pl.Series) -> Counter[str]:
    """Count the cells that need the day first ("dmy"), the month first ("mdy"), or differ with the order ("?").

    Each is also counted with its separator appended, as in "dmy/".
    """
    candidates = text.filter(~text.str.contains(r"^\d{4}"))
    parts = _bare(candidates).str.extract_groups(_DAY_FIRST).struct.unnest().drop_nulls()
    first = parts["d"].cast(pl.Int32, strict=False)
    second = parts["m"].cast(pl.Int32, strict=False)
    masks = {
        "dmy": (first > 12) & (second <= 12),
        "mdy": (second > 12) & (first <= 12),
        "?": (first <= 12) & (second <= 12) & (first != second),
    }
    counts: Counter[str] = Counter()
    for order, mask in masks.items():
        for mark, count in parts["mark"].filter(mask).value_counts().rows():
            counts.update({order: count, order + mark: count})
    return counts


def decide_order(column: Counter[str], neighbours: Counter[str]) -> str | None:
    """Return a column's order of day and month, "dmy" or "mdy", or None if it can't be known.

    Both arguments are counts from `order_evidence`. The column's own cells decide, or else those of its `neighbours`
    that have the same separator as its unclear cells.
    """
    unclear_marks = [mark for mark in "-/." if column["?" + mark]]
    alike: Counter[str] = Counter()
    for order in ("dmy", "mdy"):
        alike[order] = sum(neighbours[order + mark] for mark in unclear_marks)
    for evidence in (column, alike):
        if evidence["dmy"] and evidence["mdy"]:
            return None
        if evidence["dmy"] or evidence["mdy"]:
            return "dmy" if evidence["dmy"] else "mdy"
        if not column["?"]:  # the order makes no difference
            return "dmy"
    return None


def parse_dates(text: pl.Series, order: str, century_start: int | None) -> pl.Series:
    """Return the cells as dates, with null where a cell is empty or is no date.

    `order` is "dmy" or "mdy". A two-digit year lies in the hundred years from `century_start`, and without that it
    can't be read.
    """
    if text.str.contains(r"^\d{4}-\d\d-\d\d$").all():
        return text.str.to_date("%Y-%m-%d", strict=False)
    patterns = [*_UNMISTAKABLE, _DAY_FIRST if order == "dmy" else _MONTH_FIRST]
    bare = _bare(text)
    matches = [bare.str.extract_groups(pattern).struct.unnest() for pattern in patterns]

    def from_first_match(part: str) -> pl.Expr:
        return pl.coalesce(match[part] for match in matches)

    parts = pl.select(from_first_match("y"), from_first_match("m"), from_first_match("d"))
    written_year = pl.col("y").cast(pl.Int32, strict=False)
    if century_start is None:
        completed_year = pl.lit(None)
    else:
        completed_year = century_start + (written_year - century_start) % 100
    year = pl.when(pl.col("y").str.len_bytes() == 4).then(written_year).otherwise(completed_year)
    iso = pl.concat_str(year.cast(pl.String), pl.col("m").replace(_MONTH_NUMBERS), pl.col("d"), separator="-")
    return parts.select(iso.str.to_date("%Y-%m-%d", strict=False)).to_series()
