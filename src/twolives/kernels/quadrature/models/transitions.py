"""Competing forces within one interval, and the errors of the formulas for them.

The formulas need guards only in a *steep* interval, where a force is great or changes fast, as in a table's last year.
"""

from twolives.arrays import Floats
from twolives.kernels.compiling import inline
from twolives.kernels.quadrature.models.forces import CERTAIN, Force
from twolives.kernels.quadrature.quadratics import Three
from twolives.kernels.records import Lives
from twolives.kernels.simd.elementary import clip, exp_and_expm1
from twolives.kernels.simd.lanes import Lanes, any_lane, maximum, minimum

_STEEP_FORCE, _STEEP_SLOPE = 3.0, 0.2
"""Up to these, Hermite's density stays above 0, and Magnus's term below a tenth of the force that it corrects."""


@inline
def factor_for(by_sex: Floats, lives: Lives, life: int) -> float:
    """Return what multiplies a life's force: its rating, and the model's factor for its sex."""
    return lives.rating[life] * by_sex[max(lives.sex[life], 0)]


@inline
def is_steep(force: Lanes, slope: Lanes) -> bool:
    """Tell whether the interval is steep in any of the eight years."""
    return any_lane(maximum(force, (_STEEP_FORCE / _STEEP_SLOPE) * slope) > _STEEP_FORCE)


@inline
def capped(force: Force) -> Force:
    """Cut a force to one that kills surely."""
    return minimum(force[0], CERTAIN), minimum(force[1], CERTAIN), minimum(force[2], CERTAIN), force[3]


@inline
def outliving(force: Lanes, steep: bool) -> tuple[Lanes, Lanes]:
    """Return e^−force, and (1 − e^−force)/force, which is the mean time alive in the interval under a steady force.

    Padé's approximant of degree 6 is off by 2e-13·force¹³ of the first, so by 4e-7 at the most where it is used.
    """
    if steep:
        force = maximum(force, 1e-300)
        stays, change = exp_and_expm1(-force)
        return stays, -change / force
    square = force * force
    odd = 1.0 + square * (1 / 33 + square * (1 / 7920))
    even = 1.0 + square * (5 / 44 + square * (1 / 792 + square * (1 / 665280)))
    exposure = odd / (even + (0.5 * force) * odd)
    return 1.0 - force * exposure, exposure


@inline
def rise(force: Three, steep: bool) -> Lanes:
    """Return a force's rise from the interval's start to its end."""
    return clip(force[2] - force[1], force[0]) if steep else force[2] - force[1]


@inline
def magnus(force: Lanes, own_rise: Lanes, others: Lanes, others_rise: Lanes) -> Lanes:
    """Return Magnus's term: how much less a force has in effect, if it comes later in the interval than the others."""
    return (others * own_rise - force * others_rise) * (1 / 12)


@inline
def beyond_magnus(term: Lanes, rate: Lanes) -> Lanes:
    """Return a bound on the next term. It has two more powers of the `rate`: all forces and three times the slope.

    In a table's last interval, one force is infinite and the formulas let that life die at once. What the others would
    have done meanwhile is 6 times Magnus's term.
    """
    return minimum(abs(term), rate) * minimum(0.1 * rate * rate, 6.0)


@inline
def cubic_error(start: Lanes, end: Lanes, slope: Lanes, steep: bool) -> Lanes:
    """Return the error of Hermite's cubic, per unit of probability: the density's third derivative over 384.

    Under Gompertz's law that derivative is b³ − 7b²μ + 6bμ² − μ³, for the slope b and the force μ, which rises by bμ.
    Its size is at most b³ + μ³ − ¾μ·min(μ², 6bμ). If all die at once, the error is 0.7.
    """
    square = start * start
    error = (slope * slope * slope + start * maximum(square - 4.5 * (end - start), 0.25 * square)) * (1 / 384)
    return minimum(error, 0.7) if steep else error


@inline
def successive_error(first: Lanes, second: Lanes, rises: Lanes, slope: Lanes, steep: bool) -> Lanes:
    """Return the same for a second death that follows the first within one interval, given both forces at its start.

    For forces z and then d, the third derivative is 2·(z² + zd + d² − 6b(z + d) + 7b²). As above, only three quarters
    of what the forces' `rises` take off are counted.
    """
    squares = first * (first + second) + second * second
    error = (maximum(squares - 4.5 * rises, 0.25 * squares) + 7.0 * slope * slope) * (2 / 384)
    return minimum(error, 0.5) if steep else error
