"""Makes the passes that check or value only a few of a book's rows, so that bad luck doesn't double a run.

One finds the couples whose rows disagree, before a run that is to skip them. The other values a larger sample for
`[uncertainty]`, after a run whose first sample proved too small.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags
from twolives.io.sources.partitions import reading
from twolives.portfolio import keys
from twolives.valuation.couples.linked import Linked, couple_store, linked_figures, linked_keys
from twolives.valuation.couples.linking import Linking, link_couples
from twolives.valuation.couples.together import find_together
from twolives.valuation.risk.design import Design, Lot
from twolives.valuation.risk.systematic import RiskChanges, Sample, sample_changes
from twolives.valuation.running.book import Book
from twolives.valuation.running.checks import check_batch, couples_in
from twolives.valuation.running.plan import PartitionPlan, Plan
from twolives.valuation.workers.spill import Buckets
from twolives.valuation.workers.threads import Runner


def linking(plan: Plan, covariances: bool, design: Design | None) -> Linking:
    """Return the instructions for the last pass, which brings each couple's rows together."""
    return Linking(plan.pricers, plan.layout.renamed.get("couple_id", "couple_id"), covariances, design)


def _linked_rows(
    plan: Plan, partition: PartitionPlan, batch: pa.RecordBatch, first_row: int, stop: Flags
) -> Linked | None:
    """Return a batch's good rows that may disagree with another row of their couple, or None if there are none."""
    with reading(partition.name):
        batch = plan.layout.with_ids_blanked(batch, partition.reading.names)
        couples = couples_in(plan, partition, batch)
        ids = keys.policy_ids(batch, partition.reading.names.get("policy_id"), plan.id_type, first_row)
    if not couples.shared.any():
        return None
    checked = check_batch(plan, partition, batch.filter(couples.shared), stop)
    rows = np.flatnonzero(couples.shared)[checked.faults.good]
    policies = checked.engines[0].policies[checked.faults.good]
    if len(rows):  # adjacent rows with the very same lives agree, and needn't be put aside
        one_group = np.zeros(len(rows), np.int64)
        waiting = find_together(policies, one_group, couples.stretch[rows], couples.elsewhere[rows]).waiting
        rows, policies = rows[waiting], policies[waiting]
    figures = linked_figures(plan.basis, rows + first_row, couples.hashes[rows], [])
    return Linked(linked_keys(couples.ids, ids, [])[rows], policies, figures)


def disagreeing_rows(book: Book, runner: Runner) -> pl.DataFrame:
    """Return, as rejects, all rows of the couples whose rows disagree on the lives."""
    plan = book.plan
    found = [plan.excluded]
    if plan.shared.rows:
        store = couple_store(plan.shared.rows)

        def put_aside(linked: Linked | None) -> None:
            if linked:
                store.add(linked, len(linked.figures))

        runner.over_batches(_linked_rows, plan, book.tasks, put_aside)
        only_matching = linking(plan, covariances=False, design=None)
        runner.over_items(link_couples, only_matching, store.drain(), lambda links: found.append(links.rejects))
    return pl.concat(found).sort("row")


def _sampled(
    shared: tuple[Plan, Design, Mapping[int, Lot]],
    partition: PartitionPlan,
    batch: pa.RecordBatch,
    first_row: int,
    stop: Flags,
) -> RiskChanges:
    """Draw a batch's sample from its lot, and value that at every node."""
    plan, design, lots = shared
    if first_row not in lots:
        return RiskChanges.none(design)
    rows, probability = design.sample(lots[first_row])
    policies = check_batch(plan, partition, batch.take(rows), stop).engines[0].policies
    return sample_changes((design, plan.pricers[0]), Sample(policies, probability, first_row + rows), stop)


def resample(
    book: Book, plan: Plan, design: Design, lots: Mapping[int, Lot], couples: Buckets[Linked], runner: Runner
) -> RiskChanges:
    """Value the larger sample of a finer design, and return the part of the changes that comes from a sample.

    `lots` are by each batch's first row, and `couples` are the rows that waited for the last pass.
    """
    nothing = RiskChanges.none(design)
    found: list[RiskChanges] = []
    base_only = dataclasses.replace(plan, pricers=plan.pricers[:1])
    runner.over_batches(_sampled, (base_only, design, lots), book.tasks, found.append)
    only_changes = linking(base_only, covariances=False, design=design)
    runner.over_items(link_couples, only_changes, couples.read(), lambda links: found.append(links.changes or nothing))
    return sum(found, nothing)
