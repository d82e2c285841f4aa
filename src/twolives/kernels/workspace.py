"""The scratch memory that one policy is valued in. `grid` says how its arrays are laid out."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twolives.kernels.records import LANES

MAX_PARTS = 64
MAX_BLOCKS = 17
ROWS = 1032
CELLS = (MAX_BLOCKS + 1) * ROWS * LANES + 88  # the odd end keeps the arrays on different cache sets
_local = threading.local()


def _record(arrays: dict[str, int], floats: str = "", integers: str = "", **records: Any) -> np.dtype[Any]:
    """A record whose arrays all start on a cache line."""
    scalars = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    fields = [(name, "f8", length) for names, length in arrays.items() for name in names.split()]
    return np.dtype([*fields, *records.items(), *scalars, ("padding", "f8", 8 - len(scalars) % 8)], align=True)


LIFE = _record({"position before after lean rise_before rise_after": ROWS, "force": ROWS * LANES + 8}, "", "age curve")
LEG = _record(
    {"value": CELLS, "month cell_month time size shape repaid": ROWS, "weight": 8},
    "amount since first term guarantee guarantee_share period growth loan_force force_of_interest maturity owed "
    "certain mean",
    "kind arrears years active curved ordered",
)
NODES = _record({"level first second weight sums": CELLS})
SIDE = _record({"first second both_die widowed_dies level": CELLS}, nodes=NODES, own=LIFE, widowed=LIFE)
"""One life: the chances that it dies first and second in each cell, and what the models need to pair the two.

`first` and `both_die` are still to be multiplied by their year's `entering`, which saves the Markov model a pass.
"""
WORK = _record(
    {
        "cuts coarse": ROWS,
        "both spare": CELLS,
        "entering": 8 * MAX_BLOCKS,
        "per_year": 32 * 8 * MAX_BLOCKS + 8,
        "panel": 24 * 8 * MAX_BLOCKS,
    },
    "start_level longest left capped step_error",
    "rows blocks plain",
    x=SIDE,
    y=SIDE,
    benefit=LEG,
    premium=LEG,
    other_benefit=LEG,
    other_premium=LEG,
)


def workspace() -> NDArray[np.void]:
    """This thread's own. Only the pages that a policy needs are ever touched."""
    if not hasattr(_local, "work"):
        memory = np.empty(WORK.itemsize + 64, np.uint8)
        start = -memory.ctypes.data % 64
        _local.work = memory[start : start + WORK.itemsize].view(WORK)
    work: NDArray[np.void] = _local.work
    return work
