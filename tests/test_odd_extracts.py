"""Cells, columns and names that ordinary extracts have, and that need care."""

import datetime
import tomllib
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from generators import PENSION, TODAY, basis_for, frame, write_basis

from twolives import InputFormat, PortfolioError, bridge, load_basis, merge_summaries, value

BASIS = basis_for(valuation_date=TODAY)
BOOK = frame(*(PENSION | {"policy_id": i, "fund": 1 + i % 2} for i in range(4)))
pytestmark = pytest.mark.usefixtures("here")


def with_column(name, cells):
    pq.write_table(BOOK.to_arrow().append_column(name, cells), "book.parquet")
    return "book.parquet"


def test_a_stray_cell_far_from_the_others():
    with xlsxwriter.Workbook("book.xlsx") as workbook:
        BOOK.write_excel(workbook, "Book")
        workbook.get_worksheet_by_name("Book").write("XFD1048576", "x")
    with pytest.raises(PortfolioError, match="stray cell at XFD1048576"):
        value("book.xlsx", BASIS)


def test_groups_of_text_and_of_numbers_merge_and_so_does_a_part_with_a_report():
    BOOK.write_csv("book.csv")
    parts = [value("book.csv", BASIS, by="fund").summary, value(BOOK, BASIS, by="fund", report="r.html").summary]
    assert [(each["fund"], each["policies"]) for each in merge_summaries(parts)["groups"]] == [("1", 4), ("2", 4)]


def test_a_bridge_takes_a_date_and_its_midnight_as_one_group():
    old = BOOK.with_columns(cohort=datetime.date(2020, 1, 1))
    steps = bridge(old, old.cast({"cohort": pl.Datetime}), BASIS, by="cohort").steps
    assert steps["cohort"].n_unique() == 1


def test_serial_numbers_as_dates():
    dated = BOOK.with_columns(issue_date=datetime.date(2020, 6, 30))
    serial = BOOK.with_columns(issue_date=44012)
    with pytest.raises(PortfolioError, match="date_system"):
        value(serial, BASIS)
    told = basis_for(valuation_date=TODAY, input=InputFormat(date_system=1900))
    assert value(serial, told).policies.equals(value(dated, BASIS).policies)


def test_a_relative_name_with_a_colon():
    BOOK.write_parquet(Path("book:1.parquet").absolute())
    assert value("book:1.parquet", BASIS).policies.equals(value(BOOK, BASIS).policies)


def test_int96_instants_before_1970():
    noon = pa.array([datetime.datetime(1961, 7, 1, 12)] * 3 + [datetime.datetime(1975, 1, 2, 12)], pa.timestamp("us"))
    book = BOOK.drop("age_x").to_arrow().append_column("birth_date_x", noon)
    pq.write_table(book, "book.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    told = basis_for(valuation_date=TODAY, input=InputFormat(time_zone="UTC"))
    assert value("book.parquet", told).policies.equals(value(book, told).policies)


def test_groups_by_a_zoned_instant_in_9999():
    end = pa.array([253_402_300_799_000_000] * 4, pa.timestamp("us", "Europe/Berlin"))
    assert [each["policies"] for each in value(with_column("until", end), BASIS, by="until").summary["groups"]] == [4]


def test_json_is_kept_in_csv():
    value(with_column("notes", pa.array(['{"a": 1}'] * 4, pa.json_())), BASIS, keep="notes", out="out.csv")
    assert pl.read_csv("out.csv")["notes"].to_list() == ['{"a": 1}'] * 4


@pytest.mark.parametrize("cells", [pa.array([b"\xff\x00"] * 4), pa.array(["{}"] * 4, pa.json_())])
def test_init_passes_over_binary_and_json(cells, cli):
    cli("init", with_column("notes", cells), "--out", "draft.toml")
    assert "notes" not in tomllib.loads(Path("draft.toml").read_text()).get("columns", {}).values()


def test_init_judges_a_column_by_its_bulk(cli):
    frame(*(PENSION | {"premium_term": 999 if i == 7 else 10 + i % 15} for i in range(200))).write_csv("book.csv")
    cli("init book.csv --out draft.toml")
    draft = Path("draft.toml").read_text()
    assert "999" in draft and tomllib.loads(draft).get("units", {}).get("premium_term") != "months"


def test_a_relative_scenario_multiplies_the_bases_factor():
    def reserves(scenario):
        write_basis(f"[scenarios.s]\n{scenario}")
        path = Path("basis.toml")
        path.write_text(path.read_text().replace('law = "gompertz"', 'law = "gompertz"\nq_factor = 0.9'))
        summary = value(BOOK.with_columns(sex_x=pl.lit("M"), sex_y=pl.lit("F")), load_basis(path)).summary
        return summary["scenarios"]["s"]["total"]["reserve"], "scenario-replaces" in summary["warning_names"]

    got, warned = reserves("relative = true\nmortality.q_factor = 0.8")
    assert not warned and reserves("mortality.q_factor = 0.72") == (pytest.approx(got, rel=1e-12), True)
