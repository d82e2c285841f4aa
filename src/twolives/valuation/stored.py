"""Reads back the results that a run wrote, from Parquet, CSV or a workbook."""

import itertools
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import polars as pl

from twolives.errors import MissingInput, PortfolioError, ReadError
from twolives.io.files.staging import PART_NAMES
from twolives.io.files.writers import METADATA_KEY, is_workbook, unescaped
from twolives.io.reading.numbers import with_points
from twolives.valuation.pricing.schema import BENEFIT_PREFIX, EXPENSE_COLUMNS, columns

_UNPACKED_LIMIT = 2048
"""A workbook of results may unpack to so many megabytes."""
_SUM_TOLERANCE = 1e-4
"""The benefits' present values add up to `benefit_pv` within this part of it."""


def _parquet_files(path: Path) -> list[Path]:
    """Return the Parquet file at a path, or the parts in that folder. For a CSV file or a workbook there are none."""
    files = sorted(path.glob(PART_NAMES)) if path.is_dir() else [path]
    if not (files and path.exists()):
        raise MissingInput(f"{path}: no such file, or no results in it")
    return [file for file in files if file.suffix.lower() not in (".csv", ".xlsx")]


def has_expenses(names: Iterable[str]) -> bool:
    """Tell whether results with these columns include expenses. One such name alone may be a kept column's."""
    return set(EXPENSE_COLUMNS) <= set(names)


def benefit_figures(rows: pl.LazyFrame) -> list[str]:
    """Return the columns `benefit_pv_NAME` that hold the present values of the run's benefits.

    A kept column may have such a name too. The benefits come before it, and they add up to `benefit_pv` in every row.
    """
    schema = rows.collect_schema()
    readable = [name for name, kind in schema.items() if kind.is_numeric() or kind == pl.String]
    names = [name for name in readable if name.startswith(BENEFIT_PREFIX)]
    if not names or "benefit_pv" not in readable:
        return []
    whole, *parts = (pl.col(name).cast(pl.Float64, strict=False) for name in ("benefit_pv", *names))
    checks = [
        ((so_far - whole).abs() <= _SUM_TOLERANCE * whole.abs() + 1e-9).all(ignore_nulls=False).alias(name)
        for name, so_far in zip(names, itertools.accumulate(parts), strict=True)
    ]
    adds_up = rows.select(checks).collect(engine="streaming").row(0)
    return names[: max((count for count, holds in enumerate(adds_up, 1) if holds), default=0)]


def _read_sheet(path: Path) -> pl.DataFrame:
    """Read a workbook of results as a CSV file would be read: the figures as numbers, and the rest as text."""
    from twolives.io.reading.workbook import Workbook

    try:
        book = Workbook(path.read_bytes(), _UNPACKED_LIMIT)
        cells = pl.DataFrame({str(each[0]): with_points(pl.Series(each[1:])) for each in book.cells(book.sheets[0], 0)})
    except ReadError as error:
        raise PortfolioError(f"{path}: {error}") from None
    return cells.with_columns(pl.col(_figures(cells.lazy())).cast(pl.Float64))


def _figures(cells: pl.LazyFrame) -> list[str]:
    """Return those of a file's columns that hold figures of ours."""
    names = cells.collect_schema().names()
    figures = columns(None, compare=True) + benefit_figures(cells)
    if has_expenses(names):
        figures += EXPENSE_COLUMNS
    return [name for name in names if name in figures]


def scan_results(path: Path) -> pl.LazyFrame:
    """Open the results in a file or a folder of parts, without reading them yet."""
    if files := _parquet_files(path):
        return pl.scan_parquet(files, glob=False, hive_partitioning=False)
    if is_workbook(path):
        return _read_sheet(path).lazy()
    cells = pl.scan_csv(path, infer_schema=False, glob=False)
    figures = _figures(cells)
    return cells.with_columns(unescaped(pl.exclude(figures)), pl.col(figures).cast(pl.Float64))


def stored_provenance(path: Path) -> dict[str, Any]:
    """Return the provenance that Parquet results carry. It is empty for other files."""
    files = _parquet_files(path)
    provenance: dict[str, Any] = json.loads(pl.read_parquet_metadata(files[0]).get(METADATA_KEY, "{}")) if files else {}
    return provenance
