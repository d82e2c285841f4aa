"""Gives what one policy's payments are worked out from, year by year: its lives' q and its benefits' levels.

Year 1 starts on the valuation date.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from twolives.arrays import Floats
from twolives.basis.life_curves import cumulative_force
from twolives.basis.schedules import Schedule
from twolives.kernels.engine import Engine
from twolives.kernels.policies import PRODUCT
from twolives.kernels.records import ENDED

_PAST_END = 1e-6 * ENDED
"""A cumulative force above this shows that the life's table has ended."""


def _q(engine: Engine, life: int, curve: int, years: int) -> Floats:
    """Return a life's rated probability of dying within each year, on one of the engine's curves."""
    ages = engine.policies.age[0, life] + np.arange(years + 1)
    force = np.minimum(cumulative_force(engine.curves, ages, curve), ENDED)
    return np.where(force[1:] > _PAST_END, 1.0, -np.expm1(-engine.policies.rating[0, life] * np.diff(force)))


def lives_table(engine: Engine, years: int) -> pl.DataFrame:
    """Return each life's age at the start of each year, and its q in that year. They are null if it isn't alive.

    A life that has a table of its own for widowhood gets a second q, on that table.
    """
    policies = engine.policies
    columns = [pl.Series("year", np.arange(1, years + 1))]
    for life, name in enumerate("xy"):
        if not policies.alive[0, life]:
            columns += [pl.Series(f"{figure}_{name}", [None] * years, pl.Float64) for figure in ("age", "q")]
            continue
        own, widowed = int(engine.curve[0, life]), int(engine.widowed_curve[0, life])
        columns.append(pl.Series(f"age_{name}", policies.age[0, life] + np.arange(years)))
        columns.append(pl.Series(f"q_{name}", _q(engine, life, own, years)))
        if widowed != own and not policies.single[0]:
            columns.append(pl.Series(f"widowed_q_{name}", _q(engine, life, widowed, years)))
    return pl.DataFrame(columns)


def _scheduled(schedules: Sequence[Schedule], number: int, months: float) -> float:
    """Return a schedule's value so many months after its benefit's start, and until then its first. Number 0 is 1."""
    if not number:
        return 1.0
    values = schedules[number - 1].values
    return values[min(int(max(months, 0) // 12), len(values) - 1)]


def levels(engine: Engine, schedules: Sequence[Schedule], years: int) -> Floats:
    """Return the level of each of the policy's `all_terms` in each year, or NaN once the benefit has ended.

    That is the level as the year starts, or in the year in which the benefit begins, the level that it begins with.
    It includes the value of the benefit's schedule, which is one of the basis's `schedules`.
    """
    policies = engine.policies
    elapsed = policies.elapsed[0]

    def after(months: float, until: float) -> Floats:
        """Return the levels so many months after the valuation date, which is `until` months after issue."""
        steps = [_scheduled(schedules, int(each.schedule[0]), until - each.deferment[0]) for each in policies.all_terms]
        stepped: Floats = engine.moved_on(np.array([until]), months / 12, int(months))[:, 0, 0] * steps
        return stepped

    found = np.empty((len(policies.all_terms), years))
    for year in range(years):
        found[:, year] = after(12 * year, elapsed + 12 * year)
    for position, terms in enumerate(policies.all_terms):
        start = terms.deferment[0]
        wait = start - elapsed
        first_year = wait // 12
        if terms.product[0] == PRODUCT["lump_sum"]:  # one on the border of two years is paid in the earlier
            first_year = np.ceil(wait / 12) - 1
        if wait > 0 and first_year < years:
            found[position, int(first_year)] = after(wait, start)[position]
        over = 12 * np.arange(years) >= wait + terms.term[0]
        over[:1] = wait + terms.term[0] < 0  # a payment on the valuation date counts in year 1
        found[position, over] = np.nan
    return found
