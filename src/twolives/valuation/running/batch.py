"""One batch of rows, from cells to results and partial totals. Threads and Dask workers run the same function."""

import functools
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags
from twolives.io.reading.faults import Faults
from twolives.io.sources.pieces import reading
from twolives.kernels.engine import Alternative, Engine, Wanted
from twolives.portfolio import keys
from twolives.portfolio.blanks import count_blanks
from twolives.portfolio.further_terms import tables_used
from twolives.valuation.couples.linked import Linked, largest, linked_figures, linked_keys
from twolives.valuation.couples.together import Together, find_together
from twolives.valuation.output import Batch
from twolives.valuation.payments.cells import Cells
from twolives.valuation.payments.expected import expected_payments
from twolives.valuation.pricing.figures import Figures
from twolives.valuation.pricing.schema import columns
from twolives.valuation.pricing.valued import Valued, value_good
from twolives.valuation.risk.systematic import first_changes, slope_alternatives
from twolives.valuation.running.checks import CouplesIn, check_batch, couples_in, exclude_known, group_keys
from twolives.valuation.running.plan import Part, Place, Plan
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
    """Value a batch in one pass. A fault that only the figures show takes a second pass, without its row."""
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
            together = find_together(policies, groups.position, couples.run[good], couples.elsewhere[good])
        further = functools.partial(_further, plan)
        if valued := value_good(plan.pricers, engines, faults, wanted, further, together.bundles):
            return _Found(valued, groups, cells, together)
    return None


def _largest_couples(batch: Batch, together: Together) -> list[float]:
    """Return the largest loss variances among the couples that are finished."""
    first = slice(None) if together.bundles is None else together.bundles
    finished = ~together.waiting[first]
    variances = batch.valued.by_bundle(batch.summands[0][-1])
    return largest(variances[finished], batch.valued.figures[0].multiplicity[first][finished])


def _summarise(plan: Plan, part: Part, batch: Batch, ids: pl.Series) -> None:
    shown = {name: getattr(batch.valued.figures[0], name) for name in columns(bool(plan.basis.expenses))}
    part.counts.update(batch.valued.counts())
    part.sums.append(("totals", Sums.numbered(np.array([[each.sum() for each in own] for own in batch.summands]))))
    for gathered in (output.of_batch(batch) for output in plan.outputs):
        part.sums += gathered.sums.items()
        shown |= gathered.columns
    arrays = {name: pa.array(each, from_pandas=bool(np.isnan(each).any())) for name, each in shown.items()}
    part.results = pa.table({"policy_id": ids.to_arrow(), **arrays})


def value_part(plan: Plan, place: Place, batch: pa.RecordBatch, first_row: int, stop: Flags) -> Part:
    with reading(place.name):
        copies = {name: column.cells(batch) for name, column in place.kept.items()}
        batch = plan.layout.with_ids_blanked(batch, place.reading.names)
    checked = check_batch(plan, place, batch, stop)
    names, faults = place.reading.names, checked.faults
    with reading(place.name):
        ids = keys.policy_ids(batch, names.get("policy_id"), plan.id_type, first_row)
        labels = group_keys(plan, place, batch, checked.values, ids)
    couples = couples_in(plan, place, batch)
    exclude_known(plan, faults, first_row)

    found = _value(plan, checked.engines, faults, labels, couples)
    good = faults.good
    part = Part(len(batch), faults.rejects(batch, names, first_row, ids), faults.counted_doubts(first_row))
    part.blanks, part.tables = count_blanks(checked.values), tables_used(checked.values)
    if plan.extract:
        part.results = plan.extract(place, batch, first_row, checked.values, faults, labels)
    if "policy_id" in names:
        part.id_hashes = hashing.hashed_here(ids) if plan.one_process else hashing.hashed(ids)
    figures: list[Figures] = []
    waiting = couples.shared[good]
    if found:
        valued, waiting = found.valued, found.together.waiting
        whole = Batch(valued, found.groups, valued.summands(waiting))
        _summarise(plan, part, whole, ids if good.all() else ids.filter(good))
        for payments in expected_payments(valued, found.cells) if found.cells else ():
            part.sums += (each for output in plan.outputs for each in output.of_payments(payments).items())
        figures = valued.figures
        if plan.design:
            part.changes, part.lot, part.sample = first_changes(plan.design, valued, good, first_row)
        for name, kept in copies.items():
            part.results = part.results.append_column(name, kept if good.all() else kept.filter(good))
        part.largest = _largest_couples(whole, found.together)
        part.further_policies = found.together.further_policies
    if waiting.any():
        rows = np.flatnonzero(good)[waiting]
        figures = [out.take(np.flatnonzero(waiting)) for out in figures]
        part.linked = Linked(
            linked_keys(couples.ids, ids, labels)[rows],
            checked.engines[0].policies[rows],
            linked_figures(plan.basis, rows + first_row, couples.hashes[rows], figures),
        )
    return part
