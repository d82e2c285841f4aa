"""A basis in the making: what was guessed and what is open, and its text as commented TOML."""

import re
import textwrap
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import tomli_w

_WIDTH = 116
_ORDER = ["", "interest", "mortality", "dependence", "columns", "codes", "products", "units", "input", "defaults"]
_PURPOSES = {
    "columns": 'ours = "theirs"',
    "codes": 'their code = "our word"',
    "defaults": "for a column or cell that the portfolio lacks",
}
_MARKS = {"guess": "GUESS: ", "doubt": "TO DO: ", "missing": "TO DO: ", "seen": "", "hint": ""}


def quoted(value: Any) -> str:
    """A value as TOML, on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(quoted, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quoted(name)


def setting(name: str, value: Any) -> str:
    return f"{key(name)} = {quoted(value)}"


def _comment(text: str) -> list[str]:
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return [f"# {line}" for line in textwrap.wrap(shown, _WIDTH)]


@dataclass(frozen=True)
class Entry:
    """Lines of one table. Only those that were `seen` in the file or are a `guess` take effect.

    A run stops by itself for what is `missing`, but might pass over a `doubt`.
    """

    kind: Literal["seen", "guess", "doubt", "missing", "hint"]
    table: str
    lines: tuple[str, ...]
    reason: str

    @property
    def in_effect(self) -> bool:
        return self.kind in ("seen", "guess")

    def text(self) -> list[str]:
        comment = _comment(_MARKS[self.kind] + self.reason)
        if self.in_effect and len(self.lines) == len(comment) == 1 and len(self.lines[0] + comment[0]) < _WIDTH:
            return [f"{self.lines[0]:<38}  {comment[0]}"]
        return comment + [line if self.in_effect else f"# {line}" for line in self.lines]


@dataclass
class Draft:
    entries: list[Entry] = field(default_factory=list)

    def add(
        self, kind: Literal["seen", "guess", "doubt", "missing", "hint"], table: str, reason: str, *lines: str
    ) -> None:
        self.entries.append(Entry(kind, table, lines, reason))

    def take(self, other: "Draft", as_doubts: bool) -> None:
        """What is guessed about a doubtful column is itself in doubt."""
        for entry in other.entries:
            self.entries.append(replace(entry, kind="doubt") if as_doubts and entry.in_effect else entry)

    def of_kind(self, *kinds: str) -> list[Entry]:
        """In the order of the text."""
        found = [entry for entry in self.entries if entry.kind in kinds]
        return sorted(found, key=lambda entry: _ORDER.index(entry.table.partition(".")[0]))

    def text(self, about: str) -> str:
        lines = _comment(about)
        lines += _comment("Check each line marked GUESS. Under each TO DO, uncomment and complete the lines that hold.")
        if self.of_kind("doubt"):
            lines += ["", "draft = true  # Nothing is valued while this line is here. Delete it when all is settled."]
        tables: dict[str, list[Entry]] = {}
        for entry in self.of_kind(*_MARKS):
            tables.setdefault(entry.table, []).append(entry)
        for table, entries in tables.items():
            purpose = _PURPOSES.get(table.partition(".")[0])
            has_own_heading = not table or (entries[0].lines[:1] and entries[0].lines[0].startswith("["))
            lines += [""] if has_own_heading else ["", f"[{table}]" + (f"  # {purpose}" if purpose else "")]
            lines += [line for entry in entries for line in entry.text()]
        return "\n".join(lines) + "\n"
