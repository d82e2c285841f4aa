"""Finds the assumptions that differ between two bases, with their old and new values."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

ASSUMPTIONS = ("interest", "mortality", "dependence", "indices", "lapses", "expenses", "schedules", "partner")
"""The sections of a basis that a scenario can change."""
DIGEST_PREFIX = "sha256:"
"""Starts the hash that stands for a table or a curve in the description of a basis."""
_DIGITS_SHOWN = 12


class Change(NamedTuple):
    """One assumption that differs between two bases, with both of its values as text."""

    assumption: str
    """Its place in the basis, such as "mortality.M.q_factor"."""
    old: str | None
    """The earlier value. Either value is None where that basis doesn't have the assumption."""
    new: str | None

    @property
    def section(self) -> str:
        """The section of the basis that the assumption is in, such as "mortality"."""
        return self.assumption.partition(".")[0]

    def shown(self) -> list[str]:
        """Return the assumption, its old value and its new one, as the cells of a row."""
        return ["not given" if text is None else text for text in self]


def _leaves(place: str, value: object) -> Iterator[tuple[str, object]]:
    """Yield each value in nested mappings, other than None, after its place, such as "mortality.M.q_factor"."""
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _leaves(f"{place}.{key}", inner)
    elif value is not None:
        yield place, value


def _text(value: object, source: str | None) -> str | None:
    """Return a value as text. A hash is shortened, and follows its `source`, which says what it stands for."""
    if isinstance(value, str) and value.startswith(DIGEST_PREFIX):
        short = value[: len(DIGEST_PREFIX) + _DIGITS_SHOWN]
        return f"{source} ({short} of its figures)" if source else f"{short} of its figures"
    if isinstance(value, str):
        return value
    return None if value is None else json.dumps(value)


def changed_assumptions(
    old: Mapping[str, Any], new: Mapping[str, Any], sources: tuple[Mapping[str, str], Mapping[str, str]] = ({}, {})
) -> list[Change]:
    """Return the assumptions that differ between two bases, which are given as `describe` gives them.

    In that form, a table or a curve is the hash of its figures. `sources` say in words what the hashes of each basis
    stand for.
    """
    old_sources, new_sources = sources
    changes = []
    for section in ASSUMPTIONS:
        before = dict(_leaves(section, old.get(section)))
        after = dict(_leaves(section, new.get(section)))
        for place in before | after:
            if before.get(place) != after.get(place):
                old_text = _text(before.get(place), old_sources.get(place))
                new_text = _text(after.get(place), new_sources.get(place))
                changes.append(Change(place, old_text, new_text))
    return changes
