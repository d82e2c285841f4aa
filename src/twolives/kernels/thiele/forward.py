"""The states' probabilities on each date, by Norberg's product integral: p(t) = p(t − 1)·P(t − 1, t)."""

from twolives.kernels.compiling import kernel
from twolives.kernels.schedule.probabilities import Probabilities, set_states
from twolives.kernels.schedule.statuses import Status
from twolives.kernels.simd.lanes import add_product, get, largest, maximum, put, read, spread, where
from twolives.kernels.thiele.horizons import Horizons
from twolives.kernels.thiele.transitions import Reach, Transitions


@kernel
def fill_probabilities(out: Probabilities, transitions: Transitions, horizons: Horizons, reach: Reach) -> None:
    """Fill in the probabilities as far as they `reach`, and for one more year, in which the last lives have died."""
    zero = spread(0.0)
    both = spread(1.0)
    only_y = only_x = misplaced = zero
    married_years = int(largest(read(horizons.married)))
    out.years = max(married_years, reach.widowed_years) + 1
    set_states(out, -1, Status(both, only_y, only_x, zero))
    for year in range(out.years):
        married = year < married_years
        survivors = reach.survivors and year < out.years - 1
        ending = where(read(horizons.married) > year, 0.0, both)
        both -= ending
        y_first = ending * read(horizons.y_dies)
        y_counts, x_counts = read(horizons.of_y) > year, read(horizons.of_x) > year
        only_y = where(y_counts, add_product(only_y, ending, read(horizons.x_dies)), 0.0) if survivors else zero
        only_x = where(x_counts, only_x + y_first, 0.0) if survivors else zero
        y_outlives = x_outlives = spread(1.0)
        for step in range(12 * year, 12 * year + 12):
            if survivors:
                only_y = add_product(zero, only_y, get(transitions.y_stays, step))
                only_x = add_product(zero, only_x, get(transitions.x_stays, step))
                y_outlives *= get(transitions.y_stays, step)
                x_outlives *= get(transitions.x_stays, step)
            if survivors and married:
                only_y = add_product(only_y, both, get(transitions.to_y, step))
                only_x = add_product(only_x, both, get(transitions.to_x, step))
                if reach.ordered:
                    y_first = add_product(y_first, both, get(transitions.to_x, step) + get(transitions.y_then_x, step))
            if married:
                both *= get(transitions.both_stay, step)
            set_states(out, step, Status(both, only_y, only_x, y_first))
            y_first = zero

        added = zero
        if survivors and married:
            added = get(transitions.misplaced, year)
            if reach.ordered:
                added += where(read(horizons.ordered) > 0.0, get(transitions.order_misplaced, year), 0.0)
            added = where(read(horizons.married) > year, added, 0.0)
        put(out.misplaced, year, where(y_counts | x_counts, misplaced + added, 0.0))
        outlives = maximum(where(y_counts, y_outlives, 0.0), where(x_counts, x_outlives, 0.0))
        misplaced = add_product(added, misplaced, outlives)
