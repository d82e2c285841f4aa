"""The whole command on the mixed book, from Parquet to Parquet, each time in a fresh process."""

import filecmp
import platform
import tempfile
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.measure import Folder, fastest, peak_memory, python, show

_HASWELL = "+64bit,+sse2,+sse3,+ssse3,+sse4.1,+sse4.2,+popcnt,+avx,+avx2,+fma,+bmi,+bmi2,+lzcnt,+cmov,+cx16"


def _warm(folder: Folder, basis: str = "markov", **environment: str) -> None:
    folder.value(folder.book("mixed", 100), basis, **environment)


def floor(folder: Folder) -> None:
    """4,000,000 policies, against the I/O floor, and tables against laws."""
    book = folder.book("mixed", 4_000_000)
    _warm(folder)
    calls = {"floor": partial(python, Path(__file__).with_name("floor.py"), book, folder.path / "floor.parquet")}
    seconds = fastest(calls | {name: partial(folder.value, book, name) for name in ("markov", "tables")})
    show("the floor", f"{seconds['floor']:.2f} s")
    show("markov", f"{seconds['markov']:.2f} s, {seconds['markov'] / seconds['floor']:.1f} × the floor", "at most 4")
    ratio = seconds["tables"] / seconds["markov"]
    show("tables, improvement and a curve", f"{seconds['tables']:.2f} s, {ratio:.2f} × markov", "at most 1.5")


def scale(folder: Folder) -> None:
    """Ten times the rows, and twice the threads."""
    small, large, peaks = folder.book("mixed", 2_000_000), folder.book("mixed", 20_000_000), []
    _warm(folder)
    calls = {
        "one": partial(folder.value, small, "markov", "--threads", 1, out="one"),
        "two": partial(folder.value, small, "markov", "--threads", 2, out="two"),
        "large": lambda: peaks.append(peak_memory(*folder.line(large, "markov", "--threads", 2))),
    }
    seconds = fastest(calls)
    if not filecmp.cmp(folder.path / "one.parquet", folder.path / "two.parquet", shallow=False):
        raise AssertionError("one thread and two gave different files")
    show("2,000,000 on one thread", f"{seconds['one']:.2f} s")
    show(
        "2,000,000 on two, the same bits",
        f"{seconds['two']:.2f} s, {seconds['one'] / seconds['two']:.2f} × as fast",
        "1.7",
    )
    show(
        "20,000,000 on two",
        f"{seconds['large']:.1f} s, {seconds['large'] / seconds['two']:.1f} × as long",
        "at most 11",
    )
    show("its peak memory", f"{max(peaks):.2f} GiB", "at most 1.5")


def start(folder: Folder) -> None:
    """100 policies, with the kernels cached and without."""
    book = folder.book("mixed", 100)
    _warm(folder)
    seconds = fastest(
        {"help": partial(python, "-m", "twolives", "--help"), "value": partial(folder.value, book, "markov")}
    )
    show("--help", f"{seconds['help']:.2f} s")
    show("cached", f"{seconds['value']:.2f} s", "under 2")
    for basis in ("markov", "frank"):
        with tempfile.TemporaryDirectory() as empty:
            first = fastest({basis: partial(folder.value, book, basis, NUMBA_CACHE_DIR=empty)}, rounds=1)
        show(f"first run, {basis}", f"{first[basis]:.1f} s", "under 30")


def processors(folder: Folder) -> None:
    """500,000 policies, compiled for processors without AVX-512."""
    if platform.machine() != "x86_64":
        show("not measured", "this is not an x86 processor")
        return
    book = folder.book("mixed", 500_000)
    settings = {
        "native": {},
        "haswell": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": _HASWELL},
        "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
    }
    for basis in ("markov", "frank"):
        for environment in settings.values():
            _warm(folder, basis, **environment)
        seconds = fastest(
            {name: partial(folder.value, book, basis, out=name, **each) for name, each in settings.items()}, 1
        )
        results = {name: pl.read_parquet(folder.path / f"{name}.parquet") for name in settings}
        for name in ("haswell", "generic"):
            apart = max(abs(results[name][c] / results["native"][c] - 1).max() for c in ("benefit_pv", "loss_variance"))
            show(f"{basis}, {name}", f"{seconds[name] / seconds['native']:.1f} × as long, results within {apart:.0e}")
