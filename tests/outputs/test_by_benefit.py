"""A row's several benefits in `explain`, in the report and in `diff`."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from test_report import table

import twolives
from twolives.io.pages.sections import money
from twolives.valuation.stored import scan_results

PLAIN = """
valuation_date = 2026-12-31
[interest]
rate = 0.03
[mortality.M]
table = "q.csv"
[mortality.F]
table = "q.csv"
q_factor = 0.5
[indices.wages]
rate = 0.04
"""
SCHEME = """
[benefits.main]
columns = { amount = "Main" }
escalation = 0.02
deferment_index = "wages"
[benefits.right]
columns = { amount = "Extra" }
status = "x"
term = 5
share_y = ""
increase_month = 4
first_increase = "pro_rata"
escalation = 0.05
[benefits.cash]
where = { Category = ["DEF"] }
columns = { amount = "Main" }
factor = 3
product = "lump_sum"
status = "x"
deferment_index = "wages"
"""
MEMBERS = """\
policy_id,Category,product,status,age_x,sex_x,age_y,sex_y,rating_x,alive_x,share_y,issue_date,deferment,Main,Extra
A,DEF,annuity,last_survivor,60,M,57,F,1.5,true,0.5,2016-12-31,13,1000,
B,PEN,annuity,last_survivor,70,M,68,F,1,true,0.5,2020-06-30,0,2000,
C,PEN,annuity,last_survivor,80,M,78,F,1,false,0.5,2010-06-30,0,4000,
D,DEF,annuity,last_survivor,63,M,61,F,1,true,0.5,2020-06-30,8,100,50
E,PEN,annuity,last_survivor,63,M,61,F,1,true,0.5,2020-06-30,0,,
"""
Q = np.minimum(0.0001 * 1.09 ** np.arange(111.0), 1) / 2


@pytest.fixture
def scheme(here):
    pl.DataFrame({"age": range(112), "qx": [*Q, 1]}).write_csv("q.csv")
    Path("members.csv").write_text(MEMBERS)
    Path("plain.toml").write_text(PLAIN)
    Path("scheme.toml").write_text(PLAIN + SCHEME)
    return twolives.load_basis("scheme.toml")


def alive(q):
    """Return the chance of being alive as each year starts, and as the last one ends."""
    return np.cumprod([1, *(1 - q)])


def test_a_member_is_redone_from_the_columns(scheme):
    found = twolives.explain("members.csv", scheme, "A")
    assert list(found.benefits) == ["main", "cash"] and "amount" not in found.terms
    main, cash = found.benefits.values()
    years = main.years
    assert years["q_x"][:20].to_numpy() == pytest.approx(1 - (1 - Q[60:80]) ** 1.5)
    assert years["q_y"][:20].to_numpy() == pytest.approx(Q[57:77] / 2)
    levels = 1000 * np.array([1, 1.04, 1.04**2, 1.04**3, 1.04**3 * 1.02])
    assert years["level"][:5].to_numpy() == pytest.approx(levels)

    x, y, time = alive(years["q_x"])[:-1], alive(years["q_y"])[:-1], years["year"].to_numpy() - 1
    begun = time >= main.terms["deferment"] - found.terms["elapsed"]
    paid = begun * years["level"].to_numpy() * (x + main.terms["share_y"] * (1 - x) * y)
    assert years["benefits"].to_numpy() == pytest.approx(paid, rel=2e-5, abs=1e-6)
    assert main.present_value == pytest.approx(paid @ 1.03**-time)

    assert cash.terms["product"] == "lump_sum" and "term" not in cash.terms
    assert cash.years["level"][-1] == pytest.approx(3000 * 1.04**3)
    assert cash.present_value == pytest.approx(cash.years["level"][-1] * x[3] / 1.03**3)
    for name, benefit in found.benefits.items():
        assert found.periods[f"benefit_pv_{name}"].sum() == pytest.approx(benefit.present_value)


def test_a_benefit_shows_its_own_terms(scheme, cli):
    main, extra, cash = twolives.explain("members.csv", scheme, "D").benefits.values()
    assert (extra.terms["increase_month"], extra.terms["first_increase"]) == (4, "pro_rata")
    assert "increase_month" not in main.terms
    assert cash.years["level"].to_list() == pytest.approx([300, 300 * 1.04**1.5], rel=1e-3)
    shown = cli("explain members.csv D --basis scheme.toml").out
    assert re.search("no married or widowed.*Benefit main.*Benefit right.*Benefit cash.*lump_sum", shown, re.DOTALL)
    assert twolives.explain("members.csv", scheme, "C").years["q_x"].is_null().all()
    assert twolives.explain("members.csv", scheme, "E").benefits == {}
    assert "Results" in cli("explain members.csv E --basis scheme.toml").out


def test_a_plain_policy_has_its_level_and_q_without_the_model(scheme):
    Path("plain.toml").write_text(
        PLAIN + '[dependence]\nmodel = "markov"\nmarried = 0.8\n[columns]\npayment_day = "Day"\nnot_started = "Late"'
    )
    book = pl.read_csv("members.csv").with_columns(amount=100, escalation=0.1, Day=15, Late=True)
    found = twolives.explain(book, twolives.load_basis("plain.toml"), "B")
    assert (found.terms["payment_day"], found.terms["not_started"]) == (15, True)
    assert found.years.columns[-3:] == ["q_x", "q_y", "level"]
    assert found.years["level"][:3].to_list() == pytest.approx([100, 100, 110])
    assert found.years["q_x"][0] == pytest.approx(Q[70])
    assert found.years["both"][1] == pytest.approx(((1 - Q[70]) * (1 - Q[68] / 2)) ** 0.8, rel=1e-6)


def test_the_report_by_benefit(scheme, cli):
    assert "Liability by benefit" in cli("value members.csv --basis scheme.toml --report r.html").out
    page = Path("r.html").read_text()
    amounts = [row[-1] for row in table(page, "Control totals").values()]
    assert amounts == [money(each) for each in (4000, 1150, 3300, 0, 0, 7150 + 3300)]
    pensions = table(page, "Pensions by benefit")
    assert list(pensions) == ["main", "right", "Total"]
    assert pensions["main"][-4:] == ["4", *map(money, (7100, 4000, 1100))]
    assert table(page, "Lump sums and sums assured by benefit")["cash"][-4:] == ["2", *map(money, (3300, 3300, 0))]
    assert list(table(page, "Liability by benefit")) == ["main", "right", "cash", "All benefits"]
    assert list(table(page, "By product")) == ["Annuity", "No benefit", "Total"]
    assert page.partition("Expected payments by benefit")[2].partition("</figure>")[0].count("<polyline") == 3


def test_a_plain_lump_sum_is_no_sum_assured(scheme):
    book = pl.DataFrame({"product": ["lump_sum", "insurance"], "amount": [500, 7000], "deferment": [2, 0]})
    book = book.with_columns(age_x=60, sex_x=pl.lit("M"), status=pl.lit("x"))
    twolives.value(book, twolives.load_basis("plain.toml"), report="r.html")
    totals = table(Path("r.html").read_text(), "Control totals")
    assert (totals["Lump sums"][-1], totals["Sums assured"][-1]) == (money(500), money(7000))


def test_the_chart_leaves_no_benefit_out(scheme):
    many = "".join(f'[benefits.t{i}]\ncolumns = {{ amount = "Main" }}\nfactor = {i + 1}\n' for i in range(32))
    Path("many.toml").write_text(PLAIN + many)
    twolives.value("members.csv", twolives.load_basis("many.toml"), report="r.html")
    chart = Path("r.html").read_text().partition("Expected payments by benefit")[2].partition("</figure>")[0]
    assert re.findall("<bdi>(.*?)</bdi>", chart) == [*(f"t{i}" for i in range(31, 24, -1)), "the other 25 together"]


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet"])
def test_diff_by_benefit(scheme, cli, form):
    book = pl.read_csv("members.csv").with_columns(benefit_pv_note=pl.lit("kept"))
    sides = {"old": book[1:], "new": book[:4].with_columns(pl.col("Extra") * 2)}
    for name, rows in sides.items():
        twolives.value(rows, scheme, out=f"{name}.{form}", keep=["benefit_pv_note"])
    old, new = (twolives.value(rows, scheme).policies for rows in sides.values())
    assert scan_results(Path(f"old.{form}")).collect_schema()["benefit_pv_cash"] == pl.Float64
    found = twolives.diff(f"old.{form}", f"new.{form}", column="benefit_pv_right")
    changes = {row.pop("benefit"): row for row in found.benefits.to_dicts()}
    assert list(changes) == ["main", "right", "cash"] and found.movers["policy_id"].to_list() == ["D"]
    assert changes["right"]["continuing"] == pytest.approx(old["benefit_pv_right"].sum())
    assert changes["cash"]["new"] == pytest.approx(new["benefit_pv_cash"][0])
    assert found.benefits["new total"].sum() == pytest.approx(found.totals["benefit_pv"][-1])
    assert "by benefit" in cli(f"diff old.{form} new.{form}").out


@pytest.mark.parametrize("kept", ["a note", 12.5, None])
def test_diff_passes_over_a_kept_column(scheme, kept):
    results = twolives.value("members.csv", scheme).policies
    results.drop("^benefit_pv_.*$").with_columns(benefit_pv_main=pl.lit(kept)).write_csv("old.csv")
    assert twolives.diff("old.csv", "old.csv").benefits is None
    assert twolives.diff("old.csv", results).notes == ["only the new results are split by benefit"]
    renamed = twolives.diff(results, results.rename({"benefit_pv_cash": "benefit_pv_lump"}))
    cash = results["benefit_pv_cash"].sum()
    assert renamed.benefits["continuing"].to_list() == pytest.approx([0, 0, -cash, cash])
