"""Turns paths, frames and streams into partitions."""

import dataclasses
import hashlib
import itertools
import os
import re
import sys
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import polars as pl
import pyarrow as pa
from pyarrow import fs

from twolives.errors import MissingInput, NoRoom, PortfolioError, ReadError, UsageError, first_line
from twolives.io.reading.numbers import unmarked
from twolives.io.reading.settings import InputFormat
from twolives.io.reading.text import HEADER_WITHIN, find_header, kind_of, plain
from twolives.io.sources import delta, partitions
from twolives.io.sources.folders import DELTA_LOG, list_files, natural, partition_of
from twolives.io.sources.iceberg import iceberg_partitions
from twolives.io.sources.lakes import check_loose_files
from twolives.io.sources.parquet import parquet_partitions
from twolives.io.sources.partitions import PARTITION_ROWS, Partition, reading
from twolives.io.sources.spooling import stream_partitions
from twolives.named_warnings import NamedWarning

WORKBOOK_LIMIT, UNPACKED_LIMIT = 256, 2048
"""In megabytes."""
_BINARY = re.compile(r"\.(parquet|parq|pq|arrow|arrows|feather|ipc|xlsx)$", re.IGNORECASE)


@dataclass
class Source:
    partitions: list[Partition] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _in_memory(data: pa.Table | pl.DataFrame, name: str, digest: str | None = None) -> Iterator[Partition]:
    schema = data.head(0).to_arrow().schema if isinstance(data, pl.DataFrame) else data.schema
    for start in range(0, max(len(data), 1), PARTITION_ROWS):
        rows = data.slice(start, PARTITION_ROWS)
        yield partitions.MemoryPartition(name=name, schema=schema, rows=len(rows), data=rows, digest=digest)


def _as_numbers(cells: pl.Series) -> pl.Series:
    """A workbook's column as floats, if it holds numbers only and some have a fraction."""
    fractional = cells.str.contains(r"^-?\d+e-\d+$")
    return cells.cast(pl.Float64) if fractional.any() and (fractional | cells.str.contains(r"^-?\d+$")).all() else cells


def _workbook(file: Any, name: str, wanted: Collection[str], form: InputFormat) -> Iterator[Partition]:
    from twolives.io.reading.workbook import Workbook

    if file.size() > WORKBOOK_LIMIT << 20:
        raise ReadError(f"it is larger than the limit of {WORKBOOK_LIMIT} MB for a workbook: save it as CSV")
    book = Workbook(data := file.read_at(file.size(), 0), UNPACKED_LIMIT)
    tops = {
        sheet: book.rows(sheet, HEADER_WITHIN) for sheet in ([book.named(form.sheet)] if form.sheet else book.sheets)
    }
    headers = {sheet: find_header(rows, wanted) for sheet, rows in tops.items() if rows}
    if not headers:
        raise ReadError("it is empty")
    sheet = max(headers, key=lambda each: headers[each][0])
    if len(rivals := [each for each in headers if 2 * headers[each][0] > max(headers[sheet][0], 2)]) > 1:
        raise ReadError(f"several sheets could hold the data: set sheet under [input] to one of {', '.join(rivals)}")
    line = headers[sheet][1]
    names = partitions.column_names(tops[sheet][line])
    read = pl.DataFrame(pa.table(book.cells(sheet, line), names)).slice(1)
    cells = pa.record_batch([each.rechunk().to_arrow() for each in read], names)
    rows = pl.DataFrame(map(_as_numbers, pl.DataFrame(partitions.text_batch(cells, names))))
    return _in_memory(rows, name, hashlib.sha256(data).hexdigest())


def _text(place: dict[str, Any], compression: str | None, wanted: Collection[str], form: InputFormat) -> Partition:
    found = partitions.sniff_text(place["filesystem"], place["path"], compression, wanted, form)
    schema = pa.schema([(name, pa.large_string()) for name in found["names"]])
    partition = partitions.TextPartition(schema=schema, compression=compression, **place, **found)
    if partition.regular:
        try:
            for _ in partition.blocks(
                partition.names if form.encoding else partition.names[:1]
            ):  # a sniffed encoding is checked
                pass
        except pa.ArrowInvalid:
            return dataclasses.replace(partition, regular=False)
    return partition


def _open_file(path: str, filesystem: Any, wanted: Collection[str], form: InputFormat) -> list[Partition]:
    """A file of 0 bytes has no partitions."""
    local = isinstance(filesystem, fs.LocalFileSystem)
    place = {"name": path, "path": os.path.abspath(path) if local else path, "filesystem": filesystem}
    with reading(path), filesystem.open_input_file(path) as file:
        if not (start := file.read(8)):
            return []
        if (kind := kind_of(start)) == "parquet":
            return list(parquet_partitions(file, place))
        if kind == "arrow":
            return [partitions.ArrowPartition(schema=partitions.open_ipc(file)[0], **place)]
        if kind == "workbook":
            return list(_workbook(file, path, wanted, form))
        if kind == "old workbook":
            raise ReadError("it is an old or password-protected workbook: save it as a plain .xlsx or CSV")
        if _BINARY.search(path):
            raise ReadError("it is corrupt, or not what its extension says")
        return [_text(place, kind, wanted, form)]


def _with_range_index(found: list[Partition], wanted: Collection[str], warnings: list[str]) -> list[Partition]:
    """One file's or table's partitions. Pandas stores an index of evenly spaced numbers as a note, and not as
    a column.
    """
    try:
        index = found[0].schema.pandas_metadata["index_columns"][0]
        name, numbers = str(index["name"]), range(index["start"], index["stop"], index["step"])
    except (TypeError, LookupError, ValueError):  # there is no such note
        return found
    if index["name"] is None or plain(name) not in wanted or found[0].has(name):
        return found
    rows = [sum(map(len, partition.batches([]))) if partition.rows is None else partition.rows for partition in found]
    if sum(rows) != len(numbers):
        text = (
            f"{found[0].name}: its pandas index {name!r} is not read, since it was stored for another count of "
            "rows: write it as a column, with reset_index()"
        )
        warnings.append(NamedWarning("pandas-index", text))
        return found
    starts = itertools.accumulate(rows, initial=0)
    return [partition.with_index(name, numbers[start:]) for partition, start in zip(found, starts, strict=False)]


def _from_pandas(frame: Any, wanted: Collection[str]) -> pa.Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for name, column in frame.items():
        try:
            columns.append(pa.array(column, from_pandas=True) if plain(name) in wanted else pa.nulls(len(frame)))
        except (pa.ArrowInvalid, pa.ArrowTypeError):  # mixed, such as 10 and "life"
            floats = pl.Series([cell if isinstance(cell, float) else None for cell in column], dtype=pl.Float64)
            text = pl.Series(pa.array(column.astype("string"), from_pandas=True))
            columns.append(unmarked(floats.fill_nan(None)).fill_null(text).to_arrow())
    return pa.table(columns, partitions.column_names([str(name) for name in frame.columns]))


def _not_from_files(source: Any, wanted: Collection[str], name: str) -> list[Partition]:
    """The partitions of a frame or stream. Columns that aren't wanted keep only their names."""
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        unused = (pl.lit(None).alias(name) for name in source.collect_schema().names() if plain(name) not in wanted)
        source = source.with_columns(unused).with_columns(pl.col(pl.Int128).cast(pl.String))
    elif "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        source = _from_pandas(source, wanted)
    elif hasattr(source, "__arrow_c_array__"):
        source = pa.table(source)
    if isinstance(source, pl.DataFrame | pa.Table):
        return list(_in_memory(source, name))
    if isinstance(source, pl.LazyFrame):
        frames = source.collect_batches(chunk_size=partitions.BATCH_ROWS)
        return stream_partitions(
            source.clear().collect().to_arrow(), (each.to_arrow() for each in frames), wanted, name
        )
    if not hasattr(source, "__arrow_c_stream__"):
        raise UsageError(
            f"a {type(source).__name__} can't be read: give a path, a data frame, or an Arrow table or stream"
        )
    stream = pa.RecordBatchReader.from_stream(source)
    return stream_partitions(stream.schema.empty_table(), (pa.table(batch) for batch in stream), wanted, name)


def _folder_columns(partition: Partition, path: str) -> dict[str, pa.Scalar]:
    return {key: pa.scalar(value, pa.string()) for key, value in partition_of(path).items() if not partition.has(key)}


class _Files:
    """Opens paths one after another, and gathers what there is to say about them."""

    def __init__(self, wanted: Collection[str], ours: Collection[str], form: InputFormat, filesystem: Any) -> None:
        self.wanted, self.form, self.storage = wanted, form, filesystem or fs.LocalFileSystem()
        self.ours = set(ours) - {plain(name) for name in form.ignore or ()}
        self.opened = Source()
        self.seen: set[str] = set()
        self.loose: list[str] = []
        self.empty: list[str] = []
        self.from_above: dict[str, str] = {}

    def add(self, path: str) -> None:
        with reading(path):
            listing = list_files(path.split("://")[-1], self.storage)
        tables = listing.delta_tables if listing.delta_tables and delta.can_read(self.storage) else set()
        tables = tables | listing.iceberg_tables
        listing.drop_files_of(tables)
        if not listing.files and not tables:
            raise MissingInput(f"{path}: no such file, or no data files in it")
        if others := sorted(listing.others - listing.files):
            text = f"{len(others)} file(s) in {path} are not data files and were not read, such as {others[0]}"
            self.opened.warnings.append(NamedWarning("skipped-files", text))
        for name in sorted(listing.files | tables, key=natural):
            if name in listing.iceberg_tables:
                found = iceberg_partitions(name, self.storage, self.wanted)
            else:
                found = delta.delta_partitions(name) if name in tables else self._file(name)
            for file in dict.fromkeys(partition.name for partition in found):
                self._count_once(file)
            above = listing.partition_above(name)
            for partition in found:
                columns = _folder_columns(partition, f"{name}/{DELTA_LOG}" if name in tables else name)
                for key in columns.keys() & above.keys():
                    if plain(key) in self.ours and columns[key].as_py() == above[key]:
                        self.from_above.setdefault(key, f"the folder {key}={above[key]}, above {path},")
                self.opened.partitions.append(partition.with_folder_columns(columns))

    def _count_once(self, file: str) -> None:
        identity = os.path.realpath(file) if isinstance(self.storage, fs.LocalFileSystem) else file
        if identity in self.seen:
            raise UsageError(f"{file} is given twice, so its rows would count twice")
        self.seen.add(identity)

    def _file(self, name: str) -> list[Partition]:
        self.loose.append(name)
        found = _open_file(name, self.storage, self.wanted, self.form)
        if not found:
            self.empty.append(name)
            return []
        if getattr(found[0], "encoding", None) == "cp1252" and not self.form.encoding:
            self.opened.warnings.append(
                NamedWarning(
                    "encoding", f"{name} is not UTF-8, and is read as Windows-1252: or set encoding under [input]"
                )
            )
        return _with_range_index(found, self.wanted, self.opened.warnings)

    def finish(self) -> Source:
        if not self.opened.partitions:
            raise PortfolioError(f"{self.empty[0]}: it is empty")
        warnings = self.opened.warnings
        warnings += check_loose_files(self.loose, self.storage)
        if self.empty:
            text = (
                f"{len(self.empty)} file(s) are empty (0 bytes) and were passed over, such as {self.empty[0]}: "
                "if a write failed, policies are missing"
            )
            warnings.append(NamedWarning("skipped-files", text))
        warnings += [
            NamedWarning(
                "folder-column",
                f"{folder} sets the column {key}: if that is meant, give that folder or one above it; "
                f"if not, list {key} in ignore under [input]",
            )
            for key, folder in sorted(self.from_above.items())
        ]
        return self.opened


def open_source(
    source: Any, wanted: Collection[str], form: InputFormat, filesystem: Any = None, ours: Collection[str] | None = None
) -> Source:
    """`wanted` holds the plain names of the columns that will be read; `ours`, those that aren't just carried along."""
    if isinstance(source, str | os.PathLike):
        source = [source]
    if not isinstance(source, list | tuple):
        try:
            found = _not_from_files(source, wanted, "the input")
        except NoRoom:
            raise
        except (pa.ArrowException, OSError, ReadError) as error:
            raise PortfolioError(f"the input could not be read: {first_line(error)}") from error
        warnings: list[str] = []
        return Source(_with_range_index(found, wanted, warnings), warnings)
    if not source or not all(isinstance(path, str | os.PathLike) for path in source):
        raise UsageError("a list of inputs must hold one or more paths")
    if filesystem is not None and not isinstance(filesystem, fs.FileSystem):
        filesystem = fs.PyFileSystem(fs.FSSpecHandler(filesystem))
    files = _Files(wanted, wanted if ours is None else ours, form, filesystem)
    for path in map(os.fspath, source):
        if "://" in path and filesystem is None:
            raise UsageError(f"{path}: remote storage is read in the library, through a filesystem that you pass")
        files.add(path)
    return files.finish()
