"""Gives `explain`: one policy's terms as they were understood, and its value laid out by date and by year."""

import dataclasses
import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from twolives.analysis.explained_terms import benefit_terms, benefits_held, python_value, row_terms
from twolives.analysis.explained_years import levels, lives_table
from twolives.analysis.single import find_row
from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.kernels.engine import Engine, Flows, Wanted
from twolives.kernels.records import ACCOUNTS, OTHER, SPREAD
from twolives.valuation.job import dated
from twolives.valuation.pricing import schema
from twolives.valuation.pricing.figures import price, priced
from twolives.valuation.workers.sums import padded

STATES = ("both", "only_x", "only_y", "neither")
"""The columns for the probabilities of who is alive."""
_VALUE_COLUMNS = dict(zip(ACCOUNTS, schema.PRESENT_VALUES, strict=True))
"""The column for each account's present value, such as "benefit_pv" for "benefits"."""


@dataclass(frozen=True)
class ExplainedBenefit:
    """One of the `[benefits]` of a row that is explained."""

    terms: dict[str, Any]
    """Its terms as they were understood, under our column names."""
    present_value: float
    years: pl.DataFrame
    """Each `year` to its last payment, with `q_x`, `q_y`, its `level`, its expected `benefits` and `benefit_pv`."""


@dataclass(frozen=True)
class Explanation:
    """One policy's value in detail, as `explain` returns it.

    Payments are expected amounts, and times are in years from the valuation date.
    """

    terms: dict[str, Any]
    """The row as it was understood, under our column names. The terms of its `[benefits]` are in `benefits`."""
    result: dict[str, float | None]
    """The policy's results, as `value` gives them."""
    periods: pl.DataFrame
    """A row for each date of payment. Its present values add up to those of `result`."""
    years: pl.DataFrame
    """The same by year: the states at its start, and the discount factors averaged over its payments.

    It ends with the lives' q, and with the level. Under `[benefits]`, each benefit has a level and payments of its own.
    """
    warnings: list[str] = field(default_factory=list)
    """The warnings about this row, and about the portfolio's columns."""
    lives: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The lives' ages and q in every year to the last payment.

    The q include the rating and the improvement. They include nothing of the model of dependence, such as its
    `married` and `widowed` factors.
    """
    benefits: dict[str, ExplainedBenefit] = field(default_factory=dict)
    """Those of the basis's `[benefits]` that the row has, by name."""


def _flows(engine: Engine, expenses: bool, held: Mapping[str, int], discounted: bool) -> dict[str, Floats]:
    """Return the expected payments of each account, and of each benefit that is `held`, by the name of their column.

    They are by timing within the month, and month from the valuation date. Undiscounted, they also have the
    "surrenders" among the benefits, if the policy has a surrender value.
    """
    wanted = Wanted(variances=False, flows=Flows(np.zeros(1, np.int64), discounted=discounted, itemised=True))
    _, results = price(engine, expenses, wanted)
    names = schema.PRESENT_VALUES if discounted else ACCOUNTS
    # Without expenses, there is one account fewer than there are names.
    flows = dict(zip(names, results.flows[:, 0], strict=False))
    if not discounted and any(terms.surrender_amount[0] > 0 for terms in engine.policies.all_terms):
        flows["surrenders"] = results.surrenders[0]
    return flows | {f"{names[0]}_{name}": results.itemised[position, 0] for name, position in held.items()}


def _state_columns(engine: Engine, by_date: Floats, months_ahead: float, times: Floats) -> list[pl.Series]:
    """Return a column for each state's probability at some times, by linear interpolation between monthly dates.

    `by_date` holds the solver's probabilities by state and date, on dates that start `months_ahead`.
    """
    dates = np.append(0, (months_ahead + np.arange(by_date.shape[1])) / 12)
    with_valuation_date = np.column_stack([[1.0, 0.0, 0.0], by_date])
    first, only_y, only_x = (np.interp(times, dates, probabilities) for probabilities in with_valuation_date)
    x_alive, y_alive = engine.policies.alive[0]
    if x_alive and y_alive:
        living = [first, only_x, only_y]
    else:  # the solvers keep a life that is alone in the first state
        never = np.zeros_like(first)
        living = [never, first if x_alive else never, first if y_alive else never]
    states = np.clip([*living, 1 - sum(living)], 0, 1)
    return [pl.Series(name, probabilities) for name, probabilities in zip(STATES, states, strict=True)]


def _payments_by_date(engine: Engine, expenses: bool, held: Mapping[str, int]) -> pl.DataFrame:
    """Return each account's and benefit's expected payment and present value, by `year` and `time` of payment.

    Continuous payments are shown at the middle of their month. A payment on the border of two years counts in the
    later if it is in advance, and otherwise in the earlier.
    """
    paid = _flows(engine, expenses, held, discounted=False)
    present_values = _flows(engine, expenses, held, discounted=True)
    is_paid = np.any(list(paid.values()), axis=0)
    timing, month = np.nonzero(is_paid)
    within_month = np.where(timing == SPREAD, 0.5, -engine.policies.elapsed[0] % 1)
    time = (month + within_month) / 12
    counted_in_month = np.where(timing == OTHER, np.maximum(month - 1, 0), month)
    columns = {"year": counted_in_month // 12 + 1, "time": time.round(7)}
    for name, amounts in (paid | present_values).items():
        columns[name] = padded(amounts, is_paid.shape[1])[timing, month]
    return pl.DataFrame(columns).group_by("year", "time").sum().sort("year", "time")


def _money_columns(table: pl.DataFrame) -> tuple[list[str], list[str]]:
    """Return the names of a table's columns of payments, and the names of their present values."""
    accounts = [name for name in _VALUE_COLUMNS if name in table.columns]
    return accounts, [_VALUE_COLUMNS[name] for name in accounts]


def _surrenders(table: pl.DataFrame) -> list[str]:
    """Return the name of a table's column of surrender values, in a list that is empty if it has none."""
    return [name for name in table.columns if name == "surrenders"]


def _benefit_columns(held: Mapping[str, int]) -> list[str]:
    """Return the names of the columns with each benefit's payments and present values."""
    return [f"{figure}_{name}" for name in held for figure in ("benefits", "benefit_pv")]


def _period_table(engine: Engine, expenses: bool, held: Mapping[str, int], states_on_dates: Floats) -> pl.DataFrame:
    """Return the table with a row for each date of payment, given the states on the policy's monthly dates."""
    payments = _payments_by_date(engine, expenses, held)
    accounts, present_values = _money_columns(payments)
    states = _state_columns(engine, states_on_dates, engine.policies.months_ahead[0], payments["time"].to_numpy())
    discount = (pl.sum_horizontal(present_values) / pl.sum_horizontal(accounts)).alias("discount")
    paid = [*accounts, *_surrenders(payments)]
    return payments.select("year", "time", *states, *paid, discount, *present_values, *_benefit_columns(held))


def _year_table(
    engine: Engine,
    basis: Basis,
    periods: pl.DataFrame,
    lives: pl.DataFrame,
    held: Mapping[str, int],
    states_on_months: Floats,
) -> pl.DataFrame:
    """Add up the table of periods by year, given the states at whole months from the valuation date.

    Under `[benefits]`, the years without payments have rows too, since a deferred benefit is revalued in them.
    """
    accounts, present_values = _money_columns(periods)
    paid = [*accounts, *_surrenders(periods)]
    summed = [*paid, *present_values, *_benefit_columns(held)]
    by_year = periods.group_by("year").agg(pl.sum(*summed))
    all_levels = levels(engine, list(basis.schedules.values()), len(lives))
    if engine.policies.benefits:
        named = {f"level_{name}": all_levels[1 + position] for name, position in held.items()}
        own = [f"{figure}_{name}" for name in held for figure in ("level", "benefits", "benefit_pv")]
    else:
        named, own = {"level": all_levels[0]}, ["level"]
    sums = lives.with_columns(pl.Series(name, level, nan_to_null=True) for name, level in named.items())
    sums = sums.join(by_year, on="year", how="left" if held else "inner").sort("year")
    sums = sums.with_columns(pl.col(summed).fill_null(0))
    year_starts = sums["year"].to_numpy() - 1.0
    states = _state_columns(engine, states_on_months, months_ahead=0, times=year_starts)
    discounts = [
        (pl.col(present_value) / pl.col(account)).fill_nan(None).alias(f"{account.removesuffix('s')}_discount")
        for account, present_value in zip(accounts, present_values, strict=True)
    ]
    return sums.select("year", *states, *paid, *discounts, *present_values, *lives.select("^.*q_[xy]$").columns, *own)


def _benefit_years(years: pl.DataFrame, name: str) -> pl.DataFrame:
    """Return one benefit's columns of the table by year, as far as its last payment."""
    own = years.select("year", "q_x", "q_y", **{each: f"{each}_{name}" for each in ("level", "benefits", "benefit_pv")})
    return own.filter(pl.col("year") <= pl.col("year").filter(pl.col("benefits") > 0).max())


def explain(
    source: Any,
    basis: Basis,
    policy_id: object,
    *,
    row: int | None = None,
    valuation_date: datetime.date | str | None = None,
    filesystem: Any = None,
) -> Explanation:
    """Find one policy in a portfolio, and lay out its value. `row` chooses among rows that have the same id."""
    checked = find_row(source, dated(basis, valuation_date), policy_id, row=row, filesystem=filesystem, valuing=True)
    engine = checked.engine
    expenses = bool(basis.expenses)
    figures, _ = price(engine, expenses)
    _, with_states = price(engine, expenses, Wanted(states=True))
    states_on_dates, states_on_months = with_states.states[0]
    if priced(engine.policies.annual_premium, engine.policies.elapsed, figures.premium_annuity)[0]:
        # The terms show the equivalence premium where none was given.
        checked = dataclasses.replace(checked, engine=engine.but(annual_premium=figures.annual_premium))
    result = {name: python_value(float(column[0])) for name, column in figures.results(basis).items()}
    held = benefits_held(checked)
    periods = _period_table(engine, expenses, held, states_on_dates)
    lives = lives_table(engine, max(periods["year"], default=0))
    years = _year_table(engine, basis, periods, lives, held, states_on_months)
    benefits = {
        name: ExplainedBenefit(
            benefit_terms(checked, position), result[schema.BENEFIT_PREFIX + name], _benefit_years(years, name)
        )
        for name, position in held.items()
    }
    return Explanation(
        terms={"policy_id": policy_id, **row_terms(checked)},
        result=result,
        periods=periods,
        years=years,
        warnings=checked.warnings,
        lives=lives,
        benefits=benefits,
    )
