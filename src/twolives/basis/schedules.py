"""Defines a schedule: the values, year by year, that multiply a benefit, a premium or a surrender."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from twolives.basis.values import check_number
from twolives.errors import BasisError

MOST_YEARS = 150
MOST_SCHEDULES = 10_000


@dataclass(frozen=True)
class Schedule:
    """The values for years 1, 2 and so on, of which the last holds on."""

    values: Sequence[float]

    def __post_init__(self) -> None:
        given = self.values
        if not isinstance(given, Sequence | np.ndarray) or isinstance(given, str) or not len(given):
            raise BasisError(f"values is {given!r}: it must be a list by year, such as [1, 0.9, 0.75]")
        if len(given) > MOST_YEARS:
            raise BasisError(f"it has values for {len(given)} years, and may have at most {MOST_YEARS}")
        values = [check_number(f"the value of year {year}", each, least=0) for year, each in enumerate(given, 1)]
        object.__setattr__(self, "values", tuple(values))

    @property
    def rising_years(self) -> int:
        """The years after which no value is under a tenth of a later one."""
        values = np.array(self.values)
        greatest_to_come = np.maximum.accumulate(values[::-1])[::-1]
        return int(np.flatnonzero(greatest_to_come > 10 * values).max(initial=-1)) + 1


def as_schedules(given: object) -> dict[str, Schedule]:
    """Return the schedules of a basis that is built in Python, where each is a list, or a table with `values`."""
    if not isinstance(given, Mapping) or len(given) > MOST_SCHEDULES:
        raise BasisError(f"schedules must map at most {MOST_SCHEDULES:,} names to lists of values")
    schedules = {}
    for name, each in given.items():
        if isinstance(each, Mapping) and list(each) == ["values"]:
            each = each["values"]
        try:
            schedules[name] = each if isinstance(each, Schedule) else Schedule(each)
        except BasisError as error:
            raise BasisError(f"[schedules.{name}]: {error}") from None
    return schedules
