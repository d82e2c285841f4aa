"""Opens an input, be it paths, a data frame or a stream, as partitions that can be read in batches.

Throughout, `wanted` holds the names of the columns that will be read, in the form that `plain` gives.
"""

import functools
import os
import re
import sys
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl
import pyarrow as pa
from pyarrow import fs

from twolives.errors import MissingInput, NoRoom, PortfolioError, ReadError, UsageError, first_line
from twolives.io.reading.settings import InputFormat
from twolives.io.reading.text import kind_of, plain
from twolives.io.sources import delta, partitions
from twolives.io.sources.arrow_files import arrow_partition
from twolives.io.sources.folders import (
    DELTA_LOG,
    ICEBERG_METADATA,
    Listing,
    folder_columns_of,
    list_files,
    natural_order,
)
from twolives.io.sources.headers import rows_below_header, text_partition
from twolives.io.sources.iceberg import iceberg_partitions
from twolives.io.sources.lakes import check_loose_files
from twolives.io.sources.pandas_frames import from_pandas, with_range_index
from twolives.io.sources.parquet import parquet_partitions
from twolives.io.sources.partitions import (
    PARTITION_ROWS,
    FileLocation,
    FilePartition,
    Partition,
    TextPartition,
    reading,
)
from twolives.io.sources.spooling import stream_partitions
from twolives.io.sources.watching import Watch
from twolives.named_warnings import NamedWarning, reworded

WORKBOOK_LIMIT = 256
"""The largest size of a workbook, in megabytes."""
UNPACKED_LIMIT = 2048
"""The largest size of a workbook once it is unpacked, in megabytes."""
_BINARY_EXTENSION = re.compile(r"\.(parquet|parq|pq|arrow|arrows|feather|ipc|xlsx)$", re.IGNORECASE)


@dataclass
class OpenedInput:
    """An input that has been opened: its partitions in order, and the warnings that opening it gave."""

    partitions: list[Partition] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _memory_partitions(data: pa.Table | pl.DataFrame, name: str) -> Iterator[Partition]:
    """Yield the partitions of rows that are in memory. An empty table has one, which gives its columns."""
    schema = data.head(0).to_arrow().schema if isinstance(data, pl.DataFrame) else data.schema
    for start in range(0, max(len(data), 1), PARTITION_ROWS):
        rows = data.slice(start, PARTITION_ROWS)
        yield partitions.MemoryPartition(name=name, schema=schema, rows=len(rows), data=rows)


def _workbook_partitions(
    file: pa.NativeFile, name: str, wanted: Collection[str], form: InputFormat, warnings: list[str]
) -> list[Partition]:
    """Read the sheet that holds a workbook's data into memory, and return its partitions."""
    from twolives.io.reading.workbook import Workbook

    if file.size() > WORKBOOK_LIMIT << 20:
        raise ReadError(f"it is larger than the limit of {WORKBOOK_LIMIT} MB for a workbook: save it as CSV")
    data = file.read_at(file.size(), 0)
    workbook = Workbook(data, UNPACKED_LIMIT)
    rows = rows_below_header(workbook, wanted, form.sheet)
    warnings += [reworded(f"{name}: ", warning) for warning in workbook.warnings]
    return list(_memory_partitions(rows, name))


def _location(path: str, filesystem: fs.FileSystem) -> FileLocation:
    """Return a file's location, by which a worker with another current folder finds it too."""
    local = isinstance(filesystem, fs.LocalFileSystem)
    return FileLocation(name=path, path=os.path.abspath(path) if local else path, filesystem=filesystem)


def _file_partitions(
    path: str, filesystem: fs.FileSystem, wanted: Collection[str], form: InputFormat, warnings: list[str]
) -> list[Partition]:
    """Return the partitions of one file, whose first bytes tell its format. A file of 0 bytes has none."""
    location = _location(path, filesystem)
    with reading(path), filesystem.open_input_file(path) as file:
        start = file.read(8)
        if not start:
            return []
        kind = kind_of(start)
        if kind == "parquet":
            return list(parquet_partitions(file, location))
        if kind == "arrow":
            return [arrow_partition(file, location)]
        if kind == "workbook":
            return _workbook_partitions(file, path, wanted, form, warnings)
        if kind == "old workbook":
            raise ReadError("it is an old or password-protected workbook: save it as a plain .xlsx or CSV")
        if _BINARY_EXTENSION.search(path):
            raise ReadError("it is corrupt, or not what its extension says")
        return [text_partition(location, compression=kind, wanted=wanted, form=form)]  # the kind is "gzip" or None


def _frame_partitions(source: Any, wanted: Collection[str], name: str) -> list[Partition]:
    """Return the partitions of a frame, table or stream. Columns that aren't wanted may keep only their names."""
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        changes = []
        for position, (column, kind) in enumerate(source.collect_schema().items()):
            if plain(column) not in wanted:
                changes.append(pl.lit(None).alias(column))
            elif kind == pl.Int128:  # Arrow has no such type
                changes.append(pl.nth(position).cast(pl.String))
        source = source.with_columns(changes) if changes else source
    elif "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        source = from_pandas(source, wanted)
    elif hasattr(source, "__arrow_c_array__"):
        source = pa.table(source)

    if isinstance(source, pl.DataFrame | pa.Table):
        return list(_memory_partitions(source, name))
    if isinstance(source, pl.LazyFrame):
        frames = source.collect_batches(chunk_size=partitions.BATCH_ROWS)
        empty = source.clear().collect().to_arrow()
        return stream_partitions(empty, (frame.to_arrow() for frame in frames), wanted, name)
    if not hasattr(source, "__arrow_c_stream__"):
        raise UsageError(
            f"a {type(source).__name__} can't be read: give a path, a data frame, or an Arrow table or stream"
        )
    stream = pa.RecordBatchReader.from_stream(source)
    return stream_partitions(stream.schema.empty_table(), (pa.table(batch) for batch in stream), wanted, name)


def _open_frame(source: Any, wanted: Collection[str]) -> OpenedInput:
    """Open an input that is no path: a data frame, or an Arrow table or stream."""
    try:
        opened = _frame_partitions(source, wanted, "the input")
    except NoRoom:
        raise
    except (pa.ArrowException, OSError, ReadError) as error:
        raise PortfolioError(f"the input could not be read: {first_line(error)}") from error
    warnings: list[str] = []
    return OpenedInput(with_range_index(opened, wanted, warnings), warnings)


def _listing(path: str, filesystem: fs.FileSystem) -> Listing:
    """List the tables that a path stands for and that can be opened as such, and its files outside them."""
    with reading(path):
        listing = list_files(path.split("://")[-1], filesystem)
    if listing.delta_tables and not delta.can_read(filesystem):
        listing.delta_tables = set()
    listing.drop_files_of(listing.tables)
    if ICEBERG_METADATA.search(listing.base) and len(listing.files) == 1:
        listing.iceberg_tables.add(listing.files.pop())
    return listing


def _names_in(path: str, filesystem: fs.FileSystem) -> set[str]:
    """Return the names of the files and tables that a path stands for."""
    return _listing(path, filesystem).names


class _PathOpener:
    """Opens paths one after another, and gathers their partitions and the warnings about them."""

    def __init__(
        self, wanted: Collection[str], ours: Collection[str], form: InputFormat, filesystem: fs.FileSystem | None
    ) -> None:
        self.wanted = wanted
        self.form = form
        self.filesystem = filesystem or fs.LocalFileSystem()
        self.ours = set(ours) - {plain(name) for name in form.ignore or ()}
        """The columns that are read for their meaning, and not just carried along."""
        self.opened = OpenedInput()
        self.seen_files: set[str] = set()
        self.loose_files: list[str] = []
        """The files that are read on their own, and not through a Delta or Iceberg table."""
        self.empty_files: list[str] = []
        self.set_from_above: dict[str, str] = {}
        """For each of our columns that a folder above a given path sets, the words that name that folder."""

    def add_all(self, paths: Sequence[str], watch: Watch | None) -> None:
        """Open all paths, and put their files under a `watch` before any row is read."""
        listings = [_listing(path, self.filesystem) for path in paths]
        for path, listing in zip(paths, listings, strict=True):
            if not listing.names:
                raise MissingInput(f"{path}: no such file, or no data files in it")
            if watch:
                watch.add_listing(path, listing.names, functools.partial(_names_in, path, self.filesystem))
        if watch:
            watch.add_files(_location(name, self.filesystem) for each in listings for name in sorted(each.files))
        for path, listing in zip(paths, listings, strict=True):
            self._add(path, listing)
        if watch:  # a table's files are known only once it is open, and a later commit leaves them as they are
            watch.add_files(each.location for each in self.opened.partitions if isinstance(each, FilePartition))

    def _add(self, path: str, listing: Listing) -> None:
        """Open all files and tables that one file name, folder or pattern stands for."""
        tables = listing.tables
        skipped = sorted(listing.others - listing.files)
        if skipped:
            text = f"{len(skipped)} file(s) in {path} are not data files and were not read, such as {skipped[0]}"
            self._warn("skipped-files", text)

        for name in sorted(listing.names, key=natural_order):
            if name in listing.iceberg_tables:
                opened = iceberg_partitions(name, self.filesystem, self.wanted, self.opened.warnings)
            elif name in tables:
                opened = delta.delta_partitions(name)
            else:
                opened = self._open_loose_file(name)
            for file in dict.fromkeys(partition.name for partition in opened):
                self._count_once(file)
            # A table is a folder, whose own name may give a column too, so a path inside it is asked about.
            from_folders = folder_columns_of(f"{name}/{DELTA_LOG}" if name in tables else name)
            from_above = listing.folder_columns_above(name)
            for partition in opened:
                columns = {key: value for key, value in from_folders.items() if not partition.has(key)}
                self._note_set_from_above(columns, from_above, path)
                scalars = {key: pa.scalar(value, pa.string()) for key, value in columns.items()}
                self.opened.partitions.append(partition.with_folder_columns(scalars))

    def _warn(self, name: str, text: str) -> None:
        """Add a warning to those of the input."""
        self.opened.warnings.append(NamedWarning(name, text))

    def _note_set_from_above(self, columns: dict[str, str | None], above: dict[str, str | None], path: str) -> None:
        """Note those of a partition's folder columns that are ours, and come from a folder above the given path."""
        for key in columns.keys() & above.keys():
            if plain(key) in self.ours and columns[key] == above[key]:
                self.set_from_above.setdefault(key, f"the folder {key}={above[key]}, above {path},")

    def _count_once(self, file: str) -> None:
        """Refuse a file that has been opened already, under this name or through a link."""
        identity = os.path.realpath(file) if isinstance(self.filesystem, fs.LocalFileSystem) else file
        if identity in self.seen_files:
            raise UsageError(f"{file} is given twice, so its rows would count twice")
        self.seen_files.add(identity)

    def _open_loose_file(self, name: str) -> list[Partition]:
        """Return the partitions of a file that is read on its own, and warn if its encoding is a guess."""
        self.loose_files.append(name)
        opened = _file_partitions(name, self.filesystem, self.wanted, self.form, self.opened.warnings)
        if not opened:
            self.empty_files.append(name)
            return []
        if isinstance(opened[0], TextPartition) and opened[0].encoding == "cp1252" and not self.form.encoding:
            self._warn("encoding", f"{name} is not UTF-8, and is read as Windows-1252: or set encoding under [input]")
        return with_range_index(opened, self.wanted, self.opened.warnings)

    def finish(self) -> OpenedInput:
        """Make the checks that concern all paths together, and return the opened input."""
        if not self.opened.partitions:
            raise PortfolioError(f"{self.empty_files[0]}: it is empty")
        self.opened.warnings += check_loose_files(self.loose_files, self.filesystem)
        if self.empty_files:
            text = (
                f"{len(self.empty_files)} file(s) are empty (0 bytes) and were passed over, "
                f"such as {self.empty_files[0]}: if a write failed, policies are missing"
            )
            self._warn("skipped-files", text)
        for key, folder in sorted(self.set_from_above.items()):
            text = (
                f"{folder} sets the column {key}: if that is meant, give that folder or one above it; "
                f"if not, list {key} in ignore under [input]"
            )
            self._warn("folder-column", text)
        return self.opened


def open_source(
    source: Any,
    wanted: Collection[str],
    form: InputFormat,
    filesystem: Any = None,
    ours: Collection[str] | None = None,
    watch: Watch | None = None,
) -> OpenedInput:
    """Open a path, a list of paths, a data frame, or an Arrow table or stream.

    `wanted` holds the plain names of the columns that will be read. `ours` holds those of them that aren't just carried
    along, by default all. `filesystem` is one of Arrow's or fsspec's, by default the local disk. A `watch` is told
    of every file and folder that is read.
    """
    if isinstance(source, str | os.PathLike):
        source = [source]
    if not isinstance(source, list | tuple):
        return _open_frame(source, wanted)
    if not source or not all(isinstance(path, str | os.PathLike) for path in source):
        raise UsageError("a list of inputs must hold one or more paths")
    if filesystem is not None and not isinstance(filesystem, fs.FileSystem):
        filesystem = fs.PyFileSystem(fs.FSSpecHandler(filesystem))
    opener = _PathOpener(wanted, wanted if ours is None else ours, form, filesystem)
    paths = [os.fspath(path) for path in source]
    for path in paths:
        if "://" in path and filesystem is None:
            raise UsageError(f"{path}: remote storage is read in the library, through a filesystem that you pass")
    opener.add_all(paths, watch)
    return opener.finish()
