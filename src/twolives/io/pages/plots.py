"""Describes charts, and draws them as files of their own with Matplotlib, which is an optional extra."""

import importlib.util
import io
import logging
import math
import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from twolives.errors import UsageError
from twolives.io.files.staging import write_whole

_FORMATS = ("png", "svg", "pdf")
_NO_GLYPH = "the plot's font lacks some characters of its labels: draw it as .svg, which keeps them as text"
_STYLES: dict[str, dict[str, Any]] = {
    "solid": {"linewidth": 1.8},
    "dashed": {"linewidth": 1.2, "linestyle": "--", "color": "0.25"},
    "points": {"linestyle": "", "marker": "o", "markersize": 3, "color": "0.25"},
}
"""Matplotlib's settings for each style of line."""


@dataclass(frozen=True)
class ChartLine:
    """One series of points in a chart, with its label for the legend."""

    label: str
    x: Sequence[Any]
    y: Sequence[float]
    style: Literal["solid", "dashed", "points"] = "solid"


@dataclass(frozen=True)
class Panel:
    """One chart: its title, the labels of its axes, and what is drawn in it."""

    title: str
    x_label: str
    y_label: str
    lines: Sequence[ChartLine]
    band: tuple[str, Sequence[float], Sequence[float], Sequence[float]] | None = None
    """A shaded area, given as its label, its x, and its lower and upper edges."""
    log_x: bool = False
    log_y: bool = False


def available() -> bool:
    """Tell whether Matplotlib is installed."""
    return importlib.util.find_spec("matplotlib") is not None


def check_target(path: str | os.PathLike[str]) -> str:
    """Return the format that a plot's path names. Refuse an unknown one, or any if Matplotlib is missing."""
    form = Path(path).suffix.lower().lstrip(".")
    if form not in _FORMATS:
        raise UsageError(f"cannot draw {path}: the name must end in .png, .svg or .pdf")
    if not available():
        raise UsageError("plots need an extra: pip install 'twolives[plots]'")
    return form


def _literal(text: object) -> str:
    """Escape the dollar signs in a label, since Matplotlib takes text between them for a formula."""
    return str(text).replace("$", r"\$")


def _tick_label(value: float, _: object) -> str:
    """Return the label of a tick, such as "2,500" or "1.5 bn"."""
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:g} {suffix}"
    return f"{value:,.6g}"


def _draw_panel(axes: Any, panel: Panel) -> None:
    """Draw one panel on Matplotlib's axes."""
    if panel.log_x:
        axes.set_xscale("log")
    if panel.log_y:
        axes.set_yscale("log")
    if not any(isinstance(x, str) for line in panel.lines for x in line.x[:1]):
        axes.xaxis.set_major_formatter(_tick_label)
    axes.yaxis.set_major_formatter(_tick_label)

    drawn = []
    labels = []
    for line in panel.lines:
        style = _STYLES[line.style]
        if len(line.x) == 1:  # a line through one point can't be seen
            style = style | {"marker": "o"}
        drawn += axes.plot(line.x, line.y, **style)
        labels.append(_literal(line.label))
    if panel.band:
        label, x, lower, upper = panel.band
        drawn.append(axes.fill_between(x, lower, upper, color="0.88", linewidth=0))
        labels.append(label)

    axes.set(title=_literal(panel.title), xlabel=panel.x_label, ylabel=panel.y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.93")
    if drawn:
        axes.legend(drawn, labels, frameon=False)


def _log_warnings(caught: Sequence[warnings.WarningMessage], form: str) -> None:
    """Log each of Matplotlib's warnings once, with one message of ours for all those about missing characters."""
    messages = []
    for warning in caught:
        if warning.category is not UserWarning:
            continue
        message = str(warning.message)
        if not re.search("Glyph|does not support", message):
            messages.append(message)
        elif form != "svg":  # there the viewer sets the text, in its own fonts
            messages.append(_NO_GLYPH)
    for message in dict.fromkeys(messages):
        logging.getLogger("twolives").warning("%s", message)


def draw(panels: Sequence[Panel], form: str) -> bytes:
    """Return an image of the panels, two to a row, in the format "png", "svg" or "pdf"."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(7.5 if columns == 1 else 11, 3.8 * rows), layout="constrained")
    for position, panel in enumerate(panels, 1):
        _draw_panel(figure.add_subplot(rows, columns, position), panel)
    image = io.BytesIO()
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(image, format=form, dpi=110)
    _log_warnings(caught, form)
    return image.getvalue()


def save(path: str | os.PathLike[str], panels: Sequence[Panel]) -> None:
    """Draw the panels to a file, in the format that its extension names."""
    write_whole(path, draw(panels, check_target(path)))
