"""The rules that a row must meet, and the terms of the policy that it then becomes."""

import datetime
from typing import Any

import numpy as np

from twolives.basis.basis import Basis
from twolives.errors import BasisError
from twolives.kernels.policies import MAX_GUARANTEE, PRODUCT, STATUS, STATUSES, Policies
from twolives.portfolio import calendar
from twolives.portfolio.columns import PREMIUM_STATUSES, PortfolioLayout
from twolives.portfolio.doubts import LIKELY_LIMITS, add_doubts
from twolives.reading.faults import Faults
from twolives.reading.layout import filled

_HOLDS_ALONE = np.array([weights[2:] for weights in STATUSES.values()], np.bool_)
"""Whether each status holds with only x left, and with only y."""
_ISSUED_EARLY = "if elapsed is in months, say so under [units]; list a placeholder in missing under [input]"
_IN_MONTHS = "if it is in months, say so under [units]"
_ONLY_PERCENT = {"escalation": 1, "loan_rate": 2, "valuation_rate": 2}
_ONLY_PERCENT |= {"share_x": 10, "share_y": 10, "guarantee_share": 10}
"""From here on, a value can only be a percentage."""


class _Rows:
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
            self.faults.doubt(unlikely, f"{name} is above {above:g}, and is read as a fraction: 0.6 is 60%; {advice}")

    def months(self, name: str, default: float, **rules: Any) -> Any:
        return np.floor(self.number(name, default, **rules) * 12 + (0.5 + 1e-9))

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
        self.bad(days > calendar.day_number(today), date_name, "is after the valuation date")
        self.bad(dated & np.isnan(from_date), date_name, f"is {calendar.LONGEST_YEARS} years or more ago")
        self.bad(abs(from_date - periods) >= 12 / months, date_name, f"is a year or more apart from {years_name}")
        return filled(from_date, periods)

    def life(self, i: int, elapsed: Any) -> tuple[Any, Any]:
        """Fill in one life. Returns whether it is alive, and whether it is absent."""
        name, layout = "xy"[i], self.layout
        age = self.since(f"birth_date_{name}", f"age_{name}", 12)
        alive, unknown = self.values[f"alive_{name}"] != 0, np.isnan(age)
        absent = alive & unknown
        if i == 0:
            self.bad(absent, "age_x", "is required for a living life")
        alive = alive & ~absent
        self.faults.doubt(elapsed > 12 * age + 1, f"the policy was issued before {name} was born: {_ISSUED_EARLY}")
        sex = filled(self.values[f"sex_{name}"], -1).astype(np.int8)
        by_sex = [layout.entries.index(s) if s in layout.entries else -1 for s in ("M", "F")]
        entry = filled(self.values[f"mortality_{name}"], np.array([0] * 3 if layout.unisex else [*by_sex, -1])[sex])
        self.bad(alive & (entry < 0) & (sex < 0), f"sex_{name}", f"is required, or mortality_{name}")
        self.bad(alive & (entry < 0), f"sex_{name}", f"has no mortality entry in the basis: give mortality_{name}")
        rating = self.number(f"rating_{name}", 1, above=0)
        for field, values in {"age": age, "alive": alive, "sex": sex, "entry": entry, "rating": rating}.items():
            self.set_life(field, i, values)

        entries = [entry for basis in (self.basis, *self.basis.scenarios.values()) for entry in basis.entries.values()]
        if any(entry.generational or entry.select for entry in entries):
            known, born = np.clip(filled(age, 0), 0, 300), self.values[f"birth_date_{name}"]
            if any(entry.generational for entry in entries):
                today, undated = self.today("mortality depends on the year of birth"), np.isnan(born)
                by_age = calendar.birth_years(known, today) if np.any(undated) else 0
                self.set_life("birth_year", i, np.where(undated, by_age, calendar.years_of(born, today)))
            if any(entry.select for entry in entries):
                issued = self.values["issue_date"]
                exact = calendar.periods_between(calendar.as_dates(born), calendar.as_dates(issued), 12)
                at_issue = np.where(np.isnan(born + issued), known - elapsed / 12 + 1e-9, exact)
                self.set_life("issue_age", i, np.clip(np.floor(np.nan_to_num(at_issue)), -1, 300))
        return alive, absent

    def benefit(self, product: Any, status: Any) -> None:
        out, bad = self.out, self.bad
        annuity, loan = product == PRODUCT["annuity"], product == PRODUCT["loan"]
        reversion = (status == STATUS["y_after_x"]) | (status == STATUS["x_after_y"])
        bad(reversion & ~annuity, "status", "is for annuities only")
        bad((status >= STATUS["x_first"]) & (product != PRODUCT["insurance"]), "status", "is for insurance only")
        self.required("amount")
        out["amount"], out["deferment"] = self.number("amount"), self.months("deferment", 0)
        out["term"] = term = self.months("term", np.inf, above=0, endless=True)
        bad(term == 0, "term", "must be at least half a month")
        bad(
            np.isinf(term) & ~annuity & (product != PRODUCT["insurance"]),
            "term",
            "must be finite for endowments and loans",
        )
        out["arrears"] = self.values["timing"] == 1
        out["guarantee"] = guarantee = np.minimum(self.months("guarantee", 0), term)
        bad(
            (self.values["guarantee"] > 0) & (~annuity | reversion),
            "guarantee",
            "is not allowed with this product and status",
        )
        bad(guarantee > 12 * MAX_GUARANTEE, "guarantee", f"must be at most {MAX_GUARANTEE} years: {_IN_MONTHS}")
        out["guarantee_share"] = self.number("guarantee_share", 1)
        out["escalation"] = escalation = self.number("escalation", 0, above=-1)
        bad((escalation != 0) & loan, "escalation", "is not allowed on a loan, not even as a default")
        partnered = ~out["single"] if np.any(out["single"]) else True
        for i, (name, applies) in enumerate((("share_x", True), ("share_y", partnered))):
            self.set_life("share", i, share := self.number(name, 1, where=applies))
            bad(
                (share != 1) & annuity & (status != STATUS["last_survivor"]),
                name,
                "is for last_survivor annuities only",
            )
            self.faults.doubt((share != 1) & ~annuity, f"{name} is ignored, since the product is not an annuity")
        if np.any(loan):
            bad(loan & np.isnan(self.values["loan_rate"]), "loan_rate", "is required for a loan")
            out["loan_rate"] = self.number("loan_rate", 0, above=-1, where=loan)

    def premiums(self, status: Any, frequency: Any, elapsed: Any, alive: tuple[Any, Any]) -> None:
        out = self.out
        out["premium_term"] = term = self.months("premium_term", 0, endless=True)
        out["premium_frequency"] = frequency = filled(self.values["premium_frequency"], frequency)
        usual = np.where(status < len(PREMIUM_STATUSES), status, STATUS["joint"])
        out["premium_status"] = status = filled(self.values["premium_status"], usual).astype(np.intp)
        out["annual_premium"] = premium = self.number("annual_premium")
        self.bad((premium > 0) & (term == 0), "annual_premium", "needs a premium_term")
        unpriced = np.isnan(premium) & (elapsed > 0) & (term > 0)
        if np.any(unpriced):
            period = 12 / np.maximum(frequency, 1)
            next_due = np.where(frequency > 0, np.ceil(elapsed / period) * period, elapsed)
            holds = (alive[0] & alive[1]) | (alive[0] & _HOLDS_ALONE[status, 0]) | (alive[1] & _HOLDS_ALONE[status, 1])
            self.bad(
                unpriced & (next_due < term) & holds,
                "annual_premium",
                "is required after issue, while premiums are due",
            )


def read_policies(values: dict[str, Any], layout: PortfolioLayout, basis: Basis, faults: Faults) -> Policies:
    """In the rows that `faults` then holds, the terms mean nothing."""
    with np.errstate(invalid="ignore", over="ignore"):
        rows = _Rows(values, layout, basis, faults)
        out = rows.out
        out["product"] = product = rows.required("product")
        out["status"] = status = rows.required("status")
        out["frequency"] = frequency = filled(values["frequency"], 1)
        elapsed = filled(rows.since("issue_date", "elapsed", 1), 0)
        out["elapsed"] = elapsed = np.where(abs(elapsed - np.round(elapsed)) <= 12e-6, np.round(elapsed), elapsed)
        (alive_x, _), (alive_y, single) = rows.life(0, elapsed), rows.life(1, elapsed)
        out["single"] = single
        faults.add(single & (status != STATUS["x"]), "status", "must be x, since the row has no age for y")
        faults.add(
            single & (values["premium_status"] > STATUS["x"]),
            "premium_status",
            "must be x, since the row has no age for y",
        )
        rows.benefit(product, status)
        rows.premiums(status, frequency, elapsed, (alive_x, alive_y))
        out["valuation_rate"] = rows.number("valuation_rate", above=-1)
        add_doubts(values, out, layout.units, faults)
    return Policies.of(len(faults.cause), out)
