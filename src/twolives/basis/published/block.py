"""Finds the block of figures under a grid's headings, and the rows and columns of it that a basis chooses.

A publisher's sheet may have titles above the block, notes below it, and several tables in it:

    National life table, 2024
    sex | age | qx   | lx
    M   | 97  | 0.30 | 1000
    F   | 97  | 0.20 | 2000
    Source: the statistical office

Here the key `where = { sex = "F" }` chooses the rows, and `column = "qx"` chooses the column.
"""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from twolives.basis.published.choices import Choices, Heading
from twolives.basis.published.headings import (
    STACK,
    HeadedColumn,
    RowLabels,
    TableStart,
    cell_matches,
    cell_of,
    columns_under,
    headed_columns,
    list_columns,
    list_names,
)
from twolives.basis.published.labels import ages_of, year_of
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid, Rows, is_number
from twolives.io.reading.text import plain

_FOOTER = re.compile(
    r"\W*(totale?s?|sum(me)?|insgesamt|mean|average|median|source|notes?|quelle|fonte|fuente|e ?[(_]?\d+)\b"
    r"|.*(expecta|erwartung|esp[ée]ran|speranza|verwachting|vie moyenne)",
    re.I,
)
"""Matches the label of a row that sums up a table or comments on it: "Total", "e65", "Life expectancy at 65"."""
_WORDS_FIRST = re.compile(r"(\W*|\(?\d\) *)[^\W\d]")
"""Matches text that starts with a word, or with the mark of a footnote and a word: "Updated", "(1) Provisional"."""


class FigureBlock:
    """The rows of figures under some rows of headings, less those that the key `where` leaves out."""

    def __init__(self, grid: CellGrid, labels: RowLabels, choices: Choices, start: TableStart) -> None:
        self.grid = grid
        self.labels = labels
        self.choices = choices
        self.label_column = start.label_column
        """The column of the ages or maturities. If tables stand side by side, it is that of the first."""
        self.titles = " ".join(cell for row in grid.rows[: start.first_row] for cell in row if cell)
        """All the text above the figures."""

        self._check_no_figures_above(start)
        headings = self._heading_rows(start)
        self._title_rows = [
            row
            for line, row in enumerate(grid.rows[: start.first_row])
            if row not in headings or (line < start.heading_row and any(row[: start.label_column + 1]))
        ]
        """The rows above the figures that speak of the whole table. Commas or spaces may have split them into cells."""
        self.rows = self._figure_rows(start.first_row, headings)
        """The positions in the grid of the rows of figures."""
        width = max(map(len, headings + [grid.rows[i] for i in self.rows]))
        self.all_columns = headed_columns(headings, width)

        self.label_columns = [self.label_column]
        """The columns of ages or maturities: one for each of the tables that stand side by side."""
        if isinstance(choices.age_column, tuple):
            self.label_column = self._find_one(choices.age_column, "age_column").index
            self.label_columns = [self.label_column]
        elif not isinstance(choices.age_column, int):
            to_the_right = range(self.label_column + 1, width)
            self.label_columns += [i for i in to_the_right if self._starts_another_table(start.heading_row, i)]

        taken = list(self.label_columns)
        for name, value in (choices.where or {}).items():
            column = self._where_column(name)
            self.rows = self._rows_where(column, name, value)
            taken.append(column.index)
        self.columns = [
            column for column in self.all_columns if column.index not in taken and self._may_be_meant(column)
        ]
        """The columns that might hold the figures."""

    def _check_no_figures_above(self, start: TableStart) -> None:
        """Refuse a row such as "birth | 0.01" just above the first age, which would otherwise pass for headings.

        Years may stand there. So may whole numbers, if the cell above the labels is blank or a usual heading.
        """
        by_position = isinstance(self.choices.age_column, int)
        top = max(start.heading_row, 0) if by_position else start.heading_row + 1
        for line in range(top, start.first_row):
            row = self.grid.rows[line]
            label = cell_of(row, self.label_column)
            numbers = [cell for cell in row if is_number(cell) and not year_of(cell)]
            is_unknown = label and not self.labels.heading.match(plain(label))
            if numbers and (is_unknown or not all(map(str.isdigit, numbers))):
                raise ReadError(f"{self.grid.place(line)} has figures, but {label!r} is no age or maturity")

    def _heading_rows(self, start: TableStart) -> Rows:
        """Return the rows of headings: that of the labels, and those around it that have cells to the labels' right.

        Upwards they end at a blank row, at a comment that starts with "#", or at a title.
        """
        rows = self.grid.rows
        line = start.heading_row
        top = max(line, 0)
        while top > max(line - STACK, 0):
            above = rows[top - 1]
            is_split_title = all(above) and len(above) != len(rows[line])  # split at its commas or spaces
            if not any(above) or above[0].startswith("#") or is_split_title:
                break
            top -= 1
        return [
            rows[i]
            for i in range(top, start.first_row)
            if any(rows[i][self.label_column + 1 :]) or (i == line and len(rows[i]) > 1)
        ]

    def _figure_rows(self, first_row: int, headings: Rows) -> list[int]:
        """Return the positions of the rows of figures, without blank rows and repeated headings.

        Notes may stand after the figures, but not among them.
        """
        rows = self.grid.rows
        lines = [i for i in range(first_row, len(rows)) if any(rows[i]) and rows[i] not in headings]
        while len(lines) > 1 and self._is_note(lines[-1]):
            lines.pop()
        if not lines:
            raise ReadError("it has no rows of figures")
        width = max(map(len, headings or [rows[first_row]]))
        for line in lines:
            if any(rows[line][width:]):
                raise ReadError(
                    f"line {line + 1} has more cells than the header: is a decimal comma taken for a delimiter?"
                )
        return lines

    def _is_note(self, line: int) -> bool:
        """Tell whether a row at the end of the figures is a note.

        A note has no age or maturity. If it has numbers, words stand in place of the label. Those must name a footer,
        as "Total" does, unless a blank row parts the note from the figures.
        """
        rows = self.grid.rows
        label = cell_of(rows[line], self.label_column)
        if self.labels.is_label(label):
            return False
        if not any(map(is_number, rows[line])):
            return True
        if _FOOTER.match(label):  # unless the ages of a table to its right count on through this row
            pairs = zip(map(ages_of, rows[line - 1]), map(ages_of, rows[line]), strict=False)
            return not any(before and ages and before.stop == ages.start for before, ages in pairs)
        if not _WORDS_FIRST.match(label):
            return False
        for above in reversed(rows[:line]):
            if not any(above):
                return True
            if self.labels.is_label(cell_of(above, self.label_column)):
                break
        return False

    def _starts_another_table(self, heading_row: int, column: int) -> bool:
        """Tell whether a column holds the ages or maturities of another table, to the right of the first.

        It does if it repeats the first's heading, as in "age | qx | age | qx". It also does if it has another heading
        of ages, as in "x | qx | y | qy", and its cells count up by one.
        """
        heading = plain(self.grid.cell(heading_row, column))
        first_heading = plain(self.grid.cell(heading_row, self.label_column))
        if heading in ("age", "x", "y") and heading != first_heading and column > self.label_column + 1:
            cells = [cell for cell in self._cells(column) if cell]
            counts_up = all(age.isdecimal() and later == str(int(age[:3]) + 1) for age, later in pairwise(cells))
            return len(cells) > 1 and counts_up
        return bool(heading) and heading == first_heading

    def _where_column(self, name: str) -> HeadedColumn:
        """Return the column that a name in `where` stands for. Digits are a position, unless they are a heading."""
        is_position = name.isdecimal() and not columns_under(self.all_columns, [name], cell_matches)
        return self._find_one(int(name) if is_position else name, "where")

    def _rows_where(self, column: HeadedColumn, name: str, value: str) -> list[int]:
        """Return the rows that have a value in a column, which `where` calls `name`. There is at least one.

        If each value stands only once, at the head of its rows, it also holds for the blank cells below it:

            men   | 97 | 0.30
                  | 98 | 0.35
            women | 97 | 0.20
                  | 98 | 0.25
        """
        cells = self._cells(column.index)
        filled = [cell for cell in cells if cell]
        distinct = list(dict.fromkeys(filled))
        if len(distinct) == len(filled) and len(filled) <= len(cells) / 2:
            for i in range(1, len(cells)):
                cells[i] = cells[i] or cells[i - 1]
        matching = {cell for cell in set(cells) if cell_matches(cell, value)}
        rows = [row for row, cell in zip(self.rows, cells, strict=True) if cell in matching]
        if not rows:
            raise ReadError(
                f"{self.choices.prefix}where leaves no rows: {name} is never {value!r}, but {list_names(distinct)}"
            )
        return rows

    def _may_be_meant(self, column: HeadedColumn) -> bool:
        """Tell whether a column could be the one to read, as any with a heading could.

        One without a heading needs figures. To the left of the labels it may only number the rows, so there it counts
        only if the key `column` is set.
        """
        if column.name:
            return True
        return self.has_figures(column) and (column.index > self.label_column or bool(self.choices.column))

    def _cells(self, column: int) -> list[str]:
        """Return a column's cells in the rows of figures."""
        return [self.grid.cell(row, column) for row in self.rows]

    def has_figures(self, column: HeadedColumn) -> bool:
        """Tell whether any of a column's cells is a number."""
        return any(is_number(self.grid.cell(row, column.index)) for row in self.rows)

    def shared_cells(self) -> dict[str, str]:
        """Return by heading the words that fill a whole column, and so describe the figures: {"sex": "F"}."""
        shared = {}
        for column in self.all_columns:
            first = self.grid.cell(self.rows[0], column.index)
            if first and not is_number(first) and set(self._cells(column.index)) <= {first, ""}:
                shared[column.name] = first
        return shared

    def _find(self, wanted: Heading, key: str, among: Sequence[HeadedColumn]) -> list[HeadedColumn]:
        """Return the columns at a position, or under some headings, that a key asks for. There is at least one."""
        if isinstance(wanted, int):
            columns = [column for column in among if column.index == wanted - 1]
        else:
            columns = self._find_by_headings([wanted] if isinstance(wanted, str) else wanted, key, among)
        if not columns:
            shown = list(wanted) if isinstance(wanted, tuple) else wanted
            raise ReadError(
                f"it has no column {shown!r} for {self.choices.prefix}{key}; its columns are {list_columns(among)}"
            )
        return columns

    def _find_by_headings(self, names: Sequence[str], key: str, among: Sequence[HeadedColumn]) -> list[HeadedColumn]:
        """Return the columns under some headings, such as ["Males", "qx"], of which the first may be a title.

        An exact spelling goes before a loose one, and a column's own heading before one that it only stands under.
        """
        columns = columns_under(among, names, str.__eq__) or columns_under(among, names, cell_matches)
        if not columns and len(names) > 1 and any(cell_matches(title, names[0]) for title in self._title_lines()):
            columns = columns_under(among, names[1:], cell_matches)
        named = [column for column in columns if cell_matches(column.name, names[-1])]
        if not named:
            return columns
        if key == "column":  # columns without a heading stay, so that `only` can warn of their figures
            return [column for column in columns if column in named or not column.name]
        return named

    def _find_one(self, wanted: Heading, key: str) -> HeadedColumn:
        """Return the column that a key asks for, and refuse a key that could mean several."""
        columns = self._find(wanted, key, self.all_columns)
        if len(columns) > 1:
            raise ReadError(f"{self.choices.prefix}{key} could mean any of {list_columns(columns)}")
        return columns[0]

    def _title_lines(self) -> list[str]:
        """Return the cells that stand alone in a row above the figures, if there is only one table for them to name."""
        if len(self.label_columns) > 1:
            return []
        return ["".join(row) for row in self.grid.rows[: self.rows[0]] if sum(map(bool, row)) == 1]

    def chosen(self) -> list[HeadedColumn]:
        """Return the columns that the key `column` asks for, or without it all that might hold the figures.

        A number is a position, unless some column has it as its heading, as with `column = 2026`.
        """
        wanted = self.choices.column
        if not self.columns:
            raise ReadError("it has no column of figures")
        if wanted is None:
            return self.columns
        if isinstance(wanted, int):
            headed = [column for column in self.columns if column.name == str(wanted)]
            if headed:
                if wanted <= len(self.all_columns) and headed[0].index != wanted - 1:
                    self.choices.warn(
                        f"{self.choices.prefix}column = {wanted} is read as the heading, not the position: write it in "
                        "quotes, or name the other column by its heading"
                    )
                wanted = str(wanted)
        return self._find(wanted, "column", self.columns)

    def only(
        self,
        among: Sequence[HeadedColumn],
        usual: str | Callable[[HeadedColumn], bool] = "",
        is_unfit: Callable[[HeadedColumn], object] = lambda column: False,
    ) -> HeadedColumn:
        """Return the one column to read among some, and refuse if several are as likely.

        Columns with figures go first; of them, those with the `usual` heading, such as "spot", and then those with any
        heading. `usual` may also be a test of a column. Passing over a column that has no heading gives a warning.
        A refusal doesn't offer the columns that `is_unfit` rules out.
        """

        def is_usual(column: HeadedColumn) -> bool:
            return usual(column) if callable(usual) else usual in map(plain, column.path)

        among = [column for column in among if self.has_figures(column)] or among
        named = [column for column in among if column.name]
        likeliest = [column for column in named if is_usual(column)] or named or among
        if len(likeliest) != 1:
            raise self.several_columns_error([column for column in likeliest if not is_unfit(column)] or likeliest)
        picked = likeliest[0]
        unheaded = [column for column in among if not column.name and column != picked]
        if unheaded:
            self.choices.warn(
                f"{picked} is read, but figures also stand under no heading: set {self.choices.prefix}column to one "
                f"of {list_columns([picked, *unheaded])}"
            )
        return picked

    def label_column_of(self, column: HeadedColumn) -> int:
        """Return where a column's ages or maturities stand. Tables side by side each have theirs on the left."""
        return max((i for i in self.label_columns if i < column.index), default=self.label_column)

    def numbers(self, columns: Sequence[HeadedColumn]) -> list[list[float]]:
        """Return the figures of some columns, by column and row, with NaN where a cell is empty."""
        return read_rates(self.grid, self.rows, [column.index for column in columns], self.choices)

    def note(self, columns: Sequence[HeadedColumn]) -> None:
        """Record in `choices` which columns and rows were read, and what the file calls them."""
        first, last = columns[0], columns[-1]
        where = self.choices.where or {}
        shared = [
            f"{name} {cell}" if plain(name) in ("sex", "gender") else cell for name, cell in self.shared_cells().items()
        ]
        titles = [" ".join(row) for row in self._title_rows]
        if len(self.label_columns) > 1:  # a title may stand over only one of the tables
            titles = [" ".join(titles)]
        self.choices.titles.extend(
            [*reversed(first.path), " ".join(where.values()), *shared, self.grid.sheet or "", *titles]
        )
        if self.grid.turned:  # its columns are the file's rows
            note = f"rows {first} to {last}" if first != last else f"row {first}"
        elif first != last:
            note = f"columns {first} to {last}"
        elif first.name:
            note = f"column {first} (position {first.index + 1})"
        else:
            note = f"column {first}"
        self.choices.notes.append(note)
        self.choices.notes.extend(f"where {name} is {value}" for name, value in where.items())

    def several_columns_error(self, columns: Sequence[HeadedColumn]) -> ReadError:
        """Return the error that asks which of several columns holds the rates."""
        key = self.choices.prefix + "column"
        return ReadError(f"several columns could hold the rates: set {key} to one of {list_columns(columns)}")

    def repeated_label_error(self, label: str, earlier_row: int, row: int, used: Sequence[int]) -> ReadError:
        """Return the error for a label, such as "age 97", that two rows have.

        It proposes a `where` that would tell the rows apart, if a column other than the `used` ones can.
        """
        advice = "keep one table in a file, or one in a column"
        for column in self.all_columns:
            one = self.grid.cell(earlier_row, column.index)
            other = self.grid.cell(row, column.index)
            distinct = set(self._cells(column.index)) - {""}
            names_groups = len(distinct) <= len(self.rows) / 2 or not self.has_figures(column)
            if column.index not in used and one and one != other and names_groups:
                name = column.name or str(column.index + 1)
                if not re.fullmatch(r"[\w-]+", name, re.ASCII):  # TOML needs quotes around such a key
                    name = f'"{name}"'
                advice = f'choose rows with {self.choices.prefix}where, such as {{ {name} = "{one}" }} or "{other}"'
                break
        return ReadError(f"{self.grid.place(row)}: {label} comes twice; {advice}")


def read_rates(grid: CellGrid, rows: Sequence[int], columns: Sequence[int], choices: Choices) -> list[list[float]]:
    """Return the figures of some columns, by column and row, with NaN where a cell is empty.

    A cell such as "3%" is read as 0.03, so it is refused if the key `per` or `factor` would divide it again.
    """
    is_divided = choices.per not in (None, 1) or 0 < abs(choices.factor or 1) <= 0.01
    if is_divided:
        key = choices.prefix + ("factor" if choices.factor else "per")
        for row in rows:
            for column in columns:
                cell = grid.cell(row, column)
                if cell.endswith("%"):
                    raise ReadError(
                        f"{grid.place(row)}: {cell!r} is read as a percentage already, and {key} would divide it "
                        "again: remove that key"
                    )
    return grid.numbers(rows, columns)
