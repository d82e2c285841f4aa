"""The result columns, and the figures that are summed into totals."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from twolives.arrays import Flags, Floats, Integers
from twolives.basis.basis import Basis
from twolives.basis.terms import Expenses
from twolives.errors import UsageError
from twolives.kernels.engine import Engine, Moments
from twolives.kernels.policies import STATUS, Policies
from twolives.kernels.records import ACCOUNTS, BENEFIT, EXPENSE, FIRST_PREMIUMS, LEGS, NET_LEGS, PREMIUM

COLUMNS = (
    "benefit_pv",
    "benefit_variance",
    "premium_annuity",
    "premium_annuity_variance",
    "covariance",
    "net_premium",
    "premium_pv",
    "reserve",
    "loss_variance",
)
EXPENSE_COLUMNS = ("expense_pv", "gross_premium")
COMPARE_COLUMNS = ("tariff_pv", "tariff_loading", "independent_pv", "dependence_effect", "lower_pv", "upper_pv")
VARIANCES = ("benefit_variance", "premium_variance", "covariance", "loss_variance")
TOTALS = ("benefit_pv", "premium_pv", "reserve", "annual_premium", *VARIANCES)
GROSS_TOTALS = (*TOTALS[:2], "expense_pv", *TOTALS[2:])
"""In place of `TOTALS`, where the basis has expenses."""
COMPARE_TOTALS = ("tariff_pv", "independent_pv", "lower_pv", "upper_pv")
COUNTS = ("single", "widowed", "ended", "priced", "own_rate")
"""Where the basis has a partner, also `assumed_partner`."""
FIRST_ORDERED = STATUS["x_first"]
"""Statuses from this code on depend on the order of the deaths."""
Figures = dict[str, Floats]


def scenario_names(basis: Basis) -> list[str]:
    """Of the columns for the scenarios' reserves."""
    return [f"reserve_{name}" for name in basis.scenarios]


def check_kept(names: Iterable[str], expenses: bool, scenarios: Sequence[str] = ()) -> None:
    for name in names:
        if not isinstance(name, str):
            raise UsageError(f"can't keep {name!r}: it must be a column's name")
        if name.lower() in ("policy_id", *columns(expenses, True), *map(str.lower, scenarios)):
            raise UsageError(f"can't keep {name!r}: the results have a column of that name")


def listed(names: str | Iterable[str] | None) -> list[str]:
    """One column's name or several, each once."""
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


def result_schema(
    policy_id: Any = None,
    *,
    compare: bool = False,
    keep: str | Sequence[str] | Mapping[str, Any] | None = None,
    basis: Basis | None = None,
    scenario_columns: bool = False,
) -> pa.Schema:
    """The Arrow schema of results. `policy_id` is that column's type in the input; by default, text.

    `keep` gives the kept columns' types by name. Names alone stand for columns of text. A `basis` with
    expenses adds their columns, and `scenario_columns` a reserve for each of its scenarios.
    """
    kept = keep if isinstance(keep, Mapping) else dict.fromkeys(listed(keep), pa.string())
    expenses = bool(basis and basis.expenses)
    if scenario_columns and basis is None:
        raise UsageError("scenario_columns needs the basis, whose scenarios name the columns")
    scenarios = scenario_names(basis) if basis and scenario_columns else []
    check_kept(kept, expenses, scenarios)
    figures = [(name, pa.float64()) for name in (*columns(expenses, compare), *scenarios)]
    return pa.schema([("policy_id", pa.string() if policy_id is None else policy_id), *figures, *kept.items()])


def ratio(numerator: Any, denominator: Any) -> Any:
    """NaN where the denominator is 0."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def priced(policies: Policies, annuity: Floats) -> Any:
    return np.isnan(policies.annual_premium) & (policies.elapsed == 0) & (annuity > 0)


def columns(expenses: bool, compare: bool) -> tuple[str, ...]:
    return COLUMNS + EXPENSE_COLUMNS * expenses + COMPARE_COLUMNS * compare


def totals(expenses: bool) -> tuple[str, ...]:
    return GROSS_TOTALS if expenses else TOTALS


def _charge(out: Figures, policies: Policies, fair: Floats) -> Flags:
    """Set the premium, to the `fair` one where it is left to be priced. Returns those rows."""
    annuity = out["premium_annuity"]
    at_fair = priced(policies, annuity)
    out["charged"] = np.where(at_fair, fair, np.fmax(policies.annual_premium, 0))
    premium = out["annual_premium"] = np.where(annuity > 0, out["charged"], 0)
    out["premium_pv"], out["premium_variance"] = premium * annuity, premium**2 * out["premium_annuity_variance"]
    at: Flags = at_fair
    return at


def _net(out: Figures, policies: Policies) -> None:
    at_net = _charge(out, policies, out["net_premium"])
    out["premium_pv"] = np.where(at_net, out["benefit_pv"], out["premium_pv"])
    out["reserve"] = out["benefit_pv"] - out["premium_pv"]
    variance = out["benefit_variance"] + out["premium_variance"] - 2 * out["annual_premium"] * out["covariance"]
    out["loss_variance"] = np.maximum(variance, 0)


def _gross(out: Figures, policies: Policies, moments: Moments, tables: Collection[Expenses]) -> None:
    """The expenses are initial + fixed + P·(initial commission + c·A + (f − c)·A₁).

    P is the premium, f and c are the first and later years' commission, and A₁ is the first year's part of A.
    """

    def own(name: str) -> Floats:
        return np.array([0.0, *(getattr(each, name) for each in tables)])[policies.expense_table]

    new, means, later = policies.elapsed == 0, moments.means, own("commission")
    initial, at_once, extra = new * own("initial"), new * own("initial_commission"), own("first_commission") - later
    fixed, commission = initial + means[EXPENSE], at_once + later * means[PREMIUM] + extra * means[FIRST_PREMIUMS]
    kept = means[PREMIUM] - commission
    out["gross_premium"] = (means[BENEFIT] + fixed) / np.where(new & (kept > 1e-12), kept, np.nan)
    at_gross = _charge(out, policies, out["gross_premium"])
    premium = out["annual_premium"]
    out["expense_pv"], out["initial_expense"] = fixed + out["charged"] * commission, initial + out["charged"] * at_once
    out["reserve"] = np.where(at_gross, 0 * premium, means[BENEFIT] + out["expense_pv"] - out["premium_pv"])
    out["commission"], out["extra_commission"] = premium * later, premium * extra
    out["expense_variance"] = moments.covariance(EXPENSE, EXPENSE)
    out["first_premium_variance"] = moments.covariance(FIRST_PREMIUMS, FIRST_PREMIUMS)
    loss: dict[int, Any] = {
        BENEFIT: 1,
        PREMIUM: out["commission"] - premium,
        EXPENSE: 1,
        FIRST_PREMIUMS: out["extra_commission"],
    }
    terms = ((1 + (j < i)) * loss[i] * loss[j] * moments.covariance(i, j) for i in loss for j in range(i + 1))
    out["loss_variance"] = np.maximum(sum(terms), 0)


def figures(engine: Engine, expenses: Mapping[str, Expenses], premiums: Floats | None = None) -> Figures:
    """The result columns and the totals for each policy, with NaN for null, and the premium that is `charged`.

    `premiums` stand in for the policies' own.
    """
    policies = engine.policies if premiums is None else engine.policies.but(annual_premium=premiums)
    moments = engine.moments(LEGS if expenses else NET_LEGS)
    benefit, annuity = moments.means[BENEFIT], moments.means[PREMIUM]
    out = {
        "benefit_pv": benefit,
        "benefit_variance": moments.covariance(BENEFIT, BENEFIT),
        "premium_annuity": annuity,
        "premium_annuity_variance": moments.covariance(PREMIUM, PREMIUM),
        "covariance": moments.covariance(BENEFIT, PREMIUM),
    }
    with np.errstate(invalid="ignore", over="ignore"):
        out["net_premium"] = np.where(policies.elapsed == 0, ratio(benefit, annuity), np.nan)
        if expenses:
            _gross(out, policies, moments, expenses.values())
        else:
            _net(out, policies)
    return out


def replaced(out: Figures, rows: Flags, others: Figures) -> Figures:
    """A copy in which these rows have the other figures."""
    copy, positions = {name: out[name].copy() for name in others}, np.flatnonzero(rows)
    for name, column in copy.items():
        column[positions] = others[name]
    return copy


def account_shape(expenses: bool) -> tuple[int, int]:
    """How many accounts and legs there are."""
    return (len(ACCOUNTS), LEGS) if expenses else (NET_LEGS, NET_LEGS)


def leg_scales(out: Figures) -> Floats:
    """By policy, account and leg: the leg's multiple in the account."""
    scales = np.zeros((len(out["reserve"]), *account_shape("expense_pv" in out)))
    scales[:, BENEFIT, BENEFIT], scales[:, PREMIUM, PREMIUM] = 1, out["annual_premium"]
    if "expense_pv" in out:
        scales[:, EXPENSE, EXPENSE], scales[:, EXPENSE, PREMIUM] = 1, out["commission"]
        scales[:, EXPENSE, FIRST_PREMIUMS] = out["extra_commission"]
    return scales


def payments(engine: Engine, out: Figures, groups: Integers, periods: int, discounted: bool = False) -> Floats:
    """Expected payments by account, group, year and period, with the initial expenses."""
    flows: Floats = np.maximum(engine.payments(leg_scales(out), groups, periods, discounted), 0)
    if "expense_pv" in out:
        flows[EXPENSE, :, 0, 0] += np.bincount(groups, out["initial_expense"])
    return flows


def leg_deviations(out: Figures) -> Floats:
    """`leg_scales` times each leg's standard deviation."""
    variances = ("benefit_variance", "premium_annuity_variance", "expense_variance", "first_premium_variance")
    deviations: Floats = np.sqrt(np.stack([out[name] for name in variances if name in out], axis=1))
    return leg_scales(out) * deviations[:, None]


def summands(out: Figures) -> list[Floats]:
    """The figures in the order of `totals`. In a total, the covariance is with the premiums, not with 1 a year."""
    names = totals("expense_pv" in out)
    return [out[name] * out["annual_premium"] if name == "covariance" else out[name] for name in names]


def with_ratios(out: dict[str, Any]) -> dict[str, Any]:
    loading, effect = (
        ratio(out["tariff_pv"], out["benefit_pv"]) - 1,
        ratio(out["benefit_pv"], out["independent_pv"]) - 1,
    )
    return out | {"tariff_loading": loading, "dependence_effect": effect}


def as_arrow(values: Floats) -> pa.Array:
    return pa.array(values, from_pandas=bool(np.isnan(values).any()))
