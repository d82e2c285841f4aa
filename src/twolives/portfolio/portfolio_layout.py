"""Reads the portfolio's `columns` from an input, under the headings, codes, defaults and units of one basis."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from twolives.basis.basis import Basis
from twolives.errors import BasisError, PortfolioError
from twolives.io.reading.cells import Cells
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
from twolives.portfolio.columns import (
    FROM_ISSUE,
    OF_OTHER_COMMANDS,
    PREMIUM_STATUSES,
    READ_IF_NAMED,
    SCHEDULE_COLUMNS,
    TABLE_COLUMNS,
    all_columns,
    check_unit,
)
from twolives.portfolio.exits import Exits
from twolives.portfolio.filling import Defaults, rows_that_use, yearly_sum
from twolives.portfolio.layout import Layout, Reading, filled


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
        columns = all_columns(basis, self.entries, self.products)
        own = own_columns(basis, list(columns))
        super().__init__(columns, basis.columns, basis.defaults, basis.codes, basis.input, own)
        for name, unit in basis.units.items():
            self._check_name(name, "[units]")
            check_unit(name, columns[name], unit)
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
        self.unnamed = {*READ_IF_NAMED, *(() if basis.schedules else SCHEDULE_COLUMNS)} - named
        """The columns that would be read if the basis named them."""
        self.read_only(set(self.columns) - {*OF_OTHER_COMMANDS, *self.unnamed})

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
            reasons |= dict.fromkeys(FROM_ISSUE, "the portfolio has no issue_date")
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
        supposed = dict.fromkeys(present | {*TABLE_COLUMNS, *FROM_ISSUE, "refund_status"}, "")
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
                if plain(name) in SCHEDULE_COLUMNS:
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

    def gives(self, ours: str, names: Sequence[Mapping[str, str]]) -> bool:
        """Tell whether some file, some default or some benefit gives this column."""
        return ours in {*self.defaults, *self.by_product, *self._said_by_benefits}.union(*names)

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
