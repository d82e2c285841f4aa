"""Gives a batch's expected payments by cell and month, placed in time well enough to be discounted on any curve.

`cells` says what a cell and a span are, and `grid` what the grid is. docs/method.md explains the method, under "Other
discount factors".
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from twolives.arrays import Flags, Floats, Integers
from twolives.basis.interest import SpotCurve, log_discount
from twolives.kernels.engine import Wanted, value
from twolives.kernels.records import BENEFIT, EXPENSE, PREMIUM, TIMINGS, WITHIN
from twolives.valuation.payments.cells import Cells, in_lots
from twolives.valuation.payments.grid import TimeGrid
from twolives.valuation.pricing.valued import Valued
from twolives.valuation.workers.sums import Grouping, Sums

_SUMS_AT_ONCE = 2_000_000
"""About so many sums are put on the grid at a time."""


def net_outgo(by_account: Floats) -> Floats:
    """Return benefits and expenses less premiums, from an array whose first axis is the account."""
    outgo: Floats = by_account[BENEFIT] - by_account[PREMIUM]
    return outgo + by_account[EXPENSE] if len(by_account) > EXPENSE else outgo


def _three_points(paid: Floats, first: Floats, second: Floats) -> Floats:
    """Return three sums, at u = 0, ½ and 1, that have these sums of payment, of payment × u and of payment × u².

    They are Lagrange's weights, and run along a new axis before the last.
    """
    return np.stack([paid - 3 * first + 2 * second, 4 * (first - second), 2 * second - first], axis=-2)


@dataclass(frozen=True)
class Payments:
    """The expected payments of some cells, under one basis."""

    basis: int
    """0 for the base, and then each scenario."""
    interest: float | SpotCurve
    flows: Floats
    """The kernels' sums, by account, cell, plane and month.

    The first planes hold the payments of each of the `TIMINGS`. Where they are timed, two more hold the sums of payment
    × τ and of payment × τ², for the fraction τ of the month at which each falls.
    """
    itemised: Floats
    """The benefits once more, by benefit, cell, timing and month. This and the next are empty unless needed."""
    surrenders: Floats
    """The surrender values among them, by cell, timing and month."""
    in_force: Floats
    """The expected number of policies in force, by cell and month. It is empty unless it is needed."""
    groups: Grouping
    own_rate: Floats
    """Each cell's own rate of interest, as in `Cells`. Its `groups` and `span` are as there too."""
    span: Integers
    grid: TimeGrid

    @property
    def on_curve(self) -> Flags:
        """Which cells are discounted on the basis's interest."""
        return np.isnan(self.own_rate)

    @functools.cached_property
    def times(self) -> Floats:
        """The times of the grid, in years, for all months that have payments."""
        return self.grid.times(self.flows.shape[-1])

    @functools.cached_property
    def places(self) -> Integers:
        """The position on the grid of each of the five `points`, by cell, point and month."""
        return self.grid.places(self.flows.shape[-1])[self.span]

    @functools.cached_property
    def points(self) -> Floats:
        """Five sums that stand for each month's payments, by account, cell, point and month.

        The first two are paid as the month begins: in advance, and otherwise. The other three lie at the start, middle
        and end of the month, or of the cell's span if the month is cut. They have the total and the first two moments
        in time of the payments within the month. So they give any quadratic in time exactly, and a discount factor to
        about 1e-9.
        """
        paid = self.flows[:, :, WITHIN:TIMINGS].sum(axis=2)
        first, second = self.flows[:, :, TIMINGS], self.flows[:, :, TIMINGS + 1]
        if (cut := self.grid.is_cut(self.flows.shape[-1])).any():  # the moments of u, from 0 to 1 over the span
            start = np.where(cut, self.grid.edges[self.span, None], 0)
            width = np.where(cut, np.diff(self.grid.edges)[self.span, None], 1)
            first, second = (first - start * paid) / width, (second - 2 * start * first + start**2 * paid) / width**2
        return np.concatenate([self.flows[:, :, :WITHIN], _three_points(paid, first, second)], axis=2)

    def discount(self, times: Floats) -> Floats:
        """Return the discount factors for these times in years, by cell and time."""
        factors = np.tile(np.exp(log_discount(self.interest, times)[0]), (len(self.span), 1))
        factors[~self.on_curve] = np.exp(-np.log1p(self.own_rate[~self.on_curve, None]) * times)
        return factors

    def discount_points(self) -> Floats:
        """Return the discount factors of the `points`, by cell, point and month."""
        own = ~self.on_curve
        factors: Floats = np.exp(log_discount(self.interest, self.times)[0])[self.places]
        factors[own] = np.exp(-np.log1p(self.own_rate[own, None, None]) * self.times[self.places[own]])
        return factors

    def on_grid(self, points: Floats, condense: Callable[[Floats], Floats]) -> Sums:
        """Add up some accounts' `points` on the grid, and return what `condense` makes of each group's.

        It gets a few groups at a time, by group, account and time. Cells with a rate of their own are left out.
        """
        present, group = np.unique(self.groups.position, return_inverse=True)
        length, condensed = len(self.times), []
        groups_at_once = _SUMS_AT_ONCE // (len(points) * length) + 1
        for start in range(0, len(present), groups_at_once):
            count = min(groups_at_once, len(present) - start)
            cells = np.flatnonzero(self.on_curve & (group >= start) & (group < start + count))
            places = (self.places[cells] + length * (group[cells, None, None] - start)).ravel()
            sums = np.empty((count, len(points), length))
            for account, own in enumerate(points):
                sums[:, account] = np.bincount(places, own[cells].ravel(), count * length).reshape(count, length)
            condensed.append(condense(sums))
        return Sums(self.groups.keys[present], np.concatenate(condensed))

    def add_up(self, values: Floats, by_group: bool) -> Sums:
        """Add up some values, whose first axis is the cell, for each group or for the whole batch."""
        keys, position = self.groups if by_group else Grouping.whole(len(values))
        starts = np.flatnonzero(np.diff(position, prepend=-1))
        return Sums(keys[position[starts]], values if len(starts) == len(values) else np.add.reduceat(values, starts))


def _payments(valued: Valued, cells: Cells, basis: int) -> Iterator[Payments]:
    """Yield the payments under one basis. The batch's own valuation has the base's, unless there are too many cells."""
    assumptions, engine = valued.pricers[basis].basis, valued.engines[basis]
    in_one_lot = cells.flows() is not None
    for lot, rows in in_lots(cells.position, len(cells), cells.needs.cells_at_once):
        if basis == 0 and in_one_lot:
            results = valued.results
        else:
            wanted = Wanted(variances=False, flows=cells.needs.flows(cells.position[rows] - lot.start))
            premiums = valued.figures[0].charged[rows]
            results = value(
                engine if in_one_lot else engine[rows], bool(assumptions.expenses), wanted, premiums=premiums
            )
        yield Payments(
            basis,
            assumptions.interest,
            results.flows,
            results.itemised,
            results.surrenders,
            results.in_force[:, 0],
            Grouping(cells.groups.keys, cells.groups.position[lot]),
            cells.own_rate[lot],
            cells.span[lot],
            cells.needs.grid,
        )


def expected_payments(valued: Valued, cells: Cells) -> Iterator[Payments]:
    """Yield a batch's payments under each basis that is needed, always at the base's premiums.

    A scenario that changes none of these policies gets the base's payments.
    """
    scenarios = range(1, len(valued.figures) if cells.needs.scenarios else 1)
    alike = [i for i in scenarios if valued.figures[i] is valued.figures[0]]
    for payments in _payments(valued, cells, 0):
        yield from (replace(payments, basis=i) for i in (0, *alike))
    for i in sorted(set(scenarios) - set(alike)):
        yield from _payments(valued, cells, i)
