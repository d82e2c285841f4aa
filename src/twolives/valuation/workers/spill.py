"""Holds what must be seen across a whole book in bounded memory, by putting it into *buckets* on disk.

Rows that belong together, such as those of one couple, go into the same bucket. A bucket is small enough to read whole.
"""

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


def rows_by_bucket(hashes: Hashes, count: int) -> list[NDArray[np.intp]]:
    """Return the positions of the rows that go into each of `count` buckets, in their order."""
    bucket = (hashes % np.uint64(count)).astype(np.min_scalar_type(count))  # small integers sort in linear time
    order = np.argsort(bucket, kind="stable")
    return np.split(order, np.searchsorted(bucket[order], np.arange(1, count)))


class Buckets(Generic[T]):
    """Collects chunks, and hands them back regrouped into buckets. Beyond `limit` rows they wait on disk.

    `split` turns a list of chunks into one chunk for each bucket.
    """

    def __init__(self, split: Callable[[list[T]], list[T]], limit: int) -> None:
        self._split, self._limit = split, limit
        self._waiting: list[T] = []
        self._last: list[T] = []
        """Each bucket's chunk of the rows that never went to disk. They are kept so that `read` can be repeated."""
        self._rows = 0
        self._file: IO[bytes] | None = None
        self._offsets: list[list[int]] = []
        """For each time that chunks were written: where each bucket's chunk starts in the file."""

    def add(self, chunk: T, rows: int) -> None:
        """Take a chunk of so many rows."""
        self._waiting.append(chunk)
        self._rows += rows
        if self._rows > self._limit:
            self._file = self._file or scratch_file()
            self._offsets.append([])
            for part in self._take():
                self._offsets[-1].append(self._file.tell())
                pickle.dump(part, self._file, protocol=5)

    def _take(self) -> list[T]:
        """Split the chunks that wait in memory into one for each bucket."""
        waiting, self._waiting, self._rows = self._waiting, [], 0
        return self._split(waiting) if waiting else []

    def read(self) -> Iterator[list[T]]:
        """Yield each bucket's chunks, in the order in which they came. Nothing may be added after this."""
        last = self._last = self._last or self._take()
        for bucket in range(len(self._offsets[0]) if self._offsets else len(last)):
            chunks = []
            for offsets in self._offsets:
                assert self._file is not None
                self._file.seek(offsets[bucket])
                chunks.append(pickle.load(self._file))
            yield chunks + last[bucket : bucket + 1]

    def drain(self) -> Iterator[list[T]]:
        """Do as `read` does, and then let go of the chunks."""
        try:
            yield from self.read()
        finally:
            self.close()

    def close(self) -> None:
        """Let go of the chunks, and of any file that holds them."""
        self._last = []
        if self._file:
            with contextlib.suppress(OSError):  # what it couldn't write is of no more use
                self._file.close()


def _by_leading_bits(chunks: list[Hashes]) -> list[Hashes]:
    """Sort hashes, and split them into 128 buckets by their first seven bits."""
    hashes = np.concatenate(chunks)
    hashes.sort()
    return np.split(hashes, np.searchsorted(hashes, np.arange(1, 128, dtype=np.uint64) << np.uint64(57)))


class Tally:
    """Finds the hashes that occur more than once."""

    def __init__(self) -> None:
        self._buckets = Buckets(_by_leading_bits, HASHES_IN_MEMORY)
        self._count = 0

    def add(self, hashes: Hashes) -> None:
        """Take some more hashes."""
        self._buckets.add(hashes, len(hashes))
        self._count += len(hashes)

    def repeated(self) -> Iterator[tuple[Hashes, NDArray[np.intp]]]:
        """Yield, bucket by bucket, the hashes that occur more than once and how often each does."""
        if self._count < 2:
            return
        for chunks in self._buckets.drain():
            hashes = np.sort(np.concatenate(chunks)) if len(chunks) > 1 else chunks[0]
            again = hashes[1:][hashes[1:] == hashes[:-1]]
            if len(again):
                values, counts = np.unique(again, return_counts=True)
                yield values, counts + 1
