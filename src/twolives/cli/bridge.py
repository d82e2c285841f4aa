"""Defines the command `bridge`: the analysis of change between two valuations."""

from pathlib import Path
from typing import Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import say, show
from twolives.io.pages.sections import money
from twolives.valuation.request import Request

_GROUPS_SHOWN = 10
"""How many groups the terminal lists."""


def bridge(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The earlier portfolio: a file, folder or glob.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The later portfolio.")],
    basis: options.BasisName = None,
    old_basis: Annotated[
        str | None, typer.Option(metavar="FILE", help="The earlier valuation's basis. Default: --basis.")
    ] = None,
    old_valuation_date: Annotated[
        str | None, typer.Option(metavar="DATE", help="As 2025-12-31; overrides the old basis's.")
    ] = None,
    valuation_date: options.ValuationDate = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Give the steps by this column; can be repeated.")
    ] = None,
    out: options.OutFile = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="A self-contained page with the waterfall.")
    ] = None,
    on_error: Annotated[
        str, typer.Option(metavar="fail|skip", help="With skip, a policy with a bad row is left out on both sides.")
    ] = "fail",
    threads: options.ThreadCount = None,
    cluster: options.Cluster = None,
    expected: Annotated[
        bool, typer.Option("--expected", help="Move the old book on as the old basis expected.")
    ] = False,
    strict: options.Strict = False,
    pedantic: options.Pedantic = False,
) -> None:
    """Explain the move in the reserve from one valuation to the next, step by step."""
    with options.running(threads, cluster) as (client, progress):
        from twolives.analysis.bridge import result
        from twolives.analysis.bridge.bridge import execute
        from twolives.valuation.job import Job

        request = Request(
            valuation_date=valuation_date,
            by=by or (),
            out=out,
            report=report,
            on_error=on_error,
            threads=threads,
            client=client,
            strict=strict,
            pedantic=pedantic,
        )
        new_job = Job(new, options.read_basis(basis), request, in_memory=False)
        earlier_basis = new_job.basis if old_basis is None else options.read_basis(old_basis)
        old_job = Job(old, earlier_basis, Request(valuation_date=old_valuation_date))
        analysis = execute(old_job, new_job, expected, progress)
    say(result.headline(analysis))
    if expected:
        moved, _ = result.of_deaths(analysis)
        say(f"Deaths and lapses moved it by {money(moved, '+')} beyond what was expected")
    show(result.steps(analysis), *result.groups(analysis, _GROUPS_SHOWN), result.assumptions(analysis))
