"""Runs a pass on a Dask cluster. A task is a whole partition, which its worker reads from shared storage."""

import collections
import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from twolives.errors import UsageError, first_line
from twolives.kernels.engine import new_stop
from twolives.valuation.workers.threads import Task
from twolives.version import __version__

T = TypeVar("T")
_WAIT_FOR_WORKERS = 60
"""A cluster that has had no worker for so many seconds is given up."""


def _on_partition(function: Callable[..., T], shared: Any, task: Task) -> list[T]:
    """Call a function on every batch of one partition. This runs on a worker."""
    return [function(shared, task.context, *batch, new_stop()) for batch in task.batches()]


def _on_item(function: Callable[..., T], shared: Any, item: Any) -> list[T]:
    """Call a function on one item. This runs on a worker."""
    return [function(shared, item, new_stop())]


def _seal(value: Any) -> bytes:
    """Return a value as bytes, which Dask doesn't look into, with the version of twolives that made them."""
    return pickle.dumps((__version__, value), protocol=5)


def _unseal(sealed: bytes) -> Any:
    """Return the value that was sealed, unless another version of twolives sealed it."""
    version, value = pickle.loads(sealed)
    if version != __version__:
        raise UsageError(f"a worker has twolives {__version__}, and the client has {version}")
    return value


def _work(shared: Any, item: bytes) -> Any:
    """Do one task on a worker. `shared` has `_on_partition` or `_on_item`, the function, and its first argument."""
    apply, function, value = shared
    return apply(function, value, _unseal(item))


@dataclass(frozen=True)
class Cluster:
    """The `Runner` that sends the work to the workers of a Dask `client`."""

    client: Any

    def over_batches(
        self, function: Callable[..., T], shared: Any, tasks: Sequence[Task], consume: Callable[[T], None]
    ) -> None:
        """Call the function for every batch, a partition to a worker."""
        self._run((_on_partition, function, shared), tasks, consume)

    def over_items(
        self, function: Callable[..., T], shared: Any, items: Iterable[Any], consume: Callable[[T], None]
    ) -> None:
        """Call the function for every item."""
        self._run((_on_item, function, shared), items, consume)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a task under a key of its own, so that Dask never takes it for an earlier one."""
        return self.client.submit(function, *arguments, key=f"twolives-{uuid.uuid4().hex}")

    def _run(self, shared: Any, items: Iterable[Any], consume: Callable[[Any], None]) -> None:
        """Keep about two tasks going for each of the cluster's threads, and consume their results in order."""
        try:
            self.client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS)
        except TimeoutError:
            raise OSError(f"the cluster has had no worker for {_WAIT_FOR_WORKERS} seconds") from None
        common = self._submit(_unseal, _seal(shared))  # a task, not scattered data, so that it outlives any worker
        window = 2 * sum(self.client.nthreads().values()) + 1
        running: collections.deque[Any] = collections.deque()

        def consume_until(left: int) -> None:
            while len(running) > left:
                for result in running[0].result():
                    consume(result)
                running.popleft()

        try:
            for item in items:
                running.append(self._submit(_work, common, _seal(item)))
                consume_until(window)
            consume_until(0)
        finally:
            if running:
                self.client.cancel(list(running))


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Connect to the Dask scheduler at an address, for as long as the context lasts."""
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("a cluster needs an extra: pip install 'twolives[dask]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except ValueError as error:
        raise UsageError(f"{address} is not a cluster's address: {first_line(error)}") from None
    except OSError:
        raise OSError(f"no Dask scheduler answers at {address}") from None
    with client:
        yield client
