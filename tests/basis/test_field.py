"""Made-up files in the layouts of real publishers and extracts: each gives its value, or says what is wrong."""

import csv
import re
import shutil
import tomllib
from pathlib import Path

import pytest
import tomli_w
from tolerances import MEAN

from twolives import BasisError, PortfolioError, load_basis, value

FIELD = Path(__file__).parents[1] / "data/field"
ROWS = list(csv.DictReader((FIELD / "expected.csv").read_text().splitlines()))


def outcome(basis):
    """The benefits' value, or None if the run is refused; and what it said."""
    try:
        summary = value(next(basis.parent.glob("book.*")), load_basis(basis)).summary
    except (BasisError, PortfolioError) as error:
        return None, str(error).replace(str(basis.parent), "")
    return summary["total"]["benefit_pv"], " ".join(summary["warnings"]).replace(str(basis.parent), "")


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['case']}/{row['basis']}")
def test_the_right_value_or_the_right_words(row):
    got, said = outcome(FIELD / row["case"] / row["basis"])
    spoke = row["instead"] == "warn" or (row["instead"] and got is None)
    if not (spoke and re.search(row["mention"], said)):
        assert got == pytest.approx(float(row["benefit_pv"] or "nan"), rel=MEAN), said


@pytest.mark.parametrize(
    ("case", "key"),
    [
        ("percent-and-negative-scale", "improvement_factor"),
        ("select-by-duration", "durations"),
        ("years-against-title", "years"),
        ("hmd-mx-as-qx", "holds"),
        ("calendar-year-projection", "years"),
    ],
)
def test_the_first_advice_gives_the_right_value(case, key, tmp_path):
    basis = shutil.copytree(FIELD / case, tmp_path / case) / "basis.toml"
    advice = re.search(rf'\b{key} = ("\w+"|-?\d+(\.\d+)?)', outcome(basis)[1])[0]
    document, told = (tomllib.loads(path.read_text()) for path in (basis, basis.with_name("told.toml")))
    for name, entry in document["mortality"].items():
        entry |= tomllib.loads(advice) if key in told["mortality"][name] else {}
    basis.write_text(tomli_w.dumps(document))
    assert outcome(basis)[0] == pytest.approx(outcome(basis.with_name("told.toml"))[0], rel=1e-12)


@pytest.mark.parametrize(
    ("case", "name"),
    [("policy-count", "count-column"), ("two-currencies", "currencies"), ("blank-share", "few-blanks")],
)
def test_a_later_warning_fails_only_a_pedantic_run_and_can_be_accepted(case, name, tmp_path):
    path = shutil.copytree(FIELD / case, tmp_path / case) / "basis.toml"
    book, document = next(path.parent.glob("book.*")), tomllib.loads(path.read_text())
    assert name in value(book, load_basis(path), strict=True).summary["warning_names"]
    with pytest.raises(PortfolioError, match=name):
        value(book, load_basis(path), pedantic=True)
    path.write_text(tomli_w.dumps(document | {"input": document.get("input", {}) | {"accept": [name]}}))
    summary = value(book, load_basis(path), pedantic=True).summary
    assert summary["accepted_names"] == [name] and name not in summary["warning_names"]
