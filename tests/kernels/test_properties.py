"""Identities that hold for any couple, and faults that other tools have shipped."""

import datetime
import math

import numpy as np
import pytest
from generators import (
    LAWS,
    MODELS,
    PENSION,
    basis_for,
    frame,
    random_basis,
    random_couple,
    random_policy,
    sample,
    values,
)

from twolives import Basis, Copula, Couple, Improvement, Markov, Mortality, PortfolioError, Table, value


@pytest.fixture(params=["independent", "markov", "clayton", "frank", "gumbel", "frechet", "frailty"])
def drawn(request):
    """A generator, a basis, and couples."""
    random = np.random.default_rng(sum(request.param.encode()))
    couples = [random_couple(random, 30, 90) | {"alive_x": True, "alive_y": True} for _ in range(25)]
    return random, random_basis(random, request.param), couples


def each_with(basis, couples, **terms):
    return values(basis, *({"amount": 1.0, **couple, **terms} for couple in couples))


@pytest.mark.parametrize("product", ["annuity", "insurance", "endowment"])
def test_last_survivor_is_both_lives_less_joint(drawn, product):
    _, basis, couples = drawn
    x, y, joint, last = (
        each_with(basis, couples, product=product, status=status, term=25, frequency=4, elapsed=0.4)
        for status in ("x", "y", "joint", "last_survivor")
    )
    assert last == pytest.approx(x + y - joint, rel=2e-5)


def test_order_of_the_lives(drawn):
    random, basis, couples = drawn

    def turn(text):
        return "_".join({"x": "y", "y": "x"}.get(word, word) for word in text.split("_"))

    policies = [couple | random_policy(random) for couple in couples]
    turned = [{turn(name): turn(cell) if isinstance(cell, str) else cell for name, cell in p.items()} for p in policies]
    for column, error in (("benefit_pv", 2e-5), ("reserve", 2e-5), ("loss_variance", 1e-3)):
        got, want = (values(basis, *each, column=column) for each in (turned, policies))
        assert got == pytest.approx(want, rel=error, abs=1e-6)


@pytest.mark.parametrize("status", ["x", "joint", "last_survivor"])
def test_whole_life_cover_without_interest_is_certain(drawn, status):
    _, basis, couples = drawn
    book = frame(*(c | {"product": "insurance", "status": status, "amount": 1, "valuation_rate": 0.0} for c in couples))
    results = value(book, basis).policies
    assert results["benefit_pv"].to_numpy() == pytest.approx(1, abs=1e-8)
    assert results["benefit_variance"].max() < 1e-8


@pytest.mark.parametrize("product", ["annuity", "insurance"])
def test_temporary_and_deferred_make_whole_life(drawn, product):
    _, basis, couples = drawn
    terms = {"product": product, "status": "last_survivor", "frequency": 12}
    temporary, deferred = each_with(basis, couples, **terms, term=17), each_with(basis, couples, **terms, deferment=17)
    assert temporary + deferred == pytest.approx(each_with(basis, couples, **terms), rel=2e-5)
    assert (deferred >= 0).all()


def test_orders_of_death_make_up_each_death(drawn):
    _, basis, couples = drawn
    x, first, second = (each_with(basis, couples, product="insurance", status=s) for s in ("x", "x_first", "x_second"))
    assert first + second == pytest.approx(x, rel=2e-5)


@pytest.mark.parametrize("seed", range(4))
def test_thiele_step_from_one_month_to_the_next(seed):
    random, basis = np.random.default_rng(seed), basis_for("markov", 0.03)
    x, y = random.uniform(40, 85, 2)
    terms = {"product": "insurance", "status": "last_survivor", "amount": 1000, "frequency": 12, "premium_term": 30}
    terms |= {"annual_premium": 24, "premium_status": "joint"}
    later = terms | {"age_x": x + 1 / 12, "age_y": y + 1 / 12, "elapsed": 3 + 1 / 12}
    now = terms | {"age_x": x, "age_y": y, "elapsed": 3}
    reserves = values(basis, now, later, later | {"alive_y": False}, later | {"alive_x": False}, column="reserve")
    step = Couple(basis, x, y).transition_probabilities(0, 1 / 12)[0]
    assert reserves[0] + 2 == pytest.approx(step @ [*reserves[1:], 1000] * 1.03 ** (-1 / 12), rel=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_a_result_does_not_depend_on_neighbours_or_threads(model):
    book, basis = sample(400), basis_for(model)
    whole = value(book, basis, threads=2)
    assert value(book[7:8], basis).policies.equals(whole.policies[7:8])
    assert value(book.reverse(), basis, threads=1).policies.reverse().equals(whole.policies)
    assert value(book, basis, threads=1).summary == whole.summary


def test_variance_grows_with_the_square_of_the_amount():
    small, large = values(basis_for(), PENSION, PENSION | {"amount": 1000.0}, column="benefit_variance")
    assert large == pytest.approx(1e6 * small)


def test_two_copies_on_one_couple_have_four_times_the_variance():
    result = value(frame(*[PENSION | {"couple_id": 1}] * 2), basis_for())
    assert result.summary["total"]["benefit_variance"] == pytest.approx(4 * result.policies["benefit_variance"][0])
    assert result.summary["couples"] == 1


def test_rows_that_differ_in_rating_keep_their_own_results():
    rows = [PENSION | {"couple_id": 1, "rating_x": rating} for rating in (1.0, 2.0)]
    result = value(frame(*rows), basis_for())
    variances = [values(basis_for(), row, column="benefit_variance")[0] for row in rows]
    assert result.policies["benefit_variance"].to_list() == variances
    assert result.summary["total"]["benefit_variance"] == pytest.approx(np.sqrt(variances).sum() ** 2)


SINGLE = {"product": "annuity", "status": "x", "amount": 1}


def test_a_table_keeps_its_last_year_and_ends_at_the_next_age():
    basis = Basis(0, {"M": Table(100, [0.5, 0.4])})
    assert values(basis, SINGLE | {"age_x": 100})[0] == pytest.approx(1 + 0.5 + 0.3)
    assert values(basis, SINGLE | {"age_x": 102.5, "frequency": 0})[0] == pytest.approx(0.25, rel=2e-4)
    for age in (99.99, 103):
        with pytest.raises(PortfolioError, match="outside its mortality table"):
            values(basis, SINGLE | {"age_x": age})


def test_a_last_survivor_value_runs_to_the_younger_lifes_end():
    last, young = values(
        basis_for("independent"),
        *(PENSION | {"age_x": 110.7, "age_y": 20.6, "status": s} for s in ("last_survivor", "y")),
    )
    assert last == pytest.approx(young, rel=1e-4)


def test_improvement_follows_the_year_of_birth():
    entry = Mortality(Table(60, [0.1, 0.2, 1]), improvement=Improvement(60, [0.02, 0.01]), base_year=2020, q_factor=0.9)
    basis = Basis(0, {"M": entry}, valuation_date=datetime.date(2026, 12, 31))
    p60, p61 = 1 - 0.09 * 0.98**6, 1 - 0.18 * 0.99**7
    for life in ({"age_x": 60}, {"birth_date_x": "1966-12-31"}):
        assert values(basis, SINGLE | life)[0] == pytest.approx(1 + p60 + p60 * p61)


def test_selection_is_by_the_age_last_birthday_at_issue():
    basis = Basis(0, {"M": Table(60, [0.5, 0.5, 0.5, 1], {60: [0.1, 0.2], 61: [0.3, 0.4]})})
    new, older = values(basis, SINGLE | {"age_x": 61.0}, SINGLE | {"age_x": 61.0, "elapsed": 1.0})
    assert (new, older) == pytest.approx((1 + 0.7 + 0.42, 1 + 0.8 + 0.4))


def test_dates_are_exact_to_the_day():
    basis = basis_for(valuation_date=datetime.date(2027, 3, 10))
    policy = SINGLE | {"frequency": 12}
    dated = policy | {"birth_date_x": "1960-02-29", "issue_date": "2020-01-31"}
    aged = policy | {"age_x": 67 + 10 / 366, "elapsed": (85 + 10 / 31) / 12}
    assert values(basis, dated)[0] == pytest.approx(values(basis, aged)[0], rel=1e-12)


def test_an_ended_policy_is_no_error_and_a_guarantee_runs_on():
    dead = PENSION | {"alive_x": False, "alive_y": False, "elapsed": 2.0}
    result = value(
        frame(dead, dead | {"guarantee": 5, "guarantee_share": 0.6}, PENSION | {"term": 1, "elapsed": 2.0}),
        basis_for(interest=0),
    )
    assert result.policies["benefit_pv"].to_list() == pytest.approx([0, 1.8, 0])
    assert result.summary["counts"]["ended"] == 2


def test_a_state_without_probability_is_a_bad_row():
    basis = basis_for(Copula("comonotone", anchor="birth"))
    with pytest.raises(PortfolioError, match="no probability"):
        values(basis, PENSION | {"age_x": 90.0, "age_y": 50.0, "alive_y": False})


@pytest.mark.parametrize(
    "change",
    [
        {"rating_y": 1.5},
        {"sex_y": "M"},
        {"mortality_x": "F"},
        {"escalation": 0.02},
        {"share_x": 0.5},
        {"guarantee": 20},
        {"timing": "arrears"},
        {"frequency": 2},
        {"deferment": 0.5},
        {"valuation_rate": 0.05},
        {"elapsed": 0.3},
    ],
    ids=str,
)
def test_every_option_does_something(change):
    plain, changed = values(basis_for(), PENSION, PENSION | change)
    assert not math.isclose(plain, changed, rel_tol=1e-4)


def test_a_widowed_table_is_used_from_its_first_age_and_ends_the_life():
    basis = Basis(0, {**LAWS, "W": Table(70, [1])}, Markov(widowed_mortality={"F": "W"}))
    widow = {"product": "annuity", "status": "y", "amount": 1, "age_y": 69.0, "alive_x": False}
    own = values(Basis(0, LAWS), widow | {"term": 2})[0]
    assert values(basis, widow)[0] == pytest.approx(own)
    assert values(basis, widow | {"age_y": 80.5, "frequency": 0})[0] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("model", ["markov", "frank"])
def test_a_couple_may_have_thousands_of_policies(model):
    kinds = [PENSION | {"couple_id": 1, "frequency": 12, "elapsed": elapsed} for elapsed in (0.01, 1.33, 2.57)]
    few, many = (value(frame(*kinds * copies), basis_for(model)).summary["total"] for copies in (1, 1000))
    assert many["loss_variance"] == pytest.approx(1e6 * few["loss_variance"], rel=1e-3)
