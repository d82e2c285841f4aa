"""A widowed life's death under the Markov model, and the term that joins it to the first death."""

import math
from collections.abc import Sequence

from twolives.kernels.compiling import inline, kernel, whole
from twolives.kernels.declaring import Record
from twolives.kernels.quadrature.densities import (
    LATE,
    SLIP,
    Densities,
    Needs,
    add_error,
    density,
    die_out,
    lengthen,
    most_blocks,
    negligible,
    set_density,
)
from twolives.kernels.quadrature.grid import ByBlock, BySlot, Grid, ThreeBySlot
from twolives.kernels.quadrature.models.first_death import Marriage
from twolives.kernels.quadrature.models.forces import Place, force_in, least_force, place
from twolives.kernels.quadrature.models.transitions import (
    beyond_magnus,
    capped,
    cubic_error,
    factor_for,
    is_steep,
    magnus,
    outliving,
    rise,
    successive_error,
)
from twolives.kernels.quadrature.quadratics import dot, from_ends, get_three, put_three
from twolives.kernels.quadrature.shapes import Shape
from twolives.kernels.records import (
    LANES,
    X_SECOND,
    Y_FIRST,
    Y_SECOND,
    Curve,
    Lives,
    Markov,
)
from twolives.kernels.simd.elementary import carry_through, clip, multiply_through
from twolives.kernels.simd.lanes import any_lane, get, item, maximum, minimum, put, spread, total, where


class Survivor(Record):
    """One life's widowhood in each slot."""

    survives: BySlot
    """The probability that a widowed life outlives the interval."""
    dies: BySlot
    """The probability that it doesn't."""
    force: ThreeBySlot
    """Summed over the interval, and at its start and its end."""
    slope: BySlot
    bereaved: BySlot
    """The probability of being widowed in the interval and outliving it."""
    widowed: BySlot
    """The probability of being widowed at its start."""
    lasts: ByBlock
    """The probability that a widowed life outlives the year."""
    reached: ByBlock
    """`bereaved` for the whole year; and later, `widowed` for the interval at hand."""
    place: Place
    blocks: int
    steep_from: int
    """The first block with a steep interval."""


@kernel
def _fill_law(own: Survivor, intervals: int, curve: Curve, at: Place, factor: float, shock: float, start: int) -> None:
    """Fill in the widowed life's own forces and survival, from the block `start` on."""
    for interval in range(intervals):
        added = shock * item(at.width, interval)
        for block in range(start, own.blocks):
            slot, alone = block * intervals + interval, force_in(curve, at, interval, block, factor, added)
            steep = is_steep(alone[0], alone[3])
            if steep:
                alone, own.steep_from = capped(alone), min(own.steep_from, block)
            put_three(own.force, slot, (alone[0], alone[1], alone[2]))
            put(own.slope, slot, alone[3])
            survives, exposure = outliving(alone[0], steep)
            put(own.survives, slot, survives)
            put(own.dies, slot, exposure * alone[0])
            put(own.lasts, block, get(own.lasts, block) * survives if interval else survives)


@inline
def _fill_bereaved(own: Survivor, marriage: Marriage, densities: Densities, intervals: int, life: int) -> None:
    """Fill in the probability of being widowed in each interval and outliving it.

    Under steady forces it is the partner's force times (e^−alone − e^−force)/(force − alone), for the `force` that ends
    the marriage.
    """
    for interval in range(intervals):
        for block in range(marriage.blocks):
            slot, steep = block * intervals + interval, block >= own.steep_from
            force, loss = get_three(marriage.force, slot)[0], get_three(marriage.own, 2 * slot + 1 - life)
            alone, survives, slope = get_three(own.force, slot), get(own.survives, slot), get(marriage.slope, slot)
            gap, change = force - alone[0], get(marriage.exposure, slot) * force - get(own.dies, slot)
            lasts = get(marriage.both, slot) * where(abs(gap) < 1e-5, survives - survives * (0.5 * gap), change / gap)
            if steep:  # where neither state outlasts the interval, rounding must not leave a survivor
                lasts = minimum(lasts, maximum(survives, get(marriage.stays, slot)))
            bereaved = loss[0]
            if any_lane(slope + get(own.slope, slot) > 0.0):
                others = rise(get_three(marriage.own, 2 * slot + life), steep) - rise(alone, steep)
                term = magnus(loss[0], rise(loss, steep), gap - loss[0], others)
                bereaved -= clip(term, 0.1 * loss[0]) if steep else term
                add_error(densities, slot, SLIP, lasts * beyond_magnus(term, force + alone[0] + 3.0 * slope))
            bereaved = minimum(lasts * bereaved, density(densities, slot, Y_FIRST - life)[0])
            put(own.bereaved, slot, bereaved)
            put(own.reached, block, get(own.reached, block) * survives + bereaved if interval else bereaved)


@inline
def _fill_deaths(own: Survivor, marriage: Marriage, densities: Densities, intervals: int, life: int) -> None:
    """Fill in the density of the life's death in widowhood, and the bound on its error."""
    for interval in range(intervals):
        for block in range(own.blocks):
            slot, widowed, steep = block * intervals + interval, get(own.reached, block), block >= own.steep_from
            (_, start, end), slope = get_three(own.force, slot), get(own.slope, slot)
            after, dying = widowed * get(own.survives, slot), widowed * get(own.dies, slot)
            error = dying * cubic_error(start, end, slope, steep)
            if block < marriage.blocks:
                bereaved, (_, opens, closes) = get(own.bereaved, slot), get_three(marriage.force, slot)
                follows, rises = (
                    density(densities, slot, Y_FIRST - life)[0] - bereaved,
                    (closes - opens) + (end - start),
                )
                error += follows * successive_error(
                    opens, start, rises, maximum(get(marriage.slope, slot), slope), steep
                )
                after, dying = after + bereaved, dying + follows
            set_density(densities, slot, X_SECOND + life, from_ends(dying, widowed * start, after * end, steep))
            add_error(densities, slot, LATE, error)
            put(own.widowed, slot, widowed)
            put(own.reached, block, after)


@kernel
def fill_second_deaths(
    model: Markov,
    own: Survivor,
    marriage: Marriage,
    densities: Densities,
    grid: Grid,
    curves: Sequence[Curve],
    lives: Lives,
    needs: Needs,
    life: int,
) -> None:
    """Add this life's death in widowhood to the first deaths, in further blocks if it may outlive theirs."""
    curve, factor = curves[lives.widowed_curve[life]], factor_for(model.widowed, lives, life)
    at, intervals, married = marriage.places[life], grid.intervals, marriage.blocks
    if lives.widowed_curve[life] != lives.curve[life]:
        at = own.place
        place(at, grid, curve, lives.age[life])
    own.blocks, own.steep_from, left = married, marriage.steep_from, 0.0
    _fill_law(own, intervals, curve, at, factor, model.shock, whole(0))
    _fill_bereaved(own, marriage, densities, intervals, life)
    for block in range(married):
        reached, left = carry_through(get(own.lasts, block), get(own.reached, block), left)
        put(own.reached, block, reached)
    spent = -math.log(max(left, 1e-300))
    while own.blocks < most_blocks(needs):
        force = factor * least_force(curve, lives.age[life], married, own.blocks)
        if negligible(needs, own.blocks, spent + force + model.shock * (LANES * (own.blocks - married))):
            break
        own.blocks += 1
    _fill_law(own, intervals, curve, at, factor, model.shock, married)
    for block in range(married, own.blocks):
        reached, left = multiply_through(get(own.lasts, block), left)
        put(own.reached, block, reached)
    lengthen(densities, intervals, own.blocks)
    _fill_deaths(own, marriage, densities, intervals, life)
    if own.blocks == most_blocks(needs):
        densities.left[X_SECOND + life] += left
        return
    last = own.blocks * intervals * LANES - 1
    die_out(densities, own.blocks * intervals - 1, X_SECOND + life, left)
    own.survives[last], own.dies[last], own.bereaved[last] = 0.0, 1.0, 0.0


@kernel
def join_deaths(
    own: Survivor, married_blocks: int, densities: Densities, grid: Grid, first: int, f: Shape, g: Shape
) -> tuple[float, float]:
    """Return the term that joins the deaths, and an error bound. One forward recursion carries E[f(first); widowed]."""
    unlike = 0.05 if f.final == g.final and f.square == g.square else 1 / math.pi
    carried, result, error_bound = 0.0, spread(0.0), spread(0.0)
    for block in range(own.blocks):
        held, lasts, inherited = spread(0.0), spread(1.0), spread(0.0)
        for slot in range(block * grid.intervals, (block + 1) * grid.intervals):
            late, survives, steep = get_three(g.value, slot), get(own.survives, slot), block >= own.steep_from
            dies, (_, start, end) = get(own.dies, slot), get_three(own.force, slot)
            on_death = dot(from_ends(dies, start, end * survives, steep), late)
            result, inherited = result + held * on_death, inherited + lasts * on_death
            held, lasts = held * survives, lasts * survives
            if block < married_blocks:
                early, opening = get_three(f.value, slot), density(densities, slot, first)
                bereaved, middle = get(own.bereaved, slot), opening[0] + 0.5 * opening[2]
                ends = (middle - 0.5 * opening[1]) * survives, middle + 0.5 * opening[1]
                entering = dot(from_ends(bereaved, ends[0], ends[1], steep), early)
                # Both deaths in this interval: each has its own law, and only their covariance is left out. Over the
                # triangle s < t that is at most 1/π of the product of the deviations, and all of it if the second
                # follows at once. For a stream with itself it is 0 under a flat density, and a twentieth allows for a
                # tilt of a half.
                follows, closing = opening[0] - bereaved, density(densities, slot, Y_SECOND - first)
                result += (dot(opening, early) - entering - follows * early[0]) * late[0]
                result += (dot(closing, late) - get(own.widowed, slot) * on_death) * early[0]
                error_bound += follows * get(f.spread, slot) * get(g.spread, slot) * (unlike + (1 - unlike) * dies)
                held += entering
        before, carried = carry_through(lasts, held, carried)
        result += before * inherited
    return total(result) + (carried + densities.left[first] * f.final) * g.final, total(error_bound)
