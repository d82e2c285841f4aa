"""Turns the batches of a bridge's two portfolios into rows of one form, which are put aside until they are matched.

Such a row has its `policy_id`, its `row` number, its groups and its cells. The two portfolios may differ in their
columns' types, and their bases in how they number their tables, so both are brought to the same types and codes.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.analysis.bridge.stages import Stages
from twolives.analysis.bridge.states import Values
from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.basis.terms import NAMED_TABLES
from twolives.errors import PortfolioError
from twolives.io.reading.faults import Faults
from twolives.portfolio import keys
from twolives.portfolio.benefits import term_of
from twolives.portfolio.columns import TABLE_COLUMNS
from twolives.portfolio.layout import Reading, filled
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.valuation.running.book import Book
from twolives.valuation.running.plan import PartitionPlan
from twolives.valuation.workers.hashing import hashed

NEEDS_IDS = "a bridge matches the two portfolios by policy_id"
LEFT, PREDECESSOR, COUPLE = "has left", "predecessor", "couple"
"""The further columns of a row under `--expected`: a flag, its `predecessor_id` as text, and its couple's hash."""
Files = Sequence[tuple[str, int]]
"""The name and the number of rows of each file of a portfolio, in order."""


def locate(files: Files, row: int) -> str:
    """Return words such as "b.csv, row 3" for a row that is counted from 1 through all the files."""
    starts = np.cumsum([0, *(rows for _, rows in files)])
    file = int(np.searchsorted(starts, row)) - 1
    return f"{files[file][0]}, row {row - starts[file]}"


def group_columns(count: int) -> list[str]:
    """Return the grouping columns' names among the rows that are put aside, where the user's might clash with ours."""
    return [f"group {i}" for i in range(count)]


def values_of(rows: pl.DataFrame, layout: PortfolioLayout) -> Values:
    """Return the cells of rows that were put aside, as floats. A column that they lack is one NaN."""
    absent = np.float64("nan")
    names = layout.value_names
    return {name: rows[name].to_numpy().astype(np.float64) if name in rows.columns else absent for name in names}


@dataclass(frozen=True)
class _RowExtractor:
    """Makes a batch into a frame of its ids, rows, groups and cells. The cells have their defaults and our codes."""

    layout: PortfolioLayout
    id_type: keys.KeyType
    files: Files
    skip: bool
    """Whether bad rows are left out. Then even a bad row needs its id, to be left out on the other side too."""
    codes: Mapping[str, Floats]
    """For the columns that must be renumbered, the common number of each of this portfolio's entries or tables."""
    as_text: Sequence[str]
    """The grouping columns that the two portfolios read in different ways, and which are therefore compared as text."""
    dropped: Mapping[str, Mapping[str, str]]
    """For each file, the columns that name tables of a kind that only the old basis has. `layout` can read them."""
    follows_on: bool
    """Whether the ids of couples and predecessors are wanted."""
    keeps_leavers: bool = False
    """Whether the rows that have left are kept, and flagged."""

    def _ids(self, place: PartitionPlan, batch: pa.RecordBatch, first_row: int, faults: Faults) -> pl.Series:
        """Return the batch's `policy_id`, and refuse an empty one."""
        column = place.reading.names["policy_id"]
        ids = keys.labels(batch, column, self.id_type).alias("policy_id")
        empty = ids.fill_null("") == "" if ids.dtype == pl.String else ids.is_null()
        refused = np.flatnonzero(empty.to_numpy() & (faults.good | self.skip) & ~faults.passed_over)
        if len(refused):
            raise PortfolioError(
                f"{locate(self.files, first_row + int(refused[0]))}: {column} is empty, and {NEEDS_IDS}: "
                "give every row its own"
            )
        return ids

    def _cells(self, place: PartitionPlan, batch: pa.RecordBatch, values: Values) -> Iterator[pl.Series]:
        """Yield each of the batch's columns that isn't an id or wholly empty."""
        dropped = self.dropped.get(place.name)
        if dropped:
            read = self.layout.read(batch, Reading(dropped), Faults(len(batch)))
            values = values | {name: read[name][0] for name in dropped}
        for name in self.layout.value_names:
            cells, ours = values[name], term_of(name)
            if np.isnan(cells).all():
                continue
            column = self.layout.columns[ours]
            if ours in self.codes:
                common_codes = np.append(self.codes[ours], np.nan)  # an empty cell takes the last, and stays empty
                cells = common_codes[np.asarray(filled(cells, -1)).astype(np.intp)]
            kind = np.float64 if column.kind == "number" else np.float32  # which holds codes and days exactly
            yield pl.Series(name, np.ascontiguousarray(np.broadcast_to(cells, len(batch)), kind))

    def _links(self, place: PartitionPlan, batch: pa.RecordBatch) -> Iterator[pl.Series]:
        """Yield the columns `PREDECESSOR` and `COUPLE`, as far as the batch has those ids."""
        for ours, name in (("predecessor_id", PREDECESSOR), ("couple_id", COUPLE)):
            heading = place.reading.names.get(ours)
            if heading is None:
                continue
            ids = keys.as_text(keys.couple_ids(batch, heading, keys.common_type(ours, [batch[heading].type])))
            if name == COUPLE:
                ids = pl.Series(hashed(ids)).set(ids.is_null(), None)
            yield ids.alias(name)

    def __call__(
        self,
        place: PartitionPlan,
        batch: pa.RecordBatch,
        first_row: int,
        values: Values,
        faults: Faults,
        groups: pl.DataFrame,
    ) -> pl.DataFrame:
        ids = self._ids(place, batch, first_row, faults)
        labels = [
            (keys.as_text(column) if column.name in self.as_text else column).alias(name)
            for column, name in zip(groups, group_columns(groups.width), strict=True)
        ]
        row_numbers = pl.Series("row", np.arange(first_row, first_row + len(batch)))
        columns = [ids, row_numbers, *labels, *self._cells(place, batch, values)]
        if self.follows_on:
            columns += self._links(place, batch)
        if self.keeps_leavers:
            return pl.DataFrame([*columns, pl.Series(LEFT, faults.passed_over)])
        rows = pl.DataFrame(columns)
        return rows.filter(~faults.passed_over) if faults.passed_over.any() else rows


def _require_ids(books: Mapping[str, Book]) -> None:
    """Refuse a portfolio of which any file has no column `policy_id`."""
    for side, book in books.items():
        for task in book.tasks:
            if "policy_id" not in task.context.reading.names:
                raise PortfolioError(
                    f"the {side} portfolio: {task.context.name}: it has no column policy_id, and {NEEDS_IDS}: "
                    "add one, or name yours under [columns]"
                )


def _key_types(books: Mapping[str, Book], by: Sequence[str]) -> tuple[keys.KeyType, dict[str, keys.KeyType]]:
    """Return the type for `policy_id`, and that for each of these grouping columns, which suit all files of both."""
    tasks = [*books["old"].tasks, *books["new"].tasks]
    id_fields = [task.partition.schema.field(task.context.reading.names["policy_id"]) for task in tasks]
    id_type = keys.common_type("policy_id", [field.type for field in id_fields])
    group_types = {}
    for name in by:
        fields = [task.partition.schema.field(task.context.by[name]) for task in tasks if task.context.by[name]]
        group_types[name] = keys.common_type(name, [field.type for field in fields])
    return id_type, group_types


def _with_dropped_tables(book: Book, old: Basis) -> tuple[Book, PortfolioLayout, dict[str, dict[str, str]]]:
    """Make the new book also read the columns that name a kind of table which only the old basis has.

    Such tables hold until the step `other`. Return the book, a layout that can read those columns, and each file's
    names for them.
    """
    new = book.plan.basis
    lost = {section: getattr(old, section) for section in NAMED_TABLES if not getattr(new, section)}
    layout = PortfolioLayout(dataclasses.replace(new, scenarios={}, **lost))
    tasks = []
    dropped = {}
    for task in book.tasks:
        names = {
            ours: name for ours, name in layout.names_in(task.partition).items() if TABLE_COLUMNS.get(ours) in lost
        }
        dropped[task.partition.name] = names
        tasks.append(dataclasses.replace(task, columns=list(dict.fromkeys([*task.columns, *names.values()]))))
    return dataclasses.replace(book, tasks=tasks), layout, dropped


def aligned_books(books: Mapping[str, Book], stages: Stages, skip: bool) -> dict[str, Book]:
    """Return the "old" and the "new" book, set to be checked and to give their rows with the same types and codes.

    The old basis's entries and tables get their common numbers. The new basis's need no change.
    """
    _require_ids(books)
    old = books["old"].plan
    new = books["new"].plan
    # A grouping column has no type where it is one of ours that is grouped by its meaning, and not by its cells.
    as_text = [name for name in old.by if (old.by[name] is None) != (new.by[name] is None)]
    id_type, group_types = _key_types(books, [name for name in old.by if old.by[name] and new.by[name]])

    def extracting(book: Book, extractor: _RowExtractor) -> Book:
        by = {**book.plan.by, **group_types}
        plan = dataclasses.replace(book.plan, valuing=False, id_type=id_type, by=by, extract=extractor)
        return dataclasses.replace(book, plan=plan)

    new_book, new_layout, dropped = _with_dropped_tables(books["new"], old.basis)
    extractor = functools.partial(
        _RowExtractor, id_type=id_type, skip=skip, as_text=as_text, follows_on=stages.expected
    )
    of_old = extractor(old.layout, files=books["old"].files, codes=stages.old_codes, dropped={})
    of_new = extractor(new_layout, files=new_book.files, codes={}, dropped=dropped, keeps_leavers=stages.has_left_step)
    return {"old": extracting(books["old"], of_old), "new": extracting(new_book, of_new)}
