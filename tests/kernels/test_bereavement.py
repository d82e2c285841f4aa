"""Bereavement that fades: its limits, dates of death, scenarios, outputs, and one couple's probabilities."""

import dataclasses
import datetime
import math
from pathlib import Path

import numpy as np
import pytest
from generators import LAWS, MODELS, PENSION, basis_for, frame, values
from scipy import integrate

from twolives import (
    Basis,
    BasisError,
    Couple,
    Markov,
    Mortality,
    PortfolioError,
    Table,
    explain,
    load_basis,
    value,
)
from twolives.errors import UsageError

TODAY = datetime.date(2026, 12, 31)
WIDOWS = PENSION | {"status": "y_after_x", "frequency": 12}
POLICIES = [
    PENSION | {"frequency": 12, "share_y": 0.6},
    WIDOWS,
    PENSION | {"product": "insurance", "premium_term": 20, "premium_status": "joint", "annual_premium": 0.03},
    PENSION | {"product": "insurance", "status": "joint"},
    PENSION | {"product": "insurance", "status": "x_second"},
]
FILE = """valuation_date = 2026-12-31
interest.rate = 0.03
mortality.M = { law = "gompertz", mode = 86, dispersion = 10 }
mortality.F = { law = "gompertz", mode = 91, dispersion = 9 }
[dependence]
model = "markov"
"""


def fading(size=None, half_life=0.5):
    size = {"M": 6, "F": 3} if size is None else size
    return basis_for(dataclasses.replace(MODELS["markov"], bereavement=size, half_life=half_life), valuation_date=TODAY)


def from_file(text):
    Path("basis.toml").write_text(FILE + text)
    return load_basis("basis.toml")


@pytest.mark.parametrize(
    ("column", "near"), [("benefit_pv", 2e-5), ("benefit_variance", 1e-3), ("loss_variance", 1e-3)]
)
def test_no_bereavement_is_the_markov_model(column, near):
    markov = values(basis_for(), *POLICIES, column=column)
    np.testing.assert_array_equal(values(fading(0), *POLICIES, column=column), markov)
    np.testing.assert_allclose(values(fading(1e-7), *POLICIES, column=column), markov, rtol=near)


def test_it_changes_second_deaths_only():
    ratios = values(fading(), *POLICIES) / values(basis_for(), *POLICIES)
    assert max(ratios[:2]) < 0.999
    assert ratios[2] > 1.001
    assert ratios[3] == pytest.approx(1, abs=2e-5)


@pytest.mark.parametrize(("died", "years"), [(TODAY, 0), (datetime.date(2025, 12, 31), 1), (None, math.inf)])
def test_time_since_the_date_of_death(died, years):
    def force(t):
        law = LAWS["F"].A + LAWS["F"].B * LAWS["F"].c ** (80 + t)
        return 1.1 * law * (1 + 3 * 2 ** (-(years + t) / 0.5)) + 0.001

    widow = {"product": "pure_endowment", "status": "y", "amount": 1, "term": 4, "age_y": 80, "alive_x": False}
    want = math.exp(-integrate.quad(force, 0, 4)[0]) / 1.03**4
    assert values(fading(), widow | {"death_date_x": died})[0] == pytest.approx(want, rel=2e-5)


def test_a_death_after_the_valuation_date_has_not_happened():
    later = WIDOWS | {"death_date_x": TODAY + datetime.timedelta(1)}
    assert values(fading(), later) == values(fading(), WIDOWS)
    with pytest.raises(PortfolioError, match="death_date_x"):
        values(fading(), WIDOWS | {"death_date_x": TODAY, "alive_x": True})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("bereavement = 2", "needs a half_life"),
        ("half_life = 1", "needs a bereavement"),
        ("bereavement = -1\nhalf_life = 1", "bereavement is -1"),
        ("bereavement = { F = 101 }\nhalf_life = 0.1", "bereavement is 101"),
        ("bereavement = { W = 1 }\nhalf_life = 1", "sex in bereavement"),
        ("bereavement = true\nhalf_life = 1", "bereavement is"),
        ("bereavement = 1\nhalf_life = 0.009", "half_life is 0.009"),
        ("bereavement = 1\nhalf_life = 11", "half_life is 11"),
        ("bereavement = 1\nhalf_life = { M = 1, F = 2 }", "half_life is"),
        ("bereavement = { M = 1, F = 21 }\nhalf_life = 1", "bereavement × half_life"),
        ("bereavement = 1\nhalflife = 1", "half_life"),
        (
            "bereavement = 10\nhalf_life = 1\n[scenarios.slow]\ndependence.half_life = 3",
            "slow.*bereavement × half_life",
        ),
    ],
)
def test_bad_keys(here, keys, message):
    with pytest.raises(BasisError, match=message):
        from_file(keys)


BASE = "bereavement = { M = 6, F = 3 }\nhalf_life = 0.5\n"


@pytest.mark.parametrize(
    ("base", "change", "whole"),
    [
        (BASE, "half_life = 2", "bereavement = { M = 6, F = 3 }\nhalf_life = 2"),
        (BASE, "bereavement.F = 9", "bereavement = { M = 6, F = 9 }\nhalf_life = 0.5"),
        (BASE, "bereavement = 0", ""),
        (BASE, 'model = "independent"', ""),
        ("", BASE, BASE),
    ],
)
def test_scenarios(here, base, change, whole):
    book = frame(*POLICIES, WIDOWS | {"death_date_x": datetime.date(2026, 11, 5)})
    summary = value(book, from_file(f"{base}[scenarios.other.dependence]\n{change}")).summary
    want = value(book, from_file(whole)).summary["total"]
    assert summary["scenarios"]["other"]["total"] == pytest.approx(want, rel=1e-9)
    assert abs(summary["total"]["benefit_pv"] - want["benefit_pv"]) > 0.01


def test_cash_flows_and_explanations_add_up_to_the_values():
    book = frame(*POLICIES, WIDOWS | {"death_date_x": datetime.date(2026, 11, 5)}).with_row_index("policy_id")
    basis = dataclasses.replace(fading(), interest=0.0)
    result = value(book, basis, cashflows=True)
    assert result.cashflows["benefits"].sum() == pytest.approx(result.summary["total"]["benefit_pv"], rel=2e-5)
    for policy, want in enumerate(values(fading(), *book.to_dicts())):
        explained = explain(book, fading(), policy)
        assert explained.periods["benefit_pv"].sum() == pytest.approx(want, rel=2e-5)
    assert explained.terms["widowed_for"] == pytest.approx(56 / 365)


def test_comparison_keeps_the_models_marginals():
    got = value(frame(*POLICIES[:2], PENSION | {"status": "joint"}), fading(), compare=True).policies
    assert ((got["lower_pv"] < got["benefit_pv"]) & (got["benefit_pv"] < got["upper_pv"])).all()
    years = np.arange(70)
    joint = Couple(fading(), 65.3, 62.1).joint_survival(years, years)
    assert got["independent_pv"][2] == pytest.approx((joint[:, 0] * joint[0]) @ 1.03**-years, rel=2e-5)
    assert got["tariff_pv"].to_numpy()[:2] == pytest.approx(values(basis_for("independent"), *POLICIES[:2]), rel=2e-5)


def on_tables(size, half_life):
    """Short tables, which many outlive but for their ends."""
    rates = np.linspace(0.02, 0.3, 30)
    mortality = {"M": Mortality(Table(60, rates), fractional="udd"), "F": Table(60, rates / 2), "W": Table(70, rates)}
    model = Markov(0.9, 1.2, widowed_mortality={"F": "W"}, common_shock=0.01, bereavement=size, half_life=half_life)
    return Basis(0.0, mortality, model)


@pytest.mark.parametrize("make", [fading, on_tables])
@pytest.mark.parametrize(("size", "half_life"), [({"M": 6}, 0.5), (100, 0.01), (100, 0.2), (2, 10)])
def test_a_couples_states_are_those_of_the_valuation(make, size, half_life):
    basis, times = dataclasses.replace(make(size, half_life), interest=0.0), [0.25, 1, 7, 11.75, 15, 25]
    lives = {"age_x": 78.3, "age_y": 66.6, "rating_y": 1.5}
    states = Couple(basis, **lives).state_probabilities(times)
    for status, alone in (("joint", 0), ("x", states["only_x"]), ("y", states["only_y"])):
        covers = [{"product": "pure_endowment", "status": status, "amount": 1, "term": t, **lives} for t in times]
        np.testing.assert_allclose(states["both"] + alone, values(basis, *covers), rtol=2e-5, atol=1e-6)


def test_a_couples_joint_survival_gives_the_covariance_of_two_covers():
    couple = Couple(dataclasses.replace(fading(), interest=0.0), 75, 72)
    s, t = [12, 0, 5], [5.5, 0, 13, 5]
    joint = couple.joint_survival(s, t)
    terms = [("x", 12), ("x", 5), ("y", 5.5), ("y", 13), ("y", 5)]
    covers = [{"product": "pure_endowment", "status": life, "term": term} for life, term in terms]
    want = np.delete(np.delete(joint - np.outer(joint[:, 1], joint[1]), 1, 0), 1, 1)
    np.testing.assert_allclose(couple.covariance_matrix(covers)[:2, 2:], want, rtol=1e-3)


def test_a_couples_diagnostics():
    markov, tiny, bereaved = (Couple(basis, 85, 82) for basis in (fading(0), fading(1e-9), fading()))
    np.testing.assert_allclose(tiny.joint_survival([9, 2], [0, 4, 200]), markov.joint_survival([9, 2], [0, 4, 200]))
    assert bereaved.kendall_tau() > markov.kendall_tau() + 0.05
    assert bereaved.spearman_rho() > markov.spearman_rho() + 0.05
    assert bereaved.correlation() > markov.correlation() + 0.05
    assert bereaved.quadrant_dependence() == "positive"
    assert markov.transition_probabilities(0, 5).sum() == pytest.approx(4)
    with pytest.raises(UsageError, match="no meaning under bereavement"):
        bereaved.transition_probabilities(0, 5)
