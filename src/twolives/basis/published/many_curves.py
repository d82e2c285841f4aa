"""Reads a file of many spot curves: with the columns curve, maturity and spot, or with a column for each curve."""

import hashlib
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Floats, Integers
from twolives.basis.plausibility import USUAL_RATES
from twolives.basis.published.labels import OLDEST
from twolives.basis.published.spot import COMPOUNDED, HIGHEST, MATURITIES, read_maturities
from twolives.errors import BasisError, MissingInput, ReadError, UsageError, first_line
from twolives.io.reading.grid import CellGrid, Rows, read_grid
from twolives.io.reading.numbers import parse_numbers, tidy
from twolives.io.reading.text import HEADER_WITHIN, decode, kind_of, plain, read_limited
from twolives.named_warnings import NamedWarning

_LIMIT = 1024
"""In megabytes."""
_LAYOUTS = "it needs the columns curve, maturity and spot, or a column maturity and one column for each curve"
_NOT_SPOT = re.compile(r"forward|\bfwds?\b|discount|\bpar yield", re.I)


class Family(NamedTuple):
    """The curves that have the same maturities."""

    positions: Integers
    maturities: Floats
    rates: Floats
    """Annual effective, by curve and maturity."""


@dataclass(frozen=True)
class Curves:
    names: pl.Series
    families: list[Family]
    source: str
    """The file and its SHA-256, in words."""
    warnings: list[str]


class _Table(NamedTuple):
    header: list[str]
    columns: list[pl.Series]
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    titles: str = ""
    semicolons: bool = False


def _is_key(heading: str) -> bool:
    return MATURITIES.heading.match(plain(heading)) is not None


def _header_line(rows: Rows) -> int | None:
    return next(
        (i for i, row in enumerate(rows[:HEADER_WITHIN]) if sum(map(bool, row)) > 1 and any(map(_is_key, row))), None
    )


def _grid(data: bytes) -> tuple[CellGrid, int]:
    grid = read_grid(data, None, None, lambda rows: _header_line(rows) is not None, "")
    if (line := _header_line(grid.rows)) is None:
        raise ReadError(f"it has no heading of maturities: {_LAYOUTS}")
    return grid, line


def _cells(data: bytes) -> tuple[CellGrid, int, list[pl.Series]]:
    """The top of the file, the line of its header, and the columns from that line on.

    Delimited text can be long, so only its top is read in Python, unless its lines are of uneven length.
    """
    if kind_of(data) is None:
        text = decode(data).rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
        grid, line = _grid("\n".join(each[:2000] for each in text.split("\n", HEADER_WITHIN)[:-1] or [text]).encode())
        try:
            body = text.split("\n", line)[-1].encode()
            if grid.delimiter != " ":
                found = pl.read_csv(body, has_header=False, separator=grid.delimiter, infer_schema=False)
                return grid, line, found.get_columns()
        except pl.exceptions.PolarsError:
            pass
    grid, line = _grid(data)
    rows = range(line, len(grid.rows))
    width = max(len(grid.rows[row]) for row in rows)
    return grid, line, [pl.Series([grid.cell(row, i) for row in rows], dtype=pl.String) for i in range(width)]


def _text_table(data: bytes) -> _Table:
    """Blank lines are passed over, and so are notes in the first column below the figures."""
    grid, line, columns = _cells(data)
    cells = pl.concat(columns, rechunk=True).str.strip_chars().fill_null("")
    filled = (cells != "").to_numpy().reshape(len(columns), -1)
    worded = filled[0] & columns[0].str.contains(r"^\s*\D").fill_null(False).to_numpy() & ~filled[1:].any(axis=0)
    rows = np.flatnonzero(filled.any(axis=0) & ~worded)
    rows = np.flatnonzero(filled[:, : rows[-1] + 1].any(axis=0))[1:]
    used, height = np.flatnonzero(filled.any(axis=1)), filled.shape[1]
    header, body = cells.gather(used * height).to_list(), cells.gather((used[:, None] * height + rows).ravel())
    if "" in header:
        at = used[header.index("")]
        raise ReadError(
            f"line {line + filled[at].argmax() + 1}: column {at + 1} has a cell but no heading: "
            "is a name missing, or a decimal comma taken for a delimiter?"
        )
    columns = [body.slice(i * len(rows), len(rows)) for i in range(len(used))]
    titles = " ".join((grid.sheet or "", *(cell for row in grid.rows[:line] for cell in row)))
    return _Table(header, columns, lambda row: f"line {line + rows[row] + 1}", titles, grid.delimiter == ";")


def _table(source: Any) -> tuple[_Table, str]:
    said = "given in Python"
    try:
        if isinstance(source, str | os.PathLike):
            data = read_limited(Path(source), _LIMIT)
            said = f"{os.fspath(source)}, SHA-256 {hashlib.sha256(data).hexdigest()}"
            if (kind := kind_of(data)) not in ("parquet", "arrow"):
                return _text_table(data), said
            source = (pl.read_parquet if kind == "parquet" else pl.read_ipc)(io.BytesIO(data))
        elif hasattr(source, "reset_index") and source.index.name is not None:
            source = source.reset_index()
        frame = source.collect() if isinstance(source, pl.LazyFrame) else pl.DataFrame(source)
    except (pl.exceptions.PolarsError, pa.ArrowException, TypeError) as error:
        raise ReadError(f"it can't be read as a table ({first_line(error)})") from None
    return _Table(frame.columns, frame.get_columns()), said


def _rates(table: _Table, columns: Sequence[int]) -> Floats:
    """Column after column. NaN where a cell is empty."""
    chosen = [table.columns[i] for i in columns]
    if all(each.dtype.is_numeric() for each in chosen):
        return np.concatenate([each.cast(pl.Float64).to_numpy() for each in chosen])
    cells = pl.concat([each.cast(pl.String) for each in chosen], rechunk=True)
    rates = parse_numbers(cells, "," if cells.str.contains(",", literal=True).any() else ".")  # none has thousands
    for wrong in rates.is_null().arg_true().filter(tidy(cells.filter(rates.is_null())).is_not_null())[:1]:
        column, row = divmod(wrong, len(chosen[0]))
        raise ReadError(f"{table.place(row)}, column {table.header[columns[column]]}: {cells[wrong]!r} is not a number")
    return rates.to_numpy()


def _maturities(table: _Table, key: int) -> Floats:
    cells = table.columns[key].cast(pl.String).fill_null("")
    distinct = cells.unique(maintain_order=True).to_list()
    for cell in (each for each in distinct if not MATURITIES.is_label(each)):
        fault = f": {cell!r} is not a maturity in years" if cell else " lacks its maturity"
        raise ReadError(table.place((cells == cell).arg_true()[0]) + fault)
    years = read_maturities(CellGrid([], ";" * table.semicolons), distinct, table.header[key])
    if max(years) > OLDEST:
        raise ReadError(f"maturity {max(years):g} is too long for years; for months, head them 'months'")
    return cells.replace_strict(distinct, years, return_dtype=pl.Float64).to_numpy()


def _points(table: _Table) -> tuple[pl.Series, Integers, Floats, Floats]:
    """The curves' names; and for each rate, its curve's position among those, its maturity, and itself."""
    names = [plain(each) for each in table.header]
    key = names.index("maturity") if "maturity" in names else next((i for i, n in enumerate(names) if _is_key(n)), None)
    if key is None or len(names) < 2 or not len(table.columns[0]):
        raise ReadError(f"it has no {'heading of maturities' if key is None else 'rates'}: {_LAYOUTS}")
    if repeated := [name for name, count in Counter(table.header).items() if count > 1]:
        raise ReadError(f"the name {repeated[0]!r} is repeated in its header: give each curve its own")
    years, others = _maturities(table, key), [i for i in range(len(names)) if i != key]
    if "curve" not in names or len(others) == 1:
        position = np.repeat(np.arange(len(others)), len(years))
        return (
            pl.Series([table.header[i] for i in others]),
            position,
            np.tile(years, len(others)),
            _rates(table, others),
        )
    others.remove(names.index("curve"))
    spot = [names.index("spot")] if "spot" in names else others
    if len(spot) > 1 or _NOT_SPOT.search(names[spot[0]]):
        raise ReadError(f"it has a column curve, and none of spot rates: {_LAYOUTS}")
    cells = table.columns[names.index("curve")]
    cells = cells if cells.dtype.is_integer() or cells.dtype == pl.Date else cells.cast(pl.String)
    for row in (cells.cast(pl.String).fill_null("") == "").arg_true()[:1]:
        raise ReadError(f"{table.place(row)} lacks the name of its curve")
    distinct = cells.unique(maintain_order=True)
    return distinct, cells.replace_strict(distinct, np.arange(len(distinct))).to_numpy(), years, _rates(table, spot)


def _families(table: _Table, names: pl.Series, position: Integers, years: Floats, rates: Floats) -> list[Family]:
    def refuse(points: Integers, fault: Callable[[int], str]) -> None:
        for i in points[:1].tolist():
            raise ReadError(f"{table.place(i % len(table.columns[0]))}: curve {names[int(position[i])]!r} {fault(i)}")

    refuse(np.flatnonzero(np.isnan(rates)), lambda i: f"lacks its rate at maturity {years[i]:g}")
    advice = "is too large for a fraction: if the rates are in percent, divide them by 100, or write % after each"
    refuse(np.flatnonzero(abs(rates) > HIGHEST), lambda i: f"has the rate {rates[i]:g}, which {advice}")
    order = np.lexsort((years, position))
    twice = order[1:][(np.diff(position[order]) == 0) & (np.diff(years[order]) == 0)]
    refuse(twice, lambda i: f"has maturity {years[i]:g} twice: is a name or a maturity repeated?")
    order = order[years[order] > 0]  # the discount factor at 0 is 1, whatever the rate
    counts = np.bincount(position[order], minlength=len(names))
    refuse(np.flatnonzero(counts[position] == 0), lambda i: "has no maturity above 0")
    members: dict[bytes, list[Integers]] = {}
    for points in np.split(order, np.cumsum(counts)[:-1]):
        members.setdefault(years[points].tobytes(), []).append(points)
    return [Family(position[each[:, 0]], years[each[0]], rates[each]) for each in map(np.array, members.values())]


def _doubts(table: _Table, names: pl.Series, families: Sequence[Family], rates: Floats) -> Iterator[tuple[str, str]]:
    usual = max(families, key=lambda each: (len(each.positions), len(each.maturities)))
    if short := [each for each in families if set(each.maturities) < set(usual.maturities)]:
        count, name = sum(len(each.positions) for each in short), names[int(short[0].positions[0])]
        lacking = min(set(usual.maturities) - set(short[0].maturities))
        yield (
            "unclear-file",
            (
                f"{count:,} curve(s) lack a maturity that the others have, and are interpolated there: "
                f"{name!r} is missing maturity {lacking:g}"
            ),
        )
    if found := COMPOUNDED.search(table.titles) or _NOT_SPOT.search(table.titles):
        yield "unclear-file", f"its figures are read as annual spot rates, but it says {found[0]!r}"
    if np.mean((rates < USUAL_RATES[0]) | (rates > USUAL_RATES[1])) > 0.25:  # some paths of a generator do go there
        yield "unusual-assumption", "many of its rates are far from any in use: if they are in percent, divide by 100"


def read_curves(source: Any) -> Curves:
    """From a path, or a frame."""
    named = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if named else "curves"
    if named and not Path(source).exists():
        raise MissingInput(f"{name}: no such file")
    if isinstance(source, bool | int | float):
        raise UsageError(f"curves is {source!r}: it must be a path or a frame")
    try:
        table, said = _table(source)
        names, position, years, rates = _points(table)
        families = _families(table, names, position, years, rates)
    except ReadError as error:
        raise BasisError(f"{name}: {error}") from None
    doubts: list[str] = [NamedWarning(kind, f"{name}: {text}") for kind, text in _doubts(table, names, families, rates)]
    return Curves(names.alias("curve"), families, said, doubts)
