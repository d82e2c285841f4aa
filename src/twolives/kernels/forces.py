"""A life's force of mortality, integrated over each cell of the grid."""

import math

from twolives.kernels.elementary import expm1, log1p
from twolives.kernels.grid import SAME_TIME
from twolives.kernels.jit import Array, Record, inline, kernel
from twolives.kernels.records import ENDED, LANES, LAST_AGE
from twolives.kernels.simd import Lanes, any_lane, first_lane, load, maximum, minimum, spread, store, where


@inline
def _positions(work: Record, row: int, fraction: float) -> Lanes:
    """Years since the last birthday, at the start of eight rows."""
    position = load(work.cuts, row) + fraction
    return where(abs(position - 1.0) < SAME_TIME, 1.0, position)


@kernel
def place(work: Record, life: Record, curves: Array, curve: int, age: float) -> None:
    """Split each row into its parts before and after the life's next birthday.

    `lean` is the first moment about the row's middle, in rows, of a force that jumps by 1 on that day.
    """
    life.age, life.curve = int(age), curve
    log_c = curves[curve].log_c
    for row in range(0, work.rows, LANES):
        start, end = _positions(work, row, age - life.age), _positions(work, row + 1, age - life.age)
        store(life.position, row, start)
        before, after = minimum(end, 1.0) - minimum(start, 1.0), maximum(end, 1.0) - maximum(start, 1.0)
        store(life.before, row, before)
        store(life.after, row, after)
        store(life.lean, row, where(before * after > 0.0, before * after / (2 * (end - start)), 0.0))
        rise_before = rise_after = spread(0.0)
        if log_c != 0:
            at_start = expm1(log_c * where(start < 1.0, start, start - 1.0))
            at_end = expm1(log_c * where(end <= 1.0, end, end - 1.0))
            whole = curves[curve].whole_rise
            rise_before = where(start < 1.0, where(end <= 1.0, at_end, whole) - at_start, 0.0)
            rise_after = where(end > 1.0, at_end - where(start < 1.0, 0.0, at_start), 0.0)
        store(life.rise_before, row, rise_before)
        store(life.rise_after, row, rise_after)


@inline
def _uniform(q: Lanes, start: Lanes, length: Lanes) -> Lanes:
    """The force over part of a year of age whose deaths are uniform."""
    left = 1.0 - q * (start + length)
    z = q * length / (2.0 * left + q * length)
    if any_lane(z > 0.05):
        return where(left > 1e-12, log1p(q * length / maximum(left, 1e-12)), ENDED)
    z2 = z * z
    return z * (2.0 + z2 * (2 / 3 + z2 * (2 / 5 + z2 * (2 / 7))))


@inline
def age_index(life: Record, block: int) -> int:
    return int(min(life.age + block * LANES, LAST_AGE + 2))


@inline
def _add_last_year(work: Record, life: Record, now: Lanes, next_year: Lanes) -> None:
    """Add the force under which all die evenly through a year of age, times what each lane has of such a year."""
    for first in range(0, work.rows, LANES):
        start, before, after = load(life.position, first), load(life.before, first), load(life.after, first)
        store(work.spare, 0, where(before > 0.0, _uniform(spread(1.0), start, before), 0.0))
        store(work.spare, LANES, where(after > 0.0, _uniform(spread(1.0), maximum(start - 1.0, 0.0), after), 0.0))
        for row in range(min(LANES, work.rows - first)):
            force = load(life.force, (first + row) * LANES) + now * work.spare[row]
            store(life.force, (first + row) * LANES, force + next_year * work.spare[LANES + row])


@kernel
def _add_uniform(work: Record, life: Record, curve: Record, age: int, bound: Lanes) -> Lanes:
    """Add the force of the years whose deaths are uniform, and return the new bound."""
    q, power = (load(curve.q, age), load(curve.q, age + 1)), (load(curve.q_power, age), load(curve.q_power, age + 1))
    if curve.first_uniform == curve.end - 1:
        _add_last_year(work, life, q[0] * power[0], q[1] * power[1])
        return bound + q[0] * power[0] * ENDED + q[1] * power[1] * work.longest / max(1.0 - life.position[0], 1e-32)
    greatest = spread(0.0)
    for row in range(work.rows):
        before, after, force = life.before[row], life.after[row], load(life.force, row * LANES)
        if before > 0:
            force += power[0] * _uniform(q[0], life.position[row], before)
        if after > 0:
            start = max(life.position[row] - 1.0, 0.0)
            force += power[1] * _uniform(q[1], start, after)
        store(life.force, row * LANES, force)
        greatest = maximum(greatest, force)
    return greatest


@inline
def integrate(work: Record, life: Record, curves: Array, block: int) -> Lanes:
    """Fill `life.force` for one block, and return a bound on each year's greatest."""
    curve, age, rows = curves[life.curve], age_index(life, block), work.rows
    level, next_level = load(curve.level, age), load(curve.level, age + 1)
    rising, next_rising = load(curve.rising, age), load(curve.rising, age + 1)
    for row in range(rows):
        force = level * life.before[row] + next_level * life.after[row]
        store(life.force, row * LANES, force + rising * life.rise_before[row] + next_rising * life.rise_after[row])
    bound = maximum(level + rising * curve.steepest, next_level + next_rising * curve.steepest) * work.longest
    if age + LANES < curve.first_uniform or age >= curve.end:
        return bound
    return _add_uniform(work, life, curve, age, bound)


@inline
def ends_in(life: Record, curves: Array, block: int, factor: float) -> bool:
    """Whether the life's table ends in this block, and the life has more than a slight chance of getting there."""
    curve = curves[life.curve]
    last = curve.end - 1
    return bool(
        -1 < last - life.age - block * LANES < LANES
        and factor * (curve.cumulative[last] - curve.cumulative[life.age]) < 12
    )


@kernel
def since_birth(curve: Record, age: float) -> float:
    """The force from birth to an exact age."""
    if age >= curve.end:
        return ENDED
    whole = math.floor(age)
    part = age - whole
    rise, uniform = expm1(spread(curve.log_c * part)), log1p(spread(-curve.q[whole] * part))
    within = curve.level[whole] * part + curve.rising[whole] * rise - curve.q_power[whole] * uniform
    return float(curve.cumulative[whole] + first_lane(within))
