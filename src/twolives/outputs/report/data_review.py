"""The report's account of the data: what was read, and what was left out."""

from collections.abc import Iterator

import polars as pl

from twolives.io.pages.markup import text
from twolives.io.pages.page import html_list, html_section, html_table
from twolives.io.pages.sections import Section, label
from twolives.named_warnings import warnings_in, with_name
from twolives.outputs.report import headlines
from twolives.valuation.summary_types import JsonObject

_MOST_CAUSES, _LONGEST_CELL = 50, 120


def _rows(summary: JsonObject) -> Section:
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
        [*(label(cell, _LONGEST_CELL) for cell in cells), reason]
        for *cells, reason in rejects.select(columns).iter_rows()
    ]
    title = f"The first {len(rows)} rejected rows" if count > len(rows) else "Each rejected row"
    notes = ["--rejects writes all of them to a file."] * (count > len(rows))
    return Section(title, columns, rows, notes, len(columns))


def parts(summary: JsonObject, rejects: pl.DataFrame) -> Iterator[str]:
    yield "<h2>The data</h2>" + html_table(_rows(summary))
    if summary["rejected"]:
        yield html_section(headlines.rejected(summary, _MOST_CAUSES), 3)
        yield html_section(_examples(rejects, summary["rejected"]), 3)
    standing, accepted = (list(map(with_name, warnings_in(summary, each))) for each in (False, True))
    yield "<h3>Warnings</h3>" + (html_list(standing) if standing else "<p>There are none.</p>")
    if accepted:
        yield "<h3>Warnings that the basis accepts</h3>" + html_list(accepted)
    unused = ", ".join(f"<bdi>{text(label(name, _LONGEST_CELL))}</bdi>" for name in summary["unused_columns"])
    said = f"These columns of the portfolio had no effect on any figure: {unused}." if unused else "There are none."
    yield f"<h3>Unused columns</h3><p>{said}</p>"
