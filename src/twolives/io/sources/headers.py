"""Finds the header of a text file or a workbook, with all else that must be known before its rows can be read."""

import dataclasses
import io
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

import polars as pl
import pyarrow as pa

from twolives.errors import ReadError
from twolives.io.reading.numbers import UNMARKED
from twolives.io.reading.settings import InputFormat
from twolives.io.reading.text import HEADER_WITHIN, find_delimiter, find_encoding, find_header, plain, split_lines
from twolives.io.sources.partitions import FileLocation, TextPartition, text_batch

if TYPE_CHECKING:
    from twolives.io.reading.workbook import Workbook

_MOST_REPEATS = 500
"""How often a header may repeat one name."""


def column_names(header: Sequence[str]) -> list[str]:
    """Return a header's names made distinct.

    A blank name gets a stand-in such as "(column 3)". A repeated name gets trailing spaces, which matching ignores.
    """
    names: dict[str, None] = {}  # a set that keeps its order
    for position, given in enumerate(header, 1):
        name = given or f"(column {position})"
        while name in names:
            name += " "
        if given and len(name) - len(given) >= _MOST_REPEATS:
            raise ReadError(f"its header has {given[:40]!r} over {_MOST_REPEATS} times: are its line breaks lost?")
        names[name] = None
    return list(names)


def _open_stream(location: FileLocation, compression: str | None) -> pa.NativeFile:
    """Open a file to read its unpacked bytes from the start."""
    return location["filesystem"].open_input_stream(location["path"], compression=compression)


def _chunks(location: FileLocation, compression: str | None) -> Iterator[bytes]:
    """Yield a file's unpacked bytes, a megabyte at a time."""
    with _open_stream(location, compression) as stream:
        while chunk := stream.read(1 << 20):
            yield chunk


def _first_lines(location: FileLocation, compression: str | None, encoding: str) -> list[str]:
    """Return the lines among which a text file's header must be. One of over a million characters counts as several."""
    with _open_stream(location, compression) as stream:
        text = io.TextIOWrapper(stream, encoding, newline="")
        all_lines = iter(lambda: text.readline(1 << 20), "")
        return list(itertools.islice(all_lines, HEADER_WITHIN))


def _arrow_can_read(partition: TextPartition, columns: Sequence[str]) -> bool:
    """Tell whether Arrow's reader gets through the whole file, and can decode these columns."""
    try:
        for _ in partition.blocks(columns):
            pass
    except pa.ArrowInvalid:
        return False
    return True


def text_partition(
    location: FileLocation, compression: str | None, wanted: Collection[str], form: InputFormat
) -> TextPartition:
    """Return the one partition of a text file, having found its header, and whatever `form` leaves open.

    The header and the delimiter are those that show most of the `wanted` names.
    """
    encoding = form.encoding or find_encoding(_chunks(location, compression))
    lines = _first_lines(location, compression, encoding)
    if not "".join(lines).strip():
        raise ReadError("it is empty")

    def merit(rows: list[list[str]]) -> tuple[int, int]:
        matches, line = find_header(rows, wanted)
        return matches, len(rows[line])

    delimiter = form.delimiter or find_delimiter(lines, merit)
    rows = split_lines(lines, delimiter)
    _, header_line = find_header(rows, wanted)

    quotes = sum(chunk.count(b'"') for chunk in _chunks(location, compression))
    spaced_quotes = any(delimiter + ' "' in line for line in lines)
    seems_regular = quotes % 2 == 0 and not spaced_quotes and len(rows) == len(lines)
    names = column_names([name.lstrip("\ufeff") for name in rows[header_line]])
    partition = TextPartition(
        schema=pa.schema([(name, pa.large_string()) for name in names]),
        compression=compression,
        encoding=encoding,
        delimiter=delimiter,
        semicolons=delimiter == ";",
        header_line=header_line,
        names=names,
        regular=seems_regular,
        **location,
    )
    # An encoding that was found has been checked already, so one column is then enough to try the rows' shapes.
    trial_columns = names if form.encoding else names[:1]
    if seems_regular and not _arrow_can_read(partition, trial_columns):
        return dataclasses.replace(partition, regular=False)
    return partition


def _find_sheet(workbook: "Workbook", wanted: Collection[str], named: str | None) -> tuple[str, int, list[str]]:
    """Return the sheet that holds the data, the position of its header row, and that row's cells.

    Unless a sheet is `named`, it is that with most of the `wanted` names. The choice is refused if another sheet has
    two or more of them, and over half as many.
    """
    matches = {}
    headers = {}
    for sheet in [workbook.named(named)] if named else workbook.sheets:
        top_rows = workbook.rows(sheet, HEADER_WITHIN)
        if top_rows:
            matches[sheet], line = find_header(top_rows, wanted)
            headers[sheet] = (line, top_rows[line])
    if not matches:
        raise ReadError("it is empty")
    best = max(matches, key=matches.__getitem__)
    rivals = [sheet for sheet, count in matches.items() if 2 * count > max(matches[best], 2)]
    if len(rivals) > 1:
        raise ReadError(f"several sheets could hold the data: set sheet under [input] to one of {', '.join(rivals)}")
    return best, *headers[best]


def _as_numbers(cells: pl.Series) -> pl.Series:
    """Return a workbook's column as floats if it holds only numbers and some have a fraction, and else as it is.

    Figures that a float would change, such as 007 or those of over 15 digits, keep the column as text.
    """
    fractional = cells.str.contains(UNMARKED)
    if fractional.any() and (fractional | cells.str.contains(r"^-?(0|[1-9]\d{0,14})$")).all():
        return cells.cast(pl.Float64)
    return cells


def rows_below_header(workbook: "Workbook", wanted: Collection[str], sheet: str | None) -> pl.DataFrame:
    """Return a workbook's data, without its empty rows: that of `sheet`, or else of the likeliest sheet.

    Doubtful formulas in the `wanted` columns add to the workbook's `warnings`.
    """
    sheet, header_line, header = _find_sheet(workbook, wanted, sheet)
    names = column_names(header)
    workbook.warn_of_zeros(sheet, header_line + 1, {i for i, name in enumerate(names) if plain(name) in wanted})
    body = pl.DataFrame(pa.table(workbook.cells(sheet, header_line), names)).slice(1)
    cells = pa.record_batch([column.rechunk().to_arrow() for column in body], names)
    trimmed = pl.DataFrame(text_batch(cells, names))
    return pl.DataFrame(map(_as_numbers, trimmed))
