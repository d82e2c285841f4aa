"""Bounds on the probability that the formulas of `transitions` put in the wrong state.

The probabilities of staying alive are exact. So the only error is in how many of those who leave the first state in a
step are still alive, widowed, at its end. It comes from the terms of Magnus's series that are left out.
"""

from twolives.kernels.compiling import inline, whole
from twolives.kernels.simd.lanes import Lanes, get, maximum, minimum, read, where
from twolives.kernels.thiele.couples import LEAVING, Couples, X, Y, widowed_life

_MILD, MOST_MILD = 2e-7, 0.5
"""A year is mild if no step's force is above the second number, and its fifth power times the probability of meeting it
is below the first. The mild formula then misplaces a probability of 2e-9 in a step at most."""
_UNREACHED = 1e-10
"""A year that so few couples reach is not worth the rough formula. All its widowings may then count as misplaced."""


@inline
def _most_widowed(couples: Couples, life: int) -> Lanes:
    """Return at least the force on a widowed life in any step of the year at hand."""
    return get(couples.widowed, life) * read(widowed_life(couples, life).most)


@inline
def greatest_force(couples: Couples) -> Lanes:
    """Return at least the force that ends any state, in any step of the year at hand."""
    force = read(couples.lives[X].most) + read(couples.lives[Y].most)
    return maximum(force, maximum(_most_widowed(couples, whole(X)), _most_widowed(couples, whole(Y))))


@inline
def roughness(couples: Couples, year: int, careful: bool) -> Lanes:
    """Return a number above 0 in the lanes for which the year at hand is rough. If `careful`, all years are."""
    both = get(couples.both_alive, year) * read(couples.two_lives)
    if careful:
        return both
    force = greatest_force(couples)
    fifth_power = force * (force * force) * (force * force)
    return where(both > _UNREACHED, maximum(both * fifth_power - _MILD, force - MOST_MILD), 0.0)


@inline
def _first_magnus_terms(couples: Couples, survivor: int) -> Lanes:
    """Return at least the sum of the first terms of Magnus's series over the year at hand, for widowing one life."""
    own = couples.lives[survivor]
    dying = couples.lives[1 - survivor]
    other_table = get(couples.other_table, survivor)
    gap = abs(read(own.most) - _most_widowed(couples, survivor)) + other_table * read(own.most)
    widowed_tilts = get(couples.widowed, survivor) * read(widowed_life(couples, survivor).tilts)
    tilts_gap = abs(read(own.tilts) - widowed_tilts) + 2.0 * other_table * read(own.tilts)
    return gap * read(dying.tilts) + read(dying.most) * tilts_gap


@inline
def misplaced_if_mild(couples: Couples) -> Lanes:
    """Return a bound on what the mild formula misplaces in the year at hand, for a couple that starts it alive."""
    force = maximum(read(couples.lives[X].most) + read(couples.lives[Y].most), _most_widowed(couples, whole(Y)))
    leaving = couples.lives[LEAVING if couples.count > LEAVING else X]  # the probability of a partner jumps yearly
    of_partner = where(read(couples.assumed) > 0.0, force * read(leaving.tilts), 0.0)
    return _first_magnus_terms(couples, whole(X)) + _first_magnus_terms(couples, whole(Y)) + of_partner


@inline
def beyond_magnus(term: Lanes, forces: Lanes, own_tilt: Lanes, other_tilt: Lanes) -> Lanes:
    """Bound what follows the series' first term.

    That is a sixth of the first term times the forces, but at most all of it, plus twice the tilts' product.
    """
    return abs(term) * minimum(forces * (1 / 6), 1.0) + 2.0 * abs(own_tilt * other_tilt)
