"""Fits the Markov model's four factors to one year's counts of a population by marital status.

Each state's force at each age is estimated by its Nelson–Aalen increment, and the factors then by least squares. The
method is that of Denuit, Dhaene, Le Bailly de Tilleghem and Teghem, section 5.2.
"""

import math
from typing import Any

import numpy as np
import polars as pl
from scipy import special

from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.basis.dependence import SEXES, Markov
from twolives.basis.life_curves import cumulative_force, life_curve
from twolives.basis.mortality import Mortality
from twolives.errors import BasisError
from twolives.fit.data import NUMBER, Values, as_data, read
from twolives.fit.deaths import by_sex_and_age, check_age
from twolives.fit.likelihood import check_deaths
from twolives.fit.result import INTEREST, Fit, parameter_table, survival_table
from twolives.io.reading.faults import Faults
from twolives.portfolio.columns import SEX

_COUNTS = ("married", "widowed", "widowed_next", "married_deaths", "widowed_deaths")
"""The columns of counts that are required."""
_MOVES = ("marriages", "divorces", "remarriages")
"""The optional columns, which count the year's changes of marital status other than by death."""


def _at_year_end(values: Values) -> Values:
    """Return the numbers married and widowed at the year's end. The newly widowed follow from the change in the
    widowed.
    """
    marriages, divorces, remarriages = (np.nan_to_num(values[name]) for name in _MOVES)
    bereavements = values["widowed_next"] - (values["widowed"] - values["widowed_deaths"] - remarriages)
    married = values["married"] - values["married_deaths"] - bereavements + marriages - divorces
    return {"married": married, "widowed": values["widowed_next"]}


def _rules(values: Values, faults: Faults) -> None:
    """Add a fault for counts that contradict each other, and for deaths in a state that starts or ends the
    year empty.
    """
    check_age(values, faults)
    for state, end in _at_year_end(values).items():
        faults.add(end < 0, state, "is fewer than the year's deaths, bereavements and divorces take away")
        empty = (values[state] == 0) | (end == 0)
        reason = f"needs {state} people at both ends of the year: leave this age out"
        faults.add(empty & (values[f"{state}_deaths"] > 0), f"{state}_deaths", reason)


def _years_at_risk(start: Floats, end: Floats) -> Floats:
    """Return the logarithmic mean of the numbers at the year's start and end: (end − start)/ln(end/start).

    The deaths divided by it are the Nelson–Aalen increment, if the number at risk changes evenly.
    """
    growth = (end - start) / start
    unchanged = growth == 0
    log_ratio = np.log1p(np.where(unchanged, 1, growth))
    result: Floats = start * np.where(unchanged, 1, growth / log_ratio)
    return result


def _mortality_by_sex(basis: Basis) -> dict[str, Mortality]:
    """Return each sex's mortality: its own entry, or the basis's only one. Refuse any that isn't one table by age."""
    entries = basis.entries
    by_sex = {sex: entries[sex] for sex in SEXES if sex in entries}
    ambiguous = not by_sex and len(entries) > 1
    if not by_sex:
        by_sex = dict.fromkeys(SEXES, next(iter(entries.values())))
    if ambiguous or any(entry.generational or entry.select for entry in by_sex.values()):
        raise BasisError("the basis needs [mortality.M] and [mortality.F], without improvement, cohorts or selection")
    if any(entry.then for entry in by_sex.values()):
        raise BasisError("the basis needs each sex's table in one piece, without then")
    return by_sex


def _yearly_forces(entry: Mortality | None, sex: str, ages: Floats) -> Floats:
    """Return the basis's force over the year from each age. Refuse an entry that is missing or lacks those ages."""
    if entry is None:
        raise BasisError(f"the counts have rows for {sex}, and the basis has no [mortality.{sex}]")
    curve = life_curve(entry, 0, 0)
    if ages.min() < curve["first"][0] or ages.max() + 1 >= curve["end"][0]:
        raise BasisError(
            f"[mortality.{sex}] doesn't cover the ages {ages.min():g} to {ages.max():g}: choose fewer ages"
        )
    return cumulative_force(curve, ages + 1) - cumulative_force(curve, ages)


def _least_squares_factor(force: Floats, deaths: Floats, at_risk: Floats) -> tuple[float, float]:
    """Return the multiple of the forces that is nearest the observed ones, and its standard error for Poisson
    deaths.
    """
    factor = float(force @ (deaths / at_risk) / (force @ force))
    standard_error = math.sqrt(factor * np.sum(force**3 / at_risk)) / float(force @ force)
    return factor, standard_error


def _poisson_log_likelihood(deaths: Floats, expected: Floats) -> float:
    """Return the log-likelihood of the deaths, if they are Poisson with these means."""
    return float(np.sum(special.xlogy(deaths, expected) - expected - special.gammaln(deaths + 1)))


def marital(source: Any, basis: Basis, *, ages: tuple[float, float] | None = None, interest: float = INTEREST) -> Fit:
    """Fit `married` and `widowed` for each sex, as multiples of the basis's mortality.

    A row is a `sex` and an `age` at the start of the year. `married` and `widowed` are counted then, and `widowed_next`
    a year later, among those a year older. `married_deaths`, `widowed_deaths`, and the optional `marriages`, `divorces`
    and `remarriages` (of the widowed) happen in between. `ages` are the first and last to use.
    """

    def rules(values: Values, faults: Faults) -> None:
        if ages is not None:  # the rows that won't be used are made NaN, which breaks no rule
            used = (values["age"] >= ages[0]) & (values["age"] <= ages[1])
            values = {name: np.where(used, column, np.nan) for name, column in values.items()}
        _rules(values, faults)

    columns = {"age": NUMBER, "sex": SEX, **dict.fromkeys(_COUNTS + _MOVES, NUMBER)}
    values, warnings = read(as_data(source), columns, rules, optional=_MOVES)
    rows_by_sex = by_sex_and_age(values, ages)
    mortality = _mortality_by_sex(basis)
    factors: dict[str, dict[str, float]] = {"married": {}, "widowed": {}}
    parameters = []
    survival = []
    log_likelihood = 0.0
    for sex, rows in rows_by_sex.items():
        counts = {column.name: column.to_numpy() for column in rows}
        for state, end in _at_year_end(counts).items():
            used = (counts[state] > 0) & (end > 0)
            age = counts["age"][used]
            deaths = counts[f"{state}_deaths"][used]
            warnings += check_deaths(deaths.sum(), f"for {state} {sex}")
            at_risk = _years_at_risk(counts[state][used], end[used])
            force = _yearly_forces(mortality.get(sex), sex, age)
            factor, standard_error = _least_squares_factor(force, deaths, at_risk)
            factors[state][sex] = factor
            parameters.append((f"{state}.{sex}", factor, standard_error))
            log_likelihood += _poisson_log_likelihood(deaths, expected=factor * force * at_risk)
            survival.append(survival_table(f"{state} {sex}", age, deaths / at_risk, factor * force))
    warnings += [
        f"there are no rows for {sex}, whose factors are left at 1" for sex in SEXES if sex not in factors["married"]
    ]
    return Fit(
        name="markov factors on counts by marital status",
        basis=Basis(interest, mortality, Markov(factors["married"], factors["widowed"])),
        parameters=parameter_table(parameters),
        log_likelihood=log_likelihood,
        converged=True,
        warnings=warnings,
        survival=pl.concat(survival),
    )
