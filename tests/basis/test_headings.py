"""Tables, scales and curves under the headings that publishers give them, and the keys that say what they hold."""

import math
import random
import re
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text

from twolives import BasisError, Gompertz, Improvement, Mortality, SpotCurve, Table, load_basis, value
from twolives.basis.published.by_age import read_by_age
from twolives.basis.published.choices import Choices

pytestmark = pytest.mark.usefixtures("here")
LAW = 'law = "gompertz"\nmode = 85\ndispersion = 10\n'
MEN, WOMEN = Table(97, [0.3, 0.35, 0.4]), Table(97, [0.2, 0.25, 0.3])
STARTS = {
    "table": '[interest]\nrate = 0\n[mortality.{entry}]\ntable = "{name}"\n',
    "scale": f'[interest]\nrate = 0\n[mortality.M]\n{LAW}base_year = 2020\nimprovement = "{{name}}"\n',
    "curve": f'[mortality.M]\n{LAW}[interest]\ncurve = "{{name}}"\n',
}


def load(kind, content, keys="", name="file.csv", entry="M"):
    if content is not None:
        Path(name).write_text(content.replace("/ ", "\n"), encoding="utf-8")
    Path("basis.toml").write_text(
        "valuation_date = 2026-01-01\n" + STARTS[kind].format(name=name, entry=entry) + keys, encoding="utf-8"
    )
    return load_basis("basis.toml")


def part(kind, basis):
    entry = next(iter(basis.entries.values()))
    return {"table": entry.rates, "scale": entry.improvement, "curve": basis.interest}[kind]


def annuity(basis, age, **more):
    book = pl.DataFrame([{"product": "annuity", "status": "x", "amount": 1, "age_x": age, **more}])
    return value(book, basis).summary["total"]["benefit_pv"]


def write(name, rows):
    """Cells are text or numbers, and "" is blank."""
    if name.endswith(".xlsx"):
        with xlsxwriter.Workbook(name) as book:
            sheet = book.add_worksheet("Rates")
            for line, row in enumerate(rows):
                sheet.write_row(line, 0, row)
    elif name.endswith(".xls"):
        book = xlwt.Workbook()
        sheet = book.add_sheet("Rates")
        for line, row in enumerate(rows):
            for column, cell in enumerate(row):
                if cell != "":
                    sheet.write(line, column, cell)
        book.save(name)
    else:
        book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Rates")
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for cell in row or [""]:
                if isinstance(cell, str):
                    line.addElement(made := table.TableCell(valuetype="string") if cell else table.TableCell())
                    if cell:
                        made.addElement(text.P(text=cell))
                else:
                    line.addElement(table.TableCell(valuetype="float", value=cell))
        book.spreadsheet.addElement(sheet)
        book.save(name)


STACKED = "Age,Males,,,Females,/ x,mx,qx,,mx,qx/ 97,.5,.3,,.5,.2/ 98,.5,.35,,.5,.25/ 99,.5,.4,,.5,.3"
REPEATED = "Males,,,Females,/ age,qx,,age,qx/ 97,.3,,96,.1/ 98,.35,,97,.2/ 99,.4,,,"
LONG = "sex,age,rate/ M,97,.3/ M,98,.35/ M,99,.4/ F,97,.2/ F,98,.25/ F,99,.3"
UNHEADED = ";;q(x)/ men;97 Jahre;0,3/ ;98 Jahre;0,35/ ;99 Jahre;0,4/ women;97 Jahre;0,2/ ;98 Jahre;0,25/ ;99 Jahre;0,3"
ACROSS = "Spot curve/ months:,12,120/ years:,1,10/ 2026-01-01,1,2/ 2026-01-02,3,4"
SCALE, CURVE = Improvement(20, [[0.01, 0.02], [0.03, 0.04]], 2031), SpotCurve([1, 10], [0.03, 0.04])


@pytest.mark.parametrize(
    ("kind", "content", "keys", "want"),
    [
        ("table", STACKED, 'column = "Males"', MEN),
        ("table", STACKED, 'column = ["Females", "qx"]', WOMEN),
        ("table", STACKED, "column = 6", WOMEN),
        ("table", REPEATED, 'column = "Females"', Table(96, [0.1, 0.2])),
        ("table", LONG, 'where = { sex = "F" }', WOMEN),
        ("table", UNHEADED, 'age_column = 2\nwhere = { 1 = "women" }', WOMEN),
        ("table", "x+t,q/ 97,.3/ 98,.35/ 99,.4", 'age_column = "x+t"', MEN),
        ("table", "Age (years),qx/ 97-98,.3/ 98–99,.35/ 99 and over,.4", "", MEN),
        ("table", "Rates, without lx/ age,men/ 97,.3/ 98,.35/ 99,.4", "", MEN),
        ("table", "age,qx/ (unit),(unit)/ 97,.3/ 98,.35/ 99,.4", "", MEN),
        ("table", "97 Jahre\t.3\t.2/ 98 Jahre\t.35\t.25/ 99 Jahre\t.4\t.3", "age_column = 1\ncolumn = 3", WOMEN),
        ("table", "x,qx,y,qy/ 96,.1,97,.2/ 97,.3,98,.25/ 98,.35,99,.3", 'column = "qy"', WOMEN),
        ("table", "n,a,b/ 96,,/ 97,.3,.2/ 98,.35,.25/ 99,.4,.3", 'age_column = 1\ncolumn = "b"', WOMEN),
        ("table", ",age,qx/ 0,97,.3/ 1,98,.35/ 2,99,.4", "", MEN),
        ("table", "Alter,qx,qy/ 97,.3,.2/ 98,.35,.25/ 99,.4,.3", 'column = "qy"', WOMEN),
        ("table", "age,a/ 97,.75/ 98,.5", 'holds = "p"', Table(97, [0.25, 0.5])),
        ("table", "age,Lx/ 97,800/ 98,600", 'holds = "l"', Table(97, [0.25, 1])),
        ("table", "age,mx,qx/ 97,1500,9", 'holds = "m"\nper = 1000', Table(97, [-math.expm1(-1.5)])),
        ("table", "Year,97,98,99/ 2025,.3,.35,.4/ 2026,.2,.25,.3", "year = 2026", WOMEN),
        ("table", "age,2025,,2026,/ ,M,F,M,F/ 97,.4,.3,.2,.1", 'column = "F"\nyear = 2026', Table(97, [0.1])),
        ("scale", "Scale/ ,2031,2032+/ ≤ 20,.01,.02/ 21,.03,.04", "", SCALE),
        ("scale", "age,2031,2032 and later/ 20,-1,-2/ 21,-3,-4", "improvement_factor = -0.01", SCALE),
        (
            "scale",
            "s,age,r/ M,20,.5/ F,20,.02",
            'improvement_where = { s = "F" }\nimprovement_form = "exponential"',
            Improvement(20, [-math.expm1(-0.02)]),
        ),
        ("curve", ACROSS, 'row = 2026-01-02\nper = 100\ncompounding = "annual"', CURVE),
        ("curve", "Date,12 Mo,10 Yr/ today,3%,4%", "", CURVE),
        ("curve", "term (months),spot/ 12,.03/ 120,.04", "", CURVE),
        ("curve", "year,tenor,spot/ 2025,1Y,.01/ 2026,1Y,.03/ 2026,10Y,.04", "where = { year = 2026 }", CURVE),
        ("curve", "n,EUR,/ ,spot,forward/ 1,.03,.1/ 10,.04,.1", 'age_column = 1\ncolumn = ["EUR", "spot"]', CURVE),
        ("curve", "t,spot/ 1,.5", 'compounding = "half_yearly"', SpotCurve([1], [0.5625])),
        (
            "curve",
            "t,spot/ 1,.04",
            'compounding = "continuous"\nshift = 0.01',
            SpotCurve([1], [math.expm1(0.04) + 0.01]),
        ),
    ],
)
def test_files_that_are_read_without_a_word(kind, content, keys, want):
    basis = load(kind, content, keys)
    assert part(kind, basis) == want
    said = [warning.name for warning in basis.warnings if warning.startswith("file.csv")]
    assert said == ["other-sex"] * bool(re.search('Females|women|column = 6|sex = "F"', keys))  # the entry is M


@pytest.mark.parametrize(
    ("kind", "content", "keys", "message"),
    [
        ("table", STACKED, "", r'\["Males", "qx"\] \(position 3\), \["Females", "qx"\]'),
        ("table", LONG, 'column = "rate"', 'where, such as { sex = "M" }'),
        ("table", LONG, 'where = { sex = "W" }', "never 'W', but M, F"),
        ("table", UNHEADED, "", "set age_column"),
        ("table", "age,qx/ 0,.01/ 1-4,.02", "", "spans several ages"),
        ("table", "age,qx/ birth,.01/ 1,.02", "", "line 2 has figures"),
        ("table", "age,l(x),L(x)/ 97,100,85/ 98,70,50", 'column = "L(x)"', "years lived"),
        ("table", "Death rates (period 1x1)/ age,Male/ 97,.4", "", 'holds = "m"'),
        ("table", "age,Male/ 104,.7/ 105,.8/ 106,1.2", "", 'set holds = "m"$'),
        ("table", "age,Male/ 80,6.1/ 81,6.8", "", "set per = 100$"),
        ("table", "age,Male/ 80,6100/ 81,6800", "", "set per = 100000$"),
        ("table", "age,Male/ 30,.001/ 31,1.2/ 32,.001", "", "between 0 and 1$"),
        ("table", "age,2025,2026/ 97,.3,.2", "", 'years = "calendar"'),
        ("table", "age,2025,2030/ 97,.3,.2", 'years = "calendar"', "no figure for year 2026"),
        ("table", "Year,97,98,99/ 2025,.3,x,.4", "", "line 2, column 3: 'x'"),
        ("table", "age,qx/ 97,.3", 'then = "M"', "circle"),
        ("table", "age,qx/ 97,.3", 'then = "old"', "unknown mortality entry in then"),
        (
            "table",
            "age,a,b/ 97,.3,/ 99,,.4",
            'column = "a"\nthen = "b"\n[mortality.b]\ntable = "file.csv"\ncolumn = "b"',
            "take over at age 98",
        ),
        ("scale", "age,2030,2031,2032-2040/ 20,.01,.01,.01", "", "2032-2040 can't be read as one year"),
        ("scale", "age,rate/ 20,1.5/ 21,1.2", "", "improvement_factor = 0.01"),
        ("curve", ACROSS, "per = 100", "set row .* 2026-01-01, 2026-01-02"),
        ("curve", "t,spot,forward/ ,EUR,EUR/ 1,.03,.04", "column = 3", "doesn't hold spot rates"),
        ("table", "age,qx/ 97,.3", 'age_column = ["Men", "age"]', "no column .* for age_column"),
        ("curve", "t,spot/ 1,3%", "per = 100", "divide it again"),
        ("curve", "t,spot/ 1,310/ 2,320", "", "per = 10000"),
        ("curve", "t,a/ 1,.97/ 2,.94/ 3,.9", "", "discount factors"),
        ("curve", "term,spot/ 12,.03/ 360,.04", "", "too long for years"),
        ("curve", "years,1,2,later/ spot,.01,.02,.03", "", "'later' is not a maturity"),
    ],
)
def test_files_that_are_refused(kind, content, keys, message):
    with pytest.raises(BasisError, match=message):
        load(kind, content, keys)


@pytest.mark.parametrize(
    ("kind", "content", "message", "settling"),
    [
        ("table", "age,qx,qy/ 97,.3,.2", "y for women", 'column = "qx"'),
        ("table", "age,qx,/ 97,.3,.2", "under no heading", "column = 2"),
        ("table", "age,qx1929,qx1930/ 97,.3,.2", "as years of birth", 'years = "birth"'),
        ("scale", "age,2030,2031/ 97,.01,", "no figures under 2031", 'improvement_column = "2030"'),
        ("scale", "age,rate/ 97,-.01", "improvement_factor = -1", "improvement_factor = -1"),
        ("scale", "age,F(x)/ 97,.01", "exponential", 'improvement_form = "exponential"'),
        ("scale", "age,2030,2031,ultimate/ 97,.01,.01,.02", "but not ultimate", 'improvement_column = "ultimate"'),
        ("curve", "Continuously compounded/ t,spot/ 1,.03", "set compounding", 'compounding = "continuous"'),
    ],
)
def test_a_doubtful_reading_has_a_warning_until_a_key_settles_it(kind, content, message, settling):
    assert any(message in warning for warning in load(kind, content).warnings)
    assert not [warning for warning in load(kind, content, settling).warnings if warning.startswith("file.csv")]


def test_qx_is_not_taken_for_women_beside_qy():
    with pytest.raises(BasisError, match="one of qx, qy"):
        load("table", "age,qx,qy/ 97,.3,.2", entry="F")


@pytest.mark.parametrize("name", ["t.xlsx", "t.xls", "t.ods"])
def test_positions_in_a_workbook_count_from_column_a(name):
    write(name, [[], ["", "Age", "Men", "Women"], ["", 97, 0.3, 0.2], ["", 98, 0.35, 0.25], ["", "99+", 0.4, 0.3]])
    basis = load("table", None, "column = 3", name)
    assert part("table", basis) == MEN
    assert basis.sources["mortality.M"] == f"{name}, sheet Rates, column Men (position 3), as probabilities of death q"


def test_a_damaged_workbook_is_refused():
    write("t.xls", [["age", "qx"], [97, 0.3]])
    Path("t.xls").write_bytes(Path("t.xls").read_bytes()[:700])
    with pytest.raises(BasisError, match="not a readable workbook"):
        load("table", None, name="t.xls")


def test_a_projection_is_read_along_the_diagonal_and_its_ends_hold():
    basis = load("table", "age,2026,2027/ 97,.3,.2/ 98,.4,.35/ 99,.5,.45", 'years = "calendar"')
    tables = part("table", basis).tables
    assert [tables[born].q for born in (1800, 1928, 1929, 2100)] == [
        (0.3, 0.4, 0.5),
        (0.3, 0.4, 0.45),
        (0.3, 0.35, 0.45),
        (0.2, 0.35, 0.45),
    ]
    assert annuity(basis, 97, sex_x="M") == pytest.approx(1 + 0.7 + 0.7 * 0.65 + 0.7 * 0.65 * 0.55)


def test_then_takes_over_with_its_own_adjustments_in_a_book_without_sexes():
    keys = 'column = "lx"\nthen = "old"\n[mortality.old]\ntable = "file.csv"\ncolumn = "b"\nq_factor = 0.5'
    basis = load("table", "age,lx,b/ 97,100,.4/ 98,70,.6/ 99,,.8", keys, entry="all")
    assert annuity(basis, 97) == pytest.approx(1 + 0.7 + 0.7 * 0.7 + 0.7 * 0.7 * 0.6)


def test_a_law_can_take_over():
    basis = load("table", "age,qx/ 79,.25", f'then = "old"\n[mortality.old]\n{LAW}')
    assert basis.mortality["M"] == Mortality(Table(79, [0.25]), then=Mortality(Gompertz(85, 10)))
    later = annuity(basis, 80, mortality_x="old", frequency=12)
    assert annuity(basis, 79, sex_x="M", frequency=12, deferment=1) == pytest.approx(0.75 * later, rel=1e-6)


def test_scenarios_override_the_keys():
    keys = 'where = { sex = "M" }\n[scenarios.all]\nmortality.where = { sex = "F" }\n'
    keys += '[scenarios.other]\nmortality.M.table = "other.csv"\ninterest = { rate = 0.04, compounding = "continuous" }'
    Path("other.csv").write_text("age,qx\n97,0.5\n")
    scenarios = load("table", LONG, keys).scenarios
    assert [part("table", each) for each in scenarios.values()] == [WOMEN, Table(97, [0.5])]
    assert scenarios["other"].interest == math.expm1(0.04)


def test_a_scenario_keeps_the_compounding_of_a_flat_rate_and_warns_where_a_curves_is_lost():
    start = f'[mortality.M]\n{LAW}[scenarios.up]\ninterest.rate = 0.05\n[interest]\ncompounding = "continuous"\n'
    Path("basis.toml").write_text(start + "rate = 0.04")
    assert load_basis("basis.toml").scenarios["up"].interest == math.expm1(0.05)
    Path("spot.csv").write_text("t,spot\n1,0.04\n")
    Path("basis.toml").write_text(start + 'curve = "spot.csv"')
    assert "set compounding" in load_basis("basis.toml").warnings[0]


def test_any_figures_by_age():
    assert read_by_age(b"Alter;verheiratet\n60 Jahre;80%\n61 Jahre;0,75\n", Choices()) == {60: 0.8, 61: 0.75}


def random_file(rng, kind):
    """Figures for two groups in a random layout: the rows, the keys that choose one, and what that one is."""
    labels = [1, 2, 5, 10] if kind == "curve" else [60, 61, 62, 63]
    groups = {name: [rng.randint(100, 900) / 10_000 for _ in labels] for name in rng.sample(["North", "South"], 2)}
    if kind == "curve":
        key, measure, spelling = rng.choice(["Maturity", "TERM", "tenor (years)"]), "spot", ["{}", "{}Y", "{} years"]
        want = SpotCurve(labels, groups["North"])
    else:
        key, spelling = rng.choice(["Age", "x", "ALTER", "Age (years)"]), ["{}", "{} Jahre", "{}-{}", "{}.0"]
        measure = rng.choice(["qx", "q(x)", "Qx"]) if kind == "table" else "rate"
        want = (Table if kind == "table" else Improvement)(60, groups["North"])
    form = rng.choice(spelling)
    cells = [label if form == "{}" else form.format(label, label + 1) for label in labels]
    if kind != "curve" and rng.random() < 0.5:
        cells[0], cells[-1] = rng.choice(["≤ 60", "60 and under"]), rng.choice(["63+", "63 and over"])
    (a, first), (b, second) = groups.items()
    pairs, prefix = list(zip(cells, first, second, strict=True)), "improvement_" * (kind == "scale")
    layouts = [
        ([[key, a, b], *map(list, pairs)], 'column = "north"'),
        (
            [[key, a, "", b, ""], ["", "dx", measure, "dx", measure], *([c, 7, x, 8, y] for c, x, y in pairs)],
            f'column = ["North", "{measure}"]',
        ),
        (
            [[a, "", "", b, ""], [key, measure, "", key, measure], *([c, x, "", c, y] for c, x, y in pairs)],
            'column = "North"',
        ),
        (
            [["area", key, measure], *(row for c, x, y in pairs for row in ([a, c, x], [b, c, y]))],
            'where = { area = "North" }',
        ),
        ([["", "", ""], *map(list, pairs)], f"age_column = 1\n{prefix}column = {2 + (b == 'North')}"),
    ]
    if kind == "curve":
        layouts.append(([[key, *cells], [a, *first], [b, *second]], 'row = "North"'))
    rows, keys = rng.choice(layouts)
    titles = rng.choice([[], [["Made up in 2024"]], [["Made up"], []]])
    return [*titles, *rows, *rng.choice([[], [[], ["Source: none"]]])], prefix + keys, want


@pytest.mark.parametrize("kind", STARTS)
def test_random_layouts_give_the_clean_result_with_their_keys_and_a_refusal_without(kind):
    rng = random.Random(kind)
    for _ in range(60):
        rows, keys, want = random_file(rng, kind)
        name = "file" + rng.choice([".csv"] * 6 + [".xlsx", ".xls", ".ods"])
        if name.endswith(".csv"):
            delimiter, mark = rng.choice([",.", ";,", ";.", "\t.", "\t,", "|."])
            cells = [[str(c).replace(".", mark) if isinstance(c, float) else str(c) for c in row] for row in rows]
            content = rng.choice(["\n", "\r\n"]).join(map(delimiter.join, cells))
            Path(name).write_bytes(content.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
        else:
            write(name, rows)
        assert part(kind, load(kind, None, keys, name)) == want, (rows, keys)
        with pytest.raises(BasisError):
            load(kind, None, "", name)
