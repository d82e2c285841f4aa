"""A widowed life's death under the Markov model, and the term that joins it to the first death."""

import math

from twolives.kernels.compiling import Array, Record, inline, kernel, scratch, vectors, whole
from twolives.kernels.quadrature.grid import MAX_SLOTS
from twolives.kernels.quadrature.models.densities import (
    LATE,
    SLIP,
    Needs,
    add_doubts,
    density,
    die_out,
    lengthen,
    most_blocks,
    negligible,
    set_density,
)
from twolives.kernels.quadrature.models.forces import PLACE, force_in, least_force, place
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
from twolives.kernels.records import LANES, LIFE_BLOCKS, X_SECOND, Y_FIRST, Y_SECOND
from twolives.kernels.simd.elementary import carry_through, clip, multiply_through
from twolives.kernels.simd.lanes import any_lane, get, item, maximum, minimum, put, spread, total, where

SURVIVOR = scratch(
    # For each slot:
    survives=vectors(MAX_SLOTS),  # the chance that a widowed life outlives the interval
    dies=vectors(MAX_SLOTS),  # and that it doesn't
    force=vectors(3 * MAX_SLOTS),  # summed over the interval, and at its start and its end
    slope=vectors(MAX_SLOTS),
    bereaved=vectors(MAX_SLOTS),  # the chance of being widowed in the interval and outliving it
    widowed=vectors(MAX_SLOTS),  # the chance of being widowed at its start
    # For each block:
    lasts=vectors(LIFE_BLOCKS),  # the chance that a widowed life outlives the year
    reached=vectors(LIFE_BLOCKS),  # `bereaved` for the whole year; later, `widowed` for the interval at hand
    place=PLACE,
    blocks="i8",
    steep_from="i8",  # the first block with a steep interval
)


@kernel
def _fill_law(own: Record, intervals: int, curve: Record, at: Record, factor: float, shock: float, start: int) -> None:
    """The widowed life's own densities, from this block on."""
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
def _fill_bereaved(own: Record, marriage: Record, densities: Record, intervals: int, life: int) -> None:
    """Under steady forces, the chance of being widowed in an interval and outliving it is the partner's force times
    (e^−alone − e^−force)/(force − alone), for the `force` that ends the marriage."""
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
                add_doubts(densities, slot, SLIP, lasts * beyond_magnus(term, force + alone[0] + 3.0 * slope))
            bereaved = minimum(lasts * bereaved, density(densities, slot, Y_FIRST - life)[0])
            put(own.bereaved, slot, bereaved)
            put(own.reached, block, get(own.reached, block) * survives + bereaved if interval else bereaved)


@inline
def _fill_deaths(own: Record, marriage: Record, densities: Record, intervals: int, life: int) -> None:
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
            add_doubts(densities, slot, LATE, error)
            put(own.widowed, slot, widowed)
            put(own.reached, block, after)


@kernel
def fill_second_deaths(
    model: Record,
    own: Record,
    marriage: Record,
    densities: Record,
    grid: Record,
    curves: Array,
    policy: Record,
    needs: Needs,
    life: int,
) -> None:
    """Add this life's death in widowhood to the first deaths, in further blocks if it may outlive theirs."""
    curve, factor = curves[policy.widowed_curve[life]], factor_for(model.widowed, policy, life)
    at, intervals, married = marriage.places[life], grid.intervals, marriage.blocks
    if policy.widowed_curve[life] != policy.curve[life]:
        at = own.place
        place(at, grid, curve, policy.age[life])
    own.blocks, own.steep_from, left = married, marriage.steep_from, 0.0
    _fill_law(own, intervals, curve, at, factor, model.shock, whole(0))
    _fill_bereaved(own, marriage, densities, intervals, life)
    for block in range(married):
        reached, left = carry_through(get(own.lasts, block), get(own.reached, block), left)
        put(own.reached, block, reached)
    spent = -math.log(max(left, 1e-300))
    while own.blocks < most_blocks(needs):
        force = factor * least_force(curve, policy.age[life], married, own.blocks)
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
    own: Record, married_blocks: int, densities: Record, grid: Record, first: int, f: Record, g: Record
) -> tuple[float, float]:
    """One forward recursion, which carries E[f(first death); widowed] along with the widowed life."""
    unlike = 0.05 if f.final == g.final and f.square == g.square else 1 / math.pi
    carried, result, doubt = 0.0, spread(0.0), spread(0.0)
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
                doubt += follows * get(f.spread, slot) * get(g.spread, slot) * (unlike + (1 - unlike) * dies)
                held += entering
        before, carried = carry_through(lasts, held, carried)
        result += before * inherited
    return total(result) + (carried + densities.left[first] * f.final) * g.final, total(doubt)
