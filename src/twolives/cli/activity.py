"""Shows the live lines on a terminal: a spinner while a kernel compiles, and a bar while a long run goes on."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_COMPILING = "Compiling for this machine (step {}); later runs skip this"


def _new_display() -> "Progress":
    """Make a display of live lines on standard error, which vanishes when it is stopped."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TimeElapsedColumn

    columns = SpinnerColumn(), "{task.description}", BarColumn(12), TaskProgressColumn(), TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=4)


def _call_after_compiling(done: Callable[[], None]) -> None:
    """Have `done` called each time that Numba has finished compiling.

    That is when it lets go of its compiler's lock altogether. It takes that lock again for each function that a kernel
    calls, so the depth is counted.
    """
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        """Counts how many times over Numba holds its lock."""

        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1

        def on_end(self, _: Any) -> None:
            self.depth = max(self.depth - 1, 0)
            if not self.depth:
                done()

    event.register("numba:compiler_lock", Listener())


class Activity:
    """Holds all live lines in one display, since a terminal can have only one. Any thread may call it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._display: Progress | None = None
        self._lines: dict[str, TaskID] = {}
        self._kernels_started = 0

    def show(self, text: str, fraction: float | None = None) -> None:
        """Add or update the line with this text. `fraction` is the share of its work that is done, if that is known."""
        with self._lock:
            if self._display is None:
                self._display = _new_display()
            if text not in self._lines:
                self._lines[text] = self._display.add_task(text, total=None if fraction is None else 1)
            self._display.update(self._lines[text], completed=fraction)
            self._display.start()

    def end(self, text: str | None = None) -> None:
        """Remove the line with this text, or all lines if no text is given."""
        with self._lock:
            if self._display is None or (text is not None and text not in self._lines):
                return
            if text is not None and len(self._lines) > 1:
                self._display.remove_task(self._lines.pop(text))
            else:
                self._display.stop()
                self._display = None
                self._lines = {}

    def show_compiling(self) -> None:
        """Show a spinner until the compiling that is about to start has ended."""
        if not self._kernels_started:
            _call_after_compiling(lambda: self.end(_COMPILING.format(self._kernels_started)))
        self._kernels_started += 1
        self.show(_COMPILING.format(self._kernels_started))


activity = Activity()
"""The one display of this process."""
