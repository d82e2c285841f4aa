"""What the benefit would be worth with the same two marginal laws, joined in other ways.

Let p, q and b be the probabilities that x, that y, and that both are alive. A status with weights h holds on average

    h(only x)·p + h(only y)·q + (h(both) − h(only x) − h(only y))·b.

So only the last term depends on how the lives are joined; for claims that follows from summing by parts. Independence
has b = p·q, and Fréchet's bounds are max(p + q − 1, 0) ≤ b ≤ min(p, q). A status that depends on the order of the
deaths has a further term, and its bounds mean nothing.
"""

from typing import NamedTuple

from twolives.kernels.compiling import glue, inline, kernel
from twolives.kernels.declaring import Record
from twolives.kernels.schedule.lines import EVENTS, IN_STATE, ON_DEATH, ByDate, Lapses, Leg, Line, value_on
from twolives.kernels.schedule.probabilities import Probabilities, on_date
from twolives.kernels.schedule.statuses import Status, read_status
from twolives.kernels.simd.lanes import Lanes, add_product, any_lane, get, maximum, minimum, put, spread


class Stakes(Record):
    """What the benefit gains for each unit of probability that both are alive, or that y dies first."""

    on_date: ByDate
    in_step: ByDate
    y_first: ByDate


class Changes(NamedTuple):
    """By how much the mean changes, and a bound on the error of that."""

    independent: Lanes
    lower: Lanes
    upper: Lanes
    error: Lanes


@glue
def _add_stakes(stakes: Stakes, line: Line, event: int, lapses: Lapses, years: int, within_steps: bool) -> None:
    """Add what one line has at stake."""
    status = read_status(line.status)
    joint = status.both - status.only_x - status.only_y
    before = after = spread(1.0)
    for date in range(12 * min(line.years, years)):
        if lapses.possible:
            before, after = get(lapses.before, date), get(lapses.after, date)
        value = get(line.value, date)
        if event == ON_DEATH:
            stake = add_product(-value * before, value_on(line, date + 1), after)
        else:
            stake = value * (after if event == IN_STATE else before - after)
        if within_steps:
            middle = end = spread(0.0)
            if date < 12 * line.continuous_years:
                middle, end = get(line.middle, date), get(line.end, date)
            put(stakes.in_step, date, add_product(get(stakes.in_step, date), joint * before, end))
            if event == ON_DEATH:
                stake = add_product(stake, -before, end)
                put(
                    stakes.y_first,
                    date,
                    add_product(get(stakes.y_first, date), status.y_first * before, value + middle),
                )
        put(stakes.on_date, date, add_product(get(stakes.on_date, date), joint, stake))


@inline
def _with_stake(changes: Changes, stake: Lanes, x: Lanes, y: Lanes, both: Lanes, misplaced: Lanes) -> Changes:
    """Add the changes in a sum that is paid while both live, given the three probabilities of being alive."""
    least = stake * (maximum(x + y - 1.0, 0.0) - both)
    most = stake * (minimum(x, y) - both)
    return Changes(
        add_product(changes.independent, stake, add_product(-both, x, y)),
        changes.lower + minimum(least, most),
        changes.upper + maximum(least, most),
        add_product(changes.error, misplaced, abs(stake)),
    )


@inline
def _with_step(changes: Changes, stakes: Stakes, step: int, before: Status, after: Status, misplaced: Lanes) -> Changes:
    """Add what moves within a step, and the order of its deaths. Independent lives get forces that are level in it."""
    x, y = before.both + before.only_x, before.both + before.only_y
    x_dies, y_dies = x - (after.both + after.only_x), y - (after.both + after.only_y)
    in_step, on_order = get(stakes.in_step, step), get(stakes.y_first, step)
    both = 0.5 * (before.both + after.both)
    changes = _with_stake(changes, in_step, x - 0.5 * x_dies, y - 0.5 * y_dies, both, misplaced)
    lead = x_dies * y_dies * (y_dies / maximum(y, 1e-12) - x_dies / maximum(x, 1e-12)) * (1 / 12)
    y_first = add_product(lead, y_dies, x - 0.5 * x_dies)
    independent = add_product(changes.independent, on_order, y_first - after.y_first)
    independent = add_product(independent, in_step, x_dies * y_dies * (1 / 12))
    return Changes(
        independent, changes.lower, changes.upper, add_product(changes.error, misplaced / 12.0, abs(on_order))
    )


@kernel
def compare(stakes: Stakes, leg: Leg, lapses: Lapses, probabilities: Probabilities) -> Changes:
    """Return by how much a leg's mean changes with independent lives, at its least, and at its greatest."""
    years = 0
    within_steps = False
    for part in range(leg.count):
        for line in leg.parts[part].lines:
            years = max(years, min(line.years, probabilities.years))
            within_steps = (
                within_steps or line.continuous_years > 0 or any_lane(read_status(line.status).y_first != 0.0)
            )
    for date in range(12 * years):
        put(stakes.on_date, date, 0.0)
        if within_steps:
            put(stakes.in_step, date, 0.0)
            put(stakes.y_first, date, 0.0)
    for part in range(leg.count):
        for event in range(EVENTS):
            _add_stakes(stakes, leg.parts[part].lines[event], event, lapses, years, within_steps)

    zero = spread(0.0)
    changes = Changes(zero, zero, zero, zero)
    for year in range(years):
        misplaced = get(probabilities.misplaced, year)
        for date in range(12 * year, 12 * year + 12):
            states = on_date(probabilities.states, date)
            x, y = states.both + states.only_x, states.both + states.only_y
            changes = _with_stake(changes, get(stakes.on_date, date), x, y, states.both, misplaced)
            if within_steps:
                changes = _with_step(changes, stakes, date, on_date(probabilities.states, date - 1), states, misplaced)
    return changes
