"""Prints messages and tables on the terminal.

Text from the input is shown as text: never as markup, and without control characters.
"""

import contextlib
import itertools
import logging
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TextIO

from twolives.cli.activity import activity
from twolives.io.pages.sections import Section

if TYPE_CHECKING:
    import polars as pl

_QUIET_SECONDS = 1.0
"""How long a run goes on before it gets a progress bar."""


def printable(text: str, lines: bool = False) -> str:
    """Spell out each character that can't be printed by its code. With `lines`, line breaks are kept."""
    return "".join(c if c.isprintable() or (lines and c == "\n") else ascii(c)[1:-1] for c in text)


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Print text to a stream, by default standard output. A character that its encoding lacks becomes "?"."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    encodable = printable(text, lines=True).encode(encoding, "replace").decode(encoding)
    print(encodable, file=stream, flush=True)


def complain(text: str) -> None:
    """Remove any spinner or progress bar, and print an error on standard error."""
    activity.end()
    say(f"error: {text}", sys.stderr)


class _Notices(logging.Handler):
    """Prints what the library logs on standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print one record. On a terminal, the notice that a kernel compiles becomes a spinner."""
        text = printable(record.getMessage())
        if hasattr(record, "compiling") and sys.stderr.isatty():
            activity.show_compiling()
        elif record.levelno >= logging.WARNING:
            say(f"warning: {text}", sys.stderr)
        else:
            say(text, sys.stderr)


def show_notices() -> None:
    """Have the library's notices and warnings printed from here on."""
    logger = logging.getLogger("twolives")
    logger.setLevel(logging.INFO)
    logger.addHandler(_Notices())


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Print a table, with its first `left` columns aligned left and the rest right. An empty header is left out.

    Nothing is cut or wrapped, so no figure loses a digit.
    """
    if any(header):
        rows = [header, *rows]
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        say(("  " + "  ".join(padded)).rstrip())


def show(*sections: Section | None) -> None:
    """Print each section's title, table and notes. A section that is None is passed over."""
    for section in filter(None, sections):
        say(f"\n{section.title}".rstrip())
        table(section.header, section.rows, section.labels)
        for note in section.notes:
            say(f"  {note}")


def show_value(value: object) -> str:
    """Return one value as text. Infinity is a term for life, and so is shown as "life"."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float):
        return str(value)
    if value == math.inf:
        return "life"
    return f"{value:,.2f}" if abs(value) >= 1e6 else f"{value:,.8g}"


def _is_figure(value: object) -> bool:
    """Tell whether a value is a finite float."""
    return isinstance(value, float) and math.isfinite(value)


def _column(values: list[Any]) -> list[str]:
    """Return a column's values as text. Its figures all get as many decimals as the largest leaves room for."""
    sizes = [abs(value) for value in values if _is_figure(value)]
    if all(size.is_integer() for size in sizes):
        decimals = 0
    elif max(sizes) >= 1e4:
        decimals = 2
    elif max(sizes) >= 100:
        decimals = 4
    else:
        decimals = 6
    return [f"{value:,.{decimals}f}" if _is_figure(value) else show_value(value) for value in values]


def show_frame(frame: "pl.DataFrame", total: Sequence[str] = ()) -> None:
    """Print a frame as a table. `total` names the columns whose sums go in a last line."""
    columns = []
    for column in frame:
        values = column.to_list()
        if total:
            values.append(column.sum() if column.name in total else None)
        columns.append(_column(values))
    rows = [list(row) for row in zip(*columns, strict=True)]
    if total:
        rows[-1][0] = "total"
    leading_labels = list(itertools.takewhile(lambda kind: not kind.is_numeric(), frame.dtypes))
    table(frame.columns, rows, left=len(leading_labels))


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    """Yield a function that moves a progress bar, given the rows done and the rows in all.

    The bar appears only once a run proves long. If standard error isn't a terminal, None is yielded.
    """
    if not sys.stderr.isatty():
        yield None
        return
    started = time.monotonic()

    def update(done: int, rows: int) -> None:
        if done >= rows:
            activity.end("Valuing")
        elif time.monotonic() - started > _QUIET_SECONDS:
            activity.show("Valuing", done / rows)

    try:
        yield update
    finally:
        activity.end()
