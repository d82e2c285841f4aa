"""How the mean and the variance of the total loss change with the level and the trend of mortality.

A small book is valued at every node of the design. In a large one, every policy is valued once more for each parameter,
which gives its slopes. What the slopes leave out is valued at every node for a sample, and each sampled policy counts
for 1 over its chance. That is the difference estimator of survey sampling: it is unbiased, and measures its own error.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers
from twolives.kernels.engine import Engine
from twolives.kernels.records import AGES
from twolives.valuation import results
from twolives.valuation.curves import scaled_curves
from twolives.valuation.design import Design
from twolives.valuation.pricer import Pricer

FIGURES = ("reserve", "loss_variance")
NO_VALUE = (
    "at some levels of mortality under [uncertainty], the model gives no probability to the lives' ages and state, "
    "or the value is too large to compute: there the policy keeps its base values"
)
_MOST_EXPONENT = 20.0
"""Beyond it a life dies at once, or never."""


@dataclass(frozen=True)
class Changes:
    """From the base's totals. Both arrays run over `FIGURES` first."""

    at_nodes: Floats
    sampling_variance: Floats
    """Of `at_nodes`, averaged over Z."""

    @classmethod
    def none(cls, design: Design) -> Self:
        return cls(np.zeros((len(FIGURES), *design.shape)), np.zeros(len(FIGURES)))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.at_nodes + other.at_nodes, self.sampling_variance + other.sampling_variance)


class Shifted:
    """Policies under the mortality of one node after another. Only the curves change, so the rest is prepared once."""

    def __init__(self, pricer: Pricer, engine: Engine, design: Design) -> None:
        self._pricer, self._uncertainty = pricer, design.uncertainty
        ages = np.clip(np.nan_to_num(engine.policies.age), 0, AGES - 1).astype(np.intp)
        own, widowed = (each.astype(np.intp) * AGES + ages for each in (engine.curve, engine.widowed_curve))
        used = np.zeros(len(engine.curves) * AGES, np.bool_)
        used[own] = used[widowed] = True
        curve, age = np.divmod(np.flatnonzero(used), AGES)
        self._curves, self._birthdays = engine.curves[curve], np.maximum(np.arange(AGES) - age[:, None], 0)
        position = np.cumsum(used) - 1
        self._engine = dataclasses.replace(
            engine, curves=self._curves.copy(), curve=position[own], widowed_curve=position[widowed]
        )

    def engine(self, z_level: float, z_trend: float) -> tuple[Engine, Flags]:
        """The engine, which holds until the next call, and the rows whose present state it can condition on."""
        engine = self._engine
        exponent = self._uncertainty.level * z_level - self._uncertainty.trend * z_trend * self._birthdays
        engine.curves[:] = scaled_curves(self._curves, np.exp(np.clip(exponent, -_MOST_EXPONENT, _MOST_EXPONENT)))
        if not self._pricer.from_birth:
            return engine, np.ones(len(engine.policies), np.bool_)
        return engine, (engine.present_chances() > 0) | engine.policies.assumed

    def figures(self, z_level: float, z_trend: float, premiums: Floats) -> results.Figures:
        """NaN for a row that has no value there."""
        engine, possible = self.engine(z_level, z_trend)
        if possible.all():
            return results.figures(engine, self._pricer.basis.expenses, premiums)
        found = results.figures(engine[possible], self._pricer.basis.expenses, premiums[possible])
        return results.replaced({name: np.full(len(possible), np.nan) for name in found}, possible, found)


def estimate(design: Design, chance: Floats, change: Callable[[float, float], Floats]) -> Changes:
    """The Horvitz–Thompson sums of `change`, which gives `FIGURES` by member of the sample at Z₁ and Z₂."""
    found = Changes.none(design)
    for (i, j), z_level, z_trend, weight in design.nodes() if len(chance) else ():
        weighted = change(z_level, z_trend) / chance
        found.at_nodes[:, i, j] = weighted.sum(axis=1)
        found.sampling_variance[:] += weight * (weighted**2 * (1 - chance)).sum(axis=1)
    return found


def policy_changes(
    design: Design, pricer: Pricer, engine: Engine, base: results.Figures, first_row: int
) -> tuple[Changes, Flags]:
    """The sums over single policies, and the rows that had `NO_VALUE` somewhere."""
    rows: Integers = np.arange(len(engine.policies))
    failed, slopes = np.zeros(len(rows), np.bool_), np.zeros((2, len(FIGURES), len(rows)))

    def change(z_level: float, z_trend: float) -> Floats:
        out = shifted.figures(z_level, z_trend, base["charged"][rows])
        changes = np.array([out[name] - base[name][rows] for name in FIGURES])
        finite = (abs(changes) < 1e140).all(axis=0)
        failed[rows[~finite]] = True
        return np.where(finite, changes, 0)

    shifted, chance = Shifted(pricer, engine, design), np.ones(len(rows))
    if design.fraction < 1:
        for slope, unit, count in zip(slopes, np.eye(2), design.shape, strict=True):
            if count > 1:
                slope[:] = change(*unit)
        rows, chance = design.sample([*abs(slopes[:, 0]), base["loss_variance"]], engine.policies, first_row)
        shifted = Shifted(pricer, engine[rows], design)
    (by_level, by_trend), (level_sum, trend_sum) = slopes[:, :, rows], slopes.sum(axis=2)
    changes = estimate(design, chance, lambda level, trend: change(level, trend) - level * by_level - trend * by_trend)
    for (i, j), z_level, z_trend, _ in design.nodes():
        changes.at_nodes[:, i, j] += z_level * level_sum + z_trend * trend_sum
    return changes, failed
