"""`bridge --expected`, against sums by hand, the cash flows, and a book that follows its basis."""

import dataclasses
import datetime
import math
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from generators import PENSION, TERMS, basis_for, frame, random_couple, random_policy, with_terms, write_basis
from histories import MARRIED, WIDOWED, draw_deaths, monthly_date, random_couples

from twolives import Basis, Expenses, Gompertz, Index, Lapses, Markov, PortfolioError, SpotCurve, Table, bridge, value

THEN = datetime.date(2026, 12, 31)
CURVE = SpotCurve([0.5, 2, 10, 30], [0.05, 0.035, 0.02, 0.03])
FIVE = ["interest_earned", "premiums", "benefits", "expenses", "survival"]


def steps(old, new, basis, now, **options):
    found = bridge(old, new, basis, old_valuation_date=THEN, valuation_date=now, expected=True, **options)
    assert found.total["reserve"][:-1].sum() == pytest.approx(found.total["reserve"][-1], abs=1e-6)
    return found.steps if "by" in options else dict(found.total.select("step", "reserve").rows())


def test_an_annuity_certain_by_hand():
    old = PENSION | {"policy_id": 1, "amount": 100.0, "elapsed": 2, "term": 5, "guarantee": 5, "escalation": 0.1}
    new = old | {"amount": 110.0, "elapsed": 3, "age_x": 66.3, "age_y": 63.1}
    found = steps(frame(old), frame(new), basis_for(interest=0.05), "2027-12-31")
    opening = 100 + 110 / 1.05 + 121 / 1.05**2
    assert list(found)[:7] == ["opening", *FIVE, "deaths"]
    want = {
        "opening": opening,
        "interest_earned": 0.05 * (opening - 100),
        "benefits": -100,
        "closing": 110 + 121 / 1.05,
    }
    assert found == pytest.approx(dict.fromkeys(found, 0) | want, abs=1e-9)


def test_a_claim_is_gone_once_the_death_is_past_though_it_is_paid_later():
    policy = {"policy_id": 1, "product": "insurance", "status": "x", "amount": 1e6, "age_x": 70.0, "elapsed": 0.04}
    book, basis = frame(policy | {"term": 10}), Basis(0.04, {"M": Gompertz(85, 10)})
    found = steps(book, book, basis, "2027-03-31")
    dying = -math.expm1(-math.exp(-1.5) * math.expm1(0.025))
    assert found["benefits"] == pytest.approx(-1e6 * dying, rel=5e-4)
    later = value(frame(policy | {"term": 10, "age_x": 70.25, "elapsed": 0.29}), basis).summary["total"]["reserve"]
    assert sum(found[step] for step in ["opening", *FIVE[:4]]) == pytest.approx((1 - dying) * later, rel=1e-5)


@pytest.mark.parametrize("model", ["markov", "frank"])
def test_the_expected_steps_are_the_first_years_cashflows_and_its_runoff(model):
    """Where every claim is paid within the year of its death."""
    random = np.random.default_rng(5)
    rows = [with_terms(random, random_couple(random, 50, 90) | random_policy(random)) for _ in range(150)]
    rows = [row | {"policy_id": i, "elapsed": float(round(row["elapsed"]))} for i, row in enumerate(rows)]
    rows = [row | {"deferment": float(round(row["deferment"])), "multiplicity": 2} for row in rows]
    rows = [row for row in rows if "endowment" not in row["product"]]  # a maturity on the new date still counts there
    book, basis = frame(*rows), basis_for(model, CURVE, **TERMS)
    found = steps(book, book, basis, "2027-12-31", by="policy_id").pivot("step", index="policy_id", values="reserve")
    options = {"by": "policy_id", "cashflows": True, "cashflows_by_group": True, "runoff": True}
    want = value(book, basis, **options).cashflows.filter(year=1)
    for step, column, sign in zip(FIVE, ("interest", "premiums", "benefits", "expenses"), (1, 1, -1, -1), strict=False):
        assert found[step].to_numpy() == pytest.approx(sign * want[column].to_numpy(), rel=2e-4, abs=2e-3), step


def test_increases_refunds_and_a_guarantee_that_begins():
    basis = basis_for(indices={"cpi": Index(SpotCurve([1, 2], [0.1, 0.05]), cap=0.08), "pay": Index(0.04)})
    issued = PENSION | {"amount": 1200.0, "frequency": 12, "issue_date": datetime.date(2020, 6, 15)}
    cases = [
        ({"increase_index": "cpi", "increase_month": 2, "escalation": 0.01}, {"amount": 1200 * 1.08 * 1.01}),
        ({"increase_index": "cpi"}, {}),
        ({"deferment": 20, "deferment_index": "pay"}, {"amount": 1200 * 1.04**0.25}),
        (
            {"refund_balance": 5000.0, "increase_month": 3, "escalation": 0.5},
            {"amount": 1800.0, "refund_balance": 4650.0},
        ),
        ({"refund_balance": 5000.0, "frequency": 0, "multiplicity": 3}, {"refund_balance": 4700.0}),
        ({"refund_balance": 250.0}, {"refund_balance": 0.0}),
        ({"deferment": 80 / 12, "guarantee": 5, "alive_x": False, "share_y": 0.5}, {"guarantee_share": 0.5}),
    ]
    older = {name: PENSION[name] + 90 / 365 for name in ("age_x", "age_y")}
    old = frame(*(issued | terms | {"policy_id": i} for i, (terms, _) in enumerate(cases)))
    new = frame(*(issued | terms | older | later | {"policy_id": i} for i, (terms, later) in enumerate(cases)))
    found = steps(old, new, basis, "2027-03-31", by="policy_id").filter(step="data")
    assert found["reserve"].to_numpy() == pytest.approx(0, abs=1e-6)


def forward(curve, years):
    knots = np.array([0, *curve.maturities])
    logs = knots * np.log1p([0, *curve.rates])
    later = knots[knots > years]
    rates = np.expm1((np.interp(later, knots, logs) - np.interp(years, knots, logs)) / (later - years))
    return SpotCurve((later - years).tolist(), rates.tolist())


def followed(count, months, increase):
    """A book, and the same book once its lives have died and lapsed as its basis has it. Pensions rise in February."""
    random, now = np.random.default_rng(months), monthly_date(np.datetime64(THEN), months)
    lives = random_couples(random, count, THEN)
    kind, issued = (
        random.integers(4, size=count),
        np.datetime64(THEN) - random.integers(20, 3000, count).astype("m8[D]"),
    )
    dates = np.array([monthly_date(issued, i) for i in range(120)])
    between = (dates > np.datetime64(THEN)) & (dates <= now)
    rises = between & (dates.astype("M8[M]").astype(int) % 12 == 1)
    due = ((dates >= np.datetime64(THEN)) & (dates < now)) * np.where(rises.cumsum(axis=0), increase, 1)
    lapsing = 1 - (1 - np.array([0.2, 0.1]))[np.minimum((np.arange(120)[:, None] - 1) // 12, 1)] ** (1 / 12)
    lapsed = (between & (random.random(dates.shape) < lapsing)).any(axis=0) & (kind == 3)
    annuity = pl.Series(kind < 3)

    def only(rows, cell):
        return pl.when(pl.Series(rows)).then(pl.lit(cell))

    old = lives.with_columns(
        policy_id=pl.int_range(count),
        issue_date=issued,
        product=only(kind < 3, "annuity").otherwise(pl.lit("insurance")),
        status=only(kind < 3, "last_survivor").otherwise(pl.lit("joint")),
        amount=pl.when(annuity).then(1200.0).otherwise(50_000.0),
        frequency=only(kind < 3, 12).otherwise(1),
        share_y=only(kind < 3, 0.5),
        increase_index=only(kind < 3, "cpi"),
        increase_month=only(kind < 3, 2),
        guarantee=only(kind == 1, 10),
        refund_balance=only(kind == 2, 15_000.0),
        term=only(kind == 3, 15),
        premium_term=only(kind == 3, 15),
        annual_premium=only(kind == 3, 2000.0),
        lapse_table=only(kind == 3, "term"),
        expense_table=pl.lit("all"),
    )
    new = old.with_columns(
        draw_deaths(random, lives, THEN, now.item()).select("death_date_x", "death_date_y").get_columns()
    ).with_columns(
        amount=pl.col("amount") * pl.Series(np.where(rises.any(axis=0) & (kind < 3), increase, 1)),
        refund_balance=pl.col("refund_balance") - pl.Series(100 * due.sum(axis=0)),
    )
    claimed = ~annuity & (new["death_date_x"].is_not_null() | new["death_date_y"].is_not_null())
    return old, new.filter(~pl.Series(lapsed) & ~claimed), now.item()


@pytest.mark.parametrize("months", [3, 12])
def test_a_book_that_follows_its_basis_shows_no_result(months):
    old, new, now = followed(100_000, months, increase=1.05)
    prices = SpotCurve([1, 2, 30], [0.06, 0.045, 0.02])
    then = Basis(
        CURVE,
        {"M": Gompertz(84, 10), "F": Gompertz(89, 8.5)},
        Markov(MARRIED, WIDOWED),
        indices={"cpi": Index(prices, cap=0.05)},
        lapses={"term": Lapses([0.2, 0.1])},
        expenses={"all": Expenses(yearly=200, claim=500, inflation=0.05, commission=0.05)},
    )
    indices = {"cpi": Index(forward(prices, months / 12), cap=0.05)}
    later = dataclasses.replace(then, interest=forward(CURVE, months / 12), indices=indices)
    found = steps(old, new, later, now, old_basis=then, by="policy_id")
    found = found.pivot("step", index="policy_id", values="reserve").join(old, on="policy_id")
    for _, own in found.group_by("product", "guarantee", "refund_balance"):
        assert max(own["data"].abs().max(), own["interest"].abs().max()) < 1e-6
        result = own["survival"] + own["deaths"] + own["ended"]
        error = result.std() * len(result) ** 0.5
        assert abs(result.sum()) < 3 * error < own["survival"].abs().sum() / 2


IMMORTAL = Basis(
    0.03, {"M": Table(0, [0.0] * 130)}, indices={"cpi": Index(SpotCurve([1, 2, 9], [0.07, 0.04, 0.02]), cap=0.05)}
)
CERTAIN = {"policy_id": 1, "product": "annuity", "status": "x", "amount": 1000.0, "age_x": 60, "term": 30}
CERTAIN |= {"frequency": 12, "issue_date": datetime.date(2019, 12, 31)}


@pytest.mark.parametrize("now", ["2027-01-31", "2027-03-31", "2027-12-31", "2029-08-31"])
@pytest.mark.parametrize(
    "terms",
    [
        {"increase_index": "cpi"},
        {"increase_index": "cpi", "increase_month": 2},
        {"increase_index": "cpi", "increase_month": 7},
        {"increase_index": "cpi", "deferment": 8},
        {"increase_index": "cpi", "deferment_index": "cpi", "deferment": 11.5},
    ],
)
def test_survival_is_nil_where_nobody_can_die(terms, now):
    book = frame(CERTAIN | terms)
    found = steps(book, book, IMMORTAL, now)
    assert found["survival"] == pytest.approx(0, abs=1e-6)
    assert found["other"] != 0 or now in ("2027-01-31", "2027-03-31")


def test_a_maturity_on_the_new_date_is_named():
    old = frame(CERTAIN | {"product": "endowment", "term": 7.25})
    dates = {"old_valuation_date": THEN, "valuation_date": "2027-03-31"}
    found = bridge(old, old.with_columns(policy_id=2), IMMORTAL, expected=True, **dates)
    result = found.total.filter(pl.col("step").is_in(["survival", "deaths", "ended"]))["reserve"].sum()
    amount = re.search(r"lapses, (\S+) is maturities", " ".join(found.warnings))[1]
    assert result == pytest.approx(-1000) and float(amount.replace(",", "")) == pytest.approx(result, abs=0.01)


def test_no_time_and_no_rows_in_common():
    book = frame(PENSION | {"policy_id": 1, "premium_term": 5, "expense_table": "cover"})
    found = steps(book, book, basis_for(**TERMS), THEN)
    assert [found[step] for step in FIVE] == [0] * 5
    with pytest.raises(PortfolioError, match="none-continue"):
        steps(book, book.with_columns(policy_id=2), basis_for(expenses=TERMS["expenses"]), THEN, pedantic=True)


def test_the_command_its_report_and_strict(cli):
    write_basis('[report]\nentity = "Our Fund"')
    book = frame(*(PENSION | {"policy_id": i, "amount": 1000.0} for i in range(3)))
    book.write_csv("old.csv")
    book[:2].write_csv("new.csv")
    line = "bridge old.csv new.csv --basis basis.toml --valuation-date 2027-03-31 --expected --strict --out steps.csv"
    said, page = cli(line, "--report", "r.html").out, Path("r.html").read_text()
    result = pl.read_csv("steps.csv").filter(pl.col("step").is_in(["survival", "deaths", "ended"]))["reserve"].sum()
    assert f"Deaths and lapses moved it by {result:+,.2f}" in said and f"<strong>{result:+,.2f}</strong>" in page
    assert "Our Fund" in page and "Approved by" in page and "Interest earned" in page
    assert not re.search("interest_earned|new_business", page.partition("Provenance")[0])
    Path("steps.csv").unlink()
    book.with_columns(guarantee=60).write_csv("old.csv")
    assert "old: guarantee is read as years" in cli(line, status=3).err
    assert not Path("steps.csv").exists()
