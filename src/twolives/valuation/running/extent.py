"""Finds, before any valuing, whether a table that is to be a workbook would be too long for its sheet."""

from collections.abc import Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags
from twolives.io.files.workbooks import refuse_long
from twolives.io.files.writers import is_workbook
from twolives.io.sources.partitions import reading
from twolives.portfolio import keys
from twolives.valuation.output import Output
from twolives.valuation.request import PathLike
from twolives.valuation.running.book import Book
from twolives.valuation.running.checks import check_batch, group_keys
from twolives.valuation.running.plan import PartitionPlan, Plan
from twolives.valuation.workers.sums import RunningSums, Sums, group
from twolives.valuation.workers.threads import Runner

_SURELY_FOLLOWED_TO = 100
"""A life has expected payments up to this age at least."""


def _extent(
    plan: Plan, partition: PartitionPlan, batch: pa.RecordBatch, first_row: int, stop: Flags
) -> tuple[pl.DataFrame, float]:
    """Return the groups of a batch's good rows, and the number of months for which some of them surely pay."""
    checked = check_batch(plan, partition, batch, stop)
    with reading(partition.name):
        ids = keys.policy_ids(batch, partition.reading.names.get("policy_id"), plan.id_type, first_row)
        labels = group_keys(plan, partition, batch, checked.values, ids).filter(checked.faults.good)
    policies = checked.engines[0].policies[checked.faults.good]
    oldest = np.where(policies.alive, policies.age, 0).max(axis=1)
    oldest = np.where(policies.alive.any(axis=1), oldest, np.inf)
    months = np.minimum(policies.deferment + policies.term - policies.elapsed, 12 * (_SURELY_FOLLOWED_TO - oldest))
    return group(labels).keys, months.max(initial=0)


def refuse_long_sheets(book: Book, runner: Runner, outputs: Sequence[Output], out: PathLike | None) -> None:
    """Refuse a workbook that would have too many rows. A table by group takes a pass, to count the groups."""
    if out is not None and is_workbook(out):
        refuse_long(out, book.rows)
    sheets = [(output, name, path) for output in outputs for name, path in output.files().items() if is_workbook(path)]
    groups = RunningSums()
    months = [0]

    def take(found: tuple[pl.DataFrame, float]) -> None:
        labels, paying_months = found
        groups.add(Sums(labels, np.zeros((len(labels), 1))))
        months.append(int(paying_months))

    group_count = 1
    if sheets and book.plan.by:
        runner.over_batches(_extent, book.plan, book.tasks, take)
        group_count = len(groups.merged().keys)
    for output, name, path in sheets:
        refuse_long(path, output.least_rows(group_count, max(months))[name])
