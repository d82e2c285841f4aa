"""Defines the *partition*: some rows of one input that can be read on their own, on any machine that sees the file.

The partitions of rows in memory and of text files are here too. Parquet, Arrow and long streams have their own modules.
"""

import csv
import functools
import io
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TypedDict

import numpy as np
import polars as pl
import pyarrow as pa
from pyarrow import fs

from twolives.errors import NoRoom, PortfolioError, ReadError, first_line
from twolives.io.reading.text import plain, text_bytes

BATCH_ROWS = 31_250
"""The most rows in a batch, which is what one thread checks and values at a time."""
PARTITION_ROWS = 500_000
"""The number of rows at which a table in memory or a Parquet file starts a new partition."""
MISSHAPEN = "\x1fmisshapen"
"""The name of an extra column, which holds the text of rows that have too many or too few cells."""
_END_OF_FILE = "\x1a"
"""The character with which some old programs end a text file."""


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Report any failure to read as one line about the named input."""
    try:
        yield
    except NoRoom:
        raise
    except ReadError as error:
        raise PortfolioError(f"{name}: {error}") from None
    except UnicodeError as error:
        raise PortfolioError(f"{name}: its text can't be decoded ({error}): set encoding under [input]") from None
    except PermissionError:
        raise PortfolioError(f"{name}: permission to read it is denied") from None
    except (pa.ArrowNotImplementedError, pl.exceptions.PolarsError) as error:
        raise PortfolioError(f"{name}: it has a column that can't be read ({first_line(error)})") from None
    except (pa.ArrowException, OSError, EOFError, csv.Error) as error:
        raise PortfolioError(f"{name}: it is truncated or corrupt ({first_line(error)})") from None


def _expanded(encoded: pa.RunEndEncodedArray) -> pa.Array:
    """Return a column that stores each repeated value once (run-end encoding) as one with a value in every row."""
    values = encoded.values
    if values.type == pa.string_view():
        values = values.cast(pa.large_string())
    rows = encoded.offset + np.arange(len(encoded))
    return values.take(np.searchsorted(encoded.run_ends.to_numpy(), rows, side="right"))


@dataclass(frozen=True, kw_only=True)
class Partition:
    """Some rows of one input, which can be read in batches any number of times. A subclass says how, in `_read`."""

    name: str
    """The input's name in messages, such as its path."""
    schema: pa.Schema
    rows: int | None = None
    """The number of rows, if it is known without reading them."""
    folder_columns: Mapping[str, pa.Scalar] = field(default_factory=dict)
    """The columns that the file doesn't store, with their one value. They are in `schema` too.

    They come from folder names such as `line=annuities`, or from the lake's table that the file belongs to.
    """
    index: Mapping[str, range] = field(default_factory=dict)
    """A column that numbers the rows and isn't stored either, as a pandas index may be. It is in `schema` too."""
    semicolons: bool = False
    """Whether semicolons separate the cells, which hints at a decimal comma."""
    snapshot: str | None = None
    """Which version of a lake's table the rows are of, if they were read through one."""

    def __post_init__(self) -> None:
        if any(map(pa.types.is_run_end_encoded, self.schema.types)):  # batches come without that encoding
            columns = [
                column.with_type(column.type.value_type) if pa.types.is_run_end_encoded(column.type) else column
                for column in self.schema
            ]
            object.__setattr__(self, "schema", pa.schema(columns, self.schema.metadata))

    @functools.cached_property
    def spellings(self) -> dict[str, list[str]]:
        """The columns' names as the input spells them, by their plain forms. Several may have one plain form."""
        names = sorted(self.schema.names, key=plain)
        return {plain_name: list(alike) for plain_name, alike in itertools.groupby(names, plain)}

    def has(self, name: str) -> bool:
        """Tell whether there is a column of this name, letter case, spaces and hyphens aside."""
        return plain(name) in self.spellings

    def with_folder_columns(self, columns: Mapping[str, pa.Scalar]) -> "Partition":
        """Return the partition with further columns, each of which has one value in all rows."""
        added = [pa.field(name, value.type) for name, value in columns.items()]
        return replace(
            self, schema=pa.schema([*self.schema, *added]), folder_columns={**self.folder_columns, **columns}
        )

    def with_index(self, name: str, numbers: range) -> "Partition":
        """Return the partition with a further column, which holds the first of `numbers` in turn."""
        return replace(self, schema=self.schema.append(pa.field(name, pa.int64())), index={name: numbers})

    def batches(self, columns: Sequence[str], few_valued: Collection[str] = ()) -> Iterator[pa.RecordBatch]:
        """Yield the rows in order, in batches that have at least these columns.

        The `few_valued` columns may come as dictionaries.
        """
        stored = [name for name in columns if name not in self.folder_columns and name not in self.index]
        first_row = 0
        with reading(self.name):
            for block in self._read(stored or self.schema.names[:1], few_valued):  # it takes a column to count rows
                for start in range(0, len(block), BATCH_ROWS):
                    batch = self._decoded(block.slice(start, BATCH_ROWS))
                    batch = self._with_unstored(batch, columns, first_row)
                    first_row += len(batch)
                    yield batch

    def _with_unstored(self, batch: pa.RecordBatch, columns: Sequence[str], first_row: int) -> pa.RecordBatch:
        """Return a batch with those of `columns` that folders or an index supply. `first_row` counts from 0."""
        for name in columns:
            if name in self.folder_columns:
                batch = batch.append_column(name, pa.repeat(self.folder_columns[name], len(batch)))
            elif name in self.index:
                numbers = self.index[name][first_row : first_row + len(batch)]
                batch = batch.append_column(name, pa.array(np.arange(numbers.start, numbers.stop, numbers.step)))
        return batch

    def _decoded(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Return a batch without run-end encoding, and with the time zones that `schema` has."""
        for position, column in enumerate(batch.schema):
            if pa.types.is_run_end_encoded(column.type):
                batch = batch.set_column(position, column.name, _expanded(batch[position]))
            elif pa.types.is_timestamp(column.type):
                declared_type = self.schema.field(column.name).type
                if column.type != declared_type:
                    batch = batch.set_column(position, column.name, batch[position].cast(declared_type))
        return batch

    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        """Yield some of the stored columns, in blocks of any number of rows."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class MemoryPartition(Partition):
    """Some rows that are held in memory: those of a frame, a workbook or a short stream."""

    data: pa.Table | pl.DataFrame

    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        """Yield some columns, converting only one batch of them to Arrow at a time."""
        for start in range(0, len(self.data), BATCH_ROWS):
            rows = self.data.slice(start, BATCH_ROWS)
            if isinstance(rows, pl.DataFrame):
                table = pl.DataFrame([rows[name] for name in columns]).to_arrow()
            else:
                table = rows.select(columns)
            yield from table.combine_chunks().to_batches()


class FileLocation(TypedDict):
    """The fields of a `FilePartition` that say which file it is of."""

    name: str
    path: str
    filesystem: fs.FileSystem


@dataclass(frozen=True, kw_only=True)
class FilePartition(Partition):
    """Some rows of a file, which is opened anew each time that they are read."""

    path: str
    """The path on `filesystem`. A local one is absolute, since a worker may have another current folder."""
    filesystem: fs.FileSystem

    @property
    def location(self) -> FileLocation:
        """The file that the rows are in."""
        return FileLocation(name=self.name, path=self.path, filesystem=self.filesystem)


def _trimmed(cells: pa.Array) -> pa.Array:
    """Return text cells without surrounding space, and with null where nothing is left."""
    content, bounds = text_bytes(cells)
    starts = bounds[:-1]
    ends = bounds[1:]
    filled = starts < ends
    # Most columns need nothing: each cell is null, or starts and ends with an ASCII character that is no space.
    if np.count_nonzero(filled) == len(cells) - cells.null_count:
        edges = np.concatenate([content[starts[filled]], content[ends[filled] - 1]])
        if ((edges > ord(" ")) & (edges < 128)).all():
            return cells
    stripped = pl.Series(cells).str.strip_chars().to_frame()
    return stripped.select(pl.when(pl.first().str.len_bytes() > 0).then(pl.first())).to_series().rechunk().to_arrow()


def text_batch(cells: pa.RecordBatch, columns: Sequence[str]) -> pa.RecordBatch:
    """Return some columns of a block of text, trimmed, and without the rows that are empty in all of its columns."""
    if len(cells) and any(_END_OF_FILE in (column[-1].as_py() or "") for column in cells.columns):
        cleaned = [pl.Series(column).str.replace_all(_END_OF_FILE, "", literal=True) for column in cells.columns]
        cells = pa.record_batch([column.to_arrow() for column in cleaned], cells.schema.names)
    names = list(columns)
    if MISSHAPEN in cells.schema.names:
        names.append(MISSHAPEN)
    batch = pa.record_batch([_trimmed(cells[name]) for name in names], names)
    if any(column.null_count == 0 for column in batch.columns):  # then no row is empty
        return batch
    filled = [_trimmed(column).is_valid().to_numpy(zero_copy_only=False) for column in cells.columns]
    return batch.filter(np.any(filled, axis=0))


@dataclass(frozen=True, kw_only=True)
class TextPartition(FilePartition):
    """All rows of a delimited text file, such as a CSV file. Every column is read as text."""

    compression: str | None
    """The file's compression: "gzip", or None."""
    encoding: str
    delimiter: str
    header_line: int
    """The position of the header among the file's rows, from 0."""
    names: list[str]
    """The names of the file's own columns, in order."""
    regular: bool
    """Whether every row has the header's cells and plain quoting, so that Arrow's reader can take it."""

    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        """Yield some columns, trimmed, and without the empty rows."""
        for cells in self.blocks(self.names):
            yield text_batch(cells, columns)

    def blocks(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """Yield the rows below the header as they are written, in blocks that have at least these columns."""
        with self.filesystem.open_input_stream(self.path, compression=self.compression) as stream:
            if self.regular:
                yield from self._regular_blocks(stream, columns)
            else:
                yield from self._irregular_blocks(stream)

    def _regular_blocks(self, stream: pa.NativeFile, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """Yield some columns through Arrow's reader, which is fast but stops at a row of the wrong width."""
        from pyarrow import csv as arrow_csv

        encoding = "utf8" if self.encoding == "utf-8-sig" else self.encoding
        yield from arrow_csv.open_csv(
            stream,
            arrow_csv.ReadOptions(
                use_threads=False,
                block_size=4 << 20,
                skip_rows=self.header_line + 1,
                column_names=self.names,
                encoding=encoding,
            ),
            arrow_csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(self.names, pa.string()),
                include_columns=columns,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )

    def _irregular_blocks(self, stream: pa.NativeFile) -> Iterator[pa.RecordBatch]:
        """Yield all columns through Python's reader, with the extra column `MISSHAPEN`.

        A row is misshapen if it ends before the last named column, or has text beyond the header. A blank row is not.
        """
        delimiter = self.delimiter
        width = len(self.names)
        last_named = max(i for i, name in enumerate(self.names, 1) if i == 1 or name != f"(column {i})")
        schema = dict.fromkeys([*self.names, MISSHAPEN], pl.String)
        lines = io.TextIOWrapper(stream, self.encoding, newline="")
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
        body = itertools.islice(rows, self.header_line + 1, None)
        while block := list(itertools.islice(body, BATCH_ROWS)):
            cells = []
            for row in block:
                if width > 1 and any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in row):
                    raise ReadError(f"a quote that is not closed swallows the rows after {delimiter.join(row)[:40]!r}")
                fits_header = len(row) >= last_named and not "".join(row[width:]).strip()
                if fits_header or not "".join(row).strip(" \t" + _END_OF_FILE):
                    misshapen = ""
                else:
                    misshapen = delimiter.join(row)[:200]
                padding = [""] * (width - len(row))
                cells.append([*row[:width], *padding, misshapen])
            frame = pl.DataFrame(cells, schema=schema, orient="row")
            yield pa.record_batch([column.rechunk().to_arrow() for column in frame], frame.columns)
