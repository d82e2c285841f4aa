import datetime
import signal
import subprocess
import sys
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from generators import PENSION, frame, sample, write_basis
from polars.testing import assert_frame_equal

import twolives
from twolives.io.files import workbooks
from twolives.io.files.writers import write_tables
from twolives.kernels.rounds import Pass


def cells(path):
    header, *rows = openpyxl.load_workbook(path).active.iter_rows()
    return {name.value: [row[i] for row in rows] for i, name in enumerate(header)}


def test_text_stays_text_and_dates_are_dates(here):
    texts = ["=1+1", "007", "https://example.com", "<r><t>x</t></r>", "1e5", "{=A1}"]
    kept = {"born": datetime.date(2024, 2, 29), "old": datetime.date(1899, 1, 1), "long": 2**60, "flag": True}
    book = frame(*(PENSION | kept | {"policy_id": text} for text in texts))
    options = {"cashflows": "flows.xlsx", "cashflow_period": "calendar_quarter", "rejects": "bad.xlsx"}
    result = twolives.value(book, write_basis(), out="out.XLSX", keep=list(kept), **options)
    found = cells("out.XLSX")
    assert [(each.value, each.data_type) for each in found["policy_id"]] == [(text, "s") for text in texts]
    assert [found[name][0].value for name in kept] == [datetime.datetime(2024, 2, 29), "1899-01-01", str(2**60), True]
    assert cells("flows.xlsx")["period_end"][1].value == datetime.datetime(2027, 3, 31)
    assert cells("bad.xlsx")["reason"] == []
    assert_frame_equal(result.policies.drop(*kept), twolives.value(book, write_basis()).policies, rel_tol=1e-15)
    assert twolives.diff("out.XLSX", "out.XLSX").totals["policies"][0] == len(texts)


def test_every_command_writes_workbooks(cli):
    write_basis()
    cli("sample 50 book.xlsx")
    cli("value book.xlsx --basis basis.toml --out first.xlsx")
    cli("value book.xlsx --basis basis.toml --out again.xlsx")
    cli("bridge book.xlsx book.xlsx --basis basis.toml --out steps.xlsx")
    with open("first.xlsx", "rb") as first, open("again.xlsx", "rb") as again:
        assert first.read() == again.read()
    reserves = [each.value for each in cells("first.xlsx")["reserve"]]
    assert len(reserves) == 50 and cells("steps.xlsx")["reserve"][0].value == pytest.approx(sum(reserves))


@pytest.mark.parametrize(
    "options",
    [
        {"out": "t.xlsx"},
        {"cashflows": "t.xlsx", "by": "line", "cashflows_by_group": True, "cashflow_period": "month"},
        {
            "curve_values": "t.xlsx",
            "by": "line",
            "curves": pl.DataFrame({"maturity": [1]} | {str(i): [0.01] for i in range(400)}),
        },
    ],
)
def test_a_table_too_long_for_a_sheet_is_refused_before_any_valuing(here, monkeypatch, options):
    monkeypatch.setattr(workbooks, "MOST_ROWS", 1000)
    monkeypatch.delattr(Pass, "run")
    with pytest.raises(ValueError, match=r"t\.xlsx: its table has at least .* rows"):
        twolives.value(sample(1001), write_basis(), **options)
    assert [each.name for each in here.iterdir()] == ["basis.toml"]


def test_the_last_instant_of_9999_is_not_written_past_the_last_day(here):
    last = datetime.datetime.max
    write_tables("out.xlsx", [pl.DataFrame({"last": [last], "second": [last.replace(microsecond=0)]}).to_arrow()])
    assert [column[0].value for column in cells("out.xlsx").values()] == [str(last), last.replace(microsecond=0)]


@pytest.mark.skipif(sys.platform == "win32", reason="leftovers are told by their locks")
def test_a_killed_run_leaves_no_rows_that_the_next_does_not_remove(here, tmp_path_factory, monkeypatch):
    temporary = tmp_path_factory.mktemp("temporary")
    monkeypatch.setenv("TMPDIR", str(temporary))
    script = """
import signal, pyarrow
from twolives.io.files.writers import write_tables
def tables():
    yield pyarrow.table({"policy_id": range(1000)})
    signal.raise_signal(signal.SIGKILL)
write_tables("out.xlsx", tables())
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -signal.SIGKILL
    assert list(temporary.iterdir()) == []
    assert len(list(Path().glob(".out.xlsx.*"))) == 2
    write_tables("out.xlsx", [pl.DataFrame({"policy_id": [1]}).to_arrow()])
    assert [path.name for path in Path().iterdir()] == ["out.xlsx"]
