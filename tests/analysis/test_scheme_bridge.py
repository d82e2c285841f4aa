"""A bridge of members' records, whose indices have calendars."""

import dataclasses
import datetime

import numpy as np
import pytest
from generators import TODAY, basis_for, frame
from records import CURVE, PRICES, as_row, as_rows, random_record, scheme_basis

from twolives import Index, bridge, value
from twolives.basis.interest import rolled

MEMBER = {"policy_id": 1, "product": "annuity", "status": "x", "frequency": 12, "birth_date_x": "1960-05-05"}
MEMBER |= {"issue_date": "2020-03-10", "increase_month": 4}
BENEFITS = {
    "prices": {"columns": {"amount": "A"}, "increase_index": "cpi"},
    "fixed": {"columns": {"amount": "B"}, "escalation": 0.03},
    "later": {"columns": {"amount": "C"}, "deferment": 10, "deferment_index": "cpi", "increase_index": "cpi"},
}


def steps(old, new, old_basis, new_basis):
    found = bridge(old, new, new_basis, old_basis=old_basis, expected=True)
    return dict(found.total.select("step", "reserve").rows())


@pytest.mark.parametrize("months", [3, 7, 18])
def test_an_increase_is_the_same_from_any_date_at_which_the_curve_has_followed_its_forwards(months):
    """So if prices and pensions turn out as expected, neither the data nor the new index changes the reserve."""
    ahead = np.arange(1, months + 3)  # the history ends in October
    forces = np.interp(ahead / 12, [0, *CURVE.maturities], [0, *np.log1p(CURVE.rates) * CURVE.maturities])
    names = [f"{2026 + (9 + k) // 12}-{(9 + k) % 12 + 1:02d}" for k in ahead]
    prices = PRICES | dict(zip(names, PRICES["2026-10"] * np.exp(forces), strict=True))
    year, month = map(int, names[-1].split("-"))
    old_basis = basis_for(valuation_date=TODAY, indices={"cpi": Index(CURVE, lag=3, history=PRICES)}, benefits=BENEFITS)
    later = Index(rolled(CURVE, ahead[-1] / 12), lag=3, history=prices)
    new_basis = dataclasses.replace(old_basis, valuation_date=datetime.date(year, month, 28), indices={"cpi": later})

    increases = (months + 8) // 12
    revalued = list(prices.values())[-4] / prices["2026-09"]
    grown = {"A": 1000 * prices[f"{2026 + increases}-01"] / prices["2026-01"], "B": 500 * 1.03**increases}
    old, new = MEMBER | {"A": 1000.0, "B": 500.0, "C": 700.0}, MEMBER | grown | {"C": 700 * revalued}
    found = steps(frame(old), frame(new), old_basis, new_basis)
    assert found["closing"] == value(frame(new), new_basis).summary["total"]["reserve"]
    assert (found["data"], found["other"]) == pytest.approx((0, 0), abs=1e-6)


def test_the_steps_of_records_are_those_of_a_row_for_each_benefit():
    random = np.random.default_rng(3)
    records = [random_record(random, False, 50, 90) | {"policy_id": f"{i}"} for i in range(40)]
    old_basis = scheme_basis(basis_for())
    new_basis = dataclasses.replace(old_basis, valuation_date=datetime.date(2027, 9, 30), interest=0.04)
    book = frame(*map(as_row, records))
    rows = frame(*(row | {"policy_id": row["policy_id"] + row["name"]} for each in records for row in as_rows(each)))
    old_plain, new_plain = (dataclasses.replace(basis, benefits={}) for basis in (old_basis, new_basis))
    want = steps(rows, rows, old_plain, new_plain)
    assert steps(book, book, old_basis, new_basis) == pytest.approx(want, abs=2e-5 * want["opening"])
    assert steps(rows, book, old_plain, new_basis)["closing"] == pytest.approx(want["closing"], rel=2e-5)


def test_a_lump_sum_that_had_not_started_was_expected_to_be_paid_once():
    row = MEMBER | {"product": "lump_sum", "amount": 1000.0, "deferment": 5}
    old_basis = basis_for(interest=0, valuation_date=TODAY, defaults={"not_started": True})
    new_basis = dataclasses.replace(old_basis, valuation_date=datetime.date(2027, 3, 31))
    found = steps(frame(row), frame(row), old_basis, new_basis)
    assert (found["benefits"], found["survival"], found["data"]) == pytest.approx((-1000, 0, 1000), abs=3)
