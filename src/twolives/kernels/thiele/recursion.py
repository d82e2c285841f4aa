"""Thiele's recursion for the reserves, and Norberg's (1995) for the second moments, back from the horizon.

Take two parts of a schedule, whose payments are all discounted to today. In each state j, let V(j) and V′(j) be the
means of what the two have still to pay, and W(j) the mean of the product. Going back through one month:

    a payment b on the date           V ← V + b                   W ← W + b·V′ + b′·V + b·b′
    a lapse, with probability w,      V ← (1 − w)·V + w·c         W ← (1 − w)·W + w·c·c′
      that pays c
    a step, in which the lives move   V(j) ← Σ p(j, k)·(c + V(k))
      to state k with probability     W(j) ← Σ p(j, k)·(W(k) + c·V′(k) + c′·V(k) + c·c′)
      p(j, k), and claim c

The covariance of the two parts is W − V·V′ in the first state, today. A variance is that of a part with itself.
"""

from typing import Annotated, NamedTuple, TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import flag, glue, inline, kernel, whole
from twolives.kernels.declaring import Record, Vector, vectors
from twolives.kernels.records import LIFE_YEARS
from twolives.kernels.schedule.lines import IN_STATE, NO_PAYMENTS, ON_DEATH, ON_LAPSE, Lapses, Line, Part
from twolives.kernels.schedule.statuses import BOTH, ONLY_X, ONLY_Y, Status, read_status
from twolives.kernels.simd.lanes import Lanes, add_product, any_lane, get, put, read, spread, times, where
from twolives.kernels.thiele.horizons import Horizons
from twolives.kernels.thiele.transitions import Transitions

_STATES = 3


class Reserves(Record):
    """One part's reserves, and what its recursion needs."""

    by_year: Annotated[Floats, vectors(_STATES * (LIFE_YEARS + 1))]
    """In each state, as each year starts."""
    ordered: Vector
    """Above 0 where the part depends on the order of the deaths."""
    continuous: Vector
    """Above 0 where it has continuous payments, which the recursion can't value."""
    years: int
    """After so many years no lane has a payment, but for a claim at its horizon."""
    married_years: int
    survivors: bool
    """Whether any lane depends on who survives."""


class InState(NamedTuple):
    """V, V′ and W in one state."""

    first: Lanes
    second: Lanes
    product: Lanes


ByState: TypeAlias = tuple[InState, InState, InState]
"""The moments while both live, while only y does, and while only x does."""


class Events(NamedTuple):
    """What can happen in a year, to any of the eight policies."""

    married: bool
    """Whether the first state can still hold."""
    survivors: bool
    """Whether it matters who survives."""
    paying: bool
    claiming: bool
    lapsing: bool


class Payment(NamedTuple):
    """The two parts' present values on one date, before their statuses."""

    first: Lanes
    second: Lanes


@inline
def reserve_at(reserves: Reserves, year: int, state: int) -> Lanes:
    """Return the reserve in a state as a year starts."""
    return get(reserves.by_year, _STATES * year + state) if year <= reserves.years else spread(0.0)


@inline
def _before_payment(later: InState, paid: Payment, weight: Lanes, other_weight: Lanes, same: bool) -> InState:
    """Go back over the payments of a date, in one state."""
    first_paid = times(weight, paid.first)
    first = later.first + first_paid
    if same:
        return InState(first, first, add_product(later.product, first_paid, first + later.first))
    second_paid = times(other_weight, paid.second)
    second = later.second + second_paid
    return InState(first, second, add_product(add_product(later.product, second_paid, later.first), first_paid, second))


@inline
def _staying(later: InState, probability: Lanes) -> InState:
    """Return the moments times the probability of staying in their state."""
    return InState(times(probability, later.first), times(probability, later.second), times(probability, later.product))


@inline
def _with_move(moments: InState, probability: Lanes, arriving: InState) -> InState:
    """Add a move's probability times the moments that it leads to."""
    return InState(
        add_product(moments.first, probability, arriving.first),
        add_product(moments.second, probability, arriving.second),
        add_product(moments.product, probability, arriving.product),
    )


@inline
def _last_payment(paid: Payment, weight: Lanes, other_weight: Lanes) -> InState:
    """Return the moments of a payment after which nothing more is paid."""
    first = weight * paid.first
    second = other_weight * paid.second
    return InState(first, second, first * second)


@inline
def _with_exit(moments: InState, stays: Lanes, paid: Payment, weight: Lanes, other_weight: Lanes) -> InState:
    """Add a lapse or a last death, which ends the policy with a payment unless it `stays`."""
    return _with_move(moments, 1.0 - stays, _last_payment(paid, weight, other_weight))


@inline
def _with_first_claims(
    both: InState,
    only_y: InState,
    only_x: InState,
    claim: Payment,
    a: Status,
    b: Status,
    transitions: Transitions,
    step: int,
    survivors: bool,
) -> InState:
    """Add the claims for the moves out of the first state, whose statuses are `a` and `b`.

    Every such move is first taken to end the whole status. What it leaves of the status is then taken off again.
    """
    leaves = 1.0 - get(transitions.both_stay, step)
    of_a, of_b, of_product = leaves * a.both, leaves * b.both, leaves * (a.both * b.both)
    product = both.product
    if survivors:
        zero = spread(0.0)
        y_then_x = get(transitions.y_then_x, step) if transitions.ordered else zero
        for probability, a_left, b_left, arriving in (
            (get(transitions.to_y, step), a.only_y, b.only_y, only_y),
            (get(transitions.to_x, step), a.only_x - a.y_first, b.only_x - b.y_first, only_x),
            (y_then_x, -a.y_first, -b.y_first, InState(zero, zero, zero)),
        ):
            of_a = add_product(of_a, -probability, a_left)
            of_b = add_product(of_b, -probability, b_left)
            of_product = add_product(of_product, -probability, add_product(a.both * b_left, a_left, b.both - b_left))
            product = add_product(product, probability * (a.both - a_left) * claim.first, arriving.second)
            product = add_product(product, probability * (b.both - b_left) * claim.second, arriving.first)
    return InState(
        add_product(both.first, of_a, claim.first),
        add_product(both.second, of_b, claim.second),
        add_product(product, of_product * claim.first, claim.second),
    )


@inline
def _year_start(line: Line, year: int, steps: int) -> int:
    """Return where in a line's values a year starts."""
    return year * steps if year < line.years else NO_PAYMENTS


@inline
def _payment(a: Line, b: Line, year: int, steps: int, month: int) -> Payment:
    """Return the values of two lines in a step of a year."""
    return Payment(get(a.value, _year_start(a, year, steps) + month), get(b.value, _year_start(b, year, steps) + month))


@inline
def _either(condition: Lanes, yes: InState, no: InState) -> InState:
    """Choose between two sets of moments, by whether the condition is above 0."""
    chosen = condition > 0.0
    return InState(
        where(chosen, yes.first, no.first), where(chosen, yes.second, no.second), where(chosen, yes.product, no.product)
    )


@inline
def _at_horizons(
    both: InState, only_y: InState, only_x: InState, claim: Payment, a: Status, b: Status, horizons: Horizons, year: int
) -> ByState:
    """Return the moments as a year starts, once those who have reached their horizons have died."""
    only_y = _either(read(horizons.of_y) - year, only_y, _last_payment(claim, a.only_y, b.only_y))
    only_x = _either(read(horizons.of_x) - year, only_x, _last_payment(claim, a.only_x, b.only_x))
    if any_lane(read(horizons.married) <= year):
        zero = spread(0.0)
        x_dies, y_dies = read(horizons.x_dies), read(horizons.y_dies)
        survivor = _either(x_dies, only_y, _either(y_dies, only_x, InState(zero, zero, zero)))
        a_fails = a.both - x_dies * a.only_y - y_dies * (a.only_x - a.y_first)
        b_fails = b.both - x_dies * b.only_y - y_dies * (b.only_x - b.y_first)
        both = _either(
            read(horizons.married) - year, both, _before_payment(survivor, claim, a_fails, b_fails, flag(False))
        )
    return both, only_y, only_x


@inline
def _with_reserves(moments: InState, of_a: Reserves, of_b: Reserves, year: int, state: int) -> InState:
    """Return a state's moments, with the two reserves as they were found before."""
    return InState(reserve_at(of_a, year, state), reserve_at(of_b, year, state), moments.product)


@inline
def _back_one_year(
    later: ByState, a: Part, b: Part, transitions: Transitions, lapses: Lapses, year: int, events: Events, same: bool
) -> ByState:
    """Go back through the months of a year: over each date's payments, over its lapses, and then over its step."""
    both, only_y, only_x = later
    steps = transitions.couples.steps
    a_paid, b_paid = read_status(a.lines[IN_STATE].status), read_status(b.lines[IN_STATE].status)
    a_claim, b_claim = read_status(a.lines[ON_DEATH].status), read_status(b.lines[ON_DEATH].status)
    a_lapse, b_lapse = read_status(a.lines[ON_LAPSE].status), read_status(b.lines[ON_LAPSE].status)
    surrendering = year < max(a.lines[ON_LAPSE].years, b.lines[ON_LAPSE].years)
    zero = spread(0.0)
    for month in range(steps - 1, -1, -1):
        step = year * steps + month

        if events.paying:
            paid = _payment(a.lines[IN_STATE], b.lines[IN_STATE], year, steps, month)
            both = _before_payment(both, paid, a_paid.both, b_paid.both, same)
            if events.survivors:
                only_y = _before_payment(only_y, paid, a_paid.only_y, b_paid.only_y, same)
                only_x = _before_payment(only_x, paid, a_paid.only_x, b_paid.only_x, same)

        if events.lapsing:
            stays = get(lapses.stays, step)
            both = _staying(both, stays)
            if events.survivors:
                only_y, only_x = _staying(only_y, stays), _staying(only_x, stays)
            if surrendering:
                paid = _payment(a.lines[ON_LAPSE], b.lines[ON_LAPSE], year, steps, month)
                both = _with_exit(both, stays, paid, a_lapse.both, b_lapse.both)
                only_y = _with_exit(only_y, stays, paid, a_lapse.only_y, b_lapse.only_y)
                only_x = _with_exit(only_x, stays, paid, a_lapse.only_x, b_lapse.only_x)

        claim = _payment(a.lines[ON_DEATH], b.lines[ON_DEATH], year, steps, month)
        if events.married:
            widowed = InState(zero, zero, zero)
            if events.survivors:
                widowed = _with_move(_staying(only_y, get(transitions.to_y, step)), get(transitions.to_x, step), only_x)
            both = _with_move(widowed, get(transitions.both_stay, step), both)
            if events.claiming:
                both = _with_first_claims(
                    both, only_y, only_x, claim, a_claim, b_claim, transitions, step, events.survivors
                )
        if events.survivors:
            y_stays, x_stays = get(transitions.y_stays, step), get(transitions.x_stays, step)
            only_y, only_x = _staying(only_y, y_stays), _staying(only_x, x_stays)
            if events.claiming:
                only_y = _with_exit(only_y, y_stays, claim, a_claim.only_y, b_claim.only_y)
                only_x = _with_exit(only_x, x_stays, claim, a_claim.only_x, b_claim.only_x)
    return both, only_y, only_x


@glue
def _back_by_kind_of_year(
    later: ByState, a: Part, b: Part, transitions: Transitions, lapses: Lapses, year: int, events: Events, same: bool
) -> ByState:
    """Go back through a year. The usual kinds of year are spelt out, so that their loops are compiled without tests."""
    yes, no = flag(True), flag(False)
    if not events.survivors:
        on_one_death = Events(yes, no, events.paying, events.claiming, events.lapsing)
        return _back_one_year(later, a, b, transitions, lapses, year, on_one_death, same)
    if events.claiming or events.lapsing:
        return _back_one_year(later, a, b, transitions, lapses, year, events, same)
    if events.married:
        return _back_one_year(later, a, b, transitions, lapses, year, Events(yes, yes, yes, no, no), same)
    return _back_one_year(later, a, b, transitions, lapses, year, Events(no, yes, yes, no, no), same)


@inline
def _go_back(
    a: Part,
    of_a: Reserves,
    b: Part,
    of_b: Reserves,
    transitions: Transitions,
    horizons: Horizons,
    lapses: Lapses,
    same: bool,
) -> Lanes:
    """Return the covariance of two parts. If they are the `same`, fill in its reserves, which otherwise are there."""
    steps = transitions.couples.steps
    survivors = of_a.survivors or of_b.survivors
    married_years = max(of_a.married_years, of_b.married_years)
    a_claim, b_claim = read_status(a.lines[ON_DEATH].status), read_status(b.lines[ON_DEATH].status)
    zero = spread(0.0)
    both = only_y = only_x = InState(zero, zero, zero)
    year = min(of_a.years, of_b.years)
    while True:
        if not same:
            both = _with_reserves(both, of_a, of_b, year, whole(BOTH))
            only_y = _with_reserves(only_y, of_a, of_b, year, whole(ONLY_Y))
            only_x = _with_reserves(only_x, of_a, of_b, year, whole(ONLY_X))
        paid = _payment(a.lines[ON_DEATH], b.lines[ON_DEATH], year, steps, whole(0))
        both, only_y, only_x = _at_horizons(both, only_y, only_x, paid, a_claim, b_claim, horizons, year)
        if same:
            put(of_a.by_year, _STATES * year + BOTH, both.first)
            put(of_a.by_year, _STATES * year + ONLY_Y, only_y.first)
            put(of_a.by_year, _STATES * year + ONLY_X, only_x.first)
        if year == 0:
            return add_product(both.product, -both.first, both.second)

        year -= 1
        at_work = Events(
            married=year < married_years,
            survivors=survivors,
            paying=year < max(a.lines[IN_STATE].years, b.lines[IN_STATE].years),
            claiming=year < max(a.lines[ON_DEATH].years, b.lines[ON_DEATH].years),
            lapsing=lapses.possible,
        )
        both, only_y, only_x = _back_by_kind_of_year(
            (both, only_y, only_x), a, b, transitions, lapses, year, at_work, same
        )


@kernel
def variance_of(part: Part, reserves: Reserves, transitions: Transitions, horizons: Horizons, lapses: Lapses) -> Lanes:
    """Fill in a part's reserves, and return its variance."""
    return _go_back(part, reserves, part, reserves, transitions, horizons, lapses, flag(True))


@kernel
def covariance_of(
    a: Part, of_a: Reserves, b: Part, of_b: Reserves, transitions: Transitions, horizons: Horizons, lapses: Lapses
) -> Lanes:
    """Return the covariance of two parts whose reserves are filled in."""
    return _go_back(a, of_a, b, of_b, transitions, horizons, lapses, flag(False))
