"""Sums that are paid on a death: a sum assured, the balance of a loan, and the refund of an annuity's price.

A claim for a death in month s of the cover is paid at the end of that period, or at once if the policy is continuous.

    insurance   level(s)
    loan        amount × (1 − v^(n − b)) / (1 − v^n), with v a month's discount at the loan's rate, n its term in
                months, and b the month in which the period of death starts
    refund      the balance, less all instalments that were due before the death, if that is positive
"""

from twolives.kernels.compiling import flag, glue, inline, kernel, whole
from twolives.kernels.records import BENEFIT
from twolives.kernels.schedule.annuities import Annuity, instalment_dates, paid_so, period_of
from twolives.kernels.schedule.levels import EARLIER, month_of_benefit
from twolives.kernels.schedule.lines import ON_DEATH
from twolives.kernels.schedule.statuses import Status, can_pay
from twolives.kernels.schedule.streams import (
    Contract,
    Dates,
    Stream,
    begin_stream,
    fill_amounts,
    months_to_period_end,
    step_length,
)
from twolives.kernels.schedule.terms import Terms
from twolives.kernels.simd.elementary import call_expm1, call_log1p
from twolives.kernels.simd.lanes import Lanes, add_product, any_lane, get, maximum, put, read, spread, where, write


@inline
def _cover_dates(terms: Terms, covered: Lanes, continuous: bool) -> Dates:
    """Return the steps in which a death is covered, in the lanes where `covered` is above 0."""
    frequency = read(terms.frequency)
    month = month_of_benefit(terms)
    first = maximum(1.0 - month, where(read(terms.months_ahead) > 0.0, 0.0, 1.0))
    end = where((covered > 0.0) & paid_so(frequency, continuous), read(terms.term) + 1.0 - month, 0.0)
    return Dates(first, end, period_of(frequency), month, spread(1.0))


@glue
def _reduce_to_balances(stream: Stream, terms: Terms, dates: Dates, loans: Lanes) -> None:
    """Multiply the claims by the part of the loan that is still owed, in the lanes where `loans` is above 0.

    With n months left that part is in proportion to expm1(−force·n). Few of those need working out, since
    expm1(p + q) = expm1(p) + e^p·expm1(q).
    """
    amounts = stream.amounts
    force = call_log1p(read(terms.loan_rate)) / 12.0
    force = where(force == 0.0, 1e-30, force)  # the formula then gives a straight line
    per_principal = 1.0 / call_expm1(-force * read(terms.term))
    months_left = read(terms.term) - dates.month
    within_year = stream.before_increase  # which `fill_amounts` has done with
    for month in range(12):
        into_period = dates.period - months_to_period_end(dates.month + month, dates.period)
        put(within_year, month, call_expm1(-force * (into_period - month)))

    for year in range(amounts.years):
        owed = call_expm1(-force * maximum(months_left - 12 * year, 0.0))
        for step in range(12 * year, 12 * year + 12):
            claim = get(amounts.value, step)
            declining = (loans > 0.0) & (claim != 0.0)
            balance = claim * per_principal * add_product(owed, 1.0 + owed, get(within_year, step - 12 * year))
            if stream.continuous:
                length = step_length(read(terms.months_ahead), step)
                balance = claim * per_principal * call_expm1(-force * (months_left - step + length))
                middle = claim * per_principal * call_expm1(-force * (months_left - step + 0.5 * length))
                end = claim * per_principal * call_expm1(-force * (months_left - step))
                put(amounts.middle, step, where(declining, middle - balance, 0.0))
                put(amounts.end, step, where(declining, end - balance, 0.0))
            put(amounts.value, step, where(declining, balance, claim))


@kernel
def add_claims(contract: Contract, leg: int, status: Status, terms: Terms, covered: Lanes, loans: Lanes) -> None:
    """Add claims at the levels in `contract.levels`, in the lanes that are `covered`. Those of `loans` decline."""
    covered = where(can_pay(status) & (get(contract.levels.after, EARLIER) != 0.0), covered, 0.0)
    for continuous in (False, True):
        dates = _cover_dates(terms, covered, continuous)
        if not any_lane(dates.end > dates.first):
            continue
        stream = begin_stream(contract, leg, whole(ON_DEATH), continuous, status, dates)
        fill_amounts(stream, contract.levels, dates, spread(1.0), flag(True))
        for step in range(12 * stream.amounts.continuous_years):
            put(stream.amounts.middle, step, 0.0)
            put(stream.amounts.end, step, 0.0)
        if any_lane(loans > 0.0):
            _reduce_to_balances(stream, terms, dates, loans)


@kernel
def add_refund(contract: Contract, status: Status, terms: Terms, annuity: Annuity) -> None:
    """Add the refund of an annuity whose levels are in `contract.levels`. It covers the deferment too."""
    for continuous in (False, True):
        balance = read(terms.refund_balance)
        cover = _cover_dates(terms, where(can_pay(status), balance, 0.0), continuous)
        cover = Dates(spread(0.0), cover.end, cover.period, cover.month, cover.lag)
        if not any_lane(cover.end > 0.0):
            continue
        stream = begin_stream(contract, whole(BENEFIT), whole(ON_DEATH), continuous, status, cover)
        instalments = instalment_dates(annuity, continuous)
        fill_amounts(stream, contract.levels, instalments, instalments.period / 12.0, flag(False))

        amounts = stream.amounts
        own_years = spread(0.0)
        for year in range(amounts.years):
            refunding = (balance > 0.0) & (cover.end > 12 * year)
            if not any_lane(refunding):
                amounts.years = year
                amounts.continuous_years = min(amounts.continuous_years, year)
                break
            own_years = where(refunding, year + 1.0, own_years)
            for step in range(12 * year, 12 * year + 12):
                due = get(amounts.value, step)
                balance = where(cover.end > step, maximum(balance, 0.0), 0.0)
                put(amounts.value, step, balance)
                if continuous:
                    due *= step_length(annuity.months_ahead, step)
                    put(amounts.middle, step, maximum(-0.5 * due, -balance))
                    put(amounts.end, step, maximum(-due, -balance))
                balance -= due
        write(amounts.own_years, own_years)
