"""Flat rates and spot curves."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twolives.arrays import Floats
from twolives.basis.values import check_number
from twolives.errors import BasisError

LOWEST_RATE, HIGHEST_RATE = -0.5, 1.0


def check_rate(name: str, rate: object) -> float:
    number = check_number(name, rate)
    if not LOWEST_RATE <= number <= HIGHEST_RATE:
        raise BasisError(
            f"{name} is {rate!r}: it must be a fraction from {LOWEST_RATE} to {HIGHEST_RATE:g}, such as 0.04"
        )
    return number


def annual_rate(rate: float, compounding: str | None) -> float:
    """The annual effective rate that equals a "continuous" or "half_yearly" one."""
    if compounding == "continuous":
        return math.expm1(rate)
    return rate + rate**2 / 4 if compounding == "half_yearly" else rate


@dataclass(frozen=True)
class SpotCurve:
    """Annual effective spot rates at maturities in years.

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
            check_rate(f"the rate at maturity {m:g}", rate) for m, rate in zip(maturities, self.rates, strict=True)
        )
        object.__setattr__(self, "maturities", maturities)
        object.__setattr__(self, "rates", rates)


def log_discount(interest: float | SpotCurve, times: Floats) -> tuple[Floats, Floats]:
    """The log of the discount factor at each time, and the force of interest just after it."""
    curve = interest if isinstance(interest, SpotCurve) else SpotCurve([1], [interest])
    return log_discounts(np.array(curve.maturities), np.array(curve.rates), times)


def rolled(interest: float | SpotCurve, years: float) -> float | SpotCurve:
    """The forward rates, as the spot rates of so many years later."""
    if not (years and isinstance(interest, SpotCurve)):
        return interest
    maturities = np.array([each - years for each in interest.maturities if each > years + 1e-6] or [1.0])
    logs = log_discount(interest, np.append(0, maturities) + years)[0]
    return SpotCurve(maturities.tolist(), np.expm1((logs[0] - logs[1:]) / maturities).tolist())


def log_discounts(maturities: Floats, rates: Floats, times: Floats) -> tuple[Floats, Floats]:
    """The same for curves that share their maturities, which run along the last axis of `rates`."""
    knots = np.append(0, maturities)
    logs = -knots * np.log1p(np.insert(rates, 0, 0, axis=-1))
    piece = np.clip(np.searchsorted(knots, times + 1e-9) - 1, 0, len(knots) - 2)
    forward = (-np.diff(logs) / np.diff(knots)).take(piece, axis=-1)
    return logs.take(piece, axis=-1) - forward * (times - knots[piece]), forward
