"""Means and covariances of legs, under any model.

A model supplies two functions: `fill_chances`, the chance in each cell that each life dies first or second, and
`paired`, the one term that joins the two deaths. The type of the model's record selects them at compile time.
"""

from typing import Any

from twolives.kernels import copula, markov, triangle
from twolives.kernels.jit import Array, Record, kernel, register
from twolives.kernels.records import LANES
from twolives.kernels.schedule import needs_second_death, net_growth
from twolives.kernels.simd import load, spread, total

_FIRST_WIDTH = 0.45
_ERROR_ALLOWED = 1.5e-3
"""For a model's own estimate of its error, relative to the variance. The estimate is several times the true error."""


def _by_model(for_markov: Any, for_copula: Any) -> Any:
    """A function whose second argument is the model."""
    return register(lambda *_: None, lambda kinds: for_copula if "family" in kinds[1].fields else for_markov)


_fill_chances = _by_model(markov.fill_chances, copula.fill_chances)
_paired = _by_model(markov.paired, triangle.paired)


@kernel
def fill_chances(
    work: Record, model: Record, curves: Array, lives: Record, legs: tuple[Record, ...], states: bool
) -> None:
    """Project the lives as far and as fully as these legs need; with `states`, always through both deaths."""
    years, growth, ordered = 0, -1.0, False
    second = states and lives.alive[0] and lives.alive[1]
    for leg in legs:
        if leg.active:
            years, growth = max(years, leg.years), max(growth, net_growth(leg, model))
            second, ordered = second or needs_second_death(leg), ordered or leg.ordered != 0
    work.blocks, work.capped, work.step_error = 0, 0.0, 0.0
    if years > 0:
        _fill_chances(work, model, curves, lives, years, growth, second, ordered)


@kernel
def _sums(work: Record, x: Array, y: Array, f: Record, g: Record, death: int) -> tuple[float, float]:
    """What one of the two deaths adds to E[f] and to E[f·g]."""
    weight_x, weight_y = f.weight[death], f.weight[death + 1]
    if weight_x == 0 and weight_y == 0:
        return 0.0, 0.0
    mean = product = spread(0.0)
    for block in range(work.blocks):
        mean_x = mean_y = product_x = product_y = spread(0.0)
        for cell in range(block * work.rows * LANES, (block + 1) * work.rows * LANES, LANES):
            value, other = load(f.value, cell), load(g.value, cell)
            at_x, at_y = load(x, cell) * value, load(y, cell) * value
            mean_x, mean_y = mean_x + at_x, mean_y + at_y
            product_x, product_y = product_x + at_x * other, product_y + at_y * other
        scale = load(work.entering, block * LANES) if death == 0 else spread(1.0)
        mean += scale * (weight_x * mean_x + weight_y * mean_y)
        product += scale * (weight_x * g.weight[death] * product_x + weight_y * g.weight[death + 1] * product_y)
    return total(mean), total(product)


@kernel
def single_deaths(work: Record, f: Record, g: Record) -> float:
    """Set `f.mean`, which leaves out `f.certain`, and return the part of E[f·g] that needs one death at a time."""
    first = _sums(work, work.x.first, work.y.first, f, g, 0)
    second = _sums(work, work.x.second, work.y.second, f, g, 2)
    f.mean = first[0] + second[0]
    return first[1] + second[1]


@kernel
def covariance(work: Record, model: Record, f: Record, g: Record, singles: float, scale: float) -> float:
    """Cov[f, g], given `single_deaths` and both means. `scale` is the product of their deviations, or −1 if f is g."""
    width = _FIRST_WIDTH
    while True:
        result, error = singles - f.mean * g.mean, 0.0
        for term in range(2 if scale < 0 else 4):
            early, late = (f, g) if term < 2 else (g, f)
            dead, left = (work.x, work.y) if term % 2 == 0 else (work.y, work.x)
            weight = early.weight[term % 2] * late.weight[3 - term % 2] * (2 if scale < 0 else 1)
            if weight != 0:
                part, bound = _paired(work, model, dead, left, early, late, width)
                result, error = result + weight * part, error + abs(weight) * bound
        allowed = _ERROR_ALLOWED * (max(result, 0.0) if scale < 0 else scale) + 1e-9 * f.amount * g.amount
        if not error > allowed or width == 0:
            return float(result)
        width *= min(max(0.8 * (allowed / error) ** (1 / 3), 0.3), 0.7)
        if not width > 1e-3:
            width = 0.0
