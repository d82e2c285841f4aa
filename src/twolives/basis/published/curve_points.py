"""Finds and reads maturities, and builds a spot curve from its points, whatever the layout of their file."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twolives.arrays import Floats
from twolives.basis.interest import SpotCurve, annual_rate
from twolives.basis.published.choices import Choices, Heading
from twolives.basis.published.headings import RowLabels, cell_matches
from twolives.basis.published.labels import OLDEST, number_of, tenor_of
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid, Rows
from twolives.io.reading.text import HEADER_WITHIN, plain

HIGHEST_RATE = 0.5
"""A rate that is larger than this in size is refused, since it can hardly be a fraction."""
MONTHS = re.compile(r"month|monat|mois", re.I)
"""Finds months in the heading of the maturities: "Term (months)"."""
_DAYS = re.compile(r"\bdays?\b|_days?", re.I)
"""Finds days in the heading of the maturities: "Term (days)", "term_days"."""


class CurvePoint(NamedTuple):
    """One maturity of a curve, with its figure as the file has it."""

    place: str
    """Where it stands in the file, such as "line 3"."""
    years: float
    figure: float
    has_sign: bool
    """Whether its cell has a percent sign, so that the figure is divided by 100 already."""


def is_maturity(cell: str) -> bool:
    """Tell whether a cell could be a maturity: "6M", "10 years", or a bare number too small for a calendar year."""
    number = number_of(cell)
    return tenor_of(cell) is not None or (number is not None and 0 <= number < 1900)


MATURITIES = RowLabels(
    heading=re.compile(
        r"(maturity|maturities|term|tenor|years?|months?|t|duration|laufzeit|restlaufzeit|maturité|échéance|looptijd)"
        r"(_[(\[]?(in_)?(years?|y|months?|jahren?)[)\]]?)?:?$"
    ),
    is_label=is_maturity,
    found_by_years=False,
)
"""Recognises maturities, under a heading such as "Maturity", "Term (months)" or "Laufzeit in Jahren"."""


def is_maturity_heading(heading: str) -> bool:
    """Tell whether a heading is a usual one for maturities, such as "Maturity" or "Term (months)"."""
    return MATURITIES.heading.match(plain(heading)) is not None


def locate_across(rows: Rows, wanted: Heading | None) -> tuple[int, int] | None:
    """Return the row in which maturities run across, and the column of the first, or None if there is no such row.

    They must follow a heading, as in "years: | 1 | 10", or each have a unit, as in "Date | 12 Mo | 10 Yr". `wanted` is
    the key `age_column`, which may name the heading. A row in years goes before one in months.
    """
    in_months = None
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        columns = [i for i, cell in enumerate(row) if is_maturity(cell)]
        if len(columns) < 2:
            continue
        heading = row[columns[0] - 1] if columns[0] > 0 else ""
        if isinstance(wanted, str):
            is_headed = cell_matches(heading, wanted)
        else:
            is_headed = is_maturity_heading(heading)
        if is_headed or all(tenor_of(row[i]) for i in columns):
            if not MONTHS.search(heading):
                return line, columns[0]
            if in_months is None:
                in_months = (line, columns[0])
    return in_months


def read_maturities(grid: CellGrid, cells: Sequence[str], heading: str) -> list[float]:
    """Return in years the maturities in some cells, all of which have passed `is_maturity`.

    A cell such as "6M" has its own unit. A bare number is in years, unless the heading speaks of months. The grid
    serves only to settle the decimal mark.
    """
    if _DAYS.search(heading):
        raise ReadError(f"its maturities are headed {heading!r}, and must be in years or months")
    bare = [cell for cell in cells if tenor_of(cell) is None]
    years_by_cell = {}
    if bare:
        column = replace(grid, rows=[[cell] for cell in bare])
        (numbers,) = column.numbers(range(len(bare)), [0])
        units_a_year = 12 if MONTHS.search(heading) else 1
        years_by_cell = {cell: number / units_a_year for cell, number in zip(bare, numbers, strict=True)}
    return [years_by_cell[cell] if cell in years_by_cell else tenor_of(cell) or 0 for cell in cells]


def points_in_rows(
    grid: CellGrid, rows: Sequence[int], column: int, maturities: Sequence[float], figures: Sequence[float]
) -> list[CurvePoint]:
    """Return the points of a curve whose maturities run down the given rows, and whose figures are in a column."""
    return [
        CurvePoint(grid.place(row), years, figure, "%" in grid.cell(row, column))
        for row, years, figure in zip(rows, maturities, figures, strict=True)
    ]


def _advice(figures: Sequence[float], choices: Choices) -> str:
    """Return the advice on figures that are too large for rates, or "". They are in the order of their maturities.

    Figures such as 0.97, 0.94, 0.90 may be discount factors; 3.1, 3.2 are percentages; and 310, 320 are basis points.
    """
    key = f"{choices.prefix}per"
    if len(figures) > 2 and 0.8 < figures[0] < 1.1 and figures[0] > figures[-2] > figures[-1] > 0:
        return f"; its figures may be discount factors, which are not read, or percentages, which need {key} = 100"
    for per, unit in ((100, "percentages"), (10_000, "basis points")):
        if max(map(abs, figures)) / per <= 0.3:
            return f"; for {unit} set {key} = {per}"
    return ""


def too_large(figure: float, has_sign: bool, figures: Sequence[float], choices: Choices) -> str:
    """Say what is wrong with a figure beyond `HIGHEST_RATE`. `figures` are its curve's, in the order of maturities.

    Advice on the unit is given only if neither a percent sign nor the key `per` has stated one.
    """
    if has_sign or choices.per is not None:
        percent = 100 * figure / (choices.per or 1)
        return f"the rate {percent:g}% is too large: no rate beyond {HIGHEST_RATE:.0%}, up or down, is read"
    return f"the rate {figure:g} is too large for a fraction{_advice(figures, choices)}"


def heed_count_from_0(years: Floats, figures: Floats, choices: Choices) -> None:
    """Warn if curves' maturities are 0, 1, 2 and so on, with a rate of its own at 0, as when a program numbers rows.

    `years` rise, and `figures` has them along its last axis. A rate at 0 that is 0, or that of year 1, is a filler.
    """
    if len(years) < 2 or not np.array_equal(years, np.arange(len(years))):
        return
    if np.any((figures[..., 0] != 0) & (figures[..., 0] != figures[..., 1])):
        choices.warn(
            "its rate at maturity 0 is not used: if the years are counted from 0, so that this is the one-year rate, "
            "add 1 to every maturity; if not, delete that rate and its maturity",
            "curve-from-0",
        )


def curve_from_points(points: Sequence[CurvePoint], choices: Choices) -> SpotCurve:
    """Check a curve's points, and build it with annual effective rates, under the keys `per` and `compounding`."""
    points = sorted(points, key=lambda point: point.years)
    per = choices.per or 1
    for point in points:
        if math.isnan(point.years) or math.isnan(point.figure):
            raise ReadError(f"{point.place} lacks its maturity or its rate")
    figures = [point.figure for point in points]
    for place, years, figure, has_sign in points:
        if years > OLDEST:
            raise ReadError(f"{place}: maturity {years:g} is too long for years; for months, head them 'months'")
        if abs(figure / per) > HIGHEST_RATE:
            raise ReadError(f"{place}: {too_large(figure, has_sign, figures, choices)}")
    heed_count_from_0(np.array([point.years for point in points]), np.array(figures), choices)
    points = [point for point in points if point.years != 0]  # the discount factor at 0 is 1, whatever the rate

    unit = f" per {per:g}" if per != 1 else ""
    compounding = (choices.compounding or "annual").replace("_", "-")
    choices.notes.append(f"as spot rates{unit} with {compounding} compounding")
    rates = [annual_rate(point.figure / per, choices.compounding) for point in points]
    return SpotCurve([point.years for point in points], rates)
