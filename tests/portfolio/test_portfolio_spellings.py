"""A portfolio in a random layout and spelling gives the clean one's results, or is refused."""

import csv
import datetime
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from generators import pick, sample, write_basis
from polars.testing import assert_frame_equal

from twolives import PortfolioError, value

pytestmark = pytest.mark.usefixtures("here")
SPANS, FRACTIONS = ("term", "guarantee", "premium_term"), ("share_y", "escalation", "loan_rate")
DATES = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y-%m-%d 00:00:00"]


def clean_book(random):
    book = sample(pick(random, 1, 3, 12), int(random.integers(1000))).drop("couple_id", "line")
    born = datetime.date(2026, 12, 31) - pl.duration(days=(pl.col("age_x") * 365.25).cast(int))
    return book.with_columns(birth_date_x=born).drop("age_x")


class Writer:
    """One company's habits. `settings` is all that a basis can say about them."""

    def __init__(self, random, names):
        self.random = random
        self.decimal, self.grouper = pick(random, (".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"))
        self.date, self.flags = pick(random, *DATES), pick(random, ("0", "1"), ("No", "Yes"), ("FALSE", "TRUE"))
        self.case, self.empty = pick(random, str, str.upper, str.title), pick(random, "", "NA", "null", "n/a")
        self.percent_signs = random.random() < 0.3
        self.units = {name: "months" for name in SPANS if random.random() < 0.3}
        self.units |= {name: "percent" for name in FRACTIONS if random.random() < 0.3}
        self.missing = {name: pick(random, "-", "-1", "9.999") for name in SPANS + FRACTIONS if random.random() < 0.2}
        self.renamed = {name: f"Feld {i}" for i, name in enumerate(names) if random.random() < 0.2}

    def settings(self, told):
        """Unless `told`, the decimal mark and the order of day and month are left to be found."""
        tables = {"columns": self.renamed, "units": self.units, "input.missing": self.missing}
        order = "mdy" if self.date.startswith("%m") else "dmy"
        tables["input"] = {"decimal": self.decimal, "date_order": order} if told else {}
        return "".join(
            f"[{table}]\n" + "".join(f"{key} = {json.dumps(item)}\n" for key, item in keys.items())
            for table, keys in tables.items()
        )

    def heading(self, name):
        return self.case(self.renamed.get(name, name.replace("_", pick(self.random, "_", " "))))

    def cell(self, name, cell):
        if cell is None:
            return self.missing.get(name, self.empty)
        if isinstance(cell, bool):
            return self.flags[cell]
        if isinstance(cell, datetime.date):
            return cell.strftime(self.date)
        if isinstance(cell, str):
            return cell if name == "policy_id" else self.case(cell)
        sign = "%" * (self.percent_signs and name in FRACTIONS)
        factor = 100 if sign else {"months": 12, "percent": 100, None: 1}[self.units.get(name)]
        digits = f"{cell * factor:,.6f}".rstrip("0").rstrip(".")
        return digits.translate({ord(","): self.grouper, ord("."): self.decimal}) + sign

    def write(self, book, path):
        random = self.random
        names, padding = random.permutation(book.columns).tolist(), pick(random, "", "", " ")
        rows = [[padding + self.cell(name, row[name]) for name in names] + ["x"] for row in book.iter_rows(named=True)]
        rows.insert(random.integers(len(rows) + 1), pick(random, [], [""] * (len(names) + 1)))
        title = pick(random, [], [["Policies in force"], []])
        with Path(path).open("w", encoding=pick(random, "utf-8", "utf-8-sig", "utf-16"), newline="") as file:
            csv.writer(
                file,
                delimiter=pick(random, ",", ";", "\t", "|"),
                lineterminator=pick(random, "\n", "\r\n"),
                quoting=pick(random, csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
            ).writerows([*title, [*map(self.heading, names), "Remark"], *rows])


@pytest.mark.parametrize("seed", range(40))
def test_any_spelling_gives_the_clean_results_or_asks(seed):
    random = np.random.default_rng(seed)
    book = clean_book(random)
    want, writer = value(book, write_basis()).policies, Writer(random, book.columns)
    writer.write(book, "book.csv")
    assert_frame_equal(value("book.csv", write_basis(writer.settings(told=True))).policies, want, rel_tol=1e-9)
    try:
        got = value("book.csv", write_basis(writer.settings(told=False))).policies
    except PortfolioError as error:
        got = str(error)
    if isinstance(got, str):
        assert "set decimal" in got or "set date_order" in got
    else:
        assert_frame_equal(got, want, rel_tol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_units_that_are_not_declared_never_pass_in_silence(seed):
    random = np.random.default_rng(seed)
    book, name = sample(60, seed).drop("line"), (SPANS + FRACTIONS)[seed % 6]
    writer = Writer(random, book.columns)
    writer.percent_signs, writer.units = False, {name: "months" if name in SPANS else "percent"}
    writer.write(book, "book.csv")
    writer.units = {}
    with pytest.raises(PortfolioError, match=rf"{name}.*\[units\]"):
        value("book.csv", write_basis(writer.settings(told=True)), strict=True)
