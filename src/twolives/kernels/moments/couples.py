"""The covariances between policies on one couple, in time that grows linearly with their number.

One set of chances serves them all. The policies are added up as they pass, into one stream for each account and kind of
death, and each is paired with that sum. Where all have the same monthly dates, the products are exact. Otherwise only
their quadratics are multiplied, and the *stairs* that those leave out bound the error.
"""

import math

from twolives.kernels.compiling import Array, Record, flag, inline, kernel, scratch, vectors
from twolives.kernels.contracts.contract import read_terms
from twolives.kernels.contracts.payments import copy_tables, fill_values
from twolives.kernels.contracts.repeats import write_out
from twolives.kernels.contracts.streams import STREAM
from twolives.kernels.moments.policy import MAX_ROUNDS, Work, at_both_deaths, judge, measure, with_needs
from twolives.kernels.moments.shapes import (
    SHAPE,
    at_one_death,
    weight_of,
    weighted_density,
    weighted_left,
    weights_of_product,
)
from twolives.kernels.quadrature.grid import MAX_SLOTS, MONTHLY, ROWS, clear_blame, months_ahead, refine, start_grid
from twolives.kernels.quadrature.models import cut_grid, fill_densities
from twolives.kernels.quadrature.models.densities import Needs, density
from twolives.kernels.quadrature.quadratics import dot, get_three, plus, put_three, stairs, times
from twolives.kernels.records import ACCOUNTS, LEGS, TOGETHER
from twolives.kernels.simd.lanes import Lanes, get, put, spread, total

_SLACK = 10.0
"""A couple's variance has ten times the tolerance of a policy's. Half of that is for the covariances' own errors."""
_ACCOUNTS = len(ACCOUNTS)
_SUMS = _ACCOUNTS * TOGETHER

SUMS = scratch(
    streams=(STREAM, _SUMS),  # at `account * TOGETHER + kind`; their rows are filled only if `aligned`
    shapes=(SHAPE, _SUMS),
    stairs=vectors(_SUMS * MAX_SLOTS),
    covariance=("f8", (_ACCOUNTS, _ACCOUNTS)),
    doubt=("f8", (_ACCOUNTS, _ACCOUNTS)),
    variance=("f8", _ACCOUNTS),  # of the policies' legs, each on its own
    factor=("f8", (_ACCOUNTS, LEGS)),  # for the policy at hand
    accounts="i8",
    used=("u1", _SUMS),
    aligned="?",
    continuous="?",
)


@inline
def _stairs(shape: Record, slot: int) -> Lanes:
    return stairs(get_three(shape.value, slot), get(shape.spread, slot))


@inline
def _accumulate(array: Array, slot: int, used: bool, added: Lanes) -> None:
    put(array, slot, get(array, slot) + added if used else added)


@kernel
def _add(sums: Record, at: int, factor: float, stream: Record, shape: Record, work: Work) -> None:
    into, whole, used, zero = sums.streams[at], sums.shapes[at], sums.used[at] != 0, spread(0.0)
    if not used:
        whole.final, into.period, sums.used[at] = 0.0, not sums.continuous, True
        for kind in range(TOGETHER):
            into.weight[kind] = kind == at % TOGETHER
    whole.final += factor * shape.final
    mean = zero
    for slot in range(work.densities.blocks * work.grid.intervals):
        value = plus(get_three(whole.value, slot) if used else (zero, zero, zero), factor, get_three(shape.value, slot))
        put_three(whole.value, slot, value)
        _accumulate(whole.spread, slot, used, abs(factor) * get(shape.spread, slot))
        _accumulate(sums.stairs, at * MAX_SLOTS + slot, used, abs(factor) * _stairs(shape, slot))
        for kind in range(work.densities.kinds):
            mean += weight_of(into.weight, kind) * dot(density(work.densities, slot, kind), value)
    whole.expected = total(mean) + work.densities.left[at % TOGETHER] * whole.final
    for row in range(work.densities.blocks * ROWS * sums.aligned):
        _accumulate(into.value, row, used, factor * get(stream.value, row))
        if sums.continuous:
            _accumulate(into.middle, row, used, factor * get(stream.value if stream.period else stream.middle, row))
            _accumulate(into.end, row, used, factor * get(stream.value if stream.period else stream.end, row))


@kernel
def _pair(sums: Record, at: int, g: Record, g_shape: Record, work: Work, model: Record) -> None:
    f, f_shape, densities = sums.streams[at], sums.shapes[at], work.densities
    product, doubt = at_both_deaths(work, model, f_shape, f.weight, g_shape, g.weight)
    more, more_doubt = at_both_deaths(work, model, g_shape, g.weight, f_shape, f.weight)
    weights, smooth, rough = weights_of_product(f.weight, g.weight), spread(0.0), spread(0.0)
    if sums.aligned:
        product += at_one_death(f, g, flag(True), weights, densities, work.grid, work.contract.ahead)
    else:
        product += weighted_left(densities, weights) * f_shape.final * g_shape.final
        for slot in range(densities.blocks * work.grid.intervals):
            dying = weighted_density(densities, slot, weights)
            smooth += dot(dying, times(get_three(f_shape.value, slot), get_three(g_shape.value, slot)))
            rough += abs(dying[0]) * get(sums.stairs, at * MAX_SLOTS + slot) * _stairs(g_shape, slot)
    product += more + total(smooth) - f_shape.expected * g_shape.expected
    for account in range(sums.accounts):
        factor = sums.factor[account, g.leg]
        sums.covariance[at // TOGETHER, account] += factor * product
        sums.doubt[at // TOGETHER, account] += abs(factor) * (doubt + more_doubt + total(rough))


@inline
def _scale(sums: Record, ledger: Record, deviations: Array, policy: int) -> None:
    """Give the policy its own deviations, so that only the correlations come from these densities."""
    for leg in range(deviations.shape[2]):
        variance = ledger.covariance[leg, leg]
        scale = 1 / math.sqrt(variance) if variance > 1e-14 * ledger.expected[leg] ** 2 else 0.0
        for account in range(sums.accounts):
            sums.factor[account, leg] = deviations[policy, account, leg] * scale
            sums.variance[account] += deviations[policy, account, leg] ** 2


@inline
def _too_doubtful(sums: Record, tolerance: float) -> bool:
    for i in range(sums.accounts):
        for j in range(sums.accounts):
            size = (sums.variance[i] + abs(sums.covariance[i, i])) * (sums.variance[j] + abs(sums.covariance[j, j]))
            if 2 * sums.doubt[i, j] > 0.5 * _SLACK * tolerance * math.sqrt(size) > 0:
                return True
    return False


@inline
def _member(link: Record, position: int) -> int:
    """The policy at this position in the first run, and then in the second."""
    beyond = position - (link.end[0] - link.start[0])
    return link.start[0] + position if beyond < 0 else link.start[1] + beyond


@kernel
def link_policies(
    work: Work,
    model: Record,
    curves: Array,
    interest: Array,
    terms: Array,
    policies: Array,
    deviations: Array,
    link: Record,
) -> None:
    """Fill `work.sums.covariance`, for each account of the LINK's first run against each of its second.

    Within one run, each pair of policies counts once. `deviations` has, by policy, account and leg, the leg's standard
    deviation times its multiple in the account. Lapses are independent between policies, so their means will do.
    """
    grid, contract, ledger, sums = work.grid, work.contract, work.ledger, work.sums
    added, within = link.end[0] - link.start[0], link.start[0] == link.start[1]
    count, lives = added if within else added + link.end[1] - link.start[1], policies[link.start[0]]
    needs, largest = Needs(0, -math.inf, False, False, False), link.start[0]
    sums.aligned, sums.continuous, sums.accounts = True, False, deviations.shape[1]
    for position in range(count):
        i = _member(link, position)
        read_terms(contract, policies[i], terms)
        needs = with_needs(needs, contract, interest)
        largest = i if deviations[i, 0, 0] > deviations[largest, 0, 0] else largest
        sums.aligned = sums.aligned and abs(contract.ahead - months_ahead(lives)) < 1e-12
        for each in range(contract.count):
            sums.continuous = sums.continuous or contract.streams[each].period == 0
    start_grid(grid, months_ahead(policies[largest]))
    cut_grid(model, grid, curves, lives, needs.ordered)
    for _ in range(MAX_ROUNDS):
        for account in range(_ACCOUNTS):
            sums.variance[account] = 0.0
            for other in range(_ACCOUNTS):
                sums.covariance[account, other] = sums.doubt[account, other] = 0.0
        if needs.years == 0:
            return
        for at in range(_SUMS):
            sums.used[at] = False
        fill_densities(model, work.own, work.densities, grid, curves, lives, needs)
        clear_blame(grid)
        split = deepen = False
        for position in range(count):
            read_terms(contract, policies[_member(link, position)], terms)
            copy_tables(contract, policies[_member(link, position)], terms)
            fill_values(contract, work.discounts, interest, work.densities.blocks)
            for each in range(contract.count * sums.aligned):
                write_out(contract.streams[each], work.densities.blocks)
            measure(work, model)
            verdict = judge(work, 0.5 * _SLACK)
            split, deepen = split or verdict[0], deepen or verdict[1]
            _scale(sums, ledger, deviations, _member(link, position))
            for each in range(contract.count * (within or position >= added)):
                for at in range(_SUMS):
                    if sums.used[at]:
                        _pair(sums, at, contract.streams[each], ledger.shapes[each], work, model)
            for each in range(contract.count * (position < min(added, count - 1))):
                stream = contract.streams[each]
                for at in range(sums.accounts * TOGETHER):
                    factor = sums.factor[at // TOGETHER, stream.leg] * stream.weight[at % TOGETHER]
                    if factor != 0:
                        _add(sums, at, factor, stream, ledger.shapes[each], work)
        deepen, intervals = deepen or _too_doubtful(sums, work.densities.tolerance), grid.intervals
        if not (split or deepen):
            return
        refine(grid, grid.depth + deepen)
        if grid.intervals == intervals and not (deepen and grid.depth <= MONTHLY):
            return
