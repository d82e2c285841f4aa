"""Reads and checks a contract's further terms: dates in place of spans, increases, refunds, lapses and expenses."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from twolives.basis.schedules import LARGE_VALUE
from twolives.kernels.policies import PRODUCT, STATUS, Policies
from twolives.portfolio import calendar
from twolives.portfolio.benefits import BENEFIT_COLUMNS
from twolives.portfolio.columns import TABLE_COLUMNS
from twolives.portfolio.index_needs import check_calendars
from twolives.portfolio.layout import filled
from twolives.portfolio.rows import Rows, given, nearest_month

_HIGH_SURRENDER = 3
"""A surrender value of more than so many times the amount gets a warning."""


def _months_from_issue(rows: Rows, name: str) -> Any:
    """Return the time from issue to each date in that column, to the nearest month, or NaN where there is no date."""
    days = rows.values[name]
    if not given(days):
        return np.nan
    issued = rows.terms["issued"]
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
    term = _agreed(rows, "end", np.inf, {"term": term, "benefit_end_date": to_end})

    overdue = (rows.values["not_started"] == 1) & (deferment < rows.terms["elapsed"])
    if np.any(overdue):  # it starts on the next monthly date, and a date of its end stays
        start = np.where(overdue, np.fmin(np.ceil(rows.terms["elapsed"]), deferment + to_end), deferment)
        return start, np.where(np.isnan(to_end), term, term - (start - deferment))
    return deferment, term


def _warn_of_misdated_sums(rows: Rows) -> None:
    """Warn where a lump sum or a maturity falls on the other side of the valuation date than the row's cells say.

    That can come of moving it to a monthly date, or of a benefit never starting before issue.
    """
    terms, values = rows.terms, rows.values
    lump_sum = terms["product"] == PRODUCT["lump_sum"]
    matures = (terms["product"] == PRODUCT["endowment"]) | (terms["product"] == PRODUCT["pure_endowment"])
    if not np.any(lump_sum | matures):
        return
    due = terms["deferment"] + terms["term"]
    today = calendar.day_number(rows.basis.valuation_date) if rows.basis.valuation_date else np.nan
    by_date = (np.where(lump_sum, values["benefit_start_date"], values["benefit_end_date"]) - today) / 30
    by_age = np.where(lump_sum, 12 * (values["benefit_start_age"] - terms["age"][0]), np.nan)
    months_to_go = filled(filled(by_date, by_age), due - terms["since_issue"])

    watched = lump_sum | (matures & (terms["elapsed"] != terms["since_issue"]))
    rows.faults.warn(
        watched & (months_to_go > 0) & (due < terms["elapsed"]),
        "sum-misdated",
        "a lump sum or maturity that is still to come is worth 0, since its monthly date has just passed: "
        "set not_started for a lump sum, or give an issue_date and payment_day on the day that it is paid",
    )
    rows.faults.warn(
        lump_sum & (months_to_go < -1e-6) & (due >= terms["elapsed"]) & (values["not_started"] != 1),
        "sum-misdated",
        "a lump sum whose date or age has passed is valued as still to be paid: if it has been paid, empty its amount "
        "or give the row its issue_date; if not, set not_started",
    )


def _increase_month(rows: Rows) -> None:
    """Read the calendar month of the yearly increase, as 1 to 12 months after a policy anniversary, or 0 for none."""
    month = rows.values["increase_month"]
    issued = rows.terms["issued"]
    known = ~np.isnan(month)
    rows.bad(
        known & ((month < 1) | (month > 12) | (np.floor(month) != month)),
        "increase_month",
        "must be a month, from 1 to 12",
    )
    rows.bad(known & np.isnan(issued), "increase_month", "needs an issue_date")
    if given(issued):
        after_issue = month - calendar.months_of(issued, rows.today("the portfolio has dates in issue_date"))
        whole_years = np.floor((after_issue - 1) / 12)  # NumPy's `%` is slow on empty cells
        rows.terms["increase_phase"] = filled(after_issue - 12 * whole_years, 0)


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


def _warn_of_high_surrenders(rows: Rows, has_value: Any) -> None:
    """Warn where a lapse can pay several times the amount. Of still larger values, the basis itself warns."""
    is_high = [
        not schedule.unit_given and _HIGH_SURRENDER < max(schedule.values) < LARGE_VALUE
        for schedule in rows.basis.schedules.values()
    ]
    if any(is_high):
        rows.faults.warn(
            has_value & np.array([False, *is_high])[np.asarray(rows.terms["surrender_schedule"], np.intp)],
            "schedule-values",
            f"its surrender_schedule pays over {_HIGH_SURRENDER} times the amount: in that [schedules.NAME], set "
            "per = 100 or 1000 if the values are in percent or per 1,000, or per = 1 if they are meant as they stand",
        )


def _surrender(rows: Rows) -> None:
    """Read what a lapse pays, and refuse a lapse table on a row with a benefit that can't lapse."""
    terms = rows.terms
    lapsing = ~np.isnan(rows.values["lapse_table"])
    has_value = lapsing & (np.asarray(terms.get("surrender_schedule", 0)) > 0)
    if np.any(has_value):
        terms["surrender_amount"] = np.where(has_value, terms["amount"], 0)
        _warn_of_high_surrenders(rows, has_value)

    product = terms["product"]
    saving = (product == PRODUCT["endowment"]) | (product == PRODUCT["pure_endowment"])
    cover = (product == PRODUCT["insurance"]) | (product == PRODUCT["loan"])
    reason = "is for insurance and loans only, or for an endowment that has a surrender_schedule"
    rows.bad(lapsing & ~(cover | (saving & has_value)), "lapse_table", reason)

    ever_lapses = np.array([False, *(table.last_year > 0 for table in rows.basis.lapses.values())])
    can_lapse = ever_lapses[filled(rows.values["lapse_table"] + 1, 0).astype(np.intp)]
    rows.faults.warn(
        can_lapse & ~has_value & np.isinf(terms["term"]),
        "no-surrender-value",
        "insurance for life lapses for nothing, which lowers its value: if a lapse pays, give it a surrender_schedule",
    )


def _warn_of_late_lapses(rows: Rows) -> None:
    """Warn of the policies that can lapse for nothing after their premiums end."""
    terms = rows.terms
    last_year_by_table = np.array([0, *(lapses.last_year for lapses in rows.basis.lapses.values())])
    last_year = last_year_by_table[terms["lapse_table"].astype(np.intp)]
    surrenders = np.asarray(terms.get("surrender_amount", 0)) > 0
    for benefit in terms.get("benefits", ()):
        surrenders = surrenders | (benefit.surrender_amount > 0)
    last_lapse = np.minimum(12 * last_year, terms["cover_end"] - 1)  # in months from issue
    rows.faults.warn(
        (last_lapse > np.maximum(terms["premium_term"], terms["elapsed"])) & ~surrenders,
        "lapse-after-premiums",
        "the policy can lapse after its premiums have ended, which lowers its value: "
        "if it can't, end its lapse_table with a rate of 0, or leave the cell empty",
    )


def _read_tables(rows: Rows, names: Iterable[str]) -> None:
    """Read some columns that name a table of the basis. Among the terms, tables are numbered from 1, and 0 is none."""
    for name in names:
        if given(rows.values[name]):
            rows.terms[name] = filled(rows.values[name] + 1, 0)


def read_benefit_terms(rows: Rows) -> None:
    """Read a benefit's indices, schedules, increases, refund and surrender, once its main terms have been read."""
    terms = rows.terms
    _read_tables(rows, [name for name in TABLE_COLUMNS if name in BENEFIT_COLUMNS])
    if "schedule" in terms:
        on_lump_sum = (terms["schedule"] > 0) & (terms["product"] == PRODUCT["lump_sum"])
        rows.bad(on_lump_sum, "schedule", "is not allowed on a lump sum, not even as a default")
    for name in ("increase_index", "deferment_index", "schedule"):
        if name in terms:
            on_loan = (terms[name] > 0) & (terms["product"] == PRODUCT["loan"])
            rows.bad(on_loan, name, "is not allowed on a loan, not even as a default")
    terms["pro_rata"] = rows.values["first_increase"] == 1
    if given(rows.values["increase_month"]):
        _increase_month(rows)
    check_calendars(rows)
    _warn_of_misdated_sums(rows)
    if given(rows.values["refund_balance"]):
        _refund(rows)
    if given(rows.values["lapse_table"]):
        _surrender(rows)


def read_row_tables(rows: Rows) -> None:
    """Read the row's lapse table, expense table and premiums' schedule, once its benefits and premiums have
    been read.
    """
    _read_tables(rows, [name for name in TABLE_COLUMNS if name not in BENEFIT_COLUMNS])
    if "lapse_table" in rows.terms:
        _warn_of_late_lapses(rows)


def tables_used(policies: Policies) -> set[tuple[str, int]]:
    """Return the section and the position of each table of the basis that some row names, and of each benefit."""
    used = {("benefits", position) for position, benefit in enumerate(policies.benefits) if benefit.amount.any()}
    for terms in policies.all_terms:
        for name, numbers in terms.columns.items():
            if name in TABLE_COLUMNS:
                rows_by_table = np.bincount(numbers if numbers.strides[0] else numbers[:1])[1:]  # 0 is no table
                used.update((TABLE_COLUMNS[name], int(position)) for position in np.flatnonzero(rows_by_table))
    return used
