"""A study's two passes: over the batches, and then over the couples that have several rows."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.analysis.experience.couples import merged
from twolives.analysis.experience.exposure import Exposed
from twolives.analysis.experience.lives import Period, read_lives
from twolives.arrays import Flags
from twolives.io.reading.faults import REJECTS, Faults
from twolives.io.sources.partitions import reading
from twolives.portfolio import keys
from twolives.portfolio.rows import Rows
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.running.checks import couples_in, group_keys
from twolives.valuation.running.plan import BatchResult, PartitionPlan, Plan
from twolives.valuation.workers import hashing
from twolives.valuation.workers.matching import joined
from twolives.valuation.workers.sums import Grouping, Sums, group, side_by_side


@dataclass(frozen=True)
class Study:
    plan: Plan
    pricer: Pricer
    """Of the tables alone, without the model."""
    period: Period
    in_bands: bool
    """Whether the sums by calendar year, and by time since a partner's death, are wanted too."""


def _count(study: Study, lives: pl.DataFrame, faults: Faults) -> list[tuple[str, Sums]]:
    """The grouping columns of `lives` are named by their numbers."""
    exposed, labels = Exposed.of(lives, study.pricer, faults), [str(i) for i in range(len(study.plan.by))]
    sums = [("ages", exposed.by_age(group(lives.select(labels)) if labels else Grouping.whole(len(lives))))]
    if study.in_bands:
        years = range(study.period.start.year, study.period.end.year + 1)
        sums += [("years", exposed.by_year(years)), ("since", exposed.since_death())]
    return sums


def count_batch(study: Study, place: PartitionPlan, batch: pa.RecordBatch, first_row: int, stop: Flags) -> BatchResult:
    """Its `results` are the rows whose couple may have others, which are not counted yet."""
    plan, names, faults = study.plan, place.reading.names, Faults(len(batch))
    with reading(place.name):
        batch = plan.layout.with_ids_blanked(batch, names)
        values = plan.layout.values(batch, place.reading, faults)
        ids = keys.policy_ids(batch, names.get("policy_id"), plan.id_type, first_row)
        labels = side_by_side(group_keys(plan, place, batch, values, ids))
    lives = read_lives(Rows(values, plan.layout, plan.basis, faults), study.period).hstack(labels.get_columns())
    couples = couples_in(plan, place, batch)
    waiting = couples.shared
    sums = _count(study, lives.with_columns(end=np.where(waiting, -np.inf, lives["end"])), faults)
    part = BatchResult(
        len(batch), faults.rejects(batch, names, first_row, ids), faults.counted_warnings(first_row), sums=sums
    )
    if "policy_id" in names:
        part.id_hashes = hashing.hashed_here(ids) if plan.one_process else hashing.hashed(ids)
    if (waiting := waiting & faults.good).any():
        part.results = lives.with_columns(couples.ids, ids, row=np.arange(len(batch)) + first_row).filter(waiting)
    return part


def count_couples(study: Study, chunks: list[pl.DataFrame], stop: Flags) -> BatchResult:
    """A couple with a fault has all its rows rejected."""
    rows = joined(chunks).sort("couple_id", "row")
    if not len(rows):
        return BatchResult(0, pl.DataFrame(schema=REJECTS), {})
    couple = rows["couple_id"].rle_id().to_numpy().astype(np.intp)
    lives, faults = merged(rows, couple)
    sums, cause = _count(study, lives, faults), faults.cause[couple]
    reasons = [reason if column == "couple_id" else f"its {column} {reason}" for column, reason in faults.causes]
    rejects = rows.filter(cause >= 0).select(
        "row",
        "policy_id",
        column=pl.lit(study.plan.layout.renamed.get("couple_id", "couple_id")),
        value="couple_id",
        reason=pl.Series(reasons, dtype=pl.String).gather(cause[cause >= 0]),
    )
    return BatchResult(0, rejects.cast(REJECTS), {}, sums=sums)
