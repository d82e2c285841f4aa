"""A policy's expected payments over time."""

from twolives.kernels.compiling import Array, Record, flag, inline, kernel, whole
from twolives.kernels.contracts.lapses import lapse
from twolives.kernels.contracts.payments import claim_date, fill_stream, guaranteed_blocks, instalments, maturity
from twolives.kernels.contracts.repeats import write_out
from twolives.kernels.moments.policy import Work
from twolives.kernels.moments.rows import fill_course, status_density
from twolives.kernels.moments.shapes import gauss_point, within_row
from twolives.kernels.policies import CLAIMS, INSTALMENTS
from twolives.kernels.quadrature.grid import ROWS
from twolives.kernels.records import ADVANCE, LANES, OTHER, SPAN, SPREAD, TIMED, WITHIN
from twolives.kernels.simd.lanes import Lanes, get, lane_numbers, load, maximum, minimum, spread, store, where


@kernel
def _post(out: Array, timing: int, date: int, year: int, paid: Lanes, first: Lanes, second: Lanes) -> None:
    """`out` is by plane, month of the year, and year. `first` and `second` are the payments' moments in the phase."""
    for power in range(1 + 2 * (len(out) == TIMED * 12 * SPAN)):
        at = ((SPREAD + power if power else timing) * 12 + date) * SPAN + year
        store(out, at, load(out, at) + (second if power == 2 else first if power else paid))


@inline
def _post_on_date(out: Array, ahead: float, timing: int, date: int, year: int, scale: float, paid: Lanes) -> None:
    paid = scale * maximum(paid, 0.0)
    _post(out, WITHIN if ahead else whole(timing), date, year, paid, ahead * paid, ahead * ahead * paid)


@kernel
def _post_spread(out: Array, ahead: float, row: int, year: int, scale: float, paid: Lanes, rise: Lanes) -> None:
    """A row runs from the phase `ahead` of one month to that of the next. Along it, from s = 0 to 1, the payments have
    the density paid + rise·(s − ½)."""
    paid, before = maximum(paid, 0.0), 0.0 if row == 0 else 1.0 if row == 12 else 1 - ahead
    rise = minimum(maximum(rise, -2.0 * paid), 2.0 * paid)
    for later in range(whole(row == 0), 1 + (row < 12)):
        share, along = (1 - before, (1 + before) / 2) if later else (before, before / 2)
        length, phase = (ahead, ahead / 2) if later else (1 - ahead, (1 + ahead) / 2)
        part, lean = scale * share * (paid + (along - 0.5) * rise), scale * share * share * length / 12 * rise
        second = (phase * phase + length * length / 12) * part + 2 * phase * lean
        _post(out, whole(SPREAD), row - 1 + later, year, part, phase * part + lean, second)


@kernel
def _at_death(work: Work, stream: Record, block: int, row: int) -> tuple[Lanes, Lanes]:
    """The expectation of a continuous stream's value over the deaths in a row, and its rise along the row."""
    grid, result, rise = work.grid, spread(0.0), spread(0.0)
    for interval in range(grid.intervals):
        if grid.first_row[interval] <= row < grid.end_row[interval]:
            dying = status_density(work.densities, block * grid.intervals + interval, stream.weight)
            for point in range(3):
                along, (a, b, c) = gauss_point(grid, work.contract.ahead, interval, row, point)
                part = (a * dying[0] + b * dying[1] + c * dying[2]) * within_row(stream, block * ROWS + row, along)
                result, rise = result + part, rise + 12 * (along - 0.5) * part
    return result, rise


@inline
def _holding_at(course: Record, months: int) -> float:
    year = months // 12
    return course.holding[(year // LANES * ROWS + months % 12 + 1) * LANES + year % LANES]


@kernel
def _post_instalments(
    work: Work, course: Record, stream: Record, blocks: int, scale: float, fixed: bool, out: Array
) -> None:
    """`fixed` instalments are paid whatever the state, so that `scale` is all that multiplies them."""
    ahead, timing = work.contract.ahead, OTHER if stream.arrears else ADVANCE
    for block in range(blocks):
        for row in range(min(stream.period, 1), ROWS):
            at = block * ROWS + row
            holding, value = spread(1.0) if fixed else get(course.holding, at), get(stream.value, at)
            if stream.period:
                paid = holding * (value - get(stream.value, at - 1))
                _post_on_date(out, ahead, timing, row - 1, block * LANES, scale, paid)
            else:
                paid, rise = holding * (get(stream.end, at) - value), spread(0.0)
                if not fixed:
                    lost = get(course.ending, at) * get(stream.end, at) - _at_death(work, stream, block, row)[0]
                    paid = where(get(stream.end, at) > value, paid - lost, 0.0)
                    rise = get(course.ending, at) * (value - get(stream.end, at))
                _post_spread(out, ahead, row, block * LANES, scale, paid, rise)


@kernel
def post_payments(work: Work, course: Record, position: int, scale: float, out: Array) -> None:
    """Add a stream's expected payments to `out`, once the policy is valued and its discount factors are `prepare`d."""
    contract, blocks, discounts = work.contract, work.densities.blocks, work.discounts
    stream, ahead = contract.streams[position], contract.ahead
    fill_course(course, stream.weight, work.densities, work.grid)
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
                    _post_on_date(out, ahead, whole(OTHER), date % 12, block * LANES + date // 12, scale, paid)
                else:
                    paid, rise = _at_death(work, stream, block, row)
                    _post_spread(out, ahead, row, block * LANES, scale, paid, rise)
    lump = maturity(stream, discounts, blocks)
    if lump != 0:
        months = int(stream.term) - stream.month
        paid = where(lane_numbers() == 0.0, lump * _holding_at(course, months), 0.0)
        _post_on_date(out, ahead, whole(OTHER), months % 12, months // 12, scale, paid)
