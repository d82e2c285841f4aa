"""The states' probabilities on one policy's monthly dates, read off the densities of the deaths."""

from typing import Annotated

from twolives.arrays import Floats
from twolives.kernels.compiling import glue, inline, kernel, whole
from twolives.kernels.declaring import LANES, Record, vectors
from twolives.kernels.quadrature.densities import Densities
from twolives.kernels.quadrature.grid import ROWS, Grid, row_weights
from twolives.kernels.quadrature.payoffs import part_of_step
from twolives.kernels.quadrature.shapes import Weights, gauss_point, weighted_density
from twolives.kernels.schedule.probabilities import ByState, Probabilities, place
from twolives.kernels.schedule.statuses import BOTH, ONLY_X, ONLY_Y, WEIGHTS, Y_DIES_FIRST
from twolives.kernels.simd.lanes import get, item, put


class Losses(Record):
    """What one state loses in each row of a block; and the same, weighted by the time in the step and by its square."""

    by_power: Annotated[Floats, vectors(3 * ROWS)]


@kernel
def clear_probabilities(out: Probabilities, years: int, timed: bool) -> None:
    """Start all lanes in the first state, and empty all states afterwards."""
    out.years = years
    for at in range(WEIGHTS * (12 * years + 1)):
        put(out.states, at, 1.0 if at == BOTH else 0.0)
        if timed:
            put(out.mean_time, at, 0.0)
            put(out.mean_square_time, at, 0.0)
    for year in range(years):
        put(out.misplaced, year, 0.0)


@inline
def _weights_of_loss(state: int) -> Weights:
    """Return what each kind of death takes from a state; or, for the last figure, how much of it is y dying first."""
    if state == BOTH:
        return 1.0, 1.0, 0.0, 0.0, 1.0
    if state == ONLY_Y:
        return -1.0, 0.0, 0.0, 1.0, 0.0
    if state == ONLY_X:
        return 0.0, -1.0, 1.0, 0.0, 0.0
    return 0.0, 1.0, 0.0, 0.0, 0.5


@glue
def _fill_losses(losses: Losses, state: int, densities: Densities, grid: Grid, block: int, timed: bool) -> None:
    """Fill in a state's losses in one block."""
    sums = losses.by_power
    for at in range(3 * ROWS if timed else ROWS):
        put(sums, at, 0.0)
    for interval in range(grid.intervals):
        dying = weighted_density(densities, block * grid.intervals + interval, _weights_of_loss(state))
        for row in range(grid.first_row[interval], grid.end_row[interval]):
            a, b, c = row_weights(grid, interval, row)
            put(sums, row, get(sums, row) + a * dying[0] + b * dying[1] + c * dying[2])
            if not timed:
                continue
            opens, closes = part_of_step(grid.rows_ahead, block, row)
            for point in range(3):
                along, (a, b, c) = gauss_point(grid, interval, row, point)
                time, lost = opens + along * (closes - opens), a * dying[0] + b * dying[1] + c * dying[2]
                put(sums, ROWS + row, get(sums, ROWS + row) + time * lost)
                put(sums, 2 * ROWS + row, get(sums, 2 * ROWS + row) + time * time * lost)


@kernel
def _add_to_steps(field: ByState, state: int, lane: int, losses: Losses, power: int, block: int, years: int) -> None:
    """Add a block's losses to the steps that its rows belong to, within so many years."""
    for year in range(block * LANES, min((block + 1) * LANES, years)):
        for row in range(ROWS):
            lost = item(losses.by_power, (power * ROWS + row) * LANES + year % LANES)
            field[place(12 * year + row, state) * LANES + lane] += lost


@kernel
def fill_probabilities(
    out: Probabilities, lane: int, losses: Losses, densities: Densities, grid: Grid, years: int, timed: bool
) -> None:
    """Fill in one lane for at most so many years, on the dates that the grid's rows are tied to."""
    years = min(years, densities.blocks * LANES)
    for state in range(WEIGHTS if densities.kinds > 1 else 1):
        for block in range(densities.blocks):
            _fill_losses(losses, state, densities, grid, block, timed)
            _add_to_steps(out.states, state, lane, losses, whole(0), block, years)
            if timed:
                _add_to_steps(out.mean_time, state, lane, losses, whole(1), block, years)
                _add_to_steps(out.mean_square_time, state, lane, losses, whole(2), block, years)
        if state != Y_DIES_FIRST:
            probability = 1.0 if state == BOTH else 0.0
            for date in range(12 * years + 1):
                at = place(date, state) * LANES + lane
                probability -= out.states[at]
                out.states[at] = probability
