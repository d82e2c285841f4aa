"""Puts aside the policies whose couple may have other rows, until the last pass *links* them."""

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
from twolives.valuation.workers.spill import Buckets, rows_by_bucket

LARGEST_KEPT = 10
"""The summary names the loss variances of so many couples, to show how concentrated the risk is."""
_BUCKET_ROWS, _ROWS_IN_MEMORY = 100_000, 250_000
_SMALL_BUCKET_ROWS, _MOST_SMALL_BUCKETS = 20_000, 32
"""Few rows get smaller buckets, so that every thread has some to link."""


def linked_figures(basis: Basis, rows: Integers, hashes: Hashes, figures: Sequence[Figures]) -> Records:
    """Return a record for each policy, of what the last pass needs from its valuation.

    `figures` has those under the base and each scenario. It is empty where the book is only checked.
    """
    expenses, tested = bool(basis.expenses), adverse(basis)
    kind = [
        ("row", "i8"),
        ("hash", "u8"),
        ("loss_variance", "f8"),
        ("charged", "f8"),
        ("leg_variances", "f8", (1 + len(basis.scenarios), LEGS if expenses else EXPENSE)),
        ("change", "f8", (len(tested), len(totals(basis)))),  # in the totals, under each adverse scenario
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
    """Return the `keys` of some rows. The ids get names that no grouping column can have."""
    return pl.DataFrame([couples.alias("\x1fcouple"), ids.alias("\x1fpolicy"), *labels])


@dataclass(frozen=True)
class Linked:
    """Some policies that wait for the last pass."""

    keys: pl.DataFrame
    """For each row: the couple's id, the policy's id, and then the labels of its group."""
    policies: Policies
    figures: Records
    """For each row, the record that `linked_figures` makes."""

    def __getitem__(self, rows: Integers) -> "Linked":
        return Linked(self.keys[rows], self.policies[rows], self.figures.take(rows))


def joined(chunks: Sequence[Linked]) -> Linked:
    """Put some waiting policies end to end."""
    if len(chunks) == 1:
        return chunks[0]
    figures = join_records([chunk.figures for chunk in chunks])
    return Linked(pl.concat([chunk.keys for chunk in chunks]), Policies.joined([c.policies for c in chunks]), figures)


def _split(count: int, chunks: list[Linked]) -> list[Linked]:
    """Share out policies among `count` buckets, so that each couple lies in one."""
    linked = joined(chunks)
    return [linked[rows] for rows in rows_by_bucket(linked.figures["hash"] >> np.uint64(16), count)]


def couple_store(rows: int) -> Buckets[Linked]:
    """Return an empty store for about so many waiting rows."""
    count = max(rows // _BUCKET_ROWS, min(rows // _SMALL_BUCKET_ROWS, _MOST_SMALL_BUCKETS)) + 1
    if count > 1:  # an even number keeps two threads busy to the end
        count -= count % 2
    return Buckets(functools.partial(_split, count), _ROWS_IN_MEMORY)


def largest(variances: Floats, multiplicity: Floats) -> list[float]:
    """Return the largest loss variances of single couples. Each of the `variances` is that of `multiplicity`
    couples.
    """
    each = variances / np.maximum(multiplicity, 1)
    kept = np.argpartition(each, -LARGEST_KEPT)[-LARGEST_KEPT:] if len(each) > LARGEST_KEPT else np.s_[:]
    copies = np.clip(multiplicity[kept], 1, LARGEST_KEPT).astype(np.intp)
    return sorted(np.repeat(each[kept], copies).tolist(), reverse=True)[:LARGEST_KEPT]
