"""The moments of each policy, and the covariances of pairs of policies on the same lives."""

import math

from twolives.kernels.grid import lay_grid
from twolives.kernels.jit import Array, Record, inline, kernel
from twolives.kernels.moments import covariance, fill_chances, single_deaths
from twolives.kernels.schedule import fill_values, read_policy
from twolives.kernels.workspace import MAX_PARTS

_ROUGH = 5e-6
"""A model's estimate of the error of monthly steps, above which they are cut finer until the results settle."""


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
    """Whether halving the steps changed a leg little enough. The error left is about a third of the change."""
    loose = 10.0 if leg.period == 0 or leg.ordered else 1.0
    size = max(leg.amount, new[0])
    return _close(new[0], mean, 1e-5 * loose, 3e-9 * size) and _close(new[1], variance, 1e-4 * loose, 3e-9 * size**2)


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
            done = not continuous and work.roughness < _ROUGH
        else:
            done = parts == MAX_PARTS or (
                _settled(benefit, b, out.benefit_pv, out.benefit_variance)
                and _settled(premium, a, out.premium_annuity, out.premium_annuity_variance)
            )
        out.benefit_pv, out.benefit_variance = b
        out.premium_annuity, out.premium_annuity_variance = a
        if done:
            break
        parts = max(2, 2 * parts)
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
    for leg in legs:
        if leg.years > 0:
            fill_values(work, leg, interest)
            single_deaths(work, leg, leg)
    for i in range(2):
        for j in range(2):
            f, g = legs[i], legs[2 + j]
            out[2 * i + j] = 0.0
            if f.years > 0 and g.years > 0:
                scale = pair.deviation[i] * pair.deviation[2 + j]
                out[2 * i + j] = covariance(work, model, f, g, single_deaths(work, f, g), scale)
