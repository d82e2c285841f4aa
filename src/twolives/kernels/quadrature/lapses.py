"""Means over lapses, which fall on the policy's monthly dates and are independent of the deaths.

A payoff is worth f(t) for a death at t, unless the policy has lapsed on an earlier date τ. It is then worth g(τ). With
L(t) the probability of not having lapsed, and P(τ) that of lapsing on τ, the means over lapses are

    of one payoff                F(t) = L(t)·f(t) + Σ P(τ)·g(τ)
    of the product of two        Q(t) = L(t)·f(t)·f′(t) + Σ P(τ)·g(τ)·g′(τ),

summed over the dates before t. If the first is taken at a death s, and the second at a later death t, the mean of their
product is f(s)·F′(t) + Q(s) − f(s)·F′(s).
"""

from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import LANES, Record
from twolives.kernels.quadrature.grid import ROWS
from twolives.kernels.quadrature.payoffs import Function, Payoff, middle_and_end
from twolives.kernels.quadrature.turning import ByRow, Turned, pick_lane
from twolives.kernels.schedule.lines import Lapses
from twolives.kernels.simd.elementary import add_through
from twolives.kernels.simd.lanes import Lanes, get, lane_numbers, put, spread, where


class Staying(Record):
    """One policy's probabilities of not having lapsed."""

    in_row: ByRow
    """L."""


@kernel
def fill_staying(staying: Staying, lapses: Lapses, turned: Turned, lane: int, years: int, blocks: int) -> None:
    """Fill in L from one lane of a schedule. After so many years nothing is paid, so it may as well stay as it is."""
    pick_lane(staying.in_row, turned.not_lapsed, lane, years, blocks)
    last = lapses.after[(12 * years - 1) * LANES + lane]
    for block in range((years - 1) // LANES, blocks):
        for row in range(ROWS):
            beyond = lane_numbers() + (block * LANES + row // 12) >= years
            put(staying.in_row, block * ROWS + row, where(beyond, last, get(staying.in_row, block * ROWS + row)))


@inline
def _lapsed(f: Payoff, g: Payoff, product: bool, at: int) -> Lanes:
    """Return what a lapse leaves of one payoff, or of the `product` of two."""
    return get(f.lapsed, at) * get(g.lapsed, at) if product else get(f.lapsed, at)


@kernel
def over_lapses(out: Function, f: Payoff, g: Payoff, product: bool, staying: Staying, blocks: int) -> None:
    """Fill in F for the payoff f; or, for their `product`, Q for f and g."""
    out.continuous = f.unlapsed.continuous or g.unlapsed.continuous
    out.moving_blocks = blocks
    so_far = 0.0
    for block in range(blocks):
        start, in_year = block * ROWS, spread(0.0)
        for at in range(start + 1, start + ROWS):
            in_year += (get(staying.in_row, at - 1) - get(staying.in_row, at)) * _lapsed(f, g, product, at)
        lapsed, so_far = add_through(in_year, so_far)
        for at in range(start, start + ROWS):
            stays = get(staying.in_row, at)
            if at > start:
                lapsed += (get(staying.in_row, at - 1) - stays) * _lapsed(f, g, product, at)
            value = get(f.unlapsed.value, at)
            put(out.value, at, lapsed + stays * (value * get(g.unlapsed.value, at) if product else value))
            if out.continuous:
                middle, end = middle_and_end(f.unlapsed, at)
                if product:
                    other_middle, other_end = middle_and_end(g.unlapsed, at)
                    middle, end = middle * other_middle, end * other_end
                put(out.middle, at, lapsed + stays * middle)
                put(out.end, at, lapsed + stays * end)


@kernel
def less_product(out: Function, whole: Function, f: Function, g: Function, blocks: int) -> None:
    """Fill in `whole` − f·g, where `whole` is continuous if either of the others is."""
    out.continuous = whole.continuous
    out.moving_blocks = blocks
    for at in range(blocks * ROWS):
        put(out.value, at, get(whole.value, at) - get(f.value, at) * get(g.value, at))
        if out.continuous:
            (middle, end), (other_middle, other_end) = middle_and_end(f, at), middle_and_end(g, at)
            put(out.middle, at, get(whole.middle, at) - middle * other_middle)
            put(out.end, at, get(whole.end, at) - end * other_end)
