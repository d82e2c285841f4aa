"""Schedules: how their files are read, the warnings on their values, and how the outputs show them."""

import io
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from twolives import Basis, BasisError, Gompertz, Lapses, explain, load_basis, value
from twolives.basis.changes import changed_assumptions
from twolives.basis.describe import describe
from twolives.basis.plausibility import basis_warnings
from twolives.basis.review import words

START = 'interest.rate = 0.03\nmortality.all = { law = "gompertz", mode = 88, dispersion = 9 }\n'
COVER = {"policy_id": "a", "product": "insurance", "status": "x", "amount": 1000.0, "age_x": 50.0, "term": 5}
TWO = {"cash.45": (0, 0.5), "cash.50": (0.25, 0.75)}
ONE = {"cash": (0.25, 0.5)}


def load(content, keys=""):
    Path("cash").write_bytes(content.encode() if isinstance(content, str) else content)
    Path("basis.toml").write_text(f'{START}[schedules.cash]\nfile = "cash"\n{keys}')
    return load_basis("basis.toml")


def values(basis):
    return {name: schedule.values for name, schedule in basis.schedules.items()}


def in_python(**schedules):
    return Basis(0.03, {"all": Gompertz(88, 9)}, lapses={"usual": Lapses([0.1])}, schedules=schedules)


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("year,value\n1,0.25\n2,0.5\n", "", ONE),
        ("Values at 3%\n\nPolicy year,45.0,50\n2,0.5,0.75\n1,0,0.25\n\nSource: ours\n", "", TWO),
        ("Jahr;45;50\n1;0;0,25\n2;0,5;0,75\n", "", TWO),
        ("t,value (%)\n1,25%\n2+,50%\n", "", ONE),
        ("duration,per 1000\n0,250\n1,500\n", "first_year = 0\nper = 1000", ONE),
        ("year,45.0,50.0\n1,0.25,1\n2,0.5,1\n", "column = 45", ONE),
        ("age,year,value\n45,1,0.25\n45,2,0.5\n50,1,1\n50,2,1\n", "where = { age = 45 }", ONE),
        ("year,value,remark\n1,0.25,first\n2,0.5,\n", "", ONE),
        ("year,a,b\n1,0.25,1\n2,0.5,\n", "", {"cash.a": (0.25, 0.5), "cash.b": (1,)}),
        ("year,a,year,b\n1,0.25,1,1\n2,0.5,,\n", "", {"cash.a": (0.25, 0.5), "cash.b": (1,)}),
        (",M,,F\nyear,45,50,45\n1,1,2,3\n", "", {"cash.M.45": (1,), "cash.M.50": (2,), "cash.F.45": (3,)}),
        ("year,value (%)\n1,25\n", "per = 1", {"cash": (25,)}),
    ],
)
def test_layouts_are_read_without_a_warning(here, text, keys, expected):
    basis = load(text, keys)
    assert values(basis) == expected
    assert basis_warnings(basis) == []


def test_workbooks_and_parquet(here):
    stored = io.BytesIO()
    with xlsxwriter.Workbook(stored) as book:
        sheet = book.add_worksheet()
        for line, row in enumerate([["Year", "Issue age"], [None, 45, 50], [1, 0, 0.25], [2, 0.5, 0.75]]):
            sheet.write_row(line, 0, row)
    assert values(load(stored.getvalue())) == TWO
    stored = io.BytesIO()
    pl.DataFrame({"year": [1.0, 2.0], "45": [0, 0.5], "50": [0.25, 0.75]}, strict=False).write_parquet(stored)
    assert values(load(stored.getvalue())) == TWO


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("year,v\n1,1\n3,1\n", "", "line 3: it has year 3, but year 2 is missing"),
        ("year,v\n2,1\n3,1\n", "", "year 1 is missing"),
        ("year,v\n1,1\n1,2\n", "", "line 3: year 1 comes twice"),
        ("year,v\n0,0\n1,1\n", "", "set first_year = 0; if it is the value at issue, delete it"),
        ("year,v\n1,1\n", "first_year = 0", "year 0 is missing"),
        ("year,v\n1,1\n2,\n3,1\n", "", "line 3, column 2: it has no value"),
        ("year,v\n1,1\n2-5,1\n", "", "line 3: '2-5' is not a year"),
        ("year,v\n1,-1\n", "", "line 2, column 2: '-1' is negative"),
        ("year,v,v\n1,1,2\n", "", "a heading of its own"),
        ("year,v\n1,5%\n", "per = 100", "would divide it again"),
        ("year,1,2,4\n1,1,1,1\n", "column = 3", "no column is headed 3"),
        ("age,v\n1,1\n", "", "no header with a column 'year'"),
    ],
)
def test_refusals(here, text, keys, message):
    with pytest.raises(BasisError, match=message):
        load(text, keys)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("year,a (%),b (%)\n1,5,6\n", "set per = 100,"),
        ("Values per $1,000\nyear,a,b\n1,5,6\n", "set per = 1000,"),
        ("year,a,b\n1,5,6\n\nAll in percent\n", "set per = 100,"),
        ("year,a (%),b (%)\n1,50,60\n", "reach 60"),
        ("year,a\n1,5%\n2,6\n", "'6' has none"),
        ("year,a\n1,1\n2,-\n", "write 0"),
    ],
)
def test_a_file_gets_one_warning(here, text, advice):
    (warning,) = basis_warnings(load(text))
    assert warning.name == "schedule-values"
    assert advice in warning


def test_large_lists_get_a_warning_unless_per_is_given():
    assert [warning.name for warning in basis_warnings(in_python(a=[100, 90]))] == ["schedule-values"]
    assert basis_warnings(in_python(a={"values": [100, 90], "per": 1})) == []
    assert values(in_python(a={"values": [100, 90], "per": 100})) == {"a": (1, 0.9)}


def test_a_scenarios_list_does_not_inherit_per(here):
    lists = "schedules.a = { values = [100], per = 100 }\nscenarios.s.schedules.a.values = [0.5]\n"
    Path("basis.toml").write_text(START + lists)
    assert values(load_basis("basis.toml").scenarios["s"]) == {"a": (0.5,)}


def test_a_surrender_of_several_times_the_amount_gets_a_warning():
    rows = pl.DataFrame([COVER | {"lapse_table": "usual", "surrender_schedule": "a"}])
    assert "over 3 times the amount" in " ".join(explain(rows, in_python(a=[0, 8]), "a").warnings)
    assert explain(rows, in_python(a={"values": [0, 8], "per": 1}), "a").warnings == []


def test_a_wide_file_is_one_section_and_one_change(cli):
    def wide(figure):
        return "year," + ",".join(map(str, range(100))) + "\n1" + f",{figure}" * 100

    old = load(wide(0.25))
    Path("other").write_text(wide(0.75))
    new = load(wide(0.5), '[scenarios.s]\nschedules.cash.file = "other"')
    changes = changed_assumptions(describe(old), describe(new))
    assert [change.assumption for change in changes] == ["schedules.cash.values"]
    assert "There are 100 schedules" in dict(words.facts(new))["Schedule cash"]
    assert "cash.99 is: 0.75" in words.stress(new, new.scenarios["s"])
    shown = cli("basis basis.toml").out
    assert shown.count("[schedules.") == 1
    assert "cash.50" not in shown


@pytest.mark.parametrize(("elapsed", "deferment", "steps"), [(0, 0, [1, 0.5, 0.25, 0.25]), (2, 1, [0.5, 0.25, 0.25])])
def test_explained_levels_follow_the_schedule(elapsed, deferment, steps):
    terms = {"product": "annuity", "term": 4, "schedule": "a", "elapsed": elapsed, "deferment": deferment}
    years = explain(pl.DataFrame([COVER | terms]), in_python(a=[1, 0.5, 0.25]), "a").years
    assert years["level"].to_list() == pytest.approx([1000 * step for step in steps])
    assert years["benefits"].to_list() == pytest.approx((years["level"] * years["only_x"]).to_list())


def test_surrenders_are_shown_as_part_of_the_benefits(here):
    rows = pl.DataFrame([COVER | {"lapse_table": "usual", "surrender_schedule": "a"}])
    basis = in_python(a=[0.1, 0.2])
    flows = value(rows, basis, cashflows=True, report="report.html").cashflows
    years = explain(rows, basis, "a").years
    assert years["surrenders"].to_list() == pytest.approx(flows["surrenders"].to_list())
    share = flows["surrenders"].sum() / flows["benefits"].sum()
    assert 0 < share < 1
    assert f"which is {share:.1%} of them" in Path("report.html").read_text()
    assert "surrenders" not in explain(rows.drop("surrender_schedule"), basis, "a").years.columns


@pytest.mark.parametrize("single", ["single_premium", "SinglePremium", "Single Prem", "Einmalbeitrag"])
def test_init_takes_no_single_premium_for_an_annual_one(cli, single):
    pl.DataFrame([COVER | {single: 5000, "schedule": "a", "SurrenderSchedule": "b"}]).write_csv("extract.csv")
    cli("init extract.csv --out draft.toml")
    draft = Path("draft.toml").read_text()
    assert "annual_premium" not in draft
    assert 'surrender_schedule = "SurrenderSchedule"' in draft
