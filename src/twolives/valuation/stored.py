"""Reads back the results that a run wrote."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import polars as pl

from twolives.errors import MissingInput, PortfolioError, ReadError
from twolives.io.files.staging import PART_NAMES
from twolives.io.files.writers import METADATA_KEY, is_workbook, unescaped
from twolives.valuation.pricing.schema import EXPENSE_COLUMNS, columns

_UNPACKED_LIMIT = 2048
"""In megabytes."""


def _parquet_files(path: Path) -> list[Path]:
    """Empty for a CSV file or a workbook."""
    files = sorted(path.glob(PART_NAMES)) if path.is_dir() else [path] * path.exists()
    if not files:
        raise MissingInput(f"{path}: no such file, or no results in it")
    return [file for file in files if file.suffix.lower() not in (".csv", ".xlsx")]


def has_expenses(names: Iterable[str]) -> bool:
    """Whether results with these columns are gross. A kept column may have one of the two names."""
    return set(EXPENSE_COLUMNS) <= set(names)


def _read_sheet(path: Path) -> pl.DataFrame:
    """As from a CSV file: the figures as numbers, and the rest as text."""
    from twolives.io.reading.workbook import Workbook

    try:
        book = Workbook(path.read_bytes(), _UNPACKED_LIMIT)
        cells = pl.DataFrame({str(each[0]): each[1:] for each in book.cells(book.sheets[0], 0)})
    except ReadError as error:
        raise PortfolioError(f"{path}: {error}") from None
    return cells.with_columns(pl.col(_figures(cells.columns)).cast(pl.Float64))


def _figures(names: list[str]) -> list[str]:
    return [name for name in names if name in columns(has_expenses(names), True)]


def scan_results(path: Path) -> pl.LazyFrame:
    if files := _parquet_files(path):
        return pl.scan_parquet(files, glob=False, hive_partitioning=False)
    if is_workbook(path):
        return _read_sheet(path).lazy()
    cells = pl.scan_csv(path, infer_schema=False, glob=False)
    figures = _figures(cells.collect_schema().names())
    return cells.with_columns(unescaped(pl.exclude(figures)), pl.col(figures).cast(pl.Float64))


def stored_provenance(path: Path) -> dict[str, Any]:
    """Empty where the file has none."""
    files = _parquet_files(path)
    provenance: dict[str, Any] = json.loads(pl.read_parquet_metadata(files[0]).get(METADATA_KEY, "{}")) if files else {}
    return provenance
