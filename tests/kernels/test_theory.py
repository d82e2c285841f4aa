"""Theorems of Norberg (1989) and of Dhaene, Vanneste and Wolthuis (2000), and the measures of one couple."""

import math

import numpy as np
import pytest
from generators import MODELS, PENSION, basis_for, frame, random_couple, random_policy, values

from twolives import Copula, Couple, Frailty, Markov, value
from twolives.basis.dependence import frank_tau

SEEDS = range(3)


def ages(random):
    return dict(zip(("age_x", "age_y"), random.uniform(45, 80, 2), strict=True))


def positive_models(random):
    married = random.uniform(0.6, 1, 2)
    widowed = married * random.uniform(1.05, 3, 2)
    return [
        Markov(dict(zip("MF", married, strict=True)), dict(zip("MF", widowed, strict=True))),
        Copula("clayton", random.uniform(0.2, 4), anchor="valuation"),
        Frailty(random.uniform(0.1, 2), random.uniform(0.3, 1), anchor="valuation"),
    ]


@pytest.mark.parametrize("seed", SEEDS)
def test_norberg_theorem_4_1(seed):
    random = np.random.default_rng(seed)
    higher, lives = positive_models(random)[0], ages(random)
    for model, tail, quadrant in (
        (higher, "increasing", "positive"),
        (Markov(higher.widowed, higher.married), "decreasing", "negative"),
        (Markov(higher.married, higher.married), "constant", "independent"),
    ):
        couple = Couple(basis_for(model), **lives)
        assert (couple.right_tail(), couple.quadrant_dependence()) == (tail, quadrant)


@pytest.mark.parametrize("seed", SEEDS)
def test_norberg_section_3_signs_of_covariances(seed):
    random = np.random.default_rng(seed)
    statuses = ("x", "y", "joint", "last_survivor")
    policies = [{"product": product, "status": s} for product in ("annuity", "insurance") for s in statuses]
    signs = np.repeat([1, -1], 4)
    for model in positive_models(random):
        assert (Couple(basis_for(model), **ages(random)).covariance_matrix(policies) * np.outer(signs, signs) > 0).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_independence_and_frechet_bound_a_positively_dependent_value(seed):
    """Norberg's section 3, and Dhaene et al.'s theorems 3 and 4."""
    random = np.random.default_rng(seed)
    rising = {("annuity", "joint"), ("insurance", "last_survivor"), ("pure_endowment", "joint")}
    falling = {("annuity", "last_survivor"), ("insurance", "joint"), ("annuity", "y_after_x")}
    for model in positive_models(random):
        lives = ages(random) | {"amount": 1}
        for product, status in sorted(rising | falling):
            policy = lives | {
                "product": product,
                "status": status,
                "term": 15 if product == "pure_endowment" else math.inf,
            }
            row = value(frame(policy), basis_for(model), compare=True).policies.row(0, named=True)
            middle = ["independent_pv", "benefit_pv"][:: 1 if (product, status) in rising else -1]
            assert (np.diff([row[name] for name in ("lower_pv", *middle, "upper_pv")]) > 0).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_norberg_section_3_net_premiums(seed):
    random = np.random.default_rng(seed)
    cover = ages(random) | {"product": "insurance", "amount": 1, "premium_term": math.inf}
    covers = [cover | {"status": s, "premium_status": "joint"} for s in ("x", "y", "joint")]
    covers.append(cover | {"status": "last_survivor"})
    independent = values(basis_for("independent"), *covers, column="net_premium")
    for model in positive_models(random)[1:]:
        assert np.sign(values(basis_for(model), *covers, column="net_premium") - independent).tolist() == [
            -1,
            -1,
            -1,
            1,
        ]


@pytest.mark.parametrize("seed", SEEDS)
def test_dhaene_theorem_2_correlation_order(seed):
    random = np.random.default_rng(seed)
    lives = ages(random)
    weak, strong = (
        basis_for(Copula("frank", theta, anchor="valuation")) for theta in np.sort(random.uniform(-8, 8, 2))
    )
    assert Couple(strong, **lives).correlation_order(Couple(weak, **lives)) == "greater"
    policies = [
        lives | {"amount": 1, "product": p, "status": s}
        for p in ("annuity", "insurance")
        for s in ("joint", "last_survivor")
    ]
    assert np.sign(values(strong, *policies) - values(weak, *policies)).tolist() == [1, -1, -1, 1]


def test_correlation_order_needs_equal_marginals():
    with pytest.raises(ValueError, match="equal marginals"):
        Couple(basis_for("markov"), 60, 60).correlation_order(Couple(basis_for("independent"), 60, 60))


def test_the_bounds_are_the_values_under_the_two_extreme_copulas():
    row = value(frame(PENSION), basis_for("clayton"), compare=True).policies.row(0, named=True)
    want = [
        values(basis_for(Copula(name, anchor="valuation")), PENSION)[0] for name in ("comonotone", "countermonotone")
    ]
    assert [row["lower_pv"], row["upper_pv"]] == pytest.approx(want)
    assert row["independent_pv"] == pytest.approx(row["tariff_pv"])


@pytest.mark.parametrize("anchor", ["valuation", "birth"])
def test_shared_frailty_is_clayton_on_survival(anchor):
    random = np.random.default_rng(5)
    policies = [random_couple(random, 40, 90) | random_policy(random) for _ in range(20)]
    frailty, clayton = Frailty(0.7, anchor=anchor), Copula("clayton", 0.7, on="survival", anchor=anchor)
    for column in ("benefit_pv", "loss_variance"):
        assert values(basis_for(frailty), *policies, column=column) == pytest.approx(
            values(basis_for(clayton), *policies, column=column)
        )


@pytest.mark.parametrize(
    ("model", "tau", "rho"),
    [
        (Copula("fgm", 0.9, anchor="valuation"), 0.2, 0.3),
        (Copula("mardia", 0.6, anchor="valuation"), 0.6**3 * 2.36 / 3, 0.6**3),
        (Copula("comonotone", anchor="valuation"), 1, 1),
        (Copula("clayton", 2, anchor="valuation"), 0.5, 0.68223),
        (Copula("gumbel", kendall_tau=0.5, anchor="valuation"), 0.5, 0.68223),
        (Copula("frank", kendall_tau=-0.3, anchor="valuation"), -0.3, None),
    ],
    ids=repr,
)
def test_rank_correlations(model, tau, rho):
    couple = Couple(basis_for(model), 65, 62)
    assert couple.kendall_tau() == pytest.approx(tau, abs=5e-4)
    assert rho is None or couple.spearman_rho() == pytest.approx(rho, abs=5e-4)


def test_franks_tau_is_continuous_where_its_formula_changes():
    assert frank_tau(0.1 - 1e-9) == pytest.approx(frank_tau(0.1 + 1e-9), abs=1e-9)


def test_correlation_of_the_lifetimes():
    same = Couple(basis_for(Copula("comonotone", anchor="valuation")), 60, 60, sex_y="M")
    assert same.correlation() == pytest.approx(1)
    assert Couple(basis_for("independent"), 60, 55).correlation() == pytest.approx(0, abs=1e-9)


def test_transition_probabilities_compose():
    couple = Couple(basis_for("markov"), 61.5, 58.2)
    whole = couple.transition_probabilities(2, 30)
    assert whole == pytest.approx(couple.transition_probabilities(2, 11.3) @ couple.transition_probabilities(11.3, 30))
    assert whole.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("model", MODELS)
def test_state_probabilities_agree_with_pure_endowments(model):
    states = Couple(basis_for(model), 65.3, 62.1).state_probabilities([20]).row(0, named=True)
    policies = [
        PENSION | {"product": "pure_endowment", "term": 20, "status": s} for s in ("joint", "x", "last_survivor")
    ]
    want = [states["both"], states["both"] + states["only_x"], 1 - states["neither"]]
    assert values(basis_for(model, 0), *policies) == pytest.approx(want, rel=2e-5)
