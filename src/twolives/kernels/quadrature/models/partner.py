"""The death of a life whose partner is only assumed.

x follows the law of a single life. A death that leaves a partner is x dying first, and any other is both dying
together.
"""

from collections.abc import Sequence

from twolives.kernels.compiling import flag, kernel
from twolives.kernels.declaring import Record
from twolives.kernels.quadrature.densities import KINDS, Densities, Needs, block_growth, density, finished, set_density
from twolives.kernels.quadrature.grid import Grid
from twolives.kernels.quadrature.models.forces import Place, age_at, force_in, place
from twolives.kernels.quadrature.models.transitions import beyond_magnus, capped, cubic_error, factor_for, magnus, rise
from twolives.kernels.quadrature.quadratics import from_ends, get_three, plus, put_three
from twolives.kernels.question import partner_fixed_from, partner_probability
from twolives.kernels.records import (
    AGES,
    ENDED,
    TOGETHER,
    X_FIRST,
    X_SECOND,
    Y_FIRST,
    Curve,
    Lives,
    SemiMarkov,
)
from twolives.kernels.simd.elementary import carry_through, clip, exp, exp_and_expm1, multiply_through
from twolives.kernels.simd.lanes import lane_numbers, load, maximum, minimum, spread, where


class Places(Record):
    """Where the intervals lie in the years of age of x, of the partner, and of the partner once widowed."""

    x: Place
    y: Place
    widowed: Place


@kernel
def fill_first_deaths(
    model: SemiMarkov,
    own: Places,
    densities: Densities,
    grid: Grid,
    curves: Sequence[Curve],
    lives: Lives,
    needs: Needs,
) -> None:
    """Fill in the densities, but for the partner's death. The lives' common birthday must be a cut."""
    x, y, later = curves[lives.curve[0]], curves[lives.curve[1]], curves[lives.widowed_curve[1]]
    place(own.x, grid, x, lives.age[0])
    place(own.y, grid, y, lives.age[1])
    place(own.widowed, grid, later, lives.age[1])
    by_age, widowed = AGES if lives.sex[0] == 1 else 0, factor_for(model.markov.widowed, lives, 1)
    fixed = partner_fixed_from(model, lives)
    zero, one, steep = spread(0.0), spread(1.0), flag(True)
    nothing = (zero, zero, zero)
    densities.kinds, densities.blocks = KINDS, 0
    state, worth, growth = (1.0, 1.0, 0.0), 1.0, block_growth(needs)
    while True:
        # First for lives who start each year alive, and then times the probability of that.
        block, alive, both, widow_force = densities.blocks, one, one, zero
        for interval in range(grid.intervals):
            slot, shock = block * grid.intervals + interval, model.markov.shock * own.x.width[interval]
            a = capped(force_in(x, own.x, interval, block, lives.rating[0], 0.0))
            age = lane_numbers() + age_at(own.x, interval, block)
            free, b = age < fixed, capped(force_in(y, own.y, interval, block, lives.rating[1], 0.0))
            b = (where(free, 0.0, b[0]), where(free, 0.0, b[1]), where(free, 0.0, b[2]), where(free, 0.0, b[3]))
            exists = load(y.level, age_at(own.y, interval, block)) < ENDED
            partnered = where(exists, load(model.partnered, by_age + age_at(own.x, interval, block)), 0.0)
            partnered = where(free, partnered, partner_probability(model, lives, fixed))
            widow_force += force_in(later, own.widowed, interval, block, widowed, 0.0)[0]
            stays, change = exp_and_expm1(-a[0] - shock)
            deaths = from_ends(-alive * change, alive * (a[1] + shock), alive * stays * (a[2] + shock), steep)
            force, slope = a[0] + b[0] + shock, maximum(a[3], b[3])
            both_stay, change = exp_and_expm1(-force)
            exposure = both * partnered * -change / maximum(force, 1e-300)
            term = magnus(a[0], rise((a[0], a[1], a[2]), steep), b[0] + shock, rise((b[0], b[1], b[2]), steep))
            first = exposure * (a[0] - clip(term, 0.1 * minimum(a[0], b[0] + shock)))
            leaving = from_ends(first, both * partnered * a[1], both * both_stay * partnered * a[2], steep)
            set_density(densities, slot, TOGETHER, deaths)
            set_density(densities, slot, X_FIRST, leaving)
            errors = (
                deaths[0] * cubic_error(a[1] + shock, a[2] + shock, a[3], steep),
                first * cubic_error(a[1] + b[1] + shock, a[2] + b[2] + shock, slope, steep),
                exposure * beyond_magnus(term, force + 3.0 * slope),
            )
            put_three(densities.error_bound, slot, errors)
            alive, both = alive * stays, both * both_stay
        alive, alive_after = multiply_through(alive, state[0])
        both, both_after = multiply_through(both, state[1])
        bereaved = zero
        for slot in range(block * grid.intervals, (block + 1) * grid.intervals):
            deaths, leaving = density(densities, slot, TOGETHER), density(densities, slot, X_FIRST)
            leaving = (both * leaving[0], both * leaving[1], both * leaving[2])
            deaths = plus((alive * deaths[0], alive * deaths[1], alive * deaths[2]), -1.0, leaving)
            set_density(densities, slot, X_FIRST, leaving)
            set_density(densities, slot, TOGETHER, deaths)
            set_density(densities, slot, Y_FIRST, nothing)
            set_density(densities, slot, X_SECOND, nothing)
            errors, bereaved = get_three(densities.error_bound, slot), bereaved + leaving[0]
            put_three(densities.error_bound, slot, (alive * errors[0] + both * errors[1], zero, both * errors[2]))
        state = (alive_after, both_after, carry_through(exp(-widow_force), bereaved, state[2])[1])  # the last, at most
        worth *= growth
        if finished(densities, needs, worth, state[0], 0.0, state[2]):
            return
