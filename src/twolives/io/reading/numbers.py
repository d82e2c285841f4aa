"""Numbers in text. The decimal mark is decided from many cells, and each cell is then read strictly."""

from collections import Counter

import polars as pl

MISSING = ("", "na", "n/a", "null", "none", "\\n")
"""Spellings of an empty cell. NaN is not among them: it is a number gone wrong."""
_GROUPERS = " \u00a0\u202f\u2009'’"
_AFFIXES = r"^[€$£]\s*|\s*[€$£]$"


def tidy(text: pl.Series) -> pl.Series:
    """Cells without surrounding space, and null where they are empty."""
    cell = pl.first().str.strip_chars()
    return text.to_frame().select(pl.when(~cell.str.to_lowercase().is_in(MISSING)).then(cell)).to_series()


def unmarked(numbers: pl.Series) -> pl.Series:
    """Floats as text that reads the same under either decimal mark: 1.25 becomes 125e-2."""
    text = numbers.cast(pl.String).str.strip_suffix(".0")
    parts = text.str.extract_groups(r"^(?P<whole>-?\d+)\.(?P<decimals>\d+)(?:e(?P<power>.+))?$").struct.unnest()
    power = parts["power"].cast(pl.Int64).fill_null(0) - parts["decimals"].str.len_bytes().cast(pl.Int64)
    return (parts["whole"] + parts["decimals"] + "e" + power.cast(pl.String)).fill_null(text)


def _pattern(decimal: str) -> str:
    other = "," if decimal == "." else "."
    whole = rf"(\d+|[1-9]\d{{0,2}}([{other}{_GROUPERS}]\d{{3}})+)"
    return rf"^[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?\s*%?$"


def _bare(text: pl.Series) -> pl.Series:
    return text.str.replace_all(_AFFIXES, "").str.replace("−", "-", literal=True)


def mark_evidence(text: pl.Series) -> Counter[str]:
    """How many cells read only with "." or only with ",", and how many have a mark that is unclear ("?.", "?,").

    "?.0" counts the unclear cells that end in 0, as 12.000 does: a program that writes a fraction leaves that off.
    """
    if not text.str.contains("[^0-9.eE+-]").any():
        marked = text.filter(text.str.contains(".", literal=True))
        if not marked.str.contains(r"^[+-]?[1-9]\d{0,2}(\.\d{3})+$").any():
            return +Counter({".": len(marked)})
    text = _bare(text.filter(text.str.contains("[.,]")).str.strip_chars())
    point, comma = text.str.contains(_pattern(".")), text.str.contains(_pattern(","))
    either = text.filter(point & comma)
    with_point = int(either.str.contains(".", literal=True).sum())
    counts = {
        ".": (point & ~comma).sum(),
        ",": (comma & ~point).sum(),
        "?.": with_point,
        "?,": len(either) - with_point,
        "?.0": either.str.contains(r"\.\d\d0$").sum(),
    }
    return +Counter({mark: int(count) for mark, count in counts.items()})


def decide_mark(column: Counter[str], neighbours: Counter[str], doubtful: bool) -> str | None:
    """The column's decimal mark, by its own cells or else by the file's other columns. None if it can't be known.

    Without any evidence 1.234 is a fraction, unless that is `doubtful`.
    """
    if column["."] or column[","]:
        return "." if column["."] >= column[","] else ","
    if not (column["?."] or column["?,"]):
        return "."
    if bool(neighbours["."]) != bool(neighbours[","]):
        return "." if neighbours["."] else ","
    return None if column["?,"] or doubtful or neighbours[","] else "."


def parse_numbers(text: pl.Series, decimal: str, percent: bool = True) -> pl.Series:
    """Floats, null where a cell is empty or no number."""
    if decimal == ".":
        quick = text.cast(pl.Float64, strict=False)
        if quick.null_count() == text.null_count():
            return quick
    cell = pl.first()
    digits = cell.str.replace_all(f"[{',' if decimal == '.' else '.'}{_GROUPERS}]", "").str.replace(
        ",", ".", literal=True
    )
    if percent:
        digits = digits.str.replace("%", "e-2", literal=True)
    readable = cell.str.contains(_pattern(decimal)) | cell.str.contains("(?i)^[+-]?(inf|infinity|nan)$")
    return (
        _bare(text.str.strip_chars())
        .to_frame()
        .select(pl.when(readable).then(digits.cast(pl.Float64, strict=False)))
        .to_series()
    )
