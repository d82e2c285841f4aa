"""Print the median seconds of a warm call on one row: BASIS value|quote."""

import statistics
import sys
import timeit

import polars as pl

import twolives

basis = twolives.load_basis(sys.argv[1])
lives = {"age_x": 65.0, "sex_x": "M", "age_y": 62.0, "sex_y": "F"}
pension = {"policy_id": "A1", "product": "annuity", "status": "last_survivor", "frequency": 12, "share_y": 0.6}
row = pl.DataFrame([lives | pension | {"amount": 6000.0, "single_premium": 100_000.0}])


def call() -> pl.DataFrame:
    if sys.argv[2] == "quote":
        return twolives.quote(row, basis, solve_for="amount").policies
    return twolives.value(row, basis).policies


call()
print(statistics.median(timeit.repeat(call, number=1, repeat=200)))
