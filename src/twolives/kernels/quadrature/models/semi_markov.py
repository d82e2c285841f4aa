"""The Markov model with bereavement that fades, and with assumed partners.

The first deaths come from `markov` or `partner`. The widowed life's death then comes from `widowhood`, unless the
Markov model has it already.
"""

import math
from collections.abc import Sequence
from typing import Annotated

from twolives.arrays import Floats, Integers
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import Record, integers, records, vectors
from twolives.kernels.quadrature.densities import LATE, Densities, Needs, density, second_matters, set_density
from twolives.kernels.quadrature.grid import MAX_SLOTS, Grid, add_cut
from twolives.kernels.quadrature.models import markov
from twolives.kernels.quadrature.models.partner import Places, fill_first_deaths
from twolives.kernels.quadrature.models.transitions import factor_for
from twolives.kernels.quadrature.models.widowhood import Law, Widowhood, follow, prepare, quarters, rates
from twolives.kernels.quadrature.quadratics import dot, from_quarters, get_three, nearest_to_quarters, put_three, stairs
from twolives.kernels.quadrature.shapes import Shape
from twolives.kernels.records import X_FIRST, Y_FIRST, Y_SECOND, Curve, Lives, SemiMarkov
from twolives.kernels.simd.elementary import log
from twolives.kernels.simd.lanes import get, minimum, put, spread, total

_FADING_IN_INTERVAL = 6.0
"""The most that k times an interval's width may be. Simpson's rule then has e^(−kt) within 0.2%, and that is an error
only in when those die who are about to."""


class Workings(Record):
    """This model's working records."""

    plain: markov.Workings
    widowhood: Annotated[Sequence[Widowhood], records(Widowhood, 2)]
    """By the kind of the first death."""
    follows: Annotated[Floats, vectors(2 * MAX_SLOTS)]
    """By that kind and by slot: at least the probability of both deaths in one interval."""
    partner: Places
    followed: Annotated[Integers, integers(2)]
    """By that kind: whether the second death comes from `widowhood`."""
    assumed: bool


@inline
def _bereavement(model: SemiMarkov, lives: Lives, life: int) -> float:
    """Return by what fraction a life's force rises on being widowed."""
    return 0.0 if lives.single else model.bereavement[max(lives.sex[life], 0)]


@inline
def _law(model: SemiMarkov, lives: Lives, life: int, alone: bool) -> Law:
    """Return what a life's force in widowhood depends on. If it is `alone`, it is widowed already."""
    bereavement = _bereavement(model, lives, life)
    fresh = math.exp(-model.fading * lives.widowed_for) if alone and bereavement != 0 else 0.0
    factor, first = factor_for(model.markov.widowed, lives, life), -1 if alone else Y_FIRST if life == 0 else X_FIRST
    return Law(lives.age[life], factor, model.markov.shock, bereavement, model.fading, first, fresh)


@kernel
def cut_grid(model: SemiMarkov, grid: Grid, curves: Sequence[Curve], lives: Lives, ordered: bool) -> None:
    """Cut the year wherever a force can jump, and finely enough for the bereavement to fade."""
    markov.cut_grid(model.markov, grid, curves, lives, ordered)
    if lives.assumed:
        add_cut(grid, -lives.age[0] % 1.0)
    parts = math.ceil(model.fading / _FADING_IN_INTERVAL)
    for part in range(1, parts):
        add_cut(grid, part / parts)


@kernel
def _close(own: Workings, densities: Densities, grid: Grid, law: Law) -> None:
    """Turn the quarters into densities, and add their errors.

    Those are the errors of a quadratic; of Simpson's rule, which is the fourth derivative over 2880; and of the first
    death's density, as far as the time of that death matters.
    """
    widowhood, kind = own.widowhood[max(law.first, 0)], Y_SECOND - law.first if law.first >= 0 else X_FIRST
    for block in range(widowhood.blocks):
        for interval in range(grid.intervals):
            slot = block * grid.intervals + interval
            a, b, c, d = quarters(widowhood, slot)
            dying, error = from_quarters(a, b, c, d)
            set_density(densities, slot, kind, dying)
            early, late, slip = get_three(densities.error_bound, slot)
            if law.first < 0:
                put_three(densities.error_bound, slot, (error, late, slip))
                continue
            first, (lasts, added, change) = density(densities, slot, law.first)[0], rates(widowhood, slot, interval)
            steep, fading = added - 0.25 * log(lasts), added + 0.25 * law.fading * widowhood.place.width[interval]
            lasting = first * minimum(steep * steep * steep * steep * (1 / 2880), 0.04)
            passing = first * minimum(added * fading * fading * fading * (1 / 2880), 0.04)
            dies = minimum(1.0 - lasts + 4.0 * added, 1.0)
            late += error + lasting + passing + early * dies
            mistimed = (8 / 15) * early * minimum(1.0 - lasts + change, 1.0)  # a cubic's mean error, over its greatest
            put_three(densities.error_bound, slot, (early, late, slip + lasts * (lasting + mistimed)))
            put(own.follows, law.first * MAX_SLOTS + slot, first * dies)


@kernel
def fill_densities(
    model: SemiMarkov,
    own: Workings,
    densities: Densities,
    grid: Grid,
    curves: Sequence[Curve],
    lives: Lives,
    needs: Needs,
) -> None:
    """Fill in the densities of the deaths of a policy's lives."""
    own.assumed, alone = lives.assumed, not (lives.alive[0] and lives.alive[1])
    if lives.assumed:
        fill_first_deaths(model, own.partner, densities, grid, curves, lives, needs)
    else:
        markov.fill_densities(model.markov, own.plain, densities, grid, curves, lives, needs)
    densities.tolerance, densities.loose_ends, both = 1e-4, False, densities.left[X_FIRST]
    if not (alone or lives.assumed) and min(_bereavement(model, lives, 0), _bereavement(model, lives, 1)) > 0:
        for slot in range(densities.blocks * grid.intervals):
            put(densities.error_bound, 3 * slot + LATE, 0.0)  # both of the Markov model's second deaths are replaced
    for life in range(2):
        law = _law(model, lives, life, alone)
        if alone:
            needed = lives.alive[life] != 0 and law.bereavement * law.fresh > 1e-9
        else:
            needed = life == 1 if lives.assumed else second_matters(needs, life) and law.bereavement != 0
        own.followed[1 - life] = needed
        if needed:
            densities.tolerance, densities.loose_ends = 1e-3 if model.fading > 0 else 1e-4, True
            widowhood = own.widowhood[max(law.first, 0)]
            blocks = densities.blocks if alone or lives.assumed else own.plain.survivor[life].blocks
            prepare(widowhood, densities, grid, curves[lives.widowed_curve[life]], law, blocks)
            left = follow(widowhood, densities, grid, law.first, law.fresh, densities.density, False)
            densities.left[X_FIRST if alone else Y_SECOND - law.first] = left + both if law.first == X_FIRST else left
            _close(own, densities, grid, law)


@kernel
def joined(
    model: SemiMarkov, own: Workings, densities: Densities, grid: Grid, first: int, f: Shape, g: Shape
) -> tuple[float, float]:
    """Return E[f(first death)·g(second death); the first is of this kind], and a bound on its error.

    It is the same quadrature, with f's nearest quadratic as a weight. What that leaves out matters only if g follows
    soon.
    """
    if not own.followed[first]:
        return (0.0, 0.0) if own.assumed else markov.joined(model.markov, own.plain, densities, grid, first, f, g)
    widowhood, result, error_bound = own.widowhood[first], spread(0.0), spread(0.0)
    left = follow(widowhood, densities, grid, first, 0.0, f.value, True)
    for slot in range(widowhood.blocks * grid.intervals):
        (a, b, c, d), late, within = quarters(widowhood, slot), get_three(g.value, slot), get(g.spread, slot)
        result += dot(nearest_to_quarters(a, b, c, d), late)
        rough, early_rough = stairs(late, within), stairs(get_three(f.value, slot), get(f.spread, slot))
        error_bound += 0.4 * abs(d - a - 3.0 * (c - b)) * rough
        error_bound += get(own.follows, first * MAX_SLOTS + slot) * early_rough * (rough + 0.1 * within)
    return total(result) + (left + densities.left[first] * f.final) * g.final, total(error_bound)
