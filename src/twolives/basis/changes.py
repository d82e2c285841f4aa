"""The assumptions that differ between two bases, with their old and new values."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

ASSUMPTIONS = ("interest", "mortality", "dependence", "indices", "lapses", "expenses", "partner")
_DIGEST, _DIGITS_SHOWN = "sha256:", 12


class Change(NamedTuple):
    assumption: str
    """Its place in the basis, such as "mortality.M.q_factor"."""
    old: str | None
    """None where that basis doesn't have it."""
    new: str | None

    @property
    def section(self) -> str:
        return self.assumption.partition(".")[0]

    def shown(self) -> list[str]:
        return ["not given" if each is None else each for each in self]


def _leaves(place: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, each in value.items():
            yield from _leaves(f"{place}.{key}", each)
    elif value is not None:
        yield place, value


def _text(value: Any, source: str | None) -> str | None:
    if isinstance(value, str) and value.startswith(_DIGEST):
        short = value[: len(_DIGEST) + _DIGITS_SHOWN]
        return f"{source} ({short})" if source else short
    if isinstance(value, str):
        return value
    return None if value is None else json.dumps(value)


def changed_assumptions(
    old: Mapping[str, Any], new: Mapping[str, Any], sources: tuple[Mapping[str, str], Mapping[str, str]] = ({}, {})
) -> list[Change]:
    """From two bases as `describe` gives them, in which a table or a curve is the hash of its figures.

    `sources` say in words what the hashes of each stand for.
    """
    changes = []
    for section in ASSUMPTIONS:
        before, after = (dict(_leaves(section, each.get(section))) for each in (old, new))
        differing = [place for place in before | after if before.get(place) != after.get(place)]
        changes += [
            Change(
                place, _text(before.get(place), sources[0].get(place)), _text(after.get(place), sources[1].get(place))
            )
            for place in differing
        ]
    return changes
