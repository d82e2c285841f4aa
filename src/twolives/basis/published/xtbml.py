"""Parses the two formats of the Society of Actuaries (SOA), XTbML and its CSV export, into tables of figures.

What the figures mean is left to `soa.py`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid, Rows
from twolives.io.reading.text import decode, plain

SoaCells = dict[tuple[int, ...], float]
"""Figures by their place on each axis, such as {(60,): 0.008} by age, or {(60, 1): 0.006} by age and duration."""
_CORNER = "row\\column"
"""The first cell of the header of each table in an export, in lower case."""


@dataclass(frozen=True)
class SoaTable:
    """One of the tables in a file of the SOA. The key `part` of a basis counts these from 1."""

    description: str
    axes: tuple[str, ...]
    """The names of its axes as `plain` tidies them, outermost first, such as ("age", "duration")."""
    cells: SoaCells
    """Its figures. Empty cells are left out."""

    def is_by_age(self) -> bool:
        """Tell whether age is its only axis, as in a table of ultimate rates."""
        return len(self.axes) == 1 and "age" in self.axes[0]

    def is_select(self) -> bool:
        """Tell whether its axes are age and duration, as in a table of select rates."""
        return len(self.axes) == 2 and "age" in self.axes[0] and self.axes[1].startswith("du")


@dataclass(frozen=True)
class SoaFile:
    """The contents of a file of the SOA, in either format."""

    name: str
    content_type: str
    """The kind of its figures, such as "Annuitant Mortality" or "Projection Scale", or "" if it doesn't say."""
    tables: list[SoaTable]
    comments: str


def _checked_table(description: str, axes: list[str], scaling: str, cells: SoaCells) -> SoaTable:
    """Make a table, and refuse one that is scaled, empty, or at odds with its axes. Unused axes are dropped."""
    if scaling.strip() not in ("", "0", "0.0"):
        raise ReadError(f"its scaling factor is {scaling.strip()}, and only 0 is understood")
    depths = {len(key) for key in cells}
    if len(depths) != 1 or max(depths) > len(axes):
        raise ReadError("a table in it has no values, or values that don't fit its axes")
    return SoaTable(description.strip(), tuple(plain(axis) for axis in axes[: max(depths)]), cells)


def _put(cells: SoaCells, key: tuple[int, ...], value: float) -> None:
    """Add a figure to `cells`, and refuse one that is repeated or not finite."""
    if key in cells or not math.isfinite(value):
        raise ReadError(f"the value at {', '.join(map(str, key))} is given twice, or is not finite")
    cells[key] = value


def _collect(element: Element, key: tuple[int, ...], cells: SoaCells) -> None:
    """Add to `cells` the figure of each <Y> below an element. Each attribute `t` on the way down extends the key."""
    for child in element:
        text = (child.text or "").strip()
        try:
            child_key = (*key, int(child.attrib["t"])) if "t" in child.attrib else key
            value = float(text) if child.tag == "Y" and text else None
        except ValueError:
            raise ReadError(f"the entry t={child.get('t')!r}, {text!r} is not numeric") from None
        if value is not None:
            _put(cells, child_key, value)
        _collect(child, child_key, cells)


def _xml_table(table: Element) -> SoaTable:
    """Read one <Table> of XTbML."""
    cells: SoaCells = {}
    for values in table.findall("Values"):
        _collect(values, (), cells)
    return _checked_table(
        description=table.findtext("MetaData/TableDescription", ""),
        axes=[axis.get("id", "") for axis in table.findall("MetaData/AxisDef")],
        scaling=table.findtext("MetaData/ScalingFactor", ""),
        cells=cells,
    )


def read_xtbml(data: bytes) -> SoaFile:
    """Parse a file in XTbML, whose root holds a <ContentClassification> and some tables such as this.

    A table by age and duration has an <Axis t="60"> for each age, around the figures of its durations.

        <Table>
          <MetaData><AxisDef id="Age"/></MetaData>
          <Values><Axis><Y t="60">0.008</Y><Y t="61">0.009</Y></Axis></Values>
        </Table>
    """
    try:
        root = ElementTree.fromstring(decode(data).lstrip(), forbid_dtd=True)
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]  # without its namespace
        tables = [_xml_table(table) for table in root.findall("Table")]
    except DefusedXmlException:
        raise ReadError("it declares a document type or entities, which are not read") from None
    except (ParseError, RecursionError) as error:
        raise ReadError(f"it is not well-formed XML ({error})") from None
    if not tables:
        raise ReadError("it is XML, but holds no XTbML table")
    return SoaFile(
        name=root.findtext("ContentClassification/TableName", "").strip(),
        content_type=root.findtext("ContentClassification/ContentType", "").strip(),
        tables=tables,
        comments=root.findtext("ContentClassification/Comments", "").strip(),
    )


def is_export(rows: Rows) -> bool:
    """Tell whether some rows are an export of the SOA, by first cells such as "Table Name:"."""
    return any(len(row) > 1 and row[0].lower() in ("table name:", _CORNER) for row in rows)


def _export_rows(grid: CellGrid, header_line: int) -> Sequence[int]:
    """Return the rows below a table's header that aren't blank, as far as the next "Table #"."""
    rows = []
    for line in range(header_line + 1, len(grid.rows)):
        if grid.cell(line, 0).lower().startswith("table #"):
            break
        if any(grid.rows[line]):
            rows.append(line)
    return rows


def _export_table(grid: CellGrid, header_line: int, notes: Mapping[str, list[str]]) -> SoaTable:
    """Read the table under one header of an export. With only one column of figures, it has only one axis."""
    rows = _export_rows(grid, header_line)
    row_labels = [grid.cell(row, 0) for row in rows]
    column_labels = [cell for cell in grid.rows[header_line][1:] if cell]
    if not rows or not all(label.isdecimal() for label in column_labels + row_labels):
        raise ReadError(
            f"the table at line {header_line + 1} needs whole numbers as the labels of its rows and columns"
        )
    cells: SoaCells = {}
    columns = grid.numbers(rows, range(1, len(column_labels) + 1))
    for column_label, values in zip(column_labels, columns, strict=True):
        for row_label, value in zip(row_labels, values, strict=True):
            if not math.isnan(value):
                key = (int(row_label), int(column_label))
                _put(cells, key if len(column_labels) > 1 else key[:1], value)
    return _checked_table(
        description=" ".join(notes.get("table description", [])),
        axes=notes.get("id", ["age"]),
        scaling=" ".join(notes.get("scaling factor", [])),
        cells=cells,
    )


def read_export(grid: CellGrid) -> SoaFile:
    r"""Parse an export of the SOA, in which rows of notes come before each table.

    A note holds for the tables below it, until another of its name replaces it.

        Table Name:                       | 2015 VBT Male
        Table #                           | 1
        Row, Column (if applicable)->id:  | Age    | Duration
        Row\Column                        | 1      | 2
        60                                | 0.0012 | 0.0019
    """
    notes: dict[str, list[str]] = {}
    tables = []
    for line, row in enumerate(grid.rows):
        label = row[0].lower() if row else ""
        if label == _CORNER:
            tables.append(_export_table(grid, line, notes))
        else:
            name = label.rpartition("->")[2].rstrip(": ")
            notes[name] = [cell for cell in row[1:] if cell]
    if not tables:
        raise ReadError("it has the notes of an SOA export, but no rates")
    return SoaFile(
        name=" ".join(notes.get("table name", [])),
        content_type=" ".join(notes.get("content type", [])),
        tables=tables,
        comments=" ".join(notes.get("comments", [])),
    )
