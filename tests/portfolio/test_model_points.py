"""Rows that stand for several policies, shifted ages, and a partner who is fixed at pension age."""

import dataclasses

import numpy as np
import polars as pl
import pytest
import reference
from engines import by_quadrature
from generators import (
    LAWS,
    MODELS,
    PENSION,
    TODAY,
    basis_for,
    frame,
    random_basis,
    random_couple,
    random_partner,
    random_table,
    sample,
    values,
    with_assumed_partner,
)
from tolerances import allowances

from twolives import Basis, Mortality, PortfolioError, Table, Uncertainty, value


@pytest.mark.parametrize("model", ["markov", "frank"])
def test_multiplicity_is_so_many_couples(model):
    basis = basis_for(MODELS[model], valuation_date=TODAY, uncertainty=Uncertainty(level=0.1))
    book, options = sample(120).drop("policy_id"), {"by": "line", "compare": True, "cashflows": True}
    copies = pl.concat(book.with_columns(couple_id=pl.format("{}/{}", "couple_id", pl.lit(i))) for i in range(3))
    got, want, one = (value(each, basis, **options) for each in (book.with_columns(multiplicity=3), copies, book))
    assert got.summary["total"] == pytest.approx(want.summary["total"], rel=1e-9)
    assert got.cashflows.to_numpy() == pytest.approx(want.cashflows.to_numpy(), rel=1e-9, abs=1e-6)
    for name in ("systematic_variance", "individual_variance"):
        assert got.summary["risk"][name] == pytest.approx(want.summary["risk"][name], rel=1e-6)
    assert got.summary["policies"] == 120
    assert got.policies["net_premium"].equals(one.policies["net_premium"])
    assert got.policies["loss_variance"].to_numpy() == pytest.approx(3 * one.policies["loss_variance"].to_numpy())


def test_a_couples_rows_must_agree_on_multiplicity():
    with pytest.raises(PortfolioError, match="multiplicity"):
        value(frame(*(PENSION | {"couple_id": 1, "multiplicity": count} for count in (2, 3))), basis_for())


@pytest.mark.parametrize("rates", [LAWS["M"], Table(20, [*np.linspace(0.001, 0.5, 80), 1])])
@pytest.mark.parametrize("shift", [-4, 3])
def test_a_shifted_life_has_the_rates_of_an_older_one(rates, shift):
    older = PENSION | {name: PENSION[name] + shift for name in ("age_x", "age_y")}
    got = values(Basis(0.03, {"all": Mortality(rates, age_shift=shift)}), PENSION)
    assert got == pytest.approx(values(Basis(0.03, {"all": rates}), older), rel=1e-9)


def test_then_from_cuts_the_table_short():
    first, second = (random_table(np.random.default_rng(seed)) for seed in (1, 2))
    cut = Mortality(Table(20, first.q[:50]), then=Mortality(second))
    switched = Mortality(first, then=Mortality(second), then_from=70)
    assert values(Basis(0.03, {"all": switched}), PENSION) == pytest.approx(values(Basis(0.03, {"all": cut}), PENSION))


@pytest.mark.parametrize("seed", range(8))
def test_fixed_from_agrees_with_the_reference_in_both_engines(seed):
    random = np.random.default_rng(seed)
    partner = dataclasses.replace(random_partner(random), at="death", fixed_from=int(random.integers(74, 88)))
    basis = dataclasses.replace(random_basis(random, "markov"), partner=partner)
    policy = with_assumed_partner(random, random_couple(random, 70, 84))
    policy |= {name: policy[name] or 12 for name in ("frequency", "premium_frequency")}
    means, matrix = reference.moments(basis, policy)
    want = {"benefit_pv": means[0], "premium_annuity": means[1], "covariance": matrix[0, 1]}
    want |= {"benefit_variance": matrix[0, 0], "premium_annuity_variance": matrix[1, 1]}
    monthly = value(frame(policy), basis).policies.row(0, named=True)
    with by_quadrature():
        pieces = value(frame(policy), basis).policies.row(0, named=True)
    for name, allowed in allowances(policy, want, basis).items():
        assert [monthly[name], pieces[name]] == pytest.approx([want[name]] * 2, rel=0, abs=allowed), name
