"""Mortality and dependence together, by maximum likelihood on couples, with left truncation and right censoring."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.basis.dependence import MODELS, Copula, Dependence, Frailty, Independent
from twolives.errors import UsageError
from twolives.fit import laws
from twolives.fit.data import as_data
from twolives.fit.densities import COPULAS, Terms, copula_terms, frailty_terms
from twolives.fit.likelihood import Parameter, count_deaths
from twolives.fit.lives import Likelihood, deaths_in_widowhood, survival_by_age
from twolives.fit.markov import MarkovLikelihood
from twolives.fit.observations import Observations, read_couples
from twolives.fit.result import INTEREST, Fit, parameter_table

_THETAS = {
    "clayton": Parameter("theta", 0.3, 1e-6, 200, 0.01),
    "frank": Parameter("theta", 1, -200, 200, 0.03),
    "gumbel": Parameter("theta", 1.1, 1, 100, 0.003),
    "joe": Parameter("theta", 1.2, 1, 100, 0.005),
    "fgm": Parameter("theta", 0.2, -1, 1, 0.01),
}
_FRAILTY = [Parameter("variance", 0.5, 1e-6, 200, 0.01), Parameter("correlation", 0.7, 0, 1, 0.01)]
_MOST_SHOCK_DAYS = 365


@dataclass(frozen=True)
class _Model:
    kind: str
    family: str | None = None
    on: Any = None
    anchor: Any = None
    bereavement: bool = False
    shock_days: float | None = None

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
        if not isinstance(self.bereavement, bool):
            raise UsageError(f"bereavement is {self.bereavement!r}: it must be True or False, as its size is estimated")
        if (days := self.shock_days) is not None and (
            isinstance(days, bool) or not isinstance(days, Real) or not 0 <= days <= _MOST_SHOCK_DAYS
        ):
            raise UsageError(f"the shock days are {days!r}: they must be a number from 0 to {_MOST_SHOCK_DAYS}")
        if self.kind != "markov" and (self.bereavement or self.shock_days is not None):
            raise UsageError("bereavement and shock days are for the markov model only")

    @property
    def name(self) -> str:
        name = f"{self.family} copula" + " on survival" * (self.on == "survival") if self.family else self.kind
        parts = ["bereavement"] * self.bereavement
        if self.shock_days is not None:
            parts.append(f"a shock within {self.shock_days:g} day(s)")
        name += f" with {' and '.join(parts)}" * bool(parts)
        return f"{name}, anchor {self.anchor}" if self.anchor else name

    def terms(self, values: Floats, forces: Floats) -> Terms:
        if self.family:
            return copula_terms(self.family, self.on, values[0], forces[0], forces[1])
        return frailty_terms(values[0], values[1], forces[0], forces[1])


class _JoinedLikelihood(Likelihood):
    """Under a copula, a frailty or independence."""

    def __init__(self, seen: Observations, law: str, model: _Model) -> None:
        super().__init__(seen, law)
        self.model, self.case = model, seen.died[0] + 2 * seen.died[1]

    def __call__(self, values: Floats) -> float:
        seen, (by_sex, own) = self.seen, self.split(values)
        lived = self.each(laws.integrated, by_sex, seen.entry, seen.years)
        at_death = np.log(self.each(laws.force, by_sex, seen.entry + seen.years)[seen.died]).sum()
        if self.model.kind == "independent":
            return float(at_death - lived.sum())
        at_entry = 0.0
        if self.model.anchor == "birth":
            past = self.each(laws.integrated, by_sex, 0 * seen.entry, seen.entry)
            lived, at_entry = lived + past, np.log(self.model.terms(own, past)[0]).sum()
        at_exit = np.log(np.choose(self.case, self.model.terms(own, lived))).sum()
        return float(at_death - lived[seen.died].sum() + at_exit - at_entry)

    def multiples(self, values: Floats, start: Floats, end: Floats) -> Floats:
        seen, (by_sex, own), multiples = self.seen, self.split(values), np.ones_like(start)
        origin = 0 * seen.entry if self.model.anchor == "birth" else seen.entry
        for life in (0, 1) * (self.model.kind != "independent"):
            time = (start[life] + end[life]) / 2
            widowed = seen.died[1 - life] & (seen.years[1 - life] < time)
            forces = self.each(laws.integrated, by_sex, origin, seen.entry - origin + np.minimum(time, seen.years))
            with np.errstate(all="ignore"):
                terms = self.model.terms(own, forces)
                given = np.where(widowed, terms[3] / terms[2 - life], terms[1 + life] / terms[0])
            multiples[life] = np.nan_to_num(given * np.exp(-forces[life]), nan=1, posinf=1)
        return multiples

    def dependence(self, values: Floats) -> Dependence:
        model, own = self.model, self.split(values)[1].tolist()
        if model.family:
            return Copula(model.family, own[0], anchor=model.anchor, on=model.on or "distribution")
        return Frailty(own[0], own[1], anchor=model.anchor) if own else Independent()

    def parameters(self, of_laws: Sequence[Parameter]) -> list[Parameter]:
        return [_THETAS[self.model.family]] if self.model.family else _FRAILTY * (self.model.kind == "frailty")


def _likelihood(seen: Observations, law: str, model: _Model) -> Likelihood:
    if model.kind != "markov":
        return _JoinedLikelihood(seen, law, model)
    if model.shock_days is None:
        return MarkovLikelihood(seen, law, model.bereavement, shock=False)
    return MarkovLikelihood(seen.with_shocks(model.shock_days), law, model.bereavement, shock=True)


def _fit(seen: Observations, law: str, model: _Model, interest: float) -> Fit:
    likelihood, warnings, parameters = _likelihood(seen, law, model), list(seen.warnings), []
    for code, sex in zip(likelihood.codes, likelihood.sexes, strict=True):
        warnings += count_deaths(np.sum(seen.died & (seen.sex == code)), f"for {sex}")
        ages, deaths, lived = seen.by_age(code)
        parameters += laws.start_values(law, f"{sex}.", ages, deaths / lived, deaths)
    if model.kind != "independent" and (twice := seen.died.all(axis=0).sum()) < 10:
        warnings.append(f"too few deaths to show dependence well: both lives died in only {twice} couple(s)")
    own = likelihood.parameters(parameters)
    estimate = likelihood.estimate(parameters + own)
    entries, listed = {}, []
    for i, sex in enumerate(likelihood.sexes):
        part = slice(i * likelihood.size, (i + 1) * likelihood.size)
        entries[sex], rows = laws.finished(f"{sex}.", estimate.values[part], estimate.covariance[part, part])
        listed += rows
    values, errors = (
        likelihood.split(each)[1].tolist() for each in (estimate.values, estimate.covariance.diagonal() ** 0.5)
    )
    return Fit(
        f"{model.name}, {law}",
        Basis(interest, entries, likelihood.dependence(estimate.values)),
        parameter_table(listed + list(zip((each.name for each in own), values, errors, strict=True))),
        estimate.log_likelihood,
        estimate.converged,
        warnings + estimate.warnings,
        survival_by_age(likelihood, estimate.values),
        deaths_in_widowhood(likelihood, estimate.values),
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
    bereavement: bool = False,
    shock_days: float | None = None,
) -> Fit:
    """Fit a law for each sex and a model of dependence. A copula is Frank's, and the anchor "birth", unless given.

    The columns are `age_x`, `age_y` (at entry), `sex_x`, `sex_y`, `observed` (years), and `death_x`, `death_y` (years
    from entry; empty if no death was seen).

    The Markov model can have `bereavement` that fades. With `shock_days` it has a common shock, to which a couple's
    deaths are put down if they are at most that many days apart.
    """
    laws.check_law(law)
    family = family or ("frank" if model == "copula" else None)
    anchor = anchor or ("birth" if model in ("copula", "frailty") else None)
    chosen = _Model(model, family, on, anchor, bereavement, shock_days)
    return _fit(read_couples(as_data(source)), law, chosen, interest)


def rank(
    source: Any,
    *,
    anchor: str = "birth",
    law: str = "gompertz",
    interest: float = INTEREST,
    shock_days: float | None = None,
) -> list[Fit]:
    """Fit every model as `couples` does. The best by AIC comes first, and any that didn't converge come last.

    With `shock_days`, only the models with a common shock take part. Their likelihood has one event where the others'
    has two deaths, so the two kinds can't be compared.
    """
    laws.check_law(law)
    models = [_Model("markov", bereavement=fades, shock_days=shock_days) for fades in (False, True)]
    if shock_days is None:
        models = [_Model("independent"), *models, _Model("frailty", anchor=anchor)]
        models += [_Model("copula", family, None, anchor) for family in COPULAS]
        models += [_Model("copula", family, "survival", anchor) for family in ("clayton", "gumbel", "joe")]
    seen = read_couples(as_data(source))
    return sorted((_fit(seen, law, model, interest) for model in models), key=lambda fit: (not fit.converged, fit.aic))
