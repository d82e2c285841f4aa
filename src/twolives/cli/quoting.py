"""Defines the command `quote`: the prices of new policies."""

from typing import Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import say, show
from twolives.errors import UsageError
from twolives.valuation.request import Request


def quote(
    portfolio: options.Portfolios,
    solve_for: Annotated[
        str, typer.Option("--for", metavar="amount|single_premium|annual_premium", help="What is to be found.")
    ],
    basis: options.BasisName = None,
    margin: Annotated[
        float, typer.Option(metavar="M", help="The expected profit, as a fraction of the premiums' present value.")
    ] = 0.0,
    risk: Annotated[float, typer.Option(metavar="K", help="Load for so many standard deviations of the loss.")] = 0.0,
    grid: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=A,B,...", help="Repeat each row for these values, or for 60:80:5; repeatable."),
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Add the answer for independent lives, on the tables as they are.")
    ] = False,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Every quote: .parquet, .csv, .xlsx, or FOLDER/ for parts.")
    ] = None,
    plot: options.PlotFile = None,
    valuation_date: options.ValuationDate = None,
    on_error: options.OnError = "fail",
    rejects: options.RejectsFile = None,
    threads: options.ThreadCount = None,
    strict: options.Strict = False,
    pedantic: options.Pedantic = False,
) -> None:
    """Price new policies: the amount that a premium buys, or the premium for an amount."""
    with options.running(threads) as (_, progress):
        from twolives.analysis.quoting import cards
        from twolives.analysis.quoting.grid import QuoteGrid
        from twolives.analysis.quoting.quotes import checked_target, execute
        from twolives.io.files.staging import Staging
        from twolives.io.pages import plots
        from twolives.io.pages.sections import counted
        from twolives.valuation.job import Job

        target = checked_target(solve_for, margin, risk)
        assigned = options.assignments("--grid", grid)
        if len(assigned) < len(grid or ()):
            raise UsageError("--grid names a column twice: list all its values in one, as in age_x=60,65")
        own_grid = QuoteGrid.of(assigned)
        if plot is not None:
            plots.check_target(plot)
            cards.check_plot(own_grid)
            with Staging() as staging:  # refuses a path that can't be written, before any quote is made
                staging.file(plot)
        request = Request(
            compare=compare,
            out=out,
            valuation_date=valuation_date,
            on_error=on_error,
            rejects=rejects,
            threads=threads,
            strict=strict,
            pedantic=pedantic,
        )
        job = Job(portfolio, options.read_basis(basis), request, couples=False, in_memory=False)
        first = cards.FirstQuotes()
        quotes = execute(job, target, own_grid, progress, first.add)
    headline = counted(first.count, "quote")
    if quotes.rejected:
        headline += f"; {quotes.rejected:,} rejected" + ("" if rejects else ": list them with --rejects")
    say(headline)
    show(*cards.sections(first, target.unknown, own_grid))
    if plot is not None:
        plots.save(plot, cards.panels(first, target.unknown, own_grid))
