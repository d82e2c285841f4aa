"""Finds one row of a portfolio, and takes it through the same reading and checks as a whole book.

It also has what `Couple` and `tariff` need in order to make policies of their arguments.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from twolives.basis.basis import Basis
from twolives.basis.plausibility import basis_warnings
from twolives.errors import PortfolioError, UsageError, suggestion
from twolives.io.reading.settings import InputFormat
from twolives.io.sources.partitions import reading
from twolives.kernels.engine import Engine
from twolives.named_warnings import reworded
from twolives.portfolio import keys
from twolives.portfolio.columns import READ_IF_NAMED
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.portfolio.suspicions import stands
from twolives.valuation.job import check_basis
from twolives.valuation.pricing.valued import value_good
from twolives.valuation.running.book import Book, open_book
from twolives.valuation.running.checks import check_batch
from twolives.valuation.workers.threads import Task, Threads

_MOST_MATCHES = 1000
"""The search for an id keeps only the first so many rows that have it."""


@dataclass(frozen=True)
class CheckedRow:
    """One good row of a portfolio, ready to be valued."""

    number: int
    """The row's place in the portfolio, from 1."""
    engine: Engine
    """This one policy, under the base assumptions."""
    layout: PortfolioLayout
    warnings: list[str]
    """The warnings about this row, and about the portfolio's columns."""
    values: dict[str, Any]
    """The row's cells under our column names, with the defaults filled in."""


class _RowWithId(NamedTuple):
    """A row that has the id which is looked for, before it is checked."""

    task: Task
    """The reading of the partition that holds the row."""
    cells: pa.RecordBatch
    number: int


def assumptions_only(basis: Basis) -> Basis:
    """Return the basis without its scenarios, and without what it says about reading a portfolio.

    That suits policies which are given under our own column names, codes and units, all of which are then read.
    """
    reading: dict[str, Any] = {name: {} for name in ("columns", "codes", "products", "benefits", "units", "scenarios")}
    all_named = dict.fromkeys(READ_IF_NAMED, "")
    return dataclasses.replace(check_basis(basis), defaults=all_named, input=InputFormat(), **reading)


def check_columns(names: Iterable[str], allowed: Iterable[str]) -> None:
    """Refuse a keyword that isn't an `allowed` column. Unlike a portfolio's unknown column, it must be a mistake."""
    allowed = list(allowed)
    for name in names:
        if name not in allowed:
            raise UsageError(f"{name!r} can't be set here{suggestion(name, allowed)}")


def _rows_with_id(book: Book, policy_id: object) -> list[_RowWithId]:
    """Read the whole book, and return the rows that have this id. Ids are compared as text, so 7 also finds 7.0."""
    matches: list[_RowWithId] = []
    for task in book.tasks:
        id_column = task.context.reading.names.get("policy_id")
        for batch, first_row in task.batches():
            with reading(task.partition.name):
                ids = keys.policy_ids(batch, id_column, book.plan.id_type, first_row)
            spellings = [str(policy_id).strip()]
            if ids.dtype.is_float():
                spellings.append(f"{policy_id}.0")
            positions = ids.cast(str).str.strip_chars().is_in(spellings).arg_true()
            for position in positions[: _MOST_MATCHES - len(matches)]:
                matches.append(_RowWithId(task, batch.take([position]), first_row + position))
    return matches


def _only_row_with_id(book: Book, policy_id: object, row: int | None) -> _RowWithId:
    """Return the row that has this id, and this number if `row` is given. Refuse none, or several."""
    matches = _rows_with_id(book, policy_id)
    if row is not None:
        matches = [match for match in matches if match.number == row]
    if not matches:
        place = "" if row is None else f" in row {row}"
        raise UsageError(f"{book.files[0][0]}: no policy has the id {str(policy_id)!r}{place}")
    if len(matches) > 1:
        rows = ", ".join(str(match.number) for match in matches[:10])
        raise UsageError(f"several rows have the id {str(policy_id)!r}: choose with --row among {rows}")
    return matches[0]


def find_row(
    source: Any,
    basis: Basis,
    policy_id: object,
    *,
    row: int | None = None,
    filesystem: Any = None,
    valuing: bool = False,
) -> CheckedRow:
    """Find one policy in a portfolio and check it. A bad row raises `PortfolioError`.

    `row` chooses among rows that have the same id. `valuing` also looks for the faults that only figures show.
    """
    book = open_book(source, basis, Threads(1), filesystem=filesystem, couples=False)
    task, cells, number = _only_row_with_id(book, policy_id, row)
    plan = dataclasses.replace(book.plan, pricers=book.plan.pricers[:1])  # the base, without its scenarios
    checked = check_batch(plan, task.context, cells)
    faults = checked.faults
    if faults.passed_over.any():
        raise PortfolioError(f"{task.partition.name}, row {number}: it has left the book, by left under [input]")
    if valuing and np.all(faults.good):
        value_good(plan.pricers, checked.engines, faults)
    if not np.all(faults.good):
        rejects = faults.rejects(cells, task.context.reading.names, number, None)
        _, _, column, value, reason = rejects.row(0)
        cell = "empty" if value is None else f"value {value!r}"
        raise PortfolioError(f"{task.partition.name}, row {number}, column {column}, {cell}: {reason}", rejects)
    about_basis = basis_warnings(basis)
    warnings = [text for text in book.warnings if text not in about_basis]
    warnings += [reworded("", text, f" (row {number})") for text in faults.warnings if stands(text, 1, 1)]
    return CheckedRow(number, checked.engines[0], plan.layout, warnings, checked.values)
