"""The *intervals* that every projection year is cut into. Within an interval the probabilities are smooth.

All years are cut at the same fractions, so eight of them lie side by side in the lanes. An interval of a block is kept
at the *slot* `block * intervals + interval`. The policy's monthly dates cut the year in another way, into 13 *rows*:
row 0 runs up to the first date, and row r from date r − 1. The weights tie the rows to the intervals.
"""

import math
from typing import Annotated, TypeAlias

from twolives.arrays import Floats, Integers
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import Record, floats, integers, vectors
from twolives.kernels.records import LANES, LIFE_BLOCKS
from twolives.kernels.simd.lanes import item, lane_numbers, maximum, minimum, store

ROWS = 13
MAX_INTERVALS = 160
MAX_SLOTS = MAX_INTERVALS * LIFE_BLOCKS
MONTHLY = 3
"""The depth at which every monthly date is a cut. Depths 0, 1 and 2 have years, halves and quarters, and each depth
beyond halves all intervals."""
SAME_TIME = 1e-12
_PADDED = 2 * LANES
PER_INTERVAL = 3 * _PADDED

ByInterval: TypeAlias = Annotated[Floats, floats(MAX_INTERVALS)]
"""A field with a number for each interval."""
BySlot: TypeAlias = Annotated[Floats, vectors(MAX_SLOTS)]
"""A field with a vector of eight years for each slot."""
ThreeBySlot: TypeAlias = Annotated[Floats, vectors(3 * MAX_SLOTS)]
"""A field with three such vectors for each slot."""
ByBlock: TypeAlias = Annotated[Floats, vectors(LIFE_BLOCKS + 1)]
"""A field with a number for each year, which is a vector for each block."""


class Grid(Record):
    """The intervals of one policy."""

    weights: Annotated[Floats, vectors(6 * MAX_INTERVALS)]
    """For each interval, the integrals of its three polynomials over each row."""
    cuts: Annotated[Floats, floats(MAX_INTERVALS + 2 * LANES)]
    """The fractions of the year at which the intervals start, and then 1."""
    blame: ByInterval
    """Each interval's part in an error that is too large."""
    first_row: Annotated[Integers, integers(MAX_INTERVALS)]
    end_row: Annotated[Integers, integers(MAX_INTERVALS)]
    """An interval overlaps the rows from its first, and before this one."""
    ahead: float
    """The months to the first of the monthly dates that the cuts prefer, from 0 up to 1."""
    rows_ahead: float
    """The same for the dates that the weights are for."""
    intervals: int
    depth: int


@inline
def start_grid(grid: Grid, ahead: float) -> None:
    """Start with one interval, for a policy whose first monthly date is so many months `ahead`."""
    grid.intervals, grid.depth, grid.ahead = 1, 0, ahead
    store(grid.cuts, 0, minimum(lane_numbers(), 1.0))
    store(grid.cuts, LANES, 1.0)


@kernel
def add_cut(grid: Grid, at: float) -> None:
    """Cut the year at this fraction, unless it is cut there already."""
    cuts, after = grid.cuts, 1
    while cuts[after] < at and after < grid.intervals:
        after += 1
    if grid.intervals < MAX_INTERVALS and min(cuts[after] - at, at - cuts[after - 1]) > SAME_TIME:
        for i in range(grid.intervals, after - 1, -1):
            cuts[i + 1] = cuts[i]
        cuts[after] = at
        grid.intervals += 1
        store(cuts, grid.intervals + 1, 1.0)


@inline
def _lag(grid: Grid) -> float:
    """Return the months from the start of the year to the monthly date nearest to it."""
    return grid.ahead - 1.0 if grid.ahead > 0.5 else grid.ahead


@inline
def strip_of(grid: Grid, interval: int) -> int:
    """Return which year, half or quarter an interval lies in. From the depth `MONTHLY` on, each interval is a strip."""
    if grid.depth >= MONTHLY:
        return interval
    month = 6.0 * (grid.cuts[interval] + grid.cuts[interval + 1]) - _lag(grid)
    return min(int(max(month, 0.0) / (12 >> grid.depth)), (1 << grid.depth) - 1)


@kernel
def refine(grid: Grid, depth: int) -> None:
    """Split the intervals that have at least a fifth of the greatest blame, and go on to this depth.

    An interval is split at the monthly date nearest its middle, since a payment on a cut is valued exactly.
    """
    greatest = 0.0
    for interval in range(grid.intervals):
        greatest = max(greatest, grid.blame[interval])
    for interval in range(grid.intervals - 1, -1, -1):
        if grid.blame[interval] > 0.2 * greatest or depth > max(grid.depth, MONTHLY):
            start, end = grid.cuts[interval], grid.cuts[interval + 1]
            date = (math.floor(6.0 * (start + end) - grid.ahead + 0.5) + grid.ahead) / 12
            add_cut(grid, date if start + SAME_TIME < date < end - SAME_TIME else 0.5 * (start + end))
    if depth > grid.depth:
        grid.depth = depth
        step = 1 if depth >= MONTHLY else 12 >> depth
        for month in range(0 if step == 1 else step, 13 if step == 1 else 12, step):
            add_cut(grid, (month + _lag(grid)) / 12)


@inline
def clear_blame(grid: Grid) -> None:
    """Blame no interval."""
    for interval in range(0, grid.intervals, LANES):
        store(grid.blame, interval, 0.0)


@inline
def row_span(ahead: float, row: int) -> tuple[float, float]:
    """Return the fractions of the year at which a row starts and ends."""
    return max(ahead + row - 1, 0.0) * (1 / 12), min(ahead + row, 12.0) * (1 / 12)


@kernel
def weigh_rows(grid: Grid, ahead: float) -> None:
    """Tie the intervals to the rows of a policy whose first monthly date is `ahead`."""
    grid.rows_ahead = ahead
    for interval in range(grid.intervals):
        start, end = 12 * grid.cuts[interval] - ahead, 12 * grid.cuts[interval + 1] - ahead
        first = min(int(start + (1 + SAME_TIME)), ROWS - 1)
        grid.first_row[interval], grid.end_row[interval] = first, max(min(int(end + (2 - SAME_TIME)), ROWS), first + 1)
        scale = 1 / (end - start)
        for part in range(0, _PADDED, LANES):
            rows = lane_numbers() + part
            # The first and last rows reach the interval's ends whatever the rounding, so that the weights add up to 1.
            a = minimum(maximum((rows - (1 + start)) * scale, 0.0), minimum(maximum(rows - first, 0.0), 1.0))
            b = maximum(minimum((rows - start) * scale, 1.0), minimum(rows + (2 - grid.end_row[interval]), 1.0))
            at_a, at_b, at = 0.5 * a * (a - 1.0), 0.5 * b * (b - 1.0), interval * PER_INTERVAL + part
            store(grid.weights, at, b - a)
            store(grid.weights, at + _PADDED, at_b - at_a)
            store(grid.weights, at + 2 * _PADDED, at_b * (2.0 * b - 1.0) - at_a * (2.0 * a - 1.0))


@inline
def row_weights(grid: Grid, interval: int, row: int) -> tuple[float, float, float]:
    """Return the integrals of an interval's three polynomials over its part of a row."""
    at = interval * PER_INTERVAL + row
    return item(grid.weights, at), item(grid.weights, at + _PADDED), item(grid.weights, at + 2 * _PADDED)
