"""Discounts a contract's streams, and adds them up into its schedule.

A sum that is paid later than the day that decides it is entered on that day, at its present value. So a claim is
entered at the death, though it is paid when the period ends, and a guarantee is one sum on the date on which it starts.
"""

from collections.abc import Sequence

from twolives.kernels.compiling import glue, inline, kernel, whole
from twolives.kernels.declaring import Record
from twolives.kernels.records import Interest
from twolives.kernels.schedule.interest import Discounts, fill_in_steps, fill_on_dates
from twolives.kernels.schedule.lines import IN_STATE, ON_DEATH, ByDate, Leg, Line, Schedule, add_line, clear_legs
from twolives.kernels.schedule.statuses import read_status, write_status
from twolives.kernels.schedule.streams import CERTAIN, Contract, Stream, years_until
from twolives.kernels.schedule.terms import Terms
from twolives.kernels.simd.lanes import Lanes, add_product, get, largest, maximum, put, read, spread, where, write


class Discounting(Record):
    """The discount factors of eight policies, and room to apply them."""

    discounts: Discounts
    at_par: Discounts
    """Factors that are all 1, for payments that aren't to be discounted."""
    factors: ByDate
    values: Line


@inline
def _copy_outline(line: Line, source: Line) -> None:
    """Give a line the status and the years of another."""
    write_status(line.status, read_status(source.status))
    write(line.own_years, read(source.own_years))
    write(line.continuous, read(source.continuous))
    line.years = source.years
    line.continuous_years = source.continuous_years


@kernel
def discount_continuous(values: Line, stream: Stream, discounts: Discounts) -> None:
    """Fill in the present values of a continuous stream.

    An annuity is integrated by Simpson's rule over a whole step, and by the same parabola over half a step.
    """
    amounts = stream.amounts
    _copy_outline(values, amounts)
    start = spread(1.0)
    for step in range(12 * amounts.years):
        middle = get(discounts.in_step, step)
        end = get(discounts.on_date, step)
        if stream.event == ON_DEATH:
            claim = get(amounts.value, step)
            put(values.value, step, claim * start)
            put(values.middle, step, add_product(-claim * start, claim + get(amounts.middle, step), middle))
            put(values.end, step, add_product(-claim * start, claim + get(amounts.end, step), end))
        else:
            paid = get(amounts.end, step)
            put(values.value, step, 0.0)
            put(values.middle, step, paid * (5.0 * start + 8.0 * middle - end) * (1 / 24))
            put(values.end, step, paid * (start + 4.0 * middle + end) * (1 / 6))
        start = end


@kernel
def fill_at_period_ends(factors: ByDate, stream: Stream, discounts: Discounts) -> None:
    """Fill in, for each step, the discount factor of the date on which its period ends."""
    factor = spread(0.0)
    for year in range(stream.amounts.years, -1, -1):
        for month in range(11, -1, -1):
            factor = where(get(stream.period_ends, month) > 0.0, get(discounts.on_date, 12 * year + month), factor)
            put(factors, 12 * year + month, factor)


@glue
def _worth(stream: Stream, room: Discounting) -> Lanes:
    """Return the present value of all of a CERTAIN stream."""
    amounts, factors = stream.amounts.value, room.discounts.on_date
    if stream.continuous:
        amounts, factors = room.values.end, room.at_par.on_date
    worth = spread(0.0)
    for year in range(stream.amounts.years):
        in_year = spread(0.0)
        for date in range(12 * year, 12 * year + 12):
            in_year = add_product(in_year, get(amounts, date), get(factors, date))
        worth += where(read(stream.amounts.own_years) > year, in_year, 0.0)
    return worth


@glue
def _enter_certain(leg: Leg, stream: Stream, room: Discounting) -> None:
    """Enter a CERTAIN stream as one sum: on the date that decides it or, if that is past, as certain."""
    worth = _worth(stream, room)
    decided = where(read(stream.amounts.own_years) > 0.0, read(stream.decided), -1.0)
    write(leg.certain, read(leg.certain) + where(decided < 0.0, worth, 0.0))

    lump = room.values
    write_status(lump.status, read_status(stream.amounts.status))
    write(lump.own_years, years_until(decided + 1.0))
    write(lump.continuous, 0.0)
    lump.years = int(largest(read(lump.own_years)))
    lump.continuous_years = 0
    for date in range(12 * lump.years):
        put(lump.value, date, where(decided == date, worth, 0.0))
    add_line(leg, whole(IN_STATE), lump, spread(1.0), room.at_par.on_date, room.at_par.on_date)


@kernel
def discount(
    schedule: Schedule, contract: Contract, room: Discounting, terms: Terms, interest: Sequence[Interest]
) -> None:
    """Fill in the discount factors that a contract needs, and then the legs of its schedule."""
    years = continuous_years = whole(0)
    for position in range(contract.count):
        stream = contract.streams[position]
        years = max(years, stream.amounts.years + 1 if stream.event == ON_DEATH else stream.amounts.years)
        continuous_years = max(continuous_years, stream.amounts.continuous_years)
    fill_on_dates(room.discounts, terms, interest, years)
    fill_in_steps(room.discounts, terms, interest, continuous_years)

    clear_legs(schedule)
    ones = room.at_par.on_date
    for position in range(contract.count):
        stream = contract.streams[position]
        leg = schedule.legs[stream.leg]
        scale = where(read(stream.amounts.own_years) > 0.0, read(stream.scale), 0.0)
        write(leg.scale, maximum(read(leg.scale), scale))

        source, factors = stream.amounts, room.discounts.on_date
        if stream.continuous:
            discount_continuous(room.values, stream, room.discounts)
            source, factors = room.values, ones
        elif stream.event == ON_DEATH:
            fill_at_period_ends(room.factors, stream, room.discounts)
            factors = room.factors
        if stream.event == CERTAIN:
            _enter_certain(leg, stream, room)
        else:
            add_line(leg, stream.event, source, spread(1.0), factors, ones)
