"""Reads many spot curves from one file or frame, under the keys of a basis's `[curves]`, and checks them.

`curve_columns.py` reads the cells, and `curve_layouts.py` finds the curves in them. The keys and the guards are those
of a single curve, from `curve_points.py` and `curve_kinds.py`.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from twolives.arrays import Floats, Integers
from twolives.basis.interest import annual_rate
from twolives.basis.plausibility import USUAL_RATES
from twolives.basis.published.choices import Choices, read_choices
from twolives.basis.published.curve_columns import read_columns
from twolives.basis.published.curve_kinds import heed_titles
from twolives.basis.published.curve_layouts import CurvePoints, read_points
from twolives.basis.published.curve_points import HIGHEST_RATE, heed_count_from_0, too_large
from twolives.basis.published.curve_selection import TOTAL
from twolives.errors import BasisError, MissingInput, ReadError, UsageError
from twolives.io.reading.text import plain
from twolives.named_warnings import reworded

_PREFIX = "[curves] "
"""What messages put before the name of a key."""
_FLATTEST = 0.001
"""Curves whose rates are all smaller than this have probably been divided by 100 once too often."""
_FEW_CURVES = 100
"""Up to so many curves are taken to be chosen one by one, and not drawn by a scenario generator."""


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
    """The file, its SHA-256 and what was read of it, in words."""
    warnings: list[str]


def read_curves(source: Any, keys: Mapping[str, Any] | None = None) -> Curves:
    """Read and check the curves of a path or a frame, under the keys of `[curves]`. A fault raises a BasisError."""
    is_path = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_path else "curves"
    if is_path and not Path(source).exists():
        raise MissingInput(f"{name}: no such file")
    if isinstance(source, bool | int | float):
        raise UsageError(f"curves is {source!r}: it must be a path or a frame")
    choices = _choices(keys or {})
    try:
        table, origin = read_columns(source, choices)
        if table.in_fractions:
            choices = replace(choices, per=None)
        points = read_points(table, choices)
        families = _families(points, _checked_order(points, table.row_word, choices), choices)
    except ReadError as error:
        raise BasisError(f"{name}: {error}") from None

    heed_titles(table.titles, choices)
    _heed_names(points.names, choices)
    _heed_gaps(points.names, families, choices)
    _heed_spellings(points.names, families, choices)
    _heed_sizes(points, choices)
    if choices.per is not None:
        choices.notes.append(f"per {choices.per:g}")
    if choices.compounding is not None:
        choices.notes.append(f"with {choices.compounding.replace('_', '-')} compounding")
    warnings: list[str] = [reworded(f"{name}: ", warning) for warning in dict.fromkeys(choices.warnings)]
    return Curves(points.names.alias("curve"), families, ", ".join((origin, *choices.notes)), warnings)


def _choices(keys: Mapping[str, Any]) -> Choices:
    """Check the keys of `[curves]`. In Python, a tuple may stand for a list of headings."""
    given = {_PREFIX + key: list(value) if isinstance(value, tuple) else value for key, value in keys.items()}
    return read_choices(given, _PREFIX)


def _checked_order(points: CurvePoints, row_word: str, choices: Choices) -> Integers:
    """Check the points, and return their positions in order of curve and maturity."""
    names, curve, years, figures, has_sign, row_numbers = points
    order = np.lexsort((years, curve))
    per = choices.per or 1

    def refuse(bad_points: Integers, fault: Callable[[int], str]) -> None:
        """Raise a ReadError for the first of some points, if there are any."""
        if len(bad_points) > 0:
            first = int(bad_points[0])
            raise ReadError(f"{row_word} {row_numbers[first]}: curve {names[int(curve[first])]!r}{fault(first)}")

    def size_fault(i: int) -> str:
        """Say what is wrong with a figure that is too large, as for a single curve."""
        of_its_curve = figures[order[curve[order] == curve[i]]].tolist()
        return f": {too_large(figures[i], has_sign[i], of_its_curve, choices)}"

    refuse(np.flatnonzero(np.isnan(figures)), lambda i: f" lacks its rate at maturity {years[i]:g}")
    if per != 1:
        twice = f" has a percent sign, and {_PREFIX}per would divide it again: remove that key"
        refuse(np.flatnonzero(has_sign), lambda i: twice)
    refuse(np.flatnonzero(abs(figures / per) > HIGHEST_RATE), size_fault)

    repeats_previous = (np.diff(curve[order]) == 0) & (np.diff(years[order]) == 0)
    advice = f"is a name or a maturity repeated, or should {_PREFIX}where choose the rows?"
    refuse(order[1:][repeats_previous], lambda i: f" has maturity {years[i]:g} twice: {advice}")
    counts = np.bincount(curve[years > 0], minlength=len(names))
    refuse(np.flatnonzero(counts[curve] == 0), lambda i: " has no maturity above 0")
    return order


def _annual_rates(figures: Floats, choices: Choices) -> Floats:
    """Return the annual effective rates that some figures stand for, under the keys `per` and `compounding`."""
    rates = figures / (choices.per or 1)
    if choices.compounding in (None, "annual"):
        return rates
    return np.array([annual_rate(rate, choices.compounding) for rate in rates.tolist()])


def _families(points: CurvePoints, order: Integers, choices: Choices) -> list[CurveFamily]:
    """Group the curves that have the same maturities. `order` lists the points by curve and maturity."""
    rates = _annual_rates(points.figures, choices)
    curve_ends = np.cumsum(np.bincount(points.curve))
    members_by_maturities: dict[bytes, list[Integers]] = {}
    for curve_points in np.split(order, curve_ends[:-1]):
        members_by_maturities.setdefault(points.years[curve_points].tobytes(), []).append(curve_points)
    families = []
    for members in members_by_maturities.values():
        by_curve_and_maturity = np.array(members)
        years = points.years[by_curve_and_maturity[0]]
        heed_count_from_0(years, rates[by_curve_and_maturity], choices)
        used = by_curve_and_maturity[:, years > 0]  # the discount factor at 0 is 1, whatever the rate
        families.append(CurveFamily(points.curve[used[:, 0]], years[years > 0], rates[used]))
    return families


def _heed_names(names: pl.Series, choices: Choices) -> None:
    """Warn of the first curve whose name speaks of other rates than annual spot rates, or of a sum."""
    count = len(choices.warnings)
    for name in names.cast(pl.String):
        heed_titles([name], choices, "curve-kind")
        if TOTAL.match(name):
            choices.warn(f"{name!r} is valued as a curve: if it is a sum, delete it; if not, rename it", "curve-kind")
        if len(choices.warnings) > count:
            return


def _heed_gaps(names: pl.Series, families: list[CurveFamily], choices: Choices) -> None:
    """Warn of curves that have the others' maturities, but for some that are missing."""
    largest = max(families, key=lambda family: (len(family.positions), len(family.maturities)))
    with_gaps = [family for family in families if set(family.maturities) < set(largest.maturities)]
    if with_gaps:
        count = sum(len(family.positions) for family in with_gaps)
        example = names[int(with_gaps[0].positions[0])]
        lacking = min(set(largest.maturities) - set(with_gaps[0].maturities))
        choices.warn(
            f"{count:,} curve(s) lack a maturity that the others have, and are interpolated there: "
            f"{example!r} is missing maturity {lacking:g}"
        )


def _heed_spellings(names: pl.Series, families: list[CurveFamily], choices: Choices) -> None:
    """Warn of two curves that may be one: their names are all but the same, and they share no maturity."""
    first_by_spelling: dict[str, tuple[str, Floats]] = {}
    texts = names.cast(pl.String)
    for family in families:
        for name in texts.gather(family.positions):
            other, maturities = first_by_spelling.setdefault(plain(name).rstrip("."), (name, family.maturities))
            if other != name and set(maturities).isdisjoint(family.maturities):
                text = f"{other!r} and {name!r} are read as two curves: if they are one, spell its name in one way"
                choices.warn(text, "curve-kind")
                return


def _heed_sizes(points: CurvePoints, choices: Choices) -> None:
    """Warn of rates that look a hundred times off. Some paths of a scenario generator may go far, and are let be."""
    rates = points.figures / (choices.per or 1)
    is_unusual = (rates < USUAL_RATES[0]) | (rates > USUAL_RATES[1])
    share_by_curve = np.bincount(points.curve, is_unusual) / np.bincount(points.curve)
    if np.mean(is_unusual) > 0.25:
        text = f"many of its rates are far from any in use: if they are in percent, set {_PREFIX}per = 100"
        choices.warn(text, "unusual-assumption")
    elif len(points.names) <= _FEW_CURVES and share_by_curve.max() > 0.5:
        name = points.names[int(share_by_curve.argmax())]
        choices.warn(f"most rates of curve {name!r} are far from any in use: are they in percent?", "curve-kind")
    elif choices.per not in (None, 1) and 0 < abs(rates).max() < _FLATTEST:
        text = f"no rate is beyond {_FLATTEST:.1%}: if the file holds fractions, remove {_PREFIX}per"
        choices.warn(text, "unusual-assumption")
