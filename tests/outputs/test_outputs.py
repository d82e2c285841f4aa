"""Groups, risk, cash flows, scenarios, explain, diff, tariff and provenance."""

import hashlib
import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from generators import (
    MODELS,
    PENSION,
    PRODUCTS,
    basis_for,
    frame,
    random_couple,
    random_policy,
    sample,
    values,
    write_basis,
)

import twolives
from twolives import value


def test_groups_and_covariances_add_up_to_the_total():
    summary = value(sample(3000), basis_for(), by=["line", "sex_x"], compare=True).summary
    assert summary["covariances"]
    for name in ("benefit", "loss"):
        within = sum(group[f"{name}_variance"] for group in summary["groups"])
        between = sum(pair[name] for pair in summary["covariances"])
        assert within + 2 * between == pytest.approx(summary["total"][f"{name}_variance"], rel=1e-12)
    for name in ("reserve", "annual_premium", "independent_pv", "upper_pv"):
        assert sum(group[name] for group in summary["groups"]) == pytest.approx(summary["total"][name], rel=1e-12)


def test_risk_is_named_and_warns_of_a_few_large_couples():
    book = sample(2000)
    risk = value(book, basis_for()).summary["risk"]
    assert (risk["method"], risk["warning"]) == ("normal approximation", None)
    assert risk["quantiles"]["0.995"] == pytest.approx(risk["mean"] + 2.5758293 * risk["standard_deviation"])
    assert risk["expected_shortfall"]["0.99"] == pytest.approx(risk["mean"] + 2.6652142 * risk["standard_deviation"])
    summary = value(pl.concat([book, frame(PENSION | {"amount": 1e7})], how="diagonal_relaxed"), basis_for()).summary
    assert summary["risk"]["warning"] in summary["warnings"]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("period", ["year", "month"])
def test_cash_flows_add_up_to_the_values_without_interest(model, period):
    random = np.random.default_rng(1)
    book = frame(*(random_couple(random, 40, 90) | random_policy(random) for _ in range(60))).drop("valuation_rate")
    result = value(
        book, basis_for(model, 0), by="product", cashflows=True, cashflow_period=period, cashflows_by_group=True
    )
    for group in result.summary["groups"]:
        flows = result.cashflows.filter(product=group["product"])
        assert flows["benefits"].sum() == pytest.approx(group["benefit_pv"], rel=1e-6)
        assert flows["premiums"].sum() == pytest.approx(group["premium_pv"], rel=1e-6)


@pytest.mark.parametrize("timing", ["advance", "arrears"])
def test_a_payment_on_the_boundary_of_two_years(timing):
    policy = PENSION | {"term": 2, "guarantee": 2, "timing": timing}
    assert value(frame(policy), basis_for(), cashflows=True).cashflows.rows() == [(1, 1, 0), (2, 1, 0)]


def test_scenarios_are_full_valuations_at_the_bases_premiums(here):
    changes = {
        "lighter": "mortality.q_factor = 0.8",
        "rates": "interest.shift = 0.01",
        "joined": 'dependence = { model = "copula", family = "frank", theta = 3, anchor = "birth" }',
    }
    basis = write_basis("".join(f"[scenarios.{name}]\n{change}\n" for name, change in changes.items()))
    book, result = sample(500), value(sample(500), basis)
    charged = book.with_columns(pl.col("annual_premium").fill_null(result.policies["net_premium"]))
    assert basis.scenarios["rates"].interest == pytest.approx(0.04)
    assert basis.scenarios["lighter"].mortality["F"].q_factor == 0.8
    for name, found in result.summary["scenarios"].items():
        assert found["total"] == pytest.approx(value(charged, basis.scenarios[name]).summary["total"], rel=1e-9)
        assert found["change"]["reserve"] == found["total"]["reserve"] - result.summary["total"]["reserve"] != 0


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("product", PRODUCTS)
def test_explain_agrees_with_value(model, product):
    random = np.random.default_rng(sum((model + product).encode()))
    book = frame(*(random_couple(random, 40, 90) | random_policy(random, product) for _ in range(3)))
    for number, row in enumerate(value(book, basis_for(model)).policies.drop("policy_id").to_dicts(), 1):
        found = twolives.explain(book, basis_for(model), number)
        assert found.result == row
        for table in (found.periods, found.years):
            assert table["benefit_pv"].sum() == pytest.approx(row["benefit_pv"], rel=1e-6, abs=1e-6)
            assert table["premium_pv"].sum() == pytest.approx(row["premium_pv"], rel=1e-6, abs=1e-6)


def test_explain_command(cli):
    frame(PENSION | {"policy_id": "007"}, PENSION | {"policy_id": "7"}).write_csv("book.csv")
    assert re.search(r"row +1\n.*last_survivor.*total", cli("explain book.csv 007").out, re.DOTALL)
    assert "no policy has the id '8'" in cli("explain book.csv 8", status=2).err


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_diff_splits_the_change(cli, kind):
    book = sample(60).drop("couple_id")
    old = value(book[:50], basis_for(), out=f"old.{kind}").policies
    new = value(book[20:], basis_for(interest=0.02), out=f"new.{kind}").policies
    found = twolives.diff(f"old.{kind}", f"new.{kind}", top=3)
    parts = dict(found.totals.select("part", "reserve").rows())
    assert found.totals["policies"].to_list() == [50, 10, 20, 30, 40]
    assert (parts["new"], parts["ended"]) == pytest.approx((new["reserve"][30:].sum(), -old["reserve"][:20].sum()))
    assert found.totals["reserve"][:4].sum() == pytest.approx(parts["new total"])
    assert found.movers["change"].abs().is_sorted(descending=True)
    assert found.movers["policy_id"][0] in cli(f"diff old.{kind} new.{kind}").out


def test_provenance_ties_the_summary_to_its_results(cli):
    write_basis()
    cli("sample 20 book.parquet")
    cli("value book.parquet --basis basis.toml --out out.parquet --summary summary.json")
    summary = json.loads(Path("summary.json").read_text())
    origin = summary["provenance"]
    assert origin == json.loads(pl.read_parquet_metadata("out.parquet")["twolives"])
    assert (origin["format"], origin["version"], origin["valuation_date"]) == (1, twolives.__version__, "2026-12-31")
    sha256 = hashlib.sha256(Path("book.parquet").read_bytes()).hexdigest()
    assert origin["inputs"] == [{"name": "book.parquet", "rows": 20, "sha256": sha256}]
    assert origin["basis"]["files"] == {"basis.toml": hashlib.sha256(Path("basis.toml").read_bytes()).hexdigest()}
    assert summary["results"]["sha256"] == hashlib.sha256(Path("out.parquet").read_bytes()).hexdigest()


def test_tariff_command(cli):
    cli(
        "tariff --product loan --status joint --ages 30,40 --terms 10:20:10 --set loan_rate=0.05",
        *("--out", "t.csv", "--plot", "t.png"),
    )
    table = pl.read_csv("t.csv")
    policy = {
        "product": "loan",
        "status": "joint",
        "amount": 1,
        "age_x": 40,
        "age_y": 40,
        "term": 20,
        "loan_rate": 0.05,
    }
    assert table["benefit_pv"][3] == pytest.approx(values(twolives.load_basis("belgium-1991"), policy)[0])
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")


def test_input_text_stays_text(cli):
    frame(PENSION | {"policy_id": "=1+1", "line": "[red]\x1b[2J"}).write_parquet("book.parquet")
    shown = cli("value book.parquet --by line --out out.csv").out
    assert "[red]\\x1b[2J" in shown
    assert pl.read_csv("out.csv")["policy_id"][0] == "'=1+1"


def test_diff_on_row_numbers_and_on_ids_of_another_type():
    old, new = (value(frame(*[PENSION] * rows), basis_for()).policies for rows in (3, 2))
    found = twolives.diff(old.cast({"policy_id": pl.Float64}), new)
    assert found.totals["policies"].to_list() == [3, 0, 1, 2, 2]
    assert "row numbers" in found.notes[0]
