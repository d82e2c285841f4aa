"""Mortality and dependence together, by maximum likelihood on couples, with left truncation and right censoring."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.basis.dependence import MODELS, SEXES, Copula, Dependence, Frailty, Independent, Markov
from twolives.errors import UsageError
from twolives.fit import laws
from twolives.fit.data import as_data
from twolives.fit.densities import COPULAS, Terms, copula_terms, frailty_terms
from twolives.fit.likelihood import Parameter, count_deaths, maximise
from twolives.fit.observations import Observations, read_couples
from twolives.fit.result import INTEREST, Fit, parameter_table, survival_table

_THETAS = {
    "clayton": Parameter("theta", 0.3, 1e-6, 200, 0.01),
    "frank": Parameter("theta", 1, -200, 200, 0.03),
    "gumbel": Parameter("theta", 1.1, 1, 100, 0.003),
    "joe": Parameter("theta", 1.2, 1, 100, 0.005),
    "fgm": Parameter("theta", 0.2, -1, 1, 0.01),
}
_FRAILTY = [Parameter("variance", 0.5, 1e-6, 200, 0.01), Parameter("correlation", 0.7, 0, 1, 0.01)]


@dataclass(frozen=True)
class _Model:
    kind: str
    family: str | None = None
    on: Any = None
    anchor: Any = None

    def __post_init__(self) -> None:
        if self.kind not in MODELS:
            raise UsageError(f"the model is {self.kind!r}: it must be one of {', '.join(MODELS)}")
        if self.kind == "copula" and self.family not in COPULAS:
            raise UsageError(f"the family is {self.family!r}: those with a density to fit are {', '.join(COPULAS)}")
        if self.kind != "copula" and (self.family or self.on):
            raise UsageError("family and on are for the copula model only")
        if self.on not in (None, "distribution", "survival"):
            raise UsageError(f"on is {self.on!r}: it must be distribution or survival")
        if self.anchor not in ((None,) if self.kind in ("independent", "markov") else ("birth", "valuation")):
            raise UsageError(
                f"the anchor is {self.anchor!r}: a copula or frailty takes birth or valuation, and others none"
            )

    @property
    def name(self) -> str:
        name = f"{self.family} copula" + " on survival" * (self.on == "survival") if self.family else self.kind
        return f"{name}, anchor {self.anchor}" if self.anchor else name

    def parameters(self, sexes: list[str]) -> list[Parameter]:
        if self.kind == "markov":
            return [Parameter(f"widowed.{sex}", 1.2, 1e-6, 1e4, 0.01) for sex in sexes]
        return [_THETAS[self.family]] if self.family else _FRAILTY * (self.kind == "frailty")

    def dependence(self, values: list[float], sexes: list[str]) -> Dependence:
        if self.family:
            return Copula(self.family, values[0], anchor=self.anchor, on=self.on or "distribution")
        if self.kind == "frailty":
            return Frailty(values[0], values[1], anchor=self.anchor)
        return Markov(widowed=dict(zip(sexes, values, strict=True))) if values else Independent()

    def terms(self, values: Floats, forces: Floats) -> Terms:
        if self.family:
            return copula_terms(self.family, self.on, values[0], forces[0], forces[1])
        return frailty_terms(values[0], values[1], forces[0], forces[1])


class _Likelihood:
    """Its parameters are each sex's law, and then the model's."""

    def __init__(self, seen: Observations, law: str, model: _Model) -> None:
        self.seen, self.model, self.size = seen, model, laws.SIZES[law]
        self.codes, position = np.unique(seen.sex, return_inverse=True)
        self.position, self.married = position.reshape(seen.sex.shape), seen.married_years
        self.members = [np.flatnonzero(self.position == i) for i in range(len(self.codes))]
        self.died_widowed = seen.died & (seen.years > self.married)
        self.case = seen.died[0] + 2 * seen.died[1]

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        count = self.size * len(self.codes)
        return values[:count].reshape(-1, self.size), values[count:]

    def each(self, function: Callable[..., Floats], by_sex: Floats, *arguments: Floats) -> Floats:
        """A function of each life's own law."""
        out = np.empty(self.position.size)
        for values, members in zip(by_sex, self.members, strict=True):
            out[members] = function(values, *(argument.ravel()[members] for argument in arguments))
        return out.reshape(self.position.shape)

    def __call__(self, values: Floats) -> float:
        seen, (by_sex, own) = self.seen, self.split(values)
        lived = self.each(laws.integrated, by_sex, seen.entry, seen.years)
        at_death = np.log(self.each(laws.force, by_sex, seen.entry + seen.years)[seen.died]).sum()
        if self.model.kind == "independent":
            return float(at_death - lived.sum())
        if self.model.kind == "markov":
            married, factor = self.each(laws.integrated, by_sex, seen.entry, self.married), own[self.position]
            return float(
                at_death + np.log(factor[self.died_widowed]).sum() - np.sum(married + factor * (lived - married))
            )
        at_entry = 0.0
        if self.model.anchor == "birth":
            past = self.each(laws.integrated, by_sex, 0 * seen.entry, seen.entry)
            lived, at_entry = lived + past, np.log(self.model.terms(own, past)[0]).sum()
        at_exit = np.log(np.choose(self.case, self.model.terms(own, lived))).sum()
        return float(at_death - lived[seen.died].sum() + at_exit - at_entry)


def _survival(likelihood: _Likelihood, values: Floats) -> pl.DataFrame:
    """The fitted force at an age is the law's, times what the model makes of the partners of those at risk there."""
    seen, model, (by_sex, own), tables = likelihood.seen, likelihood.model, likelihood.split(values), []
    for i, code in enumerate(likelihood.codes):
        ages, deaths, lived = seen.by_age(code)
        multiples = []
        for age in ages:
            start, end = (np.clip(edge - seen.entry, 0, seen.years) for edge in (age, age + 1))
            weight = (end - start) * (likelihood.position == i)
            multiple = np.ones_like(weight)
            for life in (0, 1) * (model.kind != "independent"):
                time = (start[life] + end[life]) / 2
                widowed = seen.died[1 - life] & (seen.years[1 - life] < time)
                if model.kind == "markov":
                    multiple[life] = np.where(widowed, own[i], 1)
                    continue
                origin = 0 * seen.entry if model.anchor == "birth" else seen.entry
                forces = likelihood.each(
                    laws.integrated, by_sex, origin, seen.entry - origin + np.minimum(time, seen.years)
                )
                with np.errstate(all="ignore"):
                    terms = model.terms(own, forces)
                    given = np.where(widowed, terms[3] / terms[2 - life], terms[1 + life] / terms[0])
                multiple[life] = np.nan_to_num(given * np.exp(-forces[life]), nan=1, posinf=1)
            multiples.append(np.average(multiple, weights=weight))
        tables.append(
            survival_table(SEXES[code], ages, deaths / lived, multiples * laws.integrated(by_sex[i], ages, 1))
        )
    return pl.concat(tables)


def _fit(seen: Observations, law: str, model: _Model, interest: float) -> Fit:
    likelihood, warnings, parameters = _Likelihood(seen, law, model), list(seen.warnings), []
    sexes = [SEXES[code] for code in likelihood.codes]
    for code, sex in zip(likelihood.codes, sexes, strict=True):
        warnings += count_deaths(np.sum(seen.died & (seen.sex == code)), f"for {sex}")
        ages, deaths, lived = seen.by_age(code)
        parameters += laws.start_values(law, f"{sex}.", ages, deaths / lived, deaths)
    if model.kind != "independent" and (twice := seen.died.all(axis=0).sum()) < 10:
        warnings.append(f"too few deaths to show dependence well: both lives died in only {twice} couple(s)")
    own = model.parameters(sexes)
    estimate = maximise(likelihood, parameters + own)
    entries, listed = {}, []
    for i, sex in enumerate(sexes):
        part = slice(i * likelihood.size, (i + 1) * likelihood.size)
        entries[sex], rows = laws.finished(f"{sex}.", estimate.values[part], estimate.covariance[part, part])
        listed += rows
    values, errors = (
        likelihood.split(each)[1].tolist() for each in (estimate.values, estimate.covariance.diagonal() ** 0.5)
    )
    return Fit(
        f"{model.name}, {law}",
        Basis(interest, entries, model.dependence(values, sexes)),
        parameter_table(listed + list(zip((each.name for each in own), values, errors, strict=True))),
        estimate.log_likelihood,
        estimate.converged,
        warnings + estimate.warnings,
        _survival(likelihood, estimate.values),
    )


def couples(
    source: Any,
    model: str,
    *,
    family: str | None = None,
    on: str | None = None,
    anchor: str | None = None,
    law: str = "gompertz",
    interest: float = INTEREST,
) -> Fit:
    """Fit a law for each sex and a model of dependence. A copula is Frank's, and the anchor "birth", unless given.

    The columns are `age_x`, `age_y` (at entry), `sex_x`, `sex_y`, `observed` (years), and `death_x`, `death_y` (years
    from entry; empty if no death was seen).
    """
    laws.check_law(law)
    family = family or ("frank" if model == "copula" else None)
    chosen = _Model(model, family, on, anchor or ("birth" if model in ("copula", "frailty") else None))
    return _fit(read_couples(as_data(source)), law, chosen, interest)


def rank(source: Any, *, anchor: str = "birth", law: str = "gompertz", interest: float = INTEREST) -> list[Fit]:
    """Fit every model as `couples` does. The best by AIC comes first, and any that didn't converge come last."""
    laws.check_law(law)
    models = [_Model("independent"), _Model("markov"), _Model("frailty", anchor=anchor)]
    models += [_Model("copula", family, None, anchor) for family in COPULAS]
    models += [_Model("copula", family, "survival", anchor) for family in ("clayton", "gumbel", "joe")]
    seen = read_couples(as_data(source))
    return sorted((_fit(seen, law, model, interest) for model in models), key=lambda fit: (not fit.converged, fit.aic))
