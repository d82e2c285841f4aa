"""The I/O floor: read a book, and write its ids with nine columns of random floats."""

import sys

import numpy as np
import polars as pl

book, random = pl.read_parquet(sys.argv[1]), np.random.default_rng(0)
book.select("policy_id", *(pl.Series(f"c{i}", random.random(len(book))) for i in range(9))).write_parquet(sys.argv[2])
