"""Finds, before any valuing, whether a table that is to be a workbook would be too long for its sheet."""

from collections.abc import Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags
from twolives.io.files.workbooks import refuse_long
from twolives.io.files.writers import is_workbook
from twolives.io.sources.pieces import reading
from twolives.portfolio import keys
from twolives.valuation.output import Output
from twolives.valuation.request import PathLike
from twolives.valuation.running.book import Book
from twolives.valuation.running.checks import check_batch, group_keys
from twolives.valuation.running.plan import Place, Plan
from twolives.valuation.workers.sums import RunningSums, Sums, group
from twolives.valuation.workers.threads import Runner

_SURELY_FOLLOWED_TO = 100
"""An age at which a life still has expected payments."""


def _extent(plan: Plan, place: Place, batch: pa.RecordBatch, first_row: int, stop: Flags) -> tuple[pl.DataFrame, float]:
    """The good rows' groups, and the months for which some of them pay."""
    checked = check_batch(plan, place, batch, stop)
    with reading(place.name):
        ids = keys.policy_ids(batch, place.reading.names.get("policy_id"), plan.id_type, first_row)
        labels = group_keys(plan, place, batch, checked.values, ids).filter(checked.faults.good)
    policies = checked.engines[0].policies[checked.faults.good]
    oldest = np.where(policies.alive, policies.age, 0).max(axis=1) + np.where(policies.alive.any(axis=1), 0, np.inf)
    months = np.minimum(policies.deferment + policies.term - policies.elapsed, 12 * (_SURELY_FOLLOWED_TO - oldest))
    return group(labels).keys, months.max(initial=0)


def refuse_long_sheets(book: Book, runner: Runner, outputs: Sequence[Output], out: PathLike | None) -> None:
    """Tables by group take a pass over the book, to count the groups."""
    if out is not None and is_workbook(out):
        refuse_long(out, book.rows)
    sheets = [(own, name, path) for own in outputs for name, path in own.files().items() if is_workbook(path)]
    groups, months = RunningSums(), [0]

    def take(found: tuple[pl.DataFrame, float]) -> None:
        groups.add(Sums(found[0], np.zeros((len(found[0]), 1))))
        months.append(int(found[1]))

    if counting := bool(sheets and book.plan.by):
        runner.over_batches(_extent, book.plan, book.tasks, take)
    for output, name, path in sheets:
        refuse_long(path, output.least_rows(len(groups.merged().keys) if counting else 1, max(months))[name])
