"""The *schedule*: what eight policies pay on each monthly date, discounted to today. It is all that a solver sees.

This is Norberg's (1989) description of a contract: a payment b(j, t) while in state j, and a sum b(j, k, t) on moving
from state j to k. A *line* is one array of values by date, with a status that turns it into such payments:

    IN_STATE   value(t) × the state's weight, on date t, after that date's lapses
    ON_DEATH   value(t) × what a death in step t takes off the status
    ON_LAPSE   value(t) × the state's weight, if the policy lapses on date t

A *part* has a line for each of those events, and a leg is the sum of its parts and of what is certain. Schedules add
up: whatever has the same event and status goes into the same line. So a pension of five tranches is one line, and so
are the like policies of a couple.
"""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import glue, inline, kernel, whole
from twolives.kernels.declaring import Record, Vector, records, vectors
from twolives.kernels.records import LIFE_YEARS, MONTHS, MOST_LEGS
from twolives.kernels.schedule.statuses import WEIGHTS, Status, Weights, difference, read_status
from twolives.kernels.simd.lanes import Lanes, add_product, any_lane, get, maximum, put, read, where, write

IN_STATE, ON_DEATH, ON_LAPSE, EVENTS = range(4)
_FREE_PARTS = 2
PARTS = _FREE_PARTS + WEIGHTS
"""The first parts take any status. Further statuses are split into their four weights, each of which has a part."""
NO_PAYMENTS = 24 * LIFE_YEARS
"""From this position a schedule's lines hold a year of zeros, to be read in place of a year that isn't filled."""
ByDate: TypeAlias = Annotated[Floats, vectors(MONTHS + 48)]
"""A field with a vector for each date. All have one length, since Numba compiles a function anew for each."""


class Line(Record):
    """The values for one event and status."""

    status: Weights
    own_years: Vector
    """The years after which each lane has no payment; 0 in a lane that doesn't use the line."""
    continuous: Vector
    """Above 0 in a lane whose values move within the steps."""
    years: int
    """How many years of `value` are filled."""
    continuous_years: int
    """How many years of `middle` and `end` are filled."""
    value: ByDate
    """What is paid on each date, or for a death as each step starts."""
    middle: ByDate
    """What a continuous annuity has paid by the middle of each step, or by how much a claim has grown by then."""
    end: ByDate
    """The same by the step's end."""


class Part(Record):
    """A line for each event."""

    lines: Annotated[Sequence[Line], records(Line, EVENTS)]


class Leg(Record):
    """One present value whose moments are wanted."""

    certain: Vector
    """The present value of what is paid whatever happens."""
    scale: Vector
    """The amount that the floor of the tolerances is a part of."""
    count: int
    """How many of the parts may be in use."""
    parts: Annotated[Sequence[Part], records(Part, PARTS)]


class Lapses(Record):
    """Eight policies' probabilities of lapsing, which are independent of the deaths."""

    lapsing: Vector
    """Above 0 where the policy can lapse."""
    possible: bool
    """Whether any can. If not, the arrays are not filled."""
    years: int
    """How far they are filled."""
    stays: ByDate
    """The probability of not lapsing on each date, for a policy that hasn't yet."""
    before: ByDate
    """The probability of not having lapsed before each date, which is that during the step that leads up to it."""
    after: ByDate
    """The same once the date's lapses are over."""


class Schedule(Record):
    """The legs of eight policies, or of eight sums of policies."""

    lapses: Lapses
    legs: Annotated[Sequence[Leg], records(Leg, MOST_LEGS)]


@inline
def clear_legs(schedule: Schedule) -> None:
    """Take all payments out of a schedule."""
    for leg in range(MOST_LEGS):
        schedule.legs[leg].count = 0
        write(schedule.legs[leg].certain, 0.0)
        write(schedule.legs[leg].scale, 0.0)


@glue
def _open_parts(leg: Leg, count: int) -> None:
    """Put empty parts to use, until the leg has so many."""
    while leg.count < count:
        for event in range(EVENTS):
            line = leg.parts[leg.count].lines[event]
            line.years = line.continuous_years = 0
            write(line.own_years, 0.0)
            write(line.continuous, 0.0)
            for weight in range(WEIGHTS):
                put(line.status, weight, 0.0)
        leg.count += 1


@kernel
def _add_values(into: ByDate, filled_years: int, values: ByDate, years: int, multiple: Lanes, factors: ByDate) -> None:
    """Add multiple × values × factors to an array that is filled for so many years."""
    for date in range(12 * min(filled_years, years)):
        put(into, date, add_product(get(into, date), multiple * get(values, date), get(factors, date)))
    for date in range(12 * filled_years, 12 * years):
        put(into, date, multiple * get(values, date) * get(factors, date))


@inline
def _has_room(line: Line, status: Status) -> Lanes:
    """Return 1 in the lanes where a line is empty, or has this very status."""
    same = difference(read_status(line.status), status) == 0.0
    return where(same | (read(line.own_years) == 0.0), 1.0, 0.0)


@kernel
def add_line(leg: Leg, event: int, source: Line, multiple: Lanes, factors: ByDate, step_factors: ByDate) -> None:
    """Add a multiple of a line to a leg: its values times the `factors`, and what moves within steps times the others.

    Each lane finds a part for itself, so that its sums don't depend on its neighbours.
    """
    left = where(read(source.own_years) > 0.0, multiple, 0.0)
    for position in range(PARTS):
        if not any_lane(left != 0.0):
            return
        _open_parts(leg, position + 1)
        line = leg.parts[position].lines[event]
        if position < _FREE_PARTS:
            taken = left * _has_room(line, read_status(source.status))
            left -= taken
            for weight in range(WEIGHTS):
                put(line.status, weight, where(taken != 0.0, get(source.status, weight), get(line.status, weight)))
        else:
            weight = whole(position - _FREE_PARTS)
            taken = left * get(source.status, weight)
            put(line.status, weight, where(taken != 0.0, 1.0, get(line.status, weight)))
        if not any_lane(taken != 0.0):
            continue

        write(line.own_years, maximum(read(line.own_years), where(taken != 0.0, read(source.own_years), 0.0)))
        write(line.continuous, maximum(read(line.continuous), where(taken != 0.0, read(source.continuous), 0.0)))
        _add_values(line.value, line.years, source.value, source.years, taken, factors)
        _add_values(line.middle, line.continuous_years, source.middle, source.continuous_years, taken, step_factors)
        _add_values(line.end, line.continuous_years, source.end, source.continuous_years, taken, step_factors)
        line.years = max(line.years, source.years)
        line.continuous_years = max(line.continuous_years, source.continuous_years)


@inline
def value_on(line: Line, date: int) -> Lanes:
    """Return the value of a schedule's line on a date, which is 0 beyond its years."""
    return get(line.value, date if date < 12 * line.years else NO_PAYMENTS)
