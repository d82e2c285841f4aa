"""The portfolio's columns that `--keep` copies to the end of the results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from twolives.errors import UsageError, suggestion
from twolives.io.sources.pieces import Piece
from twolives.portfolio.keys import common_type, key_column
from twolives.portfolio.layout import find_column


@dataclass(frozen=True)
class Kept:
    """Where one piece has a kept column, and the type that the column has in the results."""

    name: str | None
    kind: Any
    """A Polars type; or an Arrow type of decimals, which are copied as they are."""

    def cells(self, batch: pa.RecordBatch) -> pa.Array:
        if not isinstance(self.kind, pa.DataType):
            return key_column(batch, self.name, self.kind).rechunk().to_arrow()
        return pa.nulls(len(batch), self.kind) if self.name is None else batch[self.name]


def find_kept(name: str, pieces: Sequence[Piece], renamed: Mapping[str, str]) -> list[Kept]:
    """The column in each piece. `name` is the input's, or ours for a column that `[columns]` maps."""
    found = [find_column(name, piece) or find_column(renamed.get(name, name), piece) for piece in pieces]
    kinds = [piece.schema.field(each).type for piece, each in zip(pieces, found, strict=True) if each]
    if not kinds:
        raise UsageError(
            f"can't keep {name!r}, which the portfolio doesn't have{suggestion(name, pieces[0].schema.names)}"
        )
    kind = kinds[0] if len(set(kinds)) == 1 and pa.types.is_decimal128(kinds[0]) else common_type(name, kinds)
    return [Kept(each, kind) for each in found]
