"""Thiele's and Hattendorff's recursions, going back from the horizon a year at a time (Norberg, 1989 and 1995).

A leg's *reserve* in a state is the mean of its payments still to come, discounted to today. The *sum at risk* of a move
is the claim that it sets off, plus the reserve of the new state, less that of the old. Over one step, with p the moves'
chances and R their sums at risk,

    Thiele:       reserve ← reserve + drift,  where drift = Σ p·R
    Hattendorff:  covariance ← Σ p·(R·R′ + the new state's covariance) − drift·drift′ + (1 − Σ p)·covariance

A lapse is one more move, on a date, whose sum at risk is minus the reserve.
"""

from twolives.kernels.compiling import Array, Record, glue, inline, kernel, whole
from twolives.kernels.records import (
    FLOOR,
    LOOSER,
    MEAN_TOLERANCE,
    VARIANCE_TOLERANCE,
    X_FIRST,
    X_SECOND,
    Y_FIRST,
    Y_SECOND,
)
from twolives.kernels.simd.lanes import Lanes, add_product, get, maximum, put, spread, where
from twolives.kernels.thiele.legs import AT_RISK
from twolives.kernels.thiele.runs import holdings
from twolives.kernels.thiele.shapes import LAPSING, ORDERED, SURVIVORS

_SHARE = 0.4
"""How much of a tolerance the bound on an error may use."""
_DRIFT, _TO_Y, _TO_X, _TO_NEITHER, _Y_THEN_X, _OF_Y, _OF_X, _RESERVES = range(8)
"""What `at_risk` holds of a step, with the sign turned: the drift while both live; the sums at risk of moving on from
there, the last two with x and with y dying first; those of each survivor; and then the reserves that a lapse takes."""


@inline
def put_states(array: Array, at: int, both: Lanes, only_y: Lanes, only_x: Lanes) -> None:
    put(array, at, both)
    put(array, at + 1, only_y)
    put(array, at + 2, only_x)


@inline
def over_exit(covariance: Lanes, chance: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """Hattendorff's step for a state with one way out, after which nothing is paid."""
    covariance = add_product(covariance, chance * a, b)
    return add_product(covariance, -chance, covariance)


@inline
def over_marriage(
    both: Lanes, chances: Record, step: int, to_y: Lanes, to_x: Lanes, to_neither: Lanes, drifts: Lanes
) -> Lanes:
    """Hattendorff's step while both live, given for each move R·R′ plus the new state's covariance, and
    drift·drift′."""
    leaves, widow, widower = get(chances.leaves, step), get(chances.to_y, step), get(chances.to_x, step)
    moved = widow * to_y + widower * to_x + (leaves - widow - widower) * to_neither - drifts
    return add_product(both + moved, -leaves, both)  # in this order, a step needn't wait long for the one before


@inline
def within_marriage(chances: Record, year: int, sides: int, both: Lanes) -> Lanes:
    """Forget what the steps after the couple's horizon left."""
    return where(get(chances.marriage, 0) * sides > year + 1, both, 0.0)


@glue
def _four_states_back(
    leg: Record, chances: Record, lapses: Array, year: int, sides: int, shape: int, within: bool, between: bool
) -> Lanes:
    """Returns the most that a survivor's life had at stake."""
    paying, claiming, married = leg.paying, leg.claiming, year < chances.married_years * sides
    lapsing, ordered = shape & LAPSING != 0, shape & ORDERED != 0
    both = within_marriage(chances, year, sides, get(leg.reserve, 0))
    only_y = get(leg.reserve, 1)
    only_x = get(leg.reserve, 2)
    of_both = within_marriage(chances, year, sides, get(leg.variance, 0))
    of_y = get(leg.variance, 1)
    of_x = get(leg.variance, 2)
    both_hold, y_holds, x_holds = holdings(leg.paid_weight)
    at_stake, weight = spread(0.0), leg.claim_weight
    for month in range(11, -1, -1):
        step, kept = 12 * year + month, month * AT_RISK
        if paying:
            paid = get(leg.paid, step)
            both = both + both_hold * paid
            only_y = add_product(only_y, y_holds, paid)
            only_x = add_product(only_x, x_holds, paid)
        if lapsing:
            lapse = get(lapses, step)
            put(leg.at_risk, kept + _RESERVES, both)
            put(leg.at_risk, kept + _RESERVES + 1, only_y)
            put(leg.at_risk, kept + _RESERVES + 2, only_x)
            of_both = over_exit(of_both, lapse, both, both)
            of_y = over_exit(of_y, lapse, only_y, only_y)
            of_x = over_exit(of_x, lapse, only_x, only_x)
            both = both - lapse * both
            only_y = add_product(only_y, -lapse, only_y)
            only_x = add_product(only_x, -lapse, only_x)
        y_loses, x_loses, claim = only_y, only_x, spread(0.0)
        if claiming:
            claim = get(leg.claim, step)
            y_loses = add_product(only_y, -claim, get(weight, Y_SECOND))
            x_loses = add_product(only_x, -claim, get(weight, X_SECOND))
        y_dies, x_dies = get(chances.y_dies, step), get(chances.x_dies, step)
        if married:
            at_stake = maximum(at_stake, maximum(abs(y_loses) * (1.0 - y_dies), abs(x_loses) * (1.0 - x_dies)))
            leaves, widow, widower = get(chances.leaves, step), get(chances.to_y, step), get(chances.to_x, step)
            with_y, with_x, with_neither = only_y, only_x, spread(0.0)  # what each move leaves, its claim included
            if claiming:
                with_y, with_x = only_y + claim * get(weight, X_FIRST), only_x + claim * get(weight, Y_FIRST)
                with_neither = with_y - y_loses
            to_y, to_x, to_neither = both - with_y, both - with_x, both - with_neither
            drift = leaves * both - (widow * with_y + widower * with_x + (leaves - widow - widower) * with_neither)
            if ordered:
                y_then_x = to_x + x_loses
                put(leg.at_risk, kept + _Y_THEN_X, y_then_x)
                drift = drift + get(chances.y_then_x, step) * (y_then_x - to_neither)
                at_stake = maximum(at_stake, abs(y_then_x - to_neither))
            if within:
                of_both = over_marriage(
                    of_both,
                    chances,
                    step,
                    to_y * to_y + of_y,
                    to_x * to_x + of_x,
                    to_neither * to_neither,
                    drift * drift,
                )
                if ordered:
                    of_both += get(chances.y_then_x, step) * (
                        (to_x + x_loses) * (to_x + x_loses) - to_neither * to_neither
                    )
            both -= drift
            if between:
                put(leg.at_risk, kept + _DRIFT, drift)
                put(leg.at_risk, kept + _TO_Y, to_y)
                put(leg.at_risk, kept + _TO_X, to_x)
                put(leg.at_risk, kept + _TO_NEITHER, to_neither)
        if within:
            of_y, of_x = over_exit(of_y, y_dies, y_loses, y_loses), over_exit(of_x, x_dies, x_loses, x_loses)
        only_y, only_x = add_product(only_y, -y_dies, y_loses), add_product(only_x, -x_dies, x_loses)
        if between:
            put(leg.at_risk, kept + _OF_Y, y_loses)
            put(leg.at_risk, kept + _OF_X, x_loses)
    put_states(leg.reserve, whole(0), both, only_y, only_x)
    put_states(leg.variance, whole(0), of_both, of_y, of_x)
    return at_stake


@glue
def _two_states_back(leg: Record, chances: Record, lapses: Array, year: int, shape: int) -> None:
    """The same where the first death ends everything. These chances leave no doubt."""
    reserve, variance, holds = get(leg.reserve, 0), get(leg.variance, 0), get(leg.paid_weight, 0)
    for month in range(11, -1, -1):
        step, kept = 12 * year + month, month * AT_RISK
        if leg.paying:
            reserve += holds * get(leg.paid, step)
        if shape & LAPSING:
            put(leg.at_risk, kept + _RESERVES, reserve)
            variance = over_exit(variance, get(lapses, step), reserve, reserve)
            reserve *= 1.0 - get(lapses, step)
        at_risk = get(leg.claim_weight, 0) * get(leg.claim, step) - reserve if leg.claiming else -reserve
        put(leg.at_risk, kept, at_risk)
        variance = over_exit(variance, get(chances.leaves, step), at_risk, at_risk)
        reserve += get(chances.leaves, step) * at_risk
    put(leg.reserve, 0, reserve)
    put(leg.variance, 0, variance)


@inline
def add_doubt(leg: Record, doubt: Lanes, at_stake: Lanes) -> None:
    put(leg.error, 0, get(leg.error, 0) + doubt * at_stake)
    put(leg.error, 1, get(leg.error, 1) + doubt * at_stake * at_stake)


@kernel
def start_leg(leg: Record) -> None:
    for state in range(3):
        put(leg.reserve, state, 0.0)
        put(leg.variance, state, 0.0)
        put(leg.error, min(state, 1), 0.0)


@kernel
def leg_back(
    leg: Record,
    chances: Record,
    lapses: Array,
    first: int,
    end: int,
    sides: int,
    shape: int,
    within: bool,
    between: bool,
) -> None:
    """Take a leg back through the years from `first` up to `end`. Here a year is twelve steps.

    Its variance is wanted if `within`, and the last year's sums at risk are kept if `between`.
    """
    for year in range(end - 1, first - 1, -1):
        if shape & SURVIVORS == 0:
            _two_states_back(leg, chances, lapses, year, shape)
            continue
        at_stake = _four_states_back(leg, chances, lapses, year, sides, shape, within, between)
        add_doubt(leg, get(chances.doubt, year >> (sides - 1)), at_stake)


@inline
def _product(a: Array, b: Array, at: int) -> Lanes:
    return get(a, at) * get(b, at)


@inline
def _exit(covariance: Lanes, chance: Lanes, a: Array, b: Array, at: int) -> Lanes:
    return over_exit(covariance, chance, get(a, at), get(b, at))


@kernel
def pair_back(
    pairs: Array, at: int, a: Array, b: Array, chances: Record, lapses: Array, year: int, sides: int, shape: int
) -> None:
    """Take the covariances at `pairs[3 * at]` back through the same steps, given two legs' `at_risk`."""
    both, only_y, only_x = get(pairs, 3 * at), get(pairs, 3 * at + 1), get(pairs, 3 * at + 2)
    survivors, married = shape & SURVIVORS != 0, year < chances.married_years * sides
    if survivors:
        both = within_marriage(chances, year, sides, both)
    for month in range(11, -1, -1):
        step, kept = 12 * year + month, month * AT_RISK
        if shape & LAPSING:
            both = _exit(both, get(lapses, step), a, b, kept + _RESERVES)
            if survivors:
                only_y = _exit(only_y, get(lapses, step), a, b, kept + _RESERVES + 1)
                only_x = _exit(only_x, get(lapses, step), a, b, kept + _RESERVES + 2)
        if not survivors:
            both = _exit(both, get(chances.leaves, step), a, b, kept)
            continue
        if married:
            to_y = _product(a, b, kept + _TO_Y)
            to_x = _product(a, b, kept + _TO_X)
            to_neither = _product(a, b, kept + _TO_NEITHER)
            both = over_marriage(
                both, chances, step, to_y + only_y, to_x + only_x, to_neither, _product(a, b, kept + _DRIFT)
            )
            if shape & ORDERED:
                both += get(chances.y_then_x, step) * (_product(a, b, kept + _Y_THEN_X) - to_neither)
        only_y = _exit(only_y, get(chances.y_dies, step), a, b, kept + _OF_Y)
        only_x = _exit(only_x, get(chances.x_dies, step), a, b, kept + _OF_X)
    put_states(pairs, 3 * at, both, only_y, only_x)


@kernel
def beyond_tolerance(leg: Record, error: Lanes, loose: bool, variance: bool, floor: float) -> Lanes:
    """Above 0 if this bound on the error in a leg's mean is too high, or the leg's own on that in its `variance`.

    The mean may also be off by `floor` times the amount. A NaN gives 0, and is the caller's to report.
    """
    mean = abs(get(leg.reserve, 0) + get(leg.certain, 0))
    size = get(leg.amount, 0)
    share = _SHARE * (LOOSER if loose else 1.0)
    excess = maximum(error - (share * MEAN_TOLERANCE * mean + _SHARE * floor * size), 0.0)
    allowed = share * VARIANCE_TOLERANCE * get(leg.variance, 0) + _SHARE * FLOOR * maximum(size, mean) * maximum(
        size, mean
    )
    return maximum(get(leg.error, 1) - allowed, excess) if variance else excess
