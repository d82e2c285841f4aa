"""Holds a basis in the making, with what was guessed and what is open, and writes it as commented TOML."""

import re
import textwrap
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import tomli_w

EntryKind: TypeAlias = Literal["seen", "guess", "question", "missing", "hint"]
"""How far an entry is settled.

- seen: the file shows it, and it takes effect.
- guess: it is likely, and takes effect, but the user should check it.
- question: the user must answer it. A run might pass over it, so nothing is valued until `draft = true` is deleted.
- missing: the user must supply it. A run stops by itself without it.
- hint: the user may want it.
"""

_WIDTH = 116
_ORDER = [
    *("", "interest", "mortality", "dependence"),
    *("columns", "benefits", "codes", "products", "units", "input", "defaults"),
]
"""The tables in the order in which they are written. "" is the top of the file."""
_PURPOSES = {
    "columns": 'ours = "theirs"',
    "codes": 'their code = "our word"',
    "defaults": "for a column or cell that the portfolio lacks",
}
"""The comment beside a table's heading."""
_MARKS = {"guess": "GUESS: ", "question": "TO DO: ", "missing": "TO DO: ", "seen": "", "hint": ""}
"""How the comment on each kind of entry begins."""


def quoted(value: Any) -> str:
    """Return a value as TOML, on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(quoted, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def key(name: str) -> str:
    """Return a name as a TOML key, in quotes only if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quoted(name)


def setting(name: str, value: Any) -> str:
    """Return the line of TOML that sets a key to a value."""
    return f"{key(name)} = {quoted(value)}"


def _comment(text: str) -> list[str]:
    """Return text as wrapped lines of comment, with unprintable characters escaped."""
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    return [f"# {line}" for line in textwrap.wrap(shown, _WIDTH)]


@dataclass(frozen=True)
class Entry:
    """Some lines of one table of a draft, with the reason for them."""

    kind: EntryKind
    table: str
    """Such as "columns" or "codes.sex", or "" for the top of the file."""
    lines: tuple[str, ...]
    reason: str

    @property
    def in_effect(self) -> bool:
        """Whether the lines take effect. Otherwise they are written as comments."""
        return self.kind in ("seen", "guess")

    @property
    def section(self) -> str:
        """The first part of the table's name, such as "codes" for "codes.sex"."""
        return self.table.partition(".")[0]

    def text(self) -> list[str]:
        """Return the lines with their reason as a comment, which stands beside a single short line or else above."""
        comment = _comment(_MARKS[self.kind] + self.reason)
        if not self.in_effect:
            return comment + [f"# {line}" for line in self.lines]
        if len(self.lines) == len(comment) == 1 and len(self.lines[0] + comment[0]) < _WIDTH:
            return [f"{self.lines[0]:<38}  {comment[0]}"]
        return [*comment, *self.lines]


def _heading(first: Entry) -> list[str]:
    """Return the line that heads a table, given its first entry. There is none at the top, or if the entry has one."""
    if not first.table or (first.lines and first.lines[0].startswith("[")):
        return []
    if first.section in _PURPOSES:
        return [f"[{first.table}]  # {_PURPOSES[first.section]}"]
    return [f"[{first.table}]"]


@dataclass
class Draft:
    """A proposed basis, as a list of entries."""

    entries: list[Entry] = field(default_factory=list)

    def add(self, kind: EntryKind, table: str, reason: str, *lines: str) -> None:
        """Add an entry with these lines of TOML."""
        self.entries.append(Entry(kind, table, lines, reason))

    def take(self, other: "Draft", as_questions: bool) -> None:
        """Add another draft's entries. With `as_questions`, those that would take effect become questions."""
        for entry in other.entries:
            self.entries.append(replace(entry, kind="question") if as_questions and entry.in_effect else entry)

    def of_kind(self, *kinds: str) -> list[Entry]:
        """Return the entries of those kinds, in the order of the text."""
        entries = [entry for entry in self.entries if entry.kind in kinds]
        return sorted(entries, key=lambda entry: _ORDER.index(entry.section))

    def text(self, about: str) -> str:
        """Return the draft as TOML, headed by the comment `about`."""
        lines = _comment(about)
        lines += _comment("Check each line marked GUESS. Under each TO DO, uncomment and complete the lines that hold.")
        if self.of_kind("question"):
            lines += ["", "draft = true  # Nothing is valued while this line is here. Delete it when all is settled."]
        tables: dict[str, list[Entry]] = {}
        for entry in self.of_kind(*_MARKS):
            tables.setdefault(entry.table, []).append(entry)
        for entries in tables.values():
            lines += ["", *_heading(entries[0])]
            for entry in entries:
                lines += entry.text()
        return "\n".join(lines) + "\n"
