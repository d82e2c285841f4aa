"""The time grid that one policy is valued on.

Every projection year is cut at the same fractions, into *rows*: the policy's monthly dates, and more where needed.
Eight years form a *block*, and lie side by side in the lanes. So a table is read with plain loads, everything that
depends on the month is one number for all lanes, and no policy ever shares a vector with another. A *cell* is one row
of one year, and is stored at `(block * rows + row) * LANES + lane`.
"""

import math

from twolives.kernels.jit import Record, inline, kernel
from twolives.kernels.records import LANES
from twolives.kernels.workspace import MAX_BLOCKS, ROWS

SAME_TIME = 1e-9
_UNLIKELY, _NEGLIGIBLE = 3e-6, 5e-10
"""The chance of anyone being alive at which the projection stops: on plain months, and on a refined grid."""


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
    work.plain = parts == 0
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
        if lives.alive[0] != lives.alive[1] and not lives.single:  # past its widowed table, a life dies at once
            count = _add_cut(work, count, 1e-7)
    parts = max(1, min(parts, (ROWS - 2 * LANES) // count))
    work.rows, work.longest = (count - 1) * parts, 1 / (12 * parts)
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
    cutoff = _UNLIKELY if work.plain else _NEGLIGIBLE
    return bool(alive < cutoff and (growth <= 0 or alive * math.exp(2 * growth * done) < cutoff))


@inline
def close(work: Record, state: tuple[float, float, float], lasting: float) -> int:
    """Let whoever is left die in the last cell, which is returned.

    `state` is the chance of both, only x and only y. `lasting` is the first of those, over the last year's `entering`.
    """
    last = int(work.blocks * work.rows * LANES - 1)
    work.left = state[0] + state[1] + state[2]
    work.x.first[last] += lasting
    work.y.second[last] += state[0] + state[2]
    work.x.second[last] += state[1]
    return last
