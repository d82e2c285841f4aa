"""The chances at a policy's monthly dates, read off the intervals' densities."""

from twolives.kernels.compiling import Array, Record, inline, kernel, scratch, vectors
from twolives.kernels.moments.shapes import weight_of
from twolives.kernels.quadrature.grid import ROWS, row_weights
from twolives.kernels.quadrature.models.densities import density
from twolives.kernels.quadrature.quadratics import Three, plus
from twolives.kernels.records import LIFE_BLOCKS, X_FIRST, Y_SECOND
from twolives.kernels.simd.elementary import add_through
from twolives.kernels.simd.lanes import get, put, spread

_COURSE = scratch(
    ending=vectors(ROWS * LIFE_BLOCKS),  # how much of a status is expected to end in each row
    holding=vectors(ROWS * LIFE_BLOCKS),  # and to hold at its start
)
COURSES = scratch(each=(_COURSE, 4))


@inline
def status_density(densities: Record, slot: int, weight: Array) -> Three:
    sums = (spread(0.0), spread(0.0), spread(0.0))
    for kind in range(densities.kinds):
        sums = plus(sums, weight_of(weight, kind), density(densities, slot, kind))
    return sums


@kernel
def fill_course(course: Record, weight: Array, densities: Record, grid: Record) -> None:
    """For the status that has these weights on the four deaths."""
    ended = 0.0
    for block in range(densities.blocks):
        at, year = block * ROWS, spread(0.0)
        for row in range(ROWS):
            put(course.ending, at + row, 0.0)
        for interval in range(grid.intervals):
            dying = status_density(densities, block * grid.intervals + interval, weight)
            year += dying[0]
            for row in range(grid.first_row[interval], grid.end_row[interval]):
                a, b, c = row_weights(grid, interval, row)
                put(course.ending, at + row, get(course.ending, at + row) + a * dying[0] + b * dying[1] + c * dying[2])
        before, ended = add_through(year, ended)
        holding = weight[X_FIRST] + weight[Y_SECOND] - before
        for row in range(at, at + ROWS):
            put(course.holding, row, holding)
            holding -= get(course.ending, row)
