"""The first pass. It counts rows, finds the couples that have several policies, and settles how text is read."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from twolives.io.reading.cells import is_text, series
from twolives.io.reading.numbers import tidy
from twolives.io.reading.text import plain
from twolives.io.sources.pieces import Piece, reading
from twolives.portfolio.keys import couple_ids
from twolives.portfolio.layout import Evidence, Layout, Reading
from twolives.portfolio.likeness import CURRENCY_COLUMNS
from twolives.valuation.workers.hashing import Hashes, hashed
from twolives.valuation.workers.spill import Tally
from twolives.valuation.workers.threads import Runner, Task


@dataclass(frozen=True)
class SharedCouples:
    """A filter on the hashes of the couples whose rows lie apart. It passes all of those, and 1 in 50 of the others."""

    bits: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(1, np.uint8))
    rows: int = 0
    """At least the number of rows whose couple has others, apart or adjacent."""

    def _places(self, hashes: Hashes) -> tuple[Any, Any]:
        slot = hashes >> np.uint64(62 - len(self.bits).bit_length())
        return (slot >> np.uint64(3)).astype(np.intp), np.uint8(1) << (slot & np.uint64(7)).astype(np.uint8)

    def mark(self, hashes: Hashes) -> None:
        np.bitwise_or.at(self.bits, *self._places(hashes))

    def may_hold(self, hashes: Hashes) -> NDArray[np.bool_]:
        byte, bit = self._places(hashes)
        found: NDArray[np.bool_] = self.bits[byte] & bit != 0
        return found


def _shared(tally: Tally, adjacent: int) -> SharedCouples:
    """Make the filter from a hash for each run of adjacent rows, and the number of rows in runs of several."""
    repeated, rows = [], adjacent
    for hashes, counts in tally.repeated():
        repeated.append(hashes)
        rows += int(counts.sum())
    size = min(1 << (4 * sum(map(len, repeated))).bit_length(), 1 << 28)
    shared = SharedCouples(np.zeros(size, np.uint8), rows)
    for hashes in repeated:
        shared.mark(hashes)
    return shared


@dataclass(frozen=True)
class Survey:
    rows: list[int]
    readings: list[Reading]
    shared: SharedCouples
    currencies: dict[str, set[str]]
    """Those that a column names, or that stand beside its amounts."""


class _Seen(NamedTuple):
    position: int
    rows: int
    evidence: Evidence
    hashes: Hashes
    """One for each run of adjacent rows of one couple."""
    adjacent: int
    """The rows in runs of several."""
    currencies: dict[str, set[str]]


def _currencies(cells: pa.Array, beside_amounts: bool) -> set[str]:
    text = series(cells).cast(pl.String)
    found = text.str.extract("([€$£])") if beside_amounts else tidy(text.unique()).str.to_uppercase()
    return set(found.drop_nulls().unique())


def starts_run(couples: pl.Series) -> NDArray[np.bool_]:
    """Tell which rows don't have the couple of the row before. A row without an id has a couple of its own."""
    starts: NDArray[np.bool_] = (couples != couples.shift(1)).fill_null(True).to_numpy()
    return starts


def in_long_run(starts: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell which rows are in a run of several, given those that start a run."""
    alone: NDArray[np.bool_] = starts & np.append(starts[1:], True)
    return ~alone


def _runs(couples: pl.Series) -> tuple[Hashes, int]:
    """Return a hash for each run of one couple, and the number of rows in runs of several."""
    starts = starts_run(couples)
    return hashed(couples.filter(starts).drop_nulls()), int(np.count_nonzero(in_long_run(starts)))


def _look(shared: Any, context: Any, batch: pa.RecordBatch, first_row: int, stop: Any) -> _Seen:
    (layout, couple_type), (position, name, texts, couple, named) = shared, context
    with reading(name):
        batch = layout.with_ids_blanked(batch, {"couple_id": couple} if couple else {})
        hashes, adjacent = _runs(couple_ids(batch, couple, couple_type)) if couple else (np.zeros(0, np.uint64), 0)
        amounts = [theirs for ours, theirs in texts.items() if layout.columns[ours].large]
        currencies = {each: _currencies(batch[each], each in amounts) for each in (*named, *amounts)}
        return _Seen(position, len(batch), layout.evidence(batch, texts), hashes, adjacent, currencies)


def survey(pieces: Sequence[Piece], layout: Layout, couple_type: Any, runner: Runner) -> Survey:
    """Without a `couple_type`, couples aren't looked for."""
    tasks, rows = [], []
    for position, piece in enumerate(pieces):
        texts, couple = layout.text_columns(piece), layout.names_in(piece).get("couple_id") if couple_type else None
        named = [
            name
            for name in layout.unused(piece)
            if plain(name) in CURRENCY_COLUMNS and piece.schema.names.count(name) == 1
            if is_text(piece.schema.field(name).type) or pa.types.is_integer(piece.schema.field(name).type)
        ]
        columns = list(dict.fromkeys([*texts.values(), *named, *([couple] if couple else [])]))
        rows.append(0 if columns or piece.rows is None else piece.rows)
        if columns or piece.rows is None:
            tasks.append(Task(piece, columns, context=(position, piece.name, texts, couple, named)))
    by_file: dict[str, Evidence] = {piece.name: defaultdict(Counter) for piece in pieces}
    everywhere: Evidence = defaultdict(Counter)
    tally, currencies = Tally(), defaultdict[str, set[str]](set)
    adjacent: list[int] = []

    def consume(found: _Seen) -> None:
        position = found.position
        rows[position] += found.rows
        tally.add(found.hashes)
        adjacent.append(found.adjacent)
        for name, seen in found.currencies.items():
            currencies[name] |= seen
        for name, counts in found.evidence.items():
            by_file[pieces[position].name][name].update(counts)
            everywhere[name].update(counts)

    if tasks:
        runner.over_batches(_look, (layout, couple_type), tasks, consume)
    readings = [layout.reading(piece, by_file[piece.name], everywhere) for piece in pieces]
    return Survey(rows, readings, _shared(tally, sum(adjacent)), currencies)
