"""Whether a bound on an error is within the accuracy that docs/method.md promises."""

from twolives.kernels.compiling import inline
from twolives.kernels.records import FLOOR, MEAN_TOLERANCE, VARIANCE_TOLERANCE
from twolives.kernels.simd.lanes import Lanes, maximum

_MEAN_SHARE, _VARIANCE_SHARE = 0.4, 0.6
"""How much of a tolerance a bound may use. That on a variance is the cruder, so the errors lie further below it."""


@inline
def mean_excess(error: Lanes, mean: Lanes, scale: Lanes, slack: Lanes, whole_floor: bool) -> Lanes:
    """Return a number above 0 where this error is too much for a mean. A NaN gives 0, and is the caller's to report.

    A mean near 0 is worth a second and more careful try, so the first try gets only a part of the floor.
    """
    floor = FLOOR if whole_floor else FLOOR / 1000
    return maximum(error - _MEAN_SHARE * (slack * MEAN_TOLERANCE * abs(mean) + floor * scale), 0.0)


@inline
def variance_excess(error: Lanes, variance: Lanes, mean: Lanes, scale: Lanes, slack: Lanes) -> Lanes:
    """Return a number above 0 where this error is too much for a variance."""
    size = maximum(scale, abs(mean))
    return maximum(error - _VARIANCE_SHARE * (slack * VARIANCE_TOLERANCE * variance + FLOOR * size * size), 0.0)
