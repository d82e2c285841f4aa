"""Chooses the ticks and labels on the axes of a page's charts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

_CHARACTER_WIDTH = 7.2
"""The width in pixels that is allowed for each character of a tick's label."""


def _round_gap(rough: float) -> float:
    """Return the least gap between ticks that is at least `rough`, and is 1, 2 or 5 times a power of 10."""
    power = 10.0 ** math.floor(math.log10(rough))
    return next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= rough * (1 - 1e-9))


def _unit(size: float) -> tuple[float, str]:
    """Return the unit in which to label values up to this size, and its suffix."""
    for unit, suffix in ((1e12, " tn"), (1e9, " bn"), (1e6, " m")):
        if size >= unit:
            return unit, suffix
    return 1.0, ""


@dataclass(frozen=True)
class ChartAxis:
    """One axis of a chart, which runs from its first tick to its last."""

    ticks: Sequence[float]
    labels: Sequence[str]

    @classmethod
    def spanning(cls, low: float, high: float, least_gap: float = 0.0) -> Self:
        """Make an axis that covers `low` to `high` in about six steps, with round ticks that are all in one unit."""
        span = high - low or abs(high) or 1
        gap = _round_gap(max(span / 6, least_gap, 1e-12))
        first = math.floor(low / gap + 1e-9)
        last = max(math.ceil(high / gap - 1e-9), first + 1)
        ticks = [gap * i for i in range(first, last + 1)]
        unit, suffix = _unit(max(map(abs, ticks)))
        decimals = max(0, -math.floor(math.log10(gap / unit) + 1e-6))
        return cls(ticks, [f"{tick / unit:,.{decimals}f}{suffix}" if tick else "0" for tick in ticks])

    @classmethod
    def of_powers(cls, low: float, high: float) -> Self:
        """Make a logarithmic axis, for values that are logarithms to the base 10. The tick -2 is labelled 0.01."""
        last = math.ceil(high)
        gap = max(math.ceil((last - low) / 7), 1)
        steps = max(math.ceil((last - low) / gap), 1)
        ticks = range(last - gap * steps, last + 1, gap)
        return cls(ticks, [f"{10.0**tick:.{max(-tick, 0)}f}" if tick > -7 else f"1e{tick}" for tick in ticks])

    def at(self, value: float) -> float:
        """Return where a value lies on the axis, in percent of its length."""
        return round(100 * (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0]), 2)

    @property
    def label_width(self) -> int:
        """The width of the longest label, in pixels."""
        return round(_CHARACTER_WIDTH * max(map(len, self.labels)))
