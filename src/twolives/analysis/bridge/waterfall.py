"""A bridge as one HTML page, with its waterfall."""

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
    names, reserves = bridge.total["step"].to_list(), bridge.total["reserve"].to_list()
    figures = [result.signed(name, each, rounded) for name, each in zip(names, reserves, strict=True)]
    return svg.waterfall("Waterfall of the reserve", [WORDS[each][0] for each in names], reserves, figures)


def _movers(bridge: Bridge) -> Iterator[str]:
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
    opening, closing = bridge.total["reserve"][0], bridge.total["reserve"][-1]
    rounded, (of_deaths, meaning) = Rounding.to_suit(max(abs(opening), abs(closing))), result.of_deaths(bridge)
    then, now = (each["valuation_date"] for each in bridge.provenance.values())
    yield html_heading("Analysis of change", report) + f"<p>{text(result.headline(bridge))}.</p>"
    yield html_keys(
        [
            ("Closing reserve", rounded(closing), f"at {now}"),
            ("Opening reserve", rounded(opening), f"at {then}"),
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
    """`report` is the new basis's `[report]`."""
    return html_page(report.get("title") or "Analysis of change", _parts(bridge, report))
