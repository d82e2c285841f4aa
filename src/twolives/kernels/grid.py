"""The time grid, and the scratch memory that one policy is valued in.

Every projection year is cut at the same fractions, into *rows*: the policy's monthly dates, and more where needed.
Eight years form a *block*, and lie side by side in the lanes. So a table is read with plain loads, everything that
depends on the month is one number for all lanes, and no policy ever shares a vector with another. A *cell* is one row
of one year, and is stored at `(block * rows + row) * LANES + lane`.
"""

import math
from typing import Any

import numpy as np

from twolives.kernels.jit import Record, inline, kernel
from twolives.kernels.records import LANES

MAX_PARTS = 64
MAX_BLOCKS = 17
ROWS = 1032
CELLS = (MAX_BLOCKS + 1) * ROWS * LANES + 88  # the odd end keeps the arrays on different cache sets
SAME_TIME = 1e-9
NEGLIGIBLE = 5e-9
"""The chance of anyone being alive at which the projection stops."""


def _record(arrays: dict[str, int], floats: str = "", integers: str = "", **records: Any) -> np.dtype[Any]:
    """A record whose arrays all start on a cache line."""
    scalars = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    fields = [(name, "f8", length) for names, length in arrays.items() for name in names.split()]
    return np.dtype([*fields, *records.items(), *scalars, ("padding", "f8", 8 - len(scalars) % 8)], align=True)


LIFE = _record({"position before after rise_before rise_after": ROWS, "force": ROWS * LANES + 8}, "", "age curve")
LEG = _record(
    {"value": CELLS, "month cell_month time size owed": ROWS, "carried": 8 * MAX_BLOCKS, "weight": 8},
    "amount since first term guarantee guarantee_share period growth loan_force force_of_interest maturity certain mean",
    "kind arrears years active curved ordered",
)
NODES = _record({"level first second weight sums": CELLS})
SIDE = _record({"first second both_die widowed_dies level": CELLS}, nodes=NODES, own=LIFE, widowed=LIFE)
"""One life: the chances that it dies first and second in each cell, and what the models need to pair the two."""
WORK = _record(
    {"cuts coarse": ROWS, "both spare": CELLS, "per_year": 32 * 8 * MAX_BLOCKS + 8, "panel": 24 * 8 * MAX_BLOCKS},
    "start_level roughness",
    "rows blocks",
    x=SIDE,
    y=SIDE,
    benefit=LEG,
    premium=LEG,
    other_benefit=LEG,
    other_premium=LEG,
)


@inline
def cell_at(work: Record, year: int, row: int) -> int:
    return int(((year >> 3) * work.rows + row) * LANES + (year & 7))


@kernel
def _add_cut(work: Record, count: int, at: float) -> int:
    for i in range(count):
        if abs(work.coarse[i] - at) < SAME_TIME:
            return count
    i = count
    while work.coarse[i - 1] > at:
        work.coarse[i] = work.coarse[i - 1]
        i -= 1
    work.coarse[i] = at
    return count + 1


@kernel
def lay_grid(work: Record, lives: Record, elapsed: float, other_elapsed: float, parts: int) -> None:
    """Cut the year at the monthly dates of two policies; with `parts`, at birthdays too, and each piece that often."""
    ahead = math.ceil(elapsed) - elapsed
    count = 1 if ahead > 0 else 0
    work.coarse[0] = 0.0
    for month in range(12):
        work.coarse[count + month] = (ahead + month) * (1 / 12)
    work.coarse[count + 12] = 1.0
    count += 13
    if other_elapsed != elapsed:
        for month in range(12):
            count = _add_cut(work, count, (math.ceil(other_elapsed) - other_elapsed + month) * (1 / 12))
    if parts > 0:
        for life in range(2):
            if lives.alive[life]:
                count = _add_cut(work, count, math.ceil(lives.age[life]) - lives.age[life])
    parts = max(1, min(parts, (ROWS - 2 * LANES) // count))
    work.rows = (count - 1) * parts
    for i in range(count - 1):
        work.cuts[i * parts] = work.coarse[i]
        for part in range(1, parts):
            work.cuts[i * parts + part] = work.coarse[i] + (work.coarse[i + 1] - work.coarse[i]) * part / parts
    for i in range(LANES + 1):
        work.cuts[work.rows + i] = 1.0


@inline
def finished(work: Record, years: int, alive: float, growth: float) -> bool:
    """Whether the blocks so far cover `years`, or all the lifetime that matters to payments growing at that force."""
    done = work.blocks * LANES
    if done >= years or work.blocks == MAX_BLOCKS:
        return True
    return bool(alive < NEGLIGIBLE and (growth <= 0 or alive * math.exp(2 * growth * done) < NEGLIGIBLE))


@inline
def close(work: Record, both: float, only_x: float, only_y: float) -> int:
    """Let whoever is left die in the last cell, which lies after every payment that matters. Returns that cell."""
    last = int(work.blocks * work.rows * LANES - 1)
    work.x.first[last] += both
    work.y.second[last] += both + only_y
    work.x.second[last] += only_x
    return last
