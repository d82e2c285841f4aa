"""Reads a spot curve whose maturities run down or across, or EIOPA's workbook."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import replace

from twolives.basis.interest import SpotCurve, annual_rate
from twolives.basis.published.block import Block, choose_row, figures
from twolives.basis.published.choices import Choices
from twolives.basis.published.headings import Axis, locate, open_grid, same
from twolives.basis.published.labels import OLDEST, number_of, tenor_of
from twolives.errors import ReadError
from twolives.io.reading.grid import UNPACKED_LIMIT, CellGrid, Rows, is_number, is_workbook
from twolives.io.reading.text import HEADER_WITHIN, plain

_EIOPA_SHEET = "RFR_spot_no_VA"
_RECALCULATE = "it seems to hold stale results of formulas: open the workbook, recalculate it and save it"
HIGHEST = 0.5
_MONTHS = re.compile(r"month|monat|mois", re.I)
_DAYS = re.compile(r"\bdays?\b|_days?", re.I)
COMPOUNDED = re.compile(r"continuous|stetig|semi.?annual|half.?yearly", re.I)
Point = tuple[str, float, float]
"""Where it stands, the maturity in years, and the figure."""


def _is_maturity(cell: str) -> bool:
    number = number_of(cell)
    return tenor_of(cell) is not None or (number is not None and 0 <= number < 1900)


MATURITIES = Axis(
    re.compile(
        r"(maturity|maturities|term|tenor|years?|months?|t|duration|laufzeit|restlaufzeit|maturité|échéance|looptijd)"
        r"(_[(\[]?(in_)?(years?|y|months?|jahren?)[)\]]?)?:?$"
    ),
    _is_maturity,
    cornered=False,
)


def read_maturities(grid: CellGrid, cells: Sequence[str], heading: str) -> list[float]:
    """In years. The cells are known to be maturities."""
    if _DAYS.search(heading):
        raise ReadError(f"its maturities are headed {heading!r}, and must be in years or months")
    bare = [cell for cell in cells if tenor_of(cell) is None]
    column = replace(grid, rows=[[cell] for cell in bare])
    numbers = dict(zip(bare, column.numbers(range(len(bare)), [0])[0], strict=True)) if bare else {}
    unit = 12 if _MONTHS.search(heading) else 1
    return [numbers[cell] / unit if cell in numbers else tenor_of(cell) or 0 for cell in cells]


def _advice(rates: Sequence[float], choices: Choices) -> str:
    if len(rates) > 2 and 0.8 < rates[0] < 1.1 and rates[0] > rates[-2] > rates[-1] > 0:
        return "; its figures may be discount factors, which are not read, or percentages, which need per = 100"
    for per, unit in ((100, "percentages"), (10_000, "basis points")):
        if choices.per is None and max(map(abs, rates)) / per <= 0.3:
            return f"; for {unit} set per = {per}"
    return ""


def _curve(points: Sequence[Point], choices: Choices) -> SpotCurve:
    points, per = sorted(points, key=lambda point: point[1]), choices.per or 1
    for place, years, rate in points:
        if math.isnan(years) or math.isnan(rate):
            raise ReadError(f"{place} lacks its maturity or its rate")
    for place, years, rate in points:
        if years > OLDEST:
            raise ReadError(f"{place}: maturity {years:g} is too long for years; for months, head them 'months'")
        if abs(rate / per) > HIGHEST:
            advice = _advice([each for _, _, each in points], choices)
            raise ReadError(f"{place}: the rate {rate:g} is too large for a fraction{advice}")
    points = [point for point in points if point[1] != 0]  # the discount factor at 0 is 1, whatever the rate
    compounding = (choices.compounding or "annual").replace("_", "-")
    choices.notes.append(f"as spot rates{f' per {per:g}' * (per != 1)} with {compounding} compounding")
    return SpotCurve([p[1] for p in points], [annual_rate(p[2] / per, choices.compounding) for p in points])


def _heed_titles(titles: str, choices: Choices) -> None:
    if choices.compounding is None and (found := COMPOUNDED.search(titles)):
        choices.warn(
            f'its rates are read as annual, but it says {found[0]!r}: set compounding to "continuous", "half_yearly" '
            'or "annual"'
        )
    if (found := re.search(r"forward|\bfwds?\b|\bpar yield", titles, re.I)) and not re.search("(?i)spot|zero", titles):
        choices.warn(f"its figures are read as spot rates, but it says {found[0]!r}: check sheet and column")


def _down(grid: CellGrid, place: tuple[int, int, int], choices: Choices) -> SpotCurve:
    choices.refuse("row")
    block = Block(grid, MATURITIES, choices, place)
    column = block.only(block.chosen(), "spot")
    said = [plain(heading) for heading in column.path if re.search("(?i)spot|zero|forward", heading)]
    if re.search("forward|discount", plain(column.name)) or (said and not re.search("spot|zero", said[-1])):
        raise ReadError(f"its column {str(column)!r} doesn't hold spot rates")
    key = block.key_of(column)
    cells = [grid.cell(row, key) for row in block.rows]
    for row, cell in zip(block.rows, cells, strict=True):
        if not _is_maturity(cell):
            fault = f": {cell!r} is not a maturity in years" if cell else " lacks its maturity or its rate"
            raise ReadError(grid.place(row) + fault)
    maturities, seen = read_maturities(grid, cells, " ".join(block.all[key].path[-2:])), dict[float, int]()
    for row, years in zip(block.rows, maturities, strict=True):
        if seen.setdefault(years, row) != row:
            raise block.twice(f"maturity {years:g}", seen[years], row, [key, column.index])
    others = {each.name for each in block.columns} - set(column.path)
    above = (cell for row in grid.rows[: place[2]] for cell in row if cell not in others)
    _heed_titles(" ".join((grid.sheet or "", *above)), choices)
    block.note([column])
    return _curve(list(zip(map(grid.place, block.rows), maturities, block.numbers([column])[0], strict=True)), choices)


def _line_across(rows: Rows, wanted: object) -> tuple[int, int] | None:
    """The row of maturities, and the column of the first. A row in years goes before one in months."""
    found = []
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        labels = [i for i, cell in enumerate(row) if _is_maturity(cell)]
        if len(labels) > 1:
            heading = row[labels[0] - 1] if labels[0] else ""
            named = same(heading, wanted) if isinstance(wanted, str) else MATURITIES.heading.match(plain(heading))
            if named or all(tenor_of(row[i]) for i in labels):
                found.append((_MONTHS.search(heading) is not None, line, labels[0]))
    return min(found)[1:] if found else None


def _across(grid: CellGrid, line: int, start: int, choices: Choices) -> SpotCurve:
    if choices.column is not None or choices.country is not None:
        raise ReadError("its maturities run across, so row chooses the rates, and not column or country")
    header = grid.rows[line]
    rows = [i for i in range(line + 1, len(grid.rows)) if any(map(is_number, grid.rows[i][start:]))]
    rows = [i for i in rows if not (start and MATURITIES.heading.match(plain(grid.cell(i, start - 1))))]
    for name, value in (choices.where or {}).items():
        keys = [i for i in range(start) if same(header[i], name) or name == str(i + 1)]
        rows = [i for i in rows if keys and same(grid.cell(i, keys[0]), value)]
    if not rows:
        raise ReadError("where leaves no rows" if choices.where else "it has no rates")
    row = choose_row(grid, rows, choices.row)
    filled = [i for i in range(start, len(grid.rows[row])) if is_number(grid.cell(row, i))]
    for i in filled:
        if not _is_maturity(grid.cell(line, i)):
            raise ReadError(f"{grid.place(row, i)} has a rate, but {grid.cell(line, i)!r} is not a maturity")
    columns = [i for i in range(start, len(header)) if _is_maturity(header[i])]
    heading = header[start - 1] if start else ""
    maturities = read_maturities(grid, [header[i] for i in columns], heading)
    rates = [rate for (rate,) in figures(grid, [row], columns, choices)]
    points = [p for p in zip(columns, maturities, rates, strict=True) if filled[0] <= p[0] <= filled[-1]]
    label = " ".join(cell for cell in grid.rows[row][:start] if cell).removesuffix(" 00:00:00")
    _heed_titles(" ".join((grid.sheet or "", label, *itertools.chain(*grid.rows[: line + 1]))), choices)
    if heading == "years:" and choices.compounding is None:
        choices.warn(
            "its rates are read as annual, but it is laid out as the Bank of England's, which are continuous: set "
            'compounding to "continuous" or "annual"'
        )
    choices.notes.append(f"row {label or row + 1}")
    return _curve([(grid.place(row, i), years, rate) for i, years, rate in points], choices)


def _by_country(grid: CellGrid, country: str | None, choices: Choices) -> SpotCurve:
    """EIOPA's layout: countries, their codes, some parameters, and then rates beside maturities without a heading."""
    choices.refuse("age_column", "where", "row")
    line = next((i for i, row in enumerate(grid.rows) if sum(map(bool, row)) > 1), 0)
    numbered = [(i, next(c for c, cell in enumerate(row) if cell)) for i, row in enumerate(grid.rows) if any(row)]
    numbered = [(i, c) for i, c in numbered if i > line and is_number(grid.cell(i, c))]
    if not numbered:
        raise ReadError(f"its sheet {grid.sheet} has no rates")
    maturity = min(column for _, column in numbered)
    rows = [i for i, c in numbered if c == maturity]
    names = {i: name for i, name in enumerate(grid.rows[line]) if name and i > maturity}
    if not names or any(map(is_number, names.values())):
        if not (country or "").isdigit():
            raise ReadError(f"its sheet {grid.sheet} names no countries, so {_RECALCULATE}")
        choices.warn(f"its sheet {grid.sheet} names no countries, so {_RECALCULATE}", "stale-formulas")
    for column, name in names.items():
        spellings = (plain(name), plain(grid.cell(line + 1, column)).partition("_")[0], str(column + 1))
        if country and plain(country) in spellings:
            choices.notes.append(f"column {name}")
            numbers = grid.numbers(rows, [maturity, column])
            return _curve(list(zip(map(grid.place, rows), *numbers, strict=True)), choices)
    raise ReadError(f"its curves are by country: set country to one of {', '.join(names.values())}")


def _eiopa(data: bytes, country: str | None, choices: Choices) -> SpotCurve | None:
    from twolives.io.reading.workbook import Workbook

    book = Workbook(data, UNPACKED_LIMIT)
    if _EIOPA_SHEET not in book.sheets:
        return None
    if choices.per not in (None, 1):
        choices.warn("EIOPA's rates are fractions, so per is not applied: remove it")
    sheet = book.named(choices.sheet or _EIOPA_SHEET)
    choices.notes.append(f"sheet {sheet}")
    return _by_country(CellGrid(book.placed_rows(sheet), decimal=".", sheet=sheet), country, replace(choices, per=None))


def read_curve(data: bytes, choices: Choices) -> SpotCurve:
    country = choices.country or (None if choices.column is None else str(choices.column))
    if is_workbook(data) and (curve := _eiopa(data, country, choices)):
        return curve

    def fit(rows: Rows) -> int:
        return 2 if locate(rows, MATURITIES, choices.age_column) else bool(_line_across(rows, choices.age_column))

    grid = open_grid(data, choices, fit)
    place, across = locate(grid.rows, MATURITIES, choices.age_column), _line_across(grid.rows, choices.age_column)
    if across and (place is None or choices.row is not None):
        return _across(grid, *across, choices)
    if place:
        return _down(grid, place, replace(choices, column=choices.column or choices.country))
    if choices.sheet and country and choices.age_column is None:
        return _by_country(grid, country, choices)
    raise ReadError(
        "it has no header with a column 'maturity', in years, and a column of spot rates: set age_column to the "
        "heading of the maturities, or to their position from 1"
    )
