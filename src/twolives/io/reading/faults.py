"""Records which rows of one batch are bad and why, and which rows have a warning."""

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
"""The columns of a reject, which is the record of a bad row that the user gets."""
_NO_REJECTS = pl.DataFrame(schema=REJECTS)
_GOOD, _PASSED_OVER = -1, -2


def no_rejects() -> pl.DataFrame:
    """Return a frame of rejects that has no rows. A copy takes a hundredth of the time that a new one does."""
    return _NO_REJECTS.clone()


class Faults:
    """Keeps the first fault of each bad row in a batch, and the rows that each warning concerns.

    A mask may be one value, which stands for all rows.
    """

    def __init__(self, rows: int) -> None:
        self.causes: list[tuple[str, str]] = []
        """The column and the reason of each fault that was found."""
        self.cause = np.full(rows, _GOOD, np.int32)
        """For each row, the position of its fault in `causes`. It is negative for a row that has none."""
        self.warnings: dict[str, NDArray[np.bool_]] = {}
        """The mask of the rows that each warning concerns."""

    def add(self, mask: Any, column: str, reason: str) -> None:
        """Mark the rows in `mask` as bad. A row that is bad already keeps its first fault."""
        any_row = mask.any() if isinstance(mask, np.ndarray) else mask
        if any_row:
            self.cause[mask & self.good] = len(self.causes)
            self.causes.append((column, reason))

    def warn(self, mask: Any, name: str, warning: str) -> None:
        """Record a warning about the rows in `mask`. `name` is that by which a basis can accept it."""
        if np.any(mask):
            named = NamedWarning(name, warning)
            self.warnings[named] = np.broadcast_to(mask, self.cause.shape) | self.warnings.get(named, False)

    def pass_over(self, mask: Any) -> None:
        """Take the good rows in `mask` out of the run. They are then neither good nor bad, and get no warning."""
        self.cause[mask & self.good] = _PASSED_OVER

    @property
    def good(self) -> NDArray[np.bool_]:
        """A mask of the rows that have no fault, and aren't passed over."""
        good: NDArray[np.bool_] = self.cause == _GOOD
        return good

    @property
    def passed_over(self) -> NDArray[np.bool_]:
        """A mask of the rows that were taken out of the run."""
        passed_over: NDArray[np.bool_] = self.cause == _PASSED_OVER
        return passed_over

    def counted_warnings(self, first_row: int) -> dict[str, tuple[int, int]]:
        """Return, for each warning that concerns good rows, how many they are and the number of the first.

        `first_row` is the number of the batch's first row.
        """
        counted = {}
        for warning, mask in self.warnings.items():
            rows = np.flatnonzero(mask & self.good)
            if len(rows):
                counted[warning] = (len(rows), first_row + int(rows[0]))
        return counted

    def rejects(
        self, batch: pa.RecordBatch, names: Mapping[str, str], first_row: int, ids: pl.Series | None
    ) -> pl.DataFrame:
        """Return a reject for each bad row, in order. `names` gives the input's name for each of our columns.

        A fault in an age or in the time elapsed is shown by the date that it comes from, where the row has that date,
        or where the input has only the column of dates.
        """
        frames = [no_rejects()]
        if not self.causes:
            return frames[0]

        def records(rows: NDArray[np.intp], column: str, reason: str) -> pl.DataFrame:
            name = names.get(column, column)
            frame = pl.DataFrame({"row": rows + first_row, "value": _cells_as_text(batch, name, rows)}).with_columns(
                policy_id=pl.lit(None, pl.String) if ids is None else ids.gather(rows).cast(pl.String),
                column=pl.lit(name if name.isprintable() else None, pl.String),
                reason=pl.lit(reason),
            )
            return frame.select(REJECTS.names())

        for index, (column, reason) in enumerate(self.causes):
            rows = np.flatnonzero(self.cause == index)
            date_column = column.replace("age_", "birth_date_").replace("elapsed", "issue_date")
            if date_column != column:
                by_date = records(rows, date_column, reason)
                only_dates = date_column in names and column not in names
                shown_by_date = by_date["value"].is_not_null().to_numpy() | only_dates
                frames.append(by_date.filter(shown_by_date))
                rows = rows[~shown_by_date]
            frames.append(records(rows, column, reason))
        return pl.concat(frames).sort("row")


class FaultsOfPart(Faults):
    """Passes on the faults of one part of each row, such as a benefit, in the `rows` that have that part.

    A reason gets the `label` before it, and `columns` renames the columns that the part has to itself.
    """

    def __init__(self, whole: Faults, rows: Any, label: str, columns: Mapping[str, str]) -> None:
        self.causes, self.cause, self.warnings = whole.causes, whole.cause, whole.warnings
        self.rows = rows
        self.broken: Any = np.False_
        """The rows that have broken a rule, whether or not they have the part."""
        self._label = label
        self._columns = columns

    def add(self, mask: Any, column: str, reason: str) -> None:
        """Mark the rows in `mask` as bad, if they have the part."""
        if np.any(mask):
            self.broken = self.broken | mask
            super().add(mask & self.rows, self._columns.get(column, column), self._label + reason)

    def warn(self, mask: Any, name: str, warning: str) -> None:
        """Record a warning about the rows in `mask` that have the part."""
        if np.any(mask):
            super().warn(mask & self.rows, name, warning)


def _cells_as_text(batch: pa.RecordBatch, name: str, rows: NDArray[np.intp]) -> pl.Series:
    """Return some rows' cells in one column as text. They are all null if the batch has no such column."""
    cells = batch[name].take(rows).to_pylist() if name in batch.schema.names else [None] * len(rows)
    return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)
