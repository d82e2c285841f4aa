"""Multiplies payments by the values of one of the basis's `[schedules]`, which step from year to year.

A payment whose level is that of month m, counted from the schedule's start, is multiplied by the value for year
⌊m/12⌋ + 1. The last value holds on. For a benefit the start is its own, and for premiums and surrenders the issue.
"""

from collections.abc import Sequence
from typing import Annotated

from twolives.arrays import Floats
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import LANES, Record, Vector, vectors
from twolives.kernels.records import SCHEDULE_YEARS, SCHEDULES_PER_TABLE, SPAN, Tables
from twolives.kernels.schedule.lines import ByDate
from twolives.kernels.simd.lanes import Lanes, any_lane, floor, get, lane, lane_numbers, put, read, spread, where, write


class Steps(Record):
    """The values that eight policies' payments are multiplied by."""

    in_use: bool
    """Whether any policy has a schedule. If not, the rest is not filled in."""
    month: Vector
    """The month of date 0 within its year of the schedule, from 0 to 11."""
    values: Annotated[Floats, vectors(SPAN)]
    """For the year before that of date 0, and for each later year."""


@kernel
def fill_steps(steps: Steps, tables: Sequence[Tables], schedules: Lanes, month: Lanes, years: int) -> None:
    """Fill in so many years of the `schedules`, which count from 1 and started `month` months before date 0."""
    steps.in_use = any_lane(schedules > 0.0)
    if not steps.in_use:
        return
    year = floor((month + 0.5) * (1 / 12))
    write(steps.month, month - 12.0 * year)
    for each in range(LANES):
        table, row = divmod(int(lane(schedules, each)), SCHEDULES_PER_TABLE)
        values, first = tables[table].schedules, int(lane(year, each)) - 1
        for position in range(years + 2):
            own_year = min(max(first + position, 0), SCHEDULE_YEARS - 1)
            steps.values[position * LANES + each] = values[row * SCHEDULE_YEARS + own_year]


@inline
def apply_steps(amounts: ByDate, steps: Steps, year: int, lag: Lanes) -> None:
    """Multiply a year's amounts, each of which has the level of `lag` months before its date."""
    month = read(steps.month) - lag
    late = month < 0.0
    before = where(late, get(steps.values, year), get(steps.values, year + 1))
    after = where(late, get(steps.values, year + 1), get(steps.values, year + 2))
    changes_on = where(late, 0.0, 12.0) - month
    for date in range(12):
        put(amounts, 12 * year + date, get(amounts, 12 * year + date) * where(changes_on > date, before, after))


@kernel
def months_of_rising(tables: Sequence[Tables], schedules: Lanes) -> Lanes:
    """Return the months from each schedule's start until its values have all but finished rising."""
    months = spread(0.0)
    for each in range(LANES):
        table, row = divmod(int(lane(schedules, each)), SCHEDULES_PER_TABLE)
        months = where(lane_numbers() == each, 12.0 * tables[table].rising_years[row], months)
    return months
