"""Finds, before any valuing, whether a table would be too long for memory, or for its sheet of a workbook."""

from collections.abc import Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags
from twolives.errors import UsageError
from twolives.io.files.workbooks import refuse_long
from twolives.io.files.writers import is_workbook
from twolives.io.sources.partitions import reading
from twolives.portfolio import keys
from twolives.valuation.output import MOST_GROUPS, Output
from twolives.valuation.request import PathLike
from twolives.valuation.running.book import Book
from twolives.valuation.running.checks import check_batch, group_keys
from twolives.valuation.running.plan import PartitionPlan, Plan
from twolives.valuation.workers.sums import RunningSums, Sums, group
from twolives.valuation.workers.threads import Runner

MOST_ROWS = 15_000_000
"""An output's table is held in memory until the run ends, so it may have only so many rows."""
_SURELY_FOLLOWED_TO = 100
"""A life has expected payments up to this age at least."""
_FEWER_ROWS = {
    "cashflows": "take a longer --cashflow-period, fewer groups, or fewer scenarios in each run",
    "curve_values": "take fewer groups, or fewer curves in each run",
}


def _extent(
    plan: Plan, partition: PartitionPlan, batch: pa.RecordBatch, first_row: int, stop: Flags
) -> tuple[pl.DataFrame, float]:
    """Return the groups of a batch's good rows, and the number of months for which some of them surely pay."""
    checked = check_batch(plan, partition, batch, stop)
    with reading(partition.name):
        ids = keys.policy_ids(batch, partition.reading.names.get("policy_id"), plan.id_type, first_row)
        labels = group_keys(plan, partition, batch, checked.values, ids)
    policies = checked.engines[0].policies[checked.faults.good]
    oldest = np.where(policies.alive, policies.age, 0).max(axis=1)
    oldest = np.where(policies.alive.any(axis=1), oldest, np.inf)
    months = np.minimum(policies.cover_end - policies.elapsed, 12 * (_SURELY_FOLLOWED_TO - oldest))
    return group(labels.filter(checked.faults.good)).keys if plan.by else labels, months.max(initial=0)


def _groups_and_months(book: Book, runner: Runner) -> tuple[int, int]:
    """Make a pass, and return the book's number of groups and the number of months for which it surely pays."""
    groups = RunningSums()
    months = [0]

    def take(found: tuple[pl.DataFrame, float]) -> None:
        labels, paying_months = found
        if book.plan.by:
            groups.add(Sums(labels, np.zeros((len(labels), 1))))
        months.append(int(paying_months))

    runner.over_batches(_extent, book.plan, book.tasks, take)
    return len(groups.merged().keys) if book.plan.by else 1, max(months)


def _least_rows(outputs: Sequence[Output], groups: int, months: int) -> dict[str, int]:
    """Return how many rows each table of these outputs has at least, by its name."""
    return {name: rows for output in outputs for name, rows in output.least_rows(groups, months).items()}


def refuse_long_tables(book: Book, runner: Runner, outputs: Sequence[Output], out: PathLike | None) -> None:
    """Refuse a table that would have too many rows. One that may have takes a pass, to count the groups and months."""
    if out is not None and is_workbook(out):
        refuse_long(out, book.rows)
    sheets = {name: path for output in outputs for name, path in output.files().items() if is_workbook(path)}
    at_worst = _least_rows(outputs, min(MOST_GROUPS, book.rows) if book.plan.by else 1, 12 * _SURELY_FOLLOWED_TO)
    groups, months = 1, 0
    if (sheets and book.plan.by) or max(at_worst.values(), default=0) > MOST_ROWS:
        groups, months = _groups_and_months(book, runner)
    for name, rows in _least_rows(outputs, groups, months).items():
        if name in sheets:
            refuse_long(sheets[name], rows)
        if rows > MOST_ROWS:
            raise UsageError(
                f"the table for --{name.replace('_', '-')} would have at least {rows:,} rows, "
                f"and the limit is {MOST_ROWS:,}, since it is held in memory: {_FEWER_ROWS[name]}"
            )
