"""Takes one valuation from its job to its files: plans the outputs, makes the passes, and publishes or refuses."""

import dataclasses
import logging
import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

from twolives.basis.basis import Basis
from twolives.errors import PortfolioError
from twolives.named_warnings import NamedWarning, warnings_in, with_name
from twolives.valuation.delivery import Delivery, Progress
from twolives.valuation.job import Job, Run, start_run
from twolives.valuation.output import Output
from twolives.valuation.pricing.prepared import prepared
from twolives.valuation.risk.design import Design
from twolives.valuation.running.book import Book
from twolives.valuation.running.extent import refuse_long_tables
from twolives.valuation.running.passes import Outcome, make_passes, provenance

logger = logging.getLogger("twolives")
_OF_WHOLE_BOOKS = ("few-couples", "unused-table", "few-blanks")
"""These warnings mean nothing for a single batch of a book."""
_NO_SCENARIOS = "--scenario-columns adds no column, since the basis has no scenarios"
_NO_DATES = (
    "--valuation-date moves no age and no elapsed time, since the portfolio has no dates: "
    "give birth_date_x, birth_date_y and issue_date, or, if the ages are those of that day, set valuation_date "
    "in the basis"
)


class Offer(NamedTuple):
    """What a valuation can give beside its results and totals. The package `outputs` provides it."""

    outputs: Sequence[type[Output]]
    report: Callable[[Outcome], str]
    """Renders the report as HTML."""


def _is_redated(given: Basis, used: Basis) -> bool:
    """Tell whether the run has another date than its basis, unless that has none and needs one for years of birth."""
    entries = [entry for basis in (given, *given.scenarios.values()) for entry in basis.entries.values()]
    needs_date = given.valuation_date is None and any(entry.generational for entry in entries)
    return used.valuation_date != given.valuation_date and not needs_date


def _idle_options(job: Job, book: Book) -> list[str]:
    """Return a warning for each option that was given and changes nothing."""
    warnings: list[str] = []
    if _is_redated(job.basis, book.plan.basis) and not book.has_dates:
        warnings.append(NamedWarning("idle-option", _NO_DATES))
    if job.request.scenario_columns and not job.basis.scenarios:
        warnings.append(NamedWarning("idle-option", _NO_SCENARIOS))
    return warnings


def _planned_book(run: Run, offer: Offer) -> Book:
    """Open the job's book, and add to its plan the outputs that are asked for."""
    job, request = run.job, run.job.request
    basis = job.dated_basis()
    of_basis = prepared(basis)
    outputs = [output for kind in offer.outputs if (output := kind.asked(request, of_basis.pricers))]
    for output in outputs:
        run.delivery.claim(output.files())

    book = run.open_book(job.source, basis, of_basis=of_basis)
    run.protect_inputs([request.curves] if isinstance(request.curves, str | os.PathLike) else [])
    if job.valuing:
        refuse_long_tables(book, run.runner, outputs, request.out)

    design = Design.of(basis.uncertainty, book.rows) if job.valuing and job.couples else None
    plan = dataclasses.replace(book.plan, outputs=outputs, valuing=job.valuing, design=design, levels=request.level)
    warnings = book.warnings + _idle_options(job, book)
    for output in outputs:
        warnings += output.warnings()
    return dataclasses.replace(book, plan=plan, warnings=warnings)


def value_job(job: Job, offer: Offer, progress: Progress | None = None) -> tuple[Outcome, Delivery]:
    """Value or check a job's portfolio, and write its files.

    Bad rows raise `PortfolioError`, unless the request says to skip them. A valuation also fails if no row is left.
    """
    skip = job.request.on_error == "skip"
    with start_run(job, progress) as run:
        delivery = run.delivery
        book = _planned_book(run, offer)
        outcome = make_passes(book, run.runner, delivery, skip, delivery.shipper(provenance(book, hashed=False)))
        summary, rejects = outcome.summary, outcome.rejects
        if summary["policies"] and (skip or not rejects.count):
            run.refuse_if_strict(outcome.warnings, job.basis.input.accept, lambda: delivery.all_rejects(rejects))
        for warning in warnings_in(summary):
            if job.couples or warning.name not in _OF_WHOLE_BOOKS:
                logger.warning("%s", with_name(warning))
        if "total" in summary:
            delivery.publish(summary, outcome.found.tables, rejects, lambda: offer.report(outcome))
            return outcome, delivery
        delivery.publish_rejects(rejects)
    if rejects.count and (job.valuing or not skip):
        advice = ": mend them, or value the others with --on-error skip" if job.valuing and summary["policies"] else ""
        raise PortfolioError(rejects.message(advice), delivery.all_rejects(rejects))
    if job.valuing and job.couples:  # one batch of a book may well have no row in force
        raise PortfolioError("every row has left the book, so there is nothing to value")
    return outcome, delivery
