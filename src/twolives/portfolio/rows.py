"""One batch of rows while it is checked, with the rules that hold for any number or date."""

import datetime
from typing import Any

import numpy as np

from twolives.basis.basis import Basis
from twolives.errors import BasisError
from twolives.io.reading.faults import Faults
from twolives.portfolio import calendar
from twolives.portfolio.columns import PortfolioLayout
from twolives.portfolio.layout import filled
from twolives.portfolio.suspicions import LIKELY_LIMITS

_ONLY_PERCENT = {"escalation": 1, "loan_rate": 2, "valuation_rate": 2}
_ONLY_PERCENT |= {"share_x": 10, "share_y": 10, "guarantee_share": 10}
"""From here on, a value can only be a percentage."""
_LATER_START = (
    ": for a cover that starts later, give the day on which it was agreed, and its start as benefit_start_date"
)


def given(values: Any) -> bool:
    """Whether any row has a value."""
    return not np.isnan(values).all()


def nearest_month(months: Any) -> Any:
    return np.floor(months + (0.5 + 1e-9))


class Rows:
    """One batch's values on their way to the kernels: arrays, or one number where the input lacks a column."""

    def __init__(self, values: dict[str, Any], layout: PortfolioLayout, basis: Basis, faults: Faults) -> None:
        self.values, self.layout, self.basis, self.faults = values, layout, basis, faults
        self.bad = faults.add
        self.out: dict[str, Any] = {}

    def set_life(self, name: str, life: int, values: Any) -> None:
        self.out[name] = (values, 0) if life == 0 else (self.out[name][0], values)

    def required(self, name: str) -> Any:
        self.bad(np.isnan(self.values[name]), name, "is required")
        return filled(self.values[name], 0)

    def number(
        self, name: str, default: Any = np.nan, above: float | None = None, endless: bool = False, where: Any = True
    ) -> Any:
        """Not negative, or `above` a limit; and finite, unless `endless`."""
        value = self.values[name] if where is True else np.where(where, self.values[name], np.nan)
        if above is None:
            self.bad(value < 0, name, "must not be negative")
        else:
            self.bad(value <= above, name, f"must be above {above:g}")
        if not endless:
            self.bad(np.isinf(value), name, "must be finite")
        if name in LIKELY_LIMITS and np.any(unlikely := abs(value) > LIKELY_LIMITS[name]):
            self.percentages(name, value, unlikely)
        return value if np.ndim(default) == 0 and np.isnan(default) else filled(value, default)

    def percentages(self, name: str, value: Any, unlikely: Any) -> None:
        """Refuse what can only be a percentage, and doubt what may be one, unless the column's unit is given."""
        unit, limit = self.layout.units.get(name), _ONLY_PERCENT.get(name, np.inf)
        advice = f'for percentages, set {name} = "percent" under [units]'
        if unit == "percent":
            self.bad(value >= limit, name, f"must be below {limit:.0%} ([units] doesn't apply to a default)")
        else:
            self.bad(value >= limit, name, f"must be a fraction below {limit:g}: {advice}")
        if unit is None:
            above = LIKELY_LIMITS[name]
            self.faults.warn(
                unlikely, "unit", f"{name} is above {above:g}, and is read as a fraction: 0.6 is 60%; {advice}"
            )

    def months(self, name: str, default: float = np.nan, **rules: Any) -> Any:
        return nearest_month(self.number(name, default, **rules) * 12)

    def today(self, reason: str) -> datetime.date:
        if self.basis.valuation_date is None:
            raise BasisError(f"{reason}, so the basis needs a valuation_date (or give --valuation-date)")
        return self.basis.valuation_date

    def since(self, date_name: str, years_name: str, months: int) -> Any:
        """Periods of that many months up to the valuation date, from the date where there is one."""
        days, periods = self.values[date_name], self.number(years_name) * (12 / months)
        dated = ~np.isnan(days)
        if not np.any(dated):
            return periods
        today = self.today(f"the portfolio has dates in {date_name}")
        from_date = calendar.periods_since(days, today, months)
        self.bad(
            days > calendar.day_number(today),
            date_name,
            "is after the valuation date" + _LATER_START * (date_name == "issue_date"),
        )
        self.bad(dated & np.isnan(from_date), date_name, f"is {calendar.LONGEST_YEARS} years or more ago")
        self.bad(abs(from_date - periods) >= 12 / months, date_name, f"is a year or more apart from {years_name}")
        return filled(from_date, periods)
