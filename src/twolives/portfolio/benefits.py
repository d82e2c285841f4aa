"""Reads the `[benefits]` of a basis, and finds each benefit's values in a batch's cells.

    [benefits.cash]
    where = { Category = ["DEF"] }    # only on the rows with one of these cells
    columns = { amount = "Post97" }   # terms that it has a column of its own for
    factor = 3                        # multiplies the amount
    product = "lump_sum"              # terms that have one value

What a benefit doesn't say comes from the row. Among a batch's values, a term in which a benefit can differ from the row
has a *key* such as "cash.amount". A row has the benefit where that amount isn't NaN.
"""

import re
from collections import ChainMap
from collections.abc import Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twolives.basis.basis import Basis
from twolives.basis.values import check_keys, check_number
from twolives.errors import BasisError
from twolives.io.reading.cells import Cells
from twolives.io.reading.faults import Faults, FaultsOfPart
from twolives.io.reading.settings import cells_by_column
from twolives.io.reading.text import plain
from twolives.kernels.policies import PRODUCT
from twolives.portfolio.filling import ALTERNATIVES, Defaults, rows_that_use, yearly_sum
from twolives.portfolio.layout import Layout, OwnColumn, filled

BENEFIT_COLUMNS = (
    *("product", "status", "amount", "deferment", "benefit_start_date", "benefit_start_age", "not_started", "term"),
    *("benefit_end_date", "frequency", "timing", "guarantee", "guarantee_share", "share_x", "share_y", "escalation"),
    *("increase_index", "increase_month", "first_increase", "deferment_index", "loan_rate"),
    *("refund_balance", "refund_status", "schedule", "surrender_schedule"),
)
"""The columns that are terms of a benefit. All others belong to the row."""
_NUMBERING = re.compile(r"_?\d+|_[a-z]$")
"""Finds what tells tranches apart in a plain heading, such as the 97 of "post97", or the end of "pension_a"."""
_SETTINGS = ("columns", "where", "factor")


@dataclass(frozen=True)
class Benefit:
    """One `[benefits.NAME]`, as a layout has read it."""

    name: str
    headings: Mapping[str, str]
    """The input's heading for each term that it has a column of its own for."""
    constants: Mapping[str, float]
    """The terms that have one value. NaN is an empty cell."""
    factor: float
    selectors: Sequence[str]
    """The layout's columns that stand for its `where`."""
    own_terms: Sequence[str]
    """The terms in which it can differ from the row."""

    def key(self, term: str) -> str:
        """Return the name of one of its terms among a batch's values."""
        return f"{self.name}.{term}"

    def says(self, term: str) -> bool:
        """Tell whether it gives a term itself."""
        return term in self.headings or term in self.constants

    def values_in(self, values: MutableMapping[str, Any]) -> ChainMap[str, Any]:
        """Return a batch's values with its own in place of the row's."""
        return ChainMap({term: values[self.key(term)] for term in self.own_terms}, values)

    def faults_in(self, faults: Faults, rows: Any) -> FaultsOfPart:
        """Return what passes its faults on to a batch's, under its name, in the `rows` that have it."""
        return FaultsOfPart(faults, rows, f"benefit {self.name}: ", {term: self.key(term) for term in self.headings})


def term_of(key: str) -> str:
    """Return the column of ours that a name among a batch's values stands for: "amount" for "cash.amount"."""
    return key.rpartition(".")[2]


def _check_terms(place: str, terms: Sequence[str], all_columns: Sequence[str], settings: Sequence[str]) -> None:
    """Refuse a key that is neither a term of a benefit nor one of some `settings`."""
    for term in terms:
        if term in all_columns and term not in BENEFIT_COLUMNS:
            raise BasisError(f"{place}: {term} belongs to the row, so give it under [columns] or [defaults]")
    try:
        check_keys(terms, (*settings, *BENEFIT_COLUMNS))
    except BasisError as error:
        raise BasisError(f"{place}: {error}") from None


def own_columns(basis: Basis, all_columns: Sequence[str]) -> dict[str, OwnColumn]:
    """Check the keys of a basis's benefits, and return the input's columns that they name, by key."""
    found = {}
    for name, keys in basis.benefits.items():
        place = f"[benefits.{name}]"
        _check_terms(place, list(map(str, keys)), all_columns, _SETTINGS)
        headings = keys.get("columns", {})
        if not isinstance(headings, Mapping) or not all(isinstance(heading, str) for heading in headings.values()):
            raise BasisError(f'{place}: columns must give headings in quotes, as in {{ amount = "Post97" }}')
        _check_terms(f"{place} columns", list(map(str, headings)), all_columns, ())
        for term, heading in headings.items():
            if term in keys:
                raise BasisError(f"{place}: {term} has both a value and a column: remove one")
            found[f"{name}.{term}"] = OwnColumn(heading, place, like=term)
    return found


def _own_terms(said: set[str], defaults: Defaults) -> list[str]:
    """Return the terms in which a benefit can differ from the row, given those that it says itself."""
    own = said | {"amount", "refund_balance"}
    if "product" in said:
        own.update(defaults.by_product)
    for alternatives in ALTERNATIVES:
        if own.intersection(alternatives):
            own.update(alternatives)
    return [term for term in BENEFIT_COLUMNS if term in own]


def read_benefits(basis: Basis, layout: Layout, defaults: Defaults) -> list[Benefit]:
    """Return a basis's benefits, and add the columns of their `where` to the layout."""
    benefits = []
    for name, keys in basis.benefits.items():
        place = f"[benefits.{name}]"
        headings = dict(keys.get("columns", {}))
        constants = {term: layout.constant(term, keys[term], place) for term in keys if term not in _SETTINGS}
        factor = check_number(f"{place}: factor", keys.get("factor", 1), above=0)
        where = cells_by_column(f"{place}: where", keys.get("where", {}), '{ Category = ["DEF"] }')
        selectors = layout.add_selectors(f"{place} where", where)
        own_terms = _own_terms({*headings, *constants}, defaults)
        benefits.append(Benefit(name, headings, constants, factor, selectors, own_terms))
    return benefits


def unread_amounts(benefits: Sequence[Benefit], of_row: str | None, unused: Sequence[str]) -> list[str]:
    """Return the headings that seem to hold an amount which no benefit reads.

    Those are the heading `of_row`'s own amount, if each benefit has another, and any `unused` one that is like a
    benefit's but for a number or a last letter, as Post05 is like Post97.
    """
    read = {plain(benefit.headings["amount"]) for benefit in benefits if "amount" in benefit.headings}
    stems = {_NUMBERING.sub("", heading) for heading in read}
    unread = [heading for heading in unused if _NUMBERING.sub("", plain(heading)) in stems]
    if of_row and benefits and plain(of_row) not in read and all(benefit.says("amount") for benefit in benefits):
        unread.append(of_row)
    return unread


def of_first(present: Sequence[Any], columns: Sequence[Any], otherwise: Any) -> Any:
    """Return in each row the value of the first benefit that is `present` there, or `otherwise` if none is."""
    if all(np.ndim(column) == 0 and column == otherwise for column in columns):
        return otherwise
    found = otherwise
    for rows, column in zip(reversed(present), reversed(columns), strict=True):
        if column is not found:
            found = np.where(rows, column, found)
    return found


class BenefitValues:
    """Finds the values of all benefits in one batch, whose rows' own `values` are known.

    `cells` are the columns before any defaults, and `product` is each row's position among the products' defaults.
    """

    def __init__(
        self, layout: Layout, defaults: Defaults, cells: Mapping[str, Cells], values: Mapping[str, Any], product: Any
    ) -> None:
        self.layout = layout
        self.defaults = defaults
        self.cells = cells
        self.values = values
        self.product = product

    def _cells_of(self, benefit: Benefit, term: str) -> Cells:
        """Return the cells that give a term of a benefit, and which of them are unreadable."""
        if term in benefit.constants:
            constant: Any = np.float64(benefit.constants[term])
            return constant, False
        return self.cells[benefit.key(term) if term in benefit.headings else term]

    def _with_defaults(self, benefit: Benefit) -> dict[str, Any]:
        """Return the terms in which a benefit can differ from the row, with the defaults filled in."""
        cells = {term: self._cells_of(benefit, term)[0] for term in benefit.own_terms}
        own = {}
        products = [self.product]
        if benefit.says("product"):
            _, position = self.defaults.product_of(cells["product"])
            products.insert(0, position)
        if "product" in cells:
            own["product"] = self.defaults.by_product["product"][products[0]]
        for term in benefit.own_terms:
            if term != "product":
                said = term in benefit.constants
                own[term] = cells[term] if said else self.defaults.fill(term, cells[term], products)
        self.defaults.displace(own, cells, products, [term for term in own if benefit.says(term)])
        return own

    def _rows_with(self, benefit: Benefit, amount: Any) -> Any:
        """Tell which rows meet a benefit's `where`, and have an amount that is neither empty nor 0."""
        rows = (abs(amount) > 0) | self._cells_of(benefit, "amount")[1]
        for selector in benefit.selectors:
            rows = rows & (self.cells[selector][0] == 1)
        return rows

    def _refuse_unreadable(self, benefit: Benefit, own: Mapping[str, Any], faults: Faults) -> None:
        """Give a fault to the rows in which a cell that a benefit needs can't be read."""
        for term in BENEFIT_COLUMNS:
            _, unreadable = self._cells_of(benefit, term)
            if np.any(unreadable):
                faults.add(unreadable & rows_that_use(term, own), term, self.layout.columns[term].complaint)

    def _amount_heading(self, benefit: Benefit) -> str | None:
        """Return the heading of the column that has a benefit's amount, or None if the basis gives the amount."""
        if "amount" in benefit.constants:
            return None
        return plain(benefit.headings.get("amount", self.layout.heading_of("amount")))

    def _yearly_amount(
        self, benefit: Benefit, terms: Mapping[str, Mapping[str, Any]], benefits: Sequence[Benefit], faults: Faults
    ) -> Any:
        """Return a benefit's amount for a year. A column that is an annuity's amount has that unit in all benefits."""
        unit, heading = self.layout.units.get("amount", "yearly"), self._amount_heading(benefit)
        amount = terms[benefit.name]["amount"]
        if unit == "yearly" or heading is None:
            return amount
        sharing = [terms[other.name] for other in (benefit, *benefits) if self._amount_heading(other) == heading]
        annuities = [other["product"] == PRODUCT["annuity"] for other in sharing]
        frequency = of_first(annuities, [filled(other["frequency"], 1) for other in sharing], np.nan)
        in_unit = ~np.isnan(frequency) & ~np.isnan(self._cells_of(benefit, "amount")[0])
        return yearly_sum("amount", amount, unit, in_unit, frequency, faults)

    def _share_out_refund(self, benefits: Sequence[Benefit], terms: Mapping[str, ChainMap[str, Any]]) -> None:
        """Leave the row's `refund_balance` with its first annuity alone, or without any with its first benefit."""
        if all(np.isnan(own["refund_balance"]).all() for own in terms.values()):
            return
        present = [~np.isnan(own["amount"]) for own in terms.values()]
        annuities = [~np.isnan(own["amount"]) & (own["product"] == PRODUCT["annuity"]) for own in terms.values()]
        positions = range(len(benefits))
        refunded = of_first(annuities, positions, of_first(present, positions, -1))
        for position, benefit in enumerate(benefits):
            rows = present[position] if benefit.says("refund_balance") else refunded == position
            terms[benefit.name]["refund_balance"] = np.where(rows, terms[benefit.name]["refund_balance"], np.nan)

    def of(self, benefits: Sequence[Benefit], faults: Faults) -> dict[str, Any]:
        """Return the benefits' values by key. Unreadable cells are added to `faults`."""
        row = dict(self.values)
        terms = {benefit.name: ChainMap(self._with_defaults(benefit), row) for benefit in benefits}
        amounts = {}
        for benefit in benefits:
            rows = self._rows_with(benefit, terms[benefit.name]["amount"])
            own_faults = benefit.faults_in(faults, rows)
            self._refuse_unreadable(benefit, terms[benefit.name], own_faults)
            yearly = self._yearly_amount(benefit, terms, benefits, own_faults)
            amounts[benefit.name] = np.where(rows, benefit.factor * yearly, np.nan)
        for name, amount in amounts.items():
            terms[name]["amount"] = amount
        self._share_out_refund(benefits, terms)
        return {benefit.key(term): terms[benefit.name][term] for benefit in benefits for term in benefit.own_terms}


def total_amount(benefits: Sequence[Benefit], values: MutableMapping[str, Any]) -> Any:
    """Return the sum of each row's annuities' amounts, or without any that of all its amounts. NaN is no benefit.

    A study needs no column of products, so a benefit that has no product counts as an annuity.
    """
    annuities: Any = 0.0
    everything: Any = 0.0
    for own in (benefit.values_in(values) for benefit in benefits):
        amount = filled(own["amount"], 0)
        annuities = annuities + np.where(filled(own["product"], PRODUCT["annuity"]) == PRODUCT["annuity"], amount, 0)
        everything = everything + amount
    return np.where(annuities != 0, annuities, np.where(everything != 0, everything, np.nan))
