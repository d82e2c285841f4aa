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

The recursion is written once, for both variances and the covariance of two parts. Where a caller takes only some of
them, the compiler leaves out the rest. Each comes out the same to the bit, whatever else is worked out beside it.
"""

from typing import Annotated, NamedTuple, TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import flag, glue, inline, kernel, whole
from twolives.kernels.declaring import Record, Vector, vectors
from twolives.kernels.records import LIFE_YEARS
from twolives.kernels.schedule.lines import IN_STATE, NO_PAYMENTS, ON_DEATH, ON_LAPSE, Lapses, Line, Part
from twolives.kernels.schedule.statuses import BOTH, ONLY_X, ONLY_Y, Status, read_status
from twolives.kernels.simd.lanes import Lanes, add_product, any_lane, get, put, read, spread, write
from twolives.kernels.thiele.horizons import Horizons
from twolives.kernels.thiele.moments import (
    InState,
    Payment,
    before_payment,
    either,
    last_payment,
    nothing,
    weighted,
    with_exit,
    with_move,
    with_payment,
)
from twolives.kernels.thiele.transitions import Transitions

_STATES = 3


class Reserves(Record):
    """One part's reserves, and what its recursion needs."""

    by_year: Annotated[Floats, vectors(_STATES * (LIFE_YEARS + 1))]
    """In each state, as each year starts."""
    variance: Vector
    """Of the part's present value."""
    ordered: Vector
    """Above 0 where the part depends on the order of the deaths."""
    continuous: Vector
    """Above 0 where it has continuous payments, which the recursion can't value."""
    years: int
    """After so many years no lane has a payment, but for a claim at its horizon."""
    married_years: int
    survivors: bool
    """Whether any lane depends on who survives."""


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


@inline
def reserve_at(reserves: Reserves, year: int, state: int) -> Lanes:
    """Return the reserve in a state as a year starts."""
    return get(reserves.by_year, _STATES * year + state) if year <= reserves.years else spread(0.0)


@inline
def _on_first_death(only_y: InState, only_x: InState, transitions: Transitions, step: int) -> InState:
    """Return the survivors' moments, each times the probability that a step leads there from the first state."""
    return with_move(weighted(only_y, get(transitions.to_y, step)), get(transitions.to_x, step), only_x)


@inline
def _left_to_claim(
    only_y: InState, only_x: InState, claim: Payment, a: Status, b: Status, transitions: Transitions, step: int
) -> InState:
    """Do the same for parts with claims, whose statuses are `a` and `b`.

    A move out of the first state is taken to claim the whole status. So what it leaves of that is taken off here.
    """
    only_y = before_payment(only_y, claim, -a.only_y, -b.only_y)
    only_x = before_payment(only_x, claim, a.y_first - a.only_x, b.y_first - b.only_x)
    moments = _on_first_death(only_y, only_x, transitions, step)
    if transitions.ordered:
        return with_move(moments, get(transitions.y_then_x, step), last_payment(claim, a.y_first, b.y_first))
    return moments


@inline
def _year_start(line: Line, year: int, steps: int) -> int:
    """Return where in a line's values a year starts."""
    return year * steps if year < line.years else NO_PAYMENTS


@inline
def _payment(a: Line, b: Line, year: int, steps: int, month: int) -> Payment:
    """Return the values of two lines in a step of a year."""
    return Payment(get(a.value, _year_start(a, year, steps) + month), get(b.value, _year_start(b, year, steps) + month))


@inline
def _at_horizons(
    both: InState, only_y: InState, only_x: InState, claim: Payment, a: Status, b: Status, horizons: Horizons, year: int
) -> ByState:
    """Return the moments as a year starts, once those who have reached their horizons have died."""
    only_y = either(read(horizons.of_y) - year, only_y, last_payment(claim, a.only_y, b.only_y))
    only_x = either(read(horizons.of_x) - year, only_x, last_payment(claim, a.only_x, b.only_x))
    if any_lane(read(horizons.married) <= year):
        x_dies, y_dies = read(horizons.x_dies), read(horizons.y_dies)
        survivor = either(x_dies, only_y, either(y_dies, only_x, nothing()))
        a_fails = a.both - x_dies * a.only_y - y_dies * (a.only_x - a.y_first)
        b_fails = b.both - x_dies * b.only_y - y_dies * (b.only_x - b.y_first)
        both = either(read(horizons.married) - year, both, before_payment(survivor, claim, a_fails, b_fails))
    return both, only_y, only_x


@inline
def _with_reserves(moments: InState, of_a: Reserves, of_b: Reserves, year: int, state: int) -> InState:
    """Return a state's moments, with the two reserves as they were found before."""
    first, second = reserve_at(of_a, year, state), reserve_at(of_b, year, state)
    return InState(first, second, moments.first_square, moments.second_square, moments.product)


@inline
def _keep(reserves: Reserves, year: int, both: Lanes, only_y: Lanes, only_x: Lanes) -> None:
    """Keep a part's reserves as a year starts."""
    put(reserves.by_year, _STATES * year + BOTH, both)
    put(reserves.by_year, _STATES * year + ONLY_Y, only_y)
    put(reserves.by_year, _STATES * year + ONLY_X, only_x)


@inline
def _back_one_year(
    later: ByState, a: Part, b: Part, transitions: Transitions, lapses: Lapses, year: int, events: Events
) -> ByState:
    """Go back through the months of a year: over each date's payments, over its lapses, and then over its step."""
    both, only_y, only_x = later
    steps = transitions.couples.steps
    a_paid, b_paid = read_status(a.lines[IN_STATE].status), read_status(b.lines[IN_STATE].status)
    a_claim, b_claim = read_status(a.lines[ON_DEATH].status), read_status(b.lines[ON_DEATH].status)
    a_lapse, b_lapse = read_status(a.lines[ON_LAPSE].status), read_status(b.lines[ON_LAPSE].status)
    surrendering = year < max(a.lines[ON_LAPSE].years, b.lines[ON_LAPSE].years)
    for month in range(steps - 1, -1, -1):
        step = year * steps + month

        if events.paying:
            paid = _payment(a.lines[IN_STATE], b.lines[IN_STATE], year, steps, month)
            both = before_payment(both, paid, a_paid.both, b_paid.both)
            if events.survivors:
                only_y = before_payment(only_y, paid, a_paid.only_y, b_paid.only_y)
                only_x = before_payment(only_x, paid, a_paid.only_x, b_paid.only_x)

        if events.lapsing:
            stays = get(lapses.stays, step)
            both = weighted(both, stays)
            if events.survivors:
                only_y, only_x = weighted(only_y, stays), weighted(only_x, stays)
            if surrendering:
                paid = _payment(a.lines[ON_LAPSE], b.lines[ON_LAPSE], year, steps, month)
                both = with_exit(both, stays, paid, a_lapse.both, b_lapse.both)
                only_y = with_exit(only_y, stays, paid, a_lapse.only_y, b_lapse.only_y)
                only_x = with_exit(only_x, stays, paid, a_lapse.only_x, b_lapse.only_x)

        claim = _payment(a.lines[ON_DEATH], b.lines[ON_DEATH], year, steps, month)
        if events.married:
            both_stay = get(transitions.both_stay, step)
            leaving = nothing()
            if events.survivors and events.claiming:
                leaving = _left_to_claim(only_y, only_x, claim, a_claim, b_claim, transitions, step)
            elif events.survivors:
                leaving = _on_first_death(only_y, only_x, transitions, step)
            if events.claiming:
                leaving = with_payment(leaving, 1.0 - both_stay, claim, a_claim.both, b_claim.both)
            both = with_move(leaving, both_stay, both)
        if events.survivors:
            y_stays, x_stays = get(transitions.y_stays, step), get(transitions.x_stays, step)
            only_y, only_x = weighted(only_y, y_stays), weighted(only_x, x_stays)
            if events.claiming:
                only_y = with_exit(only_y, y_stays, claim, a_claim.only_y, b_claim.only_y)
                only_x = with_exit(only_x, x_stays, claim, a_claim.only_x, b_claim.only_x)
    return both, only_y, only_x


@glue
def _back_by_kind_of_year(
    later: ByState, a: Part, b: Part, transitions: Transitions, lapses: Lapses, year: int, events: Events
) -> ByState:
    """Go back through a year. The usual kinds of year are spelt out, so that their loops are compiled without tests."""
    yes, no = flag(True), flag(False)
    if not events.survivors:
        on_one_death = Events(yes, no, events.paying, events.claiming, events.lapsing)
        return _back_one_year(later, a, b, transitions, lapses, year, on_one_death)
    if events.claiming or events.lapsing:
        return _back_one_year(later, a, b, transitions, lapses, year, events)
    if events.married:
        return _back_one_year(later, a, b, transitions, lapses, year, Events(yes, yes, yes, no, no))
    return _back_one_year(later, a, b, transitions, lapses, year, Events(no, yes, yes, no, no))


@inline
def _go_back(
    a: Part,
    of_a: Reserves,
    b: Part,
    of_b: Reserves,
    transitions: Transitions,
    horizons: Horizons,
    lapses: Lapses,
    unsolved: int,
) -> InState:
    """Return two parts' moments in the first state, today. Fill in the reserves of the first `unsolved` of them.

    If that is 0, both parts have their reserves. Only the product is then of use, and it ends with the shorter part.
    """
    steps = transitions.couples.steps
    survivors = of_a.survivors or of_b.survivors
    married_years = max(of_a.married_years, of_b.married_years)
    a_claim, b_claim = read_status(a.lines[ON_DEATH].status), read_status(b.lines[ON_DEATH].status)
    both = only_y = only_x = nothing()
    year = max(of_a.years, of_b.years) if unsolved > 0 else min(of_a.years, of_b.years)
    while True:
        if unsolved == 0:
            both = _with_reserves(both, of_a, of_b, year, whole(BOTH))
            only_y = _with_reserves(only_y, of_a, of_b, year, whole(ONLY_Y))
            only_x = _with_reserves(only_x, of_a, of_b, year, whole(ONLY_X))
        paid = _payment(a.lines[ON_DEATH], b.lines[ON_DEATH], year, steps, whole(0))
        both, only_y, only_x = _at_horizons(both, only_y, only_x, paid, a_claim, b_claim, horizons, year)
        if unsolved > 0:
            _keep(of_a, year, both.first, only_y.first, only_x.first)
        if unsolved > 1:
            _keep(of_b, year, both.second, only_y.second, only_x.second)
        if year == 0:
            return both

        year -= 1
        at_work = Events(
            married=year < married_years,
            survivors=survivors,
            paying=year < max(a.lines[IN_STATE].years, b.lines[IN_STATE].years),
            claiming=year < max(a.lines[ON_DEATH].years, b.lines[ON_DEATH].years),
            lapsing=lapses.possible,
        )
        both, only_y, only_x = _back_by_kind_of_year((both, only_y, only_x), a, b, transitions, lapses, year, at_work)


@kernel
def solve_one(part: Part, reserves: Reserves, transitions: Transitions, horizons: Horizons, lapses: Lapses) -> None:
    """Fill in a part's reserves and its variance."""
    today = _go_back(part, reserves, part, reserves, transitions, horizons, lapses, whole(1))
    write(reserves.variance, add_product(today.first_square, -today.first, today.first))


@kernel
def solve_two(
    a: Part, of_a: Reserves, b: Part, of_b: Reserves, transitions: Transitions, horizons: Horizons, lapses: Lapses
) -> Lanes:
    """Fill in two parts' reserves and variances, and return their covariance, all in one pass."""
    today = _go_back(a, of_a, b, of_b, transitions, horizons, lapses, whole(2))
    write(of_a.variance, add_product(today.first_square, -today.first, today.first))
    write(of_b.variance, add_product(today.second_square, -today.second, today.second))
    return add_product(today.product, -today.first, today.second)


@kernel
def covariance_of(
    a: Part, of_a: Reserves, b: Part, of_b: Reserves, transitions: Transitions, horizons: Horizons, lapses: Lapses
) -> Lanes:
    """Return the covariance of two parts whose reserves are filled in."""
    today = _go_back(a, of_a, b, of_b, transitions, horizons, lapses, whole(0))
    return add_product(today.product, -today.first, today.second)
