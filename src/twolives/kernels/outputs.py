"""What both engines make of a policy's legs: its accounts and its other couplings."""

import math

from twolives.kernels.compiling import Array, Record, inline, kernel
from twolives.kernels.records import BENEFIT, EXPENSE, FIRST_PREMIUMS, PREMIUM
from twolives.kernels.simd.lanes import Lanes, maximum, minimum


@kernel
def premium_for_flows(premium: float, policy: Record, expenses: Record, mean: Array) -> float:
    """The yearly premium. Where it is NaN, a new policy pays that which makes its reserve 0, and an old one nothing."""
    if not math.isnan(premium):
        return premium
    if policy.elapsed > 0 or mean[PREMIUM] <= 0:
        return 0.0
    commission = expenses.commission * mean[PREMIUM] + expenses.extra_commission * mean[FIRST_PREMIUMS]
    return (mean[BENEFIT] + mean[EXPENSE] + expenses.initial) / (
        mean[PREMIUM] - commission - expenses.initial_commission
    )


@inline
def multiple(account: int, leg: int, premium: float, expenses: Record) -> float:
    """Of a leg in an account."""
    if account == leg:
        return premium if leg == PREMIUM else 1.0
    if account == EXPENSE and leg != BENEFIT:
        return premium * (expenses.commission if leg == PREMIUM else expenses.extra_commission)
    return 0.0


@inline
def shifts(x: Lanes, y: Lanes, both: Lanes, paid: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """How a sum that is paid while both live changes: with independent lives, and at Fréchet's two bounds."""
    least, most = paid * (maximum(x + y - 1.0, 0.0) - both), paid * (minimum(x, y) - both)
    return paid * (x * y - both), minimum(least, most), maximum(least, most)
