"""Charts as files of their own, drawn with Matplotlib, which is an extra."""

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


@dataclass(frozen=True)
class ChartLine:
    label: str
    x: Sequence[Any]
    y: Sequence[float]
    style: Literal["solid", "dashed", "points"] = "solid"


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    lines: Sequence[ChartLine]
    band: tuple[str, Sequence[float], Sequence[float], Sequence[float]] | None = None
    """A label, then x, and the band's lower and upper edges."""
    log_x: bool = False
    log_y: bool = False


def available() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def check_target(path: str | os.PathLike[str]) -> str:
    """The plot's format, if it can be drawn at all."""
    form = Path(path).suffix.lower().lstrip(".")
    if form not in _FORMATS:
        raise UsageError(f"cannot draw {path}: the name must end in .png, .svg or .pdf")
    if not available():
        raise UsageError("plots need an extra: pip install 'twolives[plots]'")
    return form


def _literal(text: object) -> str:
    """Matplotlib takes text between dollar signs for a formula."""
    return str(text).replace("$", r"\$")


def _tick(value: float, _: object) -> str:
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:g} {suffix}"
    return f"{value:,.6g}"


def _draw(axes: Any, panel: Panel) -> None:
    drawn, labels = [], []
    if panel.log_x:
        axes.set_xscale("log")
    if panel.log_y:
        axes.set_yscale("log")
    axes.xaxis.set_major_formatter(_tick)
    axes.yaxis.set_major_formatter(_tick)
    for line in panel.lines:
        drawn += axes.plot(line.x, line.y, **_STYLES[line.style] | ({"marker": "o"} if len(line.x) == 1 else {}))
        labels.append(_literal(line.label))
    if panel.band:
        drawn.append(axes.fill_between(*panel.band[1:], color="0.88", linewidth=0))
        labels.append(panel.band[0])
    axes.set(title=_literal(panel.title), xlabel=panel.x_label, ylabel=panel.y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.93")
    if drawn:
        axes.legend(drawn, labels, frameon=False)


def draw(panels: Sequence[Panel], form: str) -> bytes:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(7.5 if columns == 1 else 11, 3.8 * rows), layout="constrained")
    for position, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(rows, columns, position), panel)
    image = io.BytesIO()
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(image, format=form, dpi=110)
    said = dict.fromkeys(str(each.message) for each in caught if each.category is UserWarning)
    notices = dict.fromkeys(_NO_GLYPH if re.search("Glyph|does not support", each) else each for each in said)
    for notice in notices:
        if notice != _NO_GLYPH or form != "svg":  # there the viewer sets the text, in its own fonts
            logging.getLogger("twolives").warning("%s", notice)
    return image.getvalue()


def save(path: str | os.PathLike[str], panels: Sequence[Panel]) -> None:
    write_whole(path, draw(panels, check_target(path)))
