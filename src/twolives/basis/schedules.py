"""Defines a schedule: the values, year by year, that multiply a benefit, a premium or a surrender."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from twolives.basis.values import check_number
from twolives.errors import BasisError
from twolives.kernels.records import SCHEDULE_YEARS

MOST_SCHEDULES = 10_000
LARGE_VALUE = 20
"""A schedule with a value of this or more looks to be in percent or per 1,000."""


@dataclass(frozen=True)
class Schedule:
    """The values for years 1, 2 and so on, of which the last holds on."""

    values: Sequence[float]
    unit_given: bool = field(default=False, compare=False)
    """Whether the key `per` was set, so that large values are meant."""

    def __post_init__(self) -> None:
        given = self.values
        if not isinstance(given, Sequence | np.ndarray) or isinstance(given, str) or not len(given):
            raise BasisError(f"values is {given!r}: it must be a list by year, such as [1, 0.9, 0.75]")
        if len(given) > SCHEDULE_YEARS:
            raise BasisError(f"it has values for {len(given)} years, and may have at most {SCHEDULE_YEARS}")
        values = [check_number(f"the value of year {year}", each, least=0) for year, each in enumerate(given, 1)]
        object.__setattr__(self, "values", tuple(values))

    @property
    def rising_years(self) -> int:
        """The years after which no value is under a tenth of a later one."""
        values = np.array(self.values)
        greatest_to_come = np.maximum.accumulate(values[::-1])[::-1]
        return int(np.flatnonzero(greatest_to_come > 10 * values).max(initial=-1)) + 1


def listed_schedule(values: Sequence[float], per: object = None) -> Schedule:
    """Return the schedule of a list of values, which are divided by `per` if that is given."""
    if per is None:
        return Schedule(values)
    divisor = check_number("per", per, above=0)
    return Schedule([value / divisor for value in Schedule(values).values], unit_given=True)


def by_table(schedules: Mapping[str, Schedule]) -> dict[str, dict[str, Schedule]]:
    """Group schedules by their `[schedules.NAME]`, so that "cash.45" and "cash.50" both stand under "cash"."""
    tables: dict[str, dict[str, Schedule]] = {}
    for name, schedule in schedules.items():
        tables.setdefault(name.partition(".")[0], {})[name] = schedule
    return tables


def as_schedules(given: object) -> dict[str, Schedule]:
    """Return the schedules of a basis that is built in Python, each a list or a table of `values` and `per`."""
    if not isinstance(given, Mapping) or len(given) > MOST_SCHEDULES:
        raise BasisError(f"schedules must map at most {MOST_SCHEDULES:,} names to lists of values")
    schedules = {}
    for name, each in given.items():
        try:
            if isinstance(each, Mapping) and set(each) - {"per"} == {"values"}:
                schedules[name] = listed_schedule(each["values"], each.get("per"))
            else:
                schedules[name] = each if isinstance(each, Schedule) else Schedule(each)
        except BasisError as error:
            raise BasisError(f"[schedules.{name}]: {error}") from None
    return schedules
