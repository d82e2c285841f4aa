"""Defines flat rates of interest and spot curves, and the discount factors that they give."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twolives.arrays import Floats
from twolives.basis.values import check_number
from twolives.errors import BasisError

LOWEST_RATE = -0.5
HIGHEST_RATE = 1.0


def check_rate(name: str, rate: object) -> float:
    """Return a yearly rate as a float, if it is a fraction within the limits."""
    number = check_number(name, rate)
    if not LOWEST_RATE <= number <= HIGHEST_RATE:
        raise BasisError(
            f"{name} is {rate!r}: it must be a fraction from {LOWEST_RATE} to {HIGHEST_RATE:g}, such as 0.04"
        )
    return number


def annual_rate(rate: float, compounding: str | None) -> float:
    """Return the annual effective rate that equals a "continuous" or "half_yearly" one. Any other is that already."""
    if compounding == "continuous":
        return math.expm1(rate)
    if compounding == "half_yearly":
        return rate + rate**2 / 4
    return rate


@dataclass(frozen=True)
class SpotCurve:
    """A curve of annual effective spot rates, at maturities in years.

    The log of the discount factor is linear between maturities, from 0, and its last slope goes on.
    """

    maturities: Sequence[float]
    rates: Sequence[float]

    def __post_init__(self) -> None:
        maturities = tuple(check_number("a maturity", maturity, above=0) for maturity in self.maturities)
        if not maturities or len(maturities) != len(self.rates):
            raise BasisError("a curve needs at least one maturity, and one rate for each")
        for earlier, later in itertools.pairwise(maturities):
            if later <= earlier:
                raise BasisError(f"maturity {later:g} follows {earlier:g}: maturities must rise")
        rates = tuple(
            check_rate(f"the rate at maturity {maturity:g}", rate)
            for maturity, rate in zip(maturities, self.rates, strict=True)
        )
        object.__setattr__(self, "maturities", maturities)
        object.__setattr__(self, "rates", rates)


def log_discount(interest: float | SpotCurve, times: Floats) -> tuple[Floats, Floats]:
    """Return the log of the discount factor at each time in years, and the force of interest just after it."""
    curve = interest if isinstance(interest, SpotCurve) else SpotCurve([1], [interest])
    return log_discounts(np.array(curve.maturities), np.array(curve.rates), times)


def rolled(interest: float | SpotCurve, years: float) -> float | SpotCurve:
    """Return the spot rates that a curve's forward rates imply for so many years later. A flat rate stays as it is."""
    if not years or not isinstance(interest, SpotCurve):
        return interest
    remaining = [maturity - years for maturity in interest.maturities if maturity > years + 1e-6]
    maturities = np.array(remaining or [1.0])
    logs, _ = log_discount(interest, np.append(0, maturities) + years)
    rates = np.expm1((logs[0] - logs[1:]) / maturities)
    return SpotCurve(maturities.tolist(), rates.tolist())


def log_discounts(maturities: Floats, rates: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Return the log of the discount factor at each time, and the force just after it, for many curves at once.

    The curves share their maturities, which run along the last axis of the spot `rates`.
    """
    knots = np.append(0, maturities)
    logs = -knots * np.log1p(np.insert(rates, 0, 0, axis=-1))
    interval = np.clip(np.searchsorted(knots, times + 1e-9) - 1, 0, len(knots) - 2)
    forward = (-np.diff(logs) / np.diff(knots)).take(interval, axis=-1)
    return logs.take(interval, axis=-1) - forward * (times - knots[interval]), forward
