"""Holds what all likelihoods of couples share: a law for each sex, and the tables that set a fit against the data."""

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

_SPAN_STARTS = np.array([0, 1 / 24, 1 / 12, 1 / 6, 1 / 3, 2 / 3, 1, 2, 3, 5, 10, 20])
"""Where each row of the table of deaths in widowhood starts, in years since the partner's death."""


class Likelihood(abc.ABC):
    """The log-likelihood of the observed couples under one model of dependence.

    Its argument, `values`, holds the parameters of each sex's law, and then the model's. An array by life has a row for
    x and one for y, and a column for each couple.
    """

    def __init__(self, observations: Observations, law: str) -> None:
        self.observations = observations
        self.law_size = laws.SIZES[law]
        self.sex_codes, sex_position = np.unique(observations.sex, return_inverse=True)
        self.sexes = [SEXES[code] for code in self.sex_codes]
        """The sexes that occur in the observations. Each has a law."""
        self.sex_position = sex_position.reshape(observations.sex.shape)
        """Each life's position among `sexes`."""
        self.married_years = observations.married_years
        self._lives_by_sex = [np.flatnonzero(self.sex_position == i) for i in range(len(self.sexes))]

    @abc.abstractmethod
    def __call__(self, values: Floats) -> float:
        """Return the log-likelihood."""

    @abc.abstractmethod
    def multiples(self, values: Floats, start: Floats, end: Floats) -> Floats:
        """Return each life's force from `start` to `end` as a multiple of its law's, given its partner's history.

        The times are in years from entry, within the life's observation and at most a year apart.
        """

    @abc.abstractmethod
    def parameters(self, of_laws: Sequence[Parameter]) -> list[Parameter]:
        """Return the model's parameters, whose starting values may depend on those of the laws."""

    @abc.abstractmethod
    def dependence(self, values: Floats) -> Dependence:
        """Return the model with these values, as a basis takes it."""

    def estimate(self, parameters: list[Parameter]) -> Estimate:
        """Return the estimate of greatest likelihood. `parameters` are the laws' and then the model's."""
        return maximise(self, parameters)

    def law_values(self, values: Floats) -> Floats:
        """Return the laws' part of the values, with a row for each sex."""
        return values[: self.law_size * len(self.sexes)].reshape(-1, self.law_size)

    def model_values(self, values: Floats) -> Floats:
        """Return the model's part of the values."""
        return values[self.law_size * len(self.sexes) :]

    def by_life(self, function: Callable[..., Floats], law_by_sex: Floats, *arguments: Floats) -> Floats:
        """Return `function(law, *arguments)` for each life, under the law of its sex. The arguments are by life."""
        result = np.empty(self.sex_position.size)
        for law, lives in zip(law_by_sex, self._lives_by_sex, strict=True):
            result[lives] = function(law, *(argument.ravel()[lives] for argument in arguments))
        return result.reshape(self.sex_position.shape)


def survival_by_age(likelihood: Likelihood, values: Floats) -> pl.DataFrame:
    """Return each sex's observed and fitted survival by age.

    The fitted force at an age is the law's, times the model's mean multiple over the years that were lived at that age.
    """
    observations = likelihood.observations
    law_by_sex = likelihood.law_values(values)
    tables = []
    for i, code in enumerate(likelihood.sex_codes):
        ages, deaths, lived = observations.by_age(code)
        multiples = []
        for age in ages:
            start = np.clip(age - observations.entry_age, 0, observations.years)
            end = np.clip(age + 1 - observations.entry_age, 0, observations.years)
            years_at_age = np.where(likelihood.sex_position == i, end - start, 0)
            multiples.append(np.average(likelihood.multiples(values, start, end), weights=years_at_age))
        fitted = multiples * laws.integrated(law_by_sex[i], ages, 1)
        tables.append(survival_table(SEXES[code], ages, deaths / lived, fitted))
    return pl.concat(tables)


def deaths_in_widowhood(likelihood: Likelihood, values: Floats) -> pl.DataFrame:
    """Return the deaths that were observed, and those expected of the model and of the law alone.

    There is a row for each sex and span of time since the partner's death, if anyone was observed in it.
    """
    observations = likelihood.observations
    law_by_sex = likelihood.law_values(values)
    married_years = likelihood.married_years
    widowed_years = observations.years - married_years
    span_ends = np.minimum(np.append(_SPAN_STARTS[1:], np.inf), widowed_years.max())
    # The spans are cut at whole years too, since `multiples` takes at most a year at a time.
    cuts = np.union1d(_SPAN_STARTS[span_ends > _SPAN_STARTS], np.arange(widowed_years.max() + 1))

    shape = (len(likelihood.sexes), len(_SPAN_STARTS))
    sums = {name: np.zeros(shape) for name in ("observed", "fitted", "by_law")}
    for first, last in itertools.pairwise(cuts):
        start = married_years + np.minimum(first, widowed_years)
        end = married_years + np.minimum(last, widowed_years)
        by_law = likelihood.by_life(laws.integrated, law_by_sex, observations.entry_age + start, end - start)
        deaths = {
            "observed": observations.died & (first < widowed_years) & (widowed_years <= last),
            "fitted": by_law * likelihood.multiples(values, start, end),
            "by_law": by_law,
        }
        span = np.searchsorted(_SPAN_STARTS, first, "right") - 1
        for name, by_life in deaths.items():
            sums[name][:, span] += np.bincount(likelihood.sex_position.ravel(), by_life.ravel())

    sexes, spans = np.nonzero(sums["by_law"])
    keys = {"group": np.take(likelihood.sexes, sexes), "start": _SPAN_STARTS[spans], "end": span_ends[spans]}
    return pl.DataFrame(keys | {name: table[sexes, spans] for name, table in sums.items()})
