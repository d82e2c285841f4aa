"""Two promises to those who used an earlier version: their files still open, and no name that they used has gone."""

import json
import re
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from tolerances import MEAN, second_moments

import twolives

DATA = Path(__file__).parents[1] / "data"
STORED = DATA / "format-1-extended"
MEANS = ["benefit_pv", "premium_pv", "expense_pv"]
RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("format-*/interface.json"))]
TODAY = json.loads((DATA / "interface.json").read_text())


def released(kind):
    """Each name with what it was, in each release."""
    return list(dict.fromkeys(pair for release in RELEASES for pair in release[kind].items()))


@pytest.mark.parametrize("name", ["markov", "joe"])
def test_files_with_the_later_keys_and_columns_give_the_stored_values(name):
    """Each of two versions may use up its tolerance."""
    basis, stored = twolives.load_basis(STORED / f"{name}.toml"), json.loads((STORED / f"{name}.json").read_text())
    result = twolives.value(STORED / "book.csv", basis, by="line", keep=["line"], scenario_columns=name == "markov")
    summary, policies = result.summary, pl.read_parquet(STORED / f"{name}.parquet")
    assert result.policies.select("policy_id", "line").equals(policies.select("policy_id", "line"))
    for column in policies.drop("policy_id", "line").columns:
        tolerance = second_moments(basis) if "variance" in column else MEAN
        floor = 2 * MEAN * policies["benefit_pv"].min() * column.startswith("reserve")  # a new policy's is 0
        want = pytest.approx(policies[column].to_numpy(), rel=2 * tolerance, abs=floor, nan_ok=True)
        assert result.policies[column].to_numpy() == want
    totals = [(summary["total"], stored["total"]), *zip(summary["groups"], stored["groups"], strict=True)]
    totals += [(summary["scenarios"][key]["total"], stored["scenarios"][key]["total"]) for key in basis.scenarios]
    for got, want in totals:
        assert [got[key] for key in MEANS] == pytest.approx([want[key] for key in MEANS], rel=2 * MEAN)
        assert got["loss_variance"] == pytest.approx(want["loss_variance"], rel=2 * second_moments(basis))
    deviation = stored["risk"]["standard_deviation"]
    for key in ("mean", "standard_deviation", "quantiles", "expected_shortfall"):
        assert summary["risk"][key] == pytest.approx(stored["risk"][key], abs=0.02 * deviation)
    assert summary["counts"].items() >= stored["counts"].items()
    assert summary["provenance"]["basis"] == stored["provenance"]["basis"]
    assert twolives.merge_summaries([stored])["groups"] == stored["groups"]
    rows = stored["policies"]
    changes = twolives.diff(STORED / f"{name}.parquet", result.policies).totals
    assert changes["policies"].to_list() == [rows, 0, 0, rows, rows]


def test_files_with_the_ledgers_keys_give_the_stored_values():
    folder = DATA / "format-1-ledger"
    basis, stored = twolives.load_basis(folder / "basis.toml"), json.loads((folder / "summary.json").read_text())
    flows = {"cashflows": True, "cashflow_period": "calendar_year", "runoff": True, "scenario_cashflows": True}
    options = {"by": "line", "level": 0.75, "sensitivities": True, "curves": folder / "curves.csv"}
    result = twolives.value(folder / "book.csv", basis, strict=True, **flows, **options)
    assert result.summary["provenance"]["basis"] == stored["provenance"]["basis"]
    assert result.summary["total"] == pytest.approx(stored["total"], rel=2 * second_moments(basis))
    years = pl.col("period_end").dt.year() < 2070
    assert_frame_equal(
        result.cashflows.filter(years),
        pl.read_parquet(folder / "flows.parquet").filter(years),
        rel_tol=2e-4,
        abs_tol=1e-3,
    )
    assert_frame_equal(result.curve_values, pl.read_csv(folder / "curve_values.csv"), rel_tol=2 * MEAN)
    study = twolives.experience(folder / "book.csv", basis, start="2021-12-31", end="2026-12-31")
    assert_frame_equal(study.table, pl.read_csv(folder / "experience.csv"))
    both = twolives.merge_summaries([stored, result.summary])
    assert both["sensitivities"]["pv01"] == pytest.approx(2 * stored["sensitivities"]["pv01"], rel=2e-4)
    assert "0.75" in both["risk"]["quantiles"] and len(both["scenarios"]["longevity"]["groups"]) == 2
    assert twolives.diff(folder / "results.xlsx", result.policies).totals["policies"].to_list() == [4, 0, 0, 4, 4]


def test_files_with_benefits_calendars_and_schedules_give_the_stored_values():
    folder = DATA / "format-1-records"
    basis, stored = twolives.load_basis(folder / "basis.toml"), json.loads((folder / "summary.json").read_text())
    options = {"by": "Category", "cashflows": True, "curves": folder / "curves.csv"}
    result = twolives.value(folder / "book.csv", basis, strict=True, **options)
    assert result.summary["provenance"]["basis"] == stored["provenance"]["basis"]
    assert result.summary["counts"].items() >= stored["counts"].items()
    within = {"rel_tol": 2 * second_moments(basis), "abs_tol": 1e-2}
    policies, flows = pl.read_parquet(folder / "results.parquet"), pl.read_csv(folder / "flows.csv")[:40]
    assert_frame_equal(result.policies.select(policies.columns), policies, **within)
    assert_frame_equal(result.cashflows.select(flows.columns)[:40], flows, check_dtypes=False, **within)
    assert_frame_equal(result.curve_values, pl.read_csv(folder / "curve_values.csv"), **within)
    for key, total in twolives.merge_summaries([stored, result.summary])["scenarios"]["inflation"]["total"].items():
        assert total == pytest.approx(2 * stored["scenarios"]["inflation"]["total"][key], rel=within["rel_tol"])
    assert twolives.diff(folder / "results.parquet", result.policies).totals["policies"].to_list() == [6, 0, 0, 6, 6]

    asked = {"solve_for": "annual_premium", "margin": 0.03, "risk": 0.1, "compare": True}
    quotes = twolives.quote(folder / "new.csv", basis, grid={"term": [20, 25], "premium_term": "10:20:5"}, **asked)
    assert_frame_equal(
        quotes.policies, pl.read_csv(folder / "quotes.csv").cast({"policy_id": str}), check_dtypes=False, **within
    )


def parameters(signature):
    """Those that can be given by position, and those that can't, each with its default."""
    listed = re.split(r", (?=\*?\w+(?:=|, |$))(?![^(]*\))", signature) if signature else []
    return [each for each in listed if each[0] != "*"], {each for each in listed if each[0] == "*"}


@pytest.mark.parametrize(("name", "was"), released("library"))
def test_a_released_call_still_works(name, was):
    (placed, named), (now_placed, now_named) = parameters(was), parameters(TODAY["library"][name])
    assert now_placed[: len(placed)] == placed and now_named >= named
    assert [each for each in [*now_placed[len(placed) :], *now_named - named] if "=" not in each] == []


@pytest.mark.parametrize(("command", "was"), released("flags"))
def test_a_released_command_keeps_its_arguments_and_flags(command, was):
    then, now = was.split(), TODAY["flags"][command].split()
    assert set(then) <= set(now)
    assert [each for each in now if each[0] != "-"] == [each for each in then if each[0] != "-"]


@pytest.mark.parametrize(("output", "was"), released("outputs"))
def test_a_released_output_keeps_its_columns_in_their_order(output, was):
    then, now = was.split(), TODAY["outputs"][output].split()
    assert [each for each in now if each in then] == then
