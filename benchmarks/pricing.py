"""What quotes, schedules and surrender values cost beside a valuation."""

import dataclasses
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import twolives
from benchmarks.earlier import Side, extract
from benchmarks.measure import BASES, ROOT, Bench, Turns, python, show

RELEASE = "cc60f64"
"""The last release that had no quotes."""


def quotes(bench: Bench) -> None:
    """1,000,000 annuities in memory: the amount that a price buys, against a valuation of the same rows."""
    basis = twolives.load_basis(BASES / "tables.toml")
    plain = pl.read_parquet(bench.book("annuities", 1_000_000)).with_columns(single_premium=18 * pl.col("amount"))
    refunded = plain.with_columns(refund_balance="single_premium")
    for label, book, risk in (("without a refund or K", plain, 0), ("with both", refunded, 0.1)):
        quote = partial(twolives.quote, basis=basis, solve_for="amount", margin=0.03, risk=risk)
        book = book.with_columns(quote(book).policies["amount"])
        turns = bench.in_turns({"quote": partial(quote, book), "value": partial(twolives.value, book, basis)})
        show(label, f"{turns.typical('quote'):.2f} s, {turns.ratio('quote', 'value'):.2f} × a valuation")


def schedules(bench: Bench) -> None:
    """1,000,000 policies in memory: with a schedule on every row, or a surrender value, against the same without."""
    years = np.arange(1, 41)
    basis = dataclasses.replace(
        twolives.load_basis(BASES / "tables.toml"),
        lapses={"usual": twolives.Lapses([0.08, 0.06, 0.04])},
        schedules={"falling": 1 - years / 80, "cash": 1 - 0.97**years},
    )
    basis = dataclasses.replace(basis, input=twolives.InputFormat(accept=["unused-table", "no-surrender-value"]))
    pensions = pl.read_parquet(bench.book("annuities", 1_000_000))
    whole_life = pensions.drop("share_y").with_columns(
        product=pl.lit("insurance"), premium_term=pl.lit(np.inf), lapse_table=pl.lit("usual")
    )
    cases = {
        "pensions, with a schedule": (pensions, {"schedule": pl.lit("falling")}),
        "whole life, with a premium_schedule": (whole_life, {"premium_schedule": pl.lit("falling")}),
        "whole life, with a surrender value": (whole_life, {"surrender_schedule": pl.lit("cash")}),
    }
    for label, (book, more) in cases.items():
        twolives.value(book[:1000], basis)
        books = {"with": book.with_columns(**more), "without": book}
        turns = bench.in_turns({name: partial(twolives.value, each, basis) for name, each in books.items()})
        show(label, f"{turns.typical('with'):.2f} s, {turns.ratio('with', 'without'):.2f} × without")


def one_quote(bench: Bench) -> None:
    """A warm call that quotes one row, against valuing it with the last release that had no quotes."""
    script = Path(__file__).with_name("one_row.py")
    if subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=ROOT, capture_output=True).returncode:
        print(f"  not measured: this clone lacks {RELEASE}", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory(dir=bench.path) as scratch:
        then = Side("then", extract(RELEASE, Path(scratch)), Path(scratch, "cache"), {})
        then.check_import()
        for basis in ("markov", "tables"):
            line = script, BASES / f"{basis}.toml"
            timers = {
                "value": lambda line=line: float(python(*line, "value", **then.environment)),
                "quote": lambda line=line: float(python(*line, "quote")),
            }
            turns = Turns.taken(timers, bench.rounds)
            figure = f"{1000 * turns.typical('quote'):.1f} ms, {turns.ratio('quote', 'value'):.2f} × as long"
            show(f"on {basis}.toml", figure)
