"""The policies whose couple may have others, which wait for the last pass."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from twolives.arrays import Floats, Integers, Records, join_records
from twolives.basis.basis import Basis
from twolives.kernels.policies import Policies
from twolives.kernels.records import EXPENSE, LEGS
from twolives.valuation.pricing.figures import Figures
from twolives.valuation.pricing.scenarios import adverse
from twolives.valuation.pricing.schema import totals
from twolives.valuation.workers.hashing import Hashes
from twolives.valuation.workers.spill import Partitions

LARGEST_KEPT = 10
_PARTITION_ROWS, _ROWS_IN_MEMORY = 100_000, 250_000


def linked_figures(basis: Basis, rows: Integers, hashes: Hashes, figures: Sequence[Figures]) -> Records:
    """What the last pass needs of each policy's valuation. `figures` is empty where the book is only checked."""
    expenses, tested = bool(basis.expenses), adverse(basis)
    kind = [
        ("row", "i8"),
        ("hash", "u8"),
        ("loss_variance", "f8"),
        ("charged", "f8"),
        ("leg_variances", "f8", (1 + len(basis.scenarios), LEGS if expenses else EXPENSE)),
        ("change", "f8", (len(tested), len(totals(expenses)))),  # in the totals, under each adverse scenario
    ]
    records = np.zeros(len(rows), kind)
    records["row"], records["hash"] = rows, hashes
    for position, out in enumerate(figures):
        records["leg_variances"][:, position] = out.leg_variances()
    if figures:
        records["loss_variance"], records["charged"] = figures[0].loss_variance, figures[0].charged
        for i, position in enumerate(tested):
            records["change"][:, i] = np.subtract(figures[position].summands(), figures[0].summands()).T
    return records


def linked_keys(couples: pl.Series, ids: pl.Series, labels: Iterable[pl.Series]) -> pl.DataFrame:
    return pl.DataFrame([couples.alias("\x1fcouple"), ids.alias("\x1fpolicy"), *labels])


@dataclass(frozen=True)
class Linked:
    keys: pl.DataFrame
    """The couple's id, the policy's, and then the group."""
    policies: Policies
    figures: Records

    def __getitem__(self, rows: Integers) -> "Linked":
        return Linked(self.keys[rows], self.policies[rows], self.figures.take(rows))


def joined(chunks: Sequence[Linked]) -> Linked:
    if len(chunks) == 1:
        return chunks[0]
    figures = join_records([chunk.figures for chunk in chunks])
    return Linked(pl.concat([chunk.keys for chunk in chunks]), Policies.joined([c.policies for c in chunks]), figures)


def _split(count: int, chunks: list[Linked]) -> list[Linked]:
    linked = joined(chunks)
    partition = (linked.figures["hash"] >> np.uint64(16)) % np.uint64(count)
    partition = partition.astype(np.min_scalar_type(count))  # small integers sort in linear time
    order = np.argsort(partition, kind="stable")
    return [linked[rows] for rows in np.split(order, np.searchsorted(partition[order], np.arange(1, count)))]


def couple_store(rows: int) -> Partitions[Linked]:
    count = max(rows // _PARTITION_ROWS, min(rows // 20_000, 32)) + 1  # enough to keep the threads evenly busy
    return Partitions(functools.partial(_split, count), _ROWS_IN_MEMORY)


def largest(variances: Floats, multiplicity: Floats) -> list[float]:
    """Of single couples, where each of the `variances` is that of so many."""
    each = variances / np.maximum(multiplicity, 1)
    kept = np.argpartition(each, -LARGEST_KEPT)[-LARGEST_KEPT:] if len(each) > LARGEST_KEPT else np.s_[:]
    copies = np.clip(multiplicity[kept], 1, LARGEST_KEPT).astype(np.intp)
    return sorted(np.repeat(each[kept], copies).tolist(), reverse=True)[:LARGEST_KEPT]
