"""Reads numbers in text. The decimal mark is decided from many cells, and each cell is then read strictly."""

from collections import Counter

import polars as pl

from twolives.io.reading.text import text_bytes

MISSING = ("", "na", "n/a", "null", "none", "\\n")
"""The spellings of an empty cell, in lower case. NaN is not among them: it is a number gone wrong."""
_GROUPERS = " \u00a0\u202f\u2009'’"
"""The spaces and apostrophes that may separate thousands, under either decimal mark."""
UNMARKED = r"^-?\d+e-0\d{3}$"
"""Matches a fraction as `unmarked` writes it. The zeros in its power tell it from text that someone typed."""
_CURRENCY_SIGN = r"^[€$£]\s*|\s*[€$£]$"


def tidy(text: pl.Series) -> pl.Series:
    """Return the cells without surrounding space, and with null for each spelling of an empty cell."""
    cell = pl.first().str.strip_chars()
    return text.to_frame().select(pl.when(~cell.str.to_lowercase().is_in(MISSING)).then(cell)).to_series()


def unmarked(numbers: pl.Series) -> pl.Series:
    """Return floats as text that reads the same under either decimal mark: 1.25 becomes 125e-0002."""
    text = numbers.cast(pl.String).str.strip_suffix(".0")
    parts = text.str.extract_groups(r"^(?P<whole>-?\d+)\.(?P<decimals>\d+)(?:e(?P<power>.+))?$").struct.unnest()
    power = parts["power"].cast(pl.Int64).fill_null(0) - parts["decimals"].str.len_bytes().cast(pl.Int64)
    return (parts["whole"] + parts["decimals"] + "e" + power.cast(pl.String).str.zfill(5)).fill_null(text)


def with_points(text: pl.Series) -> pl.Series:
    """Return cells with a decimal point in each fraction that `unmarked` wrote: 10011e-0001 becomes 1001.1."""
    if not len(text) or b"e-0" not in text_bytes(text.to_arrow())[0].tobytes():
        return text
    fractions = text.cast(pl.Float64, strict=False).cast(pl.String)
    return fractions.zip_with(text.str.contains(UNMARKED).fill_null(False), text)


def _thousands_mark(decimal: str) -> str:
    """Return whichever of the point and the comma is not the decimal mark."""
    return "," if decimal == "." else "."


def _pattern(decimal: str) -> str:
    """Return the regular expression of a number with this decimal mark.

    With a point, it matches 1234, -1,234.5, 1 234, .5, 1e-3 and 2.5%. It doesn't match 12,34: groups have three digits.
    """
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_thousands_mark(decimal)}{_GROUPERS}]\d{{3}})+)"
    return rf"^[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?\s*%?$"


def _bare(text: pl.Series) -> pl.Series:
    """Return the cells without a currency sign, and with a hyphen for a typographic minus."""
    return text.str.replace_all(_CURRENCY_SIGN, "").str.replace("−", "-", literal=True)


def mark_evidence(text: pl.Series) -> Counter[str]:
    """Count the cells that can be read only with a decimal point ("."), and only with a decimal comma (",").

    "?." and "?," count the unclear cells, such as 1.234 and 1,234, which can be read either way. "?.0" counts the
    unclear cells that end in 0, as 12.000 does: a program that writes a fraction leaves that off.
    """
    if not text.str.contains("[^0-9.eE+-]").any():  # a quick way for figures as programs write them
        marked = text.filter(text.str.contains(".", literal=True))
        if not marked.str.contains(r"^[+-]?[1-9]\d{0,2}(\.\d{3})+$").any():
            return +Counter({".": len(marked)})  # the plus drops a count of zero
    marked = _bare(text.filter(text.str.contains("[.,]")).str.strip_chars())
    fits_point = marked.str.contains(_pattern("."))
    fits_comma = marked.str.contains(_pattern(","))
    unclear = marked.filter(fits_point & fits_comma)
    unclear_points = int(unclear.str.contains(".", literal=True).sum())
    counts = {
        ".": (fits_point & ~fits_comma).sum(),
        ",": (fits_comma & ~fits_point).sum(),
        "?.": unclear_points,
        "?,": len(unclear) - unclear_points,
        "?.0": unclear.str.contains(r"\.\d\d0$").sum(),
    }
    return +Counter({mark: int(count) for mark, count in counts.items()})


def decide_mark(column: Counter[str], neighbours: Counter[str], may_be_thousands: bool) -> str | None:
    """Return a column's decimal mark, or None if it can't be known.

    The first two arguments are counts from `mark_evidence`. The column's own cells decide, or else its `neighbours`,
    such as the file's other columns. Without any evidence 1.234 is a fraction, unless `may_be_thousands` says that its
    point may well separate thousands.
    """
    if column["."] or column[","]:
        return "." if column["."] >= column[","] else ","
    if not (column["?."] or column["?,"]):  # the mark makes no difference
        return "."
    if bool(neighbours["."]) != bool(neighbours[","]):
        return "." if neighbours["."] else ","
    if column["?,"] or may_be_thousands or neighbours[","]:
        return None
    return "."


def parse_numbers(text: pl.Series, decimal: str, percent: bool = True) -> pl.Series:
    """Return the cells as floats, with null where a cell is empty or is no number.

    With `percent`, 3% is 0.03. Without it, a cell with a percent sign is no number.
    """
    if decimal == ".":
        quick = text.cast(pl.Float64, strict=False)
        if quick.null_count() == text.null_count():
            return quick
    cell = pl.first()
    ungrouped = cell.str.replace_all(f"[{_thousands_mark(decimal)}{_GROUPERS}]", "")
    digits = ungrouped.str.replace(",", ".", literal=True)
    if percent:
        digits = digits.str.replace("%", "e-2", literal=True)
    readable = cell.str.contains(_pattern(decimal)) | cell.str.contains("(?i)^[+-]?(inf|infinity|nan)$")
    number = pl.when(readable).then(digits.cast(pl.Float64, strict=False))
    return _bare(text.str.strip_chars()).to_frame().select(number).to_series()
