"""One study from its arguments to its outputs. The library and the command both come through here."""

import contextlib
import dataclasses
import datetime
import functools
import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal

import polars as pl

from twolives.analysis.experience.exposure import FIGURES, SEXES, STATES
from twolives.analysis.experience.lives import Period, StudyLayout
from twolives.analysis.experience.passes import Study, count_batch, count_couples
from twolives.analysis.experience.result import Experience, factors, in_order
from twolives.basis.basis import Basis
from twolives.basis.dependence import Independent
from twolives.basis.loading.basis_file import parse_date
from twolives.errors import PortfolioError, UsageError
from twolives.named_warnings import summary_keys, warnings_in, with_name
from twolives.valuation.delivery import Delivery, Progress
from twolives.valuation.job import ONE_TABLE, Job, check_basis, start_run
from twolives.valuation.output import refuse_names
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.request import PathLike, Request
from twolives.valuation.running.book import Book
from twolives.valuation.running.passes import provenance
from twolives.valuation.running.plan import BatchResult
from twolives.valuation.running.rejects import Rejects
from twolives.valuation.running.totals import RowWarnings
from twolives.valuation.workers.matching import BUCKET_ROWS, ROWS_IN_MEMORY, split_by
from twolives.valuation.workers.spill import Buckets
from twolives.valuation.workers.sums import RunningSums, Sums
from twolives.valuation.workers.threads import Runner

logger = logging.getLogger("twolives")


def _period(start: Any, end: Any) -> Period:
    days = []
    for name, given in (("start (--from)", start), ("end (--to)", end)):
        day = given.date() if isinstance(given, datetime.datetime) else parse_date(given)
        if not (isinstance(day, datetime.date) and 1800 <= day.year <= 2300):
            raise UsageError(f"the study's {name} is {given!r}: it must be a date, such as 2025-12-31")
        days.append(day)
    if days[1] <= days[0]:
        raise UsageError(f"the study's end, {days[1]}, is not after its start, {days[0]}: are they swapped?")
    return Period(*days)


def _count(book: Book, study: Study, runner: Runner, delivery: Delivery) -> tuple[dict[str, Sums], Rejects, list[str]]:
    sums, rejects, warnings = defaultdict[str, RunningSums](RunningSums), Rejects(book.files), RowWarnings()
    split = functools.partial(split_by, "couple_id", book.plan.shared.rows // BUCKET_ROWS + 1)
    waiting = Buckets(split, ROWS_IN_MEMORY)

    def take(part: BatchResult) -> None:
        warnings.add(part)
        for name, own in part.sums:
            sums[name].add(own)
        if len(part.rejects):
            delivery.rejects(rejects.add(part.rejects))
        if part.results is not None:
            waiting.add(part.results, len(part.results))
        delivery.advance(part.rows)

    delivery.start(book.rows)
    with contextlib.closing(waiting):
        runner.over_batches(count_batch, study, book.tasks, take)
        runner.over_items(count_couples, study, waiting.read(), take)
    return {name: each.merged() for name, each in sums.items()}, rejects, book.warnings + warnings.listed(book.rows)


def _table(sums: Sums, last: str, figures: Sequence[str], by: Sequence[str] = ()) -> pl.DataFrame:
    """Its keys end with the sex, the state and one more."""
    *groups, sex, state, band = sums.keys
    keys = [pl.Series("sex", SEXES).gather(sex), pl.Series("state", STATES).gather(state), band.alias(last)]
    named = [column.alias(name) for name, column in zip(by, groups, strict=False)]
    return pl.DataFrame([*named, *keys, *map(pl.Series, figures, sums.values.T)])


def execute(job: Job, start: Any, end: Any, progress: Progress | None = None) -> tuple[Experience, pl.DataFrame]:
    """Also returns the `FIGURES` by sex and state."""
    request, period = job.request, _period(start, end)
    basis = dataclasses.replace(check_basis(job.basis), scenarios={})
    refuse_names(request.by, ("sex", "state", "age", *FIGURES), "the study's columns")
    with start_run(job, progress, one_table=True) as run:
        delivery = run.delivery
        layout = StudyLayout(basis, request.by)
        book = run.open_book(job.source, basis, layout)
        run.protect_inputs()
        pricer = Pricer(dataclasses.replace(basis, dependence=Independent()), layout.entries)
        study = Study(book.plan, pricer, period, request.report is not None)
        sums, tally, doubts = _count(book, study, run.runner, delivery)
        doubts += layout.lacking_deaths(book.names, period, basis.valuation_date)
        rejects = delivery.all_rejects(tally)
        if tally.count and (request.on_error == "fail" or tally.count == book.rows):
            delivery.publish_rejects(tally)
            advice = ": mend them, or leave them out with --on-error skip" * (tally.count < book.rows)
            raise PortfolioError(tally.message(advice), rejects)
        run.refuse_if_strict(doubts, basis.input.accept, lambda: rejects)
        warnings = warnings_in(summary_keys(doubts, basis.input.accept))
        for warning in warnings:
            logger.warning("%s", with_name(warning))

        table = _table(sums.pop("ages"), "age", FIGURES, request.by)
        if not layout.gives("multiplicity", book.names):
            table = table.cast({"deaths": pl.Int64})
        totals = in_order(table.group_by("sex", "state").agg(pl.sum(*FIGURES)))
        origin = provenance(book) | {"start": str(period.start), "end": str(period.end), "rejected": tally.count}
        found = Experience(
            table.drop(FIGURES[-1]), factors(totals), tally.count, rejects, list(map(str, warnings)), origin
        )

        def report() -> str:
            from twolives.analysis.experience.page import render

            bands = {name: _table(own, "band", ("deaths", "expected")) for name, own in sums.items()}
            return render(found, bands | {"totals": totals}, basis.report)

        delivery.publish({"provenance": origin}, {ONE_TABLE: found.table}, tally, report)
    return found, totals


def experience(
    source: Any,
    basis: Basis,
    *,
    start: datetime.date | str,
    end: datetime.date | str,
    by: str | Sequence[str] | None = None,
    on_error: Literal["fail", "skip"] = "fail",
    strict: bool = False,
    pedantic: bool = False,
    out: PathLike | None = None,
    rejects: PathLike | None = None,
    report: PathLike | None = None,
    threads: int | None = None,
    client: Any = None,
    filesystem: Any = None,
) -> Experience:
    """Hold a book's deaths after `start`, up to and including `end`, against its basis's tables.

    `source` is as for `value`, with the dead and the ended too. The other keywords are those of `twolives experience`.

    Raises `BasisError` or `PortfolioError`; a wrong argument is a `ValueError`.
    """
    request = Request.from_arguments(locals(), others=["source", "basis", "start", "end"])
    return execute(Job(source, basis, request), start, end)[0]
