"""The functions that Python calls. Each is a loop over a batch, which gives up once `stop` is set."""

import math

from twolives.kernels.compiling import Array, Record, allocate, inline, kernel, whole
from twolives.kernels.contracts.contract import CONTRACT, read_terms
from twolives.kernels.outputs import multiple, premium_for_flows
from twolives.kernels.records import LANES, LEGS, WITHIN
from twolives.kernels.simd.lanes import Lanes, get, prefetch
from twolives.kernels.simd.lanes import lane as lane_of
from twolives.kernels.thiele.blocks import BLOCK, Work, go_back, lay_out, take_turns
from twolives.kernels.thiele.chances import CHANCES
from twolives.kernels.thiele.forward import STATES, expect_run, fill_states, post, recouple
from twolives.kernels.thiele.shapes import ASSUMED, COUPLE, LAPSING, ORDERED, SURVIVORS, key_of, shape_of


def new_work(model: object) -> Work:
    return Work(*map(allocate, (BLOCK, CONTRACT, CHANCES, STATES)))


def keys(
    work: Work,
    model: Array,
    curves: Array,
    interest: Array,
    terms: Array,
    stop: Array,
    policies: Array,
    rows: Array,
    out: Array,
) -> None:
    for row in rows:
        read_terms(work.contract, policies[row], terms)
        out[row] = key_of(model[0], curves, interest, policies[row], work.contract)


@kernel
def _next_block(block: Record, keys: Array, order: Array, start: int) -> int:
    """Take up to eight rows, or pairs, of one shape from `order`. Returns how many; the other lanes repeat the last."""
    count = min(LANES, order.shape[1] - start)
    for side in range(len(order)):
        for lane in range(count - 1, 0, -1):
            if shape_of(keys[order[side, start + lane]]) != shape_of(keys[order[side, start]]):
                count = lane
    for side in range(len(order)):
        for lane in range(LANES):
            block.rows[side, lane] = order[side, start + min(lane, count - 1)]
    return count


@inline
def _scatter(out: Array, start: int, block: Record, count: int, values: Lanes) -> None:
    for i in range(count):
        out[start, block.rows[0, i]] = lane_of(values, i)


@kernel
def _report(block: Record, count: int, means: Array, covariances: Array) -> None:
    for i in range(len(means)):
        leg = block.contracts[0].legs[i]
        if leg.paying or leg.claiming:
            _scatter(means, i, block, count, get(leg.reserve, 0) + get(leg.certain, 0))
            for other in range((i + 1) * (len(covariances) > 0)):
                found = get(block.pairs, 3 * (i * LEGS + other)) if other < i else get(leg.variance, 0)
                _scatter(covariances, i * (i + 1) // 2 + other, block, count, found)


def values(
    work: Work,
    model: Array,
    curves: Array,
    interest: Array,
    terms: Array,
    stop: Array,
    policies: Array,
    keys: Array,
    order: Array,
    careful: bool,
    done: Array,
    means: Array,
    covariances: Array,
    couplings: Array,
    premiums: Array,
    groups: Array,
    discounted: bool,
    flows: Array,
) -> None:
    """Value the columns of `order`, and mark as `done` those that are accurate. An output that is empty isn't wanted.

    Couplings that aren't accurate are NaN. `flows` is by account, group, plane and month.

    If `order` has two rows, its columns are pairs of policies on the same lives. The only output is then `covariances`:
    by pair, those of each leg of its first policy with each of its second.
    """
    block, contracts, states, sides, start = work.block, work.block.contracts[0], work.states, len(order), whole(0)
    while start < order.shape[1] and not stop[0]:
        count = _next_block(block, keys, order, start)
        for at in range(start + count, min(start + count + LANES, order.shape[1])):
            for side in range(sides):
                prefetch(policies, order[side, at])
                prefetch(keys, order[side, at])
        shape = shape_of(keys[block.rows[0, 0]])
        if sides > 1:
            shape = (shape | shape_of(keys[block.rows[1, 0]])) & (SURVIVORS | ORDERED | COUPLE | ASSUMED)
        comparing = len(couplings) > 0 and shape & COUPLE != 0
        followed = shape | SURVIVORS if comparing else shape
        years = lay_out(work, model[0], curves, interest, terms, policies, keys, sides, shape, followed, careful)
        for side in range(sides * (sides > 1)):
            take_turns(block.contracts[side], side, shape_of(keys[block.rows[side, 0]]) & LAPSING != 0)
        go_back(work, shape, sides, len(covariances) > 0, careful)
        if comparing or len(flows) > 0:
            fill_states(states, work.chances, followed, years)
        if comparing:
            recouple(states, contracts, work.chances, followed)
        if sides == 1:
            _report(block, count, means, covariances)
        for lane in range(count):
            row, done[start + lane] = block.rows[0, lane], block.excess[lane] <= 0
            for i in range(LEGS * LEGS * (sides > 1)):
                covariances[start + lane, i] = block.pairs[3 * i * LANES + lane]
            for i in range(3 * comparing):
                couplings[i, row] = math.nan if states.excess[lane] > 0 else states.shifts[i * LANES + lane]
            if len(flows):
                for leg in range(LEGS):
                    block.means[leg] = contracts.legs[leg].reserve[lane] + contracts.legs[leg].certain[lane]
                block.premium[lane] = premium_for_flows(
                    premiums[row], policies[row], terms[policies[row].expense_table], block.means
                )
        for i in range(contracts.count * (len(flows) > 0)):
            run = contracts.runs[i]
            dates = expect_run(states, run, contracts, work.chances, shape, discounted)
            for lane in range(count):
                row, phase = block.rows[0, lane], contracts.ahead[lane]
                timing = WITHIN if phase else whole(run.arrears[lane])
                for account in range(len(flows) * done[start + lane]):
                    scale = policies[row].multiplicity * multiple(
                        account, run.leg, block.premium[lane], terms[policies[row].expense_table]
                    )
                    if scale != 0:
                        post(flows[account, groups[row]], timing, states, lane, dates, scale, phase)
        start += count
