"""Adds eight policies' expected payments to the cash flows of their cells.

A cell has a *plane* of months for each of the `TIMINGS`. Month m holds date m, which lies `months_ahead` into it. So a
step covers the end of one month and the start of the next, and a continuous payment is shared out between the two.
"""

from typing import Annotated

from twolives.arrays import Floats, Integers
from twolives.kernels.compiling import glue, inline, kernel
from twolives.kernels.declaring import LANES, Record, integers
from twolives.kernels.messages import Results
from twolives.kernels.records import ADVANCE, BENEFIT, OTHER, SPREAD, TIMED, TIMINGS, WITHIN
from twolives.kernels.schedule.accounts import ByLegs, pair
from twolives.kernels.schedule.expected import Expected
from twolives.kernels.schedule.lines import ON_DEATH, ByDate
from twolives.kernels.schedule.streams import Stream
from twolives.kernels.simd.elementary import clip
from twolives.kernels.simd.lanes import Lanes, get, lane, load, put, read, spread, store, transpose, where


class Posting(Record):
    """Where eight policies' payments go, and room to arrange them."""

    cells: Annotated[Integers, integers(LANES)]
    by_month: ByDate


@kernel
def turn_to_policies(by_month: ByDate, months: int) -> None:
    """Turn vectors of eight policies into vectors of eight months, each policy's in turn."""
    for month in range(months, months + LANES):
        put(by_month, month, 0.0)
    for month in range(0, months, LANES):
        transpose(by_month, month)


@kernel
def post(out: Floats, posting: Posting, planes: Lanes, scale: Lanes, turned: ByDate, months: int) -> None:
    """Add a multiple of each policy's figures to its own plane of its cell. `out` is by cell, plane and month."""
    for each in range(LANES):
        if lane(scale, each) != 0:
            own = out[posting.cells[each], int(lane(planes, each))]
            for month in range(0, months, LANES):
                store(own, month, load(own, month) + lane(scale, each) * get(turned, month + each))


@glue
def _delay_claims(expected: Expected, stream: Stream) -> None:
    """Move the claims of each period to the date on which it ends."""
    for date in range(12 * expected.years, 12 * expected.years + 12):
        put(expected.paid, date, 0.0)
    expected.years += 1
    waiting = spread(0.0)
    for year in range(expected.years):
        for month in range(12):
            waiting += get(expected.paid, 12 * year + month)
            ends = get(stream.period_ends, month) > 0.0
            put(expected.paid, 12 * year + month, where(ends, waiting, 0.0))
            waiting = where(ends, 0.0, waiting)


@inline
def _part_of_step(
    expected: Expected, step: int, share: Lanes, along: Lanes, opens: Lanes, closes: Lanes, power: int
) -> Lanes:
    """Return the payments in a `share` of a step, whose middle is `along` it, times a power of their phase.

    That share covers the phases of its month from `opens` to `closes`.
    """
    paid = get(expected.paid, step)
    rise = clip(get(expected.rise, step), 2.0 * paid)
    length, phase = closes - opens, 0.5 * (opens + closes)
    part = share * (paid + (along - 0.5) * rise)
    lean = share * share * length * rise / 12.0
    if power == 0:
        return part
    if power == 1:
        return phase * part + lean
    return (phase * phase + length * length / 12.0) * part + 2.0 * phase * lean


@glue
def _spread_over_months(by_month: ByDate, expected: Expected, ahead: Lanes, power: int) -> None:
    """Fill in each month's continuous payments, times a power of their phase."""
    zero, one = spread(0.0), spread(1.0)
    for month in range(12 * expected.years):
        share = ahead if month > 0 else one
        paid = _part_of_step(expected, month, share, 1.0 - 0.5 * share, zero, ahead, power)
        if month + 1 < 12 * expected.years:
            paid += _part_of_step(expected, month + 1, 1.0 - ahead, 0.5 - 0.5 * ahead, ahead, one, power)
        put(by_month, month, paid)


@kernel
def post_stream(
    results: Results,
    posting: Posting,
    expected: Expected,
    stream: Stream,
    multiples: ByLegs,
    count: Lanes,
    ahead: Lanes,
) -> int:
    """Add a stream's expected payments to each account, for so many policies. Return the months that they reach."""
    flows = results.flows
    if stream.event == ON_DEATH and not stream.continuous:
        _delay_claims(expected, stream)
    months = 12 * expected.years
    turned = posting.by_month if stream.continuous else expected.paid
    planes = where(ahead > 0.0, WITHIN, where(read(stream.in_advance) > 0.0, ADVANCE, OTHER))
    for power in range(3 if flows.shape[2] == TIMED else 1):
        if stream.continuous:
            _spread_over_months(turned, expected, ahead, power)
            planes = spread(SPREAD)
        elif power > 0:
            count *= ahead
        if power == 0 or stream.continuous:
            turn_to_policies(turned, months)
        if power > 0:
            planes = spread(TIMINGS + power - 1)
        elif stream.leg == BENEFIT:
            if len(results.itemised):
                post(results.itemised[stream.benefit], posting, planes, count, turned, months)
            if stream.surrender and len(results.surrenders):
                post(results.surrenders, posting, planes, count, turned, months)
        for account in range(len(flows)):
            scale = where(count > 0.0, count * get(multiples, pair(account, stream.leg)), 0.0)
            post(flows[account], posting, planes, scale, turned, months)
    return months
