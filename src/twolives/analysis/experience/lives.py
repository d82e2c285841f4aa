"""A portfolio's rows as lives under observation: the columns that a study reads, and the rules that they must meet."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from twolives.analysis.experience.ages import age_on
from twolives.basis.basis import Basis
from twolives.named_warnings import NamedWarning
from twolives.portfolio import calendar
from twolives.portfolio.columns import PortfolioLayout
from twolives.portfolio.layout import filled
from twolives.portfolio.rows import Rows, given
from twolives.portfolio.rules import PLACEHOLDER, mortality_of
from twolives.portfolio.suspicions import warn_of_lives

OF_EACH_LIFE = ("born", "died", "sex", "entry", "rating", "issue_age")
"""Days count from 1970. `born` may be NaN. `died` is infinite for the living, and −∞ for a death with no date."""
_LIFE = ("age", "birth_date", "death_date", "alive", "sex", "mortality", "rating")
_READ = ("policy_id", "couple_id", "amount", "multiplicity", "issue_date", "elapsed", "exit_date")


class Period(NamedTuple):
    """Lives are observed after the `start`, up to and including the `end`."""

    start: datetime.date
    end: datetime.date


class StudyLayout(PortfolioLayout):
    """Of the contract's columns, it reads only those that are grouped `by`, or that the others depend on."""

    def __init__(self, basis: Basis, by: Sequence[str]) -> None:
        super().__init__(basis)
        needed = {*_READ, *(f"{name}_{life}" for name in _LIFE for life in "xy"), *by}
        if self.units.get("amount", "yearly") != "yearly":
            needed |= {"product", "frequency"}
        if needed & set(self.by_product) - {"product"}:
            needed.add("product")
        self.read_only(needed)

    @property
    def required(self) -> list[tuple[str, ...]]:
        return [("birth_date_x", "birth_date_y"), *self.required_for_tables]

    def unusable(self, found: Mapping[str, str]) -> dict[str, str]:
        return {}

    def check_dates(self, names: Sequence[Mapping[str, str]]) -> None:
        """The benefit's are not read."""

    def lacking_deaths(
        self, names: Sequence[Mapping[str, str]], period: Period, today: datetime.date | None
    ) -> Iterator[NamedWarning]:
        """Exposure that can have no deaths lowers every ratio."""
        for life in "xy":
            if self.gives(f"birth_date_{life}", names) and not self.gives(f"death_date_{life}", names):
                text = (
                    f"there is no column death_date_{life}, so no {life} dies in the study: name yours under [columns]"
                )
                yield NamedWarning("no-deaths", text)
        if today and period.end > today:
            text = f"the study runs past the valuation date, {today}: if the extract is of that day, end it there"
            yield NamedWarning("no-deaths", text)


def _issued(rows: Rows) -> Any:
    """The day, from the date or else from `elapsed`."""
    issued, elapsed = rows.values["issue_date"], rows.number("elapsed")
    if given(np.where(np.isnan(issued), elapsed, np.nan)):
        today = calendar.day_number(rows.today("the portfolio counts elapsed from a date"))
        issued = filled(issued, today - np.round(365.25 * elapsed))
    rows.bad(rows.values["exit_date"] < issued, "exit_date", f"is before the issue: {PLACEHOLDER}")
    return issued


def _life(rows: Rows, life: str, start: Any, end: Any, issued: Any) -> tuple[dict[str, Any], Any]:
    """Its columns, and whether the row says anything of it."""
    born, date, flag, age = (rows.values[f"{name}_{life}"] for name in ("birth_date", "death_date", "alive", "age"))
    died, column = np.where(np.isnan(date), np.where(flag == 0, -np.inf, np.inf), date), f"death_date_{life}"
    rows.faults.warn(
        died == -np.inf, "undated-death", f"{life} is dead with no {column}, and is taken to have died before the study"
    )
    if rows.basis.valuation_date:
        dead = date <= calendar.day_number(rows.basis.valuation_date)
        rows.bad(dead & (flag == 1), column, f"is not after the valuation date, but alive_{life} is true")
    rows.bad(date < born, column, f"is before the birth: {PLACEHOLDER}")
    rows.bad(end - born >= 365 * calendar.LONGEST_YEARS, f"birth_date_{life}", "is 200 years or more ago")
    named = (life == "x") | ~np.isnan(born) | ~np.isnan(age) | (died < np.inf)
    observed = named & (np.minimum(died, end) > start)
    rows.bad(observed & np.isnan(born), f"birth_date_{life}", "is required for a life that is observed")
    sex = filled(rows.values[f"sex_{life}"], -1).astype(np.int8)
    entry, issue_age = mortality_of(rows, life, sex, observed), np.zeros(1)
    if (select := np.array([rows.basis.entries[name].select for name in rows.layout.entries])).any():
        needed = observed & select[np.asarray(entry, np.intp)]
        rows.bad(needed & np.isnan(issued), "issue_date", "is required, since the life's table is select")
        issue_age = np.clip(np.floor(age_on(filled(born, 0), filled(issued, 0))), -1, 300)
    own = born, died, sex, entry, rows.number(f"rating_{life}", 1, above=0), issue_age
    return {f"{name}_{life}": each for name, each in zip(OF_EACH_LIFE, own, strict=True)}, named


def read_lives(rows: Rows, period: Period) -> pl.DataFrame:
    """In the rows that then have a fault, the columns mean nothing."""
    values, count, (first, last) = rows.values, len(rows.faults.cause), map(calendar.day_number, period)
    with np.errstate(invalid="ignore"):
        issued = _issued(rows)
        start, end = np.fmax(issued, first), np.fmin(values["exit_date"], last)
        (x, _), (y, partnered) = (_life(rows, life, start, end, issued) for life in "xy")
        lives = x | y | {"start": start, "end": end, "single": ~partnered}
        lives |= {"amount": rows.number("amount", 0), "multiplicity": rows.number("multiplicity", 1)}
        if given(values["amount"]):
            rows.faults.warn(np.isnan(values["amount"]), "no-amount", "amount is empty, and counts as 0")
        ages = [(np.minimum(lives[f"died_{life}"], end) - lives[f"born_{life}"]) / 365.25 for life in "xy"]
        seen = {"age": ages, "alive": [lives[f"died_{life}"] > start for life in "xy"], "single": ~partnered}
        warn_of_lives(values, seen | {"product": np.nan}, rows.faults)
    kinds = {name: np.bool_ if name == "single" else np.float64 for name in lives}
    return pl.DataFrame({name: np.array(np.broadcast_to(lives[name], count), kind) for name, kind in kinds.items()})
