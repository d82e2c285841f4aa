"""Instalments, of which the first may be guaranteed. Pensions, premiums and maintenance expenses are all such.

With periods of p months, the instalment for the period that starts in month s is level(s) × p/12. It is due in month s
if it is in advance, and in month s + p if in arrears. A continuous annuity pays level(s)/12 through month s.

*Date 0* is the policy's first monthly date on or after the valuation date, and date n is n months later.
"""

from typing import NamedTuple

from twolives.arrays import Flags
from twolives.kernels.compiling import flag, glue, inline, kernel
from twolives.kernels.schedule.levels import EARLIER
from twolives.kernels.schedule.lines import IN_STATE
from twolives.kernels.schedule.statuses import Status, can_pay
from twolives.kernels.schedule.streams import (
    CERTAIN,
    Contract,
    Dates,
    Stream,
    begin_stream,
    fill_amounts,
    step_length,
    years_until,
)
from twolives.kernels.simd.lanes import Lanes, any_lane, get, largest, maximum, minimum, put, spread, where, write


class Annuity(NamedTuple):
    """When an annuity pays. Its months are counted from the start of its first period."""

    month: Lanes
    """The months from the start of the first period to date 0."""
    months_ahead: Lanes
    """The months from the valuation date to date 0."""
    start: Lanes
    """The periods that start from this month, and before `term`, are paid."""
    term: Lanes
    frequency: Lanes
    arrears: Lanes
    guarantee: Lanes
    """The periods that start from month 0, and before this one, are paid as the state in month 0 decides."""
    guarantee_share: Lanes
    """The fraction of each guaranteed instalment that is paid, if the annuity has started already."""


@inline
def period_of(frequency: Lanes) -> Lanes:
    """Return the months in a period. Continuous payments are followed a month at a time."""
    return where(frequency > 0.0, 12.0 / maximum(frequency, 1.0), 1.0)


@inline
def paid_so(frequency: Lanes, continuous: bool) -> Flags:
    """Tell which lanes pay continuously; or, if not `continuous`, which pay on dates."""
    return frequency == 0.0 if continuous else frequency > 0.0


@inline
def instalment_dates(annuity: Annuity, continuous: bool) -> Dates:
    """Return the dates of the instalments, in the lanes that pay continuously, or in those that don't."""
    period = period_of(annuity.frequency)
    lag = period if continuous else period * annuity.arrears
    paid_already = (lag > 0.0) & (annuity.months_ahead == 0.0)  # in arrears, on the valuation date itself
    first = maximum(annuity.start + lag - annuity.month, where(paid_already, 1.0, 0.0))
    end = where(paid_so(annuity.frequency, continuous), annuity.term + lag - annuity.month, 0.0)
    return Dates(first, end, period, annuity.month, lag)


@glue
def _clear_amounts(stream: Stream, first: Lanes, end: Lanes) -> None:
    """Take out a stream's payments from the date `first`, and before `end`."""
    amounts = stream.amounts.value
    for date in range(12 * min(int(largest(years_until(end))), stream.amounts.years)):
        put(amounts, date, where((first <= date) & (end > date), 0.0, get(amounts, date)))


@glue
def _let_flow(stream: Stream, months_ahead: Lanes) -> None:
    """Turn a continuous annuity's monthly amounts into what it has paid by the middle and the end of each step."""
    amounts = stream.amounts
    for step in range(12 * amounts.continuous_years):
        paid = get(amounts.value, step) * step_length(months_ahead, step)
        put(amounts.value, step, 0.0)
        put(amounts.middle, step, 0.5 * paid)
        put(amounts.end, step, paid)


@kernel
def add_annuity(contract: Contract, leg: int, status: Status, annuity: Annuity) -> None:
    """Add the streams of an annuity whose levels are in `contract.levels`: one for life, and one that is certain."""
    has_amount = get(contract.levels.after, EARLIER) != 0.0
    started = annuity.month > 0.0
    can_start = can_pay(status) & (annuity.month > -12.0 * contract.life_years)
    for continuous in (False, True):
        dates = instalment_dates(annuity, continuous)
        end = where(has_amount, dates.end, 0.0)
        guaranteed_first = maximum(dates.lag - annuity.month, dates.first)
        guaranteed_end = minimum(annuity.guarantee + dates.lag - annuity.month, end)
        guaranteed_end = where(annuity.guarantee > 0.0, guaranteed_end, 0.0)
        for event in (IN_STATE, CERTAIN):
            if event == IN_STATE:
                first, last, share = dates.first, where(can_pay(status), end, 0.0), spread(1.0)
            else:
                first, last = guaranteed_first, where(started | can_start, guaranteed_end, 0.0)
                share = where(started, annuity.guarantee_share, 1.0)
            if not any_lane(last > first):
                continue
            own_dates = Dates(first, last, dates.period, dates.month, dates.lag)
            stream = begin_stream(contract, leg, event, continuous, status, own_dates)
            fill_amounts(stream, contract.levels, own_dates, share * dates.period / 12.0, flag(False))
            write(stream.in_advance, where(dates.lag > 0.0, 0.0, 1.0))
            write(stream.in_arrears, where(dates.lag > 0.0, 1.0, 0.0))
            write(stream.decided, where(started, -1.0, -annuity.month))
            if event == IN_STATE:
                _clear_amounts(stream, guaranteed_first, guaranteed_end)
            _let_flow(stream, annuity.months_ahead)
