"""The frame, the style and the tables of an HTML page that needs no network."""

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
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LONGEST_WORD, _CHARACTERS_ON_A_PHONE, _ROWS_KEPT_TOGETHER = 28, 44, 16


def _kind(cell: str, label: bool) -> str:
    """Only a word that could never fit may be broken."""
    long = any(len(word) > _LONGEST_WORD for word in cell.split())
    return f' class="label{" long" * long}"' if label or long else ""


def html_table(section: Section) -> str:
    """A wide table's type shrinks to fit. On a phone each row becomes a block, with a heading for each figure."""
    bars = svg.bars(section.bars, section.changes)
    columns = zip(section.header, *section.rows, strict=True)
    words = (" ".join(cells).split(" ") for cells in columns)
    least = sum(min(max(map(len, each)), _LONGEST_WORD) + 2 for each in words) + 8 * bool(bars)
    wide = any(section.header) and least > _CHARACTERS_ON_A_PHONE and not section.whole_rows
    rows = []
    for i, cells in enumerate(section.rows):
        row = '<tr class="total">' if section.total and i == len(section.rows) - 1 else "<tr>"
        for j, (heading, cell) in enumerate(zip(section.header, cells, strict=True)):
            named = f' data-heading="{text(heading)}"' * wide
            shown = f"<bdi>{text(cell)}</bdi>" if j < section.labels and cell else text(cell)
            row += f"<td{_kind(cell, j < section.labels)}{named}>{shown}</td>"
        rows.append(row + (f'<td class="bar">{bars[i]}</td>' if bars else "") + "</tr>")
    head = "".join(f"<th{_kind(cell, j < section.labels)}>{text(cell)}</th>" for j, cell in enumerate(section.header))
    head += f'<th class="bar label">{text(section.bars_show)}</th>' * bool(bars)
    head = f"<thead><tr>{head}</tr></thead>" * any(section.header)
    kind, body = "wide" if wide else "" if head else "facts", "\n".join(rows)
    notes = "".join(f'<p class="note">{text(note)}</p>' for note in section.notes)
    whole = " whole" * (len(rows) <= _ROWS_KEPT_TOGETHER and bool(head))
    table = f'<table class="{kind}" style="--characters: {least}">{head}<tbody>{body}</tbody></table>'
    return f'<div class="table{whole}">{table}</div>{notes}'


def html_section(section: Section | None, level: int = 2) -> str:
    return "" if section is None else f"<h{level}>{text(section.title)}</h{level}>{html_table(section)}"


def html_facts(facts: Iterable[tuple[str, str]]) -> str:
    return html_table(Section("", ["", ""], [list(fact) for fact in facts], labels=2))


def html_list(items: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{text(item)}</li>" for item in items) + "</ul>"


def html_keys(keys: Iterable[tuple[str, str, str]]) -> str:
    """The few figures that open a page, each with its name and a remark."""
    boxes = (
        f"<div><dt>{text(name)}</dt><dd><strong>{text(figure)}</strong><small>{text(remark)}</small></dd></div>"
        for name, figure, remark in keys
    )
    return f'<dl class="keys">{"".join(boxes)}</dl>'


def in_words(day: datetime.date) -> str:
    return f"{day.day} {MONTHS.split()[day.month - 1]} {day.year}"


def html_heading(subject: str, report: Mapping[str, str], about_sums: str = ".") -> str:
    """`report` is the basis's `[report]`. A title of its own goes above the `subject`."""
    title, currency = report.get("title"), report.get("currency") or "the portfolio's currency"
    below = " · ".join(f"<bdi>{text(each)}</bdi>" for each in (report.get("entity"), title and subject) if each)
    return (
        f"<h1>{text(title or subject)}</h1>"
        + f'<p class="entity">{below}</p>' * bool(below)
        + f"<p>Sums are in {text(currency)}{about_sums}</p>"
    )


def html_signatures(statement: str) -> str:
    """`statement` is HTML, and says what is being signed."""
    roles = ("Prepared", "Reviewed", "Approved")
    lines = "".join(f"<span>{role} by</span><span>Signature</span><span>Date</span>" for role in roles)
    return f'<div class="whole"><h2>Signatures</h2><p>{statement}</p><div class="signatures">{lines}</div></div>'


def html_record(title: str, record: Any) -> str:
    content = text(json.dumps(record, indent=2, ensure_ascii=False))
    return f"<details><summary>{text(title)}</summary><pre>{content}</pre></details>"


def html_page(title: str, parts: Iterable[str]) -> str:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{text(title)}</title><style>{_STYLE}{svg.STYLE}</style>"
    )
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
