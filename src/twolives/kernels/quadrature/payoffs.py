"""One policy's schedule, as functions of a time of death.

A payment in a state is paid until the status fails. So a line is worth Σ w(kind)·f(time of that death), where f(t) is
all that was paid before t, or else the claim for a death at t. With h the weights of its status,

    w(x first) = h(both) − h(only y)        w(x second) = h(only x)
    w(y first) = h(both) − h(only x)        w(y second) = h(only y).

So a widow's pension is all that is due until y dies second, less all that is due until x dies first. The lines of a leg
that have the same w are one *payoff*.
"""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import glue, inline, kernel
from twolives.kernels.declaring import LANES, Record, floats, records
from twolives.kernels.quadrature.grid import ROWS
from twolives.kernels.quadrature.turning import MOST_LINES, ByRow, Turned, pick_lane, turned_line
from twolives.kernels.records import X_FIRST, X_SECOND, Y_FIRST, Y_SECOND
from twolives.kernels.schedule.lines import EVENTS, IN_STATE, ON_DEATH, Line, Schedule
from twolives.kernels.schedule.statuses import BOTH, ONLY_X, ONLY_Y, Y_DIES_FIRST
from twolives.kernels.simd.elementary import add_through
from twolives.kernels.simd.lanes import Lanes, get, item, lane_numbers, largest, maximum, put, spread, where

ByKind: TypeAlias = Annotated[Floats, floats(4)]
"""A field with a number for x dying first, y first, x second and y second."""
MOST_PAYOFFS = MOST_LINES


class Function(Record):
    """A function of the time of death, which is a quadratic within each row."""

    value: ByRow
    """As each row starts."""
    middle: ByRow
    """This and the next are filled only if the function is `continuous`. Otherwise it is level within each row."""
    end: ByRow
    moving_blocks: int
    """After so many blocks it is constant."""
    continuous: bool


class Payoff(Record):
    """The lines of one leg that have the same weights on the deaths."""

    unlapsed: Function
    """What it is worth if the policy doesn't lapse before the death."""
    lapsed: ByRow
    """What it is worth if the policy lapses on the date that starts each row. Filled only if the policy can lapse."""
    weight: ByKind
    greatest_claim: float
    waiting_years: float
    """Until its claims are a tenth of the greatest."""
    years: int
    """In which a death can matter."""
    leg: int
    ordered: bool


class Source(Record):
    """A line that belongs to a payoff."""

    payoff: int
    part: int
    event: int
    years: int
    continuous_years: int
    """In which its values move within the steps."""


class Payoffs(Record):
    """All payoffs of one policy."""

    each: Annotated[Sequence[Payoff], records(Payoff, MOST_PAYOFFS)]
    sources: Annotated[Sequence[Source], records(Source, MOST_PAYOFFS)]
    turned: Turned
    """The schedule that they are read from."""
    line: Function
    """Room for one line's own numbers."""
    count: int
    source_count: int


@inline
def _weights_on_deaths(line: Line, event: int, lane: int) -> tuple[float, float, float, float]:
    """Return w, for x dying first, y first, x second and y second."""
    both, only_y = line.status[BOTH * LANES + lane], line.status[ONLY_Y * LANES + lane]
    only_x = line.status[ONLY_X * LANES + lane]
    y_first = line.status[Y_DIES_FIRST * LANES + lane] if event == ON_DEATH else 0.0
    return both - only_y, both - only_x + y_first, only_x, only_y


@glue
def _payoff_for(payoffs: Payoffs, leg: int, weights: tuple[float, float, float, float]) -> int:
    """Return the position of a leg's payoff that has these weights. If there is none yet, it is made."""
    for position in range(payoffs.count):
        own = payoffs.each[position].weight
        if payoffs.each[position].leg == leg and (own[X_FIRST], own[Y_FIRST], own[X_SECOND], own[Y_SECOND]) == weights:
            return position
    payoff = payoffs.each[payoffs.count]
    payoff.weight[X_FIRST], payoff.weight[Y_FIRST], payoff.weight[X_SECOND], payoff.weight[Y_SECOND] = weights
    payoff.leg = leg
    payoff.years = 0
    payoff.ordered = payoff.unlapsed.continuous = False
    payoffs.count += 1
    return payoffs.count - 1


@kernel
def list_payoffs(payoffs: Payoffs, schedule: Schedule, legs: int, lane: int, most_years: int) -> None:
    """List the payoffs of one lane of a schedule, leg by leg. Their values are still to be filled in."""
    payoffs.count = payoffs.source_count = 0
    for leg in range(legs):
        for part in range(schedule.legs[leg].count):
            for event in range(EVENTS):
                line = schedule.legs[leg].parts[part].lines[event]
                years = min(int(line.own_years[lane]), most_years)
                if years == 0:
                    continue
                source = payoffs.sources[payoffs.source_count]
                payoffs.source_count += 1
                source.payoff = _payoff_for(payoffs, leg, _weights_on_deaths(line, event, lane))
                source.part, source.event, source.years = part, event, years
                source.continuous_years = min(int(line.continuous[lane]), years)
                payoff = payoffs.each[source.payoff]
                payoff.years = max(payoff.years, years)
                if event == ON_DEATH and line.status[Y_DIES_FIRST * LANES + lane] != 0:
                    payoff.ordered = True
                if source.continuous_years > 0:
                    payoff.unlapsed.continuous = True


@inline
def rise_by(middle: Lanes, end: Lanes, along: Lanes) -> Lanes:
    """Return the quadratic that is 0 at the start, `middle` half way along, and `end` at the end."""
    return middle * (4.0 * along * (1.0 - along)) + end * (along * (2.0 * along - 1.0))


@inline
def part_of_step(months_ahead: float, block: int, row: int) -> tuple[Lanes, Lanes]:
    """Return where in its step a row starts and ends. The step that spans a year's end has a row in each year."""
    if row == 0:
        return where(lane_numbers() + block == 0.0, 0.0, 1.0 - months_ahead), spread(1.0)
    return spread(0.0), spread(1.0 - months_ahead if row == ROWS - 1 else 1.0)


@glue
def _let_move(line: Function, event: int, months_ahead: float, blocks: int) -> None:
    """Turn what moves within each step into what moves within each row. A claim's `value` becomes that at its start."""
    for block in range(blocks):
        for row in range(0, ROWS, ROWS - 1):
            at = block * ROWS + row
            opens, closes = part_of_step(months_ahead, block, row)
            middle, end = get(line.middle, at), get(line.end, at)
            before = rise_by(middle, end, opens)
            put(line.middle, at, rise_by(middle, end, 0.5 * (opens + closes)) - before)
            put(line.end, at, rise_by(middle, end, closes) - before)
            if event == ON_DEATH:
                put(line.value, at, get(line.value, at) + before)


@glue
def _add_instalments(payoff: Payoff, line: Function, blocks: int, lapsing: bool) -> None:
    """Add the running sum of what is paid in a state."""
    into, so_far = payoff.unlapsed, 0.0
    continuous = line.continuous  # read once, so that the loops are compiled without the test
    for block in range(blocks):
        start, in_year = block * ROWS, spread(0.0)
        for at in range(start, start + ROWS - 1):
            in_year += get(line.value, at)
        if continuous:
            for at in range(start, start + ROWS):
                in_year += get(line.end, at)
        paid, so_far = add_through(in_year, so_far)
        for at in range(start, start + ROWS):
            if lapsing:
                put(payoff.lapsed, at, get(payoff.lapsed, at) + paid)
            if at > start:
                paid += get(line.value, at - 1)
            put(into.value, at, get(into.value, at) + paid)
            if continuous:
                put(into.middle, at, get(into.middle, at) + get(line.middle, at))
                put(into.end, at, get(into.end, at) + get(line.end, at))
                paid += get(line.end, at)


@glue
def _add_claims(payoff: Payoff, line: Function, months_ahead: float, blocks: int) -> None:
    """Add the claim for a death in each row, and note how long it is until the claims are large."""
    into, claims = payoff.unlapsed, spread(0.0)
    for at in range(blocks * ROWS):
        claims = maximum(claims, abs(get(line.value, at)))
        put(into.value, at, get(into.value, at) + get(line.value, at))
        if line.continuous:
            put(into.middle, at, get(into.middle, at) + get(line.middle, at))
            put(into.end, at, get(into.end, at) + get(line.end, at))
    greatest = largest(claims)
    payoff.greatest_claim += greatest
    for step in range(1, 12 * LANES * blocks):
        year = step // 12
        if abs(line.value[(year // LANES * ROWS + step % 12) * LANES + year % LANES]) >= 0.1 * greatest:
            payoff.waiting_years = max(payoff.waiting_years, (step - 1 + months_ahead) / 12 if step > 1 else 0.0)
            return


@glue
def _add_line(payoffs: Payoffs, source: Source, lane: int, ahead: float, blocks: int, lapsing: bool) -> None:
    """Add one lane of a line to its payoff. The payoff's `middle` and `end` are still counted from its `value`."""
    payoff, room = payoffs.each[source.payoff], payoffs.line
    line = turned_line(payoffs.turned, payoff.leg, source.part, source.event)
    pick_lane(room.value, line.value, lane, source.years, blocks)
    room.continuous = source.continuous_years > 0
    if room.continuous:
        pick_lane(room.middle, line.middle, lane, source.continuous_years, blocks)
        pick_lane(room.end, line.end, lane, source.continuous_years, blocks)
        _let_move(room, source.event, ahead, blocks)
    if source.event == IN_STATE:
        _add_instalments(payoff, room, blocks, lapsing)
    elif source.event == ON_DEATH:
        _add_claims(payoff, room, ahead, blocks)
    elif lapsing:
        for at in range(1, blocks * ROWS):
            put(payoff.lapsed, at, get(payoff.lapsed, at) + get(room.value, at - 1))


@kernel
def fill_payoff(payoffs: Payoffs, position: int, lane: int, months_ahead: float, blocks: int, lapsing: bool) -> None:
    """Fill in a listed payoff's values for this many blocks."""
    payoff = payoffs.each[position]
    function = payoff.unlapsed
    function.moving_blocks = min((payoff.years + LANES - 1) // LANES, blocks)
    payoff.greatest_claim = payoff.waiting_years = 0.0
    continuous = function.continuous
    for at in range(blocks * ROWS):
        put(function.value, at, 0.0)
        if continuous:
            put(function.middle, at, 0.0)
            put(function.end, at, 0.0)
        if lapsing:
            put(payoff.lapsed, at, 0.0)
    for each in range(payoffs.source_count):
        source = payoffs.sources[each]
        if source.payoff == position:
            _add_line(payoffs, source, lane, months_ahead, blocks, lapsing)
    if function.continuous:
        for at in range(blocks * ROWS):
            put(function.middle, at, get(function.middle, at) + get(function.value, at))
            put(function.end, at, get(function.end, at) + get(function.value, at))


@inline
def middle_and_end(function: Function, at: int) -> tuple[Lanes, Lanes]:
    """Return a function's values at the middle and the end of a row."""
    if function.continuous:
        return get(function.middle, at), get(function.end, at)
    return get(function.value, at), get(function.value, at)


@inline
def final_value(function: Function, blocks: int) -> float:
    """Return a function's value at the end of the last block."""
    return item(function.end if function.continuous else function.value, blocks * ROWS * LANES - 1)
