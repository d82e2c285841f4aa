"""Writes a table as the one sheet of an .xlsx workbook."""

import contextlib
import datetime
import math
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from twolives.errors import UsageError
from twolives.io.files.hidden import hidden_folder
from twolives.io.files.staging import StagedFile, writing
from twolives.io.reading.scratch import scratch_file

MOST_ROWS = 1_048_575
"""How many rows a sheet holds below its header."""
_LONGEST_TEXT = 32_767
"""How many characters a cell holds."""
_MOST_DIGITS = 15
"""How many digits of a number a cell shows."""
_FIRST_DAY = datetime.date(1900, 3, 1)
"""The first day that a cell can hold as a date. Excel counts earlier days wrongly, or not at all."""
_LAST_INSTANT = datetime.datetime(9999, 12, 31, 23, 59, 59)
"""The last instant that a cell can show. Excel rounds a later one to a day that it doesn't have."""


def refuse_long(path: object, rows: int) -> None:
    """Refuse a table that has more rows than a sheet holds."""
    if rows > MOST_ROWS:
        raise UsageError(
            f"cannot write {path}: its table has at least {rows:,} rows, and a sheet holds {MOST_ROWS:,}: "
            "write .parquet or .csv"
        )


def _has_cell_type(column: pl.Series) -> bool:
    """Tell whether a workbook has a type other than text that holds all of a column's values without loss."""
    kind = column.dtype
    if kind.is_integer() or kind.is_decimal():
        digits = column.cast(pl.String).str.count_matches(r"\d")
        return (digits <= _MOST_DIGITS).all()
    if kind == pl.Date or (isinstance(kind, pl.Datetime) and kind.time_zone is None):
        days_fit = column.cast(pl.Date).is_between(_FIRST_DAY, datetime.date.max).all()
        return days_fit and (column.cast(pl.Datetime("us")) <= _LAST_INSTANT).all()
    return kind.is_float() or kind in (pl.Boolean, pl.Null)


def _cells(column: pl.Series) -> list[Any]:
    """Return a column's values for a sheet: as they are if a workbook has a type for them, and otherwise as text."""
    if _has_cell_type(column):
        return column.to_list()
    if column.dtype == pl.Duration:
        return column.dt.to_string().to_list()
    return column.cast(pl.String).to_list()


class Sheet:
    """Writes one table to a workbook, some rows at a time.

    The rows wait in files, so memory doesn't grow with them. The library needs names for those files, so a kill leaves
    them behind. They are therefore in a hidden folder beside the workbook, which the next run removes. For a pipe or a
    device, that folder is in the temporary folder.
    """

    def __init__(self, file: StagedFile) -> None:
        import xlsxwriter

        self._file = file
        self._row = 0
        """The next row to write. The header is row 0."""
        self._cleanup = contextlib.ExitStack()
        beside = file.target if file.hidden else Path(tempfile.gettempdir(), "twolives.xlsx")
        self._place = file.path if file.hidden else beside.parent
        """What can't be written if there is no room for the rows."""
        with writing(self._place):
            folder = self._cleanup.enter_context(hidden_folder(beside, mode=0o700))
        self._zipped = self._cleanup.enter_context(scratch_file())
        self._book = xlsxwriter.Workbook(self._zipped, {"constant_memory": True, "tmpdir": folder})
        self._book.use_zip64()
        self._book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # so that a run repeats to the byte
        self._sheet = self._book.add_worksheet()
        self._sheet.freeze_panes(1, 0)
        self._date_formats = {
            datetime.date: self._book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime.datetime: self._book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
        }
        self._header_format = self._book.add_format({"bold": True})

    def _put(self, column: int, name: str, cell: Any) -> None:
        """Write a cell of the current row by its type, so that no text becomes a formula, a link or a number.

        `name` is the column's heading, for an error. Infinity and NaN are written as text.
        """
        if isinstance(cell, bool):
            self._sheet.write_boolean(self._row, column, cell)
        elif isinstance(cell, datetime.date):
            self._sheet.write_datetime(self._row, column, cell, self._date_formats[type(cell)])
        elif not isinstance(cell, str) and math.isfinite(cell):
            self._sheet.write_number(self._row, column, float(cell))
        else:
            text = str(cell)
            if len(text) > _LONGEST_TEXT:
                raise UsageError(
                    f"cannot write {self._file.path}: {name} in row {self._row} is longer than the {_LONGEST_TEXT:,} "
                    "characters that a cell holds"
                )
            style = [self._header_format] if self._row == 0 else []
            if text.startswith("<r>") and text.endswith("</r>"):  # which the library would take for its own XML
                self._sheet.write_rich_string(self._row, column, text[0], text[1], text[2:], *style)
            else:
                self._sheet.write_string(self._row, column, text, *style)

    def _rows(self, frame: pl.DataFrame) -> Iterator[Sequence[Any]]:
        """Yield a frame's rows of cells. On an empty sheet, first set the columns' widths and yield the header."""
        if self._row == 0:
            for column, name in enumerate(frame.columns):
                width = min(max(len(name) + 2, 14), 40)
                self._sheet.set_column(column, column, width)
            yield frame.columns
        yield from zip(*map(_cells, frame), strict=True)

    def write(self, frame: pl.DataFrame) -> None:
        """Append a frame's rows to the sheet. A null leaves its cell empty."""
        rows_written = max(self._row - 1, 0)
        refuse_long(self._file.path, rows_written + len(frame))
        with writing(self._place):
            for row in self._rows(frame):
                for column, (name, cell) in enumerate(zip(frame.columns, row, strict=True)):
                    if cell is not None:
                        self._put(column, name, cell)
                self._row += 1

    def close(self, keep: bool) -> None:
        """Finish the workbook and remove its temporary files. With `keep`, copy it to the staged file."""
        from xlsxwriter.exceptions import FileCreateError

        with self._cleanup, writing(self._file.path):
            try:
                self._book.close()
            except FileCreateError as error:
                if keep:
                    raise error.args[0] from None  # the OSError that the library wrapped
            if keep:
                self._zipped.seek(0)
                shutil.copyfileobj(self._zipped, self._file)
