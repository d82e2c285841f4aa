"""A whole valuation: values the book's batches, then links its couples."""

import contextlib
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import polars as pl
import pyarrow as pa

from twolives.basis.describe import describe, describe_sources
from twolives.doubts import listing
from twolives.errors import PortfolioError
from twolives.outputs.comparison import Comparison
from twolives.valuation.couples.linked import couple_store
from twolives.valuation.couples.linking import Links, link_couples
from twolives.valuation.output import Findings, Output
from twolives.valuation.pricing.schema import Summary
from twolives.valuation.risk.systematic import pooled, sample_changes
from twolives.valuation.running.batch import value_part
from twolives.valuation.running.book import Book
from twolives.valuation.running.plan import Part, Place, Plan
from twolives.valuation.running.rejects import Rejects
from twolives.valuation.running.revisits import disagreeing_rows, linking, resample
from twolives.valuation.running.summary import list_causes
from twolives.valuation.running.totals import Totals
from twolives.valuation.workers.threads import Runner
from twolives.version import FORMAT, __version__


class Receiver(Protocol):
    """Takes a run's rows as they come, one call at a time, in the input's order."""

    def start(self, rows: int) -> None:
        """The book is about to be read, perhaps for a second time: forget what came before."""

    def results(self, results: Any) -> None:
        """A table of results, or what `ship` made of one."""

    def rejects(self, rejects: pl.DataFrame) -> None: ...

    def advance(self, rows: int) -> None: ...


class Shipper(Protocol):
    def __call__(self, results: pa.Table, first_row: int) -> Any:
        """Dispose of a batch's results where they were computed, and return what the receiver should know."""


@dataclass(frozen=True)
class Outcome:
    found: Findings
    outputs: Sequence[Output]
    rejects: Rejects
    doubts: list[str]
    """The summary's warnings about the data and the basis, without its remarks on the figures."""

    @property
    def summary(self) -> Summary:
        return self.found.summary


@dataclass
class _Job:
    plan: Plan
    ship: Shipper | None
    failed: bool = False


def _do(job: _Job, place: Place, batch: pa.RecordBatch, first_row: int, stop: Any) -> Part:
    plan = dataclasses.replace(job.plan, valuing=False) if job.failed else job.plan  # only bad rows matter then
    part = value_part(plan, place, batch, first_row, stop)
    if job.ship and part.results is not None:
        part.results = job.ship(part.results, first_row)
    return part


def _read_through(
    book: Book, job: _Job, runner: Runner, receiver: Receiver, skip: bool
) -> tuple[Totals, Rejects, list[pl.DataFrame]]:
    """Returns the totals, the bad rows, and the rows of couples that turned out to disagree."""
    plan = job.plan
    totals, rejects, store = Totals(plan), Rejects(book.files), couple_store(plan.shared.rows)
    disagreeing: list[pl.DataFrame] = []
    receiver.start(book.rows)

    def take_part(part: Part) -> None:
        totals.add(part)
        if len(part.rejects):
            receiver.rejects(rejects.add(part.rejects))
            job.failed = not skip
        if part.results is not None and not job.failed:
            receiver.results(part.results)
        if part.linked:
            store.add(part.linked, len(part.linked.figures))
        receiver.advance(part.rows)

    def take_links(links: Links) -> None:
        totals.add_links(links)
        if len(links.rejects):
            disagreeing.append(links.rejects)

    with contextlib.closing(store):
        runner.over_batches(_do, job, book.tasks, take_part)
        if totals.rows != book.rows:
            raise PortfolioError(
                f"{book.files[0][0]}: the input had {book.rows:,} rows, then {totals.rows:,}: did it change?"
            )
        valuing = plan.valuing and not job.failed
        design = plan.design if valuing else None
        runner.over_items(link_couples, linking(plan, valuing, design), store.read(), take_links)
        if design:
            runner.over_items(sample_changes, (design, plan.pricers[0]), pooled(totals.samples), totals.add_changes)
        while design and totals.changes and not disagreeing and (design := totals.finer_design(design)):
            finer = resample(book, plan, design, totals.lots, store, runner)
            totals.changes = dataclasses.replace(totals.changes + finer, sample=finer.sample)
    return totals, rejects, disagreeing


def provenance(book: Book) -> Summary:
    basis = book.plan.basis
    return {
        "format": FORMAT,
        "version": __version__,
        "valuation_date": basis.valuation_date and basis.valuation_date.isoformat(),
        "basis": describe(basis),
        "sources": describe_sources(basis),
        "by": list(book.plan.by),
        "compare": any(isinstance(each, Comparison) for each in book.plan.outputs),
        "inputs": [{"name": name, "rows": rows} for name, rows in book.files],
        "rows": book.rows,
    }


def run(book: Book, runner: Runner, receiver: Receiver, skip: bool, ship: Shipper | None = None) -> Outcome:
    """If rows are bad and `skip` is false, or no row is good, the summary has no totals."""
    plan = book.plan
    if skipping := skip and plan.valuing:  # a couple's results are out before its last row is seen, so look first
        plan = dataclasses.replace(plan, excluded=disagreeing_rows(book, runner))
    totals, rejects, disagreeing = _read_through(book, _Job(plan, ship), runner, receiver, skip)
    while disagreeing and skipping:  # only if the row that the others agreed with proved too large to value
        plan = dataclasses.replace(plan, excluded=pl.concat([plan.excluded, *disagreeing]).sort("row"))
        totals, rejects, disagreeing = _read_through(book, _Job(plan, ship), runner, receiver, skip)
    if disagreeing:
        receiver.rejects(rejects.add(pl.concat(disagreeing).sort("row")))
    policies = book.rows - rejects.count
    doubts = book.warnings + totals.warnings()
    summary: Summary = {
        "format": FORMAT,
        "policies": policies,
        "couples": policies - totals.further_policies,
        "rejected": rejects.count,
        "rejected_by_cause": list_causes(rejects.causes),
        **listing(doubts, book.plan.basis.input.accept),
        "unused_columns": book.unused,
        "provenance": provenance(book) | {"policies": policies, "rejected": rejects.count},
    }
    found = Findings(plan.basis, summary)
    if plan.valuing and policies and (skip or not rejects.count):
        totals.fill(found)
    return Outcome(found, plan.outputs, rejects, doubts)
