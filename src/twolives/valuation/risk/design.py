"""Chooses the *nodes* at which `[uncertainty]` values a book, and the sample of policies that it values there.

Z₁ and Z₂ are the standard normal variables behind the level and the trend of mortality. A node is one value of each.
"""

import dataclasses
import itertools
import math
import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import NDArray

from twolives.arrays import Flags, Floats, Integers
from twolives.basis.uncertainty import Uncertainty
from twolives.kernels.policies import Policies

_MOST_VALUED_WHOLE = 20_000
"""A book of up to so many policies needs no sample. A larger book's first sample is a fifth of that."""
_FEWEST_OF_A_LOT = 25
"""At least about so many are drawn from each batch."""
_LEAST_SHARE = 0.2
"""Every policy gets this measure of size beside its own, so that each can be drawn."""
_STEPS_TO_DOUBLE = 8
"""A size is kept as its logarithm, in so many steps for each doubling."""
_OUTERMOST = 5.0
"""No node lies further out than so many standard deviations."""
_TREND_NODES = {0.003: 6, 0.005: 8, 0.007: 10, 0.01: 22, 0.02: 30, 0.03: 36, 0.05: 54}
"""How many nodes Z₂ needs, by the trend.

At 0.01, 14 nodes would leave an error of 3% of the standard deviation in the tail of a closely hedged pair of policies.
"""


def axis(count: int) -> Floats:
    """Return Gauss–Hermite nodes for a standard normal, drawn in where they would reach values that hardly
    ever occur.
    """
    nodes: Floats = hermegauss(count)[0]
    return nodes * (_OUTERMOST / max(float(nodes[-1]), _OUTERMOST))


def rough_weights(shape: tuple[int, ...]) -> Floats:
    """Return roughly the probability of each node, on a grid of this shape."""
    density: Floats = np.exp(-0.5 * np.add.outer(axis(shape[0]) ** 2, axis(shape[1]) ** 2))
    return density / float(density.sum())


def _rounded(fraction: float) -> float:
    """Return a sample's fraction, or 1 if that is above a half, which saves too little to be worth its error."""
    return 1.0 if fraction > 0.5 else fraction


@dataclass(frozen=True)
class Lot:
    """Some policies or couples from which a sample can be drawn, and later a larger one. It takes a byte for each."""

    sizes: NDArray[np.uint8]
    """The logarithms of their measures of size, or 0 for one that is not to be drawn."""
    seed: tuple[int, ...]

    @classmethod
    def of(cls, measures: list[Floats], policies: Policies, first_row: int) -> Self:
        """Make a lot in which each member's size is the sum of its shares of some `measures`.

        The seed follows from the policies, so a run repeats, and a book's parts are sampled independently. A plain
        small seed could be the one that drew a synthetic book, and would then choose by product or age.
        """
        seed = first_row, zlib.crc32(policies.amount.tobytes()), zlib.crc32(np.nan_to_num(policies.age).tobytes())
        count = len(measures[0])
        share = sum((each * (count / each.sum()) for each in measures if each.any()), np.full(count, _LEAST_SHARE))
        return cls(np.rint(1 + _STEPS_TO_DOUBLE * np.log2(share / _LEAST_SHARE)).astype(np.uint8), seed)

    def within(self, rows: Flags) -> Self:
        """Return the same lot among more rows, of which its members are the flagged ones."""
        sizes = np.zeros(len(rows), np.uint8)
        sizes[rows] = self.sizes
        return type(self)(sizes, self.seed)


@dataclass(frozen=True)
class Design:
    """How a book is valued under `[uncertainty]`.

    The nodes depend on the two parameters alone, so the sums of a book's parts can be added.
    """

    uncertainty: Uncertainty
    fraction: float
    """About what part of the policies is valued at every node."""

    @classmethod
    def of(cls, uncertainty: Uncertainty | None, rows: int) -> Self | None:
        """Return the first design for a book of so many rows, or None where mortality is certain."""
        if uncertainty is None or not (uncertainty.level or uncertainty.trend):
            return None
        return cls(uncertainty, 1.0 if rows <= _MOST_VALUED_WHOLE else _MOST_VALUED_WHOLE / 5 / rows)

    def finer(self, excess: float) -> Self:
        """Return a design with a larger sample, after a sampling variance of `excess` times what is allowed.

        That variance is in proportion to 1/fraction − 1, and should come to half of what is allowed.
        """
        return dataclasses.replace(self, fraction=_rounded(1 / (1 + (1 / self.fraction - 1) / (2 * excess))))

    @property
    def shape(self) -> tuple[int, int]:
        """How many nodes Z₁ and Z₂ have.

        Z₂ has an even count, so that no node has a smooth curve: the kernels' errors then vary smoothly over the nodes.
        """
        level, trend = self.uncertainty.level, self.uncertainty.trend
        return (
            max(math.ceil(2 + 22 * level), 5) if level else 1,
            2 * math.ceil(np.interp(trend, list(_TREND_NODES), list(_TREND_NODES.values())) / 2) if trend else 1,
        )

    def nodes(self) -> Floats:
        """Return Z₁ and Z₂ for every node."""
        return np.array(list(itertools.product(*map(axis, self.shape))))

    def sample(self, lot: Lot) -> tuple[Integers, Floats]:
        """Draw from a lot by Poisson sampling, in proportion to size.

        Return the positions that were drawn, and the probability that each had.
        """
        members = np.flatnonzero(lot.sizes)
        wanted = max(self.fraction * len(members), _FEWEST_OF_A_LOT)
        if wanted >= len(members):
            return members, np.ones(len(members))
        share = 2.0 ** (lot.sizes[members] / _STEPS_TO_DOUBLE)
        probability = np.minimum(wanted * share / share.sum(), 1)
        chosen = np.flatnonzero(np.random.default_rng(lot.seed).random(len(members)) < probability)
        return members[chosen], probability[chosen]
