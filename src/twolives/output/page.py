"""The frame, the style and the tables of an HTML page that needs no network."""

from collections.abc import Iterable
from html import escape
from typing import Any

from twolives.output.figures import Section

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { font-size: 1.15rem; margin: 2.2rem 0 .5rem; border-bottom: 1px solid #d8dde5 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums } div { overflow-x: auto }
th, td { padding: .2rem .8rem; text-align: right } th { color: #566074; font-weight: 600 }
tbody tr:nth-child(odd) { background: #f4f6f9 } .label { text-align: left; overflow-wrap: anywhere }
img { max-width: 100%; margin-top: .8rem } p, summary { color: #566074 } pre { white-space: pre-wrap }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def html_table(section: Section) -> str:
    def row(cells: Any, tag: str) -> str:
        kinds = [' class="label"' * (i < section.labels) for i in range(len(cells))]
        return "<tr>" + "".join(f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))

    body = "\n".join(row(cells, "td") for cells in section.rows)
    notes = "".join(f"<p>{escape(note)}</p>" for note in section.notes)
    return f"<div><table><thead>{row(section.header, 'th')}</thead><tbody>{body}</tbody></table></div>{notes}"


def html_section(section: Section | None, *more: str) -> str:
    return "" if section is None else f"<h2>{escape(section.title)}</h2>{html_table(section)}{''.join(more)}"


def html_page(title: str, parts: Iterable[str]) -> str:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
