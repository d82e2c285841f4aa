"""The moments that Thiele's recursion carries in one state, and how a payment or a move changes them.

X and X′ are the present values of what two parts of a schedule have still to pay. Their moments are V = E[X],
V′ = E[X′], E[X²], E[X′²] and W = E[X·X′]. A square is the product of a part with itself, so it follows the rule for W:

    after payments b and b′ are put in front        V + b        W + b·V′ + b′·V + b·b′
    on an event that has the probability p          p·V          p·W

The moments on events that exclude each other add up.
"""

from typing import NamedTuple

from twolives.kernels.compiling import inline
from twolives.kernels.simd.lanes import Lanes, add_product, spread, times, where


class InState(NamedTuple):
    """The moments of two parts in one state."""

    first: Lanes
    """V, the mean of the first part."""
    second: Lanes
    """V′, the mean of the second part."""
    first_square: Lanes
    """E[X²]."""
    second_square: Lanes
    """E[X′²]."""
    product: Lanes
    """W."""


class Payment(NamedTuple):
    """The two parts' present values on one date, before their statuses."""

    first: Lanes
    second: Lanes


@inline
def nothing() -> InState:
    """Return the moments of two parts that pay nothing."""
    zero = spread(0.0)
    return InState(zero, zero, zero, zero, zero)


@inline
def with_payment(later: InState, probability: Lanes, paid: Payment, weight: Lanes, other_weight: Lanes) -> InState:
    """Put a payment in front of the moments on an event, which has this probability. Each part has its weight."""
    first_paid = times(weight, paid.first)
    second_paid = times(other_weight, paid.second)
    first = add_product(later.first, probability, first_paid)
    second = add_product(later.second, probability, second_paid)
    return InState(
        first,
        second,
        add_product(later.first_square, first_paid, first + later.first),
        add_product(later.second_square, second_paid, second + later.second),
        add_product(add_product(later.product, second_paid, later.first), first_paid, second),
    )


@inline
def before_payment(later: InState, paid: Payment, weight: Lanes, other_weight: Lanes) -> InState:
    """Go back over a payment that is sure to be made in this state."""
    return with_payment(later, spread(1.0), paid, weight, other_weight)


@inline
def last_payment(paid: Payment, weight: Lanes, other_weight: Lanes) -> InState:
    """Return the moments of a payment after which nothing more is paid."""
    first = times(weight, paid.first)
    second = times(other_weight, paid.second)
    return InState(first, second, times(first, first), times(second, second), times(first, second))


@inline
def weighted(later: InState, probability: Lanes) -> InState:
    """Return a state's moments times the probability of being in it."""
    return InState(
        times(probability, later.first),
        times(probability, later.second),
        times(probability, later.first_square),
        times(probability, later.second_square),
        times(probability, later.product),
    )


@inline
def with_move(moments: InState, probability: Lanes, arriving: InState) -> InState:
    """Add a move's probability times the moments that it leads to."""
    return InState(
        add_product(moments.first, probability, arriving.first),
        add_product(moments.second, probability, arriving.second),
        add_product(moments.first_square, probability, arriving.first_square),
        add_product(moments.second_square, probability, arriving.second_square),
        add_product(moments.product, probability, arriving.product),
    )


@inline
def with_exit(moments: InState, stays: Lanes, paid: Payment, weight: Lanes, other_weight: Lanes) -> InState:
    """Add a lapse or a last death, which ends the policy with a payment unless it `stays`."""
    return with_move(moments, 1.0 - stays, last_payment(paid, weight, other_weight))


@inline
def either(condition: Lanes, yes: InState, no: InState) -> InState:
    """Choose between two sets of moments, by whether the condition is above 0."""
    chosen = condition > 0.0
    return InState(
        where(chosen, yes.first, no.first),
        where(chosen, yes.second, no.second),
        where(chosen, yes.first_square, no.first_square),
        where(chosen, yes.second_square, no.second_square),
        where(chosen, yes.product, no.product),
    )
