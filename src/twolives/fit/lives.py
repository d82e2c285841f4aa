"""What the likelihoods of couples share: a law for each sex, and the comparison of a fit with the observations."""

import abc
import itertools
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from twolives.arrays import Floats
from twolives.basis.dependence import SEXES, Dependence
from twolives.fit import laws
from twolives.fit.likelihood import Estimate, Parameter, maximise
from twolives.fit.observations import Observations
from twolives.fit.result import survival_table

_SPANS = np.array([0, 1 / 24, 1 / 12, 1 / 6, 1 / 3, 2 / 3, 1, 2, 3, 5, 10, 20])
"""In years since the partner's death: where each span starts."""


class Likelihood(abc.ABC):
    """Its parameters are each sex's law, and then the model's. Arrays have a row for x and one for y."""

    def __init__(self, seen: Observations, law: str) -> None:
        self.seen, self.size = seen, laws.SIZES[law]
        self.codes, position = np.unique(seen.sex, return_inverse=True)
        self.sexes = [SEXES[code] for code in self.codes]
        self.position, self.married = position.reshape(seen.sex.shape), seen.married_years
        self.members = [np.flatnonzero(self.position == i) for i in range(len(self.codes))]
        self.died_widowed = seen.died & (seen.years > self.married)

    @abc.abstractmethod
    def __call__(self, values: Floats) -> float:
        """The log-likelihood."""

    @abc.abstractmethod
    def multiples(self, values: Floats, start: Floats, end: Floats) -> Floats:
        """Each life's force over at most a year of its observation, as a multiple of its law's."""

    @abc.abstractmethod
    def parameters(self, of_laws: Sequence[Parameter]) -> list[Parameter]:
        """The model's own."""

    @abc.abstractmethod
    def dependence(self, values: Floats) -> Dependence:
        """The model, for a basis."""

    def estimate(self, parameters: list[Parameter]) -> Estimate:
        return maximise(self, parameters)

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        count = self.size * len(self.codes)
        return values[:count].reshape(-1, self.size), values[count:]

    def each(self, function: Callable[..., Floats], by_sex: Floats, *arguments: Floats) -> Floats:
        """A function of each life's own law."""
        out = np.empty(self.position.size)
        for values, members in zip(by_sex, self.members, strict=True):
            out[members] = function(values, *(argument.ravel()[members] for argument in arguments))
        return out.reshape(self.position.shape)


def survival_by_age(likelihood: Likelihood, values: Floats) -> pl.DataFrame:
    """The fitted force at an age is the law's, times what the model makes of the partners of those at risk there."""
    seen, by_sex, tables = likelihood.seen, likelihood.split(values)[0], []
    for i, code in enumerate(likelihood.codes):
        ages, deaths, lived = seen.by_age(code)
        multiples = []
        for age in ages:
            start, end = (np.clip(edge - seen.entry, 0, seen.years) for edge in (age, age + 1))
            weights = (end - start) * (likelihood.position == i)
            multiples.append(np.average(likelihood.multiples(values, start, end), weights=weights))
        fitted = multiples * laws.integrated(by_sex[i], ages, 1)
        tables.append(survival_table(SEXES[code], ages, deaths / lived, fitted))
    return pl.concat(tables)


def deaths_in_widowhood(likelihood: Likelihood, values: Floats) -> pl.DataFrame:
    """By sex and time since the partner's death: the deaths that were seen, and those of the model and of the law."""
    seen, by_sex, married = likelihood.seen, likelihood.split(values)[0], likelihood.married
    since, sums = seen.years - married, np.zeros((len(likelihood.codes), len(_SPANS), 3))
    ends = np.minimum(np.append(_SPANS[1:], np.inf), since.max())
    for first, last in itertools.pairwise(np.union1d(_SPANS[ends > _SPANS], np.arange(since.max() + 1))):
        start, end = (married + np.minimum(edge, since) for edge in (first, last))
        by_law = likelihood.each(laws.integrated, by_sex, seen.entry + start, end - start)
        died, span = seen.died & (first < since) & (since <= last), np.searchsorted(_SPANS, first, "right") - 1
        for column, each in enumerate((died, by_law * likelihood.multiples(values, start, end), by_law)):
            sums[:, span, column] += np.bincount(likelihood.position.ravel(), each.ravel())
    sex, spans = np.nonzero(sums[:, :, 2])
    counts = dict(zip(("observed", "fitted", "by_law"), sums[sex, spans].T, strict=True))
    return pl.DataFrame({"group": np.take(likelihood.sexes, sex), "start": _SPANS[spans], "end": ends[spans], **counts})
