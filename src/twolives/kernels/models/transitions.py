"""Competing forces within one piece, and the errors of the formulas for them."""

from typing import TypeAlias

from twolives.kernels.arithmetic.elementary import clip
from twolives.kernels.arithmetic.lanes import Lanes, minimum
from twolives.kernels.compiling import Array, Record, inline
from twolives.kernels.models.forces import CERTAIN

Force: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]
"""As `force_in` returns it."""


@inline
def factor_for(by_sex: Array, policy: Record, life: int) -> float:
    return policy.rating[life] * by_sex[max(policy.sex[life], 0)]


@inline
def scaled(force: Force, factor: float, shock: float) -> Force:
    return (
        minimum(factor * force[0] + shock, CERTAIN),
        minimum(factor * force[1] + shock, CERTAIN),
        minimum(factor * force[2] + shock, CERTAIN),
        force[3],
    )


@inline
def tilt(force: Force) -> Lanes:
    return clip(force[1] - force[2], force[0])


@inline
def magnus(a: Force, a_tilt: Lanes, others: Lanes, others_tilt: Lanes) -> Lanes:
    """Magnus's term: how much less force a has in effect, if it comes later in the piece than the others."""
    return (a[0] * others_tilt - others * a_tilt) * (1 / 12)


@inline
def beyond_magnus(term: Lanes, dying: Lanes, rate: Lanes) -> Lanes:
    """The next term has two more powers of the rate. In a table's last year the whole effect is 6 times Magnus's."""
    return minimum(abs(term), dying) * minimum(0.1 * rate * rate, 6.0)


@inline
def cubic_error(start: Lanes, slope: Lanes, least_slope: Lanes) -> Lanes:
    """The error of Hermite's cubic, per unit of chance: the density's third derivative over 384.

    Under Gompertz's law that derivative is b³ − 7b²μ + 6bμ² − μ³, for the slope b and the force μ. Its size is at most
    b³ + μ³ − ¾μ²·min(μ, 6b), where the last b is the lesser of two lives'. If all die at once, the error is 0.7.
    """
    size = slope * slope * slope + start * start * (start - 0.75 * minimum(start, 6.0 * least_slope))
    return minimum(size * (1 / 384), 0.7)
