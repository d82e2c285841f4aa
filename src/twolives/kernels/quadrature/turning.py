"""Turns a schedule, whose lanes are eight policies, so that the lanes are eight years of one policy.

Row r of year k holds date 12·k + r. So a year's last row holds the same date as the next year's first. All eight
policies are turned at once, which is quicker than picking out one after another.
"""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import glue, inline, kernel
from twolives.kernels.declaring import LANES, Record, records, vectors
from twolives.kernels.quadrature.grid import ROWS
from twolives.kernels.records import LIFE_BLOCKS, LIFE_YEARS, MOST_LEGS
from twolives.kernels.schedule.lines import EVENTS, PARTS, ByDate, Schedule
from twolives.kernels.simd.lanes import get, lane_numbers, put, spread, transpose, where

_LENGTH = ROWS * LIFE_BLOCKS
"""How many vectors one policy's array has."""
ByRow: TypeAlias = Annotated[Floats, vectors(_LENGTH)]
"""A field with a vector of eight years for each row, at `block * ROWS + row`."""
ByRowAndLane: TypeAlias = Annotated[Floats, vectors(_LENGTH * LANES)]
"""The same for eight policies, one after another."""
Square: TypeAlias = Annotated[Floats, vectors(LANES)]
MOST_LINES = MOST_LEGS * PARTS * EVENTS


class TurnedLine(Record):
    """The arrays of a `Line` that have these names."""

    value: ByRowAndLane
    middle: ByRowAndLane
    end: ByRowAndLane


class Turned(Record):
    """The arrays of a schedule."""

    lines: Annotated[Sequence[TurnedLine], records(TurnedLine, MOST_LINES)]
    """Read them through `turned_line`."""
    square: Square
    """Room to turn eight vectors."""
    not_lapsed: ByRowAndLane
    """The probability of not having lapsed before each date."""


@inline
def turned_line(turned: Turned, leg: int, part: int, event: int) -> TurnedLine:
    """Return the arrays of one line."""
    return turned.lines[(leg * PARTS + part) * EVENTS + event]


@kernel
def _turn(rows: ByRowAndLane, by_date: ByDate, years: int, square: Square) -> None:
    """Turn the blocks that hold so many years of an array. What lies beyond those years means nothing."""
    for block in range((min(years, LIFE_YEARS) + LANES - 1) // LANES):
        for row in range(ROWS):
            for year in range(LANES):
                put(square, year, get(by_date, 12 * (block * LANES + year) + row))
            transpose(square, 0)
            for lane in range(LANES):
                put(rows, lane * _LENGTH + block * ROWS + row, get(square, lane))


@glue
def turn_schedule(turned: Turned, schedule: Schedule, legs: int) -> None:
    """Turn the lapses of a schedule, and the lines of so many of its legs."""
    if schedule.lapses.possible:
        _turn(turned.not_lapsed, schedule.lapses.before, schedule.lapses.years, turned.square)
    for leg in range(legs):
        for part in range(schedule.legs[leg].count):
            for event in range(EVENTS):
                line = schedule.legs[leg].parts[part].lines[event]
                arrays = turned_line(turned, leg, part, event)
                _turn(arrays.value, line.value, line.years, turned.square)
                _turn(arrays.middle, line.middle, line.continuous_years, turned.square)
                _turn(arrays.end, line.end, line.continuous_years, turned.square)


@kernel
def pick_lane(rows: ByRow, of_all: ByRowAndLane, lane: int, years: int, blocks: int) -> None:
    """Fill so many blocks with one policy's numbers for so many years, and with 0 beyond them."""
    for block in range(blocks):
        years_left = spread(years - block * LANES) - lane_numbers()
        for row in range(ROWS):
            at = block * ROWS + row
            put(rows, at, where(years_left > row // 12, get(of_all, lane * _LENGTH + at), 0.0))
