"""The live lines on a terminal: a spinner while a kernel compiles, and a bar while a long run goes on."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_COMPILING = "Compiling for this machine (step {}); later runs skip this"


def _progress() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TimeElapsedColumn

    columns = SpinnerColumn(), "{task.description}", BarColumn(12), TaskProgressColumn(), TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=4)


def _call_after_compiling(done: Callable[[], None]) -> None:
    """Each time that Numba lets go of its lock, which it takes again for each function that a kernel calls."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1

        def on_end(self, _: Any) -> None:
            self.depth = max(self.depth - 1, 0)
            if not self.depth:
                done()

    event.register("numba:compiler_lock", Listener())


class Activity:
    """One display for all lines, since a terminal can have only one. Any thread may call it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._display: Progress | None = None
        self._lines: dict[str, TaskID] = {}
        self._kernels = 0

    def show(self, text: str, fraction: float | None = None) -> None:
        with self._lock:
            display = self._display = self._display or _progress()
            if text not in self._lines:
                self._lines[text] = display.add_task(text, total=None if fraction is None else 1)
            display.update(self._lines[text], completed=fraction)
            display.start()

    def end(self, text: str | None = None) -> None:
        """Remove that line, or all of them."""
        with self._lock:
            if self._display is None or (text is not None and text not in self._lines):
                return
            if text is not None and len(self._lines) > 1:
                self._display.remove_task(self._lines.pop(text))
            else:
                self._display.stop()
                self._display, self._lines = None, {}

    def show_compiling(self) -> None:
        """Until the compiling that is about to start has ended."""
        if not self._kernels:
            _call_after_compiling(lambda: self.end(_COMPILING.format(self._kernels)))
        self._kernels += 1
        self.show(_COMPILING.format(self._kernels))


activity = Activity()
