"""One valuation from its arguments to its outputs. The library and the command both come through here."""

import contextlib
import dataclasses
import datetime
import logging
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from twolives.basis.basis import Basis
from twolives.basis.loading.basis_file import parse_date
from twolives.cores import available_threads
from twolives.doubts import Doubt, failing, listed_in, shown
from twolives.errors import PortfolioError
from twolives.io.files.staging import refuse_overwriting
from twolives.outputs import OUTPUTS
from twolives.valuation.delivery import Delivery, Progress
from twolives.valuation.request import Request
from twolives.valuation.risk.design import Design
from twolives.valuation.running.book import Book, check_basis, open_book, pricers_of
from twolives.valuation.running.extent import refuse_long_sheets
from twolives.valuation.running.rejects import Rejects
from twolives.valuation.running.run import Outcome, provenance, run
from twolives.valuation.workers.threads import Runner, Threads

logger = logging.getLogger("twolives")
_OF_WHOLE_BOOKS = ("few-couples", "unused-table", "few-blanks")
_NO_SCENARIOS = "--scenario-columns adds no column, since the basis has no scenarios"
_NO_DATES = (
    "--valuation-date moves no age and no elapsed time, since the portfolio has no dates: "
    "give birth_date_x, birth_date_y and issue_date, or, if the ages are those of that day, set valuation_date "
    "in the basis"
)


@dataclass(frozen=True)
class Job:
    source: Any
    basis: Basis
    request: Request = field(default_factory=Request)
    valuing: bool = True
    couples: bool = True
    """Without them each row stands alone, and the total's risk means nothing."""
    in_memory: bool = True
    """Whether rows that go to no file are kept."""


def dated(basis: Basis, valuation_date: datetime.date | str | None) -> Basis:
    return basis if valuation_date is None else dataclasses.replace(basis, valuation_date=parse_date(valuation_date))


def _redated(given: Basis, used: Basis) -> bool:
    """Whether the run has another date than its basis, unless that has none and needs one for its years of birth."""
    entries = [entry for each in (given, *given.scenarios.values()) for entry in each.entries.values()]
    needed = given.valuation_date is None and any(entry.generational for entry in entries)
    return used.valuation_date != given.valuation_date and not needed


def refuse_doubts(
    request: Request, found: Iterable[str], accept: Iterable[str] | None, rejects: Callable[[], pl.DataFrame]
) -> None:
    """Under `strict` or `pedantic`."""
    if (request.strict or request.pedantic) and (doubts := failing(found, accept, request.pedantic)):
        listed = "".join(f"\n  {shown(each)}" for each in doubts)
        raise PortfolioError(
            f"{'--pedantic' if request.pedantic else '--strict'} allows no warning about the data or the basis, "
            f"and found {len(doubts)}:{listed}\nIf one is known and meant, list its name in accept under [input].",
            rejects(),
        )


def runner_for(request: Request) -> Runner:
    if request.client is None:
        return Threads(request.threads or available_threads())
    from twolives.valuation.workers.cluster import Cluster

    return Cluster(request.client)


def _planned(job: Job, runner: Runner, delivery: Delivery) -> Book:
    """The book, with the outputs that the job asks for. Their files are claimed, and must not be among the inputs."""
    request, basis = job.request, dated(check_basis(job.basis), job.request.valuation_date)
    pricers = pricers_of(basis)
    outputs = [output for kind in OUTPUTS if (output := kind.asked(request, pricers))]
    tables = {name: path for output in outputs for name, path in output.files().items()}
    delivery.claim(tables)
    book = open_book(job.source, basis, runner, request.by, request.filesystem, job.couples, request.keep)
    inputs = [name for name, _ in book.files if request.filesystem is None]
    targets = request.out, request.summary, request.rejects, request.report, *tables.values()
    inputs += [os.fspath(request.curves)] if isinstance(request.curves, str | os.PathLike) else []
    refuse_overwriting(targets, [*inputs, *basis.paths])
    if job.valuing:
        refuse_long_sheets(book, runner, outputs, request.out)
    design = Design.of(basis.uncertainty, book.rows) if job.valuing and job.couples else None
    idle = [_NO_DATES] * (_redated(job.basis, basis) and not book.has_dates)
    idle += [_NO_SCENARIOS] * (request.scenario_columns and not basis.scenarios)
    plan = dataclasses.replace(book.plan, outputs=outputs, valuing=job.valuing, design=design, levels=request.level)
    warnings = [*(Doubt("idle-option", text) for text in idle), *(each for own in outputs for each in own.warnings())]
    return dataclasses.replace(book, plan=plan, warnings=book.warnings + warnings)


def _report(outcome: Outcome, book: Book) -> str:
    from twolives.outputs.report.valuation import render

    return render(outcome, book.digests())


def all_rejects(delivery: Delivery, tally: Rejects) -> pl.DataFrame:
    return pl.concat([tally.first.clear(), *delivery.rejected]).sort("row")


def execute(job: Job, progress: Progress | None = None) -> tuple[Outcome, Delivery]:
    runner, skip = runner_for(job.request), job.request.on_error == "skip"
    with contextlib.ExitStack() as cleanup:
        delivery = Delivery(job.request, cleanup, progress, job.in_memory)
        book = _planned(job, runner, delivery)
        logger.debug("reading %d rows from %d input(s)", book.rows, len(book.files))
        outcome = run(book, runner, delivery, skip, delivery.shipper(provenance(book)))
        if outcome.summary["policies"] and (skip or not outcome.rejects.count):
            refuse_doubts(
                job.request, outcome.doubts, job.basis.input.accept, lambda: all_rejects(delivery, outcome.rejects)
            )
        for warning in listed_in(outcome.summary):
            if job.couples or warning.name not in _OF_WHOLE_BOOKS:
                logger.warning("%s", shown(warning))
        none = outcome.rejects.first.clear()
        if "total" in outcome.summary:
            delivery.publish(outcome.summary, outcome.found.tables, none, lambda: _report(outcome, book))
            return outcome, delivery
        delivery.publish_rejects(none)
    if outcome.rejects.count and (job.valuing or not skip):
        advice = (
            ": mend them, or value the others with --on-error skip"
            if job.valuing and outcome.summary["policies"]
            else ""
        )
        raise PortfolioError(outcome.rejects.message(advice), all_rejects(delivery, outcome.rejects))
    return outcome, delivery
