"""The last pass: brings each couple's policies together, checks that they agree, and finds their covariances."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from twolives.kernels.records import PAIR, POLICY
from twolives.kernels.run import Engine, Floats, Records
from twolives.portfolio.packing import take
from twolives.reading.faults import REJECTS
from twolives.valuation.groups import Sums, add_up, group
from twolives.valuation.pricer import Pricer
from twolives.valuation.results import ratio
from twolives.valuation.spill import Partitions

SAME_AGE = 0.003
"""In years: about a day, so that an age and a birth date can match."""
LARGEST_KEPT = 10
_PARTITION_ROWS, _ROWS_IN_MEMORY, _PAIRS_AT_ONCE = 100_000, 250_000, 200_000


def linked_record(bases: int) -> np.dtype[np.void]:
    """A valued policy. `deviation` is that of its benefit and its premium annuity under each basis."""
    own = [
        ("row", "i8"),
        ("hash", "u8"),
        ("parts", "i8", (bases,)),
        ("loss_variance", "f8"),
        ("deviation", "f8", (bases, 2)),
    ]
    return np.dtype([("policy", POLICY), *own], align=True)


@dataclass(frozen=True)
class Linked:
    """Policies whose couple may have others. `keys` holds the couple's id, the policy's, and then the group."""

    keys: pl.DataFrame
    records: Records

    def __getitem__(self, rows: Any) -> "Linked":
        return Linked(self.keys[rows], take(self.records, rows))


def _joined(chunks: Sequence[Linked]) -> Linked:
    if len(chunks) == 1:
        return chunks[0]
    kind = chunks[0].records.dtype
    records = np.concatenate([chunk.records.view(np.uint8) for chunk in chunks]).view(kind)
    return Linked(pl.concat([chunk.keys for chunk in chunks]), records)


def _split(count: int, chunks: list[Linked]) -> list[Linked]:
    linked = _joined(chunks)
    partition = (linked.records["hash"] >> np.uint64(16)) % np.uint64(count)
    partition = partition.astype(np.min_scalar_type(count))  # small integers sort in linear time
    order = np.argsort(partition, kind="stable")
    return [linked[rows] for rows in np.split(order, np.searchsorted(partition[order], np.arange(1, count)))]


def couple_store(rows: int) -> Partitions[Linked]:
    count = max(rows // _PARTITION_ROWS, min(rows // 5000, 32)) + 1  # enough to keep the threads evenly busy
    return Partitions(functools.partial(_split, count), _ROWS_IN_MEMORY)


def largest(variances: Floats) -> list[float]:
    if len(variances) > LARGEST_KEPT:
        variances = np.partition(variances, -LARGEST_KEPT)[-LARGEST_KEPT:]
    return sorted(variances.tolist(), reverse=True)


@dataclass
class Links:
    """What the couples of one partition add to the sums over single policies. Figures follow `VARIANCES`."""

    further_policies: int
    rejects: pl.DataFrame
    totals: Floats
    largest: list[float]
    groups: pl.DataFrame | None = None
    between: list[Sums] | None = None
    """Keyed by two positions in `groups`, `a` ≤ `b`. Each pair of policies counts once."""


def _differences(lives: dict[str, Any], first: Any, order: slice) -> dict[str, Any]:
    """Where each row disagrees with its couple's first, with its own lives taken in that order."""
    own = {name: each[order] for name, each in lives.items()}
    firsts = {name: each.take(first, axis=1) for name, each in lives.items()}
    return {
        "how many lives there are": (own["single"] != firsts["single"])[0],
        "the ages": (abs(own["age"] - firsts["age"]) > SAME_AGE).any(axis=0),
        "the sexes": (own["sex"] + firsts["sex"] == 1).any(axis=0),  # one M and one F
        "who is alive": (own["alive"] != firsts["alive"]).any(axis=0),
    }


def _match(linked: Linked, policies: Records, couple: Any, first: Any, column: str) -> tuple[Any, pl.DataFrame]:
    """Which rows have the lives in the other order, and all rows of the couples that disagree."""
    lives = {name: np.atleast_2d(policies[name].T).copy() for name in ("single", "age", "sex", "alive")}
    straight, crossed = (_differences(lives, first, order) for order in (slice(None), slice(None, None, -1)))
    swapped = np.any(list(straight.values()), axis=0)
    odd = np.flatnonzero(swapped & np.any(list(crossed.values()), axis=0))
    nearer = np.where(
        straight["the ages"] & ~crossed["the ages"] & ~lives["single"][0],
        list(crossed.values()),
        list(straight.values()),
    )
    cause = np.full(len(policies), -1)
    cause[couple[odd]] = nearer[:, odd].argmax(axis=0)
    rows = np.flatnonzero(cause[couple] >= 0)
    reasons = pl.Series([f"the rows of this couple disagree on {what}" for what in straight])
    ids = linked.keys[rows].select(pl.nth(1).cast(pl.String), pl.nth(0).cast(pl.String))
    columns = [
        linked.records["row"][rows],
        ids[:, 0],
        [column] * len(rows),
        ids[:, 1],
        reasons.gather(cause[couple[rows]]),
    ]
    return swapped, pl.DataFrame(dict(zip(REJECTS, columns, strict=True)), schema=REJECTS)


def _pairs(first: Any) -> Iterator[tuple[Any, Any]]:
    """Every pair of rows of one couple, in lots of bounded size."""
    earlier = np.arange(len(first)) - first
    lots = np.cumsum(earlier) // _PAIRS_AT_ONCE
    for rows in np.split(np.arange(len(first)), np.flatnonzero(np.diff(lots)) + 1):
        later = np.repeat(rows, earlier[rows])
        yield (
            first[later] + np.arange(len(later)) - np.repeat(np.cumsum(earlier[rows]) - earlier[rows], earlier[rows]),
            later,
        )


class _Correlator:
    """Covariances under one basis: correlations on the first row's mortality, times each policy's own deviations."""

    def __init__(
        self, engine: Engine, policies: Records, first: Any, swapped: Any, parts: Any, deviation: Floats
    ) -> None:
        self.engine, self.policies, self.first, self.swapped, self.parts = engine, policies, first, swapped, parts
        self.own, self.common = deviation, deviation.copy()
        differs = np.zeros(len(policies), np.bool_)
        for name in ("curve", "widowed_curve", "rating", "sex", "age"):
            x, y = np.isnan(policies[name].T) if name == "age" else policies[name].T.copy()
            differs |= (np.where(swapped, y, x) != x[first]) | (np.where(swapped, x, y) != y[first])
        rows = np.flatnonzero(differs)
        self.common[rows] = np.sqrt(np.maximum(self._on_first(rows, rows)[:, [0, 3]], 0))

    def _on_first(self, a: Any, b: Any) -> Floats:
        wanted = np.zeros(len(a), PAIR)
        wanted["lives"], wanted["parts"] = self.first[a], (np.maximum(self.parts[a], self.parts[b]) + 1) // 2
        wanted["policy"], wanted["swapped"] = np.c_[a, b], np.c_[self.swapped[a], self.swapped[b]]
        wanted["deviation"] = np.c_[self.common[a], self.common[b]]
        return self.engine.pairs(self.policies, wanted) if len(a) else np.zeros((0, 4))

    def covariances(self, a: Any, b: Any) -> list[Floats]:
        """For each pair, in the order of `VARIANCES`: half of what it adds to a sum that holds both policies."""
        scale = self.common[a, :, None] * self.common[b, None, :]
        correlation = np.clip(np.nan_to_num(ratio(self._on_first(a, b).reshape(-1, 2, 2), scale)), -1, 1)
        own = self.own * np.c_[np.ones(len(self.own)), self.policies["annual_premium"]]
        matrix = correlation * own[a, :, None] * own[b, None, :]
        benefits, premiums, across = matrix[:, 0, 0], matrix[:, 1, 1], matrix[:, 0, 1] + matrix[:, 1, 0]
        return [benefits, premiums, across / 2, benefits + premiums - across]


def link_couples(shared: tuple[Sequence[Pricer], str, bool], chunks: list[Linked], stop: Any) -> Links:
    """`shared` holds the pricers, the input's name for `couple_id`, and whether covariances are wanted."""
    pricers, column, valuing = shared
    linked = _joined(chunks)
    places = pl.DataFrame({"couple": linked.keys[:, 0], "row": linked.records["row"]})
    linked = linked[places.select(pl.arg_sort_by("couple", "row")).to_series().to_numpy()]
    couple = linked.keys[:, 0].rle_id().to_numpy().astype(np.intp)
    first = np.searchsorted(couple, couple)
    policies = linked.records["policy"].copy()
    swapped, rejects = _match(linked, policies, couple, first, column)
    links = Links(int((first != np.arange(len(first))).sum()), rejects, np.zeros((len(pricers), 4)), [])
    if len(rejects) or not valuing or not len(policies):
        return links
    by_couple = np.bincount(couple, linked.records["loss_variance"]).astype(np.float64)
    if linked.keys.width > 2:
        links.groups, position = group(linked.keys[:, 2:])
        links.between = []
    for basis, pricer in enumerate(pricers):
        parts, deviation = (linked.records[name][:, basis] for name in ("parts", "deviation"))
        correlator = _Correlator(pricer.engine(policies, stop=stop), policies, first, swapped, parts, deviation)
        for a, b in _pairs(first):
            halves = correlator.covariances(a, b)
            links.totals[basis] += [2 * half.sum() for half in halves]
            if basis == 0:
                by_couple += 2 * np.bincount(couple[a], halves[3], len(by_couple))
            if basis == 0 and links.between is not None:
                ends = np.sort([position[a], position[b]], axis=0)
                keys, pair = group(pl.DataFrame({"a": ends[0], "b": ends[1]}))
                links.between.append(Sums(keys, add_up(pair, len(keys), halves)))
    links.largest = largest(by_couple)
    return links
