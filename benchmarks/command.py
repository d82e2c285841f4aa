"""The whole command on the mixed and full books, from Parquet to Parquet, each time in a fresh process."""

import filecmp
import platform
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import AVX2, BASES, Bench, peak_memory, python, show


def _warm(bench: Bench, basis: str = "markov", **environment: str) -> None:
    bench.value(bench.book("mixed", 100), basis, **environment)


def floor(bench: Bench) -> None:
    """4,000,000 policies, against the I/O floor; tables against laws; and CSV against Parquet."""
    book = bench.book("mixed", 4_000_000)
    _warm(bench)
    calls = {"floor": partial(python, Path(__file__).with_name("floor.py"), book, bench.path / "floor.parquet")}
    calls |= {name: partial(bench.value, book, name) for name in ("markov", "tables")}
    pl.scan_parquet(book).sink_csv(book.with_suffix(".csv"))
    turns = bench.in_turns(calls | {"csv": partial(bench.value, book.with_suffix(".csv"), "markov")})
    show("the floor", f"{turns.typical('floor'):.2f} s")
    show("markov", f"{turns.typical('markov'):.2f} s, {turns.ratio('markov', 'floor'):.1f} × the floor")
    figure = f"{turns.typical('tables'):.2f} s, {turns.ratio('tables', 'markov'):.2f} × markov"
    show("tables, improvement and a curve", figure)
    show("markov, from CSV", f"{turns.typical('csv'):.2f} s, {turns.ratio('csv', 'markov'):.2f} × from Parquet")


def contracts(bench: Bench) -> None:
    """4,000,000 policies with indices, refunds, lapses and expenses, against the same policies without."""
    bases = {"mixed": "markov", "full": "full"}
    for kind, basis in bases.items():
        bench.value(bench.book(kind, 100), basis)
    turns = bench.in_turns(
        {kind: partial(bench.value, bench.book(kind, 4_000_000), basis) for kind, basis in bases.items()}
    )
    show("mixed", f"{turns.typical('mixed'):.2f} s")
    show("full", f"{turns.typical('full'):.2f} s, {turns.ratio('full', 'mixed'):.2f} × mixed")


_OUTPUTS = ("--by", "product", "--compare", "--cashflow-period", "month", "--cashflows-by-group")


def night(bench: Bench) -> None:
    """1,000,000 full policies on tables and a curve: alone, with the night's outputs, and as a quarter's close."""
    outputs = (*_OUTPUTS, "--cashflows", bench.path / "flows.parquet", "--report", bench.path / "report.html")
    book, runs = (
        bench.book("full", 1_000_000),
        {"plain": ("night",), "night": ("night", *outputs), "close": ("close", *outputs)},
    )
    bench.value(bench.book("full", 100), *runs["close"])
    calls = {"floor": partial(python, Path(__file__).with_name("floor.py"), book, bench.path / "floor.parquet")}
    turns = bench.in_turns(calls | {name: partial(bench.value, book, *line) for name, line in runs.items()})
    for name in runs:
        show(name, f"{turns.typical(name):.2f} s, {turns.ratio(name, 'floor'):.1f} × the floor")


def scheme(bench: Bench) -> None:
    """250,000 members as records, and as a row for each tranche: adjacent, out of order, and without covariances."""
    bases = {"members": "scheme", "unlinked": "night", "tranches": "night", "scattered": "night"}
    bench.value(bench.book("scattered", 100), "night")
    turns = bench.in_turns({kind: partial(bench.value, bench.book(kind, 250_000), bases[kind]) for kind in bases})
    for kind in bases:
        show(kind, f"{turns.typical(kind):.2f} s, {turns.ratio(kind, 'unlinked'):.2f} × unlinked")
    show("members a second", f"{250_000 / turns.typical('members'):,.0f}")


def write_ledger_inputs(book: str, grouped: str, curves: str) -> None:
    """The book in 20 funds, and 10,000 curves of 60 maturities as a long CSV file, which is the slowest to read."""
    pl.read_parquet(book).with_columns(fund=pl.col("policy_id").hash(1) % 20).write_parquet(grouped)
    curve, maturity = np.divmod(np.arange(600_000), 60)
    level, slope = np.random.default_rng(1).normal([[0.03], [0]], 0.01, (2, 10_000))
    spot = level[curve] + slope[curve] * np.exp(-maturity / 10)
    pl.DataFrame({"curve": curve, "maturity": maturity + 1, "spot": spot.round(6)}).write_csv(curves)


def ledger(bench: Bench) -> None:
    """1,000,000 full policies in 20 groups: a run-off, sensitivities and 10,000 curves, against cash flows alone."""
    book, curves, peaks = str(bench.path / "funds.parquet"), str(bench.path / "curves.csv"), []
    given = str(bench.book("full", 1_000_000)), book, curves
    python("-c", f"from benchmarks import command; command.write_ledger_inputs{given!r}")
    flows = (
        "--by",
        "fund",
        "--cashflow-period",
        "month",
        "--cashflows-by-group",
        "--cashflows",
        bench.path / "f.parquet",
    )
    more = ("--runoff", "--sensitivities", "--curves", curves, "--curve-values", bench.path / "values.parquet")
    bench.value(bench.book("full", 100), "night")
    calls = {
        "flows": partial(peak_memory, *bench.line(book, "night", *flows)),
        "ledger": lambda: peaks.append(peak_memory(*bench.line(book, "night", *flows, *more))),
    }
    turns = bench.in_turns(calls)
    show("monthly cash flows by group", f"{turns.typical('flows'):.2f} s")
    show(
        "with the ledger's outputs", f"{turns.typical('ledger'):.2f} s, {turns.ratio('ledger', 'flows'):.2f} × as long"
    )
    show("its peak memory", f"{max(peaks):.2f} GiB")


def write_memory_inputs(book: str, grouped: str, curves: str, days_apart: int) -> None:
    """The book in 1,000 funds, and ten curves whose maturities are days/365, so many days apart for 100 years."""
    pl.read_parquet(book).with_columns(fund=pl.col("policy_id").hash(1) % 1000).write_parquet(grouped)
    maturity = np.arange(days_apart, 36_525, days_apart) / 365
    spots = {f"curve {i}": 0.02 + 0.003 * i - 0.01 * np.exp(-maturity / 10) for i in range(10)}
    pl.DataFrame({"maturity": maturity, **spots}).write_csv(curves)


def memory(bench: Bench) -> None:
    """200,000 full policies in 1,000 groups, on ten curves with maturities in days/365: the peak, of 1.5 GiB."""
    book, curves = str(bench.path / "funds.parquet"), str(bench.path / "curves.csv")
    alone = ("--by", "fund", "--curves", curves, "--curve-values", bench.path / "values.parquet")
    flows = ("--cashflow-period", "month", "--cashflows-by-group", "--cashflows", bench.path / "f.parquet")
    runs = {"curves": alone, "with sensitivities, run-off": (*alone, *flows, "--sensitivities", "--runoff")}
    bench.value(bench.book("full", 100), "night")
    for days_apart in (364, 30):
        given = str(bench.book("full", 200_000)), book, curves, days_apart
        python("-c", f"from benchmarks import command; command.write_memory_inputs{given!r}")
        for name, options in runs.items():
            peak = peak_memory(*bench.line(book, "night", *options, "--threads", 2))
            show(f"every {days_apart} days, {name}", f"{peak:.2f} GiB")


def uncertainty(bench: Bench) -> None:
    """4,000,000 policies under [uncertainty], against a plain run."""
    book = bench.book("mixed", 4_000_000)
    _warm(bench)
    turns = bench.in_turns({name: partial(bench.value, book, name) for name in ("markov", "uncertainty")})
    show("plain", f"{turns.typical('markov'):.2f} s")
    figure = f"{turns.typical('uncertainty'):.2f} s, {turns.ratio('uncertainty', 'markov'):.2f} × plain"
    show("level 0.1 and trend 0.005", figure)


def scenarios(bench: Bench) -> None:
    """4,000,000 policies under scenarios that each change every policy, against a plain run."""
    book, count = bench.book("mixed", 4_000_000), (BASES / "scenarios.toml").read_text().count("[scenarios.")
    _warm(bench)
    turns = bench.in_turns({name: partial(bench.value, book, name) for name in ("markov", "scenarios")})
    show("plain", f"{turns.typical('markov'):.2f} s")
    each = (turns.ratio("scenarios", "markov") - 1) / count
    show(f"{count} scenarios", f"{turns.typical('scenarios'):.2f} s, each adds {each:.2f} × plain")


def scale(bench: Bench) -> None:
    """Ten times the rows, and twice the threads."""
    small, large, peaks = bench.book("mixed", 2_000_000), bench.book("mixed", 20_000_000), []
    _warm(bench)
    calls = {
        "one": partial(bench.value, small, "markov", "--threads", 1, out="one"),
        "two": partial(bench.value, small, "markov", "--threads", 2, out="two"),
        "large": lambda: peaks.append(peak_memory(*bench.line(large, "markov", "--threads", 2))),
    }
    turns = bench.in_turns(calls)
    if not filecmp.cmp(bench.path / "one.parquet", bench.path / "two.parquet", shallow=False):
        raise AssertionError("one thread and two gave different files")
    few, many = bench.rows(2_000_000), bench.rows(20_000_000)
    show(f"{few:,} on one thread", f"{turns.typical('one'):.2f} s")
    figure = f"{turns.typical('two'):.2f} s, {turns.ratio('one', 'two'):.2f} × as fast"
    show(f"{few:,} on two, the same bits", figure)
    figure = f"{turns.typical('large'):.1f} s, {turns.ratio('large', 'two'):.1f} × as long"
    show(f"{many:,} on two", figure)
    show("its peak memory", f"{max(peaks):.2f} GiB")


def start(bench: Bench) -> None:
    """100 policies, with the kernels cached and without."""
    book = bench.book("mixed", 100)
    _warm(bench)
    turns = bench.in_turns(
        {"help": partial(python, "-m", "twolives", "--help"), "value": partial(bench.value, book, "markov")}
    )
    show("--help", f"{turns.typical('help'):.2f} s")
    show("cached", f"{turns.typical('value'):.2f} s")

    def first_run(basis: str) -> None:
        bench.value(book, basis, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=bench.path))

    turns = bench.in_turns({basis: partial(first_run, basis) for basis in ("markov", "frank")})
    for basis in turns.seconds:
        show(f"first run, {basis}", f"{turns.typical(basis):.1f} s")


def processors(bench: Bench) -> None:
    """500,000 policies, compiled for processors without AVX-512."""
    if platform.machine() != "x86_64":
        show("not measured", "this is not an x86 processor")
        return
    book = bench.book("mixed", 500_000)
    settings = {
        "native": {},
        "haswell": AVX2,
        "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
    }
    for basis in ("markov", "frank"):
        for environment in settings.values():
            _warm(bench, basis, **environment)
        turns = bench.in_turns(
            {name: partial(bench.value, book, basis, out=name, **each) for name, each in settings.items()}
        )
        results = {name: pl.read_parquet(bench.path / f"{name}.parquet") for name in settings}
        for name in ("haswell", "generic"):
            apart = max(abs(results[name][c] / results["native"][c] - 1).max() for c in ("benefit_pv", "loss_variance"))
            show(f"{basis}, {name}", f"{turns.ratio(name, 'native'):.1f} × as long, results within {apart:.0e}")
