"""The portfolio's columns, and the words that their cells can hold."""

import functools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from twolives.basis.basis import Basis
from twolives.errors import BasisError, PortfolioError
from twolives.io.reading.cells import Column, word
from twolives.io.reading.faults import Faults
from twolives.io.reading.text import plain
from twolives.kernels.policies import PRODUCT, STATUS
from twolives.named_warnings import NamedWarning
from twolives.portfolio import likeness
from twolives.portfolio.layout import Layout, Reading, filled
from twolives.portfolio.suspicions import LIKELY_LIMITS

PREMIUM_STATUSES = ("x", "y", "joint", "last_survivor")
_FREQUENCIES = {"annual": 1, "half_yearly": 2, "quarterly": 4, "monthly": 12, "continuous": 0}


def _choice(labels: Iterable[str], **more: float) -> Column:
    """Choices numbered from 0, and other spellings of them."""
    labels = list(labels)
    words = {word(label): code for code, label in enumerate(labels)} | {
        label: code for code, label in enumerate(labels)
    }
    return Column("choice", {**more, **words}, expected=f"one of {', '.join(labels)}, or a code mapped under [codes]")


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
_NUMBER, _FRACTION, _DATE = Column("number"), Column("number", percent=True), Column("date")
_MONEY = Column("number", large=True)
_TERM = Column("number", {"life": math.inf, "whole_life": math.inf}, expected="a number of years, or life")
SPANS = ("elapsed", "deferment", "term", "guarantee", "premium_term", "age_x", "age_y", "benefit_start_age")
TABLE_COLUMNS = {
    "increase_index": "indices",
    "deferment_index": "indices",
    "lapse_table": "lapses",
    "expense_table": "expenses",
}
"""The columns that name a table of the basis, and that table's section."""
_FROM_ISSUE = ("benefit_start_date", "benefit_end_date", "increase_month")
_YEARLY_SUMS = ("amount", "annual_premium")
_WAYS = (
    ("deferment", "benefit_start_date", "benefit_start_age"),
    ("term", "benefit_end_date"),
    ("alive_x", "death_date_x"),
    ("alive_y", "death_date_y"),
)
"""Columns that say the same thing. A cell in one displaces the others' defaults, as a product's does [defaults]."""
_LONGEST_DEFAULT = 45
"""In years. A longer default for a column in months is likely to be in months too."""


def _both(name: str, column: Column) -> dict[str, Column]:
    return {f"{name}_x": column, f"{name}_y": column}


def _table_name(basis: Basis, section: str) -> Column:
    if names := getattr(basis, section):
        return _choice(names)
    return Column("choice", expected=f"the name of a table under [{section}], and the basis has none")


def _columns(basis: Basis, entries: Iterable[str], products: Iterable[str]) -> dict[str, Column]:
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
        "valuation_rate": _FRACTION,
        **_both("death_date", _DATE),
        "benefit_start_date": _DATE,
        "benefit_end_date": _DATE,
        "benefit_start_age": _NUMBER,
        "increase_month": _NUMBER,
        "refund_balance": _MONEY,
        "refund_status": _choice(PREMIUM_STATUSES),
        "multiplicity": _MONEY,
        "exit_date": _DATE,
        **{name: _table_name(basis, section) for name, section in TABLE_COLUMNS.items()},
    }


class PortfolioLayout(Layout):
    """The portfolio's columns under one basis. A product code is one more choice of `product`, with its defaults."""

    def __init__(self, basis: Basis) -> None:
        later = [entry.then for entry in basis.entries.values()]
        own = [name for name, entry in basis.entries.items() if entry not in later]
        self.entries = own + [name for name in basis.mortality if name not in own]
        self.tables = {name: list(getattr(basis, section)) for name, section in TABLE_COLUMNS.items()}
        self.dated = basis.valuation_date is not None
        self.products = list(dict.fromkeys([*PRODUCT, *basis.products]))
        super().__init__(
            _columns(basis, self.entries, self.products), basis.columns, basis.defaults, basis.codes, basis.input
        )
        for name, unit in basis.units.items():
            self._known(name, "[units]")
            allowed = ("months", "years") if name in SPANS else ("percent", "fraction") * self.columns[name].percent
            allowed = ("monthly", "instalment", "yearly") if name in _YEARLY_SUMS else allowed
            if not allowed:
                raise BasisError(
                    f"[units]: {name} takes no unit, since it is not a span of time, a rate, a share or a yearly sum"
                )
            if unit not in allowed:
                choices = " or ".join(f'"{each}"' for each in allowed)
                raise BasisError(f"[units]: {name} is {unit!r}: it must be {choices}")
            self.units[name] = unit
        self.by_product: dict[str, Any] = {"product": np.arange(len(self.products) + 1.0)}
        self.by_product["product"][-1] = np.nan
        for code, defaults in basis.products.items():
            place, position = f"[products.{code}]", self.products.index(code)
            if not isinstance(defaults, Mapping) or defaults.get("product", code) not in list(PRODUCT):
                raise BasisError(f"{place}: it must be a table that sets product to one of {', '.join(PRODUCT)}")
            for name, value in defaults.items():
                table = self.by_product.setdefault(name, np.full(len(self.products) + 1, np.nan))
                table[position] = self.constant(name, value, place)
        self.unisex = len(own) == 1 and not {"M", "F"} & set(self.entries)
        by_sex = [self.entries.index(sex) if sex in self.entries else -1 for sex in "MF"]
        self.usual_entries = [0] * 3 if self.unisex else [*by_sex, -1]
        """Of a life that names none: for M, for F and for an unknown sex. −1 is none."""
        self._renamed = self.renamed
        self.read_only(set(self.columns) - {"exit_date"})

    def read_only(self, names: Collection[str]) -> None:
        """One basis serves valuations and studies. Each passes over the columns that only the other needs."""
        self.unread = set(self.columns) - set(names)
        self.renamed = {ours: theirs for ours, theirs in self._renamed.items() if ours not in self.unread}

    @property
    def required_for_tables(self) -> list[tuple[str, ...]]:
        return [] if self.unisex else [("sex_x", "sex_y", "mortality_x", "mortality_y")]

    @property
    def required(self) -> list[tuple[str, ...]]:
        ages = ("age_x", "age_y", "birth_date_x", "birth_date_y")
        return [("product",), ("status",), ("amount",), ages, *self.required_for_tables]

    def unusable(self, found: Mapping[str, str]) -> dict[str, str]:
        """Files that were stored for format 1 may have these names for columns of their own."""
        reasons = {name: f"the basis has no [{TABLE_COLUMNS[name]}]" for name, own in self.tables.items() if not own}
        if "issue_date" not in {*found, *self.defaults, *self.by_product}:
            reasons |= dict.fromkeys(_FROM_ISSUE, "the portfolio has no issue_date")
        if "refund_balance" not in {*found, *self.defaults, *self.by_product}:
            reasons["refund_status"] = "the portfolio has no refund_balance"
        for life in "xy" * (not self.dated):
            if f"alive_{life}" in found:
                reasons[f"death_date_{life}"] = "there is no valuation_date"
        return {name: reason for name, reason in reasons.items() if name in found}

    def resembled(self, name: str, present: set[str]) -> str | None:
        """Never a column that would stay unused under its own name."""
        idle = self.unusable(dict.fromkeys(present | {*TABLE_COLUMNS, *_FROM_ISSUE, "refund_status"}, ""))
        idle |= {"multiplicity": "a likeness to it has a warning of its own"}
        if plain(name) in self.unread:
            return None
        idle |= dict.fromkeys(self.unread, "this command doesn't read it")
        close = super().resembled(name, present | set(idle))
        return close if close and not likeness.is_given(close, present) else likeness.resembled(name, present, idle)

    def unit_warnings(self, names: Sequence[Mapping[str, str]]) -> list[str]:
        """For headings that speak of months but have no unit, and defaults that seem to be in their column's unit."""
        headings = dict.fromkeys((ours, each[ours]) for each in names for ours in SPANS if ours in each)
        warnings = [
            f'the column {name!r} is read as years, though its name says months: set {ours} = "months" or "years" '
            "under [units]"
            for ours, name in headings
            if ours not in self.units and likeness.says_months(name)
        ]
        for name, unit in self.units.items():
            defaults = np.append(self.by_product.get(name, []), self.defaults.get(name, np.nan))
            limit = LIKELY_LIMITS.get(name, np.inf if "age" in name else _LONGEST_DEFAULT)
            if unit in ("months", "percent") and len(high := defaults[(defaults > limit) & (defaults < np.inf)]):
                warnings.append(
                    f"the default {name} = {high[0]:g} is read as {'years' if unit == 'months' else 'a fraction'}: "
                    "[units] applies to the portfolio's cells, not to [defaults] or [products]"
                )
        instalments = [
            f"the column {name!r} is read as a year's sum, though its name says that it is paid more often: "
            f'set {ours} = "monthly", "instalment" or "yearly" under [units]'
            for ours, name in dict.fromkeys(
                (ours, each[ours]) for each in names for ours in _YEARLY_SUMS if ours in each
            )
            if ours not in self.units and likeness.says_instalment(name)
        ]
        return [
            *(NamedWarning("unit", text) for text in warnings),
            *(NamedWarning("instalment-amount", text) for text in instalments),
        ]

    def gives(self, ours: str, names: Sequence[Mapping[str, str]]) -> bool:
        """Whether some file or some default gives this column."""
        return ours in {*self.defaults, *self.by_product}.union(*names)

    def count_warnings(self, unused: Iterable[str], names: Sequence[Mapping[str, str]]) -> list[str]:
        given = self.gives("multiplicity", names)
        return [
            NamedWarning(
                "count-column",
                f"the column {name!r} looks like a count, but each row is valued as one policy: if a row stands for "
                f'that many, set multiplicity = "{name}" under [columns]; if not, list it in ignore under [input]',
            )
            for name in unused
            if not given and likeness.says_count(name)
        ]

    def check_dates(self, names: Sequence[Mapping[str, str]]) -> None:
        """A date of the benefit that is mapped on purpose must not be passed over."""
        for ours in ("benefit_start_date", "benefit_end_date"):
            if ours in self.renamed and not self.gives("issue_date", names):
                raise PortfolioError(
                    f"[columns] gives {self.renamed[ours]!r} for {ours}, which counts from an issue_date, "
                    "and the portfolio has none: name its column under [columns], or give issue_date under [defaults]"
                )

    def labels(self, name: str) -> list[Any] | None:
        """What the codes of a column of choices stand for."""
        named: dict[str, list[Any]] = {
            "product": self.products,
            "status": list(STATUS),
            "premium_status": list(PREMIUM_STATUSES),
            "refund_status": list(PREMIUM_STATUSES),
            **{name: own for name, own in self.tables.items() if own},
            "timing": ["advance", "arrears"],
            "frequency": list(range(13)),
            "premium_frequency": list(range(13)),
            "sex": ["M", "F"],
            "mortality": self.entries,
            "alive": [False, True],
        }
        return named.get(name.removesuffix("_x").removesuffix("_y")) if name in self.columns else None

    def values(self, batch: pa.RecordBatch, reading: Reading, faults: Faults) -> dict[str, Any]:
        """Each column with the basis's defaults filled in. `product_code` is `product` before its code is resolved."""
        cells = self.read(batch, reading, faults)
        code = filled(cells["product"][0], self.defaults.get("product", np.nan))
        position = filled(code, len(self.products)).astype(np.intp)
        values = {"product_code": code, "product": self.by_product["product"][position]}
        used = {"timing": values["product"] == PRODUCT["annuity"], "loan_rate": values["product"] == PRODUCT["loan"]}
        for name, (read, unreadable) in cells.items():
            if name == "share_y" and np.any(unreadable):  # it means nothing on a single life
                used[name] = ~np.isnan(values["age_y"]) | ~np.isnan(values["birth_date_y"]) | (values["alive_y"] == 0)
                used[name] = used[name] | (values["status"] != STATUS["x"])
            faults.add(unreadable & used[name] if name in used else unreadable, name, self.columns[name].complaint)
            if name != "product":
                values[name] = filled(read, self.by_product[name][position]) if name in self.by_product else read
                values[name] = filled(values[name], self.defaults[name]) if name in self.defaults else values[name]
        for ways in _WAYS:
            present = [name for name in ways if name in {*reading.names, *self.by_product, *self.defaults}]
            if len(present) > 1 and set(present) & {*self.by_product, *self.defaults}:
                ranks = {name: self._rank(name, cells[name][0], position) for name in present}
                highest = functools.reduce(np.maximum, ranks.values())
                values |= {name: np.where(rank < highest, np.nan, values[name]) for name, rank in ranks.items()}
        for name in _YEARLY_SUMS:
            if self.units.get(name, "yearly") != "yearly":
                values[name] = values[name] * self._payments_a_year(name, ~np.isnan(cells[name][0]), values, faults)
        return values

    def _payments_a_year(self, name: str, given: Any, values: Mapping[str, Any], faults: Faults) -> Any:
        """What makes a year's sum of the cells that are `given`. An amount is a yearly sum only in an annuity."""
        frequency = filled(values["frequency"], 1)
        if name == "amount":
            given = given & (values["product"] == PRODUCT["annuity"])
        else:
            frequency = filled(values["premium_frequency"], frequency)
        if self.units[name] == "monthly":
            return np.where(given, 12, 1)
        faults.add(
            given & (frequency == 0) & (values[name] != 0),
            name,
            "can't be one instalment, since the payments are continuous",
        )
        return np.where(given, frequency, 1)

    def _rank(self, name: str, cells: Any, product: Any) -> Any:
        """2 for a value from a cell, 1 for one from the product's defaults, and otherwise 0."""
        by_product = name in self.by_product and ~np.isnan(self.by_product[name][product])
        return np.where(np.isnan(cells), by_product, 2)
