"""Passes that check and value only a few of a book's rows, so that bad luck doesn't double a run."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags
from twolives.io.sources.pieces import reading
from twolives.portfolio import keys
from twolives.valuation.couples.linked import Linked, couple_store, linked_figures, linked_keys
from twolives.valuation.couples.linking import Linking, link_couples
from twolives.valuation.risk.design import Design, Lot
from twolives.valuation.risk.systematic import Changes, Sample, sample_changes
from twolives.valuation.running.book import Book
from twolives.valuation.running.checks import check_batch, couples_in
from twolives.valuation.running.plan import Place, Plan
from twolives.valuation.workers.spill import Partitions
from twolives.valuation.workers.threads import Runner


def linking(plan: Plan, covariances: bool, design: Design | None) -> Linking:
    return Linking(plan.pricers, plan.layout.renamed.get("couple_id", "couple_id"), covariances, design)


def _linked_rows(plan: Plan, place: Place, batch: pa.RecordBatch, first_row: int, stop: Flags) -> Linked | None:
    with reading(place.name):
        batch = plan.layout.with_ids_blanked(batch, place.reading.names)
        couples = couples_in(plan, place, batch)
        ids = keys.policy_ids(batch, place.reading.names.get("policy_id"), plan.id_type, first_row)
    if not couples.shared.any():
        return None
    checked = check_batch(plan, place, batch.filter(couples.shared), stop)
    rows = np.flatnonzero(couples.shared)[checked.faults.good]
    figures = linked_figures(plan.basis, rows + first_row, couples.hashes[rows], [])
    return Linked(linked_keys(couples.ids, ids, [])[rows], checked.engines[0].policies[checked.faults.good], figures)


def disagreeing_rows(book: Book, runner: Runner) -> pl.DataFrame:
    """All rows of the couples whose rows disagree, as rejects."""
    plan, found = book.plan, [book.plan.excluded]
    if plan.shared.rows:
        store = couple_store(plan.shared.rows)
        runner.over_batches(
            _linked_rows, plan, book.tasks, lambda linked: store.add(linked, len(linked.figures)) if linked else None
        )
        runner.over_items(
            link_couples, linking(plan, False, None), store.drain(), lambda links: found.append(links.rejects)
        )
    return pl.concat(found).sort("row")


def _sampled(
    shared: tuple[Plan, Design, Mapping[int, Lot]], place: Place, batch: pa.RecordBatch, first_row: int, stop: Flags
) -> Changes:
    plan, design, lots = shared
    if first_row not in lots:
        return Changes.none(design)
    rows, chance = design.sample(lots[first_row])
    policies = check_batch(plan, place, batch.take(rows), stop).engines[0].policies
    return sample_changes((design, plan.pricers[0]), Sample(policies, chance, first_row + rows), stop)


def resample(
    book: Book, plan: Plan, design: Design, lots: Mapping[int, Lot], couples: Partitions[Linked], runner: Runner
) -> Changes:
    """The part of the changes under `[uncertainty]` that comes from a sample, for a finer design."""
    found, base = [Changes.none(design)], dataclasses.replace(plan, pricers=plan.pricers[:1])
    runner.over_batches(_sampled, (base, design, lots), book.tasks, found.append)
    runner.over_items(
        link_couples,
        linking(base, False, design),
        couples.read(),
        lambda links: found.append(links.changes or found[0]),
    )
    return sum(found[1:], found[0])
