"""Writes tables as Parquet, CSV or a workbook, by the file's extension, or as a folder of Parquet parts."""

import contextlib
import io
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from twolives.errors import UsageError
from twolives.io.files.staging import StagedFile, Staging
from twolives.io.files.workbooks import Sheet

METADATA_KEY = "twolives"
"""The key under which a Parquet file holds our metadata, as JSON."""
_ROW_GROUP = 120_000
"""Rows for a Parquet file wait until there are at least so many, and are then written as one row group."""
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
"""Matches the start of text that a spreadsheet would take for a formula, such as `=A1` or `@SUM(A1)`."""
_NUMBER = r"^[+-]?\d+(\.\d+)?$"
"""Matches a plain number, such as `-12.5`, which may start as a formula does but is harmless."""


def _escaped(cells: pl.Expr) -> pl.Expr:
    """Put an apostrophe before each text that a spreadsheet would take for a formula."""
    like_formula = cells.str.contains(_FORMULA) & ~cells.str.contains(_NUMBER)
    return pl.when(like_formula).then("'" + cells).otherwise(cells).name.keep()


def unescaped(cells: pl.Expr) -> pl.Expr:
    """Remove the apostrophes that our CSV files have before text that looks like a formula."""
    return cells.str.replace(rf"^'({_FORMULA[1:]})", "$1")


def is_workbook(path: str | os.PathLike[str]) -> bool:
    """Tell whether a path names an .xlsx workbook."""
    return Path(path).suffix.lower() == ".xlsx"


class TableWriter:
    """Writes one table to a staged file, some rows at a time, in the format that the file's extension names."""

    def __init__(self, staging: Staging, path: str | os.PathLike[str]) -> None:
        suffix = Path(path).suffix.lower()
        if suffix not in (".parquet", ".pq", ".csv", ".xlsx"):
            raise UsageError(f"cannot write {path}: the name must end in .parquet, .csv or .xlsx")
        self.file: StagedFile = staging.file(path)
        self.is_csv = suffix == ".csv"
        self._parquet: Any = None
        """Arrow's `ParquetWriter`, once a row group has been written."""
        self._sheet: Sheet | None = None
        self._waiting: list[pa.Table] = []
        """The rows of the next Parquet row group."""
        self._started = False

    def restart(self) -> None:
        """Forget all rows so far, and start the file again."""
        self.abandon()
        self.file.restart()
        self._waiting = []
        self._started = False

    def _close_sheet(self, keep: bool) -> None:
        """Close the workbook, if one is open. Only with `keep` does it reach the file."""
        sheet = self._sheet
        if sheet:
            self._sheet = None
            sheet.close(keep)

    def abandon(self) -> None:
        """Let go of an unfinished workbook or Parquet file. After `close`, this does nothing."""
        self._close_sheet(keep=False)
        if self._parquet:
            with contextlib.suppress(OSError, ValueError, pa.ArrowException):
                self._parquet.close()
            self._parquet.is_open = False  # or Arrow would try to close it again when it is collected
            self._parquet = None

    def write(self, table: pa.Table) -> None:
        """Append some rows."""
        if self.is_csv:
            self._write_csv(table)
        elif is_workbook(self.file.path):
            self._sheet = self._sheet or Sheet(self.file)
            self._sheet.write(pl.DataFrame(table))
        else:
            self._waiting.append(table)
            if sum(map(len, self._waiting)) >= _ROW_GROUP:
                self._write_row_group()
        self._started = True

    def _write_csv(self, table: pa.Table) -> None:
        """Append rows to a CSV file, after the header if they are the first. Text and headings are escaped."""
        frame = pl.DataFrame(table).with_columns(_escaped(pl.col(pl.String)), pl.col(pl.Duration).dt.to_string())
        headings = pl.DataFrame({"name": frame.columns}).select(_escaped(pl.first()))
        frame.columns = headings.to_series().to_list()
        text = io.BytesIO()
        frame.write_csv(text, include_header=not self._started)
        self.file.write(text.getbuffer())

    def _write_row_group(self) -> None:
        """Write the waiting rows to the Parquet file, as one row group."""
        import pyarrow.parquet as pq

        table = pa.concat_tables(self._waiting)
        self._waiting = []
        if self._parquet is None:
            first_column = table.column_names[:1]
            has_durations = any(map(pa.types.is_duration, table.schema.types))
            self._parquet = pq.ParquetWriter(
                self.file,
                table.schema,
                use_dictionary=False,
                write_statistics=first_column,
                store_schema=has_durations,  # Parquet has no such type, so only Arrow's schema can record it
                write_batch_size=16384,
            )
        self._parquet.write_table(table, row_group_size=max(len(table), 1))

    def close(self, metadata: Any = None) -> None:
        """Finish the table. A Parquet file keeps any `metadata` as JSON, and the other formats drop it."""
        self._close_sheet(keep=True)
        if self._waiting:
            self._write_row_group()
        if self._parquet:
            if metadata is not None:
                self._parquet.add_key_value_metadata({METADATA_KEY: json.dumps(metadata)})
            self._parquet.close()
            self._parquet = None


def write_tables(path: str | os.PathLike[str], tables: Iterable[pa.Table], metadata: Any = None) -> str:
    """Write tables one below another as one file, whole or not at all, and return its SHA-256."""
    with Staging() as staging, contextlib.ExitStack() as cleanup:
        writer = TableWriter(staging, path)
        cleanup.callback(writer.abandon)
        for table in tables:
            writer.write(table)
        writer.close(metadata)
        staging.publish()
    return writer.file.digest.hexdigest()


@dataclass(frozen=True)
class PartWriter:
    """Writes each batch's results as a file of its own, from whichever machine computed them."""

    folder: Path
    metadata: Any
    """What each part holds under `METADATA_KEY`."""

    def __call__(self, results: pa.Table, first_row: int) -> tuple[str, str]:
        """Write the part that starts at this row of the input, and return its name and SHA-256."""
        name = f"part-{first_row:013d}.parquet"
        return name, write_tables(self.folder / name, [results], self.metadata)
