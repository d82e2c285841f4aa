"""Reads countries' risk-free spot curves from EIOPA's monthly workbook, or from a sheet that is laid out like it.

The countries and their codes come first, then some parameters, and then rates beside maturities that have no heading:

        | Euro             | Austria
        | EUR_31_12_2025_… | AT_31_12_2025_…
    UFR | 3.3              | 3.3
    1   | 0.021            | 0.021
    2   | 0.022            | 0.022
"""

from collections.abc import Iterable

from twolives.basis.interest import SpotCurve
from twolives.basis.published.choices import Choices
from twolives.basis.published.curve_points import curve_from_points, points_in_rows
from twolives.errors import ReadError
from twolives.io.reading.grid import UNPACKED_LIMIT, CellGrid, is_number
from twolives.io.reading.text import plain

_USUAL_SHEET = "RFR_spot_no_VA"
"""The sheet without the volatility adjustment. It marks a workbook as EIOPA's, and is read unless `sheet` is set."""
_RECALCULATE = "it seems to hold stale results of formulas: open the workbook, recalculate it and save it"


def open_eiopa(data: bytes, choices: Choices) -> CellGrid | None:
    """Return the sheet of rates, which are fractions, from the bytes of a workbook, or None if it isn't EIOPA's."""
    from twolives.io.reading.workbook import Workbook

    workbook = Workbook(data, UNPACKED_LIMIT)
    if _USUAL_SHEET not in workbook.sheets:
        return None
    if choices.per not in (None, 1):
        choices.warn("EIOPA's rates are fractions, so per is not applied: remove it")
    sheet = workbook.named(choices.sheet or _USUAL_SHEET)
    choices.notes.append(f"sheet {sheet}")
    return CellGrid(workbook.placed_rows(sheet), decimal=".", sheet=sheet)


def _find_maturities(grid: CellGrid, countries_line: int) -> tuple[int, list[int]]:
    """Return the column of the maturities and their rows.

    Among the rows below the countries whose first filled cell is a number, they are those that start furthest left.
    """
    rows_by_column: dict[int, list[int]] = {}
    for line in range(countries_line + 1, len(grid.rows)):
        first_filled = next((i for i, cell in enumerate(grid.rows[line]) if cell), None)
        if first_filled is not None and is_number(grid.cell(line, first_filled)):
            rows_by_column.setdefault(first_filled, []).append(line)
    if not rows_by_column:
        raise ReadError(f"its sheet {grid.sheet} has no rates")
    column = min(rows_by_column)
    return column, rows_by_column[column]


def _no_such_country(names: Iterable[str], choices: Choices) -> ReadError:
    """Return the error that asks for one of the countries."""
    return ReadError(f"its curves are by country: set {choices.prefix}country to one of {', '.join(names)}")


def find_countries(grid: CellGrid, country: str | None, choices: Choices) -> tuple[int, list[int], dict[int, str]]:
    """Return the column of the maturities, their rows, and by column the name of one country, or with None of all.

    `country` is its name, such as "Austria"; the start of its code, such as "AT"; or its column's position from 1.
    Only a position serves if the sheet has numbers where the countries' names should be.
    """
    choices.refuse("age_column", "where", "row")
    countries_line = next((i for i, row in enumerate(grid.rows) if sum(map(bool, row)) > 1), 0)
    maturity_column, rows = _find_maturities(grid, countries_line)
    names = {i: name for i, name in enumerate(grid.rows[countries_line]) if name and i > maturity_column}
    if not names or any(map(is_number, names.values())):
        message = f"its sheet {grid.sheet} names no countries, so {_RECALCULATE}"
        if not (country or "").isdigit():
            raise ReadError(message)
        choices.warn(message, "stale-formulas")
    if country is None:
        return maturity_column, rows, names
    for column, name in names.items():
        code = plain(grid.cell(countries_line + 1, column)).partition("_")[0]
        if country and plain(country) in (plain(name), code, str(column + 1)):
            choices.notes.append(f"column {name}")
            return maturity_column, rows, {column: name}
    raise _no_such_country(names.values(), choices)


def curve_of_country(grid: CellGrid, country: str | None, choices: Choices) -> SpotCurve:
    """Read a country's curve from a sheet in EIOPA's layout."""
    maturity_column, rows, names = find_countries(grid, country, choices)
    if country is None:
        raise _no_such_country(names.values(), choices)
    (column,) = names
    maturities, figures = grid.numbers(rows, [maturity_column, column])
    return curve_from_points(points_in_rows(grid, rows, column, maturities, figures), choices)
