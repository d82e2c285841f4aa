"""The run as one HTML page that needs no network."""

import base64
import json
from collections.abc import Iterator
from html import escape
from typing import Any

import polars as pl

from twolives.output import figures, plots
from twolives.output.figures import Section, money

_MOST_ROWS, _MOST_BARS = 200, 15
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { font-size: 1.15rem; margin: 2.2rem 0 .5rem; border-bottom: 1px solid #d8dde5 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums } div { overflow-x: auto }
th, td { padding: .2rem .8rem; text-align: right } th { color: #566074; font-weight: 600 }
tbody tr:nth-child(odd) { background: #f4f6f9 } .label { text-align: left; overflow-wrap: anywhere }
img { max-width: 100%; margin-top: .8rem } p, summary { color: #566074 } pre { white-space: pre-wrap }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _table(section: Section) -> str:
    def row(cells: Any, tag: str) -> str:
        kinds = [' class="label"' * (i < section.labels) for i in range(len(cells))]
        return "<tr>" + "".join(f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))

    body = "\n".join(row(cells, "td") for cells in section.rows)
    notes = "".join(f"<p>{escape(note)}</p>" for note in section.notes)
    return f"<div><table><thead>{row(section.header, 'th')}</thead><tbody>{body}</tbody></table></div>{notes}"


def _section(section: Section | None, *more: str) -> str:
    return "" if section is None else f"<h2>{escape(section.title)}</h2>{_table(section)}{''.join(more)}"


def _chart(panel: plots.Panel, height: float = 3.4) -> str:
    if not plots.available():
        return ""
    image = base64.b64encode(plots.draw([panel], "svg", height)).decode()
    return f'<img alt="{escape(panel.y_label or panel.x_label)}" src="data:image/svg+xml;base64,{image}">'


def _bars(label: str, values: list[tuple[str, float | None]]) -> str:
    shown = [(name[:40], value) for name, value in values if value is not None][:_MOST_BARS]
    line = plots.Line("", [name for name, _ in shown], [value for _, value in shown], "bars")
    return _chart(plots.Panel("", label, "", [line]), 1 + 0.3 * len(shown)) if shown else ""


def _cashflows(flows: pl.DataFrame, expenses: bool) -> str:
    accounts = ["benefits", "premiums", *["expenses"] * expenses]
    years = flows.group_by("year").agg(pl.sum(*accounts)).sort("year")
    rows = [[str(year), *map(money, paid)] for year, *paid in years.iter_rows()]
    size = years.select(accounts).sum_horizontal()
    visible = years.head((size >= 1e-4 * max(size)).arg_true()[-1] + 1)
    lines = [plots.Line(name, visible["year"].to_list(), visible[name].to_list()) for name in accounts]
    chart = _chart(plots.Panel("", "year", "expected payments, undiscounted", lines))
    table = _table(Section("", ["year", *accounts], rows))
    return f"<h2>Cash flows</h2>{chart}<details{'' if chart else ' open'}><summary>By year</summary>{table}</details>"


def _parts(summary: dict[str, Any], cashflows: pl.DataFrame | None, rejects: pl.DataFrame) -> Iterator[str]:
    origin, total = summary["provenance"], summary["total"]
    day = f" at {origin['valuation_date']}" if origin["valuation_date"] else ""
    yield f"<h1>Valuation{day}</h1><p>{escape(figures.headline(summary))}</p>"
    yield _section(figures.totals(summary))
    if summary["warnings"]:
        yield "<h2>Warnings</h2><ul>" + "".join(f"<li>{escape(text)}</li>" for text in summary["warnings"]) + "</ul>"
    couplings = [(label, total[key]) for key, label in figures.COUPLINGS.items()]
    yield _section(figures.comparison(summary), _bars("present value of the benefits", couplings))
    yield _section(figures.risk(summary))
    if "groups" in summary:
        largest = sorted(summary["groups"], key=lambda group: -abs(group["reserve"]))[:_MOST_BARS]
        reserves = [(", ".join(str(group[name]) for name in origin["by"]), group["reserve"]) for group in largest]
        yield _section(figures.groups(summary, _MOST_ROWS), _bars("reserve", reserves))
    if cashflows is not None:
        yield _cashflows(cashflows, "expense_pv" in total)
    changes = [(name, each["change"]["reserve"]) for name, each in summary.get("scenarios", {}).items()]
    yield _section(figures.scenarios(summary), _bars("change in reserve", changes))
    first = [["" if cell is None else str(cell)[:200] for cell in row] for row in rejects.iter_rows()]
    examples = _table(Section("", rejects.columns, first, labels=rejects.width))
    yield _section(figures.rejected(summary, _MOST_ROWS), "<p>The first of them:</p>", examples)
    record = escape(json.dumps(origin | {"results": summary.get("results")}, indent=2, ensure_ascii=False))
    yield f"<h2>Provenance</h2><details><summary>Basis and inputs</summary><pre>{record}</pre></details>"
    hint = "" if plots.available() else " For charts: pip install 'twolives[plots]'."
    yield f"<p>twolives {origin['version']}.{hint}</p>"


def render(summary: dict[str, Any], cashflows: pl.DataFrame | None, rejects: pl.DataFrame) -> str:
    """`rejects` are the bad rows to show."""
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>Valuation</title><style>{_STYLE}</style>"
    )
    body = "\n".join(_parts(summary, cashflows, rejects))
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
