"""Solves the equation of a quote, for many policies at once.

With S the single premium and P the yearly one, a policy's loss is L = B + X − P·A − S. A quote needs

    shortfall = E[L] + K·sd[L] + M·(S + P·E[A]) ≤ 0,

for the margin M and the loading K on the risk. In the kernels' legs, with c the commission on every premium and i the
initial commission,

    L = B + X₀ + P·(C − (1 − c)·A) − (1 − i)·S.

So L is linear in S and in P, and one valuation gives the shortfall at any premium. B is in proportion to the amount
too, unless there is a refund: that is a fixed balance less the instalments, and takes a few more valuations.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers
from twolives.kernels.engine import Engine, Wanted, value
from twolives.kernels.records import BENEFIT, COMMISSION, EXPENSE, LEGS, PREMIUM

UNKNOWNS = ("amount", "single_premium", "annual_premium")
"""What a quote can be asked for."""
_MOST_STEPS = 80
_EXACT = 1e-13
"""Newton's method stops at a step of this part of the answer."""
_CLOSE = 2e-5
"""The secant method stops at a step of this part of the amount. The error is then a few hundredths of that step."""


@dataclass(frozen=True)
class Target:
    """What a quote is asked for, and what it must leave."""

    unknown: str
    margin: float
    risk: float


class Quoted(NamedTuple):
    """The answer for each policy, and the mean and the standard deviation of its loss then. NaN is no solution."""

    answer: Floats
    mean: Floats
    deviation: Floats


@dataclass(frozen=True)
class _Line:
    """The figures of a loss that is linear in an unknown z. Each but the variance is a constant plus a slope
    times z.
    """

    mean: Floats
    mean_slope: Floats
    income: Floats
    """The present value of the premiums, on which the margin is taken."""
    income_slope: Floats
    variance: Floats
    """With the next two, the variance is `variance` + 2·`covariance`·z + `slope_variance`·z²."""
    covariance: Floats
    slope_variance: Floats

    def __getitem__(self, rows: Integers) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    def at(self, z: Floats) -> Quoted:
        """Return the loss's mean and standard deviation at z."""
        variance = self.variance + z * (2 * self.covariance + z * self.slope_variance)
        return Quoted(z, self.mean + z * self.mean_slope, np.sqrt(np.maximum(variance, 0)))

    def shortfall(self, z: Floats, target: Target) -> tuple[Floats, Floats]:
        """Return the shortfall at z, and its derivative."""
        _, mean, deviation = self.at(z)
        rise = np.where(deviation > 0, (self.covariance + z * self.slope_variance) / deviation, 0)
        shortfall = mean + target.risk * deviation + target.margin * (self.income + z * self.income_slope)
        return shortfall, self.mean_slope + target.risk * rise + target.margin * self.income_slope


def _line(engine: Engine, expenses: bool, single: Floats, yearly: Floats, unknown: str) -> _Line:
    """Value some policies, and return their loss as a line in the unknown.

    An unknown premium must be given as 0. For an unknown amount, z is a multiple of the amount that the engine has.
    """
    count = len(single)
    legs = value(engine, expenses, Wanted(legs=True), premiums=np.zeros(count)).legs
    covariances, means = legs[:, :, :LEGS], legs[:, :, LEGS]
    tables = engine.policies.expense_table
    kept_of_single = 1 - engine.tables["initial_commission"][tables]

    # Each of these is the multiple of each leg, by row: in the loss from a premium of 1 a year, and so on.
    per_premium, fixed, slope = np.zeros((3, count, LEGS))
    per_premium[:, PREMIUM] = engine.tables["commission"][tables] - 1
    per_premium[:, COMMISSION] = 1
    fixed += yearly[:, None] * per_premium
    fixed[:, EXPENSE] = 1
    (slope if unknown == "amount" else fixed)[:, BENEFIT] = 1
    if unknown == "annual_premium":
        slope = per_premium

    mean_slope, income_slope = np.einsum("ij,ij->i", slope, means), np.zeros(count)
    if unknown == "single_premium":
        mean_slope, income_slope = -kept_of_single, np.ones(count)
    elif unknown == "annual_premium":
        income_slope = means[:, PREMIUM]
    with_fixed, with_slope = (np.einsum("ijk,ik->ij", covariances, multiples) for multiples in (fixed, slope))
    return _Line(
        mean=np.einsum("ij,ij->i", fixed, means) - kept_of_single * single,
        mean_slope=mean_slope,
        income=single + yearly * means[:, PREMIUM],
        income_slope=income_slope,
        variance=np.einsum("ij,ij->i", with_fixed, fixed),
        covariance=np.einsum("ij,ij->i", with_fixed, slope),
        slope_variance=np.einsum("ij,ij->i", with_slope, slope),
    )


def _most_without_loading(line: _Line, target: Target) -> Floats:
    """Return the amount at which the shortfall would be 0 if K were. No greater amount is affordable."""
    most = -(line.mean + target.margin * line.income) / line.mean_slope
    return np.where((line.mean_slope > 0) & (most > 0), most, np.nan)


def _solve_line(line: _Line, target: Target) -> Floats:
    """Return the greatest amount or the least premium whose shortfall is at most 0, or NaN if there is none.

    The shortfall is convex in z. So Newton's method never overshoots, if it starts on the side that is too dear.
    """
    downwards = target.unknown == "amount"
    z = _most_without_loading(line, target) if downwards else np.zeros(len(line.mean))
    if downwards and not target.risk:
        return z
    rows = np.arange(len(z))
    for _ in range(_MOST_STEPS):
        shortfall, slope = line.shortfall(z[rows], target)
        helps = slope > 0 if downwards else slope < -1e-12 * line.income_slope
        step = np.where(shortfall <= 0, 0, np.where(helps, -shortfall / slope, np.nan))
        z[rows] += step
        going_on = np.flatnonzero((abs(step) > _EXACT * z[rows]) & (z[rows] >= 0))
        if not (target.risk and len(going_on)):
            break
        rows, line = rows[going_on], line[going_on]
    return np.where(z >= 0, z, np.nan)


def _solve_refunds(
    engine: Engine, expenses: bool, single: Floats, yearly: Floats, target: Target, without_refund: _Line
) -> Quoted:
    """Find the amounts of annuities with a refund, by the secant method from the amounts that have none.

    A refund only adds to the mean, and it falls as the amount rises. So the first step, which takes the slope that the
    shortfall has without it, stays on the side of the greatest solution.
    """
    amounts = _solve_line(without_refund, target)
    amounts = np.where(amounts > 0, amounts, _most_without_loading(without_refund, target))
    found = Quoted(*np.full((3, len(amounts)), np.nan))
    rows = np.flatnonzero(amounts > 0)
    amounts = amounts[rows]
    _, slope = without_refund[rows].shortfall(amounts, target)
    earlier = None
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        line = _line(engine[rows].but(amount=amounts), expenses, single[rows], yearly[rows], "amount")
        whole = np.ones(len(rows))
        _, mean, deviation = line.at(whole)
        shortfall, _ = line.shortfall(whole, target)
        now = np.array([amounts, mean, deviation, shortfall])
        if earlier is None:
            slopes = np.array([whole, slope, 0 * slope, slope])
        else:
            slopes = (now - earlier) / (amounts - earlier[0])
        step = np.where(slopes[-1] > 0, -shortfall / slopes[-1], np.nan)
        step[shortfall == 0] = 0

        done = abs(step) <= (_EXACT if earlier is None else _CLOSE) * amounts
        for column, figure in zip(found, now + step * slopes, strict=False):
            column[rows[done]] = figure[done]
        going_on: Flags = ~done & (amounts + step > 0)
        rows, amounts, earlier = rows[going_on], (amounts + step)[going_on], now[:, going_on]
    return found


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def solve(engine: Engine, expenses: bool, single: Floats, yearly: Floats, target: Target) -> Quoted:
    """Quote some new policies, whose premiums are `single` and `yearly`.

    An unknown premium must be given as 0, and an unknown amount as 1.
    """
    refunded = np.flatnonzero(engine.policies.refund_balance > 0) if target.unknown == "amount" else np.zeros(0, int)
    linear = replace(engine, policies=engine.policies.but(refund_balance=0)) if len(refunded) else engine
    line = _line(linear, expenses, single, yearly, target.unknown)
    found = line.at(_solve_line(line, target))
    if len(refunded):
        own = _solve_refunds(engine[refunded], expenses, single[refunded], yearly[refunded], target, line[refunded])
        for column, figure in zip(found, own, strict=True):
            column[refunded] = figure
    return found
