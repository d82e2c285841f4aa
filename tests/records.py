"""Seeded random members' records, each with three benefits whose terms all have columns of their own."""

import dataclasses
import datetime
import math

import numpy as np
from generators import TERMS, TODAY, pick, random_couple, random_policy, with_assumed_partner

from twolives import Index, SpotCurve

CURVE = SpotCurve([1, 2.5, 10], [0.06, 0.01, 0.03])
_LEVELS = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0.003, 0.004, 118)))
PRICES = {f"{2017 + month // 12}-{month % 12 + 1:02d}": float(level) for month, level in enumerate(_LEVELS)}
"""Made-up prices, up to October 2026."""
INDICES = TERMS["indices"] | {
    "capped": Index(CURVE, floor=0, cap=0.03, lag=7, history=PRICES),
    "prices": Index(CURVE, lag=2),
}
NAMES = ("a", "b", "c")
OF_BENEFIT = (
    *("product", "status", "amount", "deferment", "term", "frequency", "timing", "guarantee", "guarantee_share"),
    *("share_x", "share_y", "escalation", "loan_rate", "increase_index", "deferment_index", "increase_month"),
    "first_increase",
)
BENEFITS = {name: {"columns": {term: f"{name} {term}" for term in OF_BENEFIT}} for name in NAMES}
NAMED = {"partner_probability": "", "first_increase": ""}


def scheme_basis(basis, **more):
    return dataclasses.replace(basis, **TERMS | {"indices": INDICES, "benefits": BENEFITS, "defaults": NAMED} | more)


def _random_benefit(random, policy):
    benefit = {term: each for term, each in policy.items() if term in OF_BENEFIT}
    benefit["amount"] = pick(random, 300.0, 1000.0, 4500.0)
    if benefit["product"] == "pure_endowment":
        benefit |= pick(random, {}, {"product": "lump_sum", "term": 0.0, "escalation": 0.0})
    if benefit["product"] != "loan":
        benefit["deferment_index"] = pick(random, None, *INDICES)
    if benefit["product"] not in ("loan", "lump_sum"):
        benefit |= {"increase_index": pick(random, None, *INDICES), "increase_month": pick(random, None, 1, 4, 12)}
        benefit["first_increase"] = pick(random, "full", "pro_rata")
    return benefit


def random_record(random, assumed=False, youngest=70, oldest=95):
    """A policy as the reference takes it. Its `benefits` are those that it has, each with its `name`."""
    couple = random_couple(random, youngest, oldest)
    months, day = int(random.integers(0, 70)), int(random.integers(1, 29))
    year, month = divmod(12 * TODAY.year + TODAY.month - 1 - months, 12)
    record = couple | {"issue_date": datetime.date(year, month + 1, day), "issue_month": -months}
    record |= {"elapsed": (months + (31 - day) / 31) / 12, "expense_table": pick(random, None, "cover", "pension")}
    record |= {"premium_term": pick(random, 0.0, 10.5), "premium_frequency": pick(random, 1, 12)}
    record["annual_premium"] = 30.0 if record["premium_term"] else None
    policies = [random_policy(random) for _ in NAMES]
    if assumed:
        record |= {"age_y": None, "alive_x": True, "alive_y": True, "partner_probability": pick(random, None, 0.3, 1.0)}
        policies[0] |= {"status": "x", "share_x": 1.0, "share_y": 1.0}
        policies[1:] = [with_assumed_partner(random, couple) for _ in NAMES[1:]]
    benefits = [_random_benefit(random, policy) | {"name": name} for name, policy in zip(NAMES, policies, strict=True)]
    del benefits[: pick(random, 0, 0, 1)]
    return record | {"benefits": benefits, "frequency": 1, "term": math.inf}


def as_row(record):
    """The record as an extract has it."""
    row = {name: each for name, each in record.items() if name not in ("benefits", "issue_month", "elapsed")}
    row |= {f"{name} {term}": None for name in NAMES for term in OF_BENEFIT}
    for benefit in record["benefits"]:
        row |= {f"{benefit['name']} {term}": benefit[term] for term in OF_BENEFIT if term in benefit}
    return row


def as_rows(record):
    """A row for each benefit, of which the first has the premiums and the expenses."""
    shared = {name: each for name, each in record.items() if name not in ("benefits", "issue_month", "elapsed")}
    free = {"premium_term": 0.0, "annual_premium": None, "expense_table": None}
    return [shared | benefit | (free if i else {}) for i, benefit in enumerate(record["benefits"])]
