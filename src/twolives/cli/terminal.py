"""Writing to the terminal. Text from the input is shown as text: never as markup, and without control characters."""

import contextlib
import itertools
import logging
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from twolives.cli.activity import activity
from twolives.io.pages.sections import Section

if TYPE_CHECKING:
    import polars as pl

_QUIET_SECONDS = 1.0


def printable(text: str, lines: bool = False) -> str:
    return "".join(c if c.isprintable() or (lines and c == "\n") else ascii(c)[1:-1] for c in text)


def say(text: str = "", stream: Any = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(printable(text, lines=True).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def complain(text: str) -> None:
    activity.end()
    say(f"error: {text}", sys.stderr)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        if hasattr(record, "compiling") and sys.stderr.isatty():
            activity.show_compiling()
        else:
            say(("warning: " if record.levelno >= logging.WARNING else "") + text, sys.stderr)


def show_notices() -> None:
    logger = logging.getLogger("twolives")
    logger.setLevel(logging.INFO)
    logger.addHandler(_Notices())


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Columns after the first `left` are set right. Nothing is cut or wrapped, so no figure loses a digit."""
    cells = [[printable(cell) for cell in row] for row in ([header] if any(header) else []) + list(rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        say(("  " + "  ".join(padded)).rstrip())


def show(*sections: Section | None) -> None:
    for section in filter(None, sections):
        say(f"\n{section.title}".rstrip())
        table(section.header, section.rows, section.labels)
        for note in section.notes:
            say(f"  {note}")


def show_value(value: object) -> str:
    if isinstance(value, float):
        return "life" if value == float("inf") else f"{value:,.2f}" if abs(value) >= 1e6 else f"{value:,.8g}"
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _column(values: list[Any]) -> list[str]:
    """Figures with as many decimals as the column's largest leaves room for."""
    finite = [abs(value) for value in values if isinstance(value, float) and math.isfinite(value)]
    decimals = (
        0
        if all(value.is_integer() for value in finite)
        else 2
        if max(finite) >= 1e4
        else 4
        if max(finite) >= 100
        else 6
    )
    return [f"{v:,.{decimals}f}" if isinstance(v, float) and math.isfinite(v) else show_value(v) for v in values]


def show_frame(frame: "pl.DataFrame", total: Sequence[str] = ()) -> None:
    """`total` names the columns whose sums go in a last line."""
    columns = [column.to_list() + [column.sum() if column.name in total else None] * bool(total) for column in frame]
    rows = [list(row) for row in zip(*map(_column, columns), strict=True)]
    if total:
        rows[-1][0] = "total"
    table(
        frame.columns, rows, left=sum(1 for _ in itertools.takewhile(lambda kind: not kind.is_numeric(), frame.dtypes))
    )


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    """Yields a function of rows done and rows in all. The bar appears only on a terminal, once a run proves long."""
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
