"""Workbooks: .xlsx, .xls and .ods."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import ParseError

import fastexcel
import polars as pl
import pyarrow as pa
from defusedxml import DefusedXmlException

from twolives.errors import ReadError, first_line
from twolives.io.reading.numbers import unmarked
from twolives.io.reading.sheets import NO_RESULT, sheet_parts, uncalculated_cells
from twolives.io.reading.text import plain


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, ParseError, DefusedXmlException) as error:
        raise ReadError(f"it is not a readable workbook ({first_line(error)})") from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how the reader fails on some damaged files; it can't be imported
            raise
        raise ReadError("it is not a readable workbook") from None


def _cells(text: pa.Array, numbers: pa.Array, flags: pa.Array) -> pa.Array:
    """A column read in three ways. Only cells stored as numbers can be read as flags, and their text is rounded."""
    cells, exact = pl.Series(text), pl.Series(numbers)
    stored_as_number = pl.Series(flags).is_not_null() & cells.cast(pl.Float64, strict=False).is_not_null()
    return unmarked(exact).zip_with(stored_as_number & (exact != exact.floor()).fill_null(False), cells).to_arrow()


class Workbook:
    def __init__(self, data: bytes, unpacked_megabytes: int) -> None:
        with _readable():
            self._archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
            members = self._archive.infolist() if self._archive else []
            if sum(member.file_size for member in members) > unpacked_megabytes << 20:
                raise ReadError(f"unpacked, it is larger than the limit of {unpacked_megabytes} MB")
            self._reader = fastexcel.read_excel(data)
            self._parts = sheet_parts(self._archive) if self._archive else {}
        self.sheets: list[str] = self._reader.sheet_names
        self._surveys: dict[str, list[tuple[int, int]]] = {}

    def _survey(self, sheet: str) -> list[tuple[int, int]]:
        """This must come before the sheet is loaded."""
        if sheet not in self._surveys:
            with _readable():
                xml = self._archive.read(self._parts[sheet]) if self._archive and sheet in self._parts else b""
            self._surveys[sheet] = uncalculated_cells(sheet, xml)
        return self._surveys[sheet]

    def named(self, sheet: str) -> str:
        for name in self.sheets:
            if plain(name) == plain(sheet):
                return name
        raise ReadError(f"it has no sheet {sheet!r}, only {', '.join(self.sheets)}")

    def rows(self, sheet: str, limit: int | None = None) -> list[list[str]]:
        """The sheet's cells as text."""
        columns = [column.to_pylist() for column in self.cells(sheet, 0, limit)]
        return [[(cell or "").strip() for cell in row] for row in zip(*columns, strict=True)]

    def placed_rows(self, sheet: str, limit: int | None = None) -> list[list[str]]:
        """As `rows`, but with the empty columns on the left, so that positions count from column A."""
        self._survey(sheet)
        with _readable():
            used = self._reader.load_sheet(sheet, header_row=None, n_rows=1, dtypes="string").available_columns()
        margin = [""] * (used[0].absolute_index if used else 0)
        return [margin + row for row in self.rows(sheet, limit)]

    def cells(self, sheet: str, skip: int, limit: int | None = None) -> list[pa.Array]:
        """The columns below the first `skip` rows, as text. A cell with an error, such as #N/A, reads "#ERROR"."""
        uncalculated = self._survey(sheet)
        with _readable():
            loaded = self._reader.load_sheet(sheet, header_row=None, skip_rows=skip, n_rows=limit, dtypes="string")
            batch, errors = loaded.to_arrow_with_errors()
            others = [
                self._reader.load_sheet(sheet, header_row=None, skip_rows=skip, n_rows=limit, dtypes=kind).to_arrow()
                for kind in ("float", "boolean")
            ]
        columns = [_cells(*read) for read in zip(batch.columns, *(each.columns for each in others), strict=True)]
        faults: dict[int, dict[int, str]] = {}
        for error in errors.errors if errors else []:
            faults.setdefault(error.offset_position[1], {})[error.offset_position[0]] = "#ERROR"
        first = loaded.available_columns()[0].absolute_index if uncalculated and columns else 0
        for row, column in uncalculated:
            if 0 <= column - first < len(columns) and 0 <= row - skip < len(batch):
                faults.setdefault(column - first, {})[row - skip] = NO_RESULT
            elif limit is None and row - skip >= len(batch):
                raise ReadError(f"row {row + 1} of its sheet {sheet} holds {NO_RESULT}")
        for column, rows in faults.items():
            cells = columns[column].to_pylist()
            for row, text in rows.items():
                cells[row] = text
            columns[column] = pa.array(cells, pa.string())
        return columns
