"""A bridge as one HTML page, with its waterfall."""

from collections.abc import Iterator

from twolives.change import result
from twolives.change.result import MEANINGS, Bridge
from twolives.pages import svg
from twolives.pages.markup import text
from twolives.pages.page import html_list, html_page, html_record, html_section, html_table
from twolives.pages.sections import Section, label, money

_MOST_GROUPS = 50


def _waterfall(bridge: Bridge) -> str:
    names, reserves = bridge.total["step"].to_list(), bridge.total["reserve"].to_list()
    return svg.waterfall("Waterfall of the reserve", names, reserves, list(map(result.signed, names, reserves)))


def _movers(bridge: Bridge) -> Iterator[str]:
    if len(bridge.movers):
        yield "<h2>Largest movers</h2>"
    for (step,), movers in bridge.movers.group_by("step", maintain_order=True):
        rows = [
            [label(policy, 80), money(before), money(after), money(change, "+")]
            for _, policy, before, after, change in movers.iter_rows()
        ]
        yield f"<p><strong>{step}</strong>: {MEANINGS[step]}</p>"
        yield html_table(Section("", ["policy_id", "before", "after", "change"], rows))


def _parts(bridge: Bridge) -> Iterator[str]:
    yield f"<h1>Analysis of change</h1><p>{text(result.headline(bridge))}.</p>"
    yield _waterfall(bridge)
    if bridge.warnings:
        yield "<h2>Warnings</h2>" + html_list(bridge.warnings)
    yield html_section(result.steps(bridge))
    yield html_section(result.assumptions(bridge)) or "<h2>Assumptions that changed</h2><p>None did.</p>"
    for section in result.groups(bridge, _MOST_GROUPS):
        yield html_section(section) if section.title else f"<br>{html_table(section)}"
    yield from _movers(bridge)
    yield "<h2>Provenance</h2>" + html_record("Bases and inputs", bridge.provenance)
    yield f"<p>twolives {bridge.provenance['new']['version']}.</p>"


def render(bridge: Bridge) -> str:
    return html_page("Analysis of change", _parts(bridge))
