"""What Python asks of a copula directly, without a contract."""

from collections.abc import Sequence

from twolives.arrays import Floats
from twolives.kernels.declaring import LANES
from twolives.kernels.quadrature.models.copula import present_probability
from twolives.kernels.quadrature.models.families import call_both_alive, call_point
from twolives.kernels.records import Copula, Curve, Lives
from twolives.kernels.simd.lanes import load, store


def present_probabilities(
    model: Sequence[Copula], curves: Sequence[Curve], lives: Sequence[Lives], out: Floats
) -> None:
    """Fill in the probability of each couple's present state, under a copula that is anchored at birth."""
    for row in range(len(lives)):
        out[row] = present_probability(model[0], curves, lives[row])


def join_levels(model: Sequence[Copula], u: Floats, v: Floats, out: Floats) -> None:
    """Fill in the probability that both lives are alive, at survival levels u and v. They fill whole vectors."""
    for start in range(0, len(u), LANES):
        x = call_point(model[0], load(u, start))
        y = call_point(model[0], load(v, start))
        store(out, start, call_both_alive(model[0], x, y))
