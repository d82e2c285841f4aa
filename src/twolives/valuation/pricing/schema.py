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
BENEFIT_PREFIX = "benefit_pv_"
PRESENT_VALUES = ("benefit_pv", "premium_pv", "expense_pv")
"""The present value of each account, in the order of the kernels' `ACCOUNTS`."""
VARIANCES = ("benefit_variance", "premium_variance", "covariance", "loss_variance")


def benefit_names(basis: Basis | None) -> list[str]:
    """Return the names of the figures that hold each benefit's present value."""
    return [BENEFIT_PREFIX + name for name in basis.benefits] if basis else []


def columns(basis: Basis | None, compare: bool = False) -> list[str]:
    """Return the names of the figures in the results under a basis."""
    names = [*COLUMNS, *LOSS_COLUMNS]
    if basis and basis.expenses:
        names += EXPENSE_COLUMNS
    names += benefit_names(basis)
    if compare:
        names += COMPARE_COLUMNS
    return names


def summed_means(expenses: bool) -> tuple[str, ...]:
    """Return the names of the figures that a total starts with."""
    present_values = PRESENT_VALUES if expenses else PRESENT_VALUES[:2]
    return (*present_values, "reserve", "annual_premium")


def totals(basis: Basis) -> tuple[str, ...]:
    """Return the names of the figures that are summed over policies. The variances come last."""
    return (*summed_means(bool(basis.expenses)), *benefit_names(basis), *VARIANCES)


def total(sums: Iterable[float], basis: Basis) -> JsonObject:
    """Return the `total` of a book, a group or a scenario, from its sums in the order of `totals`.

    Rounding can leave a variance just below 0, and it is then taken as 0.
    """
    named = zip(totals(basis), map(float, sums), strict=True)
    return {name: max(each, 0.0) if name in VARIANCES and name != "covariance" else each for name, each in named}


def added(parts: Sequence[JsonObject]) -> JsonObject:
    """Return the sum of some totals or groups, as a `total`."""
    by_benefit = [name for name in parts[0] if name.startswith(BENEFIT_PREFIX)]
    names = (*summed_means("expense_pv" in parts[0]), *by_benefit, *VARIANCES)
    return {name: math.fsum(part[name] for part in parts) for name in names}


def scenario_names(basis: Basis) -> list[str]:
    """Return the names of the results' columns for the scenarios' reserves."""
    return [f"reserve_{name}" for name in basis.scenarios]


def check_kept(names: Iterable[str], basis: Basis | None, scenarios: Sequence[str] = ()) -> None:
    """Refuse to keep a column whose name the results already have, or could have."""
    for name in names:
        if not isinstance(name, str):
            raise UsageError(f"can't keep {name!r}: it must be a column's name")
        if name.lower() in map(str.lower, ("policy_id", *columns(basis, True), *scenarios)):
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

    `keep` gives the kept columns' types by name. Names alone stand for columns of text. A `basis` adds the columns
    of its expenses and benefits, and `scenario_columns` a reserve for each of its scenarios.
    """
    kept = keep if isinstance(keep, Mapping) else dict.fromkeys(listed(keep), pa.string())

    if scenario_columns and basis is None:
        raise UsageError("scenario_columns needs the basis, whose scenarios name the columns")
    scenarios = scenario_names(basis) if basis and scenario_columns else []
    check_kept(kept, basis, scenarios)
    figures = [(name, pa.float64()) for name in (*columns(basis, compare), *scenarios)]
    return pa.schema([("policy_id", pa.string() if policy_id is None else policy_id), *figures, *kept.items()])
