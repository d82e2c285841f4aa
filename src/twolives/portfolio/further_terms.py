"""Reads and checks a contract's further terms: dates in place of spans, increases, refunds, lapses and expenses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twolives.kernels.policies import PRODUCT, STATUS
from twolives.portfolio import calendar
from twolives.portfolio.columns import TABLE_COLUMNS
from twolives.portfolio.layout import filled
from twolives.portfolio.rows import Rows, given, nearest_month


def _months_from_issue(rows: Rows, name: str) -> Any:
    """Return the time from issue to each date in that column, to the nearest month, or NaN where there is no date."""
    days = rows.values[name]
    if not given(days):
        return np.nan
    issued = rows.values["issue_date"]
    rows.bad(~np.isnan(days) & np.isnan(issued), name, "needs an issue_date")
    rows.bad(days < issued, name, "is before the issue_date")
    start, end = np.broadcast_arrays(np.atleast_1d(calendar.as_dates(issued)), np.atleast_1d(calendar.as_dates(days)))
    months = nearest_month(calendar.periods_between(start, end, 1))
    return np.where(np.isnan(days + issued), np.nan, months)


def _agreed(rows: Rows, what: str, default: float, ways: dict[str, Any]) -> Any:
    """Return the one span, in months, that a row can give in several ways. A row whose ways disagree is bad.

    `ways` has the months by each column, and `what` is "start" or "end", for the message.
    """
    (earlier_names, agreed), *others = ways.items()
    for name, months in others:
        if given(months):
            rows.bad(abs(months - agreed) > 0, name, f"gives another {what} than {earlier_names} does")
            agreed = filled(agreed, months)
            earlier_names = f"{earlier_names} or {name}"
    return filled(agreed, default)


def benefit_period(rows: Rows) -> tuple[Any, Any]:
    """Return the deferment, from issue to the benefit's start, and the term, from there to its end, both in months."""
    starts = {
        "deferment": rows.months("deferment"),
        "benefit_start_date": _months_from_issue(rows, "benefit_start_date"),
    }
    start_age = rows.number("benefit_start_age")
    if given(start_age):
        age_x = rows.terms["age"][0]
        rows.bad(~np.isnan(start_age) & np.isnan(age_x), "benefit_start_age", "needs x's age or birth date")
        starts["benefit_start_age"] = nearest_month(np.maximum(rows.terms["elapsed"] + 12 * (start_age - age_x), 0))
    deferment = _agreed(rows, "start", 0, starts)

    term = rows.months("term", above=0, endless=True)
    to_end = _months_from_issue(rows, "benefit_end_date")
    rows.bad(term == 0, "term", "must be at least half a month")
    if given(to_end):
        to_end = to_end - deferment
        rows.bad(to_end <= 0, "benefit_end_date", "must be at least half a month after the benefit's start")
    return deferment, _agreed(rows, "end", np.inf, {"term": term, "benefit_end_date": to_end})


def _increase_month(rows: Rows) -> None:
    """Read the calendar month of the yearly increase, as 1 to 12 months after a policy anniversary, or 0 for none."""
    month = rows.values["increase_month"]
    issued = rows.values["issue_date"]
    known = ~np.isnan(month)
    rows.bad(known & ((month < 1) | (month > 12) | (month % 1 != 0)), "increase_month", "must be a month, from 1 to 12")
    rows.bad(known & np.isnan(issued), "increase_month", "needs an issue_date")
    if given(issued):
        after_issue = month - calendar.months_of(issued, rows.today("the portfolio has dates in issue_date"))
        rows.terms["increase_phase"] = filled((after_issue - 1) % 12 + 1, 0)


def _refund(rows: Rows) -> None:
    """Read an annuity's refund on death: its balance, and the status whose failure pays it, by default the
    annuity's.
    """
    terms = rows.terms
    status = rows.values["refund_status"]
    terms["refund_balance"] = balance = rows.number("refund_balance", 0)
    refunded = balance > 0
    rows.bad(refunded & (terms["product"] != PRODUCT["annuity"]), "refund_balance", "is for annuities only")
    rows.bad(
        refunded & (terms["status"] > STATUS["last_survivor"]), "refund_balance", "is not allowed with this status"
    )
    rows.bad(refunded & (terms["guarantee"] > 0), "refund_balance", "is not allowed with a guarantee")
    rows.bad(
        refunded & terms["single"] & (status > STATUS["x"]),
        "refund_status",
        "must be x, since the row has no age for y",
    )
    terms["refund_status"] = filled(status, terms["status"])


def _lapses(rows: Rows) -> None:
    """Check that each policy with a lapse table may have one, and warn of any that can lapse after its premiums end."""
    terms = rows.terms
    table = terms["lapse_table"]
    allowed = (terms["product"] == PRODUCT["insurance"]) | (terms["product"] == PRODUCT["loan"])
    rows.bad((table > 0) & ~allowed, "lapse_table", "is for insurance and loans only, which have no surrender value")
    last_year_by_table = np.array([0, *(lapses.last_year for lapses in rows.basis.lapses.values())])
    last_year = last_year_by_table[table.astype(np.intp)]
    last_lapse = np.minimum(12 * last_year, terms["deferment"] + terms["term"] - 1)  # in months from issue
    rows.faults.warn(
        last_lapse > np.maximum(terms["premium_term"], terms["elapsed"]),
        "lapse-after-premiums",
        "the policy can lapse after its premiums have ended, which lowers its value: "
        "if it can't, end its lapse_table with a rate of 0, or leave the cell empty",
    )


def read_terms(rows: Rows) -> None:
    """Read the tables that each row names, and its month of increase, refund and lapses.

    The benefit and the premiums must have been read. Among the terms, tables are numbered from 1, and 0 is none.
    """
    for name in TABLE_COLUMNS:
        if given(rows.values[name]):
            rows.terms[name] = filled(rows.values[name] + 1, 0)
            if name.endswith("index"):
                on_loan = (rows.terms[name] > 0) & (rows.terms["product"] == PRODUCT["loan"])
                rows.bad(on_loan, name, "is not allowed on a loan, not even as a default")
    if given(rows.values["increase_month"]):
        _increase_month(rows)
    if given(rows.values["refund_balance"]):
        _refund(rows)
    if given(rows.values["lapse_table"]):
        _lapses(rows)


def tables_used(values: Mapping[str, Any]) -> set[tuple[str, int]]:
    """Return the section and the position of each table of the basis that some row names."""
    used: set[tuple[str, int]] = set()
    for name, section in TABLE_COLUMNS.items():
        if given(values[name]):
            numbers = np.ravel(filled(values[name] + 1, 0)).astype(np.intp)  # from 1, with 0 for none
            rows_by_table = np.bincount(numbers)[1:]
            used.update((section, int(position)) for position in np.flatnonzero(rows_by_table))
    return used
