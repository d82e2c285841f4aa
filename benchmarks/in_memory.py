"""Time `twolives.value` on a book in memory, warm, and print the seconds and the book's value: BOOK BASIS THREADS."""

import sys
import time

import polars as pl

import twolives

book, basis, threads = pl.read_parquet(sys.argv[1]), twolives.load_basis(sys.argv[2]), int(sys.argv[3])
twolives.value(book[:100_000], basis, threads=threads)
start = time.perf_counter()
result = twolives.value(book, basis, threads=threads)
print(time.perf_counter() - start, result.summary["total"]["benefit_pv"])
