"""The run as one HTML page that needs no network."""

import base64
import json
from collections.abc import Iterator
from html import escape
from typing import Any

import polars as pl

from twolives.output import figures, plots
from twolives.output.figures import Section, money
from twolives.output.page import html_page, html_section, html_table

_MOST_ROWS, _MOST_BARS = 200, 15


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
    table = html_table(Section("", ["year", *accounts], rows))
    return f"<h2>Cash flows</h2>{chart}<details{'' if chart else ' open'}><summary>By year</summary>{table}</details>"


def _parts(summary: dict[str, Any], cashflows: pl.DataFrame | None, rejects: pl.DataFrame) -> Iterator[str]:
    origin, total = summary["provenance"], summary["total"]
    day = f" at {origin['valuation_date']}" if origin["valuation_date"] else ""
    yield f"<h1>Valuation{day}</h1><p>{escape(figures.headline(summary))}</p>"
    yield html_section(figures.totals(summary))
    if summary["warnings"]:
        yield "<h2>Warnings</h2><ul>" + "".join(f"<li>{escape(text)}</li>" for text in summary["warnings"]) + "</ul>"
    couplings = [(label, total[key]) for key, label in figures.COUPLINGS.items()]
    yield html_section(figures.comparison(summary), _bars("present value of the benefits", couplings))
    yield html_section(figures.risk_split(summary))
    yield html_section(figures.risk(summary))
    if "groups" in summary:
        largest = sorted(summary["groups"], key=lambda group: -abs(group["reserve"]))[:_MOST_BARS]
        reserves = [(", ".join(str(group[name]) for name in origin["by"]), group["reserve"]) for group in largest]
        yield html_section(figures.groups(summary, _MOST_ROWS), _bars("reserve", reserves))
    if cashflows is not None:
        yield _cashflows(cashflows, "expense_pv" in total)
    changes = [(name, each["change"]["reserve"]) for name, each in summary.get("scenarios", {}).items()]
    yield html_section(figures.scenarios(summary), _bars("change in reserve", changes))
    first = [["" if cell is None else str(cell)[:200] for cell in row] for row in rejects.iter_rows()]
    examples = html_table(Section("", rejects.columns, first, labels=rejects.width))
    yield html_section(figures.rejected(summary, _MOST_ROWS), "<p>The first of them:</p>", examples)
    record = escape(json.dumps(origin | {"results": summary.get("results")}, indent=2, ensure_ascii=False))
    yield f"<h2>Provenance</h2><details><summary>Basis and inputs</summary><pre>{record}</pre></details>"
    hint = "" if plots.available() else " For charts: pip install 'twolives[plots]'."
    yield f"<p>twolives {origin['version']}.{hint}</p>"


def render(summary: dict[str, Any], cashflows: pl.DataFrame | None, rejects: pl.DataFrame) -> str:
    """`rejects` are the bad rows to show."""
    return html_page("Valuation", _parts(summary, cashflows, rejects))
