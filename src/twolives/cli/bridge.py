"""The command `bridge`."""

from pathlib import Path
from typing import Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import say, show
from twolives.io.pages.sections import money
from twolives.valuation.request import Request

_GROUPS_SHOWN = 10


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
        later = Job(new, options.read_basis(basis, None), request, in_memory=False)
        before = later.basis if old_basis is None else options.read_basis(old_basis, None)
        found = execute(Job(old, before, Request(valuation_date=old_valuation_date)), later, expected, progress)
    say(result.headline(found))
    if expected:
        say(f"Deaths and lapses moved it by {money(result.of_deaths(found)[0], '+')} beyond what was expected")
    show(result.steps(found), *result.groups(found, _GROUPS_SHOWN), result.assumptions(found))
