"""Fits Gompertz's or Makeham's law to deaths and exposures by age, by maximum likelihood.

The method is that of Denuit, Dhaene, Le Bailly de Tilleghem and Teghem, section 3.
"""

from typing import Any

import numpy as np
import polars as pl
from scipy import special

from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.basis.dependence import SEXES
from twolives.basis.mortality import LAST_AGE
from twolives.errors import PortfolioError, UsageError
from twolives.fit import laws
from twolives.fit.data import NUMBER, Values, as_data, read
from twolives.fit.likelihood import LogLikelihood, check_deaths, maximise
from twolives.fit.result import INTEREST, Fit, parameter_table, survival_table
from twolives.io.reading.faults import Faults
from twolives.portfolio.columns import SEX


def check_age(values: Values, faults: Faults, name: str = "age") -> None:
    """Add a fault for each age above the last that a table can have."""
    faults.add(values[name] > LAST_AGE, name, f"must be at most {LAST_AGE}")


def by_sex_and_age(values: Values, ages: tuple[float, float] | None) -> dict[str, pl.DataFrame]:
    """Return each sex's rows from the first to the last of `ages`, added up by age. Rows with no sex go under "all"."""
    if ages is not None:
        within = (values["age"] >= ages[0]) & (values["age"] <= ages[1])
        values = {name: column[within] for name, column in values.items()}
    if not len(values["age"]):
        raise PortfolioError(f"no row has an age within {ages}")
    sums = pl.DataFrame(values, nan_to_null=True).group_by("sex", "age").sum().sort("sex", "age")
    by_sex = {}
    for rows in sums.partition_by("sex"):
        code = rows["sex"][0]
        name = "all" if code is None else SEXES[int(code)]
        by_sex[name] = rows
    return by_sex


def _observed_forces(deaths: Floats, exposed: Floats, initial: bool) -> Floats:
    """Return the crude force over each year of age. It is infinite where all of an `initial` exposure died."""
    if not initial:
        return deaths / exposed
    with np.errstate(divide="ignore"):
        return -np.log1p(-deaths / exposed)


def _poisson_log_likelihood(ages: Floats, deaths: Floats, exposed: Floats) -> LogLikelihood:
    """Return the log-likelihood of a law, if the deaths are Poisson with the mean: years lived × the year's force."""
    constant = -np.sum(special.gammaln(deaths + 1))

    def log_likelihood(law: Floats) -> float:
        expected = exposed * laws.integrated(law, ages, 1)
        return float(constant + np.sum(special.xlogy(deaths, expected) - expected))

    return log_likelihood


def _binomial_log_likelihood(ages: Floats, deaths: Floats, exposed: Floats) -> LogLikelihood:
    """Return the log-likelihood of a law, if each life that starts a year dies in it with probability 1 − e^−force."""
    survivors = exposed - deaths
    constant = np.sum(special.gammaln(exposed + 1) - special.gammaln(survivors + 1) - special.gammaln(deaths + 1))

    def log_likelihood(law: Floats) -> float:
        force = laws.integrated(law, ages, 1)
        return float(constant + np.sum(special.xlogy(deaths, -np.expm1(-force)) - survivors * force))

    return log_likelihood


def law(
    source: Any,
    law: str = "makeham",
    *,
    exposure: str = "central",
    ages: tuple[float, float] | None = None,
    interest: float = INTEREST,
) -> Fit:
    """Fit a law by maximum likelihood to the columns `age`, `deaths`, `exposure` and, for a law each, `sex`.

    A row covers the year from `age`. Central exposure is in years lived, and deaths are then Poisson; initial exposure
    counts the lives at the start, and deaths are binomial. `ages` are the first and last to use.
    """
    laws.check_law(law)
    if exposure not in ("central", "initial"):
        raise UsageError(f"exposure is {exposure!r}: it must be central or initial")

    def rules(values: Values, faults: Faults) -> None:
        check_age(values, faults)
        faults.add(
            (values["deaths"] > 0) & (values["exposure"] == 0), "exposure", "must be above 0 where there are deaths"
        )
        if exposure == "initial":
            faults.add(values["deaths"] > values["exposure"], "deaths", "must not exceed an initial exposure")

    columns = {"age": NUMBER, "deaths": NUMBER, "exposure": NUMBER, "sex": SEX}
    values, warnings = read(as_data(source), columns, rules, optional=["sex"])
    initial = exposure == "initial"
    likelihood_of = _binomial_log_likelihood if initial else _poisson_log_likelihood
    entries = {}
    parameters = []
    survival = []
    estimates = []
    for name, rows in by_sex_and_age(values, ages).items():
        age, deaths, exposed = rows.filter(pl.col("exposure") > 0).select("age", "deaths", "exposure").to_numpy().T
        warnings += check_deaths(deaths.sum(), f"for {name}")
        if len(age) < laws.SIZES[law]:
            raise PortfolioError(f"too few ages to fit: {len(age)} for {name}, and {law} needs {laws.SIZES[law]}")
        observed = _observed_forces(deaths, exposed, initial)
        start = laws.start_values(law, f"{name}.", age, observed, deaths)
        estimate = maximise(likelihood_of(age, deaths, exposed), start)
        entries[name], law_parameters = laws.fitted_law(f"{name}.", estimate.values, estimate.covariance)
        parameters += law_parameters
        warnings += estimate.warnings
        estimates.append(estimate)
        survival.append(survival_table(name, age, observed, laws.integrated(estimate.values, age, 1)))
    return Fit(
        name=f"{law} on deaths and {exposure} exposures",
        basis=Basis(interest, entries),
        parameters=parameter_table(parameters),
        log_likelihood=sum(estimate.log_likelihood for estimate in estimates),
        converged=all(estimate.converged for estimate in estimates),
        warnings=warnings,
        survival=pl.concat(survival),
    )
