"""Makes up sample portfolios.

They hold ages and durations rather than dates, so that any basis with the entries M and F can value them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

_CHUNK = 250_000
"""The number of rows that are drawn at a time."""
_LINES = pl.DataFrame(
    [
        ("pension", "annuity", "last_survivor", 0.0),
        ("widow's pension", "annuity", "y_after_x", 0.2),
        ("loan cover", "loan", "joint", 0.005),
        ("term cover", "insurance", "joint", 0.009),
        ("estate cover", "insurance", "last_survivor", 0.035),
        ("savings", "endowment", "joint", 0.04),
    ],
    schema=["line", "product", "status", "premium_rate"],
    orient="row",
)
"""The lines of business. `premium_rate` is the annual premium for an amount of 1."""
_PENSION, _WIDOWS_PENSION, _LOAN_COVER, _TERM_COVER, _ESTATE_COVER, _SAVINGS = range(len(_LINES))
_BOTH_ALIVE, _X_DEAD, _Y_DEAD = range(3)
BOOKS: dict[str, list[float]] = {
    "mixed": [0.45, 0.1, 0.22, 0.1, 0.05, 0.08],
    "pensions": [0.85, 0.15, 0, 0, 0, 0],
    "loans": [0, 0, 1, 0, 0, 0],
}
"""Each book's share of each line of business."""


def _lines_and_couples(random: np.random.Generator, rows: int, shares: list[float]) -> tuple[Any, Any, Any]:
    """Draw each row's line of business, the first row of its couple, and whether that couple is retired."""
    line = random.choice(len(shares), rows, p=shares)
    second = (random.random(rows) < 0.08) & (np.arange(rows) > 0)  # a second policy of the couple in the row before
    second &= ~np.roll(second, 1)
    couple = np.arange(rows) - second
    retired = np.isin(line[couple], (_PENSION, _ESTATE_COVER))
    # A second policy suits its couple's stage of life.
    line = np.where(second & ~retired & (line == _PENSION), _WIDOWS_PENSION, line)
    if shares[_ESTATE_COVER] > 0:
        line = np.where(second & retired, _ESTATE_COVER, line)
    return line, couple, retired


def _only(mask: Any, values: Any) -> pl.Series:
    """Return a column that has the values where the mask holds, and is empty elsewhere."""
    return pl.Series(np.where(mask, values, np.nan), nan_to_null=True)


def _chunk(random: np.random.Generator, rows: int, first: int, shares: list[float]) -> pl.DataFrame:
    """Draw that many rows, numbered from `first` + 1. The order of the draws decides which book a seed gives."""
    line, couple, retired = _lines_and_couples(random, rows, shares)
    pension = line == _PENSION
    annuity = np.isin(line, (_PENSION, _WIDOWS_PENSION))
    has_term = np.isin(line, (_LOAN_COVER, _TERM_COVER, _SAVINGS))

    age_x = np.where(retired, 60 + 35 * random.beta(1.5, 3, rows), random.uniform(28, 60, rows))[couple]
    age_y = np.clip(age_x - random.normal(2.5, 4, rows), 21, 100)[couple]
    x_is_male = (random.random(rows) < 0.75)[couple]
    state = random.choice(3, rows, p=[0.86, 0.1, 0.04])[couple]
    state = np.where(line[couple] == _PENSION, state, _BOTH_ALIVE)

    term = random.integers(10, 31, rows).astype(float)
    longest_elapsed = np.minimum(np.where(has_term, term - 0.5, 20), np.minimum(age_x, age_y) - 20)
    elapsed = random.random(rows) * longest_elapsed
    elapsed[random.random(rows) < 0.05] = 0
    amount = np.where(annuity, random.lognormal(9.4, 0.6, rows), random.lognormal(11.9, 0.5, rows)).round(-1)
    opposite_sexes = (random.random(rows) < 0.97)[couple]
    lines = _LINES[line]

    return pl.DataFrame(
        {
            "policy_id": "P" + pl.Series(np.arange(first, first + rows) + 1).cast(pl.String).str.zfill(7),
            "couple_id": couple + first + 1,
            **lines.drop("premium_rate").to_dict(),
            "amount": amount,
            "age_x": age_x.round(3),
            "age_y": age_y.round(3),
            "sex_x": np.where(x_is_male, "M", "F"),
            "sex_y": np.where(x_is_male ^ opposite_sexes, "M", "F"),
            "alive_x": state != _X_DEAD,
            "alive_y": state != _Y_DEAD,
            "elapsed": elapsed.round(3),
            "term": _only(has_term, term),
            "frequency": np.where(pension, random.choice([12, 4, 1], rows, p=[0.8, 0.1, 0.1]), 12),
            "timing": np.where(pension & (random.random(rows) < 0.4), "arrears", "advance"),
            "share_y": _only(pension, random.choice([0.5, 0.6, 0.75, 1], rows)),
            "guarantee": _only(pension, random.choice([0, 5, 10], rows)),
            "escalation": _only(annuity, random.choice([0, 0, 0.02], rows)),
            "loan_rate": _only(line == _LOAN_COVER, random.uniform(0.015, 0.06, rows).round(4)),
            "premium_term": _only(~pension, np.where(has_term, term, 25)),
            "annual_premium": _only(~pension & (elapsed > 0), (amount * lines["premium_rate"].to_numpy()).round(2)),
        }
    )


def sample_book(rows: int, book: str = "mixed", seed: int = 1) -> Iterator[pl.DataFrame]:
    """Yield a made-up portfolio with that many rows, in chunks. `book` is a key of `BOOKS`."""
    random = np.random.default_rng(seed)
    for first in range(0, rows, _CHUNK):
        yield _chunk(random, min(_CHUNK, rows - first), first, BOOKS[book])
