"""Values that were computed elsewhere: by summing over the plane of both deaths, and in the papers."""

import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from tolerances import MEAN, allowances, gross_allowances, looseness, second_moments

from twolives import Independent, load_basis, tariff, value

CASES = sorted((Path(__file__).parents[1] / "data/cases").glob("*.toml"))
PAPERS = Path(__file__).parents[2] / "sample_portfolios/papers"


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_cases(path):
    basis, book = load_basis(path), pl.read_csv(path.with_suffix(".csv"), infer_schema_length=None)
    expected = pl.read_csv(path.with_suffix(".expected.csv"), infer_schema_length=None)
    result = value(path.with_suffix(".csv"), basis, by="couple_id")
    for policy, got, want in zip(book.to_dicts(), result.policies.to_dicts(), expected.to_dicts(), strict=True):
        allowed = allowances(policy, want, basis)
        premium = want["premium_pv"] / (want["premium_annuity"] or 1)
        allowed["reserve"] = allowed["premium_pv"] = allowed["benefit_pv"] + premium * allowed["premium_annuity"]
        allowed["net_premium"] = 2 * allowed["benefit_pv"] / (want["premium_annuity"] or 1)
        deviations = (math.sqrt(allowed[name]) for name in ("benefit_variance", "premium_annuity_variance"))
        allowed["loss_variance"] = (next(deviations) + premium * next(deviations)) ** 2
        if basis.expenses:
            gross = gross_allowances(policy | {"annual_premium": premium}, want, basis)
            allowed |= {name: gross[name] for name in ("expense_pv", "reserve", "loss_variance")}
            allowed["gross_premium"] = 3 * looseness(policy) * MEAN * (want["gross_premium"] or 0) + 1e-8
        for column, error in allowed.items():
            near = None if want[column] is None else pytest.approx(want[column], rel=0, abs=error)
            assert got[column] == near, (policy["policy_id"], column)

    totals, second = json.loads(path.with_suffix(".total.json").read_text()), 10 * second_moments(basis)
    total = totals["total"]
    for name, want in total.items():
        error = second * want if "variance" in name else 10 * MEAN * (total["benefit_pv"] + total["premium_pv"])
        if name == "covariance":
            error = second * math.sqrt(total["benefit_variance"] * total["premium_variance"])
        assert result.summary["total"][name] == pytest.approx(want, rel=0, abs=error), name
    groups = {group["couple_id"]: group for group in result.summary["groups"]}
    for couple, variances in totals["couples"].items():
        for name, want in variances.items():
            apart = expected[name].filter(book["couple_id"].cast(pl.String) == couple).sum()
            assert groups[couple][name] == pytest.approx(want, rel=0, abs=second * max(want, apart) + 1e-8)


@pytest.mark.parametrize("name", pl.read_csv(PAPERS / "printed.csv", infer_schema=False)["basis"].unique().sort())
def test_printed_values(name):
    printed = pl.read_csv(PAPERS / "printed.csv", infer_schema_length=None).filter(basis=name)
    got = value(printed, load_basis(PAPERS / f"{name}.toml")).policies["benefit_pv"]
    assert ((got - printed["printed"]).abs() <= printed["tolerance"]).all()


def widows_pension(basis, ages, gap=0):
    return tariff(basis, product="annuity", status="y_after_x", timing="arrears", ages=ages, age_gap=gap)


@pytest.mark.parametrize(
    ("gap", "lower", "upper"), [(0, (55.5, 58.9), (120.5, 130.2)), (5, (74.7, 82.2), (114.5, 119.9))]
)
def test_range_of_the_bounds_on_a_widows_pension(gap, lower, upper):
    """Denuit, Dhaene, Le Bailly de Tilleghem and Teghem, section 4.2, recomputed."""
    table = widows_pension(load_basis("belgium-1991"), range(25, 91), gap)
    independent = widows_pension(
        dataclasses.replace(load_basis("belgium-1991"), dependence=Independent()), range(25, 91), gap
    )
    assert table["tariff_pv"].to_numpy() == pytest.approx(independent["benefit_pv"].to_numpy())
    for column, want in (("lower_pv", lower), ("upper_pv", upper)):
        share = 100 * independent[column] / independent["benefit_pv"]
        assert (share.min(), share.max()) == pytest.approx(want, abs=0.051)


def test_markov_widows_pension_against_the_independent_one():
    """The same paper's section 5.4, recomputed."""
    basis = load_basis("belgium-1991")
    held = {name: dataclasses.replace(entry, hold="year_start") for name, entry in basis.mortality.items()}
    markov = widows_pension(dataclasses.replace(basis, mortality=held), [25, 60, 90])["benefit_pv"]
    share = 100 * markov / widows_pension(basis, [25, 60, 90])["tariff_pv"]
    assert np.round(share.to_numpy(), 1).tolist() == [92.2, 94.4, 99.4]
