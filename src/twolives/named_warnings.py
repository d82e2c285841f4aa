"""Gives each warning about the data or the basis a name, by which a basis can accept it.

docs/warnings.md says what each name means. A warning is a string, so that it can go wherever text can.
"""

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
    *("count-column", "currencies", "few-blanks", "none-continue", "made-bad", "not-deaths"),
    *("no-deaths", "undated-death", "no-amount", "exited", "exits-as-deaths", "not-new"),
    *("curve-kind", "curve-from-0", "other-sheet", "not-survivors", "open-age", "age-reached"),
    *("uncalculated", "moved-table", "unnamed-column", "no-benefit", "unused-benefit", "outlasts-expenses"),
    *("premium-status", "index-history", "surrender-column", "no-surrender-value", "schedule-values"),
    *("sum-misdated", "shared-surrender", "unread-amount"),
)
"""These fail only `--pedantic`. A new warning's name goes here."""
NAMES = (*REMARKS, *STRICT, *LATER)


class NamedWarning(str):
    """The text of a warning, which also has its `name`."""

    name: str

    def __new__(cls, name: str, text: str) -> Self:
        assert name in NAMES, name
        warning = super().__new__(cls, text)
        warning.name = name
        return warning

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedWarning, (self.name, str(self))


def name_of(warning: str) -> str:
    """Return a warning's name. A basis that is built in Python may hold plain text, whose name is "other"."""
    return warning.name if isinstance(warning, NamedWarning) else "other"


def reworded(before: str, warning: str, after: str = "") -> NamedWarning:
    """Return a warning of the same name, with more words around its text."""
    return NamedWarning(name_of(warning), before + warning + after)


def with_name(warning: str) -> str:
    """Return a warning as the terminal shows it: its text, and then its name in brackets."""
    return f"{warning} [{name_of(warning)}]"


def summary_keys(warnings: Iterable[str], accept: Iterable[str] | None) -> dict[str, list[str]]:
    """Return a summary's four lists: the texts and names of the warnings that stand, and of those that are accepted."""
    accepted_names = set(accept or ())
    distinct = list(dict.fromkeys(warnings))
    standing = [each for each in distinct if name_of(each) not in accepted_names]
    accepted = [each for each in distinct if name_of(each) in accepted_names]
    return {
        "warnings": list(map(str, standing)),
        "warning_names": list(map(name_of, standing)),
        "accepted": list(map(str, accepted)),
        "accepted_names": list(map(name_of, accepted)),
    }


def warnings_in(summary: dict[str, Any], accepted: bool = False) -> list[NamedWarning]:
    """Return a summary's warnings, or those that it `accepted`. Where a summary has no names, all are "other"."""
    texts, names = ("accepted", "accepted_names") if accepted else ("warnings", "warning_names")
    found = summary.get(texts, [])
    named = zip(summary.get(names, ["other"] * len(found)), found, strict=False)
    return [NamedWarning(name if name in NAMES else "other", text) for name, text in named]


def failing(warnings: Iterable[str], accept: Iterable[str] | None, pedantic: bool) -> list[str]:
    """Return those of the warnings that fail `--strict`, or else `--pedantic`."""
    counted = {*STRICT, *LATER} if pedantic else set(STRICT)
    counted -= set(accept or ())
    return [each for each in warnings if name_of(each) in counted]
