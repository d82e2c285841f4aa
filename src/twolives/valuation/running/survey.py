"""Makes the first pass over a portfolio, which reads only the couples' ids and the columns of text.

It counts the rows, settles how numbers and dates in text are written, and finds the couples whose rows lie apart. A
*stretch* is some adjacent rows of one couple, so those are the couples that have several stretches.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from twolives.arrays import Flags
from twolives.io.reading.cells import is_text, series
from twolives.io.reading.numbers import tidy
from twolives.io.reading.text import plain
from twolives.io.sources.partitions import Partition, reading
from twolives.portfolio.keys import couple_ids
from twolives.portfolio.layout import Evidence, Layout, Reading
from twolives.portfolio.likeness import CURRENCY_COLUMNS
from twolives.valuation.workers.hashing import Hashes, hashed
from twolives.valuation.workers.spill import Tally
from twolives.valuation.workers.threads import Runner, Task


@dataclass(frozen=True)
class SharedCouples:
    """Tells by their hashes which couples may have rows that lie apart.

    It is a Bloom filter with one bit for each couple. It passes all such couples, and about 1 in 50 of the others.
    """

    bits: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(1, np.uint8))
    rows: int = 0
    """At least the number of rows whose couple has others, apart or adjacent."""

    def _places(self, hashes: Hashes) -> tuple[NDArray[np.intp], NDArray[np.uint8]]:
        """Return each hash's byte and the mask of its bit there, which its leading bits choose."""
        slot = hashes >> np.uint64(62 - len(self.bits).bit_length())
        return (slot >> np.uint64(3)).astype(np.intp), np.uint8(1) << (slot & np.uint64(7)).astype(np.uint8)

    def mark(self, hashes: Hashes) -> None:
        """Add some couples to the filter."""
        np.bitwise_or.at(self.bits, *self._places(hashes))

    def may_hold(self, hashes: Hashes) -> NDArray[np.bool_]:
        """Tell which of these couples may have been added."""
        byte, bit = self._places(hashes)
        found: NDArray[np.bool_] = self.bits[byte] & bit != 0
        return found


def _shared(tally: Tally, adjacent: int) -> SharedCouples:
    """Make the filter from a hash for each stretch, and the number of rows in stretches of several."""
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
    """What the first pass found. The lists have an item for each partition."""

    rows: list[int]
    readings: list[Reading]
    shared: SharedCouples
    currencies: dict[str, set[str]]
    """By column, the currencies that it names, or that stand beside its amounts."""


class _Seen(NamedTuple):
    """What one batch showed. `position` is that of its partition."""

    position: int
    rows: int
    evidence: Evidence
    hashes: Hashes
    """The couple's hash, for each stretch."""
    adjacent: int
    """The number of rows in stretches of several."""
    currencies: dict[str, set[str]]


def _currencies(cells: pa.Array, beside_amounts: bool) -> set[str]:
    """Return the currencies in a column: the signs `beside_amounts`, or else the cells themselves."""
    text = series(cells).cast(pl.String)
    found = text.str.extract("([€$£])") if beside_amounts else tidy(text.unique()).str.to_uppercase()
    return set(found.drop_nulls().unique())


def starts_stretch(couples: pl.Series) -> NDArray[np.bool_]:
    """Tell which rows don't have the couple of the row before. A row without an id has a couple of its own."""
    starts: NDArray[np.bool_] = (couples != couples.shift(1)).fill_null(True).to_numpy()
    return starts


def in_long_stretch(starts: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell which rows are in a stretch of several, given those that start a stretch."""
    alone: NDArray[np.bool_] = starts & np.append(starts[1:], True)
    return ~alone


def _stretches(couples: pl.Series) -> tuple[Hashes, int]:
    """Return a hash for each stretch, and the number of rows in stretches of several."""
    starts = starts_stretch(couples)
    return hashed(couples.filter(starts).drop_nulls()), int(np.count_nonzero(in_long_stretch(starts)))


class _ToRead(NamedTuple):
    """The columns that the survey reads in one partition, by that partition's own names."""

    position: int
    partition: str
    texts: Mapping[str, str]
    """Those that hold numbers or dates as text, by our name for each."""
    couple: str | None
    currencies: Sequence[str]

    @property
    def columns(self) -> list[str]:
        """All of those columns, each once."""
        return list(dict.fromkeys(filter(None, [*self.texts.values(), *self.currencies, self.couple])))


def _currency_columns(partition: Partition, layout: Layout) -> list[str]:
    """Return the unused columns whose headings and types say that they name a currency."""
    found = []
    for name in layout.unused(partition):
        if plain(name) in CURRENCY_COLUMNS and partition.schema.names.count(name) == 1:
            kind = partition.schema.field(name).type
            if is_text(kind) or pa.types.is_integer(kind):
                found.append(name)
    return found


def _look(shared: tuple[Layout, Any], own: _ToRead, batch: pa.RecordBatch, first_row: int, stop: Flags) -> _Seen:
    """Survey one batch. `shared` has the layout and the type of the couples' ids."""
    layout, couple_type = shared
    with reading(own.partition):
        hashes, adjacent = np.zeros(0, np.uint64), 0
        if own.couple:
            batch = layout.with_ids_blanked(batch, {"couple_id": own.couple})
            hashes, adjacent = _stretches(couple_ids(batch, own.couple, couple_type))
        amounts = [theirs for ours, theirs in own.texts.items() if layout.columns[ours].large]
        currencies = {name: _currencies(batch[name], name in amounts) for name in (*own.currencies, *amounts)}
        return _Seen(own.position, len(batch), layout.evidence(batch, own.texts), hashes, adjacent, currencies)


def survey(partitions: Sequence[Partition], layout: Layout, couple_type: Any, runner: Runner) -> Survey:
    """Survey a portfolio. Without a `couple_type`, its couples aren't looked for.

    A partition isn't read at all if it knows its number of rows, and has none of the columns that matter here.
    """
    tasks, rows = [], []
    for position, partition in enumerate(partitions):
        couple = layout.names_in(partition).get("couple_id") if couple_type else None
        texts = layout.text_columns(partition)
        own = _ToRead(position, partition.name, texts, couple, _currency_columns(partition, layout))
        if own.columns or partition.rows is None:
            tasks.append(Task(partition, own.columns, context=own))
            rows.append(0)
        else:
            rows.append(partition.rows)

    by_file: dict[str, Evidence] = {partition.name: defaultdict(Counter) for partition in partitions}
    everywhere: Evidence = defaultdict(Counter)
    tally = Tally()
    currencies: defaultdict[str, set[str]] = defaultdict(set)
    adjacent: list[int] = []

    def consume(found: _Seen) -> None:
        rows[found.position] += found.rows
        tally.add(found.hashes)
        adjacent.append(found.adjacent)
        for name, seen in found.currencies.items():
            currencies[name] |= seen
        for name, counts in found.evidence.items():
            by_file[partitions[found.position].name][name].update(counts)
            everywhere[name].update(counts)

    if tasks:
        runner.over_batches(_look, (layout, couple_type), tasks, consume)
    readings = [layout.reading(partition, by_file[partition.name], everywhere) for partition in partitions]
    return Survey(rows, readings, _shared(tally, sum(adjacent)), currencies)
