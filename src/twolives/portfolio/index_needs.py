"""Checks that an index with a calendar has the months that each row needs of it.

Here a month is counted from that of the valuation date, so that a past one is negative.
"""

from typing import Any

import numpy as np

from twolives.basis.indices import Index, first_month, month_name, month_number
from twolives.portfolio.rows import Rows


def _next_increase(terms: Any) -> Any:
    """Return the months from issue to a benefit's first increase after both the valuation date and its start."""
    phase = terms.get("increase_phase", 0)
    origin = np.where(phase > 0, phase, terms["deferment"])
    after = np.maximum(np.floor(terms["elapsed"]), terms["deferment"])
    return origin + 12 * (np.floor((after - origin) / 12) + 1)


def _check_history(rows: Rows, name: str, index: Index, increased: Any, revalued: Any) -> None:
    """Refuse the rows that are `increased` or `revalued` by an index, and need a month that it doesn't have."""
    terms, lag = rows.terms, index.lag or 0
    has_limits = index.floor is not None or index.cap is not None
    start = first_month(index)
    if start is None:
        reason = f"has limits that count from the issue_date, so [indices.{name}] needs a history"
        rows.bad(revalued & has_limits & (terms["issue_month"] < 0), "deferment_index", reason)
        return

    reason = f"needs a month before {month_name(start)}, with which the history of [indices.{name}] starts"
    start -= month_number(rows.today("an index has a calendar"))
    if start > 0:  # none of the history is known yet
        start = np.iinfo(np.int32).max
    revalued_from = terms["issue_month"] if has_limits else 0
    rows.bad(revalued & (revalued_from - lag < start), "deferment_index", reason)
    if -lag - 12 < start:
        increase = _next_increase(terms)
        too_early = terms["issue_month"] + increase - lag - 12 < start
        rows.bad(increased & too_early & (increase < terms["deferment"] + terms["term"]), "increase_index", reason)


def check_calendars(rows: Rows) -> None:
    """Check the rows of a benefit that follow an index with a calendar, under the base or any scenario."""
    terms = rows.terms
    for position, name in enumerate(rows.basis.indices, 1):
        versions = [basis.indices[name] for basis in (rows.basis, *rows.basis.scenarios.values())]
        with_calendar = [index for index in versions if index.lag is not None]
        if not with_calendar:
            continue
        follows = {column: terms.get(column, 0) == position for column in ("increase_index", "deferment_index")}
        for column, following in follows.items():
            reason = f"needs an issue_date, since [indices.{name}] has a lag"
            rows.bad(following & np.isnan(terms["issued"]), column, reason)
        if "issue_month" in terms and any(map(np.any, follows.values())):
            revalued = follows["deferment_index"] & (terms["elapsed"] < terms["deferment"])
            for index in with_calendar:
                _check_history(rows, name, index, follows["increase_index"], revalued)
