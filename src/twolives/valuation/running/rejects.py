"""Keeps count of bad rows, and says what is wrong."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from twolives.io.reading.faults import no_rejects

_SHOWN, _CAUSES_SHOWN = 5, 10


class Rejects:
    """Counts a book's bad rows by cause, and keeps the `first` few for a message.

    `files` are the inputs' names and counts of rows, in order. A quote's grid `repeats` each row. Each
    of those counts, and its reject says in the column `grid` which it is.
    """

    def __init__(self, files: Sequence[tuple[str, int]], repeats: int = 1) -> None:
        self._repeats = repeats
        self._names = [name for name, _ in files]
        self._starts = np.cumsum([0, *(rows for _, rows in files)])
        self.causes: Counter[tuple[str, str]] = Counter()
        none = no_rejects() if repeats == 1 else no_rejects().with_columns(grid=pl.lit(None, pl.String))
        self.first = self.located(none)

    @property
    def count(self) -> int:
        """The number of bad rows so far."""
        return self.causes.total()

    def none(self) -> pl.DataFrame:
        """Return an empty frame with the columns that this book's bad rows have."""
        return self.first.clear()

    def located(self, rejects: pl.DataFrame) -> pl.DataFrame:
        """Add each bad row's file and its row there, if the book has several files. `row` counts through all."""
        if len(self._names) == 1:
            return rejects
        rows = rejects["row"].to_numpy()
        file = np.searchsorted(self._starts, rows) - 1
        return rejects.with_columns(
            file=pl.Series(self._names).gather(file), file_row=pl.Series(rows - self._starts[file])
        )

    def add(self, rejects: pl.DataFrame) -> pl.DataFrame:
        """Count some more bad rows, and return them as `located` does."""
        for column, reason, count in rejects.group_by("column", "reason", maintain_order=True).len().iter_rows():
            self.causes[column, reason] += count
        rejects = self.located(rejects)
        self.first = pl.concat([self.first, rejects]).bottom_k(_SHOWN, by="row").sort("row")
        return rejects

    def message(self, advice: str = "") -> str:
        """Return the error's text: the count and the `advice`, the first few rows, and the commonest causes."""
        rows = "rows" if self._repeats == 1 else "quotes"
        lines = [f"{self.count:,} of {self._starts[-1] * self._repeats:,} {rows} are bad{advice}"]
        for row in self.first.iter_rows(named=True):
            place = f"{row.get('file', self._names[0])}, row {row.get('file_row', row['row'])}"
            if "grid" in row:
                place += f" at {row['grid']}"
            column = f", column {row['column']}" if row["column"] else ""
            value = "empty" if row["value"] is None else f"value {row['value'][:80]!r}"
            lines.append(f"  {place}{column}, {value}: {row['reason']}")
        if self.count > 1:
            lines.append("By cause:")
            for (column, reason), count in self.causes.most_common(_CAUSES_SHOWN):
                lines.append(f"  {count:,} × {f'{column}: ' if column else ''}{reason}")
            if len(self.causes) > _CAUSES_SHOWN:
                lines.append(f"  and {len(self.causes) - _CAUSES_SHOWN} more causes")
        return "\n".join(lines)
