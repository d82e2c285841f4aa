"""Matches the old and the new rows of one bucket by `policy_id`, and takes those policies through every step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from twolives.analysis.bridge.extraction import NEEDS_IDS, Files, locate, values_of
from twolives.analysis.bridge.ledger import BucketResult, Routes, StepLedger
from twolives.analysis.bridge.stages import Stages
from twolives.analysis.bridge.states import State, Values
from twolives.analysis.bridge.steps import new_states, old_states, with_partners_known
from twolives.analysis.bridge.successions import Arrivals, Predecessors, dropped_as_left, successors, without_leavers
from twolives.arrays import Flags, Integers
from twolives.io.reading.faults import REJECTS
from twolives.kernels.policies import PRODUCT
from twolives.portfolio.calendar import day_number
from twolives.valuation.workers.matching import SIDES, Chunks, joined

_MATURING = [PRODUCT["pure_endowment"], PRODUCT["endowment"], PRODUCT["lump_sum"]]


@dataclass(frozen=True)
class BridgePlan:
    """All that is the same for every bucket. The mappings are by side, "old" or "new"."""

    stages: Stages
    group_column_count: int
    files: Mapping[str, Files]
    bad_rows: Mapping[str, Integers]
    """The numbers of the rows that failed the checks, in rising order."""
    predecessors: Predecessors


def _repeated_id_error(rows: pl.DataFrame, side: str, files: Files) -> str | None:
    """Return a message about the first `policy_id` that is repeated, or None if none is."""
    if rows["policy_id"].n_unique() == len(rows):
        return None
    repeated = rows.select("policy_id", "row").filter(pl.col("policy_id").is_duplicated())
    first, second = repeated.filter(policy_id=pl.first("policy_id"))["row"].head(2)
    return (
        f"the {side} portfolio: the policy_id {str(repeated[0, 0])[:80]!r} is repeated, in {locate(files, first)} and "
        f"{locate(files, second)}, and {NEEDS_IDS}: give every row its own"
    )


def _among(rows: Integers, listed: Integers) -> Flags:
    """Tell which of some row numbers are `listed`. The list must be in rising order."""
    return np.searchsorted(listed, rows, "right") > np.searchsorted(listed, rows)


def _late_rejects(rows: pl.DataFrame, state: State) -> pl.DataFrame:
    """Return a record for each row that passed the checks, but proved bad when it was valued in this state."""
    records = []
    for i in np.flatnonzero(~state.faults.good).tolist():
        column, reason = state.faults.causes[state.faults.cause[i]]
        cell = rows[i, column] if column in rows.columns else None
        shown = None if cell is None or np.isnan(cell) else str(cell)
        records.append((rows[i, "row"], str(rows[i, "policy_id"]), column, shown, reason))
    return pl.DataFrame(records, REJECTS, orient="row")


def _positions(rows: pl.DataFrame, among: pl.DataFrame) -> Integers:
    """Return the position of each row's `policy_id` among some other rows, or −1 where it isn't there."""
    numbered = among.select("policy_id", position=pl.int_range(pl.len()))
    matched = rows.select("policy_id").join(numbered, on="policy_id", how="left", maintain_order="left")
    return matched["position"].fill_null(-1).to_numpy()


def _leave_out(sides: Sequence[pl.DataFrame], bad: Sequence[Flags]) -> tuple[list[Flags], int]:
    """Leave each policy that is bad on either side out of both.

    Return which rows of each side are kept, and how many policies are left out.
    """
    if not any(flags.any() for flags in bad):
        return [~flags for flags in bad], 0
    bad_ids = pl.concat([rows["policy_id"].filter(flags) for rows, flags in zip(sides, bad, strict=True)]).unique()
    kept = [~rows["policy_id"].is_in(bad_ids.implode()).to_numpy() for rows in sides]
    return kept, len(bad_ids)


def _routes(
    plan: BridgePlan, sides: Sequence[pl.DataFrame], kept: Sequence[Flags], match: Integers, leavers: pl.Series
) -> Routes:
    """Say which step drops each old row, and which adds each new one, among the rows of each side that are `kept`."""
    old, new = sides
    kept_old, kept_new = kept
    continuing = np.flatnonzero(kept_old & (match >= 0))
    gone = kept_old & (match < 0)
    dropped = {}
    if plan.stages.has_left_step:
        as_left = dropped_as_left(old, leavers)
        dropped["left"] = np.flatnonzero(gone & as_left)
        gone &= ~as_left
    dropped["ended"] = np.flatnonzero(gone)

    arrived = kept_new.copy()
    arrived[match[continuing]] = False
    added = {}
    for step, follows_on in successors(new, plan.predecessors).items():
        added[step] = np.flatnonzero(arrived & follows_on)
        arrived &= ~follows_on
    added["new_business"] = np.flatnonzero(arrived)
    return Routes(np.flatnonzero(kept_old), np.flatnonzero(kept_new), continuing, match[continuing], dropped, added)


def _matured(after_time: State, ended: Integers) -> float:
    """Return what `ended` holds of maturities on the new date. They still count there, though they have been paid."""
    policies = after_time.policies
    matures = np.isin(policies.product, _MATURING) & (policies.elapsed == policies.deferment + policies.term)
    return -float(after_time.reserve[ended[matures[ended]]].sum())


def _issued_early(stages: Stages, values: Values, state: State) -> Flags:
    """Tell which new rows were issued before the opening date."""
    by_date = values["issue_date"] < day_number(stages.by_step["opening"].today)
    by_elapsed = state.policies.elapsed > 12 * stages.years + 1e-3
    early: Flags = np.where(np.isnan(values["issue_date"]), by_elapsed, by_date)
    return early


def bridge_bucket(plan: BridgePlan, bucket: tuple[Chunks, Chunks], stop: Flags) -> BucketResult:
    """Return what the old and the new rows of one bucket add to the bridge. Setting `stop` halts the kernels."""
    stages = plan.stages
    sides = [joined(chunks) for chunks in bucket]
    result = BucketResult(rows=sum(map(len, sides)))
    sides[1], leavers = without_leavers(sides[1])

    bad = []
    for side, rows in zip(SIDES, sides, strict=True):
        error = _repeated_id_error(rows, side, plan.files[side])
        if error:
            return BucketResult(error=error)
        bad.append(_among(rows["row"].to_numpy(), plan.bad_rows[side]))
    kept, result.left_out = _leave_out(sides, bad)
    old, new = (rows if flags.all() else rows.filter(flags) for rows, flags in zip(sides, kept, strict=True))

    match = _positions(old, among=new)
    new_values = values_of(new, stages.by_step["data"].layout)
    of_old = old_states(stages, values_of(old, stages.by_step["opening"].layout), new_values, match, stop)
    of_new = new_states(stages, new_values, len(new), of_old.after_deaths, match, stop)

    # A row that can't be valued on its own basis is bad too, although it passed the checks.
    closing = of_new[-1]
    result.rejects = {"old": _late_rejects(old, of_old.opening), "new": _late_rejects(new, closing)}
    kept, left_out_late = _leave_out([old, new], [~of_old.opening.faults.good, ~closing.faults.good])
    result.left_out += left_out_late

    routes = _routes(plan, [old, new], kept, match, leavers)
    if stages.expected:
        of_old = with_partners_known(of_old, of_new[0], match)
        ended, arrived = routes.dropped["ended"], routes.added["new_business"]
        early = _issued_early(stages, new_values, of_new[0])
        result.matured = _matured(of_old.after_time, ended)
        result.arrivals = Arrivals.of(new[arrived], of_new[0].reserve[arrived], early[arrived], old[ended])
    StepLedger(result, old, new, plan.group_column_count, stages).enter_all(of_old, of_new, routes)
    return result
