"""Reads many spot curves from one file or frame, in a long layout or a wide one.

    curve | maturity | spot          maturity | up   | down
    up    | 1        | 0.02          1        | 0.02 | -0.005
    up    | 10       | 0.03          10       | 0.03 | 0.01
    down  | 1        | -0.005
    down  | 10       | 0.01

The rates are annual effective, and are written as fractions or with a percent sign.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from twolives.arrays import Floats, Integers
from twolives.basis.plausibility import USUAL_RATES
from twolives.basis.published.curve_columns import LAYOUTS, CurveColumns, is_maturity_heading, read_columns
from twolives.basis.published.curve_points import HIGHEST_RATE, NOT_ANNUAL, is_maturity, read_maturities
from twolives.basis.published.labels import OLDEST
from twolives.errors import BasisError, MissingInput, ReadError, UsageError
from twolives.io.reading.grid import CellGrid
from twolives.io.reading.numbers import parse_numbers, tidy
from twolives.io.reading.text import plain
from twolives.named_warnings import NamedWarning

_NOT_SPOT = re.compile(r"forward|\bfwds?\b|discount|\bpar yield", re.I)
"""Finds other figures than spot rates in a heading or a title: "forward", "Discount factors"."""


class CurveFamily(NamedTuple):
    """Some curves that have the same maturities."""

    positions: Integers
    """The position of each curve in `Curves.names`."""
    maturities: Floats
    """The maturities in years, which are above 0 and rise."""
    rates: Floats
    """The annual effective spot rates, by curve and maturity."""


@dataclass(frozen=True)
class Curves:
    """All the spot curves of one file or frame."""

    names: pl.Series
    """The curves' names, in the order in which they first appear."""
    families: list[CurveFamily]
    source: str
    """The file and its SHA-256, in words."""
    warnings: list[str]


class _CurvePoints(NamedTuple):
    """The points of all curves. The three arrays have an element for each cell of rates, one column after another."""

    names: pl.Series
    """The curves' names, each once."""
    curve: Integers
    """The position in `names` of each point's curve."""
    years: Floats
    rates: Floats


def read_curves(source: Any) -> Curves:
    """Read and check the curves of a path or a frame. A fault in them raises a BasisError."""
    is_path = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_path else "curves"
    if is_path and not Path(source).exists():
        raise MissingInput(f"{name}: no such file")
    if isinstance(source, bool | int | float):
        raise UsageError(f"curves is {source!r}: it must be a path or a frame")
    try:
        table, origin = read_columns(source)
        points = _read_points(table)
        families = _families(points, _checked_order(table, points))
    except ReadError as error:
        raise BasisError(f"{name}: {error}") from None
    return Curves(points.names.alias("curve"), families, origin, _warnings(name, table, points, families))


def _read_rates(table: CurveColumns, positions: Sequence[int]) -> Floats:
    """Return the figures of some columns, one column after another, with NaN where a cell is empty."""
    columns = [table.columns[i] for i in positions]
    if all(column.dtype.is_numeric() for column in columns):
        return np.concatenate([column.cast(pl.Float64).to_numpy() for column in columns])
    cells = pl.concat([column.cast(pl.String) for column in columns], rechunk=True)
    decimal = "," if cells.str.contains(",", literal=True).any() else "."  # no rate has a thousands separator
    rates = parse_numbers(cells, decimal)
    is_unread = rates.is_null()
    not_numbers = is_unread.arg_true().filter(tidy(cells.filter(is_unread)).is_not_null())
    if len(not_numbers) > 0:
        first = not_numbers[0]
        column, row = divmod(first, len(columns[0]))
        heading = table.header[positions[column]]
        raise ReadError(f"{table.place(row)}, column {heading}: {cells[first]!r} is not a number")
    return rates.to_numpy()


def _read_years(table: CurveColumns, maturity_column: int) -> Floats:
    """Return each row's maturity in years. Each distinct cell is read only once."""
    cells = table.columns[maturity_column].cast(pl.String).fill_null("")
    distinct = cells.unique(maintain_order=True).to_list()
    for cell in distinct:
        if not is_maturity(cell):
            fault = f": {cell!r} is not a maturity in years" if cell else " lacks its maturity"
            raise ReadError(table.place((cells == cell).arg_true()[0]) + fault)
    empty_grid = CellGrid([], delimiter=";" if table.has_semicolons else "")
    years = read_maturities(empty_grid, distinct, table.header[maturity_column])
    if max(years) > OLDEST:
        raise ReadError(f"maturity {max(years):g} is too long for years; for months, head them 'months'")
    return cells.replace_strict(distinct, years, return_dtype=pl.Float64).to_numpy()


def _maturity_column(headings: Sequence[str]) -> int:
    """Return the position of the heading "maturity", or else of the first that is usual for maturities."""
    if "maturity" in headings:
        return headings.index("maturity")
    for i, heading in enumerate(headings):
        if is_maturity_heading(heading):
            return i
    raise ReadError(f"it has no heading of maturities: {LAYOUTS}")


def _read_names(table: CurveColumns, curve_column: int) -> tuple[pl.Series, Integers]:
    """Return the distinct names in a column of curves, and each row's position among them.

    Whole numbers and dates keep their type, and other names become text.
    """
    cells = table.columns[curve_column]
    if not (cells.dtype.is_integer() or cells.dtype == pl.Date):
        cells = cells.cast(pl.String)
    blank_rows = (cells.cast(pl.String).fill_null("") == "").arg_true()
    if len(blank_rows) > 0:
        raise ReadError(f"{table.place(blank_rows[0])} lacks the name of its curve")
    names = cells.unique(maintain_order=True)
    return names, cells.replace_strict(names, np.arange(len(names))).to_numpy()


def _read_points(table: CurveColumns) -> _CurvePoints:
    """Read the points of all curves. The layout is long if it has maturities, a column "curve" and some other."""
    headings = [plain(heading) for heading in table.header]
    maturity_column = _maturity_column(headings)
    if len(headings) < 2 or len(table.columns[0]) == 0:
        raise ReadError(f"it has no rates: {LAYOUTS}")
    for heading, count in Counter(table.header).items():
        if count > 1:
            raise ReadError(f"the name {heading!r} is repeated in its header: give each curve its own")
    years = _read_years(table, maturity_column)
    others = [i for i in range(len(headings)) if i != maturity_column]

    if "curve" not in headings or len(others) == 1:
        return _CurvePoints(
            names=pl.Series([table.header[i] for i in others]),
            curve=np.repeat(np.arange(len(others)), len(years)),
            years=np.tile(years, len(others)),
            rates=_read_rates(table, others),
        )

    curve_column = headings.index("curve")
    others.remove(curve_column)
    rate_columns = [headings.index("spot")] if "spot" in headings else others
    if len(rate_columns) > 1 or _NOT_SPOT.search(headings[rate_columns[0]]):
        raise ReadError(f"it has a column curve, and none of spot rates: {LAYOUTS}")
    names, curve = _read_names(table, curve_column)
    return _CurvePoints(names, curve, years, _read_rates(table, rate_columns))


def _checked_order(table: CurveColumns, points: _CurvePoints) -> Integers:
    """Check the points, and return the positions of those with a maturity above 0, in order of curve and maturity."""
    names, curve, years, rates = points

    def refuse(bad_points: Integers, fault: Callable[[int], str]) -> None:
        """Raise a ReadError for the first of some points, if there are any."""
        if len(bad_points) > 0:
            first = int(bad_points[0])
            row = first % len(table.columns[0])
            raise ReadError(f"{table.place(row)}: curve {names[int(curve[first])]!r} {fault(first)}")

    refuse(np.flatnonzero(np.isnan(rates)), lambda i: f"lacks its rate at maturity {years[i]:g}")
    advice = "is too large for a fraction: if the rates are in percent, divide them by 100, or write % after each"
    refuse(np.flatnonzero(abs(rates) > HIGHEST_RATE), lambda i: f"has the rate {rates[i]:g}, which {advice}")

    order = np.lexsort((years, curve))
    repeats_previous = (np.diff(curve[order]) == 0) & (np.diff(years[order]) == 0)
    refuse(order[1:][repeats_previous], lambda i: f"has maturity {years[i]:g} twice: is a name or a maturity repeated?")

    order = order[years[order] > 0]  # the discount factor at 0 is 1, whatever the rate
    counts = np.bincount(curve[order], minlength=len(names))
    refuse(np.flatnonzero(counts[curve] == 0), lambda i: "has no maturity above 0")
    return order


def _families(points: _CurvePoints, order: Integers) -> list[CurveFamily]:
    """Group the curves that have the same maturities. `order` lists the points to use, by curve and maturity."""
    curve_ends = np.cumsum(np.bincount(points.curve[order]))
    members_by_maturities: dict[bytes, list[Integers]] = {}
    for curve_points in np.split(order, curve_ends[:-1]):
        members_by_maturities.setdefault(points.years[curve_points].tobytes(), []).append(curve_points)
    families = []
    for members in members_by_maturities.values():
        by_curve_and_maturity = np.array(members)
        families.append(
            CurveFamily(
                positions=points.curve[by_curve_and_maturity[:, 0]],
                maturities=points.years[by_curve_and_maturity[0]],
                rates=points.rates[by_curve_and_maturity],
            )
        )
    return families


def _warnings(source_name: str, table: CurveColumns, points: _CurvePoints, families: list[CurveFamily]) -> list[str]:
    """Return warnings of curves with gaps, of titles that speak of other rates, and of implausible rates."""
    warnings: list[str] = []

    def warn(name: str, text: str) -> None:
        warnings.append(NamedWarning(name, f"{source_name}: {text}"))

    largest = max(families, key=lambda family: (len(family.positions), len(family.maturities)))
    with_gaps = [family for family in families if set(family.maturities) < set(largest.maturities)]
    if with_gaps:
        count = sum(len(family.positions) for family in with_gaps)
        example = points.names[int(with_gaps[0].positions[0])]
        lacking = min(set(largest.maturities) - set(with_gaps[0].maturities))
        warn(
            "unclear-file",
            f"{count:,} curve(s) lack a maturity that the others have, and are interpolated there: "
            f"{example!r} is missing maturity {lacking:g}",
        )
    other_rates = NOT_ANNUAL.search(table.titles) or _NOT_SPOT.search(table.titles)
    if other_rates:
        warn("unclear-file", f"its figures are read as annual spot rates, but it says {other_rates[0]!r}")
    is_unusual = (points.rates < USUAL_RATES[0]) | (points.rates > USUAL_RATES[1])
    if np.mean(is_unusual) > 0.25:  # some paths of a scenario generator do go that far
        warn("unusual-assumption", "many of its rates are far from any in use: if they are in percent, divide by 100")
    return warnings
