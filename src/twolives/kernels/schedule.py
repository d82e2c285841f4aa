"""A policy's two *legs*, benefit and premium, in the one form that all models value.

A leg's present value is `certain` + Σ weight[death] · value[cell of that death], over the two deaths, each weighted by
who dies and whether first or second. `value` is the claim that a death in the cell sets off, plus everything that
was paid before it, all discounted to the valuation date.
"""

import math

import numpy as np

from twolives.kernels.elementary import carry_through, exp, expm1
from twolives.kernels.jit import Array, Record, inline, kernel
from twolives.kernels.records import CLAIMS, DECLINING, INSTALMENTS, LANES, MATURITY, PRODUCTS, STATUS, STATUSES, YEARS
from twolives.kernels.simd import Lanes, first_lane, floor, lane_numbers, load, shift_1, spread, store, total, where

_KINDS = np.array(list(PRODUCTS.values()))
_WEIGHTS = np.array(list(STATUSES.values()), dtype=np.float64)
_LAST_SURVIVOR = STATUS["last_survivor"]


@inline
def _weigh(leg: Record, policy: Record, status: int, swapped: bool) -> None:
    """Set the weights. A life left alone takes the place of x, and dies first."""
    first_x, first_y, second_x, second_y = (
        _WEIGHTS[status, 0],
        _WEIGHTS[status, 1],
        _WEIGHTS[status, 2],
        _WEIGHTS[status, 3],
    )
    leg.ordered = first_x + second_y != first_y + second_x
    if not (policy.alive[0] and policy.alive[1]):
        first_x = second_x * policy.alive[0] + second_y * policy.alive[1]
        first_y = second_x = second_y = 0.0
        leg.ordered = False
    elif swapped:
        first_x, first_y, second_x, second_y = first_y, first_x, second_y, second_x
    leg.weight[0], leg.weight[1], leg.weight[2], leg.weight[3] = first_x, first_y, second_x, second_y


@inline
def _share(leg: Record, policy: Record, swapped: bool) -> None:
    if policy.alive[0] and policy.alive[1]:
        x, y = policy.share[int(swapped)], policy.share[1 - int(swapped)]
        leg.weight[0], leg.weight[1], leg.weight[2], leg.weight[3] = 1 - y, 1 - x, x, y
    else:
        leg.weight[0] *= policy.share[0] if policy.alive[0] else policy.share[1]


@inline
def _bound(leg: Record, frequency: int) -> None:
    """Set the period, the first month that can still pay, and how many projection years the leg needs."""
    leg.period = 12 / frequency if frequency else 0.0
    leg.first = max(0.0, np.floor(leg.since - leg.period) + 1) if leg.arrears else 0.0
    last = leg.term
    if leg.kind & INSTALMENTS and frequency:
        last = (np.ceil(leg.term / leg.period) - 1 + leg.arrears) * leg.period
    on_the_day = leg.kind & MATURITY or (leg.kind & INSTALMENTS and frequency and not leg.arrears)
    running = leg.term > 0 and (last > leg.since or (last == leg.since and on_the_day))
    holds = leg.weight[0] != 0 or leg.weight[1] != 0 or leg.weight[2] != 0 or leg.weight[3] != 0
    leg.active = running and leg.amount != 0 and (holds or (leg.guarantee > 0 and leg.since > 0))
    leg.years = int(min((last - leg.since) / 12 + 1e-9, YEARS)) + 1 if leg.active and holds else 0
    leg.mean = leg.certain = 0.0


@kernel
def read_policy(benefit: Record, premium: Record, policy: Record, model: Record, swapped: bool) -> None:
    """Describe the policy's benefit, and a premium of 1 a year. `swapped` exchanges the two lives."""
    own_rate = not math.isnan(policy.valuation_rate)
    benefit.curved = premium.curved = not own_rate and math.isnan(model.force_of_interest)
    force = math.log1p(policy.valuation_rate) if own_rate else model.force_of_interest
    benefit.force_of_interest = premium.force_of_interest = 0.0 if benefit.curved else force

    benefit.kind, benefit.amount = _KINDS[policy.product], policy.amount
    benefit.since, benefit.term = policy.elapsed - policy.deferment, policy.term
    benefit.guarantee, benefit.guarantee_share = min(policy.guarantee, policy.term), policy.guarantee_share
    benefit.arrears = policy.arrears and benefit.kind == INSTALMENTS and policy.frequency != 0
    benefit.growth = math.log1p(policy.escalation) if policy.escalation != 0 else 0.0
    benefit.loan_force = math.log1p(policy.loan_rate) / 12 if benefit.kind & DECLINING else 0.0
    _weigh(benefit, policy, policy.status, swapped)
    if benefit.kind == INSTALMENTS and policy.status == _LAST_SURVIVOR:
        _share(benefit, policy, swapped)
    _bound(benefit, policy.frequency)

    premium.kind, premium.amount = INSTALMENTS, 1.0
    premium.since, premium.term = policy.elapsed, policy.premium_term
    premium.guarantee = premium.guarantee_share = premium.growth = 0.0
    premium.arrears = False
    _weigh(premium, policy, policy.premium_status, swapped)
    _bound(premium, policy.premium_frequency)


@inline
def needs_second_death(leg: Record) -> bool:
    return bool(leg.active and (leg.weight[2] != 0 or leg.weight[3] != 0))


@inline
def net_growth(leg: Record, model: Record) -> float:
    """The greatest force at which the leg's discounted payments can grow."""
    return float(leg.growth - (model.lowest_forward if leg.curved else leg.force_of_interest))


@inline
def guaranteed_blocks(leg: Record) -> int:
    if leg.guarantee == 0 or leg.since < -12 * 130:
        return 0
    return int(max(leg.guarantee + leg.period - leg.since, 0.0) * (1 / (12 * LANES))) + 1


@kernel
def lay_rows(work: Record, leg: Record) -> None:
    """For each row of the first year: the month that decides its payment, and that payment's time and size."""
    running = min(np.floor(max(leg.since, 0.0) / 12), np.ceil(leg.term / 12) - 1)
    previous = np.floor(leg.since + 6 * (work.cuts[work.rows - 1] + 1.0)) - 12
    for row in range(0, work.rows, LANES):
        start, end = load(work.cuts, row), load(work.cuts, row + 1)
        cell_month = month = floor(leg.since + 6.0 * (start + end))
        time, size = 0.5 * (start + end), spread(leg.amount)
        begun = leg.since + 12.0 * time
        if leg.period > 0:
            begun = floor((month + 0.5) * (1 / leg.period)) * leg.period
            if leg.kind & CLAIMS:
                time = (begun + leg.period - leg.since) * (1 / 12)
            else:
                due = (month != shift_1(month, previous)) & (month == begun)
                time, size = start, where(due, leg.amount * leg.period / 12, 0.0)
                month = month - leg.period * leg.arrears
        elif leg.kind & INSTALMENTS:
            size = size * (end - start)
        level = leg.growth * (floor((month + 0.5) * (1 / 12)) - running)
        store(leg.size, row, size * exp(level - leg.force_of_interest * time))
        store(leg.cell_month, row, cell_month)
        store(leg.month, row, month)
        store(leg.time, row, time)
        store(leg.owed, row, leg.term - begun)
        previous = leg.cell_month[row + LANES - 1]
    leg.maturity = 0.0
    if leg.kind & MATURITY and leg.term - leg.since < 12 * (YEARS - LANES):
        level = leg.growth * (np.ceil(leg.term / 12) - 1 - running)
        leg.maturity = leg.amount * math.exp(level - leg.force_of_interest * (leg.term - leg.since) / 12)
    if leg.kind & DECLINING:
        whole = first_lane(_balance(leg, spread(leg.term)))
        for row in range(0, work.rows, LANES):
            store(leg.size, row, load(leg.size, row) * (1 / whole))


@inline
def _balance(leg: Record, months_left: Lanes) -> Lanes:
    """In proportion to a loan's balance."""
    return expm1(-leg.loan_force * months_left) if leg.loan_force != 0 else months_left


@inline
def year_factors(leg: Record, block: int) -> tuple[Lanes, Lanes]:
    """Months from the first year to each year of a block, and what escalation and flat interest make of 1 by then."""
    year = lane_numbers() + block * LANES
    return 12.0 * year, exp((leg.growth - leg.force_of_interest) * year)


@inline
def payment(leg: Record, row: int, months: Lanes, factor: Lanes) -> Lanes:
    """The instalment due in a row's cells, or the claim for a death in them."""
    month, amount = months + leg.month[row], factor * leg.size[row]
    if leg.kind & DECLINING:
        amount *= _balance(leg, leg.owed[row] - months)
    return where((month >= leg.first) & (month < leg.term), amount, 0.0)


@inline
def _discount(interest: Array, time: float, year: int) -> Lanes:
    """The spot curve's factors at `time` after the start of eight years."""
    whole = int(time)
    low, high = 0, len(interest)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if interest[middle].phase <= time - whole else (low, middle)
    piece = interest[low]
    return exp(load(piece.log_factor, year + whole) - load(piece.forward, year + whole) * (time - whole - piece.phase))


@kernel
def fill_values(work: Record, leg: Record, interest: Array) -> None:
    """Compute `leg.value` and `leg.certain` on the blocks that the model has filled."""
    lay_rows(work, leg)
    rows, claims = work.rows, leg.kind & CLAIMS
    lag = 0.5 if leg.period == 0 else 0.0  # a death stops a continuous payment halfway through its cell
    guaranteed, paid = spread(0.0), 0.0
    for block in range(max(work.blocks, guaranteed_blocks(leg))):
        months, factor = year_factors(leg, block)
        running = spread(0.0)
        for row in range(rows):
            amount = spread(0.0)
            if leg.kind != MATURITY and leg.size[row] != 0 and block * LANES * 12 + leg.month[row] < leg.term:
                amount = payment(leg, row, months, factor)
                if leg.curved:
                    amount *= _discount(interest, leg.time[row], block * LANES)
            if leg.guarantee > 0:
                sure = months + leg.month[row] < leg.guarantee
                guaranteed += where(sure, amount, 0.0)
                amount = where(sure, 0.0, amount)
            if not claims:
                running += amount
                amount = running - lag * amount
            if block < work.blocks:
                store(leg.value, (block * rows + row) * LANES, amount)
        if block < work.blocks:
            before, paid = carry_through(spread(1.0), running, paid)
            store(leg.carried, block * LANES, before)

    lump, lump_month = total(guaranteed), 0.0
    leg.certain = 0.0
    if leg.since > 0:
        leg.certain, lump = lump * leg.guarantee_share, 0.0
    if leg.maturity != 0:
        lump, lump_month = leg.maturity, leg.term
        if leg.curved:
            lump *= first_lane(_discount(interest, (leg.term - leg.since) / 12, 0))
    if work.blocks == 0 or (claims and lump == 0):
        return
    today = 0.0
    if not claims or leg.since >= leg.term:  # what is paid in any case stays out of the variance's arithmetic
        today = leg.value[0] + (lump if leg.cell_month[0] >= lump_month else 0.0)
        leg.certain += today * (leg.weight[0] + leg.weight[3])
    for block in range(work.blocks):
        months, before = 12.0 * (lane_numbers() + block * LANES), load(leg.carried, block * LANES)
        for row in range(rows):
            cell = (block * rows + row) * LANES
            value = load(leg.value, cell) + before + where(months >= lump_month - leg.cell_month[row], lump, 0.0)
            store(leg.value, cell, value - today)
