"""Checks on single values of a basis."""

import math
from collections.abc import Collection
from numbers import Real

from twolives.errors import BasisError, suggestion


def check_number(
    name: str, value: object, *, above: float = -math.inf, least: float = -math.inf, most: float = math.inf
) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise BasisError(f"{name} is {value!r}: it must be a finite number")
    number = float(value)
    if not (number > above and least <= number <= most):
        limits = {"above": above, "at least": least, "at most": most}
        allowed = " and ".join(f"{words} {limit:g}" for words, limit in limits.items() if math.isfinite(limit))
        raise BasisError(f"{name} is {value!r}: it must be {allowed}")
    return number


def check_whole(name: str, value: object, least: int, most: int) -> int:
    number = check_number(name, value, least=least, most=most)
    if number != int(number):
        raise BasisError(f"{name} is {value!r}: it must be a whole number")
    return int(number)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        found = "is missing" if value is None else f"is {value!r}"
        raise BasisError(f"{name} {found}: it must be one of {', '.join(choices)}")


def check_keys(found: Collection[str], allowed: Collection[str], what: str = "key") -> None:
    for key in found:
        if key not in allowed:
            hint = suggestion(key, allowed) or f": expected one of {', '.join(allowed)}"
            raise BasisError(f"unknown {what} {key!r}{hint}")
