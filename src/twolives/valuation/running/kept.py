"""Finds the portfolio's columns that `--keep` copies to the end of the results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from twolives.errors import UsageError, suggestion
from twolives.io.sources.partitions import Partition
from twolives.portfolio.keys import common_type, key_column
from twolives.portfolio.layout import find_column


@dataclass(frozen=True)
class Kept:
    """One kept column in one partition of the input."""

    name: str | None
    """The partition's name for the column, or None if it lacks it."""
    kind: Any
    """The column's type in the results: a Polars type, or an Arrow type of decimals, which are copied as they are."""

    def cells(self, batch: pa.RecordBatch) -> pa.Array:
        """Return a batch's cells of the column, in the results' type."""
        if not isinstance(self.kind, pa.DataType):
            return key_column(batch, self.name, self.kind).rechunk().to_arrow()
        return pa.nulls(len(batch), self.kind) if self.name is None else batch[self.name]


def find_kept(name: str, partitions: Sequence[Partition], renamed: Mapping[str, str]) -> list[Kept]:
    """Find a column in each partition. `name` is the input's, or ours for a column that `[columns]` maps."""
    found = [
        find_column(name, partition) or find_column(renamed.get(name, name), partition) for partition in partitions
    ]
    kinds = [partition.schema.field(each).type for partition, each in zip(partitions, found, strict=True) if each]
    if not kinds:
        raise UsageError(
            f"can't keep {name!r}, which the portfolio doesn't have{suggestion(name, partitions[0].schema.names)}"
        )
    kind = kinds[0] if len(set(kinds)) == 1 and pa.types.is_decimal128(kinds[0]) else common_type(name, kinds)
    return [Kept(each, kind) for each in found]
