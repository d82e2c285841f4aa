"""Estimates mortality and dependence from observations.

`law` fits deaths and exposures by age, and `marital` a population's counts by marital status. `couples` and `rank` fit
couples that were followed over time, and `pairs` measures dependence in complete pairs of ages at death.

Importing this package imports SciPy, which is slow, so `twolives` loads it only on first use. The one other user of
SciPy is `valuation/risk/distribution.py`, which imports it inside the functions that need it.
"""

from twolives.fit.couple_fits import couples, rank
from twolives.fit.data import Data
from twolives.fit.deaths import law
from twolives.fit.population import marital
from twolives.fit.ranks import PairAnalysis, pairs
from twolives.fit.result import Fit

__all__ = ["Data", "Fit", "PairAnalysis", "couples", "law", "marital", "pairs", "rank"]
