"""Portfolios as people have them give the results of a clean one."""

import datetime
import decimal
import gzip
import uuid
from pathlib import Path

import duckdb
import fsspec
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from generators import PENSION, basis_for, frame, write_basis

from twolives import PortfolioError, check, value

CLEAN = pl.DataFrame(
    {
        "policy_id": ["007", "Zoë", "3"],
        "product": ["annuity", "annuity", "insurance"],
        "status": ["last_survivor", "last_survivor", "joint"],
        "amount": [12000.5, 1500.0, 1250000.0],
        "birth_date_x": [datetime.date(1960, 2, 25), datetime.date(1955, 11, 3), datetime.date(1970, 4, 5)],
        "age_y": [62.0, 70.0, 50.0],
        "sex_x": ["M", "F", "M"],
        "sex_y": ["F", "M", "M"],
        "alive_y": [True, False, True],
        "share_y": [0.6, None, None],
        "frequency": [12, 1, 4],
    }
)
BASIS = basis_for(valuation_date=datetime.date(2026, 12, 31))
TEXT = CLEAN.write_csv()
pytestmark = pytest.mark.usefixtures("here")


def assert_as_clean(source, basis=BASIS, **options):
    want = value(CLEAN, BASIS if basis is BASIS else write_basis(path="plain.toml")).policies
    assert value(source, basis, **options).policies.rows() == want.rows()


def with_text(**columns):
    return CLEAN.with_columns(**{name: pl.Series(cells) for name, cells in columns.items()})


SAVED = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "windows-1252": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "gzip": gzip.compress(TEXT.encode()),
    "tabs": CLEAN.write_csv(separator="\t").encode(),
    "semicolons": CLEAN.write_csv(separator=";", decimal_comma=True).encode(),
    "title": f"Extract of policies\n\n{TEXT}".encode(),
    "empty rows": TEXT.replace("\n", "\n\n,,,,,,,,,,\n").encode(),
    "spaces and case": TEXT.replace(",", " , ")
    .replace("birth_date_x", "Birth Date X")
    .replace("annuity", "ANNUITY")
    .encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_as_saved(form):
    Path("book.csv").write_bytes(SAVED[form])
    assert_as_clean("book.csv")


@pytest.mark.parametrize(
    "columns",
    [
        {"amount": ["12,000.50", "1,500", "1,250,000"]},
        {"amount": ["12.000,50", "1.500", "1.250.000"]},
        {"amount": ["12 000,50", "1 500", "1 250 000"]},
        {"share_y": ["60%", "", "NA"]},
        {"sex_x": ["male", "Female", " m"], "alive_y": ["yes", "No", "1"]},
        {"frequency": ["Monthly", "annual", "4.0"]},
        {"birth_date_x": ["25/02/1960", "03/11/1955", "5/4/1970"]},
        {"birth_date_x": ["02/25/1960", "11/03/1955", "4/5/1970"]},
        {"birth_date_x": ["25.02.1960", "03.11.1955", "05.04.1970"]},
        {"birth_date_x": ["19600225", "3 Nov 1955", "April 5, 1970"]},
        {"birth_date_x": ["1960-02-25 00:00:00", "1955/11/03", "05APR1970"]},
    ],
    ids=str,
)
def test_spellings(columns):
    with_text(**columns).write_csv("book.csv")
    assert_as_clean("book.csv")


def test_a_guessed_code_page_is_named_and_can_be_set():
    Path("book.csv").write_bytes(TEXT.replace("Zoë", "Зоя").encode("cp1251"))
    assert "Windows-1252" in value("book.csv", BASIS).summary["warnings"][0]
    assert value("book.csv", write_basis('[input]\nencoding = "cp1251"')).policies["policy_id"][1] == "Зоя"


def test_an_ambiguous_date_order_is_asked_for():
    book = with_text(birth_date_x=["01/02/1960", "03/11/1955", "05/04/1970"])
    with pytest.raises(PortfolioError, match=r"birth_date_x.*date_order"):
        value(book, BASIS)
    settled = value(book, write_basis('[input]\ndate_order = "dmy"')).policies
    assert settled[1:].equals(value(CLEAN[1:], write_basis()).policies)


def test_an_ambiguous_decimal_mark_is_asked_for():
    book = frame(PENSION | {"amount": "1,500"})
    with pytest.raises(PortfolioError, match=r"amount.*decimal"):
        value(book, BASIS)
    comma, point = (value(book, write_basis(f'[input]\ndecimal = "{m}"')).summary["total"]["reserve"] for m in ",.")
    assert point == pytest.approx(1000 * comma)


def test_the_whole_column_decides_the_date_order():
    dates = ["01/02/1960"] * 40_000 + ["01/25/1960"]
    book = frame(PENSION).drop("age_x").join(pl.DataFrame({"birth_date_x": dates}), how="cross")
    want = value(book[:1].with_columns(birth_date_x=datetime.date(1960, 1, 2)), BASIS).policies
    assert value(book, BASIS).policies[:1].equals(want)


def test_parquet_files_that_differ_in_order_and_types():
    Path("book").mkdir()
    first = CLEAN[:1].to_arrow()
    for name, cells in {
        "amount": pa.array([decimal.Decimal("12000.50")]),
        "status": first["status"].dictionary_encode(),
        "age_y": pa.array([62], pa.int8()),
        "birth_date_x": pa.array([datetime.datetime(1960, 2, 25, 13)], pa.timestamp("ns")),
    }.items():
        first = first.drop_columns(name).append_column(name, cells)
    pq.write_table(first, "book/part2.parquet")
    CLEAN[1:].with_columns(share_y=None).write_parquet("book/part10.parquet")
    Path("book/_SUCCESS").touch()
    for source in ("book", "book/*.parquet", ["book/part2.parquet", "book/part10.parquet"]):
        assert_as_clean(source)


def test_folder_columns_are_read_as_text():
    for i, row in enumerate(CLEAN.iter_slices(1)):
        folder = Path(f"book/branch=00{i}/product={row['product'][0]}")
        folder.mkdir(parents=True)
        row.drop("product").write_parquet(folder / "data.parquet")
    assert_as_clean("book")
    assert [group["branch"] for group in value("book", BASIS, by="branch").summary["groups"]] == ["000", "001", "002"]


@pytest.mark.parametrize("write", ["write_ipc", "write_ipc_stream"])
def test_arrow_files(write):
    getattr(CLEAN, write)("book.arrow")
    assert_as_clean("book.arrow")


def test_workbook_with_a_title_and_another_sheet():
    with xlsxwriter.Workbook("book.xlsx") as book:
        book.add_worksheet("Notes").write(0, 0, "Extract")
        sheet = book.add_worksheet("Policies")
        sheet.write(0, 1, "Policies in force")
        CLEAN.write_excel(book, sheet, position="B3")
    assert_as_clean("book.xlsx")


@pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.lazy,
        pl.DataFrame.to_pandas,
        pl.DataFrame.to_arrow,
        lambda book: book.to_arrow().to_reader(1),
        lambda book: duckdb.from_arrow(book.to_arrow()),
    ],
)
def test_frames_and_streams(convert):
    assert_as_clean(convert(CLEAN))


def test_a_filesystem_that_the_caller_passes(tmp_path):
    memory = fsspec.filesystem("memory")
    with memory.open(f"/{tmp_path.name}/book.parquet", "wb") as file:
        CLEAN.write_parquet(file)
    for source in (f"/{tmp_path.name}", f"/{tmp_path.name}/*.parquet"):
        assert_as_clean(source, filesystem=memory)


def test_a_companys_names_and_codes():
    book = with_text(sex_x=[1, 2, 1], sex_y=[2, 1, 1], product=["PEN", "PEN", "TC"]).rename({"amount": "Montant"})
    settings = """
        [columns]
        amount = "Montant"
        [codes.sex]
        1 = "M"
        2 = "F"
        [defaults]
        status = "joint"
        [products.PEN]
        product = "annuity"
        status = "last_survivor"
        [products.TC]
        product = "insurance"
    """
    assert_as_clean(book.drop("status"), write_basis(settings))


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"escalaton": 0.02}, "if it is escalation"),
        ({"policy_id": "A"}, "repeated"),
        ({"escalation": 0.5}, "escalation is above"),
        ({"share_y": 6}, "share_y is above"),
    ],
)
def test_warnings(change, warning):
    assert warning in " ".join(value(frame(*[PENSION | change] * 2), BASIS).summary["warnings"])


def test_a_row_with_too_many_cells_is_bad():
    Path("book.csv").write_text(TEXT.replace("1500.0", "1500,5"))
    assert check("book.csv", BASIS).select("row", "reason").rows() == [
        (2, "the row has more or fewer cells than the header")
    ]


@pytest.mark.parametrize("settings", ["", '[input]\ndecimal = ","'])
def test_cells_stored_as_numbers_do_not_depend_on_the_decimal_mark(settings):
    amounts, basis = [100.125, "100,5", "1.500", 1234.56], write_basis(settings)
    rows = [PENSION | {"sex_x": "M", "sex_y": "F", "amount": amount, "band": 0.5} for amount in amounts]
    with xlsxwriter.Workbook("book.xlsx") as book:
        sheet = book.add_worksheet()
        for number, cells in enumerate([rows[0], *(row.values() for row in rows)]):
            sheet.write_row(number, 0, list(cells))
    want = value(frame(*(PENSION | {"amount": each} for each in (100.125, 100.5, 1500.0, 1234.56))), basis).policies
    for source in ("book.xlsx", pd.DataFrame(rows)):
        result = value(source, basis, by="band")
        assert result.policies.equals(want)
        assert result.summary["groups"][0]["band"] == 0.5


def test_dots_in_amounts_that_could_be_thousands_are_asked_about():
    row = {"product": "annuity", "status": "x", "age_x": "65.125"}
    with pytest.raises(PortfolioError, match=r"amount.*decimal"):
        value(frame(row | {"amount": "12.000"}, row | {"amount": "950"}), BASIS)
    assert check(frame(row | {"amount": "950"}), BASIS).is_empty()


def test_date_order_is_borrowed_only_from_dates_written_alike():
    book = with_text(issue_date=["12/31/2020"] * 3)
    assert check(book.with_columns(birth_date_x=pl.lit("01/12/1961")), BASIS).is_empty()
    with pytest.raises(PortfolioError, match="date_order"):
        check(book.with_columns(birth_date_x=pl.lit("01.12.1961")), BASIS)


def test_a_mapped_column_that_is_missing_is_named_even_with_a_default():
    basis = write_basis('[columns]\nescalation = "Indexaton"\n[defaults]\nescalation = 0')
    assert "'Indexaton' is missing" in value(CLEAN, basis).summary["warnings"][0]


def test_uuids_are_text_and_other_bytes_are_refused():
    ids = [uuid.UUID(int=i << 120) for i in (253, 254, 255)]
    book = CLEAN.drop("policy_id").to_arrow()
    pq.write_table(book.append_column("policy_id", pa.array([i.bytes for i in ids], pa.uuid())), "book.parquet")
    assert value("book.parquet", BASIS).policies["policy_id"].to_list() == [str(i) for i in ids]
    with pytest.raises(PortfolioError, match="'couple_id' holds neither"):
        value(book.append_column("couple_id", pa.array([b"\xff"] * 3)), BASIS)


def test_a_column_that_is_not_used_may_have_any_type():
    assert_as_clean(CLEAN.with_columns(wide=pl.lit(1, pl.Int128), things=pl.Series([object()] * 3)))
