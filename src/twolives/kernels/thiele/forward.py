"""The states' probabilities on each date, by Norberg's product integral, and the outputs that are sums over them."""

from twolives.kernels.compiling import Array, Record, flag, inline, kernel, scratch, vectors
from twolives.kernels.outputs import shifts
from twolives.kernels.policies import CLAIMS
from twolives.kernels.records import BENEFIT, FLOOR, LANES, TIMED
from twolives.kernels.simd.lanes import Lanes, get, load, maximum, minimum, put, spread, store, transpose, where
from twolives.kernels.thiele.runs import BY_DATE, DATES, fill_schedule, holdings
from twolives.kernels.thiele.shapes import LAPSING, ORDERED, SURVIVORS
from twolives.kernels.thiele.thiele import beyond_tolerance

STATES = scratch(
    both=vectors(DATES + 1),  # as each step starts, lapses apart
    only_y=vectors(DATES + 1),
    only_x=vectors(DATES + 1),
    expected=BY_DATE,  # of one run's payments on each date
    shifts=vectors(3),  # see `recouple`
    excess=vectors(1),  # above 0 where they may not be accurate
)


@kernel
def fill_states(states: Record, chances: Record, shape: int, years: int) -> None:
    both, only_y, only_x = spread(1.0), spread(0.0), spread(0.0)
    for step in range(12 * years + 1):
        put(states.both, step, both)
        put(states.only_y, step, only_y)
        put(states.only_x, step, only_x)
        if shape & SURVIVORS:
            only_y = only_y * (1.0 - get(chances.y_dies, step)) + both * get(chances.to_y, step)
            only_x = only_x * (1.0 - get(chances.x_dies, step)) + both * get(chances.to_x, step)
        both *= 1.0 - get(chances.leaves, step)


@inline
def _holding(states: Record, weight: Array, step: int) -> Lanes:
    both, only_y, only_x = holdings(weight)
    return both * get(states.both, step) + only_y * get(states.only_y, step) + only_x * get(states.only_x, step)


@inline
def _y_first(states: Record, chances: Record, step: int) -> Lanes:
    return get(states.both, step) * (get(chances.to_x, step) + get(chances.y_then_x, step))


@inline
def _order_weight(weight: Array) -> Lanes:
    """How much more a status pays in all if y dies first, than if x does. It is 0 but for the order of death."""
    return get(weight, 1) + get(weight, 2) - get(weight, 0) - get(weight, 3)


@inline
def _staying(contracts: Record, shape: int, step: int) -> Lanes:
    return get(contracts.staying, step) if shape & LAPSING else spread(1.0)


@inline
def _expect_claims(states: Record, run: Record, contracts: Record, chances: Record, shape: int) -> None:
    """Those of a period are paid together at its end."""
    waiting, weight = spread(0.0), run.weight
    for year in range(run.years + 1):
        for month in range(12):
            step = 12 * year + month
            if year < run.years:
                failing = get(chances.leaves, step) * get(weight, 0)
                if shape & SURVIVORS:
                    to_y, to_x = get(chances.to_y, step), get(chances.to_x, step)
                    failing += to_x * (get(weight, 1) - get(weight, 0))
                    failing += (get(chances.leaves, step) - to_y - to_x) * get(weight, 3)
                if shape & ORDERED:
                    failing += get(chances.y_then_x, step) * _order_weight(weight)
                failing *= get(states.both, step)
                if shape & SURVIVORS:
                    failing += get(states.only_y, step) * get(chances.y_dies, step) * get(weight, 3)
                    failing += get(states.only_x, step) * get(chances.x_dies, step) * get(weight, 2)
                waiting += get(run.amounts, step) * failing * _staying(contracts, shape, step)
            due = get(run.wait, month) == 0.0
            put(states.expected, step, where(due, waiting, 0.0))
            waiting = where(due, 0.0, waiting)


@inline
def _expect_instalments(states: Record, run: Record, contracts: Record, shape: int) -> None:
    fill_schedule(states.expected, run, contracts.discount, flag(False))
    share, guarantee, decided = get(run.guarantee_share, 0), get(run.guarantee, 0), get(run.decided, 0)
    for date in range(12 * run.years):
        holding = _holding(states, run.weight, date + 1) * _staying(contracts, shape, date + 1)
        if date < 12 * run.guaranteed_years:
            share = where(decided == date, holding, share)
            holding = where(guarantee > date, share, holding)
        put(states.expected, date, get(states.expected, date) * holding)


@kernel
def expect_run(states: Record, run: Record, contracts: Record, chances: Record, shape: int, discounted: bool) -> int:
    """Fill in a run's expected payments, each policy's side by side in sets of eight dates. Returns how many dates."""
    dates = 12 * run.years
    if run.kind & CLAIMS:
        _expect_claims(states, run, contracts, chances, shape)
        dates += 12
    else:
        _expect_instalments(states, run, contracts, shape)
    for date in range(dates * discounted):
        paid = get(states.expected, date)
        put(states.expected, date, where(paid == 0.0, 0.0, paid * get(contracts.discount, date)))
    for date in range(dates, dates + LANES):
        put(states.expected, date, 0.0)
    for date in range(0, dates, LANES):
        transpose(states.expected, date)
    return dates


@inline
def post(out: Array, timing: int, states: Record, lane: int, dates: int, scale: float, phase: float) -> None:
    """Add one policy's `expected` payments to `out`, which is by plane and month."""
    paid, first, second = out[timing], out[len(out) - 2], out[len(out) - 1]
    timed = len(out) == TIMED and phase > 0
    for date in range(0, dates, LANES):
        amounts = scale * get(states.expected, date + lane)
        store(paid, date, load(paid, date) + amounts)
        if timed:
            store(first, date, load(first, date) + phase * amounts)
            store(second, date, load(second, date) + phase * phase * amounts)


@kernel
def recouple(states: Record, contracts: Record, chances: Record, shape: int) -> None:
    """Fill in by how much the benefit's mean changes with independent lives, at its least, and at its greatest.

    Given each life's own law, the coupling matters only through the chance that both live on each date. That isn't so
    for an order-of-death status, whose bounds mean nothing.
    """
    leg, zero = contracts.legs[BENEFIT], spread(0.0)
    independent = lower = upper = misplaced = error = zero
    weight, steps = leg.claim_weight, 12 * leg.years
    on_paid, on_claim = get(leg.paid_weight, 0) - get(leg.paid_weight, 2), get(weight, 0) - get(weight, 2)
    x = y = spread(1.0)
    claim = get(leg.claim, 0) if leg.claiming and steps else zero
    for step in range(steps):
        both, staying, x_was, y_was = get(states.both, step + 1), _staying(contracts, shape, step + 1), x, y
        x, y = both + get(states.only_x, step + 1), both + get(states.only_y, step + 1)
        later = get(leg.claim, step + 1) * staying if leg.claiming and step + 1 < steps else zero
        paid = on_paid * get(leg.paid, step) * staying if leg.paying else zero
        if leg.claiming:
            paid += on_claim * (later - claim)
        changes, doubt = shifts(x, y, both, paid), get(chances.doubt, step // 12) * (1 / 12)
        misplaced = misplaced * (1.0 - minimum(get(chances.x_dies, step), get(chances.y_dies, step))) + doubt
        error += misplaced * abs(paid)
        independent, lower, upper = independent + changes[0], lower + changes[1], upper + changes[2]
        if shape & ORDERED:
            x_dies, y_dies = 1.0 - x / maximum(x_was, 1e-300), 1.0 - y / maximum(y_was, 1e-300)
            x_outlives = x_was * (1.0 - 0.5 * x_dies + x_dies * (y_dies - x_dies) * (1 / 12))  # as under level forces
            y_first = (y_was - y) * x_outlives - _y_first(states, chances, step)
            independent, error = independent + claim * _order_weight(weight) * y_first, error + doubt * claim
        claim = later
    put(states.shifts, 0, independent)
    put(states.shifts, 1, lower)
    put(states.shifts, 2, upper)
    put(states.excess, 0, beyond_tolerance(leg, error, shape & ORDERED != 0, flag(False), FLOOR))
