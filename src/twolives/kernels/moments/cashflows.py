"""A policy's expected payments over time."""

from twolives.kernels.arithmetic.lanes import Lanes, get, lane_numbers, load, maximum, spread, store, where
from twolives.kernels.compiling import Array, Record, flag, inline, kernel
from twolives.kernels.contracts.lapses import lapse
from twolives.kernels.contracts.payments import claim_date, fill_stream, guaranteed_blocks, instalments, maturity
from twolives.kernels.contracts.repeats import write_out
from twolives.kernels.grid import ROWS
from twolives.kernels.moments.policy import Work
from twolives.kernels.moments.rows import fill_course, status_density
from twolives.kernels.moments.shapes import gauss_point, within_row
from twolives.kernels.policies import CLAIMS, INSTALMENTS
from twolives.kernels.records import ADVANCE, LANES, OTHER, SLOTS, SPAN, SPREAD


@inline
def _add(out: Array, at: int, amounts: Lanes) -> None:
    store(out, at, load(out, at) + amounts)


@inline
def _post(out: Array, ahead: float, slot: int, year: int, scale: float, amounts: Lanes) -> None:
    """`out` is by period and then by year, from year −1. It has 1 or 12 periods, or one for each of the SLOTS.

    On the boundary of two periods, a payment in advance belongs to the later and any other to the earlier.
    """
    amounts, monthly = scale * maximum(amounts, 0.0), len(out) > SPAN
    if len(out) == SLOTS * SPAN:
        _add(out, slot * SPAN + year + 1, amounts)
    elif slot >= SPREAD:
        _add(out, max(slot - SPREAD - 1, 0) * monthly * SPAN + year + 1, (1 - ahead) * amounts)
        _add(out, min(slot - SPREAD, 11) * monthly * SPAN + year + 1, ahead * amounts)
    elif slot == OTHER and ahead == 0:
        _add(out, 11 * monthly * SPAN + year, amounts)
    else:
        _add(out, (slot if slot < OTHER else slot - OTHER - (ahead == 0)) * monthly * SPAN + year + 1, amounts)


@kernel
def _at_death(work: Work, stream: Record, block: int, row: int) -> Lanes:
    """The expectation of a continuous stream's value over the deaths in a row."""
    grid, result = work.grid, spread(0.0)
    for piece in range(grid.pieces):
        if grid.first_row[piece] <= row < grid.end_row[piece]:
            dying = status_density(work.chances, block * grid.pieces + piece, stream.weight)
            for point in range(3):
                along, (a, b, c) = gauss_point(grid, work.contract.ahead, piece, row, point)
                result += (a * dying[0] + b * dying[1] + c * dying[2]) * within_row(stream, block * ROWS + row, along)
    return result


@inline
def _holding_at(course: Record, months: int) -> float:
    year = months // 12
    return course.holding[(year // LANES * ROWS + months % 12 + 1) * LANES + year % LANES]


@kernel
def _post_instalments(
    work: Work, course: Record, stream: Record, blocks: int, scale: float, fixed: bool, out: Array
) -> None:
    """`fixed` instalments are paid whatever the state, so that `scale` is all that multiplies them."""
    for block in range(blocks):
        for row in range(min(stream.period, 1), ROWS):
            at = block * ROWS + row
            holding, value = spread(1.0) if fixed else get(course.holding, at), get(stream.value, at)
            if stream.period:
                slot = (OTHER if stream.arrears else ADVANCE) + row - 1
                paid = holding * (value - get(stream.value, at - 1))
            else:
                slot, paid = SPREAD + row, holding * (get(stream.end, at) - value)
                if not fixed:
                    lost = get(course.ending, at) * get(stream.end, at) - _at_death(work, stream, block, row)
                    paid = where(get(stream.end, at) > value, paid - lost, 0.0)
            _post(out, work.contract.ahead, slot, block * LANES, scale, paid)


@kernel
def post_payments(work: Work, course: Record, position: int, scale: float, out: Array) -> None:
    """Add a stream's expected payments to `out`, once the policy is valued and its discount factors are `prepare`d."""
    contract, blocks, discounts = work.contract, work.chances.blocks, work.discounts
    stream, ahead = contract.streams[position], contract.ahead
    fill_course(course, stream.weight, work.chances, work.grid)
    if stream.kind == INSTALMENTS:
        guaranteed = guaranteed_blocks(stream, blocks)
        if guaranteed:
            share = stream.guarantee_share if stream.since > 0 else _holding_at(course, -stream.month)
            instalments(stream, discounts, ahead, stream.first, stream.guarantee, guaranteed)
            _post_instalments(work, course, stream, guaranteed, scale * share, flag(True), out)
    fill_stream(stream, contract, discounts, blocks, flag(False))
    write_out(stream, blocks)
    if contract.lapsing:
        lapse(contract, position, blocks)
    if stream.kind == INSTALMENTS:
        _post_instalments(work, course, stream, blocks, scale, flag(False), out)
    elif stream.kind & CLAIMS:
        for block in range(blocks):
            for row in range(ROWS):
                if stream.period:
                    date = claim_date(stream, row)
                    paid = get(course.ending, block * ROWS + row) * get(stream.value, block * ROWS + row)
                    _post(out, ahead, OTHER + date % 12, block * LANES + date // 12, scale, paid)
                else:
                    _post(out, ahead, SPREAD + row, block * LANES, scale, _at_death(work, stream, block, row))
    lump = maturity(stream, discounts, blocks)
    if lump != 0:
        months = int(stream.term) - stream.month
        paid = where(lane_numbers() == 0.0, lump * _holding_at(course, months), 0.0)
        _post(out, ahead, OTHER + months % 12, months // 12, scale, paid)
