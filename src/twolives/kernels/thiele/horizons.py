"""How long the lives are followed.

A life's *horizon* is the first year that it reaches with a negligible probability. It is taken to die as that year
starts. With Λ(k) its force over k years, and g the force at which payments can grow, that is the first k with

    Λ(k) − g·k ≥ 13 + Λ(w),

where w is the wait until all payments have begun. So at most two in a million of those who are ever paid die too early,
by a year or so. The couple has a horizon of its own, from the sum of its two forces, at which the older life dies.
"""

from collections.abc import Sequence
from typing import NamedTuple

from twolives.kernels.compiling import glue, inline, kernel, whole
from twolives.kernels.declaring import LANES, Record, Vector
from twolives.kernels.question import Question, years_to_last_age
from twolives.kernels.records import AGES, LIFE_YEARS, Curve, Lives, SemiMarkov
from twolives.kernels.simd.lanes import (
    Lanes,
    any_lane,
    lane_numbers,
    largest,
    load,
    maximum,
    minimum,
    read,
    spread,
    where,
    write,
)
from twolives.kernels.thiele.couples import factors_of

_NEGLIGIBLE_FORCE = 13.0
_MOST_FORCE = 28.0
"""Whatever the wait, a probability of e^−28 is far below the floor of the tolerances."""


class Horizons(Record):
    """The horizons of eight policies, in years. A life that is alone has only the couple's."""

    married: Vector
    of_x: Vector
    of_y: Vector
    y_dies: Vector
    """1 where the couple's horizon is y's death, which leaves x alive."""
    x_dies: Vector
    """1 where it is x's death, and that leaves y alive."""
    ordered: Vector
    """Above 0 where the schedule at hand depends on the order of the deaths."""


class _Ageing(NamedTuple):
    """What one life's force over the coming years is, at least."""

    curve: int
    age: int
    """The age last birthday as the first step starts, were it not short."""
    force_so_far: float
    """The curve's force from birth to today."""
    least_factor: float
    """In any state."""
    married_factor: float
    waiting_force: float
    """At least the force until all payments have begun."""


@inline
def _force_since_birth(curve: Curve, age: float) -> float:
    """Return the curve's force up to an age, by linear interpolation."""
    age = min(age, AGES - 2.0)
    year = int(age)
    return float(curve.cumulative[year] + (age - year) * (curve.cumulative[year + 1] - curve.cumulative[year]))


@kernel
def _ageing_of(model: SemiMarkov, curves: Sequence[Curve], lives: Lives, life: int, waiting_years: float) -> _Ageing:
    """Return the limits on a living person's force. One whose table can still change gets none."""
    now, widowed = factors_of(model, lives, life)
    married = lives.single or lives.alive[1 - life] != 0
    curve = whole(lives.curve[life] if married else lives.widowed_curve[life])
    age = lives.age[life]
    so_far = _force_since_birth(curves[curve], age)
    waiting = max(now, widowed) * (_force_since_birth(curves[curve], age + waiting_years) - so_far)
    least = min(now, widowed)
    if lives.assumed and life == 1:
        least = now = waiting = 0.0
    elif lives.alive[1 - life] and not lives.assumed and lives.widowed_curve[life] != curve:
        least = 0.0
    return _Ageing(curve, max(int(age - 1 / 12), 0), so_far, least, now, waiting)


@inline
def _force_by(curves: Sequence[Curve], life: _Ageing, first_year: int) -> Lanes:
    """Return at most the curve's force from today until each of eight years starts."""
    return maximum(
        load(curves[life.curve].cumulative, min(life.age + first_year, AGES - LANES)) - life.force_so_far, 0.0
    )


@glue
def _set_lane(horizons: Horizons, lane: int, model: SemiMarkov, curves: Sequence[Curve], question: Question) -> None:
    """Find the horizons of one policy. Here the lanes of a vector hold eight years."""
    lives, outlook = question.lives[lane], question.outlook
    horizons.married[lane] = horizons.of_x[lane] = horizons.of_y[lane] = 0.0
    horizons.x_dies[lane] = horizons.y_dies[lane] = 0.0
    if not (lives.alive[0] or lives.alive[1]):
        return
    two_lives = lives.alive[0] != 0 and lives.alive[1] != 0
    first = whole(0 if lives.alive[0] else 1)
    x = y = _ageing_of(model, curves, lives, first, outlook.waiting_years[lane])
    if two_lives:
        y = _ageing_of(model, curves, lives, whole(1), outlook.waiting_years[lane])
    y_factor = y.married_factor if two_lives else 0.0
    waiting = x.waiting_force + (y.waiting_force if two_lives else 0.0)
    enough = min(_NEGLIGIBLE_FORCE + waiting, _MOST_FORCE)
    growth = max(outlook.growth[lane], 2.0 * outlook.net_growth[lane])

    x_years = min(float(years_to_last_age(curves, lives, first)), outlook.years[lane], LIFE_YEARS - 1.0)
    y_years = min(float(years_to_last_age(curves, lives, whole(1))), outlook.years[lane], LIFE_YEARS - 1.0)
    of_x = of_y = married = spread(0.0)
    for first_year in range(0, int(max(x_years, y_years)), LANES):
        years = lane_numbers() + first_year
        on_x, on_y = _force_by(curves, x, first_year), _force_by(curves, y, first_year)
        needed = enough + growth * years
        x_lives, y_lives = x.least_factor * on_x < needed, y.least_factor * on_y < needed
        if not any_lane(x_lives | y_lives):
            break
        of_x = where(x_lives, years + 1.0, of_x)
        of_y = where(y_lives, years + 1.0, of_y)
        married = where(x.married_factor * on_x + y_factor * on_y < needed, years + 1.0, married)

    x_years = horizons.married[lane] = min(largest(of_x), x_years)
    if not two_lives:
        return
    y_years = horizons.of_y[lane] = min(largest(of_y), y_years)
    if not lives.assumed:
        horizons.of_x[lane] = x_years
        horizons.married[lane] = min(x_years, y_years, LIFE_YEARS if outlook.ordered[lane] > 0 else largest(married))
        horizons.x_dies[lane] = x_years <= y_years
        horizons.y_dies[lane] = x_years > y_years


@kernel
def set_horizons(horizons: Horizons, model: SemiMarkov, curves: Sequence[Curve], question: Question) -> None:
    """Find the horizons of the lanes that are wanted. The others' are 0."""
    for lane in range(LANES):
        _set_lane(horizons, lane, model, curves, question)
    wanted = where(read(question.wanted) > 0.0, float(LIFE_YEARS), 0.0)
    write(horizons.married, minimum(read(horizons.married), wanted))
    write(horizons.of_x, minimum(read(horizons.of_x), wanted))
    write(horizons.of_y, minimum(read(horizons.of_y), wanted))


@inline
def last_horizon(horizons: Horizons) -> Lanes:
    """Return the horizon by which everyone has died."""
    return maximum(read(horizons.married), maximum(read(horizons.of_x), read(horizons.of_y)))
