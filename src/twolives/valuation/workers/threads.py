"""Runs jobs on threads, and hands their results over in order."""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import pyarrow as pa

from twolives.io.sources.pieces import Piece
from twolives.kernels.engine import new_stop

T = TypeVar("T")


@dataclass(frozen=True)
class Task:
    """A piece, the columns to read from it, and what the function that gets its batches should know."""

    piece: Piece
    columns: Sequence[str]
    few_valued: Sequence[str] = ()
    first_row: int = 1
    context: Any = None

    def batches(self) -> Iterator[tuple[pa.RecordBatch, int]]:
        row = self.first_row
        for batch in self.piece.batches(self.columns, self.few_valued):
            yield batch, row
            row += len(batch)


class Runner(Protocol):
    """Functions take `shared` first and a stop flag last. `consume` is called for one result at a time, in order."""

    def over_batches(
        self, function: Callable[..., T], shared: Any, tasks: Sequence[Task], consume: Callable[[T], None]
    ) -> None:
        """Call function(shared, context, batch, first row, stop) for every batch."""

    def over_items(
        self, function: Callable[..., T], shared: Any, items: Iterable[Any], consume: Callable[[T], None]
    ) -> None:
        """Call function(shared, item, stop) for every item."""


class _Pipeline(Generic[T]):
    """Each thread reads a job, does it, and consumes what is ready, so no more cores than threads are busy."""

    def __init__(self, jobs: Iterator[Callable[[Any], T]], consume: Callable[[T], None], threads: int) -> None:
        self.jobs, self.consume = jobs, consume
        self.stop = new_stop()
        self.room = threading.Semaphore(3 * threads)
        self.reading, self.state = threading.Lock(), threading.Lock()
        self.ready: dict[int, T] = {}
        self.taken = self.consumed = 0
        self.consuming = False
        self.errors: list[BaseException] = []

    def work(self) -> None:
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
    count: int

    def over_batches(
        self, function: Callable[..., T], shared: Any, tasks: Sequence[Task], consume: Callable[[T], None]
    ) -> None:
        self._run(
            (functools.partial(function, shared, task.context, *batch) for task in tasks for batch in task.batches()),
            consume,
        )

    def over_items(
        self, function: Callable[..., T], shared: Any, items: Iterable[Any], consume: Callable[[T], None]
    ) -> None:
        self._run((functools.partial(function, shared, item) for item in items), consume)

    def _run(self, jobs: Iterator[Callable[[Any], T]], consume: Callable[[T], None]) -> None:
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
