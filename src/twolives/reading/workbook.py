"""Excel workbooks."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import fastexcel
import polars as pl
import pyarrow as pa

from twolives.errors import ReadError, first_line
from twolives.reading.text import plain


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        raise ReadError(f"it is not a readable workbook ({first_line(error)})") from None


def _unrounded(text: pa.Array, numbers: pa.Array) -> pa.Array:
    """As text, a number has only nine decimals: put the others back."""
    cells, exact = pl.Series(text), pl.Series(numbers)
    rounded = (cells.cast(pl.Float64, strict=False) != exact).fill_null(False)
    return exact.cast(pl.String).zip_with(rounded, cells).to_arrow()


class Workbook:
    def __init__(self, data: bytes, unpacked_megabytes: int) -> None:
        with _readable():
            if (
                sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
                > unpacked_megabytes << 20
            ):
                raise ReadError(f"unpacked, it is larger than the limit of {unpacked_megabytes} MB")
            self._reader = fastexcel.read_excel(data)
        self.sheets: list[str] = self._reader.sheet_names

    def named(self, sheet: str) -> str:
        for name in self.sheets:
            if plain(name) == plain(sheet):
                return name
        raise ReadError(f"it has no sheet {sheet!r}, only {', '.join(self.sheets)}")

    def rows(self, sheet: str, limit: int | None = None) -> list[list[str]]:
        """The sheet's cells as text."""
        columns = [column.to_pylist() for column in self.cells(sheet, 0, limit)]
        return [[(cell or "").strip() for cell in row] for row in zip(*columns, strict=True)]

    def cells(self, sheet: str, skip: int, limit: int | None = None) -> list[pa.Array]:
        """The columns below the first `skip` rows, as text. A cell with an error, such as #N/A, reads "#ERROR"."""
        with _readable():
            loaded = self._reader.load_sheet(sheet, header_row=None, skip_rows=skip, n_rows=limit, dtypes="string")
            batch, errors = loaded.to_arrow_with_errors()
            numbers = self._reader.load_sheet(
                sheet, header_row=None, skip_rows=skip, n_rows=limit, dtypes="float"
            ).to_arrow()
        columns = [_unrounded(text, exact) for text, exact in zip(batch.columns, numbers.columns, strict=True)]
        faults: dict[int, list[int]] = {}
        for error in errors.errors if errors else []:
            faults.setdefault(error.offset_position[1], []).append(error.offset_position[0])
        for column, rows in faults.items():
            cells = columns[column].to_pylist()
            for row in rows:
                cells[row] = "#ERROR"
            columns[column] = pa.array(cells, pa.string())
        return columns
