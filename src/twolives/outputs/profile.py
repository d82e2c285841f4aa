"""Gives the report's tables of the book's policies and reserve, by product and age."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from twolives.arrays import Floats
from twolives.io.pages.page import html_section
from twolives.io.pages.sections import Money, Section
from twolives.kernels.policies import PRODUCT
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.request import Request
from twolives.valuation.workers.sums import Sums, add_up

_EDGES = (30, 40, 50, 60, 70, 80, 90)
BANDS = ("Under 30", *(f"{age} to {age + 9}" for age in _EDGES[:-1]), "90 and over", "No one alive")
_PRODUCTS = [*(name.replace("_", " ") for name in PRODUCT), "no benefit"]
_FIRST_BENEFIT = "Here and by age, a policy counts with all its benefits under the product of the first that it has."


def _by_product(profile: Floats, money: Money, notes: list[str]) -> Section:
    """Return the table by product, from the counts, benefits and reserves by product and band of age."""
    sums = profile.sum(axis=1)
    named = [(name.capitalize(), own) for name, own in zip(_PRODUCTS, sums.tolist(), strict=True) if own[0]]
    rows = [
        [name, f"{policies:,.0f}", money(benefits), money(reserve)]
        for name, (policies, benefits, reserve) in [*named, ("Total", sums.sum(axis=0).tolist())]
    ]
    bars = [*(reserve for _, (_, _, reserve) in named), None] if len(named) > 1 else []
    header = ["product", "policies", "benefits", "reserve"]
    return Section("By product", header, rows, notes, total=True, bars=bars)


def _by_age(title: str, counts: Floats, sums: Floats, show: Money, notes: list[str]) -> Section:
    """Return a table of some `sums` by band of age and product. Those whose `counts` are all 0 are left out."""
    products, bands = np.flatnonzero(counts.any(axis=1)), np.flatnonzero(counts.any(axis=0))
    totals = sums.sum(axis=0)
    rows = [
        [BANDS[band], *(show(sums[i, band]) if counts[i, band] else "" for i in products), show(totals[band])]
        for band in bands
    ]
    rows.append(["Total", *(show(sums[i].sum()) for i in products), show(totals.sum())])
    header = ["age", *(_PRODUCTS[i] for i in products), "all products"]
    bars = [*totals[bands].tolist(), None] if len(bands) > 1 else []
    return Section(title, header, rows, notes, total=True, bars=bars)


class Profile(Output):
    """The book's make-up by product and age."""

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Make the output if a report is asked for."""
        return None if request.report is None else cls()

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        """Count the policies, and add up their benefits and reserves, by product and band of age."""
        policies, figures = batch.valued.engines[0].policies, batch.valued.figures[0]
        alive = policies.alive
        band = np.searchsorted(_EDGES, np.where(alive[:, 0], policies.age[:, 0], policies.age[:, 1]), side="right")
        band[~(alive[:, 0] | alive[:, 1])] = len(BANDS) - 1
        product = policies.product.astype(np.int64)
        if policies.benefits:
            product[policies.amount == 0] = _PRODUCTS.index("no benefit")
        cell = product * len(BANDS) + band
        sums = add_up(cell, len(_PRODUCTS) * len(BANDS), [np.ones(len(cell)), figures.benefit_pv, figures.reserve])
        return Gathered({"profile": Sums.numbered(sums)})

    def report(self, found: Findings, style: Style) -> Iterator[str]:
        """Yield the three tables."""
        profile, money = found.sums["profile"].values.reshape(len(_PRODUCTS), len(BANDS), -1), style.money
        yield html_section(_by_product(profile, money, [_FIRST_BENEFIT] if found.basis.benefits else []), 3)
        counts, reserves = profile[..., 0], profile[..., 2]
        note = "The age is that of x at the valuation date, or of y where x has died."
        yield html_section(_by_age("Policies by age and product", counts, counts, "{:,.0f}".format, [note]), 3)
        yield html_section(_by_age("Reserve by age and product", counts, reserves, money, []), 3)
