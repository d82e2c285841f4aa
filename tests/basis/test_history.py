"""The history of a price index: its file's layouts, its warnings, and what is said of it."""

import datetime
import io

import pytest
import xlsxwriter

from twolives import Basis, Gompertz, Index, load_basis
from twolives.basis.changes import changed_assumptions
from twolives.basis.describe import describe, describe_sources
from twolives.basis.plausibility import basis_warnings
from twolives.basis.published.choices import Choices
from twolives.basis.published.history import read_history
from twolives.basis.review import inspection, words
from twolives.errors import ReadError
from twolives.named_warnings import name_of

LEVELS = {"2025-11": 99.5, "2025-12": 100.0, "2026-01": 100.4, "2026-02": 101.1}
DATED = [(datetime.date.fromisoformat(f"{month}-01"), level) for month, level in LEVELS.items()]
ACROSS = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Annual\n"


def lines(form, dated=DATED):
    return "".join(f"{date:{form}}\n".replace("#", str(level)) for date, level in dated)


def read(text, **keys):
    choices = Choices(**keys)
    levels = read_history(text.encode(), choices)
    assert choices.warnings == []
    return levels


@pytest.mark.parametrize("heading", ["", "month,level\n", "Prices, 2025=100\n\nmonth,level\n"])
@pytest.mark.parametrize(
    "form",
    ["%Y-%m", "%Y %b", "%b %Y", "%B %Y", "%YM%m", "%Y%m", "%m/%Y", "%b-%y", "%Y-%m-15", "01/%m/%Y", "%m/01/%Y"],
)
def test_each_way_to_write_a_month(form, heading):
    assert read(heading + lines(f"{form},#")) == LEVELS


@pytest.mark.parametrize(
    "text",
    [
        '"Title","CPI INDEX 00: ALL ITEMS 2015=100"\n"CDID","D7BT"\n"Release date","18-03-2026"\n"Important notes",\n'
        '"2025","98.7"\n"2025 Q4","99.6"\n' + lines('"%Y %b","#"').upper(),
        "Series ID,Year,Period,Value\n" + lines("CUUR0000SA0,%Y,M%m,#") + "CUUR0000SA0,2025,M13,98.7\n",
        "month,year,level\n" + lines("%m,%Y,#"),
        "Jahr;Monat;Index\n2025;November;99,5\n;Dezember;100,0\n2026;Januar;100,4\n;Februar;101,1\n;März;...\n",
        "CPI\n" + ACROSS + "2025,,,,,,,,,,,99.5,100.0,98.7\n2026,100.4,101.1,..\nSource: an office\n",
        "geo,2025-10,2025-11,2025-12,2026-01,2026-02\nBE,:,99.5,100.0,100.4,101.1\n",
        "month,level\n2026-03,..\n" + lines("%Y-%m,#", DATED[::-1]) + "2025-10,\n\nSource: an office, 2026\n",
        "month,% change,index,base\n" + lines("%Y-%m,2.%m,#,2025"),
        "released,month,level\n" + "".join(f"2026-0{i}-15,{m},{x}\n" for i, (m, x) in enumerate(LEVELS.items(), 1)),
        lines("%Y %b #"),
    ],
)
def test_each_layout(text):
    assert read(text) == LEVELS


def test_a_workbook_with_dates():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "mmm-yy"}) as workbook:
        workbook.add_worksheet("Notes").write_row(0, 0, ["Released", datetime.date(2026, 3, 18)])
        sheet = workbook.add_worksheet("Data")
        for row, cells in enumerate([("month", "level"), *DATED], 2):
            sheet.write_row(row, 1, cells)
    choices = Choices()
    assert read_history(file.getvalue(), choices) == LEVELS
    assert (choices.notes[0], choices.notes[-1]) == ("sheet Data", "months 2025-11 to 2026-02")


TWO_COLUMNS = "month,RPI,CPI\n" + lines("%Y-%m,3%m.5,#")
TWO_SERIES = "geo,month,level\n" + lines("NL,%Y-%m,1#") + lines("BE,%Y-%m,#")
PLAIN = "month,level\n" + lines("%Y-%m,#")


def test_keys_choose_the_series():
    assert read(TWO_COLUMNS, column="cpi") == read(TWO_COLUMNS, column=3) == LEVELS
    assert read(TWO_SERIES, where={"geo": "BE"}) == LEVELS


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (TWO_COLUMNS, "set column to one of RPI, CPI"),
        (TWO_SERIES, 'line 6 repeats the month 2025-11 of line 2.*where = { "geo" = "NL" }'),
        (PLAIN.replace("2025-12,100.0\n", ""), "2025-12 is missing, between 2025-11 on line 2 and 2026-01 on line 3"),
        (PLAIN.replace("100.0", ".."), "line 3, column 2 has no level for 2025-12"),
        (PLAIN.replace("100.0", "0"), "line 3, column 2: the level of 2025-12 is 0"),
        (PLAIN.replace("100.0", "1OO"), "line 3, column 2: '1OO' is not a number"),
        (PLAIN.replace("2026-02", "2026-2x"), "line 5 has a figure, but '2026-2x' is no month"),
        (PLAIN.replace("2025-11", "2025-1l"), "line 2 has a figure, but '2025-1l' is no month"),
        (PLAIN.replace(".", ","), "line 2, column 3 has a further figure"),
        ("month,CPI\n2026-01,2.1\n2026-02,2.3\n2026-03,2.0\n", "line 2, column 2.*rates of inflation"),
        ("month,annual rate\n2026-01,2.1\n2026-02,2.1\n", "rates of inflation"),
        ("month,previous year = 100\n2026-01,102.1\n2026-02,102.1\n", "rates of inflation"),
        ("a,b,level\n2026-01,2026-02,100\n2026-02,2026-03,101\n", "either could be its month"),
        ("year,level\n2025,100\n2026,103\n", "no months are found"),
        ("", "no months are found"),
    ],
)
def test_a_fault_is_named(text, said):
    with pytest.raises(ReadError, match=said):
        read(text)


def test_a_figure_without_a_month_is_not_dropped_silently():
    choices = Choices()
    assert read_history(f"{PLAIN},101.5\n".encode(), choices) == LEVELS
    assert choices.warnings == ["line 6 has a figure but no month, and is passed over"]


def basis(history, date, **more):
    index = Index(0.03, lag=3, history=history)
    today = datetime.date.fromisoformat(date)
    return Basis(0.03, {"M": Gompertz(88, 10)}, valuation_date=today, indices={"cpi": index}, **more)


@pytest.mark.parametrize(
    ("march", "date", "said"),
    [
        (90, "2026-03-01", "from 101.1 in 2026-02 to 90 in 2026-03"),
        (120, "2026-03-01", "+18.7%"),
        (90, "2026-02-28", None),
        (101, "2026-09-30", None),
        (101, "2026-10-01", "ends with 2026-03, 7 months before"),
    ],
)
def test_a_jump_or_an_early_end_is_warned_of_once(march, date, said):
    stressed = Basis(0.03, {"M": Gompertz(88, 10)}, indices={"cpi": Index(0.04)})
    warnings = basis_warnings(basis(LEVELS | {"2026-03": march}, date, scenarios={"up": stressed}))
    assert [(name_of(each), said in each) for each in warnings] == ([("index-history", True)] if said else [])


def test_the_calendar_and_the_benefits_are_stated():
    cash = {"where": {"Category": ["DEF", "ACT"]}, "columns": {"amount": "Post97"}, "factor": 3, "guarantee": ""}
    stated = basis(LEVELS, "2026-01-31", benefits={"cash": cash})
    said = dict(words.facts(stated))
    assert "ends 3 month(s) before" in said["Index cpi"]
    assert "months 2025-11 to 2026-02. It is projected from 100.4 in 2026-01." in said["Index cpi"]
    assert said["Benefit cash"] == (
        "It is on each row with an amount where Category is DEF or ACT. It takes amount from the column Post97. "
        "The amount is multiplied by 3. Its guarantee is empty."
    )
    assert list(inspection.terms_sections(stated)) == ["indices.cpi", "benefits.cash"]


def test_a_changed_history_is_listed_with_its_months(tmp_path):
    (tmp_path / "prices.csv").write_text(PLAIN)
    (tmp_path / "basis.toml").write_text(
        '[interest]\nrate = 0.03\n[mortality.M]\nlaw = "gompertz"\nmode = 88\ndispersion = 10\n'
        '[indices.cpi]\nrate = 0.03\nlag = 3\nhistory = "prices.csv"\n'
    )
    old, new = load_basis(tmp_path / "basis.toml"), basis(LEVELS | {"2026-03": 101.5}, "2026-03-31")
    (change,) = changed_assumptions(describe(old), describe(new), (describe_sources(old), describe_sources(new)))
    assert change.assumption == "indices.cpi.history"
    assert change.old.startswith("prices.csv, months 2025-11 to 2026-02; 101.1 in 2026-02 (sha256:")
    assert change.new.startswith("a history; 101.5 in 2026-03 (sha256:")
