"""The command `bridge`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import progress_bar, say, table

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
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Explain the move in the reserve from one valuation to the next, step by step."""
    options.limit_threads(threads)
    options.start_arrow_without_pandas()
    from twolives.change import result
    from twolives.change.bridge import execute
    from twolives.files.delivery import Targets
    from twolives.job import Job
    from twolives.workers.cluster import connect

    loaded = options.read_basis(basis, None)
    earlier = Job(
        old, loaded if old_basis is None else options.read_basis(old_basis, None), valuation_date=old_valuation_date
    )
    with connect(cluster) if cluster else contextlib.nullcontext() as client, progress_bar() as progress:
        later = Job(
            new,
            loaded,
            Targets(out, report=report, in_memory=False),
            by=list(dict.fromkeys(by or ())),
            on_error=on_error,
            threads=threads,
            client=client,
            valuation_date=valuation_date,
        )
        found = execute(earlier, later, progress)
    say(result.headline(found))
    for section in filter(None, (result.steps(found), *result.groups(found, _GROUPS_SHOWN), result.assumptions(found))):
        say(f"\n{section.title}".rstrip())
        table(section.header, section.rows, section.labels)
        for note in section.notes:
            say(f"  {note}")
