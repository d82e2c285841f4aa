"""Timing calls and processes."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

BASES = Path(__file__).parent / "bases"


def fastest(calls: Mapping[str, Callable[[], object]], rounds: int = 3) -> dict[str, float]:
    """Each call's least time in seconds. The calls take turns, so that a slow spell of the machine meets them all."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def python(*arguments: object, **environment: str) -> str:
    """Run a fresh Python process, and return what it printed."""
    run = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, env=os.environ | environment
    )
    if run.returncode:
        raise RuntimeError(run.stderr)
    return run.stdout


def peak_memory(*arguments: object) -> float:
    """Of a Python process, in GiB. A small process starts it, since a child's peak includes its parent's memory."""
    code = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True)"
    printed = python("-c", f"{code}; print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)", sys.executable, *arguments)
    return int(printed.split()[-1]) / 2 ** (30 if sys.platform == "darwin" else 20)


@dataclass(frozen=True)
class Folder:
    """Holds the books, each written when it is first needed, and the results."""

    path: Path

    def book(self, kind: str, rows: int) -> Path:
        path = self.path / f"{kind}-{rows}.parquet"
        if not path.exists():
            python("-c", f"from benchmarks import books; books.write({kind!r}, {rows}, {str(path)!r})")
        return path

    def line(self, book: Path, basis: str, *options: object, out: str = "out") -> list[object]:
        files = ["--basis", BASES / f"{basis}.toml", "--out", self.path / f"{out}.parquet"]
        return ["-m", "twolives", "value", book, *files, *options]

    def value(self, book: Path, basis: str, *options: object, out: str = "out", **environment: str) -> None:
        python(*self.line(book, basis, *options, out=out), **environment)


def show(label: str, figure: str, goal: str = "") -> None:
    print(f"  {label:<44}{figure:<52}{goal and f'goal: {goal}'}".rstrip(), flush=True)
