"""Estimates a book's totals from a sample of its policies, with the regression estimator of survey sampling.

A sampled policy counts for 1 over its probability π (Horvitz and Thompson, 1952). Some *traits* are known of every
policy, so the sample's error in their totals is known too, and a regression on them takes most of the error out of the
other figures (Montanari, 1987). Odd rows are corrected by the even rows' regression, and even rows by the odd rows'.
That keeps the estimate unbiased, and the measure of its error honest. All that is kept are sums, so parts can be added.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from twolives.arrays import Floats, Integers

_RIDGE = 1e-7
"""This much is added to the regression's diagonal, in case some traits are nearly in proportion to each other."""


def half_totals(traits: Floats, rows: Integers) -> Floats:
    """Add up the policies' traits over the even and over the odd `rows`. The result is by half and trait."""
    return np.array([traits[rows % 2 == half].sum(axis=0) for half in (0, 1)])


@dataclass(frozen=True)
class SampleSums:
    """The sums over a sample from which the estimates follow. Each one's first axis is the half, even or odd.

    The last three weigh a policy by (1 − π)/π², as the variance of Poisson sampling does.
    """

    figures: Floats
    """The plain estimate of each figure's total."""
    traits: Floats
    """The same for each trait."""
    squares: Floats
    """The sum of each figure's squares."""
    products: Floats
    """The sums of trait × figure."""
    gram: Floats
    """The sums of trait × trait."""

    @classmethod
    def of(cls, figures: Floats, traits: Floats, probability: Floats, rows: Integers) -> Self:
        """Add up a sample. Each argument's first axis is the member, and `rows` are their numbers in the book."""
        counts_for = np.array([rows % 2 == half for half in (0, 1)]) / probability
        weights = counts_for * (1 - probability) / probability
        weighted_traits = weights[:, None] * traits.T
        return cls(
            figures=np.einsum("hp,pf->hf", counts_for, figures),
            traits=np.einsum("hp,pf->hf", counts_for, traits),
            squares=np.einsum("hp,pf->hf", weights, figures**2),
            products=np.einsum("htp,pf->htf", weighted_traits, figures),
            gram=np.einsum("htp,pf->htf", weighted_traits, traits),
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(*(own + vars(other)[name] for name, own in vars(self).items()))

    def estimate(self, known: Floats) -> tuple[Floats, Floats]:
        """Return each figure's total and its sampling variance, given the whole book's `half_totals`."""
        scale = np.sqrt(np.diagonal(self.gram, axis1=1, axis2=2))[:, :, None]
        scale = np.where(scale > 0, scale, np.inf)
        gram = self.gram / scale / scale.swapaxes(1, 2) + _RIDGE * np.eye(self.gram.shape[1])
        slopes = (np.linalg.solve(gram, self.products / scale) / scale)[::-1]  # each half takes the other's
        total = self.figures + np.einsum("ht,htf->hf", known - self.traits, slopes)
        variance = self.squares + (slopes * (self.gram @ slopes - 2 * self.products)).sum(axis=1)
        return total.sum(axis=0), np.maximum(variance, 0).sum(axis=0)
