"""Takes single rows through the same reading and checks as a whole book."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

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
from twolives.portfolio.columns import PortfolioLayout
from twolives.portfolio.suspicions import stands
from twolives.valuation.job import check_basis
from twolives.valuation.pricing.valued import value_good
from twolives.valuation.running.book import Book, open_book
from twolives.valuation.running.checks import check_batch
from twolives.valuation.workers.threads import Task, Threads


@dataclass(frozen=True)
class Row:
    number: int
    engine: Engine
    """For this one policy."""
    layout: PortfolioLayout
    warnings: list[str]
    """About this row, and about the portfolio's columns."""
    values: dict[str, Any]
    """By the portfolio's columns, with the defaults."""


def assumptions_only(basis: Basis) -> Basis:
    """For policies that are given in our own terms: without the basis's scenarios, and what it says of a portfolio."""
    return dataclasses.replace(
        check_basis(basis), columns={}, defaults={}, codes={}, products={}, units={}, scenarios={}, input=InputFormat()
    )


def check_columns(names: Iterable[str], allowed: Iterable[str]) -> None:
    """A portfolio may have unknown columns. An unknown argument is a mistake."""
    allowed = list(allowed)
    for name in names:
        if name not in allowed:
            raise UsageError(f"{name!r} can't be set here{suggestion(name, allowed)}")


def _matches(book: Book, policy_id: object) -> list[tuple[Task, pa.RecordBatch, int]]:
    found: list[tuple[Task, pa.RecordBatch, int]] = []
    for task in book.tasks:
        for batch, first_row in task.batches():
            with reading(task.partition.name):
                ids = keys.policy_ids(batch, task.context.reading.names.get("policy_id"), book.plan.id_type, first_row)
            same = (
                ids.cast(str).str.strip_chars().is_in([str(policy_id).strip(), f"{policy_id}.0" * ids.dtype.is_float()])
            )
            found += [(task, batch.take([i]), first_row + i) for i in same.arg_true()[: 1000 - len(found)]]
    return found


def find_row(
    source: Any, basis: Basis, policy_id: object, row: int | None = None, filesystem: Any = None, valuing: bool = False
) -> Row:
    """`row` chooses among rows that have the same id. `valuing` also looks for the faults that only figures show."""
    book = open_book(source, basis, Threads(1), filesystem=filesystem, couples=False)
    found = [match for match in _matches(book, policy_id) if row in (None, match[2])]
    if not found:
        place = "" if row is None else f" in row {row}"
        raise UsageError(f"{book.files[0][0]}: no policy has the id {str(policy_id)!r}{place}")
    if len(found) > 1:
        rows = ", ".join(str(match[2]) for match in found[:10])
        raise UsageError(f"several rows have the id {str(policy_id)!r}: choose with --row among {rows}")
    task, batch, number = found[0]
    plan = dataclasses.replace(book.plan, pricers=book.plan.pricers[:1])
    checked = check_batch(plan, task.context, batch)
    faults = checked.faults
    if valuing and np.all(faults.good):
        value_good(plan.pricers, checked.engines, faults)
    if not np.all(faults.good):
        rejects = faults.rejects(batch, task.context.reading.names, number, None)
        _, _, column, value, reason = rejects.row(0)
        cell = "empty" if value is None else f"value {value!r}"
        raise PortfolioError(f"{task.partition.name}, row {number}, column {column}, {cell}: {reason}", rejects)
    about_basis = basis_warnings(basis)
    warnings = [text for text in book.warnings if text not in about_basis]
    warnings += [reworded("", text, f" (row {number})") for text in faults.warnings if stands(text, 1, 1)]
    return Row(number, checked.engines[0], plan.layout, warnings, checked.values)
