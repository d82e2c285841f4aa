"""Takes quotes from their arguments to their table. The library and the command both come through here."""

import dataclasses
import datetime
import functools
import logging
import numbers
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

import polars as pl
import pyarrow as pa

from twolives.analysis.quoting.equation import UNKNOWNS, Target
from twolives.analysis.quoting.grid import QuoteGrid, refuse_large
from twolives.analysis.quoting.lots import FIGURES, Quoting, lots_of, quote_lot
from twolives.analysis.quoting.reading import QuoteLayout
from twolives.basis.basis import Basis
from twolives.basis.dependence import Independent
from twolives.errors import PortfolioError, UsageError
from twolives.io.files.workbooks import refuse_long
from twolives.io.files.writers import is_workbook
from twolives.kernels.engine import new_stop
from twolives.named_warnings import summary_keys, warnings_in, with_name
from twolives.portfolio.blanks import few_blanks
from twolives.valuation.delivery import Delivery, Progress
from twolives.valuation.job import Job, Run, start_run
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.request import PathLike, Request
from twolives.valuation.running.book import Book
from twolives.valuation.running.passes import provenance
from twolives.valuation.running.plan import BatchResult
from twolives.valuation.running.rejects import Rejects
from twolives.valuation.running.totals import RowWarnings
from twolives.valuation.stored import scan_results

logger = logging.getLogger("twolives")
_MOST_RISK = 100
_FEW_QUOTES = 500
"""Up to so many quotes are made on the caller's own thread, since starting others would take longer."""


class Quotes:
    """What `quote` returns."""

    def __init__(self, delivery: Delivery, tally: Rejects, warnings: list[str], out: PathLike | None) -> None:
        self._delivery = delivery
        self._tally = tally
        self._out = None if out is None else Path(out).absolute()
        self.rejected = tally.count
        """The number of quotes that were skipped."""
        self.warnings = warnings
        """The warnings about the data and the basis that weren't accepted."""

    @functools.cached_property
    def policies(self) -> pl.DataFrame:
        """A row for each quote, in the input's order. After a run with `out`, it is read from there on first use."""
        if self._out is None:
            return pl.DataFrame(pl.from_arrow(pa.concat_tables(self._delivery.tables), rechunk=False))
        stored = scan_results(self._out).collect()
        return stored.with_columns(pl.col(name).cast(pl.Float64) for name in FIGURES if name in stored.columns)

    @functools.cached_property
    def rejects(self) -> pl.DataFrame:
        """One row for each quote that was skipped."""
        return self._delivery.all_rejects(self._tally)


def checked_target(unknown: object, margin: object, risk: object) -> Target:
    """Return what a caller asks of the quotes, or refuse it."""
    if not isinstance(unknown, str) or unknown not in UNKNOWNS:
        raise UsageError(f"a quote is for one of {', '.join(UNKNOWNS)}, and not for {unknown!r}")
    if not (isinstance(margin, numbers.Real) and -1 < float(margin) < 1):
        raise UsageError(f"margin is {margin!r}: it must be a fraction of the premiums below 1, such as 0.05")
    if not (isinstance(risk, numbers.Real) and 0 <= float(risk) <= _MOST_RISK):
        raise UsageError(f"risk is {risk!r}: it must be a number of standard deviations from 0 to {_MOST_RISK}")
    return Target(unknown, float(margin), float(risk))


def _open(run: Run, target: Target, grid: QuoteGrid) -> tuple[Book, Quoting]:
    """Open the job's book, and return it with what each of its lots needs."""
    basis = run.job.dated_basis()
    if basis.scenarios:
        basis = dataclasses.replace(basis, scenarios={})
    if basis.benefits and target.unknown == "amount":
        raise UsageError("under [benefits] a row has several amounts, so a quote can only be for a premium")
    layout = QuoteLayout(basis, target.unknown, grid.columns)
    book = run.open_book(run.job.source, basis, layout)
    run.protect_inputs()
    if grid.columns:
        refuse_large(book.rows * grid.size)
    if (out := run.job.request.out) is not None and is_workbook(out):
        refuse_long(out, book.rows * grid.size)
    tariff = None
    if run.job.request.compare:
        tariff = Pricer(dataclasses.replace(basis, dependence=Independent()), layout.entries)
    return book, Quoting(book.plan, layout, target, grid, tariff)


def execute(
    job: Job,
    target: Target,
    grid: QuoteGrid,
    progress: Progress | None = None,
    watch: Callable[[pa.Table], None] = lambda table: None,
) -> Quotes:
    """Quote a job's portfolio, and write its files. `watch` sees each lot's table, in order."""
    request = job.request
    with start_run(job, progress) as run:
        delivery = run.delivery
        book, quoting = _open(run, target, grid)
        tally, row_warnings = Rejects(book.files, grid.size), RowWarnings()
        blanks: Counter[tuple[str, str]] = Counter()
        asked = {"solve_for": target.unknown, "margin": target.margin, "risk": target.risk}
        ship = delivery.shipper(provenance(book, hashed=False) | asked) if delivery.folder else None
        quoted = 0

        def take(lot: BatchResult) -> None:
            nonlocal quoted
            row_warnings.add(lot)
            blanks.update(lot.blanks)
            if len(lot.rejects):
                delivery.rejects(tally.add(lot.rejects))
            if len(lot.results) and not (tally.count and request.on_error == "fail"):
                watch(lot.results)
                delivery.results(ship(lot.results, quoted + 1) if ship else lot.results)
            quoted += len(lot.results)
            delivery.advance(lot.rows)

        delivery.start(book.rows * grid.size)
        if book.rows * grid.size > _FEW_QUOTES:
            run.runner.over_items(quote_lot, quoting, lots_of(book, grid), take)
        else:
            for lot in lots_of(book, grid):
                take(quote_lot(quoting, lot, new_stop()))
        if tally.count and (request.on_error == "fail" or not quoted):
            delivery.publish_rejects(tally)
            advice = ": mend them, or quote the others with --on-error skip" if quoted else ""
            raise PortfolioError(tally.message(advice), delivery.all_rejects(tally))
        if not quoted:
            raise PortfolioError("every row has left the book, so there is nothing to quote")

        accept = book.plan.basis.input.accept
        all_warnings = [*book.warnings, *row_warnings.listed(book.rows * grid.size), *few_blanks(blanks)]
        run.refuse_if_strict(all_warnings, accept, lambda: delivery.all_rejects(tally))
        warnings = warnings_in(summary_keys(all_warnings, accept))
        for warning in warnings:
            logger.warning("%s", with_name(warning))
        if delivery.paths:
            origin = provenance(book) | asked | {"compare": request.compare, "rejected": tally.count}
            delivery.publish({"provenance": origin}, {}, tally, str)
    return Quotes(delivery, tally, list(map(str, warnings)), request.out)


def quote(
    source: Any,
    basis: Basis,
    *,
    solve_for: Literal["amount", "single_premium", "annual_premium"],
    margin: float = 0.0,
    risk: float = 0.0,
    grid: Mapping[str, Any] | None = None,
    compare: bool = False,
    on_error: Literal["fail", "skip"] = "fail",
    valuation_date: datetime.date | str | None = None,
    out: PathLike | None = None,
    rejects: PathLike | None = None,
    threads: int | None = None,
    filesystem: Any = None,
    strict: bool = False,
    pedantic: bool = False,
) -> Quotes:
    """Price new policies: find the greatest amount, or the least premium, that leaves a margin and a loading.

    The expected profit must be at least `margin` times the premiums' present value, plus `risk` standard deviations of
    the loss. `grid` repeats each row for every combination of values, as in `{"age_x": "60:80:5", "share_y": [0.5,
    1]}`. `source` and the other keywords are as for `value`.

    Raises `BasisError` or `PortfolioError`; a wrong argument is a `ValueError`.
    """
    request = Request.from_arguments(locals(), others=["source", "basis", "solve_for", "margin", "risk", "grid"])
    return execute(
        Job(source, basis, request, couples=False), checked_target(solve_for, margin, risk), QuoteGrid.of(grid)
    )
