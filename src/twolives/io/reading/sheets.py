"""What an .xlsx file's own XML shows, and the library that reads its cells doesn't."""

import functools
import posixpath
import re
import zipfile

from defusedxml import ElementTree

from twolives.errors import ReadError

NO_RESULT = "a formula with no stored result: open the workbook, and save it again"
_CELL = re.compile(rb'<(?:\w+:)?c\s([^>]*?)\br="([A-Z]{1,3})(\d+)"([^>/]*)>(?!</)')
_UNCALCULATED = re.compile(
    rb"<(?:\w+:)?f(?:\s[^>]*/>|(?:\s[^>]*)?>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v></(?:\w+:)?v>)?\s*</(?:\w+:)?c>"
)
_MOST_EMPTY_CELLS = 20_000_000
"""The library takes memory for every cell between the first and the last."""


@functools.cache
def _column(letters: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0) - 1


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's file within the archive. Empty for a workbook of another kind."""
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return {}
    book, links = (
        ElementTree.fromstring(archive.read(name)) for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    targets = {each.get("Id"): posixpath.join("xl", each.get("Target", "")).lstrip("/") for each in links}
    ids = (
        (sheet.get("name"), value)
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    )
    return {name: targets[link] for name, link in ids if targets.get(link) in archive.namelist()}


def uncalculated_cells(name: str, xml: bytes) -> list[tuple[int, int]]:
    """The row and column, from 0, of each formula that has no stored result.

    It refuses a sheet that a stray cell makes too large to read.
    """
    rows, columns, uncalculated, last = [], set(), [], (0, "")
    for cell in _CELL.finditer(xml):
        row, column = int(cell[3]) - 1, _column(cell[2])
        rows.append(row)
        columns.add(column)
        last = max(last, ((row + 1) * (column + 1), f"{cell[2].decode()}{row + 1}"))
        if _UNCALCULATED.match(xml, cell.end()) and b't="str"' not in cell[1] + cell[4]:
            uncalculated.append((row, column))
    if rows and (max(rows) + 1) * (max(columns) + 1) > _MOST_EMPTY_CELLS + 4 * len(rows):
        raise ReadError(f"its sheet {name} has a stray cell at {last[1]}, far from the others: delete that cell")
    return uncalculated
