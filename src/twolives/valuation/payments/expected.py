"""Gives a batch's expected payments by cell and month, placed in time well enough to be discounted on any curve.

`cells` says what a cell and a span are. docs/method.md explains the method, under "Other discount factors".
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from twolives.arrays import Flags, Floats, Integers
from twolives.basis.interest import SpotCurve, log_discount
from twolives.kernels.engine import Wanted, value
from twolives.kernels.records import BENEFIT, EXPENSE, PREMIUM, TIMINGS, WITHIN
from twolives.valuation.payments.cells import Cells, in_lots
from twolives.valuation.pricing.valued import Valued
from twolives.valuation.workers.sums import Grouping, Sums


def net_outgo(by_account: Floats) -> Floats:
    """Return benefits and expenses less premiums, from an array whose first axis is the account."""
    outgo: Floats = by_account[BENEFIT] - by_account[PREMIUM]
    return outgo + by_account[EXPENSE] if len(by_account) > EXPENSE else outgo


def grid_times(edges: Floats, count: int) -> Floats:
    """Return, in years, the first `count` times of the *grid*: the start and the middle of each span of each month."""
    phases = np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2]).ravel()
    month, point = np.divmod(np.arange(count), len(phases))
    times: Floats = (month + phases[point]) / 12
    return times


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
    in_force: Floats
    """The expected number of policies in force, by cell and month. It is empty unless it is needed."""
    groups: Grouping
    own_rate: Floats
    """Each cell's own rate of interest, as in `Cells`. Its `groups` and `span` are as there too."""
    span: Integers
    edges: Floats

    @property
    def on_curve(self) -> Flags:
        """Which cells are discounted on the basis's interest."""
        return np.isnan(self.own_rate)

    @functools.cached_property
    def grid(self) -> Floats:
        """The times of the grid, in years, for all months that have payments."""
        return grid_times(self.edges, self._times_in_month * self.flows.shape[-1] + 1)

    @functools.cached_property
    def places(self) -> Integers:
        """The position on the grid of each of the five `points`, by cell, point and month."""
        span_start = 2 * self.span
        month_start = np.zeros_like(span_start)
        in_month = np.column_stack([month_start, month_start, span_start, span_start + 1, span_start + 2])
        places: Integers = np.add.outer(in_month, self._times_in_month * np.arange(self.flows.shape[-1]))
        return places

    @property
    def _times_in_month(self) -> int:
        """How many of the grid's times each month has."""
        return 2 * (len(self.edges) - 1)

    @functools.cached_property
    def points(self) -> Floats:
        """Five sums that stand for each month's payments, by account, cell, point and month.

        The first two are paid as the month begins: in advance, and otherwise. The other three lie at the start, middle
        and end of the cell's span, and have the total and the first two moments in time of the payments within the
        month. So they give any quadratic in time exactly, and a discount factor to about 1e-9.
        """
        start = self.edges[self.span, None]
        width = np.diff(self.edges)[self.span, None]
        paid = self.flows[:, :, WITHIN:TIMINGS].sum(axis=2)
        times, squares = self.flows[:, :, TIMINGS], self.flows[:, :, TIMINGS + 1]
        # The moments of u, which runs from 0 to 1 over the span, and then Lagrange's weights for u = 0, ½ and 1.
        first = (times - start * paid) / width
        second = (squares - 2 * start * times + start**2 * paid) / width**2
        weights = paid - 3 * first + 2 * second, 4 * (first - second), 2 * second - first
        return np.concatenate([self.flows[:, :, :WITHIN], np.stack(weights, axis=2)], axis=2)

    def discount(self, times: Floats) -> Floats:
        """Return the discount factors for these times in years, by cell and time."""
        factors = np.tile(np.exp(log_discount(self.interest, times)[0]), (len(self.span), 1))
        factors[~self.on_curve] = np.exp(-np.log1p(self.own_rate[~self.on_curve, None]) * times)
        return factors

    @functools.cached_property
    def on_grid(self) -> Floats:
        """The `points` by account, cell and time of the grid. They are 0 for a cell with a rate of its own."""
        sums = np.zeros((*self.flows.shape[:2], len(self.grid)))
        step, months = self._times_in_month, self.flows.shape[-1]
        for span in np.unique(self.span[self.on_curve]):
            own = self.on_curve & (self.span == span)
            cells = slice(None) if own.all() else own
            for point, start in enumerate(self.places[own.argmax(), :, 0]):
                every_month = slice(start, start + step * (months - 1) + 1, step)
                sums[:, cells, every_month] += self.points[:, cells, point]
        return sums

    def add_up(self, values: Floats, by_group: bool) -> Sums:
        """Add up some values, whose first axis is the cell, for each group or for the whole batch."""
        keys, position = self.groups if by_group else Grouping.whole(len(values))
        starts = np.flatnonzero(np.diff(position, prepend=-1))
        return Sums(keys[position[starts]], values if len(starts) == len(values) else np.add.reduceat(values, starts))


def _payments(valued: Valued, cells: Cells, basis: int) -> Iterator[Payments]:
    """Yield the payments under one basis. The batch's own valuation has the base's, unless there are too many cells."""
    assumptions, engine = valued.pricers[basis].basis, valued.engines[basis]
    in_one_lot = cells.flows() is not None
    for lot, rows in in_lots(cells.position, len(cells)):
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
            results.in_force[:, 0],
            Grouping(cells.groups.keys, cells.groups.position[lot]),
            cells.own_rate[lot],
            cells.span[lot],
            cells.needs.edges(),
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
