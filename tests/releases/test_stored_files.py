"""Two promises to those who used an earlier version: their files still open, and no name that they used has gone."""

import json
import re
from pathlib import Path

import polars as pl
import pytest
from tolerances import MEAN, second_moments

import twolives

DATA = Path(__file__).parents[1] / "data"
STORED = DATA / "format-1-extended"
MEANS = ["benefit_pv", "premium_pv", "expense_pv"]
RELEASED, TODAY = (json.loads((folder / "interface.json").read_text()) for folder in (DATA / "format-1", DATA))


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


def parameters(signature):
    """Those that can be given by position, and those that can't, each with its default."""
    listed = re.split(r", (?=\*?\w+(?:=|, |$))(?![^(]*\))", signature) if signature else []
    return [each for each in listed if each[0] != "*"], {each for each in listed if each[0] == "*"}


@pytest.mark.parametrize("name", RELEASED["library"])
def test_a_released_call_still_works(name):
    (placed, named), (now_placed, now_named) = (parameters(each["library"][name]) for each in (RELEASED, TODAY))
    assert now_placed[: len(placed)] == placed and now_named >= named
    assert [each for each in [*now_placed[len(placed) :], *now_named - named] if "=" not in each] == []


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_released_command_keeps_its_arguments_and_flags(command):
    then, now = (each["flags"][command].split() for each in (RELEASED, TODAY))
    assert set(then) <= set(now)
    assert [each for each in now if each[0] != "-"] == [each for each in then if each[0] != "-"]


@pytest.mark.parametrize("output", RELEASED["outputs"])
def test_a_released_output_keeps_its_columns_in_their_order(output):
    then, now = (each["outputs"][output].split() for each in (RELEASED, TODAY))
    assert [each for each in now if each in then] == then
