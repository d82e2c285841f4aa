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
    """Split each row into its parts before and after the life's next birthday."""
    life.age, life.curve = int(age), curve
    log_c = curves[curve].log_c
    for row in range(0, work.rows, LANES):
        start, end = _positions(work, row, age - life.age), _positions(work, row + 1, age - life.age)
        store(life.position, row, start)
        store(life.before, row, minimum(end, 1.0) - minimum(start, 1.0))
        store(life.after, row, maximum(end, 1.0) - maximum(start, 1.0))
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
def _uniform(q: Lanes, start: float, length: float) -> Lanes:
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


@kernel
def integrate(work: Record, life: Record, curves: Array, block: int) -> Lanes:
    """Fill `life.force` for one block, and return each year's greatest."""
    curve, age = curves[life.curve], age_index(life, block)
    level, next_level = load(curve.level, age), load(curve.level, age + 1)
    rising, next_rising = load(curve.rising, age), load(curve.rising, age + 1)
    uniform = age + LANES >= curve.first_uniform
    greatest = spread(0.0)
    for row in range(work.rows):
        before, after = life.before[row], life.after[row]
        force = (
            level * before + next_level * after + rising * life.rise_before[row] + next_rising * life.rise_after[row]
        )
        if uniform:
            if before > 0:
                force += load(curve.q_power, age) * _uniform(load(curve.q, age), life.position[row], before)
            if after > 0:
                start = max(life.position[row] - 1.0, 0.0)
                force += load(curve.q_power, age + 1) * _uniform(load(curve.q, age + 1), start, after)
        store(life.force, row * LANES, force)
        greatest = maximum(greatest, force)
    return greatest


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
