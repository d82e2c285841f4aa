"""The block of figures under a grid's headings, and the rows and columns of it that a basis chooses."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from twolives.basis.published.choices import Choices, Heading
from twolives.basis.published.headings import STACK, Axis, Column, cell_of, headed_columns, listed, same, some, under
from twolives.basis.published.labels import year_of
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid, Rows, is_number
from twolives.io.reading.text import plain


def choose_row(grid: CellGrid, rows: Sequence[int], wanted: str | None) -> int:
    """The one row that starts with the wanted cell."""
    labels = {row: next(cell for cell in grid.rows[row] if cell) for row in rows}
    found = [row for row, label in labels.items() if wanted is None or same(label, wanted)]
    if len(found) != 1:
        names = some([label.removesuffix(" 00:00:00") for label in labels.values()])
        fault = "several rows have rates" if wanted is None else f"it has no single row {wanted!r}"
        raise ReadError(f"{fault}: set row to the first cell of the one to use, among {names}")
    return found[0]


class Block:
    """The rows of figures under some rows of headings, less those that `where` leaves out."""

    def __init__(self, grid: CellGrid, axis: Axis, choices: Choices, place: tuple[int, int, int]) -> None:
        self.grid, self.axis, self.choices = grid, axis, choices
        line, self.key, first = place
        stack = self._heading_rows(line, first)
        headings = [grid.rows[i] for i in stack]
        self.titles = " ".join(cell for i in range(first) for cell in grid.rows[i] if cell)
        """All the text above the figures."""
        self.rows = self._body(first, headings)
        self.all = headed_columns(headings, max(len(row) for row in (*headings, *(grid.rows[i] for i in self.rows))))
        self.keys = [self.key]
        """The columns of ages or maturities: one for each of the tables that stand side by side."""
        if isinstance(choices.age_column, tuple):
            self.key = self._one(self.find(choices.age_column, "age_column", self.all), "age_column").index
            self.keys = [self.key]
        elif not isinstance(choices.age_column, int):
            self.keys += [i for i in range(self.key + 1, len(self.all)) if self._repeats(line, i)]
        filtered = [self._filter(name, value) for name, value in (choices.where or {}).items()]
        self.columns = [
            column
            for column in self.all
            if column.index not in (*self.keys, *filtered)
            and (column.name or (self.has_figures(column) and (column.index > self.key or choices.column)))
        ]
        """Those that might hold the figures."""

    def _repeats(self, line: int, column: int) -> bool:
        """Whether a column holds the ages or maturities of another table, to the right of the first."""
        heading, own = (plain(self.grid.cell(line, each)) for each in (column, self.key))
        if heading in ("age", "x", "y") and heading != own and column > self.key + 1:
            cells = [cell for row in self.rows if (cell := self.grid.cell(row, column))]
            return len(cells) > 1 and all(a.isdecimal() and b == str(int(a[:3]) + 1) for a, b in pairwise(cells))
        return bool(heading) and heading == own

    def _heading_rows(self, line: int, first: int) -> list[int]:
        rows = self.grid.rows
        for i in range(max(line, 0) if isinstance(self.choices.age_column, int) else line + 1, first):
            label, numbers = cell_of(rows[i], self.key), [c for c in rows[i] if is_number(c) and not year_of(c)]
            unknown = label and not self.axis.heading.match(plain(label))
            if numbers and (unknown or not all(map(str.isdigit, numbers))):
                raise ReadError(f"{self.grid.place(i)} has figures, but {label!r} is no age or maturity")
        top = max(line, 0)
        while top > max(line - STACK, 0) and any(rows[top - 1]) and not rows[top - 1][0].startswith("#"):
            if all(rows[top - 1]) and len(rows[top - 1]) != len(rows[line]):  # a title, split at its commas or spaces
                break
            top -= 1
        return [i for i in range(top, first) if any(rows[i][self.key + 1 :]) or (i == line and len(rows[i]) > 1)]

    def _body(self, first: int, headings: Rows) -> list[int]:
        """Notes may stand after the figures, but not among them."""
        rows = self.grid.rows
        filled = [i for i in range(first, len(rows)) if any(rows[i]) and rows[i] not in headings]
        while len(filled) > 1:
            last = rows[filled[-1]]
            apart = not any(rows[filled[-1] - 1]) and cell_of(last, self.key)[:1].isalpha()
            if (any(map(is_number, last)) and not apart) or self.axis.is_label(cell_of(last, self.key)):
                break
            filled.pop()
        if not filled:
            raise ReadError("it has no rows of figures")
        width = max(map(len, headings or [rows[first]]))
        if wide := next((i for i in filled if any(rows[i][width:])), None):
            raise ReadError(
                f"line {wide + 1} has more cells than the header: is a decimal comma taken for a delimiter?"
            )
        return filled

    def _one(self, found: Sequence[Column], key: str) -> Column:
        if len(found) > 1:
            raise ReadError(f"{self.choices.prefix}{key} could mean any of {listed(found)}")
        return found[0]

    def _filter(self, name: str, value: str) -> int:
        wanted = int(name) if name.isdecimal() and not under(self.all, [name], same) else name
        column = self._one(self.find(wanted, "where", self.all), "where")
        cells = [self.grid.cell(row, column.index) for row in self.rows]
        labels = [cell for cell in cells if cell]
        if len(set(labels)) == len(labels) <= len(cells) / 2:  # each label stands once, at the head of its rows
            for i in range(1, len(cells)):
                cells[i] = cells[i] or cells[i - 1]
        matching = {cell for cell in set(cells) if same(cell, value)}
        self.rows = [row for row, cell in zip(self.rows, cells, strict=True) if cell in matching]
        if not self.rows:
            found = some(list(dict.fromkeys(labels)))
            raise ReadError(f"{self.choices.prefix}where leaves no rows: {name} is never {value!r}, but {found}")
        return column.index

    def has_figures(self, column: Column) -> bool:
        return any(is_number(self.grid.cell(row, column.index)) for row in self.rows)

    def find(self, wanted: Heading, key: str, among: Sequence[Column]) -> list[Column]:
        """The columns at a position, or under some headings. There is at least one."""
        if isinstance(wanted, int):
            found = [column for column in among if column.index == wanted - 1]
        else:
            names = [wanted] if isinstance(wanted, str) else list(wanted)
            found = under(among, names, str.__eq__) or under(among, names, same)
            if not found and len(names) > 1 and any(same(title, names[0]) for title in self._above()):
                found = under(among, names[1:], same)
            own = [column for column in found if same(column.name, names[-1])]
            found = (
                [column for column in found if column in own or (key == "column" and not column.name)] if own else found
            )
        if not found:
            shown = list(wanted) if isinstance(wanted, tuple) else wanted
            raise ReadError(
                f"it has no column {shown!r} for {self.choices.prefix}{key}; its columns are {listed(among)}"
            )
        return found

    def _above(self) -> list[str]:
        """The titles, where there is only one block for them to name."""
        rows = self.grid.rows[: self.rows[0]] if len(self.keys) == 1 else []
        return ["".join(row) for row in rows if sum(map(bool, row)) == 1]

    def chosen(self) -> list[Column]:
        """The columns that `column` leaves."""
        wanted = self.choices.column
        if not self.columns:
            raise ReadError("it has no column of figures")
        if isinstance(wanted, int) and wanted > len(self.all) and any(c.name == str(wanted) for c in self.columns):
            wanted = str(wanted)  # such as a year
        elif isinstance(wanted, int) and (headed := [c for c in self.columns if c.name == str(wanted)]):
            if headed[0].index != wanted - 1:
                key = self.choices.prefix + "column"
                self.choices.warn(
                    f"{key} = {wanted} is read as the heading, not the position: write it in quotes, or name the "
                    "other column by its heading"
                )
            wanted = str(wanted)
        return self.columns if wanted is None else self.find(wanted, "column", self.columns)

    def key_of(self, column: Column) -> int:
        """Where tables stand side by side, each has the ages on its left."""
        return max((key for key in self.keys if key < column.index), default=self.key)

    def rival(self, found: Sequence[Column]) -> ReadError:
        key = self.choices.prefix + "column"
        return ReadError(f"several columns could hold the rates: set {key} to one of {listed(found)}")

    def only(self, among: Sequence[Column], usual: str | Callable[[Column], bool] = "") -> Column:
        """The one column with the usual heading, or else with any. One with none is not passed over in silence."""
        among = [column for column in among if self.has_figures(column)] or among
        named = [column for column in among if column.name]
        fits = usual if callable(usual) else lambda column: usual in map(plain, column.path)
        found = [column for column in named if fits(column)] or named or among
        if len(found) != 1:
            raise self.rival(found)
        if blank := [column for column in among if not column.name and column != found[0]]:
            self.choices.warn(
                f"{found[0]} is read, but figures also stand under no heading: set {self.choices.prefix}column to one "
                f"of {listed([*found, *blank])}"
            )
        return found[0]

    def numbers(self, columns: Sequence[Column]) -> list[list[float]]:
        return figures(self.grid, self.rows, [column.index for column in columns], self.choices)

    def note(self, columns: Sequence[Column]) -> None:
        """Say what was read."""
        first, last = columns[0], columns[-1]
        where = " ".join((self.choices.where or {}).values())
        self.choices.titles.extend([*reversed(first.path), where, self.grid.sheet or "", " ".join(self._above())])
        if self.grid.turned:
            self.choices.notes.append(f"rows {first} to {last}" if first != last else f"row {first}")
        elif first != last:
            self.choices.notes.append(f"columns {first} to {last}")
        else:
            self.choices.notes.append(f"column {first}" + f" (position {first.index + 1})" * bool(first.name))
        self.choices.notes.extend(f"where {name} is {value}" for name, value in (self.choices.where or {}).items())

    def twice(self, what: str, earlier: int, row: int, used: Sequence[int]) -> ReadError:
        """Names the `where` that would tell two rows apart, if there is one."""
        for column in self.all:
            cells = [self.grid.cell(each, column.index) for each in self.rows]
            one, other = self.grid.cell(earlier, column.index), self.grid.cell(row, column.index)
            few = len(set(cells) - {""}) <= len(cells) / 2 or not self.has_figures(column)
            if column.index not in used and one and one != other and few:
                name = column.name or str(column.index + 1)
                name = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
                advice = f'choose rows with {self.choices.prefix}where, such as {{ {name} = "{one}" }} or "{other}"'
                break
        else:
            advice = "keep one table in a file, or one in a column"
        return ReadError(f"{self.grid.place(row)}: {what} comes twice; {advice}")


def figures(grid: CellGrid, rows: Sequence[int], columns: Sequence[int], choices: Choices) -> list[list[float]]:
    """Some columns' rates, NaN where a cell is empty."""
    if choices.per not in (None, 1) or 0 < abs(choices.factor or 1) <= 0.01:
        key = choices.prefix + ("factor" if choices.factor else "per")
        for row in rows:
            if cell := next((grid.cell(row, i) for i in columns if grid.cell(row, i).endswith("%")), None):
                raise ReadError(
                    f"{grid.place(row)}: {cell!r} is read as a percentage already, and {key} would divide it again: "
                    "remove that key"
                )
    return grid.numbers(rows, columns)
