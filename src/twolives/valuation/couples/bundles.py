"""Finds the covariances between the policies of each couple, in time that is linear in their number.

The policies of a couple that have the same monthly dates and group are a *bundle*, which the kernels value as one sum.
Each two bundles of a couple are a *pair*, with one more recursion.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers, Records
from twolives.kernels.engine import Alternative, Engine, Wanted, covariances, value
from twolives.kernels.messages import Figure
from twolives.kernels.policies import Policies
from twolives.kernels.records import LEGS
from twolives.kernels.tasks import Tasks
from twolives.valuation.couples.pairs import pairs_within

_MOST_DATES = 128
"""A couple with more distinct monthly dates has them moved to so many, by three hours at most, for its correlations."""


@dataclass(frozen=True)
class CouplePolicies:
    """Some policies, in the order of their couples."""

    couple: Integers
    """The number of each row's couple, from 0."""
    group: Integers
    """The number of each row's group."""
    own: Policies
    """The policies as their rows give them."""
    shared: Policies
    """The same policies, each on the lives of its couple's first row."""
    figures: Records
    """What each policy's own valuation found, as `linked_figures` records it."""
    moved: Flags
    """The rows whose `shared` lives, mortality or dates are not their own."""

    def __getitem__(self, rows: Integers) -> Self:
        own = self.own[rows]
        shared = own if self.shared is self.own else self.shared[rows]
        return type(self)(self.couple[rows], self.group[rows], own, shared, self.figures.take(rows), self.moved[rows])

    def _with_fewer_dates(self) -> Self:
        """Move the dates of the couples that have very many, so that their pairs stay few."""
        large = np.flatnonzero(np.bincount(self.couple)[self.couple] > _MOST_DATES)
        if not len(large):
            return self
        ahead = self.shared.months_ahead
        owners = np.unique(np.column_stack([self.couple[large], ahead[large]]), axis=0)[:, 0].astype(np.intp)
        crowded = np.bincount(owners, minlength=self.couple[-1] + 1) > _MOST_DATES
        rows = crowded[self.couple] & (ahead > 0)
        middle = (np.minimum(np.floor(ahead * _MOST_DATES), _MOST_DATES - 1) + 0.5) / _MOST_DATES
        shared = self.shared.but(elapsed=np.where(rows, np.ceil(self.shared.elapsed) - middle, self.shared.elapsed))
        return type(self)(self.couple, self.group, self.own, shared, self.figures, self.moved | rows)

    def in_bundles(self) -> Self:
        """Return the same policies in the order of their couples, then of their monthly dates, then of their groups."""
        couples = self._with_fewer_dates()
        ahead = couples.shared.months_ahead
        earlier = (np.diff(ahead) < 0) | ((np.diff(ahead) == 0) & (np.diff(couples.group) < 0))
        if not (earlier & (np.diff(couples.couple) == 0)).any():
            return couples
        return couples[np.lexsort((couples.group, ahead, couples.couple))]


class Found(NamedTuple):
    """The covariances of some bundles, or of some pairs."""

    first: Integers
    """A row of each task's first bundle."""
    second: Integers
    """A row of its second bundle, which for a bundle is itself."""
    covariances: Floats
    """The covariances by basis, each of `VARIANCES`, and task.

    Each two policies count once, for as many couples as they stand for.
    """


def leg_scales(
    engine: Engine, alternatives: Sequence[Alternative], expenses: bool, couples: CouplePolicies, variances: Floats
) -> Floats | None:
    """Return the factors that give each moved row's legs their own `variances`, which are by row, variant and leg.

    So only the correlations come from the lives that a couple's rows are made to share. The factors are by variant, leg
    and row, or None if no row is moved.
    """
    if not couples.moved.any():
        return None
    premiums = couples.figures["charged"]
    found = value(engine, expenses, Wanted(), premiums=premiums, rows=couples.moved, alternatives=alternatives)
    legs = variances.shape[2]
    shared = found.figures[:, Figure.BENEFIT_VARIANCE :][:, :legs, couples.moved]
    own = variances[couples.moved].transpose(1, 2, 0)
    scales = np.ones((len(shared), LEGS, len(couples.moved)))
    scales[:, :legs, couples.moved] = np.sqrt(own / np.where(shared > 0, shared, np.inf))
    return scales


def within_couples(
    engine: Engine, alternatives: Sequence[Alternative], expenses: bool, couples: CouplePolicies, scales: Floats | None
) -> Iterator[Found]:
    """Yield the covariances of couples that are `in_bundles`. The engines are for their shared lives."""
    changes = (
        (np.diff(couples.couple) != 0) | (np.diff(couples.group) != 0) | (np.diff(couples.shared.months_ahead) != 0)
    )
    starts = np.flatnonzero(np.append(True, changes))
    sizes = np.diff(starts, append=len(couples.couple))

    def found(tasks: Tasks) -> Found:
        first, second = tasks.starts[:, 0], tasks.starts[:, int(tasks.pairs)]
        of_one = covariances(engine, expenses, tasks, couples.figures["charged"], alternatives, scales)
        return Found(first, second, of_one * couples.own.multiplicity[first])

    if (sizes > 1).any():
        yield found(Tasks.of_bundles(starts[sizes > 1], sizes[sizes > 1]))
    bundles = Tasks.of_bundles(starts, sizes)
    for earlier, later in pairs_within(couples.couple[starts]):
        yield found(bundles.paired(earlier, later))
