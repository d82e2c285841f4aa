"""`experience`, against a count day by day and against couples simulated from known factors."""

import dataclasses
import datetime
import math
import re
import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster
from generators import PENSION, frame, write_basis
from histories import MARRIED, WIDOWED, draw_deaths, random_couples
from polars.testing import assert_frame_equal

from twolives import Basis, Gompertz, Improvement, Markov, Mortality, PortfolioError, Table, experience, value
from twolives.analysis.experience import study
from twolives.io.sources import partitions

DAY, D = datetime.timedelta(1), datetime.date
START, END = D(2019, 12, 31), D(2024, 12, 31)
LAWS = {"M": Gompertz(84, 10), "F": Gompertz(89, 8.5)}
BASIS = Basis(0.03, LAWS, Markov(0.5, 3, common_shock=0.01))
COUPLE = {
    "birth_date_x": D(1950, 6, 30),
    "birth_date_y": D(1952, 2, 29),
    "amount": 10.0,
    "death_date_x": None,
    "death_date_y": None,
}


def studied(*rows, basis=BASIS, **options):
    return experience(frame(*(COUPLE | row for row in rows)), basis, start=START, end=END, **options)


def birthday(born, year):
    return D(year, 2, 28) if (born.month, born.day) == (2, 29) and year % 4 else born.replace(year=year)


def day_by_day(rows):
    """Each observed day is the time since the end of the day before."""
    cells = defaultdict(lambda: np.zeros(5))
    for row in rows:
        for life, other in ("xy", "yx"):
            born, died, sex = (row.get(f"{name}_{life}") for name in ("birth_date", "death_date", "sex"))
            day = max(START, row.get("issue_date") or START) + DAY
            while born and day <= min(END, died or END, row.get("exit_date") or END):
                year = day.year - (birthday(born, day.year) >= day)
                length = (birthday(born, year + 1) - birthday(born, year)).days
                age = year - born.year + (day - birthday(born, year)).days / length
                widowed = (row.get(f"death_date_{other}") or END) < day
                state = "widowed" if widowed else "married" if row.get(f"birth_date_{other}") else "single"
                law = LAWS[sex]
                force = math.exp((age - law.mode) / law.dispersion) * -math.expm1(-1 / length / law.dispersion)
                force *= row.get(f"rating_{life}", 1)
                figures = 1 / length, day == died, force, row["amount"] * (day == died), row["amount"] * force
                cells[sex, state, year - born.year] += figures
                day += DAY
    return cells


def assert_counted(table, rows):
    want = day_by_day(rows)
    assert table.columns == ["sex", "state", "age", "exposure", "deaths", "expected", "death_amount", "expected_amount"]
    assert {row[:3] for row in table.iter_rows()} == set(want)
    for row in table.iter_rows():
        assert row[3:] == pytest.approx(want[row[:3]], rel=1e-9)


def test_exposures_agree_with_a_count_day_by_day():
    random = np.random.default_rng(1)

    def some_day(chance):
        return START + DAY * int(random.integers(-400, 2200)) if random.random() < chance else None

    rows = [
        {"death_date_x": D(2022, 3, 1), "death_date_y": D(2022, 3, 1)},
        {"death_date_y": D(2023, 2, 28)},
        {"death_date_y": D(2024, 2, 29), "death_date_x": D(2024, 3, 1)},
        {"death_date_x": START, "death_date_y": END},
        {"death_date_x": START + DAY, "birth_date_y": None},
        {"death_date_x": D(2021, 5, 5), "exit_date": D(2021, 5, 5), "issue_date": D(2021, 5, 4)},
        {"death_date_x": D(2021, 5, 6), "exit_date": D(2021, 5, 5), "birth_date_x": D(1940, 12, 31)},
        {"issue_date": END + DAY},
    ]
    for _ in range(40):
        issued, left = sorted(some_day(1) for _ in "ab")
        rows.append(
            {f"death_date_{life}": some_day(0.5) for life in "xy"} | {"rating_y": 1.7, "amount": random.random()}
        )
        rows[-1] |= {"birth_date_x": some_day(1) - 27_000 * DAY, "issue_date": issued, "exit_date": left}
    rows = [COUPLE | {"sex_x": "M", "sex_y": "F"} | row for row in rows]
    assert_counted(experience(frame(*rows), BASIS, start=START, end=END).table, rows)


def test_a_couples_rows_count_once():
    whole = COUPLE | {"sex_x": "M", "sex_y": "F", "death_date_x": D(2023, 4, 1), "death_date_y": None, "couple_id": 7}
    turned = {
        name.translate(str.maketrans("xy", "yx")): each for name, each in whole.items() if name[-2:] in ("_x", "_y")
    }
    turned = {name.replace("sey", "sex"): each for name, each in turned.items()}
    rows = [
        whole | {"issue_date": D(2020, 7, 1), "exit_date": D(2021, 1, 1), "death_date_x": None, "line": "first"},
        COUPLE | {"couple_id": 8, "line": "other"},
        whole | turned | {"issue_date": D(2022, 1, 1), "exit_date": D(2024, 6, 1), "amount": 5.0, "line": "later"},
    ]
    table = studied(*rows, by="line").table
    assert table["line"].unique().sort().to_list() == ["first", "other"]
    once = whole | {"issue_date": D(2020, 7, 1), "exit_date": D(2024, 6, 1), "amount": 15.0}
    assert_counted(table.filter(line="first").drop("line"), [once])


@pytest.mark.parametrize(
    ("other", "what"),
    [
        ({"birth_date_x": D(1951, 1, 1)}, "the birth dates"),
        ({"sex_y": "M"}, "the sexes"),
        ({"death_date_x": D(2021, 1, 2)}, "the dates of death"),
        ({"death_date_x": None}, "who is alive"),
        ({"birth_date_y": None}, "how many lives there are"),
    ],
)
def test_a_couples_rows_must_agree(other, what):
    first = {"couple_id": "a", "death_date_x": D(2021, 1, 1)}
    with pytest.raises(PortfolioError, match=f"disagree on {what}"):
        studied(first, {}, first | other)
    found = studied(first, {}, first | other, on_error="skip")
    assert found.rejects["row"].to_list() == [1, 3] and found.table.equals(studied({}).table)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"birth_date_x": None}, "birth_date_x, empty: is required"),
        ({"birth_date_y": None, "age_y": 60}, "birth_date_y, empty: is required"),
        ({"death_date_x": D(1900, 1, 1)}, "is before the birth"),
        ({"issue_date": D(2021, 1, 1), "exit_date": D(1900, 1, 1)}, "is before the issue"),
        ({"birth_date_x": D(1885, 1, 1)}, "outside its mortality table"),
        ({"sex_x": None}, "sex_x, empty: is required"),
        ({"amount": -1.0}, "must not be negative"),
    ],
)
def test_bad_rows(row, message):
    with pytest.raises(PortfolioError, match=f"(?s)row 2.*{message}"):
        studied({}, row)
    assert studied({}, row, on_error="skip").table.equals(studied({}).table)


def test_a_death_with_no_date_was_before_the_study():
    found = studied({"alive_x": False, "birth_date_x": None})
    assert found.table.equals(studied({"death_date_x": D(2001, 1, 1)}).table)
    assert set(found.table["state"]) == {"widowed"} and "died before the study" in found.warnings[0]
    with pytest.raises(PortfolioError, match="undated-death"):
        studied({"alive_x": False}, pedantic=True)


def test_select_and_generational_tables_and_multiplicity():
    table = Table(50, [0.02] * 60, select={69: [0.005, 0.01]})
    men = Mortality(table, fractional="constant_force", improvement=Improvement(50, [0.1] * 60), base_year=2019)
    row = {"birth_date_x": D(1950, 12, 31), "birth_date_y": None, "issue_date": START, "multiplicity": 2.5}
    found = studied(row | {"death_date_x": END}, basis=Basis(0.03, {"M": men})).table
    assert found["exposure"].to_list() == [2.5] * 5 and found["deaths"].to_list() == [0, 0, 0, 0, 2.5]
    rates = np.array([0.005, 0.01, 0.02, 0.02, 0.02]) * 0.9 ** np.arange(5)
    assert found["expected"].to_numpy() == pytest.approx(-2.5 * np.log1p(-rates))


def simulated(count, seed=3):
    random = np.random.default_rng(seed)
    lives = draw_deaths(random, random_couples(random, count, START), START, END)
    return lives.with_columns(amount=random.lognormal(8, 0.8, count))


def test_known_factors_are_recovered():
    found = experience(simulated(150_000), BASIS, start=START, end=END)
    assert found.factors.columns == ["sex", "state", "factor", "standard_error"] and len(found.factors) == 4
    for sex, state, factor, error in found.factors.iter_rows():
        assert abs(factor - {"married": MARRIED, "widowed": WIDOWED}[state][sex]) < 3 * error < 0.08


def test_batches_partitions_threads_and_a_cluster_change_nothing(monkeypatch):
    once = simulated(3000).with_columns(couple_id=pl.int_range(3000), fund=pl.int_range(3000) % 3)
    book = pl.concat([once, once[::2].with_columns(amount=0.0)]).sample(fraction=1, shuffle=True, seed=1)
    options = {"start": START, "end": END, "by": "fund"}
    want = experience(once, BASIS, **options).table
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp://", **loopback) as cluster,
        Client(cluster) as client,
    ):
        assert_frame_equal(experience(book, BASIS, client=client, **options).table, want)
    monkeypatch.setattr(partitions, "BATCH_ROWS", 400)
    monkeypatch.setattr(study, "BUCKET_ROWS", 500)
    monkeypatch.setattr(study, "ROWS_IN_MEMORY", 700)
    one, two = (experience(book, BASIS, threads=threads, **options).table for threads in (1, 2))
    assert one.equals(two)
    assert_frame_equal(one, want)


def test_one_basis_serves_a_valuation_and_a_study(here):
    basis = write_basis('[columns]\nexit_date = "left"\nterm = "years"\ndeath_date_x = "DOD"')
    history = frame(COUPLE | {"left": "2020-12-31", "DOD": None, "status": "?"}).drop("death_date_x")
    found = experience(history, basis, start=START, end=END, strict=True)
    assert found.table["exposure"].sum() == pytest.approx(2, abs=0.01) and not found.warnings
    book = frame(PENSION | {"years": 5, "DOD": None, "exit_date": "junk"})
    assert value(book, basis, strict=True).summary["unused_columns"] == ["exit_date"]


def test_the_command_and_its_report(cli):
    Path("basis.toml").write_text(
        "[interest]\nrate = 0.03\n"
        + "".join(
            f'[mortality.{s}]\nlaw = "gompertz"\nmode = {e.mode}\ndispersion = {e.dispersion}\n'
            for s, e in LAWS.items()
        )
    )
    book = simulated(20_000)
    book.write_csv("book.csv")
    line = f"experience book.csv --basis basis.toml --from {START} --to {END}"
    said = cli(line, "--out", "table.csv", "--report", "study.html").out
    found, page = experience(book, BASIS, start=START, end=END), Path("study.html").read_text()
    assert_frame_equal(pl.read_csv("table.csv"), found.table)
    lines = tomllib.loads(said[said.index("\n[dependence]") :])["dependence"]
    for sex, state, factor, error in found.factors.iter_rows():
        assert lines[state][sex] == round(factor, 3)
        low, high = re.search(rf"{sex} +{state}.*?% +(\d+)% to (\d+)%", said).groups()
        assert [int(low), int(high)] == pytest.approx([100 * (factor + z * error) for z in (-1.96, 1.96)], abs=1)
    for title, state in (("By age", "married"), ("By calendar year", "married"), ("By time since", "widowed")):
        part = re.sub("<[^>]*>", "|", page.partition(f"<h2>{title}")[2].partition("<h2>")[0].partition("<tbody>")[2])
        rows = [re.split(r"\|+", row.strip("|")) for row in part.split("\n") if state in row]
        sums = np.array([[float(cell.replace(",", "")) for cell in row[3:5]] for row in rows]).sum(axis=0)
        assert sums == pytest.approx(found.table.filter(state=state).select("deaths", "expected").sum().row(0), abs=1)
    assert page.count("<figure>") == 6 and "too few" not in said
    book[:30].write_csv("book.csv")
    assert "# widowed: too few deaths to tell" in cli(line, "--report", "study.html").out
    assert "are they swapped" in cli(line, "--to", "2001-01-01", status=2).err
    book.drop("death_date_y").write_csv("book.csv")
    assert "no column death_date_y" in cli(line, "--pedantic", status=3).err


def test_a_study_that_outruns_its_extract():
    (warning,) = studied({}, basis=dataclasses.replace(BASIS, valuation_date=END - DAY)).warnings
    assert "runs past the valuation date" in warning


def test_nobody_is_observed(here):
    found = studied({"exit_date": START}, report="r.html", out="t.csv")
    assert found.table.is_empty() and found.factors.is_empty()
