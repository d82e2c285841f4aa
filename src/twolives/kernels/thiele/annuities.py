"""`thiele`'s recursions for the commonest shapes: one or two legs of instalments, with no claims and no lapses.

A pension and its upkeep are such, as are a widow's pension and its premiums. Both legs and their covariance go back in
one loop, which halves the work, since no sum at risk has to be stored.
"""

from typing import TypeAlias

from twolives.kernels.compiling import Array, Record, flag, inline, kernel, whole
from twolives.kernels.simd.lanes import Lanes, add_product, get, maximum, put, spread
from twolives.kernels.thiele.runs import holdings
from twolives.kernels.thiele.thiele import add_doubt, over_exit, over_marriage, put_states, within_marriage

ByState: TypeAlias = tuple[Lanes, Lanes, Lanes]
"""While both live, only y, and only x."""


@inline
def _paid(reserves: ByState, holds: ByState, paid: Lanes) -> ByState:
    (both, only_y, only_x), (both_hold, y_holds, x_holds) = reserves, holds
    return add_product(both, both_hold, paid), add_product(only_y, y_holds, paid), add_product(only_x, x_holds, paid)


@inline
def _thiele(reserves: ByState, chances: Record, step: int, married: bool) -> tuple[ByState, Lanes]:
    """The reserves a step earlier, and what that of both lives has lost."""
    (both, only_y, only_x), drift = reserves, spread(0.0)
    if married:
        leaves, widow, widower = get(chances.leaves, step), get(chances.to_y, step), get(chances.to_x, step)
        drift = add_product(-(widow * only_y + widower * only_x), leaves, both)
    y_dies, x_dies = get(chances.y_dies, step), get(chances.x_dies, step)
    return (both - drift, add_product(only_y, -y_dies, only_y), add_product(only_x, -x_dies, only_x)), drift


@inline
def _hattendorff(
    covariances: ByState, a: ByState, b: ByState, drifts: Lanes, chances: Record, step: int, married: bool
) -> ByState:
    (both, only_y, only_x), (a_both, a_y, a_x), (b_both, b_y, b_x) = covariances, a, b
    if married:
        to_y, to_x = (a_both - a_y) * (b_both - b_y) + only_y, (a_both - a_x) * (b_both - b_x) + only_x
        both = over_marriage(both, chances, step, to_y, to_x, a_both * b_both, drifts)
    return (
        both,
        over_exit(only_y, get(chances.y_dies, step), a_y, b_y),
        over_exit(only_x, get(chances.x_dies, step), a_x, b_x),
    )


@inline
def _start_year(array: Array, at: int, chances: Record, year: int) -> ByState:
    return within_marriage(chances, year, whole(1), get(array, at)), get(array, at + 1), get(array, at + 2)


@inline
def _end_year(leg: Record, reserves: ByState, variances: ByState, chances: Record, year: int) -> None:
    (both, only_y, only_x), (of_both, of_y, of_x) = reserves, variances
    y_lives, x_lives = 1.0 - get(chances.y_dies, 12 * year + 11), 1.0 - get(chances.x_dies, 12 * year + 11)
    later = maximum(get(leg.reserve, 1) * y_lives, get(leg.reserve, 2) * x_lives)
    add_doubt(leg, get(chances.doubt, year), maximum(later, maximum(only_y, only_x)))
    put_states(leg.reserve, whole(0), both, only_y, only_x)
    put_states(leg.variance, whole(0), of_both, of_y, of_x)


@inline
def _year_back(
    a: Record, b: Record, pairs: Array, at: int, chances: Record, year: int, married: bool, two: bool, within: bool
) -> None:
    first = _start_year(a.reserve, whole(0), chances, year)
    of_first = _start_year(a.variance, whole(0), chances, year)
    first_holds = holdings(a.paid_weight)
    second = _start_year(b.reserve, whole(0), chances, year)
    of_second = _start_year(b.variance, whole(0), chances, year)
    second_holds = holdings(b.paid_weight)
    between = _start_year(pairs, 3 * at, chances, year)
    for step in range(12 * year + 11, 12 * year - 1, -1):
        later = _paid(first, first_holds, get(a.paid, step))
        first, drift = _thiele(later, chances, step, married)
        if within:
            of_first = _hattendorff(of_first, later, later, drift * drift, chances, step, married)
        if two:
            other = _paid(second, second_holds, get(b.paid, step))
            second, other_drift = _thiele(other, chances, step, married)
            if within:
                of_second = _hattendorff(of_second, other, other, other_drift * other_drift, chances, step, married)
                between = _hattendorff(between, later, other, drift * other_drift, chances, step, married)
    _end_year(a, first, of_first, chances, year)
    if two:
        _end_year(b, second, of_second, chances, year)
        both, only_y, only_x = between
        put_states(pairs, 3 * at, both, only_y, only_x)


@kernel
def annuities_back(a: Record, b: Record, two: bool, pairs: Array, at: int, chances: Record, within: bool) -> None:
    """Take leg `a` all the way back; and, if there are `two`, `b` and their covariances at `pairs[3 * at]`."""
    years = max(a.years, b.years)
    for step in range(12 * a.years, 12 * years):
        put(a.paid, step, 0.0)
    for step in range(12 * b.years, 12 * years):
        put(b.paid, step, 0.0)
    for year in range(years - 1, -1, -1):
        married = year < chances.married_years
        if two:
            _year_back(a, b, pairs, at, chances, year, married, flag(True), within)
        elif married:  # the same, but in each branch the compiler knows what to leave out
            _year_back(a, b, pairs, at, chances, year, flag(True), flag(False), within)
        else:
            _year_back(a, b, pairs, at, chances, year, flag(False), flag(False), within)
