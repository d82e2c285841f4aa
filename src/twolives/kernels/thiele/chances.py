"""A block's lives, and the chances of their moves in every step, with a bound on the error."""

import math

from twolives.kernels.compiling import Array, Record, glue, inline, kernel, scratch, vectors, whole
from twolives.kernels.records import AGES, HORIZON, LANES
from twolives.kernels.simd.lanes import Lanes, any_lane, get, maximum, minimum, put, spread, where
from twolives.kernels.thiele.lives import (
    LIFE,
    MOST_STEPS,
    ON_BIRTHDAY,
    fill_forces,
    fill_tilts,
    gather_life,
    scale_year,
)
from twolives.kernels.thiele.shapes import ASSUMED, COUPLE, ORDERED, SURVIVORS, factors
from twolives.kernels.thiele.transitions import (
    LEAVING,
    WIDOW,
    WIDOWER,
    X,
    Y,
    add_order,
    add_shock,
    assume_partner,
    end_lives,
    fill_leaving,
    fill_mild_steps,
    fill_rough_year,
)

_BY_STEP = vectors(MOST_STEPS * HORIZON + 1)
_MILD, _MOST_MILD = 2e-7, 0.5
"""A year is mild if no step's force is above the second, and its fifth power times the chance of meeting it is below
the first. The polynomials then misplace a chance of 2e-9 in a step at most."""

CHANCES = scratch(
    leaves=_BY_STEP,  # from both alive, to any other state
    to_y=_BY_STEP,  # from both alive, to only y
    to_x=_BY_STEP,
    y_then_x=_BY_STEP,  # from both alive to neither, with y dying first
    y_dies=_BY_STEP,  # from only y
    x_dies=_BY_STEP,
    doubt=vectors(HORIZON),  # a bound on the chance that each year puts in the wrong state
    both=vectors(HORIZON),  # at least the chance that both live to each year
    rough=vectors(HORIZON),  # above 0 in a year that isn't mild
    lives=(LIFE, 5),
    edges=vectors(MOST_STEPS + 1),  # of the first year's steps, in months from the valuation date, were none short
    widowed=vectors(2),  # each life's factor once widowed, over its factor now
    apart=vectors(2),  # 1 where a life's force once widowed isn't a multiple of its force now, and otherwise 0
    partnered=vectors(HORIZON + 1),  # the chance that x has an assumed partner, by x's year of age
    fixed=vectors(1),  # the year of age from which x takes no new partner, and only from which the partner can die
    marriage=vectors(1),  # the years after which the lives aren't both alive
    married_years="i8",  # the most of those; the moves from both alive are filled in only so far
    moves="?",
)


@inline
def _lives_needed(chances: Record, shape: int) -> int:
    if shape & SURVIVORS == 0:
        return 2 if shape & COUPLE else 1
    return LEAVING + 1 if shape & ASSUMED else WIDOW + 1 if chances.moves else 2


@kernel
def _lay_partner(chances: Record, lane: int, model: Record, policy: Record, end: int, years: int) -> None:
    """`end` is that of the partner's table."""
    age, gap = chances.lives[X].first_age[lane], round(policy.age[1] - policy.age[0])
    fixed = max(model.fixed_from, int(policy.age[0]))
    chances.fixed[lane] = fixed - age
    for year in range(years + 1):
        chance = model.partnered[AGES * (policy.sex[0] == 1) + min(max(age + year, 0), fixed, AGES - 1)]
        chances.partnered[year * LANES + lane] = chance * (age + year + gap < end)


@inline
def lay_lives(
    chances: Record,
    lane: int,
    model: Record,
    curves: Array,
    policy: Record,
    shape: int,
    of_x: int,
    of_y: int,
    years: int,
) -> None:
    """Once `edges` and `moves` are set. `of_x` and `of_y` are the lives' horizons. A life that is left alone takes
    the place of x."""
    alone, chances.lives[Y].last_year[lane] = shape & (COUPLE | ASSUMED) == 0 and not policy.single, -1
    for position in range(_lives_needed(chances, shape)):
        role, own, horizon = position & 1, chances.lives[position], of_y if position & 1 else of_x
        life = role if policy.alive[0] else 1
        (now, widowed), age = factors(model, policy, life), policy.age[life] if policy.alive[life] else 1.0
        moved = alone or position == WIDOW or (position == WIDOWER and not policy.assumed)
        own.curve[lane] = policy.widowed_curve[life] if moved else policy.curve[life]
        own.first_age[lane] = first_age = math.floor(age + chances.edges[lane] * (1 / 12) + ON_BIRTHDAY)
        end = max(curves[policy.curve[life]].end, curves[policy.widowed_curve[life]].end)
        own.ages[lane] = min(horizon + 1, end + 1 - first_age) * policy.alive[life]
        own.factor[lane], own.beyond[lane] = now if policy.alive[life] else 1.0, age - first_age
        own.last_year[lane] = horizon - 1 if role == X or not policy.assumed else -1
        chances.widowed[role * LANES + lane] = widowed / now
        chances.apart[role * LANES + lane] = policy.assumed or policy.curve[life] != policy.widowed_curve[life]
        if position == LEAVING:
            _lay_partner(chances, lane, model, policy, curves[policy.curve[1]].end, years)


@inline
def _survival(force: Lanes) -> Lanes:
    """At least e^−force."""
    return 1.0 / (1.0 + force * (1.0 + 0.5 * force))


@inline
def _fifth_power(x: Lanes) -> Lanes:
    return x * (x * x) * (x * x)


@inline
def _judge_life(chances: Record, role: int, year: int, alive: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """For a life that starts a year with at most the chance `alive`: the same a year on; the most force on it once
    widowed; and at least what a mild year leaves out of the chance of widowing it, the first terms of Magnus's
    series."""
    own, dying, moved = chances.lives[role], chances.lives[1 - role], chances.lives[role + WIDOWER * chances.moves]
    factor = get(chances.widowed, role)
    apart = get(chances.apart, role)
    most = get(own.most, year)
    tilts = get(own.tilts, year)
    widowed = factor * get(moved.most, year)
    gap = abs(most - widowed) + apart * most
    gap_tilts = abs(tilts - factor * get(moved.tilts, year)) + 2.0 * apart * tilts
    alive *= _survival(minimum(get(own.least, year), factor * get(moved.least, year)))
    return alive, widowed, gap * get(dying.tilts, year) + get(dying.most, year) * gap_tilts


@kernel
def _judge_years(chances: Record, shape: int, years: int, careful: bool) -> None:
    """Fill in which years are rough, the chance that both reach them, and the doubt that each has if it is mild."""
    x, y = chances.lives[X], chances.lives[Y]
    x_alive = y_alive = both = spread(1.0)
    for year in range(years):
        x_later, on_x, of_x = _judge_life(chances, whole(X), year, x_alive)
        y_later, on_y, of_y = _judge_life(chances, whole(Y), year, y_alive)
        married = get(chances.marriage, 0) > year
        force = where(married, get(x.most, year) + get(y.most, year), 0.0)
        error = both * _fifth_power(force) + x_alive * _fifth_power(on_x) + y_alive * _fifth_power(on_y)
        put(chances.rough, year, maximum(error - _MILD, maximum(force, maximum(on_x, on_y)) - _MOST_MILD) + careful)
        put(chances.both, year, where(married, both, 0.0))
        if shape & ASSUMED:  # a partner can appear for as long as x lives, and the chance of one jumps on birthdays
            of_y += maximum(force, on_y) * get(chances.lives[LEAVING].tilts, year)
            y_later = maximum(
                y_alive * _survival(get(chances.lives[WIDOW].least, year) * get(chances.widowed, Y)), x_later
            )
        put(chances.doubt, year, where(married, both * (of_x + of_y), 0.0))
        x_alive, y_alive, both = x_later, y_later, both * _survival(get(x.least, year) + get(y.least, year))


@glue
def _mend_year(chances: Record, shape: int, year: int, steps: int, lives: int) -> None:
    """Work out with the tilts what needs them."""
    rough, married, doubt = get(chances.rough, year), year < chances.married_years, get(chances.doubt, year)
    for life in range(lives * married):
        fill_tilts(chances.lives[life], year, steps)
    if any_lane(rough > 0.0):
        doubt = where(rough > 0.0, fill_rough_year(chances, shape, year, steps, rough) * get(chances.both, year), doubt)
    if shape & ORDERED:
        doubt += add_order(chances, year, steps) * get(chances.both, year)
    put(chances.doubt, year, doubt)


@glue
def fill_chances(
    chances: Record, curves: Array, shape: int, followed: int, shock: float, years: int, steps: int, careful: bool
) -> None:
    """For this many years of this many steps, once the lanes are laid out.

    `followed` is the shape, or has SURVIVORS too. If it is `careful`, no year counts as mild.
    """
    lives, count = chances.lives, _lives_needed(chances, followed)
    for life in range(count):
        gather_life(lives[life], curves, years)
    for year in range((years + 1) * (count > LEAVING)):
        scale_year(lives[LEAVING], year, get(chances.partnered, year))
        scale_year(lives[Y], year, where(get(chances.fixed, 0) <= year, 1.0, 0.0))
    for life in range(count):
        fill_forces(lives[life], chances.edges, years, steps)
    if followed & SURVIVORS:
        fill_mild_steps(chances, shape, chances.married_years * steps, years * steps)
        _judge_years(chances, shape, years, careful)
        for year in range(years):
            if any_lane(get(chances.rough, year) > 0.0) or shape & ORDERED != 0:
                _mend_year(chances, shape, year, steps, count)
        if shape & ASSUMED:
            assume_partner(chances, chances.married_years * steps)
    if shape & SURVIVORS == 0:
        fill_leaving(chances, shape, years * steps)
    for year in range(years * (shock > 0)):
        add_shock(chances, followed, shock, year, steps)
    end_lives(chances, shape, years, steps)
