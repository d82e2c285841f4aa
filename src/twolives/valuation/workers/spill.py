"""Memory-bounded stores for what must be seen across the whole book."""

import contextlib
import pickle
from collections.abc import Callable, Iterator
from typing import IO, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from twolives.io.reading.scratch import scratch_file
from twolives.valuation.workers.hashing import Hashes

T = TypeVar("T")
HASHES_IN_MEMORY = 4_000_000


class Partitions(Generic[T]):
    """Collects chunks, and hands them back regrouped into partitions. Beyond `limit` rows they wait on disk.

    `split` turns a list of chunks into one chunk for each partition.
    """

    def __init__(self, split: Callable[[list[T]], list[T]], limit: int) -> None:
        self._split, self._limit = split, limit
        self._waiting: list[T] = []
        self._last: list[T] = []
        self._rows = 0
        self._file: IO[bytes] | None = None
        self._offsets: list[list[int]] = []

    def add(self, chunk: T, rows: int) -> None:
        self._waiting.append(chunk)
        self._rows += rows
        if self._rows > self._limit:
            self._file = self._file or scratch_file()
            self._offsets.append([])
            for part in self._take():
                self._offsets[-1].append(self._file.tell())
                pickle.dump(part, self._file, protocol=5)

    def _take(self) -> list[T]:
        waiting, self._waiting, self._rows = self._waiting, [], 0
        return self._split(waiting) if waiting else []

    def read(self) -> Iterator[list[T]]:
        """Each partition's chunks, in the order in which they came. Nothing may be added after this."""
        last = self._last = self._last or self._take()
        for partition in range(len(self._offsets[0]) if self._offsets else len(last)):
            chunks = []
            for offsets in self._offsets:
                assert self._file is not None
                self._file.seek(offsets[partition])
                chunks.append(pickle.load(self._file))
            yield chunks + last[partition : partition + 1]

    def drain(self) -> Iterator[list[T]]:
        """`read`, for the last time."""
        try:
            yield from self.read()
        finally:
            self.close()

    def close(self) -> None:
        self._last = []
        if self._file:
            with contextlib.suppress(OSError):  # what it couldn't write is of no more use
                self._file.close()


def _by_leading_bits(chunks: list[Hashes]) -> list[Hashes]:
    hashes = np.concatenate(chunks)
    hashes.sort()
    return np.split(hashes, np.searchsorted(hashes, np.arange(1, 128, dtype=np.uint64) << np.uint64(57)))


class Tally:
    """Finds the hashes that occur more than once."""

    def __init__(self) -> None:
        self._partitions = Partitions(_by_leading_bits, HASHES_IN_MEMORY)

    def add(self, hashes: Hashes) -> None:
        self._partitions.add(hashes, len(hashes))

    def repeated(self) -> Iterator[tuple[Hashes, NDArray[np.intp]]]:
        """Runs of repeated hashes in rising order, with how often each occurs."""
        for chunks in self._partitions.drain():
            hashes = np.sort(np.concatenate(chunks)) if len(chunks) > 1 else chunks[0]
            again = hashes[1:][hashes[1:] == hashes[:-1]]
            if len(again):
                values, counts = np.unique(again, return_counts=True)
                yield values, counts + 1
