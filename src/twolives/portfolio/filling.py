"""Turns a batch's cells into values: fills in the basis's defaults, and makes a year's sum of an instalment.

Throughout, a column is an array with NaN for an empty cell, or one number that stands for all rows.
"""

import functools
from collections.abc import Collection, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twolives.io.reading.faults import Faults
from twolives.kernels.policies import PRODUCT, STATUS
from twolives.portfolio.layout import filled

ALTERNATIVES = (
    ("deferment", "benefit_start_date", "benefit_start_age"),
    ("term", "benefit_end_date"),
    ("alive_x", "death_date_x"),
    ("alive_y", "death_date_y"),
)
"""Sets of columns that give the same fact. The most specific source displaces the others."""
_GENERAL, _OF_PRODUCT, _OF_ROW, _OF_BENEFIT = range(4)
"""The sources of a value, from the least specific to the most."""
IGNORED_BY_LUMP_SUMS = (
    *("term", "benefit_end_date", "timing", "guarantee", "guarantee_share", "share_x", "share_y"),
    *("escalation", "increase_index", "increase_month", "first_increase"),
)


@dataclass(frozen=True)
class Defaults:
    """The values that a basis gives to empty cells.

    Where a method takes `products`, those are the rows' product codes: first any that a benefit has, then the row's.
    """

    general: Mapping[str, float]
    """Those of `[defaults]`."""
    by_product: Mapping[str, Any]
    """For each column that a product sets, its default by product code, or NaN. A last NaN is for no product."""

    def product_of(self, cells: Any) -> tuple[Any, Any]:
        """Return the product code of each row, which may be NaN, and its position among those of `by_product`."""
        code = filled(cells, self.general.get("product", np.nan))
        return code, filled(code, len(self.by_product["product"]) - 1).astype(np.intp)

    def _from_products(self, name: str, values: Any, products: Sequence[Any]) -> Any:
        """Return a column with its empty cells filled from the products."""
        if name in self.by_product:
            for product in products:
                values = filled(values, self.by_product[name][product])
        return values

    def fill(self, name: str, cells: Any, products: Sequence[Any]) -> Any:
        """Return a column with its empty cells filled from the products, or else from `[defaults]`."""
        values = self._from_products(name, cells, products)
        return filled(values, self.general[name]) if name in self.general else values

    def displace(
        self,
        values: MutableMapping[str, Any],
        cells: Mapping[str, Any],
        products: Sequence[Any],
        of_benefit: Collection[str] = (),
    ) -> None:
        """Empty a value in the rows that give the same fact more specifically in another of the `ALTERNATIVES`.

        `cells` are the columns before any defaults, and `of_benefit` names those that a benefit gives itself.
        """
        for alternatives in ALTERNATIVES:
            present = [name for name in alternatives if name in values and not np.isnan(values[name]).all()]
            if len(present) < 2 or {*self.by_product, *self.general, *of_benefit}.isdisjoint(present):
                continue
            sources = {}
            for name in present:
                default = np.where(np.isnan(self._from_products(name, np.nan, products)), _GENERAL, _OF_PRODUCT)
                sources[name] = np.where(np.isnan(cells[name]), default, _OF_BENEFIT if name in of_benefit else _OF_ROW)
            most_specific = functools.reduce(np.maximum, sources.values())
            for name, source in sources.items():
                values[name] = np.where(source < most_specific, np.nan, values[name])


def rows_that_use(name: str, values: Mapping[str, Any]) -> Any:
    """Tell for each row whether that column means anything to it. Only there is an unreadable cell a fault."""
    product = values["product"]
    if name == "timing":
        return product == PRODUCT["annuity"]
    if name == "loan_rate":
        return product == PRODUCT["loan"]
    used = product != PRODUCT["lump_sum"] if name in ("frequency", *IGNORED_BY_LUMP_SUMS) else True
    if name == "share_y":  # it means nothing on a single life
        has_y = ~np.isnan(values["age_y"]) | ~np.isnan(values["birth_date_y"]) | (values["alive_y"] == 0)
        return used & (has_y | (values["status"] != STATUS["x"]))
    return used


def yearly_sum(name: str, sums: Any, unit: str, in_unit: Any, frequency: Any, faults: Faults) -> Any:
    """Return a year's sums, from sums that are "monthly" or one "instalment" in the rows that are `in_unit`."""
    if unit == "monthly":
        return sums * np.where(in_unit, 12, 1)
    frequency = filled(frequency, 1)
    reason = "can't be one instalment, since the payments are continuous"
    faults.add(in_unit & (frequency == 0) & (sums != 0), name, reason)
    return sums * np.where(in_unit, frequency, 1)
