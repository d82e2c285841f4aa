"""Reads maturities, and builds a spot curve from its points, whatever the layout of their file."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from twolives.basis.interest import SpotCurve, annual_rate
from twolives.basis.published.choices import Choices
from twolives.basis.published.headings import RowLabels
from twolives.basis.published.labels import OLDEST, number_of, tenor_of
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid

HIGHEST_RATE = 0.5
"""A rate that is larger than this in size is refused, since it can hardly be a fraction."""
MONTHS = re.compile(r"month|monat|mois", re.I)
"""Finds months in the heading of the maturities: "Term (months)"."""
_DAYS = re.compile(r"\bdays?\b|_days?", re.I)
"""Finds days in the heading of the maturities: "Term (days)", "term_days"."""
NOT_ANNUAL = re.compile(r"continuous|stetig|semi.?annual|half.?yearly", re.I)
"""Finds another compounding than annual in a title: "Continuously compounded"."""


class CurvePoint(NamedTuple):
    """One maturity of a curve, with its figure as the file has it."""

    place: str
    """Where it stands in the file, such as "line 3"."""
    years: float
    figure: float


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
    grid: CellGrid, rows: Sequence[int], maturities: Sequence[float], figures: Sequence[float]
) -> list[CurvePoint]:
    """Return the points of a curve whose maturities run down the given rows."""
    return [
        CurvePoint(grid.place(row), years, figure) for row, years, figure in zip(rows, maturities, figures, strict=True)
    ]


def _advice(figures: Sequence[float], choices: Choices) -> str:
    """Return the advice on figures that are too large for rates, or "". They are in the order of their maturities.

    Figures such as 0.97, 0.94, 0.90 may be discount factors; 3.1, 3.2 are percentages; and 310, 320 are basis points.
    """
    if len(figures) > 2 and 0.8 < figures[0] < 1.1 and figures[0] > figures[-2] > figures[-1] > 0:
        return "; its figures may be discount factors, which are not read, or percentages, which need per = 100"
    for per, unit in ((100, "percentages"), (10_000, "basis points")):
        if choices.per is None and max(map(abs, figures)) / per <= 0.3:
            return f"; for {unit} set per = {per}"
    return ""


def curve_from_points(points: Sequence[CurvePoint], choices: Choices) -> SpotCurve:
    """Check a curve's points, and build it with annual effective rates, under the keys `per` and `compounding`."""
    points = sorted(points, key=lambda point: point.years)
    per = choices.per or 1
    for place, years, figure in points:
        if math.isnan(years) or math.isnan(figure):
            raise ReadError(f"{place} lacks its maturity or its rate")
    for place, years, figure in points:
        if years > OLDEST:
            raise ReadError(f"{place}: maturity {years:g} is too long for years; for months, head them 'months'")
        if abs(figure / per) > HIGHEST_RATE:
            advice = _advice([point.figure for point in points], choices)
            raise ReadError(f"{place}: the rate {figure:g} is too large for a fraction{advice}")
    points = [point for point in points if point.years != 0]  # the discount factor at 0 is 1, whatever the rate

    unit = f" per {per:g}" if per != 1 else ""
    compounding = (choices.compounding or "annual").replace("_", "-")
    choices.notes.append(f"as spot rates{unit} with {compounding} compounding")
    rates = [annual_rate(point.figure / per, choices.compounding) for point in points]
    return SpotCurve([point.years for point in points], rates)
