"""What is wrong, or doubtful, in the rows of one batch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from twolives.named_warnings import NamedWarning

REJECTS = pl.Schema(
    {"row": pl.Int64, "policy_id": pl.String, "column": pl.String, "value": pl.String, "reason": pl.String}
)


class Faults:
    """Keeps each bad row's first cause. A mask may be one value, which stands for all rows."""

    def __init__(self, rows: int) -> None:
        self.causes: list[tuple[str, str]] = []
        self.cause = np.full(rows, -1, np.int32)
        self.warnings: dict[str, NDArray[np.bool_]] = {}

    def add(self, mask: Any, column: str, reason: str) -> None:
        if mask.any() if isinstance(mask, np.ndarray) else mask:
            self.cause[mask & self.good] = len(self.causes)
            self.causes.append((column, reason))

    def warn(self, mask: Any, name: str, warning: str) -> None:
        if np.any(mask):
            self.warnings[NamedWarning(name, warning)] = np.broadcast_to(mask, self.cause.shape)

    @property
    def good(self) -> NDArray[np.bool_]:
        return self.cause < 0

    def counted_warnings(self, first_row: int) -> dict[str, tuple[int, int]]:
        """Each warning's count of good rows, and the first of them."""
        doubted = {text: np.flatnonzero(mask & self.good) for text, mask in self.warnings.items()}
        return {text: (len(rows), first_row + int(rows[0])) for text, rows in doubted.items() if len(rows)}

    def rejects(
        self, batch: pa.RecordBatch, names: Mapping[str, str], first_row: int, ids: pl.Series | None
    ) -> pl.DataFrame:
        """One record for each bad row. `names` gives the input's name for each of our columns."""
        frames = [pl.DataFrame(schema=REJECTS)]
        for index, (column, reason) in enumerate(self.causes):
            rows = np.flatnonzero(self.cause == index)
            dated = column.replace("age_", "birth_date_").replace("elapsed", "issue_date")
            for each in dict.fromkeys((dated, column)):  # a row is shown by its date where it has one
                name = names.get(each, each)
                cells = batch[name].take(rows).to_pylist() if name in batch.schema.names else [None] * len(rows)
                values = pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)
                shown = values.is_not_null().to_numpy() | (each == column or column not in names) & (
                    each == column or each in names
                )
                frame = pl.DataFrame({"row": rows + first_row, "value": values}).with_columns(
                    policy_id=pl.lit(None, pl.String) if ids is None else ids.gather(rows).cast(pl.String),
                    column=pl.lit(name if name.isprintable() else None, pl.String),
                    reason=pl.lit(reason),
                )
                frames.append(frame.select(REJECTS.names()).filter(shown))
                rows = rows[~shown]
        return pl.concat(frames).sort("row") if self.causes else frames[0]
