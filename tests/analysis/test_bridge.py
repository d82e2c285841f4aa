"""The analysis of change: each step against the difference of two plain valuations."""

import dataclasses
import datetime
import json
import re

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster
from engines import counting_passes
from generators import LAWS, PENSION, frame, sample, write_basis

import twolives
from twolives import Basis, BasisError, Expenses, Index, Lapses, Markov, Mortality, Partner, PortfolioError, bridge
from twolives.valuation.workers import matching

THEN, NOW = datetime.date(2026, 12, 31), datetime.date(2027, 12, 31)
STEPS = "opening time deaths ended data new_business interest mortality dependence other closing".split()  # noqa: SIM905
LIGHTER = twolives.Improvement(0, [0.01] * 120)
TABLE = twolives.Table(18, [min(0.0004 * 1.095**k, 1) for k in range(95)])
OLD = Basis(
    0.03,
    {"M": LAWS["M"], "F": LAWS["F"], "retired": Mortality(LAWS["M"], force_factor=1.2)},
    Markov(0.9, 1.3),
    valuation_date=THEN,
    expenses={"cover": Expenses(initial=80, yearly=30, commission=0.03), "pension": Expenses(yearly=40)},
    lapses={"term": Lapses([0.1, 0.05])},
)
NEW = Basis(
    twolives.SpotCurve([1, 10], [0.02, 0.035]),
    {
        "smoker": Mortality(LAWS["M"], force_factor=2),
        "F": Mortality(TABLE, improvement=LIGHTER, base_year=2020),
        "M": LAWS["M"],
    },
    Markov(0.85, 1.5, common_shock=0.0005),
    valuation_date=NOW,
    expenses={"pension": Expenses(yearly=55), "cover": OLD.expenses["cover"]},
    lapses={"fast": Lapses([0.2]), "term": Lapses([0.12, 0.05])},
    indices={"cpi": Index(0.02)},
    partner=Partner(at="death", probability=0.7, age_gap=-3),
)
SIMPLE = Basis(0.03, LAWS, Markov(0.9, 1.3), valuation_date=THEN)
ONE = PENSION | {"sex_x": "M", "sex_y": "F", "amount": 1000.0}


def lot(every):
    return pl.col("policy_id").str.slice(1).cast(pl.Int64) % every


def a_year_on(book):
    """Where the book has years and not dates."""
    return book.with_columns(pl.col(name) + 1 for name in ("age_x", "age_y", "elapsed") if name in book.columns)


def with_dates(book):
    names = {"birth_date_x": "age_x", "birth_date_y": "age_y", "issue_date": "elapsed"}
    dates = {name: THEN - pl.duration(days=(pl.col(years) * 365.25).cast(pl.Int64)) for name, years in names.items()}
    return book.with_columns(**dates).drop(names.values())


def books(dated, rows=400):
    annuity, cover = pl.col("product") == "annuity", pl.col("product").is_in(["insurance", "loan"])
    book = sample(rows).with_columns(
        expense_table=pl.when(annuity).then(pl.lit("pension")).when(lot(3) > 0).then(pl.lit("cover")),
        lapse_table=pl.when(cover).then(pl.lit("term")),
        mortality_x=pl.when(lot(9) == 0).then(pl.lit("retired")),
        valuation_rate=pl.when(lot(13) == 0).then(0.025),
    )
    book = with_dates(book) if dated else book
    old = book.filter(lot(10) != 1)
    new = a_year_on(book.filter(lot(10) != 2)).with_columns(
        alive_x=pl.col("alive_x") & (pl.col("couple_id") % 7 != 0),
        death_date_y=pl.when(pl.col("couple_id") % 11 == 0).then(datetime.date(2027, 5, 1)),
        alive_y=pl.col("alive_y") & (pl.col("couple_id") % 11 != 0),
        amount=pl.col("amount") * (1 + pl.col("escalation").fill_null(0)),
        annual_premium=pl.when(pl.col("premium_term") > 0).then(pl.col("annual_premium").fill_null(900)),
        mortality_x=pl.when(lot(17) == 0).then(pl.lit("smoker")),
        lapse_table=pl.when(cover & (lot(4) == 0)).then(pl.lit("fast")).otherwise("lapse_table"),
        increase_index=pl.when(annuity & (lot(5) == 0)).then(pl.lit("cpi")),
        line=pl.when(lot(8) == 0).then(pl.lit("moved")).otherwise("line"),
    )
    age = {"birth_date_x": datetime.date(1960, 3, 1)} if dated else {"age_x": 67.5}
    joined = {"product": "annuity", "status": "last_survivor", "amount": 900.0, "sex_x": "M", "line": "new", **age}
    issued = joined | {"product": "insurance", "status": "x", "premium_term": 10.0, "expense_table": "cover"}
    more = frame(joined | {"policy_id": "P9000001"}, issued | {"policy_id": "P9000002"})
    return old, pl.concat([new, more], how="diagonal_relaxed").sample(fraction=1, shuffle=True, seed=2)


def by_plain_valuations(old, new, was, basis, by="line"):
    """Each step's policies and reserve by group, from a plain valuation of each state."""
    opening = twolives.value(old, was).policies
    fair = opening["gross_premium" if was.expenses else "net_premium"]
    moved = a_year_on(old).with_columns(pl.col("annual_premium").fill_null(fair)).drop("couple_id")
    lives = new.select("policy_id", "alive_x", "alive_y", "death_date_y")
    died = moved.with_columns(death_date_y=pl.lit(None, pl.Date)).update(lives, on="policy_id", include_nulls=True)
    later = dataclasses.replace(was, valuation_date=basis.valuation_date)
    both = {name: getattr(basis, name) | getattr(was, name) for name in ("mortality", "indices", "lapses", "expenses")}
    between = dataclasses.replace(later, partner=was.partner or basis.partner, **both)
    states = [(old, was), (moved, later), (died, later), (died.join(new, "policy_id", "semi"), later)]
    states += [(new.join(old, "policy_id", "semi"), between), (new, between)]
    for name in ("interest", "mortality", "dependence"):
        states.append((new, between := dataclasses.replace(between, **{name: getattr(basis, name)})))
    groups = sorted({*old[by], *new[by]})
    totals = np.zeros((len(groups), len(states) + 1, 2))
    for i, state in enumerate([*states, (new, basis)]):
        for found in twolives.value(*state, by=by).summary["groups"]:
            totals[groups.index(found[by]), i] = found["policies"], found["reserve"]
    return groups, np.concatenate([totals[:, :1], np.diff(totals, axis=1), totals[:, -1:]], axis=1)


def assert_steps(found, groups, want):
    assert found.steps.columns == ["line", "step", "policies", "reserve"]
    assert found.steps["line"].to_list() == np.repeat(groups, 11).tolist()
    assert found.steps["step"].to_list() == STEPS * len(groups)
    for table, own in ((found.steps, want.reshape(-1, 2)), (found.total, want.sum(axis=0))):
        assert table["policies"].to_list() == own[:, 0].tolist()
        assert table["reserve"].to_numpy() == pytest.approx(own[:, 1], abs=1e-11 * abs(want).max())


def reserves(found):
    return dict(found.total.select("step", "reserve").iter_rows())


def reserve(policy, basis=SIMPLE, **options):
    return twolives.value(frame(policy), basis, **options).summary["total"]["reserve"]


def a_year(old, new, basis=SIMPLE, **options):
    return bridge(old, new, basis, **{"valuation_date": NOW} | options)


@pytest.fixture
def small_partitions(monkeypatch):
    monkeypatch.setattr(matching, "BUCKET_ROWS", 70)
    monkeypatch.setattr(matching, "ROWS_IN_MEMORY", 50)


@pytest.fixture
def valued():
    with counting_passes() as counts:
        yield counts


@pytest.mark.parametrize("dated", [True, False], ids=["dates", "years"])
def test_each_step_is_the_difference_of_two_valuations(dated, small_partitions):
    old, new = books(dated)
    found = bridge(old, new, NEW, old_basis=OLD, by="line")
    assert_steps(found, *by_plain_valuations(old, new, OLD, NEW))
    assert (found.total["reserve"].abs() > 100).all()
    plain = bridge(old, new, NEW, old_basis=OLD, threads=1)
    assert plain.steps.equals(found.total) and plain.movers.equals(found.movers)


@pytest.mark.parametrize(
    ("was", "now"),
    [
        ({"dependence": twolives.Copula("frank", 3, anchor="birth")}, {"dependence": twolives.Independent()}),
        ({"dependence": Markov(widowed_mortality={"M": "smoker"})}, {"dependence": Markov(bereavement=2, half_life=1)}),
        ({"partner": Partner(at="valuation", probability=0.5)}, {"lapses": {}}),
        ({"expenses": {}}, {"indices": {}}),
    ],
    ids=["copula", "widowhood", "partner", "expenses"],
)
def test_other_changes_of_basis(was, now):
    old, new = books(dated=True, rows=120)
    mortality = OLD.mortality | {"smoker": Mortality(LAWS["M"], force_factor=1.5)}
    was, now = dataclasses.replace(OLD, mortality=mortality, **was), dataclasses.replace(NEW, **now)
    new = new.drop("increase_index") if not now.indices else new
    new = new.with_columns(pl.col("lapse_table").replace("fast", "term"))
    assert_steps(bridge(old, new, now, old_basis=was, by="line"), *by_plain_valuations(old, new, was, now))


def test_the_same_bits_on_threads_and_on_dask(here, small_partitions):
    for name, book in zip(("old", "new"), books(dated=True), strict=True):
        book.write_parquet(f"{name}.parquet", row_group_size=90)
    files, options = (here / "old.parquet", here / "new.parquet"), {"old_basis": OLD, "by": ["line", "sex_x"]}
    one, three = (bridge(*files, NEW, threads=threads, **options) for threads in (1, 3))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp://", **loopback) as cluster,
        Client(cluster) as client,
    ):
        on_dask = bridge(*files, NEW, client=client, **options)
    for other in (three, on_dask):
        assert other.steps.equals(one.steps) and other.movers.equals(one.movers) and other.warnings == one.warnings


def test_nothing_is_valued_again_that_a_step_leaves_alone(valued):
    old = sample(200)
    assert set(bridge(old, old.reverse(), SIMPLE).steps["reserve"][1:-1]) == {0} and valued == [200]
    valued.clear()
    changed = old.with_columns(amount=pl.col("amount") + (lot(50) == 0))
    assert len(bridge(old, changed, SIMPLE).movers.filter(step="data")) <= 4 and valued == [200, 4]
    single = ONE | {"status": "x", "age_y": None}
    policies = ONE, single, single | {"sex_x": "F"}, ONE | {"valuation_rate": 0.02}
    book = frame(*(policy | {"policy_id": i} for i, policy in enumerate(policies)))
    changes = {"interest": 0.04, "mortality": LAWS | {"F": TABLE}, "dependence": Markov(0.8), "lapses": OLD.lapses}
    for (name, change), count in zip(changes.items(), ([3], [3], [2], []), strict=True):
        valued.clear()
        found = bridge(book, book, basis := dataclasses.replace(SIMPLE, **{name: change}), old_basis=SIMPLE)
        assert valued == [4, *count]
        assert reserves(found)["closing"] == pytest.approx(twolives.value(book, basis).policies["reserve"].sum(), 1e-14)


def test_part_of_a_year_moves_ages_and_elapsed_as_dates_would():
    select = twolives.Table(18, TABLE.q, select={age: [0.001, 0.002] for age in range(18, 90)})
    basis = dataclasses.replace(SIMPLE, mortality={"M": select, "F": TABLE})
    policy = {"policy_id": 1, "product": "insurance", "status": "x", "amount": 1e5, "sex_x": "M", "premium_term": 9.0}
    books = frame(policy | {"age_x": 65.0}), frame(policy | {"birth_date_x": "1961-12-31", "issue_date": "2026-12-31"})
    by_years, by_dates = (
        reserves(bridge(book, book.with_columns(annual_premium=1), basis, valuation_date="2027-06-30"))
        for book in books
    )
    assert by_years["opening"] == 0 and by_years["time"] == pytest.approx(by_dates["time"], rel=1e-12)
    assert by_years["time"] > 1000


def test_a_later_death_in_the_old_file_shows_under_deaths():
    book = with_dates(frame(ONE | {"policy_id": 1, "elapsed": 1.0, "death_date_x": datetime.date(2027, 3, 1)}))
    found, policy = reserves(a_year(book, book)), book.row(0, named=True)
    alive = reserve(policy | {"death_date_x": None}, valuation_date=NOW)
    assert found["opening"] + found["time"] == pytest.approx(alive)
    assert found["deaths"] == pytest.approx(reserve(policy, valuation_date=NOW) - alive) and found["data"] == 0


def test_a_settled_claim_shows_under_ended_though_its_couple_goes_on():
    cover = ONE | {"policy_id": 2, "couple_id": 1, "product": "insurance", "status": "joint"}
    old = frame(ONE | {"policy_id": 1, "couple_id": 1}, cover)
    found = reserves(bridge(old, old[0].with_columns(alive_x=False), SIMPLE))
    assert found["ended"] == pytest.approx(-reserve(cover))
    assert found["deaths"] == pytest.approx(reserve(ONE | {"alive_x": False}) - reserve(ONE))


def test_a_row_that_a_step_makes_bad_counts_as_0_until_it_is_good_again():
    basis = dataclasses.replace(SIMPLE, partner=NEW.partner)
    pensioner = ONE | {"policy_id": "A", "age_y": None, "sex_y": None}
    widow = ONE | {"policy_id": "A", "alive_x": False}
    found = bridge(frame(pensioner), frame(widow), basis)
    assert reserves(found)["deaths"] == -reserve(pensioner, basis) and reserves(found)["data"] == reserve(widow, basis)
    assert found.steps["policies"].to_list() == [1, *[0] * 9, 1]
    assert len(found.warnings) == 1 and "the step deaths makes 1 row(s) bad" in found.warnings[0]
    young, was = ONE | {"policy_id": "B", "age_y": 17.0}, dataclasses.replace(SIMPLE, mortality=LAWS | {"F": TABLE})
    found = reserves(bridge(frame(widow), frame(widow, young), SIMPLE, old_basis=was))
    assert found["new_business"] == 0
    assert found["mortality"] == pytest.approx(reserve(young) + reserve(widow) - reserve(widow, was))


@pytest.mark.parametrize("was", [{"all": TABLE}, LAWS])
def test_a_new_table_for_both_sexes_shows_under_mortality(was):
    book, basis = frame(ONE | {"policy_id": 1}), dataclasses.replace(SIMPLE, mortality={"unisex": LAWS["F"]})
    was = dataclasses.replace(SIMPLE, mortality=was)
    found = reserves(bridge(book, book, basis, old_basis=was))
    assert found["mortality"] == reserve(ONE, basis) - reserve(ONE, was) and found["data"] == 0


def test_the_two_files_may_be_laid_out_differently(here):
    old = sample(60).with_columns(policy_id=lot(1000), branch=lot(2)).drop("couple_id")
    new = old.rename({"policy_id": "No", "amount": "Sum"}).with_columns(
        pl.col("sex_x").replace({"M": "1", "F": "2"}), pl.col("term") * 12, pl.col("timing").replace("advance", None)
    )
    new.write_csv("new.csv")
    layout = {"columns": {"policy_id": "No", "amount": "Sum"}, "codes": {"sex_x": {"1": "M", "2": "F"}}}
    basis = dataclasses.replace(SIMPLE, units={"term": "months"}, defaults={"timing": "advance"}, **layout)
    steps = bridge(old, "new.csv", basis, old_basis=SIMPLE, by=["branch", "sex_x"]).steps
    assert len(steps) == 44 and steps.filter(step="closing")["policies"].sum() == 60
    assert steps.filter(pl.col("step").is_in(STEPS[1:-1])).select("policies", "reserve").unique().rows() == [(0, 0)]


def test_bad_rows_stop_the_run_or_are_left_out_on_both_sides(small_partitions):
    good = [ONE | {"policy_id": i, "couple_id": i // 2, "amount": 100.0 + i} for i in range(200)]
    old, new = [*good], [*good]
    old[0], old[10] = old[0] | {"amount": -1.0}, old[10] | {"age_x": 80.0}
    new[0], new[20], new[30] = old[0], new[20] | {"status": "none"}, new[30] | {"amount": 1e300}
    with pytest.raises(PortfolioError, match=r"(?s)the old portfolio: 3 of 200.*disagree.*the new portfolio") as caught:
        bridge(frame(*old), frame(*new), SIMPLE)
    assert len(caught.value.rejects) == 5
    with pytest.raises(PortfolioError, match=r"(?s)the new portfolio: 1 of 200.*row 31.*too large"):
        bridge(frame(*good), frame(*good[:30], *new[30:]), SIMPLE)
    found, rest = a_year(frame(*old), frame(*new), on_error="skip"), frame(*good)
    rest = rest.filter(~pl.col("policy_id").is_in([0, 10, 11, 20, 30]))
    assert found.rejected == 5 and "5 policies are left out on both sides" in found.warnings[0]
    rows = [("old", 1), ("old", 11), ("old", 12), ("new", 1), ("new", 21), ("new", 31)]
    assert found.rejects.select("portfolio", "row").rows() == rows
    assert reserves(found) == pytest.approx(reserves(a_year(rest, rest))) and found.steps[0, "policies"] == 195
    assert bridge(frame(old[0]), frame(*good[:2]), SIMPLE, on_error="skip").steps[-1, "policies"] == 1
    assert bridge(frame(*good[:2]), frame(old[0]), SIMPLE, on_error="skip").steps[3, "policies"] == -1
    with pytest.raises(PortfolioError, match="1 of 1 rows are bad"):
        bridge(frame(old[0]), frame(good[0]), SIMPLE, on_error="skip")


@pytest.mark.parametrize("on_error", ["fail", "skip"])
@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (None, "it has no column policy_id"),
        (["a", None, "c"], "row 2: policy_id is empty"),
        (["a", "b", " "], "row 3: policy_id is empty"),
        (["a", "b", "a"], "the policy_id 'a' is repeated, in .*row 1 and .*row 3"),
    ],
)
def test_missing_and_repeated_ids(ids, message, on_error):
    good = frame(ONE, ONE, ONE).with_columns(policy_id=pl.Series(["a", "b", "c"]))
    wrong = good.drop("policy_id") if ids is None else good.with_columns(policy_id=pl.Series(ids))
    for side, pair in (("old", (wrong, good)), ("new", (good, wrong))):
        with pytest.raises(PortfolioError, match=f"^the {side} portfolio: .*{message}"):
            bridge(*pair, SIMPLE, on_error=on_error)


def test_wrong_calls():
    book, undated = frame(ONE | {"policy_id": 1, "step": 1}), dataclasses.replace(SIMPLE, valuation_date=None)
    with pytest.raises(BasisError, match="--old-valuation-date"):
        bridge(book, book, undated, valuation_date=NOW)
    with pytest.raises(BasisError, match="the new basis has none"):
        bridge(book, book, undated, old_valuation_date=THEN)
    with pytest.raises(ValueError, match="before the old one"):
        bridge(book, book, SIMPLE, old_valuation_date=NOW)
    with pytest.raises(ValueError, match="can't group by 'step'"):
        bridge(book, book, SIMPLE, by="step")
    with pytest.raises(ValueError, match="the old portfolio: can't group by 'line'"):
        bridge(book, book.with_columns(line=1), SIMPLE, by="line")


def test_the_warnings_of_both_portfolios_reach_the_user(caplog):
    old, new = frame(ONE | {"policy_id": "007", "escalation": 0.3}), frame(ONE | {"policy_id": 7, "guarantie": 1})
    starts = ["old: escalation is above", "new: the column 'guarantie' is not used", "no policy_id is in both"]
    found = bridge(old, new, SIMPLE)
    assert [text[: len(start)] for text, start in zip(found.warnings, starts, strict=True)] == starts
    assert caplog.messages == found.warnings


def test_the_movers_are_each_steps_largest(small_partitions):
    old = sample(300)
    found = bridge(old, old, basis := dataclasses.replace(SIMPLE, interest=0.04), old_basis=SIMPLE)
    before, after = (twolives.value(old, each).policies["reserve"] for each in (SIMPLE, basis))
    want = old.select(step=pl.lit("interest"), policy_id="policy_id", before=before, after=after, change=after - before)
    assert found.movers.equals(want.sort(pl.col("change").abs(), descending=True).head(10))
    assert found.assumptions.rows() == [("interest.rate", "0.03", "0.04")]


def test_the_command_and_its_report(cli, here):
    old = sample(80).with_columns(policy_id="<b>" + pl.col("policy_id"))
    old.write_csv("old.csv")
    old[5:].write_parquet("new.parquet")
    was, basis = write_basis(path="old.toml"), write_basis("force_factor = 0.9", "new.toml")
    line = "bridge old.csv new.parquet --old-basis old.toml --basis new.toml --old-valuation-date 2026-09-30"
    run = cli(f"{line} --by line --out steps.parquet --report bridge.html")
    found = bridge("old.csv", "new.parquet", basis, old_basis=was, old_valuation_date="2026-09-30", by="line")
    assert pl.read_parquet("steps.parquet").equals(found.steps)
    stored = json.loads(pq.read_metadata("steps.parquet").metadata[b"twolives"])
    assert [stored[side]["valuation_date"] for side in ("old", "new")] == ["2026-09-30", "2026-12-31"]
    page = (here / "bridge.html").read_text()
    for text in (run.out, page):
        assert f"{found.total[0, 'reserve']:,.2f}" in text and re.search(r"mortality.F.force_factor.*1\.0.*0\.9", text)
    assert page.count("<rect") == np.count_nonzero(found.total["reserve"]) and "<b>" not in page and "http:" not in page
    assert all(policy.replace("<b>", "&lt;b&gt;") in page for policy in found.movers["policy_id"])
    assert "would be overwritten" in cli(f"{line} --out old.csv", status=2).err
    pl.concat([old, old[:1]]).write_csv("old.csv")
    assert "is repeated" in cli(f"{line} --out none.csv --report none.html", status=3).err
    assert not list(here.glob("*none*"))


def test_diff_in_partitions_and_with_the_values_of_assumptions(here, monkeypatch):
    book = sample(300)
    twolives.value(pl.concat([book[20:], book[30:33]]).drop("couple_id"), SIMPLE, out="old.parquet")
    twolives.value(
        book[:-30].reverse(), dataclasses.replace(SIMPLE, interest=0.04, lapses=OLD.lapses), out="new.parquet"
    )
    whole = twolives.diff("old.parquet", "new.parquet", top=25)
    assert {"interest.rate: 0.03, then 0.04", "lapses.term.rates: not given, then [0.1, 0.05]"} < set(whole.notes)
    monkeypatch.setattr(matching, "BUCKET_ROWS", 20)
    monkeypatch.setattr(matching, "ROWS_IN_MEMORY", 50)
    monkeypatch.setattr("twolives.analysis.diff._BATCH_ROWS", 40)
    parts = twolives.diff("old.parquet", "new.parquet", top=25)
    assert parts.movers.equals(whole.movers) and parts.notes == whole.notes
    assert parts.totals["policies"].to_list() == [283, 20, 30, 250, 270]
    assert parts.totals["reserve"].to_list() == pytest.approx(whole.totals["reserve"].to_list(), rel=1e-12)
    labelled = pl.read_parquet("new.parquet").cast({"policy_id": pl.Categorical})
    assert twolives.diff(labelled[:0], labelled).totals["policies"].to_list() == [0, 270, 0, 0, 270]
