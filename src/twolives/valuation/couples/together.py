"""Finds the couples that a batch can finish by itself, so that their rows needn't wait for the last pass.

Such a couple's rows lie together, and have the very same lives, monthly dates and group. They are one *bundle*, which
the kernels value with its covariances.
"""

from typing import NamedTuple

import numpy as np

from twolives.arrays import Flags, Integers
from twolives.kernels.policies import Policies
from twolives.valuation.couples.linking import OF_THE_LIVES


class Together(NamedTuple):
    """Which of a batch's good rows are finished in it."""

    bundles: Integers | None
    """The first row of each bundle, or None if all have one row."""
    waiting: Flags
    """The rows that go on to the last pass."""

    @property
    def further_policies(self) -> int:
        """How many rows are finished as a further policy of a couple."""
        return 0 if self.bundles is None else len(self.waiting) - len(self.bundles)


def _differs_from_row_before(policies: Policies, group: Integers) -> Flags:
    """Tell, from the second row on, which rows have other lives, dates or groups than the row before."""
    differs: Flags = group[1:] != group[:-1]
    terms = [getattr(policies, name) for name in (*OF_THE_LIVES, "multiplicity")]
    for term in (*terms, policies.months_ahead):
        if term.strides[0]:
            for column in np.atleast_2d(term.T):
                later, earlier = column[1:], column[:-1]
                differs |= (later != earlier) & ((later == later) | (earlier == earlier))  # two NaNs are alike
    return differs


def find_together(policies: Policies, group: Integers, stretch: Integers, elsewhere: Flags) -> Together:
    """Find the bundles among some rows.

    Adjacent rows of one couple have the same `stretch`. A couple whose rows are marked `elsewhere` may have others.
    """
    follows = np.append(False, stretch[1:] == stretch[:-1])
    if not follows.any():
        return Together(None, elsewhere)
    uneven = np.zeros(stretch[-1] + 1, np.bool_)
    uneven[stretch[1:][follows[1:] & _differs_from_row_before(policies, group)]] = True
    waiting = elsewhere | uneven[stretch]
    starts = np.flatnonzero(waiting | ~follows)
    return Together(starts if len(starts) < len(stretch) else None, waiting)
