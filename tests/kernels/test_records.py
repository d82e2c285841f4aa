"""Members' records with several benefits: against the literal reference, and against a row for each benefit."""

import dataclasses

import numpy as np
import polars as pl
import pytest
import reference
from generators import basis_for, frame, random_basis, random_partner, with_bereavement
from polars.testing import assert_frame_equal
from records import INDICES, NAMES, as_row, as_rows, random_record, scheme_basis
from tolerances import MEAN, gross_allowances, looseness

from twolives import Index, Partner, merge_summaries, value


@pytest.mark.parametrize("seed", range(24))
def test_a_random_record(seed):
    """By turns under Markov and under a copula, which take the two solvers; some have an assumed partner."""
    random = np.random.default_rng(seed)
    basis = scheme_basis(random_basis(random, "frank" if seed % 2 else "markov"), partner=random_partner(random))
    if seed % 12 == 2:
        basis = with_bereavement(random, basis)
    record = random_record(random, assumed=seed % 3 == 2)
    got = value(frame(as_row(record)), basis).policies.row(0, named=True)

    means, matrix = reference.moments(basis, record)
    premium = record["annual_premium"] or 0
    loss = np.array([1, -premium, 1, premium])
    want = {"benefit_pv": means[0], "premium_annuity": means[1], "covariance": matrix[0, 1]}
    want |= {"benefit_variance": matrix[0, 0], "premium_annuity_variance": matrix[1, 1], "reserve": loss @ means}
    want |= {"expense_pv": means[2] + premium * means[3], "loss_variance": loss @ matrix @ loss}
    loosest = max(reference.benefits(record), key=looseness)
    for name, allowed in gross_allowances(loosest, want, basis).items():
        assert got[name] == pytest.approx(want[name], rel=0, abs=allowed), name

    last = record["benefits"][-1]
    (mean, *_), _ = reference.moments(basis, record | {"benefits": [last]})
    assert got[f"benefit_pv_{last['name']}"] == pytest.approx(mean, rel=MEAN * looseness(loosest), abs=1e-4)
    assert sum(got[f"benefit_pv_{name}"] for name in NAMES) == pytest.approx(got["benefit_pv"], rel=1e-6)


def scheme(count, model):
    random = np.random.default_rng(1)
    records = [random_record(random, i % 4 == 0, 50, 90) | {"couple_id": i, "fund": i % 3} for i in range(count)]
    basis = scheme_basis(basis_for(model), partner=Partner(at="death", probability=0.7, age_gap=-2))
    inflated = dataclasses.replace(basis, indices={name: Index(0.05, cap=INDICES[name].cap) for name in INDICES})
    return records, dataclasses.replace(basis, scenarios={"inflated": inflated})


@pytest.mark.parametrize("model", ["markov", "frank"])
def test_records_equal_a_row_for_each_benefit(model):
    records, basis = scheme(60, model)
    options = {"cashflows": True, "cashflow_period": "month", "compare": True, "sensitivities": True, "runoff": True}
    whole = value(frame(*map(as_row, records)), basis, by="fund", **options)
    rows = frame(*(row for record in records for row in as_rows(record)))
    split = value(rows, dataclasses.replace(basis, benefits={}), by="name", cashflows_by_group=True, **options)

    for name in ("benefit_pv", "premium_pv", "expense_pv", "reserve", "tariff_pv"):
        assert whole.summary["total"][name] == pytest.approx(split.summary["total"][name], rel=MEAN)
    for name in ("benefit_variance", "covariance", "loss_variance"):
        assert whole.summary["total"][name] == pytest.approx(split.summary["total"][name], rel=1e-3)
    assert whole.summary["sensitivities"]["pv01"] == pytest.approx(split.summary["sensitivities"]["pv01"], rel=1e-4)
    for own, other in (
        (whole.summary, split.summary),
        (each.summary["scenarios"]["inflated"] for each in (whole, split)),
    ):
        for group in other["groups"]:
            key = f"benefit_pv_{group['name']}"
            assert own["total"][key] == pytest.approx(group["benefit_pv"], rel=MEAN)
            assert own["total"][key] == pytest.approx(sum(each[key] for each in own["groups"]))

    def assert_same(column, of_rows, theirs):
        added = of_rows.group_by("year", "month").agg(pl.sum(theirs)).sort("year", "month")[theirs]
        months = min(len(added), 400)
        assert whole.cashflows[column][:months].to_numpy() == pytest.approx(added[:months].to_numpy(), 1e-3, 0.05)

    for name in NAMES:
        assert_same(f"benefits_{name}", split.cashflows.filter(name=name), "benefits")
    for column in ("benefits", "premiums", "expenses", "reserve"):
        assert_same(column, split.cashflows, column)


@pytest.mark.parametrize("model", ["markov", "frank"])
def test_a_records_figures_do_not_depend_on_its_neighbours(model):
    records, basis = scheme(40, model)
    book = frame(*map(as_row, records)).with_row_index("policy_id")
    together = value(book, basis)
    parts = [value(book[start : start + 3], basis) for start in range(0, 40, 3)]
    assert_frame_equal(together.policies, pl.concat(part.policies for part in parts), check_exact=True)
    assert merge_summaries(part.summary for part in parts)["total"] == pytest.approx(together.summary["total"])


def test_two_records_of_one_couple_may_name_the_lives_in_either_order():
    random = np.random.default_rng(8)
    first, second = (random_record(random) | {"couple_id": 1} for _ in range(2))
    lives = {"age_x": 71.0, "age_y": 66.5, "sex_x": "M", "sex_y": "F", "alive_x": True, "alive_y": True}
    lives |= {"rating_x": 1.0, "rating_y": 1.0}
    turned = lives | {"age_x": 66.5, "age_y": 71.0, "sex_x": "F", "sex_y": "M"}
    records, basis = [first | lives, second | turned], scheme_basis(basis_for())
    whole = value(frame(*map(as_row, records)), basis).summary["total"]
    rows = frame(*(row for record in records for row in as_rows(record)))
    split = value(rows, dataclasses.replace(basis, benefits={})).summary["total"]
    assert whole["loss_variance"] == pytest.approx(split["loss_variance"], rel=1e-3)
