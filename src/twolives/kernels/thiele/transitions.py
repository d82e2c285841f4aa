"""The probabilities of moving between the four states in each step: the factors of Norberg's product integral.

Let a and b be the forces on x and y, summed over a step, and w that on y once widowed. Then, exactly,

    both stay alive with probability e^−(a + b),   and a widow with probability e^−w.

If the forces keep their proportions through the step, x dies and y lives to its end with probability

    a·e^−w·E(a + b − w),   where E(z) = (1 − e^−z)/z.

A birthday upsets those proportions. The first term of Magnus's series mends that from the forces' tilts a′, b′ and w′:
it takes (b − w)·a′ − a·(b′ − w′) off the a. A *mild* year does without that term, and a *rough* year has it.
"""

import math
from typing import Annotated, NamedTuple, TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import flag, glue, inline, kernel, whole
from twolives.kernels.declaring import Record, vectors
from twolives.kernels.records import LIFE_YEARS
from twolives.kernels.simd.elementary import economised, exp, expm1, log1p, quick_exp
from twolives.kernels.simd.lanes import (
    Lanes,
    add_product,
    any_lane,
    get,
    maximum,
    minimum,
    put,
    read,
    spread,
    times,
    where,
)
from twolives.kernels.thiele.couples import LEAVING, Couples, X, Y, widowed_life
from twolives.kernels.thiele.forces import (
    MOST_STEPS,
    ByYear,
    coefficients_of,
    fill_forces,
    fill_limits,
    fill_tilts,
    is_uniform,
    mix_of,
    mixed_force,
)
from twolives.kernels.thiele.step_errors import MOST_MILD, beyond_magnus, greatest_force, misplaced_if_mild, roughness

EveryStep: TypeAlias = Annotated[Floats, vectors(MOST_STEPS * LIFE_YEARS + 5)]
_SMALL_FORCE = 0.5
_SERIES = economised([(-1) ** n / math.factorial(n) for n in range(2, 14)], 0.0, _SMALL_FORCE, 4)
"""For a step's force z up to `_SMALL_FORCE`, e^−z is 1 − z + z² times this polynomial. That has the probability of
dying to 7e-7·z of itself."""


class Transitions(Record):
    """The probabilities for each step of eight couples. They depend on no contract, so policies can share them."""

    married_years: int
    """How many years of the moves from the first state are filled."""
    widowed_years: int
    """How many years of the survivors' moves are filled."""
    survivors: bool
    """Whether the moves from the first state say who survives."""
    ordered: bool
    """Whether they also say who is first, when both die in one step."""
    misplaced: ByYear
    """A bound on the probability that each year's steps put in the wrong state."""
    order_misplaced: ByYear
    """The same for the order of two deaths in one step."""
    partner_force: ByYear
    """The force on an assumed partner, up to the start of each year."""
    both_stay: EveryStep
    to_y: EveryStep
    """From both alive to only y."""
    to_x: EveryStep
    y_then_x: EveryStep
    """From both alive to neither, with y dying first."""
    y_stays: EveryStep
    x_stays: EveryStep
    couples: Couples


class Reach(NamedTuple):
    """Which of the probabilities are needed."""

    married_years: int
    widowed_years: int
    survivors: bool
    ordered: bool


class Forces(NamedTuple):
    """The forces summed over one step. Those of the widowed are still without their factors."""

    x: Lanes
    y: Lanes
    widower: Lanes
    widow: Lanes
    leaving: Lanes
    """That on x of dying and leaving a partner."""


@kernel
def _exact_survival(force: Lanes) -> Lanes:
    """Return e^−force, in a function of its own so that the inner loops stay short."""
    return exp(-force)


@inline
def _small_survival(z: Lanes) -> Lanes:
    """Return e^−z for a force z up to `_SMALL_FORCE`."""
    square = times(z, z)
    low = add_product(spread(_SERIES[0]), z, _SERIES[1])
    high = add_product(spread(_SERIES[2]), z, _SERIES[3])
    return add_product(1.0 - z, square, add_product(low, square, high))


@inline
def _survival(force: Lanes, large: Lanes, any_large: bool) -> Lanes:
    """Return e^−force. The polynomial serves all lanes but those in which `large` is above 0."""
    if any_large:
        return where(large > 0.0, quick_exp(-force), _small_survival(force))
    return _small_survival(force)


@inline
def _mild_widowing(dying: Lanes, both_stay: Lanes, survivor_stays: Lanes, gap: Lanes) -> Lanes:
    """Return a·e^−w·E(gap) to within gap⁴/120, from a, e^−(a + b), e^−w and the gap a + b − w."""
    return (both_stay + survivor_stays) * (dying * add_product(spread(0.5), gap * gap, -1 / 24))


@inline
def _fill_step(
    transitions: Transitions, at: int, forces: Forces, married: bool, survivors: bool, large: Lanes, any_large: bool
) -> None:
    """Fill in one step's probabilities by the mild formulas: those of the first state, of the survivors, or of both."""
    total = forces.x + forces.y
    widower = times(get(transitions.couples.widowed, X), forces.widower)
    widow = times(get(transitions.couples.widowed, Y), forces.widow)
    both_stay = _survival(total, large, any_large) if married else spread(0.0)
    if married:
        put(transitions.both_stay, at, both_stay)
    if survivors:
        x_stays = _survival(widower, large, any_large)
        y_stays = _survival(widow, large, any_large)
        put(transitions.x_stays, at, x_stays)
        put(transitions.y_stays, at, y_stays)
        if married:
            put(transitions.to_y, at, _mild_widowing(forces.leaving, both_stay, y_stays, total - widow))
            put(transitions.to_x, at, _mild_widowing(forces.y, both_stay, x_stays, total - widower))


@kernel
def _fill_any_year(transitions: Transitions, year: int, married: bool) -> None:
    """Fill in a year's forces, and then its probabilities."""
    couples = transitions.couples
    for position in range(couples.count):
        fill_forces(couples.lives[position], year, couples.steps)
    large = greatest_force(couples) - _SMALL_FORCE
    any_large = any_lane(large > 0.0)
    for step in range(couples.steps):
        forces = Forces(
            x=get(couples.lives[X].force, step),
            y=get(couples.lives[Y].force, step),
            widower=get(widowed_life(couples, whole(X)).force, step),
            widow=get(widowed_life(couples, whole(Y)).force, step),
            leaving=get(couples.lives[LEAVING if couples.count > LEAVING else X].force, step),
        )
        _fill_step(transitions, year * couples.steps + step, forces, married, transitions.survivors, large, any_large)


@inline
def _fill_plain_year(transitions: Transitions, year: int, married: bool, survivors: bool) -> None:
    """Do the same in one loop, for a year with small forces in which each life has one table."""
    x, y = transitions.couples.lives[X], transitions.couples.lives[Y]
    of_x, of_y = coefficients_of(x, year), coefficients_of(y, year)
    steps = transitions.couples.steps
    for step in range(steps):
        on_x, on_y = mixed_force(x, of_x, step), mixed_force(y, of_y, step)
        if married and survivors:
            put(x.force, step, on_x)
            put(y.force, step, on_y)
        forces = Forces(x=on_x, y=on_y, widower=on_x, widow=on_y, leaving=on_x)
        _fill_step(transitions, year * steps + step, forces, married, survivors, spread(0.0), flag(False))


@glue
def _fill_mild_year(transitions: Transitions, year: int, married: bool) -> None:
    """Fill in a year's probabilities without the tilts. Each usual case gets a loop that has no tests in it."""
    couples = transitions.couples
    plain = year > 0 and couples.count == 2
    for position in range(couples.count):
        fill_limits(couples.lives[position], year)
        plain = plain and not is_uniform(couples.lives[position], year)
    yes, no = flag(True), flag(False)
    if not plain or any_lane(greatest_force(couples) > _SMALL_FORCE):
        _fill_any_year(transitions, year, married)
    elif not married:
        _fill_plain_year(transitions, year, no, yes)
    elif transitions.survivors:
        _fill_plain_year(transitions, year, yes, yes)
    else:
        _fill_plain_year(transitions, year, yes, no)


@kernel
def _dying_first(couples: Couples, step: int, life: int, widowed_factor: Lanes) -> tuple[Lanes, Lanes]:
    """Return the probability that a life dies first in a step and the other outlives it, and a bound on its error.

    It holds for forces of any size. The survivor's force is `widowed_factor` times that of its widowed life.
    """
    dying = couples.lives[LEAVING if life == X and couples.count > LEAVING else life]
    survivor = widowed_life(couples, 1 - life)
    force = get(couples.lives[X].force, step) + get(couples.lives[Y].force, step)
    own = get(dying.force, step)
    own_tilt = get(dying.tilt, step)
    widowed = widowed_factor * get(survivor.force, step)
    other_tilt = get(couples.lives[1 - life].tilt, step) - widowed_factor * get(survivor.tilt, step)
    magnus = (force - widowed) * own_tilt - own * (get(couples.lives[life].tilt, step) + other_tilt)
    gap = maximum(abs(force - widowed), 1e-30)
    exposure = where(widowed < 700.0, _exact_survival(minimum(force, widowed)) * -expm1(-gap) / gap, 0.0)
    probability = minimum(maximum(exposure * (own - magnus), 0.0), 1.0)
    return probability, minimum(exposure * beyond_magnus(magnus, force + widowed, own_tilt, other_tilt), 1.0)


@kernel
def _mend_rough_year(transitions: Transitions, year: int, rough: Lanes) -> Lanes:
    """Work out the widowings again where `rough` is above 0. Return a bound on what they misplace, per couple."""
    couples = transitions.couples
    both = spread(1.0)
    misplaced = spread(0.0)
    for step in range(couples.steps):
        at = year * couples.steps + step
        for life in range(2):
            probability, error = _dying_first(couples, step, life, get(couples.widowed, 1 - life))
            moves = transitions.to_y if life == X else transitions.to_x
            put(moves, at, where(rough > 0.0, probability, get(moves, at)))
            misplaced += both * error
        both *= get(transitions.both_stay, at)
    return misplaced


@kernel
def _fill_order(transitions: Transitions, year: int) -> Lanes:
    """Fill in who is first where both die in one step. Return a bound on what that misplaces, per couple.

    A life dies first with the probability that it would widow a partner who can't die once widowed.
    """
    couples = transitions.couples
    both = spread(1.0)
    misplaced = spread(0.0)
    for step in range(couples.steps):
        at = year * couples.steps + step
        x_first, x_error = _dying_first(couples, step, whole(X), spread(0.0))
        y_first, y_error = _dying_first(couples, step, whole(Y), spread(0.0))
        leaves = 1.0 - get(transitions.both_stay, at)
        y_first = minimum(maximum(0.5 * (leaves + (y_first - x_first)), 0.0), leaves)
        put(transitions.y_then_x, at, y_first - get(transitions.to_x, at))
        misplaced += 0.5 * both * (x_error + y_error)
        both *= get(transitions.both_stay, at)
    return misplaced


@kernel
def _assume_partners(transitions: Transitions, year: int) -> None:
    """Where the partner is assumed, keep x in the first state for life, and leave only a partner who still lives."""
    couples = transitions.couples
    assumed = read(couples.assumed) > 0.0
    force = get(transitions.partner_force, year) if year > 0 else spread(0.0)
    for step in range(couples.steps):
        at = year * couples.steps + step
        if any_lane(force > 0.0):
            put(transitions.to_y, at, _exact_survival(force) * get(transitions.to_y, at))
        put(transitions.to_x, at, where(assumed, 0.0, get(transitions.to_x, at)))
        put(transitions.both_stay, at, where(assumed, get(transitions.x_stays, at), get(transitions.both_stay, at)))
        force += where(assumed, get(couples.lives[Y].force, step), 0.0)
    put(transitions.partner_force, year + 1, force)


@kernel
def _add_shock(transitions: Transitions, year: int, married: bool) -> None:
    """Add the common shock, which kills all who still live. If it finds both, it takes each order with even odds."""
    couples = transitions.couples
    for step in range(couples.steps):
        at = year * couples.steps + step
        mix = mix_of(year, step)
        spared = _exact_survival(couples.shock * get(couples.lives[X].length, mix))
        if transitions.survivors:
            put(transitions.y_stays, at, spared * get(transitions.y_stays, at))
            put(transitions.x_stays, at, spared * get(transitions.x_stays, at))
        if not married:
            continue
        leaves = 1.0 - get(transitions.both_stay, at)
        put(transitions.both_stay, at, spared * get(transitions.both_stay, at))
        if transitions.ordered:
            lead = 2.0 * (get(transitions.to_x, at) + get(transitions.y_then_x, at)) - leaves  # of y, in dying first
            p = minimum(maximum(leaves, 1e-4), 1.0 - 1e-15)
            when = 1.0 - 1.0 / p - 1.0 / log1p(-p)  # the lead arises, on average, this far into the step
            y_first = 0.5 * (1.0 - get(transitions.both_stay, at) + (1.0 - when * (1.0 - spared)) * lead)
            put(transitions.y_then_x, at, y_first - spared * get(transitions.to_x, at))
        if transitions.survivors:
            put(transitions.to_y, at, spared * get(transitions.to_y, at))
            put(transitions.to_x, at, spared * get(transitions.to_x, at))


@glue
def _mend_first_deaths(transitions: Transitions, year: int, careful: bool) -> None:
    """Mend a year's moves from the first state where the mild formulas won't do, and bound what they misplace."""
    couples = transitions.couples
    misplaced = misplaced_if_mild(couples)
    too_steep = greatest_force(couples) > MOST_MILD
    if any_lane(too_steep):
        misplaced = where(too_steep, 1.0, misplaced)
        for at in range(year * couples.steps, (year + 1) * couples.steps):
            put(transitions.to_y, at, where(too_steep, 0.0, get(transitions.to_y, at)))
            put(transitions.to_x, at, where(too_steep, 0.0, get(transitions.to_x, at)))
    rough = roughness(couples, year, careful)
    if any_lane(rough > 0.0) or transitions.ordered:
        for position in range(couples.count):
            fill_tilts(couples.lives[position], year, couples.steps)
    if any_lane(rough > 0.0):
        misplaced = where(rough > 0.0, _mend_rough_year(transitions, year, rough), misplaced)
    put(transitions.misplaced, year, misplaced * get(couples.both_alive, year) * read(couples.two_lives))
    if transitions.ordered:
        put(transitions.order_misplaced, year, _fill_order(transitions, year) * get(couples.both_alive, year))
    if couples.count > LEAVING:
        _assume_partners(transitions, year)


@glue
def _note_survival(transitions: Transitions, year: int) -> None:
    """Fill in the probability that the first state holds at the end of a year."""
    couples = transitions.couples
    even = get(couples.both_alive, year)
    odd = spread(1.0)
    for at in range(year * couples.steps, (year + 1) * couples.steps, 2):
        even *= get(transitions.both_stay, at)
        odd *= get(transitions.both_stay, at + 1)
    put(couples.both_alive, year + 1, even * odd)


@inline
def forget_transitions(transitions: Transitions) -> None:
    """Mark all probabilities as not filled in."""
    put(transitions.couples.both_alive, 0, 1.0)
    transitions.married_years = transitions.widowed_years = 0
    transitions.survivors = transitions.ordered = False


@kernel
def fill_transitions(transitions: Transitions, reach: Reach, careful: bool) -> None:
    """Fill in those of the probabilities that are needed and aren't there yet, once the couples are laid out."""
    couples = transitions.couples
    survivors = reach.survivors or reach.ordered or transitions.survivors or couples.count > LEAVING
    ordered = reach.ordered or transitions.ordered
    if survivors != transitions.survivors or ordered != transitions.ordered:
        forget_transitions(transitions)
        transitions.survivors = survivors
        transitions.ordered = ordered
    for year in range(transitions.married_years, max(reach.married_years, reach.widowed_years)):
        married = year < reach.married_years
        if not married and year < transitions.widowed_years:
            continue
        _fill_mild_year(transitions, year, married)
        if married and survivors:
            _mend_first_deaths(transitions, year, careful)
        if couples.shock > 0:
            _add_shock(transitions, year, married)
        if married and survivors:
            _note_survival(transitions, year)
    transitions.married_years = max(transitions.married_years, reach.married_years)
    transitions.widowed_years = max(transitions.widowed_years, reach.widowed_years)
