"""Functions of the time s within an interval, from 0 to 1, in Legendre's polynomials 1, s − ½ and P = 3s² − 3s + ½.

A *density* (chance, tilt, bend) is chance + tilt·(s − ½) + bend·P. So its tilt is its rise over the interval, and its bend
is how far its two ends together lie above its mean. A *value* holds the integrals of any function against the same
three polynomials. However that function jumps, its expectation under a density is then exactly `dot` of the two.
"""

from typing import TypeAlias

from twolives.kernels.compiling import Array, inline
from twolives.kernels.simd.lanes import Lanes, get, maximum, minimum, put, sqrt, where

Three: TypeAlias = tuple[Lanes, Lanes, Lanes]


@inline
def get_three(array: Array, slot: int) -> Three:
    return get(array, 3 * slot), get(array, 3 * slot + 1), get(array, 3 * slot + 2)


@inline
def put_three(array: Array, slot: int, three: Three) -> None:
    put(array, 3 * slot, three[0])
    put(array, 3 * slot + 1, three[1])
    put(array, 3 * slot + 2, three[2])


@inline
def dot(density: Three, value: Three) -> Lanes:
    return density[0] * value[0] + density[1] * value[1] + density[2] * value[2]


@inline
def plus(three: Three, factor: float, other: Three) -> Three:
    return three[0] + factor * other[0], three[1] + factor * other[1], three[2] + factor * other[2]


@inline
def from_ends(chance: Lanes, start: Lanes, end: Lanes, steep: bool) -> Three:
    """The density with this integral and these values at its ends, which makes the chances Hermite's cubic.

    If it is `steep`, ends of at most three times the mean keep it from going below 0 (Fritsch and Carlson, 1980). Where
    nobody is left at the end, as in a table's last year, the end says nothing, and the density is taken to be straight.
    """
    if steep:
        start = minimum(start, 3.0 * chance)
        end = where(end > 0.0, minimum(end, 3.0 * chance), maximum(chance + chance - start, 0.0))
    return chance, end - start, start + end - 2.0 * chance


@inline
def nearest_to_quarters(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Three:
    """The quadratic nearest to the cubic density that has these chances in the four quarters of the interval."""
    return a + b + c + d, (76 / 15) * (d - a) + 0.8 * (c - b), (16 / 3) * (a + d - b - c)


@inline
def from_quarters(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Three, Lanes]:
    """That quadratic, with its ends kept from 0 to three times the mean as in `from_ends`; and a bound on its error.

    The cubic term that it leaves out moves the chances by 2/15 of the quarters' third difference, and half as much
    again allows for the terms after it. As the deaths crowd into one quarter, the error nears the whole difference.
    """
    chance, tilt, bend = nearest_to_quarters(a, b, c, d)
    ends = chance + 0.5 * (bend - tilt), chance + 0.5 * (bend + tilt)
    start, end = minimum(maximum(ends[0], 0.0), 3.0 * chance), minimum(maximum(ends[1], 0.0), 3.0 * chance)
    third = abs(d - a - 3.0 * (c - b))
    error = third * (0.2 + minimum(4.0 * third / (abs(chance) + 1e-300), 0.8))
    error += (4 / 27) * (abs(start - ends[0]) + abs(end - ends[1]))  # the most that moving an end moves the chances
    return (chance, end - start, start + end - 2.0 * chance), error


@inline
def at_time(density: Three, s: float) -> Lanes:
    return density[0] + density[1] * (s - 0.5) + density[2] * (3.0 * s * (s - 1.0) + 0.5)


@inline
def stairs(value: Three, deviation: Lanes) -> Lanes:
    """The standard deviation of what the quadratic nearest to a value leaves out, given the value's own."""
    return sqrt(maximum(deviation * deviation - 12.0 * value[1] * value[1] - 20.0 * value[2] * value[2], 0.0))


@inline
def times(f: Three, g: Three) -> Three:
    """The value of a product, as far as the quadratics nearest to its two factors tell it."""
    return (
        f[0] * g[0] + 12.0 * f[1] * g[1] + 20.0 * f[2] * g[2],
        f[0] * g[1] + f[1] * g[0] + 4.0 * (f[1] * g[2] + f[2] * g[1]),
        f[0] * g[2] + f[2] * g[0] + 2.4 * f[1] * g[1] + (20 / 7) * f[2] * g[2],
    )
