"""A policy's two *legs*, benefit and premium, in the one form that all models value.

A leg's present value is `certain` + Σ weight[death] · value[cell of that death], over the two deaths, each weighted by
who dies and whether first or second. `value` is the claim that a death in the cell sets off, plus everything that
was paid before it, all discounted to the valuation date.
"""

import math
from typing import TypeAlias

import numpy as np

from twolives.kernels.elementary import exp, expm1
from twolives.kernels.jit import Record, inline, kernel
from twolives.kernels.records import CLAIMS, DECLINING, INSTALMENTS, LANES, MATURITY, PRODUCTS, STATUS, STATUSES, YEARS
from twolives.kernels.simd import Lanes, first_lane, floor, lane_numbers, load, shift_1, spread, store, where

Years: TypeAlias = tuple[Lanes, Lanes, Lanes]
"""By year of a block: months since the first, what escalation and flat interest make of 1, and a loan's balance."""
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
        store(leg.repaid, row, begun)
        previous = leg.cell_month[row + LANES - 1]
    leg.maturity = 0.0
    if leg.kind & MATURITY and leg.term - leg.since < 12 * (YEARS - LANES):
        level = leg.growth * (np.ceil(leg.term / 12) - 1 - running)
        leg.maturity = leg.amount * math.exp(level - leg.force_of_interest * (leg.term - leg.since) / 12)
    if leg.kind & DECLINING:
        whole, leg.owed = first_lane(_balance(leg, spread(leg.term))), leg.term - leg.repaid[0]
        for row in range(0, work.rows, LANES):
            store(leg.size, row, load(leg.size, row) * (1 / whole))
            store(leg.repaid, row, _balance(leg, leg.term - leg.owed - load(leg.repaid, row)))


@inline
def _balance(leg: Record, months_left: Lanes) -> Lanes:
    """In proportion to a loan's balance."""
    return expm1(-leg.loan_force * months_left) if leg.loan_force != 0 else months_left


@inline
def year_factors(leg: Record, block: int) -> Years:
    year = lane_numbers() + block * LANES
    balance = _balance(leg, leg.owed - 12.0 * year) if leg.kind & DECLINING else spread(0.0)
    return 12.0 * year, exp((leg.growth - leg.force_of_interest) * year), balance


@inline
def payment(leg: Record, row: int, years: Years) -> Lanes:
    """The instalment due in a row's cells, or the claim for a death in them."""
    months, factor, balance = years
    month, amount = months + leg.month[row], factor * leg.size[row]
    if leg.kind & DECLINING:  # expm1(p + q) from expm1(p) and expm1(q)
        amount *= balance + leg.repaid[row] * (1.0 + balance if leg.loan_force != 0 else spread(1.0))
    return where((month >= leg.first) & (month < leg.term), amount, 0.0)
