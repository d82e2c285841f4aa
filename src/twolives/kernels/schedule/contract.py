"""Every term of a contract, as the streams that it gives rise to. docs/contracts.md says what each term means.

This is the one place where a policy's terms are read. A new term is a field of `Terms`, and a function here.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from twolives.kernels.compiling import flag, glue, inline, kernel, whole
from twolives.kernels.declaring import LANES
from twolives.kernels.policies import PRODUCT
from twolives.kernels.records import BENEFIT, COMMISSION, EXPENSE, LIFE_YEARS, PREMIUM, YEARS, Tables
from twolives.kernels.schedule.annuities import Annuity, add_annuity
from twolives.kernels.schedule.claims import add_claims, add_refund
from twolives.kernels.schedule.lapses import fill_lapses
from twolives.kernels.schedule.levels import fill_benefit_levels, fill_inflating, month_of_benefit, month_of_issue
from twolives.kernels.schedule.lines import IN_STATE, ON_LAPSE, Lapses
from twolives.kernels.schedule.lives_insured import benefit_status, in_force_status, plain_status
from twolives.kernels.schedule.outlook import in_use, matures, years_to_run
from twolives.kernels.schedule.statuses import Status, can_pay
from twolives.kernels.schedule.steps import fill_steps
from twolives.kernels.schedule.streams import CERTAIN, Contract, Dates, begin_stream, fill_amounts, years_until
from twolives.kernels.schedule.terms import ROW, Terms
from twolives.kernels.simd.elementary import call_exp
from twolives.kernels.simd.lanes import (
    Lanes,
    any_lane,
    lane_numbers,
    largest,
    maximum,
    minimum,
    put,
    read,
    spread,
    where,
    write,
)

_ANNUITY, _INSURANCE, _LOAN = PRODUCT["annuity"], PRODUCT["insurance"], PRODUCT["loan"]
_ENDOWMENT = PRODUCT["endowment"]


class _Expenses(NamedTuple):
    """The figures of each policy's expense table, as `Tables` has them."""

    initial: Lanes
    yearly: Lanes
    claim: Lanes
    inflation: Lanes
    initial_commission: Lanes
    commission: Lanes
    extra_commission: Lanes


@inline
def _pays_on_death(terms: Terms) -> Lanes:
    """Return 1 for an insurance, an endowment or a loan, and otherwise 0."""
    product = read(terms.product)
    return where((product == _INSURANCE) | (product == _ENDOWMENT) | (product == _LOAN), 1.0, 0.0)


@inline
def pension_of(terms: Terms, guarantee: Lanes) -> Annuity:
    """Return when the benefit's instalments fall, with this guarantee. A product that isn't an annuity has none."""
    return Annuity(
        month=month_of_benefit(terms),
        months_ahead=read(terms.months_ahead),
        start=spread(0.0),
        term=where(read(terms.product) == _ANNUITY, read(terms.term), -math.inf),
        frequency=read(terms.frequency),
        arrears=read(terms.arrears),
        guarantee=guarantee,
        guarantee_share=read(terms.guarantee_share),
    )


@glue
def _add_maturity(contract: Contract, status: Status, terms: Terms) -> None:
    """Add a lump sum, or what an endowment pays at the end of its term: the level of the month before.

    A maturity comes before the lapse on its date, so a policy that lapses then is paid too.
    """
    date = read(terms.term) - month_of_benefit(terms)
    maturing = matures(terms) & can_pay(status) & (date >= 0.0) & (read(terms.amount) > 0.0)
    for event in (IN_STATE, ON_LAPSE):
        if event == ON_LAPSE:
            maturing = maturing & (read(terms.lapse_table) > 0.0)
        if any_lane(maturing):
            one = spread(1.0)
            dates = Dates(where(maturing, date, 0.0), where(maturing, date + 1.0, 0.0), one, spread(0.0), one)
            stream = begin_stream(contract, whole(BENEFIT), event, flag(False), status, dates)
            fill_amounts(stream, contract.levels, dates, one, flag(True))


@glue
def _add_surrenders(contract: Contract, terms: Terms, tables: Sequence[Tables], years: int) -> None:
    """Add what a lapse before the end of the term pays: the value for the policy year of the month now ending."""
    status, amount, one = in_force_status(terms), read(terms.surrender_amount), spread(1.0)
    end = where((amount > 0.0) & can_pay(status), read(terms.term) - month_of_benefit(terms), 0.0)
    if any_lane(end > 0.0):
        fill_inflating(contract.levels, terms, amount, one, years)
        fill_steps(contract.levels.steps, tables, read(terms.surrender_schedule), month_of_issue(terms), years)
        dates = Dates(spread(0.0), end, one, spread(0.0), one)
        stream = begin_stream(contract, whole(BENEFIT), whole(ON_LAPSE), flag(False), status, dates)
        fill_amounts(stream, contract.levels, dates, one, flag(True))
        stream.surrender = True
        write(stream.in_arrears, 1.0)


@glue
def _add_benefit(contract: Contract, terms: Terms, tables: Sequence[Tables], years: int) -> None:
    """Add a benefit: instalments, claims, a maturity, a refund and surrender values, as far as it has them."""
    fill_benefit_levels(contract.levels, terms, tables, years)
    status = benefit_status(terms)
    pension = pension_of(terms, read(terms.guarantee))
    add_annuity(contract, whole(BENEFIT), status, pension)
    loans = where(read(terms.product) == _LOAN, 1.0, 0.0)
    add_claims(contract, whole(BENEFIT), status, terms, _pays_on_death(terms), loans)
    _add_maturity(contract, status, terms)
    if any_lane(read(terms.refund_balance) > 0.0):
        add_refund(contract, plain_status(terms, read(terms.refund_status)), terms, pension)
    if any_lane(read(terms.surrender_amount) > 0.0):
        _add_surrenders(contract, terms, tables, years)


@kernel
def _add_premiums(
    contract: Contract, leg: int, terms: Terms, tables: Sequence[Tables], yearly: Lanes, term: Lanes, years: int
) -> None:
    """Add a yearly sum that falls due as the premiums do, and follows their schedule, for `term` months from issue."""
    zero = spread(0.0)
    premiums = Annuity(
        month=month_of_issue(terms),
        months_ahead=read(terms.months_ahead),
        start=zero,
        term=term,
        frequency=read(terms.premium_frequency),
        arrears=zero,
        guarantee=zero,
        guarantee_share=zero,
    )
    if any_lane((term > read(terms.elapsed)) & (yearly != 0.0)):
        years_paid = min(years, int(largest(years_until(term - premiums.month))) + 1)
        fill_inflating(contract.levels, terms, yearly, spread(1.0), years_paid)
        fill_steps(contract.levels.steps, tables, read(terms.premium_schedule), premiums.month, years_paid)
        add_annuity(contract, leg, plain_status(terms, read(terms.premium_status)), premiums)


@kernel
def _add_at_issue(contract: Contract, leg: int, terms: Terms, amount: Lanes) -> None:
    """Add a sum that a new policy pays at once."""
    amount = where(read(terms.elapsed) == 0.0, amount, 0.0)
    if any_lane(amount != 0.0):
        zero = spread(0.0)
        dates = Dates(zero, where(amount != 0.0, 1.0, 0.0), spread(1.0), zero, zero)
        stream = begin_stream(contract, leg, whole(CERTAIN), flag(False), Status(zero, zero, zero, zero), dates)
        write(stream.in_advance, 1.0)
        put(stream.amounts.value, 0, amount)
        for date in range(1, 12):
            put(stream.amounts.value, date, 0.0)


@glue
def _expenses_of(terms: Terms, tables: Sequence[Tables]) -> _Expenses:
    """Look up each policy's expense table."""
    initial = yearly = claim = inflation = initial_commission = commission = extra_commission = spread(0.0)
    for each in range(LANES):
        table = tables[int(terms.expense_table[each])]
        own = lane_numbers() == each
        initial = where(own, table.initial, initial)
        yearly = where(own, table.yearly, yearly)
        claim = where(own, table.claim, claim)
        inflation = where(own, table.inflation, inflation)
        initial_commission = where(own, table.initial_commission, initial_commission)
        commission = where(own, table.commission, commission)
        extra_commission = where(own, table.extra_commission, extra_commission)
    return _Expenses(initial, yearly, claim, inflation, initial_commission, commission, extra_commission)


@glue
def _add_expenses(contract: Contract, terms: Terms, tables: Sequence[Tables], years: int) -> None:
    """Add the initial, maintenance and claim expenses, and the first year's commission."""
    zero = spread(0.0)
    expenses = _expenses_of(terms, tables)
    inflation = call_exp(expenses.inflation)
    inflated = call_exp(expenses.inflation * read(terms.inflation_years))
    _add_at_issue(contract, whole(EXPENSE), terms, expenses.initial)

    maintenance = Annuity(
        month=month_of_benefit(terms),
        months_ahead=read(terms.months_ahead),
        start=spread(-math.inf),
        term=read(terms.term),
        frequency=spread(12.0),
        arrears=zero,
        guarantee=read(terms.guarantee),
        guarantee_share=where(read(terms.guarantee_share) > 0.0, 1.0, 0.0),
    )
    fill_inflating(contract.levels, terms, expenses.yearly * inflated, inflation, years)
    add_annuity(contract, whole(EXPENSE), in_force_status(terms), maintenance)

    if any_lane(expenses.claim * _pays_on_death(terms) > 0.0):
        fill_inflating(contract.levels, terms, expenses.claim * inflated, inflation, years)
        status = plain_status(terms, read(terms.status))
        add_claims(contract, whole(EXPENSE), status, terms, _pays_on_death(terms), zero)

    write(contract.commission, expenses.commission)
    _add_at_issue(contract, whole(COMMISSION), terms, expenses.initial_commission)
    first_year = minimum(read(terms.premium_term), 12.0)
    _add_premiums(contract, whole(COMMISSION), terms, tables, expenses.extra_commission, first_year, years)


@kernel
def describe(
    contract: Contract, lapses: Lapses, all_terms: Sequence[Terms], tables: Sequence[Tables], life_years: int
) -> None:
    """Fill in the streams and the lapses of eight policies, whose lives are followed for `life_years`."""
    contract.count = 0
    contract.life_years = life_years = min(life_years, LIFE_YEARS)
    to_run = guarantee = spread(0.0)
    for number in range(len(all_terms)):
        used = in_use(all_terms, number)
        to_run = maximum(to_run, where(used, years_to_run(all_terms[number]), 0.0))
        guarantee = maximum(guarantee, where(used, read(all_terms[number].guarantee), 0.0))
    longest = int(largest(to_run))
    years = min(longest, life_years + int(largest(years_until(guarantee))) + 1, YEARS)

    terms = all_terms[ROW]
    fill_lapses(lapses, terms, tables, min(longest, life_years + 1))
    first_benefit = min(ROW + 1, len(all_terms) - 1)  # a policy with no further sets is its own benefit
    for number in range(first_benefit, len(all_terms)):
        if any_lane(in_use(all_terms, number)):
            contract.benefit = number - first_benefit
            _add_benefit(contract, all_terms[number], tables, years)
    _add_premiums(contract, whole(PREMIUM), terms, tables, spread(1.0), read(terms.premium_term), years)
    write(contract.commission, 0.0)
    if any_lane(read(terms.expense_table) > 0.0):
        _add_expenses(contract, terms, tables, years)
