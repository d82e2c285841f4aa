"""Results and summaries that release 0.1.0 wrote go together with today's, as results on the same basis."""

import dataclasses
import json
from pathlib import Path

import polars as pl
import pytest
from tolerances import MEAN, second_moments

import twolives

BOOK = Path(__file__).parents[1] / "data/format-1/book.csv"
STORED = BOOK.with_name("parts")
MEANS = ("benefit_pv", "premium_pv", "annual_premium")
VARIANCES = ("benefit_variance", "premium_variance", "loss_variance")


@pytest.fixture(params=["laws_markov", "laws_frank", "laws_frailty", "tables_markov", "tables_gumbel"])
def name(request):
    return request.param


@pytest.fixture
def basis(name):
    return twolives.load_basis(STORED / f"{name}.toml")


@pytest.fixture
def stored(name):
    return json.loads((STORED / f"{name}.json").read_text())


def summary_of(book, basis):
    return twolives.value(book, basis, by="line", compare=True).summary


def assert_close(got, want, basis, means=MEANS):
    """Each of two versions may use up its tolerance."""
    for names, tolerance in ((means, MEAN), (VARIANCES, second_moments(basis))):
        assert {n: got[n] for n in names} == pytest.approx({n: want[n] for n in names}, rel=2 * tolerance)


def test_the_basis_is_described_as_it_was(basis, stored):
    assert summary_of(STORED / "first.csv", basis)["provenance"]["basis"] == stored["provenance"]["basis"]


@pytest.mark.parametrize("order", [1, -1], ids=["stored first", "stored last"])
def test_a_stored_summary_and_a_new_one_merge_into_that_of_the_whole_book(basis, stored, order):
    rest = pl.read_csv(BOOK)[stored["policies"] :]
    merged, whole = twolives.merge_summaries([stored, summary_of(rest, basis)][::order]), summary_of(BOOK, basis)
    for key in ("policies", "couples", "counts"):
        assert merged[key] == whole[key]
    assert_close(
        merged["total"], whole["total"], basis, (*MEANS, "tariff_pv", "independent_pv", "lower_pv", "upper_pv")
    )
    for got, want in zip(merged["groups"], whole["groups"], strict=True):
        assert (got["line"], got["policies"]) == (want["line"], want["policies"])
        assert_close(got, want, basis)
    assert list(merged.get("scenarios", ())) == list(basis.scenarios)
    for scenario in basis.scenarios:
        assert_close(merged["scenarios"][scenario]["total"], whole["scenarios"][scenario]["total"], basis)


def test_diff_from_stored_results_shows_the_new_policies_and_no_change_of_basis(here, name, basis):
    twolives.value(BOOK, basis, out="new.parquet")
    found = twolives.diff(STORED / f"{name}.parquet", "new.parquet")
    assert [note for note in found.notes if not note.startswith("version:")] == []
    assert found.totals["policies"].to_list() == [6, 6, 0, 6, 12]
    old, new = pl.read_parquet(STORED / f"{name}.parquet"), pl.read_parquet("new.parquet")[:6]
    for figure in ("benefit_pv", "premium_pv"):
        assert new[figure].to_list() == pytest.approx(old[figure].to_list(), rel=2 * MEAN)
        assert abs(found.totals.filter(part="continuing")[figure].item()) < 2 * MEAN * old[figure].sum()


def test_a_change_of_basis_still_shows(here, name, basis, stored):
    other = dataclasses.replace(basis, interest=0.05)
    summary = twolives.value(BOOK, other, by="line", compare=True, out="new.parquet").summary
    assert "the interest differs" in twolives.diff(STORED / f"{name}.parquet", "new.parquet").notes
    with pytest.raises(ValueError, match="differ in their basis"):
        twolives.merge_summaries([stored, summary])
