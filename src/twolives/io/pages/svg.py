"""Draws the charts of an HTML page as inline SVG, with no library: lines, bars beside a table, and a waterfall.

Horizontal positions are percentages, so a chart fills any width while its text keeps its size. Heights are in pixels.
Text stays text, so the browser sets it in any alphabet.
"""

import itertools
import math
from collections.abc import Callable, Sequence

from twolives.io.pages.axes import ChartAxis
from twolives.io.pages.markup import text
from twolives.io.pages.plots import ChartLine, Panel

NEUTRAL = "#44546a"
"""The colour of a bar that shows an amount, and not a change."""
RISE = "#c8641e"
FALL = "#2a7ab0"
RULE = "#d8dde5"
"""The colour of a grid line."""
MUTED = "#566074"
"""The colour of the line at 0, and of the lines that join a waterfall's bars."""
COLOURS = ("#1f4e79", "#c8641e", "#2e8b6f", "#8a4fa3", "#b5384d", "#4ba3d9", "#8c7a1f", "#6b7280")
"""The colours of a chart's lines, in order."""
_DASHES = ("none", "7 3", "2 2", "9 3 2 3")
"""The lines' patterns of dashes, so that they differ on paper without colour too."""
_WIDTHS = (60, 80, 100, 130, 160, 220, 300, 400, 520, 680)
"""A tick's label is hidden while its chart is narrower than one of these, in pixels."""
_LINES_HEIGHT = 170
"""The height of a chart of lines, without its horizontal axis."""
_AXIS_HEIGHT = 22
"""The room below a chart for the labels of its horizontal axis."""
_ROW_HEIGHT = 30
"""The height of one step of a waterfall."""
_BAR_HEIGHT = 20
"""The height of the bar within that step."""
_MOST_DOTS = 12
"""A line through at most so many points has a dot at each."""

STYLE = """
svg { display: block; overflow: visible; fill: currentColor; font-variant-numeric: tabular-nums }
figure { margin: 1rem 0 .4rem; break-inside: avoid; min-width: 0 } figcaption { font-weight: 600; margin-bottom: .2rem }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(18rem, 100%), 1fr)); gap: 0 2rem }
.frame { display: flex; margin-top: .8rem } .frame > svg { flex: none } .tick { font-size: 11px; fill: #566074 }
.plot { flex: 1; min-width: 0; container-type: inline-size }
.legend, .along { font-size: .82rem; color: #566074 } .along { text-align: center }
.legend { display: flex; flex-wrap: wrap; gap: 0 1rem } .legend svg { display: inline; margin-right: .3rem }
""" + "".join(f"@container (width < {width}px) {{ .from{width} {{ display: none }} }}\n" for width in _WIDTHS)
"""The CSS that a page needs for these charts."""


def _line(start: tuple[object, object], end: tuple[object, object], colour: str, dashes: str = "none") -> str:
    """Draw a straight line between two points (x, y). A coordinate is in pixels, or is a text such as "50%"."""
    x1, y1 = start
    x2, y2 = end
    return f'<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}" stroke="{colour}" stroke-dasharray="{dashes}"/>'


def _bar(start: float, end: float, top: float, height: float, colour: str) -> str:
    """Draw a horizontal bar between two positions in percent. Its outline keeps even the smallest bar visible."""
    width = max(abs(end - start), 0.05)
    place = f'x="{min(start, end):.2f}%" y="{top}" width="{width:.2f}%" height="{height}"'
    return f'<rect {place} fill="{colour}" stroke="{colour}" stroke-width=".6"/>'


def _change_colour(change: float) -> str:
    """Return the colour of a bar that shows a change."""
    return RISE if change > 0 else FALL


def _width_for_label(axis: ChartAxis, position: int) -> int | None:
    """Return the least width of a chart at which the tick at this position has its label, or None if it never has.

    As a chart narrows, every second label goes, and then every second of the rest. They are counted from the tick
    at 0, or else from the first, and that one always keeps its label.
    """
    origin = axis.ticks.index(0) if 0 in axis.ticks else 0
    distance = abs(position - origin)
    if distance == 0:
        return 0
    stride = distance & -distance  # the largest power of 2 that divides the distance
    gaps = len(axis.ticks) - 1
    needed = (axis.label_width + 8) * gaps / stride
    return next((width for width in _WIDTHS if width >= needed), None)


def _plot(axis: ChartAxis, height: int, description: str, marks: str) -> str:
    """Draw a horizontal axis with its grid lines, and the `marks` over it. The `description` is for screen readers."""
    grid = ""
    for position, (tick, label) in enumerate(zip(axis.ticks, axis.labels, strict=True)):
        x = f"{axis.at(tick)}%"
        grid += _line((x, 0), (x, height), RULE if tick else MUTED)
        width = _width_for_label(axis, position)
        if width is not None:
            grid += f'<text class="tick from{width}" x="{x}" y="{height + 16}" text-anchor="middle">{label}</text>'
    frame = f'width="100%" height="{height + _AXIS_HEIGHT}" role="img" aria-label="{text(description)}"'
    return f'<div class="plot"><svg {frame}>{grid}{marks}</svg></div>'


def _stroke(position: int) -> str:
    """Return the attributes that give the line at this position in a chart its colour and dashes."""
    dashes = _DASHES[position % len(_DASHES)]
    return f'fill="none" stroke="{COLOURS[position]}" stroke-width="2" stroke-dasharray="{dashes}"'


def _vertical_axis(axis: ChartAxis, logarithmic: bool) -> tuple[str, str]:
    """Draw the vertical axis of a chart of lines. Return its labels, which stand beside the plot, and its grid."""
    labels = ""
    grid = ""
    for tick, label in zip(axis.ticks, axis.labels, strict=True):
        y = round(_LINES_HEIGHT * (1 - axis.at(tick) / 100), 1)
        grid += _line((0, y), ("100%", y), RULE if tick or logarithmic else MUTED)
        labels += f'<text class="tick" x="{axis.label_width}" y="{y + 4}" text-anchor="end">{label}</text>'
    return f'<svg width="{axis.label_width + 8}" height="{_LINES_HEIGHT}">{labels}</svg>', grid


def _polyline(points: Sequence[tuple[float, float]], position: int) -> str:
    """Draw the line at this position in a chart. Its points are in percent, from the plot's top left corner."""
    path = " ".join(f"{x},{y}" for x, y in points)
    marks = (
        f'<svg height="{_LINES_HEIGHT}" viewBox="0 0 100 100" preserveAspectRatio="none">'
        f'<polyline points="{path}" {_stroke(position)} vector-effect="non-scaling-stroke"/></svg>'
    )
    if len(points) <= _MOST_DOTS:
        for x, y in points:
            marks += f'<circle cx="{x}%" cy="{_LINES_HEIGHT * y / 100:.1f}" r="3" fill="{COLOURS[position]}"/>'
    return marks


def _legend(shown: Sequence[ChartLine], left_out: int) -> str:
    """Return the legend of the lines that are shown, which also says how many are left out."""
    entries = ""
    for position, line in enumerate(shown):
        sample = f'<svg width="24" height="8"><path d="M0 4H24" {_stroke(position)}/></svg>'
        entries += f"<span>{sample}<bdi>{text(line.label)}</bdi></span>"
    if left_out:
        entries += f"<span>({left_out} more are not drawn)</span>"
    return f'<div class="legend">{entries}</div>'


def _axis_of_years(years: Sequence[float]) -> ChartAxis:
    """Return an axis with ticks at whole years, labelled as 2030 and not as 2,030."""
    axis = ChartAxis.spanning(min(years), max(years), least_gap=1)
    return ChartAxis(axis.ticks, [label.replace(",", "") for label in axis.labels])


def lines(panel: Panel) -> str:
    """Draw a figure with as many of a panel's lines as there are colours, or nothing if no line has a point.

    The panel's x must be in years. Its band, its `log_x` and its lines' styles are ignored.
    """
    drawable = [line for line in panel.lines if len(line.x)]
    shown = drawable[: len(COLOURS)]
    if not shown:
        return ""

    scaled: Callable[[float], float] = math.log10 if panel.log_y else float
    all_x = [x for line in shown for x in line.x]
    all_y = [scaled(y) for line in shown for y in line.y]
    x_axis = _axis_of_years(all_x)
    if panel.log_y:
        y_axis = ChartAxis.of_powers(min(all_y), max(all_y))
    else:
        y_axis = ChartAxis.spanning(min(0, *all_y), max(0, *all_y))

    y_labels, marks = _vertical_axis(y_axis, panel.log_y)
    for position, line in enumerate(shown):
        points = [(x_axis.at(x), round(100 - y_axis.at(scaled(y)), 2)) for x, y in zip(line.x, line.y, strict=True)]
        marks += _polyline(points, position)

    title = f"{panel.title}: {panel.y_label}"
    legend = _legend(shown, left_out=len(drawable) - len(shown))
    plot = _plot(x_axis, _LINES_HEIGHT, title, marks)
    return (
        f"<figure><figcaption>{text(title)}</figcaption>{legend}"
        f'<div class="frame" style="padding-right: {x_axis.label_width // 2}px">{y_labels}{plot}</div>'
        f'<div class="along">{text(panel.x_label)}</div></figure>'
    )


def bars(values: Sequence[float | None], changes: bool) -> list[str]:
    """Draw a bar from 0 for each row of a table, all on one scale. `changes` are coloured by their sign.

    A value of None gets an empty text. If every value is None or 0, the list is empty.
    """
    nonzero = [value for value in values if value]
    if not nonzero:
        return []
    axis = ChartAxis([min(0.0, *nonzero), max(0.0, *nonzero)], [])
    zero = axis.at(0)
    zero_line = _line((f"{zero}%", 0), (f"{zero}%", 18), MUTED)
    drawn = []
    for value in values:
        if value is None:
            drawn.append("")
            continue
        colour = _change_colour(value) if changes else NEUTRAL
        bar = _bar(zero, axis.at(value), top=3, height=12, colour=colour) if value else ""
        drawn.append(f'<svg width="100%" height="18" aria-hidden="true">{bar}{zero_line}</svg>')
    return drawn


def _waterfall_axis(levels: Sequence[float]) -> ChartAxis:
    """Return an axis for a waterfall's running totals. It starts from 0, unless the steps would be too small to see."""
    low, high = min(levels), max(levels)
    spread = high - low
    is_flat = not spread or spread < 1e-9 * max(abs(low), abs(high))
    is_near_zero = min(abs(low), abs(high)) < 2 * spread
    if is_flat or is_near_zero:
        return ChartAxis.spanning(min(low, 0), max(high, 0))
    if low > 0:
        return ChartAxis.spanning(low - spread / 4, high)
    return ChartAxis.spanning(low, high + spread / 4)


def _waterfall_column(cells: Sequence[str], right_aligned: bool) -> str:
    """Draw a column of text beside a waterfall, with its first and last rows in bold."""
    x, anchor = (100, "end") if right_aligned else (0, "start")
    rows = ""
    for i, cell in enumerate(cells):
        weight = 600 if i in (0, len(cells) - 1) else 400
        rows += f'<text x="{x}%" y="{i * _ROW_HEIGHT + 19}" font-weight="{weight}">{text(cell)}</text>'
    width = f"{0.62 * max(map(len, cells)) + 0.5:.1f}em"
    height = _ROW_HEIGHT * len(cells)
    return f'<svg width="{width}" height="{height}" font-size=".9em" text-anchor="{anchor}">{rows}</svg>'


def waterfall(title: str, names: Sequence[str], values: Sequence[float], figures: Sequence[str]) -> str:
    """Draw a waterfall, in which the first and last `values` are totals, and the others the changes between them.

    Each value has a row, with its name on the left and its figure, as text, on the right.
    """
    levels = [*itertools.accumulate(values[:-1]), values[-1]]
    axis = _waterfall_axis(levels)
    nearest_zero = min(max(0.0, axis.ticks[0]), axis.ticks[-1])  # the point of the axis where the totals' bars start
    last = len(values) - 1

    marks = ""
    for i, (value, level) in enumerate(zip(values, levels, strict=True)):
        top = i * _ROW_HEIGHT + (_ROW_HEIGHT - _BAR_HEIGHT) / 2
        x = axis.at(level)
        if value and i in (0, last):
            marks += _bar(axis.at(nearest_zero), x, top, _BAR_HEIGHT, NEUTRAL)
        elif value:
            marks += _bar(axis.at(levels[i - 1]), x, top, _BAR_HEIGHT, _change_colour(value))
        if i != last:  # a dotted line leads down to the next row
            below_bar = top + _BAR_HEIGHT if value else top
            marks += _line((f"{x}%", below_bar), (f"{x}%", top + _ROW_HEIGHT), MUTED, dashes="2 2")

    left = _waterfall_column(names, right_aligned=False)
    plot = _plot(axis, _ROW_HEIGHT * len(names), title, marks)
    right = _waterfall_column(figures, right_aligned=True)
    figure = f'<figure><div class="frame">{left}{plot}{right}</div></figure>'
    if nearest_zero != 0:
        figure += "<p>The axis doesn't start at 0, so the opening and closing bars are cut short.</p>"
    return figure
