import polars as pl
import pytest

from twolives import BasisError
from twolives.basis.published.many_curves import read_curves

LONG = "curve,maturity,spot\nup,1,0.02\nup,10,0.03\ndown,10,0.01\ndown,1,-0.005\n"
WIDE = "maturity,up,down\n1,0.02,-0.005\n10,0.03,0.01\n"


def read(here, text):
    (here / "curves.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_curves("curves.csv")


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
    ],
)
def test_layouts(here, text):
    curves = read(here, text)
    assert figures(curves) == WANT and not curves.warnings


def test_frames_parquet_and_workbooks(here):
    for text in (LONG, WIDE):
        rows = pl.read_csv(text.encode())
        rows.write_parquet("c.parquet")
        rows.write_excel("c.xlsx")
        for source in (rows, rows.to_arrow(), rows.to_pandas().set_index("maturity"), "c.parquet", here / "c.xlsx"):
            assert figures(read_curves(source)) == WANT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("0.03", "3"), "line 3: curve 'up' has the rate 3, .* percent"),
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
        (LONG.replace("spot", "forward"), "none of spot rates"),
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
