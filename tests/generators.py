"""Seeded random bases and policies, and the few fixed ones that many tests share."""

import dataclasses
import datetime
import math
from pathlib import Path

import numpy as np
import polars as pl

from twolives import (
    Basis,
    Copula,
    Expenses,
    Frailty,
    Gompertz,
    Independent,
    Index,
    Lapses,
    Makeham,
    Markov,
    Mortality,
    Partner,
    SpotCurve,
    Table,
    load_basis,
    value,
)
from twolives.portfolio.sample import sample_book

LAWS = {"M": Makeham(0.0006, 3.9e-5, 1.103), "F": Makeham(0.0002, 1.7e-5, 1.107)}
MODELS = {
    "independent": Independent(),
    "markov": Markov({"M": 0.9, "F": 0.85}, {"M": 1.4, "F": 1.1}, common_shock=0.001),
    "clayton": Copula("clayton", 0.8, anchor="valuation"),
    "frank": Copula("frank", 3.4, anchor="birth"),
    "gumbel": Copula("gumbel", 1.5, on="survival", anchor="birth"),
    "fgm": Copula("fgm", -0.7, anchor="valuation"),
    "mardia": Copula("mardia", 0.5, anchor="birth"),
    "frailty": Frailty(0.6, 0.7, anchor="birth", marginals="baseline"),
}
STATUSES = ["x", "y", "joint", "last_survivor"]
MORE_STATUSES = {"annuity": ["y_after_x", "x_after_y"], "insurance": ["x_first", "y_first", "x_second", "y_second"]}
PRODUCTS = ["annuity", "insurance", "pure_endowment", "endowment", "loan"]
PENSION = {"product": "annuity", "status": "last_survivor", "amount": 1.0, "age_x": 65.3, "age_y": 62.1}


def basis_for(model="markov", interest=0.03, **more):
    return Basis(interest, LAWS, MODELS[model] if isinstance(model, str) else model, **more)


def frame(*policies):
    return pl.DataFrame([{"sex_x": "M", "sex_y": "F", **policy} for policy in policies], infer_schema_length=None)


def values(basis, *policies, column="benefit_pv", **options):
    return value(frame(*policies), basis, **options).policies[column].to_numpy()


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def random_table(random, first_age=20):
    ages = np.arange(first_age, pick(random, 105, 111, 121))
    force = 0.0005 + np.exp((ages - random.uniform(80, 92)) / 10) / 10 * random.uniform(0.9, 1.1, len(ages))
    return Table(first_age, np.minimum(-np.expm1(-force), pick(random, 0.4, 0.6, 0.95)).tolist())


def random_mortality(random):
    law = pick(random, LAWS["M"], Gompertz(random.uniform(80, 92), random.uniform(7, 12)))
    table = Mortality(
        random_table(random), fractional=pick(random, "udd", "constant_force"), q_factor=pick(random, 1, 0.8)
    )
    return pick(random, Mortality(law, force_factor=pick(random, 1, 1.3)), table)


def random_model(random, kind):
    anchor, on = pick(random, "valuation", "birth"), pick(random, "distribution", "survival")
    if kind == "markov":
        married, widowed = ({sex: random.uniform(low, high) for sex in "MF"} for low, high in ((0.6, 1), (0.8, 3)))
        moves = pick(random, {}, {"F": "W"})
        return Markov(married, widowed, widowed_mortality=moves, common_shock=pick(random, 0, 0, 0.004))
    if kind == "frailty":
        marginals = pick(random, "table", "baseline")
        return Frailty(pick(random, 0.05, 0.5, 3), pick(random, 1, 0.5), anchor=anchor, marginals=marginals)
    if kind == "frechet":
        return Copula(kind, upper=pick(random, 0.3, 0.7), lower=pick(random, 0, 0.2), anchor=anchor)
    thetas = {
        "clayton": (0.2, 2, 15),
        "frank": (-8, 1, 5, 14),
        "gumbel": (1.1, 2, 10),
        "joe": (1.2, 3, 12),
        "fgm": (-1, 0.6),
        "mardia": (-0.6, 0.8),
    }
    return Independent() if kind == "independent" else Copula(kind, pick(random, *thetas[kind]), on=on, anchor=anchor)


def random_basis(random, kind):
    curve = SpotCurve([0.5, 1, 2.25, 10, 30], [-0.005, 0.001, 0.01, 0.025, 0.03])
    mortality = {"M": random_mortality(random), "F": random_mortality(random), "W": Mortality(random_table(random, 60))}
    return Basis(pick(random, 0.04, 0.01, 0, -0.01, curve), mortality, random_model(random, kind))


def random_couple(random, youngest=25, oldest=100):
    age = random.uniform(youngest, oldest)
    fate = pick(random, *[""] * 6, "x", "y")
    return {
        "age_x": age,
        "age_y": float(np.clip(age + pick(random, 0, random.normal(-2, 6), random.normal(-2, 6)), youngest, oldest)),
        **{f"sex_{life}": pick(random, "M", "F") for life in "xy"},
        **{f"rating_{life}": pick(random, 1.0, 1.0, 0.7, 2.5) for life in "xy"},
        **{f"alive_{life}": fate != life for life in "xy"},
    }


def random_policy(random, product=None):
    product = product or pick(random, "annuity", "insurance", *PRODUCTS)
    status = pick(random, *STATUSES, "last_survivor", *MORE_STATUSES.get(product, []))
    term = pick(random, 7 / 12, 5, 12.5, 30, *[math.inf] * 3 * (product in MORE_STATUSES))
    policy = {
        "product": product,
        "status": status,
        "amount": 1000.0,
        "elapsed": pick(random, 0.0, 2.0, random.uniform(0, 6), random.uniform(0, 1)),
        "deferment": pick(random, 0.0, 0.0, 0.0, 2.0, 7.25),
        "term": float(term),
        "frequency": pick(random, 0, 1, 2, 4, 12, 12),
        "premium_term": pick(random, 0.0, 10.5, math.inf),
        "premium_frequency": pick(random, 0, 1, 4, 12, 12, 12),
        "premium_status": pick(random, None, None, *STATUSES),
        "valuation_rate": pick(random, None, None, None, 0.025),
    }
    policy["annual_premium"] = 30.0 if policy["premium_term"] else None
    policy |= {"loan_rate": pick(random, 0.0, 0.06)} if product == "loan" else {"escalation": pick(random, 0.0, 0.03)}
    if product == "annuity":
        policy["timing"] = pick(random, "advance", "arrears")
        if status in STATUSES:
            policy |= {"guarantee": pick(random, 0.0, 0.0, 5.5, 10.0), "guarantee_share": pick(random, 1.0, 0.6)}
        if status == "last_survivor":
            policy |= {"share_x": pick(random, 1.0, 0.8), "share_y": pick(random, 1.0, 0.6, 0.0)}
    return policy


BASIS_FILE = """
valuation_date = 2026-12-31
[interest]
rate = 0.03
[mortality.M]
law = "gompertz"
mode = 85
dispersion = 10
[mortality.F]
law = "gompertz"
mode = 90
dispersion = 9
"""


def write_basis(more="", path="basis.toml"):
    Path(path).write_text(BASIS_FILE + more)
    return load_basis(path)


def sample(rows, seed=1):
    """A mixed book in which a couple's rows lie anywhere."""
    return pl.concat(sample_book(rows, seed=seed)).sample(fraction=1, shuffle=True, seed=seed)


def harsh_policy(random):
    """A couple and a policy, with very old lives, high ratings, annual payments and short terms among them."""
    policy = random_couple(random, *pick(random, (25, 100), (55, 90), (55, 90), (85, 104.9))) | random_policy(random)
    if random.random() < 0.25:
        policy[pick(random, "rating_x", "rating_y")] = pick(random, 0.3, 5.0, 20.0)
    if random.random() < 0.25:
        policy |= {"term": pick(random, 1 / 12, 0.25, 1.0, 2.5), "elapsed": pick(random, 0.0, random.uniform(0, 0.08))}
    if random.random() < 0.25:
        policy |= {"frequency": 1, "premium_frequency": 1}
    return policy


def harsh_basis(random, kind):
    basis = random_basis(random, kind)
    steep = SpotCurve([0.25, 1, 1.5, 3, 8, 20], [0.3, 0.02, 0.12, -0.01, 0.09, 0.03])
    return Basis(pick(random, basis.interest, basis.interest, steep, 0.2), basis.mortality, basis.dependence)


TODAY = datetime.date(2026, 12, 31)
TERMS = {
    "valuation_date": TODAY,
    "indices": {"lpi": Index(SpotCurve([1, 3, 10], [0.06, 0.01, 0.03]), floor=0, cap=0.04), "flat": Index(0.03)},
    "lapses": {
        "usual": Lapses([0.15, 0.08, 0.05]),
        "steep": Lapses([0.3, 0.1, 0.2, 0.6], factor=2),
        "none": Lapses([0]),
    },
    "expenses": {
        "cover": Expenses(
            initial=90,
            yearly=30,
            claim=55,
            inflation=0.03,
            initial_commission=0.1,
            first_commission=0.2,
            commission=0.03,
        ),
        "pension": Expenses(yearly=45, inflation=0.02),
    },
}


def with_terms(random, policy):
    """The policy with some of the further terms that it can have."""
    more = {"expense_table": pick(random, None, "cover", "cover", "pension")}
    if policy["product"] != "loan":
        more |= {name: pick(random, None, "lpi", "flat") for name in ("increase_index", "deferment_index")}
    if policy["product"] in ("insurance", "loan") and random.random() < 0.7:
        more |= {"lapse_table": pick(random, "usual", "steep"), "term": min(policy["term"], 4.5)}
        more |= {"premium_term": min(policy["premium_term"], 3.5), "deferment": min(policy["deferment"], 0.75)}
    if policy["product"] == "annuity" and policy["status"] in STATUSES and not policy["guarantee"]:
        more |= {"refund_balance": pick(random, 0.0, 2500.0, 12345.0), "refund_status": pick(random, None, *STATUSES)}
    return policy | more


def random_partner(random):
    by_age = {age: random.uniform(0.3, 0.9) for age in range(60, 96)}
    gaps = {"M": pick(random, -3, -12), "F": pick(random, 0, 2, 9)}
    return Partner(at=pick(random, "death", "valuation"), probability={"M": by_age, "F": 0.55}, age_gap=gaps)


def with_assumed_partner(random, couple):
    while True:
        policy = random_policy(random, "annuity")
        if policy["status"] in ("last_survivor", "y_after_x"):
            return (
                couple
                | policy
                | {"age_y": None, "alive_x": True, "alive_y": True, "share_x": 1.0, "premium_status": None}
            )


def with_bereavement(random, basis):
    """At usual parameters, and at the ends of their ranges."""
    size, half_life = pick(random, (2.5, 0.75), (15, 0.06), (100, 0.01), (100, 0.2), (2, 10), (0.3, 0.01), (6, 3))
    model = dataclasses.replace(
        basis.dependence, bereavement={"M": size, "F": pick(random, 0, size / 2, size)}, half_life=half_life
    )
    return dataclasses.replace(basis, dependence=model)


def with_date_of_death(random, policy):
    days = pick(random, 0, 9, 200)
    for life in "xy":
        if not policy[f"alive_{life}"]:
            return policy | {f"death_date_{life}": TODAY - datetime.timedelta(days), "widowed_for": days / 365}
    return policy
