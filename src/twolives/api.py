"""Holds the library's calls for valuing a portfolio: `load_basis`, `value`, `check` and `value_batch`."""

import datetime
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, cast

import polars as pl
import pyarrow as pa

from twolives.basis.basis import Basis
from twolives.basis.loading import basis_file
from twolives.errors import BasisError
from twolives.io.reading.cells import is_uuid
from twolives.io.reading.text import plain
from twolives.outputs import OUTPUTS
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.valuation.delivery import Delivery, Progress
from twolives.valuation.job import Job
from twolives.valuation.pricing.schema import result_schema
from twolives.valuation.request import PathLike, Request, listed
from twolives.valuation.running.passes import Outcome
from twolives.valuation.stored import scan_results
from twolives.valuation.summary_types import Summary
from twolives.valuation.valuing import Offer, value_job


class Result:
    """What `value` returns: each policy's results, the summary, and any further tables that were asked for."""

    def __init__(self, outcome: Outcome, delivery: Delivery, out: PathLike | None) -> None:
        self._held = delivery.tables
        self._out = None if out is None else Path(out).absolute()
        self.summary: Summary = cast(Summary, outcome.summary)
        """The totals, the risk, the warnings and the provenance, as in the JSON summary."""
        self.rejects = delivery.all_rejects(outcome.rejects)
        """One row for each row that was skipped."""
        self.cashflows = outcome.found.tables.get("cashflows")
        """The expected payments by period, if they were asked for."""
        self.curve_values = outcome.found.tables.get("curve_values")
        """The values on each of the `curves`, if there were any."""

    @functools.cached_property
    def policies(self) -> pl.DataFrame:
        """A row for each policy, in the input's order. After a run with `out`, it is read from there on first use."""
        if self._out:
            return scan_results(self._out).collect()
        return pl.DataFrame(pl.from_arrow(pa.concat_tables(self._held), rechunk=False))

    def __repr__(self) -> str:
        return f"<Result: {self.summary['policies']:,} policies, reserve {self.summary['total']['reserve']:,.2f}>"


def _report(outcome: Outcome) -> str:
    """Render a valuation's report. Its modules are imported only by a run that wants one."""
    from twolives.outputs.report.valuation import render

    return render(outcome)


def execute(job: Job, progress: Progress | None = None) -> tuple[Outcome, Delivery]:
    """Value or check a job, with all outputs on offer. The library and the command both come through here."""
    return value_job(job, Offer(OUTPUTS, _report), progress)


def load_basis(source: PathLike) -> Basis:
    """Read a TOML basis file, or take an embedded basis by name, such as "belgium-1991"."""
    basis = basis_file.load_basis(source)
    try:
        PortfolioLayout(basis)
    except BasisError as error:
        raise BasisError(f"{source}: {error}") from None
    return basis


def value(
    source: Any,
    basis: Basis,
    *,
    by: str | Sequence[str] | None = None,
    compare: bool = False,
    on_error: Literal["fail", "skip"] = "fail",
    valuation_date: datetime.date | str | None = None,
    cashflows: bool | PathLike = False,
    cashflow_period: Literal["year", "month", "calendar_year", "calendar_quarter", "calendar_month"] = "year",
    cashflows_by_group: bool = False,
    out: PathLike | None = None,
    summary: PathLike | None = None,
    rejects: PathLike | None = None,
    report: PathLike | None = None,
    threads: int | None = None,
    client: Any = None,
    filesystem: Any = None,
    strict: bool = False,
    keep: str | Sequence[str] | None = None,
    scenario_columns: bool = False,
    pedantic: bool = False,
    runoff: bool = False,
    scenario_cashflows: bool = False,
    sensitivities: bool = False,
    curves: Any = None,
    curve_values: PathLike | None = None,
    level: float | Sequence[float] | None = None,
) -> Result:
    """Value a portfolio. The keywords are those of `twolives value`.

    `source` is a path or a list of paths (files, folders, globs), a Polars or pandas frame, a DuckDB relation, or
    any Arrow table or stream. `cashflows` is True, or a file to write them to as well. `client` is a Dask client,
    and `filesystem` a PyArrow or fsspec filesystem on which the source's paths lie. With `strict`, a warning about
    the data or the basis raises `PortfolioError`, and nothing is written; `pedantic` counts those of later releases
    too. `keep` names columns to copy to the results, and `scenario_columns` adds `reserve_NAME` to them for each
    scenario. `curves` is a path or a frame, and `curve_values` a file to write their values to as well.

    Raises `BasisError` or `PortfolioError`; a wrong argument is a `ValueError`.
    """
    request = Request.from_arguments(locals(), others=["source", "basis"])
    outcome, delivery = execute(Job(source, basis, request))
    return Result(outcome, delivery, out)


def check(
    source: Any,
    basis: Basis,
    *,
    valuation_date: datetime.date | str | None = None,
    filesystem: Any = None,
    strict: bool = False,
    pedantic: bool = False,
) -> pl.DataFrame:
    """Validate a portfolio without valuing it, and return its bad rows, as `Result.rejects` has them."""
    request = Request(
        valuation_date=valuation_date, filesystem=filesystem, strict=strict, pedantic=pedantic, on_error="skip"
    )
    outcome, delivery = execute(Job(source, basis, request, valuing=False))
    return delivery.all_rejects(outcome.rejects)


def _copied_type(batch: pa.RecordBatch, *names: str) -> pa.DataType:
    """Return the type that the results give to the first of these columns that the batch has, or null."""
    kinds = (field.type for name in names for field in batch.schema if plain(field.name) == plain(name))
    kind = next(kinds, pa.null())
    kind = kind.value_type if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind) else kind
    return pa.string() if is_uuid(kind) else kind


def value_batch(
    batch: pa.RecordBatch,
    basis: Basis,
    *,
    compare: bool = False,
    keep: str | Sequence[str] | None = None,
    scenario_columns: bool = False,
) -> pa.RecordBatch:
    """Value one Arrow batch on one thread: a row out, with `result_schema`, for each row that hasn't left the book.

    A policy's results don't depend on the other rows, so a batch may end anywhere. A bad row raises `PortfolioError`.
    """
    ids = _copied_type(batch, basis.columns.get("policy_id", "policy_id"))
    kept = {name: _copied_type(batch, name, basis.columns.get(name, name)) for name in listed(keep)}
    kept = {name: pa.string() if pa.types.is_null(kind) else kind for name, kind in kept.items()}
    ids = pa.int64() if pa.types.is_null(ids) else ids
    schema = result_schema(ids, compare=compare, keep=kept, basis=basis, scenario_columns=scenario_columns)
    if not len(batch):
        return pa.RecordBatch.from_pylist([], schema)
    request = Request(compare=compare, threads=1, keep=list(kept), scenario_columns=scenario_columns)
    delivery = execute(Job(batch, basis, request, couples=False))[1]
    if not delivery.tables:
        return pa.RecordBatch.from_pylist([], schema)
    return pa.concat_tables(delivery.tables).cast(schema).combine_chunks().to_batches()[0]
