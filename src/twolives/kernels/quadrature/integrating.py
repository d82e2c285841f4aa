"""Integrates one function against the densities: its shape, its first two moments, and bounds on their errors.

Summing by parts, a mean is off by the error of the probabilities in each interval, times the function's variation
there. A probability that *slips* into the wrong state changes the mean by all that is still at stake.
"""

import math
from typing import NamedTuple

from twolives.kernels.compiling import glue, inline, kernel
from twolives.kernels.declaring import LANES
from twolives.kernels.quadrature.densities import KINDS, SLIP, Densities, density
from twolives.kernels.quadrature.grid import ROWS, Grid
from twolives.kernels.quadrature.payoffs import Function, final_value
from twolives.kernels.quadrature.quadratics import dot, get_three, put_three
from twolives.kernels.quadrature.shapes import Shape, Weights, project, weighted_left
from twolives.kernels.records import TOGETHER, X_FIRST, X_SECOND, Y_FIRST, Y_SECOND
from twolives.kernels.simd.lanes import Lanes, get, lane_numbers, maximum, put, spread, sqrt, total, where

_VARIATION = 2.0
"""A function's variation within an interval, over its standard deviation there: exact for a step in the middle, where
the probabilities are most off. A straight line has √12, but meets their mean error, which is 8/15 of the greatest."""


class Exposure(NamedTuple):
    """How a function depends on the deaths."""

    weights: Weights
    squares: Weights
    """The weights of its square."""
    ordered: bool
    greatest_claim: float
    waiting_years: float
    """Until its claims are large."""


@inline
def _variation(f: Function, densities: Densities, grid: Grid, block: int, interval: int, within: Lanes) -> Lanes:
    """Return how much f varies in an interval where it has this standard deviation.

    That can be more than the deviation shows, since the deaths can crowd beyond a late step.
    """
    at, end = block * ROWS, grid.end_row[interval]
    rise = abs(get(f.value, at + end - 1) - get(f.value, at + grid.first_row[interval]))
    if densities.loose_ends:  # the step at the year's end is judged by that at its start
        after = end if end < ROWS else int(grid.rows_ahead == 0)
        rise += 2.0 * abs(get(f.value, at + after) - get(f.value, at + max(after - 1, 0)))
    return maximum(_VARIATION * within, 0.5 * rise)


@glue
def _blame_waiting(shape: Shape, densities: Densities, grid: Grid, stake: float, waiting_years: float) -> Lanes:
    """Return the error from lives that slip into the wrong state before a cover starts, and so gain or lose a claim."""
    error = spread(0.0)
    for block in range(densities.blocks):
        waiting = lane_numbers() + block * LANES < waiting_years
        for interval in range(grid.intervals):
            here = where(
                waiting, stake * get_three(densities.error_bound, block * grid.intervals + interval)[SLIP], 0.0
            )
            put(shape.blame, interval, get(shape.blame, interval) + here)
            error += here
    return error


@kernel
def integrate(shape: Shape, f: Function, exposure: Exposure, densities: Densities, grid: Grid) -> None:
    """Fill in the shape of a function."""
    weights, squares = exposure.weights, exposure.squares
    shape.final = final = final_value(f, densities.blocks)
    first = max(
        abs(weights[X_FIRST]), abs(weights[Y_FIRST]), abs(weights[TOGETHER]) if densities.kinds == KINDS else 0.0
    )
    second = max(abs(weights[X_SECOND]), abs(weights[Y_SECOND]))
    slipping = max(first, second) if second > 0 or exposure.ordered else 0.0
    settled = 0.0 if exposure.ordered else final
    zero = spread(0.0)
    mean = square = error = error_at = error_square = moved = zero
    for interval in range(grid.intervals):
        blame = zero
        for block in range(densities.blocks):
            slot = block * grid.intervals + interval
            value, squared, within, variation = (
                (spread(final), zero, zero),
                (spread(final * final), zero, zero),
                zero,
                zero,
            )
            if block < f.moving_blocks:
                value, squared = project(grid, f, f, block, interval)
                within = sqrt(maximum(squared[0] - value[0] * value[0], 0.0))
                variation = _variation(f, densities, grid, block, interval, within)
            put_three(shape.value, slot, value)
            put(shape.spread, slot, within)
            for kind in range(KINDS):
                if kind < densities.kinds and (weights[kind] != 0 or squares[kind] != 0):
                    dying = density(densities, slot, kind)
                    mean += weights[kind] * dot(dying, value)
                    square += squares[kind] * dot(dying, squared)

            early, late, slip = get_three(densities.error_bound, slot)
            stake = abs(value[0] - settled) + within
            slipped = slipping * slip * stake
            here = variation * (first * early + second * late) + slipped
            blame += here
            moved += slipped * stake
            error_at += here * value[0]
            error_square += here * squared[0]
        put(shape.blame, interval, blame)
        error += blame
    if exposure.waiting_years > 0 and slipping > 0:
        here = _blame_waiting(shape, densities, grid, slipping * exposure.greatest_claim, exposure.waiting_years)
        error += here
        moved += here * exposure.greatest_claim
    shape.expected = total(mean) + weighted_left(densities, weights) * final
    shape.square = total(square) + weighted_left(densities, squares) * final * final
    shape.error = total(error)

    # A variance is off by twice that, times the deviation of the present value where the errors lie. By Schwarz's
    # inequality the root mean square will do, about the value at which the function would be worth its mean. A slip
    # moves the value by a whole stake, whose square is added.
    whole = 0.0 if exposure.ordered else weights[X_FIRST] + weights[Y_SECOND]
    centre = shape.expected / whole if abs(whole) > 0.1 * max(first, second) else final
    about_centre = abs(total(error_square - centre * (2.0 * error_at - centre * error)))
    deviations = 2 * math.sqrt(shape.error) * math.sqrt(about_centre) + total(moved)
    shape.square_error = max(first, second, abs(whole)) * deviations
