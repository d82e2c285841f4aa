"""A workbook's formulas, errors and fractions are read as what they are, or remarked on."""

import re
from pathlib import Path

import openpyxl
import polars as pl
import pytest
import xlsxwriter
from generators import PENSION, basis_for, frame, write_basis

from twolives import PortfolioError, check, load_basis, value
from twolives.io.reading.numbers import unmarked, with_points
from twolives.io.reading.workbook import Workbook
from twolives.io.sources.headers import rows_below_header

BASIS = basis_for()
ROW = PENSION | {"sex_x": "M", "sex_y": "F"}
pytestmark = pytest.mark.usefixtures("here")


def write(*changes):
    """Write a pension for each change, from column B on. A tuple is a formula and its stored result."""
    with xlsxwriter.Workbook("book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 1, list(ROW | changes[0]))
        for row, change in enumerate(changes, 1):
            for column, cell in enumerate((ROW | change).values(), 1):
                if isinstance(cell, tuple):
                    sheet.write_formula(row, column, cell[0], None, cell[1])
                else:
                    sheet.write(row, column, cell)
    return Workbook(Path("book.xlsx").read_bytes(), 1)


@pytest.mark.parametrize("formula", ["=100*12", "=(100 + 2.5) * 60% / 12", "=0.5"])
def test_a_stored_zero_that_cannot_be_the_result_is_refused(formula):
    write({"amount": formula})
    with pytest.raises(PortfolioError, match="formula with no stored result"):
        value("book.xlsx", BASIS)


@pytest.mark.parametrize("formula", ["=Z9*12", "=12-12", "=12*0.0", "{=SUM(Z1:Z9)}"])
def test_any_other_stored_zero_gets_a_warning_if_its_column_is_read(formula):
    for wanted, names in ({"product", "amount"}, ["uncalculated"]), ({"product", "status"}, []):
        workbook = write({"amount": formula})
        assert rows_below_header(workbook, wanted, None)["amount"].to_list() == ["0"]
        assert [warning.name for warning in workbook.warnings] == names


def test_a_formula_with_its_result_is_valued():
    write({"amount": ("=100*12", 1200)})
    result = value("book.xlsx", BASIS)
    assert result.summary["warnings"] == []
    assert result.policies.equals(value(frame(ROW | {"amount": 1200.0}), BASIS).policies)


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#GETTING_DATA", "#N/A"])
def test_an_error_matters_only_in_a_column_that_is_read(error):
    book = openpyxl.Workbook()
    book.active.append([*ROW, "note"])
    book.active.append([*ROW.values(), error])
    book.active.append([*(ROW | {"amount": error}).values(), "fine"])
    for row in book.active.iter_rows():
        for cell in row:
            if cell.value == error:
                cell.data_type = "e"
    book.save("book.xlsx")
    assert check("book.xlsx", BASIS)["row"].to_list() == [2]


def test_fractions_get_their_points_back_and_typed_text_stays():
    stored = unmarked(pl.Series([1001.1, -0.25, 1.5e-9, 7.0, None]))
    assert with_points(stored).to_list() == ["1001.1", "-0.25", "1.5e-9", "7", None]
    assert with_points(pl.concat([stored[:1], pl.Series(["12e-3", "007"])])).to_list() == ["1001.1", "12e-3", "007"]


def test_a_valuation_warns_of_formulas_that_were_not_calculated():
    write({"amount": "=Z9*12"})
    assert "uncalculated" in value("book.xlsx", BASIS, strict=True).summary["warning_names"]


def test_a_curve_warns_of_formulas_that_were_not_calculated():
    with xlsxwriter.Workbook("curve.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([("maturity", "rate"), (1, 0.03), (2, "=B2"), (3, 0.03)]):
            sheet.write_row(row, 0, cells)
    write_basis()
    text = Path("basis.toml").read_text()
    Path("basis.toml").write_text(re.sub(r"(\[interest\]\s+)rate = .*", r'\1curve = "curve.xlsx"', text))
    assert "uncalculated" in value(frame(ROW), load_basis("basis.toml")).summary["warning_names"]


def test_a_fraction_among_text_keeps_its_point_as_an_id_a_label_and_a_kept_cell():
    write(*({"policy_id": cell, "band": cell} for cell in (1001.1, "007", "12e-3")))
    result = value("book.xlsx", BASIS, by="band", keep="band")
    assert result.policies["policy_id"].to_list() == result.policies["band"].to_list() == ["1001.1", "007", "12e-3"]
    assert {group["band"] for group in result.summary["groups"]} == {"1001.1", "007", "12e-3"}
