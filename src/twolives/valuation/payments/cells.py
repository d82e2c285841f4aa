"""Sorts policies into the *cells* in which their expected payments are added up, to be discounted afterwards.

A cell's policies share a group, a way of discounting, and a *span* of the month in which their monthly dates lie. No
curve has a maturity inside a span, so the discount factor is smooth over it.
"""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from twolives.arrays import Floats, Integers
from twolives.basis.interest import SpotCurve
from twolives.kernels.engine import Flows
from twolives.kernels.policies import Policies
from twolives.valuation.payments.grid import TimeGrid
from twolives.valuation.workers.sums import Grouping

CELLS_AT_ONCE = 400
"""Up to so many cells are valued in one call. Each takes up to a megabyte meanwhile."""
_CELLS_IN_A_LOT = 128
"""Any more are valued in lots of so many."""


def maturities_of(*interest: float | SpotCurve) -> tuple[float, ...]:
    """Return all maturities of some curves. A flat rate has none."""
    return tuple(maturity for each in interest if isinstance(each, SpotCurve) for maturity in each.maturities)


@dataclass(frozen=True)
class PaymentNeeds:
    """What the outputs need to know of the expected payments."""

    by_group: bool = False
    """Whether they are needed for each group apart."""
    scenarios: bool = False
    """Whether they are needed under each scenario too."""
    timed: bool = False
    """Whether they will be discounted."""
    maturities: tuple[float, ...] = ()
    """The maturities of all the curves that they will be discounted on."""
    own_rates: bool = False
    """Whether those of policies with a `valuation_rate` will be discounted too."""
    in_force: bool = False
    """Whether the expected number of policies in force is needed."""
    items: int = 0
    """Into how many items the benefits are to be split, such as the `[benefits]`."""

    @classmethod
    def of_all(cls, needs: Iterable["PaymentNeeds | None"]) -> Self | None:
        """Return what meets all these needs, or None if there are none."""
        given = [each for each in needs if each]
        if not given:
            return None
        return cls(
            by_group=any(each.by_group for each in given),
            scenarios=any(each.scenarios for each in given),
            timed=any(each.timed for each in given),
            maturities=tuple(maturity for each in given for maturity in each.maturities),
            own_rates=any(each.own_rates for each in given),
            in_force=any(each.in_force for each in given),
            items=max(each.items for each in given),
        )

    def flows(self, cells: Integers) -> Flows:
        """Return what to ask the kernels for, given each policy's cell."""
        return Flows(cells, self.timed, in_force=self.in_force, itemised=self.items > 0)

    @property
    def cells_at_once(self) -> int:
        """How many cells are valued in one call. Each item takes a little memory in every cell."""
        return max(CELLS_AT_ONCE * 6 // (6 + self.items), 1)

    @functools.cached_property
    def grid(self) -> TimeGrid:
        """The grid on which the payments can be discounted on all the curves."""
        return TimeGrid.of(self.maturities)


def in_lots(position: Integers, count: int, at_once: int) -> Iterator[tuple[slice, Integers]]:
    """Cut `count` cells into lots that can be valued at once. Yield each lot's cells, and the rows that lie in them."""
    if count <= at_once:
        yield slice(0, count), np.arange(len(position))
        return
    order, size = np.argsort(position, kind="stable"), min(_CELLS_IN_A_LOT, at_once)
    starts = range(0, count, size)
    for start, rows in zip(starts, np.split(order, np.searchsorted(position[order], starts[1:])), strict=True):
        yield slice(start, start + size), rows


@dataclass(frozen=True)
class Cells:
    """The cells of one batch, in the order of their groups."""

    needs: PaymentNeeds
    position: Integers
    """Each policy's cell."""
    groups: Grouping
    """Each cell's group."""
    span: Integers
    """Each cell's span of the month."""
    own_rate: Floats
    """Each cell's `valuation_rate`, or NaN for the basis's interest.

    Unless `own_rates` are needed, all policies that have a rate of their own share cells, whose rate is given as 0.
    """

    @classmethod
    def of(cls, needs: PaymentNeeds, policies: Policies, groups: Grouping) -> Self:
        """Sort policies into as few cells as meet the needs."""
        # A policy's position counts through the groups, within a group the rates, and within a rate the spans.
        keys, position = groups if needs.by_group else Grouping.whole(len(policies))
        edges, rates = needs.grid.edges, np.array([np.nan])
        if needs.timed and (own := ~np.isnan(policies.valuation_rate)).any():
            rates = np.append(np.unique(policies.valuation_rate[own]) if needs.own_rates else 0.0, np.nan)
            found = np.searchsorted(rates, policies.valuation_rate) if needs.own_rates else ~own
            position = position * len(rates) + found
        spans = needs.grid.spans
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
        """Return what to ask of the batch's own valuation, or None if so many cells need valuations of their own."""
        return self.needs.flows(self.position) if len(self) <= self.needs.cells_at_once else None
