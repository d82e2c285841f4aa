"""Why one policy is worth what it is."""

import datetime
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from twolives.analysis.single import Row, find_row
from twolives.basis.basis import Basis
from twolives.basis.interest import discount
from twolives.job import dated
from twolives.kernels.records import PRODUCT, STATUS
from twolives.kernels.run import Floats, Records
from twolives.valuation import results

STATES = ("both", "only_x", "only_y", "neither")


@dataclass(frozen=True)
class Explanation:
    """What `explain` returns. Payments are expected amounts, and times are in years from the valuation date."""

    terms: dict[str, Any]
    """The row as it was understood, under our column names."""
    result: dict[str, float | None]
    """The policy's results, as `value` gives them."""
    periods: pl.DataFrame
    """A row for each date of payment. Its `benefit_pv` and `premium_pv` add up to those of `result`."""
    years: pl.DataFrame
    """The same by year: the states at its start, and the discount factors averaged over its payments."""


def _terms(row: Row) -> dict[str, Any]:
    policy = row.policy[0]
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
    terms["valuation_rate"] = policy["valuation_rate"]
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in terms.items()}
    return {name: None if isinstance(value, float) and math.isnan(value) else value for name, value in plain.items()}


def _states(row: Row, parts: int, times: Floats) -> dict[str, Floats]:
    """From a cover on the same lives that runs to the last death, since the policy's own projection may stop sooner."""
    cover = row.policy.copy()
    cover["product"], cover["status"] = PRODUCT["insurance"], STATUS["last_survivor"]
    cover["amount"], cover["term"], cover["guarantee"], cover["deferment"] = 1, np.inf, 0, 0
    steps = np.vstack([np.zeros(5), row.engine.trace(cover, parts)[0]])
    first_x, first_y, second_x, second_y = (np.interp(times, steps[:, 0], np.cumsum(column)) for column in steps.T[1:])
    alive = row.policy["alive"][0].astype(float)
    if alive.all():
        states = [1 - first_x - first_y, first_y - second_x, first_x - second_y]
    else:
        states = [0 * times, alive[0] * (1 - first_x), alive[1] * (1 - first_x)]
    return dict(zip(STATES, np.clip([*states, 1 - sum(states)], 0, 1), strict=True))


def _dated(payments: Records, name: str, scale: float) -> pl.DataFrame:
    """`time` comes with a nudge that tells which year a payment on a boundary belongs to."""
    time = np.maximum(payments["time"], 0)
    return pl.DataFrame({"year": time.astype(np.int64) + 1, "time": time.round(7), name: scale * payments["amount"]})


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
    found = find_row(source, dated(basis, valuation_date), policy_id, row, filesystem)
    moments = found.engine.moments(found.policy)
    figures, parts = results.figures(found.policy, moments), int(moments["parts"][0])
    if results.priced(found.policy, figures["premium_annuity"])[0]:
        found.policy["annual_premium"] = figures["annual_premium"]
    _, benefits, premiums = found.engine.trace(found.policy, parts)
    payments = [_dated(benefits, "benefits", 1), _dated(premiums, "premiums", figures["annual_premium"][0])]
    dates = pl.concat(payments, how="diagonal").group_by("year", "time").sum().sort("year", "time")
    times, own_rate = dates["time"].to_numpy(), float(found.policy["valuation_rate"][0])
    periods = dates.select(
        "year",
        "time",
        **{name: pl.Series(values) for name, values in _states(found, parts, times).items()},
        benefits="benefits",
        premiums="premiums",
        discount=pl.Series(discount(basis.interest if math.isnan(own_rate) else own_rate, times)),
    ).with_columns(
        benefit_pv=pl.col("benefits") * pl.col("discount"), premium_pv=pl.col("premiums") * pl.col("discount")
    )
    sums = periods.group_by("year", maintain_order=True).agg(pl.sum("benefits", "premiums", "benefit_pv", "premium_pv"))
    years = sums.select(
        "year",
        *(pl.Series(name, values) for name, values in _states(found, parts, sums["year"].to_numpy() - 1.0).items()),
        "benefits",
        "premiums",
        (pl.col("benefit_pv") / pl.col("benefits")).fill_nan(None).alias("benefit_discount"),
        (pl.col("premium_pv") / pl.col("premiums")).fill_nan(None).alias("premium_discount"),
        "benefit_pv",
        "premium_pv",
    )
    result = {name: None if np.isnan(figures[name][0]) else float(figures[name][0]) for name in results.COLUMNS}
    return Explanation({"policy_id": policy_id, **_terms(found)}, result, periods, years)
