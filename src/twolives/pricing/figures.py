"""The result columns, and the figures that are summed into totals."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from twolives.arrays import Flags, Floats, Integers, Records
from twolives.basis.basis import Basis
from twolives.errors import UsageError
from twolives.kernels.engine import Engine, Values, Wanted
from twolives.kernels.policies import STATUS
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
_LEG_VARIANCES = ("benefit_variance", "premium_annuity_variance", "expense_variance", "first_premium_variance")
_OF_ONE_POLICY = (
    "net_premium",
    "gross_premium",
    "charged",
    "annual_premium",
    "commission",
    "extra_commission",
    "multiplicity",
)
"""The figures that a row's multiplicity leaves alone."""
MOMENTS, MEANS = Wanted(), Wanted(variances=False)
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


def priced(given: Floats, elapsed: Floats, annuity: Floats) -> Flags:
    """The rows whose premium isn't `given`, but left to be priced."""
    rows: Flags = np.isnan(given) & (elapsed == 0) & (annuity > 0)
    return rows


def columns(expenses: bool, compare: bool) -> tuple[str, ...]:
    return COLUMNS + EXPENSE_COLUMNS * expenses + COMPARE_COLUMNS * compare


def totals(expenses: bool) -> tuple[str, ...]:
    return GROSS_TOTALS if expenses else TOTALS


def _charge(out: Figures, given: Floats, at_fair: Flags, fair: Floats) -> None:
    """Set the premium, to the `fair` one where it is left to be priced."""
    annuity = out["premium_annuity"]
    out["charged"] = np.where(at_fair, fair, np.fmax(given, 0))
    out["annual_premium"] = np.where(annuity > 0, out["charged"], 0)
    out["premium_pv"] = out["annual_premium"] * annuity


def _net(out: Figures, given: Floats, at_net: Flags) -> None:
    _charge(out, given, at_net, out["net_premium"])
    out["premium_pv"] = np.where(at_net, out["benefit_pv"], out["premium_pv"])
    out["reserve"] = out["benefit_pv"] - out["premium_pv"]


def _gross(
    out: Figures, given: Floats, at_gross: Flags, new: Flags, means: Floats, tables: Records, table: Integers
) -> None:
    """The expenses are initial + fixed + P·(initial commission + c·A + (f − c)·A₁).

    P is the premium, f and c are the first and later years' commission, and A₁ is the first year's part of A.
    """
    initial, at_once, later, extra = (
        tables[name].take(table) for name in ("initial", "initial_commission", "commission", "extra_commission")
    )
    initial, at_once = new * initial, new * at_once
    fixed, commission = initial + means[EXPENSE], at_once + later * means[PREMIUM] + extra * means[FIRST_PREMIUMS]
    kept = means[PREMIUM] - commission
    out["gross_premium"] = (means[BENEFIT] + fixed) / np.where(new & (kept > 1e-12), kept, np.nan)
    _charge(out, given, at_gross, out["gross_premium"])
    premium = out["annual_premium"]
    out["expense_pv"], out["initial_expense"] = fixed + out["charged"] * commission, initial + out["charged"] * at_once
    out["reserve"] = np.where(at_gross, 0 * premium, means[BENEFIT] + out["expense_pv"] - out["premium_pv"])
    out["commission"], out["extra_commission"] = premium * later, premium * extra


def _add_variances(out: Figures, values: Values) -> None:
    for leg in range(len(values.means)):
        out[_LEG_VARIANCES[leg]] = values.covariance(leg, leg)
    premium, out["covariance"] = out["annual_premium"], values.covariance(BENEFIT, PREMIUM)
    out["premium_variance"] = premium**2 * out["premium_annuity_variance"]
    loss: dict[int, Any] = {BENEFIT: 1, PREMIUM: -premium}
    if "expense_pv" in out:
        loss |= {PREMIUM: out["commission"] - premium, EXPENSE: 1, FIRST_PREMIUMS: out["extra_commission"]}
    terms = ((1 + (j < i)) * loss[i] * loss[j] * values.covariance(i, j) for i in loss for j in range(i + 1))
    out["loss_variance"] = np.maximum(sum(terms), 0)


def value(
    engine: Engine,
    expenses: bool,
    wanted: Wanted = MOMENTS,
    premiums: Floats | None = None,
    rows: Integers | None = None,
) -> tuple[Figures, Values]:
    """The result columns and the totals for each policy, or each of these `rows`, and the engine's own values.

    NaN stands for null. The figures include the premium that is `charged`, for which `premiums` stand in.
    """
    policies, chosen = engine.policies, np.s_[:] if rows is None else rows
    values = engine.value(LEGS if expenses else NET_LEGS, wanted, premiums, rows)
    given, elapsed = (policies.annual_premium if premiums is None else premiums)[chosen], policies.elapsed[chosen]
    benefit, annuity = values.means[BENEFIT], values.means[PREMIUM]
    out, at_fair = {"benefit_pv": benefit, "premium_annuity": annuity}, priced(given, elapsed, annuity)
    with np.errstate(invalid="ignore", over="ignore"):
        out["net_premium"] = np.where(elapsed == 0, ratio(benefit, annuity), np.nan)
        if expenses:
            _gross(
                out,
                given,
                at_fair,
                elapsed == 0,
                values.means,
                engine.terms,
                policies.expense_table[chosen].astype(np.intp),
            )
        else:
            _net(out, given, at_fair)
        if wanted.variances:
            _add_variances(out, values)
        count = out["multiplicity"] = policies.multiplicity[chosen]
        if np.any(count != 1):
            out |= {name: count * column for name, column in out.items() if name not in _OF_ONE_POLICY}
    if wanted.flows:
        np.maximum(values.flows, 0, out=values.flows)
        if expenses:
            values.flows[EXPENSE, :, 0, 0] += np.bincount(
                wanted.flows.groups[chosen], out["initial_expense"], values.flows.shape[1]
            )
    return out, values


def replaced(out: Figures, rows: Integers, others: Figures) -> Figures:
    """A copy in which these rows have the other figures."""
    copy = {name: np.array(out[name]) for name in others}
    for name, column in copy.items():
        column[rows] = others[name]
    return copy


def account_shape(expenses: bool) -> tuple[int, int]:
    """How many accounts and legs there are."""
    return (len(ACCOUNTS), LEGS) if expenses else (NET_LEGS, NET_LEGS)


def premium_parts(out: Figures) -> Floats:
    """By policy: the yearly premium and, with expenses, its commission and the first year's extra."""
    return np.stack([out[name] for name in ("annual_premium", "commission", "extra_commission") if name in out], axis=1)


def leg_scales(parts: Floats) -> Floats:
    """By policy, account and leg: the leg's multiple in the account, given the `premium_parts`."""
    scales = np.zeros((len(parts), *account_shape(parts.shape[1] > 1)))
    scales[:, BENEFIT, BENEFIT], scales[:, PREMIUM, PREMIUM] = 1, parts[:, 0]
    if parts.shape[1] > 1:
        scales[:, EXPENSE, EXPENSE], scales[:, EXPENSE, PREMIUM], scales[:, EXPENSE, FIRST_PREMIUMS] = (
            1,
            parts[:, 1],
            parts[:, 2],
        )
    return scales


def leg_deviations(out: Figures) -> Floats:
    """By policy and leg."""
    deviations: Floats = np.sqrt(np.stack([out[name] for name in _LEG_VARIANCES if name in out], axis=1))
    return deviations


def summands(out: Figures) -> list[Floats]:
    """The figures in the order of `totals`. In a total, the covariance is with the premiums, not with 1 a year."""
    names = totals("expense_pv" in out)
    times = {"covariance": "annual_premium", "annual_premium": "multiplicity"}
    return [out[name] * out[times[name]] if name in times else out[name] for name in names]


def with_ratios(out: dict[str, Any]) -> dict[str, Any]:
    loading, effect = (
        ratio(out["tariff_pv"], out["benefit_pv"]) - 1,
        ratio(out["benefit_pv"], out["independent_pv"]) - 1,
    )
    return out | {"tariff_loading": loading, "dependence_effect": effect}


def as_arrow(values: Floats) -> pa.Array:
    return pa.array(values, from_pandas=bool(np.isnan(values).any()))
