"""Thiele's recursion: against the quadrature, which policies it takes, and how often a run values them."""

import dataclasses
import os
import time

import numpy as np
import polars as pl
import pytest
from engines import counting_passes, counting_quadrature, periodic, random_book, shares
from generators import (
    MODELS,
    PENSION,
    TERMS,
    basis_for,
    frame,
    harsh_basis,
    random_couple,
    random_partner,
    random_policy,
    sample,
    with_terms,
)

from twolives import Basis, Markov, Mortality, Table, Uncertainty, value
from twolives.kernels import cache
from twolives.kernels.quadrature.models import families
from twolives.valuation.risk import design


@pytest.mark.parametrize("seed", [10, 14, 28, 73, 84, 144, 172, 173])
def test_the_engines_agree(seed):
    worst, left_over = shares(seed, 500)
    assert {name: found for name, found in worst.items() if found[0] > 1} == {}
    assert left_over < 50


@pytest.mark.parametrize("seed", range(4))
def test_a_result_has_the_same_bits_among_any_neighbours(seed):
    random = np.random.default_rng(seed)
    basis = dataclasses.replace(harsh_basis(random, "markov"), **TERMS, partner=random_partner(random))
    book = frame(*random_book(random, 3000)).drop("couple_id").with_row_index("policy_id")
    whole = value(book, basis, compare=True).policies
    for part in (book.sample(300, seed=1), book.sample(fraction=1, shuffle=True, seed=2), book[7:8]):
        assert value(part, basis, compare=True).policies.equals(whole[part["policy_id"]])
    plain, more = value(book, basis).policies, value(book, basis, compare=True, cashflows=True).policies
    for name in plain.columns:  # other outputs are other kernels, which the compiler may round otherwise
        assert more[name].to_numpy() == pytest.approx(plain[name].to_numpy(), rel=1e-11, abs=1e-9, nan_ok=True), name


def test_an_ordinary_book_needs_no_quadrature():
    with counting_quadrature() as counts:
        value(sample(20_000), basis_for(valuation_date=TERMS["valuation_date"]), compare=True, cashflows=True)
    assert counts == []


@pytest.mark.parametrize("fractional", ["constant_force", "udd"])
def test_lives_up_to_90_on_a_table_that_stops_at_100_need_no_quadrature(fractional):
    ages, random = np.arange(20, 100), np.random.default_rng(1)
    tables = {
        sex: Table(20, (-np.expm1(-np.exp((ages - mode) / 10) / 10)).tolist()) for sex, mode in (("M", 86), ("F", 90))
    }
    mortality = {sex: Mortality(table, fractional=fractional) for sex, table in tables.items()}
    basis = Basis(0.03, mortality, Markov({"M": 0.91, "F": 0.88}, {"M": 1.24, "F": 1.04}), **TERMS)
    lives = [random_couple(random, 50, 90) | {"rating_x": 1.0, "rating_y": 1.0} for _ in range(4000)]
    with counting_quadrature() as counts:
        value(frame(*(with_terms(random, periodic(random, own | random_policy(random))) for own in lives)), basis)
    assert sum(counts) <= 40  # most are order-of-death covers on twins, or policies that end in the table's last year
    book = sample(20_000).filter(pl.max_horizontal("age_x", "age_y") <= 90)
    with counting_quadrature() as counts:
        value(book, basis)
    assert sum(counts) <= len(book) / 1000 > 15


@pytest.mark.parametrize("odd", [{"frequency": 0}, {"rating_x": 5000.0}])
def test_each_policy_chooses_its_own_engine(odd):
    with counting_quadrature() as counts:
        value(frame(PENSION, PENSION | odd, PENSION), basis_for())
    assert counts == [1]


def test_a_basis_point_gives_the_books_change():
    book, basis = sample(5000), basis_for(valuation_date=TERMS["valuation_date"])

    def change(step):
        shifts = {name: dataclasses.replace(basis, interest=0.03 + by) for name, by in (("up", step), ("down", -step))}
        summary = value(book, dataclasses.replace(basis, scenarios=shifts)).summary
        return [
            (summary["scenarios"][name]["total"]["reserve"] - summary["total"]["reserve"]) / step for name in shifts
        ]

    (up, down), (far_up, far_down) = change(1e-4), change(1e-3)
    slope, bend = (far_up - far_down) / 2, (far_up + far_down) / 2
    assert [up, down] == pytest.approx([slope + bend / 10, -slope + bend / 10], rel=1e-3)


@pytest.fixture
def valued():
    with counting_passes() as counts:
        yield counts


@pytest.mark.parametrize("model", ["markov", "frank"])
def test_one_pass_gives_the_moments_the_comparison_the_cash_flows_and_the_run_off(model, valued):
    value(frame(*[PENSION] * 9), basis_for(MODELS[model]), compare=True, cashflows=True, runoff=True)
    assert valued == [9]


def test_a_couple_that_disagrees_does_not_have_the_book_valued_again(valued):
    book = frame(*(PENSION | {"couple_id": i // 2, "age_x": 65.0 + (i == 5)} for i in range(100)))
    result = value(book, basis_for(), on_error="skip")
    assert (result.summary["rejected"], valued) == (2, [98])


def test_a_finer_sample_values_only_its_members(valued, monkeypatch):
    monkeypatch.setattr(design, "_MOST_VALUED_WHOLE", 1000)
    book = sample(6000)
    basis = basis_for(valuation_date=TERMS["valuation_date"], uncertainty=Uncertainty(level=0.05))
    risk = value(book, basis).summary["risk"]
    sizes = valued.copy()
    assert sizes.count(6000) == 1 and 400 < sorted(set(sizes))[-2] < 3600  # the base with its slope; a larger sample
    monkeypatch.setattr(design, "_MOST_VALUED_WHOLE", 6000)
    want = value(book, basis).summary["risk"]
    assert risk["systematic_variance"] == pytest.approx(want["systematic_variance"], rel=0.01)
    assert risk["individual_variance"] == pytest.approx(want["individual_variance"], rel=0.01)


def test_compiled_files_of_other_versions_go_once_they_are_unused(tmp_path):
    names = ["entries.values_old-1.py311.nbi", f"entries.values_{cache._origin()}-1.py311.nbi", "other.f-1.py311.nbi"]
    for name in [*names, "entries.values_recent-1.py311.1.nbc"]:
        (tmp_path / name).touch()
    for name in names:
        os.utime(tmp_path / name, (0, time.time() - 40 * 86_400))
    cache._prune(tmp_path, "entries")
    assert {path.name for path in tmp_path.iterdir()} == {*names[1:], "entries.values_recent-1.py311.1.nbc"}


def test_an_unknown_copula_family_is_an_error():
    with pytest.raises(ValueError, match="no copula family"):
        families.constants(len(families.NAMES), 2.0)
