"""Timing calls and processes."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Self

ROOT = Path(__file__).resolve().parent.parent
BASES = ROOT / "benchmarks/bases"
_HASWELL = "+64bit,+sse2,+sse3,+ssse3,+sse4.1,+sse4.2,+popcnt,+avx,+avx2,+fma,+bmi,+bmi2,+lzcnt,+cmov,+cx16"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": _HASWELL}
_FEWEST_ROWS = 100


def seconds_of(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


@dataclass(frozen=True)
class Turns:
    """The seconds that each side took in each round.

    A slow spell of the machine meets all sides of a round, so a ratio is taken within each round, and the median of
    those is the figure. A side's best time would be its luckiest.
    """

    seconds: dict[str, list[float]]

    @classmethod
    def taken(cls, timers: Mapping[str, Callable[[], float]], rounds: int) -> Self:
        """Each timer returns its seconds. Every other round runs backwards, so that no side is always first."""
        seconds = {name: [] for name in timers}
        for turn in range(rounds):
            for name in reversed(seconds) if turn % 2 else seconds:
                seconds[name].append(timers[name]())
        return cls(seconds)

    def typical(self, name: str) -> float:
        return median(self.seconds[name])

    def ratios(self, name: str, other: str) -> list[float]:
        return [a / b for a, b in zip(self.seconds[name], self.seconds[other], strict=True)]

    def ratio(self, name: str, other: str) -> float:
        """How many times as long as `other` it typically took."""
        return median(self.ratios(name, other))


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
class Bench:
    """Holds the books, each written when it is first needed, and the results; and says how much to measure."""

    path: Path
    rounds: int
    size: float

    def in_turns(self, calls: Mapping[str, Callable[[], object]]) -> Turns:
        return Turns.taken({name: partial(seconds_of, call) for name, call in calls.items()}, self.rounds)

    def rows(self, usual: int) -> int:
        return usual if usual <= _FEWEST_ROWS else max(round(usual * self.size), _FEWEST_ROWS)

    def book(self, kind: str, usual_rows: int) -> Path:
        rows = self.rows(usual_rows)
        path = self.path / f"{kind}-{rows}.parquet"
        if not path.exists():
            python("-c", f"from benchmarks import books; books.write({kind!r}, {rows}, {str(path)!r})")
        return path

    def line(self, book: Path, basis: str, *options: object, out: str = "out") -> list[object]:
        files = ["--basis", BASES / f"{basis}.toml", "--out", self.path / f"{out}.parquet"]
        return ["-m", "twolives", "value", book, *files, *options]

    def value(self, book: Path, basis: str, *options: object, out: str = "out", **environment: str) -> None:
        python(*self.line(book, basis, *options, out=out), **environment)


def show(label: str, figure: str) -> None:
    print(f"  {label:<44}{figure}", flush=True)
