"""The Society of Actuaries' two formats, XTbML and its CSV export, as named arrays of figures."""

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid
from twolives.io.reading.text import decode, plain

Cells = dict[tuple[int, ...], float]


@dataclass(frozen=True)
class Part:
    """One of a file's tables. `axes` are plain names, outermost first; empty cells are left out."""

    description: str
    axes: tuple[str, ...]
    cells: Cells

    def is_by_age(self) -> bool:
        return len(self.axes) == 1 and "age" in self.axes[0]

    def is_select(self) -> bool:
        return len(self.axes) == 2 and "age" in self.axes[0] and self.axes[1].startswith("du")


@dataclass(frozen=True)
class Published:
    name: str
    content: str
    parts: list[Part]
    comments: str


def _part(description: str, axes: list[str], scaling: str, cells: Cells) -> Part:
    if scaling.strip() not in ("", "0", "0.0"):
        raise ReadError(f"its scaling factor is {scaling.strip()}, and only 0 is understood")
    depths = {len(key) for key in cells}
    if len(depths) != 1 or max(depths) > len(axes):
        raise ReadError("a table in it has no values, or values that don't fit its axes")
    return Part(description.strip(), tuple(plain(axis) for axis in axes[: max(depths)]), cells)


def _put(cells: Cells, key: tuple[int, ...], value: float) -> None:
    if key in cells or not math.isfinite(value):
        raise ReadError(f"the value at {', '.join(map(str, key))} is given twice, or is not finite")
    cells[key] = value


def _collect(axis: Element, key: tuple[int, ...], cells: Cells) -> None:
    for child in axis:
        try:
            here = (*key, int(child.attrib["t"])) if "t" in child.attrib else key
            value = float(child.text) if child.tag == "Y" and child.text and child.text.strip() else None
        except ValueError:
            raise ReadError(f"the entry t={child.get('t')!r}, {(child.text or '').strip()!r} is not numeric") from None
        if value is not None:
            _put(cells, here, value)
        _collect(child, here, cells)


def read_xtbml(data: bytes) -> Published:
    try:
        root = ElementTree.fromstring(decode(data).lstrip(), forbid_dtd=True)
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        parts = []
        for table in root.findall("Table"):
            cells: Cells = {}
            for values in table.findall("Values"):
                _collect(values, (), cells)
            axes = [axis.get("id", "") for axis in table.findall("MetaData/AxisDef")]
            notes = [table.findtext(f"MetaData/{name}", "") for name in ("TableDescription", "ScalingFactor")]
            parts.append(_part(notes[0], axes, notes[1], cells))
    except DefusedXmlException:
        raise ReadError("it declares a document type or entities, which are not read") from None
    except (ParseError, RecursionError) as error:
        raise ReadError(f"it is not well-formed XML ({error})") from None
    if not parts:
        raise ReadError("it is XML, but holds no XTbML table")
    name, content, comments = (
        root.findtext(f"ContentClassification/{tag}", "").strip() for tag in ("TableName", "ContentType", "Comments")
    )
    return Published(name, content, parts, comments)


def is_export(rows: list[list[str]]) -> bool:
    return any(len(row) > 1 and row[0].lower() in ("table name:", "row\\column") for row in rows)


def read_export(grid: CellGrid) -> Published:
    notes: dict[str, list[str]] = {}
    parts = []
    for line, row in enumerate(grid.rows):
        label = row[0].lower() if row else ""
        if label != "row\\column":
            notes[label.rpartition("->")[2].rstrip(": ")] = [cell for cell in row[1:] if cell]
            continue
        ends = (i for i in range(line + 1, len(grid.rows)) if grid.cell(i, 0).lower().startswith("table #"))
        rows = [i for i in range(line + 1, next(ends, len(grid.rows))) if any(grid.rows[i])]
        labels = [cell for cell in row[1:] if cell]
        if not rows or not all(label.isdigit() for label in (*labels, *(grid.cell(i, 0) for i in rows))):
            raise ReadError(f"the table at line {line + 1} needs whole numbers as the labels of its rows and columns")
        axes, cells = notes.get("id", ["age"]), Cells()
        for label, column in zip(labels, grid.numbers(rows, range(1, len(labels) + 1)), strict=True):
            for i, value in zip(rows, column, strict=True):
                if not math.isnan(value):
                    _put(cells, (int(grid.cell(i, 0)), int(label))[: 1 + (len(labels) > 1)], value)
        description, scaling = (" ".join(notes.get(name, [])) for name in ("table description", "scaling factor"))
        parts.append(_part(description, axes, scaling, cells))
    if not parts:
        raise ReadError("it has the notes of an SOA export, but no rates")
    name, content, comments = (" ".join(notes.get(key, [])) for key in ("table name", "content type", "comments"))
    return Published(name, content, parts, comments)
