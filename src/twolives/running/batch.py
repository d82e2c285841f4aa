"""One batch of rows, from cells to results and partial totals. Threads and Dask workers run the same function."""

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags, Floats, Integers
from twolives.couples.linked import Linked, largest, linked_figures, linked_keys
from twolives.kernels.engine import Engine, Flows, Wanted
from twolives.outputs.profile import profile
from twolives.portfolio import hashing, keys
from twolives.portfolio.blanks import count_blanks
from twolives.portfolio.faults import Faults
from twolives.portfolio.further_terms import tables_used
from twolives.pricing import figures as results
from twolives.pricing import valued as pricing
from twolives.pricing.scenarios import adverse
from twolives.risk.systematic import first_changes
from twolives.running.checks import check_batch, couples_in, exclude_known, group_keys
from twolives.running.plan import Part, Place, Plan
from twolives.sources.pieces import reading
from twolives.workers.sums import Sums, add_up, group


def _summands(plan: Plan, valued: pricing.Valued, waiting: Flags) -> list[list[Floats]]:
    """Under each basis. An adverse scenario leaves the `waiting` rows at the base's, until their couples are whole."""
    columns = [results.summands(out) for out in valued.figures]
    for i in adverse(plan.basis):
        raised = (valued.figures[i]["reserve"] > valued.figures[0]["reserve"]) & ~waiting
        columns[i] = [np.where(raised, own, base) for own, base in zip(columns[i], columns[0], strict=True)]
    return columns


Groups = tuple[pl.DataFrame, Integers]


def _flow_groups(plan: Plan, groups: Groups | None, rows: int) -> Groups:
    if groups is None or not plan.cashflows_by_group:
        return pl.DataFrame({"all": [True]}), np.zeros(rows, np.int64)
    pricing.check_cashflow_groups(len(groups[0]))
    return groups


def _value(
    plan: Plan, engines: list[Engine], faults: Faults, labels: pl.DataFrame
) -> tuple[pricing.Valued | None, Groups | None]:
    """One pass gives all that the plan wants. A fault that only the figures show takes a second, without its row."""
    while plan.valuing and (good := faults.good).any():
        groups = group(labels if good.all() else labels.filter(good)) if plan.by else None
        flows = (
            Flows(_flow_groups(plan, groups, int(good.sum()))[1], plan.periods_a_year) if plan.periods_a_year else None
        )
        if valued := pricing.value_good(plan.pricers, engines, faults, Wanted(True, bool(plan.tariff), flows)):
            return valued, groups
    return None, None


def _summarise(
    plan: Plan, part: Part, valued: pricing.Valued, waiting: Flags, ids: pl.Series, groups: Groups | None
) -> None:
    out = pricing.compared(plan, plan.tariff, valued) if plan.tariff else valued.figures[0]
    shown = {name: out[name] for name in results.columns(bool(plan.basis.expenses), plan.compare_columns)}
    if plan.scenario_columns:
        shown |= zip(results.scenario_names(plan.basis), (each["reserve"] for each in valued.figures[1:]), strict=True)
    part.results = pa.table({"policy_id": ids.to_arrow(), **{name: results.as_arrow(shown[name]) for name in shown}})
    part.counts.update(valued.counts())
    compared = [out[name] for name in results.COMPARE_TOTALS * bool(plan.tariff)]
    part.totals = [[float(column.sum()) for column in each] for each in [*_summands(plan, valued, waiting), compared]]
    if groups:
        part.groups = Sums(
            groups[0], add_up(groups[1], len(groups[0]), [np.ones(len(ids)), *results.summands(out), *compared])
        )
    if plan.profile:
        part.profile = profile(valued.engine.policies, out)
    if plan.periods_a_year:
        named = _flow_groups(plan, groups, 0)[0]
        part.cashflows = Sums(named, valued.values.flows.swapaxes(0, 1).reshape(len(named), -1))


def value_part(plan: Plan, place: Place, batch: pa.RecordBatch, first_row: int, stop: Flags) -> Part:
    with reading(place.name):
        copies = {name: column.cells(batch) for name, column in place.kept.items()}
        batch = plan.layout.with_ids_blanked(batch, place.reading.names)
    checked = check_batch(plan, place, batch, stop)
    names, faults = place.reading.names, checked.faults
    with reading(place.name):
        ids = keys.policy_ids(batch, names.get("policy_id"), plan.id_type, first_row)
        labels = group_keys(plan, place, batch, checked.values, ids)
    couples, hashes, may_link = couples_in(plan, place, batch)
    exclude_known(plan, faults, first_row)

    valued, groups = _value(plan, checked.engines, faults, labels)
    good = faults.good
    doubted = {text: np.flatnonzero(mask & good) for text, mask in faults.doubts.items()}
    doubts = {text: (len(rows), first_row + int(rows[0])) for text, rows in doubted.items() if len(rows)}
    part = Part(len(batch), faults.rejects(batch, names, first_row, ids), doubts)
    part.blanks, part.tables = count_blanks(checked.values), tables_used(checked.values)
    if plan.extract:
        part.results = plan.extract(place, batch, first_row, checked.values, faults, labels)
    if "policy_id" in names:
        part.id_hashes = hashing.hashed_here(ids) if plan.one_process else hashing.hashed(ids)
    if valued:
        _summarise(plan, part, valued, may_link[good], ids if good.all() else ids.filter(good), groups)
        if plan.design:
            part.changes, part.lot, part.sample = first_changes(
                plan.design, plan.pricers[0], valued.engine, valued.figures[0], good, first_row
            )
        for name, cells in copies.items():
            part.results = part.results.append_column(name, cells if good.all() else cells.filter(good))
        part.largest = largest(
            *(valued.figures[0][name][~may_link[good]] for name in ("loss_variance", "multiplicity"))
        )
    if len(rows := np.flatnonzero(may_link & good)):
        chosen = np.flatnonzero(may_link[good])
        figures = [{name: column[chosen] for name, column in out.items()} for out in valued.figures] if valued else []
        part.linked = Linked(
            linked_keys(couples, ids, labels)[rows],
            checked.engines[0].policies[rows],
            linked_figures(plan.basis, rows + first_row, hashes[rows], figures),
        )
    return part
