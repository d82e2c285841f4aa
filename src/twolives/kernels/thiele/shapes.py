"""Which policies the monthly engine can take, how far it must follow them, and which of them can share a block."""

import math

from twolives.kernels.compiling import Array, Record, inline, kernel, whole
from twolives.kernels.policies import MATURITY
from twolives.kernels.records import AGES, BENEFIT, HORIZON, KEY_BITS, KEY_HORIZONS, NO_KEY, X_SECOND, Y_SECOND
from twolives.kernels.simd.lanes import item

SURVIVORS, ORDERED, LAPSING, COUPLE, ASSUMED = 1, 2, 4, 8, 16
"""The low bits of a shape: whether the widowed states matter, and the order of the deaths; whether the policy can
lapse; and whether it is on two lives, or on one with an assumed partner. The higher digits list its streams."""
OF_Y, OF_X, OF_BOTH, OF_POLICY = range(KEY_HORIZONS)
"""The horizons in a key, in years: of each life, of their being both alive, and of the payments."""
_FLAGS, _STREAM_KINDS = 32, 18
_BELOW_FLOOR, _BELOW_TOLERANCE = -math.log(1e-12), -math.log(1e-6)
"""A life is followed until its chance is 1e-12, or 1e-6 of what it was when the payments began. It then has a year
or so to live, so a mean loses a tenth of its tolerance at most."""
_MOST_FACTOR = 1e3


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
def _force_until(curve: Record, age: int, years: int) -> float:
    """From birth to the birthday this many years after that at `age`, but not beyond the start of the table's last
    year."""
    return item(curve.cumulative, max(min(age + years, curve.end - 1), 0))


@inline
def _years_lived(
    x: Record, y: Record, on_x: float, on_y: float, age_x: int, age_y: int, most: int, growth: float, start: int
) -> int:
    """The years after which it is negligible that lives with these curves and factors both live, or else the `most`.

    Their chance is weighed by a force of `growth`. `start` is the year by which all streams have begun to pay.
    """
    now = on_x * _force_until(x, age_x, whole(1)) + on_y * _force_until(y, age_y, whole(1))
    begun = on_x * _force_until(x, age_x, start + 1) + on_y * _force_until(y, age_y, start + 1)
    negligible = min(now + _BELOW_FLOOR, begun + _BELOW_TOLERANCE)
    for leap in range(4, 0, -3):
        while most > leap:
            years = most - leap
            if (
                on_x * _force_until(x, age_x, years) + on_y * _force_until(y, age_y, years)
                <= negligible + growth * years
            ):
                break
            most -= leap
    return most


@inline
def _years_of_life(curves: Array, policy: Record, life: int, factor: float, growth: float, start: int) -> int:
    own, age = curves[policy.curve[life]], policy.age[life]
    years = max(math.ceil(max(own.end, curves[policy.widowed_curve[life]].end) - age + 1 / 12), 1)
    if policy.curve[life] != policy.widowed_curve[life] or (policy.assumed and life == 1):
        return years
    return _years_lived(own, own, factor, 0.0, int(age), int(age), years, growth, start)


@kernel
def key_of(model: Record, curves: Array, interest: Array, policy: Record, contract: Record) -> int:
    """A policy's shape and its horizons, as one number to sort by; or NO_KEY if it can't be taken.

    `contract` must hold the policy's streams.
    """
    shape, years, certain_years, start, rising, x_second, y_second, ordered = 0, 0, 0, 0.0, 0.0, False, False, False
    for i in range(contract.count):
        stream = contract.streams[i]
        if stream.period == 0:
            return NO_KEY
        shape = shape * _STREAM_KINDS + 1 + (stream.kind >> 1) + (9 + 2 * stream.leg) * (stream.leg != BENEFIT)
        if stream.guarantee > stream.first:
            certain_years = max(
                certain_years, int((stream.guarantee + stream.period - stream.since) * (1 / 12) + 1e-9) + 1
            )
        begins = stream.term if stream.kind & MATURITY else max(stream.guarantee, stream.since, 0.0) + stream.period
        years, start = max(years, stream.years), max(start, (begins - stream.since) * (1 / 12))
        rising, ordered = max(rising, stream.growth + stream.indexed * contract.steepest), ordered or stream.ordered
        x_second, y_second = x_second or stream.weight[X_SECOND] != 0, y_second or stream.weight[Y_SECOND] != 0
    lowest = interest[0].lowest_forward if math.isnan(contract.own_force) else contract.own_force
    growth = max(2 * (rising - lowest), 0.0)  # of a discounted payment's square
    of_x, of_y, begun = 0, 0, int(min(start + 0.9, AGES))
    for life in range(2):
        if policy.alive[life]:
            now, widowed = factors(model, policy, life)
            if not 1 / _MOST_FACTOR <= min(now, widowed) <= max(now, widowed) <= _MOST_FACTOR:
                return NO_KEY
            own = _years_of_life(curves, policy, life, min(now, widowed), max(growth, rising), begun)
            of_x, of_y = (of_x, own) if of_x else (own, 0)  # a life that is left alone takes the place of x
    couple, survivors = of_y > 0 and not policy.assumed, x_second or y_second or ordered
    both = min(of_x, of_y) if couple else of_x
    years = max(min(years, max(both, of_x * x_second, of_y * y_second)), certain_years)
    if years > HORIZON:
        return NO_KEY
    if couple and survivors and not ordered:
        (on_x, _), (on_y, _) = factors(model, policy, whole(0)), factors(model, policy, whole(1))
        both = _years_lived(
            curves[policy.curve[0]],
            curves[policy.curve[1]],
            on_x,
            on_y,
            int(policy.age[0]),
            int(policy.age[1]),
            min(both, years + 1),
            growth,
            begun,
        )
    key = shape * _FLAGS + SURVIVORS * survivors + ORDERED * ordered + LAPSING * contract.lapsing
    key = (key + COUPLE * couple + ASSUMED * policy.assumed) << KEY_BITS | years
    for horizon in (both, of_x, of_y):
        key = key << KEY_BITS | min(horizon, years + 1)
    return key


@inline
def shape_of(key: int) -> int:
    return key >> KEY_HORIZONS * KEY_BITS


@inline
def horizon_of(key: int, which: int) -> int:
    return key >> which * KEY_BITS & (1 << KEY_BITS) - 1
