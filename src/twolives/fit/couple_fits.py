"""Fits mortality and dependence together, by maximum likelihood, to couples that were followed over time.

The likelihood allows for left truncation, since both lives were alive at entry, and for right censoring, since some
outlive the observation. The Markov model's is in `markov.py`, and the other models' is here.
"""

from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np

from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.basis.dependence import Anchor, Copula, Dependence, Frailty, Independent
from twolives.fit import laws
from twolives.fit.choice import ModelChoice
from twolives.fit.data import as_data
from twolives.fit.densities import COPULAS, Derivatives, copula_survival, frailty_survival
from twolives.fit.likelihood import Parameter, check_deaths
from twolives.fit.lives import Likelihood, deaths_in_widowhood, survival_by_age
from twolives.fit.markov import MarkovLikelihood
from twolives.fit.observations import Observations, read_couples
from twolives.fit.result import INTEREST, Fit, parameter_table

_THETAS = {
    "clayton": Parameter("theta", start=0.3, low=1e-6, high=200, step=0.01),
    "frank": Parameter("theta", start=1, low=-200, high=200, step=0.03),
    "gumbel": Parameter("theta", start=1.1, low=1, high=100, step=0.003),
    "joe": Parameter("theta", start=1.2, low=1, high=100, step=0.005),
    "fgm": Parameter("theta", start=0.2, low=-1, high=1, step=0.01),
}
_FRAILTY = (
    Parameter("variance", start=0.5, low=1e-6, high=200, step=0.01),
    Parameter("correlation", start=0.7, low=0, high=1, step=0.01),
)
_LOPSIDED_FAMILIES = ("clayton", "gumbel", "joe")
"""The copulas that give one model on the distribution functions, and another on the survival functions."""
_FEW_DOUBLE_DEATHS = 10
"""A fit of dependence gets a warning if both lives died in fewer couples than this."""


class _JoinedLikelihood(Likelihood):
    """The log-likelihood of couples under a copula, a frailty or independence.

    Let K(u, v) be the joint survival, where u and v are the lives' own survival from the anchor until they leave the
    observation. A couple contributes K, differentiated by the u or v of each life that died, times that life's own
    density. Under the anchor "birth" this is divided by K at entry, which is the probability of being observed at all.
    """

    def __init__(self, observations: Observations, law: str, model: ModelChoice) -> None:
        super().__init__(observations, law)
        self.model = model
        x_died, y_died = observations.died
        self.derivative = np.select([x_died & y_died, y_died, x_died], [3, 2, 1], default=0)
        """For each couple, the position among the `Derivatives` of the one that it contributes."""

    def _joint_survival(self, values: Floats, forces: Floats) -> Derivatives:
        """Return the copula's or the frailty's K, with its derivatives, at each life's force from the anchor."""
        force_x, force_y = forces
        if self.model.family:
            (theta,) = self.model_values(values)
            return copula_survival(self.model.family, self.model.on, theta, force_x, force_y)
        variance, correlation = self.model_values(values)
        return frailty_survival(variance, correlation, force_x, force_y)

    def __call__(self, values: Floats) -> float:
        """Return the log-likelihood. A life's own density is its force at death times e^−(its cumulative force)."""
        entry_age = self.observations.entry_age
        years = self.observations.years
        died = self.observations.died
        law_by_sex = self.law_values(values)
        cumulative = self.by_life(laws.integrated, law_by_sex, entry_age, years)
        log_forces_at_death = np.log(self.by_life(laws.force, law_by_sex, entry_age + years)[died]).sum()
        if self.model.kind == "independent":
            return float(log_forces_at_death - cumulative.sum())

        log_at_entry = 0.0
        if self.model.anchor == "birth":
            before_entry = self.by_life(laws.integrated, law_by_sex, np.zeros_like(entry_age), entry_age)
            log_at_entry = np.log(self._joint_survival(values, before_entry).value).sum()
            cumulative = cumulative + before_entry
        log_at_exit = np.log(np.choose(self.derivative, self._joint_survival(values, cumulative))).sum()
        return float(log_forces_at_death - cumulative[died].sum() + log_at_exit - log_at_entry)

    def multiples(self, values: Floats, start: Floats, end: Floats) -> Floats:
        """Return each life's force midway from `start` to `end`, as a multiple of its law's.

        For x it is u·K_u/K while y lives, and u·K_uv/K_v once y has died, with v as it was at that death.
        """
        multiples = np.ones_like(start)
        if self.model.kind == "independent":
            return multiples
        observations = self.observations
        law_by_sex = self.law_values(values)
        anchor_age = np.zeros_like(observations.entry_age) if self.model.anchor == "birth" else observations.entry_age
        for life, partner in ((0, 1), (1, 0)):
            time = (start[life] + end[life]) / 2
            widowed = observations.died[partner] & (observations.years[partner] < time)
            years_from_anchor = observations.entry_age - anchor_age + np.minimum(time, observations.years)
            forces = self.by_life(laws.integrated, law_by_sex, anchor_age, years_from_anchor)
            with np.errstate(all="ignore"):
                joint = self._joint_survival(values, forces)
                slopes = (joint.by_u, joint.by_v)
                ratio = np.where(widowed, joint.by_both / slopes[partner], slopes[life] / joint.value)
            multiples[life] = np.nan_to_num(ratio * np.exp(-forces[life]), nan=1, posinf=1)
        return multiples

    def dependence(self, values: Floats) -> Dependence:
        """Return the copula, the frailty or independence, as a basis takes it."""
        model = self.model
        if model.kind == "independent":
            return Independent()
        # `ModelChoice` has checked these two.
        anchor = cast(Anchor, model.anchor)
        on = cast(Literal["distribution", "survival"], model.on or "distribution")
        if model.family:
            (theta,) = self.model_values(values).tolist()
            return Copula(model.family, theta, anchor=anchor, on=on)
        variance, correlation = self.model_values(values).tolist()
        return Frailty(variance, correlation, anchor=anchor)

    def parameters(self, of_laws: Sequence[Parameter]) -> list[Parameter]:
        """Return a copula's θ, or a frailty's variance and correlation. Independence has no parameters."""
        if self.model.family:
            return [_THETAS[self.model.family]]
        if self.model.kind == "frailty":
            return list(_FRAILTY)
        return []


def _likelihood(observations: Observations, law: str, model: ModelChoice) -> Likelihood:
    """Return the log-likelihood of the observations under a law and a model."""
    if model.kind != "markov":
        return _JoinedLikelihood(observations, law, model)
    if model.shock_days is None:
        return MarkovLikelihood(observations, law, model.bereavement, shock=False)
    return MarkovLikelihood(observations.with_shocks(model.shock_days), law, model.bereavement, shock=True)


def _fit(observations: Observations, law: str, model: ModelChoice, interest: float) -> Fit:
    """Fit a law for each sex, together with one model of dependence."""
    likelihood = _likelihood(observations, law, model)
    warnings = list(observations.warnings)
    law_parameters = []
    for code, sex in zip(likelihood.sex_codes, likelihood.sexes, strict=True):
        warnings += check_deaths(np.sum(observations.died & (observations.sex == code)), f"for {sex}")
        ages, deaths, lived = observations.by_age(code)
        law_parameters += laws.start_values(law, f"{sex}.", ages, deaths / lived, deaths)
    double_deaths = observations.died.all(axis=0).sum()
    if model.kind != "independent" and double_deaths < _FEW_DOUBLE_DEATHS:
        warnings.append(f"too few deaths to show dependence well: both lives died in only {double_deaths} couple(s)")

    model_parameters = likelihood.parameters(law_parameters)
    estimate = likelihood.estimate(law_parameters + model_parameters)

    entries = {}
    parameter_rows = []
    for i, sex in enumerate(likelihood.sexes):
        of_sex = slice(i * likelihood.law_size, (i + 1) * likelihood.law_size)
        entries[sex], rows = laws.fitted_law(f"{sex}.", estimate.values[of_sex], estimate.covariance[of_sex, of_sex])
        parameter_rows += rows
    standard_errors = np.sqrt(estimate.covariance.diagonal())
    for i, parameter in enumerate(model_parameters, len(law_parameters)):
        parameter_rows.append((parameter.name, float(estimate.values[i]), float(standard_errors[i])))
    return Fit(
        name=f"{model.name}, {law}",
        basis=Basis(interest, entries, likelihood.dependence(estimate.values)),
        parameters=parameter_table(parameter_rows),
        log_likelihood=estimate.log_likelihood,
        converged=estimate.converged,
        warnings=warnings + estimate.warnings,
        survival=survival_by_age(likelihood, estimate.values),
        widowhood=deaths_in_widowhood(likelihood, estimate.values),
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
    chosen = ModelChoice(model, family=family, on=on, anchor=anchor, bereavement=bereavement, shock_days=shock_days)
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
    models = [ModelChoice("markov", bereavement=fades, shock_days=shock_days) for fades in (False, True)]
    if shock_days is None:
        models = [ModelChoice("independent"), *models, ModelChoice("frailty", anchor=anchor)]
        models += [ModelChoice("copula", family, anchor=anchor) for family in COPULAS]
        models += [ModelChoice("copula", family, on="survival", anchor=anchor) for family in _LOPSIDED_FAMILIES]
    observations = read_couples(as_data(source))
    fits = [_fit(observations, law, model, interest) for model in models]
    return sorted(fits, key=lambda fit: (not fit.converged, fit.aic))
