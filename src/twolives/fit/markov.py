"""Gives the likelihood of couples under the Markov model, with or without bereavement that fades and a common shock.

The model is Norberg's (1989), section 4, and docs/models.md defines its two additions. A married life has the force μ
of its sex's law. w years after the partner's death, it has μ·widowed·(1 + bereavement·2^(−w/half_life)). A common shock
adds a constant force, which kills all who still live. The log-likelihood is the sum of the log of the force at each
death that was seen, less all the forces integrated over the time observed.
"""

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from twolives.arrays import Flags, Floats
from twolives.basis.dependence import GREATEST_BEREAVEMENT, GREATEST_PRODUCT, HALF_LIVES, Markov
from twolives.fit import laws
from twolives.fit.likelihood import FEW_DEATHS, Estimate, Parameter, maximise
from twolives.fit.lives import Likelihood
from twolives.fit.observations import Observations

_WIDOWED = Parameter("widowed", start=1.2, low=1e-6, high=1e4, step=0.01)
_TRIED_HALF_LIVES = np.geomspace(0.015, 5, 15)
"""The half-lives, in years, from the best of which the search starts."""
_EM_ROUNDS = 100
_WEEK = 7 / 365.25


class _MarkovValues(NamedTuple):
    """The values of the model's parameters. The first two are by sex, and what isn't fitted has no effect."""

    widowed: Floats
    bereavement: Floats
    half_life: float
    shock: float

    @property
    def fading(self) -> float:
        """The yearly rate at which bereavement fades."""
        return math.log(2) / self.half_life


class _WidowedLives(NamedTuple):
    """The lives of one sex that were observed in widowhood."""

    age: Floats
    """The life's age at its partner's death."""
    years: Floats
    """For how long it was observed after that."""
    died: Flags


def _starting_from(parameters: Sequence[Parameter], values: Floats) -> list[Parameter]:
    """Return the parameters, with these values for their starts."""
    return [dataclasses.replace(parameter, start=start) for parameter, start in zip(parameters, values, strict=True)]


class MarkovLikelihood(Likelihood):
    """The log-likelihood of couples under the Markov model.

    The model's parameters are `widowed` by sex; with `bereavement`, its size by sex and `half_life`; and with `shock`,
    `common_shock`. With `shock`, the two deaths of a couple at one time are one event. Without it, both count as
    married.
    """

    def __init__(self, observations: Observations, law: str, bereavement: bool, shock: bool) -> None:
        super().__init__(observations, law)
        self.has_bereavement = bereavement
        self.has_shock = shock
        years = observations.years
        died = observations.died

        struck = np.zeros(years.shape[1], np.bool_)
        if shock:
            struck = died.all(axis=0) & (years[0] == years[1])
        self.shock_count = int(struck.sum())
        self.years_exposed = float(years.max(axis=0).sum())
        """The couples' total time at risk of a shock, which lasts while either life does."""

        widowed_years = years - self.married_years
        was_widowed = widowed_years > 0
        self.died_married = died & ~was_widowed & ~struck
        age_when_widowed = observations.entry_age + self.married_years
        self.widowed_by_sex: list[_WidowedLives] = []
        for i in range(len(self.sexes)):
            lives = was_widowed & (self.sex_position == i)
            self.widowed_by_sex.append(_WidowedLives(age_when_widowed[lives], widowed_years[lives], died[lives]))

    def _model(self, values: Floats) -> _MarkovValues:
        """Return the model's part of the values, by name."""
        fitted = self.model_values(values)
        sexes = len(self.sexes)
        return _MarkovValues(
            widowed=fitted[:sexes],
            bereavement=fitted[sexes : 2 * sexes] if self.has_bereavement else np.zeros(sexes),
            half_life=float(fitted[2 * sexes]) if self.has_bereavement else 1.0,
            shock=float(fitted[-1]) if self.has_shock else 0.0,
        )

    def __call__(self, values: Floats) -> float:
        """Return the log-likelihood: first of the marriages and the shocks, and then of each sex's widowhoods."""
        entry_age = self.observations.entry_age
        law_by_sex = self.law_values(values)
        model = self._model(values)

        force_at_exit = self.by_life(laws.force, law_by_sex, entry_age + self.observations.years)
        while_married = self.by_life(laws.integrated, law_by_sex, entry_age, self.married_years)
        total = np.log(force_at_exit[self.died_married]).sum()
        total -= while_married.sum() + model.shock * self.years_exposed
        if self.shock_count:
            total += self.shock_count * np.log(model.shock)

        for i, (age, years, died) in enumerate(self.widowed_by_sex):
            law = law_by_sex[i]
            factor = model.widowed[i]
            bereavement = model.bereavement[i]
            at_death = laws.force(law, (age + years)[died]) * (1 + bereavement * np.exp(-model.fading * years[died]))
            while_widowed = laws.integrated(law, age, years) + bereavement * laws.faded(law, age, years, model.fading)
            total += np.log(factor * at_death + model.shock).sum() - factor * while_widowed.sum()
        return float(total)

    def multiples(self, values: Floats, start: Floats, end: Floats) -> Floats:
        """Return each life's force from `start` to `end`, married and then widowed, as a multiple of its law's."""
        entry_age = self.observations.entry_age
        law_by_sex = self.law_values(values)
        model = self._model(values)
        widowed_from = np.clip(self.married_years, start, end)
        widowed_age = entry_age + widowed_from

        married = self.by_life(laws.integrated, law_by_sex, entry_age + start, widowed_from - start)
        widowed = self.by_life(laws.integrated, law_by_sex, widowed_age, end - widowed_from)
        faded = self.by_life(partial(laws.faded, fading=model.fading), law_by_sex, widowed_age, end - widowed_from)
        already_widowed_for = np.maximum(widowed_from - self.married_years, 0)
        bereavement_left = model.bereavement[self.sex_position] * np.exp(-model.fading * already_widowed_for)
        in_widowhood = model.widowed[self.sex_position] * (widowed + bereavement_left * faded)
        force = married + in_widowhood + model.shock * (end - start)
        result: Floats = force / np.maximum(married + widowed, 1e-300)
        return result

    def dependence(self, values: Floats) -> Markov:
        """Return the Markov model with these values. Its married factors are 1, since the laws are married rates."""
        model = self._model(values)
        widowed = dict(zip(self.sexes, model.widowed.tolist(), strict=True))
        if not self.has_bereavement:
            return Markov(widowed=widowed, common_shock=model.shock)
        bereavement = dict(zip(self.sexes, model.bereavement.tolist(), strict=True))
        return Markov(widowed=widowed, common_shock=model.shock, bereavement=bereavement, half_life=model.half_life)

    def _profile(self, law_by_sex: Floats, half_life: float) -> tuple[float, Floats]:
        """Return the widowed lives' greatest log-likelihood at one half-life, up to a constant, and the sizes that give
        it.

        The widowed are taken to die of a lasting and of a passing cause, whose forces are multiples of the law's. The
        EM algorithm finds those two multiples, which are returned with a row for each sex.
        """
        fading = math.log(2) / half_life
        log_likelihood = 0.0
        sizes_by_sex = np.ones((len(law_by_sex), 2))
        for law, sizes, (age, years, died) in zip(law_by_sex, sizes_by_sex, self.widowed_by_sex, strict=True):
            if not died.any():
                continue
            # Both arrays are by cause, at a size of 1: the expected deaths, and the multiple of the law at each death.
            expected = np.array([laws.integrated(law, age, years).sum(), laws.faded(law, age, years, fading).sum()])
            at_deaths = np.array([np.ones(died.sum()), np.exp(-fading * years[died])])
            for _ in range(_EM_ROUNDS):
                sizes[:] *= at_deaths @ (1 / (sizes @ at_deaths)) / expected
            log_likelihood += np.log(sizes @ at_deaths).sum() - sizes @ expected
        return log_likelihood, sizes_by_sex

    def parameters(self, of_laws: Sequence[Parameter]) -> list[Parameter]:
        """Return the model's parameters.

        The likelihood can have several peaks in the half-life, so the search starts from the best of a range.
        """
        parameters = [dataclasses.replace(_WIDOWED, name=f"widowed.{sex}") for sex in self.sexes]
        if self.has_bereavement:
            law_by_sex = self.law_values(np.array([parameter.start for parameter in of_laws]))
            half_life = max(_TRIED_HALF_LIVES, key=lambda tried: self._profile(law_by_sex, tried)[0])
            _, sizes_by_sex = self._profile(law_by_sex, half_life)
            lasting, passing = np.maximum(sizes_by_sex.T, 0.1)
            parameters = _starting_from(parameters, lasting)
            for sex, start in zip(self.sexes, passing / lasting, strict=True):
                parameters.append(Parameter(f"bereavement.{sex}", start, low=0, high=GREATEST_BEREAVEMENT, step=0.05))
            shortest, longest = HALF_LIVES
            parameters.append(Parameter("half_life", half_life, low=shortest, high=longest, step=half_life / 50))
        if self.has_shock:
            start = max(self.shock_count, 1) / self.years_exposed
            parameters.append(Parameter("common_shock", start, low=0, high=10, step=start / 50))
        return parameters

    def _bereavement_positions(self) -> tuple[slice, int]:
        """Return where the sizes of bereavement are among all the parameters, and where the half-life is."""
        sexes = len(self.sexes)
        first_size = self.law_size * sexes + sexes  # after the laws and the widowed factors
        return slice(first_size, first_size + sexes), first_size + sexes

    def estimate(self, parameters: list[Parameter]) -> Estimate:
        """Return the estimate of greatest likelihood among the values that a basis allows."""
        estimate = maximise(self, parameters)
        if not self.has_bereavement:
            return estimate
        sizes, half_life = self._bereavement_positions()
        if estimate.values[sizes].max() * estimate.values[half_life] > GREATEST_PRODUCT:
            estimate = self._estimate_within_product(_starting_from(parameters, estimate.values))
        if estimate.values[sizes].max() < 1e-6:
            estimate = self._estimate_at_fixed_half_life(_starting_from(parameters, estimate.values))
            estimate.warnings.append("the data show no bereavement, so the half_life says nothing")
        elif estimate.values[half_life] < _WEEK and not self.has_shock:
            estimate.warnings.append(
                "bereavement lasts only days here: --shock-days puts such deaths down to one cause"
            )
        for sex, widowed in zip(self.sexes, self.widowed_by_sex, strict=True):
            deaths = widowed.died.sum()
            if deaths < FEW_DEATHS:
                estimate.warnings.append(f"too few deaths to show bereavement well: only {deaths} for widowed {sex}")
        return estimate

    def _estimate_at_fixed_half_life(self, parameters: list[Parameter]) -> Estimate:
        """Search again with the half-life held at its start. Without bereavement, the likelihood has no peak in it."""
        _, half_life = self._bereavement_positions()
        start = parameters[half_life].start
        parameters[half_life] = dataclasses.replace(parameters[half_life], low=start, high=start)
        return maximise(self, parameters)

    def _estimate_within_product(self, parameters: list[Parameter]) -> Estimate:
        """Search again over bereavement × half_life, so that a basis's limit on that product is a plain bound."""
        sizes, half_life = self._bereavement_positions()
        parameters[half_life] = dataclasses.replace(parameters[half_life], low=GREATEST_PRODUCT / GREATEST_BEREAVEMENT)
        start = parameters[half_life].start
        parameters[sizes] = [
            Parameter(f"{size.name} × half_life", size.start * start, low=0, high=GREATEST_PRODUCT, step=0.02)
            for size in parameters[sizes]
        ]

        def from_products(values: Floats) -> Floats:
            values = values.copy()
            values[sizes] = np.minimum(values[sizes] / values[half_life], GREATEST_BEREAVEMENT)
            return values

        estimate = maximise(lambda values: self(from_products(values)), parameters)
        values = from_products(estimate.values)
        # The delta method takes the covariance back from the products to the sizes.
        jacobian = np.eye(len(parameters))
        jacobian[sizes] /= values[half_life]
        jacobian[sizes, half_life] = -values[sizes] / values[half_life]
        covariance = jacobian @ np.nan_to_num(estimate.covariance) @ jacobian.T
        covariance[np.isnan(estimate.covariance)] = np.nan
        return dataclasses.replace(estimate, values=values, covariance=covariance)
