"""A life's force of mortality in the pieces of the grid."""

import math

from twolives.kernels.arithmetic.elementary import expm1, log1p
from twolives.kernels.arithmetic.lanes import Lanes, floor, item, load, maximum, minimum, spread, store, where
from twolives.kernels.compiling import Record, inline, kernel, scratch
from twolives.kernels.grid import MAX_PIECES, add_cut
from twolives.kernels.records import AGES, ENDED, LANES

CERTAIN = 1e9
"""A piece's force is cut to this, which kills surely, and still leaves digits in a difference of two."""
_ON_BIRTHDAY = 1e-11
_UNREACHED = 40.0
"""A cumulative force that nobody survives, to double precision."""

_BY_PIECE = ("f8", MAX_PIECES)
PLACE = scratch(
    age=_BY_PIECE,  # last birthday at the piece's start, in the first year
    start=_BY_PIECE,  # the fraction of that year of age which has passed
    width=_BY_PIECE,
    risen=_BY_PIECE,  # c^start − 1
    quarter=_BY_PIECE,  # c^(width/4) − 1
)
"""Where the pieces lie in one life's years of age."""


@inline
def cut_birthday(grid: Record, curve: Record, age: float, least_factor: float) -> None:
    """A piece may span a birthday only on a smooth curve, and if the life can't reach the curve's end."""
    to_go = curve.cumulative[max(curve.end - 3, 0)] - curve.cumulative[min(int(age) + 1, AGES - 1)]
    if not (curve.smooth and least_factor * to_go > _UNREACHED):
        add_cut(grid, -age % 1.0)


@kernel
def place(out: Record, grid: Record, curve: Record, age: float) -> None:
    whole = min(math.floor(age), AGES)
    for piece in range(0, grid.pieces, LANES):
        start = load(grid.cuts, piece)
        width = load(grid.cuts, piece + 1) - start
        start += age % 1.0
        birthdays = floor(start + minimum(0.5 * width, _ON_BIRTHDAY))
        start = maximum(start - birthdays, 0.0)
        store(out.age, piece, whole + birthdays)
        store(out.start, piece, start)
        store(out.width, piece, width)
        store(out.risen, piece, expm1(curve.log_c * start) if curve.log_c != 0 else spread(0.0))
        store(out.quarter, piece, expm1(0.25 * curve.log_c * width) if curve.log_c != 0 else spread(0.0))


@inline
def age_at(at: Record, piece: int, block: int) -> int:
    """The age in a block's first lane. From the last ages on, which no table reaches, all are alike."""
    return min(int(item(at.age, piece)) + block * LANES, AGES - LANES)


@inline
def _alive_of_uniform(q: Lanes, fraction: float) -> Lanes:
    return 1.0 - q * (fraction if fraction < 1 - _ON_BIRTHDAY else 1.0)


@inline
def force_in(
    curve: Record, at: Record, piece: int, block: int, least_factor: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The force summed over a piece; the force at its start and its end, per piece; and its relative rise.

    Where deaths are uniform and the force has a factor r, survival is (1 − q·f)^r. Its density's third derivative is
    below that of a rise of 1.5 times the odds of dying. In the last piece of a table the cubic is off by 0.07 near
    r = 1 and 0.3 at r = 0.3, which a rise of 3/√r stands for.
    """
    age, width, step = age_at(at, piece, block), item(at.width, piece), item(at.quarter, piece)
    rise, log_rise = step * (4.0 + step * (6.0 + step * (4.0 + step))), curve.log_c * width
    level, rising = load(curve.level, age) * width, load(curve.rising, age) * (1.0 + item(at.risen, piece))
    whole, start, end = level + rising * rise, level + rising * log_rise, level + rising * (log_rise * (1.0 + rise))
    slope = spread(abs(log_rise))
    if age + LANES > curve.first_uniform:
        q, power = load(curve.q, age), load(curve.q_power, age)
        after = _alive_of_uniform(q, item(at.start, piece) + width)
        late = q * width / maximum(after, 1e-100)
        whole += power * where(after > 0.0, log1p(late), 1e-2 * CERTAIN)
        start, end = start + power * late / (1.0 + late), end + power * late
        slope += 1.5 * minimum(late, 2.0) * math.sqrt(max(1 / (least_factor * curve.q_power[0]), 1.0))
    return whole, start, end, slope


@inline
def rise_in_eighth(at: Record, piece: int) -> float:
    """c^(width/8) − 1."""
    return item(at.quarter, piece) / (1.0 + math.sqrt(1.0 + item(at.quarter, piece)))


@kernel
def _uniform_force(curve: Record, age: int, end: float, width: float) -> Lanes:
    q = load(curve.q, age)
    after = _alive_of_uniform(q, end)
    return load(curve.q_power, age) * where(after > 0.0, log1p(q * width / maximum(after, 1e-100)), CERTAIN)


@inline
def force_in_eighth(curve: Record, at: Record, piece: int, block: int, eighth: int, rise: float) -> Lanes:
    """The force summed over one eighth of a piece, over which c^f rises by `rise`."""
    age, width = age_at(at, piece, block), 0.125 * item(at.width, piece)
    force = load(curve.level, age) * width + load(curve.rising, age) * rise
    if age + LANES > curve.first_uniform:
        force += _uniform_force(curve, age, item(at.start, piece) + (eighth + 1) * width, width)
    return force


@inline
def force_until(curve: Record, at: Record, piece: int, block: int, quarters: int) -> Lanes:
    """The force from birth until this many quarters of a piece have passed."""
    age, risen = age_at(at, piece, block), item(at.risen, piece)
    for _ in range(quarters):
        risen += item(at.quarter, piece) * (1.0 + risen)
    fraction = item(at.start, piece) + 0.25 * quarters * item(at.width, piece)
    force = load(curve.cumulative, age) + load(curve.level, age) * fraction + load(curve.rising, age) * risen
    if age + LANES > curve.first_uniform:
        alive = _alive_of_uniform(load(curve.q, age), fraction)
        force = where(alive > 0.0, force - load(curve.q_power, age) * log1p(alive - 1.0), ENDED)
    return force


@kernel
def since_birth(curve: Record, age: float) -> float:
    if age >= curve.end:
        return ENDED
    whole, part = int(age), age % 1.0
    within = curve.level[whole] * part + curve.rising[whole] * math.expm1(curve.log_c * part)
    return curve.cumulative[whole] + within - curve.q_power[whole] * math.log1p(-curve.q[whole] * part)
