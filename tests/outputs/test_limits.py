"""The outputs stay within their memory, and those that can't are refused beforehand."""

import numpy as np
import polars as pl
import pytest
from generators import PENSION, basis_for, frame, sample
from polars.testing import assert_frame_equal
from tolerances import MEAN

from twolives import SpotCurve, value
from twolives.errors import UsageError
from twolives.outputs import curve_values
from twolives.valuation.couples import linking, pairs
from twolives.valuation.payments import expected
from twolives.valuation.payments.grid import TimeGrid
from twolives.valuation.running import extent, passes
from twolives.valuation.workers.sums import RunningSums

ACCOUNTS = ["benefit_pv", "premium_pv"]


def curves_in_days(days_apart):
    maturity = np.arange(days_apart, 25_000, days_apart) / 365
    return pl.DataFrame({"maturity": maturity, **{f"c{i}": 0.02 * i + 0.01 * np.exp(-maturity / 5) for i in range(3)}})


def in_funds(rows, funds):
    return sample(rows).with_columns(fund=pl.int_range(pl.len()) % funds)


def test_only_the_months_with_a_maturity_inside_are_cut():
    grid = TimeGrid.of([1.25 / 12, 2 / 12, 1])
    assert 12 * grid.times(3) == pytest.approx([0, 0.5, 1, 1.125, 1.25, 1.625, 2, 2.5, 3])
    assert grid.places(3)[1].T.tolist() == [[0, 0, 0, 1, 2], [2, 2, 4, 5, 6], [6, 6, 6, 7, 8]]


@pytest.mark.parametrize("days_apart", [30, 364])
def test_curves_in_days_are_right_whenever_they_are_discounted(days_apart, monkeypatch):
    book, curves = in_funds(200, 7), curves_in_days(days_apart)
    scenarios = {
        name: basis_for(interest=SpotCurve(curves["maturity"].to_list(), curves[name].to_list()))
        for name in curves.columns[1:]
    }
    early = value(book, basis_for(scenarios=scenarios), by="fund", curves=curves)
    want = [
        [group[name] for name in ACCOUNTS] for own in early.summary["scenarios"].values() for group in own["groups"]
    ]
    assert early.curve_values.select(ACCOUNTS).to_numpy() == pytest.approx(np.array(want), rel=MEAN / 10)
    monkeypatch.setattr(curve_values, "_TIMES_FOR_A_CURVE", 10**9)
    monkeypatch.setattr(expected, "_SUMS_AT_ONCE", 1)
    assert_frame_equal(value(book, basis_for(), by="fund", curves=curves).curve_values, early.curve_values)


def test_few_curves_in_days_keep_no_grid_for_each_group(monkeypatch):
    sizes, add = [], RunningSums.add
    monkeypatch.setattr(RunningSums, "add", lambda own, sums: (sizes.append(sums.values[0].size), add(own, sums)))
    value(in_funds(100, 7), basis_for(), by="fund", curves=curves_in_days(30), sensitivities=True)
    assert max(sizes) < 100


def test_too_many_cash_flows_are_refused_before_any_valuing(monkeypatch):
    monkeypatch.delattr(passes, "value_batch_of_book")
    basis = basis_for(scenarios={f"s{i}": basis_for(interest=0.001 * i) for i in range(50)})
    options = {"cashflows": True, "cashflows_by_group": True, "scenario_cashflows": True, "cashflow_period": "month"}
    with pytest.raises(UsageError, match=r"--cashflows would have at least [\d,]+ rows, and the limit is 15,000,000"):
        value(in_funds(1000, 1000), basis, by="fund", **options)


def test_the_limit_on_cash_flows_counts_the_books_own_months(monkeypatch):
    monkeypatch.setattr(extent, "MOST_ROWS", 100)
    options = {"cashflows": True, "cashflow_period": "month"}
    assert len(value(frame(PENSION | {"term": 5, "frequency": 12}), basis_for(), **options).cashflows) == 60
    with pytest.raises(UsageError, match="at least 120 rows"):
        value(frame(PENSION | {"term": 10, "frequency": 12}), basis_for(), **options)


def test_too_many_curve_values_are_refused(monkeypatch):
    monkeypatch.setattr(extent, "MOST_ROWS", 20)
    with pytest.raises(UsageError, match=r"--curve-values would have at least 21 rows.*fewer curves"):
        value(in_funds(50, 7), basis_for(), by="fund", curves=curves_in_days(364))


def couples(count, rows, groups):
    return frame(*[PENSION | {"couple_id": f"C{i // rows}", "fund": i % groups} for i in range(count * rows)])


def test_a_couple_in_very_many_groups_is_refused_before_its_covariances(monkeypatch):
    monkeypatch.delattr(linking, "covariances")
    with pytest.raises(UsageError, match=r"couple 'C0' lie in 2,000 groups.*1,500,000 pairs"):
        value(couples(1, 2000, 2000), basis_for(), by="fund")


def test_the_limit_on_pairs_counts_each_pair_once_and_spares_small_couples(monkeypatch):
    monkeypatch.setattr(pairs, "MOST_PAIRS", 435)
    alike = pl.concat([couples(3, 30, 30), frame(PENSION | {"couple_id": "D", "fund": 30})])
    assert len(value(alike, basis_for(), by="fund").summary["covariances"]) == 435
    assert len(value(couples(5, 21, 105), basis_for(), by="fund").summary["covariances"]) == 5 * 210
    with pytest.raises(UsageError, match="lie in 30 groups"):
        value(couples(2, 30, 60), basis_for(), by="fund")


def test_the_pairs_of_the_whole_book_are_limited_too(monkeypatch):
    monkeypatch.setattr(pairs, "MOST_PAIRS", 5)
    monkeypatch.setattr(pairs, "PAIRS_PER_POLICY", 1)
    with pytest.raises(UsageError, match=r"15 pairs of groups.*limit for 6 policies is 11"):
        value(couples(1, 6, 6), basis_for(), by="fund")
