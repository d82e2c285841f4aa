"""The first half of a bridge: each portfolio is checked as `twolives check` would, and its rows are put aside."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.analysis.bridge.states import Values
from twolives.arrays import Floats, Integers
from twolives.basis.basis import Basis
from twolives.basis.terms import TABLES
from twolives.errors import BasisError, PortfolioError, UsageError
from twolives.io.reading.faults import Faults
from twolives.portfolio import keys
from twolives.portfolio.columns import TABLE_COLUMNS, PortfolioLayout
from twolives.portfolio.layout import Reading, filled
from twolives.valuation.running.book import Book
from twolives.valuation.running.passes import make_passes
from twolives.valuation.running.plan import PartitionPlan
from twolives.valuation.running.rejects import Rejects
from twolives.valuation.workers.matching import Matching
from twolives.valuation.workers.threads import Runner

NEEDS_IDS = "a bridge matches the two portfolios by policy_id"


@contextmanager
def about(side: str) -> Iterator[None]:
    """Say which portfolio an error is about."""
    try:
        yield
    except (BasisError, PortfolioError, UsageError) as error:
        error.args = (f"the {side} portfolio: {error}",)
        raise


def locate(files: Sequence[tuple[str, int]], row: int) -> str:
    """The file of a row that is counted through all of them, and its row there."""
    starts = np.cumsum([0, *(rows for _, rows in files)])
    file = int(np.searchsorted(starts, row)) - 1
    return f"{files[file][0]}, row {row - starts[file]}"


def group_columns(count: int) -> list[str]:
    """The grouping columns' names among the rows that are put aside, where the user's might clash with ours."""
    return [f"group {i}" for i in range(count)]


def values_of(rows: pl.DataFrame, layout: PortfolioLayout) -> Values:
    """The cells of rows that were put aside."""
    absent = np.float64("nan")
    names = [name for name, column in layout.columns.items() if column.kind != "id"]
    return {name: rows[name].to_numpy().astype(np.float64) if name in rows.columns else absent for name in names}


@dataclass(frozen=True)
class _Extract:
    """Makes a batch into a frame of its ids, rows, groups and cells. The cells have their defaults and our codes."""

    layout: PortfolioLayout
    id_type: keys.KeyType
    files: Sequence[tuple[str, int]]
    skip: bool
    codes: Mapping[str, Floats]
    as_text: Sequence[str]
    """The grouping columns that the two portfolios read in different ways."""
    dropped: Mapping[str, Mapping[str, str]]
    """By file: the columns that name tables of a kind that only the old basis has. `layout` can read them."""

    def _cells(self, place: PartitionPlan, batch: pa.RecordBatch, values: Values) -> Iterator[pl.Series]:
        if names := self.dropped.get(place.name):
            cells = self.layout.read(batch, Reading(names), Faults(len(batch)))
            values = values | {name: cells[name][0] for name in names}
        for name, column in self.layout.columns.items():
            if column.kind != "id" and not np.isnan(own := values[name]).all():
                if name in self.codes:
                    own = np.append(self.codes[name], np.nan)[np.asarray(filled(own, -1)).astype(np.intp)]
                kind = np.float64 if column.kind == "number" else np.float32  # which holds codes and days exactly
                yield pl.Series(name, np.ascontiguousarray(np.broadcast_to(own, len(batch)), kind))

    def __call__(
        self,
        place: PartitionPlan,
        batch: pa.RecordBatch,
        first_row: int,
        values: Values,
        faults: Faults,
        groups: pl.DataFrame,
    ) -> pl.DataFrame:
        column = place.reading.names["policy_id"]
        ids = keys.labels(batch, column, self.id_type).alias("policy_id")
        empty = (ids.fill_null("") == "" if ids.dtype == pl.String else ids.is_null()).to_numpy()
        if len(rows := np.flatnonzero(empty & (faults.good | self.skip))):
            raise PortfolioError(
                f"{locate(self.files, first_row + int(rows[0]))}: {column} is empty, and {NEEDS_IDS}: "
                "give every row its own"
            )
        labels = [
            (keys.as_text(each) if each.name in self.as_text else each).alias(name)
            for each, name in zip(groups, group_columns(groups.width), strict=True)
        ]
        numbers = pl.Series("row", np.arange(first_row, first_row + len(batch)))
        return pl.DataFrame([ids, numbers, *labels, *self._cells(place, batch, values)])


def _common_type(name: str, books: Mapping[str, Book], column: Callable[[PartitionPlan], str | None]) -> keys.KeyType:
    tasks = [task for book in books.values() for task in book.tasks]
    return keys.common_type(
        name, [task.partition.schema.field(own).type for task in tasks if (own := column(task.context))]
    )


def _with_dropped_tables(book: Book, old: Basis) -> tuple[Book, PortfolioLayout, dict[str, dict[str, str]]]:
    """A kind of table that the new basis lacks holds until `other`, so the columns that name one are read too."""
    new = book.plan.basis
    lost = {section: getattr(old, section) for section in TABLES if not getattr(new, section)}
    layout = PortfolioLayout(dataclasses.replace(new, scenarios={}, **lost))
    tasks, dropped = [], {}
    for task in book.tasks:
        names = {
            ours: name for ours, name in layout.names_in(task.partition).items() if TABLE_COLUMNS.get(ours) in lost
        }
        dropped[task.partition.name] = names
        tasks.append(dataclasses.replace(task, columns=list(dict.fromkeys([*task.columns, *names.values()]))))
    return dataclasses.replace(book, tasks=tasks), layout, dropped


def aligned(books: Mapping[str, Book], old_codes: Mapping[str, Floats], skip: bool) -> dict[str, Book]:
    """The two books, set to be checked and to give their rows with the same types and codes."""
    for side, book in books.items():
        for place in (task.context for task in book.tasks if "policy_id" not in task.context.reading.names):
            raise PortfolioError(
                f"the {side} portfolio: {place.name}: it has no column policy_id, and {NEEDS_IDS}: "
                "add one, or name yours under [columns]"
            )
    id_type = _common_type("policy_id", books, lambda place: place.reading.names["policy_id"])
    old, new = books["old"].plan, books["new"].plan
    as_text = [name for name in old.by if (old.by[name] is None) != (new.by[name] is None)]
    raw = [name for name in old.by if old.by[name] and new.by[name]]
    by = {name: _common_type(name, books, lambda place, name=name: place.by[name]) for name in raw}  # type: ignore[misc]
    found = {}
    for side, book in books.items():
        book, layout, dropped = _with_dropped_tables(book, old.basis) if side == "new" else (book, old.layout, {})
        extract = _Extract(layout, id_type, book.files, skip, old_codes if side == "old" else {}, as_text, dropped)
        plan = dataclasses.replace(
            book.plan, valuing=False, id_type=id_type, by={**book.plan.by, **by}, extract=extract
        )
        found[side] = dataclasses.replace(book, plan=plan)
    return found


class Intake:
    """The `Receiver` of one portfolio's rows. It holds the bad rows' details only if asked to `keep` them."""

    def __init__(self, side: str, book: Book, matching: Matching, keep: bool, advance: Callable[[int], None]) -> None:
        self.side, self.book, self._matching, self._keep, self._advance = side, book, matching, keep, advance
        self.tally = Rejects(book.files)
        self.kept = [self.tally.first]
        self.warnings: list[str] = []
        self._bad = [np.zeros(0, np.int64)]

    def read(self, runner: Runner) -> None:
        with about(self.side):
            outcome = make_passes(self.book, runner, self, skip=True)
        self.tally = outcome.rejects
        self.warnings = [each for each in outcome.warnings if each not in outcome.summary["accepted"]]

    @property
    def bad_rows(self) -> Integers:
        """In rising order."""
        return np.sort(np.concatenate(self._bad))

    def start(self, rows: int) -> None:
        """A book that is only checked is read once."""

    def results(self, results: Any) -> None:
        self._matching.add(self.side, results)

    def rejects(self, rejects: pl.DataFrame) -> None:
        self._bad.append(rejects["row"].to_numpy())
        if self._keep:
            self.kept.append(rejects)

    def advance(self, rows: int) -> None:
        self._advance(rows)
