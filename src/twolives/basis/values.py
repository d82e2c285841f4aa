"""Checks single values of a basis. Each check raises a `BasisError` whose message names the key."""

import math
from collections.abc import Collection
from numbers import Real

from twolives.errors import BasisError, suggestion


def check_number(
    name: str, value: object, *, above: float = -math.inf, least: float = -math.inf, most: float = math.inf
) -> float:
    """Return a value as a float, if it is a finite number within the limits. Only `above` excludes its limit."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise BasisError(f"{name} is {value!r}: it must be a finite number")
    number = float(value)
    if not (number > above and least <= number <= most):
        limits = {"above": above, "at least": least, "at most": most}
        allowed = " and ".join(f"{words} {limit:g}" for words, limit in limits.items() if math.isfinite(limit))
        raise BasisError(f"{name} is {value!r}: it must be {allowed}")
    return number


def check_whole(name: str, value: object, least: int, most: int) -> int:
    """Return a value as an int, if it is a whole number from `least` to `most`."""
    number = check_number(name, value, least=least, most=most)
    if number != int(number):
        raise BasisError(f"{name} is {value!r}: it must be a whole number")
    return int(number)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices. None counts as missing."""
    if not isinstance(value, str) or value not in choices:
        state = "is missing" if value is None else f"is {value!r}"
        raise BasisError(f"{name} {state}: it must be one of {', '.join(choices)}")


def check_keys(keys: Collection[str], allowed: Collection[str], what: str = "key") -> None:
    """Refuse the first key that isn't allowed, and suggest a near one. `what` is the message's word for a key."""
    for key in keys:
        if key not in allowed:
            hint = suggestion(key, allowed) or f": expected one of {', '.join(allowed)}"
            raise BasisError(f"unknown {what} {key!r}{hint}")
