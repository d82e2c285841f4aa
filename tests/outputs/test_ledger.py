"""Curves, sensitivities, run-offs and calendar periods, each held against plain valuations."""

import dataclasses
import datetime
import math

import numpy as np
import polars as pl
import pytest
from generators import (
    LAWS,
    PENSION,
    TERMS,
    basis_for,
    frame,
    random_basis,
    random_couple,
    random_policy,
    sample,
    with_terms,
)
from polars.testing import assert_frame_equal
from tolerances import MEAN, looseness

import twolives
from twolives import Basis, Lapses, Mortality, SpotCurve, Uncertainty, value
from twolives.valuation.payments import cells

ACCOUNTS = ["benefit_pv", "premium_pv", "expense_pv"]
CURVES = {
    "low": SpotCurve([1, 10, 30], [-0.005, 0.002, 0.008]),
    "flat": SpotCurve([1], [0.09]),
    "humped": SpotCurve([0.02, 0.1, 0.7, 2.3, 15], [0.01, 0.05, 0.02, 0.06, 0.03]),
}
KINDS = ["independent", "markov", "frank", "frailty"]


def curves_frame(curves=CURVES):
    rows = [(name, *point) for name, each in curves.items() for point in zip(each.maturities, each.rates, strict=True)]
    return pl.DataFrame(rows, ["curve", "maturity", "spot"], orient="row")


def random_book(kind, count=60):
    random = np.random.default_rng(KINDS.index(kind))
    basis = dataclasses.replace(random_basis(random, kind), **TERMS)
    policies = [with_terms(random, random_couple(random, 62, 90) | random_policy(random)) for _ in range(count)]
    policies = [each | {"n": i, "multiplicity": 1 + i % 3 / 2} for i, each in enumerate(policies)]
    return policies, basis


def shifted(interest, shift):
    """The curve whose continuous spot rates are higher by `shift(t)`, with a maturity in every quarter of a month."""
    curve = interest if isinstance(interest, SpotCurve) else SpotCurve([1], [interest])
    knots, times = np.array([0, *curve.maturities, 200]), np.arange(1, 48 * 70) / 48
    logs = knots[:-1] * np.log1p([0, *curve.rates])
    logs = np.append(logs, logs[-1] + (logs[-1] - logs[-2]) / (knots[-2] - knots[-3]) * (200 - knots[-2]))
    return SpotCurve(times.tolist(), np.expm1(np.interp(times, knots, logs) / times + shift(times)).tolist())


@pytest.mark.parametrize("kind", KINDS)
def test_a_curves_row_is_the_valuation_on_that_curve(kind):
    policies, basis = random_book(kind)
    found = value(frame(*policies), basis, by="n", curves=curves_frame()).curve_values
    assert found.columns == ["curve", "n", *ACCOUNTS, "reserve"]
    limits = MEAN * np.array([[looseness(each)] for each in policies])
    for name, curve in CURVES.items():
        plain = value(frame(*policies), dataclasses.replace(basis, interest=curve)).policies
        own, want = found.filter(curve=name), plain.select(ACCOUNTS).to_numpy()
        assert (abs(own.select(ACCOUNTS).to_numpy() - want) <= limits * want + 1e-5).all()
        assert (abs(own["reserve"] - plain["reserve"]).to_numpy() <= limits[:, 0] * want.sum(axis=1) + 1e-5).all()


def test_a_priced_policy_keeps_the_bases_premium_on_other_curves():
    book, scenarios = sample(500), {name: basis_for(interest=curve) for name, curve in CURVES.items()}
    result = value(book, basis_for(scenarios=scenarios), curves=curves_frame())
    assert result.summary["counts"]["priced"] > 0
    for row in result.curve_values.iter_rows(named=True):
        want = result.summary["scenarios"][row.pop("curve")]["total"]
        assert row == pytest.approx({name: want[name] for name in ("benefit_pv", "premium_pv", "reserve")}, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS[1:3])
def test_sensitivities_are_those_of_shifted_curves(kind):
    policies, basis = random_book(kind, 30)
    book, step = frame(*policies), 1e-4
    summary = value(book, basis, by="n", sensitivities=True).summary

    def values(shift):
        found = value(book, dataclasses.replace(basis, interest=shifted(basis.interest, shift))).policies
        return np.array([found["reserve"], found.select(ACCOUNTS).sum_horizontal()])

    up, now, down = (values(lambda t, by=by: by) for by in (step, 0, -step))
    (pv01, gross), (second, gross_second) = (down - up) / 2, (up + down - 2 * now) / step**2
    found = [group["sensitivities"] for group in summary["groups"]]
    assert (abs(np.array([each["pv01"] for each in found]) - pv01) <= 1e-4 * gross + 1e-12).all()
    convexities = np.array([(each["convexity"] or 0) * own for each, own in zip(found, now[0], strict=True)])
    assert (abs(convexities - second) <= 1e-4 * gross_second + 1e-2).all()
    whole = summary["sensitivities"]
    assert whole["duration"] * summary["total"]["reserve"] * step == pytest.approx(pv01.sum(), rel=1e-5)
    keys = [1, 2, 5, 10, 15, 20, 30, 50]
    assert list(whole["key_rates"]) == list(map(str, keys))
    for i in (0, 3, 7):
        up, down = (values(lambda t, by=by, i=i: by * np.interp(t, keys, np.eye(8)[i])) for by in (step, -step))
        assert whole["key_rates"][str(keys[i])] == pytest.approx((down - up)[0].sum() / 2, rel=1e-4, abs=1e-9)
    assert any(each["valuation_rate"] for each in policies)
    assert all(own["pv01"] == 0 for own, each in zip(found, policies, strict=True) if each["valuation_rate"])


def test_sensitivities_levels_and_scenarios_groups_merge():
    scenarios = {"up": basis_for(interest=0.04)}
    book, basis = sample(900).drop("couple_id"), basis_for(scenarios=scenarios)
    new = pl.col("annual_premium").is_null() & (pl.col("premium_term") > 0)
    options = {"by": "line", "sensitivities": True, "level": 0.999}
    parts = [
        value(book.filter(rows.fill_null(False)), basis, **options).summary for rows in (new, ~new.fill_null(False))
    ]
    assert parts[0]["total"]["reserve"] == 0 and parts[0]["sensitivities"]["duration"] is None
    merged, whole = twolives.merge_summaries(parts), value(book, basis, **options).summary
    for own, want in zip((merged, *merged["groups"]), (whole, *whole["groups"]), strict=True):
        assert own["sensitivities"].pop("key_rates") == pytest.approx(want["sensitivities"].pop("key_rates"))
        assert own["sensitivities"] == pytest.approx(want["sensitivities"])
    assert merged["risk"]["quantiles"] == pytest.approx(whole["risk"]["quantiles"])
    assert merged["scenarios"]["up"]["groups"] == [pytest.approx(each) for each in whole["scenarios"]["up"]["groups"]]
    assert "sensitivities" not in twolives.merge_summaries([parts[0], value(book, basis, by="line").summary])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("period", ["year", "calendar_quarter"])
def test_the_runoff_adds_up_and_leaves_the_flows_alone(kind, period):
    policies, basis = random_book(kind, 30)
    options = {"by": "product", "cashflows": True, "cashflows_by_group": True, "cashflow_period": period}
    plain, result = value(frame(*policies), basis, **options), value(frame(*policies), basis, runoff=True, **options)
    assert_frame_equal(result.cashflows.drop("reserve", "interest", "policies"), plain.cashflows, rel_tol=1e-10)
    for group in result.summary["groups"]:
        own = result.cashflows.filter(product=group["product"])
        moves = own["interest"] + own["premiums"] - own["benefits"] - own["expenses"]
        assert (group["reserve"] + moves.cum_sum()).to_numpy() == pytest.approx(own["reserve"].to_numpy(), abs=1e-6)
        assert own["reserve"][-1] == 0


def test_the_runoff_is_the_later_flows_at_the_forward_rates_or_the_own_rate():
    curve = SpotCurve([1, 5, 20], [0.01, 0.04, 0.03])
    for own, force in ((None, None), (0.05, math.log(1.05))):
        book = frame(PENSION | {"frequency": 12, "valuation_rate": own})
        flows = value(book, basis_for(interest=curve), cashflows=True, cashflow_period="month", runoff=True).cashflows
        times = np.arange(len(flows) + 1) / 12
        logs = np.array([0, 1, 5, 20]) * np.log1p([0, *curve.rates])
        logs = np.interp(times, [0, 1, 5, 20, 170], [*logs, logs[-1] + 10 * (logs[-1] - logs[-2])])
        factors = np.exp(-(force * times if own else logs))
        later = np.append((flows["benefits"].to_numpy() * factors[:-1])[::-1].cumsum()[::-1][1:], 0)
        assert flows["reserve"].to_numpy() == pytest.approx(later / factors[1:], rel=1e-9)


@pytest.mark.parametrize("elapsed", [3.0, 3.37])
def test_the_runoff_is_the_value_of_the_surviving_states(elapsed):
    basis, years = basis_for(), 7
    policy = PENSION | {"share_y": 0.6, "frequency": 4, "elapsed": elapsed, "premium_term": 20, "annual_premium": 0.3}
    found = value(frame(policy), basis, cashflows=True, runoff=True).cashflows.row(years - 1, named=True)
    pure = PENSION | {"product": "pure_endowment", "term": years, "valuation_rate": 0.0}
    both, x, y = value(frame(*(pure | {"status": each} for each in ("joint", "x", "y"))), basis).policies["benefit_pv"]
    later = policy | {name: policy[name] + years for name in ("age_x", "age_y", "elapsed")}
    states = value(frame(later, later | {"alive_y": False}, later | {"alive_x": False}), basis).policies["reserve"]
    assert found["reserve"] == pytest.approx(np.dot([both, x - both, y - both], states), rel=1e-6)
    assert found["policies"] == pytest.approx(x + y - both, rel=1e-6)


def alive(sex, age, years):
    law = LAWS[sex]
    return np.exp(-law.A * years - law.B * law.c**age * (law.c**years - 1) / math.log(law.c))


@pytest.mark.parametrize("model", ["independent", twolives.Copula("fgm", 0.0, anchor="valuation")])
def test_policies_in_force_by_hand(model):
    basis = basis_for(model, lapses={"usual": Lapses([0.3, 0.1])})
    months = np.arange(1, 121)
    x, y, gone = alive("M", 85.3, months / 12), alive("F", 82.1, months / 12), 7.4
    policy = PENSION | {"age_x": 85.3, "age_y": 82.1, "elapsed": gone / 12}
    staying = (0.7 ** np.minimum(months, 5) * 0.9 ** np.maximum(months - 5, 0)) ** (1 / 12)
    window = (months + gone >= 24) & (months + gone < 84)
    cases = [
        ({}, x + y - x * y),
        ({"share_y": 0.0, "multiplicity": 2.5}, 2.5 * x),
        ({"status": "y_after_x", "frequency": 0}, y),
        (
            {"product": "insurance", "status": "x_first", "term": 4, "lapse_table": "usual"},
            x * y * staying * (months + gone < 48),
        ),
        ({"status": "x", "deferment": 2, "guarantee": 5}, np.where(window, alive("M", 85.3, (24 - gone) / 12), x)),
        (
            {"status": "x", "deferment": 7 / 12, "guarantee": 1, "alive_x": False, "frequency": 12},
            1.0 * (months + gone < 19),
        ),
        ({"status": "x", "guarantee": 1, "guarantee_share": 0.5}, np.where(months + gone < 12, 1, x)),
    ]
    for more, want in cases:
        flows = value(frame(policy | more), basis, cashflows=True, cashflow_period="month", runoff=True).cashflows
        found = flows["policies"].to_numpy()[:120]
        assert found == pytest.approx(want[: len(found)], rel=1e-4), more
        assert not want[len(found) :].any()


def dated_flows(today, period, **terms):
    """Of an annuity certain."""
    policy = PENSION | {"status": "x", "amount": 12.0, "term": 1, "guarantee": 1, "frequency": 12, **terms}
    flows = value(frame(policy), basis_for(), valuation_date=today, cashflows=True, cashflow_period=period).cashflows
    assert flows.columns == ["period_end", "benefits", "premiums"]
    return {str(day): round(paid, 9) for day, paid, _ in flows.iter_rows()}


def test_calendar_periods_by_hand():
    quarters = {"2024-03-31": 3, "2024-06-30": 3, "2024-09-30": 3}
    assert dated_flows("2023-12-31", "calendar_quarter") == {"2023-12-31": 1, **quarters, "2024-12-31": 2}
    arrears = dated_flows("2023-12-31", "calendar_quarter", timing="arrears")
    assert arrears == {"2023-12-31": 0, **quarters, "2024-12-31": 3}
    assert dated_flows("2024-01-01", "calendar_quarter") == {**quarters, "2024-12-31": 3}
    assert dated_flows("2024-01-01", "calendar_year", timing="arrears") == {"2024-12-31": 11, "2025-12-31": 1}
    assert dated_flows("2024-02-29", "calendar_year") == {"2024-12-31": 11, "2025-12-31": 1}
    assert dated_flows("2023-02-28", "calendar_year", timing="arrears") == {"2023-12-31": 10, "2024-12-31": 2}
    assert dated_flows("2024-01-31", "calendar_month", term=0.25) == {"2024-01-31": 1, "2024-02-29": 1, "2024-03-31": 1}
    assert dated_flows("2023-11-01", "calendar_quarter", term=0.25) == {"2023-12-31": 2, "2024-03-31": 1}
    for today, first in (("2024-01-31", {"2024-01-31": 0}), ("2024-02-01", {})):
        issued = dated_flows(today, "calendar_month", term=0.25, issue_date=datetime.date(2024, 1, 15))
        assert issued == {**first, "2024-02-29": 1, "2024-03-31": 1}
        assert dated_flows(today, "calendar_quarter", frequency=0) == {
            **quarters,
            **{"2024-03-31": 2, "2024-12-31": 3, "2025-03-31": 1},
        }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cashflow_period": "calendar_month", "valuation_date": "2024-02-28"}, "last day or its first"),
        ({"cashflow_period": "calendar_year"}, "needs a valuation date"),
        ({"cashflow_period": "quarter"}, "calendar_quarter"),
        ({"runoff": True, "cashflows": False}, "cash flows are not asked for"),
        ({"runoff": True, "by": "interest", "cashflows_by_group": True}, "can't group by 'interest'"),
        ({"curve_values": "v.csv"}, "but no curves"),
        ({"level": 99.5}, "fraction above 0 and below 1"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(ValueError, match=message):
        value(frame(PENSION | {"interest": 1}), basis_for(), **{"cashflows": True} | options)


def stressed():
    longer = {sex: Mortality(law, force_factor=0.8) for sex, law in LAWS.items()}
    scenarios = {"rates": basis_for(interest=CURVES["humped"]), "same": basis_for()}
    return basis_for(scenarios=scenarios | {"longevity": Basis(0.03, longer, basis_for().dependence, apply="adverse")})


def test_each_scenarios_cashflows_are_those_of_its_own_valuation():
    book, basis = (
        sample(400).filter(pl.col("annual_premium").is_not_null() | pl.col("premium_term").is_null()),
        stressed(),
    )
    options = {"by": "line", "cashflows": True, "cashflows_by_group": True, "runoff": True}
    found = value(book, basis, scenario_cashflows=True, **options).cashflows
    assert found["scenario"].unique(maintain_order=True).to_list() == [None, *basis.scenarios]
    for name, own in {None: basis_for(), **basis.scenarios}.items():
        rows = found.filter(pl.col("scenario").eq_missing(name)).drop("scenario")
        assert_frame_equal(rows, value(book, own, **options).cashflows, rel_tol=1e-7, abs_tol=1e-4)


def test_scenarios_groups_count_the_couples_that_an_adverse_one_raises():
    book, basis = (
        sample(1500).filter(pl.col("annual_premium").is_not_null() | pl.col("premium_term").is_null()),
        stressed(),
    )
    result = value(book, basis, by="line", scenario_columns=True, keep=["line", "couple_id"])
    plain = value(book, basis.scenarios["rates"], by="line").summary["groups"]
    assert result.summary["scenarios"]["rates"]["groups"] == [pytest.approx(each) for each in plain]
    couple = pl.coalesce(pl.col("couple_id").cast(pl.String), "alone " + pl.col("policy_id").cast(pl.String))
    raised = (pl.col("reserve_longevity") - pl.col("reserve")).sum().over(couple) > 0
    want = result.policies.with_columns(own=pl.when(raised).then("reserve_longevity").otherwise("reserve"))
    want = want.group_by("line").agg(pl.sum("own")).sort("line")["own"].to_list()
    assert [each["reserve"] for each in result.summary["scenarios"]["longevity"]["groups"]] == pytest.approx(want)


def test_many_cells_are_valued_in_lots(monkeypatch):
    policies, basis = random_book("markov")
    options = {"by": "n", "cashflows": True, "cashflows_by_group": True, "runoff": True, "sensitivities": True}
    whole = value(frame(*policies), basis, curves=curves_frame(), **options)
    monkeypatch.setattr(cells, "CELLS_AT_ONCE", 7)
    lots = value(frame(*policies), basis, curves=curves_frame(), **options)
    assert_frame_equal(lots.cashflows, whole.cashflows, abs_tol=1e-3)
    assert_frame_equal(lots.curve_values, whole.curve_values)
    assert lots.summary["sensitivities"]["convexity"] == pytest.approx(whole.summary["sensitivities"]["convexity"])


@pytest.mark.parametrize("uncertainty", [None, Uncertainty(level=1e-4)])
def test_further_levels(uncertainty):
    risk = value(sample(300), basis_for(uncertainty=uncertainty), level=[0.999, 0.5, 0.99]).summary["risk"]
    assert list(risk["quantiles"]) == list(risk["expected_shortfall"]) == ["0.5", "0.95", "0.99", "0.995", "0.999"]
    standard = [(risk["quantiles"][p] - risk["mean"]) / risk["standard_deviation"] for p in ("0.5", "0.999")]
    assert standard == pytest.approx([0, 3.0902], abs=1e-3)
