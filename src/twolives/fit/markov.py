"""The likelihood of couples under the Markov model, with or without bereavement that fades and a common shock."""

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from twolives.arrays import Floats
from twolives.basis.dependence import GREATEST_BEREAVEMENT, GREATEST_PRODUCT, HALF_LIVES, Markov
from twolives.fit import laws
from twolives.fit.likelihood import FEW_DEATHS, Estimate, Parameter, maximise
from twolives.fit.lives import Likelihood
from twolives.fit.observations import Observations

_WIDOWED = Parameter("widowed", 1.2, 1e-6, 1e4, 0.01)
_TRIED_HALF_LIVES = np.geomspace(0.015, 5, 15)
_WEEK = 7 / 365.25


class _Own(NamedTuple):
    """The model's parameters. The first two are by sex."""

    widowed: Floats
    bereavement: Floats
    half_life: float
    shock: float

    @property
    def fading(self) -> float:
        return math.log(2) / self.half_life


class MarkovLikelihood(Likelihood):
    """The model's parameters are `widowed` by sex; `bereavement` by sex and `half_life`; and `common_shock`.

    With `shock`, the two deaths of a couple at one time are one event. Without it, both count as married.
    """

    def __init__(self, seen: Observations, law: str, bereavement: bool, shock: bool) -> None:
        super().__init__(seen, law)
        self.bereavement, self.shock = bereavement, shock
        struck = seen.died.all(axis=0) & (seen.years[0] == seen.years[1]) & shock
        self.shocks, self.years_exposed = int(struck.sum()), float(seen.years.max(axis=0).sum())
        self.died_married = seen.died & ~self.died_widowed & ~struck
        since = seen.years - self.married
        masks = [(self.position == i) & (since > 0) for i in range(len(self.codes))]
        self.widows = [((seen.entry + self.married)[mask], since[mask], seen.died[mask]) for mask in masks]
        """For each sex: the age at the partner's death, the years observed since, and whether the life died."""

    def _own(self, values: Floats) -> _Own:
        own, count = self.split(values)[1], len(self.codes)
        fades = (own[count : 2 * count], float(own[2 * count])) if self.bereavement else (np.zeros(count), 1.0)
        return _Own(own[:count], *fades, float(own[-1]) if self.shock else 0.0)

    def __call__(self, values: Floats) -> float:
        seen, by_sex, own = self.seen, self.split(values)[0], self._own(values)
        total = np.log(self.each(laws.force, by_sex, seen.entry + seen.years)[self.died_married]).sum()
        total -= self.each(laws.integrated, by_sex, seen.entry, self.married).sum() + own.shock * self.years_exposed
        total += self.shocks * np.log(own.shock) if self.shocks else 0
        for law, factor, size, (age, since, died) in zip(
            by_sex, own.widowed, own.bereavement, self.widows, strict=True
        ):
            at_death = laws.force(law, (age + since)[died]) * (1 + size * np.exp(-own.fading * since[died]))
            lived = laws.integrated(law, age, since) + size * laws.faded(law, age, since, own.fading)
            total += np.log(factor * at_death + own.shock).sum() - factor * lived.sum()
        return float(total)

    def multiples(self, values: Floats, start: Floats, end: Floats) -> Floats:
        by_sex, own, entry = self.split(values)[0], self._own(values), self.seen.entry
        alone = np.clip(self.married, start, end)
        married = self.each(laws.integrated, by_sex, entry + start, alone - start)
        widowed = self.each(laws.integrated, by_sex, entry + alone, end - alone)
        faded = self.each(partial(laws.faded, fading=own.fading), by_sex, entry + alone, end - alone)
        left = own.bereavement[self.position] * np.exp(-own.fading * np.maximum(alone - self.married, 0))
        force = married + own.widowed[self.position] * (widowed + left * faded) + own.shock * (end - start)
        result: Floats = force / np.maximum(married + widowed, 1e-300)
        return result

    def dependence(self, values: Floats) -> Markov:
        own = self._own(values)
        widowed, sizes = (dict(zip(self.sexes, each.tolist(), strict=True)) for each in own[:2])
        model = Markov(widowed=widowed, common_shock=own.shock)
        return dataclasses.replace(model, bereavement=sizes, half_life=own.half_life) if self.bereavement else model

    def _profile(self, by_sex: Floats, half_life: float) -> tuple[float, Floats]:
        """Given the laws and the half-life, the widowed die of a lasting and a passing cause, whose sizes the EM
        algorithm finds. Returns the log-likelihood, up to a constant, and the two sizes by sex."""
        fading, total, sizes = math.log(2) / half_life, 0.0, np.ones((len(by_sex), 2))
        for law, size, (age, since, died) in zip(by_sex, sizes, self.widows, strict=True):
            if died.any():
                exposed = np.array([laws.integrated(law, age, since).sum(), laws.faded(law, age, since, fading).sum()])
                causes = np.array([np.ones(died.sum()), np.exp(-fading * since[died])])
                for _ in range(100):
                    size[:] *= causes @ (1 / (size @ causes)) / exposed
                total += np.log(size @ causes).sum() - size @ exposed
        return total, sizes

    def parameters(self, of_laws: Sequence[Parameter]) -> list[Parameter]:
        """The likelihood can have several peaks in the half-life, so the search starts from the best of a range."""
        found = [dataclasses.replace(_WIDOWED, name=f"widowed.{sex}") for sex in self.sexes]
        if self.bereavement:
            by_sex = self.split(np.array([each.start for each in of_laws]))[0]
            half_life = max(_TRIED_HALF_LIVES, key=lambda tried: self._profile(by_sex, tried)[0])
            lasting, passing = np.maximum(self._profile(by_sex, half_life)[1].T, 0.1)
            found = [dataclasses.replace(each, start=start) for each, start in zip(found, lasting, strict=True)]
            for sex, start in zip(self.sexes, passing / lasting, strict=True):
                found.append(Parameter(f"bereavement.{sex}", start, 0, GREATEST_BEREAVEMENT, 0.05))
            found.append(Parameter("half_life", half_life, *HALF_LIVES, half_life / 50))
        if self.shock:
            start = max(self.shocks, 1) / self.years_exposed
            found.append(Parameter("common_shock", start, 0, 10, start / 50))
        return found

    def estimate(self, parameters: list[Parameter]) -> Estimate:
        """The greatest likelihood among the values that a basis allows."""
        found = maximise(self, parameters)
        if not self.bereavement:
            return found
        at = len(parameters) - 1 - self.shock  # the half-life's place
        sizes = slice(at - len(self.codes), at)
        if found.values[sizes].max() * found.values[at] > GREATEST_PRODUCT:
            found = self._within_product(_from(parameters, found.values), sizes, at)
        if found.values[sizes].max() < 1e-6:
            held = _from(parameters, found.values)
            held[at] = dataclasses.replace(held[at], low=held[at].start, high=held[at].start)
            found = maximise(self, held)
            found.warnings.append("the data show no bereavement, so the half_life says nothing")
        elif found.values[at] < _WEEK and not self.shock:
            found.warnings.append("bereavement lasts only days here: --shock-days puts such deaths down to one cause")
        for sex, (_, _, died) in zip(self.sexes, self.widows, strict=True):
            if died.sum() < FEW_DEATHS:
                found.warnings.append(f"too few deaths to show bereavement well: only {died.sum()} for widowed {sex}")
        return found

    def _within_product(self, parameters: list[Parameter], sizes: slice, at: int) -> Estimate:
        """Search again over bereavement × half_life, in which its limit is a plain bound."""
        parameters[at] = dataclasses.replace(parameters[at], low=GREATEST_PRODUCT / GREATEST_BEREAVEMENT)
        parameters[sizes] = [
            Parameter(f"{each.name} × half_life", each.start * parameters[at].start, 0, GREATEST_PRODUCT, 0.02)
            for each in parameters[sizes]
        ]

        def plain(values: Floats) -> Floats:
            values = values.copy()
            values[sizes] = np.minimum(values[sizes] / values[at], GREATEST_BEREAVEMENT)
            return values

        found = maximise(lambda values: self(plain(values)), parameters)
        values, slopes = plain(found.values), np.eye(len(parameters))
        slopes[sizes] /= values[at]
        slopes[sizes, at] = -values[sizes] / values[at]
        covariance = slopes @ np.nan_to_num(found.covariance) @ slopes.T + 0 * found.covariance  # a NaN stays one
        return dataclasses.replace(found, values=values, covariance=covariance)


def _from(parameters: Sequence[Parameter], values: Floats) -> list[Parameter]:
    return [dataclasses.replace(each, start=start) for each, start in zip(parameters, values, strict=True)]
