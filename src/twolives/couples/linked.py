"""The policies whose couple may have others, which wait for the last pass."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from twolives.arrays import Floats, Integers, Records
from twolives.basis.basis import Basis
from twolives.kernels.policies import Policies
from twolives.pricing.figures import Figures, account_shape
from twolives.pricing.scenarios import adverse
from twolives.pricing.schema import totals
from twolives.workers.hashing import Hashes
from twolives.workers.spill import Partitions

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
        ("premium", "f8", (1 + len(basis.scenarios), 3 if expenses else 1)),  # its `premium_parts`
        ("deviation", "f8", (1 + len(basis.scenarios), account_shape(expenses)[1])),
        ("change", "f8", (len(tested), len(totals(expenses)))),  # in the totals, under each adverse scenario
    ]
    records = np.zeros(len(rows), kind)
    records["row"], records["hash"] = rows, hashes
    for position, out in enumerate(figures):
        records["premium"][:, position], records["deviation"][:, position] = out.premium_parts(), out.leg_deviations()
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
    figures = np.concatenate([chunk.figures.view(np.uint8) for chunk in chunks]).view(chunks[0].figures.dtype)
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
