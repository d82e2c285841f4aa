"""The Markov model's transition probabilities within a year.

Within a cell the forces are taken to be in constant proportion, and the probabilities are then exact. A jump at a
birthday is corrected for, and what else breaks the proportion goes into an estimate of the error. In the formulas a and
b are the forces on x and y while married, and c and d those when widowed.
"""

from typing import TypeAlias

from twolives.kernels.elementary import expm1
from twolives.kernels.jit import Array, Record, inline
from twolives.kernels.records import LANES
from twolives.kernels.simd import (
    Lanes,
    load,
    maximum,
    minimum,
    spread,
    store,
    where,
)

Four: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]
"""For x and y while married, and x and y when widowed."""
SAFE, GENTLE = 0.06, 0.4
"""The greatest force in a cell for which the series below always serve, and the greatest that they are ever given."""
_P1, _P2, _P3 = -1 / 2, 1 / 6, -1 / 24


@inline
def series(z: Lanes) -> Lanes:
    """φ(z) = (1 − e^−z)/z for small z. It is off by z⁴/120."""
    return 1.0 + z * (_P1 + z * (_P2 + z * _P3))


@inline
def _series_fall(z: Lanes, c: Lanes) -> Lanes:
    """(φ(c) − φ(z))/(z − c) for small z and c."""
    inner = _P2 + z * _P3
    return -(_P1 + z * inner) - c * (inner + c * _P3)


@inline
def series_error(force: Lanes, exposed: Lanes, tolerated: float) -> Lanes:
    """Above 1 where the series won't do. `tolerated` is the chance of being exposed to a force beyond their range."""
    square = force * force
    return exposed * where(force > GENTLE, 1 / tolerated, 3e4 * square * square)


@inline
def _bereaved_and_dead(z: Lanes, c: Lanes, leaves: Lanes, dies: Lanes, phi: Lanes) -> Lanes:
    """The chance of both deaths in one cell, per unit of the first one's force.

    `leaves` is 1 − e^−z, and `dies` is 1 − e^−c.
    """
    gap = z - c
    left = where(abs(gap) < 3e-3, (1.0 - 0.5 * (leaves + dies)) * (1.0 - gap * gap * (1 / 12)), (leaves - dies) / gap)
    return maximum(phi - left, 0.0)


@inline
def year_transitions(
    work: Record, shock: float, factors: Four, jumps: Four, widowed: tuple[Array, Array], steep: bool, jumpy: bool
) -> tuple[Lanes, ...]:
    """Fill a block as if both were alive at the start of each year, and return the years' transition probabilities."""
    x, y, rows = work.x, work.y, work.rows
    first = work.blocks * rows * LANES
    both, x_stays, y_stays, only_x, only_y = spread(1.0), spread(1.0), spread(1.0), spread(0.0), spread(0.0)
    for row in range(rows):
        here, cell = row * LANES, first + row * LANES
        a, b = factors[0] * load(x.own.force, here), factors[1] * load(y.own.force, here)
        c, d = factors[2] * load(widowed[0], here), factors[3] * load(widowed[1], here)
        z, common = a + b, 0.0
        if shock > 0:
            common = shock * (work.cuts[row + 1] - work.cuts[row])
            z, c, d = z + common, c + common, d + common
        if steep:
            leaves, x_dies, y_dies = -expm1(-z), -expm1(-c), -expm1(-d)
            phi = leaves / maximum(z, 1e-300)
            x_then_y, y_then_x = (
                _bereaved_and_dead(z, d, leaves, y_dies, phi),
                _bereaved_and_dead(z, c, leaves, x_dies, phi),
            )
        else:
            phi, x_dies, y_dies = series(z), c * series(c), d * series(d)
            x_then_y, y_then_x = d * _series_fall(z, d), c * _series_fall(z, c)
        first_x, first_y, x_then_y, y_then_x = both * a * phi, both * b * phi, both * a * x_then_y, both * b * y_then_x
        if jumpy and x.own.lean[row] + y.own.lean[row] > 0:  # a force that jumps up at a birthday kills later
            late_x, late_y = both * x.own.lean[row], both * y.own.lean[row]
            moved = late_x * jumps[0] * b - late_y * jumps[1] * a
            first_x, first_y = first_x - moved, first_y + moved
            x_then_y += late_y * jumps[3] * a - late_x * jumps[0] * d
            y_then_x += late_x * jumps[2] * b - late_y * jumps[1] * c
        if shock > 0:  # deaths at the same instant take each order with even odds
            half = 0.5 * common * both * phi
            first_x, first_y, x_then_y, y_then_x = first_x + half, first_y + half, x_then_y + half, y_then_x + half
        store(x.first, cell, first_x)
        store(y.first, cell, first_y)
        store(x.both_die, cell, x_then_y)
        store(y.both_die, cell, y_then_x)
        store(x.widowed_dies, cell, x_dies)
        store(y.widowed_dies, cell, y_dies)
        both *= maximum(1.0 - z * phi, 0.0) if steep else 1.0 - z * phi
        only_x, only_y = (
            only_x + first_y - (only_x * x_dies + y_then_x),
            only_y + first_x - (only_y * y_dies + x_then_y),
        )
        x_stays, y_stays = x_stays - x_stays * x_dies, y_stays - y_stays * y_dies
    return both, only_x, only_y, x_stays, y_stays


@inline
def tamed(factor: Lanes, greatest: Lanes) -> Lanes:
    """The factor, less where it would take the series out of range. That is then checked to be where few are left."""
    return where(greatest > GENTLE, factor * GENTLE / greatest, factor)


@inline
def disproportion(forces: Four, jumps: Four, slopes: Four, ordered: bool, steep: bool, jumpy: bool) -> Lanes:
    """About the error in a year's chance that x dies and y is left, from the greatest forces in its cells.

    When in a cell x dies matters as far as that changes y's force, or the order of the deaths.
    """
    a, b, d = minimum(forces[0], 1.0), minimum(forces[1], 1.0), minimum(forces[3], 1.0)
    order = 0.1 * ordered * b
    change, rising = abs(d - b) + order, slopes[0] - slopes[1]
    bends = a * (abs(d * (slopes[0] - slopes[3]) - b * rising) + order * abs(rising)) * (1 / 12)
    if not (jumpy or steep):
        return bends
    leaps = (abs(jumps[0]) * change + a * (abs(jumps[3] - jumps[1]) + 0.1 * ordered * abs(jumps[1]))) * (1 / 96)
    if not steep:
        return bends + leaps * (a + b + d)
    ending = maximum(forces[0], maximum(forces[1], forces[3])) > GENTLE
    return bends + leaps + where(ending, a * (change + minimum(abs(forces[3] - forces[1]), 1.0)), 0.0)


@inline
def turned(four: Four) -> Four:
    return four[1], four[0], four[3], four[2]
