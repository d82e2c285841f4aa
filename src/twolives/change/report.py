"""A bridge as one HTML page, with its waterfall."""

import itertools
import json
import math
from collections.abc import Iterator
from html import escape

from twolives.change import result
from twolives.change.result import MEANINGS, TOTALS, Bridge
from twolives.output.figures import Section, money
from twolives.output.page import html_page, html_section, html_table

_MOST_GROUPS = 50
_WIDTH, _LEFT, _RIGHT, _ROW, _BAR, _AXIS = 900, 120, 740, 30, 20, 26
_TOTAL, _RISE, _FALL, _RULE, _MUTED = "#44546a", "#c8641e", "#2a7ab0", "#d8dde5", "#566074"


def _ticks(levels: list[float]) -> list[float]:
    """Round figures that span the levels. They start from 0 unless that would make the steps too small to see."""
    low, high = min(levels), max(levels)
    spread = high - low
    if spread < 1e-9 * max(abs(low), abs(high)) or min(abs(low), abs(high)) < 2 * spread or not spread:
        low, high = min(low, 0), max(high, 0)
    else:
        low, high = (low - spread / 4, high) if low > 0 else (low, high + spread / 4)
    rough = (high - low or 1) / 5
    unit = 10.0 ** math.floor(math.log10(rough))
    gap = next(unit * each for each in (1, 2, 5, 10, 20) if unit * each >= rough)
    first = math.floor(low / gap)
    return [gap * i for i in range(first, max(math.ceil(high / gap), first + 1) + 1)]


def _waterfall(bridge: Bridge) -> str:
    names, reserves = bridge.total["step"].to_list(), bridge.total["reserve"].to_list()
    levels = [*itertools.accumulate(reserves[:-1]), reserves[-1]]
    ticks, bottom = _ticks(levels), _ROW * len(names)
    base = min(max(0.0, ticks[0]), ticks[-1])

    def x(level: float) -> float:
        return round(_LEFT + (level - ticks[0]) / (ticks[-1] - ticks[0]) * (_RIGHT - _LEFT), 1)

    parts, decimals = [], max(0, -math.floor(math.log10(ticks[1] - ticks[0]) + 1e-6))
    for tick in ticks:
        parts.append(f'<path d="M{x(tick)} 0V{bottom}" stroke="{_RULE if tick else _MUTED}"/>')
        label = f'x="{x(tick)}" y="{bottom + 17}" text-anchor="middle" font-size="11" fill="{_MUTED}"'
        parts.append(f"<text {label}>{tick:,.{decimals}f}</text>")
    for i, (step, reserve, level) in enumerate(zip(names, reserves, levels, strict=True)):
        total, top = step in TOTALS, i * _ROW + (_ROW - _BAR) / 2
        left, right = sorted((x(base if total else levels[i - 1]), x(level)))
        if reserve:
            colour = _TOTAL if total else _RISE if reserve > 0 else _FALL
            parts.append(
                f'<rect x="{left}" y="{top}" width="{max(right - left, 1):.1f}" height="{_BAR}" fill="{colour}"/>'
            )
        if step != "closing":
            start = top + _BAR * bool(reserve)
            parts.append(f'<path d="M{x(level)} {start}V{top + _ROW}" stroke="{_MUTED}" stroke-dasharray="2 2"/>')
        text = f'y="{top + 15}" font-weight="{600 if total else 400}"'
        parts.append(f'<text x="0" {text}>{step}</text>')
        parts.append(f'<text x="{_WIDTH}" {text} text-anchor="end">{result.signed(step, reserve)}</text>')
    cut = "<p>The axis doesn't start at 0, so the opening and closing bars are cut short.</p>" * bool(base)
    return (
        f'<svg viewBox="0 0 {_WIDTH} {bottom + _AXIS}" role="img" aria-label="Waterfall of the reserve" '
        f'font-size="14" fill="currentColor" style="margin-top: 1rem">{"".join(parts)}</svg>{cut}'
    )


def _movers(bridge: Bridge) -> Iterator[str]:
    if len(bridge.movers):
        yield "<h2>Largest movers</h2>"
    for (step,), movers in bridge.movers.group_by("step", maintain_order=True):
        rows = [
            [str(policy)[:80], money(before), money(after), money(change, "+")]
            for _, policy, before, after, change in movers.iter_rows()
        ]
        yield f"<p><strong>{step}</strong>: {MEANINGS[step]}</p>"
        yield html_table(Section("", ["policy_id", "before", "after", "change"], rows))


def _parts(bridge: Bridge) -> Iterator[str]:
    yield f"<h1>Analysis of change</h1><p>{escape(result.headline(bridge))}.</p>"
    yield _waterfall(bridge)
    if bridge.warnings:
        yield "<h2>Warnings</h2><ul>" + "".join(f"<li>{escape(text)}</li>" for text in bridge.warnings) + "</ul>"
    yield html_section(result.steps(bridge))
    yield html_section(result.assumptions(bridge)) or "<h2>Assumptions that changed</h2><p>None did.</p>"
    for section in result.groups(bridge, _MOST_GROUPS):
        yield html_section(section) if section.title else f"<br>{html_table(section)}"
    yield from _movers(bridge)
    record = escape(json.dumps(bridge.provenance, indent=2, ensure_ascii=False))
    yield f"<h2>Provenance</h2><details><summary>Bases and inputs</summary><pre>{record}</pre></details>"
    yield f"<p>twolives {bridge.provenance['new']['version']}.</p>"


def render(bridge: Bridge) -> str:
    return html_page("Analysis of change", _parts(bridge))
