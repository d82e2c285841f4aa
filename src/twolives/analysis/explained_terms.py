"""Puts one policy's terms, as the kernels have them, back into the words and units of a portfolio's columns."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from twolives.analysis.single import CheckedRow
from twolives.kernels.policies import PRODUCT, STATUS, BenefitTerms
from twolives.portfolio.benefits import BENEFIT_COLUMNS


def python_value(value: Any) -> Any:
    """Return a NumPy scalar as one of Python's, and NaN as None."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and math.isnan(value):
        return None
    return value


def _cell(values: Mapping[str, Any], column: str) -> Any:
    """Return the row's value in a column, or None if that is empty."""
    return python_value(np.ravel(values[column])[0])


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
    terms = {name: policy[name] / 12 for name in ("elapsed", "deferment")}
    if product != "lump_sum":
        terms["term"] = policy["term"] / 12
        terms["frequency"] = policy["frequency"]
        rate = "loan_rate" if product == "loan" else "escalation"
        terms[rate] = policy[rate]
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


def _optional_terms(policy: dict[str, Any], values: Mapping[str, Any], row: CheckedRow) -> dict[str, Any]:
    """Return the terms that are shown only if the policy has them, such as an index, a lapse table or a refund."""
    terms: dict[str, Any] = {}
    for column, table_names in row.layout.tables.items():
        if policy.get(column):  # a position from 1, or 0 for none
            terms[column] = table_names[policy[column] - 1]
    if policy["increase_phase"]:
        terms["increase_month"] = int(_cell(values, "increase_month"))
    if policy["pro_rata"] and policy["product"] != PRODUCT["lump_sum"]:
        terms["first_increase"] = "pro_rata"
    if _cell(values, "not_started"):
        terms["not_started"] = True
    if _cell(values, "payment_day") and policy["elapsed"]:
        terms["payment_day"] = int(_cell(values, "payment_day"))
    if policy["refund_balance"]:
        terms["refund_balance"] = policy["refund_balance"]
        terms["refund_status"] = list(STATUS)[policy["refund_status"]]
    if policy["assumed"]:
        terms["assumed_partner"] = True
    if not math.isnan(policy["partner_probability"]):
        terms["partner_probability"] = policy["partner_probability"]
    if policy["widowed_for"] < math.inf and policy["alive"].any():
        terms["widowed_for"] = policy["widowed_for"]
    if policy["multiplicity"] != 1:
        terms["multiplicity"] = policy["multiplicity"]
    return terms


def _terms(row: CheckedRow, benefit: BenefitTerms, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the row's terms together with those of one benefit, whose cells are among the `values`."""
    policy = {name: column[0] for name, column in (row.engine.policies.columns | benefit.columns).items()}
    product = list(PRODUCT)[policy["product"]]
    status = list(STATUS)[policy["status"]]
    terms = {
        "row": row.number,
        "product": product,
        "status": status,
        "amount": policy["amount"],
        **_life_terms(policy, row),
        **_payment_terms(policy, product, status),
        **_optional_terms(policy, values, row),
        "valuation_rate": policy["valuation_rate"],
    }
    return {name: python_value(value) for name, value in terms.items()}


def benefits_held(row: CheckedRow) -> dict[str, int]:
    """Return the position among the basis's `[benefits]` of each one that the row has, by name."""
    pairs = zip(row.layout.benefits, row.engine.policies.benefits, strict=True)
    return {benefit.name: position for position, (benefit, terms) in enumerate(pairs) if terms.amount[0] > 0}


def benefit_terms(row: CheckedRow, position: int) -> dict[str, Any]:
    """Return the terms of the benefit at this position among the basis's `[benefits]`."""
    values = row.layout.benefits[position].values_in(row.values)
    terms = _terms(row, row.engine.policies.benefits[position], values)
    return {name: value for name, value in terms.items() if name in BENEFIT_COLUMNS}


def row_terms(row: CheckedRow) -> dict[str, Any]:
    """Return the policy's terms. Under `[benefits]`, those of a benefit are left out."""
    policies = row.engine.policies
    if not policies.benefits:
        return _terms(row, policies, row.values)
    terms = _terms(row, BenefitTerms.of(1, {}), row.values)
    return {name: value for name, value in terms.items() if name not in BENEFIT_COLUMNS}
