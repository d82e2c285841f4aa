"""Thiele's and Hattendorff's recursions, going back from the horizon a year at a time (Norberg, 1989 and 1995).

A leg's *reserve* in a state is the mean of its payments still to come, discounted to today. The *sum at risk* of a move
is the claim that it sets off, plus the reserve of the new state, less that of the old. Over one step, with p the moves'
chances and R their sums at risk,

    Thiele:       reserve ← reserve + drift,  where drift = Σ p·R
    Hattendorff:  covariance ← Σ p·(R·R′ + the new state's covariance) − drift·drift′ + (1 − Σ p)·covariance

A lapse is one more move, on a date, whose sum at risk is minus the reserve.
"""

from typing import TypeAlias

from twolives.kernels.arithmetic.lanes import Lanes, get, maximum, put, spread
from twolives.kernels.compiling import Array, Record, flag, inline, kernel, whole
from twolives.kernels.monthly.legs import AT_RISK
from twolives.kernels.monthly.runs import holdings
from twolives.kernels.monthly.shapes import LAPSING, ORDERED, SURVIVORS
from twolives.kernels.records import FLOOR, LOOSER, MEAN_TOLERANCE

_SHARE = 0.4
"""How much of a mean's tolerance the bound on its error may use. That also keeps a variance within its own."""
ByState: TypeAlias = tuple[Lanes, Lanes, Lanes]
"""While both live, only y, and only x."""
AtRisk: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
"""The drift while both live. Then the sums at risk: from both to only y, only x and neither; from only y; from only x."""
_Y_THEN_X, _RESERVES = 6, 7
"""What `at_risk` holds after those: the sum at risk if both die and y first, and the reserves that a lapse takes."""


@inline
def _get_states(array: Array, at: int) -> ByState:
    return get(array, at), get(array, at + 1), get(array, at + 2)


@inline
def _put_states(array: Array, at: int, values: ByState) -> None:
    put(array, at, values[0])
    put(array, at + 1, values[1])
    put(array, at + 2, values[2])


@inline
def _over_exit(covariance: Lanes, chance: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """Hattendorff's step for a state with one way out, after which nothing is paid."""
    covariance += chance * a * b
    return covariance - chance * covariance


@inline
def _over_lapses(covariance: ByState, lapse: Lanes, a: ByState, b: ByState) -> ByState:
    return (
        _over_exit(covariance[0], lapse, a[0], b[0]),
        _over_exit(covariance[1], lapse, a[1], b[1]),
        _over_exit(covariance[2], lapse, a[2], b[2]),
    )


@inline
def _hattendorff(covariance: ByState, chances: Record, step: int, a: AtRisk, b: AtRisk) -> ByState:
    both, only_y, only_x = covariance
    leaves, to_y, to_x = get(chances.leaves, step), get(chances.to_y, step), get(chances.to_x, step)
    y_dies, x_dies = get(chances.y_dies, step), get(chances.x_dies, step)
    drift, on_y, on_x, on_neither, of_y, of_x = a
    other_drift, other_on_y, other_on_x, other_on_neither, other_of_y, other_of_x = b
    moved = to_y * (on_y * other_on_y + only_y) + to_x * (on_x * other_on_x + only_x)
    moved += (leaves - to_y - to_x) * on_neither * other_on_neither
    return (
        (moved - drift * other_drift + both) - leaves * both,
        _over_exit(only_y, y_dies, of_y, other_of_y),
        _over_exit(only_x, x_dies, of_x, other_of_x),
    )


@inline
def _four_states_back(
    leg: Record, chances: Record, lapses: Array, year: int, shape: int, wanted: int, paying: bool, claiming: bool
) -> Lanes:
    """Returns the most that a survivor's life had at stake."""
    (both, only_y, only_x), variance = _get_states(leg.reserve, 0), _get_states(leg.variance, 0)
    holds, weight, at_stake = holdings(leg.paid_weight), leg.claim_weight, spread(0.0)
    if paying:
        at_stake = maximum(abs(only_y), abs(only_x))
    for month in range(11, -1, -1):
        step, kept = 12 * year + month, month * AT_RISK
        if paying:
            paid = get(leg.paid, step)
            both, only_y, only_x = both + holds[0] * paid, only_y + holds[1] * paid, only_x + holds[2] * paid
        if shape & LAPSING:
            lapse, reserves = get(lapses, step), (both, only_y, only_x)
            _put_states(leg.at_risk, kept + _RESERVES, reserves)
            variance = _over_lapses(variance, lapse, reserves, reserves)
            both, only_y, only_x = (1.0 - lapse) * both, (1.0 - lapse) * only_y, (1.0 - lapse) * only_x
        leaves, to_y, to_x = get(chances.leaves, step), get(chances.to_y, step), get(chances.to_x, step)
        y_dies, x_dies = get(chances.y_dies, step), get(chances.x_dies, step)
        widow, widower, neither, of_y, of_x = only_y, only_x, spread(0.0), -only_y, -only_x
        if claiming:
            claim = get(leg.claim, step)
            widow, widower = widow + get(weight, 0) * claim, widower + get(weight, 1) * claim
            of_y, of_x = of_y + get(weight, 3) * claim, of_x + get(weight, 2) * claim
            neither, at_stake = widow + of_y, maximum(at_stake, maximum(abs(of_y), abs(of_x)))
        gained, reordered = to_y * widow + to_x * widower, spread(0.0)
        if claiming:
            gained += (leaves - to_y - to_x) * neither
        if shape & ORDERED:  # `neither` is for x dying first
            y_then_x, other = get(chances.y_then_x, step), widower + of_x
            put(leg.at_risk, kept + _Y_THEN_X, other - both)
            gained, at_stake = gained + y_then_x * (other - neither), maximum(at_stake, abs(other - neither))
            reordered = y_then_x * (other - neither) * (other + neither - 2.0 * both)
        drift = gained - leaves * both
        at_risk = drift, widow - both, widower - both, neither - both if claiming else -both, of_y, of_x
        if wanted:
            variance = _hattendorff(variance, chances, step, at_risk, at_risk)
            if shape & ORDERED:
                variance = variance[0] + reordered, variance[1], variance[2]
        both, only_y, only_x = both + drift, only_y + y_dies * of_y, only_x + x_dies * of_x
        if wanted > 1:
            _put_states(leg.at_risk, kept, (at_risk[0], at_risk[1], at_risk[2]))
            _put_states(leg.at_risk, kept + 3, (at_risk[3], at_risk[4], at_risk[5]))
    _put_states(leg.reserve, 0, (both, only_y, only_x))
    _put_states(leg.variance, 0, variance)
    return maximum(at_stake, maximum(abs(only_y), abs(only_x))) if paying else at_stake


@inline
def _two_states_back(leg: Record, chances: Record, lapses: Array, year: int, shape: int) -> None:
    """The same where the first death ends everything. These chances leave no doubt."""
    reserve, variance, holds = get(leg.reserve, 0), get(leg.variance, 0), get(leg.paid_weight, 0)
    for month in range(11, -1, -1):
        step, kept = 12 * year + month, month * AT_RISK
        if leg.paying:
            reserve += holds * get(leg.paid, step)
        if shape & LAPSING:
            put(leg.at_risk, kept + _RESERVES, reserve)
            variance = _over_exit(variance, get(lapses, step), reserve, reserve)
            reserve *= 1.0 - get(lapses, step)
        at_risk = get(leg.claim_weight, 0) * get(leg.claim, step) - reserve if leg.claiming else -reserve
        put(leg.at_risk, kept, at_risk)
        variance = _over_exit(variance, get(chances.leaves, step), at_risk, at_risk)
        reserve += get(chances.leaves, step) * at_risk
    put(leg.reserve, 0, reserve)
    put(leg.variance, 0, variance)


@kernel
def start_leg(leg: Record) -> None:
    zero = spread(0.0)
    _put_states(leg.reserve, 0, (zero, zero, zero))
    _put_states(leg.variance, 0, (zero, zero, zero))
    put(leg.error, 0, zero)


@kernel
def leg_back(
    leg: Record, chances: Record, lapses: Array, years: tuple[int, int], sides: int, shape: int, wanted: int
) -> None:
    """Take a leg back from the start of the second of these `years` to that of the first. Here a year is twelve steps.

    `wanted` is 0 for the reserves alone, 1 for their variances too, and 2 to keep the last year's sums at risk as well.
    """
    for year in range(years[1] - 1, years[0] - 1, -1):
        if shape & SURVIVORS == 0:
            _two_states_back(leg, chances, lapses, year, shape)
            continue
        if leg.claiming or shape & (LAPSING | ORDERED):
            at_stake = _four_states_back(leg, chances, lapses, year, shape, wanted, leg.paying, leg.claiming)
        else:  # the same, but the compiler now leaves out what an annuity doesn't need
            at_stake = _four_states_back(leg, chances, lapses, year, whole(0), wanted, flag(True), flag(False))
        put(leg.error, 0, get(leg.error, 0) + get(chances.doubt, year // sides) * at_stake)


@kernel
def pair_back(pairs: Array, at: int, a: Array, b: Array, chances: Record, lapses: Array, year: int, shape: int) -> None:
    """Take the covariances at `pairs[3 * at]` back through the same steps, given two legs' `at_risk`."""
    covariance = _get_states(pairs, 3 * at)
    if shape & SURVIVORS == 0:
        both = covariance[0]
        for month in range(11, -1, -1):
            step, kept = 12 * year + month, month * AT_RISK
            if shape & LAPSING:
                both = _over_exit(both, get(lapses, step), get(a, kept + _RESERVES), get(b, kept + _RESERVES))
            both = _over_exit(both, get(chances.leaves, step), get(a, kept), get(b, kept))
        put(pairs, 3 * at, both)
        return
    for month in range(11, -1, -1):
        step, kept = 12 * year + month, month * AT_RISK
        if shape & LAPSING:
            reserves = _get_states(a, kept + _RESERVES), _get_states(b, kept + _RESERVES)
            covariance = _over_lapses(covariance, get(lapses, step), reserves[0], reserves[1])
        of_a, of_b = _get_states(a, kept) + _get_states(a, kept + 3), _get_states(b, kept) + _get_states(b, kept + 3)
        covariance = _hattendorff(covariance, chances, step, of_a, of_b)
        if shape & ORDERED:
            reordered = get(a, kept + _Y_THEN_X) * get(b, kept + _Y_THEN_X) - of_a[3] * of_b[3]
            covariance = covariance[0] + get(chances.y_then_x, step) * reordered, covariance[1], covariance[2]
    _put_states(pairs, 3 * at, covariance)


@inline
def beyond_tolerance(leg: Record, error: Lanes, loose: bool) -> Lanes:
    """By how much a bound on an error in a leg's mean is too high; 0 for a NaN, which is the caller's to report."""
    mean = abs(get(leg.reserve, 0) + get(leg.certain, 0))
    return maximum(
        error - _SHARE * ((LOOSER if loose else 1.0) * MEAN_TOLERANCE * mean + FLOOR * get(leg.size, 0)), 0.0
    )
