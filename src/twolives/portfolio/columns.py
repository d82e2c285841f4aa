"""Defines the portfolio's columns, the words that their cells can hold, and the units that they can have."""

import math
from collections.abc import Iterable

from twolives.basis.basis import Basis
from twolives.errors import BasisError
from twolives.io.reading.cells import Column, word
from twolives.kernels.policies import STATUS

PREMIUM_STATUSES = ("x", "y", "joint", "last_survivor")
"""The statuses that premiums and refunds can have. They are the first of `STATUS`, with the same codes."""
_FREQUENCIES = {"annual": 1, "half_yearly": 2, "quarterly": 4, "monthly": 12, "continuous": 0}
"""The number of payments a year, by its name."""


def _choice(labels: Iterable[str], **synonyms: float) -> Column:
    """Return a column of choices, which are numbered from 0. `synonyms` are other spellings, with their numbers."""
    labels = list(labels)
    loosely_spelled = {word(label): code for code, label in enumerate(labels)}
    exactly_spelled = {label: code for code, label in enumerate(labels)}
    words = {**synonyms, **loosely_spelled, **exactly_spelled}
    return Column("choice", words, expected=f"one of {', '.join(labels)}, or a code mapped under [codes]")


SEX = _choice("MF", male=0, man=0, female=1, woman=1)
_FLAG = Column(
    "choice",
    dict.fromkeys(("true", "yes", "y", "t", "1"), 1) | dict.fromkeys(("false", "no", "n", "f", "0"), 0),
    expected="true or false",
)
_FREQUENCY = Column(
    "choice",
    {**_FREQUENCIES, **{str(n): n for n in _FREQUENCIES.values()}, "annually": 1, "yearly": 1, "semi_annual": 2},
    expected=f"1, 2, 4, 12 or 0, or one of {', '.join(_FREQUENCIES)}",
)
_NUMBER = Column("number")
_FRACTION = Column("number", percent=True)
_DATE = Column("date")
_MONEY = Column("number", large=True)
_TERM = Column("number", {"life": math.inf, "whole_life": math.inf}, expected="a number of years, or life")
SPANS = ("elapsed", "deferment", "term", "guarantee", "premium_term", "age_x", "age_y", "benefit_start_age")
"""The columns that hold a length of time: in years, unless `[units]` says months."""
TABLE_COLUMNS = {
    "increase_index": "indices",
    "deferment_index": "indices",
    "lapse_table": "lapses",
    "expense_table": "expenses",
    "schedule": "schedules",
    "premium_schedule": "schedules",
    "surrender_schedule": "schedules",
}
"""The columns that name a table of the basis, and that table's section."""
FROM_ISSUE = ("benefit_start_date", "benefit_end_date", "increase_month")
"""The columns that can't be used without an issue_date."""
YEARLY_SUMS = ("amount", "annual_premium")
"""The columns that hold a year's payments, unless `[units]` says that they hold a month's or one instalment."""
READ_IF_NAMED = ("not_started", "first_increase", "payment_day", "partner_probability")
"""The columns that are read only if the basis names them. Files from earlier releases may use these names otherwise."""
SCHEDULE_COLUMNS = tuple(name for name, section in TABLE_COLUMNS.items() if section == "schedules")
"""These are read if the basis names them, or has `[schedules]`."""
OF_OTHER_COMMANDS = ("predecessor_id", "single_premium")
"""The columns that a valuation doesn't read."""


def _both(name: str, column: Column) -> dict[str, Column]:
    """Return the column for each of the two lives, such as age_x and age_y."""
    return {f"{name}_x": column, f"{name}_y": column}


def _table_name(basis: Basis, section: str) -> Column:
    """Return a column whose cells name a table in that section of the basis."""
    if names := getattr(basis, section):
        return _choice(names)
    return Column("choice", expected=f"the name of a table under [{section}], and the basis has none")


def all_columns(basis: Basis, entries: Iterable[str], products: Iterable[str]) -> dict[str, Column]:
    """Return all our columns by name, given the names of the mortality entries and products that a cell can hold."""
    return {
        "policy_id": Column("id"),
        "couple_id": Column("id"),
        "product": _choice(products),
        "status": _choice(STATUS),
        "amount": _MONEY,
        **_both("age", _NUMBER),
        **_both("birth_date", _DATE),
        **_both("sex", SEX),
        **_both("mortality", _choice(entries)),
        **_both("rating", _FRACTION),
        **_both("alive", _FLAG),
        "elapsed": _NUMBER,
        "issue_date": _DATE,
        "deferment": _NUMBER,
        "term": _TERM,
        "frequency": _FREQUENCY,
        "timing": _choice(("advance", "arrears")),
        "guarantee": _NUMBER,
        "guarantee_share": _FRACTION,
        "escalation": _FRACTION,
        **_both("share", _FRACTION),
        "loan_rate": _FRACTION,
        "premium_term": _TERM,
        "premium_frequency": _FREQUENCY,
        "premium_status": _choice(PREMIUM_STATUSES),
        "annual_premium": _MONEY,
        "single_premium": _MONEY,
        "valuation_rate": _FRACTION,
        **_both("death_date", _DATE),
        "benefit_start_date": _DATE,
        "benefit_end_date": _DATE,
        "benefit_start_age": _NUMBER,
        "increase_month": _NUMBER,
        "refund_balance": _MONEY,
        "refund_status": _choice(PREMIUM_STATUSES),
        "multiplicity": _MONEY,
        "not_started": _FLAG,
        "first_increase": _choice(("full", "pro_rata")),
        "payment_day": _NUMBER,
        "partner_probability": _FRACTION,
        "exit_date": _DATE,
        "predecessor_id": Column("id"),
        **{name: _table_name(basis, section) for name, section in TABLE_COLUMNS.items()},
    }


def check_unit(name: str, column: Column, unit: str) -> None:
    """Refuse a unit under `[units]` that the column can't have."""
    if name in YEARLY_SUMS:
        allowed = ["monthly", "instalment", "yearly"]
    elif name in SPANS:
        allowed = ["months", "years"]
    elif column.percent:
        allowed = ["percent", "fraction"]
    else:
        raise BasisError(
            f"[units]: {name} takes no unit, since it is not a span of time, a rate, a share or a yearly sum"
        )
    if unit not in allowed:
        choices = " or ".join(f'"{choice}"' for choice in allowed)
        raise BasisError(f"[units]: {name} is {unit!r}: it must be {choices}")
