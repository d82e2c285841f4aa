"""*Partitions* of an input: runs of rows that can be read on their own, in batches, on any machine that sees
the file.
"""

import csv
import functools
import hashlib
import io
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.errors import NoRoom, PortfolioError, ReadError, first_line
from twolives.io.reading.settings import InputFormat
from twolives.io.reading.text import (
    HEADER_WITHIN,
    find_delimiter,
    find_encoding,
    find_header,
    plain,
    split_lines,
    text_bytes,
)

BATCH_ROWS = 31_250
PARTITION_ROWS = 500_000
MISSHAPEN = "\x1fmisshapen"
"""The name of an extra column, which holds the text of rows that have too many or too few cells."""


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


def _expanded(runs: pa.RunEndEncodedArray) -> pa.Array:
    values = runs.values.cast(pa.large_string()) if runs.values.type == pa.string_view() else runs.values
    return values.take(np.searchsorted(runs.run_ends.to_numpy(), runs.offset + np.arange(len(runs)), side="right"))


@dataclass(frozen=True, kw_only=True)
class Partition:
    name: str
    schema: pa.Schema
    rows: int | None = None
    partition: Mapping[str, pa.Scalar] = field(default_factory=dict)
    """Columns that the file's folders or table supply. They are in `schema` too."""
    index: Mapping[str, range] = field(default_factory=dict)
    """Likewise, a column that numbers the rows."""
    semicolons: bool = False

    def __post_init__(self) -> None:
        if any(map(pa.types.is_run_end_encoded, self.schema.types)):
            fields = [f.with_type(f.type.value_type) if pa.types.is_run_end_encoded(f.type) else f for f in self.schema]
            object.__setattr__(self, "schema", pa.schema(fields, self.schema.metadata))

    @functools.cached_property
    def spellings(self) -> dict[str, list[str]]:
        """Its columns' names, by their plain forms."""
        return {key: list(own) for key, own in itertools.groupby(sorted(self.schema.names, key=plain), plain)}

    def sha256(self) -> str | None:
        """Of the whole file that it is a partition of."""
        return None

    def has(self, name: str) -> bool:
        return plain(name) in self.spellings

    def with_folder_columns(self, columns: Mapping[str, pa.Scalar]) -> "Partition":
        schema = pa.schema([*self.schema, *(pa.field(name, value.type) for name, value in columns.items())])
        return replace(self, schema=schema, partition={**self.partition, **columns})

    def with_index(self, name: str, numbers: range) -> "Partition":
        return replace(self, schema=self.schema.append(pa.field(name, pa.int64())), index={name: numbers})

    def batches(self, columns: Sequence[str], few_valued: Collection[str] = ()) -> Iterator[pa.RecordBatch]:
        """`few_valued` columns may come as dictionaries."""
        own = [name for name in columns if name not in self.partition and name not in self.index]
        row = 0
        with reading(self.name):
            for read in self._read(own or self.schema.names[:1], few_valued):
                for start in range(0, len(read), BATCH_ROWS):
                    batch = self._decoded(read.slice(start, BATCH_ROWS))
                    for name in columns:
                        if name in self.partition:
                            batch = batch.append_column(name, pa.repeat(self.partition[name], len(batch)))
                        elif name in self.index:
                            numbers = self.index[name][row : row + len(batch)]
                            batch = batch.append_column(
                                name, pa.array(np.arange(numbers.start, numbers.stop, numbers.step))
                            )
                    row += len(batch)
                    yield batch

    def _decoded(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Without run-end encoding, and with the time zones that `schema` has."""
        for position, column in enumerate(batch.schema):
            if pa.types.is_run_end_encoded(column.type):
                batch = batch.set_column(position, column.name, _expanded(batch[position]))
            elif pa.types.is_timestamp(column.type) and column.type != (kind := self.schema.field(column.name).type):
                batch = batch.set_column(position, column.name, batch[position].cast(kind))
        return batch

    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class MemoryPartition(Partition):
    data: pa.Table | pl.DataFrame
    digest: str | None = None

    def sha256(self) -> str | None:
        return self.digest

    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        for start in range(0, len(self.data), BATCH_ROWS):
            rows = self.data.slice(start, BATCH_ROWS)
            table = (
                pl.DataFrame([rows[name] for name in columns]).to_arrow()
                if isinstance(rows, pl.DataFrame)
                else rows.select(columns)
            )
            yield from table.combine_chunks().to_batches()


@dataclass(frozen=True, kw_only=True)
class FilePartition(Partition):
    path: str
    filesystem: Any

    def sha256(self) -> str | None:
        digest = hashlib.sha256()
        with reading(self.name), self.filesystem.open_input_file(self.path) as file:
            while chunk := file.read(1 << 22):
                digest.update(chunk)
        return digest.hexdigest()


def open_ipc(file: Any) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    if file.read_at(6, 0) == b"ARROW1":
        reader = pa.ipc.open_file(file)
        return reader.schema, (reader.get_batch(i) for i in range(reader.num_record_batches))
    if file.read_at(4, max(file.size() - 4, 0)) != bytes(4):
        raise ReadError("it is truncated: the Arrow stream has no end marker")
    file.seek(0)
    stream = pa.ipc.open_stream(file)
    return stream.schema, iter(stream)


@dataclass(frozen=True, kw_only=True)
class ArrowPartition(FilePartition):
    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        with self.filesystem.open_input_file(self.path) as file:
            for batch in open_ipc(file)[1]:
                batch.select(columns).validate(full=True)
                yield batch.select(columns)


def _trimmed(cells: pa.Array) -> pa.Array:
    """Null where nothing is left."""
    content, bounds = text_bytes(cells)
    starts, ends = bounds[:-1], bounds[1:]
    filled = starts < ends
    if np.count_nonzero(filled) == len(cells) - cells.null_count:
        edges = np.concatenate([content[starts[filled]], content[ends[filled] - 1]])
        if ((edges > ord(" ")) & (edges < 128)).all():
            return cells
    stripped = pl.Series(cells).str.strip_chars().to_frame()
    return stripped.select(pl.when(pl.first().str.len_bytes() > 0).then(pl.first())).to_series().rechunk().to_arrow()


def text_batch(cells: pa.RecordBatch, columns: Sequence[str]) -> pa.RecordBatch:
    """Some columns of a block of text, trimmed, without the rows that are empty throughout."""
    if len(cells) and any("\x1a" in (each[-1].as_py() or "") for each in cells.columns):  # an old mark for a file's end
        unmarked = (pl.Series(each).str.replace_all("\x1a", "", literal=True).to_arrow() for each in cells.columns)
        cells = pa.record_batch(list(unmarked), cells.schema.names)
    names = [*columns, MISSHAPEN] if MISSHAPEN in cells.schema.names else list(columns)
    batch = pa.record_batch([_trimmed(cells[name]) for name in names], names)
    if any(each.null_count == 0 for each in batch.columns):
        return batch
    return batch.filter(np.any([_trimmed(each).is_valid().to_numpy(zero_copy_only=False) for each in cells.columns], 0))


_MOST_REPEATS = 500


def column_names(header: Sequence[str]) -> list[str]:
    """The header's names, with stand-ins for blank ones. A repeated name gets spaces, which matching ignores."""
    names: dict[str, None] = {}
    for position, given in enumerate(header, 1):
        name = given or f"(column {position})"
        while name in names:
            name += " "
        if given and len(name) - len(given) >= _MOST_REPEATS:
            raise ReadError(f"its header has {given[:40]!r} over {_MOST_REPEATS} times: are its line breaks lost?")
        names[name] = None
    return list(names)


@dataclass(frozen=True, kw_only=True)
class TextPartition(FilePartition):
    compression: str | None
    encoding: str
    delimiter: str
    header_line: int
    names: list[str]
    regular: bool
    """Whether every row has the header's cells and plain quoting, so that Arrow's reader can take it."""

    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        for cells in self.blocks(self.names):
            yield text_batch(cells, columns)

    def blocks(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """With at least these columns."""
        with self.filesystem.open_input_stream(self.path, compression=self.compression) as stream:
            yield from self._regular(stream, columns) if self.regular else self._irregular(stream)

    def _regular(self, stream: Any, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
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

    def _irregular(self, stream: Any) -> Iterator[pa.RecordBatch]:
        lines, width = io.TextIOWrapper(stream, self.encoding, newline=""), len(self.names)
        rows = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=self.delimiter != "\t")
        needed = max(i for i, name in enumerate(self.names, 1) if i == 1 or name != f"(column {i})")
        body = itertools.islice(rows, self.header_line + 1, None)
        while block := list(itertools.islice(body, BATCH_ROWS)):
            cells = []
            for row in block:
                if any(cell.count("\n") and cell.count(self.delimiter) >= width - 1 > 0 for cell in row):
                    raise ReadError(
                        f"a quote that is not closed swallows the rows after {self.delimiter.join(row)[:40]!r}"
                    )
                fits = (len(row) >= needed and not "".join(row[width:]).strip()) or not "".join(row).strip(" \t\x1a")
                cells.append([*row[:width], *[""] * (width - len(row)), "" if fits else self.delimiter.join(row)[:200]])
            frame = pl.DataFrame(cells, schema=dict.fromkeys([*self.names, MISSHAPEN], pl.String), orient="row")
            yield pa.record_batch([each.rechunk().to_arrow() for each in frame], frame.columns)


def sniff_text(
    filesystem: Any, path: str, compression: str | None, wanted: Collection[str], form: InputFormat
) -> dict[str, Any]:
    """The fields of a `TextPartition` that its content decides, except `regular`, for which this gives a
    first guess.
    """

    def chunks() -> Iterator[bytes]:
        with filesystem.open_input_stream(path, compression=compression) as stream:
            yield from iter(lambda: stream.read(1 << 20), b"")

    encoding = form.encoding or find_encoding(chunks())
    with filesystem.open_input_stream(path, compression=compression) as stream:
        text = io.TextIOWrapper(stream, encoding, newline="")
        lines = list(itertools.islice(iter(lambda: text.readline(1 << 20), ""), HEADER_WITHIN))
    if not "".join(lines).strip():
        raise ReadError("it is empty")

    def merit(rows: list[list[str]]) -> tuple[int, int]:
        found, line = find_header(rows, wanted)
        return found, len(rows[line])

    delimiter = form.delimiter or find_delimiter(lines, merit)
    rows = split_lines(lines, delimiter)
    line = find_header(rows, wanted)[1]
    odd_quotes = sum(chunk.count(b'"') for chunk in chunks()) % 2
    spaced_quotes = any(delimiter + ' "' in text for text in lines)
    return {
        "encoding": encoding,
        "delimiter": delimiter,
        "semicolons": delimiter == ";",
        "header_line": line,
        "names": column_names([name.lstrip("\ufeff") for name in rows[line]]),
        "regular": not odd_quotes and not spaced_quotes and len(rows) == len(lines),
    }
