"""Figures as labelled rows of text, for the terminal and for pages alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

Money: TypeAlias = Callable[..., str]
"""Writes a sum, given its value and, for a change, the sign "+"."""


@dataclass(frozen=True)
class Section:
    title: str
    header: Sequence[str]
    rows: list[list[str]]
    notes: Sequence[str] = ()
    labels: int = 1
    """How many columns hold labels rather than figures."""
    total: bool = False
    """Whether the last row is a total."""
    bars: Sequence[float | None] = ()
    """For a page: a value to draw beside each row."""
    bars_show: str = ""
    changes: bool = False
    """Whether the bars are differences."""
    whole_rows: bool = False
    """Whether it stays a table on a phone, and scrolls sideways if it must."""


def money(value: float | None, sign: str = "") -> str:
    return "n/a" if value is None else f"{value:{sign},.{2 if abs(value) >= 100 or value == 0 else 4}f}"


@dataclass(frozen=True)
class Rounding:
    """Writes all the sums of a page in one unit, and to the same decimals."""

    decimals: int
    unit: float = 1.0
    suffix: str = ""
    name: str = ""

    @classmethod
    def to_suit(cls, size: float) -> Self:
        """Keeps at least five digits of a sum of this size, unless it is below 1."""
        if size < 1e8:
            return cls(4 if 0 < size < 1e3 else 2 if size < 1e5 else 0)
        unit = (1e6, "\u00a0m", "millions (m)") if size < 1e12 else (1e9, "\u00a0bn", "billions (bn)")
        return cls(2 if size < 1e4 * unit[0] else 1, *unit)

    @property
    def explained(self) -> str:
        return f", in {self.name}" * bool(self.name) + ", and each is rounded by itself"

    def __call__(self, value: float | None, sign: str = "") -> str:
        if value is None:
            return "n/a"
        rounded = round(float(value) / self.unit, self.decimals)
        return f"{rounded:{sign if rounded else ''}z,.{self.decimals}f}{self.suffix}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else noun[:-1] + 'ies' if noun.endswith('y') else noun + 's'}"


def label(value: object, longest: int) -> str:
    """A cell or a group's key. A long one loses its middle, since labels often differ only at their ends."""
    words = "(empty)" if value is None else str(value) if str(value).strip() else "(blank text)"
    return words if len(words) <= longest else f"{words[: 2 * longest // 3]}…{words[-(longest // 3 - 1) :]}"


def percent(value: float | None) -> str:
    return "n/a" if value is None else f"{value:+z.2%}"


def change(new: float | None, old: float) -> str:
    return percent(None if new is None or old == 0 else (new - old) / abs(old))


def outgo(total: Mapping[str, float]) -> dict[str, str]:
    """The label and key of each present value that is paid out."""
    return {"benefits": "benefit_pv"} | ({"expenses": "expense_pv"} if "expense_pv" in total else {})
