"""Expected payments by cell and month, placed in time well enough to be discounted on any curve."""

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
    """Benefits and expenses less premiums. The accounts run along the first axis."""
    outgo: Floats = by_account[BENEFIT] - by_account[PREMIUM]
    return outgo + by_account[EXPENSE] if len(by_account) > EXPENSE else outgo


def grid_times(edges: Floats, count: int) -> Floats:
    """In years, the first so many times of the *grid*: the start and the middle of each span of each month."""
    phases = np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2]).ravel()
    month, point = np.divmod(np.arange(count), len(phases))
    times: Floats = (month + phases[point]) / 12
    return times


@dataclass(frozen=True)
class Payments:
    """Those of some cells, under one basis."""

    basis: int
    """0 for the base, and then each scenario."""
    interest: float | SpotCurve
    flows: Floats
    """By account, cell, plane and month, as the kernels give them."""
    in_force: Floats
    """The expected number of policies in force, by cell and month. It is empty unless it is needed."""
    groups: Grouping
    own_rate: Floats
    span: Integers
    edges: Floats

    @property
    def on_curve(self) -> Flags:
        return np.isnan(self.own_rate)

    @functools.cached_property
    def grid(self) -> Floats:
        return grid_times(self.edges, 2 * (len(self.edges) - 1) * self.flows.shape[-1] + 1)

    @functools.cached_property
    def places(self) -> Integers:
        """By cell, point and month: where on the grid the `points` lie."""
        in_month = (2 * self.span[:, None] + [0, 0, 0, 1, 2]) * [0, 0, 1, 1, 1]
        return np.add.outer(in_month, 2 * (len(self.edges) - 1) * np.arange(self.flows.shape[-1]), dtype=np.int64)

    @functools.cached_property
    def points(self) -> Floats:
        """By account, cell, point and month: the payments as each month begins, in advance and otherwise, and then
        three sums that stand for those within it.

        These lie at the start, middle and end of the cell's span, and have the payments' own total and first two
        moments in time. So they give any quadratic in time exactly, and a discount factor to about 1e-9.
        """
        start, width = (each[self.span, None] for each in (self.edges, np.diff(self.edges)))
        paid, first, second = self.flows[:, :, WITHIN:TIMINGS].sum(axis=2), *self.flows.transpose(2, 0, 1, 3)[TIMINGS:]
        first, second = (first - start * paid) / width, (second - 2 * start * first + start**2 * paid) / width**2
        weights = paid - 3 * first + 2 * second, 4 * (first - second), 2 * second - first  # Lagrange's
        return np.concatenate([self.flows[:, :, :WITHIN], np.stack(weights, axis=2)], axis=2)

    def discount(self, times: Floats) -> Floats:
        """By cell and time."""
        factors = np.tile(np.exp(log_discount(self.interest, times)[0]), (len(self.span), 1))
        factors[~self.on_curve] = np.exp(-np.log1p(self.own_rate[~self.on_curve, None]) * times)
        return factors

    @functools.cached_property
    def on_grid(self) -> Floats:
        """By account, cell and time: the `points`, of the cells that are discounted on the basis's interest."""
        sums, step = np.zeros((*self.flows.shape[:2], len(self.grid))), 2 * (len(self.edges) - 1)
        for span in np.unique(self.span[self.on_curve]):
            own = self.on_curve & (self.span == span)
            cells = slice(None) if own.all() else own
            for point, start in enumerate(self.places[own.argmax(), :, 0]):
                sums[:, cells, start : start + step * (self.flows.shape[-1] - 1) + 1 : step] += self.points[
                    :, cells, point
                ]
        return sums

    def add_up(self, values: Floats, by_group: bool) -> Sums:
        """`values` are by cell."""
        keys, position = self.groups if by_group else Grouping.whole(len(values))
        starts = np.flatnonzero(np.diff(position, prepend=-1))
        return Sums(keys[position[starts]], values if len(starts) == len(values) else np.add.reduceat(values, starts))


def _payments(valued: Valued, cells: Cells, basis: int) -> Iterator[Payments]:
    assumptions, engine, (keys, group) = valued.pricers[basis].basis, valued.engines[basis], cells.groups
    for lot, rows in in_lots(cells.position, len(cells)):
        results = valued.results
        if basis or not cells.flows():
            wanted = Wanted(variances=False, flows=cells.needs.flows(cells.position[rows] - lot.start))
            own, premiums = engine if cells.flows() else engine[rows], valued.figures[0].charged[rows]
            results = value(own, bool(assumptions.expenses), wanted, premiums=premiums)
        of_cells = Grouping(keys, group[lot]), cells.own_rate[lot], cells.span[lot]
        yield Payments(
            basis, assumptions.interest, results.flows, results.in_force[:, 0], *of_cells, cells.needs.edges()
        )


def expected_payments(valued: Valued, cells: Cells) -> Iterator[Payments]:
    """At the base's premiums. A scenario that changes none of these policies has the base's."""
    scenarios = range(1, len(valued.figures) if cells.needs.scenarios else 1)
    alike = [i for i in scenarios if valued.figures[i] is valued.figures[0]]
    for payments in _payments(valued, cells, 0):
        yield from (replace(payments, basis=i) for i in (0, *alike))
    for i in sorted(set(scenarios) - set(alike)):
        yield from _payments(valued, cells, i)
