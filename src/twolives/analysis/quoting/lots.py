"""Takes one *lot* of quotes from its cells to its table. A lot is some rows, each with some of the grid's values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.analysis.quoting.equation import Target, solve
from twolives.analysis.quoting.grid import QuoteGrid
from twolives.analysis.quoting.reading import QuoteLayout
from twolives.arrays import Flags, Floats, Integers
from twolives.io.reading.faults import Faults
from twolives.io.sources.partitions import BATCH_ROWS, reading
from twolives.kernels.engine import Engine
from twolives.kernels.policies import Policies
from twolives.portfolio import keys
from twolives.portfolio.benefits import total_amount
from twolives.portfolio.blanks import count_blanks
from twolives.portfolio.layout import Reading
from twolives.portfolio.rows import Rows
from twolives.portfolio.rules import read_policies
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.running.book import Book
from twolives.valuation.running.plan import BatchResult, PartitionPlan, Plan
from twolives.valuation.workers import hashing

FIGURES = ("amount", "single_premium", "annual_premium", "expected_profit", "standard_deviation", "tariff_quote")
"""The figures of a quote. The last comes only with `compare`."""
_NO_SOLUTION = {
    "amount": "has no solution: the premiums buy no amount at this margin and risk, or the benefit is worth nothing",
    "single_premium": "has no solution: the commission and the margin take all of a single premium",
    "annual_premium": "has no solution: no premium is due, or none covers its own commission, margin and risk",
}


@dataclass(frozen=True)
class Quoting:
    """All that is the same for every lot."""

    plan: Plan
    layout: QuoteLayout
    target: Target
    grid: QuoteGrid
    tariff: Pricer | None
    """With `compare`: the basis with independent lives, on its tables as they are."""


class QuoteLot(NamedTuple):
    """Some of a batch's quotes, which are numbered by row and then by the grid's combination."""

    partition: PartitionPlan
    batch: pa.RecordBatch
    first_row: int
    start: int
    end: int


def lots_of(book: Book, grid: QuoteGrid) -> Iterator[QuoteLot]:
    """Read a book, and yield its quotes in lots that are no larger than a batch."""
    for task in book.tasks:
        for batch, first_row in task.batches():
            quotes = len(batch) * grid.size
            for start in range(0, quotes, BATCH_ROWS):
                yield QuoteLot(task.context, batch, first_row, start, min(start + BATCH_ROWS, quotes))


def _with_grid(
    batch: pa.RecordBatch, own: Reading, cells: list[pl.Series], layout: QuoteLayout
) -> tuple[pa.RecordBatch, Reading]:
    """Return a batch with the grid's cells as further columns, and how it is then read."""
    names, forms = dict(own.names), dict(own.forms)
    for column in cells:
        heading = f"{column.name} (in the grid)"
        batch = batch.append_column(heading, column.to_arrow())
        for ours in layout.from_grid[column.name]:
            names[ours] = heading
            if layout.columns[ours].kind == "number":
                forms[ours] = "."
    return batch, Reading(names, forms)


def _read_policies(job: Quoting, values: dict[str, Any], faults: Faults) -> tuple[Policies, Floats]:
    """Check the rows as new policies, and return them with their single premiums. An unknown amount is 1."""
    basis, unknown = job.plan.basis, job.target.unknown
    values[unknown] = np.float64(1 if unknown == "amount" else np.nan)
    rows = Rows(values, job.layout, basis, faults)
    with np.errstate(invalid="ignore"):
        single = rows.number("single_premium", 0)
        issued_before = rows.since("issue_date", "elapsed", 1) > 12e-6
    faults.add(issued_before, "elapsed", "shows a policy that is in force, but a quote is for a new policy")
    return read_policies(values, job.layout, basis, faults), np.broadcast_to(single, len(faults.cause))


def _figures(job: Quoting, policies: Policies, single: Floats, faults: Faults, stop: Flags) -> dict[str, Floats]:
    """Quote the good rows, and return the `FIGURES` of all. A row without a solution gets a fault."""
    unknown, expenses = job.target.unknown, bool(job.plan.basis.expenses)
    engine = job.plan.pricers[0].engine(policies, faults, stop)
    yearly = np.nan_to_num(policies.annual_premium)
    good = faults.good

    def quoted(own: Engine) -> Floats:
        """Return each row's answer, and the mean and the standard deviation of its loss."""
        if good.all():
            return np.array(solve(own, expenses, single, yearly, job.target))
        found = np.full((3, len(good)), np.nan)
        if good.any():
            found[:, good] = solve(own[good], expenses, single[good], yearly[good], job.target)
        return found

    answer, mean, deviation = quoted(engine)
    figures = {"amount": policies.amount, "single_premium": single, "annual_premium": yearly, unknown: answer}
    figures |= {"expected_profit": 0 - mean, "standard_deviation": deviation}
    if job.tariff:
        figures["tariff_quote"] = quoted(job.tariff.engine(policies, stop=stop))[0]
    faults.add(~np.isfinite(answer + mean + deviation), unknown, _NO_SOLUTION[unknown])
    return figures


def _placed(rejects: pl.DataFrame, row_numbers: Integers, cells: list[pl.Series]) -> pl.DataFrame:
    """Give each bad quote the number of its row in place of its position in the lot, and its grid's `cells` as text."""
    positions = rejects["row"].to_numpy()
    rejects = rejects.with_columns(row=pl.Series(row_numbers[positions]))
    if not cells:
        return rejects
    said = [f"{column.name}=" + pl.lit(column.gather(positions).cast(pl.String).fill_null("")) for column in cells]
    return rejects.with_columns(grid=pl.concat_str(said, separator=", "))


def quote_lot(job: Quoting, lot: QuoteLot, stop: Flags) -> BatchResult:
    """Check and quote one lot. Its `results` are its table, and its `rows` count its quotes."""
    layout, names = job.layout, lot.partition.reading.names
    rows, combinations = np.divmod(np.arange(lot.start, lot.end), job.grid.size)
    cells = job.grid.cells(combinations)
    faults = Faults(len(rows))
    with reading(lot.partition.name):
        batch = layout.with_ids_blanked(lot.batch, names)
        ids = keys.policy_ids(batch, names.get("policy_id"), job.plan.id_type, lot.first_row)
        if len(rows) != len(batch) or job.grid.size > 1:
            batch, ids = batch.take(rows), ids.gather(rows)
        batch, own = _with_grid(batch, lot.partition.reading, cells, layout)
        values = layout.values(batch, own, faults)

    policies, single = _read_policies(job, values, faults)
    figures = _figures(job, policies, single, faults, stop)
    if layout.benefits:
        amount = values["amount"] if "amount" in job.grid.columns else total_amount(layout.benefits, values)
        figures["amount"] = np.broadcast_to(np.nan_to_num(amount), len(rows))

    warnings = {
        text: (count, lot.first_row + int(rows[at])) for text, (count, at) in faults.counted_warnings(0).items()
    }
    result = BatchResult(len(rows), faults.rejects(batch, own.names, 0, ids), warnings)
    if len(result.rejects):
        result.rejects = _placed(result.rejects, lot.first_row + rows, cells if job.grid.size > 1 else [])
    first_of_row = (combinations == 0) & ~faults.passed_over
    result.blanks = count_blanks(values, first_of_row)
    if "policy_id" in names:
        result.id_hashes = hashing.hashed_here(ids if first_of_row.all() else ids.filter(first_of_row))
    columns = {"policy_id": ids.to_arrow()} | {cell.name: cell.to_arrow() for cell in cells if cell.name not in FIGURES}
    for name, figure in figures.items():
        columns[name] = pa.array(np.ascontiguousarray(figure), from_pandas=name == "tariff_quote")
    table = pa.table(columns)
    result.results = table if faults.good.all() else table.filter(faults.good)
    return result
