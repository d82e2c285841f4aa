"""The exponential, the logarithm, and running sums, on lanes.

The functions are good to a few units in the last place. The *quick* ones have nine digits, and take a third less time.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from twolives.arrays import Floats
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.records import LANES
from twolives.kernels.simd.lanes import (
    Lanes,
    any_lane,
    exponent_as_low_bits,
    item,
    lane,
    low_bits_as_exponent,
    maximum,
    minimum,
    power_of_two,
    shift_1,
    shift_2,
    shift_4,
    spread,
)

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a whole number, plus the exponent's bias, in the low bits
_T = tuple(1 / math.factorial(n) for n in range(13))


def economised(series: list[float], start: float, end: float, terms: int) -> tuple[float, ...]:
    """Return a polynomial of fewer terms that is nearly as good on an interval (Lanczos, 1938)."""
    short = Polynomial(series).convert([start, end], Chebyshev).truncate(terms)
    return tuple(map(float, short.convert(kind=Polynomial).coef))


_L = economised([2 / (2 * n + 3) for n in range(14)], 0.0, 0.03, 7)
"""ln((1 + s)/(1 − s)) is 2s + s³ times this polynomial in s²."""
_QUICK_L = economised([2 / (2 * n + 3) for n in range(14)], 0.0, 0.03, 4)
_QUICK_T = economised(list(_T[2:]), -0.3466, 0.3466, 6)
"""e^r is 1 + r + r² times this polynomial in r."""


@inline
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return (s, e) such that exp(x) = s·(1 + e), with s a power of two, or 0 on underflow."""
    x = minimum(maximum(x, -709.0), 709.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (_T[2] + _T[3] * r) + (_T[4] + _T[5] * r) * r2
    middle = (_T[6] + _T[7] * r) + (_T[8] + _T[9] * r) * r2
    high = (_T[10] + _T[11] * r) + _T[12] * r2
    return low_bits_as_exponent(rounded), r + r2 * (low + r4 * (middle + r4 * high))


@inline
def exp(x: Lanes) -> Lanes:
    """Return e^x."""
    scale, rest = _exp_parts(x)
    return scale + scale * rest


@inline
def exp_near_zero(x: Lanes) -> Lanes:
    """Return e^x for any x, and quickly within ±0.1, where Taylor's polynomial is off by 3e-13 at most."""
    if any_lane(abs(x) > 0.1):
        return exp(x)
    square = x * x
    high = (_T[4] + _T[5] * x) + (_T[6] + _T[7] * x) * square
    return (1.0 + x) + square * ((_T[2] + _T[3] * x) + square * high)


@inline
def expm1(x: Lanes) -> Lanes:
    """Return e^x − 1, which keeps its digits near 0."""
    scale, rest = _exp_parts(x)
    return (scale - 1.0) + scale * rest


@inline
def exp_and_expm1(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return e^x and e^x − 1, for the price of one."""
    scale, rest = _exp_parts(x)
    return scale + scale * rest, (scale - 1.0) + scale * rest


@inline
def _nearest_power(x: Lanes) -> Lanes:
    """Return the power of two that is within a factor of √2 of x."""
    return power_of_two(maximum(math.sqrt(2) * x, 2.0**-1022))


@inline
def _log(power: Lanes, s: Lanes) -> Lanes:
    """Return the logarithm of power·(1 + s)/(1 − s), for a power of two, and s within ±0.172."""
    z = s * s
    z2 = z * z
    low = (_L[0] + _L[1] * z) + (_L[2] + _L[3] * z) * z2
    high = (_L[4] + _L[5] * z) + _L[6] * z2
    n = exponent_as_low_bits(power) - (2.0**52 + 1023)
    return n * math.log(2) + s * (2.0 + z * (low + (z2 * z2) * high))


@inline
def log(x: Lanes) -> Lanes:
    """Return ln x, and about −712 at 0."""
    power = _nearest_power(x)
    return _log(power, (x - power) / (x + power))


@inline
def log1p(x: Lanes) -> Lanes:
    """Return ln(1 + x), which keeps its digits near 0."""
    whole = 1.0 + x
    power = _nearest_power(whole)
    return _log(power, (x + (1.0 - power)) / (whole + power))


@inline
def _quick_exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """Do as `_exp_parts` does, to nine digits."""
    x = minimum(maximum(x, -709.0), 709.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    r = x - (rounded - _ROUNDER) * math.log(2)
    r2 = r * r
    high = (_QUICK_T[2] + _QUICK_T[3] * r) + (_QUICK_T[4] + _QUICK_T[5] * r) * r2
    return low_bits_as_exponent(rounded), r + r2 * ((_QUICK_T[0] + _QUICK_T[1] * r) + high * r2)


@inline
def quick_exp(x: Lanes) -> Lanes:
    """Return e^x to nine digits."""
    scale, rest = _quick_exp_parts(x)
    return scale + scale * rest


@inline
def quick_expm1(x: Lanes) -> Lanes:
    """Return e^x − 1 to nine digits."""
    scale, rest = _quick_exp_parts(x)
    return (scale - 1.0) + scale * rest


@inline
def _quick_log(power: Lanes, s: Lanes) -> Lanes:
    """Do as `_log` does, to nine digits."""
    z = s * s
    series = _QUICK_L[0] + z * (_QUICK_L[1] + z * (_QUICK_L[2] + z * _QUICK_L[3]))
    return (exponent_as_low_bits(power) - (2.0**52 + 1023)) * math.log(2) + s * (2.0 + z * series)


@inline
def quick_log(x: Lanes) -> Lanes:
    """Return ln x to nine digits."""
    power = _nearest_power(x)
    return _quick_log(power, (x - power) / (x + power))


@inline
def quick_log1p(x: Lanes) -> Lanes:
    """Return ln(1 + x) to nine digits."""
    whole = 1.0 + x
    power = _nearest_power(whole)
    return _quick_log(power, (x + (1.0 - power)) / (whole + power))


@inline
def polynomial(x: Lanes, coefficients: Floats, count: int) -> Lanes:
    """Evaluate a polynomial whose terms are given from the constant up.

    Their count is a multiple of four, since four sums run side by side.
    """
    square = x * x
    fourth, at = square * square, count - 4
    a, b = spread(item(coefficients, at)), spread(item(coefficients, at + 1))
    c, d = spread(item(coefficients, at + 2)), spread(item(coefficients, at + 3))
    for at in range(count - 8, -1, -4):
        a, b = a * fourth + item(coefficients, at), b * fourth + item(coefficients, at + 1)
        c, d = c * fourth + item(coefficients, at + 2), d * fourth + item(coefficients, at + 3)
    return (a + b * x) + (c + d * x) * square


@inline
def carry_through(kept: Lanes, added: Lanes, start: float) -> tuple[Lanes, float]:
    """Run x ← kept·x + added from lane to lane. Return x before each lane, and after the last."""
    added, kept = added + kept * shift_1(added, 0.0), kept * shift_1(kept, 1.0)
    added, kept = added + kept * shift_2(added, 0.0), kept * shift_2(kept, 1.0)
    added, kept = added + kept * shift_4(added, 0.0), kept * shift_4(kept, 1.0)
    after = added + kept * start
    return shift_1(after, start), lane(after, LANES - 1)


@inline
def multiply_through(kept: Lanes, start: float) -> tuple[Lanes, float]:
    """Multiply from lane to lane. Return the product before each lane, and after the last."""
    kept *= shift_1(kept, 1.0)
    kept *= shift_2(kept, 1.0)
    kept *= shift_4(kept, 1.0)
    after = kept * start
    return shift_1(after, start), lane(after, LANES - 1)


@inline
def add_through(added: Lanes, start: float) -> tuple[Lanes, float]:
    """Add up from lane to lane. Return the sum before each lane, and after the last."""
    added += shift_1(added, 0.0)
    added += shift_2(added, 0.0)
    after = added + shift_4(added, 0.0) + start
    return shift_1(after, start), lane(after, LANES - 1)


@inline
def fraction(x: float) -> float:
    """Return `x % 1`, which as an operator compiles to a slow call."""
    return x - np.floor(x)


@inline
def clip(x: Lanes, limit: Lanes) -> Lanes:
    """Bring x to within ±`limit`."""
    return maximum(minimum(x, limit), -limit)


@kernel
def call_exp(x: Lanes) -> Lanes:
    """Return e^x. This and the next two leave no copy of the formula in their callers, which saves compiling."""
    return exp(x)


@kernel
def call_expm1(x: Lanes) -> Lanes:
    """Return e^x − 1."""
    return expm1(x)


@kernel
def call_log1p(x: Lanes) -> Lanes:
    """Return ln(1 + x)."""
    return log1p(x)
