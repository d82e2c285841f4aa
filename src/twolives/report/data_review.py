"""The report's account of the data: what was read, what was left out, and what the book is made of."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from twolives.arrays import Floats
from twolives.doubts import listed_in, shown
from twolives.kernels.policies import PRODUCT
from twolives.outputs.profile import BANDS
from twolives.pages.markup import text
from twolives.pages.page import html_list, html_section, html_table
from twolives.report import headlines
from twolives.report.headlines import Money, Section

_MOST_CAUSES, _LONGEST_CELL = 50, 120
_PRODUCTS = [name.replace("_", " ") for name in PRODUCT]


def _rows(summary: dict[str, Any]) -> Section:
    counts = [
        ("Rows read", "All the rows of the portfolio.", summary["provenance"]["rows"]),
        ("Rows rejected", "Bad rows, which are in no figure of this report.", summary["rejected"]),
        ("Policies valued", "Each good row is one policy.", summary["policies"]),
        ("Couples", "Policies with one couple_id count once. A single life counts as a couple.", summary["couples"]),
        *(
            (name.capitalize(), f"{meaning[0].upper()}{meaning[1:]}.", n)
            for name, meaning, n in headlines.counts(summary)
        ),
    ]
    notes = ["A policy can be in more than one of the counts below the couples."] * (len(counts) > 5)
    return Section("", ["count", "meaning", "number"], [[*words, f"{n:,}"] for *words, n in counts], notes, 2)


def _examples(rejects: pl.DataFrame, count: int) -> Section:
    place = ["file", "file_row"] if "file" in rejects.columns else ["row"]
    columns = [*place, "policy_id", "column", "value", "reason"]
    rows = [
        [*(headlines.label(cell, _LONGEST_CELL) for cell in cells), reason]
        for *cells, reason in rejects.select(columns).iter_rows()
    ]
    title = f"The first {len(rows)} rejected rows" if count > len(rows) else "Each rejected row"
    notes = ["--rejects writes all of them to a file."] * (count > len(rows))
    return Section(title, columns, rows, notes, len(columns))


def _by_product(profile: Floats, money: Money) -> Section:
    sums = profile.sum(axis=1)
    named = [(name.capitalize(), own) for name, own in zip(_PRODUCTS, sums.tolist(), strict=True) if own[0]]
    rows = [
        [name, f"{policies:,.0f}", money(benefits), money(reserve)]
        for name, (policies, benefits, reserve) in [*named, ("Total", sums.sum(axis=0).tolist())]
    ]
    bars = [*(own[2] for _, own in named), None] * (len(named) > 1)
    header = ["product", "policies", "benefits", "reserve"]
    return Section("By product", header, rows, total=True, bars=bars)


def _by_age(title: str, counts: Floats, sums: Floats, show: Money, notes: list[str]) -> Section:
    """`counts` and `sums` are by product and band. Those without policies are left out."""
    products, bands = np.flatnonzero(counts.any(axis=1)), np.flatnonzero(counts.any(axis=0))
    totals = sums.sum(axis=0)
    rows = [
        [BANDS[band], *(show(sums[i, band]) if counts[i, band] else "" for i in products), show(totals[band])]
        for band in bands
    ]
    rows.append(["Total", *(show(sums[i].sum()) for i in products), show(totals.sum())])
    header = ["age", *(_PRODUCTS[i] for i in products), "all products"]
    bars = [*totals[bands].tolist(), None] * (len(bands) > 1)
    return Section(title, header, rows, notes, total=True, bars=bars)


def parts(summary: dict[str, Any], rejects: pl.DataFrame, profile: Floats, money: Money) -> Iterator[str]:
    yield "<h2>The data</h2>" + html_table(_rows(summary))
    if summary["rejected"]:
        yield html_section(headlines.rejected(summary, _MOST_CAUSES), 3)
        yield html_section(_examples(rejects, summary["rejected"]), 3)
    standing, accepted = (list(map(shown, listed_in(summary, each))) for each in (False, True))
    yield "<h3>Warnings</h3>" + (html_list(standing) if standing else "<p>There are none.</p>")
    if accepted:
        yield "<h3>Warnings that the basis accepts</h3>" + html_list(accepted)
    unused = ", ".join(f"<bdi>{text(headlines.label(name, _LONGEST_CELL))}</bdi>" for name in summary["unused_columns"])
    said = f"These columns of the portfolio had no effect on any figure: {unused}." if unused else "There are none."
    yield f"<h3>Unused columns</h3><p>{said}</p>"
    yield html_section(_by_product(profile, money), 3)
    counts, reserves = profile[..., 0], profile[..., 2]
    note = "The age is that of x at the valuation date, or of y where x has died."
    yield html_section(_by_age("Policies by age and product", counts, counts, "{:,.0f}".format, [note]), 3)
    yield html_section(_by_age("Reserve by age and product", counts, reserves, money, []), 3)
