"""The moments of each policy, and the covariances of pairs of policies on the same lives."""

import math

from twolives.kernels.grid import lay_grid
from twolives.kernels.jit import Array, Record, inline, kernel
from twolives.kernels.legs import fill_values
from twolives.kernels.moments import covariance, fill_chances, single_deaths
from twolives.kernels.records import CLAIMS, INSTALMENTS, LANES
from twolives.kernels.schedule import needs_second_death, net_growth, read_policy
from twolives.kernels.workspace import MAX_PARTS


@kernel
def _leg_moments(work: Record, model: Record, interest: Array, leg: Record) -> tuple[float, float]:
    if not leg.active:
        return 0.0, 0.0
    fill_values(work, leg, interest)
    if leg.years == 0:
        return leg.certain, 0.0
    variance = covariance(work, model, leg, leg, single_deaths(work, leg, leg), -1.0)
    return _not_negative(leg.certain + leg.mean), _not_negative(variance)


@inline
def _not_negative(value: float) -> float:
    """Rounding can take a zero below itself. A NaN stays one, for the caller to report."""
    return 0.0 if value < 0 else value


@inline
def _close(new: float, old: float, relative: float, floor: float) -> bool:
    return not abs(new - old) > relative * abs(new) + floor


@inline
def _settled(leg: Record, new: tuple[float, float], mean: float, variance: float) -> bool:
    """Whether halving the steps changed a leg little enough. The error left is at most about the change."""
    loose = 10.0 if leg.period == 0 or leg.ordered else 1.0
    size = max(leg.amount, new[0])
    return _close(new[0], mean, 7e-6 * loose, 3e-9 * size) and _close(new[1], variance, 3e-5 * loose, 3e-9 * size**2)


@inline
def _matters(leg: Record, moments: tuple[float, float], mean: float, variance: float) -> bool:
    """Whether errors of this size would use up more than a third of the accuracy that is promised."""
    return bool(mean > 7e-6 * moments[0] + 3e-9 * leg.amount or variance > 3e-5 * moments[1] + 3e-9 * leg.amount**2)


@kernel
def _too_coarse(work: Record, model: Record, leg: Record, moments: tuple[float, float]) -> bool:
    """Whether the model's estimate of its own error, or those who outlive the projection, could matter to a leg."""
    if leg.years == 0:
        return False
    years, instalments = work.blocks * LANES, leg.kind == INSTALMENTS
    weight = max(abs(leg.weight[0]), abs(leg.weight[1]), abs(leg.weight[2]), abs(leg.weight[3]))
    level = leg.since >= 0 and leg.years > years and leg.kind == CLAIMS  # a claim that is only delayed loses little
    at_stake = weight * leg.amount * (min(leg.years, 5) if instalments else 0.2 + abs(leg.growth) if level else 1)
    stepped = work.step_error * at_stake if leg.ordered or needs_second_death(leg) else 0.0
    late = work.capped  # the discounted chance of a death that comes a year or two off its time
    if leg.years > years and work.plain:
        late += work.left * math.exp(net_growth(leg, model) * years)
    missed = 2 * weight * leg.amount * (1 + leg.guarantee / 12 * (leg.since < 0)) if instalments else at_stake
    last, extreme = leg.value[years * work.rows - 1], 0.0  # how far from the mean the longest lives take the value
    for each in (leg.weight[0] + leg.weight[3], leg.weight[2], leg.weight[3]):
        extreme = max(extreme, abs(each * last - leg.mean))
    variance = 1.5 * stepped * at_stake + late * missed * (2 * extreme + (5 if instalments else 1) * missed)
    return _matters(leg, moments, stepped + late * missed, variance)


@kernel
def value_policy(work: Record, model: Record, curves: Array, interest: Array, policy: Record, out: Record) -> None:
    benefit, premium = work.benefit, work.premium
    read_policy(benefit, premium, policy, model, False)
    continuous = (benefit.active and benefit.period == 0) or (premium.active and premium.period == 0)
    parts = 1 if continuous else 0
    while True:
        lay_grid(work, policy, policy.elapsed, policy.elapsed, parts)
        fill_chances(work, model, curves, policy, (benefit, premium), False)
        b, a = _leg_moments(work, model, interest, benefit), _leg_moments(work, model, interest, premium)
        if parts < 2:
            done = not (continuous or _too_coarse(work, model, benefit, b) or _too_coarse(work, model, premium, a))
        else:
            done = parts == MAX_PARTS or (
                _settled(benefit, b, out.benefit_pv, out.benefit_variance)
                and _settled(premium, a, out.premium_annuity, out.premium_annuity_variance)
            )
        out.benefit_pv, out.benefit_variance = b
        out.premium_annuity, out.premium_annuity_variance = a
        if done:
            break
        parts = max(1, 2 * parts)
    out.parts, out.covariance = parts, 0.0
    scale = math.sqrt(a[1]) * math.sqrt(b[1])
    if scale > 0:
        result = covariance(work, model, premium, benefit, single_deaths(work, premium, benefit), scale)
        out.covariance = max(-scale, min(result, scale))


@kernel
def value_pair(
    work: Record, model: Record, curves: Array, interest: Array, policies: Array, pair: Record, out: Array
) -> None:
    """Fill `out` with the covariances of one policy's benefit and premium annuity (rows) with the other's."""
    lives, one, other = policies[pair.lives], policies[pair.policy[0]], policies[pair.policy[1]]
    legs = (work.benefit, work.premium, work.other_benefit, work.other_premium)
    read_policy(legs[0], legs[1], one, model, pair.swapped[0] != 0)
    read_policy(legs[2], legs[3], other, model, pair.swapped[1] != 0)
    lay_grid(work, lives, one.elapsed, other.elapsed, pair.parts)
    fill_chances(work, model, curves, lives, legs, False)
    for i in range(4):
        if legs[i].years > 0:
            fill_values(work, legs[i], interest)
            if i >= 2:  # the first two get their means along with their products
                single_deaths(work, legs[i], legs[i])
    for i in range(2):
        for j in range(2):
            f, g = legs[i], legs[2 + j]
            out[2 * i + j] = 0.0
            if f.years > 0 and g.years > 0:
                scale = pair.deviation[i] * pair.deviation[2 + j]
                out[2 * i + j] = covariance(work, model, f, g, single_deaths(work, f, g), scale)
