"""Fitting bereavement that fades, and a common shock."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
import simulation
from generators import PENSION, values
from scipy import integrate
from test_fit import LAWS, assert_recovers

from twolives import fit, load_basis
from twolives.errors import UsageError

WIDOWED = {"widowed.M": 1.4, "widowed.F": 1.2}
FADING = {"bereavement.M": 6, "bereavement.F": 4, "half_life": 0.4}


@pytest.mark.parametrize(("fades", "shock"), [(True, 0), (True, 0.004), (False, 0.004)])
def test_parameters_are_recovered(here, fades, shock):
    seen = simulation.with_bereavement(1, (1.4, 1.2), (6 * fades, 4 * fades), 0.4, shock, count=6000)
    found = fit.couples(seen, "markov", bereavement=fades, shock_days=0 if shock else None)
    assert_recovers(found, LAWS | WIDOWED | (FADING if fades else {}) | ({"common_shock": shock} if shock else {}))
    assert (found.survival["observed"] - found.survival["fitted"]).abs().max() < 0.06
    spans = found.widowhood
    assert ((spans["observed"] - spans["fitted"]).abs() < 4 * spans["fitted"].sqrt() + 1).all()
    assert spans["observed"].sum() == (seen["death_x"] != seen["death_y"]).sum()
    found.save("fitted.toml")
    assert load_basis("fitted.toml") == found.basis
    assert 10 < values(load_basis("fitted.toml"), PENSION)[0] < 20


def literal_log_likelihood(seen, basis, days):
    model, total = basis.dependence, 0

    def force(time, row, life, widowed_at=None):
        sex, law = row[f"sex_{life}"], basis.entries[row[f"sex_{life}"]].rates
        married = law.A + law.B * law.c ** (row[f"age_{life}"] + time)
        if widowed_at is None:
            return married
        return (
            married * model.widowed[sex] * (1 + model.bereavement[sex] * 2 ** ((widowed_at - time) / model.half_life))
        )

    for row in seen.to_dicts():
        (first, early), (second, late) = sorted((row[f"death_{life}"] or np.inf, life) for life in "xy")
        end = min(first, row["observed"])
        total -= sum(integrate.quad(force, 0, end, (row, life))[0] for life in "xy") + model.common_shock * end
        if second - first <= days / 365.25:
            total += np.log(model.common_shock)
        elif first < np.inf:
            end = min(second, row["observed"])
            total += np.log(force(first, row, early)) - model.common_shock * (end - first)
            total -= integrate.quad(force, first, end, (row, late, first))[0]
            total += np.log(force(second, row, late, first) + model.common_shock) if second < np.inf else 0
    return total


def test_log_likelihood_is_the_literal_one():
    seen = simulation.with_bereavement(2, (1.4, 1.2), (6, 4), 0.4, 0.004, count=600)
    seen = seen.with_columns(sex_y=pl.when(pl.int_range(pl.len()) % 9 == 0).then(pl.lit("M")).otherwise("sex_y"))
    found = fit.couples(seen, "markov", law="makeham", bereavement=True, shock_days=20)
    assert found.log_likelihood == pytest.approx(literal_log_likelihood(seen, found.basis, 20), abs=1e-6)


def test_estimates_stay_within_what_a_basis_allows(here):
    found = fit.couples(simulation.with_bereavement(3, (1, 1), (60, 3), 1.0, count=1500), "markov", bereavement=True)
    model, errors = found.basis.dependence, dict(found.parameters.select("parameter", "standard_error").rows())
    assert found.converged
    assert model.bereavement["M"] * model.half_life == pytest.approx(20)
    assert any("bereavement.M × half_life is on its boundary" in warning for warning in found.warnings)
    assert errors["bereavement.M"] is None
    assert 0 < errors["bereavement.F"] < 2
    found.save("fitted.toml")
    assert values(load_basis("fitted.toml"), PENSION)[0] > 10


def test_no_bereavement_leaves_the_half_life_open():
    seen = simulation.with_bereavement(4, (1.4, 1.2), (0, 0), 1, count=1500)
    seen = seen.filter(((pl.col("death_x") - pl.col("death_y")).abs() > 3).fill_null(True))
    found = fit.couples(seen, "markov", bereavement=True)
    assert found.converged
    assert found.basis.dependence.bereavement == {"M": 0, "F": 0}
    assert any("no bereavement" in warning for warning in found.warnings)
    assert found.log_likelihood == pytest.approx(fit.couples(seen, "markov").log_likelihood, abs=1e-3)


def test_ranking_never_mixes_the_two_treatments_of_close_deaths(cli):
    seen = simulation.with_bereavement(5, (1.4, 1.2), (6, 4), 0.4, count=1000)
    names = [each.name for each in fit.rank(seen)]
    assert names[0] == "markov with bereavement, gompertz"
    assert not any("shock" in name for name in names)
    seen.write_csv("seen.csv")
    lines = cli("fit couples seen.csv --shock-days 3 --out best.toml --plot fit.svg").out.splitlines()
    assert "markov with bereavement and a shock within 3 day(s)" in lines[1]
    assert "markov with a shock within 3 day(s)" in lines[2]
    assert "left out" in lines[3]
    assert "years since the partner's death" in Path("fit.svg").read_text()
    cli("fit couples seen.csv --bereavement --shock-days 3 --out chosen.toml")
    assert load_basis("chosen.toml") == load_basis("best.toml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model copula --bereavement", "markov model only"),
        ("--family frank --shock-days 5", "markov model only"),
        ("--model independent --shock-days 0", "markov model only"),
        ("--shock-days 5 --anchor birth", "no --anchor"),
        ("--shock-days -1", "from 0 to 365"),
        ("--model markov --shock-days nan", "from 0 to 365"),
    ],
)
def test_options_that_do_not_go_together(cli, options, message):
    assert message in cli(f"fit couples seen.csv {options}", status=2).err


def test_bereavement_is_a_switch_and_not_a_size():
    with pytest.raises(UsageError, match="True or False"):
        fit.couples("seen.csv", "markov", bereavement=2.5)
