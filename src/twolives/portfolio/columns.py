"""Defines the portfolio's columns and the words that their cells can hold, and reads them under one basis."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from twolives.basis.basis import Basis
from twolives.errors import BasisError, PortfolioError
from twolives.io.reading.cells import Cells, Column, word
from twolives.io.reading.faults import Faults
from twolives.io.reading.text import plain
from twolives.io.sources.partitions import Partition
from twolives.kernels.policies import PRODUCT, STATUS
from twolives.named_warnings import NamedWarning
from twolives.portfolio import likeness
from twolives.portfolio.benefits import (
    BENEFIT_COLUMNS,
    BenefitValues,
    of_first,
    own_columns,
    read_benefits,
    unread_amounts,
)
from twolives.portfolio.exits import Exits
from twolives.portfolio.filling import Defaults, rows_that_use, yearly_sum
from twolives.portfolio.layout import Layout, Reading, filled
from twolives.portfolio.suspicions import LIKELY_LIMITS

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
_FROM_ISSUE = ("benefit_start_date", "benefit_end_date", "increase_month")
"""The columns that can't be used without an issue_date."""
_YEARLY_SUMS = ("amount", "annual_premium")
"""The columns that hold a year's payments, unless `[units]` says that they hold a month's or one instalment."""
READ_IF_NAMED = ("not_started", "first_increase", "payment_day", "partner_probability")
"""The columns that are read only if the basis names them. Files from earlier releases may use these names otherwise."""
_SCHEDULE_COLUMNS = tuple(name for name, section in TABLE_COLUMNS.items() if section == "schedules")
"""These are read if the basis names them, or has `[schedules]`."""
_OF_OTHER_COMMANDS = ("predecessor_id", "single_premium")
"""The columns that a valuation doesn't read."""
_LONGEST_DEFAULT = 45
"""The longest likely default, in years. A longer one for a column in months is likely to be in months too."""


def _both(name: str, column: Column) -> dict[str, Column]:
    """Return the column for each of the two lives, such as age_x and age_y."""
    return {f"{name}_x": column, f"{name}_y": column}


def _table_name(basis: Basis, section: str) -> Column:
    """Return a column whose cells name a table in that section of the basis."""
    if names := getattr(basis, section):
        return _choice(names)
    return Column("choice", expected=f"the name of a table under [{section}], and the basis has none")


def _columns(basis: Basis, entries: Iterable[str], products: Iterable[str]) -> dict[str, Column]:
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


def _check_unit(name: str, column: Column, unit: str) -> None:
    """Refuse a unit under `[units]` that the column can't have."""
    if name in _YEARLY_SUMS:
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


class PortfolioLayout(Layout):
    """The map from an input's headings and codes to the portfolio's columns, under one basis.

    A code under `[products]` is one more choice of `product`, with defaults of its own. Where a method takes `names`,
    they are each partition's heading for each of our columns that it has.
    """

    def __init__(self, basis: Basis) -> None:
        successors = [entry.then for entry in basis.entries.values()]
        first_entries = [name for name, entry in basis.entries.items() if entry not in successors]
        self.entries = first_entries + [name for name in basis.mortality if name not in first_entries]
        """The names of the mortality entries, in the order of their codes."""
        self.tables = {name: list(getattr(basis, section)) for name, section in TABLE_COLUMNS.items()}
        """For each of the `TABLE_COLUMNS`, the names of the tables that its cells can hold."""
        self.dated = basis.valuation_date is not None
        self.products = list(dict.fromkeys([*PRODUCT, *basis.products]))
        """Our products and then the basis's own, in the order of their codes."""
        columns = _columns(basis, self.entries, self.products)
        own = own_columns(basis, list(columns))
        super().__init__(columns, basis.columns, basis.defaults, basis.codes, basis.input, own)
        for name, unit in basis.units.items():
            self._check_name(name, "[units]")
            _check_unit(name, columns[name], unit)
            self.units[name] = unit
        self.by_product = self._product_defaults(basis)
        """For each column that a product sets, its default by product code, or NaN. A last NaN is for no product."""
        self._filling = Defaults(self.defaults, self.by_product)
        self.benefits = read_benefits(basis, self, self._filling)
        self.has_partner = basis.partner is not None
        self.unisex = len(first_entries) == 1 and not {"M", "F"} & set(self.entries)
        """Whether one mortality entry serves all lives."""
        by_sex = [self.entries.index(sex) if sex in self.entries else -1 for sex in "MF"]
        self.usual_entries = [0, 0, 0] if self.unisex else [*by_sex, -1]
        """The mortality entry of a life that names none: for M, for F and for an unknown sex. −1 is none."""
        self._renamed = self.renamed
        """All of `[columns]`, with the columns that aren't read."""
        self.ages_at_issue = basis.input.ages_at == "issue"
        """Whether `age_x` and `age_y` are the ages at issue, and not those of today."""
        self.exits = Exits(self, basis)
        if not self.exits.needs_date:
            self.advisory.add("exit_date")
        named = {*self.renamed, *self.defaults, *self.codes, *self.by_product, *self.units, *self._said_by_benefits}
        self.unnamed = {*READ_IF_NAMED, *(() if basis.schedules else _SCHEDULE_COLUMNS)} - named
        """The columns that would be read if the basis named them."""
        self.read_only(set(self.columns) - {*_OF_OTHER_COMMANDS, *self.unnamed})

    @property
    def _said_by_benefits(self) -> set[str]:
        """The terms that some benefit gives itself."""
        return {term for benefit in self.benefits for term in (*benefit.headings, *benefit.constants)}

    @property
    def value_names(self) -> list[str]:
        """The names of the columns among a batch's `values`: ours but for the ids, and then the benefits' keys."""
        ours = [name for name, column in self.columns.items() if column.kind != "id" and name not in self.own]
        return ours + [benefit.key(term) for benefit in self.benefits for term in benefit.own_terms]

    def _product_defaults(self, basis: Basis) -> dict[str, Any]:
        """Read `[products]` into an array for each column that it sets, indexed by product code."""
        by_product: dict[str, Any] = {"product": np.append(np.arange(len(self.products)), np.nan)}
        for code, defaults in basis.products.items():
            place = f"[products.{code}]"
            if not isinstance(defaults, Mapping) or defaults.get("product", code) not in list(PRODUCT):
                raise BasisError(f"{place}: it must be a table that sets product to one of {', '.join(PRODUCT)}")
            position = self.products.index(code)
            for name, value in defaults.items():
                table = by_product.setdefault(name, np.full(len(self.products) + 1, np.nan))
                table[position] = self.constant(name, value, place)
        return by_product

    def read_only(self, names: Collection[str]) -> None:
        """Look for no columns but these.

        One basis serves valuations and studies, and each passes over the columns that only the other needs.
        """
        self.unread = set(self.columns) - set(names)
        self.renamed = {ours: theirs for ours, theirs in self._renamed.items() if ours not in self.unread}

    def read_too(self, name: str) -> None:
        """Look for one more column, which only some commands need."""
        self.read_only(set(self.columns) - (self.unread - {name}))

    @property
    def required_for_tables(self) -> list[tuple[str, ...]]:
        """The columns of which an input needs one to choose mortality entries. Unisex mortality needs none."""
        return [] if self.unisex else [("sex_x", "sex_y", "mortality_x", "mortality_y")]

    @property
    def required(self) -> list[tuple[str, ...]]:
        """The sets of columns of which a valuation needs one each."""
        ages = ("age_x", "age_y", "birth_date_x", "birth_date_y")
        required: list[tuple[str, ...]] = []
        for term in ("product", "status", "amount"):
            if not (self.benefits and all(benefit.says(term) for benefit in self.benefits)):
                required.append((term,))
        required += [ages, *self.required_for_tables]
        if self.exits.needs_date:
            required.append(("exit_date",))
        return required

    def unusable(self, found: Mapping[str, str]) -> dict[str, str]:
        """Return the reason for each of the columns that were `found` but lack something that they depend on.

        They are passed over rather than refused: files that were stored for format 1 may have these names for columns
        of their own.
        """
        reasons = {}
        for name, tables in self.tables.items():
            if not tables:
                reasons[name] = f"the basis has no [{TABLE_COLUMNS[name]}]"
        if not self.gives("issue_date", [found]):
            reasons |= dict.fromkeys(_FROM_ISSUE, "the portfolio has no issue_date")
        if not self.gives("refund_balance", [found]):
            reasons["refund_status"] = "the portfolio has no refund_balance"
        if not self.has_partner:
            reasons["partner_probability"] = "the basis has no [partner]"
        if not self.dated:
            for life in "xy":
                if f"alive_{life}" in found:
                    reasons[f"death_date_{life}"] = "there is no valuation_date"
        return {name: reason for name, reason in reasons.items() if name in found}

    def resembled(self, name: str, present: set[str]) -> str | None:
        """Return the column of ours that an unused column may be meant as, by its spelling or else by its words.

        It is never one that would stay unused under its own name.
        """
        if plain(name) in self.unread:
            return None
        present = present | self._said_by_benefits
        supposed = dict.fromkeys(present | {*TABLE_COLUMNS, *_FROM_ISSUE, "refund_status"}, "")
        # A likeness to multiplicity has a warning of its own.
        idle = {*self.unusable(supposed), *self.unread, "exit_date", "multiplicity"}
        by_spelling = super().resembled(name, present | idle)
        if by_spelling and not likeness.is_given(by_spelling, present):
            return by_spelling
        return likeness.resembled(name, present, idle)

    def near_misses(self, partitions: Sequence[Partition], ignored: Collection[str] = ()) -> list[str]:
        """Return the warnings of any layout, and those of unused columns that may hold a term or an amount."""
        warnings = super().near_misses(partitions, ignored)
        unused = self.unused_in_any(partitions)
        not_grouped = self.unused_in_any(partitions, ignored) if ignored else unused
        for name in unused:
            if plain(name) in self.unnamed:
                cause = f'doesn\'t name it: set {plain(name)} = "{name}" under [columns]'
                if plain(name) in _SCHEDULE_COLUMNS:
                    cause = "has no [schedules]: add them"
                text = f"the column {name!r} is not used, since the basis {cause}, or list it in ignore under [input]"
                warnings.append(NamedWarning("unnamed-column", text))
            elif likeness.says_surrender_value(name) and name in not_grouped:
                text = (
                    f"the column {name!r} looks like a surrender value, but is not used: a lapse pays only by a "
                    "surrender_schedule, so give the rows one, or list the column in ignore under [input]"
                )
                warnings.append(NamedWarning("surrender-column", text))
        if self.benefits and "amount" not in self.unread:
            for name in unread_amounts(self.benefits, self.names_in(partitions[0]).get("amount"), not_grouped):
                advice = "give it a [benefits.NAME], or list it in ignore under [input]"
                text = f"no benefit reads the column {name!r}: {advice}"
                warnings.append(NamedWarning("unread-amount", text))
        return warnings

    def unit_warnings(self, names: Sequence[Mapping[str, str]]) -> list[str]:
        """Return warnings of headings that suggest a unit which isn't set, and of defaults that seem to be in one."""
        warnings: list[str] = []
        for ours, name in self._without_unit(SPANS, names):
            if likeness.says_months(name):
                text = (
                    f"the column {name!r} is read as years, though its name says months: "
                    f'set {ours} = "months" or "years" under [units]'
                )
                warnings.append(NamedWarning("unit", text))
        warnings.extend(self._defaults_in_units())
        for ours, name in self._without_unit(_YEARLY_SUMS, names):
            if likeness.says_instalment(name):
                text = (
                    f"the column {name!r} is read as a year's sum, though its name says that it is paid more often: "
                    f'set {ours} = "monthly", "instalment" or "yearly" under [units]'
                )
                warnings.append(NamedWarning("instalment-amount", text))
        return warnings

    def _without_unit(self, columns: Sequence[str], names: Sequence[Mapping[str, str]]) -> list[tuple[str, str]]:
        """Return our name and each distinct heading of those among the columns that have no unit."""
        pairs: list[tuple[str, str]] = []
        for headings in names:
            pairs.extend((self.like(name), heading) for name, heading in headings.items())
        return [(ours, heading) for ours, heading in dict.fromkeys(pairs) if ours in columns and ours not in self.units]

    def _defaults_in_units(self) -> Iterator[NamedWarning]:
        """Yield a warning for each column in months or percent whose default is so high that it seems to be so too."""
        for name, unit in self.units.items():
            if unit not in ("months", "percent"):
                continue
            defaults = np.append(self.by_product.get(name, []), self.defaults.get(name, np.nan))
            limit = LIKELY_LIMITS.get(name, np.inf if "age" in name else _LONGEST_DEFAULT)
            high = defaults[(defaults > limit) & (defaults < np.inf)]
            if len(high):
                yield NamedWarning(
                    "unit",
                    f"the default {name} = {high[0]:g} is read as {'years' if unit == 'months' else 'a fraction'}: "
                    "[units] applies to the portfolio's cells, not to [defaults] or [products]",
                )

    def gives(self, ours: str, names: Sequence[Mapping[str, str]]) -> bool:
        """Tell whether some file, some default or some benefit gives this column."""
        return ours in {*self.defaults, *self.by_product, *self._said_by_benefits}.union(*names)

    def count_warnings(self, unused: Iterable[str], names: Sequence[Mapping[str, str]]) -> list[str]:
        """Return a warning for each unused column that looks like a count of policies, unless multiplicity is given."""
        if self.gives("multiplicity", names):
            return []
        return [
            NamedWarning(
                "count-column",
                f"the column {name!r} looks like a count, but each row is valued as one policy: if a row stands for "
                f'that many, set multiplicity = "{name}" under [columns]; if not, list it in ignore under [input]',
            )
            for name in unused
            if likeness.says_count(name)
        ]

    def check_dates(self, names: Sequence[Mapping[str, str]]) -> None:
        """Refuse a date of the benefit that `[columns]` maps, if there is no issue_date to count it from.

        A column that is mapped on purpose must not be passed over.
        """
        for ours in ("benefit_start_date", "benefit_end_date"):
            if ours in self.renamed and not self.gives("issue_date", names):
                raise PortfolioError(
                    f"[columns] gives {self.renamed[ours]!r} for {ours}, which counts from an issue_date, "
                    "and the portfolio has none: name its column under [columns], or give issue_date under [defaults]"
                )

    def labels(self, name: str) -> list[Any] | None:
        """Return what each code of a column of choices stands for, indexed by code, or None for any other column."""
        named: dict[str, list[Any]] = {
            "product": self.products,
            "status": list(STATUS),
            "premium_status": list(PREMIUM_STATUSES),
            "refund_status": list(PREMIUM_STATUSES),
            **{column: tables for column, tables in self.tables.items() if tables},
            "timing": ["advance", "arrears"],
            "first_increase": ["full", "pro_rata"],
            "not_started": [False, True],
            "frequency": list(range(13)),
            "premium_frequency": list(range(13)),
            "sex": ["M", "F"],
            "mortality": self.entries,
            "alive": [False, True],
        }
        return named.get(name.removesuffix("_x").removesuffix("_y")) if name in self.columns else None

    def values(self, batch: pa.RecordBatch, reading: Reading, faults: Faults) -> dict[str, Any]:
        """Return a batch's columns that have the `value_names`, in our units and with the defaults filled in.

        `product` is one of our products, and `product_code` is the row's position in `products`, which may be that of
        a code of the basis. Unreadable cells are added to `faults`.
        """
        cells = self.read(batch, reading, faults)
        self._settle_exits(cells, faults)
        of_row = {name: read for name, (read, _) in cells.items() if name not in self.own}
        code, product = self._filling.product_of(of_row["product"])
        values = {"product_code": code, "product": self.by_product["product"][product]}
        for name, read in of_row.items():
            _, unreadable = cells[name]
            left_to_benefits = self.benefits and name in BENEFIT_COLUMNS and name != "product"
            if unreadable is not False and not left_to_benefits:  # a plain False, as for an absent column, is quick
                faults.add(unreadable & rows_that_use(name, values), name, self.columns[name].complaint)
            if name != "product":
                values[name] = self._filling.fill(name, read, [product])
        self._filling.displace(values, of_row, [product])

        if self.benefits:
            values |= BenefitValues(self, self._filling, cells, values, product).of(self.benefits, faults)
        elif (unit := self.units.get("amount", "yearly")) != "yearly":
            in_unit = ~np.isnan(of_row["amount"]) & (values["product"] == PRODUCT["annuity"])
            values["amount"] = yearly_sum("amount", values["amount"], unit, in_unit, values["frequency"], faults)
        if (unit := self.units.get("annual_premium", "yearly")) != "yearly":
            in_unit = ~np.isnan(of_row["annual_premium"])  # a default is always yearly
            frequency = filled(values["premium_frequency"], self._first_frequency(values))
            premiums = values["annual_premium"]
            values["annual_premium"] = yearly_sum("annual_premium", premiums, unit, in_unit, frequency, faults)
        return values

    def _first_frequency(self, values: dict[str, Any]) -> Any:
        """Return the frequency of each row's first benefit."""
        benefits = [benefit.values_in(values) for benefit in self.benefits]
        present = [~np.isnan(own["amount"]) for own in benefits]
        return of_first(present, [own["frequency"] for own in benefits], values["frequency"])

    def _settle_exits(self, cells: dict[str, Cells], faults: Faults) -> None:
        """Turn the exits that are deaths into dates of death, and pass over the rows that have left."""
        died = self.exits.settle_deaths(cells, faults)
        self.exits.pass_over_leavers(cells, died, faults)
