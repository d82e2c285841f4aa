"""Tells by its numbers alone whether a sheet holds figures by age or maturity, whatever its headings say."""

from collections.abc import Sequence
from itertools import pairwise, zip_longest

from twolives.basis.published.labels import ages_of, number_of
from twolives.io.reading.grid import Rows

_LEAST_LAST_LABEL = 20
"""Numbers that count up and stop short of this may only number a list, such as that of a workbook's contents."""


def _longest_count(cells: Sequence[str]) -> range:
    """Return the positions of the longest run of ages that count up by one, to 20 or beyond. It may be empty."""
    longest = range(0)
    start = 0
    previous = None
    for i, cell in enumerate(cells):
        ages = ages_of(cell)
        age = ages[0] if ages else None
        if age is None or previous != age - 1:
            start = i
        if age is not None and age >= _LEAST_LAST_LABEL and i + 1 - start > len(longest):
            longest = range(start, i + 1)
        previous = age
    return longest


def _has_trend(cells: Sequence[str]) -> bool:
    """Tell whether the figures in some cells mostly rise or mostly fall, and do more than count."""
    figures = [figure for cell in cells if (figure := number_of(cell)) is not None]
    steps = [later - earlier for earlier, later in pairwise(figures) if later != earlier]
    rises = sum(step > 0 for step in steps)
    return len(steps) > 1 and set(steps) != {1} and max(rises, len(steps) - rises) >= 0.7 * len(steps)


def _has_series(lines: Sequence[Sequence[str]]) -> bool:
    """Tell whether one of some rows or columns counts up through ages, while another has a trend alongside."""
    runs = {run for line in lines if (run := _longest_count(line))}
    return any(_has_trend(line[run.start : run.stop]) for run in runs for line in lines)


def looks_like_table(rows: Rows) -> bool:
    """Tell whether some rows have ages or maturities that run down or across, with figures beside them."""
    return _has_series(list(zip_longest(*rows, fillvalue=""))) or _has_series(rows)
