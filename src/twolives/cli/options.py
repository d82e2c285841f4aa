"""Defines the options that several commands share, and the steps that act on them."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twolives.cli.terminal import progress_bar
from twolives.cores import available_threads
from twolives.errors import UsageError
from twolives.named_warnings import name_of, with_name
from twolives.starting import as_if_missing

if TYPE_CHECKING:
    import polars as pl

    from twolives.basis.basis import Basis

Portfolios = Annotated[
    list[str], typer.Argument(metavar="PORTFOLIO...", help="Parquet, Arrow, CSV or .xlsx files, folders or globs.")
]
BasisName = Annotated[
    str | None,
    typer.Option(
        "--basis",
        metavar="FILE",
        help="A TOML basis, or an embedded one's name. Default: belgium-1991, for illustration.",
    ),
]
ValuationDate = Annotated[
    str | None, typer.Option("--valuation-date", metavar="DATE", help="As 2026-12-31; overrides the basis's.")
]
ThreadCount = Annotated[
    int | None, typer.Option("--threads", metavar="N", min=1, help="Default: every core that this process may use.")
]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
OnError = Annotated[str, typer.Option(metavar="fail|skip", help="What a bad row does.")]
RejectsFile = Annotated[
    Path | None, typer.Option("--rejects", metavar="FILE", help="Write the bad rows: .parquet, .csv or .xlsx.")
]
Strict = Annotated[
    bool, typer.Option("--strict", help="Fail, and write nothing, on the established warnings about data or basis.")
]
Pedantic = Annotated[bool, typer.Option("--pedantic", help="As --strict, but on the newer warnings too.")]
OutFile = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="Write the table: .parquet, .csv or .xlsx.")
]
PlotFile = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw a plot: .png, .svg or .pdf.")]


def start_arrow_without_pandas() -> None:
    """Keep Arrow from importing pandas, which no command needs, and which takes as long as a small valuation.

    Arrow tries that import only once, so this makes it try while pandas is refused.
    """
    import pyarrow

    with as_if_missing("pandas"):
        pyarrow.array([])


@contextlib.contextmanager
def running(threads: int | None, cluster: str | None = None) -> Iterator[tuple[Any, Callable[[int, int], None] | None]]:
    """Set the libraries' threads for a run, and yield its Dask client and its progress bar. Either may be None.

    Polars reads its number of threads once, so import it only within this block.
    """
    count = threads or available_threads()
    if threads or "POLARS_MAX_THREADS" not in os.environ:
        os.environ["POLARS_MAX_THREADS"] = str(count)
    import pyarrow

    pyarrow.set_cpu_count(count)
    pyarrow.set_io_thread_count(count)
    start_arrow_without_pandas()
    from twolives.kernels import calling
    from twolives.valuation.workers.cluster import connect

    calling.own_process.set()
    if count > 1:
        calling.helper_allowed.set()
    connection = connect(cluster) if cluster else contextlib.nullcontext()
    with connection as client, progress_bar() as progress:
        yield client, progress


def read_basis(name: str | None, valuation_date: str | None = None, warn: bool = False) -> "Basis":
    """Load the basis that `--basis` names, or the default one, with any `valuation_date` in place of its own.

    With `warn`, log those of its warnings that it doesn't accept. That is for commands that value no book, since a
    valuation reports them itself.
    """
    from twolives.api import load_basis
    from twolives.basis.loading.basis_file import DEFAULT_BASIS
    from twolives.basis.plausibility import basis_warnings
    from twolives.valuation.job import dated

    basis = dated(load_basis(DEFAULT_BASIS if name is None else name), valuation_date)
    if warn:
        accepted = basis.input.accept or ()
        for warning in basis_warnings(basis):
            if name_of(warning) not in accepted:
                logging.getLogger("twolives").warning("%s", with_name(warning))
    return basis


def assignments(option: str, given: list[str] | None) -> dict[str, Any]:
    """Read a repeated option of the form NAME=VALUE, and return the values by name."""
    values = {}
    for assignment in given or ():
        if "=" not in assignment:
            raise UsageError(f"{option} is {assignment!r}: it must have the form NAME=VALUE")
        name, value = assignment.split("=", 1)
        values[name.strip()] = value.strip()
    return values


def write_frame(path: Path | None, frame: "pl.DataFrame", *inputs: str | Path) -> None:
    """Write a table to `path`, if one is given. Refuse to overwrite any of the command's `inputs`."""
    from twolives.io.files.staging import refuse_overwriting
    from twolives.io.files.writers import write_tables

    if path is not None:
        refuse_overwriting([path], inputs)
        write_tables(path, [frame.to_arrow()])
