"""What a stream is expected to pay, given the states' probabilities.

With h(t) how much of its status is expected to hold on date t, and L the probability of not having lapsed:

    an instalment on date t    amount × h(t) × L(t)
    a claim in step t          amount × (h(t − 1) − h(t)) × L(t − 1), and what the order of the deaths adds
    a guaranteed instalment    amount × h(d) × L(d), for the date d that decides it

A continuous stream's value is a quadratic in the time of death within the step, so its mean needs that time's first two
moments.
"""

from twolives.kernels.compiling import glue, inline, kernel
from twolives.kernels.declaring import LANES, Record
from twolives.kernels.schedule.discounting import Discounting, discount_continuous, fill_at_period_ends
from twolives.kernels.schedule.lines import IN_STATE, ON_DEATH, ON_LAPSE, ByDate, Lapses, Line
from twolives.kernels.schedule.probabilities import ByState, Probabilities, holding, on_date
from twolives.kernels.schedule.statuses import Status, read_status
from twolives.kernels.schedule.streams import CERTAIN, Stream, step_length
from twolives.kernels.simd.lanes import Lanes, add_product, get, lane, maximum, minimum, put, read, spread, where


class Expected(Record):
    """One stream's expected payments. A claim stands at the step of the death, whenever it is paid."""

    years: int
    """How far the arrays are filled."""
    paid: ByDate
    rise: ByDate
    """Of a continuous stream: by how much the rate of payment rises through each step, per step."""


@kernel
def holding_when(decided: Lanes, status: Status, lapses: Lapses, probabilities: Probabilities) -> Lanes:
    """Return how much of a status is expected to hold, unlapsed, on each lane's own date; or 1 if that is past."""
    found = where(decided < 0.0, 1.0, 0.0)
    for each in range(LANES):
        if 0 <= lane(decided, each) < 12 * probabilities.years:
            date = int(lane(decided, each))
            held = holding(status, on_date(probabilities.states, date))
            if lapses.possible and date < 12 * lapses.years:
                held *= get(lapses.after, date)
            found = where(decided == date, held, found)
    return found


@inline
def _failing(status: Status, field: ByState, step: int) -> Lanes:
    """Return how much of a status fails in a step, from a field that has what each state loses."""
    losses = on_date(field, step)
    return add_product(holding(status, losses), status.y_first, losses.y_first)


@glue
def _expect_continuous(out: Expected, values: Line, event: int, lapses: Lapses, probabilities: Probabilities) -> None:
    """Fill in what an annuity pays through each step, or what is claimed at the moments of death in it."""
    status = read_status(values.status)
    held = status.both
    for step in range(12 * out.years):
        states = on_date(probabilities.states, step)
        fails = add_product(held - holding(status, states), status.y_first, states.y_first)
        held = holding(status, states)
        time = _failing(status, probabilities.mean_time, step)
        square = _failing(status, probabilities.mean_square_time, step)
        start, middle, end = get(values.value, step), get(values.middle, step), get(values.end, step)
        paid = start * fails + middle * 4.0 * (time - square) + end * (2.0 * square - time)
        if event == ON_DEATH:
            rise = (start + middle) * 12.0 * (time - 0.5 * fails) + end * fails
        else:
            paid += end * held
            rise = -end * fails
        staying = get(lapses.before, step) if lapses.possible else spread(1.0)
        put(out.paid, step, staying * maximum(paid, 0.0))
        put(out.rise, step, staying * rise)


@glue
def _expect_on_dates(out: Expected, amounts: Line, event: int, lapses: Lapses, probabilities: Probabilities) -> None:
    """Fill in the instalments or the surrender values of each date, or the claims for the deaths in each step."""
    status = read_status(amounts.status)
    held = status.both
    for date in range(12 * out.years):
        states = on_date(probabilities.states, date)
        held_before = held
        share = held = holding(status, states)
        if event == ON_DEATH:
            share = add_product(held_before - held, status.y_first, states.y_first)
        if lapses.possible and event == ON_LAPSE:
            share *= get(lapses.before, date) - get(lapses.after, date)
        elif lapses.possible:
            share *= get(lapses.after if event == IN_STATE else lapses.before, date)
        elif event == ON_LAPSE:
            share = spread(0.0)
        put(out.paid, date, get(amounts.value, date) * maximum(share, 0.0))


@kernel
def fill_expected(
    out: Expected, stream: Stream, lapses: Lapses, probabilities: Probabilities, room: Discounting, discounted: bool
) -> None:
    """Fill in a stream's expected payments; or their present values, once the contract has been discounted."""
    values = stream.amounts
    if discounted and stream.continuous:
        discount_continuous(room.values, stream, room.discounts)
        values = room.values

    out.years = min(values.years, probabilities.years)
    if stream.event == CERTAIN:
        out.years = values.years
        share = holding_when(read(stream.decided), read_status(values.status), lapses, probabilities)
        for date in range(12 * out.years):
            put(out.paid, date, share * get(values.end if stream.continuous else values.value, date))
            put(out.rise, date, 0.0)
    elif stream.continuous:
        _expect_continuous(out, values, stream.event, lapses, probabilities)
    else:
        _expect_on_dates(out, values, stream.event, lapses, probabilities)

    if discounted and not stream.continuous:
        factors = room.discounts.on_date
        if stream.event == ON_DEATH:
            fill_at_period_ends(room.factors, stream, room.discounts)
            factors = room.factors
        for date in range(12 * out.years):
            put(out.paid, date, where(get(out.paid, date) == 0.0, 0.0, get(out.paid, date) * get(factors, date)))


@kernel
def due_by(paid: ByDate, years: int, stream: Stream, months_ahead: Lanes, when: Lanes) -> Lanes:
    """Return how much of a stream's payments no longer counts at a time, which is counted as the dates are.

    A claim counts no longer once the death is past, even if it is paid later. In the step that is then running, deaths
    and continuous payments are shared out in proportion to time.
    """
    due = spread(0.0)
    for date in range(12 * years):
        if stream.continuous or stream.event == ON_DEATH:
            length = maximum(step_length(months_ahead, date), 1e-300)
            share = minimum(maximum((when - date + length) / length, 0.0), 1.0)
        else:
            share = where(when == date, read(stream.in_arrears), where(when > date, 1.0, 0.0))
        due += where(share > 0.0, share * get(paid, date), 0.0)
    return due
