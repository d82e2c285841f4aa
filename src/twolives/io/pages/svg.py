"""Charts as inline SVG, with no library.

Positions are percentages, so a chart fills any width while its text keeps its size, and the browser sets every script.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from twolives.io.pages.markup import text
from twolives.io.pages.plots import Panel

NEUTRAL, RISE, FALL, RULE, MUTED = "#44546a", "#c8641e", "#2a7ab0", "#d8dde5", "#566074"
COLOURS = ("#1f4e79", "#c8641e", "#2e8b6f", "#8a4fa3", "#b5384d", "#4ba3d9", "#8c7a1f", "#6b7280")
_DASHES = ("none", "7 3", "2 2", "9 3 2 3")
"""So that lines differ on paper without colour too."""
_WIDTHS = (60, 80, 100, 130, 160, 220, 300, 400, 520, 680)
"""A tick's label is hidden while its chart is narrower than one of these, in pixels."""
_CHARACTER, _HEIGHT, _AXIS, _ROW, _BAR = 7.2, 170, 22, 30, 20

STYLE = """
svg { display: block; overflow: visible; fill: currentColor; font-variant-numeric: tabular-nums }
figure { margin: 1rem 0 .4rem; break-inside: avoid; min-width: 0 } figcaption { font-weight: 600; margin-bottom: .2rem }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(18rem, 100%), 1fr)); gap: 0 2rem }
.frame { display: flex; margin-top: .8rem } .frame > svg { flex: none } .tick { font-size: 11px; fill: #566074 }
.plot { flex: 1; min-width: 0; container-type: inline-size }
.legend, .along { font-size: .82rem; color: #566074 } .along { text-align: center }
.legend { display: flex; flex-wrap: wrap; gap: 0 1rem } .legend svg { display: inline; margin-right: .3rem }
""" + "".join(f"@container (width < {width}px) {{ .from{width} {{ display: none }} }}\n" for width in _WIDTHS)


@dataclass(frozen=True)
class Axis:
    ticks: Sequence[float]
    labels: Sequence[str]

    @classmethod
    def spanning(cls, low: float, high: float, least_gap: float = 0.0) -> Self:
        """With round ticks, all in one unit."""
        rough = max((high - low or abs(high) or 1) / 6, least_gap, 1e-12)
        power = 10.0 ** math.floor(math.log10(rough))
        gap = next(power * each for each in (1, 2, 5, 10, 20) if power * each >= rough * (1 - 1e-9))
        first = math.floor(low / gap + 1e-9)
        ticks = [gap * i for i in range(first, max(math.ceil(high / gap - 1e-9), first + 1) + 1)]
        size = max(map(abs, ticks))
        units = ((1e12, " tn"), (1e9, " bn"), (1e6, " m"))
        unit, suffix = next((each for each in units if size >= each[0]), (1.0, ""))
        decimals = max(0, -math.floor(math.log10(gap / unit) + 1e-6))
        return cls(ticks, [f"{tick / unit:,.{decimals}f}{suffix}" if tick else "0" for tick in ticks])

    @classmethod
    def of_powers(cls, low: float, high: float) -> Self:
        """For values that are logarithms to the base 10."""
        last = math.ceil(high)
        gap = max(math.ceil((last - low) / 7), 1)
        ticks = range(last - gap * max(math.ceil((last - low) / gap), 1), last + 1, gap)
        return cls(ticks, [f"{10.0**tick:.{max(-tick, 0)}f}" if tick > -7 else f"1e{tick}" for tick in ticks])

    def at(self, value: float) -> float:
        """In percent of the axis's length."""
        return round(100 * (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0]), 2)

    @property
    def label_width(self) -> int:
        return round(_CHARACTER * max(map(len, self.labels)))


def _line(x1: object, y1: object, x2: object, y2: object, colour: str, dashes: str = "none") -> str:
    return f'<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}" stroke="{colour}" stroke-dasharray="{dashes}"/>'


def _rect(start: float, end: float, top: float, height: float, colour: str) -> str:
    """The stroke keeps the smallest bar visible."""
    place = f'x="{min(start, end):.2f}%" y="{top}" width="{max(abs(end - start), 0.05):.2f}%" height="{height}"'
    return f'<rect {place} fill="{colour}" stroke="{colour}" stroke-width=".6"/>'


def _plot(axis: Axis, height: int, label: str, marks: str) -> str:
    """Marks over a horizontal axis. As it narrows, every second label goes, and then every second of the rest."""
    parts, gaps = [], len(axis.ticks) - 1
    origin = axis.ticks.index(0) if 0 in axis.ticks else 0
    for i, (tick, words) in enumerate(zip(axis.ticks, axis.labels, strict=True)):
        x, stride = f"{axis.at(tick)}%", (i - origin) & (origin - i)
        needed = (axis.label_width + 8) * gaps / stride if stride else 0
        parts.append(_line(x, 0, x, height, RULE if tick else MUTED))
        if (width := next((each for each in (0, *_WIDTHS) if each >= needed), None)) is not None:
            parts.append(
                f'<text class="tick from{width}" x="{x}" y="{height + 16}" text-anchor="middle">{words}</text>'
            )
    frame = f'width="100%" height="{height + _AXIS}" role="img" aria-label="{text(label)}"'
    return f'<div class="plot"><svg {frame}>{"".join(parts)}{marks}</svg></div>'


def _stroke(position: int) -> str:
    dashes = _DASHES[position % len(_DASHES)]
    return f'fill="none" stroke="{COLOURS[position]}" stroke-width="2" stroke-dasharray="{dashes}"'


def lines(panel: Panel) -> str:
    """A figure with as many of the panel's lines as there are colours. Its x is in years."""
    every = [line for line in panel.lines if len(line.x)]
    if not (shown := every[: len(COLOURS)]):
        return ""
    scaled: Callable[[float], float] = math.log10 if panel.log_y else float
    xs, ys = [x for line in shown for x in line.x], [scaled(y) for line in shown for y in line.y]
    across = Axis.spanning(min(xs), max(xs), least_gap=1)
    across = Axis(across.ticks, [each.replace(",", "") for each in across.labels])
    up = Axis.of_powers(min(ys), max(ys)) if panel.log_y else Axis.spanning(min(0, *ys), max(0, *ys))
    marks, ticks, legend = [], [], []
    for tick, words in zip(up.ticks, up.labels, strict=True):
        y = round(_HEIGHT * (1 - up.at(tick) / 100), 1)
        marks.append(_line(0, y, "100%", y, RULE if tick or panel.log_y else MUTED))
        ticks.append(f'<text class="tick" x="{up.label_width}" y="{y + 4}" text-anchor="end">{words}</text>')
    for i, line in enumerate(shown):
        points = [(across.at(x), round(100 - up.at(scaled(y)), 2)) for x, y in zip(line.x, line.y, strict=True)]
        path = " ".join(f"{x},{y}" for x, y in points)
        marks.append(
            f'<svg height="{_HEIGHT}" viewBox="0 0 100 100" preserveAspectRatio="none">'
            f'<polyline points="{path}" {_stroke(i)} vector-effect="non-scaling-stroke"/></svg>'
        )
        for x, y in points * (len(points) <= 12):
            marks.append(f'<circle cx="{x}%" cy="{_HEIGHT * y / 100:.1f}" r="3" fill="{COLOURS[i]}"/>')
        key = f'<svg width="24" height="8"><path d="M0 4H24" {_stroke(i)}/></svg>'
        legend.append(f"<span>{key}<bdi>{text(line.label)}</bdi></span>")
    legend += [f"<span>({len(every) - len(shown)} more are not drawn)</span>"] * (len(every) > len(shown))
    title = f"{panel.title}: {panel.y_label}"
    return (
        f'<figure><figcaption>{text(title)}</figcaption><div class="legend">{"".join(legend)}</div>'
        f'<div class="frame" style="padding-right: {across.label_width // 2}px">'
        f'<svg width="{up.label_width + 8}" height="{_HEIGHT}">{"".join(ticks)}</svg>'
        f'{_plot(across, _HEIGHT, title, "".join(marks))}</div><div class="along">{text(panel.x_label)}</div></figure>'
    )


def bars(values: Sequence[float | None], changes: bool) -> list[str]:
    """A bar from 0 for each row of a table, all on one scale. `changes` are coloured by their sign."""
    known = [0.0, *(value for value in values if value)]
    if len(known) == 1:
        return []
    axis = Axis([min(known), max(known)], [])
    zero, drawn = axis.at(0), []
    for value in values:
        colour = (RISE if value and value > 0 else FALL) if changes else NEUTRAL
        bar = _rect(zero, axis.at(value), 3, 12, colour) if value else ""
        rule = _line(f"{zero}%", 0, f"{zero}%", 18, MUTED)
        drawn.append("" if value is None else f'<svg width="100%" height="18" aria-hidden="true">{bar}{rule}</svg>')
    return drawn


def _around(levels: Sequence[float]) -> Axis:
    """It starts from 0 unless that would make the steps too small to see."""
    low, high = min(levels), max(levels)
    spread = high - low
    if spread < 1e-9 * max(abs(low), abs(high)) or min(abs(low), abs(high)) < 2 * spread or not spread:
        return Axis.spanning(min(low, 0), max(high, 0))
    return Axis.spanning(low - spread / 4, high) if low > 0 else Axis.spanning(low, high + spread / 4)


def waterfall(title: str, names: Sequence[str], values: Sequence[float], figures: Sequence[str]) -> str:
    """The first and last values are totals, and the others the changes between them."""
    levels, ends = [*itertools.accumulate(values[:-1]), values[-1]], (0, len(values) - 1)
    axis, height = _around(levels), _ROW * len(names)
    base, marks = min(max(0.0, axis.ticks[0]), axis.ticks[-1]), []
    for i, (value, level) in enumerate(zip(values, levels, strict=True)):
        top, x = i * _ROW + (_ROW - _BAR) / 2, axis.at(level)
        if value:
            colour = NEUTRAL if i in ends else RISE if value > 0 else FALL
            marks.append(_rect(axis.at(base if i in ends else levels[i - 1]), x, top, _BAR, colour))
        if i != ends[1]:
            marks.append(_line(f"{x}%", top + _BAR * bool(value), f"{x}%", top + _ROW, MUTED, "2 2"))

    def column(cells: Sequence[str], anchor: str) -> str:
        rows = "".join(
            f'<text x="{100 * (anchor == "end")}%" y="{i * _ROW + 19}" font-weight="{600 if i in ends else 400}">'
            f"{text(cell)}</text>"
            for i, cell in enumerate(cells)
        )
        width = f"{0.62 * max(map(len, cells)) + 0.5:.1f}em"
        return f'<svg width="{width}" height="{height}" font-size=".9em" text-anchor="{anchor}">{rows}</svg>'

    cut = "<p>The axis doesn't start at 0, so the opening and closing bars are cut short.</p>" * bool(base)
    plot = _plot(axis, height, title, "".join(marks))
    return f'<figure><div class="frame">{column(names, "start")}{plot}{column(figures, "end")}</div></figure>{cut}'
