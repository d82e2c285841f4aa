"""Encodings, delimiters and header rows."""

import codecs
import csv
import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from twolives.errors import ReadError, first_line

DELIMITERS = ",;\t|"
HEADER_WITHIN = 60
"""The header must be among a file's first rows, this many."""
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


_STARTS = {
    "parquet": (b"PAR1",),
    "arrow": (b"ARROW1", b"\xff\xff\xff\xff"),
    "workbook": (b"PK\x03\x04",),
    "old workbook": (b"\xd0\xcf\x11\xe0",),
    "gzip": (b"\x1f\x8b",),
}


def kind_of(start: bytes) -> str | None:
    """What a file is, by its first bytes. None for plain text."""
    return next((kind for kind, marks in _STARTS.items() if start.startswith(marks)), None)


@functools.lru_cache(maxsize=4096, typed=True)
def plain(name: Hashable) -> str:
    """A name without regard to letter case, spaces or hyphens."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", str(name)).strip(" \t\r\n\ufeff\u200b").casefold())


def find_encoding(chunks: Iterable[bytes]) -> str:
    """By the byte-order mark or the pattern of zero bytes; else UTF-8 if all of it is that; else Windows-1252."""
    chunks = iter(chunks)
    start = next(chunks, b"")
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0:400:2], start[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    if b"\0" in start[:4096]:
        raise ReadError("it is not a text file")
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for chunk in itertools.chain([start], chunks):
            decoder.decode(chunk)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def decode(data: bytes) -> str:
    encoding = find_encoding([data])
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise ReadError(f"byte {error.start} is not valid {encoding}: save the file as UTF-8") from None


def read_limited(path: Path, megabytes: int) -> bytes:
    """A small file's bytes."""
    try:
        with path.open("rb") as file:
            data = file.read((megabytes << 20) + 1)
    except OSError as error:
        raise ReadError(first_line(error).lower()) from None
    if len(data) > megabytes << 20:
        raise ReadError(f"it is larger than the limit of {megabytes} MB")
    if not data.strip():
        raise ReadError("it is empty")
    return data


def split_lines(lines: Iterable[str], delimiter: str) -> list[list[str]]:
    try:
        return [
            [cell.strip() for cell in row]
            for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
        ]
    except csv.Error as error:
        raise ReadError(f"it is not readable as delimited text: {error}") from None


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """How many wanted names the likeliest header has, and its position. Without any, it is the widest row."""

    def merit(position: int) -> tuple[int, int]:
        names = {plain(cell) for cell in rows[position] if cell}
        found = len(names.intersection(wanted))
        return found, 0 if found else sum(1 for cell in rows[position] if cell)

    best = max(range(min(len(rows), HEADER_WITHIN)), key=merit, default=None)
    return (0, 0) if best is None else (merit(best)[0], best)


def find_delimiter(
    lines: Sequence[str], merit: Callable[[list[list[str]]], tuple[int, ...]], choices: str = DELIMITERS
) -> str:
    """The delimiter under which the first lines make most sense."""
    return max(choices, key=lambda delimiter: merit(split_lines(lines, delimiter)))


def text_bytes(cells: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.integer]]:
    """A column of strings as it is stored: its bytes, and where each cell starts among them, and the last one ends."""
    _, offsets, content = cells.buffers()
    kind = np.dtype(np.int32 if cells.type == pa.string() else np.int64)
    bounds = (
        np.frombuffer(offsets, kind, len(cells) + 1, kind.itemsize * cells.offset) if len(cells) else np.zeros(1, kind)
    )
    return np.frombuffer(content or b"", np.uint8)[bounds[0] : bounds[-1]], bounds - bounds[0]
