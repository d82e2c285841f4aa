"""Timing calls and processes."""

import os
import subprocess
import sys
import tempfile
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


def python(*arguments: object, **environment: str) -> float:
    """Run a fresh Python process, and return its peak memory in GiB."""
    with tempfile.TemporaryFile() as said:
        line = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(line, stdout=said, stderr=said, env=os.environ | environment)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        said.seek(0)
        if process.returncode:
            raise RuntimeError(said.read().decode())
    return usage.ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)


@dataclass(frozen=True)
class Folder:
    """Holds the books, each written when it is first needed, and the results."""

    path: Path

    def book(self, kind: str, rows: int) -> Path:
        path = self.path / f"{kind}-{rows}.parquet"
        if not path.exists():
            python("-c", f"from benchmarks import books; books.write({kind!r}, {rows}, {str(path)!r})")
        return path

    def value(self, book: Path, basis: str, *options: object, out: str = "out", **environment: str) -> float:
        line = ["value", book, "--basis", BASES / f"{basis}.toml", "--out", self.path / f"{out}.parquet", *options]
        return python("-m", "twolives", *line, **environment)


def show(label: str, figure: str, goal: str = "") -> None:
    print(f"  {label:<44}{figure:<52}{goal and f'goal: {goal}'}".rstrip(), flush=True)
