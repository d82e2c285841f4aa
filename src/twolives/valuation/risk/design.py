"""The values of Z₁ and Z₂ at which `[uncertainty]` values a book, and which of its policies it values there."""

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

_MOST_VALUED_WHOLE, _FEWEST_OF_A_LOT = 20_000, 25
"""A larger book's first sample is a fifth of that size, and more if it has so many batches."""
_LEAST_SHARE, _STEPS_TO_DOUBLE = 0.2, 8
_OUTERMOST = 5.0
_TREND_NODES = {0.003: 6, 0.005: 8, 0.007: 10, 0.01: 22, 0.02: 30, 0.03: 36, 0.05: 54}
"""By the trend. At 0.01, 14 nodes would leave 3% of the standard deviation in the tail of one closely hedged pair."""


def axis(count: int) -> Floats:
    """Gauss–Hermite nodes for a standard normal, drawn in where they would reach values that hardly ever occur."""
    nodes: Floats = hermegauss(count)[0]
    return nodes * (_OUTERMOST / max(float(nodes[-1]), _OUTERMOST))


def rough_weights(shape: tuple[int, ...]) -> Floats:
    """Roughly each node's probability."""
    density: Floats = np.exp(-0.5 * np.add.outer(axis(shape[0]) ** 2, axis(shape[1]) ** 2))
    return density / float(density.sum())


def _rounded(fraction: float) -> float:
    """A sample of more than half saves too little to be worth its error."""
    return 1.0 if fraction > 0.5 else fraction


@dataclass(frozen=True)
class Lot:
    """What is needed to draw a sample from some policies or couples, and later a larger one. It takes a byte for
    each."""

    sizes: NDArray[np.uint8]
    """The logarithms of their measures of size, or 0 for one that is not to be drawn."""
    seed: tuple[int, ...]

    @classmethod
    def of(cls, measures: list[Floats], policies: Policies, first_row: int) -> Self:
        """The seed follows from the policies, so a run repeats and a book's parts are sampled independently. A
        plain small seed could be the one that drew a synthetic book, and would then choose by product or age."""
        seed = first_row, zlib.crc32(policies.amount.tobytes()), zlib.crc32(np.nan_to_num(policies.age).tobytes())
        count = len(measures[0])
        share = sum((each * (count / each.sum()) for each in measures if each.any()), np.full(count, _LEAST_SHARE))
        return cls(np.rint(1 + _STEPS_TO_DOUBLE * np.log2(share / _LEAST_SHARE)).astype(np.uint8), seed)

    def within(self, rows: Flags) -> Self:
        """The same members, as these of more rows."""
        sizes = np.zeros(len(rows), np.uint8)
        sizes[rows] = self.sizes
        return type(self)(sizes, self.seed)


@dataclass(frozen=True)
class Design:
    """The nodes depend on the two parameters alone, so the sums of a book's parts can be added."""

    uncertainty: Uncertainty
    fraction: float
    """About what part of the policies is valued at every node."""

    @classmethod
    def of(cls, uncertainty: Uncertainty | None, rows: int) -> Self | None:
        """None where mortality is certain."""
        if uncertainty is None or not (uncertainty.level or uncertainty.trend):
            return None
        return cls(uncertainty, 1.0 if rows <= _MOST_VALUED_WHOLE else _MOST_VALUED_WHOLE / 5 / rows)

    def finer(self, excess: float) -> Self:
        """For a sampling variance that was `excess` times what is allowed, and should come to half of that."""
        return dataclasses.replace(self, fraction=_rounded(1 / (1 + (1 / self.fraction - 1) / (2 * excess))))

    @property
    def shape(self) -> tuple[int, int]:
        """How many nodes Z₁ and Z₂ have. docs/method.md has the errors that were measured at these counts.

        Z₂ has an even count, so that no node has a smooth curve: the kernels' errors then vary smoothly over the nodes.
        """
        level, trend = self.uncertainty.level, self.uncertainty.trend
        return (
            max(math.ceil(2 + 22 * level), 5) if level else 1,
            2 * math.ceil(np.interp(trend, list(_TREND_NODES), list(_TREND_NODES.values())) / 2) if trend else 1,
        )

    def nodes(self) -> Floats:
        """Each one's Z₁ and Z₂."""
        return np.array(list(itertools.product(*map(axis, self.shape))))

    def sample(self, lot: Lot) -> tuple[Integers, Floats]:
        """Some of a lot's positions, and the chance that each had: Poisson sampling, in proportion to their sizes."""
        members = np.flatnonzero(lot.sizes)
        wanted = max(self.fraction * len(members), _FEWEST_OF_A_LOT)
        if wanted >= len(members):
            return members, np.ones(len(members))
        share = 2.0 ** (lot.sizes[members] / _STEPS_TO_DOUBLE)
        chance = np.minimum(wanted * share / share.sum(), 1)
        chosen = np.flatnonzero(np.random.default_rng(lot.seed).random(len(members)) < chance)
        return members[chosen], chance[chosen]
