"""The four-state Markov model (Norberg, 1989), of which independence is a case.

A piece's transition probabilities are exact where the forces stay in proportion, and the second term of Magnus's
expansion corrects for the rest. With the forces at the piece's two ends, they give each death's density.
"""

import math

from twolives.kernels.arithmetic.elementary import carry_through, clip, exp_and_expm1
from twolives.kernels.arithmetic.lanes import Lanes, any_lane, get, maximum, minimum, put, spread, total, where
from twolives.kernels.arithmetic.quadratics import Three, dot, from_ends, get_three, put_three
from twolives.kernels.compiling import Array, Record, inline, kernel, scratch, vectors
from twolives.kernels.grid import MAX_PIECES, MAX_SLOTS
from twolives.kernels.models.chances import (
    TOGETHER,
    X_FIRST,
    X_SECOND,
    Y_FIRST,
    Y_SECOND,
    Needs,
    block_growth,
    density,
    finished,
    set_density,
)
from twolives.kernels.models.forces import PLACE, cut_birthday, force_in, place
from twolives.kernels.models.transitions import Force, beyond_magnus, cubic_error, factor_for, magnus, scaled, tilt

_WIDOWHOOD = scratch(
    # For each slot, from the first death that leads here until the second:
    survives=vectors(MAX_SLOTS),  # the chance that a widowed life outlives the piece
    dies=vectors(3 * MAX_SLOTS),  # the chance that it doesn't, and its force at the start and the end
    bereaved=vectors(MAX_SLOTS),  # the chance of being widowed in the piece and outliving it
    widowed=vectors(MAX_SLOTS),  # the chance of being widowed at its start
    married=vectors(3 * MAX_PIECES),  # in the block at hand: the partner's chance of dying first, and force at the ends
    slope=vectors(MAX_PIECES),
    own=PLACE,
    later=PLACE,  # on the widowed curve
)
SCRATCH = scratch(
    stays=vectors(3 * MAX_PIECES),  # the chance that both outlive the piece; that a shock kills them; and a slip
    slope=vectors(MAX_PIECES),
    least_slope=vectors(MAX_PIECES),
    x=_WIDOWHOOD,
    y=_WIDOWHOOD,
)


@kernel
def cut_grid(model: Record, grid: Record, curves: Array, policy: Record, ordered: bool) -> None:
    for life in range(2):
        if policy.alive[life]:
            least = min(
                factor_for(model.married, policy, life), factor_for(model.widowed, policy, life), policy.rating[life]
            )
            cut_birthday(grid, curves[policy.curve[life]], policy.age[life], least)
            if policy.widowed_curve[life] != policy.curve[life]:
                cut_birthday(grid, curves[policy.widowed_curve[life]], policy.age[life], 0.0)


@inline
def _widowhood(left: Record, piece: int, slot: int, alone: Force, force: Lanes, leaves: Lanes) -> tuple[Lanes, Lanes]:
    """Fill in the widowed law of the life that is `left`. `force` ends the marriage, and `leaves` is 1 − e^−force.

    Returns the chance of surviving when widowed; and (e^−alone − e^−force)/(force − alone), which is the mean chance of
    lasting until a first death in the piece, and then outliving the piece.
    """
    survives, change = exp_and_expm1(-alone[0])
    put(left.survives, slot, survives)
    put_three(left.dies, slot, (-change, alone[1], alone[2]))
    put(left.slope, piece, alone[3])
    gap = force - alone[0]
    return survives, where(abs(gap) < 1e-5, survives - survives * (0.5 * gap), (leaves + change) / gap)


@inline
def _second_death(
    left: Record, piece: int, slot: int, both: Lanes, first: Lanes, widowed: Lanes, steepness: Lanes
) -> tuple[Three, Lanes, Lanes]:
    """The density of the death of the life that is `left`, its error, and the chance that it is widowed afterwards."""
    dies, start, end = get_three(left.dies, slot)
    bereaved = minimum(both * get(left.bereaved, slot), first)
    put(left.bereaved, slot, bereaved)
    put(left.widowed, slot, widowed)
    after, follows = widowed * get(left.survives, slot) + bereaved, first - bereaved
    # With both deaths in one piece, the third derivative is 2·(z² + zd + d² + 7·slope²), for forces z and then d.
    error = widowed * dies * cubic_error(start, get(left.slope, piece), get(left.slope, piece))
    error += follows * minimum((steepness + 3.0 * start * start) * (1 / 384), 0.5)
    return from_ends(widowed * dies + follows, widowed * start, after * end), error, after


@kernel
def fill_chances(
    model: Record, own: Record, chances: Record, grid: Record, curves: Array, policy: Record, needs: Needs
) -> None:
    x, y, pieces = own.x, own.y, grid.pieces
    couple = policy.alive[0] != 0 and policy.alive[1] != 0
    second, life = couple and needs.second, 0 if policy.alive[0] else 1
    married_x, married_y = factor_for(model.married, policy, 0), factor_for(model.married, policy, 1)
    widowed_x, widowed_y = factor_for(model.widowed, policy, life), factor_for(model.widowed, policy, 1)
    curve_x, later_x = curves[policy.curve[life]], curves[policy.widowed_curve[life]]
    curve_y, later_y = curves[policy.curve[1]], curves[policy.widowed_curve[1]]
    x_moves, y_moves = policy.widowed_curve[0] != policy.curve[0], policy.widowed_curve[1] != policy.curve[1]
    if policy.single:
        married_x = policy.rating[0]
    elif not couple:
        curve_x, married_x = later_x, widowed_x
    least_x, least_y = min(married_x, widowed_x), min(married_y, widowed_y)
    place(x.own, grid, curve_x, policy.age[life])
    if couple:
        place(y.own, grid, curve_y, policy.age[1])
    if second and x_moves:
        place(x.later, grid, later_x, policy.age[0])
    if second and y_moves:
        place(y.later, grid, later_y, policy.age[1])
    chances.kinds = 1 if not second else TOGETHER + (model.shock > 0)
    chances.blocks, chances.tolerance = 0, 1e-4
    zero, one = spread(0.0), spread(1.0)
    state, worth, growth = (1.0, 0.0, 0.0), 1.0, block_growth(needs)
    while True:
        # First each year's transition probabilities, then the states at its start, and then the deaths within it.
        block = chances.blocks
        both, x_stays, y_stays, only_x, only_y = one, one, one, zero, zero
        for piece in range(pieces):
            slot, shock = block * pieces + piece, model.shock * x.own.width[piece]
            own_x = force_in(curve_x, x.own, piece, block, least_x)
            own_y = force_in(curve_y, y.own, piece, block, least_y) if couple else (zero, zero, zero, zero)
            a, b = scaled(own_x, married_x, 0.0), scaled(own_y, married_y, 0.0)
            force = a[0] + b[0] + shock
            stays, change = exp_and_expm1(-force)
            put(own.slope, piece, maximum(a[3], b[3]))
            put(own.least_slope, piece, minimum(a[3], b[3]) if couple else a[3])
            if not second:
                put_three(y.married, piece, (-change, a[1] + b[1] + shock, a[2] + b[2] + shock))
                put_three(own.stays, piece, (stays, zero, zero))
                both *= stays
                continue
            c = scaled(force_in(later_x, x.later, piece, block, least_x) if x_moves else own_x, widowed_x, shock)
            x_survives, x_lasts = _widowhood(x, piece, slot, c, force, -change)
            d = scaled(force_in(later_y, y.later, piece, block, least_y) if y_moves else own_y, widowed_y, shock)
            y_survives, y_lasts = _widowhood(y, piece, slot, d, force, -change)
            exposure = -change / maximum(force, 1e-300)
            first_x, first_y, shocked, x_left, y_left, slip = a[0], b[0], spread(shock), b[0], a[0], zero
            slope = maximum(a[3], b[3])
            if any_lane(slope + c[3] + d[3] > 0.0):
                a_tilt, b_tilt, rate = tilt(a), tilt(b), force + 3.0 * slope
                term = magnus(b, b_tilt, a[0] + shock - c[0], a_tilt - tilt(c))
                x_left, slip = x_left - clip(term, 0.1 * b[0]), x_lasts * beyond_magnus(term, b[0], rate + c[0])
                term = magnus(a, a_tilt, b[0] + shock - d[0], b_tilt - tilt(d))
                y_left, slip = y_left - clip(term, 0.1 * a[0]), slip + y_lasts * beyond_magnus(term, a[0], rate + d[0])
                term = magnus(a, a_tilt, b[0], b_tilt)
                moved = clip(term, 0.1 * minimum(a[0], b[0]))
                first_x, first_y = first_x - moved, first_y + moved
                if shock > 0:
                    terms = (a_tilt * (shock / 12), b_tilt * (shock / 12))
                    moves = (clip(terms[0], spread(0.1 * shock)), clip(terms[1], spread(0.1 * shock)))
                    first_x, first_y, shocked = first_x + moves[0], first_y + moves[1], shocked - moves[0] - moves[1]
                    slip += exposure * beyond_magnus(abs(terms[0]) + abs(terms[1]), spread(shock), rate)
                if needs.ordered:
                    slip += exposure * beyond_magnus(term, force, rate)
            x_left, y_left = x_lasts * x_left, y_lasts * y_left
            put(x.bereaved, slot, x_left)
            put(y.bereaved, slot, y_left)
            put_three(y.married, piece, (exposure * first_x, a[1], a[2]))
            put_three(x.married, piece, (exposure * first_y, b[1], b[2]))
            put_three(own.stays, piece, (stays, exposure * shocked, slip))
            only_x, only_y = only_x * x_survives + both * x_left, only_y * y_survives + both * y_left
            both, x_stays, y_stays = both * stays, x_stays * x_survives, y_stays * y_survives

        both, both_after = carry_through(both, zero, state[0])
        x_after = y_after = 0.0
        if second:
            only_x, x_after = carry_through(x_stays, both * only_x, state[1])
            only_y, y_after = carry_through(y_stays, both * only_y, state[2])
        state = (both_after, x_after, y_after)

        for piece in range(pieces):
            slot, slope = block * pieces + piece, get(own.slope, piece)
            stays, shocked, slip = get_three(own.stays, piece)
            after, (first_x, start, end) = both * stays, get_three(y.married, piece)
            set_density(chances, slot, X_FIRST, from_ends(both * first_x, both * start, after * end))
            late = zero
            if second:
                first_y, start_y, end_y = get_three(x.married, piece)
                set_density(chances, slot, Y_FIRST, from_ends(both * first_y, both * start_y, after * end_y))
                shock = model.shock * x.own.width[piece]
                if shock > 0:
                    set_density(chances, slot, TOGETHER, from_ends(both * shocked, both * shock, after * shock))
                start += start_y + shock
                steepness = 3.0 * start * start + 14.0 * slope * slope
                x_dies, x_error, only_x = _second_death(x, piece, slot, both, both * first_y, only_x, steepness)
                y_dies, y_error, only_y = _second_death(y, piece, slot, both, both * first_x, only_y, steepness)
                set_density(chances, slot, X_SECOND, x_dies)
                set_density(chances, slot, Y_SECOND, y_dies)
                late = x_error + y_error
            put_three(
                chances.doubt,
                slot,
                ((both - after) * cubic_error(start, slope, get(own.least_slope, piece)), late, both * slip),
            )
            both = after
        worth *= growth
        if finished(chances, needs, worth, state[0], state[1], state[2]):
            return


@kernel
def joined(
    model: Record, own: Record, chances: Record, grid: Record, first: int, f: Record, g: Record
) -> tuple[float, float]:
    """One forward recursion, which carries E[f(first death); widowed] along with the widowed life."""
    left = own.y if first == X_FIRST else own.x
    unlike = 0.05 if f.final == g.final and f.square == g.square else 1 / math.pi
    carried, result, doubt = 0.0, spread(0.0), spread(0.0)
    for block in range(chances.blocks):
        held, lasts, inherited = spread(0.0), spread(1.0), spread(0.0)
        for slot in range(block * grid.pieces, (block + 1) * grid.pieces):
            early, late = get_three(f.value, slot), get_three(g.value, slot)
            survives, (dies, start, end) = get(left.survives, slot), get_three(left.dies, slot)
            opening, closing = density(chances, slot, first), density(chances, slot, Y_SECOND - first)
            bereaved, middle = get(left.bereaved, slot), opening[0] + 0.5 * opening[2]
            ends = (middle - 0.5 * opening[1]) * survives, middle + 0.5 * opening[1]
            entering = dot(from_ends(bereaved, ends[0], ends[1]), early)
            on_death = dot(from_ends(dies, start, end * survives), late)
            # Both deaths in this piece: each has its own law, and only their covariance is left out. Over the triangle
            # s < t that is at most 1/π of the product of the deviations, and all of it if the second follows at once.
            # For a stream with itself it is 0 under a flat density, and a twentieth allows for a tilt of a half.
            follows = opening[0] - bereaved
            result += (dot(opening, early) - entering - follows * early[0]) * late[0]
            result += (dot(closing, late) - get(left.widowed, slot) * on_death) * early[0] + held * on_death
            doubt += follows * get(f.spread, slot) * get(g.spread, slot) * (unlike + (1 - unlike) * dies)
            inherited += lasts * on_death
            held, lasts = held * survives + entering, lasts * survives
        before, carried = carry_through(lasts, held, carried)
        result += before * inherited
    return total(result) + (carried + chances.left[first] * f.final) * g.final, total(doubt)
