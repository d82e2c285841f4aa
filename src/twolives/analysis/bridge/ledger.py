"""Adds up what the steps of a bridge did to the policies of one bucket."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from twolives.analysis.bridge.extraction import group_columns
from twolives.analysis.bridge.stages import BASIS_STEPS, Stages
from twolives.analysis.bridge.states import State
from twolives.analysis.bridge.steps import OldStates
from twolives.analysis.bridge.successions import Arrivals
from twolives.arrays import Flags, Floats, Integers
from twolives.valuation.workers.sums import Grouping, Sums, group

MOVERS = 10
"""How many of the policies that a step moved most are kept."""


@dataclass
class BucketResult:
    """What one bucket adds to the bridge."""

    error: str | None = None
    """A message that stops the run. If there is one, the other fields are empty."""
    rejects: dict[str, pl.DataFrame] = field(default_factory=dict)
    """For "old" and "new", the rows that proved bad only when they were valued."""
    left_out: int = 0
    """How many policies are left out on both sides."""
    continuing: int = 0
    """How many old policies the new portfolio accounts for: it continues them, follows on, or says that they left."""
    rows: int = 0
    """How many rows the bucket has, old and new together."""
    total: Floats = field(default_factory=lambda: np.zeros(0))
    """Each step's count of policies in the first row, and its reserve in the second."""
    groups: Sums | None = None
    """A flattened `total` for each group, or None without `--by`."""
    movers: dict[str, pl.DataFrame] = field(default_factory=dict)
    """For each step, the policies that it moved most."""
    made_bad: dict[str, tuple[int, str]] = field(default_factory=dict)
    """For each step that made rows bad, their count and an example."""
    matured: float = 0.0
    """Under `--expected`, what `ended` holds of maturities on the new date, which no death or lapse has caused."""
    arrivals: Arrivals = field(default_factory=Arrivals)


class Routes(NamedTuple):
    """Through which steps each policy of a bucket goes. Its rows are numbered within their own side."""

    old: Integers
    """The old rows that aren't left out."""
    new: Integers
    continuing: Integers
    """The old rows that have a new row."""
    continued_as: Integers
    """That new row, for each of those."""
    dropped: Mapping[str, Integers]
    """The other old rows, by the step that drops them: `ended` or `left`."""
    added: Mapping[str, Integers]
    """The other new rows, by the step that adds them: `new_business`, `deaths` or `left`."""


def largest_movers(movers: pl.DataFrame) -> pl.DataFrame:
    """Return the `MOVERS` rows with the largest absolute `change`. Ties are settled by `policy_id`."""
    return movers.sort(pl.col("change").abs(), "policy_id", descending=[True, False]).head(MOVERS)


class StepLedger:
    """Enters each step's changes in the total, the groups and the movers of a bucket's `result`.

    Its `rows` are numbered through both sides: first the old rows, and then the new.
    """

    def __init__(
        self, result: BucketResult, old: pl.DataFrame, new: pl.DataFrame, group_column_count: int, stages: Stages
    ) -> None:
        self._steps = stages.steps
        self._time_steps = stages.time_steps
        self._result = result
        self._result.total = np.zeros((2, len(self._steps)))
        self._first_new_row = len(old)
        self._ids = pl.concat([old["policy_id"], new["policy_id"]], rechunk=True)
        if group_column_count:
            names = group_columns(group_column_count)
            self._groups = group(pl.concat([old.select(names), new.select(names)]))
        else:
            self._groups = Grouping(pl.DataFrame(), np.zeros(len(self._ids), np.int64))
        self._group_sums = np.zeros((len(self._groups.keys), 2, len(self._steps)))

    def enter_all(self, old: OldStates, new: list[State], routes: Routes) -> None:
        """Enter every step. `new` has the new rows' states before the `BASIS_STEPS`, and after each."""
        follow_on = len(routes.new) - len(routes.added["new_business"])
        self._result.continuing = follow_on + len(routes.dropped.get("left", ()))
        self._enter_old(old, routes.old)
        for step, rows in routes.dropped.items():
            self._enter(step, rows, old.after_deaths.reserve[rows], np.zeros(len(rows)), count=-1)
        self._enter_data(old.after_deaths, routes.continuing, new[0], routes.continued_as)
        for step, positions in routes.added.items():
            self._enter_added(step, new[0], positions)
        self._enter_new(new, routes.new)
        keys = self._groups.keys
        if len(keys):
            self._result.groups = Sums(keys, self._group_sums.reshape(len(keys), -1))

    def _enter_old(self, old: OldStates, rows: Integers) -> None:
        """Enter `opening`, the move to the new date and `deaths`, for some old rows."""
        self._enter("opening", rows, np.zeros(len(rows)), old.opening.reserve[rows], count=1)
        reserves = [old.opening.reserve, *old.expected_reserves, old.after_time.reserve, old.after_deaths.reserve]
        for step, (before, after) in zip((*self._time_steps, "deaths"), itertools.pairwise(reserves), strict=True):
            self._enter(step, rows, before[rows], after[rows])
        self._note_made_bad(self._time_steps[-1], rows, old.opening.faults.good[rows], old.after_time, rows)
        self._note_made_bad("deaths", rows, old.after_time.faults.good[rows], old.after_deaths, rows)

    def _enter_data(self, old: State, old_rows: Integers, new: State, positions: Integers) -> None:
        """Enter `data`, by which the continuing `old_rows` become the new rows at these positions."""
        new_rows = positions + self._first_new_row
        before = old.reserve[old_rows]
        self._enter("data", new_rows, before, new.reserve[positions])
        # A policy that changes its group takes its count and its reserve there.
        regrouped = self._groups.position[old_rows] != self._groups.position[new_rows]
        self._add_to_groups("data", old_rows[regrouped], -1, -before[regrouped])
        self._add_to_groups("data", new_rows[regrouped], 1, before[regrouped])
        self._note_made_bad("data", old_rows, old.faults.good[old_rows], new, positions)

    def _enter_added(self, step: str, state: State, positions: Integers) -> None:
        """Enter the new rows at these positions, under the step that adds them."""
        rows = positions + self._first_new_row
        self._enter(step, rows, np.zeros(len(rows)), state.reserve[positions], count=1)
        self._note_made_bad(step, rows, True, state, positions)

    def _enter_new(self, states: list[State], positions: Integers) -> None:
        """Enter the `BASIS_STEPS` and `closing`, for the new rows at these positions."""
        rows = positions + self._first_new_row
        for step, (before, after) in zip(BASIS_STEPS, itertools.pairwise(states), strict=True):
            self._enter(step, rows, before.reserve[positions], after.reserve[positions])
            self._note_made_bad(step, rows, before.faults.good[positions], after, positions)
        self._enter("closing", rows, np.zeros(len(rows)), states[-1].reserve[positions], count=1)

    def _enter(self, step: str, rows: Integers, before: Floats, after: Floats, count: int = 0) -> None:
        """Add some rows to one step, from their reserves before and after it. Each adds `count` to its policies."""
        change = after - before
        self._result.total[:, self._steps.index(step)] += count * len(rows), change.sum()
        self._add_to_groups(step, rows, count, change)
        if step not in ("opening", "closing"):
            size = abs(change)
            threshold = np.partition(size, -MOVERS)[-MOVERS] if len(size) > MOVERS else 0
            top = np.flatnonzero((size > 0) & (size >= threshold))
            movers = {"policy_id": self._ids.gather(rows[top]), "before": before[top], "after": after[top]}
            found = pl.DataFrame(movers | {"change": change[top]})
            self._result.movers[step] = largest_movers(pl.concat([self._result.movers.get(step, found.clear()), found]))

    def _add_to_groups(self, step: str, rows: Integers, count: int, reserves: Floats) -> None:
        """Add `count` policies and its amount of `reserves` to each row's group, under one step."""
        group_count = len(self._groups.keys)
        if group_count:
            groups = self._groups.position[rows]
            sums = self._group_sums[:, :, self._steps.index(step)]
            sums[:, 0] += count * np.bincount(groups, minlength=group_count)
            sums[:, 1] += np.bincount(groups, reserves, group_count)

    def _note_made_bad(
        self, step: str, rows: Integers, was_good: Flags | bool, after: State, positions: Integers
    ) -> None:
        """Note how many rows a step has made bad, with an example. `positions` are the same rows' in `after`."""
        bad = np.flatnonzero(was_good & ~after.faults.good[positions])
        if len(bad):
            column, reason = after.faults.causes[after.faults.cause[positions[bad[0]]]]
            policy_id = self._ids[int(rows[bad[0]])]
            count, example = self._result.made_bad.get(step, (0, f"{policy_id}, whose {column} {reason}"))
            self._result.made_bad[step] = count + len(bad), example
