"""The second half of a bridge: takes the policies of one bucket through every step."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from twolives.analysis.bridge.expected import expect
from twolives.analysis.bridge.intake import NEEDS_IDS, locate, values_of
from twolives.analysis.bridge.ledger import Crossing, Ledger
from twolives.analysis.bridge.remainders import remainders
from twolives.analysis.bridge.stages import BASIS_STEPS, Stage, Stages
from twolives.analysis.bridge.states import Read, State, Values, read, value
from twolives.arrays import Flags, Floats, Integers
from twolives.io.reading.faults import REJECTS
from twolives.portfolio import calendar
from twolives.portfolio.columns import TABLE_COLUMNS
from twolives.portfolio.layout import filled
from twolives.valuation.workers.matching import SIDES, Chunks, joined

_OF_DEATHS = ("alive_x", "alive_y", "death_date_x", "death_date_y")


@dataclass(frozen=True)
class Route:
    """All that is the same for every bucket."""

    stages: Stages
    groups: int
    """How many grouping columns there are."""
    files: Mapping[str, Sequence[tuple[str, int]]]
    bad_rows: Mapping[str, Integers]


def _moved_on(values: Values, opening: State, time: Stage) -> Values:
    """The old rows at the new date. An age moves as ages are counted, and the time since issue as that is."""
    then, now = opening.stage.today, time.today
    years, months = (calendar.periods_between(np.datetime64(then), np.datetime64(now), each) for each in (12, 1))
    moved = {"elapsed": np.where(np.isnan(values["issue_date"]), filled(values["elapsed"], 0) + months / 12, np.nan)}
    for life in "xy":
        age, alive, died = f"age_{life}", f"alive_{life}", f"death_date_{life}"
        moved[age] = np.where(np.isnan(values[f"birth_date_{life}"]), values[age] + years, np.nan)
        later = values[died] > calendar.day_number(then)
        moved[alive], moved[died] = np.where(later, 1.0, values[alive]), np.where(later, np.nan, values[died])
    return values | moved | {"annual_premium": filled(values["annual_premium"], opening.priced_at)}


def _with(rows: Read, **terms: Any) -> Read:
    return dataclasses.replace(rows, policies=rows.policies.but(**terms))


def _old_states(
    stages: Stages, old: Values, new: Values, count: int, match: Integers, stop: Flags
) -> tuple[list[State], list[Floats]]:
    """After `opening`, the move to the new date and `deaths`; and the reserves after any expected steps.

    `match` has each old row's position among the new, or −1.
    """
    first, stage = stages.by_step["opening"], stages.by_step["time"]
    opening = value(first, read(first, old, count), stop)
    moved = _moved_on(old, opening, stage)
    rows = read(stage, moved, count)
    reserves, terms = expect(opening, rows.policies.elapsed, stages.years, stop) if stages.expected else ([], {})
    terms["issue_age"] = opening.policies.issue_age  # though an age and the time since issue move slightly apart
    time = value(stage, _with(rows, **terms), stop, opening)
    if not (match >= 0).any():
        return [opening, time, time], reserves

    def newer(name: str) -> Any:
        return np.where(match >= 0, new[name][match] if np.ndim(new[name]) else new[name], moved[name])

    lives = {name: newer(name) for name in _OF_DEATHS}
    if all(np.array_equal(own, np.broadcast_to(moved[name], count), equal_nan=True) for name, own in lives.items()):
        return [opening, time, time], reserves
    rows = read(stage, moved | lives, count)
    if "guarantee_share" in terms:  # a death may have come before the guarantee began
        died = (rows.policies.alive != time.policies.alive).any(axis=1)
        deferred = opening.policies.elapsed <= opening.policies.deferment
        terms["guarantee_share"] = np.where(
            died & deferred, filled(newer("guarantee_share"), 1), terms["guarantee_share"]
        )
    return [opening, time, value(stage, _with(rows, **terms), stop, time)], reserves


def _new_states(
    stages: Stages, new: Values, count: int, held: State | None, inflated: Integers | int, stop: Flags
) -> Iterator[State]:
    """After `new_business`, and each of the `BASIS_STEPS`. `held` has each row's old state, or a bad row for none.

    Expenses keep the years by which they are `inflated` until the new basis's come in.
    """
    stage = stages.by_step["data"]
    rows = read(stage, new, count)
    yield (state := value(stage, _with(rows, inflated=inflated), stop, held))
    for step in BASIS_STEPS:
        stage, last = stages.by_step[step], step == BASIS_STEPS[-1]
        if not stage.is_like(state.stage) or (last and np.any(inflated)):
            if not stage.reads_like(state.stage):
                unused = {name: np.nan for name, section in TABLE_COLUMNS.items() if not getattr(stage.basis, section)}
                rows = read(stage, new | unused, count)
            state = value(stage, rows if last else _with(rows, inflated=inflated), stop, state)
        yield state


def _repeated(rows: pl.DataFrame, side: str, files: Sequence[tuple[str, int]]) -> str | None:
    if rows["policy_id"].n_unique() == len(rows):
        return None
    again = rows.select("policy_id", "row").filter(pl.col("policy_id").is_duplicated())
    first, second = again.filter(policy_id=pl.first("policy_id"))["row"].head(2)
    return (
        f"the {side} portfolio: the policy_id {str(again[0, 0])[:80]!r} is repeated, in {locate(files, first)} and "
        f"{locate(files, second)}, and {NEEDS_IDS}: give every row its own"
    )


def _among(rows: Integers, listed: Integers) -> Flags:
    """`listed` is in rising order."""
    return np.searchsorted(listed, rows, "right") > np.searchsorted(listed, rows)


def _late_rejects(rows: pl.DataFrame, state: State) -> pl.DataFrame:
    records = []
    for i in np.flatnonzero(~state.faults.good).tolist():
        column, reason = state.faults.causes[state.faults.cause[i]]
        cell = rows[i, column] if column in rows.columns else None
        shown = None if cell is None or np.isnan(cell) else str(cell)
        records.append((rows[i, "row"], str(rows[i, "policy_id"]), column, shown, reason))
    return pl.DataFrame(records, REJECTS, orient="row")


def _positions(ids: pl.DataFrame, among: pl.DataFrame) -> Integers:
    """−1 for an id that is not among them."""
    numbered = among.select("policy_id", position=pl.int_range(pl.len()))
    found = ids.select("policy_id").join(numbered, on="policy_id", how="left", maintain_order="left")
    return found["position"].fill_null(-1).to_numpy()


def _without(sides: Sequence[pl.DataFrame], bad: Sequence[Flags]) -> tuple[list[Flags], int]:
    """Which rows are left once each bad one is left out on both sides, and how many policies that takes."""
    if not any(each.any() for each in bad):
        return [~each for each in bad], 0
    ids = pl.concat([rows["policy_id"].filter(each) for rows, each in zip(sides, bad, strict=True)]).unique()
    return [~rows["policy_id"].is_in(ids.implode()).to_numpy() for rows in sides], len(ids)


def cross(route: Route, bucket: tuple[Chunks, Chunks], stop: Flags) -> Crossing:
    sides = [joined(chunks) for chunks in bucket]
    crossing = Crossing(rows=sum(map(len, sides)))
    for side, rows in zip(SIDES, sides, strict=True):
        if error := _repeated(rows, side, route.files[side]):
            return Crossing(error)
    bad = [_among(rows["row"].to_numpy(), route.bad_rows[side]) for side, rows in zip(SIDES, sides, strict=True)]
    kept, crossing.left_out = _without(sides, bad)
    old, new = sides = [rows if own.all() else rows.filter(own) for rows, own in zip(sides, kept, strict=True)]

    match, layout = _positions(old, new), route.stages.by_step["data"].layout
    old_values, new_values = values_of(old, layout), values_of(new, layout)
    before, expected = _old_states(route.stages, old_values, new_values, len(old), match, stop)
    origin = np.full(len(new), -1)
    origin[match[match >= 0]] = np.flatnonzero(match >= 0)
    held = before[-1][origin] if len(old) else None
    if held is not None:
        held.faults.cause[origin < 0] = 0
    inflated = held.policies.inflated * (origin >= 0) if held is not None and route.stages.expected else 0
    after = list(_new_states(route.stages, new_values, len(new), held, inflated, stop))

    crossing.rejects = {"old": _late_rejects(old, before[0]), "new": _late_rejects(new, after[-1])}
    kept, late = _without(sides, [~before[0].faults.good, ~after[-1].faults.good])
    crossing.left_out += late
    Ledger(crossing, sides, route.groups, route.stages).book_all(before, expected, after, match, kept)
    if route.stages.expected and len(old):
        crossing.remainders = remainders(before[0], before[1], route.stages.years, kept[0], match < 0, stop)
    return crossing
