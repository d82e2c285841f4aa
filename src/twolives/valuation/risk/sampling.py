"""Estimates a book's totals from a sample of its policies, with the regression estimator of survey sampling.

A sampled policy counts for 1 over its chance π (Horvitz and Thompson, 1952). Some *traits* are known of every policy,
so the sample's error in their totals is known too, and a regression on them takes most of the error out of the other
figures (Montanari, 1987). Odd rows are corrected by the even rows' regression, and even rows by the odd rows'. That
keeps the estimate unbiased, and the measure of its error honest. All that is kept are sums, so parts can be added.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from twolives.arrays import Floats, Integers

_RIDGE = 1e-7
"""Keeps the regression tame where traits are nearly in proportion to each other."""


def half_totals(traits: Floats, rows: Integers) -> Floats:
    """By half and trait, from the traits by policy and the policies' numbers in the book."""
    return np.array([traits[rows % 2 == half].sum(axis=0) for half in (0, 1)])


@dataclass(frozen=True)
class SampleSums:
    """Each is by half first. The last three weigh a policy by (1 − π)/π², as the variance of Poisson sampling does."""

    figures: Floats
    """The plain estimates, by figure."""
    traits: Floats
    squares: Floats
    """By figure."""
    products: Floats
    """By trait and figure."""
    gram: Floats
    """By trait and trait."""

    @classmethod
    def of(cls, figures: Floats, traits: Floats, chance: Floats, rows: Integers) -> Self:
        """`figures` and `traits` are by member of the sample."""
        own = np.array([rows % 2 == half for half in (0, 1)]) / chance
        weights = own * (1 - chance) / chance
        weighted = weights[:, None] * traits.T
        products, gram = (np.einsum("htp,pf->htf", weighted, each) for each in (figures, traits))
        plain = (np.einsum("hp,pf->hf", *each) for each in ((own, figures), (own, traits), (weights, figures**2)))
        return cls(*plain, products, gram)  # type: ignore[call-arg]

    def __add__(self, other: Self) -> Self:
        return type(self)(*(own + vars(other)[name] for name, own in vars(self).items()))

    def estimate(self, known: Floats) -> tuple[Floats, Floats]:
        """Each figure's total and its sampling variance, given the traits' `half_totals` over the whole book."""
        scale = np.sqrt(np.diagonal(self.gram, axis1=1, axis2=2))[:, :, None]
        scale = np.where(scale > 0, scale, np.inf)
        gram = self.gram / scale / scale.swapaxes(1, 2) + _RIDGE * np.eye(self.gram.shape[1])
        slopes = (np.linalg.solve(gram, self.products / scale) / scale)[::-1]
        total = self.figures + np.einsum("ht,htf->hf", known - self.traits, slopes)
        variance = self.squares + (slopes * (self.gram @ slopes - 2 * self.products)).sum(axis=1)
        return total.sum(axis=0), np.maximum(variance, 0).sum(axis=0)
