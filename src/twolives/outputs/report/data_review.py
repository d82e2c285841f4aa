"""Writes the report's account of the data: what was read, what was left out, and the warnings."""

from collections.abc import Iterator

import polars as pl

from twolives.io.pages.markup import text
from twolives.io.pages.page import html_list, html_section, html_table
from twolives.io.pages.sections import Section, label
from twolives.named_warnings import REMARKS, warnings_in, with_name
from twolives.outputs.report import headlines
from twolives.valuation.summary_types import JsonObject

_MOST_CAUSES = 50
"""How many causes of rejection are listed."""
_LONGEST_CELL = 120
"""How many characters of a cell or heading from the input are shown."""


def _counts_table(summary: JsonObject) -> Section:
    """Return the table that counts the rows, the policies, the couples, and each special kind of policy."""
    counts = [
        ("Rows read", "All the rows of the portfolio.", summary["provenance"]["rows"]),
        ("Rows rejected", "Bad rows, which are in no figure of this report.", summary["rejected"]),
        ("Policies valued", "Each good row is one policy.", summary["policies"]),
        ("Couples", "Policies with one couple_id count once. A single life counts as a couple.", summary["couples"]),
    ]
    special_kinds = headlines.counts(summary)
    for name, meaning, count in special_kinds:
        sentence = f"{meaning[0].upper()}{meaning[1:]}."
        counts.append((name.capitalize(), sentence, count))
    rows = [[name, meaning, f"{count:,}"] for name, meaning, count in counts]
    notes = []
    if len(special_kinds) > 1:
        notes.append("A policy can be in more than one of the counts below the couples.")
    return Section("", ["count", "meaning", "number"], rows, notes, labels=2)


def _rejects_table(rejects: pl.DataFrame, count: int) -> Section:
    """Return a table of the first rejected rows, of which the run had `count` in all."""
    place = ["file", "file_row"] if "file" in rejects.columns else ["row"]
    columns = [*place, "policy_id", "column", "value", "reason"]
    rows = []
    for *cells, reason in rejects.select(columns).iter_rows():
        shortened = [label(cell, _LONGEST_CELL) for cell in cells]
        rows.append([*shortened, reason])
    if count > len(rows):
        title = f"The first {len(rows)} rejected rows"
        notes = ["--rejects writes all of them to a file."]
    else:
        title = "Each rejected row"
        notes = []
    return Section(title, columns, rows, notes, labels=len(columns))


def _warnings(summary: JsonObject) -> Iterator[str]:
    """Yield the list of the run's warnings, and those of any remarks and of any warnings that the basis accepts."""
    standing = [with_name(warning) for warning in warnings_in(summary) if warning.name not in REMARKS]
    remarks = [with_name(warning) for warning in warnings_in(summary) if warning.name in REMARKS]
    accepted = [with_name(warning) for warning in warnings_in(summary, accepted=True)]
    yield "<h3>Warnings</h3>" + (html_list(standing) if standing else "<p>There are none.</p>")
    if remarks:
        yield "<h3>Remarks on the figures</h3>" + html_list(remarks)
    if accepted:
        yield "<h3>Warnings that the basis accepts</h3>" + html_list(accepted)


def _unused_columns(summary: JsonObject) -> str:
    """Return the paragraph that names the portfolio's columns that weren't used."""
    unused = ", ".join(f"<bdi>{text(label(name, _LONGEST_CELL))}</bdi>" for name in summary["unused_columns"])
    if unused:
        sentence = f"These columns of the portfolio had no effect on any figure: {unused}."
    else:
        sentence = "There are none."
    return f"<h3>Unused columns</h3><p>{sentence}</p>"


def parts(summary: JsonObject, rejects: pl.DataFrame) -> Iterator[str]:
    """Yield the HTML of the report's chapter "The data". `rejects` holds the first of the rejected rows."""
    yield "<h2>The data</h2>" + html_table(_counts_table(summary))
    if summary["rejected"]:
        yield html_section(headlines.rejected(summary, _MOST_CAUSES), level=3)
        yield html_section(_rejects_table(rejects, summary["rejected"]), level=3)
    yield from _warnings(summary)
    yield _unused_columns(summary)
