"""The rules for a contract's further terms: dates in place of spans, increases, refunds, lapses and expenses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twolives.kernels.policies import PRODUCT, STATUS
from twolives.portfolio import calendar
from twolives.portfolio.columns import TABLE_COLUMNS
from twolives.portfolio.layout import filled
from twolives.portfolio.rows import Rows, given, nearest_month


def _months_from_issue(rows: Rows, name: str) -> Any:
    days, issued = rows.values[name], rows.values["issue_date"]
    if not given(days):
        return np.nan
    rows.bad(~np.isnan(days) & np.isnan(issued), name, "needs an issue_date")
    rows.bad(days < issued, name, "is before the issue_date")
    dates = np.broadcast_arrays(*(np.atleast_1d(calendar.as_dates(each)) for each in (issued, days)))
    return np.where(np.isnan(days + issued), np.nan, nearest_month(calendar.periods_between(dates[0], dates[1], 1)))


def _agreed(rows: Rows, what: str, default: float, ways: dict[str, Any]) -> Any:
    """In months, from the ways that a row can give it."""
    (first, found), *others = ways.items()
    for name, months in others:
        if given(months):
            rows.bad(abs(months - found) > 0, name, f"gives another {what} than {first} does")
            found, first = filled(found, months), f"{first} or {name}"
    return filled(found, default)


def benefit_period(rows: Rows) -> tuple[Any, Any]:
    """The deferment and the term, in months."""
    starts = {
        "deferment": rows.months("deferment"),
        "benefit_start_date": _months_from_issue(rows, "benefit_start_date"),
    }
    if given(age := rows.number("benefit_start_age")):
        rows.bad(~np.isnan(age) & np.isnan(rows.out["age"][0]), "benefit_start_age", "needs x's age or birth date")
        starts["benefit_start_age"] = nearest_month(
            np.maximum(rows.out["elapsed"] + 12 * (age - rows.out["age"][0]), 0)
        )
    deferment = _agreed(rows, "start", 0, starts)
    term, to_end = rows.months("term", above=0, endless=True), _months_from_issue(rows, "benefit_end_date")
    rows.bad(term == 0, "term", "must be at least half a month")
    if given(to_end):
        to_end = to_end - deferment
        rows.bad(to_end <= 0, "benefit_end_date", "must be at least half a month after the benefit's start")
    return deferment, _agreed(rows, "end", np.inf, {"term": term, "benefit_end_date": to_end})


def _increase_month(rows: Rows) -> None:
    month, issued = rows.values["increase_month"], rows.values["issue_date"]
    known = ~np.isnan(month)
    rows.bad(known & ((month < 1) | (month > 12) | (month % 1 != 0)), "increase_month", "must be a month, from 1 to 12")
    rows.bad(known & np.isnan(issued), "increase_month", "needs an issue_date")
    if given(issued):
        after_issue = month - calendar.months_of(issued, rows.today("the portfolio has dates in issue_date"))
        rows.out["increase_phase"] = filled((after_issue - 1) % 12 + 1, 0)


def _refund(rows: Rows) -> None:
    out, status = rows.out, rows.values["refund_status"]
    out["refund_balance"] = balance = rows.number("refund_balance", 0)
    refunded = balance > 0
    rows.bad(refunded & (out["product"] != PRODUCT["annuity"]), "refund_balance", "is for annuities only")
    rows.bad(refunded & (out["status"] > STATUS["last_survivor"]), "refund_balance", "is not allowed with this status")
    rows.bad(refunded & (out["guarantee"] > 0), "refund_balance", "is not allowed with a guarantee")
    rows.bad(refunded & out["single"] & (status > 0), "refund_status", "must be x, since the row has no age for y")
    out["refund_status"] = filled(status, out["status"])


def _lapses(rows: Rows) -> None:
    out, table = rows.out, rows.out["lapse_table"]
    allowed = (out["product"] == PRODUCT["insurance"]) | (out["product"] == PRODUCT["loan"])
    rows.bad((table > 0) & ~allowed, "lapse_table", "is for insurance and loans only, which have no surrender value")
    last_years = np.array([0, *(each.last_year for each in rows.basis.lapses.values())])[table.astype(np.intp)]
    rows.faults.warn(
        np.minimum(12 * last_years, out["deferment"] + out["term"] - 1)
        > np.maximum(out["premium_term"], out["elapsed"]),
        "lapse-after-premiums",
        "the policy can lapse after its premiums have ended, which lowers its value: "
        "if it can't, end its lapse_table with a rate of 0, or leave the cell empty",
    )


def read_terms(rows: Rows) -> None:
    """Once the benefit and the premiums are read."""
    for name in TABLE_COLUMNS:
        if given(rows.values[name]):
            rows.out[name] = filled(rows.values[name] + 1, 0)
            if name.endswith("index"):
                on_loan = (rows.out[name] > 0) & (rows.out["product"] == PRODUCT["loan"])
                rows.bad(on_loan, name, "is not allowed on a loan, not even as a default")
    for name, read in (("increase_month", _increase_month), ("refund_balance", _refund), ("lapse_table", _lapses)):
        if given(rows.values[name]):
            read(rows)


def tables_used(values: Mapping[str, Any]) -> set[tuple[str, int]]:
    """The section and the position of each table of the basis that some row names."""
    named = {name: values[name] for name in TABLE_COLUMNS if given(values[name])}
    counts = {name: np.bincount(np.ravel(filled(cells + 1, 0)).astype(np.intp)) for name, cells in named.items()}
    return {
        (TABLE_COLUMNS[name], int(position)) for name, count in counts.items() for position in np.flatnonzero(count[1:])
    }
