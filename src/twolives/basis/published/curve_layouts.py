"""Finds the points of many curves in some columns of cells, whichever of three layouts those have.

The layout is long, or has a curve in each column, or has a curve in each row:

    curve | maturity | spot        maturity | up   | down          curve | 1      | 10
    up    | 1        | 0.02        1        | 0.02 | -0.005        up    | 0.02   | 0.03
    up    | 10       | 0.03        10       | 0.03 | 0.01          down  | -0.005 | 0.01
    down  | 1        | -0.005
    down  | 10       | 0.01
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from twolives.arrays import Flags, Floats, Integers
from twolives.basis.published.choices import Choices
from twolives.basis.published.curve_columns import LAYOUTS, ROW_NAMES, CurveColumns
from twolives.basis.published.curve_kinds import (
    check_spot_heading,
    heed_heading_across,
    heed_titles,
    names_other_figures,
)
from twolives.basis.published.curve_points import is_maturity, is_maturity_heading, read_maturities
from twolives.basis.published.curve_selection import (
    find_column,
    find_columns,
    rows_matching,
    rows_where,
    without_total,
)
from twolives.basis.published.headings import MIDNIGHT, HeadedColumn, cell_matches, list_columns
from twolives.basis.published.labels import OLDEST, number_of, tenor_of
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid, is_number
from twolives.io.reading.numbers import parse_numbers, tidy
from twolives.io.reading.text import plain

_TIME_STEP = re.compile(r"t|month|year|months|years")
"""Matches the plain headings that suit the steps of a path as well as they suit maturities."""
_WEIGHT = re.compile(r"weight|probability")
"""Matches the plain heading of a scenario's weight, which is no rate."""
_BEFORE_TENOR = re.compile(r"^(spot|zero|rate|yield)s?[ _]*", re.I)
"""Finds the word before the maturity in a heading such as "spot_10y"."""


class CurvePoints(NamedTuple):
    """The points of all curves. Each array has an element for each cell of rates."""

    names: pl.Series
    """The curves' names, each once."""
    curve: Integers
    """The position in `names` of each point's curve."""
    years: Floats
    figures: Floats
    """The figures as the file has them, with NaN where a cell is empty."""
    has_sign: Flags
    """Whether the cell has a percent sign, so that its figure is divided by 100 already."""
    row_numbers: Integers
    """Where each point's row stands in the source."""


def read_points(table: CurveColumns, choices: Choices) -> CurvePoints:
    """Return the points of the curves that the keys choose."""
    if table.in_fractions:  # EIOPA's reader has chosen the columns
        choices = replace(choices, column=None, country=None)
    if len(table.cells) < 2 or len(table.row_numbers) == 0:
        raise ReadError(f"it has no rates: {LAYOUTS}")
    table, where_columns = rows_where(without_total(table, choices), choices)
    maturity_column = _maturity_column(table, choices)
    first_across = _first_maturity_across(table, maturity_column, choices)
    if first_across is not None:
        return _in_rows(table, first_across, choices)
    if maturity_column is None:
        raise ReadError(f"it has no heading of maturities: {LAYOUTS}")

    choices.refuse("row")
    others = [i for i in range(len(table.cells)) if i != maturity_column]
    _check_headed(table, others)
    years = _years_down(table, maturity_column, choices)
    name_column = _name_column(table, maturity_column, years)
    others = [i for i in others if i != name_column and i not in where_columns]
    if not others:
        raise ReadError(f"it has no rates: {LAYOUTS}")
    if name_column is None:
        return _in_columns(table, maturity_column, years, others, choices)
    return _long(table, name_column, years, others, choices)


def _maturity_column(table: CurveColumns, choices: Choices) -> int | None:
    """Return the column that `age_column` names; or that headed "maturity"; or the first with a usual heading."""
    if choices.age_column is not None:
        return find_column(table, choices.age_column, "age_column")
    usual = [i for i, column in enumerate(table.headings) if column.name and any(map(is_maturity_heading, column.path))]
    return min(usual, key=lambda i: plain(table.headings[i].name) != "maturity", default=None)


def _first_maturity_across(table: CurveColumns, maturity_column: int | None, choices: Choices) -> int | None:
    """Return the column of the first maturity if each row is a curve, and otherwise None.

    The headings of "maturity | 1 | 2" are the names of curves, unless the cells below "maturity" are no maturities.
    """
    header = [column.name for column in table.headings]
    first = next((i for i, heading in enumerate(header) if is_maturity(heading)), None)
    if first is None or sum(map(is_maturity, header)) < 2:
        return None
    have_units = all(tenor_of(heading) is not None for heading in header[first:])
    has_names = any(ROW_NAMES.fullmatch(plain(heading)) for heading in header[:first])
    if maturity_column is None:
        return first if has_names or have_units else None
    cells = table.text(maturity_column).unique(maintain_order=True)
    if has_names or choices.row is not None or not any(map(is_maturity, cells)):
        return first if maturity_column < first else None
    is_path = have_units and _TIME_STEP.fullmatch(plain(header[maturity_column])) and number_of(cells[0]) == 0
    return first if is_path and choices.age_column is None else None


def _check_headed(table: CurveColumns, columns: Sequence[int]) -> None:
    """Refuse a column that has cells and no heading."""
    for i in columns:
        if not table.headings[i].name:
            row = (table.text(i) != "").arg_max() or 0
            raise ReadError(
                f"{table.place(row)}: column {table.headings[i].index + 1} has a cell but no heading: "
                "is a name missing, or a decimal comma taken for a delimiter?"
            )


def _read_figures(table: CurveColumns, positions: Sequence[int], choices: Choices) -> tuple[Floats, Flags]:
    """Return the figures of some columns, one column after another, and which of them have a percent sign."""
    columns = [table.cells[i] for i in positions]
    if all(column.dtype.is_numeric() for column in columns):
        figures = np.concatenate([column.cast(pl.Float64).to_numpy() for column in columns])
        return figures, np.zeros(len(figures), dtype=bool)
    cells = pl.concat([column.cast(pl.String) for column in columns], rechunk=True)
    has_commas = cells.str.contains(",", literal=True).any()  # no rate has a thousands separator
    rates = parse_numbers(cells, choices.decimal or ("," if has_commas else "."))
    is_unread = rates.is_null()
    not_numbers = is_unread.arg_true().filter(tidy(cells.filter(is_unread)).is_not_null())
    if len(not_numbers) > 0:
        first = not_numbers[0]
        column, row = divmod(first, len(columns[0]))
        heading = table.headings[positions[column]]
        raise ReadError(f"{table.place(row)}, column {heading}: {cells[first]!r} is not a number")
    return rates.to_numpy(), cells.str.contains("%", literal=True).fill_null(False).to_numpy()


def _in_years(table: CurveColumns, cells: Sequence[str], heading: str, choices: Choices) -> list[float]:
    """Return in years the maturities in some cells, under a heading that may give their unit."""
    empty_grid = CellGrid([], delimiter=";" if table.has_semicolons else "", decimal=choices.decimal)
    years = read_maturities(empty_grid, cells, heading)
    if max(years) > OLDEST:
        raise ReadError(f"maturity {max(years):g} is too long for years; for months, head them 'months' or write 12M")
    return years


def _years_down(table: CurveColumns, maturity_column: int, choices: Choices) -> Floats:
    """Return each row's maturity in years. Each distinct cell is read only once."""
    cells = table.text(maturity_column)
    distinct = cells.unique(maintain_order=True).to_list()
    for cell in distinct:
        if not is_maturity(cell):
            fault = f": {cell!r} is not a maturity in years" if cell else " lacks its maturity"
            raise ReadError(table.place((cells == cell).arg_true()[0]) + fault)
    years = _in_years(table, distinct, " ".join(table.headings[maturity_column].path[-2:]), choices)
    return cells.replace_strict(distinct, years, return_dtype=pl.Float64).to_numpy()


def _name_column(table: CurveColumns, maturity_column: int, years: Floats) -> int | None:
    """Return the column "curve" or "scenario" of the long layout, or None if each column is a curve.

    In "maturity | base | scenario", the last column is a curve if it holds numbers and no maturity comes twice.
    """
    header = [plain(column.name) for column in table.headings]
    if len(header) < 3:
        return None
    if "curve" in header:
        return header.index("curve")
    if "scenario" not in header:
        return None
    column = header.index("scenario")
    may_be_curve = column > maturity_column and len(np.unique(years)) == len(years)
    return None if may_be_curve and all(map(is_number, table.text(column))) else column


def _chosen(table: CurveColumns, columns: Sequence[int], choices: Choices) -> list[int]:
    """Return the columns of rates that the key `column` or `country` chooses, or without those keys all of them."""
    wanted = choices.column or choices.country
    if wanted is None:
        return list(columns)
    chosen = find_columns(table, wanted, "column", columns)
    choices.notes.append(f"column {list_columns([table.headings[i] for i in chosen])}")
    return chosen


def _read_names(table: CurveColumns, cells: pl.Series) -> tuple[pl.Series, Integers]:
    """Return the distinct names in a column of curves, and each row's position among them.

    Whole numbers and dates keep their type, and other names become text.
    """
    if not (cells.dtype.is_integer() or cells.dtype == pl.Date):
        cells = cells.cast(pl.String)
    blank_rows = (cells.cast(pl.String).fill_null("") == "").arg_true()
    if len(blank_rows) > 0:
        raise ReadError(f"{table.place(blank_rows[0])} lacks the name of its curve")
    names = cells.unique(maintain_order=True)
    return names, cells.replace_strict(names, np.arange(len(names))).to_numpy()


def _long(table: CurveColumns, name_column: int, years: Floats, others: Sequence[int], choices: Choices) -> CurvePoints:
    """Read the layout that has a row for each curve and maturity."""
    candidates = _chosen(table, others, choices)
    rate_columns = [i for i in candidates if plain(table.headings[i].name) == "spot"] or candidates
    column = table.headings[rate_columns[0]]
    if len(rate_columns) > 1:
        listed = list_columns([table.headings[i] for i in rate_columns])
        raise ReadError(f"several columns could hold the rates: set [curves] column to one of {listed}")
    check_spot_heading(column)
    if names_other_figures(column):
        raise ReadError(f"its column {str(column)!r} doesn't hold spot rates")
    heed_titles(column.path, choices, "curve-kind")
    names, curve = _read_names(table, table.cells[name_column])
    return CurvePoints(names, curve, years, *_read_figures(table, rate_columns, choices), table.row_numbers)


def _spot_columns(table: CurveColumns, columns: Sequence[int], choices: Choices) -> list[int]:
    """Return some columns without those of forward rates or discount factors, with a warning. One must be left."""
    others = [i for i in columns if names_other_figures(table.headings[i])]
    if len(others) == len(columns):
        raise ReadError(f"its column {str(table.headings[others[0]])!r} doesn't hold spot rates")
    if others:
        choices.warn(
            f"{list_columns([table.headings[i] for i in others])} is left out, since it doesn't hold spot rates: "
            "delete it, or choose with [curves] column",
            "curve-kind",
        )
    return sorted(set(columns) - set(others))


def _column_names(headings: Sequence[HeadedColumn]) -> list[str]:
    """Return the names of curves in columns: their lowest headings if those differ, or their highest, or else all."""
    for level in (-1, 0):
        names = [column.path[level] for column in headings]
        if len(set(names)) == len(names):
            return names
    return list(map(str, headings))


def _in_columns(
    table: CurveColumns, maturity_column: int, years: Floats, others: Sequence[int], choices: Choices
) -> CurvePoints:
    """Read the layout that has a curve in each column."""
    repeats = np.flatnonzero(~pl.Series(years).is_first_distinct().to_numpy())
    if len(repeats) > 0:
        raise ReadError(
            f"{table.place(repeats[0])}: it has maturity {years[repeats[0]]:g} twice: if a column names the curves, "
            "head it 'curve'; or else choose rows with [curves] where"
        )
    columns = _spot_columns(table, _chosen(table, others, choices), choices)
    headings = [table.headings[i] for i in columns]
    names = _column_names(headings)
    for name, count in Counter([*names, table.headings[maturity_column].name]).items():
        if count > 1:
            raise ReadError(f"the name {name!r} is repeated in its header: give each curve its own")
    above = dict.fromkeys(heading for column in headings for heading in column.path[:-1])
    heed_titles(list(above), choices, "curve-kind")
    may_be_steps = _TIME_STEP.fullmatch(plain(table.headings[maturity_column].name)) is not None
    if choices.age_column is None and _look_like_maturities(names, may_be_steps):
        choices.warn(
            f"each column is read as a curve, but headings such as {names[-1]!r} look like maturities: if each row is "
            "a curve, head the first column 'curve'; if not, set [curves] age_column",
            "curve-kind",
        )
    return CurvePoints(
        pl.Series(names),
        np.repeat(np.arange(len(columns)), len(years)),
        np.tile(years, len(columns)),
        *_read_figures(table, columns, choices),
        np.tile(table.row_numbers, len(columns)),
    )


def _look_like_maturities(names: Sequence[str], bare_too: bool) -> bool:
    """Tell whether curves' names look like maturities: "1Y", "5Y"; or with `bare_too`, 1, 5, 10 in uneven steps."""
    names = [_BEFORE_TENOR.sub("", name) for name in names]
    if len(names) < 2 or not all(map(is_maturity, names)):
        return False
    if all(tenor_of(name) is not None for name in names):
        return True
    numbers = np.array([number_of(name) or 0 for name in names])
    steps = np.diff(numbers)
    return bool(bare_too and numbers[-1] <= OLDEST and steps.min() > 0 and steps.min() < steps.max())


def _row_names(table: CurveColumns, first: int) -> pl.Series:
    """Return each row's name, from the columns before the first maturity.

    It is the cell in a column such as "scenario"; or all those cells, if that one doesn't tell the rows apart.
    """
    if first == 0:
        return pl.Series(np.arange(len(table.row_numbers)) + 1)
    column = next((i for i in range(first) if ROW_NAMES.fullmatch(plain(table.headings[i].name))), 0)
    cells = table.cells[column]
    if first > 1 and not cells.is_unique().all():
        return pl.select(pl.concat_str([table.text(i) for i in range(first)], separator=" / ")).to_series()
    return cells.str.strip_suffix(MIDNIGHT) if cells.dtype == pl.String else cells


def _rows_of_rates(table: CurveColumns, first: int, choices: Choices) -> CurveColumns:
    """Return the table with the row that the key `row` chooses, or else with all rows but those of maturities."""
    if choices.row is not None:
        choices.notes.append(f"row {choices.row}")
        return rows_matching(table, table.text(0), choices.row, "row")
    if first == 0 or not is_maturity_heading(table.headings[first - 1].name):
        return table
    return table.with_rows(np.array([not is_maturity_heading(cell) for cell in table.text(first - 1)]))


def _heading_across(table: CurveColumns, first: int) -> str:
    """Return the heading of maturities that run across, or "" if the cell before them heads its own column."""
    if first == 0:
        return ""
    heading = table.headings[first - 1].name
    heads_column = cell_matches(heading, "month") or (first > 1 and all(map(is_number, table.text(first - 1))))
    return heading if heading and not heads_column and not ROW_NAMES.fullmatch(plain(heading)) else ""


def _check_no_rates_before(table: CurveColumns, first: int) -> None:
    """Refuse a column of fractions before the first maturity, such as one headed "O/N". Times and weights may be."""
    for i in range(first):
        heading = table.headings[i].name
        if is_maturity_heading(heading) or _WEIGHT.fullmatch(plain(heading)) or ROW_NAMES.fullmatch(plain(heading)):
            continue
        numbers = (number_of(cell.removesuffix("%")) for cell in table.text(i))
        if any(number is not None and not number.is_integer() for number in numbers):
            raise ReadError(f"its maturities run across, but the heading {heading!r} is not a maturity")


def _in_rows(table: CurveColumns, first: int, choices: Choices) -> CurvePoints:
    """Read the layout that has a curve in each row. A row may be blank before its first rate and after its last."""
    if choices.column is not None or choices.country is not None:
        raise ReadError("its maturities run across, so [curves] row chooses the rates, and not column or country")
    table = _rows_of_rates(table, first, choices)
    columns = range(first, len(table.cells))
    _check_headed(table, columns)
    _check_no_rates_before(table, first)
    header = [table.headings[i].name for i in columns]
    for heading in header:
        if not is_maturity(heading):
            raise ReadError(f"its maturities run across, but the heading {heading!r} is not a maturity")
    heading = _heading_across(table, first)
    heed_heading_across(heading, choices)
    heed_titles([column.name for column in table.headings[:first]], choices, "curve-kind")
    years = np.array(_in_years(table, header, heading, choices))
    figures, has_sign = _read_figures(table, columns, choices)

    is_filled = ~np.isnan(figures).reshape(len(years), -1)  # by maturity and row
    has_rates = np.logical_or.reduce(is_filled)
    if not has_rates.any():
        raise ReadError(f"it has no rates: {LAYOUTS}")
    if not has_rates.all():
        place = table.place(has_rates.argmin().item())
        choices.warn(f"{(~has_rates).sum():,} row(s) have no rates, and are left out, such as {place}", "curve-kind")
    table = table.with_rows(has_rates)
    names, curve = _read_names(table, _row_names(table, first))
    if _look_like_maturities(names.cast(pl.String).to_list(), bare_too=bool((np.diff(years) == 1).all())):
        choices.warn(
            f"each row is read as a curve, but names such as {names[-1]!r} look like maturities: if they are, head "
            "them 'maturity'",
            "curve-kind",
        )
    is_within = np.logical_or.accumulate(is_filled) & np.logical_or.accumulate(is_filled[::-1])[::-1]
    column, row = np.nonzero(is_within[:, has_rates])
    kept = is_within.ravel()
    return CurvePoints(names, curve[row], years[column], figures[kept], has_sign[kept], table.row_numbers[row])
