"""Reads one spot curve from a file whose maturities run down or across, or from EIOPA's workbook.

    maturity | spot          Date       | 12 Mo | 10 Yr
    1        | 0.03          2026-01-01 | 3.0%  | 4.0%
    10       | 0.04          2026-01-02 | 3.1%  | 4.1%

If there are several curves, the key `column` chooses one in the first layout, and `row` in the second.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from twolives.basis.interest import SpotCurve
from twolives.basis.published.block import FigureBlock, read_rates
from twolives.basis.published.choices import Choices
from twolives.basis.published.curve_kinds import check_spot_heading, heed_heading_across, heed_titles
from twolives.basis.published.curve_points import (
    MATURITIES,
    CurvePoint,
    curve_from_points,
    is_maturity,
    locate_across,
    points_in_rows,
    read_maturities,
)
from twolives.basis.published.eiopa import curve_of_country, open_eiopa
from twolives.basis.published.headings import (
    MIDNIGHT,
    HeadedColumn,
    TableStart,
    cell_matches,
    list_names,
    locate,
    open_grid,
)
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid, Rows, is_number, is_workbook
from twolives.io.reading.text import plain


def read_curve(data: bytes, choices: Choices) -> SpotCurve:
    """Read a spot curve from a file's bytes, and record in `choices` what was read and any warnings.

    The keys `country` and `column` can stand for each other.
    """
    country = choices.country or (None if choices.column is None else str(choices.column))
    if is_workbook(data) and (sheet := open_eiopa(data, choices)):
        return curve_of_country(sheet, country, replace(choices, per=None))

    grid = open_grid(data, choices, lambda rows: _score_maturities(rows, choices))
    down = locate(grid.rows, MATURITIES, choices.age_column)
    across = locate_across(grid.rows, choices.age_column)
    if across and (down is None or choices.row is not None):
        line, first_column = across
        return _read_across(grid, line, first_column, choices)
    if down:
        return _read_down(grid, down, replace(choices, column=choices.column or choices.country))
    if choices.sheet and country and choices.age_column is None:
        return curve_of_country(grid, country, choices)
    raise ReadError(
        "it has no header with a column 'maturity', in years, and a column of spot rates: set age_column to the "
        "heading of the maturities, or to their position from 1"
    )


def _score_maturities(rows: Rows, choices: Choices) -> int:
    """Score how surely some rows hold a curve: 2 if maturities run down, 1 if they run across, and otherwise 0."""
    if locate(rows, MATURITIES, choices.age_column):
        return 2
    return 1 if locate_across(rows, choices.age_column) else 0


def _maturities_down(block: FigureBlock, column: HeadedColumn) -> list[float]:
    """Return in years the maturities beside a column of rates, and refuse any that is missing or repeated."""
    grid = block.grid
    maturity_column = block.label_column_of(column)
    cells = [grid.cell(row, maturity_column) for row in block.rows]
    for row, cell in zip(block.rows, cells, strict=True):
        if not is_maturity(cell):
            fault = f": {cell!r} is not a maturity in years" if cell else " lacks its maturity or its rate"
            raise ReadError(grid.place(row) + fault)
    heading = " ".join(block.all_columns[maturity_column].path[-2:])  # the unit may have a row of its own
    maturities = read_maturities(grid, cells, heading)
    row_by_maturity: dict[float, int] = {}
    for row, years in zip(block.rows, maturities, strict=True):
        if years in row_by_maturity:
            used = [maturity_column, column.index]
            raise block.repeated_label_error(f"maturity {years:g}", row_by_maturity[years], row, used)
        row_by_maturity[years] = row
    return maturities


def _read_down(grid: CellGrid, start: TableStart, choices: Choices) -> SpotCurve:
    """Read a curve whose maturities run down a column."""
    choices.refuse("row")
    block = FigureBlock(grid, MATURITIES, choices, start)
    column = block.only(block.chosen(), "spot")
    check_spot_heading(column)
    maturities = _maturities_down(block, column)

    other_headings = {other.name for other in block.columns} - set(column.path)
    above = [cell for row in grid.rows[: start.first_row] for cell in row if cell not in other_headings]
    heed_titles((grid.sheet or "", *above), choices)
    block.note([column])
    (figures,) = block.numbers([column])
    return curve_from_points(points_in_rows(grid, block.rows, column.index, maturities, figures), choices)


def _rows_of_rates(grid: CellGrid, line: int, first_column: int, choices: Choices) -> list[int]:
    """Return the rows of rates below maturities that run across, less those that the key `where` leaves out."""
    rows = []
    for row in range(line + 1, len(grid.rows)):
        holds_maturities = first_column > 0 and MATURITIES.heading.match(plain(grid.cell(row, first_column - 1)))
        if any(map(is_number, grid.rows[row][first_column:])) and not holds_maturities:
            rows.append(row)
    header = grid.rows[line]
    for name, value in (choices.where or {}).items():
        column = next((i for i in range(first_column) if cell_matches(header[i], name) or name == str(i + 1)), None)
        if column is None:
            rows = []
        else:
            rows = [row for row in rows if cell_matches(grid.cell(row, column), value)]
    if not rows:
        raise ReadError("where leaves no rows" if choices.where else "it has no rates")
    return rows


def _choose_row(grid: CellGrid, rows: Sequence[int], wanted: str | None) -> int:
    """Return the one row whose first filled cell is the wanted one, such as a date, or else the only row there is."""
    labels = {row: next(filter(None, grid.rows[row])) for row in rows}
    matching = [row for row, label in labels.items() if wanted is None or cell_matches(label, wanted)]
    if len(matching) != 1:
        names = list_names([label.removesuffix(MIDNIGHT) for label in labels.values()])
        fault = "several rows have rates" if wanted is None else f"it has no single row {wanted!r}"
        raise ReadError(f"{fault}: set row to the first cell of the one to use, among {names}")
    return matching[0]


def _read_across(grid: CellGrid, line: int, first_column: int, choices: Choices) -> SpotCurve:
    """Read a curve whose maturities run across a line. It may be blank before its first rate and after its last."""
    if choices.column is not None or choices.country is not None:
        raise ReadError("its maturities run across, so row chooses the rates, and not column or country")
    row = _choose_row(grid, _rows_of_rates(grid, line, first_column, choices), choices.row)
    filled = [i for i in range(first_column, len(grid.rows[row])) if is_number(grid.cell(row, i))]
    for i in filled:
        if not is_maturity(grid.cell(line, i)):
            raise ReadError(f"{grid.place(row, i)} has a rate, but {grid.cell(line, i)!r} is not a maturity")

    header = grid.rows[line]
    heading = header[first_column - 1] if first_column > 0 else ""
    columns = [i for i in range(first_column, len(header)) if is_maturity(header[i])]
    maturities = read_maturities(grid, [header[i] for i in columns], heading)
    figures = [figure for (figure,) in read_rates(grid, [row], columns, choices)]
    points = [
        CurvePoint(grid.place(row, column), years, figure, "%" in grid.cell(row, column))
        for column, years, figure in zip(columns, maturities, figures, strict=True)
        if filled[0] <= column <= filled[-1]
    ]

    label = " ".join(cell for cell in grid.rows[row][:first_column] if cell).removesuffix(MIDNIGHT)
    above = itertools.chain.from_iterable(grid.rows[: line + 1])
    heed_titles((grid.sheet or "", label, *above), choices)
    heed_heading_across(heading, choices)
    choices.notes.append(f"row {label or row + 1}")
    return curve_from_points(points, choices)
