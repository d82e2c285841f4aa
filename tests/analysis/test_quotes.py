"""`quote`: each kind of quote, put back into `value`, leaves the margin and the loading that were asked for."""

import dataclasses
import math

import numpy as np
import polars as pl
import pytest
from generators import TERMS, basis_for, frame, pick, random_couple, random_policy, with_terms
from polars.testing import assert_frame_equal

from twolives import Expenses, Independent, InputFormat, Markov, PortfolioError, quote, value
from twolives.analysis.quoting import lots

ANNUITY = {"product": "annuity", "status": "last_survivor", "frequency": 12, "age_x": 65.0, "age_y": 62.0}
COVER = ANNUITY | {"product": "insurance", "amount": 1e5, "premium_term": 20}
SCHEDULES = {"rising": [1, 1.1, 1.3], "cash": [0, 0.1, 0.2]}


def new_policies(count):
    random = np.random.default_rng(count)
    rows = []
    for _ in range(count):
        couple = random_couple(random, 45, 80) | {"alive_x": True, "alive_y": True}
        row = with_terms(random, couple | random_policy(random)) | {"elapsed": 0.0, "amount": 5e4}
        row |= {"premium_term": 3.5, "annual_premium": 3000.0, "single_premium": pick(random, None, 2e4)}
        row |= {"premium_schedule": pick(random, None, "rising"), "surrender_schedule": "cash"}
        rows.append(row | {"multiplicity": 2})
    return frame(*rows)


@pytest.mark.parametrize("model", ["markov", "frank"])
@pytest.mark.parametrize("unknown", ["amount", "single_premium", "annual_premium"])
@pytest.mark.parametrize(("margin", "risk"), [(0, 0), (0.04, 0), (0.04, 0.3)])
def test_a_quote_leaves_the_margin_and_the_loading(model, unknown, margin, risk):
    basis, book = basis_for(model, **TERMS, schedules=SCHEDULES), new_policies(80).with_row_index("policy_id")
    quotes = quote(book, basis, solve_for=unknown, margin=margin, risk=risk, on_error="skip").policies
    assert len(quotes) >= 70
    book = book.drop("amount", "annual_premium", "single_premium", "multiplicity").join(quotes, "policy_id")
    valued = value(book, basis).policies.join(book, "policy_id")

    commission = pl.when(pl.col("expense_table") == "cover").then(0.1).otherwise(0)
    profit = valued.select((1 - commission) * pl.col("single_premium") - pl.col("reserve")).to_series().to_numpy()
    deviation = valued["loss_variance"].sqrt().to_numpy()
    income = (valued["single_premium"] + valued["premium_pv"]).to_numpy()
    assert valued["expected_profit"].to_numpy() / income == pytest.approx(profit / income, abs=5e-6)
    assert valued["standard_deviation"].to_numpy() / income == pytest.approx(deviation / income, abs=2e-5)
    spare = (profit - risk * deviation) / income - margin
    charged = valued[unknown].to_numpy() > 0  # a premium is 0 where the other one is enough already
    assert spare[charged] == pytest.approx(0, abs=5e-6)
    assert charged.sum() > 20 and all(spare[~charged] > 0)


def test_the_annual_premium_is_the_gross_premium_and_the_cell_asked_for_is_ignored():
    basis = basis_for(**TERMS)
    row = COVER | {"expense_table": "cover"}
    quotes = quote(frame(row | {"annual_premium": "to do"}), basis, solve_for="annual_premium").policies
    assert quotes.columns == ["policy_id", *lots.FIGURES[:-1]]
    assert quotes["annual_premium"][0] == pytest.approx(value(frame(row), basis).policies["gross_premium"][0])


def test_the_greatest_amount_is_found_where_the_refund_alone_would_cost_too_much():
    """A refund on x's death costs more than the price, unless large instalments to the joint status use it up."""
    row = ANNUITY | {"status": "joint", "age_y": 95.0, "refund_status": "x", "refund_balance": 2e5}
    amount = quote(frame(row | {"single_premium": 9e4}), basis_for(), solve_for="amount").policies["amount"][0]
    costs = value(frame(*(row | {"amount": amount * k} for k in (0.001, 1, 1.01))), basis_for()).policies["benefit_pv"]
    assert costs[0] > 9e4 < costs[2] and costs[1] == pytest.approx(9e4, rel=1e-6)


@pytest.mark.parametrize(
    ("row", "unknown", "words"),
    [
        (COVER | {"elapsed": 1}, "annual_premium", "a quote is for a new policy"),
        (COVER | {"premium_term": 0}, "annual_premium", "no solution"),
        (COVER | {"expense_table": "greedy"}, "single_premium", "no solution"),
        (ANNUITY | {"single_premium": 10.0, "expense_table": "greedy"}, "amount", "no solution"),
        (ANNUITY | {"single_premium": 10.0, "refund_balance": 1e4}, "amount", "no solution"),
        (ANNUITY | {"single_premium": 10.0, "alive_x": False, "alive_y": False}, "amount", "no solution"),
        (ANNUITY | {"single_premium": 0}, "amount", "no solution"),
        (ANNUITY | {"single_premium": -1}, "amount", "must not be negative"),
    ],
)
def test_bad_rows(row, unknown, words):
    basis = basis_for(expenses={"greedy": Expenses(initial=5, initial_commission=1)})
    with pytest.raises(PortfolioError, match=words):
        quote(frame(row), basis, solve_for=unknown)
    found = quote(frame(row, COVER | {"single_premium": 10.0}), basis, solve_for=unknown, on_error="skip")
    assert (found.rejects["row"].to_list(), found.policies["policy_id"].to_list()) == ([1], [2])


def test_a_loading_can_be_too_high_for_any_annual_premium():
    with pytest.raises(PortfolioError, match="no solution"):
        quote(frame(COVER | {"premium_term": math.inf}), basis_for(), solve_for="annual_premium", risk=30)


def test_a_grid_gives_the_quotes_of_its_rows_whatever_the_lots(monkeypatch):
    rows = [ANNUITY | {"policy_id": name, "single_premium": price} for name, price in (("a", 1e5), ("b", 5e4))]
    basis = basis_for(valuation_date=TERMS["valuation_date"], units={"share_y": "percent"})
    written_out = [
        row | {"age_x": age, "share_y": share} for row in rows for age in (60, 65, 70) for share in (50, 100)
    ]
    want = quote(frame(*written_out), basis, solve_for="amount").policies
    born = frame(*rows).drop("age_x").with_columns(birth_date_x=pl.lit("1961-12-01"))
    monkeypatch.setattr(lots, "BATCH_ROWS", 5)
    found = quote(born, basis, solve_for="amount", grid={"age_x": "60:70:5", "share_y": [50, 100]}, pedantic=True)
    assert found.policies.columns[:4] == ["policy_id", "age_x", "share_y", "amount"]
    assert_frame_equal(found.policies.drop("age_x", "share_y"), want, check_exact=True)


def test_a_bad_combination_is_rejected_under_its_row():
    rows = frame(*[ANNUITY | {"single_premium": 1e5}] * 2)
    found = quote(rows, basis_for(), solve_for="amount", grid={"age_x": [60, 200]}, on_error="skip")
    assert found.rejects.select("row", "grid").rows() == [(1, "age_x=200"), (2, "age_x=200")]
    assert found.policies["age_x"].to_list() == [60, 60]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"grid": {"age_x": "0:100000000000"}}, "at most 10,000,000"),
        ({"grid": {"age_x": range(3000), "age_y": range(3000)}}, "18,000,000 quotes"),
        ({"grid": {"age": [1]}}, "no column that a quote reads"),
        ({"grid": {"amount": [1]}}, "what the quote is for"),
        ({"margin": 5}, "a fraction"),
        ({"risk": -1}, "standard deviations"),
        ({"solve_for": "premium"}, "one of amount"),
    ],
)
def test_wrong_arguments(options, words):
    with pytest.raises(ValueError, match=words):
        quote(frame(*[ANNUITY | {"single_premium": 1}] * 2), basis_for(), **{"solve_for": "amount"} | options)


def test_an_amount_needs_a_column_of_premiums():
    with pytest.raises(PortfolioError, match="missing column single_premium"):
        quote(frame(ANNUITY | {"purchase_price": 1e5}), basis_for(), solve_for="amount")


def test_a_basis_that_is_changed_in_place_is_not_taken_for_the_one_before():
    book, basis = frame(ANNUITY | {"single_premium": 1e5}), basis_for(Markov({"M": 1.0, "F": 1.0}))
    before = quote(book, basis, solve_for="amount").policies["amount"][0]
    basis.mortality["F"] = basis.mortality["M"]
    assert quote(book, basis, solve_for="amount").policies["amount"][0] > 1.01 * before


def test_the_tariffs_quote_is_that_for_independent_lives():
    book, basis = frame(ANNUITY | {"single_premium": 1e5, "refund_balance": 1e5}), basis_for("frank")
    options = {"solve_for": "amount", "margin": 0.02, "risk": 0.1}
    compared = quote(book, basis, compare=True, **options).policies
    apart = quote(book, dataclasses.replace(basis, dependence=Independent()), **options).policies
    assert compared["tariff_quote"][0] == apart["amount"][0] != compared["amount"][0]


def test_a_premium_for_several_benefits_with_a_grid_on_one_of_their_columns():
    benefits = {"main": {"product": "endowment"}, "rider": {"columns": {"amount": "Extra"}}}
    basis, row = basis_for(benefits=benefits), COVER | {"term": 20, "status": "joint"}
    quotes = quote(frame(row), basis, solve_for="annual_premium", grid={"Extra": [0, 5e4]}).policies
    want = value(frame(row | {"Extra": 0.0}, row | {"Extra": 5e4}), basis).policies["net_premium"]
    assert quotes["annual_premium"].to_list() == pytest.approx(want.to_list())
    assert quotes["amount"].to_list() == [1e5, 1.5e5]
    with pytest.raises(ValueError, match="can only be for a premium"):
        quote(frame(row), basis, solve_for="amount")


def test_a_portfolio_is_read_as_a_valuation_reads_it_and_answers_are_yearly(here):
    (here / "book.csv").write_text("Price;Pension;Why;age_x;sex_x\n100.000,50;;;65;M\n1;;Gone;65;M\n")
    keys = {"columns": {"single_premium": "Price", "amount": "Pension"}, "units": {"amount": "monthly"}}
    keys |= {"defaults": {"product": "annuity", "status": "x"}, "input": InputFormat(left={"Why": ["Gone"]})}
    basis = basis_for(**keys)
    quotes = quote("book.csv", basis, solve_for="amount", out="quotes.csv", pedantic=True).policies
    per_year = value(frame({"product": "annuity", "status": "x", "amount": 1, "age_x": 65}), basis_for()).policies
    assert quotes["amount"].to_list() == pytest.approx([100_000.5 / per_year["benefit_pv"][0]])
