"""What is read off a policy's probabilities on request: its payments over time, and its value under other couplings."""

import math

from twolives.kernels.grid import cell_at, lay_grid
from twolives.kernels.jit import Array, Record, inline, kernel
from twolives.kernels.legs import fill_values
from twolives.kernels.moments import fill_chances
from twolives.kernels.records import CLAIMS, INSTALMENTS, LANES, NUDGE
from twolives.kernels.schedule import guaranteed_blocks, lay_rows, payment, read_policy, year_factors
from twolives.kernels.simd import load, store


@kernel
def project(work: Record, model: Record, curves: Array, policy: Record, parts: int, states: bool) -> None:
    """Rebuild the grid and the chances that the policy was valued on, with `entering` multiplied in."""
    read_policy(work.benefit, work.premium, policy, model, False)
    lay_grid(work, policy, policy.elapsed, policy.elapsed, parts)
    fill_chances(work, model, curves, policy, (work.benefit, work.premium), states)
    for block in range(work.blocks):
        for cell in range(block * work.rows * LANES, (block + 1) * work.rows * LANES, LANES):
            store(work.x.first, cell, load(work.x.first, cell) * load(work.entering, block * LANES))
            store(work.y.first, cell, load(work.y.first, cell) * load(work.entering, block * LANES))


@inline
def _ending(work: Record, leg: Record, cell: int) -> float:
    """How much of the leg's status is expected to end in a cell."""
    ending = leg.weight[0] * work.x.first[cell] + leg.weight[1] * work.y.first[cell]
    if leg.weight[2] != 0 or leg.weight[3] != 0:
        ending += leg.weight[2] * work.x.second[cell] + leg.weight[3] * work.y.second[cell]
    return float(ending)


@inline
def _emit(out: Array, count: int, time: float, span: float, amount: float) -> int:
    out[count].time, out[count].span, out[count].amount = time, span, amount
    return count + 1 if amount > 0 else count


@kernel
def expected_payments(work: Record, leg: Record, out: Array) -> int:
    """List the leg's expected payments, undiscounted, in order of time. Returns how many there are."""
    if not leg.active:
        return 0
    leg.force_of_interest = 0.0
    lay_rows(work, leg)
    rows, count = work.rows, 0
    holding = leg.weight[0] + leg.weight[3]
    guaranteed = leg.guarantee_share if leg.since > 0 else -1.0
    matured = leg.maturity == 0
    nudge = 0.0 if leg.period == 0 else NUDGE if leg.kind == INSTALMENTS and not leg.arrears else -NUDGE
    for block in range(max(work.blocks, guaranteed_blocks(leg))):
        years = year_factors(leg, block)
        for row in range(rows):
            store(work.spare, row * LANES, payment(leg, row, years))
        for year in range(block * LANES, (block + 1) * LANES):
            for row in range(rows):
                ending = _ending(work, leg, cell_at(work, year, row)) if block < work.blocks else 0.0
                month = leg.cell_month[row] + 12 * year
                if guaranteed < 0 <= month:
                    guaranteed = max(holding, 0.0)
                if not matured and month >= leg.term:
                    matured = True
                    count = _emit(out, count, (leg.term - leg.since) / 12 - NUDGE, 0.0, leg.maturity * holding)
                amount = work.spare[row * LANES + year % LANES]
                if amount != 0 and leg.kind & (CLAIMS | INSTALMENTS):
                    span = work.cuts[row + 1] - work.cuts[row] if leg.period == 0 else 0.0
                    if leg.kind & CLAIMS:
                        chance = ending
                    elif leg.month[row] + 12 * year < leg.guarantee:
                        chance = guaranteed
                    else:
                        chance = holding - 0.5 * ending if leg.period == 0 else holding
                    count = _emit(out, count, year + leg.time[row] + nudge, span, amount * chance)
                holding -= ending
        if block + 1 == work.blocks:
            holding = 0.0
    return count


@kernel
def add_to_periods(payments: Array, count: int, scale: float, per_year: int, out: Array) -> None:
    for i in range(count):
        start = max(payments[i].time - 0.5 * payments[i].span, 0.0) * per_year
        period, amount = int(start + 1e-12), scale * payments[i].amount
        beyond = start + payments[i].span * per_year - (period + 1)
        if beyond > 1e-12:
            later = amount * beyond / (payments[i].span * per_year)
            out[period + 1] += later
            amount -= later
        out[period] += amount


@kernel
def recouple(work: Record, interest: Array, out: Array) -> None:
    """The benefit's mean with the same marginal laws: independent, and at its least and greatest."""
    leg, x, y = work.benefit, work.x, work.y
    fill_values(work, leg, interest)
    joint = leg.weight[0] - leg.weight[2]  # what the first death adds to the two lives' own weights
    alive_x = alive_y = 1.0
    independent = lower = upper = leg.certain
    before = 0.0
    for year in range(work.blocks * LANES):
        for row in range(work.rows):
            cell = cell_at(work, year, row)
            value = leg.value[cell]
            dies_x, dies_y = x.first[cell] + x.second[cell], y.first[cell] + y.second[cell]
            first_x, first_y = dies_x * (alive_y - 0.5 * dies_y), dies_y * (alive_x - 0.5 * dies_x)
            apart = leg.weight[2] * dies_x + leg.weight[3] * dies_y
            independent += value * (apart + joint * first_x + (leg.weight[1] - leg.weight[3]) * first_y)
            least, most = max(alive_x + alive_y - 1, 0.0), min(alive_x, alive_y)
            step = joint * (value - before)
            lower += value * apart + min(step * least, step * most)
            upper += value * apart + max(step * least, step * most)
            alive_x, alive_y, before = alive_x - dies_x, alive_y - dies_y, value
    out[0] = max(independent, 0.0)
    out[1], out[2] = (math.nan, math.nan) if leg.ordered else (max(lower, 0.0), max(upper, 0.0))
