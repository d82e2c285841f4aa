import dataclasses
import math

import polars as pl
import pytest
import xlsxwriter

import twolives
from twolives import BasisError
from twolives.basis.describe import describe
from twolives.basis.published.many_curves import read_curves

LONG = "curve,maturity,spot\nup,1,0.02\nup,10,0.03\ndown,10,0.01\ndown,1,-0.005\n"
WIDE = "maturity,up,down\n1,0.02,-0.005\n10,0.03,0.01\n"
ROWS = "scenario,1,10\nup,0.02,0.03\ndown,-0.005,0.01\n"


def read(here, text, **keys):
    (here / "curves.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_curves("curves.csv", keys)


def figures(curves):
    (family,) = curves.families
    return curves.names.to_list(), family.maturities.tolist(), family.rates.round(12).tolist()


WANT = ["up", "down"], [1, 10], [[0.02, 0.03], [-0.005, 0.01]]


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        WIDE,
        LONG.encode("utf-16"),
        LONG.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        WIDE.replace(",", "   "),
        "Stressed curves\n\n" + WIDE + "\nSource: our own\n",
        "Term (months),up,down,\n0,0,0,\n12,2%,-0.5%,\n120,3%,1%,",
        "Tenor,up,down\n12M,0.02,-0.005\n10Y,0.03,0.01\n",
        LONG.replace("curve,maturity,spot", "Curve, Maturity, Rate"),
        LONG.replace("curve", "scenario"),
        WIDE.replace("down", "down\nyears,-,-"),
        ROWS,
        "Stresses\n" + ROWS.replace(",", ";").replace(".", ",") + "Source: our own\n",
        ROWS.replace("scenario,1,10", ",12M,10Y"),
        ROWS.replace("scenario", "maturity"),
        ROWS.replace("scenario,1,10", "months,12,120"),
        ROWS.replace("scenario", "month"),
        "scenario,month,1,10\nup,0,0.02,0.03\ndown,0,-0.005,0.01\n",
        "maturity,spot,spot\n(months),up,down\n12,0.02,-0.005\n120,0.03,0.01\n",
    ],
)
def test_layouts(here, text):
    curves = read(here, text)
    assert figures(curves) == WANT and not curves.warnings


def test_frames_parquet_and_workbooks(here):
    for text in (LONG, WIDE, ROWS):
        rows = pl.read_csv(text.encode())
        rows.write_parquet("c.parquet")
        rows.write_excel("c.xlsx")
        for source in (
            rows,
            rows.to_arrow(),
            rows.to_pandas().set_index(rows.columns[0]),
            "c.parquet",
            here / "c.xlsx",
        ):
            assert figures(read_curves(source)) == WANT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("0.03", "3"), r"line 3: curve 'up': the rate 3 is too large .* set \[curves\] per = 100"),
        (WIDE.replace("0.03", "60%"), "the rate 60% is too large: no rate beyond 50%, up or down, is read$"),
        ("maturity,forward\n1,0.01\n", "'forward' doesn't hold spot rates"),
        (",Forward rates,\n" + WIDE, "'Forward rates / up' doesn't hold spot rates"),
        ("maturity,a\n1,0.97\n2,0.94\n3,0.9\n", "may be discount factors"),
        ("trial,maturity,spot\n1,1,0.01\n2,1,0.02\n", "line 3: .* head it 'curve'"),
        (ROWS.replace("down", "up"), "curve 'up' has maturity 1 twice"),
        ("curve,1,5,10\nup,0.01,,0.02\n", "line 2: curve 'up' lacks its rate at maturity 5"),
        ("curve,O/N,1,5\nup,0.01,0.03,0.02\n", "'O/N' is not a maturity"),
        ("curve,1,5,mean\nup,0.01,0.03,0.02\n", "'mean' is not a maturity"),
        ("n,1,2\n1,0.01,0.02\n5,0.02,0.03\n", "no heading of maturities"),
        (WIDE.replace("0.03", ""), "line 3: curve 'up' lacks its rate at maturity 10"),
        (WIDE.replace("0.03", "x"), "line 3, column up: 'x' is not a number"),
        (WIDE.replace("down", "up"), "'up' is repeated"),
        (WIDE.replace("\n10", "\n1"), "has maturity 1 twice"),
        (WIDE.replace("\n10", "\n600"), "too long for years"),
        (WIDE.replace("0.03", "0,03"), "line 3: column 4 has a cell but no heading"),
        (WIDE.replace("maturity", "x"), "no heading of maturities"),
        (LONG.replace("down", "up"), "curve 'up' has maturity 1 twice"),
        (LONG.replace("up,10", "up,"), "line 3 lacks its maturity"),
        (LONG.replace("up,10", ",10"), "line 3 lacks the name"),
        (LONG.replace("spot", "forward"), "doesn't hold spot rates"),
        ("curve,maturity,spot\n", "it has no rates"),
    ],
)
def test_faults(here, text, message):
    with pytest.raises(BasisError, match=f"curves.csv: .*{message}"):
        read(here, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("up,10,0.03\n", ""), "'up' is missing maturity 10"),
        ("Continuously compounded\n" + WIDE, "it says 'Continuous'"),
        ("maturity,a\n1,0.25\n2,0.45\n", "in percent"),
    ],
)
def test_warnings(here, text, message):
    (warning,) = read(here, text).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE + "Total,0.05,0.005\n", "line 4 is left out"),
        (ROWS + "Total,0.015,0.04\n", "line 4 is left out"),
        (LONG + "Total,22,0.055\n", "line 6 is left out"),
        (LONG + "Grand Total,,0.055\n", "line 6 is left out"),
        (ROWS.replace("down", "holiday,,\ndown"), "no rates, and are left out, such as line 3"),
        ("maturity,up,down,forward\n1,0.02,-0.005,0.1\n10,0.03,0.01,0.1\n", "forward is left out"),
    ],
)
def test_what_is_no_curve_is_left_out_with_a_warning(here, text, message):
    curves = read(here, text)
    (warning,) = curves.warnings
    assert figures(curves) == WANT and message in warning and warning.name == "curve-kind"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("up", "par"), "it says 'par'"),
        (WIDE.replace("up", "forward_up"), "it says 'forward'"),
        (WIDE.replace("up", "continuous"), "[curves] compounding"),
        (WIDE.replace("down", "Total"), "if it is a sum"),
        (LONG.replace("spot", "par_yield"), "it says 'par_yield'"),
        ("curve,maturity,spot\nup,1,0.02\nUP,10,0.03\n", "'up' and 'UP' are read as two curves"),
        ("Par rates\n" + WIDE, "it says 'Par rates'"),
        (WIDE.replace("up,down", "1Y,5Y"), "look like maturities"),
        ("month,1,5,10\n1,0.01,0.02,0.03\n2,0.01,0.02,0.03\n", "look like maturities"),
        ("scenario,1,2\n1Y,0.01,0.02\n5Y,0.01,0.02\n", "look like maturities"),
        ("maturity,a,b,c,d\n1,0.01,0.02,0.03,0.4\n", "curve 'd' are far from any in use"),
    ],
)
def test_doubts_about_what_the_figures_are_fail_no_strict_run(here, text, message):
    (warning,) = read(here, text).warnings
    assert message in warning and warning.name == "curve-kind"


@pytest.mark.parametrize(
    ("text", "names", "maturities"),
    [
        ("month,1Y,5Y\n0,0.01,0.02\n1,0.02,0.03\n", ["0", "1"], [1, 5]),
        ("scenario,1,5\n1,0.01,0.02\n2,0.02,0.03\n", ["1", "2"], [1, 5]),
        ("maturity,1,2\n1,0.01,0.02\n5,0.02,0.03\n", ["1", "2"], [1, 5]),
        ("maturity,base,scenario\n1,0.01,0.02\n5,0.02,0.03\n", ["base", "scenario"], [1, 5]),
        ("path,month,1,5\n1,0,0.01,0.02\n1,1,0.02,0.03\n", ["1 / 0", "1 / 1"], [1, 5]),
    ],
)
def test_names_are_told_from_maturities(here, text, names, maturities):
    curves = read(here, text)
    assert figures(curves) == (names, maturities, [[0.01, 0.02], [0.02, 0.03]]) and not curves.warnings


def one_curve(here, text, keys=""):
    (here / "one.csv").write_text(text)
    mortality = '[mortality.M]\nlaw = "gompertz"\nmode = 87\ndispersion = 10'
    (here / "b.toml").write_text(f'[interest]\ncurve = "one.csv"\n{keys}\n[curves]\n{keys}\n{mortality}')
    return twolives.load_basis("b.toml")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("maturity,a\n1,2\n10,3\n", "per = 100"),
        ("Continuous\nmaturity,a\n1,0.02\n10,0.03\n", 'compounding = "continuous"'),
        ("maturity,a\n1,2\n10,3\n", 'per = 100\ncompounding = "half_yearly"'),
        ("maturity;a\n1,5;1,250\n10;3,000\n", 'per = 100\ndecimal = ","'),
        ("n,a,b\n1,0.02,0.1\n10,0.03,0.1\n", 'age_column = "n"\ncolumn = "a"'),
        ("1,0.02,0.1\n10,0.03,0.1\n", "age_column = 1\ncolumn = 2"),
        ("n,EUR,\n,spot,forward\n1,0.03,0.1\n10,0.04,0.1\n", 'age_column = 1\ncolumn = ["EUR", "spot"]'),
        ("ccy,maturity,a\nEUR,1,0.02\n,10,0.03\nUSD,1,0.04\n,10,0.05\n", 'where = { ccy = "USD" }'),
        ("Date,12 Mo,10 Yr\n2026-01-01,3%,4%\n2026-01-02,3.1%,4.1%\n", "row = 2026-01-02"),
        ("months:,6,12,18\nyears:,0.5,1,1.5\n2026-01-02,,3,4\n", 'per = 100\ncompounding = "continuous"'),
    ],
)
def test_the_keys_mean_what_they_do_for_one_curve(here, text, keys):
    basis = one_curve(here, text, keys)
    curves = read_curves("one.csv", basis.curves)
    (family,) = curves.families
    assert family.maturities.tolist() == list(basis.interest.maturities) and not curves.warnings
    assert family.rates.tolist() == [list(basis.interest.rates)]
    assert describe(basis)["curves"].keys() == basis.curves.keys()


def test_sheets_and_eiopas_countries(here):
    with xlsxwriter.Workbook("two.xlsx") as book, xlsxwriter.Workbook("eiopa.xlsx") as eiopa:
        for sheet, rows in (
            (book.add_worksheet("central"), [["maturity", "EUR"], [1, 0.01]]),
            (book.add_worksheet("raised"), [["maturity", "EUR"], [1, 0.02]]),
            (eiopa.add_worksheet("RFR_spot_no_VA"), [["", "Euro", "Austria"], ["", "EUR_1", "AT_1"], [1, 0.02, 0.03]]),
        ):
            for line, row in enumerate(rows):
                sheet.write_row(line, 0, row)
    with pytest.raises(BasisError, match=r"set \[curves\] sheet to one of central, raised"):
        read_curves("two.xlsx")
    assert figures(read_curves("two.xlsx", {"sheet": "raised"})) == (["EUR"], [1], [[0.02]])
    assert figures(read_curves("eiopa.xlsx")) == (["Euro", "Austria"], [1], [[0.02], [0.03]])
    assert figures(read_curves("eiopa.xlsx", {"country": "AT"})) == (["Austria"], [1], [[0.03]])


def test_keys_of_a_basis_that_is_built_in_python(here):
    basis = twolives.Basis(0.03, {"M": twolives.Gompertz(87, 10)}, curves={"per": 100, "compounding": "continuous"})
    curves = read_curves(pl.DataFrame({"maturity": [1], "a": [2]}), basis.curves)
    assert curves.families[0].rates.tolist() == [[math.expm1(0.02)]]
    with pytest.raises(BasisError, match=r"unknown key under \[curves\]: 'shift'"):
        dataclasses.replace(basis, curves={"shift": 0.01})
    with pytest.raises(BasisError, match=r"\[curves\] per is 0"):
        read(here, WIDE, per=0)
    with pytest.raises(BasisError, match="would divide it again"):
        read(here, "maturity,a\n1,2%\n", per=100)
    assert "remove [curves] per" in read(here, WIDE, per=100).warnings[0]


@pytest.mark.parametrize(
    ("points", "names"),
    [
        ("0,0.041\n1,0.034\n2,0.029", ["curve-from-0"]),
        ("0,0\n1,0.034\n2,0.029", []),
        ("0,0.034\n1,0.034\n2,0.029", []),
        ("0,0.041\n1,0.034\n5,0.029", []),
    ],
)
def test_years_that_may_be_counted_from_0(here, points, names):
    basis = one_curve(here, "maturity,spot\n" + points)
    for warnings in (basis.warnings, read_curves("one.csv").warnings):
        assert [warning.name for warning in warnings] == names


def test_one_curve_of_par_rates_or_with_a_rate_of_60_percent(here):
    assert [warning.name for warning in one_curve(here, "maturity,par\n1,0.02\n").warnings] == ["curve-kind"]
    with pytest.raises(BasisError, match=r"the rate 60% is too large: .* is read$"):
        one_curve(here, "maturity,spot\n1,60%\n")


def test_a_column_of_lists_matters_only_if_it_is_read():
    rows = pl.read_csv(LONG.encode()).with_columns(tags=pl.lit([1, 2]))
    assert figures(read_curves(rows)) == WANT
    with pytest.raises(BasisError, match=r"row 1, column tags: .* is not a number"):
        read_curves(rows, {"column": "tags"})
