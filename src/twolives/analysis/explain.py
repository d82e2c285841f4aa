"""Gives `explain`: one policy's terms as they were understood, and its value laid out by date and by year."""

import dataclasses
import datetime
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from twolives.analysis.single import CheckedRow, find_row
from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.kernels.engine import Engine, Flows, Wanted
from twolives.kernels.policies import PRODUCT, STATUS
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
class Explanation:
    """One policy's value in detail, as `explain` returns it.

    Payments are expected amounts, and times are in years from the valuation date.
    """

    terms: dict[str, Any]
    """The row as it was understood, under our column names."""
    result: dict[str, float | None]
    """The policy's results, as `value` gives them."""
    periods: pl.DataFrame
    """A row for each date of payment. Its present values add up to those of `result`."""
    years: pl.DataFrame
    """The same by year: the states at its start, and the discount factors averaged over its payments."""
    warnings: list[str] = field(default_factory=list)
    """The warnings about this row, and about the portfolio's columns."""


def _life_terms(policy: dict[str, Any], row: CheckedRow) -> dict[str, Any]:
    """Return the age, sex, mortality and rating of each of the policy's lives, and whether it is alive."""
    terms: dict[str, Any] = {}
    for i, life in enumerate("x" if policy["single"] else "xy"):
        # An unknown sex or entry is −1, which picks the None.
        terms[f"age_{life}"] = policy["age"][i]
        terms[f"sex_{life}"] = ("M", "F", None)[policy["sex"][i]]
        terms[f"mortality_{life}"] = (*row.layout.entries, None)[policy["entry"][i]]
        terms[f"rating_{life}"] = policy["rating"][i]
        terms[f"alive_{life}"] = bool(policy["alive"][i])
    return terms


def _payment_terms(policy: dict[str, Any], product: str, status: str) -> dict[str, Any]:
    """Return the terms that say when benefits and premiums are paid. The kernels' months are turned into years."""
    terms = {name: policy[name] / 12 for name in ("elapsed", "deferment", "term")}
    terms["frequency"] = policy["frequency"]
    if product == "loan":
        terms["loan_rate"] = policy["loan_rate"]
    else:
        terms["escalation"] = policy["escalation"]
    if product == "annuity":
        terms["timing"] = "arrears" if policy["arrears"] else "advance"
        terms["guarantee"] = policy["guarantee"] / 12
        terms["guarantee_share"] = policy["guarantee_share"]
        if status == "last_survivor":
            terms["share_x"], terms["share_y"] = policy["share"]
    terms["premium_term"] = policy["premium_term"] / 12
    if policy["premium_term"]:
        terms["premium_status"] = list(STATUS)[policy["premium_status"]]
        terms["premium_frequency"] = policy["premium_frequency"]
        terms["annual_premium"] = policy["annual_premium"]
    return terms


def _optional_terms(policy: dict[str, Any], row: CheckedRow) -> dict[str, Any]:
    """Return the terms that are shown only if the policy has them, such as an index, a lapse table or a refund."""
    terms: dict[str, Any] = {}
    for column, table_names in row.layout.tables.items():
        if policy.get(column):  # a position from 1, or 0 for none
            terms[column] = table_names[policy[column] - 1]
    if policy["increase_phase"]:
        terms["increase_month"] = int(np.ravel(row.values["increase_month"])[0])
    if policy["refund_balance"]:
        terms["refund_balance"] = policy["refund_balance"]
        terms["refund_status"] = list(STATUS)[policy["refund_status"]]
    if policy["assumed"]:
        terms["assumed_partner"] = True
    if policy["widowed_for"] < math.inf and policy["alive"].any():
        terms["widowed_for"] = policy["widowed_for"]
    return terms


def _plain(value: Any) -> Any:
    """Return a NumPy scalar as one of Python's, and NaN as None."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and math.isnan(value):
        return None
    return value


def _terms(row: CheckedRow) -> dict[str, Any]:
    """Return the policy's terms as the kernels have them, in the words and units of a portfolio's columns."""
    policy = {name: column[0] for name, column in row.engine.policies.columns.items()}
    product = list(PRODUCT)[policy["product"]]
    status = list(STATUS)[policy["status"]]
    terms = {
        "row": row.number,
        "product": product,
        "status": status,
        "amount": policy["amount"],
        **_life_terms(policy, row),
        **_payment_terms(policy, product, status),
        **_optional_terms(policy, row),
        "valuation_rate": policy["valuation_rate"],
    }
    return {name: _plain(value) for name, value in terms.items()}


def _flows(engine: Engine, expenses: bool, discounted: bool) -> Floats:
    """Return the policy's expected payments by account, timing within the month, and month from the valuation date."""
    wanted = Wanted(variances=False, flows=Flows(np.zeros(1, np.int64), discounted=discounted))
    _, results = price(engine, expenses, wanted)
    return results.flows[:, 0]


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


def _payments_by_date(engine: Engine, expenses: bool) -> pl.DataFrame:
    """Return each account's expected payment and present value, by `year` and `time` of payment.

    Continuous payments are shown at the middle of their month. A payment on the border of two years counts in the
    later if it is in advance, and otherwise in the earlier.
    """
    paid = _flows(engine, expenses, discounted=False)
    present_values = padded(_flows(engine, expenses, discounted=True), paid.shape[2])
    timing, month = np.nonzero(paid.any(axis=0))
    within_month = np.where(timing == SPREAD, 0.5, -engine.policies.elapsed[0] % 1)
    time = (month + within_month) / 12
    counted_in_month = np.where(timing == OTHER, np.maximum(month - 1, 0), month)
    columns = {"year": counted_in_month // 12 + 1, "time": time.round(7)}
    # Without expenses, there is one account fewer than there are names.
    for account, amounts in zip(_VALUE_COLUMNS, paid, strict=False):
        columns[account] = amounts[timing, month]
    for name, amounts in zip(_VALUE_COLUMNS.values(), present_values, strict=False):
        columns[name] = amounts[timing, month]
    return pl.DataFrame(columns).group_by("year", "time").sum().sort("year", "time")


def _money_columns(table: pl.DataFrame) -> tuple[list[str], list[str]]:
    """Return the names of a table's columns of payments, and the names of their present values."""
    accounts = [name for name in _VALUE_COLUMNS if name in table.columns]
    return accounts, [_VALUE_COLUMNS[name] for name in accounts]


def _period_table(engine: Engine, expenses: bool, states_on_dates: Floats) -> pl.DataFrame:
    """Return the table with a row for each date of payment, given the states on the policy's monthly dates."""
    payments = _payments_by_date(engine, expenses)
    accounts, present_values = _money_columns(payments)
    states = _state_columns(engine, states_on_dates, engine.policies.months_ahead[0], payments["time"].to_numpy())
    discount = (pl.sum_horizontal(present_values) / pl.sum_horizontal(accounts)).alias("discount")
    return payments.select("year", "time", *states, *accounts, discount, *present_values)


def _year_table(engine: Engine, periods: pl.DataFrame, states_on_months: Floats) -> pl.DataFrame:
    """Add up the table of periods by year, given the states at whole months from the valuation date."""
    accounts, present_values = _money_columns(periods)
    sums = periods.group_by("year", maintain_order=True).agg(pl.sum(*accounts, *present_values))
    year_starts = sums["year"].to_numpy() - 1.0
    states = _state_columns(engine, states_on_months, months_ahead=0, times=year_starts)
    discounts = [
        (pl.col(present_value) / pl.col(account)).fill_nan(None).alias(f"{account.removesuffix('s')}_discount")
        for account, present_value in zip(accounts, present_values, strict=True)
    ]
    return sums.select("year", *states, *accounts, *discounts, *present_values)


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
    periods = _period_table(engine, expenses, states_on_dates)
    return Explanation(
        terms={"policy_id": policy_id, **_terms(checked)},
        result={name: _plain(float(column[0])) for name, column in figures.results(basis).items()},
        periods=periods,
        years=_year_table(engine, periods, states_on_months),
        warnings=checked.warnings,
    )
