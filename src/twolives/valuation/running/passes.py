"""Makes the passes of a valuation over a book that has been surveyed, and puts the summary together.

The main pass values every batch. The last pass then joins the couples whose rows lay apart, and finds their
covariances. docs/architecture.md lists the further passes, and when each is made.
"""

import contextlib
import dataclasses
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import polars as pl
import pyarrow as pa

from twolives.arrays import Flags
from twolives.basis.changes import DIGEST_PREFIX
from twolives.basis.describe import describe, describe_sources
from twolives.errors import PortfolioError
from twolives.named_warnings import summary_keys
from twolives.valuation.couples.linked import Linked, couple_store
from twolives.valuation.couples.linking import Links, link_couples
from twolives.valuation.output import Findings, Output
from twolives.valuation.risk.systematic import pooled, sample_changes
from twolives.valuation.running.batch import value_batch_of_book
from twolives.valuation.running.book import Book
from twolives.valuation.running.plan import BatchResult, PartitionPlan, Plan
from twolives.valuation.running.rejects import Rejects
from twolives.valuation.running.revisits import disagreeing_rows, linking, resample
from twolives.valuation.running.summary import list_causes
from twolives.valuation.running.totals import Totals
from twolives.valuation.summary_types import JsonObject
from twolives.valuation.workers.spill import Buckets
from twolives.valuation.workers.threads import Runner
from twolives.version import FORMAT, __version__

_BASIS_HASHES = (
    f"A value in the basis that starts with {DIGEST_PREFIX} is the hash of a table's or a curve's figures as they were "
    "read, which sha256sum doesn't give. The hashes under files are those of the files themselves."
)


class Receiver(Protocol):
    """Takes a run's rows as they come, one call at a time, in the input's order."""

    def start(self, rows: int) -> None:
        """Get ready for a pass over so many rows, and forget those of any earlier pass."""

    def results(self, results: Any) -> None:
        """Take a batch's table of results, or what a `Shipper` made of it."""

    def rejects(self, rejects: pl.DataFrame) -> None:
        """Take some bad rows."""

    def advance(self, rows: int) -> None:
        """Note that so many more rows are done."""


class Shipper(Protocol):
    """Writes a batch's results on the worker that computed them, so that they needn't travel."""

    def __call__(self, results: pa.Table, first_row: int) -> Any:
        """Write the results, and return what the receiver should know of them."""


@dataclass(frozen=True)
class Outcome:
    """What the passes found: the figures, the outputs that can show them, the bad rows and the warnings."""

    found: Findings
    outputs: Sequence[Output]
    rejects: Rejects
    warnings: list[str]
    """The summary's warnings about the data and the basis, without its remarks on the figures."""

    @property
    def summary(self) -> JsonObject:
        """The summary. It has no totals if the run only checked, or failed on bad rows."""
        return self.found.summary


@dataclass
class _MainPass:
    """What every batch of the main pass is given."""

    plan: Plan
    ship: Shipper | None
    failed: bool = False
    """Whether a bad row has already failed the run. The later batches are then only checked."""


def _value_and_ship(
    main: _MainPass, partition: PartitionPlan, batch: pa.RecordBatch, first_row: int, stop: Flags
) -> BatchResult:
    """Value one batch, and ship its results if the run has a shipper."""
    plan = dataclasses.replace(main.plan, valuing=False) if main.failed else main.plan
    result = value_batch_of_book(plan, partition, batch, first_row, stop)
    if main.ship and result.results is not None:
        result.results = main.ship(result.results, first_row)
    return result


def _complete_risk(book: Book, plan: Plan, totals: Totals, couples: Buckets[Linked], runner: Runner) -> None:
    """Under `[uncertainty]`, value the sample at every node, and then larger ones until its error is small enough."""
    design = plan.design
    runner.over_items(sample_changes, (design, plan.pricers[0]), pooled(totals.samples), totals.add_changes)
    while design and totals.changes and (design := totals.finer_design(design)):
        finer = resample(book, plan, design, totals.lots, couples, runner)
        totals.changes = dataclasses.replace(totals.changes + finer, sample=finer.sample)


def _read_through(
    book: Book, main: _MainPass, runner: Runner, receiver: Receiver, skip: bool
) -> tuple[Totals, Rejects, list[pl.DataFrame]]:
    """Make the main pass and the last.

    Return the totals, the bad rows, and the rows of the couples that turned out to disagree.
    """
    plan = main.plan
    totals, rejects, store = Totals(plan), Rejects(book.files), couple_store(plan.shared.rows)
    disagreeing: list[pl.DataFrame] = []
    receiver.start(book.rows)

    def take_batch(result: BatchResult) -> None:
        totals.add(result)
        if len(result.rejects):
            receiver.rejects(rejects.add(result.rejects))
            main.failed = not skip
        if result.results is not None and not main.failed:
            receiver.results(result.results)
        if result.linked:
            store.add(result.linked, len(result.linked.figures))
        receiver.advance(result.rows)

    def take_links(links: Links) -> None:
        totals.add_links(links)
        if len(links.rejects):
            disagreeing.append(links.rejects)

    with contextlib.closing(store):
        runner.over_batches(_value_and_ship, main, book.tasks, take_batch)
        if totals.rows != book.rows:
            raise PortfolioError(
                f"{book.files[0][0]}: the input had {book.rows:,} rows, then {totals.rows:,}: did it change?"
            )
        valuing = plan.valuing and not main.failed
        design = plan.design if valuing else None
        runner.over_items(link_couples, linking(plan, valuing, design), store.read(), take_links)
        if design and not disagreeing:
            _complete_risk(book, plan, totals, store, runner)
    return totals, rejects, disagreeing


def provenance(book: Book, hashed: bool = True) -> JsonObject:
    """Return the record of what a run values, on which basis, and with which version.

    Unless it is `hashed`, it lacks the inputs' hashes, and so needn't wait for them.
    """
    basis = book.plan.basis
    described = describe(basis)
    has_figures = f'"{DIGEST_PREFIX}' in json.dumps(described)
    record = {
        "format": FORMAT,
        "version": __version__,
        "valuation_date": basis.valuation_date and basis.valuation_date.isoformat(),
        "basis": described,
        "sources": describe_sources(basis),
        **({"basis_hashes": _BASIS_HASHES} if has_figures else {}),
        "by": list(book.plan.by),
        "compare": False,
        "inputs": book.inputs(hashed),
        "rows": book.rows,
    }
    for output in book.plan.outputs:
        record |= output.provenance()
    return record


def make_passes(book: Book, runner: Runner, receiver: Receiver, skip: bool, ship: Shipper | None = None) -> Outcome:
    """Value or check a book, and hand its results and bad rows to the `receiver`.

    The summary has no totals if some rows are bad and `skip` is false, or if no row is good.
    """
    plan = book.plan
    skipping = skip and plan.valuing
    if skipping:  # a row's results are written before its couple's last row is seen, so those must be matched first
        plan = dataclasses.replace(plan, excluded=disagreeing_rows(book, runner))
    totals, rejects, disagreeing = _read_through(book, _MainPass(plan, ship), runner, receiver, skip)
    while disagreeing and skipping:  # only if the row that the others agreed with proved too large to value
        plan = dataclasses.replace(plan, excluded=pl.concat([plan.excluded, *disagreeing]).sort("row"))
        totals, rejects, disagreeing = _read_through(book, _MainPass(plan, ship), runner, receiver, skip)
    if disagreeing:
        receiver.rejects(rejects.add(pl.concat(disagreeing).sort("row")))
    policies = book.rows - rejects.count - totals.left
    warnings = book.warnings + totals.warnings()
    summary: JsonObject = {
        "format": FORMAT,
        "policies": policies,
        "couples": policies - totals.further_policies,
        "rejected": rejects.count,
        "rejected_by_cause": list_causes(rejects.causes),
        **summary_keys(warnings, book.plan.basis.input.accept),
        "unused_columns": book.unused,
        "provenance": provenance(book, hashed=plan.valuing) | {"policies": policies, "rejected": rejects.count},
    }
    found = Findings(plan.basis, summary)
    if plan.valuing and policies and (skip or not rejects.count):
        totals.fill(found)
    return Outcome(found, plan.outputs, rejects, warnings)
