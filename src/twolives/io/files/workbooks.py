"""Writes a table as the one sheet of an .xlsx workbook."""

import contextlib
import datetime
import math
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from twolives.errors import UsageError
from twolives.io.files.staging import StagedFile, writing
from twolives.io.reading.scratch import scratch_file

MOST_ROWS, _LONGEST_TEXT, _DIGITS = 1_048_575, 32_767, 15
"""A sheet's rows below its header, a cell's characters, and the digits that a cell's number shows."""
_FIRST_DAY = datetime.date(1900, 3, 1)
"""Excel counts the days before it wrongly, or not at all."""


def refuse_long(path: object, rows: int) -> None:
    if rows > MOST_ROWS:
        raise UsageError(
            f"cannot write {path}: its table has at least {rows:,} rows, and a sheet holds {MOST_ROWS:,}: "
            "write .parquet or .csv"
        )


def _cells(column: pl.Series) -> list[Any]:
    """As text, where a workbook has no type that holds them whole."""
    kind = column.dtype
    if kind.is_integer() or kind.is_decimal():
        whole = (column.cast(pl.String).str.count_matches(r"\d") <= _DIGITS).all()
    else:
        whole = kind.is_float() or kind in (pl.Boolean, pl.Null)
    if kind == pl.Date or (isinstance(kind, pl.Datetime) and kind.time_zone is None):
        whole = column.cast(pl.Date).is_between(_FIRST_DAY, datetime.date.max).all()
    if not whole:
        column = column.dt.to_string() if kind == pl.Duration else column.cast(pl.String)
    return column.to_list()


class Sheet:
    """Rows wait in a temporary folder, so memory doesn't grow with them."""

    def __init__(self, file: StagedFile) -> None:
        import xlsxwriter

        self._file, self._row = file, 0
        self._cleanup = contextlib.ExitStack()
        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        self._packed = self._cleanup.enter_context(scratch_file())
        self._book = xlsxwriter.Workbook(self._packed, {"constant_memory": True, "tmpdir": folder})
        self._book.use_zip64()
        self._book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # so that a run repeats to the byte
        self._sheet = self._book.add_worksheet()
        self._sheet.freeze_panes(1, 0)
        self._formats = {
            kind: self._book.add_format(style)
            for kind, style in {
                datetime.date: {"num_format": "yyyy-mm-dd"},
                datetime.datetime: {"num_format": "yyyy-mm-dd hh:mm:ss"},
                "header": {"bold": True},
            }.items()
        }

    def _put(self, column: int, name: str, cell: Any) -> None:
        """Each by its type, so that no text becomes a formula, a link or a number."""
        if isinstance(cell, bool):
            self._sheet.write_boolean(self._row, column, cell)
        elif isinstance(cell, datetime.date):
            self._sheet.write_datetime(self._row, column, cell, self._formats[type(cell)])
        elif not isinstance(cell, str) and math.isfinite(cell):
            self._sheet.write_number(self._row, column, float(cell))
        elif len(text := str(cell)) > _LONGEST_TEXT:
            raise UsageError(
                f"cannot write {self._file.path}: {name} in row {self._row} is longer than the {_LONGEST_TEXT:,} "
                "characters that a cell holds"
            )
        else:
            style = [self._formats["header"]] * (self._row == 0)
            if text.startswith("<r>") and text.endswith("</r>"):  # which the library would take for its own XML
                self._sheet.write_rich_string(self._row, column, text[0], text[1], text[2:], *style)
            else:
                self._sheet.write_string(self._row, column, text, *style)

    def _rows(self, frame: pl.DataFrame) -> Iterator[Any]:
        if not self._row:
            for i, name in enumerate(frame.columns):
                self._sheet.set_column(i, i, min(max(len(name) + 2, 14), 40))
            yield frame.columns
        yield from zip(*map(_cells, frame), strict=True)

    def write(self, frame: pl.DataFrame) -> None:
        refuse_long(self._file.path, max(self._row - 1, 0) + len(frame))
        with writing(Path(tempfile.gettempdir())):
            for row in self._rows(frame):
                for column, (name, cell) in enumerate(zip(frame.columns, row, strict=True)):
                    if cell is not None:
                        self._put(column, name, cell)
                self._row += 1

    def close(self, keep: bool) -> None:
        from xlsxwriter.exceptions import FileCreateError

        with self._cleanup, writing(self._file.path):
            try:
                self._book.close()
            except FileCreateError as error:
                if keep:
                    raise error.args[0] from None
            if keep:
                self._packed.seek(0)
                shutil.copyfileobj(self._packed, self._file)
