"""Takes one batch of rows from its cells to checked policies, and reads its couples' ids and its groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags, Integers
from twolives.io.reading.faults import Faults
from twolives.io.sources.partitions import reading
from twolives.kernels.engine import Engine
from twolives.portfolio import keys
from twolives.portfolio.layout import filled
from twolives.portfolio.rules import read_policies
from twolives.valuation.pricing.scenarios import scenario_engine
from twolives.valuation.running.plan import PartitionPlan, Plan
from twolives.valuation.running.survey import in_long_stretch, starts_stretch
from twolives.valuation.workers import hashing

_BUILT_IN = {"timing": 0, "frequency": 1, "alive_x": 1, "alive_y": 1}
"""The codes that an empty cell stands for, when rows are grouped by one of these columns."""


@dataclass(frozen=True)
class Checked:
    """A batch whose rows have been checked."""

    values: dict[str, Any]
    """The cells as numbers and codes, by our name for each column."""
    engines: list[Engine]
    """The policies under the base, and then under each scenario. They include the bad rows."""
    faults: Faults


def check_batch(plan: Plan, partition: PartitionPlan, batch: pa.RecordBatch, stop: Flags | None = None) -> Checked:
    """Read a batch's cells, make policies of them, and find the rows that break a rule or lie outside a table."""
    faults = Faults(len(batch))
    with reading(partition.name):
        values = plan.layout.values(batch, partition.reading, faults)
    policies = read_policies(values, plan.layout, plan.basis, faults)
    base, *scenarios = plan.pricers
    engine = base.engine(policies, faults, stop)
    others = [scenario_engine(base, each, engine, policies, faults) for each in scenarios]
    return Checked(values, [engine, *others], faults)


@dataclass(frozen=True)
class CouplesIn:
    """The couples of a batch's rows."""

    ids: pl.Series
    hashes: hashing.Hashes
    stretch: Integers
    """The number of each row's *stretch*, which is some adjacent rows of one couple."""
    elsewhere: Flags
    """The rows whose couple may have others outside their stretch."""
    shared: Flags
    """The rows whose couple may have others anywhere."""


def couples_in(plan: Plan, partition: PartitionPlan, batch: pa.RecordBatch) -> CouplesIn:
    """Read the couples' ids, and find the rows whose couple may have others."""
    if not (plan.couple_type and plan.shared.rows and "couple_id" in partition.reading.names and len(batch)):
        none = np.zeros(len(batch), np.bool_)
        return CouplesIn(pl.Series(), np.zeros(0, np.uint64), np.arange(len(batch)), none, none)
    ids = keys.couple_ids(batch, partition.reading.names["couple_id"], plan.couple_type)
    hashes, starts = hashing.hashed(ids), starts_stretch(ids)
    stretch = np.cumsum(starts) - 1
    at_edge = (stretch == 0) | (stretch == stretch[-1])  # the next batch may go on with it
    elsewhere = (plan.shared.may_hold(hashes) | at_edge) & ids.is_not_null().to_numpy()
    return CouplesIn(ids, hashes, stretch, elsewhere, elsewhere | in_long_stretch(starts))


def exclude_known(plan: Plan, faults: Faults, first_row: int) -> None:
    """Give a fault to the batch's rows that an earlier pass found to be bad."""
    if len(plan.excluded):
        rows = np.arange(len(faults.cause)) + first_row
        here = plan.excluded.filter(pl.col("row").is_between(first_row, int(rows[-1])))
        for (reason,), known in here.group_by("reason", maintain_order=True):
            faults.add(np.isin(rows, known["row"].to_numpy()), "couple_id", str(reason))


def group_keys(
    plan: Plan, partition: PartitionPlan, batch: pa.RecordBatch, values: dict[str, Any], ids: pl.Series
) -> pl.DataFrame:
    """Return each row's label in every grouping column."""
    columns = {}
    for name, kind in plan.by.items():
        if kind is None and (labels := plan.layout.labels(name)) is not None:
            codes = filled(values["product_code" if name == "product" else name], _BUILT_IN.get(name, np.nan))
            positions = pl.Series(np.broadcast_to(codes, len(batch)), nan_to_null=True).cast(pl.Int64)
            columns[name] = pl.Series(labels).gather(positions)
        elif kind is None:
            columns[name] = pl.Series(np.broadcast_to(values[name], len(batch)), nan_to_null=True)
        elif name == "couple_id":
            columns[name] = keys.couple_ids(batch, partition.by[name], kind)
        elif name == "policy_id":
            columns[name] = ids
        else:
            columns[name] = keys.labels(batch, partition.by[name], kind)
    return pl.DataFrame(columns)
