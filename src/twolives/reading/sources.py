"""Turns paths, frames and streams into pieces."""

import dataclasses
import glob
import os
import re
import sys
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

import polars as pl
import pyarrow as pa
from pyarrow import fs

from twolives.errors import MissingInput, PortfolioError, ReadError, UsageError, first_line
from twolives.reading import pieces
from twolives.reading.numbers import unmarked
from twolives.reading.pieces import PIECE_ROWS, Piece, reading
from twolives.reading.settings import InputFormat
from twolives.reading.text import HEADER_WITHIN, find_header, plain

WORKBOOK_LIMIT, UNPACKED_LIMIT = 256, 2048
"""In megabytes."""
_DATA_FILE = re.compile(r"(\.(parquet|parq|pq|arrow|arrows|feather|ipc|xlsx|(csv|tsv)(\.gz)?)|/[^./]+)$", re.IGNORECASE)
_BINARY = re.compile(r"\.(parquet|parq|pq|arrow|arrows|feather|ipc|xlsx)$", re.IGNORECASE)


@dataclass
class Source:
    pieces: list[Piece] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _glob_pattern(pattern: str) -> re.Pattern[str]:
    meanings = {"**/": "(.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
    parts = re.split(r"(\*\*/?|\*|\?|\[[^]]+])", pattern.lstrip("/"))
    return re.compile("".join(meanings.get(p) or (p if p.startswith("[") else re.escape(p)) for p in parts))


def _natural(path: str) -> list[str]:
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", path)]


def _files(path: str, filesystem: Any, warnings: list[str]) -> list[str]:
    kind = filesystem.get_file_info(path).type
    if kind == fs.FileType.File:
        return [path]
    if kind == fs.FileType.Directory:
        found = [i.path for i in filesystem.get_file_info(fs.FileSelector(path, recursive=True)) if i.is_file]
        root = path.strip("/")
        found = [
            file for file in found if not re.search(r"/(\.|_[^=/]*(/|$)|~\$)", file.lstrip("/").removeprefix(root))
        ]
        if others := [file for file in found if not _DATA_FILE.search(file)]:
            warnings.append(
                f"{len(others)} file(s) in {path} are not data files and were not read, such as {others[0]}"
            )
        return sorted(set(found) - set(others), key=_natural)
    if isinstance(filesystem, fs.LocalFileSystem):
        matches = glob.glob(path, recursive=True)
    else:
        folder = fs.FileSelector(re.split(r"[*?\[]", path)[0].rpartition("/")[0], allow_not_found=True, recursive=True)
        matches = [
            i.path for i in filesystem.get_file_info(folder) if _glob_pattern(path).fullmatch(i.path.lstrip("/"))
        ]
    matches = [match for match in matches if match != path and not os.path.basename(match).startswith("_")]
    return sorted({file for match in matches for file in _files(match, filesystem, warnings)}, key=_natural)


def _partition(path: str) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in path.split("/")[:-1] if "=" in folder)
    return {unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}


def _in_memory(data: pa.Table | pl.DataFrame, name: str) -> Iterator[Piece]:
    schema = data.head(0).to_arrow().schema if isinstance(data, pl.DataFrame) else data.schema
    for start in range(0, max(len(data), 1), PIECE_ROWS):
        rows = data.slice(start, PIECE_ROWS)
        yield pieces.MemoryPiece(name=name, schema=schema, rows=len(rows), data=rows)


def _parquet(file: Any, place: dict[str, Any]) -> Iterator[Piece]:
    import pyarrow.parquet as pq

    reader = pq.ParquetFile(file)
    groups: list[int] = []
    rows = 0
    for group in range(reader.num_row_groups):
        if rows >= PIECE_ROWS:
            yield pieces.ParquetPiece(schema=reader.schema_arrow, rows=rows, row_groups=groups, **place)
            groups, rows = [], 0
        groups.append(group)
        rows += reader.metadata.row_group(group).num_rows
    yield pieces.ParquetPiece(schema=reader.schema_arrow, rows=rows, row_groups=groups, **place)


def _as_numbers(cells: pl.Series) -> pl.Series:
    """A workbook's column as floats, if it holds numbers only and some have a fraction."""
    fractional = cells.str.contains(r"^-?\d+e-\d+$")
    return cells.cast(pl.Float64) if fractional.any() and (fractional | cells.str.contains(r"^-?\d+$")).all() else cells


def _workbook(file: Any, name: str, wanted: Collection[str], form: InputFormat) -> Iterator[Piece]:
    from twolives.reading.workbook import Workbook

    if file.size() > WORKBOOK_LIMIT << 20:
        raise ReadError(f"it is larger than the limit of {WORKBOOK_LIMIT} MB for a workbook: save it as CSV")
    book = Workbook(file.read_at(file.size(), 0), UNPACKED_LIMIT)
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
    names = pieces.column_names(tops[sheet][line])
    cells = pl.DataFrame(pa.table(book.cells(sheet, line), names)).slice(1)
    return _in_memory(pl.DataFrame(map(_as_numbers, pl.DataFrame(pieces.text_batch(cells, names)))), name)


def _text(place: dict[str, Any], compression: str | None, wanted: Collection[str], form: InputFormat) -> Piece:
    found = pieces.sniff_text(place["filesystem"], place["path"], compression, wanted, form)
    schema = pa.schema([(name, pa.large_string()) for name in found["names"]])
    piece = pieces.TextPiece(schema=schema, compression=compression, **place, **found)
    if piece.regular:
        try:
            for _ in piece.blocks():
                pass
        except pa.ArrowInvalid:
            return dataclasses.replace(piece, regular=False)
    return piece


def _open_file(path: str, filesystem: Any, wanted: Collection[str], form: InputFormat) -> list[Piece]:
    local = isinstance(filesystem, fs.LocalFileSystem)
    place = {"name": path, "path": os.path.abspath(path) if local else path, "filesystem": filesystem}
    with reading(path), filesystem.open_input_file(path) as file:
        start = file.read(8)
        if not start:
            raise ReadError("it is empty")
        if start.startswith(b"PAR1"):
            return list(_parquet(file, place))
        if start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
            return [pieces.ArrowPiece(schema=pieces.open_ipc(file)[0], **place)]
        if start.startswith(b"PK\x03\x04"):
            return list(_workbook(file, path, wanted, form))
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise ReadError("it is an old or password-protected workbook: save it as a plain .xlsx or CSV")
        if _BINARY.search(path):
            raise ReadError("it is corrupt, or not what its extension says")
        return [_text(place, "gzip" if start.startswith(b"\x1f\x8b") else None, wanted, form)]


def _with_partition(piece: Piece) -> Piece:
    own = {plain(name) for name in piece.schema.names}
    partition = {key: value for key, value in _partition(piece.name).items() if plain(key) not in own}
    schema = pa.schema([*piece.schema, *(pa.field(key, pa.string()) for key in partition)])
    return dataclasses.replace(piece, schema=schema, partition=partition)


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
    return pa.table(columns, pieces.column_names([str(name) for name in frame.columns]))


def _collect(source: Any, wanted: Collection[str]) -> pa.Table | pl.DataFrame:
    """A frame or stream in memory. Columns that aren't wanted keep only their names."""
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        unused = (pl.lit(None).alias(name) for name in source.collect_schema().names() if plain(name) not in wanted)
        source = source.with_columns(unused).with_columns(pl.col(pl.Int128).cast(pl.String))
        return source.collect() if isinstance(source, pl.LazyFrame) else source
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return _from_pandas(source, wanted)
    if not hasattr(source, "__arrow_c_stream__") and not hasattr(source, "__arrow_c_array__"):
        raise UsageError(
            f"a {type(source).__name__} can't be read: give a path, a data frame, or an Arrow table or stream"
        )
    return pa.table(source)


def open_source(source: Any, wanted: Collection[str], form: InputFormat, filesystem: Any = None) -> Source:
    """`wanted` holds the plain names of the columns that will be read."""
    if isinstance(source, str | os.PathLike):
        source = [source]
    if not isinstance(source, list | tuple):
        try:
            return Source(list(_in_memory(_collect(source, wanted), "the input")))
        except (pa.ArrowException, OSError) as error:
            raise PortfolioError(f"the input could not be read: {first_line(error)}") from error
    if not source or not all(isinstance(path, str | os.PathLike) for path in source):
        raise UsageError("a list of inputs must hold one or more paths")
    if filesystem is not None and not isinstance(filesystem, fs.FileSystem):
        filesystem = fs.PyFileSystem(fs.FSSpecHandler(filesystem))
    opened, seen = Source(), set()
    for path in map(os.fspath, source):
        if "://" in path and filesystem is None:
            raise UsageError(f"{path}: remote storage is read in the library, through a filesystem that you pass")
        storage = filesystem or fs.LocalFileSystem()
        with reading(path):
            files = _files(path.split("://")[-1], storage, opened.warnings)
        if not files:
            raise MissingInput(f"{path}: no such file, or no data files in it")
        for file in files:
            identity = file if filesystem else os.path.realpath(file)
            if identity in seen:
                raise UsageError(f"{file} is given twice, so its rows would count twice")
            seen.add(identity)
            opened.pieces += map(_with_partition, _open_file(file, storage, wanted, form))
            if getattr(opened.pieces[-1], "encoding", None) == "cp1252" and not form.encoding:
                opened.warnings.append(
                    f"{file} is not UTF-8, and is read as Windows-1252: or set encoding under [input]"
                )
    return opened
