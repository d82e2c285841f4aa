"""Holds one batch of rows while it is checked, with the rules that hold for any number or date."""

import datetime
from collections import ChainMap
from collections.abc import MutableMapping
from typing import Any

import numpy as np

from twolives.basis.basis import Basis
from twolives.errors import BasisError
from twolives.io.reading.faults import Faults
from twolives.portfolio import calendar
from twolives.portfolio.layout import filled
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.portfolio.suspicions import LIKELY_LIMITS

_ONLY_PERCENT = {
    "escalation": 1,
    "loan_rate": 2,
    "valuation_rate": 2,
    "share_x": 10,
    "share_y": 10,
    "guarantee_share": 10,
}
"""By column, the value from which a cell can only be a percentage, and is refused as a fraction."""
_LATER_START = (
    ": for a cover that starts later, give the day on which it was agreed, and its start as benefit_start_date"
)


def given(values: Any) -> bool:
    """Tell whether any row has a value."""
    return not np.isnan(values).all()


def nearest_month(months: Any) -> Any:
    """Round to whole months. Half a month goes up, even if it falls short by a rounding error."""
    return np.floor(months + (0.5 + 1e-9))


class Rows:
    """One batch's values on their way to the kernels.

    Each column is an array, with NaN for an empty cell, or one number that stands for all rows, as where the input
    lacks the column. The methods that read a column also record its bad rows in `faults`.
    """

    def __init__(self, values: MutableMapping[str, Any], layout: PortfolioLayout, basis: Basis, faults: Faults) -> None:
        self.values = values
        """The portfolio's columns under our names, with the basis's defaults filled in. Spans are in years."""
        self.layout = layout
        self.basis = basis
        self.faults = faults
        self.bad = faults.add
        """Marks rows as bad, given their mask, the column and the reason. A row keeps its first reason."""
        self.terms: MutableMapping[str, Any] = {}
        """The terms that have been read so far, named as the fields of `Policies`. Spans are in months."""

    def of_benefits(self) -> list["Rows"]:
        """Return the same rows as each benefit sees them. Without `[benefits]`, they are their own one benefit.

        A benefit has values, faults and terms of its own, and sees the rows' where it has none.
        """
        benefits = []
        for benefit in self.layout.benefits:
            values = benefit.values_in(self.values)
            own = Rows(values, self.layout, self.basis, benefit.faults_in(self.faults, ~np.isnan(values["amount"])))
            own.terms = ChainMap({}, self.terms)
            benefits.append(own)
        return benefits or [self]

    def set_life(self, name: str, life: int, values: Any) -> None:
        """Set one life's half of a term that is a pair. `life` is 0 for x, which must be set first, or 1 for y."""
        self.terms[name] = (values, 0) if life == 0 else (self.terms[name][0], values)

    def required(self, name: str) -> Any:
        """Return a column that every row must fill. An empty cell makes its row bad, and comes back as 0."""
        self.bad(np.isnan(self.values[name]), name, "is required")
        return filled(self.values[name], 0)

    def number(
        self, name: str, default: Any = np.nan, above: float | None = None, endless: bool = False, where: Any = True
    ) -> Any:
        """Return a column of numbers, with the default in its empty cells.

        A number must not be negative, or must be `above` a limit if one is given. It must be finite, unless `endless`.
        Cells outside the mask `where` count as empty.
        """
        value = self.values[name] if where is True else np.where(where, self.values[name], np.nan)
        if above is None:
            self.bad(value < 0, name, "must not be negative")
        else:
            self.bad(value <= above, name, f"must be above {above:g}")
        if not endless:
            self.bad(np.isinf(value), name, "must be finite")
        if name in LIKELY_LIMITS:
            unlikely = abs(value) > LIKELY_LIMITS[name]
            if np.any(unlikely):
                self._check_percentages(name, value, unlikely)
        if np.ndim(default) == 0 and np.isnan(default):
            return value
        return filled(value, default)

    def _check_percentages(self, name: str, value: Any, unlikely: Any) -> None:
        """Refuse what can only be a percentage. If the column has no unit, also warn of the `unlikely` fractions."""
        unit = self.layout.units.get(name)
        limit = _ONLY_PERCENT.get(name, np.inf)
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
        """Return a column of years as whole months. The default is in years, and the `rules` are those of `number`."""
        return nearest_month(self.number(name, default, **rules) * 12)

    def today(self, reason: str) -> datetime.date:
        """Return the valuation date, or refuse a basis without one, giving the reason why it is needed."""
        if self.basis.valuation_date is None:
            raise BasisError(f"{reason}, so the basis needs a valuation_date (or give --valuation-date)")
        return self.basis.valuation_date

    def since(self, date_name: str, years_name: str, months: int, years_on: Any = None) -> Any:
        """Return the time up to the valuation date in periods of that many months, such as an age.

        A row can give it as a date or as a number of years. If it has both, they must agree within a year, and the
        date counts. `years_on` is added to a number of years that was counted on an earlier day.
        """
        days = self.values[date_name]
        years = self.number(years_name)
        periods = (years if years_on is None else years + years_on) * (12 / months)
        dated = ~np.isnan(days)
        if not np.any(dated):
            return periods
        today = self.today(f"the portfolio has dates in {date_name}")
        from_date = calendar.periods_since(days, today, months)
        advice = _LATER_START if date_name == "issue_date" else ""
        self.bad(days > calendar.day_number(today), date_name, "is after the valuation date" + advice)
        self.bad(dated & np.isnan(from_date), date_name, f"is {calendar.LONGEST_YEARS} years or more ago")
        self.bad(abs(from_date - periods) >= 12 / months, date_name, f"is a year or more apart from {years_name}")
        return filled(from_date, periods)
