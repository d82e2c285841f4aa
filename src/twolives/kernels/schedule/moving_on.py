"""Moves on the terms that time changes, for a policy whose lives survive: its level, and what is left to refund."""

from collections.abc import Sequence

from twolives.kernels.compiling import kernel, whole
from twolives.kernels.records import BENEFIT, YEARS, Tables
from twolives.kernels.schedule.annuities import add_annuity
from twolives.kernels.schedule.contract import pension_of
from twolives.kernels.schedule.expected import due_by
from twolives.kernels.schedule.levels import (
    EARLIER,
    fill_benefit_levels,
    index_growth,
    month_of_benefit,
    month_of_issue,
)
from twolives.kernels.schedule.statuses import Status
from twolives.kernels.schedule.streams import Contract, years_until
from twolives.kernels.schedule.terms import Terms
from twolives.kernels.simd.lanes import Lanes, floor, get, largest, maximum, minimum, read, spread, where


@kernel
def move_on(
    contract: Contract, terms: Terms, tables: Sequence[Tables], until: Lanes, years: Lanes, months: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the amount and the refund's balance `until` months after issue: so many `years` and `months` on."""
    when = until - month_of_issue(terms)
    contract.count = 0
    contract.life_years = min(int(largest(years_until(when + 1.0))) + 1, YEARS)
    revalued = read(terms.amount) * index_growth(contract.levels, terms, tables, years, months)
    fill_benefit_levels(contract.levels, terms, tables, contract.life_years)

    last_date = minimum(floor(when), read(terms.term) - month_of_benefit(terms) - 1.0)
    level = get(contract.levels.after, EARLIER)
    for year in range(contract.life_years):
        increased = read(contract.levels.first_increase) + 12 * year <= last_date
        level = where(increased, get(contract.levels.after, EARLIER + year + 1), level)

    zero = spread(0.0)
    add_annuity(contract, whole(BENEFIT), Status(spread(1.0), zero, zero, zero), pension_of(terms, zero))
    paid = zero
    for position in range(contract.count):
        stream = contract.streams[position]
        amounts = stream.amounts.end if stream.continuous else stream.amounts.value
        paid += due_by(amounts, stream.amounts.years, stream, read(terms.months_ahead), when)
    return where(until < read(terms.deferment), revalued, level), maximum(read(terms.refund_balance) - paid, 0.0)
