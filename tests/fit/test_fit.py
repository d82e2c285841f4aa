"""Every estimator recovers known parameters from simulated data."""

from decimal import Decimal, localcontext
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import simulation
from generators import PENSION, values
from scipy import stats

from twolives import Basis, Copula, Gompertz, PortfolioError, Table, fit, load_basis
from twolives.fit.densities import copula_survival

LAWS = {"M.mode": 84, "M.dispersion": 10, "F.mode": 89, "F.dispersion": 8.5}


def assert_recovers(found, truth):
    """Within 3.5 standard errors, which are small enough to mean something."""
    assert found.converged
    assert found.parameters["parameter"].sort().to_list() == sorted(truth)
    for name, estimate, error in found.parameters.rows():
        assert abs(estimate - truth[name]) < 3.5 * error < abs(truth[name]), name


@pytest.mark.parametrize(
    ("model", "truth", "options"),
    [
        ("independent", {}, {}),
        ("markov", {"widowed.M": 1.8, "widowed.F": 1.3}, {}),
        ("frailty", {"variance": 1.5, "correlation": 0.6}, {}),
        ("frank", {"theta": 3.0}, {}),
        ("frank", {"theta": -2.0}, {"anchor": "valuation"}),
        ("clayton", {"theta": 1.2}, {}),
        ("clayton", {"theta": 0.8}, {"on": "survival"}),
        ("gumbel", {"theta": 1.5}, {}),
        ("gumbel", {"theta": 1.4}, {"on": "survival", "anchor": "valuation"}),
        ("joe", {"theta": 1.8}, {}),
        ("joe", {"theta": 1.5}, {"on": "survival", "anchor": "valuation"}),
        ("fgm", {"theta": 0.6}, {}),
    ],
)
def test_couples(here, model, truth, options):
    seen = simulation.couples(1, model, *truth.values(), **options)
    found = fit.couples(seen, "copula", family=model, **options) if "theta" in truth else fit.couples(seen, model)
    assert_recovers(found, LAWS | truth)
    assert (found.survival["observed"] - found.survival["fitted"]).abs().max() < 0.06
    found.save("fitted.toml")
    assert load_basis("fitted.toml") == found.basis
    assert found.basis.interest == 0.04


def test_ranking_puts_the_true_model_first(cli):
    simulation.couples(2, "markov", 2.5, 2.5, count=2500).write_csv("seen.csv")
    assert cli("fit couples seen.csv --out basis.toml --plot fit.png").out.splitlines()[1].split()[0] == "markov,"
    assert values(load_basis("basis.toml"), PENSION)[0] > 10
    assert Path("fit.png").exists()


def test_ranking_finds_joes_copula():
    names = [each.name for each in fit.rank(simulation.couples(2, "joe", 3.0, count=2000))]
    assert "joe copula, anchor birth, gompertz" in names[:2]  # Clayton's on survival has much the same shape
    assert "joe copula on survival, anchor birth, gompertz" in names[2:]


def literal_joe_terms(on, theta, force_x, force_y):
    """The joint survival function as defined, and its difference quotients, in 400 digits."""

    def copula(u, v):
        a, b = (1 - u) ** theta, (1 - v) ** theta
        return 1 - (a + b - a * b) ** (1 / theta)

    def joint(s, t):
        return copula(s, t) if on == "survival" else s + t - 1 + copula(1 - s, 1 - t)

    with localcontext(prec=400):
        theta, s, t, h = Decimal(theta), Decimal(-force_x).exp(), Decimal(-force_y).exp(), Decimal("1e-60")
        here, right, up, both = (joint(s + i * h, t + j * h) for i, j in ((0, 0), (1, 0), (0, 1), (1, 1)))
        return [float(each) for each in (here, (right - here) / h, (up - here) / h, (both - right - up + here) / h**2)]


@pytest.mark.parametrize("on", ["distribution", "survival"])
@pytest.mark.parametrize("theta", [1, 1.001, 2, 100])
def test_joes_derivatives_keep_their_digits_in_the_tails(on, theta):
    forces = np.array([(1e-6, 2e-6), (1e-4, 3), (0.7, 0.7), (2, 0.3), (12, 12.5), (45, 9), (0.1, 60)])
    want = [literal_joe_terms(on, theta, *pair) for pair in forces]
    np.testing.assert_allclose(np.transpose(copula_survival("joe", on, theta, *forces.T)), want, rtol=1e-7, atol=1e-250)


def test_joes_theta_from_kendalls_tau():
    def theta(tau):
        return Copula("joe", kendall_tau=tau, anchor="birth").parameter

    assert theta(0) == 1
    assert theta(2 - np.pi**2 / 6) == pytest.approx(2, rel=1e-12)
    draws = simulation.copula_draws(np.random.default_rng(5), "joe", theta(0.7), 5000)
    assert stats.kendalltau(*draws).statistic == pytest.approx(0.7, abs=0.02)


def test_zero_for_no_death_needs_its_setting(cli):
    seen = simulation.couples(3, "independent", count=1500)
    seen.fill_null(0).drop("sex_x").rename({"observed": "Years"}).write_csv(
        "seen.csv", separator=";", decimal_comma=True
    )
    line = "fit couples seen.csv --model independent --column observed=Years --default sex_x=M"
    assert "--zero-is-no-death" in cli(line, status=3).err
    assert f"{fit.couples(seen, 'independent').log_likelihood:.2f}" in cli(line, "--zero-is-no-death").out


def test_few_deaths_and_a_boundary_are_reported():
    with pytest.raises(PortfolioError, match="too few deaths"):
        fit.couples(simulation.couples(1, "independent", count=8), "independent")
    found = fit.couples(simulation.couples(1, "frank", -4, count=3000), "copula", family="gumbel")
    assert any("theta is on its boundary" in warning for warning in found.warnings)
    assert found.parameters["standard_error"][-1] is None


def test_a_fit_that_does_not_converge_writes_no_basis(cli):
    pl.DataFrame({"age": [60.0, 60 + 1e-9], "deaths": 50, "exposure": 1000}).write_csv("deaths.csv")
    assert "did not converge" in cli("fit law deaths.csv --law gompertz --out basis.toml", status=1).err
    assert not Path("basis.toml").exists()


@pytest.mark.parametrize("exposure", ["central", "initial"])
def test_makeham_from_deaths_and_exposures(exposure):
    random, ages, (a, b, c) = np.random.default_rng(1), np.arange(20, 96), (6e-4, 4e-5, 1.1)
    force = a + b * c**ages * (c - 1) / np.log(c)
    deaths = random.poisson(50_000 * force) if exposure == "central" else random.binomial(50_000, -np.expm1(-force))
    found = fit.law(pl.DataFrame({"age": ages, "deaths": deaths, "exposure": 50_000}), exposure=exposure)
    assert_recovers(found, {"all.A": a, "all.B": b, "all.c": c})


def yearly_forces(ages):
    return simulation.force_to(ages + 1) - simulation.force_to(ages)


def test_gompertz_for_each_sex(cli):
    ages = np.arange(40, 100)
    deaths = np.random.default_rng(2).poisson(20_000 * yearly_forces(ages))
    rows = pl.DataFrame(
        {"age": np.tile(ages, 2), "sex": np.repeat(["M", "F"], 60), "deaths": deaths.ravel(), "exposure": 2e4}
    )
    assert_recovers(fit.law(rows, "gompertz"), LAWS)
    rows.write_csv("deaths.csv")
    cli("fit law deaths.csv --law gompertz --out basis.toml --interest 0.02")
    assert load_basis("basis.toml") == fit.law(rows, "gompertz", interest=0.02).basis


@pytest.mark.parametrize("tables", [False, True])
def test_marital_factors(here, tables):
    random, ages, rows = np.random.default_rng(4), np.arange(45, 85), []
    truth = {"married.M": 0.9, "widowed.M": 1.3, "married.F": 0.85, "widowed.F": 1.1}
    for sex, force in zip("MF", yearly_forces(ages), strict=True):
        married, widowed, moves = np.full(40, 60_000), np.full(40, 9_000), np.zeros((3, 40), int)
        for _ in range(52):
            moves += (
                step := random.binomial(
                    [married, widowed, married],
                    np.array([truth[f"married.{sex}"] * force, truth[f"widowed.{sex}"] * force, 0.01 + 0 * force]) / 52,
                )
            )
            married, widowed = married - step[0] - step[2], widowed - step[1] + step[2]
        counts = {"married": 60_000, "widowed": 9_000, "widowed_next": widowed}
        rows.append(
            pl.DataFrame({"age": ages, "sex": sex, **counts, "married_deaths": moves[0], "widowed_deaths": moves[1]})
        )
    laws = {"M": Gompertz(84, 10), "F": Gompertz(89, 8.5)}
    if tables:
        laws = {sex: Table(40, -np.expm1(-f)) for sex, f in zip("MF", yearly_forces(np.arange(40, 110)), strict=True)}
    found = fit.marital(pl.concat(rows), Basis(0, laws))
    assert_recovers(found, truth)
    found.save("basis.toml")
    assert load_basis("basis.toml") == found.basis


def test_marital_year_in_which_the_number_at_risk_does_not_change(cli):
    counts = {"married": 1000, "widowed": 500, "widowed_next": 500, "married_deaths": 10, "widowed_deaths": 8}
    pl.DataFrame({"age": [65], "sex": "M", **counts, "marriages": 18}).write_csv("counts.csv")
    cli("fit marital counts.csv --out basis.toml")
    model = load_basis("basis.toml").dependence
    assert model.widowed["M"] / model.married["M"] == pytest.approx((8 / 500) / (10 / 1000))


@pytest.mark.parametrize(("family", "theta", "tau"), [("clayton", 2, 0.5), ("gumbel", 2, 0.5), ("frank", -5.736, -0.5)])
def test_pairs(cli, family, theta, tau):
    ages = simulation.age_at(-np.log1p(-simulation.copula_draws(np.random.default_rng(6), family, theta, 3000)))
    pairs = pl.DataFrame({"death_age_x": ages[0], "death_age_y": ages[1]})
    found = fit.pairs(pairs)
    assert found.copulas.row(0)[:2] == (family, pytest.approx(theta, rel=0.1))
    assert found.kendall_tau == pytest.approx(tau, abs=0.03)
    assert max(found.kendall_p_value, found.spearman_p_value) < 1e-9
    pairs.write_csv("pairs.csv")
    assert f"{found.mardia_beta:.4f}" in cli("fit pairs pairs.csv --plot pairs.svg").out


def test_mardias_beta():
    u, other, which = np.random.default_rng(7).random((3, 20_000))
    upper, lower = 0.6**2 * 1.6 / 2, 0.6**2 * 0.4 / 2
    v = np.where(which < upper, u, np.where(which < upper + lower, 1 - u, other))
    assert fit.pairs(pl.DataFrame({"death_age_x": 100 * u, "death_age_y": 100 * v})).mardia_beta == pytest.approx(
        0.6, abs=0.02
    )
