"""Warns of values that are allowed, but can hardly be meant, such as placeholders and months that are taken for years.

To save time, most checks look at the rows only if a column's extreme calls for it. Throughout, `values` are the
portfolio's columns, with spans in years, and `terms` are the terms of the policies that they became, with spans in
months.
"""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from twolives.io.reading.faults import Faults
from twolives.kernels.policies import PRODUCT
from twolives.portfolio.calendar import day_number

LIKELY_LIMITS = {
    "escalation": 0.25,
    "loan_rate": 0.5,
    "valuation_rate": 0.25,
    "share_x": 1.5,
    "share_y": 1.5,
    "guarantee_share": 1.5,
    "rating_x": 25,
    "rating_y": 25,
}
"""By column, the value above which a fraction may well be a percentage."""
_OLDEST = 115
"""From this age on, a living person's age or birth date is likely to be a placeholder."""
_FIRST_DAYS = [day_number(datetime.date(*day)) for day in ((1899, 12, 30), (1899, 12, 31), (1900, 1, 1))]
"""The days from which spreadsheets and databases start counting."""


def _largest(values: Any) -> float:
    """Return the largest value, empty cells aside, or NaN if all are empty."""
    return float(np.fmax.reduce(values, axis=None))


def _smallest(values: Any) -> float:
    """Return the smallest value, empty cells aside, or NaN if all are empty."""
    return float(np.fmin.reduce(values, axis=None))


def stands(warning: str, count: int, rows: int) -> bool:
    """Tell whether a warning that `count` of all the `rows` gave is to be shown.

    Some people were born on 1970-01-01, so the warnings of that date stand only where it is far too common. All others
    do.
    """
    return warning not in _ON_EPOCH.values() or count >= max(3, rows / 100)


def _if_placeholder(name: str, example: str) -> str:
    """Return the advice to list a cell of that column, such as the example, as a placeholder."""
    return f"if that stands for an empty cell, list it under [input], as missing = {{ {name} = [{example}] }}"


_ON_EPOCH = {
    name: f"{name} is 1970-01-01, where computers start counting: " + _if_placeholder(name, '"1970-01-01"')
    for name in ("birth_date_x", "birth_date_y", "issue_date", "death_date_x", "death_date_y")
}
"""The warning for each column of dates that holds 1970-01-01."""


def _warn_of_age(faults: Faults, life: str, born: Any, mask: Any, text: str, young: bool = False) -> None:
    """Warn that a life's age may be a placeholder, naming its birth date in the rows that have one, or else its age."""
    date_name = f"birth_date_{life}"
    age_name = f"age_{life}"
    date_advice = _if_placeholder(date_name, '"YYYY-MM-DD"' if young else '"1900-01-01"')
    age_advice = _if_placeholder(age_name, "0" if young else "120")
    faults.warn(mask & ~np.isnan(born), "placeholder", f"{date_name} {text}: {date_advice}")
    faults.warn(mask & np.isnan(born), "placeholder", f"{age_name} {text}: {age_advice}")


def warn_of_lives(values: Mapping[str, Any], terms: Mapping[str, Any], faults: Faults) -> None:
    """Warn of ages and dates that look like placeholders. Of the terms, it needs age, alive, single and product."""
    for life, age, alive in zip("xy", terms["age"], terms["alive"], strict=True):
        born = values[f"birth_date_{life}"]
        if _largest(age) >= _OLDEST:
            too_old = alive & (age >= _OLDEST)
            _warn_of_age(faults, life, born, too_old, f"gives a living person an age of {_OLDEST} or more")
        if _smallest(age) < 1:
            # An infant may have a policy of its own, but is hardly one of a couple, or an annuitant aged exactly 0.
            unlikely = ~terms["single"] | ((age == 0) & (terms["product"] == PRODUCT["annuity"]))
            _warn_of_age(faults, life, born, alive & (age < 1) & unlikely, "gives an age under 1", young=True)
        if _smallest(born) <= _FIRST_DAYS[-1]:
            on_first_day = np.isin(born, _FIRST_DAYS) & ~(alive & (age >= _OLDEST))
            _warn_of_age(faults, life, born, on_first_day, "is 1900-01-01, or a day or two before")
    for name, warning in _ON_EPOCH.items():
        faults.warn(values[name] == 0, "placeholder", warning)


def _younger_age_at(terms: Mapping[str, Any], months: Any) -> Any:
    """Return the age of the younger living life, that many months after issue."""
    age_x, age_y = (np.where(alive, age, np.nan) for age, alive in zip(terms["age"], terms["alive"], strict=True))
    return np.fmin(age_x, age_y) + (months - terms["elapsed"]) / 12


def _warn_of_months(
    values: Mapping[str, Any], terms: Mapping[str, Any], units: Mapping[str, str], faults: Faults
) -> None:
    """Warn of spans that are read as years but look like months, in the columns that have no unit.

    A span looks so if no life lasts that many years, or if few do and it is a multiple of 6, as months tend to be.
    """

    def reaches(name: str, years: float) -> bool:
        """Tell whether a column has no unit, and some span of at least that many years."""
        return name not in units and _largest(values[name]) >= years

    def warn(name: str, sure: Any, unlikely: Any = False) -> None:
        """Warn of the finite spans that are `sure` to be months, or are `unlikely` as years and a multiple of 6."""
        faults.warn(
            (sure | (unlikely & (values[name] % 6 == 0))) & (values[name] < np.inf),
            "unit",
            f'{name} is read as years, but looks like months: set {name} = "months" or "years" under [units]',
        )

    product = terms["product"]
    for name, start in (("term", terms["deferment"]), ("premium_term", 0)):
        if not reaches(name, 48):
            continue
        years = values[name]
        long = (years >= 48) & (years < np.inf)
        if np.any(long):
            must_end = (product != PRODUCT["annuity"]) & (product != PRODUCT["insurance"])
            outlasts_lives = _younger_age_at(terms, start + terms[name]) > 122
            unlikely = (must_end & (years >= 60)) | (product == PRODUCT["loan"]) | outlasts_lives
            warn(name, sure=years > 110, unlikely=long & unlikely)
    if reaches("deferment", 12):
        years = values["deferment"]
        starts_late = _younger_age_at(terms, terms["deferment"]) > 95
        warn("deferment", sure=years > 75, unlikely=(years >= 12) & starts_late)
    if reaches("guarantee", 36):
        years = values["guarantee"]
        warn("guarantee", sure=years > 50, unlikely=years >= 36)
    if reaches("elapsed", 24):
        years = values["elapsed"]
        for_adults = ~terms["single"] | (product == PRODUCT["loan"])
        age_at_issue = terms["age"][0] - years
        issued_to_child = (age_at_issue >= 0) & (age_at_issue < 14)  # an issue before birth has a warning of its own
        warn("elapsed", sure=for_adults & (years >= 24) & (years % 1 == 0) & issued_to_child)


def _warn_of_late_premiums(terms: Mapping[str, Any], faults: Faults) -> None:
    """Warn of premiums that are still to be paid after the cover has ended."""
    premium_term = terms["premium_term"]
    if _largest(premium_term) > 0:
        outlasts_cover = premium_term > terms["cover_end"]
        if np.any(outlasts_cover):
            faults.warn(
                outlasts_cover & (premium_term > terms["elapsed"]) & (terms["annual_premium"] != 0),
                "premiums-after-cover",
                "premium_term outlasts the cover, and premiums are counted after the cover has ended: "
                "if they stop with it, make premium_term at most deferment + term",
            )


def _warn_of_fractions(values: Mapping[str, Any], units: Mapping[str, str], faults: Faults) -> None:
    """Warn of percentages that look like fractions: below 2% for a share or a rating, or 0.1% for a rate."""
    for name, unit in units.items():
        if unit == "percent":
            least = 0.02 if LIKELY_LIMITS.get(name, 0) > 1 else 0.001
            faults.warn(
                (values[name] > 0) & (values[name] < least),
                "unit",
                f"{name} is below {least * 100:g}%: if the column holds fractions, take it out of [units]",
            )


def add_warnings(values: Mapping[str, Any], terms: Mapping[str, Any], units: Mapping[str, str], faults: Faults) -> None:
    """Add to `faults` a warning for each kind of unlikely value in a batch. `units` is the basis's `[units]`."""
    warn_of_lives(values, terms, faults)
    _warn_of_months(values, terms, units, faults)
    _warn_of_late_premiums(terms, faults)
    _warn_of_fractions(values, units, faults)
