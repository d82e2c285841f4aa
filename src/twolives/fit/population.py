"""The Markov model's four factors from one year's counts of a population by marital status.

Nelson–Aalen increments and least squares: Denuit, Dhaene, Le Bailly de Tilleghem and Teghem, section 5.2.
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
from twolives.fit.likelihood import count_deaths
from twolives.fit.result import INTEREST, Fit, parameter_table, survival_table
from twolives.io.reading.faults import Faults
from twolives.portfolio.columns import SEX

_COUNTS = ("married", "widowed", "widowed_next", "married_deaths", "widowed_deaths")
_MOVES = ("marriages", "divorces", "remarriages")


def _at_year_end(values: Values) -> Values:
    marriages, divorces, remarriages = (np.nan_to_num(values[name]) for name in _MOVES)
    bereavements = values["widowed_next"] - (values["widowed"] - values["widowed_deaths"] - remarriages)
    married = values["married"] - values["married_deaths"] - bereavements + marriages - divorces
    return {"married": married, "widowed": values["widowed_next"]}


def _rules(values: Values, faults: Faults) -> None:
    check_age(values, faults)
    for state, end in _at_year_end(values).items():
        faults.add(end < 0, state, "is fewer than the year's deaths, bereavements and divorces take away")
        none = (values[state] == 0) | (end == 0)
        reason = f"needs {state} people at both ends of the year: leave this age out"
        faults.add(none & (values[f"{state}_deaths"] > 0), f"{state}_deaths", reason)


def _years_at_risk(start: Floats, end: Floats) -> Floats:
    """The logarithmic mean: deaths over it are the Nelson–Aalen increment, if the number at risk changes evenly."""
    change = (end - start) / start
    result: Floats = start * np.where(change == 0, 1, change / np.log1p(np.where(change == 0, 1, change)))
    return result


def _tables(basis: Basis) -> dict[str, Mortality]:
    """Each sex's mortality: its own entry, or the basis's only one."""
    entries = basis.entries
    tables = {sex: entries[sex] for sex in SEXES if sex in entries} or dict.fromkeys(
        SEXES, next(iter(entries.values()))
    )
    if (len(entries) > 1 and not set(SEXES) & set(entries)) or any(e.generational or e.select for e in tables.values()):
        raise BasisError("the basis needs [mortality.M] and [mortality.F], without improvement, cohorts or selection")
    if any(entry.then for entry in tables.values()):
        raise BasisError("the basis needs each sex's table in one piece, without then")
    return tables


def _yearly_forces(entry: Mortality | None, sex: str, ages: Floats) -> Floats:
    if entry is None:
        raise BasisError(f"the counts have rows for {sex}, and the basis has no [mortality.{sex}]")
    curve = life_curve(entry, 0, 0)
    if ages.min() < curve["first"][0] or ages.max() + 1 >= curve["end"][0]:
        raise BasisError(
            f"[mortality.{sex}] doesn't cover the ages {ages.min():g} to {ages.max():g}: choose fewer ages"
        )
    return cumulative_force(curve, ages + 1) - cumulative_force(curve, ages)


def marital(source: Any, basis: Basis, *, ages: tuple[float, float] | None = None, interest: float = INTEREST) -> Fit:
    """Fit `married` and `widowed` for each sex, as multiples of the basis's mortality.

    A row is a `sex` and an `age` at the start of the year. `married` and `widowed` are counted then, and `widowed_next`
    a year later, among those a year older. `married_deaths`, `widowed_deaths`, and the optional `marriages`, `divorces`
    and `remarriages` (of the widowed) happen in between. `ages` are the first and last to use.
    """

    def rules(values: Values, faults: Faults) -> None:
        used = True if ages is None else (values["age"] >= ages[0]) & (values["age"] <= ages[1])
        _rules({name: np.where(used, column, np.nan) for name, column in values.items()}, faults)

    columns = {"age": NUMBER, "sex": SEX, **dict.fromkeys(_COUNTS + _MOVES, NUMBER)}
    values, warnings = read(as_data(source), columns, rules, optional=_MOVES)
    rows = by_sex_and_age(values, ages)
    tables = _tables(basis)
    factors: dict[str, dict[str, float]] = {"married": {}, "widowed": {}}
    parameters, survival, log_likelihood = [], [], 0.0
    for sex, own in rows.items():
        counts = {column.name: column.to_numpy() for column in own}
        for state, end in _at_year_end(counts).items():
            used = (counts[state] > 0) & (end > 0)
            age, deaths = counts["age"][used], counts[f"{state}_deaths"][used]
            warnings += count_deaths(deaths.sum(), f"for {state} {sex}")
            at_risk, force = _years_at_risk(counts[state][used], end[used]), _yearly_forces(tables.get(sex), sex, age)
            factor = factors[state][sex] = float(force @ (deaths / at_risk) / (force @ force))
            error = math.sqrt(factor * np.sum(force**3 / at_risk)) / float(force @ force)  # for Poisson deaths
            parameters.append((f"{state}.{sex}", factor, error))
            expected = factor * force * at_risk
            log_likelihood += float(np.sum(special.xlogy(deaths, expected) - expected - special.gammaln(deaths + 1)))
            survival.append(survival_table(f"{state} {sex}", age, deaths / at_risk, factor * force))
    warnings += [
        f"there are no rows for {sex}, whose factors are left at 1" for sex in SEXES if sex not in factors["married"]
    ]
    fitted = Basis(interest, tables, Markov(factors["married"], factors["widowed"]))
    name = "markov factors on counts by marital status"
    return Fit(name, fitted, parameter_table(parameters), log_likelihood, True, warnings, pl.concat(survival))
