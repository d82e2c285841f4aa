"""Checks a batch's rows against the rules that a policy must meet, and turns them into the terms of policies.

Start at `read_policies`. A bad row is reported for the first rule that it breaks, so the order of the checks matters.
"""

from collections import ChainMap
from collections.abc import Sequence
from typing import Any

import numpy as np

from twolives.basis.basis import Basis
from twolives.io.reading.faults import Faults
from twolives.kernels.policies import HOLDS, MAX_GUARANTEE, PRODUCT, STATUS, Policies
from twolives.portfolio import calendar
from twolives.portfolio.columns import PREMIUM_STATUSES
from twolives.portfolio.filling import IGNORED_BY_LUMP_SUMS
from twolives.portfolio.further_terms import benefit_period, read_benefit_terms, read_row_tables
from twolives.portfolio.issue import read_issue
from twolives.portfolio.layout import filled
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.portfolio.rows import Rows, given
from twolives.portfolio.several_benefits import join_benefits, leave_worthless, warn_of_mismatches
from twolives.portfolio.suspicions import add_warnings

_ISSUED_EARLY = "if elapsed is in months, say so under [units]; list a placeholder in missing under [input]"
PLACEHOLDER = "list a placeholder in missing under [input]"
"""The advice for a cell that may stand for an empty one."""
_IN_MONTHS = "if it is in months, say so under [units]"
_NO_AGE_FOR_Y = "must be x, since the row has no age for y"


def _alive(rows: Rows, life: str, age: Any) -> Any:
    """Return whether the life "x" or "y" is alive on the valuation date, by its date of death or else by its flag.

    A date of death also sets for how many years the partner has been widowed.
    """
    column = f"death_date_{life}"
    flag = rows.values[f"alive_{life}"]
    died = rows.values[column]
    if not given(died):
        return flag != 0
    today = rows.today(f"the portfolio has dates in {column}")
    dead = died <= calendar.day_number(today)
    years_dead = calendar.periods_since(died, today, 12)
    rows.bad(dead & (flag == 1), column, f"is not after the valuation date, but alive_{life} is true")
    rows.bad(dead & (np.isnan(years_dead) | (years_dead > age + 1)), column, f"is before the birth: {PLACEHOLDER}")
    rows.faults.warn(
        dead & np.isnan(age) & (years_dead > 90), "placeholder", f"{column} is over 90 years ago: {PLACEHOLDER}"
    )
    rows.terms["widowed_for"] = np.where(dead, years_dead, rows.terms["widowed_for"])
    alive = np.where(np.isnan(died), flag != 0, ~dead)
    rows.values[f"alive_{life}"] = alive.astype(np.float64)  # for grouping
    return alive


def mortality_of(rows: Rows, name: str, sex: Any, needed: Any) -> Any:
    """Return the position of the mortality entry of the life "x" or "y": the one that its row names, or that of its
    sex.

    `sex` is 0 for male, 1 for female and −1 if unknown. A life without an entry gets −1, and its row is bad if one is
    `needed`.
    """
    entry = filled(rows.values[f"mortality_{name}"], np.array(rows.layout.usual_entries)[sex])
    rows.bad(needed & (entry < 0) & (sex < 0), f"sex_{name}", f"is required, or mortality_{name}")
    rows.bad(needed & (entry < 0), f"sex_{name}", f"has no mortality entry in the basis: give mortality_{name}")
    return entry


def _birth_year_and_issue_age(rows: Rows, index: int, age: Any) -> None:
    """Set a life's year of birth if some mortality is generational, and its whole age at issue if some is select."""
    entries = [entry for basis in (rows.basis, *rows.basis.scenarios.values()) for entry in basis.entries.values()]
    generational = any(entry.generational for entry in entries)
    select = any(entry.select for entry in entries)
    if not (generational or select):
        return
    age = np.clip(filled(age, 0), 0, 300)
    born = rows.values[f"birth_date_{'xy'[index]}"]
    if generational:
        today = rows.today("mortality depends on the year of birth")
        undated = np.isnan(born)
        by_age = calendar.birth_years(age, today) if np.any(undated) else 0
        rows.set_life("birth_year", index, np.where(undated, by_age, calendar.years_of(born, today)))
    if select:
        issued = rows.values["issue_date"]
        by_dates = calendar.periods_between(calendar.as_dates(born), calendar.as_dates(issued), 12)
        at_issue = np.where(np.isnan(born + issued), age - rows.terms["since_issue"] / 12 + 1e-9, by_dates)
        rows.set_life("issue_age", index, np.clip(np.floor(np.nan_to_num(at_issue)), -1, 300))


def _life(rows: Rows, index: int, assumable: Any = False) -> Any:
    """Read the terms of one life, x for the index 0 and y for 1, and return whether it is absent.

    A life that has no age and isn't said to be dead is absent, except in the `assumable` rows. There it is an assumed
    partner, whose age is left empty, and whose sex is by default the opposite of x's.
    """
    life = "xy"[index]
    terms = rows.terms
    since_issue = terms["since_issue"] / 12 if rows.layout.ages_at_issue else None
    age = rows.since(f"birth_date_{life}", f"age_{life}", 12, since_issue)
    alive = _alive(rows, life, age)
    ageless = alive & np.isnan(age)
    terms["assumed"] = assumed = ageless & assumable if np.any(assumable) else np.False_
    absent = ageless & ~assumed
    if life == "x":
        rows.bad(absent, "age_x", "is required for a living life")
    alive = alive & ~absent
    rows.faults.warn(
        terms["since_issue"] > 12 * age + 1,
        "issued-before-birth",
        f"the policy was issued before {life} was born: {_ISSUED_EARLY}",
    )
    sex = filled(rows.values[f"sex_{life}"], -1).astype(np.int8)
    if np.any(assumed):
        sex_x = terms["sex"][0]
        sex = np.where(assumed & (sex < 0) & (sex_x >= 0), 1 - sex_x, sex)
    rows.set_life("age", index, age)
    rows.set_life("alive", index, alive)
    rows.set_life("sex", index, sex)
    rows.set_life("entry", index, mortality_of(rows, life, sex, needed=alive))
    rows.set_life("rating", index, rows.number(f"rating_{life}", 1, above=0))
    _birth_year_and_issue_age(rows, index, age)
    return absent


def _can_assume_partner(benefit: Rows) -> Any:
    """Tell in which rows a benefit is a pension that goes on to y, for which the basis can assume a partner."""
    status = benefit.terms["status"]
    to_partner = (status == STATUS["last_survivor"]) | (status == STATUS["y_after_x"])
    return to_partner & (benefit.terms["product"] == PRODUCT["annuity"]) & ~np.isnan(benefit.values["amount"])


def _lives(rows: Rows, benefits: Sequence[Rows]) -> None:
    """Read both lives. A row without y is on a single life, unless the basis assumes a partner for a benefit of it."""
    terms = rows.terms
    terms["widowed_for"] = np.inf
    _life(rows, 0)
    assuming = [_can_assume_partner(benefit) if rows.basis.partner else np.False_ for benefit in benefits]
    assumable: Any = False
    for rows_assuming in assuming:
        assumable = assumable | rows_assuming
    terms["single"] = single = _life(rows, 1, assumable & terms["alive"][0])
    for benefit, rows_assuming in zip(benefits, assuming, strict=True):
        lacks_y = single | (terms["assumed"] & ~rows_assuming)
        benefit.bad(lacks_y & (benefit.terms["status"] != STATUS["x"]), "status", _NO_AGE_FOR_Y)
    premiums_need_y = rows.values["premium_status"] > STATUS["x"]
    rows.bad((single | terms["assumed"]) & premiums_need_y, "premium_status", _NO_AGE_FOR_Y)

    terms["partner_probability"] = np.nan
    if given(rows.values["partner_probability"]):
        probability = rows.number("partner_probability")
        rows.bad(probability > 1, "partner_probability", "must be a fraction from 0 to 1")
        terms["partner_probability"] = np.where(terms["assumed"], probability, np.nan)


def _benefit(rows: Rows) -> None:
    """Read the benefit: its amount, period, timing, guarantee, escalation, survivors' shares and loan rate."""
    terms = rows.terms
    product = terms["product"]
    status = terms["status"]
    annuity = product == PRODUCT["annuity"]
    loan = product == PRODUCT["loan"]
    not_insurance = product != PRODUCT["insurance"]
    reversion = (status == STATUS["y_after_x"]) | (status == STATUS["x_after_y"])
    rows.bad(reversion & ~annuity, "status", "is for annuities only")
    rows.bad((status >= STATUS["x_first"]) & not_insurance, "status", "is for insurance only")

    if not rows.layout.benefits:  # a row may lack one of several benefits
        rows.required("amount")
    terms["amount"] = rows.number("amount", 0)
    lump_sum = product == PRODUCT["lump_sum"]
    if np.any(lump_sum):
        emptied = {name: np.where(lump_sum, np.nan, rows.values[name]) for name in IGNORED_BY_LUMP_SUMS}
        rows.values = ChainMap(emptied, rows.values)
    terms["deferment"], term = benefit_period(rows)
    terms["term"] = np.where(lump_sum, 0, term) if np.any(lump_sum) else term
    rows.bad(np.isinf(terms["term"]) & ~annuity & not_insurance, "term", "must be finite for endowments and loans")
    terms["arrears"] = rows.values["timing"] == 1

    terms["guarantee"] = guarantee = np.minimum(rows.months("guarantee", 0), terms["term"])
    guaranteed = rows.values["guarantee"] > 0
    rows.bad(guaranteed & (~annuity | reversion), "guarantee", "is not allowed with this product and status")
    rows.bad(guarantee > 12 * MAX_GUARANTEE, "guarantee", f"must be at most {MAX_GUARANTEE} years: {_IN_MONTHS}")
    terms["guarantee_share"] = rows.number("guarantee_share", 1)

    terms["escalation"] = escalation = rows.number("escalation", 0, above=-1)
    rows.bad((escalation != 0) & loan, "escalation", "is not allowed on a loan, not even as a default")
    _shares(rows, annuity)
    if np.any(loan):
        rows.bad(loan & np.isnan(rows.values["loan_rate"]), "loan_rate", "is required for a loan")
        terms["loan_rate"] = rows.number("loan_rate", 0, above=-1, where=loan)


def _shares(rows: Rows, annuity: Any) -> None:
    """Read the fraction of an annuity that goes on to each life as the survivor. A single life's share_y is ignored."""
    terms = rows.terms
    on_x_alone = terms["single"] | (terms["assumed"] & (terms["status"] == STATUS["x"]))
    partnered = ~on_x_alone if np.any(on_x_alone) else True
    other_annuity = annuity & (terms["status"] != STATUS["last_survivor"])
    for index, name, applies in ((0, "share_x", True), (1, "share_y", partnered)):
        share = rows.number(name, 1, where=applies)
        rows.set_life("share", index, share)
        not_in_full = share != 1
        advice = f': to leave it out of this benefit, set {name} = "" there' if rows.layout.benefits else ""
        rows.bad(not_in_full & other_annuity, name, "is for last_survivor annuities only" + advice)
        rows.faults.warn(
            not_in_full & ~annuity, "ignored-share", f"{name} is ignored, since the product is not an annuity"
        )
    rows.bad(terms["assumed"] & (terms["share"][0] != 1), "share_x", "must be 1 with an assumed partner")


def _premiums(rows: Rows) -> None:
    """Read the premiums' term, frequency, status and amount.

    By default they have the benefit's frequency and status. Where premiums can't have that status they are joint, and
    with an assumed partner they are on x. An empty amount is left to be priced, which can be done only at issue.
    """
    terms = rows.terms
    elapsed = terms["elapsed"]
    terms["premium_term"] = term = rows.months("premium_term", 0, endless=True)
    terms["premium_frequency"] = frequency = filled(rows.values["premium_frequency"], terms["frequency"])
    default_status = np.where(terms["status"] < len(PREMIUM_STATUSES), terms["status"], STATUS["joint"])
    default_status = np.where(terms["assumed"], STATUS["x"], default_status)
    terms["premium_status"] = status = filled(rows.values["premium_status"], default_status).astype(np.intp)
    terms["annual_premium"] = premium = rows.number("annual_premium")
    rows.bad((premium > 0) & (term == 0), "annual_premium", "needs a premium_term")
    unpriced = np.isnan(premium) & (elapsed > 0) & (term > 0)
    if np.any(unpriced):
        period = 12 / np.maximum(frequency, 1)
        next_due = np.where(frequency > 0, np.ceil(elapsed / period) * period, elapsed)  # 0 is continuous
        alive_x, alive_y = terms["alive"]
        holds = HOLDS[status, alive_x + 2 * alive_y] > 0
        rows.bad(
            unpriced & (next_due < term) & holds, "annual_premium", "is required after issue, while premiums are due"
        )


def _refuse_totals(rows: Rows) -> None:
    """Refuse a row that looks like the total in which spreadsheets often end.

    It has an amount and no lives, and either has no product and no status, or is the sum of the batch's other amounts.
    """
    values = rows.values
    amount = values["amount"]
    without_x = np.isnan(values["age_x"]) & np.isnan(values["birth_date_x"]) & (amount > 0)
    if not np.any(without_x):
        return
    without_lives = without_x & np.isnan(values["age_y"]) & np.isnan(values["birth_date_y"])
    without_contract = np.isnan(values["product"]) & np.isnan(values["status"])
    sum_of_others = np.isclose(2 * amount, np.nansum(amount)) & (np.size(amount) > 2)
    rows.bad(
        without_lives & (without_contract | sum_of_others),
        "amount",
        "stands in a row with no lives, which looks like a total row: remove it from the file",
    )


def read_policies(values: dict[str, Any], layout: PortfolioLayout, basis: Basis, faults: Faults) -> Policies:
    """Check one batch's columns, as `layout.values` gives them, and return a policy for each row.

    Bad rows and warnings are added to `faults`. The terms of a bad row mean nothing.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        rows = Rows(values, layout, basis, faults)
        terms = rows.terms
        _refuse_totals(rows)
        benefits = rows.of_benefits()
        for benefit in benefits:
            benefit.terms["product"] = benefit.required("product")
            benefit.terms["status"] = benefit.required("status")
            benefit.terms["frequency"] = filled(benefit.values["frequency"], 1)
        read_issue(rows)
        _lives(rows, benefits)
        for benefit in benefits:
            _benefit(benefit)
            read_benefit_terms(benefit)
        if layout.benefits:
            join_benefits(rows, benefits)
            leave_worthless(rows)
        else:
            terms["cover_end"] = terms["deferment"] + terms["term"]
        _premiums(rows)
        read_row_tables(rows)
        terms["valuation_rate"] = rows.number("valuation_rate", above=-1)
        terms["multiplicity"] = rows.number("multiplicity", 1)
        for benefit in benefits:
            add_warnings(benefit.values, benefit.terms, layout.units, benefit.faults)
        if layout.benefits:
            warn_of_mismatches(rows, benefits)
    return Policies.of(len(faults.cause), terms)
