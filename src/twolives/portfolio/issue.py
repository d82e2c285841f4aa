"""Reads when a policy was issued, from which all its monthly dates count."""

from typing import Any

import numpy as np

from twolives.basis.indices import month_number
from twolives.portfolio import calendar
from twolives.portfolio.layout import filled
from twolives.portfolio.rows import Rows, given

_LAST_PAYMENT_DAY = 28


def _elapsed(rows: Rows) -> Any:
    """Return the months since issue. Within a millionth of a year of a whole month, they are that whole month."""
    elapsed = filled(rows.since("issue_date", "elapsed", 1), 0)
    whole = np.round(elapsed)
    return np.where(abs(elapsed - whole) <= 12e-6, whole, elapsed)


def _move_to_payment_day(rows: Rows) -> None:
    """Move the issue back to the last `payment_day` on or before it, unless the policy is new."""
    terms = rows.terms
    day, issued = rows.values["payment_day"], terms["issued"]
    valid = (day >= 1) & (day <= _LAST_PAYMENT_DAY) & (np.floor(day) == day)
    rows.bad(~np.isnan(day) & ~valid, "payment_day", f"must be a day of the month, from 1 to {_LAST_PAYMENT_DAY}")
    moves = valid & (terms["elapsed"] > 0)
    rows.bad(moves & np.isnan(issued), "payment_day", "needs an issue_date")
    moves = moves & ~np.isnan(issued)
    if np.any(moves):
        moved = calendar.latest_on_day(issued, np.where(moves, day, 1))
        elapsed = calendar.periods_since(moved, rows.today("the portfolio has dates in issue_date"), 1)
        rows.bad(moves & np.isnan(elapsed), "issue_date", f"is {calendar.LONGEST_YEARS} years or more ago")
        terms["issued"] = np.where(moves, moved, issued)
        terms["elapsed"] = np.where(moves, elapsed, terms["elapsed"])


def read_issue(rows: Rows) -> None:
    """Read the day of issue as `issued`, the months `elapsed` since, and the calendar month if an index needs it.

    All three follow `payment_day`. The ages at issue need the months since the date as given, which are `since_issue`.
    """
    terms = rows.terms
    terms["issued"] = rows.values["issue_date"]
    terms["elapsed"] = terms["since_issue"] = _elapsed(rows)
    if given(rows.values["payment_day"]):
        _move_to_payment_day(rows)

    indices = [index for basis in (rows.basis, *rows.basis.scenarios.values()) for index in basis.indices.values()]
    if any(index.lag is not None for index in indices) and given(terms["issued"]):
        today = rows.today("the portfolio has dates in issue_date")
        issued = filled(terms["issued"], calendar.day_number(today))
        months = 12 * calendar.years_of(issued, today).astype(np.int64) + calendar.months_of(issued, today) - 1
        terms["issue_month"] = months - month_number(today)
