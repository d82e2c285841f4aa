"""Finds what an .xlsx file's own XML shows, and the library that reads its cells doesn't.

That is formulas that were never calculated, errors that the library doesn't know, and stray cells far from the others.
"""

import functools
import posixpath
import re
import zipfile
from dataclasses import dataclass, field

from defusedxml import ElementTree

from twolives.errors import ReadError

NO_RESULT = "a formula with no stored result: open the workbook, recalculate it and save it"
_CELL = re.compile(rb'<(?:\w+:)?c\s([^>]*?)\br="([A-Z]{1,3})(\d+)"([^>/]*)>(?!</)')
"""Matches the opening tag of a cell that has content, such as <c r="B7" t="str">.

Its groups are the attributes before the address, the column's letters, the row's number, and the attributes after.
"""
_UNCALCULATED = re.compile(
    rb"<(?:\w+:)?f(?:\s[^>]*/>|(?:\s[^>]*)?>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v></(?:\w+:)?v>)?\s*</(?:\w+:)?c>"
)
"""Matches the rest of a cell that has a formula and no value, such as <f>A1+1</f><v/></c>."""
_ZERO = re.compile(
    rb"<(?:\w+:)?f(?:\s[^>]*/>|(?:\s[^>]*)?>([^<]*)</(?:\w+:)?f>)\s*<(?:\w+:)?v>0(?:\.0*)?</",
)
"""Matches the rest of a cell whose formula has the result 0, such as <f>A1+1</f><v>0</v>. Its group is the formula."""
_NEVER_ZERO = re.compile(rb"(?:[( ]*(?=[\d.]*[1-9])[\d.]+[%) ]*(?:[*/+]|$))+")
"""Matches a formula that only multiplies, divides or adds positive numbers, such as 100*12."""
_NEWER_ERROR = re.compile(
    rb'(\st="e"[^>]*>\s*(?:<(?:\w+:)?f[^>]*/>|<(?:\w+:)?f[^>]*>[^<]*</(?:\w+:)?f>)?\s*<(?:\w+:)?v>)'
    rb"(?!(?:#DIV/0!|#N/A|#NAME\?|#NULL!|#NUM!|#REF!|#VALUE!)<)[^<]+"
)
"""Matches a cell up to the end of an error such as #SPILL!, which the library doesn't know. Its group is all before."""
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


def asks_to_be_calculated(archive: zipfile.ZipFile) -> bool:
    """Tell whether an .xlsx archive asks for all its formulas to be calculated when it is opened."""
    settings = ElementTree.fromstring(archive.read("xl/workbook.xml")).find("{*}calcPr")
    return settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")


def with_known_errors(xml: bytes) -> bytes:
    """Return a sheet's XML with #VALUE! for each error that the library doesn't know, and would refuse it for."""
    return _NEWER_ERROR.sub(rb"\1#VALUE!", xml) if b't="e"' in xml else xml


@dataclass
class Formulas:
    """The cells of a sheet whose formulas may never have been calculated, each as its row and column from 0."""

    without_result: list[tuple[int, int]] = field(default_factory=list)
    """Those that store no result, or a 0 that can't be their result."""
    zeros: dict[tuple[int, int], str] = field(default_factory=dict)
    """The others that store 0, as a program does that can't calculate, with their addresses such as B7."""


def doubtful_formulas(name: str, xml: bytes) -> Formulas:
    """Return the formulas in a sheet that may never have been calculated.

    It refuses a sheet that a stray cell makes too large to read.
    """
    rows = []
    columns = set()
    formulas = Formulas()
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
            formulas.without_result.append((row, column))
        elif (zero := _ZERO.match(xml, cell.end())) and b't="b"' not in attributes_before + attributes_after:
            if _NEVER_ZERO.fullmatch(zero[1] or b""):
                formulas.without_result.append((row, column))
            else:
                formulas.zeros[row, column] = f"{letters.decode()}{row + 1}"
    if rows and (max(rows) + 1) * (max(columns) + 1) > _MOST_EMPTY_CELLS + 4 * len(rows):
        raise ReadError(f"its sheet {name} has a stray cell at {farthest[1]}, far from the others: delete that cell")
    return formulas
