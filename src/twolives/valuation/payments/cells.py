"""The *cells* in which policies' expected payments are added up, so that they can be discounted afterwards.

A cell's policies share a group, a way of discounting, and a *span* of the month in which their monthly dates lie. No
curve has a maturity inside a span, so the discount factor is smooth over it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from twolives.arrays import Floats, Integers
from twolives.basis.interest import SpotCurve
from twolives.kernels.engine import Flows
from twolives.kernels.policies import Policies
from twolives.valuation.workers.sums import Grouping

CELLS_AT_ONCE = 400
"""Each takes up to half a megabyte while it is valued."""
_MOST_SPANS, _GRAIN = 16, 240
"""A maturity is placed to within a 240th of a month, so that 0.0833 years is the end of the first."""


def maturities_of(*interest: float | SpotCurve) -> tuple[float, ...]:
    return tuple(maturity for each in interest if isinstance(each, SpotCurve) for maturity in each.maturities)


@dataclass(frozen=True)
class Needs:
    """What the outputs need to know of the expected payments."""

    by_group: bool = False
    scenarios: bool = False
    timed: bool = False
    """Whether they will be discounted."""
    maturities: tuple[float, ...] = ()
    """Of all the curves that they will be discounted on."""
    own_rates: bool = False
    """Whether those of policies with a `valuation_rate` will be discounted too."""
    in_force: bool = False
    """Whether the expected number of policies in force is needed."""

    @classmethod
    def of_all(cls, needs: Iterable["Needs | None"]) -> Self | None:
        if not (given := [each for each in needs if each]):
            return None
        flags = {name: any(getattr(each, name) for each in given) for name in vars(given[0]) if name != "maturities"}
        return cls(**flags, maturities=tuple(maturity for each in given for maturity in each.maturities))

    def flows(self, cells: Integers) -> Flows:
        """Return what to ask the kernels for, given each policy's cell."""
        return Flows(cells, self.timed, in_force=self.in_force)

    def edges(self) -> Floats:
        """Of the spans, from 0 to 1. Where the maturities would make too many, they are of equal length."""
        phases = np.unique(np.round(12 * _GRAIN * np.array([0, *self.maturities])) % _GRAIN) / _GRAIN
        return np.append(phases, 1.0) if len(phases) <= _MOST_SPANS else np.linspace(0, 1, _MOST_SPANS + 1)


def in_lots(position: Integers, count: int) -> Iterator[tuple[slice, Integers]]:
    """A few of so many cells at a time, each lot with its rows."""
    order = np.argsort(position, kind="stable") if count > CELLS_AT_ONCE else np.arange(len(position))
    starts = range(0, count, CELLS_AT_ONCE)
    for start, rows in zip(starts, np.split(order, np.searchsorted(position[order], starts[1:])), strict=True):
        yield slice(start, start + CELLS_AT_ONCE), rows


@dataclass(frozen=True)
class Cells:
    """In the order of their groups."""

    needs: Needs
    position: Integers
    """Each policy's cell."""
    groups: Grouping
    """Each cell's group."""
    span: Integers
    own_rate: Floats
    """NaN for the basis's interest. Unless `own_rates` are needed, all others count as 0."""

    @classmethod
    def of(cls, needs: Needs, policies: Policies, groups: Grouping) -> Self:
        keys, position = groups if needs.by_group else Grouping.whole(len(policies))
        edges, rates = needs.edges(), np.array([np.nan])
        if needs.timed and (own := ~np.isnan(policies.valuation_rate)).any():
            rates = np.append(np.unique(policies.valuation_rate[own]) if needs.own_rates else 0.0, np.nan)
            found = np.searchsorted(rates, policies.valuation_rate) if needs.own_rates else ~own
            position = position * len(rates) + found
        spans = len(edges) - 1
        if spans > 1:
            position = position * spans + np.searchsorted(edges[1:-1], -policies.elapsed % 1, side="right")
        used = np.arange(len(keys))
        if spans * len(rates) > 1:
            used, position = np.unique(position, return_inverse=True)
        group, rate, span = np.unravel_index(used, (len(keys), len(rates), spans))
        return cls(needs, position, Grouping(keys, group), span, rates[rate])

    def __len__(self) -> int:
        return len(self.span)

    def flows(self) -> Flows | None:
        """For the valuation's own pass. None if there are so many that they need passes of their own."""
        return self.needs.flows(self.position) if len(self) <= CELLS_AT_ONCE else None
