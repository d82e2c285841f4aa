"""Reads a portfolio's rows as lives under observation, and checks them by the rules of an experience study."""

import datetime
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from twolives.analysis.experience.ages import age_on, born_before
from twolives.basis.basis import Basis
from twolives.errors import PortfolioError
from twolives.io.reading.cells import Cells
from twolives.io.reading.faults import Faults
from twolives.io.sources.partitions import Partition
from twolives.named_warnings import NamedWarning
from twolives.portfolio import calendar
from twolives.portfolio.benefits import total_amount
from twolives.portfolio.layout import filled
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.portfolio.rows import Rows, given
from twolives.portfolio.rules import PLACEHOLDER, mortality_of
from twolives.portfolio.suspicions import warn_of_lives

OF_EACH_LIFE = ("born", "died", "sex", "entry", "rating", "issue_age")
"""The columns that `read_lives` gives for each life, with the suffix `_x` or `_y`.

Days count from 1970. `born` may be NaN. `died` is +∞ for the living, and −∞ for a death with no date. `sex` is 0 for M,
1 for F and −1 if it is unknown, and `entry` is the position of the life's mortality among the basis's.
"""
_LIFE_COLUMNS = ("age", "birth_date", "death_date", "alive", "sex", "mortality", "rating")
"""The portfolio's columns that a study reads for each life."""
_POLICY_COLUMNS = ("policy_id", "couple_id", "amount", "multiplicity", "issue_date", "elapsed", "exit_date")
"""The other columns that a study always reads."""


class Period(NamedTuple):
    """The dates of a study. Lives are observed after the `start`, up to and including the `end`."""

    start: datetime.date
    end: datetime.date


class StudyLayout(PortfolioLayout):
    """The columns that a study reads: those about the lives and their observation.

    Of the contract's other columns, it reads only those that are grouped `by`, or that the ones it reads depend on.
    """

    def __init__(self, basis: Basis, by: Sequence[str]) -> None:
        super().__init__(basis)
        self.advisory.clear()
        needed = {*_POLICY_COLUMNS, *self.exits.selectors_for_deaths, *by}
        for life in "xy":
            needed |= {f"{name}_{life}" for name in _LIFE_COLUMNS}
        if self.units.get("amount", "yearly") != "yearly":
            needed |= {"product", "frequency"}
        for benefit in self.benefits:
            needed |= {"product", *benefit.selectors}
            needed |= {benefit.key(term) for term in benefit.headings if term in needed}
        if needed & set(self.by_product) - {"product"}:
            needed.add("product")
        self.unnamed = set()
        self.read_only(needed)

    @property
    def required(self) -> list[tuple[str, ...]]:
        """The sets of columns of which the portfolio must have at least one each."""
        births: tuple[str, ...] = ("birth_date_x", "birth_date_y")
        if self.ages_at_issue:
            births += ("age_x", "age_y")
        required = [births, *self.required_for_tables]
        if self.exits.can_die:
            required.append(("exit_date",))
        return required

    def check_present(
        self, partitions: Sequence[Partition], required: Sequence[Collection[str]], supplied: Collection[str] = ()
    ) -> None:
        """Refuse an input that lacks a column. Ages without birth dates serve only if they are those at issue."""
        for partition in partitions:
            names = [self.names_in(partition)]
            has_births = self.gives("birth_date_x", names) or self.gives("birth_date_y", names)
            if not (has_births or self.ages_at_issue) and (self.gives("age_x", names) or partition.has("age")):
                raise PortfolioError(
                    f"{partition.name}: missing column birth_date_x, which a study needs. If it has exact ages at "
                    'issue, map them to age_x under [columns], and set ages_at = "issue" under [input]'
                )
        super().check_present(partitions, required, supplied)

    def _settle_exits(self, cells: dict[str, Cells], faults: Faults) -> None:
        """Turn the exits that are deaths into dates of death. A study still reads the rows that have left."""
        self.exits.settle_deaths(cells, faults)

    def unusable(self, found: Mapping[str, str]) -> dict[str, str]:
        """Set no column aside: a valuation's reasons for doing so don't apply to a study."""
        return {}

    def check_dates(self, names: Sequence[Mapping[str, str]]) -> None:
        """Check nothing, since a study doesn't read the dates of the benefit."""

    def lacking_deaths(
        self, names: Sequence[Mapping[str, str]], period: Period, today: datetime.date | None
    ) -> Iterator[NamedWarning]:
        """Yield warnings of exposure in which no death can show, since that lowers every ratio.

        `names` has each partition's names for our columns, and `today` is the basis's valuation date.
        """
        for life in "xy":
            observed = self.gives(f"birth_date_{life}", names) or (
                self.ages_at_issue and self.gives(f"age_{life}", names)
            )
            can_die = self.gives(f"death_date_{life}", names) or (life == "x" and self.exits.can_die)
            if observed and not can_die:
                text = (
                    f"there is no column death_date_{life}, so no {life} dies in the study: name yours under [columns]"
                )
                yield NamedWarning("no-deaths", text)
        if today and period.end > today:
            text = f"the study runs past the valuation date, {today}: if the extract is of that day, end it there"
            yield NamedWarning("no-deaths", text)


def _issue_days(rows: Rows) -> Any:
    """Return each row's day of issue, from `issue_date` or else from `elapsed`. An exit before that is a fault."""
    issued = rows.values["issue_date"]
    elapsed = rows.number("elapsed")
    if given(np.where(np.isnan(issued), elapsed, np.nan)):
        today = calendar.day_number(rows.today("the portfolio counts elapsed from a date"))
        issued = filled(issued, today - np.round(365.25 * elapsed))
    rows.bad(rows.values["exit_date"] < issued, "exit_date", f"is before the issue: {PLACEHOLDER}")
    return issued


def _births_from_ages(rows: Rows, issued: Any) -> None:
    """Fill in each birth date that a row lacks from the life's age at issue."""
    for life in "xy":
        age = rows.number(f"age_{life}")
        if not given(age):
            continue
        born = rows.values[f"birth_date_{life}"]
        rows.bad(np.isnan(born) & ~np.isnan(age) & np.isnan(issued), "issue_date", "is required with an age at issue")
        from_age = born_before(issued, age)
        rows.bad(abs(born - from_age) >= 365, f"birth_date_{life}", f"is a year or more apart from age_{life}")
        rows.values[f"birth_date_{life}"] = filled(born, from_age)


def _death_days(rows: Rows, life: str, period: Period) -> Any:
    """Return a life's day of death, checked against its other columns: +∞ if it is alive, and −∞ if there's no date.

    `alive_x` and `alive_y` describe the valuation date or, if the basis has none, the end of the study at the earliest.
    """
    column = f"death_date_{life}"
    date = rows.values[column]
    alive = rows.values[f"alive_{life}"]
    without_date = np.where(alive == 0, -np.inf, np.inf)
    died = np.where(np.isnan(date), without_date, date)
    rows.faults.warn(
        died == -np.inf, "undated-death", f"{life} is dead with no {column}, and is taken to have died before the study"
    )
    today = rows.basis.valuation_date
    dead = date <= calendar.day_number(today or period.end)
    which_day = "the valuation date" if today else "the study's end"
    rows.bad(dead & (alive == 1), column, f"is not after {which_day}, but alive_{life} is true")
    rows.bad(date < rows.values[f"birth_date_{life}"], column, f"is before the birth: {PLACEHOLDER}")
    return died


def _issue_ages(rows: Rows, born: Any, issued: Any, entry: Any, observed: Any) -> Any:
    """Return a life's age last birthday at issue, which only a select table needs. It is 0 if the basis has none."""
    select = np.array([rows.basis.entries[name].select for name in rows.layout.entries])
    if not select.any():
        return np.zeros(1)
    needed = observed & select[np.asarray(entry, np.intp)]
    rows.bad(needed & np.isnan(issued), "issue_date", "is required, since the life's table is select")
    return np.clip(np.floor(age_on(filled(born, 0), filled(issued, 0))), -1, 300)


def _read_life(rows: Rows, life: str, period: Period, start: Any, end: Any, issued: Any) -> tuple[dict[str, Any], Any]:
    """Return the columns `OF_EACH_LIFE` for x or y, and whether each row has that life.

    A row always has x. It has y if it gives y's birth date, age or death. The rows are observed from `start` to `end`.
    """
    birth_column = f"birth_date_{life}"
    born = rows.values[birth_column]
    died = _death_days(rows, life, period)
    rows.bad(end - born >= 365 * calendar.LONGEST_YEARS, birth_column, "is 200 years or more ago")
    exists = (life == "x") | ~np.isnan(born) | ~np.isnan(rows.values[f"age_{life}"]) | (died < np.inf)
    observed = exists & (np.minimum(died, end) > start)
    rows.bad(observed & np.isnan(born), birth_column, "is required for a life that is observed")

    sex = filled(rows.values[f"sex_{life}"], -1).astype(np.int8)
    entry = mortality_of(rows, life, sex, observed)
    issue_age = _issue_ages(rows, born, issued, entry, observed)
    rating = rows.number(f"rating_{life}", 1, above=0)
    columns = born, died, sex, entry, rating, issue_age
    return {f"{name}_{life}": column for name, column in zip(OF_EACH_LIFE, columns, strict=True)}, exists


def _warn_of_lives(rows: Rows, lives: Mapping[str, Any]) -> None:
    """Give a valuation's warnings about unlikely lives, judged by their ages when their observation ends."""
    ages = [(np.minimum(lives[f"died_{life}"], lives["end"]) - lives[f"born_{life}"]) / 365.25 for life in "xy"]
    alive = [lives[f"died_{life}"] > lives["start"] for life in "xy"]
    warn_of_lives(rows.values, {"age": ages, "alive": alive, "single": lives["single"], "product": np.nan}, rows.faults)


def read_lives(rows: Rows, period: Period) -> pl.DataFrame:
    """Check a batch's rows, and return a frame of their lives. In a row that then has a fault, it means nothing.

    The frame has the columns `OF_EACH_LIFE` for x and y, the days on which observation may `start` and must `end`,
    whether the row is `single`, and its `amount` and `multiplicity`.
    """
    with np.errstate(invalid="ignore"):
        issued = _issue_days(rows)
        start = np.fmax(issued, calendar.day_number(period.start))
        end = np.fmin(rows.values["exit_date"], calendar.day_number(period.end))
        if rows.layout.ages_at_issue:
            _births_from_ages(rows, issued)
        of_x, _ = _read_life(rows, "x", period, start, end, issued)
        of_y, has_partner = _read_life(rows, "y", period, start, end, issued)
        lives = of_x | of_y | {"start": start, "end": end, "single": ~has_partner}
        if rows.layout.benefits:
            rows.values = ChainMap({"amount": total_amount(rows.layout.benefits, rows.values)}, rows.values)
        lives["amount"] = rows.number("amount", 0)
        lives["multiplicity"] = rows.number("multiplicity", 1)
        if given(rows.values["amount"]):
            rows.faults.warn(np.isnan(rows.values["amount"]), "no-amount", "amount is empty, and counts as 0")
        _warn_of_lives(rows, lives)

    count = len(rows.faults.cause)
    columns = {}
    for name, values in lives.items():  # some are one value for all rows
        columns[name] = np.array(np.broadcast_to(values, count), np.bool_ if name == "single" else np.float64)
    return pl.DataFrame(columns)
