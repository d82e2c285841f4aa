"""Estimates mortality and dependence from observations. Only this package imports SciPy."""

from twolives.fit.data import Data
from twolives.fit.deaths import law
from twolives.fit.population import marital
from twolives.fit.ranks import PairAnalysis, pairs
from twolives.fit.result import Fit
from twolives.fit.survival import couples, rank

__all__ = ["Data", "Fit", "PairAnalysis", "couples", "law", "marital", "pairs", "rank"]
