"""Bounds on the errors of the recursion's results.

A year's steps may put a small probability m in the wrong state: see `step_errors`. Let R be the most that is then at
stake, which is a survivor's reserve less the claim on that survivor's death. Let D be how far from its mean the present
value would lie if the policy ended then. The mean is off by Σ m·R at most, and the variance by Σ m·R·(R + 2·D).
"""

from typing import NamedTuple

from twolives.kernels.compiling import inline, kernel, whole
from twolives.kernels.schedule.lines import IN_STATE, ON_DEATH, Line, Part
from twolives.kernels.schedule.statuses import BOTH, ONLY_X, ONLY_Y, Y_DIES_FIRST
from twolives.kernels.simd.lanes import Lanes, add_product, get, maximum, minimum, read, spread, where
from twolives.kernels.thiele.horizons import Horizons
from twolives.kernels.thiele.recursion import Reserves, reserve_at
from twolives.kernels.thiele.transitions import Transitions


class Errors(NamedTuple):
    """Bounds on the errors of a mean and of a variance."""

    mean: Lanes
    variance: Lanes


@inline
def _range_of_claims(claims: Line, year: int, steps: int) -> tuple[Lanes, Lanes]:
    """Return the least and the greatest of a year's claims."""
    if year >= claims.years:
        return spread(0.0), spread(0.0)
    least = most = get(claims.value, year * steps)
    for step in range(year * steps + 1, (year + 1) * steps):
        least = minimum(least, get(claims.value, step))
        most = maximum(most, get(claims.value, step))
    return least, most


@inline
def _sum_of_year(payments: Line, year: int, steps: int) -> Lanes:
    """Return the sum of a year's payments."""
    paid = spread(0.0)
    if year < payments.years:
        for step in range(year * steps, (year + 1) * steps):
            paid += get(payments.value, step)
    return paid


@inline
def _stake(reserve: Lanes, weight: Lanes, least: Lanes, most: Lanes) -> Lanes:
    """Return the most by which a reserve differs from a claim of this weight."""
    return maximum(abs(add_product(reserve, -weight, least)), abs(add_product(reserve, -weight, most)))


@kernel
def errors_of(part: Part, reserves: Reserves, transitions: Transitions, horizons: Horizons) -> Errors:
    """Return bounds on the errors of a part whose reserves are filled in."""
    of_mean = of_variance = spread(0.0)
    if not reserves.survivors:
        return Errors(of_mean, of_variance)
    payments, claims = part.lines[IN_STATE], part.lines[ON_DEATH]
    steps = transitions.couples.steps
    paid_less_mean = -reserve_at(reserves, whole(0), whole(BOTH))
    for year in range(reserves.married_years):
        paid = _sum_of_year(payments, year, steps)
        least, most = _range_of_claims(claims, year, steps)
        stake = spread(0.0)
        for state in range(ONLY_Y, ONLY_X + 1):
            weight = get(claims.status, state)
            outlives_step = get(transitions.y_stays if state == ONLY_Y else transitions.x_stays, (year + 1) * steps - 1)
            later = outlives_step * _stake(reserve_at(reserves, year + 1, state), weight, least, most)
            stake = maximum(stake, _stake(reserve_at(reserves, year, state), weight, least, most))
            stake = maximum(stake, add_product(later, abs(get(payments.status, state)), abs(paid)))
        misplaced = get(transitions.misplaced, year)
        if transitions.ordered:
            stake = maximum(stake, abs(get(claims.status, Y_DIES_FIRST)) * maximum(abs(least), abs(most)))
            misplaced += where(read(reserves.ordered) > 0.0, get(transitions.order_misplaced, year), 0.0)
        stake = where(read(horizons.married) > year, stake, 0.0)

        # Where a year has both payments and claims, as an endowment's last has, the payments replace the claims.
        early_deviation = abs(add_product(paid_less_mean, get(claims.status, BOTH), most))
        paid_less_mean = add_product(paid_less_mean, get(payments.status, BOTH), paid)
        deviation = maximum(early_deviation, abs(add_product(paid_less_mean, get(claims.status, BOTH), least)))
        of_mean = add_product(of_mean, misplaced, stake)
        of_variance = add_product(of_variance, misplaced * stake, add_product(stake, deviation, 2.0))
    return Errors(of_mean, of_variance)
