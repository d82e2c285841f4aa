"""Which policies the monthly engine can take, how far it must follow them, and which of them can share a block."""

import math

from twolives.kernels.arithmetic.lanes import item
from twolives.kernels.compiling import Array, Record, inline, kernel
from twolives.kernels.policies import MATURITY
from twolives.kernels.records import AGES, HORIZON, KEY_BITS, NO_KEY, X_SECOND, Y_SECOND

SURVIVORS, ORDERED, LAPSING, COUPLE, ASSUMED = 1, 2, 4, 8, 16
"""The low bits of a shape: whether the widowed states matter, and the order of the deaths; whether the policy can
lapse; and whether it is on two lives, or on one with an assumed partner. The higher digits list its streams."""
_FLAGS, _STREAM_KINDS, _KINDS_OF_A_LEG = 32, 80, 20
_BELOW_FLOOR, _BELOW_TOLERANCE = -math.log(1e-9), -math.log(1e-6)
"""A life is followed until its chance is 1e-9, or 1e-6 of what it was when the payments began. It then has a year or so
to live, so a mean loses a tenth of its tolerance at most."""
_MOST_FACTOR = 1e3
_YEARS = (1 << KEY_BITS) - 1


@inline
def factors(model: Record, policy: Record, life: int) -> tuple[float, float]:
    """What multiplies a life's force in its present state, and once it is widowed."""
    sex, rating = max(policy.sex[life], 0), policy.rating[life]
    if policy.single or (policy.assumed and life == 0):
        return rating, rating
    widowed = rating * model.markov.widowed[sex]
    if policy.assumed:
        return rating, widowed
    return rating * model.markov.married[sex] if policy.alive[1 - life] else widowed, widowed


@inline
def _years_of_life(curves: Array, policy: Record, life: int, factor: float, growth: float, start: float) -> int:
    """Until the table ends, or living on is negligible even when weighed by a force of `growth`.

    `start` is the time by which all streams have begun to pay.
    """
    own, age = curves[policy.curve[life]], policy.age[life]
    end = max(own.end, curves[policy.widowed_curve[life]].end)
    if policy.curve[life] == policy.widowed_curve[life] and not (policy.assumed and life == 1):
        now, then = own.cumulative[min(int(age) + 1, AGES - 1)], own.cumulative[int(min(age + start + 1, AGES - 1))]
        negligible = min(factor * now + _BELOW_FLOOR, factor * then + _BELOW_TOLERANCE) - growth * age
        while factor * item(own.cumulative, max(end - 4, 0)) > negligible + growth * (end - 4) and end > 4:
            end -= 4
        while factor * item(own.cumulative, end - 1) > negligible + growth * (end - 1) and end > 1:
            end -= 1
    return max(math.ceil(end - age + 1 / 12), 1)


@kernel
def key_of(model: Record, curves: Array, interest: Array, policy: Record, contract: Record) -> int:
    """A policy's shape, its horizon and each life's in years, as one number to sort by; or NO_KEY if it can't be taken.

    `contract` must hold the policy's streams.
    """
    lowest = interest[0].lowest_forward if math.isnan(contract.own_force) else contract.own_force
    shape, years, certain_years, growth, x_second, y_second, ordered = 0, 0, 0, 0.0, False, False, False
    start = 0.0
    for i in range(contract.count):
        stream = contract.streams[i]
        if stream.period == 0:
            return NO_KEY
        shape, years = shape * _STREAM_KINDS + stream.leg * _KINDS_OF_A_LEG + stream.kind, max(years, stream.years)
        if stream.guarantee > stream.first:
            certain_years = max(certain_years, int((stream.guarantee + stream.period - stream.since) / 12) + 1)
        start = max(
            start,
            (stream.term if stream.kind & MATURITY else max(stream.guarantee, stream.period)) - stream.since,
            stream.period,
        )
        rising = stream.growth + stream.indexed * contract.steepest
        growth = max(growth, rising, 2 * (rising - lowest))  # in the cash flows, and in a variance
        x_second, y_second = x_second or stream.weight[X_SECOND] != 0, y_second or stream.weight[Y_SECOND] != 0
        ordered = ordered or stream.ordered
    of_x = of_y = 0
    for life in range(2):
        if policy.alive[life]:
            now, widowed = factors(model, policy, life)
            if not 1 / _MOST_FACTOR <= min(now, widowed) <= max(now, widowed) <= _MOST_FACTOR:
                return NO_KEY
            own = _years_of_life(curves, policy, life, min(now, widowed), growth, start / 12)
            of_x, of_y = (of_x, own) if of_x else (own, 0)  # a life that is left alone takes the place of x
    both = min(of_x, of_y) if of_y and not policy.assumed else of_x
    years = max(min(years, max(both, of_x * x_second, of_y * y_second)), certain_years)
    if years > HORIZON:
        return NO_KEY
    shape = shape * _FLAGS + SURVIVORS * (x_second or y_second or ordered) + ORDERED * ordered
    shape += LAPSING * contract.lapsing + (ASSUMED if policy.assumed else COUPLE * (of_y > 0))
    return ((shape << KEY_BITS | years) << KEY_BITS | min(of_x, years + 1)) << KEY_BITS | min(of_y, years + 1)


@inline
def shape_of(key: int) -> int:
    return key >> 3 * KEY_BITS


@inline
def horizon_of(key: int) -> int:
    return key >> 2 * KEY_BITS & _YEARS


@inline
def life_horizon_of(key: int, life: int) -> int:
    return key >> (1 - life) * KEY_BITS & _YEARS
