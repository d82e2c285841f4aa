"""Why one policy is worth what it is."""

import dataclasses
import datetime
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from twolives.analysis.single import Row, find_row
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
VALUES = dict(zip(ACCOUNTS, schema.PRESENT_VALUES, strict=True))


@dataclass(frozen=True)
class Explanation:
    """What `explain` returns. Payments are expected amounts, and times are in years from the valuation date."""

    terms: dict[str, Any]
    """The row as it was understood, under our column names."""
    result: dict[str, float | None]
    """The policy's results, as `value` gives them."""
    periods: pl.DataFrame
    """A row for each date of payment. Its present values add up to those of `result`."""
    years: pl.DataFrame
    """The same by year: the states at its start, and the discount factors averaged over its payments."""
    warnings: list[str] = field(default_factory=list)
    """About this row, and about the portfolio's columns."""


def _further_terms(policy: dict[str, Any], row: Row) -> dict[str, Any]:
    """Only those that the policy has."""
    terms: dict[str, Any] = {name: own[policy[name] - 1] for name, own in row.layout.tables.items() if policy[name]}
    if policy["increase_phase"]:
        terms["increase_month"] = int(np.ravel(row.values["increase_month"])[0])
    if policy["refund_balance"]:
        terms |= {"refund_balance": policy["refund_balance"], "refund_status": list(STATUS)[policy["refund_status"]]}
    if policy["assumed"]:
        terms["assumed_partner"] = True
    if policy["widowed_for"] < math.inf and policy["alive"].any():
        terms["widowed_for"] = policy["widowed_for"]
    return terms


def _terms(row: Row) -> dict[str, Any]:
    policy = {name: column[0] for name, column in vars(row.engine.policies).items()}
    product, status = list(PRODUCT)[policy["product"]], list(STATUS)[policy["status"]]
    terms: dict[str, Any] = {"row": row.number, "product": product, "status": status, "amount": policy["amount"]}
    for i, life in enumerate("x" if policy["single"] else "xy"):
        terms |= {
            f"age_{life}": policy["age"][i],
            f"sex_{life}": ("M", "F", None)[policy["sex"][i]],
            f"mortality_{life}": (*row.layout.entries, None)[policy["entry"][i]],
            f"rating_{life}": policy["rating"][i],
            f"alive_{life}": bool(policy["alive"][i]),
        }
    terms |= {name: policy[name] / 12 for name in ("elapsed", "deferment", "term")}
    terms |= {name: policy[name] for name in ("frequency", "loan_rate" if product == "loan" else "escalation")}
    if product == "annuity":
        terms |= {"timing": "arrears" if policy["arrears"] else "advance", "guarantee": policy["guarantee"] / 12}
        terms |= {"guarantee_share": policy["guarantee_share"]}
        if status == "last_survivor":
            terms |= {"share_x": policy["share"][0], "share_y": policy["share"][1]}
    terms["premium_term"] = policy["premium_term"] / 12
    if policy["premium_term"]:
        terms["premium_status"] = list(STATUS)[policy["premium_status"]]
        terms |= {name: policy[name] for name in ("premium_frequency", "annual_premium")}
    terms |= _further_terms(policy, row)
    terms["valuation_rate"] = policy["valuation_rate"]
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in terms.items()}
    return {name: None if isinstance(value, float) and math.isnan(value) else value for name, value in plain.items()}


def _flows(engine: Engine, expenses: bool, discounted: bool) -> Floats:
    """By account, timing and month."""
    wanted = Wanted(variances=False, flows=Flows(np.zeros(1, np.int64), discounted=discounted))
    return price(engine, expenses, wanted)[1].flows[:, 0]


def _states(engine: Engine, by_date: Floats, months_ahead: float, times: Floats) -> dict[str, Floats]:
    """Return the states' probabilities at some times, from the solver's on monthly dates that start `months_ahead`."""
    x_lives, y_lives = engine.policies.alive[0]
    dates = np.append(0, (months_ahead + np.arange(by_date.shape[1])) / 12)
    first, only_y, only_x = (np.interp(times, dates, np.append(state == 0, own)) for state, own in enumerate(by_date))
    if x_lives and y_lives:
        living = [first, only_x, only_y]
    else:  # the solvers keep a life that is alone in the first state
        living = [0 * first, first * x_lives, first * y_lives]
    return dict(zip(STATES, np.clip([*living, 1 - sum(living)], 0, 1), strict=True))


def _dated(engine: Engine, expenses: bool) -> pl.DataFrame:
    """A row for each date of payment. Continuous payments are shown at the middle of their month."""
    paid, values = (_flows(engine, expenses, each) for each in (False, True))
    values = padded(values, paid.shape[2])
    timing, month = np.nonzero(paid.any(axis=0))
    time = (month + np.where(timing == SPREAD, 0.5, -engine.policies.elapsed[0] % 1)) / 12
    year = np.maximum(month - (timing == OTHER), 0) // 12
    columns = dict(zip(VALUES, paid, strict=False)) | dict(zip(VALUES.values(), values, strict=False))
    rows = {"year": year + 1, "time": time.round(7)} | {name: each[timing, month] for name, each in columns.items()}
    return pl.DataFrame(rows).group_by("year", "time").sum().sort("year", "time")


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
    found = find_row(source, dated(basis, valuation_date), policy_id, row, filesystem, valuing=True)
    engine = found.engine
    figures = price(engine, bool(basis.expenses))[0]
    on_dates, on_months = price(engine, bool(basis.expenses), Wanted(states=True))[1].states[0]
    if priced(engine.policies.annual_premium, engine.policies.elapsed, figures.premium_annuity)[0]:
        found = dataclasses.replace(found, engine=engine.but(annual_premium=figures.annual_premium))
    dates = _dated(engine, bool(basis.expenses))
    states = _states(engine, on_dates, engine.policies.months_ahead[0], dates["time"].to_numpy())
    paid = [name for name in VALUES if name in dates.columns]
    values = [VALUES[name] for name in paid]
    periods = dates.select(
        "year",
        "time",
        *(pl.Series(name, chances) for name, chances in states.items()),
        *paid,
        (pl.sum_horizontal(values) / pl.sum_horizontal(paid)).alias("discount"),
        *values,
    )
    sums = periods.group_by("year", maintain_order=True).agg(pl.sum(*paid, *values))
    states = _states(engine, on_months, 0, sums["year"].to_numpy() - 1.0)
    years = sums.select(
        "year",
        *(pl.Series(name, chances) for name, chances in states.items()),
        *paid,
        *((pl.col(VALUES[name]) / pl.col(name)).fill_nan(None).alias(f"{name[:-1]}_discount") for name in paid),
        *values,
    )
    names = schema.columns(bool(basis.expenses))
    own = {name: float(getattr(figures, name)[0]) for name in names}
    result = {name: None if math.isnan(each) else each for name, each in own.items()}
    return Explanation({"policy_id": policy_id, **_terms(found)}, result, periods, years, found.warnings)
