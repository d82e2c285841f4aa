"""A law from deaths and exposures by age (Denuit, Dhaene, Le Bailly de Tilleghem and Teghem, section 3)."""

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
from twolives.fit.likelihood import Estimate, count_deaths, maximise
from twolives.fit.result import INTEREST, Fit, parameter_table, survival_table
from twolives.io.reading.faults import Faults
from twolives.portfolio.columns import SEX


def check_age(values: Values, faults: Faults, name: str = "age") -> None:
    faults.add(values[name] > LAST_AGE, name, f"must be at most {LAST_AGE}")


def by_sex_and_age(values: Values, ages: tuple[float, float] | None) -> dict[str, pl.DataFrame]:
    """The rows within `ages`, added up by age, for each sex; under "all" where there is no sex."""
    keep = slice(None) if ages is None else (values["age"] >= ages[0]) & (values["age"] <= ages[1])
    if not len(values["age"][keep]):
        raise PortfolioError(f"no row has an age within {ages}")
    rows = pl.DataFrame({name: column[keep] for name, column in values.items()}, nan_to_null=True)
    parts = rows.group_by("sex", "age").sum().sort("sex", "age").partition_by("sex")
    return {"all" if own["sex"][0] is None else SEXES[int(own["sex"][0])]: own for own in parts}


def _fit(law: str, label: str, ages: Floats, deaths: Floats, exposed: Floats, initial: bool) -> tuple[Estimate, Floats]:
    """The estimate, and the forces that were observed."""
    lived = exposed - deaths
    with np.errstate(divide="ignore"):
        observed = -np.log1p(-deaths / exposed) if initial else deaths / exposed
    arrangements = special.gammaln(exposed + 1) - special.gammaln(lived + 1) if initial else 0
    constant = np.sum(arrangements - special.gammaln(deaths + 1))

    def log_likelihood(values: Floats) -> float:
        force = laws.integrated(values, ages, 1)
        if initial:
            return float(constant + np.sum(special.xlogy(deaths, -np.expm1(-force)) - lived * force))
        return float(constant + np.sum(special.xlogy(deaths, exposed * force) - exposed * force))

    return maximise(log_likelihood, laws.start_values(law, label, ages, observed, deaths)), observed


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
    entries, parameters, survival, estimates = {}, [], [], []
    for name, own in by_sex_and_age(values, ages).items():
        age, deaths, exposed = own.filter(pl.col("exposure") > 0).select("age", "deaths", "exposure").to_numpy().T
        warnings += count_deaths(deaths.sum(), f"for {name}")
        if len(age) < laws.SIZES[law]:
            raise PortfolioError(f"too few ages to fit: {len(age)} for {name}, and {law} needs {laws.SIZES[law]}")
        estimate, observed = _fit(law, f"{name}.", age, deaths, exposed, exposure == "initial")
        entries[name], listed = laws.finished(f"{name}.", estimate.values, estimate.covariance)
        parameters += listed
        warnings += estimate.warnings
        estimates.append(estimate)
        survival.append(survival_table(name, age, observed, laws.integrated(estimate.values, age, 1)))
    return Fit(
        f"{law} on deaths and {exposure} exposures",
        Basis(interest, entries),
        parameter_table(parameters),
        sum(estimate.log_likelihood for estimate in estimates),
        all(estimate.converged for estimate in estimates),
        warnings,
        pl.concat(survival),
    )
