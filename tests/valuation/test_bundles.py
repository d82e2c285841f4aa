"""A couple's variance from the sum of its schedules, wherever its rows lie and however many monthly dates they have."""

import itertools

import numpy as np
import polars as pl
import pytest
from generators import PENSION, basis_for, frame

from twolives import value
from twolives.valuation.couples import bundles, linking


def scheme(members=40):
    """Four tranches for each member, in adjacent rows."""
    random = np.random.default_rng(1)
    rows = []
    for member in range(members):
        lives = {"age_x": random.uniform(50, 90), "age_y": random.uniform(50, 90), "elapsed": random.uniform(0, 9)}
        for escalation in (0.0, 0.01, 0.03, 0.05):
            tranche = {"amount": random.uniform(100, 900), "escalation": escalation, "couple_id": member}
            rows.append(PENSION | lives | tranche | {"frequency": 12, "share_y": 0.5, "policy_id": len(rows)})
    return frame(*rows)


@pytest.mark.parametrize("model", ["markov", "frank"])
def test_rows_that_lie_together_give_what_scattered_rows_give(model):
    book, basis = scheme(), basis_for(model)
    together = value(book, basis)
    scattered = value(book.sample(fraction=1, shuffle=True, seed=1), basis)
    assert scattered.policies.sort("policy_id").equals(together.policies)
    assert scattered.summary["couples"] == together.summary["couples"] == 40
    assert scattered.summary["total"] == pytest.approx(together.summary["total"], rel=1e-9)


def test_rows_that_lie_together_do_not_wait_for_the_last_pass(monkeypatch):
    waited = []
    joined = linking.joined
    monkeypatch.setattr(linking, "joined", lambda chunks: waited.extend(chunks) or joined(chunks))
    book = scheme()
    value(book, basis_for())
    assert sum(len(chunk.keys) for chunk in waited) == 8  # the first and the last couple may go on in other batches
    waited.clear()
    value(pl.concat([book[:41], book[42:80], book[41:42], book[80:]]), basis_for())
    assert sum(len(chunk.keys) for chunk in waited) == 12


@pytest.mark.parametrize("model", ["markov", "frank"])
def test_a_couples_variance_is_that_of_its_policies_two_by_two(model):
    cover = PENSION | {"product": "insurance", "status": "joint", "amount": 9.0}
    rows = [PENSION | {"frequency": 12}, PENSION | {"escalation": 0.02}, cover, cover | {"elapsed": 0.37}]
    rows += [PENSION | {"status": "y_after_x", "elapsed": 1.37, "frequency": 4}, PENSION | {"elapsed": 0.11}]

    def variance(*policies):
        book = frame(*(policy | {"couple_id": 1} for policy in policies))
        return value(book, basis_for(model)).summary["total"]["loss_variance"]

    alone = sum(variance(row) for row in rows)
    two_by_two = sum(variance(a, b) - variance(a) - variance(b) for a, b in itertools.combinations(rows, 2))
    assert variance(*rows) == pytest.approx(alone + two_by_two, rel=1e-4)


def test_very_many_monthly_dates_are_moved_without_harm(monkeypatch):
    elapsed = np.random.default_rng(1).uniform(0, 5, 150)
    book = frame(*(PENSION | {"couple_id": 1, "frequency": 12, "elapsed": each} for each in elapsed))
    moved = value(book, basis_for()).summary["total"]["loss_variance"]
    monkeypatch.setattr(bundles, "_MOST_DATES", 1000)
    exact = value(book, basis_for()).summary["total"]["loss_variance"]
    assert moved != exact
    assert moved == pytest.approx(exact, rel=1e-4)
