"""What the terms tell of the payments before they are filled in, so that a solver can say how many years it needs."""

from collections.abc import Sequence

from twolives.arrays import Flags
from twolives.kernels.compiling import glue, inline, kernel
from twolives.kernels.declaring import LANES, Record, Vector
from twolives.kernels.policies import PRODUCT, STATUS
from twolives.kernels.records import Interest, Tables
from twolives.kernels.schedule.annuities import period_of
from twolives.kernels.schedule.interest import own_force_of
from twolives.kernels.schedule.levels import month_of_issue
from twolives.kernels.schedule.steps import months_of_rising
from twolives.kernels.schedule.streams import years_until
from twolives.kernels.schedule.terms import ROW, Terms
from twolives.kernels.simd.elementary import call_log1p
from twolives.kernels.simd.lanes import Lanes, any_lane, lane_numbers, maximum, read, spread, where, write

_PURE_ENDOWMENT, _ENDOWMENT, _LUMP_SUM = PRODUCT["pure_endowment"], PRODUCT["endowment"], PRODUCT["lump_sum"]
_FIRST_ORDERED = STATUS["x_first"]


class Outlook(Record):
    """Limits on the payments of eight policies."""

    years: Vector
    """The years within which the last payment falls."""
    waiting_years: Vector
    """The years until all payments that depend on a life have begun."""
    growth: Vector
    """At least the force at which any payment grows."""
    net_growth: Vector
    """The same for its present value."""
    ordered: Vector
    """Above 0 where a payment depends on the order of the deaths."""


@inline
def years_to_run(terms: Terms) -> Lanes:
    """Return the years within which the benefit and the premiums have ended, and the last period is paid for."""
    last_month = maximum(read(terms.deferment) + read(terms.term), read(terms.premium_term))
    return years_until(last_month - month_of_issue(terms)) + 1.0


@inline
def matures(terms: Terms) -> Flags:
    """Tell which benefits pay a sum as their term ends. That of a lump sum is 0."""
    product = read(terms.product)
    return (product == _PURE_ENDOWMENT) | (product == _ENDOWMENT) | (product == _LUMP_SUM)


@inline
def in_use(all_terms: Sequence[Terms], number: int) -> Flags:
    """Tell which policies have one of the sets of terms. All have their own, and a benefit needs an amount."""
    return read(all_terms[number].amount) > (-1.0 if number == ROW else 0.0)


@inline
def _raise_to(limit: Vector, used: Flags, least: Lanes) -> None:
    """Raise a limit to at least this, in the lanes that are `used`."""
    write(limit, maximum(read(limit), where(used, least, 0.0)))


@glue
def _take_in(outlook: Outlook, terms: Terms, used: Flags, tables: Sequence[Tables]) -> None:
    """Widen an outlook by the limits that one set of terms gives, apart from the net growth."""
    indexation = inflation = spread(0.0)
    for each in range(LANES):
        own = lane_numbers() == each
        indexation = where(own, tables[int(terms.increase_index[each])].steepest, indexation)
        inflation = where(own, tables[int(terms.expense_table[each])].inflation, inflation)
    _raise_to(outlook.growth, used, maximum(call_log1p(read(terms.escalation)) + indexation, inflation))

    since_start = read(terms.elapsed) - read(terms.deferment)
    # While a refund lasts, the instalments are as good as certain, and so the variance rests on the years after it.
    refunded = where(read(terms.amount) > 0.0, 12.0 * read(terms.refund_balance) / read(terms.amount), 0.0)
    certain_until = maximum(read(terms.guarantee), maximum(since_start, 0.0) + refunded)
    first_for_life = certain_until + period_of(read(terms.frequency))
    waiting_months = where(matures(terms), read(terms.term), first_for_life) - since_start
    _raise_to(outlook.waiting_years, used, waiting_months / 12.0)
    if any_lane(read(terms.schedule) + read(terms.premium_schedule) + read(terms.surrender_schedule) > 0.0):
        of_benefit = months_of_rising(tables, read(terms.schedule)) - since_start
        of_premiums = months_of_rising(tables, read(terms.premium_schedule))
        from_issue = maximum(of_premiums, months_of_rising(tables, read(terms.surrender_schedule)))
        _raise_to(outlook.waiting_years, used, maximum(of_benefit, from_issue - read(terms.elapsed)) / 12.0)
    _raise_to(outlook.years, used, years_to_run(terms))
    ordered = maximum(read(terms.status), read(terms.refund_status)) >= _FIRST_ORDERED
    _raise_to(outlook.ordered, used, where(ordered, 1.0, 0.0))


@kernel
def fill_outlook(
    outlook: Outlook, all_terms: Sequence[Terms], tables: Sequence[Tables], interest: Sequence[Interest]
) -> None:
    """Fill in the limits that the terms of eight policies give, and those of their benefits."""
    write(outlook.years, 0.0)
    write(outlook.waiting_years, 0.0)
    write(outlook.growth, 0.0)
    write(outlook.ordered, 0.0)
    for number in range(len(all_terms)):
        used = in_use(all_terms, number)
        if any_lane(used):
            _take_in(outlook, all_terms[number], used, tables)
    own_force = own_force_of(all_terms[ROW])
    force = where(own_force == own_force, own_force, interest[0].lowest_forward)
    write(outlook.net_growth, read(outlook.growth) - force)


@kernel
def widen_outlook(outlook: Outlook, other: Outlook, replace: bool) -> None:
    """Make an outlook hold for other policies too; or, to `replace` it, for those alone."""
    kept = other if replace else outlook
    write(outlook.years, maximum(read(kept.years), read(other.years)))
    write(outlook.waiting_years, maximum(read(kept.waiting_years), read(other.waiting_years)))
    write(outlook.growth, maximum(read(kept.growth), read(other.growth)))
    write(outlook.net_growth, maximum(read(kept.net_growth), read(other.net_growth)))
    write(outlook.ordered, maximum(read(kept.ordered), read(other.ordered)))
