"""Dates in text. Whether the day or the month comes first is decided from many cells."""

from collections import Counter

import polars as pl

MONTHS = "January February March April May June July August September October November December"
_MONTH_NUMBERS = {name[:length]: str(i + 1) for i, name in enumerate(MONTHS.lower().split()) for length in (3, 4, 9)}
_CLOCK = r"[t ]\s*\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)?\s*(am|pm)?\s*(z|utc|[+-]\d{2}(:?\d{2})?)?$"
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+"
_YEAR = r"(?P<y>\d{4}|\d{2})"
_NUMERIC = rf"^(?P<d>\d{{1,2}})(?P<mark>[-/.]) ?(?P<m>\d{{1,2}})[-/.] ?{_YEAR}$"
_UNMISTAKABLE = [
    r"^(?P<y>\d{4})[-/.](?P<m>\d{1,2}|[a-z]+)[-/.](?P<d>\d{1,2})$",
    r"^(?P<y>(?:1[89]|20)\d{2})(?P<m>\d{2})(?P<d>\d{2})$",
    rf"^(?P<d>\d{{1,2}})(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{{3,}})[-/., ]*{_YEAR}$",
    rf"^(?P<m>[a-z]{{3,}})[-/. ]*(?P<d>\d{{1,2}})(?:st|nd|rd|th)?[-/., ]+{_YEAR}$",
]


def _bare(text: pl.Series) -> pl.Series:
    return text.str.strip_chars().str.to_lowercase().str.replace(_CLOCK, "").str.replace(_WEEKDAY, "").str.strip_chars()


def order_evidence(text: pl.Series) -> Counter[str]:
    """How many cells need the day first ("dmy"), the month first ("mdy"), or are different dates either way ("?").

    Each is also counted with its separator appended, as in "dmy/".
    """
    parts = _bare(text.filter(~text.str.contains(r"^\d{4}"))).str.extract_groups(_NUMERIC).struct.unnest().drop_nulls()
    first, second = (parts[name].cast(pl.Int32, strict=False) for name in "dm")
    cells = {
        "dmy": (first > 12) & (second <= 12),
        "mdy": (second > 12) & (first <= 12),
        "?": (first <= 12) & (second <= 12) & (first != second),
    }
    found: Counter[str] = Counter()
    for order, fits in cells.items():
        for mark, count in parts["mark"].filter(fits).value_counts().rows():
            found.update({order: count, order + mark: count})
    return found


def decide_order(column: Counter[str], neighbours: Counter[str]) -> str | None:
    """The column's order, by its own cells or else by others with the same separator. None if it can't be known."""
    alike = {order: sum(neighbours[order + mark] for mark in "-/." if column["?" + mark]) for order in ("dmy", "mdy")}
    for evidence in (column, alike):
        if evidence["dmy"] and evidence["mdy"]:
            return None
        if evidence["dmy"] or evidence["mdy"]:
            return "dmy" if evidence["dmy"] else "mdy"
        if not column["?"]:
            return "dmy"
    return None


def parse_dates(text: pl.Series, order: str, century_start: int | None) -> pl.Series:
    """Dates, null where a cell is empty or no date."""
    if text.str.contains(r"^\d{4}-\d\d-\d\d$").all():
        return text.str.to_date("%Y-%m-%d", strict=False)
    numeric = (
        _NUMERIC
        if order == "dmy"
        else _NUMERIC.replace("<d>", "<first>").replace("<m>", "<d>").replace("<first>", "<m>")
    )
    bare = _bare(text)
    forms = [bare.str.extract_groups(pattern).struct.unnest() for pattern in (*_UNMISTAKABLE, numeric)]
    parts = pl.select(pl.coalesce(form[name] for form in forms) for name in "ymd")
    year = pl.col("y").cast(pl.Int32, strict=False)
    short = pl.lit(None) if century_start is None else century_start + (year - century_start) % 100
    year = pl.when(pl.col("y").str.len_bytes() == 4).then(year).otherwise(short)
    iso = pl.concat_str(year.cast(pl.String), pl.col("m").replace(_MONTH_NUMBERS), pl.col("d"), separator="-")
    return parts.select(iso.str.to_date("%Y-%m-%d", strict=False)).to_series()
