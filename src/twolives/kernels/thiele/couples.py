"""Lays out the lives of eight policies: which curve and which factor each life has in each state.

A single life, or one that is widowed already, takes the place of x beside a y who never dies. A life whose partner is
only assumed stays in the first state until it dies, and its force of *leaving* a partner is its own force times the
probability of having one.
"""

import math
from collections.abc import Sequence
from typing import Annotated

from twolives.arrays import Floats
from twolives.kernels.compiling import glue, inline, kernel
from twolives.kernels.declaring import LANES, Record, Vector, records, vectors
from twolives.kernels.question import Question, last_age, partner_fixed_from, partner_probability
from twolives.kernels.records import Curve, Lives, SemiMarkov
from twolives.kernels.simd.lanes import get, read, where
from twolives.kernels.thiele.forces import (
    ON_BIRTHDAY,
    ByStep,
    ByYear,
    Life,
    gather_life,
    scale_year,
    set_mixes,
)

X, Y, WIDOWER, WIDOW, LEAVING = range(5)
"""The lives that can be laid out. The widowed are laid out only if some lane changes tables."""
_MOST_FACTOR = 1e3
"""The formulas keep their digits if what multiplies each force lies between this and its inverse."""


class Couples(Record):
    """The lives of eight policies."""

    edges: ByStep
    """The ends of the first year's steps, in months from the valuation date, were the first step not short."""
    widowed: Annotated[Floats, vectors(2)]
    """For x and then y: the life's factor once widowed, over its factor now."""
    other_table: Annotated[Floats, vectors(2)]
    """For each: 1 where its force once widowed isn't a multiple of its force now, and otherwise 0."""
    two_lives: Vector
    """1 where there is a living y, known or assumed."""
    assumed: Vector
    refused: Vector
    """1 where a factor is out of range, so that the lane's results mean nothing."""
    fixed: Vector
    """The year of age from which x takes no new partner, and only from which an assumed partner can die."""
    partnered: ByYear
    """The probability that x has a partner, by x's year of age."""
    both_alive: ByYear
    """The probability that the first state holds as each policy year starts, as far as `transitions` has come."""
    lives: Annotated[Sequence[Life], records(Life, 5)]
    shock: float
    steps: int
    """In a year."""
    years: int
    """How many policy years are laid out."""
    count: int
    """How many of the `lives` are laid out."""


@inline
def widowed_life(couples: Couples, life: int) -> Life:
    """Return the life whose force, times `widowed`, is that of x or y in widowhood."""
    return couples.lives[life + WIDOWER if couples.count > WIDOWER else life]


@inline
def factors_of(model: SemiMarkov, lives: Lives, life: int) -> tuple[float, float]:
    """Return what multiplies a life's force in its present state, and once it is widowed."""
    rating = lives.rating[life]
    if lives.single or (lives.assumed and life == 0):
        return rating, rating
    sex = max(lives.sex[life], 0)
    widowed = rating * model.markov.widowed[sex]
    if lives.assumed:
        return rating, widowed
    if lives.alive[1 - life]:
        return rating * model.markov.married[sex], widowed
    return widowed, widowed


@glue
def _lay_lane(couples: Couples, lane: int, model: SemiMarkov, curves: Sequence[Curve], lives: Lives) -> None:
    """Set the curve, the factor and the age of each life in one lane."""
    two_lives = lives.alive[0] != 0 and lives.alive[1] != 0
    couples.two_lives[lane] = two_lives
    couples.assumed[lane] = lives.assumed
    couples.refused[lane] = 0.0
    for position in range(couples.count):
        place = Y if position in (Y, WIDOW) else X
        life = place if lives.alive[0] else 1
        alive = two_lives or (place == X and lives.alive[life] != 0)
        now, widowed = factors_of(model, lives, life) if alive else (1.0, 1.0)
        if not 1 / _MOST_FACTOR <= min(now, widowed) <= max(now, widowed) <= _MOST_FACTOR:
            couples.refused[lane] = now = widowed = 1.0
        if two_lives:
            as_widowed = position == WIDOW or (position == WIDOWER and not lives.assumed)
        else:
            as_widowed = not lives.single
        age = lives.age[life] if alive else 1.0
        own = couples.lives[position]
        own.curve[lane] = lives.widowed_curve[life] if as_widowed else lives.curve[life]
        own.first_age[lane] = math.floor(age + couples.edges[lane] * (1 / 12) + ON_BIRTHDAY)
        own.ages[lane] = last_age(curves, lives, life) + 1 - own.first_age[lane] if alive else 0
        own.beyond[lane] = age - own.first_age[lane]
        own.factor[lane] = now
        couples.widowed[place * LANES + lane] = widowed / now
        couples.other_table[place * LANES + lane] = lives.assumed or lives.curve[life] != lives.widowed_curve[life]


@kernel
def _assume_partners(couples: Couples, model: SemiMarkov, curves: Sequence[Curve], question: Question) -> None:
    """Scale x's force of leaving a partner, and keep the partner from dying while x can still take a new one."""
    for lane in range(LANES):
        lives = question.lives[lane]
        first_age = couples.lives[X].first_age[lane]
        fixed = partner_fixed_from(model, lives) if lives.assumed else first_age
        couples.fixed[lane] = fixed - first_age
        for year in range(couples.years + 1):
            probability = 1.0
            if lives.assumed:
                # The step in which x's table ends has some of the next age's force, which must be scaled alike.
                age = min(first_age + year, curves[lives.curve[0]].end - 1)
                probability = partner_probability(model, lives, min(max(age, 0), fixed))
                if age + round(lives.age[1] - lives.age[0]) >= curves[lives.curve[1]].end:
                    probability = 0.0
            couples.partnered[year * LANES + lane] = probability
    for year in range(couples.years + 1):
        scale_year(couples.lives[LEAVING], year, get(couples.partnered, year))
        scale_year(couples.lives[Y], year, where(read(couples.fixed) <= year, 1.0, 0.0))


@kernel
def lay_out(couples: Couples, model: SemiMarkov, curves: Sequence[Curve], question: Question, years: int) -> None:
    """Lay out the lives of a question for this many policy years, once `edges` and `steps` are set."""
    couples.years = years
    couples.shock = model.markov.shock
    couples.count = 2
    for lives in question.lives:
        if lives.assumed:
            couples.count = LEAVING + 1
        elif lives.curve[0] != lives.widowed_curve[0] or lives.curve[1] != lives.widowed_curve[1]:
            couples.count = max(couples.count, WIDOW + 1)
    for lane in range(LANES):
        _lay_lane(couples, lane, model, curves, question.lives[lane])
    for position in range(couples.count):
        gather_life(couples.lives[position], curves, years)
        set_mixes(couples.lives[position], couples.edges, couples.steps)
    if couples.count > LEAVING:
        _assume_partners(couples, model, curves, question)
