"""Finds a file's kind, and the encoding, delimiter and header row of a text file."""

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
"""The number of rows at the top of a file among which its header must be."""
_BYTE_ORDER_MARKS = [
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
"""The bytes with which each kind of file starts."""


def kind_of(start: bytes) -> str | None:
    """Return what a file is by its first bytes, such as "parquet" or "gzip", or None for plain text."""
    for kind, marks in _STARTS.items():
        if start.startswith(marks):
            return kind
    return None


@functools.lru_cache(maxsize=4096, typed=True)
def plain(name: Hashable) -> str:
    """Return a name in the form in which names are compared: "Birth Date" and "birth-date" are both "birth_date"."""
    trimmed = unicodedata.normalize("NFKC", str(name)).strip(" \t\r\n\ufeff\u200b")
    return re.sub(r"[\s_-]+", "_", trimmed.casefold())


def find_encoding(chunks: Iterable[bytes]) -> str:
    """Return the encoding of a text file, given its bytes in chunks.

    A byte-order mark decides, or else the zero bytes that alternate with letters in UTF-16. Any other text is UTF-8 if
    all of it is valid as that, and otherwise Windows-1252. But text that breaks off within a character, after others
    that only UTF-8 explains, is UTF-8 that was cut short.
    """
    chunks = iter(chunks)
    start = next(chunks, b"")
    for mark, name in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return name
    even = start[0:400:2]
    odd = start[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    if b"\0" in start[:4096]:
        raise ReadError("it is not a text file")
    decoder = codecs.getincrementaldecoder("utf-8")()
    only_ascii = True
    try:
        for chunk in itertools.chain([start], chunks):
            only_ascii &= decoder.decode(chunk).isascii()
        decoder.decode(b"", final=only_ascii)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def decode(data: bytes) -> str:
    """Return a file's bytes as text, in the encoding that they show."""
    encoding = find_encoding([data])
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise ReadError(f"byte {error.start} is not valid {encoding}: save the file as UTF-8") from None


def read_limited(path: Path, megabytes: int) -> bytes:
    """Return a small file's bytes, and refuse one that is empty or larger than the limit."""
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
    """Split delimited text into rows of cells, without the space around each cell."""
    rows = []
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"):
            rows.append([cell.strip() for cell in row])
    except csv.Error as error:
        raise ReadError(f"it is not readable as delimited text: {error}") from None
    return rows


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """Return how many of the `wanted` names the likeliest header row has, and that row's position.

    The header is the first row with the most such names. If no row has any, it is the first with the most filled cells.
    """
    if not rows:
        return 0, 0

    def merit(position: int) -> tuple[int, int]:
        filled = [cell for cell in rows[position] if cell]
        matches = len({plain(cell) for cell in filled}.intersection(wanted))
        return (matches, 0) if matches else (0, len(filled))

    best = max(range(min(len(rows), HEADER_WITHIN)), key=merit)
    matches, _ = merit(best)
    return matches, best


def find_delimiter(
    lines: Sequence[str], merit: Callable[[list[list[str]]], tuple[int, ...]], choices: str = DELIMITERS
) -> str:
    """Return the delimiter that splits the lines into the rows of most `merit`. The first choice wins a tie."""
    return max(choices, key=lambda delimiter: merit(split_lines(lines, delimiter)))


def text_bytes(cells: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.integer]]:
    """Return a column of strings as it is stored: the bytes of all cells, and the cells' bounds among them.

    Cell i reaches from `bounds[i]` up to `bounds[i + 1]`.
    """
    _, offsets, content = cells.buffers()
    offset_type = np.dtype(np.int32 if cells.type == pa.string() else np.int64)
    if len(cells):
        bounds = np.frombuffer(offsets, offset_type, count=len(cells) + 1, offset=offset_type.itemsize * cells.offset)
    else:
        bounds = np.zeros(1, offset_type)
    return np.frombuffer(content or b"", np.uint8)[bounds[0] : bounds[-1]], bounds - bounds[0]
