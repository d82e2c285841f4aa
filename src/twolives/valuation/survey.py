"""The first pass. It counts rows, finds the couples that have several policies, and settles how text is read."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from twolives.portfolio.hashing import Hashes, hashed
from twolives.portfolio.keys import couple_ids
from twolives.reading.layout import Evidence, Layout, Reading
from twolives.reading.pieces import Piece, reading
from twolives.valuation.spill import Tally
from twolives.valuation.threads import Runner, Task


@dataclass(frozen=True)
class SharedCouples:
    """A filter on the hashes of couples with several rows. It passes all of those, and about 1 in 50 of the others."""

    bits: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(1, np.uint8))
    rows: int = 0

    def _places(self, hashes: Hashes) -> tuple[Any, Any]:
        slot = hashes >> np.uint64(62 - len(self.bits).bit_length())
        return (slot >> np.uint64(3)).astype(np.intp), np.uint8(1) << (slot & np.uint64(7)).astype(np.uint8)

    def mark(self, hashes: Hashes) -> None:
        np.bitwise_or.at(self.bits, *self._places(hashes))

    def may_hold(self, hashes: Hashes) -> NDArray[np.bool_]:
        byte, bit = self._places(hashes)
        found: NDArray[np.bool_] = self.bits[byte] & bit != 0
        return found


def _shared(tally: Tally) -> SharedCouples:
    repeated, rows = [], 0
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


def _look(
    shared: Any, context: Any, batch: pa.RecordBatch, first_row: int, stop: Any
) -> tuple[int, int, Evidence, Hashes]:
    (layout, couple_type), (position, name, texts, couple) = shared, context
    with reading(name):
        batch = layout.with_ids_blanked(batch, {"couple_id": couple} if couple else {})
        hashes = hashed(couple_ids(batch, couple, couple_type).drop_nulls()) if couple else np.zeros(0, np.uint64)
        return position, len(batch), layout.evidence(batch, texts), hashes


def survey(pieces: Sequence[Piece], layout: Layout, couple_type: Any, runner: Runner) -> Survey:
    """Without a `couple_type`, couples aren't looked for."""
    tasks, rows = [], []
    for position, piece in enumerate(pieces):
        texts, couple = layout.text_columns(piece), layout.names_in(piece).get("couple_id") if couple_type else None
        columns = list(dict.fromkeys([*texts.values(), *([couple] if couple else [])]))
        rows.append(0 if columns or piece.rows is None else piece.rows)
        if columns or piece.rows is None:
            tasks.append(Task(piece, columns, context=(position, piece.name, texts, couple)))
    by_file: dict[str, Evidence] = {piece.name: defaultdict(Counter) for piece in pieces}
    everywhere: Evidence = defaultdict(Counter)
    tally = Tally()

    def consume(found: tuple[int, int, Evidence, Hashes]) -> None:
        position, count, evidence, hashes = found
        rows[position] += count
        tally.add(hashes)
        for name, counts in evidence.items():
            by_file[pieces[position].name][name].update(counts)
            everywhere[name].update(counts)

    if tasks:
        runner.over_batches(_look, (layout, couple_type), tasks, consume)
    return Survey(rows, [layout.reading(piece, by_file[piece.name], everywhere) for piece in pieces], _shared(tally))
