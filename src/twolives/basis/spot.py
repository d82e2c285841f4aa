"""Reads a spot curve from a table of maturities, or from EIOPA's workbook."""

import math
import re

from twolives.basis.interest import SpotCurve
from twolives.errors import ReadError
from twolives.reading.grid import UNPACKED_LIMIT, Grid, is_number, read_grid
from twolives.reading.text import HEADER_WITHIN, plain

_MATURITY = re.compile(r"(maturity|maturities|term|tenor|years?|t|duration)(_\(?(in_)?(years?|y)\)?)?$")
_EIOPA_SHEET = "RFR_spot_no_VA"


def _header(rows: list[list[str]]) -> tuple[int, int] | None:
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        for column, name in enumerate(row):
            if _MATURITY.match(plain(name)) and sum(map(bool, row)) > 1:
                return line, column
    return None


def _curve(grid: Grid, rows: list[int], maturity: int, column: int, per: float) -> SpotCurve:
    points = []
    for row, years, rate in zip(rows, *grid.numbers(rows, [maturity, column]), strict=True):
        if math.isnan(years) or math.isnan(rate):
            raise ReadError(f"line {row + 1} lacks its maturity or its rate")
        if abs(rate / per) > 0.5:
            raise ReadError(
                f"line {row + 1}: the rate {rate:g} is too large for a fraction; for percentages set per = 100"
            )
        if years != 0:  # the discount factor at 0 is 1, whatever the rate
            points.append((years, rate / per))
    points.sort()
    return SpotCurve([years for years, _ in points], [rate for _, rate in points])


def _eiopa(data: bytes, country: str | None, sheet: str | None) -> SpotCurve | None:
    from twolives.reading.workbook import Workbook

    book = Workbook(data, UNPACKED_LIMIT)
    if _EIOPA_SHEET not in book.sheets and not (country and sheet):
        return None
    grid = Grid(book.rows(book.named(sheet or _EIOPA_SHEET)), decimal=".")
    line = next((i for i, row in enumerate(grid.rows) if sum(map(bool, row)) > 1), 0)
    numbered = [(i, next(c for c, cell in enumerate(row) if cell)) for i, row in enumerate(grid.rows) if any(row)]
    numbered = [(i, c) for i, c in numbered if i > line and is_number(grid.cell(i, c))]
    if not numbered:
        raise ReadError(f"its sheet {sheet or _EIOPA_SHEET} has no rates")
    maturity = min(column for _, column in numbered)
    names = {i: name for i, name in enumerate(grid.rows[line]) if name and i > maturity}
    for column, name in names.items():
        if country and plain(country) in (plain(name), plain(grid.cell(line + 1, column)).partition("_")[0]):
            return _curve(grid, [i for i, c in numbered if c == maturity], maturity, column, 1)
    raise ReadError(f"it is EIOPA's workbook: set country to one of {', '.join(names.values())}")


def read_curve(
    data: bytes,
    column: str | None = None,
    country: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    per: float = 1,
) -> SpotCurve:
    if data.startswith(b"PK\x03\x04") and (curve := _eiopa(data, country or column, sheet)):
        return curve
    grid = read_grid(data, sheet, decimal, lambda rows: _header(rows) is not None)
    found = _header(grid.rows)
    if found is None:
        raise ReadError("it has no header with a column 'maturity', in years, and a column of spot rates")
    line, maturity = found
    names = {i: name for i, name in enumerate(grid.rows[line]) if name and i != maturity}
    wanted = column or country
    chosen = [i for i, name in names.items() if plain(name) == plain(wanted or "spot")] or (
        [] if wanted else list(names)
    )
    if len(chosen) != 1:
        raise ReadError(f"set column to one of {', '.join(names.values())}")
    if re.search("forward|discount", plain(names[chosen[0]])):
        raise ReadError(f"its column {names[chosen[0]]!r} doesn't hold spot rates")
    return _curve(grid, grid.body(line), maturity, chosen[0], per)
