"""Scenarios against plain valuations on their assumptions."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from generators import (
    LAWS,
    MODELS,
    TERMS,
    basis_for,
    frame,
    random_couple,
    random_policy,
    sample,
    with_assumed_partner,
    with_terms,
    write_basis,
)

import twolives
from twolives import BasisError, Expenses, Index, Lapses, Markov, Mortality, Partner, Table, value
from twolives.io.sources import partitions

SAMPLES = Path(__file__).parents[2] / "sample_portfolios"
TABLE = Table(20, np.linspace(0.002, 0.3, 100).tolist())
BASE = dataclasses.replace(
    basis_for(**TERMS, partner=Partner(at="death", probability=0.7)),
    mortality=LAWS | {"W": TABLE},
    dependence=Markov(0.9, 1.3, widowed_mortality={"F": "W"}),
)
CHANGES = {
    "nothing": {},
    "interest": {"interest": 0.02},
    "men": {"mortality": BASE.mortality | {"M": Mortality(LAWS["M"], force_factor=1.3)}},
    "widows": {"mortality": BASE.mortality | {"W": Mortality(TABLE, q_factor=0.7)}},
    "model": {"dependence": MODELS["markov"]},
    "index": {"indices": BASE.indices | {"flat": Index(0.05)}},
    "lapses": {"lapses": BASE.lapses | {"usual": Lapses([0.02])}},
    "expenses": {"expenses": BASE.expenses | {"pension": Expenses(yearly=20, commission=0.1)}},
    "partner": {"partner": Partner(at="valuation", probability=0.9, age_gap=-2)},
}


@pytest.fixture(scope="module")
def book():
    """In force, with one to three policies for each couple, anywhere in the file."""
    random, rows = np.random.default_rng(3), []
    for number in range(60):
        couple = random_couple(random, 40, 85) | {"couple_id": number}
        for _ in range(1 + number % 3):
            policy = couple | random_policy(random) if number % 7 else with_assumed_partner(random, couple)
            rows.append(with_terms(random, policy | {"elapsed": 0.3, "policy_id": len(rows)}))
    return frame(*rows).sample(fraction=1, shuffle=True, seed=1)


@pytest.mark.parametrize("name", CHANGES)
def test_a_scenario_is_a_plain_valuation_of_the_couples_it_counts_for(name, book, monkeypatch):
    monkeypatch.setattr(partitions, "BATCH_ROWS", 50)
    other = dataclasses.replace(BASE, **CHANGES[name])
    both = dataclasses.replace(BASE, scenarios={"all": other, "worse": dataclasses.replace(other, apply="adverse")})
    result = value(book, both, scenario_columns=True, by="product")
    old, new = (value(book, basis, by="couple_id") for basis in (BASE, other))
    for column in ("reserve_all", "reserve_worse"):
        assert result.policies[column].to_list() == pytest.approx(new.policies["reserve"].to_list(), rel=1e-12)
    found = result.summary["scenarios"]
    assert found["all"]["total"] == pytest.approx(new.summary["total"], rel=1e-5)
    pairs = list(zip(old.summary["groups"], new.summary["groups"], strict=True))
    kept = [after if after["reserve"] > before["reserve"] else before for before, after in pairs]
    assert found["worse"]["total"] == pytest.approx(
        {key: sum(g[key] for g in kept) for key in old.summary["total"]}, rel=1e-5
    )
    assert (found["all"]["change"]["reserve"] == 0) == (name == "nothing")
    assert result.summary["total"] == pytest.approx(old.summary["total"], rel=1e-5)


def test_a_couples_policies_offset_each_other_before_the_adverse_test(here):
    basis = write_basis(
        '[scenarios.up]\napply = "adverse"\nmortality.q_factor = 1.15\n[scenarios.all]\ninterest.shift = 0.01'
    )
    lives = {"status": "joint", "age_x": 65.0, "age_y": 62.0}
    book = frame(lives | {"product": "insurance", "amount": 1.0}, lives | {"product": "annuity", "amount": 1.0})
    together, apart = (value(book.with_columns(couple_id=pl.Series(ids)), basis).summary for ids in ([1, 1], [1, 2]))
    assert set(together["scenarios"]["up"]["change"].values()) == {0}
    assert apart["scenarios"]["up"]["change"]["reserve"] > 0
    described = apart["provenance"]["basis"]["scenarios"]
    assert described["up"]["apply"] == "adverse" and "apply" not in described["all"]


def test_apply_is_checked(here):
    with pytest.raises(BasisError, match=r"\[scenarios.up\]: apply is 'worse': it must be one of all, adverse"):
        write_basis('[scenarios.up]\napply = "worse"')


def test_scenario_columns_stand_before_kept_ones(here):
    basis, book = write_basis("[scenarios.Up]\ninterest.shift = 0.01"), sample(30)
    options = {"compare": True, "keep": "line", "scenario_columns": True}
    whole = value(book, basis, **options).policies
    assert whole.columns[-3:] == ["upper_pv", "reserve_Up", "line"]
    assert twolives.result_schema(basis=basis, **options).names == whole.columns
    assert pl.DataFrame(twolives.value_batch(book.rechunk().to_arrow().to_batches()[0], basis, **options)).equals(whole)
    with pytest.raises(ValueError, match="can't keep 'reserve_up'"):
        value(book.with_columns(reserve_up=1), basis, keep="reserve_up", scenario_columns=True)
    with pytest.raises(ValueError, match="needs the basis"):
        twolives.result_schema(scenario_columns=True)
    assert any("has no scenarios" in text for text in value(book, write_basis(), **options).summary["warnings"])


def test_the_solvency_sample(cli):
    files = [SAMPLES / "term_assurance.csv", "--basis", SAMPLES / "solvency2.toml"]
    run = cli("value --scenario-columns --out o.csv --summary s.json", *files)
    rows, found = pl.read_csv("o.csv"), json.loads(Path("s.json").read_text())["scenarios"]
    assert list(found) == ["mortality", "longevity", "lapses_up", "lapses_down", "expenses"]
    for name, each in found.items():  # each policy is a couple's only one, and more expenses raise every reserve
        assert each["change"]["reserve"] == pytest.approx((rows[f"reserve_{name}"] - rows["reserve"]).clip(0).sum())
    assert found["mortality"]["change"]["reserve"] > 0 == found["longevity"]["change"]["reserve"]
    assert "mortality (where adverse)" in run.out
