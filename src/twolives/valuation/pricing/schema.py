"""Names the columns of the results, and the figures that are summed into totals."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from twolives.basis.basis import Basis
from twolives.errors import UsageError
from twolives.valuation.request import listed
from twolives.valuation.summary_types import JsonObject

COLUMNS = ("benefit_pv", "benefit_variance", "premium_annuity", "premium_annuity_variance", "covariance")
LOSS_COLUMNS = ("net_premium", "premium_pv", "reserve", "loss_variance")
EXPENSE_COLUMNS = ("expense_pv", "gross_premium")
COMPARE_COLUMNS = ("tariff_pv", "tariff_loading", "independent_pv", "dependence_effect", "lower_pv", "upper_pv")
PRESENT_VALUES = ("benefit_pv", "premium_pv", "expense_pv")
"""The present value of each account, in the order of the kernels' `ACCOUNTS`."""
VARIANCES = ("benefit_variance", "premium_variance", "covariance", "loss_variance")


def columns(expenses: bool, compare: bool = False) -> tuple[str, ...]:
    """Return the names of the figures in the results, for a basis with or without expenses."""
    names = (*COLUMNS, *LOSS_COLUMNS, *EXPENSE_COLUMNS) if expenses else (*COLUMNS, *LOSS_COLUMNS)
    return (*names, *COMPARE_COLUMNS) if compare else names


def totals(expenses: bool) -> tuple[str, ...]:
    """Return the names of the figures that are summed over policies. The variances come last."""
    present_values = PRESENT_VALUES if expenses else PRESENT_VALUES[:2]
    return (*present_values, "reserve", "annual_premium", *VARIANCES)


def total(sums: Iterable[float], expenses: bool) -> JsonObject:
    """Return the `total` of a book, a group or a scenario, from its sums in the order of `totals`.

    Rounding can leave a variance just below 0, and it is then taken as 0.
    """
    named = zip(totals(expenses), map(float, sums), strict=True)
    return {name: max(each, 0.0) if name.endswith("_variance") else each for name, each in named}


def added(parts: Sequence[JsonObject]) -> JsonObject:
    """Return the sum of some totals or groups, as a `total`."""
    expenses = "expense_pv" in parts[0]
    return total((math.fsum(part[name] for part in parts) for name in totals(expenses)), expenses)


def scenario_names(basis: Basis) -> list[str]:
    """Return the names of the results' columns for the scenarios' reserves."""
    return [f"reserve_{name}" for name in basis.scenarios]


def check_kept(names: Iterable[str], expenses: bool, scenarios: Sequence[str] = ()) -> None:
    """Refuse to keep a column whose name the results already have, or could have."""
    for name in names:
        if not isinstance(name, str):
            raise UsageError(f"can't keep {name!r}: it must be a column's name")
        if name.lower() in ("policy_id", *columns(expenses, True), *map(str.lower, scenarios)):
            raise UsageError(f"can't keep {name!r}: the results have a column of that name")


def result_schema(
    policy_id: Any = None,
    *,
    compare: bool = False,
    keep: str | Sequence[str] | Mapping[str, Any] | None = None,
    basis: Basis | None = None,
    scenario_columns: bool = False,
) -> pa.Schema:
    """Return the Arrow schema of results. `policy_id` is that column's type in the input; by default, text.

    `keep` gives the kept columns' types by name. Names alone stand for columns of text. A `basis` with expenses adds
    their columns, and `scenario_columns` a reserve for each of its scenarios.
    """
    kept = keep if isinstance(keep, Mapping) else dict.fromkeys(listed(keep), pa.string())
    expenses = bool(basis and basis.expenses)
    if scenario_columns and basis is None:
        raise UsageError("scenario_columns needs the basis, whose scenarios name the columns")
    scenarios = scenario_names(basis) if basis and scenario_columns else []
    check_kept(kept, expenses, scenarios)
    figures = [(name, pa.float64()) for name in (*columns(expenses, compare), *scenarios)]
    return pa.schema([("policy_id", pa.string() if policy_id is None else policy_id), *figures, *kept.items()])
