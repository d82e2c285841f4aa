"""`twolives init` on a scheme's extract: several benefits, categories of member, and columns that must be named."""

import re
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from generators import BASIS_FILE

import twolives

SAMPLES = Path(__file__).parents[2] / "sample_portfolios"
DATE, ASSUMPTIONS = BASIS_FILE.strip().split("\n", 1)
LIVES = {"age_x": [66, 70, 75, 81, 62, 68], "sex_x": list("MFMFMF")}
A = np.array([1200.5, 0, 3100.25, 800, 4500, 950.75])
B = np.array([2300, 1750.4, 0, 410.1, 2600, 5200])
C = np.array([310, 905.5, 120, 0, 0, 77.7])


def drafted(cli, columns):
    pl.DataFrame(LIVES | columns).write_csv("book.csv")
    cli("init book.csv")
    text = Path("basis.toml").read_text()
    return tomllib.loads(text), text


def amounts(document):
    return [benefit["columns"]["amount"] for benefit in document.get("benefits", {}).values()]


def valued(text, book="book.csv"):
    Path("settled.toml").write_text(f"{DATE}\n{re.sub(r'(?m)^draft = true.*', '', text)}\n{ASSUMPTIONS}\n")
    return twolives.value(book, twolives.load_basis("settled.toml"), strict=True).policies["benefit_pv"].to_list()


@pytest.mark.parametrize(
    "headings",
    [
        ("Pre97", "Post97", "GMP"),
        ("pension_a", "pension_b", "pension_c"),
        ("Tranche 1", "Tranche 2", "Tranche 3"),
        ("Pre 88 GMP", "Post-88 GMP", "Pre97 Excess p.a."),
        ("Annual Pension", "Bridging Pension", "Tax Free Cash"),
    ],
)
def test_each_column_of_pension_is_a_benefit(cli, headings):
    document, text = drafted(cli, dict(zip(headings, (A, B, C), strict=True)))
    assert amounts(document) == list(headings)
    assert document["draft"]
    assert '# increase_index = "..."' in text
    assert "amount" not in document["columns"]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Total Pension", A + B + C),
        ("Pension", (A + B + C).round()),
        ("amount", A + B + C),
        ("Tranche 4", A + C),
        ("Total Pre97", 1.1 * (A + B)),
        ("Annual Pension", 1.1 * (A + B + C)),
        ("Pre97 Monthly", A / 12),
        ("Spouse Pre97", A / 2),
        ("Pre97 Increase %", np.full(6, 3)),
    ],
)
def test_a_total_or_another_figure_is_no_benefit(cli, heading, cells):
    document, _ = drafted(cli, {"Pre97": A, heading: cells, "Post97": B, "GMP": C})
    assert amounts(document) == ["Pre97", "Post97", "GMP"]


@pytest.mark.parametrize("other", ["Spouse Pension", "Monthly Pension", "GMP", "Sum Assured"])
def test_one_pension_needs_no_benefits(cli, other):
    assert "benefits" not in drafted(cli, {"Annual Pension": A, other: B})[0]


def test_a_settled_draft_values_the_sum_of_the_tranches(cli):
    columns = {"Status": ["PEN", "DEF", "WID"] * 2, "Pre97": [str(a or "-") for a in A], "Post97": B, "Total": A + B}
    document, text = drafted(cli, columns)
    assert document["input"]["ignore"] == ["Status", "Total"]
    assert "status" not in document["columns"]
    assert "\n[codes.status]" not in text
    summed = pl.DataFrame(LIVES | {"amount": A + B}).with_columns(product=pl.lit("annuity"), status=pl.lit("x"))
    assert valued(text.replace('# status = "..."', 'status = "x"')) == pytest.approx(valued("", summed))


def test_a_column_headed_status_can_choose_the_product(here):
    book = pl.DataFrame(LIVES | {"amount": 100.0, "Status": ["PEN", "WID"] * 3})
    text = """
        columns = { product = "Status" }
        codes.status = { PEN = "", WID = "" }
        products.PEN = { product = "annuity", status = "x" }
        products.WID = { product = "annuity", status = "x", alive_y = false }
    """
    clean = book.with_columns(product=pl.lit("annuity"), alive_y=pl.Series([None, False] * 3), Status=pl.lit("x"))
    assert valued(text, book) == valued("", clean)


def test_other_codes_under_status_are_asked_about(cli):
    document, text = drafted(cli, {"Status": ["Single", "Widow"] * 3, "amount": A})
    assert document["columns"]["status"] == "Status"
    assert '# Widow = "..."' in text


def test_the_columns_that_must_be_named_are_mapped(cli):
    columns = {"Not Started": list("YNYNYN"), "FirstIncrease": "pro_rata", "payment_day": 25}
    document, text = drafted(cli, columns | {"Partner Probability": 0.8})
    mapped = {"not_started": "Not Started", "first_increase": "FirstIncrease", "payment_day": "payment_day"}
    assert document["columns"].items() >= (mapped | {"partner_probability": "Partner Probability"}).items()
    assert "add a table [partner]" in text


def test_loose_likenesses_and_unlike_cells_are_not_mapped(cli):
    document, text = drafted(cli, {"Started": "Y", "Pay Day": 3, "Probability": 0.5, "first_increase": "2027-04-01"})
    assert set(document["columns"]) == set(LIVES)
    assert not re.search("not_started|payment_day|partner_probability", text)
    assert '# first_increase = "first_increase"' in text


def test_a_companys_lump_sum_is_asked_about(cli):
    _, text = drafted(cli, {"Product": ["Lump Sum", "annuity"] * 3, "amount": A})
    assert re.findall(r"\[products\.(.*)]", text) == ['"Lump Sum"']


def test_the_sample_scheme_gets_no_warning():
    summary = twolives.value(SAMPLES / "scheme.csv", twolives.load_basis(SAMPLES / "scheme.toml")).summary
    assert (summary["policies"], summary["warnings"], summary["unused_columns"]) == (360, [], [])
