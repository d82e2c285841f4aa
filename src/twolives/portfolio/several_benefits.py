"""Makes one policy of a row's several benefits, and warns where they don't go well together.

The premiums and the expenses are charged once, on the terms of the row's first benefit.
"""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from twolives.io.reading.faults import FaultsOfPart
from twolives.kernels.policies import HOLDS, IN_FORCE_STATUS, PRODUCT, STATUS, BenefitTerms, term_types
from twolives.portfolio.benefits import of_first
from twolives.portfolio.rows import Rows

_NO_BENEFIT: dict[str, Any] = dict.fromkeys(term_types(BenefitTerms), 0) | {"frequency": 1, "share": (1, 1)}
"""The terms of a benefit that pays nothing, and is over at once."""
_OUTLASTS = (
    "a benefit can outlast the row's expenses, which follow its first benefit: "
    "put the benefit that lasts longest first in the basis"
)
_OTHER_STATUS = "the row's benefits have different statuses, and its premiums follow the first's: give premium_status"


_SHARED_SURRENDER = (
    "the row's surrender_schedule pays on several of its benefits: "
    'set surrender_schedule = "" in those that have no surrender value, or name it in each that has'
)


def _settle_absent(benefit: Rows) -> None:
    """Give a benefit all its terms. Rows that lack it have no amount, and no terms that would break a rule."""
    faults = benefit.faults
    assert isinstance(faults, FaultsOfPart)
    unsound = faults.broken & ~faults.rows
    for name, neutral in _NO_BENEFIT.items():
        own = benefit.terms.get(name, neutral)
        if np.any(unsound) and name == "share":
            own = tuple(np.where(unsound, 1, share) for share in own)
        elif np.any(unsound):
            own = np.where(unsound, neutral, own)
        benefit.terms[name] = own


def join_benefits(rows: Rows, benefits: Sequence[Rows]) -> None:
    """Add the `benefits` to the rows' terms, and give each row those of its first as its own."""
    for benefit in benefits:
        _settle_absent(benefit)
    present = [~np.isnan(benefit.values["amount"]) for benefit in benefits]
    for name, neutral in _NO_BENEFIT.items():
        columns = [benefit.terms[name] for benefit in benefits]
        if name == "share":
            rows.terms[name] = tuple(of_first(present, shares, 1) for shares in zip(*columns, strict=True))
        else:
            rows.terms[name] = of_first(present, columns, neutral)

    cover_end: Any = 0
    for has, benefit in zip(present, benefits, strict=True):
        cover_end = np.maximum(cover_end, np.where(has, benefit.terms["deferment"] + benefit.terms["term"], 0))
    rows.terms["cover_end"] = cover_end
    rows.terms["benefits"] = [BenefitTerms.of(len(rows.faults.cause), benefit.terms) for benefit in benefits]


def leave_worthless(rows: Rows) -> None:
    """Take the premiums and the expenses off the rows that have no benefit, and warn of those rows."""
    lacking = rows.terms["amount"] == 0
    rows.faults.warn(lacking, "no-benefit", "the row has none of the [benefits], so it is worth 0")
    if np.any(lacking):
        charges = ("premium_term", "annual_premium", "expense_table")
        rows.values = ChainMap({name: np.where(lacking, np.nan, rows.values[name]) for name in charges}, rows.values)


def _states_in_force(terms: Mapping[str, Any]) -> list[Any]:
    """Tell whether a benefit is in force while only x lives, and while only y does, if that can come about."""
    status = np.asarray(terms["status"], np.intp)
    shared = (terms["product"] == PRODUCT["annuity"]) & (status == STATUS["last_survivor"])
    holds = HOLDS[IN_FORCE_STATUS[status]] > 0
    return [holds[..., 1 + life] & terms["alive"][life] & ~(shared & (terms["share"][life] == 0)) for life in range(2)]


def _outlasts(benefit: Mapping[str, Any], first: Mapping[str, Any]) -> Any:
    """Tell in which rows a benefit can be in force when the first no longer is."""

    def guaranteed_until(terms: Mapping[str, Any]) -> Any:
        return np.maximum(
            np.where(terms["guarantee"] > 0, terms["deferment"] + terms["guarantee"], 0), first["elapsed"]
        )

    end = benefit["deferment"] + benefit["term"]
    longer = (end > first["deferment"] + first["term"]) | (guaranteed_until(benefit) > guaranteed_until(first))
    for own, of_first_benefit in zip(_states_in_force(benefit), _states_in_force(first), strict=True):
        longer = longer | (own & ~of_first_benefit)
    return longer & (end > first["elapsed"])


def warn_of_mismatches(rows: Rows, benefits: Sequence[Rows]) -> None:
    """Warn where the row's expenses, premiums or surrender values may not suit all its benefits."""
    first = rows.terms
    has_expenses = np.asarray(first.get("expense_table", 0)) > 0
    premiums_due = (first["premium_term"] > first["elapsed"]) & (first["annual_premium"] != 0)
    follow_first = premiums_due & np.isnan(rows.values["premium_status"]) & ~first["assumed"]
    inheriting: Any = 0
    for described, benefit in zip(rows.layout.benefits, benefits, strict=True):
        if not described.says("surrender_schedule"):
            inheriting = inheriting + np.where(benefit.terms["surrender_amount"] > 0, 1, 0)
    rows.faults.warn(inheriting > 1, "shared-surrender", _SHARED_SURRENDER)
    for benefit in benefits:
        if np.any(has_expenses):
            benefit.faults.warn(has_expenses & _outlasts(benefit.terms, first), "outlasts-expenses", _OUTLASTS)
        if np.any(follow_first):
            differs = benefit.terms["status"] != first["status"]
            benefit.faults.warn(follow_first & differs, "premium-status", _OTHER_STATUS)
