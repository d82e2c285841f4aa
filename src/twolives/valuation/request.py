"""Holds what a caller asks of a run: its options, and the files that it should write."""

import datetime
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from twolives.errors import UsageError, check_on_error

PathLike: TypeAlias = str | os.PathLike[str]


def listed(names: str | Iterable[str] | None) -> list[str]:
    """Return one column's name or several as a list, in which each is once."""
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


def _levels(given: Any) -> list[float]:
    """Return no level, one or several as a list, or refuse one that is no probability."""
    if given is None:
        return []
    levels = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for level in levels:
        if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
            raise UsageError(f"level is {level!r}: it must be a fraction above 0 and below 1, such as 0.999")
    return list(map(float, levels))


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords of `twolives.value`, which are the command's flags too. docs/reference.md explains each.

    Once it is made, `by`, `keep` and `level` are lists, however they were given.
    """

    by: Sequence[str] = ()
    keep: Sequence[str] = ()
    valuation_date: datetime.date | str | None = None
    on_error: str = "fail"
    strict: bool = False
    pedantic: bool = False
    threads: int | None = None
    client: Any = None
    filesystem: Any = None
    out: PathLike | None = None
    summary: PathLike | None = None
    rejects: PathLike | None = None
    report: PathLike | None = None
    level: Sequence[float] = ()
    # The rest are read by the outputs alone.
    compare: bool = False
    scenario_columns: bool = False
    cashflows: bool | PathLike | None = False
    cashflow_period: str = "year"
    cashflows_by_group: bool = False
    runoff: bool = False
    scenario_cashflows: bool = False
    sensitivities: bool = False
    curves: Any = None
    curve_values: PathLike | None = None

    def __post_init__(self) -> None:
        for name in ("by", "keep"):
            object.__setattr__(self, name, listed(getattr(self, name)))
        object.__setattr__(self, "level", _levels(self.level))
        check_on_error(self.on_error)
        if self.threads is not None and not (isinstance(self.threads, int) and self.threads > 0):
            raise UsageError(f"threads is {self.threads!r}: it must be a whole number above 0")

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any], others: Iterable[str]) -> Self:
        """Make a request from a function's arguments, but for the `others`, which the function uses itself.

        Any further argument must be a field of the request. So one that is misnamed is a `TypeError`, and not ignored.
        """
        own = dict(arguments)
        for name in others:
            del own[name]
        return cls(**own)
