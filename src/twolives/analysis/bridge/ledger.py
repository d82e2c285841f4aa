"""Adds up what the steps did to the policies of one bucket."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from twolives.analysis.bridge.intake import group_columns
from twolives.analysis.bridge.stages import BASIS_STEPS, Stages
from twolives.analysis.bridge.states import State
from twolives.arrays import Flags, Floats, Integers
from twolives.valuation.workers.sums import Grouping, Sums, group

MOVERS = 10
"""How many are kept for each step."""


@dataclass
class Crossing:
    """What one bucket adds to the bridge."""

    error: str | None = None
    rejects: dict[str, pl.DataFrame] = field(default_factory=dict)
    """By side: the rows that proved bad only when they were valued."""
    left_out: int = 0
    rows: int = 0
    total: Floats = field(default_factory=lambda: np.zeros(0))
    """The policies, and then the reserve, by step."""
    groups: Sums | None = None
    """A flattened `total` for each group."""
    movers: dict[str, pl.DataFrame] = field(default_factory=dict)
    made_bad: dict[str, tuple[int, str]] = field(default_factory=dict)
    """By step: how many rows it made bad, and an example."""
    remainders: dict[str, float] = field(default_factory=dict)


def largest(movers: pl.DataFrame) -> pl.DataFrame:
    return movers.sort(pl.col("change").abs(), "policy_id", descending=[True, False]).head(MOVERS)


class Ledger:
    """Books each step's changes to the total, the groups and the movers. Rows are numbered from the old to the new."""

    def __init__(self, crossing: Crossing, sides: Sequence[pl.DataFrame], groups: int, stages: Stages) -> None:
        self.steps, self.time_steps = stages.steps, stages.time_steps
        crossing.total = np.zeros((2, len(self.steps)))
        self.crossing, self.ids = crossing, pl.concat([rows["policy_id"] for rows in sides], rechunk=True)
        self.keys, self.group = Grouping(pl.DataFrame(), np.zeros(len(self.ids), np.int64))
        if groups:
            self.keys, self.group = group(pl.concat([rows.select(group_columns(groups)) for rows in sides]))
        self.sums = np.zeros((len(self.keys), 2, len(self.steps)))

    def _to_groups(self, step: str, rows: Integers, policies: int, reserves: Floats) -> None:
        if len(self.keys):
            own, sums = self.group[rows], self.sums[:, :, self.steps.index(step)]
            sums[:, 0] += policies * np.bincount(own, minlength=len(self.keys))
            sums[:, 1] += np.bincount(own, reserves, len(self.keys))

    def book(self, step: str, rows: Integers, before: Floats, after: Floats, policies: int = 0) -> None:
        change = after - before
        self.crossing.total[:, self.steps.index(step)] = policies * len(rows), change.sum()
        self._to_groups(step, rows, policies, change)
        if step not in ("opening", "closing"):
            size = abs(change)
            top = np.flatnonzero(
                (size > 0) & (size >= (np.partition(size, -MOVERS)[-MOVERS] if len(size) > MOVERS else 0))
            )
            movers = {"policy_id": self.ids.gather(rows[top]), "before": before[top], "after": after[top]}
            self.crossing.movers[step] = largest(pl.DataFrame(movers | {"change": change[top]}))

    def move(self, old: Integers, new: Integers, reserves: Floats) -> None:
        """Take the policies that have changed their group to the new one."""
        moved = self.group[old] != self.group[new]
        self._to_groups("data", old[moved], -1, -reserves[moved])
        self._to_groups("data", new[moved], 1, reserves[moved])

    def note_bad(self, step: str, rows: Integers, was_good: Flags | bool, state: State, own: Integers) -> None:
        """`own` are the same rows, as `state` numbers them."""
        if len(bad := np.flatnonzero(was_good & ~state.faults.good[own])):
            column, reason = state.faults.causes[state.faults.cause[own[bad[0]]]]
            self.crossing.made_bad[step] = len(bad), f"{self.ids[int(rows[bad[0]])]}, whose {column} {reason}"

    def book_all(
        self, old: list[State], expected: list[Floats], new: list[State], match: Integers, kept: Sequence[Flags]
    ) -> None:
        olds, news, offset = np.flatnonzero(kept[0]), np.flatnonzero(kept[1]), len(match)
        going, ended = olds[match[olds] >= 0], olds[match[olds] < 0]
        added = news[~np.isin(news, match[going], kind="table")] if len(going) else news
        self.book("opening", olds, np.zeros(len(olds)), old[0].reserve[olds], 1)
        reserves = [old[0].reserve, *expected, *(each.reserve for each in old[1:])]
        for step, (was, now) in zip((*self.time_steps, "deaths"), itertools.pairwise(reserves), strict=True):
            self.book(step, olds, was[olds], now[olds])
        for step, (before, after) in zip(BASIS_STEPS, itertools.pairwise(new), strict=True):
            self.book(step, news + offset, before.reserve[news], after.reserve[news])
        moving = self.time_steps[-1], "deaths"
        for steps, states, own, first in ((moving, old, olds, 0), (BASIS_STEPS, new, news, offset)):
            for step, before, after in zip(steps, states, states[1:], strict=False):
                self.note_bad(step, own + first, before.faults.good[own], after, own)
        self.book("ended", ended, old[-1].reserve[ended], np.zeros(len(ended)), -1)
        self.book("data", match[going] + offset, old[-1].reserve[going], new[0].reserve[match[going]])
        self.move(going, match[going] + offset, old[-1].reserve[going])
        self.note_bad("data", going, old[-1].faults.good[going], new[0], match[going])
        self.book("new_business", added + offset, np.zeros(len(added)), new[0].reserve[added], 1)
        self.note_bad("new_business", added + offset, True, new[0], added)
        self.book("closing", news + offset, np.zeros(len(news)), new[-1].reserve[news], 1)
        if len(self.keys):
            self.crossing.groups = Sums(self.keys, self.sums.reshape(len(self.keys), -1))
