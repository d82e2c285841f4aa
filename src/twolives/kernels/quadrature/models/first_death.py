"""The first death under the Markov model, or the death of a life that is alone.

An interval's transition probabilities are exact where the forces stay in proportion, and the second term of Magnus's
expansion corrects for the rest. With the forces at the interval's two ends, they give each death's density.
"""

from collections.abc import Sequence
from typing import Annotated

from twolives.arrays import Floats
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import Record, records, vectors
from twolives.kernels.quadrature.densities import (
    KINDS,
    SLIP,
    Densities,
    Needs,
    add_error,
    die_out,
    most_blocks,
    negligible,
    set_density,
    set_left,
)
from twolives.kernels.quadrature.grid import MAX_SLOTS, ByBlock, BySlot, Grid, ThreeBySlot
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
)
from twolives.kernels.quadrature.quadratics import Three, from_ends, get_three, put_three
from twolives.kernels.records import (
    LANES,
    LIFE_BLOCKS,
    TOGETHER,
    X_FIRST,
    Y_FIRST,
    Curve,
    Lives,
    Markov,
)
from twolives.kernels.simd.elementary import clip, multiply_through
from twolives.kernels.simd.lanes import Lanes, any_lane, get, item, maximum, minimum, put, spread


class Marriage(Record):
    """The first state in each slot. A force has its sum over the interval, and its values at the start and the end."""

    own: Annotated[Floats, vectors(6 * MAX_SLOTS)]
    """The force on x, and then that on y."""
    force: ThreeBySlot
    """The force that ends the marriage."""
    slope: BySlot
    stays: BySlot
    """The probability that the marriage lasts through the interval."""
    exposure: BySlot
    """The probability that it doesn't, over the force."""
    both: BySlot
    """The probability that both live at the interval's start."""
    reached: ByBlock
    """The same for the interval at hand."""
    places: Annotated[Sequence[Place], records(Place, 2)]
    blocks: int
    steep_from: int
    """The first block with a steep interval."""


@inline
def _shares(a: Three, b: Three, shock: float, rate: Lanes, steep: bool, ordered: bool) -> tuple[Three, Lanes]:
    """Return the forces that x, y and the shock have in effect, by Magnus's term, and how far they can be off."""
    a_rise, b_rise, slip = rise(a, steep), rise(b, steep), spread(0.0)
    moved = term = magnus(a[0], a_rise, b[0], b_rise)
    if steep:
        moved = clip(term, 0.1 * minimum(a[0], b[0]))
    x, y, shocked = a[0] - moved, b[0] + moved, spread(shock)
    if shock > 0:
        terms = (a_rise * (shock / 12), b_rise * (shock / 12))
        moves = (clip(terms[0], 0.1 * shocked), clip(terms[1], 0.1 * shocked))
        slip = beyond_magnus(abs(terms[0]) + abs(terms[1]), rate)
        x, y, shocked = x - moves[0], y - moves[1], shocked + moves[0] + moves[1]
    if ordered:
        slip += beyond_magnus(term, rate)
    return (x, y, shocked), slip


@inline
def _fill_forces(
    own: Marriage, intervals: int, x: Curve, y: Curve, factors: tuple[float, float], shock: float, couple: bool
) -> None:
    """Fill in the forces of each slot, and the probability of outliving it."""
    zero = spread(0.0)
    for interval in range(intervals):
        added = shock * item(own.places[0].width, interval)
        for block in range(own.blocks):
            a = force_in(x, own.places[0], interval, block, factors[0], 0.0)
            b = force_in(y, own.places[1], interval, block, factors[1], 0.0) if couple else (zero, zero, zero, zero)
            slot, slope = block * intervals + interval, maximum(a[3], b[3])
            steep = is_steep(a[0] + b[0] + added, slope)
            if steep:
                a, b, own.steep_from = capped(a), capped(b), min(own.steep_from, block)
            force = a[0] + b[0] + added
            put_three(own.own, 2 * slot, (a[0], a[1], a[2]))
            put_three(own.own, 2 * slot + 1, (b[0], b[1], b[2]))
            put_three(own.force, slot, (force, a[1] + b[1] + added, a[2] + b[2] + added))
            put(own.slope, slot, slope)
            stays, exposure = outliving(force, steep)
            put(own.stays, slot, stays)
            put(own.exposure, slot, exposure)
            put(own.reached, block, get(own.reached, block) * stays if interval else stays)


@inline
def _fill_any_death(own: Marriage, densities: Densities, intervals: int, apart: bool) -> None:
    """Fill in the probability that both live as each interval starts.

    Fill in the first death's density too, unless its kinds are wanted `apart`.
    """
    for interval in range(intervals):
        for block in range(own.blocks):
            slot, both, steep = block * intervals + interval, get(own.reached, block), block >= own.steep_from
            (force, start, end), after = get_three(own.force, slot), both * get(own.stays, slot)
            dying = both * get(own.exposure, slot) * force
            put(own.both, slot, both)
            put(own.reached, block, after)
            if not apart:
                set_density(densities, slot, X_FIRST, from_ends(dying, both * start, after * end, steep))
            error = dying * cubic_error(start, end, get(own.slope, slot), steep)
            put_three(densities.error_bound, slot, (error, spread(0.0), spread(0.0)))


@inline
def _fill_each_death(own: Marriage, densities: Densities, intervals: int, shock: float, ordered: bool) -> None:
    """Fill in the densities of x dying first, of y dying first, and of a shock that kills both."""
    for interval in range(intervals):
        added = shock * item(own.places[0].width, interval)
        for block in range(own.blocks):
            slot, steep = block * intervals + interval, block >= own.steep_from
            a, b, both = get_three(own.own, 2 * slot), get_three(own.own, 2 * slot + 1), get(own.both, slot)
            shares = a[0], b[0], spread(added)
            after, exposure = both * get(own.stays, slot), both * get(own.exposure, slot)
            if any_lane(get(own.slope, slot) > 0.0):
                rate = get_three(own.force, slot)[0] + 3.0 * get(own.slope, slot)
                shares, slip = _shares(a, b, added, rate, steep, ordered)
                if ordered or shock > 0:
                    add_error(densities, slot, SLIP, exposure * slip)
            set_density(densities, slot, X_FIRST, from_ends(exposure * shares[0], both * a[1], after * a[2], steep))
            set_density(densities, slot, Y_FIRST, from_ends(exposure * shares[1], both * b[1], after * b[2], steep))
            if shock > 0:
                set_density(
                    densities, slot, TOGETHER, from_ends(exposure * shares[2], both * added, after * added, steep)
                )


@kernel
def fill_first_deaths(
    model: Markov, own: Marriage, densities: Densities, grid: Grid, curves: Sequence[Curve], lives: Lives, needs: Needs
) -> None:
    """Fill in the densities for as long as both may live, but for the second deaths."""
    couple, intervals = lives.alive[0] != 0 and lives.alive[1] != 0, grid.intervals
    apart, life = couple and (needs.x_second or needs.y_second or needs.ordered), 0 if lives.alive[0] else 1
    x, y = curves[lives.curve[life]], curves[lives.curve[1]]
    factor_x, factor_y = factor_for(model.married, lives, 0), factor_for(model.married, lives, 1)
    if lives.single:
        factor_x = lives.rating[0]
    elif not couple:
        x, factor_x = curves[lives.widowed_curve[life]], factor_for(model.widowed, lives, life)
    place(own.places[0], grid, x, lives.age[life])
    if couple:
        place(own.places[1], grid, y, lives.age[1])
    blocks = 1
    while blocks < most_blocks(needs):
        force = factor_x * least_force(x, lives.age[life], 0, blocks) + model.shock * (LANES * blocks)
        if negligible(needs, blocks, force + (factor_y * least_force(y, lives.age[1], 0, blocks) if couple else 0.0)):
            break
        blocks += 1
    densities.kinds = 1 if not apart else KINDS if model.shock > 0 else TOGETHER
    left = 1.0
    densities.blocks, own.blocks, own.steep_from = blocks, blocks, LIFE_BLOCKS
    _fill_forces(own, intervals, x, y, (factor_x, factor_y), model.shock, couple)
    for block in range(blocks):
        reached, left = multiply_through(get(own.reached, block), left)
        put(own.reached, block, reached)
    _fill_any_death(own, densities, intervals, apart)
    if apart:
        _fill_each_death(own, densities, intervals, model.shock, needs.ordered)
    if blocks < most_blocks(needs):
        die_out(densities, blocks * intervals - 1, X_FIRST, left)
        left = 0.0
    set_left(densities, left, 0.0, 0.0)
