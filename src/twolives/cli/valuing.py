"""Defines the commands `value`, `check`, `sample` and `warmup`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import say, show
from twolives.errors import UsageError
from twolives.valuation.request import Request

if TYPE_CHECKING:
    from twolives.valuation.running.passes import Outcome


def _show_valuation(outcome: "Outcome") -> None:
    """Print a valuation's counts and totals, each output's tables, the risk, and the causes of any rejected rows."""
    from twolives.outputs.report import headlines
    from twolives.valuation.output import Style

    summary = outcome.summary
    style = Style()
    say(headlines.headline(summary))
    for name, meaning, count in headlines.counts(summary):
        say(f"  {count:,} {name}: {meaning}")
    show(headlines.totals(summary))
    for output in outcome.outputs:
        show(*output.sections(outcome.found, style))
    show(headlines.risk_split(summary), headlines.risk(summary), headlines.rejected(summary, style.most_rows))


def value(
    portfolio: options.Portfolios,
    basis: options.BasisName = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Each policy's results: .parquet, .csv, .xlsx, or FOLDER/ for parts."),
    ] = None,
    summary: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Totals, groups, risk and provenance.")
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Give totals by this column; can be repeated.")
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Add the values with independent lives, and the bounds.")
    ] = False,
    cashflows: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Expected payments: .parquet, .csv or .xlsx.")
    ] = None,
    cashflow_period: Annotated[
        str, typer.Option(metavar="PERIOD", help="year, month, calendar_year, calendar_quarter or calendar_month.")
    ] = "year",
    cashflows_by_group: Annotated[
        bool, typer.Option("--cashflows-by-group", help="Split the cash flows by --by.")
    ] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="A self-contained page.")] = None,
    on_error: options.OnError = "fail",
    rejects: options.RejectsFile = None,
    valuation_date: options.ValuationDate = None,
    threads: options.ThreadCount = None,
    cluster: options.Cluster = None,
    strict: options.Strict = False,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Copy this column to the results; can be repeated.")
    ] = None,
    scenario_columns: Annotated[
        bool, typer.Option("--scenario-columns", help="Add reserve_NAME to the results, for each scenario.")
    ] = False,
    pedantic: options.Pedantic = False,
    runoff: Annotated[
        bool, typer.Option("--runoff", help="Add the reserve, its interest and the policies to the cash flows.")
    ] = False,
    scenario_cashflows: Annotated[
        bool, typer.Option("--scenario-cashflows", help="Repeat the cash flows for each scenario.")
    ] = False,
    sensitivities: Annotated[
        bool, typer.Option("--sensitivities", help="Give PV01, duration, convexity and key rates.")
    ] = False,
    curves: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Value the book on each of these spot curves.")
    ] = None,
    curve_values: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The values on those curves: .parquet, .csv or .xlsx.")
    ] = None,
    level: Annotated[
        list[float] | None,
        typer.Option(metavar="P", help="A further level for the quantiles, as 0.999; can be repeated."),
    ] = None,
) -> None:
    """Value a portfolio: premiums, reserves, variances and covariances."""
    arguments = dict(locals())  # this must come first, while the arguments are the only local names
    if curves and not (curve_values or report):
        raise UsageError("--curves needs --curve-values FILE, for the values to go to")
    with options.running(threads, cluster) as (client, progress):
        from twolives.api import execute
        from twolives.valuation.job import Job

        request = Request.from_arguments(arguments | {"client": client}, others=["portfolio", "basis", "cluster"])
        job = Job(portfolio, options.read_basis(basis), request, in_memory=False)
        outcome, _ = execute(job, progress)
    _show_valuation(outcome)


def check(
    portfolio: options.Portfolios,
    basis: options.BasisName = None,
    rejects: options.RejectsFile = None,
    valuation_date: options.ValuationDate = None,
    threads: options.ThreadCount = None,
    strict: options.Strict = False,
    pedantic: options.Pedantic = False,
) -> None:
    """Validate a portfolio and its basis without valuing them."""
    with options.running(threads):
        from twolives.api import execute
        from twolives.outputs.report import headlines
        from twolives.valuation.job import Job

        request = Request(
            rejects=rejects, valuation_date=valuation_date, threads=threads, strict=strict, pedantic=pedantic
        )
        job = Job(portfolio, options.read_basis(basis), request, valuing=False, in_memory=False)
        outcome, _ = execute(job)
    say(f"{headlines.headline(outcome.summary)}: no bad rows")
    unused = outcome.summary["unused_columns"]
    if unused:
        say(f"Columns that are not used: {', '.join(unused)}")


def sample(
    rows: Annotated[int, typer.Argument(min=1, help="How many policies.")],
    out: Annotated[Path, typer.Argument(help="A .parquet, .csv or .xlsx file.")],
    book: Annotated[str, typer.Option(metavar="mixed|pensions|loans", help="The kind of business.")] = "mixed",
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same book.")] = 1,
) -> None:
    """Write a synthetic portfolio."""
    from twolives.io.files.workbooks import refuse_long
    from twolives.io.files.writers import is_workbook, write_tables
    from twolives.portfolio.sample import BOOKS, sample_book

    if is_workbook(out):
        refuse_long(out, rows)
    if book not in BOOKS:
        raise UsageError(f"--book is {book!r}: it must be one of {', '.join(BOOKS)}")
    write_tables(out, (frame.to_arrow() for frame in sample_book(rows, book, seed)))
    say(f"Wrote {rows:,} policies to {out}")


def warmup() -> None:
    """Compile the kernels now, as when building an image, so that no later run has to."""
    with options.running(None):
        from twolives.valuation.warming import compile_kernels

        compile_kernels()
    say("The kernels are compiled.")
