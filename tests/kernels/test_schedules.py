"""Schedules of benefits and premiums, and surrender values: against the literal reference, and against theory."""

import dataclasses
import datetime
import math

import numpy as np
import pytest
import reference
from generators import (
    PENSION,
    TERMS,
    basis_for,
    frame,
    pick,
    random_basis,
    random_couple,
    random_policy,
    with_bereavement,
    with_terms,
    write_basis,
)
from test_terms_reference import errors

from twolives import Lapses, PortfolioError, bridge, value

COVER = {"product": "insurance", "status": "last_survivor", "amount": 1e6, "age_x": 60.0, "age_y": 58.0}


def random_schedules(random):
    schedules = {name: random.uniform(0, 1.5, random.integers(1, 12)) for name in "abc"}
    return schedules | {"late": [0] * 14 + [1], "gap": [1, 0, 0, 2, 0]}


def with_schedules(random, policy):
    names = (None, "a", "b", "c", "late", "gap")
    policy = with_terms(random, policy) | {"premium_schedule": pick(random, *names)}
    if policy["product"] != "loan":
        policy["schedule"] = pick(random, *names)
    if policy["product"] != "annuity" and random.random() < 0.8:
        policy |= {"lapse_table": pick(random, "usual", "steep"), "surrender_schedule": pick(random, "a", "b", "gap")}
        policy |= {"term": min(policy["term"], 4.5), "deferment": min(policy["deferment"], 0.75)}
        policy["premium_term"] = min(policy["premium_term"], 3.5)
    return policy


def random_case(seed):
    """By turns under Markov and under a copula, which take the two solvers."""
    random = np.random.default_rng(seed)
    basis = random_basis(random, "frank" if seed % 2 else "markov")
    basis = dataclasses.replace(basis, **TERMS, schedules=random_schedules(random))
    if seed % 10 == 4:
        basis = with_bereavement(random, basis)
    return random, basis, random_couple(random, 70, 95)


@pytest.mark.parametrize("seed", range(30))
def test_a_random_policy(seed):
    random, basis, couple = random_case(seed)
    found = errors(basis, with_schedules(random, couple | random_policy(random)))
    assert max(found.values()) <= 1, found


@pytest.mark.parametrize("seed", range(4))
def test_the_variance_of_a_couples_policies_that_can_be_surrendered(seed):
    random, basis, couple = random_case(seed)
    policies = [couple | random_policy(random, product) | {"couple_id": 1} for product in ("endowment", "insurance")]
    lapsing = {"lapse_table": "usual", "surrender_schedule": "a", "term": 3.5, "deferment": 0.0, "premium_term": 0.0}
    policies = [policy | lapsing | {"annual_premium": None, "schedule": "b"} for policy in policies]
    _, matrix = reference.moments(basis, *policies)
    total = value(frame(*policies), basis).summary["total"]
    assert total["benefit_variance"] == pytest.approx(matrix[::4, ::4].sum(), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("model", ["markov", "frank"])
def test_a_surrender_value_that_is_the_reserve_leaves_the_net_premium(model):
    """The value holds all year, so it is the reserve of the year's middle, and the premiums agree only nearly."""
    policy = COVER | {"status": "joint", "frequency": 12, "premium_term": math.inf}
    basis = basis_for(model, lapses={"usual": Lapses([0.05])})
    net = value(frame(policy), basis).policies["net_premium"][0]
    later = [{"elapsed": t, "age_x": 60 + t, "age_y": 58 + t, "annual_premium": net} for t in np.arange(55) + 6.5 / 12]
    reserves = value(frame(*(policy | each for each in later)), basis).policies["reserve"] / policy["amount"]
    basis = dataclasses.replace(basis, schedules={"reserve": reserves.to_list()})
    lapsing = policy | {"lapse_table": "usual"}
    found = value(frame(lapsing, lapsing | {"surrender_schedule": "reserve"}), basis)
    for_nothing, for_reserve = found.policies["net_premium"]
    assert for_reserve == pytest.approx(net, rel=4e-3) and for_nothing < 0.85 * net
    assert found.summary["warning_names"].count("no-surrender-value") == 1


SAVING = COVER | {"product": "endowment", "status": "joint", "term": 10, "premium_term": 10, "frequency": 12}
SAVING |= {"lapse_table": "usual", "surrender_schedule": "cash", "policy_id": 1}
WITH_CASH = TERMS | {"schedules": {"cash": [0.05 * year for year in range(10)], "rising": [1, 2, 3]}}


@pytest.mark.parametrize("model", ["markov", "frank"])
def test_the_cash_flows_keep_surrenders_apart_from_a_maturity(model):
    basis = basis_for(model, interest=0, **WITH_CASH)
    flows = value(frame(SAVING), basis, cashflows=True, runoff=True).cashflows
    doubled = dataclasses.replace(basis, schedules={"cash": [0.1 * year for year in range(10)]})
    both = value(frame(SAVING), dataclasses.replace(basis, scenarios={"doubled": doubled})).summary
    assert flows["benefits"].sum() == pytest.approx(both["total"]["benefit_pv"])
    more = both["scenarios"]["doubled"]["change"]["benefit_pv"]
    assert flows["surrenders"].sum() == pytest.approx(more, rel=1e-5) and flows["surrenders"][0] == 0
    assert flows["reserve"][-1] == pytest.approx(0, abs=1e-3)


def test_the_bridge_expects_the_surrenders_and_keeps_a_schedules_amount():
    policy = SAVING | {"elapsed": 2.0, "annual_premium": 3e4, "premium_schedule": "rising", "schedule": "rising"}
    policy |= {"escalation": 0.05, "premium_frequency": 1}
    basis = basis_for(**WITH_CASH)
    flows = value(frame(policy), basis, cashflows=True, runoff=True).cashflows
    new = policy | {"elapsed": 3.0, "age_x": 61.0, "age_y": 59.0, "amount": 1.05e6}
    dates = {"old_valuation_date": datetime.date(2026, 12, 31), "valuation_date": datetime.date(2027, 12, 31)}
    steps = dict(
        bridge(frame(policy), frame(new), basis, expected=True, **dates).total.select("step", "reserve").rows()
    )
    assert (-steps["benefits"], steps["premiums"]) == pytest.approx((flows["benefits"][0], flows["premiums"][0]))
    on_basis = steps["opening"] + sum(steps[name] for name in ("interest_earned", "premiums", "benefits"))
    assert on_basis / (on_basis + steps["survival"]) == pytest.approx(flows["policies"][0], rel=1e-5)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"surrender_schedule": None}, "an endowment that has a surrender_schedule"),
        ({"product": "annuity"}, "insurance and loans only"),
        ({"product": "loan", "loan_rate": 0.1, "schedule": "rising"}, "not allowed on a loan"),
        ({"product": "lump_sum", "lapse_table": None, "schedule": "rising"}, "not allowed on a lump sum"),
        ({"schedule": "falling"}, "must be one of cash, rising"),
    ],
)
def test_bad_rows(terms, words):
    with pytest.raises(PortfolioError, match=words):
        value(frame(SAVING | terms), basis_for(**WITH_CASH))


def test_a_surrender_schedule_is_ignored_without_a_lapse_table():
    rows = frame(SAVING | {"lapse_table": None}, SAVING | {"lapse_table": None, "surrender_schedule": None})
    assert value(rows, basis_for(**WITH_CASH)).policies["benefit_pv"].n_unique() == 1


def test_columns_that_nothing_reads_warn_but_pass_strict():
    book = frame(PENSION | {"schedule": "A", "Cash Value": 5, "surrender_date": "2020-01-01", "schedules": 2})
    assert value(book, basis_for(), strict=True).summary["warning_names"] == ["unnamed-column", "surrender-column"]


def test_a_file_can_have_a_schedule_for_each_of_many_ages(here):
    ages = range(20, 100)
    lines = [["year", *ages], *([year, *(age / 100 / year for age in ages)] for year in (1, 2))]
    (here / "cash.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    basis = write_basis('[schedules.cash]\nfile = "cash.csv"')
    pension = PENSION | {"term": 2, "guarantee": 2, "valuation_rate": 0}
    found = value(frame(*(pension | {"schedule": f"cash.{age}"} for age in (20, 51, 99))), basis)
    assert found.policies["benefit_pv"].to_list() == pytest.approx([0.3, 0.765, 1.485])
    assert not found.summary["warnings"]
