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
_ROW_GROUP = 120_000
_FORMULA, _NUMBER = r"^(\s*[=+\-@]|[\t\r])", r"^[+-]?\d+(\.\d+)?$"


def _as_text(cells: pl.Expr) -> pl.Expr:
    """With an apostrophe before what a spreadsheet would take for a formula."""
    return (
        pl.when(cells.str.contains(_FORMULA) & ~cells.str.contains(_NUMBER))
        .then("'" + cells)
        .otherwise(cells)
        .name.keep()
    )


def unescaped(cells: pl.Expr) -> pl.Expr:
    return cells.str.replace(rf"^'({_FORMULA[1:]})", "$1")


def is_workbook(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


class TableWriter:
    def __init__(self, staging: Staging, path: str | os.PathLike[str]) -> None:
        suffix = Path(path).suffix.lower()
        if suffix not in (".parquet", ".pq", ".csv", ".xlsx"):
            raise UsageError(f"cannot write {path}: the name must end in .parquet, .csv or .xlsx")
        self.file: StagedFile = staging.file(path)
        self.is_csv = suffix == ".csv"
        self._parquet: Any = None
        self._sheet: Sheet | None = None
        self._waiting: list[pa.Table] = []
        self._started = False

    def restart(self) -> None:
        self.abandon()
        self.file.restart()
        self._waiting, self._started = [], False

    def _close_sheet(self, keep: bool) -> None:
        if sheet := self._sheet:
            self._sheet = None
            sheet.close(keep)

    def abandon(self) -> None:
        self._close_sheet(keep=False)
        if self._parquet:
            with contextlib.suppress(OSError, ValueError, pa.ArrowException):
                self._parquet.close()
            self._parquet.is_open, self._parquet = False, None

    def write(self, table: pa.Table) -> None:
        if self.is_csv:
            frame, text = pl.DataFrame(table), io.BytesIO()
            frame = frame.with_columns(_as_text(pl.col(pl.String)), pl.col(pl.Duration).dt.to_string())
            frame.columns = pl.DataFrame({"name": frame.columns}).select(_as_text(pl.first())).to_series().to_list()
            frame.write_csv(text, include_header=not self._started)
            self.file.write(text.getbuffer())
        elif is_workbook(self.file.path):
            self._sheet = self._sheet or Sheet(self.file)
            self._sheet.write(pl.DataFrame(table))
        else:
            self._waiting.append(table)
            if sum(map(len, self._waiting)) >= _ROW_GROUP:
                self._flush()
        self._started = True

    def _flush(self) -> None:
        import pyarrow.parquet as pq

        table, self._waiting = pa.concat_tables(self._waiting), []
        if self._parquet is None:
            first = table.column_names[:1]
            self._parquet = pq.ParquetWriter(
                self.file,
                table.schema,
                use_dictionary=False,
                write_statistics=first,
                store_schema=any(map(pa.types.is_duration, table.schema.types)),  # Parquet has no such type
                write_batch_size=16384,
            )
        self._parquet.write_table(table, row_group_size=max(len(table), 1))

    def close(self, metadata: Any = None) -> None:
        self._close_sheet(keep=True)
        if self._waiting:
            self._flush()
        if self._parquet:
            if metadata is not None:
                self._parquet.add_key_value_metadata({METADATA_KEY: json.dumps(metadata)})
            self._parquet.close()
            self._parquet = None


def write_tables(path: str | os.PathLike[str], tables: Iterable[pa.Table], metadata: Any = None) -> str:
    """Write tables as one file, whole or not at all. Returns its SHA-256."""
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

    def __call__(self, results: pa.Table, first_row: int) -> tuple[str, str]:
        name = f"part-{first_row:013d}.parquet"
        return name, write_tables(self.folder / name, [results], self.metadata)
