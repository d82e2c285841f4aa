"""Cells, columns and names that ordinary extracts have, and that need care."""

import datetime
import resource
import signal
import tomllib
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from generators import PENSION, TODAY, basis_for, frame, write_basis

from twolives import InputFormat, PortfolioError, bridge, load_basis, merge_summaries, value
from twolives.io.reading.scratch import scratch_file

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


def test_a_full_temporary_folder_names_its_remedy():
    limits, ignored = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    file = scratch_file()
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"is full.*set TMPDIR"):
            file.write(bytes(100_000))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, ignored)


def test_a_cover_that_starts_later_is_valued_as_advised():
    start = datetime.date(TODAY.year + 1, 12, 31)
    with pytest.raises(PortfolioError, match="its start as benefit_start_date"):
        value(BOOK.with_columns(issue_date=start), BASIS)
    advised = value(BOOK.with_columns(issue_date=TODAY, benefit_start_date=start), BASIS)
    assert advised.policies.equals(value(BOOK.with_columns(deferment=1), BASIS).policies)


@pytest.mark.parametrize("table", [1579, 1580])
def test_tables_that_are_only_named_as_shifted(table):
    Path("basis.toml").write_text(f'[interest]\nrate = 0.02\n[mortality.all]\ntable = "soa:{table}"')
    assert "unshifted-table" in value(BOOK, load_basis("basis.toml")).summary["warning_names"]


def test_a_shift_and_a_changed_curve_are_said_in_words(cli):
    BOOK.write_csv("book.csv")
    for name, rate, more in (("old", 0.02, ""), ("new", 0.03, "shift = 0.005")):
        Path(f"{name}.csv").write_text(f"maturity,spot\n1,{rate}\n30,{rate}\n")
        laws = '[mortality.all]\nlaw = "gompertz"\nmode = 88\ndispersion = 9'
        Path(f"{name}.toml").write_text(f'valuation_date = {TODAY}\n[interest]\ncurve = "{name}.csv"\n{more}\n{laws}')
    cli("value book.csv --basis new.toml --report r.html")
    bridged = cli("bridge book.csv book.csv --old-basis old.toml --basis new.toml").out
    for text in (cli("basis new.toml").out, Path("r.html").read_text(), bridged):
        assert "with a shift of +0.5 percentage points" in text
    assert "2.00% at 1 year" in bridged and "3.50% at 1 year" in bridged


def test_init_on_a_british_extract(cli):
    cells = {
        "Policy Status": ["In payment"] * 4,
        "Retirement Age": [60, 65, 65, 60],
        "Spouse's %": [50.0, 50.0, 66.67, 100.0],
        "Escalation Type": ["Level", "RPI", "LPI", "RPI"],
        "Frequency": list("MQHA"),
        "DOB": ["1950-01-31"] * 4,
    }
    pl.DataFrame(cells).write_csv("book.csv")
    cli("init book.csv --out draft.toml")
    text = Path("draft.toml").read_text()
    draft = tomllib.loads(text)
    assert draft["columns"] == {"share_y": "Spouse's %", "frequency": "Frequency", "birth_date_x": "DOB"}
    assert draft["codes"]["frequency"] == {"M": "monthly", "Q": "quarterly", "H": "half_yearly", "A": "annual"}
    assert draft["units"] == {"share_y": "percent"}
    assert '# increase_index = "Escalation Type"' in text and '# benefit_start_age = "Retirement Age"' in text
    assert 'status = "Policy Status"' not in text and 'age_x = "Retirement Age"' not in text
