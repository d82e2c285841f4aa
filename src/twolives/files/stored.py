"""Reads back the results that a run wrote."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import polars as pl

from twolives.errors import MissingInput
from twolives.files.staging import PART_NAMES
from twolives.files.writers import METADATA_KEY, unescaped
from twolives.pricing.schema import EXPENSE_COLUMNS, columns


def _parquet_files(path: Path) -> list[Path]:
    """Empty for a CSV file."""
    files = sorted(path.glob(PART_NAMES)) if path.is_dir() else [path] * path.exists()
    if not files:
        raise MissingInput(f"{path}: no such file, or no results in it")
    return [file for file in files if file.suffix.lower() != ".csv"]


def has_expenses(names: Iterable[str]) -> bool:
    """Whether results with these columns are gross. A kept column may have one of the two names."""
    return set(EXPENSE_COLUMNS) <= set(names)


def scan_results(path: Path) -> pl.LazyFrame:
    if files := _parquet_files(path):
        return pl.scan_parquet(files, glob=False, hive_partitioning=False)
    cells = pl.scan_csv(path, infer_schema=False, glob=False)
    names = cells.collect_schema().names()
    figures = [name for name in names if name in columns(has_expenses(names), True)]
    return cells.with_columns(unescaped(pl.exclude(figures)), pl.col(figures).cast(pl.Float64))


def stored_provenance(path: Path) -> dict[str, Any]:
    """Empty where the file has none."""
    files = _parquet_files(path)
    provenance: dict[str, Any] = json.loads(pl.read_parquet_metadata(files[0]).get(METADATA_KEY, "{}")) if files else {}
    return provenance
