"""Expenses, lapses, refunds, indices, assumed partners and fading bereavement against the literal reference."""

import dataclasses
import math

import numpy as np
import pytest
import reference
from generators import (
    TERMS,
    basis_for,
    frame,
    random_basis,
    random_couple,
    random_partner,
    random_policy,
    with_assumed_partner,
    with_bereavement,
    with_date_of_death,
    with_terms,
)
from tolerances import gross_allowances, second_moments

from twolives import Expenses, value

COUPLE = {"age_x": 81.2, "age_y": 77.7, "sex_x": "M", "sex_y": "F", "amount": 1000.0}


def errors(basis, policy):
    """Each figure's distance from the reference, in tolerances."""
    means, matrix = reference.moments(basis, policy)
    got, premium = value(frame(policy), basis).policies.row(0, named=True), policy.get("annual_premium") or 0
    loss = np.array([1, -premium, 1, premium])
    want = {"benefit_pv": means[0], "premium_annuity": means[1], "covariance": matrix[0, 1]}
    want |= {"benefit_variance": matrix[0, 0], "premium_annuity_variance": matrix[1, 1]}
    want |= {
        "expense_pv": means[2] + premium * means[3],
        "reserve": loss @ means,
        "loss_variance": loss @ matrix @ loss,
    }
    return {
        name: abs(got[name] - want[name]) / allowed for name, allowed in gross_allowances(policy, want, basis).items()
    }


def random_case(seed, youngest=70, oldest=95):
    """By turns: terms under Markov, terms under a copula, an assumed partner, bereavement, and both of those."""
    random, turn = np.random.default_rng(seed), seed % 5
    kind = "frank" if turn == 1 or seed % 15 == 2 else "markov"
    basis, couple = dataclasses.replace(random_basis(random, kind), **TERMS), random_couple(random, youngest, oldest)
    policy = couple | random_policy(random)
    if turn in (2, 4):
        basis, policy = dataclasses.replace(basis, partner=random_partner(random)), with_assumed_partner(random, couple)
    if turn in (3, 4):
        basis, policy = with_bereavement(random, basis), with_date_of_death(random, policy)
    return basis, with_terms(random, policy)


@pytest.mark.parametrize("seed", range(30))
def test_random_policy(seed):
    assert max(errors(*random_case(seed)).values()) <= 1


LAPSING = {"product": "insurance", "term": 4, "lapse_table": "usual", "premium_term": 3, "annual_premium": 90.0}
REFUNDED = {"product": "annuity", "refund_balance": 7300.0, "escalation": 0.02}


@pytest.mark.parametrize("model", ["markov", "frank"])
@pytest.mark.parametrize(
    "policy",
    [
        LAPSING | {"status": "last_survivor", "premium_status": "joint", "frequency": 0, "elapsed": 0.3},
        REFUNDED | {"status": "last_survivor", "share_y": 0.5, "frequency": 0, "deferment": 1.5},
        REFUNDED
        | {"status": "joint", "refund_status": "last_survivor", "frequency": 4, "timing": "arrears", "elapsed": 2.1},
    ],
    ids=["continuous lapses", "continuous refund", "a refund that outlasts the annuity"],
)
def test_terms_together(model, policy):
    assert max(errors(basis_for(model, **TERMS), COUPLE | policy | {"expense_table": "cover"}).values()) <= 1


@pytest.mark.parametrize(("size", "half_life"), [(100, 0.01), (100, 0.2), (2, 10), (0.01, 0.01)])
def test_bereavement_at_the_ends_of_its_ranges(size, half_life):
    basis = basis_for(dataclasses.replace(basis_for().dependence, bereavement=size, half_life=half_life), **TERMS)
    assert max(errors(basis, COUPLE | {"product": "annuity", "status": "y_after_x", "frequency": 12}).values()) <= 1


@pytest.mark.parametrize("case", ["markov", "frank", "partner", "bereavement", "renewal commission"])
def test_a_couples_variance(case):
    random = np.random.default_rng(5)
    basis, lives = (
        basis_for("frank" if case == "frank" else "markov", **TERMS),
        COUPLE | {"couple_id": 1, "frequency": 12},
    )
    pension = {"product": "annuity", "status": "y_after_x", "elapsed": 1.3, "expense_table": "pension"}
    cover = LAPSING | {"status": "x", "elapsed": 0.52, "expense_table": "cover", "amount": 9000.0}
    if case == "partner":
        basis, lives = dataclasses.replace(basis, partner=random_partner(random)), lives | {"age_y": None}
    if case == "renewal commission":
        basis = dataclasses.replace(basis, expenses=basis.expenses | {"cover": Expenses(commission=0.4)})
    if case == "bereavement":
        basis = with_bereavement(random, basis)
    matrix, loss = reference.moments(basis, lives | pension, lives | cover)[1], np.array([1, 0, 1, 0, 1, -90, 1, 90])
    result = value(frame(lives | cover, lives | pension), basis)
    for name, want in (("loss_variance", loss @ matrix @ loss), ("benefit_variance", matrix[::4, ::4].sum())):
        allowed = 10 * second_moments(basis) * result.policies[name].sum()
        assert not math.isclose(want, result.policies[name].sum(), rel_tol=0, abs_tol=2 * allowed)
        assert result.summary["total"][name] == pytest.approx(want, rel=0, abs=allowed)
