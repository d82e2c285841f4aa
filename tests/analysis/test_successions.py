"""`bridge --expected` on books whose members leave, and whose widows come onto records of their own."""

import dataclasses
import datetime

import numpy as np
import polars as pl
import pytest
from generators import frame
from histories import MARRIED, WIDOWED, draw_deaths, monthly_date, random_couples
from simulation import age_at, force_to

from twolives import Basis, Gompertz, InputFormat, Lapses, Markov, Partner, bridge, value
from twolives.valuation.workers import matching

THEN, NOW = datetime.date(2027, 3, 31), datetime.date(2027, 6, 30)
"""Ages move on by days and payments by months. A quarter of 91 days keeps the two within hours of each other."""
LEFT = InputFormat(left={"Reason": ["Transferred", "Retired"]})
BASIS = Basis(0.03, {"M": Gompertz(84, 10), "F": Gompertz(89, 8.5)}, Markov(MARRIED, WIDOWED), input=LEFT)
PENSION = {"product": "annuity", "status": "last_survivor", "amount": 12_000.0, "frequency": 12, "share_y": 0.5}
PENSION |= {"issue_date": datetime.date(2015, 5, 1), "Reason": ""}
MEMBER = PENSION | {"birth_date_x": datetime.date(1950, 2, 1), "sex_x": "M"}
MEMBER |= {"birth_date_y": datetime.date(1953, 8, 9), "sex_y": "F"}
WIDOW = PENSION | {"amount": 6000.0, "birth_date_x": MEMBER["birth_date_y"], "sex_x": "F", "alive_y": False}


def bridged(old, new, basis=BASIS, **options):
    found = bridge(old, new, basis, old_valuation_date=THEN, valuation_date=NOW, **({"expected": True} | options))
    assert found.total["reserve"][:-1].sum() == pytest.approx(found.total["reserve"][-1], rel=1e-12)
    assert found.total["policies"][:-1].sum() == found.total["policies"][-1]
    return found


def by_step(found, column="reserve"):
    return dict(found.total.select("step", column).rows())


def reserve(row, basis=BASIS):
    return value(frame(row), basis, valuation_date=NOW).summary["total"]["reserve"]


def result(figures):
    return figures["survival"] + figures["deaths"] + figures["ended"]


def test_a_widow_on_her_own_record_gives_the_result_of_one_who_stays_on_his():
    old = frame(MEMBER | {"policy_id": 1}, MEMBER | {"policy_id": 2})
    stays = bridged(old, old.with_columns(alive_x=pl.col("policy_id") != 1))
    moves = bridged(old, frame(MEMBER | {"policy_id": 2}, WIDOW | {"policy_id": 3, "predecessor_id": 1.0}))
    assert result(by_step(moves)) == pytest.approx(result(by_step(stays)), rel=1e-6)
    assert by_step(moves)["deaths"] == pytest.approx(reserve(WIDOW)) and by_step(moves)["new_business"] == 0
    assert by_step(moves, "policies")["deaths"] == 1 and not moves.warnings


@pytest.mark.parametrize(
    ("terms", "warned"),
    [({}, True), ({"issue_date": NOW, "couple_id": "a"}, True), ({"issue_date": NOW, "couple_id": "c"}, False)],
)
def test_new_business_that_seems_to_follow_on_is_named_with_its_reserve(terms, warned):
    old = frame(MEMBER | {"policy_id": 1, "couple_id": "a"}, MEMBER | {"policy_id": 2, "couple_id": "b"})
    new = frame(MEMBER | {"policy_id": 2, "couple_id": "b"}, WIDOW | {"policy_id": 3} | terms)
    found = bridged(old, new, strict=True)
    assert by_step(found)["new_business"] == pytest.approx(reserve(WIDOW | terms))
    assert [f"{reserve(WIDOW | terms):,.2f}" in text for text in found.warnings] == ([True] if warned else [])
    assert not bridged(old, new, expected=False).warnings


def test_a_transfer_is_no_death_but_a_lapse_is_one_that_was_expected():
    basis = dataclasses.replace(BASIS, lapses={"term": Lapses([0.1])})
    cover = MEMBER | {"product": "insurance", "status": "joint", "share_y": None, "lapse_table": "term"}
    cover |= {"premium_term": 99, "annual_premium": 100.0}
    old = frame(MEMBER | {"policy_id": 1}, cover | {"policy_id": 2}, MEMBER | {"policy_id": 3})
    gone = {"Reason": "transferred", "amount": -1.0}
    new = frame(MEMBER | {"policy_id": 1} | gone, cover | {"policy_id": 2} | gone, MEMBER | {"policy_id": 3})
    found = bridged(old, new, basis)
    assert list(by_step(found))[6:10] == ["deaths", "ended", "left", "data"]
    assert by_step(found)["left"] == pytest.approx(-reserve(MEMBER))
    assert by_step(found)["ended"] == pytest.approx(-reserve(cover, basis))
    plain = bridged(old, new, basis, expected=False)
    assert "left" not in by_step(plain) and by_step(plain, "policies")["ended"] == -2


def test_a_member_who_retires_onto_a_new_record_stays_within_left():
    old = frame(MEMBER | {"policy_id": "D1"}, MEMBER | {"policy_id": "D0", "Reason": "Transferred"})
    pension = MEMBER | {"policy_id": "P1", "predecessor_id": "D1", "amount": 13_200.0}
    new = frame(MEMBER | {"policy_id": "D1", "Reason": "Retired"}, pension, MEMBER | {"Reason": "Transferred"})
    found = bridged(old, new, pedantic=True)
    assert by_step(found)["left"] == pytest.approx(0.1 * reserve(MEMBER))
    assert [by_step(found)[step] for step in ("deaths", "ended", "new_business")] == [0, 0, 0]


def assert_no_result(found, members):
    """The result from deaths is within three standard errors of 0, and those are small beside the deaths."""
    figures = found.steps.pivot("step", index="member", values="reserve")
    assert len(figures) == members
    error = result(figures).std() * members**0.5
    assert abs(result(figures).sum()) < 3 * error < figures["survival"].sum() / 4
    assert figures["data"].abs().max() < 1e-6 and figures["new_business"].abs().max() == 0


def test_a_simulated_quarter_with_transfers_and_widows_on_their_own_records(monkeypatch):
    monkeypatch.setattr(matching, "ROWS_IN_MEMORY", 20_000)
    random, count = np.random.default_rng(3), 60_000
    lives = random_couples(random, count, THEN)
    terms = {name: pl.lit(cell) for name, cell in PENSION.items()}
    old = lives.with_columns(policy_id=pl.int_range(count), member=pl.int_range(count), **terms)
    later = draw_deaths(random, old, THEN, NOW)
    he_died, she_died = pl.col("death_date_x").is_not_null(), pl.col("death_date_y").is_not_null()
    transferred = pl.Series(random.random(count) < 0.02) & ~he_died & ~she_died
    members = later.with_columns(Reason=pl.when(transferred).then(pl.lit("Transferred"))).filter(~he_died)
    widows = later.filter(he_died & ~she_died).select(
        "member",
        "product",
        "status",
        "frequency",
        "issue_date",
        policy_id=pl.col("policy_id") + count,
        predecessor_id="policy_id",
        amount=6000.0,
        birth_date_x="birth_date_y",
        sex_x="sex_y",
        alive_y=False,
    )
    found = bridged(old, pl.concat([members, widows], how="diagonal"), by="member")
    assert_no_result(found, count)
    assert by_step(found, "policies")["left"] == -members["Reason"].count()


def test_a_simulated_quarter_with_assumed_partners():
    random, count = np.random.default_rng(4), 60_000
    basis = dataclasses.replace(BASIS, partner=Partner(at="death", probability=0.7, age_gap=-3))
    born = random_couples(random, count, THEN)["birth_date_x"].to_numpy()
    ages = (np.datetime64(THEN) - born).astype(int) / 365.25
    death_ages = age_at(force_to(np.array([ages, ages])) + random.exponential(size=count))[0]
    died, married = pl.Series(death_ages < ages + 91 / 365), pl.Series(random.random(count) < 0.7)
    old = pl.DataFrame({"birth_date_x": born}).with_columns(
        policy_id=pl.int_range(count), member=pl.int_range(count), sex_x=pl.lit("M")
    )
    old = old.with_columns(**{name: pl.lit(cell) for name, cell in PENSION.items()})
    widowed = {"birth_date_y": pl.Series(monthly_date(born, 36)), "sex_y": pl.lit("F")}
    new = old.with_columns(alive_x=~died, **{name: pl.when(died).then(cells) for name, cells in widowed.items()})
    found = bridged(old, new.filter(~died | married), basis, by="member")
    assert_no_result(found, count)
    assert not found.warnings
