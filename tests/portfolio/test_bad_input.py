"""Bad rows, files, bases and calls: each gets a message that names the place and the cause."""

import datetime
import gzip
import json
import math
from pathlib import Path

import polars as pl
import pytest
from generators import BASIS_FILE, PENSION, basis_for, frame, sample, write_basis

from twolives import BasisError, PortfolioError, check, load_basis, value

BASIS = basis_for(valuation_date=datetime.date(2026, 12, 31))
BAD_ROWS = [
    ("amount", {"amount": math.nan}),
    ("amount", {"amount": math.inf}),
    ("amount", {"amount": -1.0}),
    ("amount", {"amount": None}),
    ("amount", {"amount": 1e200}),
    ("age_x", {"age_x": 130.0}),
    ("age_x", {"age_x": None}),
    ("age_y", {"age_y": -1.0}),
    ("status", {"age_y": None}),
    ("premium_status", {"age_y": None, "status": "x", "premium_term": 5.0, "premium_status": "joint"}),
    ("product", {"product": "bond"}),
    ("status", {"status": "x_first"}),
    ("status", {"product": "insurance", "status": "y_after_x"}),
    ("sex_x", {"sex_x": "?"}),
    ("sex_y", {"sex_y": None}),
    ("mortality_x", {"mortality_x": "smoker"}),
    ("rating_x", {"rating_x": 0.0}),
    ("birth_date_x", {"birth_date_x": "2027-01-01"}),
    ("birth_date_x", {"birth_date_x": "1950-01-01"}),
    ("birth_date_x", {"birth_date_x": "1961-02-30"}),
    ("issue_date", {"issue_date": "2027-01-01"}),
    ("term", {"term": 0.0}),
    ("term", {"product": "endowment"}),
    ("frequency", {"frequency": 3}),
    ("guarantee", {"status": "y_after_x", "guarantee": 5.0}),
    ("guarantee", {"product": "insurance", "guarantee": 5.0}),
    ("escalation", {"product": "loan", "term": 10.0, "loan_rate": 0.05, "escalation": 0.02}),
    ("loan_rate", {"product": "loan", "term": 10.0}),
    ("share_y", {"status": "joint", "share_y": 0.5}),
    ("annual_premium", {"annual_premium": 10.0}),
    ("annual_premium", {"elapsed": 1.0, "premium_term": 10.0}),
    ("valuation_rate", {"valuation_rate": -1.0}),
]


def test_every_bad_row_is_found_in_one_pass():
    book = frame(*(PENSION | change for _, change in BAD_ROWS), PENSION)
    result = value(book, BASIS, on_error="skip")
    assert result.rejects.select("row", "column").rows() == [(i, name) for i, (name, _) in enumerate(BAD_ROWS, 1)]
    assert (result.summary["policies"], result.summary["rejected"]) == (1, len(BAD_ROWS))
    assert result.policies["policy_id"].to_list() == [len(book)]
    with pytest.raises(PortfolioError) as raised:
        value(book, BASIS)
    assert raised.value.rejects.equals(result.rejects)


def test_terms_that_do_not_apply_are_ignored():
    assert check(frame(PENSION | {"product": "insurance", "timing": "n.a.", "loan_rate": -5}), BASIS).is_empty()


@pytest.mark.parametrize("change", [{"age_y": 50.0}, {"sex_x": "F"}, {"alive_y": False}], ids=str)
def test_rows_of_a_couple_that_disagree(change):
    book = frame(PENSION | {"couple_id": "A"}, PENSION | {"couple_id": "B"}, PENSION | {"couple_id": "A"} | change)
    result = value(book, BASIS, on_error="skip")
    assert result.rejects.select("row", "column", "value").rows() == [(1, "couple_id", "A"), (3, "couple_id", "A")]
    assert result.summary["total"] == value(book[1:2], BASIS).summary["total"]


def test_a_failed_run_leaves_earlier_output_and_skip_values_the_rest(cli, here):
    frame(PENSION, PENSION | {"amount": -5.0}).write_csv("book.csv")
    Path("out.csv").write_text("yesterday")
    for line in ("value book.csv --out out.csv --summary summary.json", "check book.csv"):
        assert "book.csv, row 2, column amount, value '-5.0': must not be negative" in cli(line, status=3).err
    assert sorted(path.name for path in here.iterdir()) == ["book.csv", "out.csv"]
    assert Path("out.csv").read_text() == "yesterday"
    cli("value book.csv --out out.csv --summary summary.json --on-error skip --rejects rejects.csv")
    assert (len(pl.read_csv("out.csv")), pl.read_csv("rejects.csv")["row"].to_list()) == (1, [2])
    assert json.loads(Path("summary.json").read_text())["rejected"] == 1


def test_skip_fails_when_no_row_is_left(cli):
    frame(PENSION | {"amount": -5.0}).write_csv("book.csv")
    assert "1 of 1 rows are bad" in cli("value book.csv --on-error skip", status=3).err


def test_a_bad_row_among_several_files_names_its_own(cli):
    frame(PENSION, PENSION).write_csv("a.csv")
    frame(PENSION | {"amount": -5.0}).write_csv("b.csv")
    assert "b.csv, row 1, column amount" in cli("value a.csv b.csv", status=3).err


def half_of(write):
    write("whole")
    data = Path("whole").read_bytes()
    return data[: len(data) // 2]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("book.parquet", lambda: half_of(sample(50).write_parquet), "truncated or corrupt"),
        ("book.arrow", lambda: half_of(sample(50).write_ipc_stream), "truncated"),
        ("book.csv.gz", lambda: gzip.compress(sample(50).write_csv().encode())[:-40], "truncated or corrupt"),
        ("book.xlsx", lambda: b"PK\x03\x04 and no more", "not a readable workbook"),
        ("book.parquet", lambda: b"product,status", "not what its extension says"),
        ("book.csv", lambda: b"", "empty"),
        ("book.csv", lambda: sample(5)[:0].write_csv().encode(), "no rows"),
        ("book.csv", lambda: sample(5).drop("amount").write_csv().encode(), "missing column amount"),
    ],
)
def test_a_bad_file_gets_one_line(cli, name, content, cause):
    Path(name).write_bytes(content())
    (line,) = cli("value", name, status=3).err.splitlines()
    assert name in line
    assert cause in line


COPULA = '[dependence]\nmodel = "copula"\nfamily = "gumbel"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASIS_FILE.replace("rate", "rat"), r"\[interest\]: unknown key 'rat': did you mean 'rate'"),
        (BASIS_FILE.replace("0.03", "3"), "must be a fraction"),
        (BASIS_FILE.replace("0.03", "nan"), "finite"),
        (BASIS_FILE.replace("mode = 85", ""), r"\[mortality.M\]: mode must be given"),
        (BASIS_FILE + COPULA + "theta = 2", "anchor is missing"),
        (BASIS_FILE + COPULA + 'theta = 0.5\nanchor = "birth"', "at least 1"),
        (BASIS_FILE + COPULA + 'theta = 2\nkendall_tau = 0.5\nanchor = "birth"', "either theta or kendall_tau"),
        (BASIS_FILE + '[dependence]\nmodel = "markov"\ntheta = 2', "unknown key for model markov"),
        (BASIS_FILE + '[defaults]\nproduct = "bond"', r"\[defaults\]: product is 'bond'"),
        (BASIS_FILE + '[columns]\nage = "Age"', "unknown column 'age'"),
        (BASIS_FILE + "[scenarios.up]\ninterest.shif = 1", r"\[scenarios.up\]"),
        (BASIS_FILE + '[mortality.W]\ntable = "none.csv"', "none.csv: no such file"),
        ("format = 2\n" + BASIS_FILE, "format is 2"),
        ("[interest", "not valid TOML"),
        ("#" * (5 << 20), "limit of 4 MB"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_bad_basis(here, text, message):
    Path("basis.toml").write_text(text)
    with pytest.raises(BasisError, match=f"basis.toml: .*{message}"):
        load_basis("basis.toml")


def test_dates_need_a_valuation_date():
    book = frame(PENSION | {"issue_date": "2020-01-01"})
    with pytest.raises(BasisError, match="valuation_date"):
        value(book, basis_for())
    assert value(book, basis_for(), valuation_date="2026-12-31").policies.equals(value(book, BASIS).policies)


@pytest.mark.parametrize(
    "line",
    [
        "value none.csv",
        "value book.csv --basis none.toml",
        "value book.csv --out out.txt",
        "value book.csv --out book.csv",
        "value book.csv --out no/out.csv",
        "value book.csv --by colour",
        "value book.csv --on-error ignore",
        "value book.csv --threads 0",
        "value book.csv --valuation-date tomorrow",
        "value book.csv --cashflows-by-group",
        "value book.csv book.csv",
        "sample 10 out.csv --book cars",
    ],
)
def test_a_wrong_call_has_status_2(cli, line):
    write_basis()
    frame(PENSION).write_csv("book.csv")
    assert "error: " in cli(line, status=2).err.lower()


@pytest.mark.parametrize(
    "line",
    [
        "value book.csv --basis basis.toml --out table.csv",
        "value book.csv --basis basis.toml --summary basis.toml",
        "explain b*.csv 1 --out book.csv",
        "diff results.csv results.csv --out results.csv",
        "tariff --product annuity --status x --ages 60 --basis basis.toml --out table.csv",
        "fit law deaths.csv --law gompertz --out deaths.csv",
    ],
)
def test_no_command_writes_over_what_it_reads(cli, here, line):
    Path("table.csv").write_text("age,qx\n60,0.1\n")
    Path("deaths.csv").write_text("age,deaths,exposure\n60,50,5000\n70,100,4000\n80,200,3000\n")
    frame(PENSION).write_csv("book.csv")
    value("book.csv", write_basis('[mortality.W]\ntable = "table.csv"'), out="results.csv")
    before = {path: path.read_bytes() for path in here.iterdir()}
    assert "would be overwritten" in cli(line, status=2).err
    assert {path: path.read_bytes() for path in here.iterdir()} == before
