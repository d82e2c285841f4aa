"""Warnings about assumptions that can't be meant, and the command `basis`."""

import math
import re
from pathlib import Path

import pytest

from twolives import Basis, CohortTable, Gompertz, Improvement, Makeham, Markov, Mortality, SpotCurve, Table
from twolives import load_basis as load
from twolives.basis.lifetimes import lifetime
from twolives.basis.loading.basis_file import embedded_names
from twolives.basis.plausibility import basis_warnings

ROOT = Path(__file__).parents[2]
LAW = Gompertz(88, 10)
Q = [min(0.00005 * 1.095**age, 0.7) for age in range(111)]
TOML = '[mortality.all]\nlaw = "gompertz"\nmode = 88\ndispersion = 10\n'


def basis(entry=LAW, interest=0.03, **more):
    return Basis(interest, {"M": entry}, **more)


@pytest.mark.parametrize(
    ("implausible", "said"),
    [
        (basis(interest=0.5), r"\[interest\].*0.5% is 0.005"),
        (basis(interest=SpotCurve([1, 10, 30], [-0.42, -0.1, 0.15])), "2 of the curve's 3.*per = 100"),
        (basis(interest=SpotCurve([1, 10], [0.0002, 0.0003])), "remove per"),
        (basis(Mortality(LAW, force_factor=80)), r"\[mortality.M\].*force_factor = 0.8"),
        (basis(Mortality(LAW, q_factor=0.05)), "q_factor = 0.95"),
        (basis(Mortality(LAW, improvement=Improvement(0, [0.8, 0.5]), base_year=2020)), "improvement_factor = 0.01"),
        (basis(Table(0, Q[:81])), "stop at age 80.*ends at age 81.*then"),
        (basis(Table(0, [*Q[:81], 1])), "stop at age 80"),
        (basis(CohortTable({1960: Table(0, Q), 1970: Table(0, Q[:56])})), "1 year.*1970.*stop at age 55"),
        (basis(Table(0, [*Q[:64], 10 * Q[64], *Q[65:]])), "at age 64, .*misprint"),
        (basis(Table(0, Q, {50: [Q[50], Q[51] / 10, Q[52]]})), "at age 51 for issue at 50"),
        (basis(Table(0, [q / 1000 for q in Q])), "expectation of life at age 65.*per"),
        (basis(Table(0, [1 - q for q in Q])), "expectation of life.*holds"),
        (basis(Gompertz(10, 88)), "expectation of life.*mode, dispersion"),
        (basis(Makeham(0.0006, 0.04, 1.1)), "expectation of life"),
        (basis(dependence=Markov(widowed={"M": 124, "F": 1.04})), "widowed = 1.24"),
        (basis(dependence=Markov(common_shock=0.2)), "common_shock = 0.002"),
        (basis(scenarios={"s": basis(Mortality(LAW, q_factor=80))}), r"\[scenarios.s.mortality.M\].*q_factor = 0.8"),
        (basis(interest=0.5, scenarios={"s": basis(Gompertz(90, 10), 0.5)}), r"^\[interest\]"),
    ],
)
def test_one_warning_names_the_key(implausible, said):
    (warning,) = basis_warnings(implausible)
    assert re.search(said, warning)


@pytest.mark.parametrize(
    "ordinary",
    [
        basis(interest=0),
        basis(interest=0.12),
        basis(interest=SpotCurve([1, 10, 30], [-0.0062, -0.0037, 0.0007])),
        basis(Table(0, Q[:101])),
        basis(Mortality(Table(0, Q[:81]), then=Mortality(LAW))),
        basis(Table(97, [0.3, 0.33, 0.36, 0.4])),
        basis(Table(0, [q * (age % 3 > 0 or age > 50) for age, q in enumerate(Q)])),
        basis(Mortality(LAW, q_factor=0.5, improvement=Improvement(0, [0.02]), base_year=2000)),
        basis(Mortality(LAW, force_factor=5)),
        basis(dependence=Markov(married=0.9, widowed=3, common_shock=0.002)),
    ],
)
def test_ordinary_assumptions_get_no_warning(ordinary):
    assert basis_warnings(ordinary) == []


def test_the_projects_own_bases_get_no_warning():
    files = [*ROOT.glob("sample_portfolios/**/*.toml"), *ROOT.glob("tests/data/cases/*.toml"), *embedded_names()]
    assert {
        str(file): found for file in files if (found := basis_warnings(each := load(file))[len(each.warnings) :])
    } == {}


@pytest.mark.parametrize(("shift", "warns"), [(0.01, False), (-0.02, False), (0.1, True)])
def test_a_large_shift_is_mentioned(here, shift, warns):
    Path("b.toml").write_text(f"[interest]\nrate = 0.03\nshift = {shift}\n{TOML}")
    assert any("shift = 0.001" in text for text in basis_warnings(load("b.toml"))) == warns


def test_warnings_reach_check_and_strict(cli):
    Path("b.toml").write_text(f"[interest]\nrate = 0.03\n{TOML}force_factor = 80\n")
    Path("book.csv").write_text("product,status,amount,age_x\nannuity,x,1,65\n")
    assert "force_factor = 0.8" in cli("check book.csv --basis b.toml").err
    assert "force_factor = 0.8" in cli("check book.csv --basis b.toml --strict", status=3).err
    assert "force_factor = 0.8" in cli("basis b.toml").err


def test_the_expectation_of_life_under_a_constant_force():
    life = lifetime(Mortality(Makeham(0.5, 0, 1)), 40, 2026)
    assert (life.expectation(), life.q(40)) == pytest.approx((2, 1 - math.exp(-0.5)), rel=1e-4)


def test_basis_shows_what_was_read(cli):
    Path("t.csv").write_text("age,men,women\n98,0.5,0.4\n99,0.6,0.5\n")
    Path("c.csv").write_text("maturity,spot\n1,2\n10,3\n")
    Path("b.toml").write_text(
        '[interest]\ncurve = "c.csv"\nper = 100\n[scenarios.up]\ninterest.shift = 0.01\n'
        '[mortality.F]\ntable = "t.csv"\ncolumn = "women"\nfractional = "udd"\n'
    )
    shown = cli("basis b.toml --plot b.svg").out
    for line in (
        r"curve +A curve from c\.csv.*spot",
        rf"10 +3\.0000% .* {1.03**-10:.6f}",
        r"table +A table from t\.csv.*women",
        "ages +98 to 100",
        r"98 +0\.400000 +1\.40",
        r"\[scenarios.up\]\s+changes +interest\n",
    ):
        assert re.search(line, shown), shown
    assert "Expectation of life" in Path("b.svg").read_text()


def test_basis_follows_each_generation(cli):
    Path("t.csv").write_text("age,qx\n60,0.5\n61,0.6\n")
    Path("s.csv").write_text("age,rate\n60,0.02\n61,0.02\n")
    Path("b.toml").write_text(
        '[interest]\nrate = 0\n[mortality.M]\ntable = "t.csv"\nimprovement = "s.csv"\nbase_year = 2020\n'
    )
    assert re.search(r"60 +1960 +0\.500000", cli("basis b.toml").out)
    assert re.search(rf"60 +1970 +{0.5 * 0.98**10:.6f}", cli("basis b.toml --valuation-date 2030-06-30").out)


def test_basis_refuses_a_bad_file_or_plot(cli):
    assert "no such file" in cli("basis lost.toml", status=2).err
    assert ".png" in cli("basis belgium-1991 --plot b.txt", status=2).err
