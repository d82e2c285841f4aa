"""Synthetic books. They hold ages and durations rather than dates, so that any basis with M and F can value them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

_CHUNK = 250_000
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
BOOKS: dict[str, list[float]] = {
    "mixed": [0.45, 0.1, 0.22, 0.1, 0.05, 0.08],
    "pensions": [0.85, 0.15, 0, 0, 0, 0],
    "loans": [0, 0, 1, 0, 0, 0],
}
"""Each book's share of each line of business."""


def _chunk(random: np.random.Generator, rows: int, first: int, shares: list[float]) -> pl.DataFrame:
    line = random.choice(len(shares), rows, p=shares)
    further = (random.random(rows) < 0.08) & (np.arange(rows) > 0)  # a second policy of the couple in the row before
    further &= ~np.roll(further, 1)
    owner = np.arange(rows) - further
    retired = np.isin(line[owner], (0, 4))
    line = np.where(further & retired & (shares[4] > 0), 4, np.where(further & ~retired & (line == 0), 1, line))
    pension, limited = line == 0, np.isin(line, (2, 3, 5))
    age = np.where(retired, 60 + 35 * random.beta(1.5, 3, rows), random.uniform(28, 60, rows))[owner]
    partner = np.clip(age - random.normal(2.5, 4, rows), 21, 100)[owner]
    man = (random.random(rows) < 0.75)[owner]
    fate = np.where(line[owner] == 0, random.choice(3, rows, p=[0.86, 0.1, 0.04])[owner], 0)
    term = random.integers(10, 31, rows).astype(float)
    elapsed = random.random(rows) * np.minimum(np.where(limited, term - 0.5, 20), np.minimum(age, partner) - 20)
    elapsed[random.random(rows) < 0.05] = 0
    amount = np.where(line < 2, random.lognormal(9.4, 0.6, rows), random.lognormal(11.9, 0.5, rows)).round(-1)
    lines = _LINES[line]

    def only(mask: Any, values: Any) -> pl.Series:
        return pl.Series(np.where(mask, values, np.nan), nan_to_null=True)

    return pl.DataFrame(
        {
            "policy_id": "P" + pl.Series(np.arange(first, first + rows) + 1).cast(pl.String).str.zfill(7),
            "couple_id": owner + first + 1,
            **lines.drop("premium_rate").to_dict(),
            "amount": amount,
            "age_x": age.round(3),
            "age_y": partner.round(3),
            "sex_x": np.where(man, "M", "F"),
            "sex_y": np.where(man ^ (random.random(rows) < 0.97)[owner], "M", "F"),
            "alive_x": fate != 1,
            "alive_y": fate != 2,
            "elapsed": elapsed.round(3),
            "term": only(limited, term),
            "frequency": np.where(pension, random.choice([12, 4, 1], rows, p=[0.8, 0.1, 0.1]), 12),
            "timing": np.where(pension & (random.random(rows) < 0.4), "arrears", "advance"),
            "share_y": only(pension, random.choice([0.5, 0.6, 0.75, 1], rows)),
            "guarantee": only(pension, random.choice([0, 5, 10], rows)),
            "escalation": only(line < 2, random.choice([0, 0, 0.02], rows)),
            "loan_rate": only(line == 2, random.uniform(0.015, 0.06, rows).round(4)),
            "premium_term": only(~pension, np.where(limited, term, 25)),
            "annual_premium": only(~pension & (elapsed > 0), (amount * lines["premium_rate"].to_numpy()).round(2)),
        }
    )


def sample_book(rows: int, book: str = "mixed", seed: int = 1) -> Iterator[pl.DataFrame]:
    random = np.random.default_rng(seed)
    for first in range(0, rows, _CHUNK):
        yield _chunk(random, min(_CHUNK, rows - first), first, BOOKS[book])
