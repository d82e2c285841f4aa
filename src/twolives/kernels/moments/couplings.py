"""What the benefit would be worth with the same two marginal laws, coupled in other ways."""

import numpy as np

from twolives.kernels.compiling import inline
from twolives.kernels.contracts.repeats import write_out
from twolives.kernels.moments.policy import Work
from twolives.kernels.moments.rows import fill_course
from twolives.kernels.outputs import shifts
from twolives.kernels.policies import STATUSES
from twolives.kernels.quadrature.grid import ROWS
from twolives.kernels.records import BENEFIT, X_FIRST, X_SECOND, Y_FIRST, Y_SECOND
from twolives.kernels.simd.lanes import get, maximum, spread, total

_WEIGHTS = np.array([STATUSES[name] for name in ("x", "y", "joint", "x_first")], np.float64)


@inline
def recouple(work: Work) -> tuple[float, float, float]:
    """By how much the benefit's mean changes with independent lives, at its least, and at its greatest.

    Summing by parts, the coupling matters only through the chance that both live, times each step of the value. That
    isn't so for an order-of-death status, whose bounds mean nothing.
    """
    contract, densities, courses = work.contract, work.densities, work.courses.each
    for i in range(len(_WEIGHTS)):
        fill_course(courses[i], _WEIGHTS[i], densities, work.grid)
    for i in range(contract.count):
        write_out(contract.streams[i], densities.blocks)
    independent = lower = upper = spread(0.0)
    for at in range(densities.blocks * ROWS):
        x, y, both = get(courses[0].holding, at), get(courses[1].holding, at), get(courses[2].holding, at)
        x_dies, y_dies, first = get(courses[0].ending, at), get(courses[1].ending, at), get(courses[2].ending, at)
        on_date = in_row = spread(0.0)
        for i in range(contract.count):
            stream = contract.streams[i]
            if stream.leg != BENEFIT:
                continue
            ends, weight = stream.value if stream.period else stream.end, stream.weight
            value, end, joint = get(stream.value, at), get(ends, at), weight[X_FIRST] - weight[X_SECOND]
            if stream.ordered:
                lead = x_dies * y_dies * (x_dies / maximum(x, 1e-12) - y_dies / maximum(y, 1e-12)) * (1 / 12)
                x_first = x_dies * (y - 0.5 * y_dies) + lead - get(courses[3].ending, at)  # as under level forces
                y_first = y_dies * (x - 0.5 * x_dies) - lead - (first - get(courses[3].ending, at))
                independent += 0.5 * (value + end) * (joint * x_first + (weight[Y_FIRST] - weight[Y_SECOND]) * y_first)
            else:
                in_row += joint * (end - value)
                if at % ROWS:
                    on_date += joint * (value - get(ends, at - 1))
        a = shifts(x, y, both, on_date)
        b = shifts(x - 0.5 * x_dies, y - 0.5 * y_dies, both - 0.5 * first, in_row)
        independent += a[0] + b[0] + 0.25 * in_row * x_dies * y_dies
        lower, upper = lower + a[1] + b[1], upper + a[2] + b[2]
    return total(independent), total(lower), total(upper)
