"""Values that can't be meant get a warning or a refusal, and the key that the message names settles them."""

import datetime
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from generators import BASIS_FILE, PENSION, frame, write_basis

from twolives import BasisError, PortfolioError, check, diff, explain, load_basis, merge_summaries, value
from twolives.portfolio.sample import BOOKS, sample_book

pytestmark = pytest.mark.usefixtures("here")
ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "sample_portfolios"
LOAN = {"product": "loan", "status": "joint", "amount": 1e5, "age_x": 35, "age_y": 33, "term": 20, "loan_rate": 0.04}
SINGLE = {"product": "insurance", "status": "x", "amount": 1e5, "age_x": 45}
PAYING = LOAN | {"premium_term": 20, "elapsed": 5, "annual_premium": 400}


def warnings_of(book, settings="", **options):
    warnings = value(book, write_basis(settings), **options).summary["warnings"]
    return [text for text in warnings if "normal approximation" not in text]


def assert_same(book, settings, clean):
    assert value(book, write_basis(settings), strict=True).policies.equals(value(clean, write_basis()).policies)


@pytest.mark.parametrize(
    ("clean", "name", "months"),
    [
        (LOAN, "term", 240),
        (LOAN, "term", 60),
        (PENSION, "term", 120),
        (SINGLE, "term", 125),
        (PENSION, "guarantee", 60),
        (PENSION, "guarantee", 36),
        (PENSION, "deferment", 36),
        (PENSION, "elapsed", 57),
        (PENSION, "elapsed", 100),
        (SINGLE, "premium_term", 120),
    ],
)
def test_months_are_warned_of_until_the_unit_is_given(clean, name, months):
    book = frame(clean, *[clean | {name: months}] * 2)
    warning = warnings_of(book)[0]
    assert all(part in warning for part in (name, "months", "[units]", "(2 row(s), first row 2)"))
    assert_same(book[1:], f'[units]\n{name} = "months"', frame(*[clean | {name: months / 12}] * 2))


def test_years_can_be_confirmed():
    book = frame(PENSION | {"guarantee": 60})
    assert_same(book, '[units]\nguarantee = "years"', book)


def test_a_heading_that_says_months():
    (warning,) = warnings_of(frame(PENSION | {"GteeMonths": 12}), '[columns]\nguarantee = "GteeMonths"')
    assert "its name says months" in warning


@pytest.mark.parametrize(
    ("clean", "name", "percent"),
    [
        (PENSION, "escalation", 1),
        (PENSION, "share_y", 10),
        (PENSION, "share_x", 75),
        (PENSION, "guarantee_share", 50),
        (PENSION, "valuation_rate", 2),
        (LOAN, "loan_rate", 4.5),
    ],
)
def test_a_sure_percentage_is_a_bad_row(clean, name, percent):
    book = frame(clean | {name: percent})
    ((column, reason),) = check(book, write_basis()).select("column", "reason").rows()
    assert column == name
    assert f'{name} = "percent" under [units]' in reason
    assert_same(book, f'[units]\n{name} = "percent"', frame(clean | {name: percent / 100}))


def test_a_unit_leaves_percent_signs_codes_and_defaults_alone():
    book = frame(*(PENSION | {"share_y": cell} for cell in ("60", "60%", "half", None)))
    settings = '[units]\nshare_y = "percent"\n[codes.share_y]\nhalf = 0.5\n[defaults]\nshare_y = 0.75'
    assert_same(book, settings, frame(*(PENSION | {"share_y": share} for share in (0.6, 0.6, 0.5, 0.75))))


@pytest.mark.parametrize(
    ("change", "settings", "warning"),
    [
        ({"share_y": 0.6}, 'share_y = "percent"', "share_y is below 2%"),
        ({"escalation": 0.03}, 'escalation = "percent"', "escalation is below 0.1%"),
        ({}, 'guarantee = "months"\n[defaults]\nguarantee = 60', "the default guarantee = 60 is read as years"),
        ({}, 'escalation = "percent"\n[defaults]\nescalation = 0.5', "escalation = 0.5 is read as a fraction"),
    ],
)
def test_a_unit_that_is_misapplied(change, settings, warning):
    (found,) = warnings_of(frame(PENSION | change), f"[units]\n{settings}")
    assert warning in found


@pytest.mark.parametrize(
    ("name", "cell", "listed"),
    [
        ("birth_date_y", "1900-01-01", '"1900-01-01"'),
        ("birth_date_y", "30/12/1899", "1899-12-30"),
        ("birth_date_y", datetime.date(1901, 1, 1), '"1901-01-01"'),
        ("birth_date_y", datetime.datetime(1900, 1, 1), '"01/01/1900"'),
        ("birth_date_y", 19000101, "19000101"),
        ("birth_date_y", "1970-01-01", '"1970-01-01"'),
        ("age_y", 0, "0"),
        ("age_y", "0,0", "0"),
        ("age_y", 120.0, '"120"'),
    ],
)
def test_placeholders_are_warned_of_until_they_are_listed(name, cell, listed):
    book = frame(SINGLE, *[SINGLE | {name: cell}] * 3)
    (warning,) = warnings_of(book)
    assert all(part in warning for part in (f"missing = {{ {name} = [", "(3 row(s), first row 2)"))
    assert_same(book, f"[input]\nmissing = {{ {name} = [{listed}] }}", frame(*[SINGLE] * 4))


@pytest.mark.parametrize(
    ("name", "cell", "listed"),
    [
        ("birth_date_y", "0000-00-00", '"0000-00-00"'),
        ("birth_date_y", datetime.date(9999, 12, 31), '"9999-12-31"'),
        ("birth_date_y", datetime.date(1, 1, 1), '"0001-01-01"'),
        ("birth_date_y", 0, "0"),
        ("age_y", -1, "-1"),
        ("age_y", np.nan, '"NaN"'),
        ("sex_y", "u", '"U"'),
        ("term", 0, "0"),
        ("couple_id", 0, "0"),
    ],
)
def test_placeholders_that_are_bad_rows_can_be_listed(name, cell, listed):
    clean = frame(SINGLE, SINGLE | {"age_x": 50})
    book = clean.with_columns(pl.Series(name, [cell] * 2))
    assert len(check(book, write_basis())) == 2
    assert_same(book, f"[input]\nmissing = {{ {name} = [{listed}] }}", clean)


def test_one_birthday_on_the_first_day_of_1970_is_no_placeholder():
    assert warnings_of(frame(SINGLE | {"birth_date_y": "1970-01-01"})) == []


def test_premiums_that_outlast_the_cover():
    book = frame(PAYING, PAYING | {"deferment": 5, "premium_term": 25}, PAYING | {"premium_term": 25})
    (warning,) = warnings_of(book)
    assert warning.startswith("premium_term outlasts the cover")
    assert warning.endswith("(1 row(s), first row 3)")


@pytest.mark.parametrize(
    ("heading", "ours"),
    [
        ("guarantee_period", "guarantee"),
        ("Policy Term", "term"),
        ("spouse_share", "share_y"),
        ("ReversionPct", "share_y"),
        ("indexation_rate", "escalation"),
        ("payment_freq", "frequency"),
        ("Start Date", "issue_date"),
        ("spouse_date_of_death", "death_date_y"),
        ("interest_rate", "valuation_rate"),
    ],
)
def test_an_unused_column_that_is_named_like_ours(heading, ours):
    book = frame(PENSION | {heading: 1})
    (warning,) = warnings_of(book)
    assert f"{heading!r} is not used: if it is {ours}," in warning
    assert_same(book, f'[input]\nignore = ["{heading}"]', frame(PENSION))


def test_every_unused_column_is_listed(cli):
    book = frame(PENSION | {"branch": "N", "agent": 7, "age_band": "60+", "spouse_name": "A", "note": ""})
    book.write_csv("book.csv")
    basis = write_basis('[input]\nignore = ["Note"]')
    for source in (book, book.lazy(), pd.DataFrame(book.to_dicts()), "book.csv"):
        summary = value(source, basis, by="branch", strict=True).summary
        assert summary["unused_columns"] == ["agent", "age_band", "spouse_name"]
    assert merge_summaries([summary, summary])["unused_columns"] == summary["unused_columns"]
    assert "not used: branch, agent, age_band, spouse_name" in cli("check book.csv --basis basis.toml").out


def test_ignore_switches_off_a_column_of_ours():
    assert_same(frame(PENSION | {"Term": "Q3"}), '[input]\nignore = ["term"]', frame(PENSION))


@pytest.mark.parametrize("share", [0, 60, -1, "none given"])
def test_a_single_life_has_no_use_for_the_partners_share(share):
    pension = SINGLE | {"product": "annuity"}
    assert_same(frame(pension | {"share_y": share}), "", frame(pension))
    assert check(frame(pension | {"share_y": share, "age_y": 60}), write_basis())["column"].to_list() == ["share_y"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('[units]\nterm = "percent"', 'must be "months" or "years"'),
        ('[units]\nterm = ["months"]', 'must be "months" or "years"'),
        ('[units]\namount = "percent"', 'amount is .percent.: it must be "monthly"'),
        ('[units]\ntrem = "months"', "did you mean 'term'"),
        ('[input]\nmissing = ["0"]', "must list cells by column"),
        ("[input]\nmissing = { age_z = [0] }", "unknown column 'age_z'"),
        ("[input]\nignore = [1]", "must be a list of columns"),
        ('[columns]\nterm = "T"\n[input]\nignore = ["t"]', r"which \[columns\] gives for term"),
    ],
)
def test_wrong_settings(settings, message):
    with pytest.raises(BasisError, match=message):
        write_basis(settings)


def test_a_valuation_date_that_moves_nothing():
    (warning,) = warnings_of(frame(PENSION), valuation_date="2027-12-31")
    assert "the portfolio has no dates" in warning
    assert warnings_of(frame(PENSION | {"issue_date": "2020-05-01"}), valuation_date="2027-12-31") == []


def test_strict_writes_nothing_and_keeps_earlier_results(cli, here):
    write_basis()
    frame(PENSION).write_csv("good.csv")
    frame(PENSION, PENSION | {"age_y": 0}).write_csv("book.csv")
    cli("value good.csv --basis belgium-1991 --strict --out old.csv")
    before = {path: path.read_bytes() for path in here.iterdir()}
    for outputs in ("--out old.csv --summary s.json --rejects r.csv", "--out parts/ --on-error skip"):
        assert (
            "age_y gives an age under 1" in cli(f"value book.csv --basis basis.toml --strict {outputs}", status=3).err
        )
    cli("check book.csv --basis basis.toml --strict --rejects r.csv", status=3)
    assert {path: path.read_bytes() for path in here.iterdir()} == before
    for call in (value, check):
        with pytest.raises(PortfolioError, match="first row 2"):
            call("book.csv", load_basis("basis.toml"), strict=True)


def test_strict_counts_warnings_about_the_basis():
    Path("basis.toml").write_text(BASIS_FILE.replace("mode = 85", "mode = 85\nforce_factor = 90"))
    with pytest.raises(PortfolioError, match="force_factor"):
        value(frame(PENSION), load_basis("basis.toml"), strict=True)


def test_explain_shows_its_own_rows_warnings(cli):
    frame(PENSION, PENSION | {"guarantee": 60}).write_csv("book.csv")
    assert explain("book.csv", write_basis(), 1).warnings == []
    assert "guarantee is read as years, but looks like months" in cli("explain book.csv 2 --basis basis.toml").err


@pytest.mark.parametrize("out", ["new.parquet", "new/"])
def test_diff_says_that_policies_were_rejected(out):
    basis = write_basis()
    value(frame(PENSION, PENSION), basis, out="old.parquet")
    value(frame(PENSION, PENSION | {"amount": -1.0}), basis, out=out, on_error="skip")
    assert any("new run rejected 1 row(s)" in note and "as ended" in note for note in diff("old.parquet", out).notes)
    assert any("old run rejected 1 row(s)" in note and "as new" in note for note in diff(out, "old.parquet").notes)
    assert diff("old.parquet", "old.parquet").notes == []


@pytest.mark.parametrize("name", BOOKS)
def test_the_samples_get_no_warning(name):
    assert check(SAMPLES / f"{name}.csv", load_basis(SAMPLES / f"{name}.toml"), strict=True).is_empty()
    assert check(pl.concat(sample_book(20_000, name)), write_basis(), strict=True).is_empty()


@pytest.mark.parametrize("name", ["annuities", "mixed"])
def test_the_benchmarks_books_get_no_warning(name):
    runpy.run_path(str(ROOT / "benchmarks" / "books.py"))["write"](name, 50_000, "book.parquet")
    assert check("book.parquet", write_basis(), strict=True).is_empty()


def test_the_full_book_is_warned_of_only_for_its_paid_up_whole_life_covers():
    runpy.run_path(str(ROOT / "benchmarks" / "books.py"))["write"]("full", 50_000, "book.parquet")
    covers = len(pl.read_parquet("book.parquet").filter(product="insurance", status="last_survivor"))
    with pytest.raises(PortfolioError, match=rf"found 1:\s+the policy can lapse after .*\({covers:,} row"):
        check("book.parquet", load_basis(ROOT / "benchmarks/bases/full.toml"), strict=True)
