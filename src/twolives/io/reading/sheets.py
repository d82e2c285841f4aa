"""Finds what an .xlsx file's own XML shows, and the library that reads its cells doesn't.

That is formulas without a result, and stray cells far from the others.
"""

import functools
import posixpath
import re
import zipfile

from defusedxml import ElementTree

from twolives.errors import ReadError

NO_RESULT = "a formula with no stored result: open the workbook, and save it again"
_CELL = re.compile(rb'<(?:\w+:)?c\s([^>]*?)\br="([A-Z]{1,3})(\d+)"([^>/]*)>(?!</)')
"""Matches the opening tag of a cell that has content, such as <c r="B7" t="str">.

Its groups are the attributes before the address, the column's letters, the row's number, and the attributes after.
"""
_UNCALCULATED = re.compile(
    rb"<(?:\w+:)?f(?:\s[^>]*/>|(?:\s[^>]*)?>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v></(?:\w+:)?v>)?\s*</(?:\w+:)?c>"
)
"""Matches the rest of a cell that has a formula and no value, such as <f>A1+1</f><v/></c>."""
_MOST_EMPTY_CELLS = 20_000_000
"""The limit on a sheet's empty cells, since the library takes memory for all between the first and the last."""


@functools.cache
def _column(letters: bytes) -> int:
    """Return a column's position from its letters: A is 0, and AA is 26."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the path of each sheet's XML within an .xlsx archive, or nothing for a workbook of another kind."""
    members = set(archive.namelist())
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= members:
        return {}
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("xl", link.get("Target", "")).lstrip("/") for link in links}
    parts = {}
    for sheet in workbook.iterfind(".//{*}sheet"):
        for attribute, link_id in sheet.items():
            if attribute.endswith("}id") and targets.get(link_id) in members:
                parts[sheet.get("name")] = targets[link_id]
    return parts


def uncalculated_cells(name: str, xml: bytes) -> list[tuple[int, int]]:
    """Return the row and column, from 0, of each formula in a sheet that has no stored result.

    It refuses a sheet that a stray cell makes too large to read.
    """
    rows = []
    columns = set()
    uncalculated = []
    farthest = (0, "")  # the largest area between A1 and a cell, and that cell's address
    for cell in _CELL.finditer(xml):
        attributes_before, letters, row_number, attributes_after = cell.groups()
        row = int(row_number) - 1
        column = _column(letters)
        rows.append(row)
        columns.add(column)
        farthest = max(farthest, ((row + 1) * (column + 1), f"{letters.decode()}{row + 1}"))
        # A formula whose result is text may rightly have an empty one.
        if _UNCALCULATED.match(xml, cell.end()) and b't="str"' not in attributes_before + attributes_after:
            uncalculated.append((row, column))
    if rows and (max(rows) + 1) * (max(columns) + 1) > _MOST_EMPTY_CELLS + 4 * len(rows):
        raise ReadError(f"its sheet {name} has a stray cell at {farthest[1]}, far from the others: delete that cell")
    return uncalculated
