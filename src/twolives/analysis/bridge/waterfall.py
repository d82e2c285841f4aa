"""Writes a bridge's report: one HTML page, with a waterfall chart of the steps."""

from collections.abc import Iterator, Mapping

from twolives.analysis.bridge import result
from twolives.analysis.bridge.result import WORDS, Bridge
from twolives.io.pages import svg
from twolives.io.pages.markup import text
from twolives.io.pages.page import (
    html_facts,
    html_heading,
    html_keys,
    html_list,
    html_page,
    html_record,
    html_section,
    html_signatures,
    html_table,
)
from twolives.io.pages.sections import Rounding, Section, label, money

_MOST_GROUPS = 50


def _waterfall(bridge: Bridge, rounded: Rounding) -> str:
    """Return the chart that leads from the opening reserve to the closing one, as SVG."""
    steps = bridge.total["step"].to_list()
    reserves = bridge.total["reserve"].to_list()
    figures = [result.signed(step, reserve, rounded) for step, reserve in zip(steps, reserves, strict=True)]
    return svg.waterfall("Waterfall of the reserve", [WORDS[step][0] for step in steps], reserves, figures)


def _movers(bridge: Bridge) -> Iterator[str]:
    """Yield a heading and a table for each step, with the policies that it moved most."""
    if len(bridge.movers):
        yield "<h2>Largest movers</h2>"
    for (step,), movers in bridge.movers.group_by("step", maintain_order=True):
        rows = [
            [label(policy, 80), money(before), money(after), money(change, "+")]
            for _, policy, before, after, change in movers.iter_rows()
        ]
        yield f"<h3>{WORDS[str(step)][0]}</h3>"
        yield html_table(Section("", ["policy_id", "before", "after", "change"], rows, whole_rows=True))


def _parts(bridge: Bridge, report: Mapping[str, str]) -> Iterator[str]:
    """Yield the HTML of the page's parts, from top to bottom."""
    opening = bridge.total["reserve"][0]
    closing = bridge.total["reserve"][-1]
    rounded = Rounding.to_suit(max(abs(opening), abs(closing)))
    of_deaths, meaning = result.of_deaths(bridge)
    yield html_heading("Analysis of change", report) + f"<p>{text(result.headline(bridge))}.</p>"
    yield html_keys(
        [
            ("Closing reserve", rounded(closing), f"at {bridge.provenance['new']['valuation_date']}"),
            ("Opening reserve", rounded(opening), f"at {bridge.provenance['old']['valuation_date']}"),
            ("Deaths and lapses", rounded(of_deaths, "+"), f"on the reserve, {meaning}"),
        ]
    )
    yield _waterfall(bridge, rounded)
    if bridge.warnings:
        yield "<h2>Warnings</h2>" + html_list(bridge.warnings)
    yield html_section(result.steps(bridge, in_words=True))
    yield "<h3>What the steps are</h3>" + html_facts(WORDS[step] for step in bridge.total["step"])
    yield html_section(result.assumptions(bridge)) or "<h2>Assumptions that changed</h2><p>None did.</p>"
    for section in result.groups(bridge, _MOST_GROUPS, rounded):
        yield html_section(section) if section.title else f"<br>{html_table(section)}"
    yield from _movers(bridge)
    yield "<h2>Provenance</h2>" + html_record("Bases and inputs", bridge.provenance)
    yield f"<p>twolives {bridge.provenance['new']['version']}.</p>"
    yield html_signatures(f"{text(result.headline(bridge))}, to <strong>{money(closing)}</strong>.")


def render(bridge: Bridge, report: Mapping[str, str]) -> str:
    """Return the report's HTML. `report` is the new basis's `[report]`."""
    return html_page(report.get("title") or "Analysis of change", _parts(bridge, report))
