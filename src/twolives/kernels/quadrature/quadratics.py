"""Functions of the time s within an interval, from 0 to 1, in Legendre's polynomials 1, s − ½ and P = 3s² − 3s + ½.

A *density* (probability, tilt, bend) is probability + tilt·(s − ½) + bend·P. So its tilt is its rise over the interval,
and its bend is how far its two ends together lie above its mean. A *value* holds the integrals of any function against
the same three polynomials. However that function jumps, its expectation under a density is then exactly `dot` of the
two.
"""

from typing import TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import inline
from twolives.kernels.simd.lanes import Lanes, get, maximum, minimum, put, sqrt, where

Three: TypeAlias = tuple[Lanes, Lanes, Lanes]


@inline
def get_three(array: Floats, slot: int) -> Three:
    """Return a density or a value from an array of them."""
    return get(array, 3 * slot), get(array, 3 * slot + 1), get(array, 3 * slot + 2)


@inline
def put_three(array: Floats, slot: int, three: Three) -> None:
    """Keep a density or a value in an array of them."""
    put(array, 3 * slot, three[0])
    put(array, 3 * slot + 1, three[1])
    put(array, 3 * slot + 2, three[2])


@inline
def dot(density: Three, value: Three) -> Lanes:
    """Return the expectation of a value under a density."""
    return density[0] * value[0] + density[1] * value[1] + density[2] * value[2]


@inline
def plus(three: Three, factor: float, other: Three) -> Three:
    """Return three + factor × other."""
    return three[0] + factor * other[0], three[1] + factor * other[1], three[2] + factor * other[2]


@inline
def from_ends(probability: Lanes, start: Lanes, end: Lanes, steep: bool) -> Three:
    """Return the density with this integral and these values at its ends. The probabilities are Hermite's cubic.

    If it is `steep`, ends of at most three times the mean keep it from going below 0 (Fritsch and Carlson, 1980). Where
    nobody is left at the end, as in a table's last year, the end says nothing, and the density is taken to be straight.
    """
    if steep:
        start = minimum(start, 3.0 * probability)
        end = where(end > 0.0, minimum(end, 3.0 * probability), maximum(probability + probability - start, 0.0))
    return probability, end - start, start + end - 2.0 * probability


@inline
def nearest_to_quarters(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Three:
    """Return the quadratic nearest to the cubic density that has these probabilities in the interval's quarters."""
    return a + b + c + d, (76 / 15) * (d - a) + 0.8 * (c - b), (16 / 3) * (a + d - b - c)


@inline
def from_quarters(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Three, Lanes]:
    """Return that quadratic, with its ends kept from 0 to three times the mean as in `from_ends`, and an error bound.

    The cubic term that it leaves out moves the probabilities by 2/15 of the quarters' third difference, and half as
    much again allows for the terms after it. As the deaths crowd into one quarter, the error nears the whole
    difference.
    """
    probability, tilt, bend = nearest_to_quarters(a, b, c, d)
    ends = probability + 0.5 * (bend - tilt), probability + 0.5 * (bend + tilt)
    start, end = minimum(maximum(ends[0], 0.0), 3.0 * probability), minimum(maximum(ends[1], 0.0), 3.0 * probability)
    third = abs(d - a - 3.0 * (c - b))
    error = third * (0.2 + minimum(4.0 * third / (abs(probability) + 1e-300), 0.8))
    error += (4 / 27) * (
        abs(start - ends[0]) + abs(end - ends[1])
    )  # the most that moving an end moves the probabilities
    return (probability, end - start, start + end - 2.0 * probability), error


@inline
def at_time(density: Three, s: float) -> Lanes:
    """Return a density at the time s."""
    return density[0] + density[1] * (s - 0.5) + density[2] * (3.0 * s * (s - 1.0) + 0.5)


@inline
def stairs(value: Three, deviation: Lanes) -> Lanes:
    """Return the standard deviation of what a value's nearest quadratic leaves out, given the value's own."""
    return sqrt(maximum(deviation * deviation - 12.0 * value[1] * value[1] - 20.0 * value[2] * value[2], 0.0))


@inline
def times(f: Three, g: Three) -> Three:
    """Return the value of a product, as far as the quadratics nearest to its two factors tell it."""
    return (
        f[0] * g[0] + 12.0 * f[1] * g[1] + 20.0 * f[2] * g[2],
        f[0] * g[1] + f[1] * g[0] + 4.0 * (f[1] * g[2] + f[2] * g[1]),
        f[0] * g[2] + f[2] * g[0] + 2.4 * f[1] * g[1] + (20 / 7) * f[2] * g[2],
    )
