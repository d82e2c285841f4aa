"""Warnings about the data and the basis. Each has a name, by which a basis can accept it."""

from collections.abc import Iterable
from typing import Any, Self

REMARKS = ("embedded-basis", "few-couples", "no-bounds")
"""These say something of the figures, and never fail a run."""
STRICT = (
    *("other", "unusual-assumption", "unclear-file", "then-unused", "no-age-gap", "scenario-compounding"),
    *("skipped-files", "encoding", "pandas-index", "folder-column", "lake-files", "time-zone"),
    *("unused-column", "missing-column", "unit", "placeholder", "issued-before-birth", "ignored-share"),
    *("premiums-after-cover", "lapse-after-premiums", "repeated-id", "no-value", "idle-option"),
)
"""These fail `--strict`. The list must never grow, so that an upgrade fails no run that passed."""
LATER = (
    *("other-sex", "years-against-title", "unshifted-table", "stale-formulas", "negative-improvement"),
    *("then-overlap", "partner-file-stops", "scenario-replaces", "unused-table", "instalment-amount"),
    *(
        "count-column",
        "currencies",
        "few-blanks",
        "none-continue",
        "made-bad",
        "not-deaths",
        "no-deaths",
        "undated-death",
        "no-amount",
    ),
)
"""These fail only `--pedantic`."""
NAMES = (*REMARKS, *STRICT, *LATER)


class Doubt(str):
    """A warning's text, which knows its name."""

    name: str

    def __new__(cls, name: str, text: str) -> Self:
        assert name in NAMES, name
        doubt = super().__new__(cls, text)
        doubt.name = name
        return doubt

    def __reduce__(self) -> tuple[Any, ...]:
        return Doubt, (self.name, str(self))


def name_of(warning: str) -> str:
    """A basis that is built in Python may hold plain text."""
    return warning.name if isinstance(warning, Doubt) else "other"


def within(before: str, warning: str, after: str = "") -> Doubt:
    """The same warning, with more words around it."""
    return Doubt(name_of(warning), before + warning + after)


def shown(warning: str) -> str:
    return f"{warning} [{name_of(warning)}]"


def listing(warnings: Iterable[str], accept: Iterable[str] | None) -> dict[str, list[str]]:
    """A summary's keys for these warnings."""
    known, listed = set(accept or ()), list(dict.fromkeys(warnings))
    standing, accepted = ([each for each in listed if (name_of(each) in known) == side] for side in (False, True))
    return {
        "warnings": list(map(str, standing)),
        "warning_names": list(map(name_of, standing)),
        "accepted": list(map(str, accepted)),
        "accepted_names": list(map(name_of, accepted)),
    }


def listed_in(summary: dict[str, Any], accepted: bool = False) -> list[Doubt]:
    """A summary's warnings, or those that it accepted. One of an earlier release has no names."""
    texts, names = ("accepted", "accepted_names") if accepted else ("warnings", "warning_names")
    found = summary.get(texts, [])
    named = zip(summary.get(names, ["other"] * len(found)), found, strict=False)
    return [Doubt(name if name in NAMES else "other", text) for name, text in named]


def failing(warnings: Iterable[str], accept: Iterable[str] | None, pedantic: bool) -> list[str]:
    """Those that fail `--strict`, or `--pedantic`."""
    counted = {*STRICT, *LATER * pedantic} - set(accept or ())
    return [each for each in warnings if name_of(each) in counted]
