"""An earlier commit beside the working tree. Each runs in processes of its own, through the public interface alone."""

import dataclasses
import os
import platform
import subprocess
import tempfile
import zipfile
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.measure import AVX2, BASES, ROOT, Bench, Turns, python, seconds_of, show

THREADS = 2


@dataclass(frozen=True)
class Side:
    """One version of the package, and its kernel cache."""

    name: str
    source: Path
    cache: Path
    processor: dict[str, str]

    @property
    def environment(self) -> dict[str, str]:
        pools = dict.fromkeys(("POLARS_MAX_THREADS", "NUMBA_NUM_THREADS"), str(THREADS))
        return {"PYTHONPATH": str(self.source), "NUMBA_CACHE_DIR": str(self.cache), **pools, **self.processor}

    def check_import(self) -> None:
        found = Path(python("-c", "import twolives; print(twolives.__file__)", **self.environment).strip())
        if not found.resolve().is_relative_to(self.source.resolve()):
            raise RuntimeError(f"Python imports {found}, and not the package in {self.source}")


@dataclass(frozen=True)
class Command:
    """The whole command on the mixed book, with its kernels cached. A run gives its seconds and the book's value."""

    basis: str
    rows: int
    everything: bool = False
    """With `--compare` and `--cashflows`."""
    kind = "mixed"

    def warm(self, bench: Bench, side: Side) -> None:
        self._value(bench, side, bench.book(self.kind, min(self.rows, 50_000)))  # enough to need every kernel

    def run(self, bench: Bench, side: Side) -> tuple[float, float]:
        return self._value(bench, side, bench.book(self.kind, self.rows))

    def _value(self, bench: Bench, side: Side, book: Path) -> tuple[float, float]:
        options = ["--threads", THREADS, *["--compare", "--cashflows", bench.path / "flows.parquet"] * self.everything]
        out = bench.path / f"{side.name}.parquet"
        seconds = seconds_of(partial(bench.value, book, self.basis, *options, out=out.stem, **side.environment))
        total = pl.scan_parquet(out).select(pl.sum("benefit_pv")).collect().item()
        out.unlink()
        return seconds, total


class FirstRun(Command):
    """With an empty kernel cache. It is warmed all the same, so that Python's own bytecode is not timed."""

    def run(self, bench: Bench, side: Side) -> tuple[float, float]:
        with tempfile.TemporaryDirectory(dir=bench.path) as empty:
            measured = super().run(bench, dataclasses.replace(side, cache=Path(empty)))
            if not any(files for _, _, files in os.walk(empty)):
                raise RuntimeError(f"{side.source} keeps its kernels outside NUMBA_CACHE_DIR, so this was no first run")
        return measured


class InMemory(Command):
    """`twolives.value` on the annuities book, as a frame."""

    kind = "annuities"

    def _value(self, bench: Bench, side: Side, book: Path) -> tuple[float, float]:
        script = Path(__file__).with_name("in_memory.py")
        seconds, total = python(script, book, BASES / f"{self.basis}.toml", THREADS, **side.environment).split()
        return float(seconds), float(total)


CASES = {
    "markov": InMemory("markov", 1_000_000),
    "frank": InMemory("frank", 1_000_000),
    "gumbel": InMemory("gumbel", 1_000_000),
    "laws": Command("markov", 4_000_000),
    "tables": Command("tables", 4_000_000),
    "compare": Command("markov", 1_000_000, everything=True),
    "compare-frank": Command("frank", 250_000, everything=True),
    "first": FirstRun("markov", 100),
    "first-frank": FirstRun("frank", 100),
    "small": Command("markov", 100),
}


def extract(commit: str, folder: Path) -> Path:
    archive = folder / "source.zip"
    command = ["git", "archive", "--format=zip", f"--output={archive}", "--end-of-options", commit, "src"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if run.returncode:
        raise SystemExit(f"can't extract {commit!r}: {run.stderr.strip()}")
    with zipfile.ZipFile(archive) as files:
        files.extractall(folder)
    return folder / "src"


def _compare(bench: Bench, name: str, sides: list[Side]) -> None:
    case, totals = CASES[name], {}

    def turn(side: Side) -> float:
        seconds, totals[side.name] = case.run(bench, side)
        return seconds

    for side in sides:
        case.warm(bench, side)
    turns = Turns.taken({side.name: partial(turn, side) for side in sides}, bench.rounds)
    ratios = turns.ratios("then", "now")
    show(
        f"{name}, {bench.rows(case.rows):,} {case.kind}",
        f"{turns.typical('then'):.2f} s then, {turns.typical('now'):.2f} s now, "
        f"{turns.ratio('then', 'now'):.2f} × as fast ({min(ratios):.2f} to {max(ratios):.2f}), "
        f"totals within {abs(totals['now'] / totals['then'] - 1):.0e}",
    )


def beside(bench: Bench, commit: str, only: Collection[str] = (), avx2: bool = False) -> None:
    """An earlier commit (then) and the working tree (now), on two threads."""
    if avx2 and platform.machine() != "x86_64":
        show("not measured", "this is not an x86 processor")
        return
    with tempfile.TemporaryDirectory(dir=bench.path) as scratch:
        sources = {"then": extract(commit, Path(scratch)), "now": ROOT / "src"}
        sides = [Side(name, source, Path(scratch, name), AVX2 if avx2 else {}) for name, source in sources.items()]
        for side in sides:
            side.check_import()
        show(commit, "compiled for AVX2" if avx2 else "compiled for this processor")
        for name in only or CASES:
            _compare(bench, name, sides)
