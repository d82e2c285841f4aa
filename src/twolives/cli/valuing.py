"""The commands `value`, `check`, `sample` and `warmup`."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from twolives.cli import options
from twolives.cli.terminal import progress_bar, say, table
from twolives.errors import UsageError
from twolives.report import headlines

_ROWS_SHOWN = 12


def _show(summary: dict[str, Any]) -> None:
    say(headlines.headline(summary))
    for name, meaning, count in headlines.counts(summary):
        say(f"  {count:,} {name}: {meaning}")
    parts = (headlines.comparison(summary), headlines.groups(summary, _ROWS_SHOWN), headlines.scenarios(summary))
    risk = (headlines.risk_split(summary), headlines.risk(summary))
    for section in filter(None, (headlines.totals(summary), *parts, *risk, headlines.rejected(summary, _ROWS_SHOWN))):
        say(f"\n{section.title}")
        table(section.header, section.rows, section.labels)
        for note in section.notes:
            say(f"  {note}")


def value(
    portfolio: options.Portfolios,
    basis: options.BasisName = None,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Each policy's results: .parquet, .csv, or FOLDER/ for parts.")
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
    cashflows: Annotated[Path | None, typer.Option(metavar="FILE", help="Expected payments: .parquet or .csv.")] = None,
    cashflow_period: Annotated[str, typer.Option(metavar="year|month", help="The period of the cash flows.")] = "year",
    cashflows_by_group: Annotated[
        bool, typer.Option("--cashflows-by-group", help="Split the cash flows by --by.")
    ] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="A self-contained page.")] = None,
    on_error: Annotated[str, typer.Option(metavar="fail|skip", help="What a bad row does.")] = "fail",
    rejects: options.RejectsFile = None,
    valuation_date: options.ValuationDate = None,
    threads: options.ThreadCount = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    strict: options.Strict = False,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Copy this column to the results; can be repeated.")
    ] = None,
    scenario_columns: Annotated[
        bool, typer.Option("--scenario-columns", help="Add reserve_NAME to the results, for each scenario.")
    ] = False,
    pedantic: options.Pedantic = False,
) -> None:
    """Value a portfolio: premiums, reserves, variances and covariances."""
    options.limit_threads(threads)
    options.start_arrow_without_pandas()
    from twolives.files.delivery import Targets
    from twolives.job import Job, execute
    from twolives.workers.cluster import connect

    loaded = options.read_basis(basis, None)
    with connect(cluster) if cluster else contextlib.nullcontext() as client, progress_bar() as progress:
        job = Job(
            portfolio,
            loaded,
            Targets(out, summary, rejects, cashflows, report, in_memory=False),
            by=list(dict.fromkeys(by or ())),
            compare=compare,
            cashflows=cashflows is not None,
            cashflow_period=cashflow_period,
            cashflows_by_group=cashflows_by_group,
            on_error=on_error,
            threads=threads,
            client=client,
            strict=strict,
            pedantic=pedantic,
            keep=list(dict.fromkeys(keep or ())),
            scenario_columns=scenario_columns,
            valuation_date=valuation_date,
        )
        outcome = execute(job, progress)[0]
    _show(outcome.summary)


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
    options.limit_threads(threads)
    options.start_arrow_without_pandas()
    from twolives.files.delivery import Targets
    from twolives.job import Job, execute

    job = Job(
        portfolio,
        options.read_basis(basis, None),
        Targets(rejects=rejects, in_memory=False),
        threads=threads,
        valuing=False,
        strict=strict,
        pedantic=pedantic,
        valuation_date=valuation_date,
    )
    outcome = execute(job)[0]
    say(f"{headlines.headline(outcome.summary)}: no bad rows")
    if unused := outcome.summary["unused_columns"]:
        say(f"Columns that are not used: {', '.join(unused)}")


def sample(
    rows: Annotated[int, typer.Argument(min=1, help="How many policies.")],
    out: Annotated[Path, typer.Argument(help="A .parquet or .csv file.")],
    book: Annotated[str, typer.Option(metavar="mixed|pensions|loans", help="The kind of business.")] = "mixed",
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same book.")] = 1,
) -> None:
    """Write a synthetic portfolio."""
    from twolives.files.writers import write_tables
    from twolives.portfolio.sample import BOOKS, sample_book

    if book not in BOOKS:
        raise UsageError(f"--book is {book!r}: it must be one of {', '.join(BOOKS)}")
    write_tables(out, (frame.to_arrow() for frame in sample_book(rows, book, seed)))
    say(f"Wrote {rows:,} policies to {out}")


def warmup() -> None:
    """Compile the kernels now, as when building an image, so that no later run has to."""
    import dataclasses

    import twolives
    from twolives.loading.basis_file import DEFAULT_BASIS
    from twolives.portfolio.sample import sample_book

    book, markov = next(sample_book(5000)), dataclasses.replace(twolives.load_basis(DEFAULT_BASIS), warnings=())
    others = twolives.Markov(bereavement=1, half_life=1), twolives.Copula("frank", 2, anchor="birth")
    for basis in (markov, *(dataclasses.replace(markov, dependence=model) for model in others)):
        twolives.value(book, basis, compare=True, cashflows=True)
        twolives.explain(book, basis, book["policy_id"][0])
        twolives.Couple(basis, 65, 62).joint_survival([0], [0])
    say("The kernels are compiled.")
