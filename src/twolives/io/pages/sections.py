"""Holds figures as tables of text, for the terminal and for pages alike, and formats the figures in them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

Money: TypeAlias = Callable[..., str]
"""A function that formats a sum of money, given its value and, for a change, the sign "+"."""


@dataclass(frozen=True)
class Section:
    """A table whose cells are already text, with a title above it and notes below."""

    title: str
    header: Sequence[str]
    """One heading for each column. If all are empty, the table is shown without a header."""
    rows: list[list[str]]
    notes: Sequence[str] = ()
    labels: int = 1
    """How many columns, from the left, hold labels rather than figures."""
    total: bool = False
    """Whether the last row is a total."""
    bars: Sequence[float | None] = ()
    """For each row, a value that a page draws as a bar beside it, or None for no bar."""
    bars_show: str = ""
    """The heading above the bars."""
    changes: bool = False
    """Whether the bars are differences, which are coloured by their sign."""
    whole_rows: bool = False
    """Whether it stays a table on a phone, and scrolls sideways if it must."""


def money(value: float | None, sign: str = "") -> str:
    """Format a sum of money with two decimals, or with four if it is smaller than 100 and not 0.

    With the `sign` "+", a positive sum shows its sign too.
    """
    if value is None:
        return "n/a"
    decimals = 2 if abs(value) >= 100 or value == 0 else 4
    return f"{value:{sign},.{decimals}f}"


@dataclass(frozen=True)
class Rounding:
    """Formats all the sums of a page in one unit, and to the same decimals. It is called as `money` is."""

    decimals: int
    unit: float = 1.0
    """What each sum is divided by."""
    suffix: str = ""
    """What follows each sum, such as " m"."""
    name: str = ""
    """The unit in words, such as "millions (m)"."""

    @classmethod
    def to_suit(cls, size: float) -> Self:
        """Choose a rounding that keeps at least five digits of a sum of this size, unless it is below 1."""
        if 0 < size < 1e3:
            return cls(decimals=4)
        if size < 1e5:
            return cls(decimals=2)
        if size < 1e8:
            return cls(decimals=0)
        if size < 1e12:
            return cls(decimals=2 if size < 1e10 else 1, unit=1e6, suffix="\u00a0m", name="millions (m)")
        return cls(decimals=2 if size < 1e13 else 1, unit=1e9, suffix="\u00a0bn", name="billions (bn)")

    @property
    def explained(self) -> str:
        """The words that explain the rounding, to follow "Sums are in euros"."""
        in_unit = f", in {self.name}" if self.name else ""
        return f"{in_unit}, and each is rounded by itself"

    def __call__(self, value: float | None, sign: str = "") -> str:
        """Format a sum. One that rounds to 0 has no sign."""
        if value is None:
            return "n/a"
        rounded = round(float(value) / self.unit, self.decimals)
        if not rounded:
            sign = ""
        return f"{rounded:{sign}z,.{self.decimals}f}{self.suffix}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the singular or the plural, as in "1 row" or "1,200 policies"."""
    if count == 1:
        return f"{count:,} {noun}"
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{count:,} {plural}"


def label(value: object, longest: int) -> str:
    """Return a cell or a group's key as a label of at most `longest` characters.

    A long one loses its middle, since labels often differ only at their ends.
    """
    if value is None:
        words = "(empty)"
    elif not str(value).strip():
        words = "(blank text)"
    else:
        words = str(value)
    if len(words) <= longest:
        return words
    start = words[: 2 * longest // 3]
    end = words[-(longest // 3 - 1) :]
    return f"{start}…{end}"


def percent(value: float | None) -> str:
    """Format a fraction as a percentage with its sign, as in "+1.25%"."""
    return "n/a" if value is None else f"{value:+z.2%}"


def change(new: float | None, old: float) -> str:
    """Format the change from `old` to `new` as a percentage of the size of `old`. A rise is positive."""
    if new is None or old == 0:
        return percent(None)
    return percent((new - old) / abs(old))


def outgo(total: Mapping[str, float]) -> dict[str, str]:
    """Return the keys in a summary's `total` of the present values that are paid out, by their labels."""
    keys = {"benefits": "benefit_pv"}
    if "expense_pv" in total:
        keys["expenses"] = "expense_pv"
    return keys
