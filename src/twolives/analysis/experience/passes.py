"""Does the work of a study's two passes: over the batches, and then over the couples that have several rows."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.analysis.experience.couples import merge_couples
from twolives.analysis.experience.exposure import Exposed
from twolives.analysis.experience.lives import Period, read_lives
from twolives.arrays import Flags
from twolives.io.reading.faults import REJECTS, Faults, no_rejects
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
    """All that is the same for every batch of an experience study."""

    plan: Plan
    pricer: Pricer
    """The basis's mortality tables alone, without its model of dependence."""
    period: Period
    in_bands: bool
    """Whether the sums by calendar year, and by time since a partner's death, are wanted too."""


def _sums_of(study: Study, lives: pl.DataFrame, faults: Faults) -> list[tuple[str, Sums]]:
    """Return some lives' sums by "ages", and for a report also by "years" and by the time "since" a partner's death.

    The grouping columns of `lives` are named by their numbers.
    """
    exposed = Exposed.of(lives, study.pricer, faults)
    group_columns = [str(i) for i in range(len(study.plan.by))]
    groups = group(lives.select(group_columns)) if group_columns else Grouping.whole(len(lives))
    sums = [("ages", exposed.by_age(groups))]
    if study.in_bands:
        years = range(study.period.start.year, study.period.end.year + 1)
        sums += [("years", exposed.by_year(years)), ("since", exposed.since_death())]
    return sums


def count_batch(study: Study, place: PartitionPlan, batch: pa.RecordBatch, first_row: int, stop: Flags) -> BatchResult:
    """Check one batch, and add up its exposures and deaths.

    The good rows whose couple may have other rows are not counted yet. They are the `results`, for `count_couples`.
    """
    plan = study.plan
    names = place.reading.names
    faults = Faults(len(batch))
    with reading(place.name):
        batch = plan.layout.with_ids_blanked(batch, names)
        values = plan.layout.values(batch, place.reading, faults)
        ids = keys.policy_ids(batch, names.get("policy_id"), plan.id_type, first_row)
        groups = side_by_side(group_keys(plan, place, batch, values, ids))
    lives = read_lives(Rows(values, plan.layout, plan.basis, faults), study.period).hstack(groups.get_columns())

    couples = couples_in(plan, place, batch)
    # A row whose observation ends at −∞ has no exposure.
    sums = _sums_of(study, lives.with_columns(end=np.where(couples.shared, -np.inf, lives["end"])), faults)
    result = BatchResult(
        rows=len(batch),
        rejects=faults.rejects(batch, names, first_row, ids),
        warnings=faults.counted_warnings(first_row),
        sums=sums,
    )
    if "policy_id" in names:
        result.id_hashes = hashing.hashed_here(ids) if plan.one_process else hashing.hashed(ids)
    waiting = couples.shared & faults.good
    if waiting.any():
        result.results = lives.with_columns(couples.ids, ids, row=np.arange(len(batch)) + first_row).filter(waiting)
    return result


def count_couples(study: Study, chunks: list[pl.DataFrame], stop: Flags) -> BatchResult:
    """Add up the exposures and deaths in one bucket of the rows that waited, counting each couple's lives once.

    A couple with a fault has all its rows rejected.
    """
    rows = joined(chunks).sort("couple_id", "row")
    if not len(rows):
        return BatchResult(rows=0, rejects=no_rejects(), warnings={})
    couple = rows["couple_id"].rle_id().to_numpy().astype(np.intp)
    lives, faults = merge_couples(rows, couple)
    sums = _sums_of(study, lives, faults)
    cause = faults.cause[couple]
    reasons = [reason if column == "couple_id" else f"its {column} {reason}" for column, reason in faults.causes]
    rejects = rows.filter(cause >= 0).select(
        "row",
        "policy_id",
        column=pl.lit(study.plan.layout.renamed.get("couple_id", "couple_id")),
        value="couple_id",
        reason=pl.Series(reasons, dtype=pl.String).gather(cause[cause >= 0]),
    )
    return BatchResult(rows=0, rejects=rejects.cast(REJECTS), warnings={}, sums=sums)
