"""Builds an HTML page that needs no network: its frame, its style, its tables and its other parts.

All text is escaped here, unless a docstring says that an argument is HTML already.
"""

import datetime
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from twolives.io.pages import svg
from twolives.io.pages.markup import text
from twolives.io.pages.sections import Section
from twolives.io.reading.dates import MONTHS

_STYLE = """
html { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff; print-color-adjust: exact }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.8rem; line-height: 1.2; margin: 0 0 .3rem } h1, h2 { color: #1f4e79 }
h2 { font-size: 1.3rem; margin: 2.2rem 0 .6rem; border-bottom: 2px solid }
h3 { font-size: 1rem; margin: 1.4rem 0 .3rem } h2, h3 { break-after: avoid }
p { margin: .5rem 0 } p, summary { color: #566074 } li { break-inside: avoid }
ul { margin: .3rem 0; padding-left: 1.2rem }
pre { white-space: pre-wrap; overflow-wrap: anywhere; font-size: .8rem } summary { cursor: pointer; margin: .5rem 0 }
.entity { font-size: 1.15rem; color: inherit; margin-top: 0 }
.note { font-size: .88rem; break-before: avoid } .whole { break-inside: avoid }
.alert { color: inherit; background: #fdf4e7; border-left: 4px solid #c8641e; padding: .5rem .8rem }
.keys { display: grid; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)); gap: .6rem; margin: 1rem 0 }
.keys div { background: #f1f4f8; padding: .6rem .8rem } .keys div:first-child { background: #1f4e79; color: #fff }
.keys dt, .keys small { font-size: .85rem; display: block } .keys dd { margin: 0 } .keys strong { font-size: 1.4rem }
.table { overflow-x: auto; container-type: inline-size }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
table { font-size: clamp(.6rem, 100cqw / var(--characters) / .62, 1rem) }
th, td { padding: .25em .5em; text-align: right; vertical-align: top; border-bottom: 1px solid #e6eaf0 }
th { color: #566074; font-size: .85em; font-weight: 600; vertical-align: bottom; border-color: #9aa3b2 }
td { white-space: nowrap } tr { break-inside: avoid } .total td { font-weight: 600; border-top: 2px solid #9aa3b2 }
.label { text-align: left; white-space: normal } .long { overflow-wrap: anywhere; min-width: 9em }
.bar { width: 20%; min-width: 4em } .facts td:first-child { font-weight: 600; width: 22% }
.signatures { display: grid; grid-template-columns: 2fr 2fr 1fr; gap: 0 1rem; font-size: .85rem; color: #566074 }
.signatures span { border-top: 1px solid #1c2330; margin-top: 3rem }
@media screen and (max-width: 640px) {
  html { font-size: 14px } body { margin: 1rem auto } h1 { font-size: 1.5rem } th, td { padding: .25rem .3rem }
  .wide { font-size: 1rem } .wide thead, .wide td:empty { display: none }
  .wide, .wide tbody, .facts td { display: block }
  .wide tr { display: flex; flex-wrap: wrap; padding: .3rem 0; border-bottom: 1px solid #d8dde5 }
  .wide tr td { box-sizing: border-box; min-width: 33.3%; border: 0; padding: .1rem .3rem; text-align: left }
  .wide .label, .wide td.bar { width: 100% } .wide td:first-child { font-weight: 600 }
  .wide td::before { content: attr(data-heading); display: block; font-size: .78rem; font-weight: 400; color: #566074 }
  .wide .label::before { display: inline; margin-right: .4rem } .wide .label[data-heading=""]::before { content: none }
  .facts tr td:first-child { width: auto; border: 0; padding-bottom: 0 }
}
@page { size: A4; margin: 16mm 15mm }
@page { @bottom-right { content: counter(page) " of " counter(pages); font: 8pt sans-serif } }
@media print {
  html { font-size: 9.5pt } body { margin: 0; padding: 0; max-width: none } details:not([open]) { display: none }
  .table { overflow: visible } th, td { padding: .15em .4em }
}
"""
_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
"""Tells the browser to run no script and to fetch nothing."""
_LONGEST_WORD = 28
"""A word with more characters could never fit in a column, and only such a word may be broken."""
_CHARACTERS_ON_A_PHONE = 44
"""A table that needs more characters in a line is too wide for a phone."""
_BAR_CHARACTERS = 8
"""The least width of a column of bars, in characters."""
_ROWS_KEPT_TOGETHER = 16
"""A table with a header and at most so many rows is printed on one sheet of paper."""


def _cell_class(cell: str, is_label: bool) -> str:
    """Return a cell's class attribute, which sets a label to the left and lets a very long word be broken."""
    if any(len(word) > _LONGEST_WORD for word in cell.split()):
        return ' class="label long"'
    return ' class="label"' if is_label else ""


def _least_width(section: Section, has_bars: bool) -> int:
    """Return how many characters wide a table is if its cells wrap at every space."""
    width = _BAR_CHARACTERS if has_bars else 0
    for column in zip(section.header, *section.rows, strict=True):
        longest_word = max(map(len, " ".join(column).split(" ")))
        width += min(longest_word, _LONGEST_WORD) + 2
    return width


def _table_head(section: Section, has_bars: bool) -> str:
    """Return a table's row of headings, or nothing if all of them are empty."""
    if not any(section.header):
        return ""
    cells = ""
    for column, heading in enumerate(section.header):
        cells += f"<th{_cell_class(heading, column < section.labels)}>{text(heading)}</th>"
    if has_bars:
        cells += f'<th class="bar label">{text(section.bars_show)}</th>'
    return f"<thead><tr>{cells}</tr></thead>"


def _row_cells(section: Section, row: Sequence[str], wide: bool) -> str:
    """Return the cells of one row. In a `wide` table each carries its heading, for a phone to show with it."""
    cells = ""
    for column, (heading, cell) in enumerate(zip(section.header, row, strict=True)):
        is_label = column < section.labels
        attributes = _cell_class(cell, is_label)
        if wide:
            attributes += f' data-heading="{text(heading)}"'
        content = f"<bdi>{text(cell)}</bdi>" if is_label and cell else text(cell)
        cells += f"<td{attributes}>{content}</td>"
    return cells


def _table_body(section: Section, bars: Sequence[str], wide: bool) -> str:
    """Return a table's rows, each with its bar if there are `bars`."""
    rows = []
    for i, row in enumerate(section.rows):
        cells = _row_cells(section, row, wide)
        if bars:
            cells += f'<td class="bar">{bars[i]}</td>'
        is_total = section.total and i == len(section.rows) - 1
        opening = '<tr class="total">' if is_total else "<tr>"
        rows.append(f"{opening}{cells}</tr>")
    return "<tbody>" + "\n".join(rows) + "</tbody>"


def html_table(section: Section) -> str:
    """Return a section's table and notes, without its title.

    A wide table's type shrinks to fit. On a phone each of its rows becomes a block, with a heading for each figure.
    """
    bars = svg.bars(section.bars, section.changes)
    width = _least_width(section, has_bars=bool(bars))
    head = _table_head(section, has_bars=bool(bars))
    wide = bool(head) and width > _CHARACTERS_ON_A_PHONE and not section.whole_rows
    body = _table_body(section, bars, wide)
    if wide:
        table_class = "wide"
    elif head:
        table_class = ""
    else:
        table_class = "facts"
    table = f'<table class="{table_class}" style="--characters: {width}">{head}{body}</table>'
    frame_class = "table whole" if head and len(section.rows) <= _ROWS_KEPT_TOGETHER else "table"
    notes = "".join(f'<p class="note">{text(note)}</p>' for note in section.notes)
    return f'<div class="{frame_class}">{table}</div>{notes}'


def html_section(section: Section | None, level: int = 2) -> str:
    """Return a section's title, as a heading of this `level`, and its table. None gives nothing."""
    return "" if section is None else f"<h{level}>{text(section.title)}</h{level}>{html_table(section)}"


def html_facts(facts: Iterable[tuple[str, str]]) -> str:
    """Return a table without a header, in which each row is a name and what is said of it."""
    return html_table(Section("", ["", ""], [list(fact) for fact in facts], labels=2))


def html_list(items: Sequence[str]) -> str:
    """Return a list with bullets."""
    return "<ul>" + "".join(f"<li>{text(item)}</li>" for item in items) + "</ul>"


def html_keys(keys: Iterable[tuple[str, str, str]]) -> str:
    """Return the boxes with the few key figures that open a page. Each is given as a name, a figure and a remark."""
    boxes = (
        f"<div><dt>{text(name)}</dt><dd><strong>{text(figure)}</strong><small>{text(remark)}</small></dd></div>"
        for name, figure, remark in keys
    )
    return f'<dl class="keys">{"".join(boxes)}</dl>'


def in_words(day: datetime.date) -> str:
    """Return a date as in "31 December 2026", whatever the machine's language."""
    return f"{day.day} {MONTHS.split()[day.month - 1]} {day.year}"


def html_heading(subject: str, report: Mapping[str, str], about_sums: str = ".") -> str:
    """Return the top of a page: its title, the entity, and a sentence that names the currency.

    `report` is the basis's `[report]`. If that has a title, the `subject` goes below it, beside the entity.
    `about_sums` is HTML that ends the sentence, with its full stop.
    """
    title = report.get("title")
    heading = f"<h1>{text(title or subject)}</h1>"
    subtitles = [report.get("entity")]
    if title:
        subtitles.append(subject)
    below = " · ".join(f"<bdi>{text(subtitle)}</bdi>" for subtitle in subtitles if subtitle)
    if below:
        heading += f'<p class="entity">{below}</p>'
    currency = report.get("currency") or "the portfolio's currency"
    return f"{heading}<p>Sums are in {text(currency)}{about_sums}</p>"


def html_signatures(statement: str) -> str:
    """Return the lines on which a page is signed, below a `statement` in HTML of what is being signed."""
    roles = ("Prepared", "Reviewed", "Approved")
    lines = "".join(f"<span>{role} by</span><span>Signature</span><span>Date</span>" for role in roles)
    return f'<div class="whole"><h2>Signatures</h2><p>{statement}</p><div class="signatures">{lines}</div></div>'


def html_record(title: str, record: Any) -> str:
    """Return a record as JSON, folded away under a title."""
    content = text(json.dumps(record, indent=2, ensure_ascii=False))
    return f"<details><summary>{text(title)}</summary><pre>{content}</pre></details>"


def html_page(title: str, parts: Iterable[str]) -> str:
    """Return a whole page, whose body is the `parts`. Those are HTML."""
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_SECURITY_POLICY}">'
        f"<title>{text(title)}</title><style>{_STYLE}{svg.STYLE}</style>"
    )
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
