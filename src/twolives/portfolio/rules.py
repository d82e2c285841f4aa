"""The rules that a row must meet, and the terms of the policy that it then becomes."""

from typing import Any

import numpy as np

from twolives.basis.basis import Basis
from twolives.io.reading.faults import Faults
from twolives.kernels.policies import HOLDS, MAX_GUARANTEE, PRODUCT, STATUS, Policies
from twolives.portfolio import calendar
from twolives.portfolio.columns import PREMIUM_STATUSES, PortfolioLayout
from twolives.portfolio.further_terms import benefit_period, read_terms
from twolives.portfolio.layout import filled
from twolives.portfolio.rows import Rows, given
from twolives.portfolio.suspicions import add_doubts

_ISSUED_EARLY = "if elapsed is in months, say so under [units]; list a placeholder in missing under [input]"
PLACEHOLDER = "list a placeholder in missing under [input]"
_IN_MONTHS = "if it is in months, say so under [units]"


def _alive(rows: Rows, name: str, age: Any) -> Any:
    """By the life's flag and its date of death, which also sets how long the partner has been widowed."""
    flag, died, column = rows.values[f"alive_{name}"], rows.values[f"death_date_{name}"], f"death_date_{name}"
    if not given(died):
        return flag != 0
    today = rows.today(f"the portfolio has dates in {column}")
    dead, years = died <= calendar.day_number(today), calendar.periods_since(died, today, 12)
    rows.bad(dead & (flag == 1), column, f"is not after the valuation date, but alive_{name} is true")
    rows.bad(dead & (np.isnan(years) | (years > age + 1)), column, f"is before the birth: {PLACEHOLDER}")
    rows.faults.warn(
        dead & np.isnan(age) & (years > 90), "placeholder", f"{column} is over 90 years ago: {PLACEHOLDER}"
    )
    rows.out["widowed_for"] = np.where(dead, years, rows.out["widowed_for"])
    alive = np.where(np.isnan(died), flag != 0, ~dead)
    rows.values[f"alive_{name}"] = alive.astype(np.float64)  # for grouping
    return alive


def mortality_of(rows: Rows, name: str, sex: Any, needed: Any) -> Any:
    """The position of a life's entry, or −1."""
    entry = filled(rows.values[f"mortality_{name}"], np.array(rows.layout.usual_entries)[sex])
    rows.bad(needed & (entry < 0) & (sex < 0), f"sex_{name}", f"is required, or mortality_{name}")
    rows.bad(needed & (entry < 0), f"sex_{name}", f"has no mortality entry in the basis: give mortality_{name}")
    return entry


def _life(rows: Rows, i: int, elapsed: Any, assumable: Any = False) -> tuple[Any, Any]:
    """Fill in one life, but for an assumed partner's age. Returns whether it is alive, and whether it is absent."""
    name = "xy"[i]
    age = rows.since(f"birth_date_{name}", f"age_{name}", 12)
    alive = _alive(rows, name, age)
    absent = alive & np.isnan(age)
    rows.out["assumed"] = assumed = absent & assumable if np.any(assumable) else np.False_
    absent = absent & ~assumed
    if i == 0:
        rows.bad(absent, "age_x", "is required for a living life")
    alive = alive & ~absent
    rows.faults.warn(
        elapsed > 12 * age + 1, "issued-before-birth", f"the policy was issued before {name} was born: {_ISSUED_EARLY}"
    )
    sex = filled(rows.values[f"sex_{name}"], -1).astype(np.int8)
    if np.any(assumed):
        sex = np.where(assumed & (sex < 0) & (rows.out["sex"][0] >= 0), 1 - rows.out["sex"][0], sex)
    entry = mortality_of(rows, name, sex, alive)
    rating = rows.number(f"rating_{name}", 1, above=0)
    for field, values in {"age": age, "alive": alive, "sex": sex, "entry": entry, "rating": rating}.items():
        rows.set_life(field, i, values)

    entries = [entry for basis in (rows.basis, *rows.basis.scenarios.values()) for entry in basis.entries.values()]
    if any(entry.generational or entry.select for entry in entries):
        known, born = np.clip(filled(age, 0), 0, 300), rows.values[f"birth_date_{name}"]
        if any(entry.generational for entry in entries):
            today, undated = rows.today("mortality depends on the year of birth"), np.isnan(born)
            by_age = calendar.birth_years(known, today) if np.any(undated) else 0
            rows.set_life("birth_year", i, np.where(undated, by_age, calendar.years_of(born, today)))
        if any(entry.select for entry in entries):
            issued = rows.values["issue_date"]
            exact = calendar.periods_between(calendar.as_dates(born), calendar.as_dates(issued), 12)
            at_issue = np.where(np.isnan(born + issued), known - elapsed / 12 + 1e-9, exact)
            rows.set_life("issue_age", i, np.clip(np.floor(np.nan_to_num(at_issue)), -1, 300))
    return alive, absent


def _benefit(rows: Rows, product: Any, status: Any) -> None:
    out, bad = rows.out, rows.bad
    annuity, loan = product == PRODUCT["annuity"], product == PRODUCT["loan"]
    reversion = (status == STATUS["y_after_x"]) | (status == STATUS["x_after_y"])
    bad(reversion & ~annuity, "status", "is for annuities only")
    bad((status >= STATUS["x_first"]) & (product != PRODUCT["insurance"]), "status", "is for insurance only")
    rows.required("amount")
    out["amount"], (out["deferment"], term) = rows.number("amount"), benefit_period(rows)
    out["term"] = term
    bad(
        np.isinf(term) & ~annuity & (product != PRODUCT["insurance"]), "term", "must be finite for endowments and loans"
    )
    out["arrears"] = rows.values["timing"] == 1
    out["guarantee"] = guarantee = np.minimum(rows.months("guarantee", 0), term)
    bad(
        (rows.values["guarantee"] > 0) & (~annuity | reversion),
        "guarantee",
        "is not allowed with this product and status",
    )
    bad(guarantee > 12 * MAX_GUARANTEE, "guarantee", f"must be at most {MAX_GUARANTEE} years: {_IN_MONTHS}")
    out["guarantee_share"] = rows.number("guarantee_share", 1)
    out["escalation"] = escalation = rows.number("escalation", 0, above=-1)
    bad((escalation != 0) & loan, "escalation", "is not allowed on a loan, not even as a default")
    partnered = ~out["single"] if np.any(out["single"]) else True
    for i, (name, applies) in enumerate((("share_x", True), ("share_y", partnered))):
        rows.set_life("share", i, share := rows.number(name, 1, where=applies))
        bad((share != 1) & annuity & (status != STATUS["last_survivor"]), name, "is for last_survivor annuities only")
        rows.faults.warn(
            (share != 1) & ~annuity, "ignored-share", f"{name} is ignored, since the product is not an annuity"
        )
    bad(out["assumed"] & (out["share"][0] != 1), "share_x", "must be 1 with an assumed partner")
    if np.any(loan):
        bad(loan & np.isnan(rows.values["loan_rate"]), "loan_rate", "is required for a loan")
        out["loan_rate"] = rows.number("loan_rate", 0, above=-1, where=loan)


def _premiums(rows: Rows, status: Any, frequency: Any, elapsed: Any, alive: tuple[Any, Any]) -> None:
    out = rows.out
    out["premium_term"] = term = rows.months("premium_term", 0, endless=True)
    out["premium_frequency"] = frequency = filled(rows.values["premium_frequency"], frequency)
    usual = np.where(status < len(PREMIUM_STATUSES), status, STATUS["joint"])
    usual = np.where(out["assumed"], STATUS["x"], usual)
    out["premium_status"] = status = filled(rows.values["premium_status"], usual).astype(np.intp)
    out["annual_premium"] = premium = rows.number("annual_premium")
    rows.bad((premium > 0) & (term == 0), "annual_premium", "needs a premium_term")
    unpriced = np.isnan(premium) & (elapsed > 0) & (term > 0)
    if np.any(unpriced):
        period = 12 / np.maximum(frequency, 1)
        next_due = np.where(frequency > 0, np.ceil(elapsed / period) * period, elapsed)
        holds = HOLDS[status, alive[0] + 2 * alive[1]] > 0
        rows.bad(
            unpriced & (next_due < term) & holds, "annual_premium", "is required after issue, while premiums are due"
        )


def _refuse_totals(rows: Rows) -> None:
    """Spreadsheets often end in one."""
    values = rows.values
    if np.any(nobody := np.isnan(values["age_x"]) & np.isnan(values["birth_date_x"]) & (values["amount"] > 0)):
        nobody &= np.isnan(values["age_y"]) & np.isnan(values["birth_date_y"])
        whole = np.isclose(2 * values["amount"], np.nansum(values["amount"])) & (np.size(values["amount"]) > 2)
        nobody &= (np.isnan(values["product"]) & np.isnan(values["status"])) | whole
        rows.bad(
            nobody, "amount", "stands in a row with no lives, which looks like a total row: remove it from the file"
        )


def read_policies(values: dict[str, Any], layout: PortfolioLayout, basis: Basis, faults: Faults) -> Policies:
    """In the rows that `faults` then holds, the terms mean nothing."""
    with np.errstate(invalid="ignore", over="ignore"):
        rows = Rows(values, layout, basis, faults)
        out = rows.out
        _refuse_totals(rows)
        out["product"] = product = rows.required("product")
        out["status"] = status = rows.required("status")
        out["frequency"] = frequency = filled(values["frequency"], 1)
        elapsed = filled(rows.since("issue_date", "elapsed", 1), 0)
        out["elapsed"] = elapsed = np.where(abs(elapsed - np.round(elapsed)) <= 12e-6, np.round(elapsed), elapsed)
        out["widowed_for"], assumable = np.inf, False
        alive_x = _life(rows, 0, elapsed)[0]
        if basis.partner:
            to_partner = (status == STATUS["last_survivor"]) | (status == STATUS["y_after_x"])
            assumable = alive_x & to_partner & (product == PRODUCT["annuity"])
        alive_y, single = _life(rows, 1, elapsed, assumable)
        out["single"] = single
        faults.add(single & (status != STATUS["x"]), "status", "must be x, since the row has no age for y")
        faults.add(
            (single | out["assumed"]) & (values["premium_status"] > STATUS["x"]),
            "premium_status",
            "must be x, since the row has no age for y",
        )
        _benefit(rows, product, status)
        _premiums(rows, status, frequency, elapsed, (alive_x, alive_y))
        read_terms(rows)
        out["valuation_rate"] = rows.number("valuation_rate", above=-1)
        out["multiplicity"] = rows.number("multiplicity", 1)
        add_doubts(values, out, layout.units, faults)
    return Policies.of(len(faults.cause), out)
