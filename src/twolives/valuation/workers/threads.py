"""Runs a pass on threads, and hands its results over in order. `Runner` is the interface that a cluster has too."""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import pyarrow as pa

from twolives.io.sources.partitions import Partition
from twolives.kernels.engine import new_stop

T = TypeVar("T")


@dataclass(frozen=True)
class Task:
    """One partition of an input, and the columns to read from it."""

    partition: Partition
    columns: Sequence[str]
    few_valued: Sequence[str] = ()
    """The columns that hold few distinct values, and so are best read as dictionaries."""
    first_row: int = 1
    context: Any = None
    """What the function that gets the partition's batches should know of it."""

    def batches(self) -> Iterator[tuple[pa.RecordBatch, int]]:
        """Yield each batch with the number of its first row in the book."""
        row = self.first_row
        for batch in self.partition.batches(self.columns, self.few_valued):
            yield batch, row
            row += len(batch)


class Runner(Protocol):
    """Calls a function many times at once, and hands each result to `consume`, one at a time and in order.

    The function gets `shared` first. Last it gets a flag, which is set when the run has been given up.
    """

    def over_batches(
        self, function: Callable[..., T], shared: Any, tasks: Sequence[Task], consume: Callable[[T], None]
    ) -> None:
        """Call function(shared, context, batch, first row, stop) for every batch."""

    def over_items(
        self, function: Callable[..., T], shared: Any, items: Iterable[Any], consume: Callable[[T], None]
    ) -> None:
        """Call function(shared, item, stop) for every item."""


class _Pipeline(Generic[T]):
    """The state that the threads of one pass share.

    Each thread reads a job, does it, and consumes whatever is ready. So no more cores are busy than there are threads.
    """

    def __init__(self, jobs: Iterator[Callable[[Any], T]], consume: Callable[[T], None], threads: int) -> None:
        self.jobs, self.consume = jobs, consume
        self.stop = new_stop()
        self.room = threading.Semaphore(3 * threads)
        """Limits how many results can wait for an earlier one."""
        self.reading, self.state = threading.Lock(), threading.Lock()
        self.ready: dict[int, T] = {}
        self.taken = self.consumed = 0
        self.consuming = False
        self.errors: list[BaseException] = []

    def work(self) -> None:
        """Do jobs until there are none left, or any thread has failed."""
        try:
            while not self.stop[0]:
                if not self.room.acquire(timeout=0.1):
                    continue
                with self.reading:
                    job, position = next(self.jobs, None), self.taken
                    self.taken += 1
                if job is None:
                    self.room.release()
                    return
                self.finish(position, job(self.stop))
        except BaseException as error:
            self.errors.append(error)
            self.stop[0] = True

    def finish(self, position: int, result: T) -> None:
        """Put a result in its place, and consume all that are now in order, unless another thread is doing so."""
        with self.state:
            self.ready[position] = result
            if self.consuming:
                return
            self.consuming = True
        while not self.stop[0]:
            with self.state:
                if self.consumed not in self.ready:
                    self.consuming = False
                    return
                result = self.ready.pop(self.consumed)
                self.consumed += 1
            self.consume(result)
            self.room.release()


@dataclass(frozen=True)
class Threads:
    """The `Runner` that works on so many threads of this process."""

    count: int

    def over_batches(
        self, function: Callable[..., T], shared: Any, tasks: Sequence[Task], consume: Callable[[T], None]
    ) -> None:
        """Call the function for every batch."""
        self._run(
            (functools.partial(function, shared, task.context, *batch) for task in tasks for batch in task.batches()),
            consume,
        )

    def over_items(
        self, function: Callable[..., T], shared: Any, items: Iterable[Any], consume: Callable[[T], None]
    ) -> None:
        """Call the function for every item."""
        self._run((functools.partial(function, shared, item) for item in items), consume)

    def _run(self, jobs: Iterator[Callable[[Any], T]], consume: Callable[[T], None]) -> None:
        """Do the jobs, and raise the first error that any of them met."""
        pipeline = _Pipeline(jobs, consume, self.count)
        threads = [threading.Thread(target=pipeline.work, name="twolives", daemon=True) for _ in range(self.count)]
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive():
                    thread.join(0.1)
        except BaseException:  # an interrupt: a thread that is compiling can't be waited for
            pipeline.stop[0] = True
            for thread in threading.enumerate():
                if thread in threads:
                    thread.join(0.5 / self.count)
            raise
        if pipeline.errors:
            raise pipeline.errors[0]
