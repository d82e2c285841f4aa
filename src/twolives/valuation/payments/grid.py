"""Defines the *grid*: the times at which the expected payments are taken to fall, when they are discounted.

The grid has the start and the middle of each month. A month that has a curve's maturity inside it is *cut* into spans,
and the grid has the start and the middle of each of those instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers

_MOST_SPANS, _GRAIN = 16, 240
"""A maturity is placed to within a 240th of a month, so that 0.0833 years is the end of the first."""


@dataclass(frozen=True)
class TimeGrid:
    """The months that are cut, and where."""

    edges: Floats
    """The edges of a cut month's spans, as fractions of the month from 0 to 1."""
    cut_months: Floats
    """The numbers of the months that are cut, from 0."""

    @classmethod
    def of(cls, maturities: Sequence[float]) -> Self:
        """Put the edges where these maturities lie, or space them evenly if that would make too many spans."""
        month, grains = np.divmod(np.round(12 * _GRAIN * np.array([0, *maturities])), _GRAIN)
        phases = np.unique(grains) / _GRAIN
        edges = np.append(phases, 1.0) if len(phases) <= _MOST_SPANS else np.linspace(0, 1, _MOST_SPANS + 1)
        return cls(edges, np.unique(month[grains > 0]))

    @property
    def spans(self) -> int:
        """The number of spans in a month that is cut."""
        return len(self.edges) - 1

    def is_cut(self, months: int) -> Flags:
        """Tell which of the first so many months are cut."""
        return np.isin(np.arange(months), self.cut_months)

    def _month_starts(self, months: int) -> Integers:
        """Return the position on the grid of the start of each of so many months, and then of the last one's end."""
        return np.append(0, np.cumsum(np.where(self.is_cut(months), 2 * self.spans, 2)))

    def places(self, months: int) -> Integers:
        """Return the positions on the grid of five *points*, by span, point and month.

        The first two are the month's start. The others are the start, middle and end of the span, or of the whole
        month if that isn't cut.
        """
        in_month = np.tile(np.array([0, 0, 0, 1, 2])[:, None], (self.spans, 1, months))
        in_month[:, 2:] += 2 * np.arange(self.spans)[:, None, None] * self.is_cut(months)
        places: Integers = self._month_starts(months)[:-1] + in_month
        return places

    def times(self, months: int) -> Floats:
        """Return the grid's times in years, up to the end of so many months."""
        starts = self._month_starts(months)
        month = np.repeat(np.arange(months), np.diff(starts))
        point = np.arange(len(month)) - starts[month]
        phases = np.column_stack([self.edges[:-1], (self.edges[:-1] + self.edges[1:]) / 2]).ravel()
        times: Floats = np.append(month + np.where(self.is_cut(months)[month], phases[point], point / 2), months) / 12
        return times
