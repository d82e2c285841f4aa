"""A *stream* is what one term of eight contracts pays on each monthly date, before interest and probability.

Its *event* says what the payment depends on. An instalment is paid in a state, a claim on a death, a surrender value on
a lapse, and a guaranteed instalment for certain. Its status says which lives count.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import Record, Vector, records, vectors
from twolives.kernels.policies import MOST_BENEFITS
from twolives.kernels.records import YEARS
from twolives.kernels.schedule.levels import EARLIER, Levels
from twolives.kernels.schedule.lines import EVENTS, Line
from twolives.kernels.schedule.statuses import Status, write_status
from twolives.kernels.schedule.steps import apply_steps
from twolives.kernels.simd.lanes import (
    Lanes,
    add_product,
    any_lane,
    floor,
    get,
    largest,
    maximum,
    minimum,
    put,
    read,
    where,
    write,
)

CERTAIN = EVENTS
"""The one event that a schedule has no line for."""
MOST_STREAMS = 12 * (MOST_BENEFITS + 1)
"""Eight policies have at most twelve streams for each benefit, and as many for their premiums and expenses."""
ByMonth: TypeAlias = Annotated[Floats, vectors(12)]
"""A field with a vector for each date of one year."""


class Stream(Record):
    """The payments of one term. A lane whose policy hasn't that term holds zeros."""

    scale: Vector
    """The amount that the floor of the tolerances is a part of."""
    decided: Vector
    """Of a CERTAIN stream: the date on which the status must hold, or −1 if that is past."""
    in_advance: Vector
    """1 where a payment on the boundary of two periods belongs to the later."""
    in_arrears: Vector
    """1 where a payment on a valuation date counts as made already."""
    period_ends: ByMonth
    """1 on each date of the year that ends a period. A claim is paid on the first such date after the death."""
    before_increase: ByMonth
    """What the level before a year's increase is multiplied by, on each date of the year."""
    after_increase: ByMonth
    leg: int
    benefit: int
    """In the benefits' leg: the position of its benefit."""
    event: int
    surrender: bool
    """Whether it is a surrender value."""
    continuous: bool
    """Whether an annuity flows through each step, or a claim is paid at the moment of death."""
    amounts: Line


class Contract(Record):
    """All streams of eight policies."""

    commission: Vector
    """The fraction of every premium that is an expense."""
    count: int
    benefit: int
    """The position of the benefit whose streams are being added."""
    life_years: int
    """The years for which the lives are followed. Only CERTAIN streams go on for longer."""
    levels: Levels
    streams: Annotated[Sequence[Stream], records(Stream, MOST_STREAMS)]


class Dates(NamedTuple):
    """The dates on which a stream pays, and which level it pays on them."""

    first: Lanes
    end: Lanes
    """The stream pays before this date. It pays nothing in a lane where this is 0."""
    period: Lanes
    """The months from one payment to the next."""
    month: Lanes
    """The months from the start of the first period to date 0."""
    lag: Lanes
    """The months by which a payment follows the day whose level it has."""


@inline
def years_until(date: Lanes) -> Lanes:
    """Return how many years hold all the dates before this one."""
    return floor((minimum(maximum(date, 0.0), 12.0 * YEARS) + 11.5) * (1 / 12))


@inline
def months_to_period_end(month: Lanes, period: Lanes) -> Lanes:
    """Return the wait from a date that is `month` months into the periods, until the one then running ends."""
    return period * floor((month + period - 0.5) / period) - month


@inline
def step_length(months_ahead: Lanes, step: int) -> Lanes:
    """Return a step's length in months. Step 0 runs only from the valuation date to date 0."""
    return minimum(months_ahead + step, 1.0)


@kernel
def begin_stream(contract: Contract, leg: int, event: int, continuous: bool, status: Status, dates: Dates) -> Stream:
    """Add a stream to the contract, and return it for its amounts to be filled in."""
    stream = contract.streams[contract.count]
    contract.count += 1
    stream.leg = leg
    stream.benefit = contract.benefit
    stream.event = event
    stream.continuous = continuous
    stream.surrender = False
    write(stream.scale, 0.0)
    write(stream.decided, -1.0)
    write(stream.in_advance, 0.0)
    write(stream.in_arrears, 0.0)

    own_years = where(dates.end > dates.first, years_until(dates.end), 0.0)
    if event != CERTAIN:
        own_years = minimum(own_years, float(contract.life_years))
    amounts = stream.amounts
    write_status(amounts.status, status)
    write(amounts.own_years, own_years)
    write(amounts.continuous, own_years if continuous else 0.0 * own_years)
    amounts.years = int(largest(own_years))
    amounts.continuous_years = amounts.years if continuous else 0

    wait = months_to_period_end(dates.month, dates.period)
    for date in range(12):
        put(stream.period_ends, date, where(wait == 0.0, 1.0, 0.0))
        wait = where(wait == 0.0, dates.period, wait) - 1.0
    return stream


@inline
def _level_before(levels: Levels, year: int, years_late: Lanes) -> Lanes:
    """Return the level that payments have as a year starts, if they are 0, 1 or 2 increases behind."""
    late = where(years_late == 1.0, get(levels.after, EARLIER + year - 1), get(levels.after, EARLIER + year - 2))
    return where(years_late == 0.0, get(levels.after, EARLIER + year), late)


@kernel
def fill_amounts(stream: Stream, levels: Levels, dates: Dates, multiple: Lanes, every_date: bool) -> None:
    """Fill in a multiple of the level: on `every_date`, or else on those that end a period."""
    write(stream.scale, abs(get(levels.after, EARLIER)))
    higher_from = read(levels.first_increase) + dates.lag
    years_late = floor((higher_from + 0.5) * (1 / 12))
    higher_from -= 12.0 * years_late
    for month in range(12):
        paid = multiple if every_date else multiple * get(stream.period_ends, month)
        put(stream.before_increase, month, where(higher_from > month, paid, 0.0))
        put(stream.after_increase, month, where(higher_from > month, 0.0, paid))

    amounts = stream.amounts.value
    after = _level_before(levels, 0, years_late)
    for year in range(stream.amounts.years):
        before = after
        after = _level_before(levels, year + 1, years_late)
        for month in range(12):
            amount = add_product(before * get(stream.before_increase, month), after, get(stream.after_increase, month))
            put(amounts, 12 * year + month, amount)
        if levels.steps.in_use:
            apply_steps(amounts, levels.steps, year, dates.lag)
        if any_lane((dates.first > 12 * year) | (dates.end < 12 * year + 12)):
            for date in range(12 * year, 12 * year + 12):
                put(amounts, date, where((dates.first <= date) & (dates.end > date), get(amounts, date), 0.0))
