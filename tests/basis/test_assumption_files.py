"""Tables, scales and curves in each of their published forms, with made-up figures."""

from pathlib import Path

import pytest
import xlsxwriter

from twolives import BasisError, CohortTable, Improvement, SpotCurve, Table, load_basis

Q = Table(60, [0.1, 0.25, 0.5])
pytestmark = pytest.mark.usefixtures("here")


def entry(content, keys="", name="table.txt"):
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    Path("basis.toml").write_text(f'[interest]\nrate = 0\n[mortality.M]\ntable = "{name}"\n{keys}')
    return load_basis("basis.toml").mortality["M"]


def xtbml(*tables, content="Annuitant Mortality", name="Made up"):
    """Each table is its axes, and values by key, nested once for each axis."""

    def values(cells):
        if isinstance(next(iter(cells.values())), dict):
            return "".join(f'<Axis t="{key}">{values(inner)}</Axis>' for key, inner in cells.items())
        return "<Axis>" + "".join(f'<Y t="{key}">{cell}</Y>' for key, cell in cells.items()) + "</Axis>"

    body = ""
    for axes, cells in tables:
        definitions = "".join(f'<AxisDef id="{axis}"/>' for axis in axes.split())
        body += f"<Table><MetaData>{definitions}</MetaData><Values>{values(cells)}</Values></Table>"
    about = f"<ContentType>{content}</ContentType><TableName>{name}</TableName>"
    return f"<XTbML><ContentClassification>{about}</ContentClassification>{body}</XTbML>"


ULTIMATE = ("Age", {60: 0.1, 61: 0.25, 62: 0.5})
HMD = """Somewhere, Life tables (period 1x1), Females

  Year  Age    mx    qx    lx
  2000   60  0.30  0.30  1000
  2000  61+  0.60  1.00   700
  2001   60  0.20  0.20  1000
  2001  61+  0.60  1.00   800
"""
EXPORT = """Table Name:,Made up – by a test
Content Type:,Insured Lives Mortality

Table # ,1
"Row, Column (if applicable)->id:",Age,Duration

Row\\Column,1,2
60,0.01,0.02

Table # ,2
"Row, Column (if applicable)->id:",Age

Row\\Column,1
60,0.1
61,0.25
62,0.5
"""


@pytest.mark.parametrize(
    ("content", "keys", "want"),
    [
        ("age,qx\n60,0.1\n61,0.25\n62,0.5\n", "", Q),
        ("A title\n\nAge;q(x)\n62;0,5\n61;0,25\n60;0,1\n\nSource: none\n".encode("utf-16"), "", Q),
        ("age,men,women\n60,100,1\n61,250,2\n62,500,3\n", 'column = "men"\nper = 1000', Q),
        ("x,lx\n60,1000\n61,750\n62,375\n63,0\n", "", Table(60, [0.25, 0.5, 1])),
        (HMD, "year = 2001", Table(60, [0.2, 1])),
        (
            "x,lx1950,lx1951\n60,0,100\n61,100,50\n62,25,0\n",
            "",
            CohortTable({1950: Table(61, [0.75, 1]), 1951: Table(60, [0.5, 1])}),
        ),
        (
            "birth_year,age,qx\n1950,60,0.5\n1951,60,0.25\n",
            "",
            CohortTable({1950: Table(60, [0.5]), 1951: Table(60, [0.25])}),
        ),
        (xtbml(ULTIMATE), "", Q),
        (
            xtbml(("Age Duration", {60: {0: 0.01, 1: 0.02}, 61: {0: "", 1: 0.03}}), ULTIMATE),
            "",
            Table(60, Q.q, {60: [0.01, 0.02]}),
        ),
        (xtbml(("Age Duration", {60: {1: 0.01}}), ULTIMATE), "select = false", Q),
        (xtbml(("Age", {1: 0.3}), ULTIMATE), "part = 2", Q),
        (EXPORT.encode("cp1252"), "", Table(60, Q.q, {60: [0.01, 0.02]})),
    ],
    ids=lambda each: str(each)[:25],
)
def test_tables(content, keys, want):
    assert entry(content, keys).rates == want


def test_generational_survivors_from_one_with_swapped_axes():
    cells = {60: {1950: 1, 1951: 1}, 61: {1950: 0.5, 1951: 0.75}, 62: {1950: 0.25, 1951: 0.375}}
    rates = entry(xtbml(("Year Age", cells), content="Generational Mortality", name="Generation table")).rates
    assert rates == CohortTable({1950: Table(60, [0.5, 0.5, 1]), 1951: Table(60, [0.25, 0.5, 1])})


def test_a_published_table_with_a_misprint_is_used_after_it():
    assert entry(xtbml(("Age", {1: 900, 2: 700, 3: 800, 4: 400}), content="Life Table")).rates == Table(3, [0.5, 1])
    assert "rise at age 3" in load_basis("basis.toml").warnings[0]


def test_table_in_a_workbook():
    with xlsxwriter.Workbook("table.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([["Title"], [], ["Age", "qx"], [60, 0.000123456789012], [61, 0.25]]):
            sheet.write_row(row, 1, cells)
    assert entry(None, name="table.xlsx").rates == Table(60, [0.000123456789012, 0.25])


def test_table_from_the_soas_repository():
    rates = entry(None, name="soa:2585").rates
    assert (rates.first_age, len(rates.q), rates.q[-1]) == (0, 121, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,qx\n60,0.1\n62,0.5\n", "no figure for age 61"),
        ("age,qx\n60,0.1\n60,0.5\n", "age 60 comes twice"),
        ("age,qx\n60,0.1\n61,O.5\n", "line 3, column 2"),
        ("age,qx\n60,12\n61,14\n", "per = 1000"),
        ("age,men,women\n60,0.1,0.1\n", "set column to one of men, women"),
        ("age,lx\n60,100\n61,110\n", "survivors can only fall"),
        ("age,mx\n60,0.1\n", "neither qx nor lx"),
        (HMD, "choose one with year"),
        (xtbml(ULTIMATE, content="Termination Voluntary"), "not of mortality"),
        (xtbml(ULTIMATE, ULTIMATE), "choose one with part"),
        (xtbml(ULTIMATE)[:-20], "not well-formed"),
        ('<!DOCTYPE x [<!ENTITY a "0.1">]>' + xtbml(("Age", {60: "&a;"})), "entities"),
        (b" " * (33 << 20), "limit of 32 MB"),
    ],
    ids=lambda each: str(each[:25]),
)
def test_tables_that_are_refused(content, message):
    with pytest.raises(BasisError, match=rf"\[mortality.M\]: table.txt: .*{message}"):
        entry(content)


BY_YEAR = Improvement(60, [[0.01, 0.02], [0.03, 0.04]], 2020)


@pytest.mark.parametrize(
    ("content", "want"),
    [
        ("age,rate\n60,1%\n61,3%\n", Improvement(60, [0.01, 0.03])),
        ("age,2020,2021\n60,0.01,0.02\n61,0.03,0.04\n", BY_YEAR),
        ("age,year,rate\n60,2020,0.01\n60,2021,0.02\n61,2020,0.03\n61,2021,0.04\n", BY_YEAR),
        (
            xtbml(
                ("Age Year", {60: {2020: 0.01, 2021: 0.02}, 61: {2020: 0.03, 2021: 0.04}}), content="Projection Scale"
            ),
            BY_YEAR,
        ),
    ],
)
def test_scales(content, want):
    Path("scale.txt").write_text(content)
    assert entry(xtbml(ULTIMATE), 'improvement = "scale.txt"\nbase_year = 2019').improvement == want


def curve(name, keys=""):
    law = 'law = "gompertz"\nmode = 85\ndispersion = 10'
    Path("basis.toml").write_text(f'[interest]\ncurve = "{name}"\n{keys}\n[mortality.M]\n{law}')
    return load_basis("basis.toml").interest


def test_curve_with_a_choice_of_column():
    Path("spot.csv").write_text("maturity,base,up\n1,-0.005,0.005\n2.5,0.01,0.02\n")
    assert curve("spot.csv", 'column = "base"') == SpotCurve([1, 2.5], [-0.005, 0.01])
    with pytest.raises(BasisError, match="set column to one of base, up"):
        curve("spot.csv")


def test_eiopas_workbook_by_country():
    rows = [
        ["Main menu", "Euro", "Norway"],
        ["", "EUR_31_12_SWP", "NO_31_12_SWP"],
        ["LLP", 20, 10],
        [1, 0.02, 0.04],
        [2, 0.025, 0.045],
    ]
    with xlsxwriter.Workbook("eiopa.xlsx") as book:
        sheet = book.add_worksheet("RFR_spot_no_VA")
        for row, cells in enumerate(rows, 1):
            sheet.write_row(row, 1, cells)
    assert curve("eiopa.xlsx", 'country = "Norway"') == SpotCurve([1, 2], [0.04, 0.045])
    assert curve("eiopa.xlsx", 'country = "EUR"') == SpotCurve([1, 2], [0.02, 0.025])
    with pytest.raises(BasisError, match="set country to one of Euro, Norway"):
        curve("eiopa.xlsx")
