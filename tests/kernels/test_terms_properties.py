"""Identities that a contract's further terms must meet, on seeded books."""

import dataclasses
import datetime

import numpy as np
import polars as pl
import pytest
from generators import (
    MODELS,
    TERMS,
    basis_for,
    frame,
    random_couple,
    random_partner,
    random_policy,
    values,
    with_assumed_partner,
    with_terms,
)
from tolerances import MEAN

from twolives import CohortTable, Expenses, Improvement, Independent, Index, Mortality, Partner, Table, value

every_kind = pytest.mark.parametrize("model", ["independent", "markov", "frank", "frailty"])
MEANS = ("benefit_pv", "premium_annuity", "expense_pv")
MEMBER = {"product": "annuity", "status": "y_after_x", "amount": 1000.0, "age_x": 66.4, "sex_y": None, "frequency": 12}


def policies(seed, product=None, count=40):
    random = np.random.default_rng(seed)
    return [with_terms(random, random_couple(random, 40, 90) | random_policy(random, product)) for _ in range(count)]


def assert_alike(got, want, columns=(*MEANS, "benefit_variance", "loss_variance")):
    """Two ways to one value may be cut into different pieces, so each is within the promised accuracy of the other."""
    for name in columns:
        rel, least = (MEAN, 1e-5) if name in MEANS else (1e-3, 1e-2)
        assert got.policies[name].to_numpy() == pytest.approx(want.policies[name].to_numpy(), rel=rel, abs=least), name


@every_kind
def test_the_gross_premium_gives_a_reserve_of_0(model):
    new = {"elapsed": 0.0, "premium_term": 3.0, "annual_premium": None, "alive_x": True, "alive_y": True}
    basis, book = basis_for(model, **TERMS), frame(*(policy | new for policy in policies(1)))
    priced = value(book, basis)
    charged = value(book.with_columns(annual_premium=priced.policies["gross_premium"]), basis).policies
    assert priced.summary["counts"]["priced"] == len(book) and (priced.policies["reserve"] == 0).all()
    assert charged["reserve"].to_numpy() == pytest.approx(0, abs=1e-8)
    assert charged["loss_variance"].to_numpy() == pytest.approx(priced.policies["loss_variance"].to_numpy())
    assert ((charged["gross_premium"] > charged["net_premium"]) == book["expense_table"].is_not_null()).all()


@every_kind
def test_a_flat_index_equals_escalation(model):
    basis, book = basis_for(model, **TERMS), frame(*policies(2)).filter(pl.col("product") != "loan")
    indexed = book.with_columns(increase_index=pl.lit("flat"), escalation=0.0)
    assert_alike(value(indexed, basis), value(book.with_columns(increase_index=None, escalation=0.03), basis))


@pytest.mark.parametrize("index", [Index(0.08, cap=0.03), Index(-0.01, floor=0.03)])
def test_an_index_beyond_its_limit_equals_the_limit(index):
    book = frame(*policies(3, "annuity"))
    limited = basis_for(**TERMS | {"indices": TERMS["indices"] | {"flat": index}})
    assert_alike(value(book, limited), value(book, basis_for(**TERMS)))


@every_kind
def test_lapse_rates_of_0_change_nothing(model):
    basis, book = basis_for(model, **TERMS), frame(*policies(4, "insurance", 25), *policies(5, "loan", 15))
    never = value(book.with_columns(lapse_table=pl.lit("none")), basis)
    assert_alike(never, value(book.drop("lapse_table"), basis))
    assert not [text for text in never.summary["warnings"] if "can lapse" in text]


@every_kind
@pytest.mark.parametrize("at", ["death", "valuation"])
def test_a_partner_with_probability_0_is_a_single_life(model, at):
    random, basis = np.random.default_rng(6), basis_for(model, **TERMS, partner=Partner(at=at, probability=0))
    book = frame(*(with_terms(random, with_assumed_partner(random, random_couple(random, 40, 90))) for _ in range(40)))
    pensions = book.filter(status="last_survivor").with_columns(refund_status=None)
    assumed = value(pensions, basis)
    assert assumed.summary["counts"]["assumed_partner"] == len(pensions) > 5
    assert_alike(assumed, value(pensions.with_columns(status=pl.lit("x")), basis))
    assert value(book.filter(status="y_after_x"), basis).policies["benefit_pv"].max() == pytest.approx(0, abs=1e-5)


@every_kind
@pytest.mark.parametrize("period", ["year", "month"])
def test_without_interest_the_cash_flows_add_up_to_the_values(model, period):
    random = np.random.default_rng(7)
    expenses = TERMS["expenses"] | {"pension": Expenses(yearly=4, commission=0.1)}  # none in the first year
    basis = basis_for(model, 0, **TERMS | {"expenses": expenses}, partner=random_partner(random))
    assumed = [with_terms(random, with_assumed_partner(random, random_couple(random, 40, 90))) for _ in range(8)]
    book = frame(*policies(7), *assumed).drop("valuation_rate")
    result = value(book, basis, by="product", cashflows=True, cashflow_period=period, cashflows_by_group=True)
    for group in result.summary["groups"]:
        flows = result.cashflows.filter(product=group["product"])
        for paid, name in (("benefits", "benefit_pv"), ("premiums", "premium_pv"), ("expenses", "expense_pv")):
            assert flows[paid].sum() == pytest.approx(group[name], rel=MEAN), (group["product"], name)


def test_the_groups_variances_and_covariances_make_the_total():
    random, rows = np.random.default_rng(8), policies(8)
    couples = [random_couple(random, 50, 85) | {"couple_id": i} for i in range(10)]
    summary = value(
        frame(*(row | couples[i % 10] for i, row in enumerate(rows))), basis_for(**TERMS), by="product"
    ).summary
    parts = sum(group["loss_variance"] for group in summary["groups"])
    between = sum(pair["loss"] for pair in summary["covariances"])
    assert between and parts + 2 * between == pytest.approx(summary["total"]["loss_variance"])


def test_under_a_copula_an_assumed_partner_is_independent():
    partner = Partner(at="death", probability=0.7, age_gap=-3)
    known = MEMBER | {"age_y": 60.0, "sex_y": "F"}
    mixed = values(basis_for("frank", partner=partner), MEMBER, known)
    assert mixed[0] == pytest.approx(values(basis_for("independent", partner=partner), MEMBER)[0], rel=MEAN)
    assert mixed[1] == values(basis_for("frank"), known)[0]


def _rates(first, scale):
    return [min(scale * 1.1 ** (age - 20), 0.7) for age in range(first, 115)]


@pytest.mark.parametrize(
    "women",
    [
        Mortality(Table(20, _rates(20, 2e-4)), improvement=Improvement(20, [0.03]), base_year=2000),
        CohortTable({year: Table(20, _rates(20, 2e-4 * 0.95 ** (year - 1950))) for year in range(1950, 1975)}),
        Table(20, _rates(20, 2e-4), {age: [1e-4 * (age - 50)] * 6 for age in range(55, 70)}),
    ],
    ids=["improvement", "cohorts", "select"],
)
def test_a_certain_partner_is_a_known_one_born_that_many_years_later(women):
    basis = basis_for(Independent(), **TERMS, partner=Partner(at="valuation", probability=1, age_gap=-4))
    basis = dataclasses.replace(basis, mortality=basis.mortality | {"F": women})
    member = MEMBER | {"age_x": None, "birth_date_x": datetime.date(1960, 8, 9), "elapsed": 1.5}
    assumed, known = values(basis, member, member | {"birth_date_y": datetime.date(1964, 8, 9), "sex_y": "F"})
    assert assumed == pytest.approx(known, rel=MEAN)


def test_the_comparison_of_an_assumed_partner_has_no_effects_and_no_bounds():
    partner = Partner(at="death", probability=0.7, age_gap=-3)
    got = value(frame(MEMBER), basis_for(MODELS["markov"], partner=partner), compare=True).policies.row(0, named=True)
    plain = values(basis_for("independent", partner=partner), MEMBER)[0]
    assert got["tariff_pv"] == got["independent_pv"] == pytest.approx(plain) != got["benefit_pv"]
    assert got["lower_pv"] is got["upper_pv"] is None


def test_the_comparison_holds_with_refunds_and_lapses():
    book = frame(*policies(9, count=80)).filter(~pl.col("status").str.contains("first|second"))
    got = value(book, basis_for("clayton", **TERMS), compare=True).policies
    benefits = book.drop("annual_premium").with_columns(premium_term=0)  # a premium can call for the other engine
    plain = value(benefits, basis_for("independent", **TERMS)).policies["benefit_pv"].to_numpy()
    assert got["tariff_pv"].to_numpy() == pytest.approx(plain, rel=MEAN)
    assert got["independent_pv"].to_numpy() == pytest.approx(plain, rel=10 * MEAN, abs=1e-4)
    for name in ("benefit_pv", "independent_pv"):
        assert (got["lower_pv"] - 1e-4 <= got[name]).all() and (got[name] <= got["upper_pv"] + 1e-4).all()
