"""Takes one experience study from its arguments to its outputs. The library and the command both come through here."""

import contextlib
import dataclasses
import datetime
import functools
import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal

import polars as pl

from twolives.analysis.experience.exposure import FIGURES
from twolives.analysis.experience.lives import Period, StudyLayout
from twolives.analysis.experience.passes import Study, count_batch, count_couples
from twolives.analysis.experience.result import Experience, factors, totals_of
from twolives.analysis.experience.spells import SEXES, STATES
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


def _date(given: Any, name: str) -> datetime.date:
    """Read the study's start or end from a date or its text. `name` says which it is, for the message of an error."""
    day = given.date() if isinstance(given, datetime.datetime) else parse_date(given)
    if not (isinstance(day, datetime.date) and 1800 <= day.year <= 2300):
        raise UsageError(f"the study's {name} is {given!r}: it must be a date, such as 2025-12-31")
    return day


def _period(start: Any, end: Any) -> Period:
    """Read the study's two dates, and refuse them unless the end is after the start."""
    period = Period(_date(start, "start (--from)"), _date(end, "end (--to)"))
    if period.end <= period.start:
        raise UsageError(f"the study's end, {period.end}, is not after its start, {period.start}: are they swapped?")
    return period


def _count(book: Book, study: Study, runner: Runner, delivery: Delivery) -> tuple[dict[str, Sums], Rejects, list[str]]:
    """Make both passes over a book. Return the sums by their names, the tally of the bad rows, and the warnings.

    The first pass counts the batches. The rows whose couple may have others wait in buckets for the second.
    """
    sums: defaultdict[str, RunningSums] = defaultdict(RunningSums)
    tally = Rejects(book.files)
    row_warnings = RowWarnings()
    bucket_count = book.plan.shared.rows // BUCKET_ROWS + 1
    waiting = Buckets(functools.partial(split_by, "couple_id", bucket_count), ROWS_IN_MEMORY)

    def take(batch: BatchResult) -> None:
        row_warnings.add(batch)
        for name, batch_sums in batch.sums:
            sums[name].add(batch_sums)
        if len(batch.rejects):
            delivery.rejects(tally.add(batch.rejects))
        if batch.results is not None:
            waiting.add(batch.results, len(batch.results))
        delivery.advance(batch.rows)

    delivery.start(book.rows)
    with contextlib.closing(waiting):
        runner.over_batches(count_batch, study, book.tasks, take)
        runner.over_items(count_couples, study, waiting.read(), take)
    merged = {name: running.merged() for name, running in sums.items()}
    return merged, tally, book.warnings + row_warnings.listed(book.rows)


def _table(sums: Sums, last_key: str, figures: Sequence[str], by: Sequence[str] = ()) -> pl.DataFrame:
    """Make some sums into a table with named columns, and with the sex and the state in words.

    The keys of the sums are the groups `by`, the sex, the state, and one more, which gets the name `last_key`.
    """
    *groups, sex, state, last = sums.keys
    group_columns = [column.alias(name) for name, column in zip(by, groups, strict=False)]
    keys = [pl.Series("sex", SEXES).gather(sex), pl.Series("state", STATES).gather(state), last.alias(last_key)]
    return pl.DataFrame([*group_columns, *keys, *map(pl.Series, figures, sums.values.T)])


def execute(
    job: Job, start: Any, end: Any, progress: Progress | None = None
) -> tuple[Experience, dict[str, pl.DataFrame]]:
    """Make a job's study between two dates, and write its files.

    Return the result, and the sums of the `FIGURES` that the command prints: the "totals" by sex and state, and the
    same by "groups".
    """
    request = job.request
    period = _period(start, end)
    basis = dataclasses.replace(check_basis(job.basis), scenarios={})
    refuse_names(request.by, ("sex", "state", "age", *FIGURES), "the study's columns")
    with start_run(job, progress, one_table=True) as run:
        delivery = run.delivery
        layout = StudyLayout(basis, request.by)
        book = run.open_book(job.source, basis, layout)
        run.protect_inputs()
        pricer = Pricer(dataclasses.replace(basis, dependence=Independent()), layout.entries)
        study = Study(book.plan, pricer, period, in_bands=request.report is not None)
        sums, tally, all_warnings = _count(book, study, run.runner, delivery)
        all_warnings += layout.lacking_deaths(book.names, period, basis.valuation_date)

        rejects = delivery.all_rejects(tally)
        if tally.count and (request.on_error == "fail" or tally.count == book.rows):
            delivery.publish_rejects(tally)
            advice = ": mend them, or leave them out with --on-error skip" if tally.count < book.rows else ""
            raise PortfolioError(tally.message(advice), rejects)
        run.refuse_if_strict(all_warnings, basis.input.accept, lambda: rejects)
        warnings = warnings_in(summary_keys(all_warnings, basis.input.accept))
        for warning in warnings:
            logger.warning("%s", with_name(warning))

        table = _table(sums.pop("ages"), "age", FIGURES, request.by)
        if not layout.gives("multiplicity", book.names):
            table = table.cast({"deaths": pl.Int64})
        totals = {"totals": totals_of(table, FIGURES), "groups": totals_of(table, FIGURES, request.by)}
        origin = provenance(book) | {"start": str(period.start), "end": str(period.end), "rejected": tally.count}
        result = Experience(
            table=table.drop("expected_square"),
            factors=factors(totals["totals"]),
            rejected=tally.count,
            rejects=rejects,
            warnings=list(map(str, warnings)),
            provenance=origin,
        )

        def report() -> str:
            from twolives.analysis.experience.page import render

            bands = {name: _table(in_bands, "band", ("deaths", "expected")) for name, in_bands in sums.items()}
            return render(result, bands | totals, basis)

        delivery.publish({"provenance": origin}, {ONE_TABLE: result.table}, tally, report)
    return result, totals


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
    """Compare a book's deaths after `start`, up to and including `end`, with those that its basis's tables expect.

    `source` is as for `value`, but must also have the rows of the dead and of the policies that have ended. The other
    keywords are those of `twolives experience`.

    Raises `BasisError` or `PortfolioError`; a wrong argument is a `ValueError`.
    """
    request = Request.from_arguments(locals(), others=["source", "basis", "start", "end"])
    return execute(Job(source, basis, request), start, end)[0]
