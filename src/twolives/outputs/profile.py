"""The book's sums by product and age, for the report."""

import numpy as np

from twolives.arrays import Floats
from twolives.kernels.policies import PRODUCT, Policies
from twolives.pricing.figures import Figures
from twolives.workers.sums import add_up

_EDGES = (30, 40, 50, 60, 70, 80, 90)
BANDS = (
    f"Under {_EDGES[0]}",
    *(f"{age} to {age + 9}" for age in _EDGES[:-1]),
    f"{_EDGES[-1]} and over",
    "No one alive",
)
SUMS = ("policies", "benefit_pv", "reserve")


def profile(policies: Policies, figures: Figures) -> Floats:
    """By `PRODUCT`, `BANDS` and `SUMS`. The age is x's, or y's where x has died."""
    alive = policies.alive
    band = np.searchsorted(_EDGES, np.where(alive[:, 0], policies.age[:, 0], policies.age[:, 1]), side="right")
    band[~(alive[:, 0] | alive[:, 1])] = len(BANDS) - 1
    cell = policies.product.astype(np.int64) * len(BANDS) + band
    sums = add_up(cell, len(PRODUCT) * len(BANDS), [np.ones(len(cell)), *(figures[name] for name in SUMS[1:])])
    return sums.reshape(len(PRODUCT), len(BANDS), len(SUMS))
