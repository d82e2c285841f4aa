"""Picks the rows and columns of a file of many curves: those that the keys choose, without any row of totals."""

import re
from collections.abc import Sequence

import polars as pl

from twolives.basis.published.choices import Choices, Heading
from twolives.basis.published.curve_columns import CurveColumns
from twolives.basis.published.headings import MIDNIGHT, cell_matches, columns_under, list_columns, list_names
from twolives.errors import ReadError

TOTAL = re.compile(r"(?i)^(grand[ _]|sub[ _-]?)?(totals?|sum|summe|gesamt|gesamtergebnis|totaal|totale):?$")
"""Matches the label of a sum: "Total", "Grand Total", "Summe"."""


def find_columns(table: CurveColumns, wanted: Heading, key: str, among: Sequence[int]) -> list[int]:
    """Return those of some columns that a key asks for. There is at least one.

    A number is a position in the file, unless the key is `column` and some column has it as its heading.
    """
    candidates = [table.headings[i] for i in among]
    names = wanted if isinstance(wanted, tuple) else (str(wanted),)
    found = columns_under(candidates, names, str.__eq__) or columns_under(candidates, names, cell_matches)
    if isinstance(wanted, int) and not (found and key == "column"):
        found = [column for column in candidates if column.index == wanted - 1]
    if not found:
        shown = list(wanted) if isinstance(wanted, tuple) else wanted
        raise ReadError(f"it has no column {shown!r} for [curves] {key}; its columns are {list_columns(candidates)}")
    indices = {column.index for column in found}
    return [i for i in among if table.headings[i].index in indices]


def find_column(table: CurveColumns, wanted: Heading, key: str) -> int:
    """Return the one column that a key asks for."""
    found = find_columns(table, wanted, key, range(len(table.headings)))
    if len(found) > 1:
        raise ReadError(f"[curves] {key} could mean any of {list_columns([table.headings[i] for i in found])}")
    return found[0]


def rows_matching(table: CurveColumns, cells: pl.Series, wanted: str, key: str) -> CurveColumns:
    """Return the table with those rows whose cell is the one that a key asks for. There is at least one."""
    distinct = cells.unique(maintain_order=True).to_list()
    matching = [cell for cell in distinct if cell_matches(cell, wanted)]
    if not matching:
        names = list_names([cell.removesuffix(MIDNIGHT) for cell in distinct])
        raise ReadError(f"[curves] {key} leaves no rows: none has {wanted!r}, but {names}")
    return table.with_rows(cells.is_in(matching).to_numpy())


def rows_where(table: CurveColumns, choices: Choices) -> tuple[CurveColumns, list[int]]:
    """Return the table with the rows that the key `where` chooses, and the columns that it names.

    If each value stands only once, at the head of its rows, it also holds for the blank cells below it.
    """
    used = []
    for name, value in (choices.where or {}).items():
        is_position = name.isdecimal() and not columns_under(table.headings, [name], cell_matches)
        column = find_column(table, int(name) if is_position else name, "where")
        cells = table.text(column)
        filled = cells.filter(cells != "")
        if filled.is_unique().all() and len(filled) <= len(cells) / 2:
            cells = cells.replace("", None).forward_fill().fill_null("")
        table = rows_matching(table, cells, value, f"where.{name}")
        choices.notes.append(f"where {name} is {value}")
        used.append(column)
    return table, used


def without_total(table: CurveColumns, choices: Choices) -> CurveColumns:
    """Return the table without its row of totals, if it has one, and warn of that.

    The label stands in one of the first columns. Several rows with such a label are a curve of that name.
    """
    for column in range(min(len(table.cells), 3)):
        if table.cells[column].dtype.is_numeric():
            continue
        cells = table.text(column)
        is_total = cells.str.contains(TOTAL.pattern)
        if is_total.sum() == 1 and len(cells) > 1:
            row = is_total.arg_true()[0]
            choices.warn(
                f"{table.place(row)} is left out, since {cells[row]!r} is no curve: delete it, or else rename it",
                "curve-kind",
            )
            return table.with_rows(~is_total.to_numpy())
    return table
