"""The discount factors on eight policies' monthly dates.

The logarithm of the factor is linear in time between the curve's maturities. So each date's factor is the one before
times a month's discount, and only the first date after a maturity needs an exponential.
"""

import math
from collections.abc import Sequence

from twolives.kernels.compiling import inline, kernel, whole
from twolives.kernels.declaring import LANES, Record, Vector
from twolives.kernels.records import Interest
from twolives.kernels.schedule.lines import ByDate
from twolives.kernels.schedule.streams import step_length
from twolives.kernels.schedule.terms import Terms
from twolives.kernels.simd.elementary import call_exp, call_log1p
from twolives.kernels.simd.lanes import Lanes, get, lane, put, read, spread, where


class Discounts(Record):
    """Discount factors to the valuation date."""

    on_date: ByDate
    in_step: ByDate
    """At the middle of each step. Only continuous payments need these."""
    logarithms: Vector


@inline
def own_force_of(terms: Terms) -> Lanes:
    """Return the force of a policy's own rate of interest, or NaN where it has the basis's."""
    rate = read(terms.valuation_rate)
    return where(rate == rate, call_log1p(rate), math.nan)


@inline
def _go_on(factors: ByDate, start: int, end: int, factor: Lanes, monthly: Lanes) -> None:
    """Go on from the `factor` of the date before `start`. Odd and even dates are apart, so that neither waits."""
    odd = factor * monthly
    two_months = monthly * monthly
    for date in range(start, end, 2):
        factor *= two_months
        put(factors, date, odd)
        put(factors, date + 1, factor)
        odd *= two_months


@kernel
def fill_on_dates(discounts: Discounts, terms: Terms, interest: Sequence[Interest], years: int) -> None:
    """Fill in the factors on the dates of this many years."""
    ahead = read(terms.months_ahead)
    own_force = own_force_of(terms)
    has_own = own_force == own_force
    own_monthly = call_exp(own_force * (-1 / 12))
    factor = monthly = spread(1.0)
    filled = whole(0)
    forward = math.inf
    for year in range(years):
        for curve in interest:
            if abs(curve.forward[year] - forward) <= 1e-14:
                continue
            forward = curve.forward[year]
            maturity = 12 * (year + curve.phase)
            date = int(maturity)  # in some lanes it lies before the maturity, and in the others after
            _go_on(discounts.on_date, filled, date + 1, factor, monthly)
            filled = date + 1
            time = (ahead + date) * (1 / 12)
            factor = call_exp(
                where(has_own, -own_force * time, curve.log_factor[year] - forward * (time - maturity / 12))
            )
            monthly = where(has_own, own_monthly, curve.monthly[year])
            put(discounts.on_date, date, where(ahead + date >= maturity, factor, get(discounts.on_date, date)))
    _go_on(discounts.on_date, filled, 12 * years, factor, monthly)


@kernel
def fill_in_steps(discounts: Discounts, terms: Terms, interest: Sequence[Interest], years: int) -> None:
    """Fill in the factors at the middle of each step of this many years."""
    ahead = read(terms.months_ahead)
    own_force = own_force_of(terms)
    for step in range(12 * years):
        times = (ahead + step - 0.5 * step_length(ahead, step)) * (1 / 12)
        for each in range(LANES):
            year = int(lane(times, each))
            into_year = lane(times, each) - year
            phase = 0
            while phase + 1 < len(interest) and interest[phase + 1].phase <= into_year:
                phase += 1
            curve = interest[phase]
            discounts.logarithms[each] = curve.log_factor[year] - curve.forward[year] * (into_year - curve.phase)
        put(
            discounts.in_step,
            step,
            call_exp(where(own_force == own_force, -own_force * times, read(discounts.logarithms))),
        )
