"""A life's force of mortality in the intervals of the grid."""

import math
from typing import TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import Record
from twolives.kernels.quadrature.grid import ByInterval, Grid, add_cut
from twolives.kernels.records import AGES, ENDED, LANES, Curve
from twolives.kernels.simd.elementary import expm1, fraction, log1p
from twolives.kernels.simd.lanes import Lanes, floor, get, item, load, maximum, minimum, put, spread, store, where

CERTAIN = 1e9
"""An interval's force is cut to this, which kills surely, and still leaves digits in a difference of two."""
_ON_BIRTHDAY = 1e-11
_UNREACHED = 40.0
"""A cumulative force that nobody survives, to double precision."""

Force: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]
"""A force summed over an interval; its values at the start and the end, per interval; and its relative rise, the
*slope*."""


class Place(Record):
    """Where the intervals lie in one life's years of age."""

    age: ByInterval
    """Last birthday, at the interval's start in the first year."""
    start: ByInterval
    """The fraction of that year of age which has passed."""
    width: ByInterval
    risen: ByInterval
    """c^start − 1."""
    quarter: ByInterval
    """c^(width/4) − 1."""
    summed: ByInterval
    """This and the next two are what the curve's `rising` is multiplied by in each part of a `Force`."""
    opening: ByInterval
    closing: ByInterval


@inline
def cut_birthday(grid: Grid, curve: Curve, age: float, least_factor: float) -> None:
    """Cut the year at a birthday, unless the curve is smooth and the life can't reach its end."""
    to_go = curve.cumulative[max(curve.end - 3, 0)] - curve.cumulative[min(int(age) + 1, AGES - 1)]
    if not (curve.smooth and least_factor * to_go > _UNREACHED):
        add_cut(grid, fraction(-age))


@kernel
def place(out: Place, grid: Grid, curve: Curve, age: float) -> None:
    """Place the grid's intervals in the years of age of a life that has this age today."""
    whole = min(math.floor(age), AGES)
    for interval in range(0, grid.intervals, LANES):
        start = load(grid.cuts, interval)
        width = load(grid.cuts, interval + 1) - start
        start += fraction(age)
        birthdays = floor(start + minimum(0.5 * width, _ON_BIRTHDAY))
        start = maximum(start - birthdays, 0.0)
        store(out.age, interval, whole + birthdays)
        store(out.start, interval, start)
        store(out.width, interval, width)
        risen = step = spread(0.0)
        if curve.log_c != 0:
            risen, step = expm1(curve.log_c * start), expm1(0.25 * curve.log_c * width)
        rise, opening = step * (4.0 + step * (6.0 + step * (4.0 + step))), (1.0 + risen) * (curve.log_c * width)
        store(out.risen, interval, risen)
        store(out.quarter, interval, step)
        store(out.summed, interval, (1.0 + risen) * rise)
        store(out.opening, interval, opening)
        store(out.closing, interval, opening * (1.0 + rise))


@inline
def age_at(at: Place, interval: int, block: int) -> int:
    """Return the age in a block's first lane. From the last ages on, which no table reaches, all are alike."""
    return min(int(item(at.age, interval)) + block * LANES, AGES - LANES)


@inline
def least_force(curve: Curve, age: float, start: int, end: int) -> float:
    """Return at most the force from one block's start to another's, by counting the whole years of age between."""
    first, last = min(int(age) + LANES * start + 1, AGES - 2), min(int(age) + LANES * end, AGES - 1)
    return max(item(curve.cumulative, last) - item(curve.cumulative, first), 0.0)


@inline
def _alive_of_uniform(q: Lanes, passed: float) -> Lanes:
    """Return the probability of outliving this fraction of a year of age, if its deaths are uniform."""
    return 1.0 - q * (passed if passed < 1 - _ON_BIRTHDAY else 1.0)


@inline
def force_in(curve: Curve, at: Place, interval: int, block: int, factor: float, added: float) -> Force:
    """Return the curve's force times a factor, plus one that is `added` in the whole interval.

    Where deaths are uniform and the force has a factor r, survival is (1 − q·f)^r. Its density's third derivative is
    below that of a rise of 1.5 times the odds of dying. In the last interval of a table the cubic is off by 0.07 near
    r = 1 and 0.3 at r = 0.3, which a rise of 3/√r stands for. Twice that error was found for a widowed life, so the
    rise is taken to be 3.75/√r.
    """
    age, width = age_at(at, interval, block), item(at.width, interval)
    whole = start = end = load(curve.level, age) * (factor * width) + added
    slope = spread(0.0)
    if curve.log_c != 0:
        rising, slope = factor * load(curve.rising, age), spread(abs(curve.log_c) * width)
        whole, start = whole + rising * item(at.summed, interval), start + rising * item(at.opening, interval)
        end += rising * item(at.closing, interval)
    if age + LANES > curve.first_uniform:
        q, power = load(curve.q, age), factor * load(curve.q_power, age)
        after = _alive_of_uniform(q, item(at.start, interval) + width)
        late = q * width / maximum(after, 1e-100)
        whole += power * where(after > 0.0, log1p(late), 1e-2 * CERTAIN)
        start, end = start + power * late / (1.0 + late), end + power * late
        slope += 1.5 * minimum(late, 2.5) * math.sqrt(max(1 / (factor * curve.q_power[0]), 1.0))
    return whole, start, end, slope


@inline
def rise_in_eighth(at: Place, interval: int) -> float:
    """Return c^(width/8) − 1."""
    return item(at.quarter, interval) / (1.0 + math.sqrt(1.0 + item(at.quarter, interval)))


@kernel
def _uniform_force(curve: Curve, age: int, end: float, width: float) -> Lanes:
    """Return the force that uniform deaths give over a part of a year of age, which has this `end` and `width`."""
    q = load(curve.q, age)
    after = _alive_of_uniform(q, end)
    return load(curve.q_power, age) * where(after > 0.0, log1p(q * width / maximum(after, 1e-100)), CERTAIN)


@inline
def force_in_eighth(curve: Curve, at: Place, interval: int, block: int, eighth: int, rise: float) -> Lanes:
    """Return the force summed over one eighth of an interval, over which c^f rises by `rise`."""
    age, width = age_at(at, interval, block), 0.125 * item(at.width, interval)
    force = load(curve.level, age) * width + load(curve.rising, age) * rise
    if age + LANES > curve.first_uniform:
        force += _uniform_force(curve, age, item(at.start, interval) + (eighth + 1) * width, width)
    return force


@inline
def fill_quarter_forces(out: Floats, first: int, step: int, curve: Curve, at: Place, interval: int, block: int) -> None:
    """Fill in the force from birth to the end of each quarter of an interval, from `first` on, `step` vectors apart."""
    age, risen, passed = age_at(at, interval, block), item(at.risen, interval), item(at.start, interval)
    rise, width = item(at.quarter, interval), 0.25 * item(at.width, interval)
    before, level, rising = load(curve.cumulative, age), load(curve.level, age), load(curve.rising, age)
    for quarter in range(4):
        risen += rise * (1.0 + risen)
        put(out, first + quarter * step, before + level * (passed + (quarter + 1) * width) + rising * risen)
    if age + LANES > curve.first_uniform:
        for quarter in range(4):
            alive = _alive_of_uniform(load(curve.q, age), passed + (quarter + 1) * width)
            slot = first + quarter * step
            put(out, slot, where(alive > 0.0, get(out, slot) - load(curve.q_power, age) * log1p(alive - 1.0), ENDED))


@kernel
def since_birth(curve: Curve, age: float) -> float:
    """Return the curve's force from birth to an age."""
    if age >= curve.end:
        return ENDED
    whole, part = int(age), fraction(age)
    within = curve.level[whole] * part + curve.rising[whole] * math.expm1(curve.log_c * part)
    return curve.cumulative[whole] + within - curve.q_power[whole] * math.log1p(-curve.q[whole] * part)
