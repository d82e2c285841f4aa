"""One batch of rows, from cells to checked policies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags, Integers
from twolives.io.reading.faults import Faults
from twolives.io.sources.pieces import reading
from twolives.kernels.engine import Engine
from twolives.portfolio import keys
from twolives.portfolio.layout import filled
from twolives.portfolio.rules import read_policies
from twolives.valuation.pricing.scenarios import scenario_engine
from twolives.valuation.running.plan import Place, Plan
from twolives.valuation.running.survey import in_long_run, starts_run
from twolives.valuation.workers import hashing

_BUILT_IN = {"timing": 0, "frequency": 1, "alive_x": 1, "alive_y": 1}


@dataclass(frozen=True)
class Checked:
    values: dict[str, Any]
    """By the portfolio's columns."""
    engines: list[Engine]
    """For the base, and then each scenario. They hold the bad rows too."""
    faults: Faults


def check_batch(plan: Plan, place: Place, batch: pa.RecordBatch, stop: Flags | None = None) -> Checked:
    faults = Faults(len(batch))
    with reading(place.name):
        values = plan.layout.values(batch, place.reading, faults)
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
    run: Integers
    """Adjacent rows of one couple have the same number."""
    elsewhere: Flags
    """The rows whose couple may have others outside their run."""
    shared: Flags
    """The rows whose couple may have others anywhere."""


def couples_in(plan: Plan, place: Place, batch: pa.RecordBatch) -> CouplesIn:
    """Read the couples' ids, and find the rows whose couple may have others."""
    if not (plan.couple_type and plan.shared.rows and "couple_id" in place.reading.names and len(batch)):
        none = np.zeros(len(batch), np.bool_)
        return CouplesIn(pl.Series(), np.zeros(0, np.uint64), np.arange(len(batch)), none, none)
    ids = keys.couple_ids(batch, place.reading.names["couple_id"], plan.couple_type)
    hashes, starts = hashing.hashed(ids), starts_run(ids)
    run = np.cumsum(starts) - 1
    at_edge = (run == 0) | (run == run[-1])  # the next batch may go on with it
    elsewhere = (plan.shared.may_hold(hashes) | at_edge) & ids.is_not_null().to_numpy()
    return CouplesIn(ids, hashes, run, elsewhere, elsewhere | in_long_run(starts))


def exclude_known(plan: Plan, faults: Faults, first_row: int) -> None:
    """Add the rows that an earlier pass found to be bad."""
    if len(plan.excluded):
        rows = np.arange(len(faults.cause)) + first_row
        here = plan.excluded.filter(pl.col("row").is_between(first_row, int(rows[-1])))
        for (reason,), known in here.group_by("reason", maintain_order=True):
            faults.add(np.isin(rows, known["row"].to_numpy()), "couple_id", str(reason))


def group_keys(plan: Plan, place: Place, batch: pa.RecordBatch, values: dict[str, Any], ids: pl.Series) -> pl.DataFrame:
    columns = {}
    for name, kind in plan.by.items():
        if kind is None and (labels := plan.layout.labels(name)) is not None:
            codes = filled(values["product_code" if name == "product" else name], _BUILT_IN.get(name, np.nan))
            columns[name] = pl.Series(labels).gather(
                pl.Series(np.broadcast_to(codes, len(batch)), nan_to_null=True).cast(pl.Int64)
            )
        elif kind is None:
            columns[name] = pl.Series(np.broadcast_to(values[name], len(batch)), nan_to_null=True)
        elif name == "couple_id":
            columns[name] = keys.couple_ids(batch, place.by[name], kind)
        else:
            columns[name] = ids if name == "policy_id" else keys.labels(batch, place.by[name], kind)
    return pl.DataFrame(columns)
