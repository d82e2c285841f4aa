"""Reads the cells of a workbook (.xlsx, .xls or .ods) as text."""

import io
import itertools
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from xml.etree.ElementTree import ParseError

import fastexcel
import polars as pl
import pyarrow as pa
from defusedxml import DefusedXmlException

from twolives.errors import ReadError, first_line
from twolives.io.reading.numbers import unmarked
from twolives.io.reading.sheets import (
    NO_RESULT,
    Formulas,
    asks_to_be_calculated,
    doubtful_formulas,
    sheet_parts,
    with_known_errors,
)
from twolives.io.reading.text import plain
from twolives.named_warnings import NamedWarning


@contextmanager
def _readable() -> Iterator[None]:
    """Report a failure of the libraries that read a workbook as a `ReadError`."""
    try:
        yield
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, ParseError, DefusedXmlException) as error:
        raise ReadError(f"it is not a readable workbook ({first_line(error)})") from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how the reader fails on some damaged files; it can't be imported
            raise
        raise ReadError("it is not a readable workbook") from None


def _exact_text(text: pa.Array, numbers: pa.Array, flags: pa.Array) -> pa.Array:
    """Return a column as text in which stored fractions keep all their digits, and have no decimal mark.

    The arguments are one column read in three ways. The library rounds the text of a stored number, so that is made
    anew. Only cells that are stored as numbers can be read as flags, which tells them from figures typed as text.
    """
    cells = pl.Series(text)
    exact = pl.Series(numbers)
    stored_as_number = pl.Series(flags).is_not_null() & cells.cast(pl.Float64, strict=False).is_not_null()
    has_fraction = (exact != exact.floor()).fill_null(False)
    return unmarked(exact).zip_with(stored_as_number & has_fraction, cells).to_arrow()


def _overwritten(column: pa.Array, texts: Mapping[int, str]) -> pa.Array:
    """Return a column with other texts in some rows."""
    cells = column.to_pylist()
    for row, text in texts.items():
        cells[row] = text
    return pa.array(cells, pa.string())


def _with_part(archive: zipfile.ZipFile, part: str, content: bytes) -> bytes:
    """Return the bytes of an archive in which one part has other content."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, content if name == part else archive.read(name))
    return data.getvalue()


class Workbook:
    """A workbook that is open for reading. One that unpacks to more than `unpacked_megabytes` is refused."""

    def __init__(self, data: bytes, unpacked_megabytes: int) -> None:
        with _readable():
            self._archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
            members = self._archive.infolist() if self._archive else []
            if sum(member.file_size for member in members) > unpacked_megabytes << 20:
                raise ReadError(f"unpacked, it is larger than the limit of {unpacked_megabytes} MB")
            self._reader = fastexcel.read_excel(data)
            self._parts = sheet_parts(self._archive) if self._archive else {}
            self._asks_to_be_calculated = bool(self._archive and self._parts and asks_to_be_calculated(self._archive))
        self.sheets: list[str] = self._reader.sheet_names
        self.warnings: list[str] = []
        """What `warn_of_zeros` has found."""
        self._formulas: dict[str, Formulas] = {}

    def _check_sheet(self, sheet: str) -> Formulas:
        """Make a sheet fit to be loaded, and return its doubtful formulas. A sheet with a stray cell is refused.

        This must come before the sheet is loaded, since a stray cell could take all memory.
        """
        if self._archive is None or sheet not in self._parts:
            return Formulas()
        if sheet not in self._formulas:
            with _readable():
                xml = self._archive.read(self._parts[sheet])
                readable_xml = with_known_errors(xml)
                if readable_xml != xml:
                    data = _with_part(self._archive, self._parts[sheet], readable_xml)
                    self._archive = zipfile.ZipFile(io.BytesIO(data))
                    self._reader = fastexcel.read_excel(data)
            self._formulas[sheet] = doubtful_formulas(sheet, xml)
        return self._formulas[sheet]

    def _first_column(self, sheet: str) -> int:
        """Return the position of a sheet's first used column, where A is 0."""
        self._check_sheet(sheet)
        with _readable():
            used = self._reader.load_sheet(sheet, header_row=None, n_rows=1, dtypes="string").available_columns()
        return used[0].absolute_index if used else 0

    def warn_of_zeros(self, sheet: str, skip: int = 0, columns: Collection[int] | None = None) -> None:
        """Add to `warnings` if formulas below the first `skip` rows store 0, in a workbook that asks to be calculated.

        Only `columns` are looked at, if they are given. They count from the first used column, as in `cells`.
        """
        zeros = self._check_sheet(sheet).zeros
        if not (zeros and self._asks_to_be_calculated):
            return
        first_column = self._first_column(sheet)
        addresses = [
            address
            for (row, column), address in zeros.items()
            if row >= skip and (columns is None or column - first_column in columns)
        ]
        if addresses:
            text = (
                f"{len(addresses):,} formula(s) in its sheet {sheet}, such as that in {addresses[0]}, are read as 0, "
                "but seem never to have been calculated: open the workbook, recalculate it and save it"
            )
            self.warnings.append(NamedWarning("uncalculated", text))

    def named(self, sheet: str) -> str:
        """Return the workbook's own spelling of a sheet's name, and refuse a name that it doesn't have."""
        for name in self.sheets:
            if plain(name) == plain(sheet):
                return name
        raise ReadError(f"it has no sheet {sheet!r}, only {', '.join(self.sheets)}")

    def rows(self, sheet: str, limit: int | None = None) -> list[list[str]]:
        """Return a sheet's rows, or the first `limit` of them, as trimmed text from its first used column on."""
        columns = [column.to_pylist() for column in self.cells(sheet, 0, limit)]
        rows = []
        for row in zip(*columns, strict=True):
            rows.append([(cell or "").strip() for cell in row])
        return rows

    def placed_rows(self, sheet: str, limit: int | None = None) -> list[list[str]]:
        """Return what `rows` does, but with the empty columns on the left, so that positions count from A."""
        margin = [""] * self._first_column(sheet)
        return [margin + row for row in self.rows(sheet, limit)]

    def cells(self, sheet: str, skip: int, limit: int | None = None) -> list[pa.Array]:
        """Return a sheet's columns as text, below the first `skip` rows and for at most `limit` rows.

        A cell with an error, such as #N/A, reads "#ERROR". A formula without a stored result reads `NO_RESULT`.
        """
        uncalculated = self._check_sheet(sheet).without_result

        def load(kind: fastexcel.DType) -> fastexcel.ExcelSheet:
            return self._reader.load_sheet(sheet, header_row=None, skip_rows=skip, n_rows=limit, dtypes=kind)

        with _readable():
            loaded = load("string")
            text, errors = loaded.to_arrow_with_errors()
            numbers = load("float").to_arrow()
            flags = load("boolean").to_arrow()
        three_ways = zip(text.columns, numbers.columns, flags.columns, strict=True)
        columns = list(itertools.starmap(_exact_text, three_ways))

        marks: defaultdict[int, dict[int, str]] = defaultdict(dict)  # by column, and then by row
        if errors:
            for error in errors.errors:
                row, column = error.offset_position
                marks[column][row] = "#ERROR"
        first_column = loaded.available_columns()[0].absolute_index if uncalculated and columns else 0
        for sheet_row, sheet_column in uncalculated:
            row = sheet_row - skip
            column = sheet_column - first_column
            if 0 <= column < len(columns) and 0 <= row < len(text):
                marks[column][row] = NO_RESULT
            elif limit is None and row >= len(text):
                raise ReadError(f"row {sheet_row + 1} of its sheet {sheet} holds {NO_RESULT}")
        for column, texts in marks.items():
            columns[column] = _overwritten(columns[column], texts)
        return columns
