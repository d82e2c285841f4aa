"""The samples with further terms, through every way of valuing and showing a book."""

import dataclasses
import pickle
from pathlib import Path

import polars as pl
import pytest
from generators import PENSION, basis_for, frame, values

import twolives
from twolives import Expenses, Partner, PortfolioError, load_basis, value
from twolives.io.pages.sections import Rounding

pytestmark = pytest.mark.usefixtures("here")

SAMPLES = Path(__file__).parents[2] / "sample_portfolios"
NAMES = ("uk_annuities", "dutch_pensions", "term_assurance")
every_sample = pytest.mark.parametrize("name", NAMES)


def sample(name):
    return pl.read_csv(SAMPLES / f"{name}.csv", try_parse_dates=True), load_basis(SAMPLES / f"{name}.toml")


@every_sample
def test_the_command_shows_expenses_and_has_no_doubts(name, cli):
    run = cli(
        "value --strict --by line --report r.html --out o.csv",
        SAMPLES / f"{name}.csv",
        "--basis",
        SAMPLES / f"{name}.toml",
    )
    total, report = value(*sample(name), cashflows=True), Path("r.html").read_text()
    assert total.summary["warnings"] == []
    rounded = Rounding.to_suit(max(total.summary["total"][key] for key in ("benefit_pv", "premium_pv", "reserve")))
    for shown, money in ((run.out, "{:,.2f}".format), (report, rounded)):
        assert money(total.summary["total"]["expense_pv"]) in shown
        assert ("with an assumed partner" in shown.lower()) == (name != "term_assurance")
    assert rounded(total.cashflows["expenses"][0]) in report


@every_sample
def test_scenarios_equal_runs_of_their_own_at_the_bases_premiums(name):
    book, basis = sample(name)
    result = value(book, basis)
    if "annual_premium" in book.columns:
        book = book.with_columns(pl.col("annual_premium").fill_null(result.policies["gross_premium"]))
    for label, scenario in basis.scenarios.items():
        terms = {key: getattr(scenario, key) for key in ("indices", "lapses", "expenses", "partner")}
        own = value(book, dataclasses.replace(basis, scenarios={}, **terms)).summary["total"]
        assert result.summary["scenarios"][label]["total"] == pytest.approx(own)
        assert abs(result.summary["scenarios"][label]["change"]["reserve"]) > 1


@every_sample
def test_explanations_add_up(name):
    book, basis = sample(name)
    for want in value(book, basis).policies[:4].to_dicts():
        found = twolives.explain(book, basis, want.pop("policy_id"))
        assert found.result == want
        for column in ("benefit_pv", "premium_pv", "expense_pv"):
            assert found.years[column].sum() == pytest.approx(want[column], rel=2e-5)


def test_an_explanation_names_the_terms():
    book, basis = sample("dutch_pensions")
    terms = twolives.explain(book, basis, "D001-PP").terms
    assert (terms["increase_index"], terms["increase_month"], terms["assumed_partner"]) == ("prices", 1, True)
    assert abs(terms["age_x"] - terms["age_y"]) == pytest.approx(3)


def test_a_policy_that_cant_be_priced_cant_be_explained():
    policy = PENSION | {"premium_term": 5, "expense_table": "dear"}
    with pytest.raises(PortfolioError, match="annual_premium, empty: is required"):
        twolives.explain(frame(policy), basis_for(expenses={"dear": Expenses(first_commission=1, commission=1)}), 1)


@every_sample
def test_batches_and_parts(name):
    book, basis = sample(name)
    whole, batch = value(book, basis, by="line", compare=True), book.to_arrow().combine_chunks().to_batches()[0]
    for rows in (batch, batch.slice(0, 0)):
        got = twolives.value_batch(rows, pickle.loads(pickle.dumps(basis)), compare=True)
        assert got.schema == twolives.result_schema(batch["policy_id"].type, compare=True, basis=basis)
        assert pl.DataFrame(got).equals(whole.policies[: len(rows)])
    merged = twolives.merge_summaries(
        value(part, basis, by="line", compare=True).summary for part in (book[:20], book[20:])
    )
    assert merged["counts"] == whole.summary["counts"] and merged["total"] == pytest.approx(whole.summary["total"])
    assert merged["groups"] == [pytest.approx(group) for group in whole.summary["groups"]]
    for label, each in whole.summary["scenarios"].items():
        assert merged["scenarios"][label]["change"] == pytest.approx(each["change"], abs=1e-2)


def test_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as client:
        for name in NAMES:
            book, basis = SAMPLES / f"{name}.csv", sample(name)[1]
            near, far = (value(book, basis, by="line", cashflows=True, client=each) for each in (None, client))
            assert far.policies.equals(near.policies) and far.cashflows.equals(near.cashflows)
            assert all(far.summary[key] == near.summary[key] for key in ("total", "groups", "scenarios", "counts"))


def test_diff_has_expenses_where_both_sides_do():
    book, basis = sample("term_assurance")
    old = value(book, basis, out="old.csv")
    new = value(book, dataclasses.replace(basis, expenses=basis.scenarios["expenses_up"].expenses), out="new.parquet")
    assert old.policies.schema == new.policies.schema
    found = twolives.diff("old.csv", "new.parquet", column="expense_pv")
    change = new.summary["total"]["expense_pv"] - old.summary["total"]["expense_pv"]
    assert found.totals.filter(part="continuing")["expense_pv"][0] == pytest.approx(change) and len(found.movers)
    net = old.policies.drop("expense_pv", "gross_premium")
    found = twolives.diff(net, "new.parquet")
    assert "expense_pv" not in found.totals.columns and "only the new results have expenses" in found.notes[0]
    with pytest.raises(ValueError, match="both results have"):
        twolives.diff(net, "new.parquet", column="expense_pv")


def test_tariffs():
    basis = basis_for(expenses={"a": Expenses(yearly=0.01)}, partner=Partner(at="death", probability=0.7, age_gap=-3))
    policy = {"product": "annuity", "status": "y_after_x", "premium_term": 10, "expense_table": "a"}
    table = twolives.tariff(basis, ages=[50], assumed_partner=True, **policy)
    want = values(basis, policy | {"amount": 1, "age_x": 50}, column="gross_premium")
    assert table["gross_premium"].to_list() == pytest.approx(want)
    with pytest.raises(ValueError, match=r"needs \[partner\]"):
        twolives.tariff(basis_for(), ages=[50], assumed_partner=True, product="annuity", status="y_after_x")


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("uk_annuities", ["[indices.lpi]", "5.0000%", "3 year(s) younger", "0.5500", "changes  partner"]),
        ("term_assurance", ["[lapses.term]", "0.828000", "90% of a year's premium", "changes  lapses.term"]),
    ],
)
def test_the_basis_command_shows_the_terms(name, shown, cli):
    out = cli("basis", SAMPLES / f"{name}.toml").out
    assert [text for text in shown if text not in out] == []
