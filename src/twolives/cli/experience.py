"""Defines the command `experience`: the study of a book's actual against its expected deaths."""

from pathlib import Path
from typing import Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import say, show
from twolives.valuation.request import Request


def experience(
    portfolio: options.Portfolios,
    start: Annotated[str, typer.Option("--from", metavar="DATE", help="Lives are observed after this day.")],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help="The last day that is observed.")],
    basis: options.BasisName = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Split the table by this column; can be repeated.")
    ] = None,
    out: options.OutFile = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="A self-contained page with the charts.")
    ] = None,
    on_error: options.OnError = "fail",
    rejects: options.RejectsFile = None,
    threads: options.ThreadCount = None,
    cluster: options.Cluster = None,
    strict: options.Strict = False,
    pedantic: options.Pedantic = False,
) -> None:
    """Hold a book's deaths against its tables, and estimate the married and widowed factors."""
    with options.running(threads, cluster) as (client, progress):
        from twolives.analysis.experience import result
        from twolives.analysis.experience.study import execute
        from twolives.valuation.job import Job

        request = Request(
            by=by or (),
            out=out,
            report=report,
            on_error=on_error,
            rejects=rejects,
            threads=threads,
            client=client,
            strict=strict,
            pedantic=pedantic,
        )
        job = Job(portfolio, options.read_basis(basis), request, in_memory=False)
        study, totals = execute(job, start, end, progress)
    say(result.headline(study))
    show(result.ratios(totals["totals"]))
    if request.by:
        show(result.ratios(totals["groups"], request.by))
    for words, lines in result.proposals(totals["totals"], job.basis):
        say("\n".join(["", words, "", *lines]))
