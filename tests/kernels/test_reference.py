"""The kernels against the literal reference, and the default method against the full grid."""

import dataclasses
import math

import numpy as np
import pytest
import reference
from bounds import KINDS, random_case, shares_of_limits
from generators import PENSION, basis_for, frame, harsh_basis, harsh_policy, random_basis, random_couple, random_policy
from tolerances import allowances, second_moments

from twolives import Basis, Copula, Frailty, Makeham, Markov, SpotCurve, Table, value


def assert_close(policy, got, want, basis):
    for name, allowed in allowances(policy, want, basis).items():
        assert got[name] == pytest.approx(want[name], rel=0, abs=allowed), (name, policy)


def assert_as_reference(basis, policy):
    shares, _ = shares_of_limits(basis, policy)
    assert all(share <= 1 for share in shares.values()), (shares, policy)


@pytest.mark.parametrize("seed", range(2, 32, 3))
def test_a_lapsing_joint_cover_on_very_old_rated_lives(seed):
    assert_as_reference(*random_case(seed))


@pytest.mark.parametrize("seed", range(40))
def test_random_policy(seed):
    random = np.random.default_rng(seed)
    basis = random_basis(random, KINDS[seed % len(KINDS)])
    assert_as_reference(basis, random_couple(random, 68, 92) | random_policy(random))


def test_a_short_cover_of_the_second_death():
    """Its density starts from 0, so the quadratic through it must be kept from going below."""
    random = np.random.default_rng(3448)
    assert_as_reference(harsh_basis(random, "clayton"), harsh_policy(random))


ENDING = {
    "M": Table(90, [0.25] * 30 + [1]),
    "F": Table(90, [0.3] * 15 + [1]),
    "W": Table(90, [0.4] * 30 + [1]),
}


@pytest.mark.parametrize("shock", [0, 0.02])
def test_widowhood_in_the_last_piece_of_a_married_table(shock):
    """Her own force is infinite there, yet he may die before her, and she then lives on by the widows' table."""
    basis = Basis(0.0, ENDING, Markov(widowed_mortality={"F": "W"}, common_shock=shock))
    policy = {"product": "insurance", "status": "y", "amount": 1000.0, "deferment": 5.25, "frequency": 1}
    assert_as_reference(basis, policy | {"age_x": 91.2, "age_y": 101.7, "sex_x": "M", "sex_y": "F"})


def test_a_death_at_a_tables_end_before_a_deferred_cover_starts():
    """The cover is worth 0 both then and at its end, yet it matters how long the survivor has been widowed."""
    basis = Basis(0.02, ENDING, Markov(0.75, 2.4))
    policy = {"product": "insurance", "status": "last_survivor", "amount": 1000.0, "deferment": 8.0, "term": 8.0}
    assert_as_reference(basis, policy | {"age_x": 99.6, "age_y": 99.6, "sex_x": "M", "sex_y": "F"})


@pytest.mark.parametrize("interest", [0.03, SpotCurve([1, 9.5], [0.01, 0.04])], ids=["flat", "curve"])
@pytest.mark.parametrize(
    "terms",
    [
        {"product": "annuity", "deferment": 8.0, "timing": "arrears", "escalation": 0.03},
        {"product": "annuity", "elapsed": 1 / 12, "guarantee": 8.0, "frequency": 1},
        {"product": "annuity", "term": 8.0, "timing": "arrears", "premium_term": 16.0},
        {"product": "insurance", "deferment": 95 / 12, "frequency": 1, "escalation": 0.03},
        {"product": "endowment", "term": 16.0, "premium_term": 8.0},
    ],
    ids=str,
)
def test_payments_that_start_or_end_where_two_blocks_meet(terms, interest):
    """From the next block on, they are taken to repeat."""
    policy = PENSION | {"age_x": 78.3, "age_y": 74.1, "frequency": 12} | terms
    assert_as_reference(basis_for(interest=interest), policy)


@pytest.mark.parametrize("seed", range(20))
def test_harsh_policy(seed):
    random = np.random.default_rng(1200 + seed)
    assert_as_reference(harsh_basis(random, KINDS[seed % 2]), harsh_policy(random))


@pytest.mark.parametrize("model", ["markov", "frank", "frailty"])
def test_single_life(model):
    policy = {"product": "insurance", "status": "x", "amount": 1, "age_x": 48.4, "premium_term": 20, "frequency": 12}
    assert_as_reference(basis_for(model), policy)


@pytest.mark.parametrize("kind", ["markov", "frank", "clayton", "frechet"])
def test_a_couples_variance_with_lives_in_either_order(kind):
    random = np.random.default_rng(len(kind))
    basis, couple = (
        random_basis(random, kind),
        {"age_x": 81.2, "age_y": 77.7, "sex_x": "M", "sex_y": "F", "couple_id": 1},
    )
    common = {"amount": 100.0, "frequency": 12, "premium_term": 10, "annual_premium": 8.0}
    widows = couple | common | {"product": "annuity", "status": "y_after_x", "elapsed": 1.3}
    cover = couple | common | {"product": "insurance", "status": "y", "elapsed": 0.52}
    turned = cover | {"age_x": 77.7, "age_y": 81.2, "sex_x": "F", "sex_y": "M", "status": "x"}
    matrix, loss = reference.moments(basis, widows, cover)[1], np.array([1, -8, 1, -8])
    result = value(frame(widows, PENSION | {"amount": 0}, turned), basis)
    for name, want in (("loss_variance", loss @ matrix @ loss), ("benefit_variance", matrix[::2, ::2].sum())):
        allowed = 10 * second_moments(basis) * result.policies[name].sum()
        assert result.summary["total"][name] == pytest.approx(want, rel=0, abs=allowed)


STRONG = [
    Copula("clayton", 1e-9, anchor="valuation"),
    Copula("clayton", 3000, anchor="valuation"),
    Copula("clayton", 40, on="survival", anchor="valuation"),
    Copula("frank", -2000, anchor="valuation"),
    Copula("frank", 60, anchor="birth"),
    Copula("gumbel", 1.5, on="survival", anchor="valuation"),
    Copula("gumbel", 5000, anchor="valuation"),
    Copula("joe", 2000, anchor="valuation"),
    Copula("joe", 2, on="survival", anchor="birth"),
    Frailty(25, 0.9, anchor="valuation"),
]


@pytest.mark.parametrize("model", STRONG, ids=repr)
def test_default_method_keeps_its_tolerance_at_any_parameter(model):
    random = np.random.default_rng(3)
    policies = [
        random_couple(random, 55, 90) | random_policy(random) | {"alive_x": True, "alive_y": True} for _ in range(30)
    ]
    policies = [each | {"frequency": each["frequency"] or 12, "premium_frequency": 12} for each in policies]
    basis, full = basis_for(model), basis_for(dataclasses.replace(model, exact_grid=True))
    got, want = (value(frame(*policies), each).policies.to_dicts() for each in (basis, full))
    for each in zip(policies, got, want, strict=True):
        assert_close(*each, basis)


@pytest.mark.parametrize(
    ("near", "limit"),
    [
        (Copula("clayton", 1e-12, anchor="valuation"), "independent"),
        (Copula("frank", 1e-12, anchor="valuation"), "independent"),
        (Copula("gumbel", 1 + 1e-12, anchor="valuation"), "independent"),
        (Copula("joe", 1 + 1e-12, anchor="birth"), "independent"),
        (Copula("joe", 1e5, on="survival", anchor="valuation"), Copula("comonotone", anchor="valuation")),
        (Frailty(1e-12, anchor="birth"), "independent"),
        (Copula("clayton", 1e5, anchor="valuation"), Copula("comonotone", anchor="valuation")),
        (Copula("gumbel", 1e5, anchor="valuation"), Copula("comonotone", anchor="valuation")),
        (Copula("frank", -1e5, anchor="valuation"), Copula("countermonotone", anchor="valuation")),
    ],
    ids=repr,
)
def test_families_reach_their_limits(near, limit):
    policy = PENSION | {"share_y": 0.6, "frequency": 12}
    got, want = (value(frame(policy), basis_for(model)).policies.row(0, named=True) for model in (near, limit))
    assert_close(policy, got, want, basis_for(near))


@pytest.mark.parametrize("force", [40, 1e3, 1e5])
def test_continuous_payments_at_great_forces(force):
    basis = Basis(0.05, {"M": Makeham(force, 0, 1), "F": Makeham(0.1, 0, 1)})
    results = value(frame(PENSION | {"status": "joint", "frequency": 0}), basis).policies
    total, delta = force + 0.1, math.log(1.05)
    assert results["benefit_pv"][0] == pytest.approx(1 / (total + delta), rel=2e-4, abs=1e-8)
    variance = total / (total + 2 * delta) / (total + delta) ** 2
    assert results["benefit_variance"][0] == pytest.approx(variance, rel=1e-3, abs=1e-8)
