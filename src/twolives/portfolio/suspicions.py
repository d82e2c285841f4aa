"""Values that are allowed, but can hardly be meant. Each check looks closer only if a column's extreme calls for it."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from twolives.io.reading.faults import Faults
from twolives.kernels.policies import PRODUCT
from twolives.portfolio.calendar import day_number

LIKELY_LIMITS = {"escalation": 0.25, "loan_rate": 0.5, "valuation_rate": 0.25, "share_x": 1.5, "share_y": 1.5}
LIKELY_LIMITS |= {"guarantee_share": 1.5, "rating_x": 25, "rating_y": 25}
"""Above these, a fraction may well be a percentage."""
_OLDEST = 115
_FIRST_DAYS = [day_number(datetime.date(*day)) for day in ((1899, 12, 30), (1899, 12, 31), (1900, 1, 1))]
"""Where spreadsheets and databases start counting."""


def _largest(values: Any) -> float:
    """Empty cells aside. It is NaN if there are no others."""
    return float(np.fmax.reduce(values, axis=None))


def _smallest(values: Any) -> float:
    return float(np.fmin.reduce(values, axis=None))


def stands(warning: str, count: int, rows: int) -> bool:
    """Some people were born on 1970-01-01: that date is doubted only where it is far too common."""
    return warning not in _ON_EPOCH.values() or count >= max(3, rows / 100)


def _if_placeholder(name: str, example: str) -> str:
    return f"if that stands for an empty cell, list it under [input], as missing = {{ {name} = [{example}] }}"


_ON_EPOCH = {
    name: f"{name} is 1970-01-01, where computers start counting: " + _if_placeholder(name, '"1970-01-01"')
    for name in ("birth_date_x", "birth_date_y", "issue_date", "death_date_x", "death_date_y")
}


def doubt_lives(values: Mapping[str, Any], out: Mapping[str, Any], faults: Faults) -> None:
    for life, age, alive in zip("xy", out["age"], out["alive"], strict=True):
        date_name, age_name = f"birth_date_{life}", f"age_{life}"
        born, found = values[date_name], {}
        if _largest(age) >= _OLDEST:
            found[f"gives a living person an age of {_OLDEST} or more"] = alive & (age >= _OLDEST)
        if _smallest(age) < 1:
            unlikely = ~out["single"] | ((age == 0) & (out["product"] == PRODUCT["annuity"]))
            found["gives an age under 1"] = alive & (age < 1) & unlikely
        if _smallest(born) <= _FIRST_DAYS[-1]:
            found["is 1900-01-01, or a day or two before"] = np.isin(born, _FIRST_DAYS) & ~(alive & (age >= _OLDEST))
        for text, mask in found.items():
            young = text.endswith("under 1")
            by_date, by_age = ('"YYYY-MM-DD"', "0") if young else ('"1900-01-01"', "120")
            faults.warn(
                mask & ~np.isnan(born), "placeholder", f"{date_name} {text}: {_if_placeholder(date_name, by_date)}"
            )
            faults.warn(mask & np.isnan(born), "placeholder", f"{age_name} {text}: {_if_placeholder(age_name, by_age)}")
    for name, warning in _ON_EPOCH.items():
        faults.warn(values[name] == 0, "placeholder", warning)


def _spans(values: Mapping[str, Any], out: Mapping[str, Any], units: Mapping[str, str], faults: Faults) -> None:
    """Months taken for years: spans that no life lasts, or whole half-years' worth of months that few do.

    The spans in `values` are in years, and those in `out` in months.
    """

    def reaches(name: str, years: float) -> bool:
        return name not in units and _largest(values[name]) >= years

    def doubt(name: str, sure: Any, unlikely: Any) -> None:
        faults.warn(
            (sure | (unlikely & (values[name] % 6 == 0))) & (values[name] < np.inf),
            "unit",
            f'{name} is read as years, but looks like months: set {name} = "months" or "years" under [units]',
        )

    def age_at(months: Any) -> Any:
        """Of the younger living life, that long after issue."""
        x, y = (np.where(alive, age, np.nan) for age, alive in zip(out["age"], out["alive"], strict=True))
        return np.fmin(x, y) + (months - out["elapsed"]) / 12

    product = out["product"]
    for name, start in (("term", out["deferment"]), ("premium_term", 0)):
        years = values[name]
        if reaches(name, 48) and np.any(long := (years >= 48) & (years < np.inf)):
            limited = (product != PRODUCT["annuity"]) & (product != PRODUCT["insurance"])
            unlikely = (limited & (years >= 60)) | (product == PRODUCT["loan"]) | (age_at(start + out[name]) > 122)
            doubt(name, years > 110, long & unlikely)
    if reaches("deferment", 12):
        years = values["deferment"]
        doubt("deferment", years > 75, (years >= 12) & (age_at(out["deferment"]) > 95))
    if reaches("guarantee", 36):
        doubt("guarantee", values["guarantee"] > 50, values["guarantee"] >= 36)
    if reaches("elapsed", 24):  # one that was issued before x's birth has a warning of its own
        years, for_adults = values["elapsed"], ~out["single"] | (product == PRODUCT["loan"])
        at_issue = out["age"][0] - years
        doubt("elapsed", for_adults & (years >= 24) & (years % 1 == 0) & (at_issue >= 0) & (at_issue < 14), False)


def add_doubts(values: Mapping[str, Any], out: Mapping[str, Any], units: Mapping[str, str], faults: Faults) -> None:
    """`values` are the portfolio's columns, and `out` the terms that they became."""
    doubt_lives(values, out, faults)
    _spans(values, out, units, faults)
    if _largest(paying := out["premium_term"]) > 0 and np.any(longer := paying > out["deferment"] + out["term"]):
        faults.warn(
            longer & (paying > out["elapsed"]) & (out["annual_premium"] != 0),
            "premiums-after-cover",
            "premium_term outlasts the cover, and premiums are counted after the cover has ended: "
            "if they stop with it, make premium_term at most deferment + term",
        )
    for name, unit in units.items():
        if unit == "percent":
            least = 0.02 if LIKELY_LIMITS.get(name, 0) > 1 else 0.001
            faults.warn(
                (values[name] > 0) & (values[name] < least),
                "unit",
                f"{name} is below {least * 100:g}%: if the column holds fractions, take it out of [units]",
            )
