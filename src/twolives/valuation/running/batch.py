"""Takes one batch of rows from its cells to its results and its part of the totals.

Threads and Dask workers run the same function, `value_batch_of_book`.
"""

import functools
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags
from twolives.io.reading.faults import Faults
from twolives.io.sources.partitions import reading
from twolives.kernels.engine import Alternative, Engine, Wanted
from twolives.portfolio import keys
from twolives.portfolio.blanks import count_blanks
from twolives.portfolio.further_terms import tables_used
from twolives.valuation.couples.linked import Linked, largest, linked_figures, linked_keys
from twolives.valuation.couples.together import Together, find_together
from twolives.valuation.output import ValuedBatch
from twolives.valuation.payments.cells import Cells
from twolives.valuation.payments.expected import expected_payments
from twolives.valuation.pricing.figures import Figures
from twolives.valuation.pricing.valued import Valued, value_good
from twolives.valuation.risk.systematic import first_changes, slope_alternatives
from twolives.valuation.running.checks import CouplesIn, check_batch, couples_in, exclude_known, group_keys
from twolives.valuation.running.plan import BatchResult, PartitionPlan, Plan
from twolives.valuation.workers import hashing
from twolives.valuation.workers.sums import Grouping, Sums, group


class _Found(NamedTuple):
    """The good rows of a batch, once they are valued."""

    valued: Valued
    groups: Grouping
    cells: Cells | None
    together: Together


def _further(plan: Plan, engine: Engine) -> dict[str, Alternative]:
    """Return the further assumptions that the outputs and `[uncertainty]` want the policies valued under."""
    found = slope_alternatives(plan.design, plan.pricers[0], engine) if plan.design else {}
    for output in plan.outputs:
        found |= output.alternatives(plan.pricers[0], engine)
    return found


def _value(
    plan: Plan, engines: list[Engine], faults: Faults, labels: pl.DataFrame, couples: CouplesIn
) -> _Found | None:
    """Value a batch's good rows, or return None if there are none or the plan only checks.

    A fault that only the figures show, such as an overflow, takes one more valuation without its row.
    """
    while plan.valuing and (good := faults.good).any():
        policies = engines[0].policies if good.all() else engines[0].policies[good]
        groups = group(labels if good.all() else labels.filter(good)) if plan.by else Grouping.whole(len(policies))
        cells = Cells.of(plan.needs, policies, groups) if plan.needs else None
        wanted = Wanted(flows=cells.flows() if cells else None)
        for output in plan.outputs:
            wanted = output.wants(wanted)
        if plan.design:  # the last pass samples the couples, so it needs them all
            together = Together(None, couples.shared[good])
        else:
            together = find_together(policies, groups.position, couples.stretch[good], couples.elsewhere[good])
        further = functools.partial(_further, plan)
        if valued := value_good(plan.pricers, engines, faults, wanted, further, together.bundles):
            return _Found(valued, groups, cells, together)
    return None


def _largest_couples(batch: ValuedBatch, together: Together) -> list[float]:
    """Return the largest loss variances among the couples that are finished."""
    first = slice(None) if together.bundles is None else together.bundles
    finished = ~together.waiting[first]
    variances = batch.valued.by_bundle(batch.summands[0][-1])
    return largest(variances[finished], batch.valued.figures[0].multiplicity[first][finished])


def _add_figures(plan: Plan, result: BatchResult, batch: ValuedBatch, ids: pl.Series) -> None:
    """Add a valued batch's counts, totals and table of results, with the sums and columns of every output."""
    shown = batch.valued.figures[0].results(plan.basis)
    totals_by_basis = np.array([[column.sum() for column in own] for own in batch.summands])
    result.counts.update(batch.valued.counts())
    result.sums.append(("totals", Sums.numbered(totals_by_basis)))
    for output in plan.outputs:
        gathered = output.of_batch(batch)
        result.sums += gathered.sums.items()
        shown |= gathered.columns
    nan_as_null = {name: pa.array(each, from_pandas=bool(np.isnan(each).any())) for name, each in shown.items()}
    result.results = pa.table({"policy_id": ids.to_arrow(), **nan_as_null})


def _add_payments(plan: Plan, result: BatchResult, valued: Valued, cells: Cells) -> None:
    """Add what every output makes of a batch's expected payments."""
    for payments in expected_payments(valued, cells):
        for output in plan.outputs:
            result.sums += output.of_payments(payments).items()


def value_batch_of_book(
    plan: Plan, partition: PartitionPlan, batch: pa.RecordBatch, first_row: int, stop: Flags
) -> BatchResult:
    """Check a batch, value its good rows, and put aside those whose couples must wait for the last pass."""
    names = partition.reading.names
    with reading(partition.name):
        copies = {name: column.cells(batch) for name, column in partition.kept.items()}
        batch = plan.layout.with_ids_blanked(batch, names)
    checked = check_batch(plan, partition, batch, stop)
    faults = checked.faults
    with reading(partition.name):
        ids = keys.policy_ids(batch, names.get("policy_id"), plan.id_type, first_row)
        labels = group_keys(plan, partition, batch, checked.values, ids)
    couples = couples_in(plan, partition, batch)
    exclude_known(plan, faults, first_row)

    found = _value(plan, checked.engines, faults, labels, couples)
    good = faults.good
    result = BatchResult(len(batch), faults.rejects(batch, names, first_row, ids), faults.counted_warnings(first_row))
    in_book = ~faults.passed_over
    if plan.layout.exits.can_leave:
        result.counts["left"] = len(batch) - int(np.count_nonzero(in_book))
    result.blanks = count_blanks(checked.values, in_book)
    result.tables = tables_used(checked.engines[0].policies)
    if plan.extract:
        result.results = plan.extract(partition, batch, first_row, checked.values, faults, labels)
    if "policy_id" in names:
        current_ids = ids if in_book.all() else ids.filter(in_book)
        result.id_hashes = hashing.hashed_here(current_ids) if plan.one_process else hashing.hashed(current_ids)

    figures: list[Figures] = []
    waiting = couples.shared[good]
    if found:
        valued, waiting = found.valued, found.together.waiting
        figures = valued.figures
        whole = ValuedBatch(valued, found.groups, valued.summands(waiting))
        _add_figures(plan, result, whole, ids if good.all() else ids.filter(good))
        if found.cells:
            _add_payments(plan, result, valued, found.cells)
        if plan.design:
            result.changes, result.lot, result.sample = first_changes(plan.design, valued, good, first_row)
        for name, kept in copies.items():
            result.results = result.results.append_column(name, kept if good.all() else kept.filter(good))
        result.largest = _largest_couples(whole, found.together)
        result.further_policies = found.together.further_policies

    if waiting.any():
        rows = np.flatnonzero(good)[waiting]
        figures = [each.take(np.flatnonzero(waiting)) for each in figures]
        result.linked = Linked(
            linked_keys(couples.ids, ids, labels)[rows],
            checked.engines[0].policies[rows],
            linked_figures(plan.basis, rows + first_row, couples.hashes[rows], figures),
        )
    return result
