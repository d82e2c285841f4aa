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
from twolives.doubts import Doubt
from twolives.kernels.engine import Engine
from twolives.kernels.records import AGES
from twolives.valuation import results
from twolives.valuation.curves import scaled_curves
from twolives.valuation.design import Design, Lot
from twolives.valuation.pricer import Pricer

FIGURES = ("reserve", "loss_variance")
NO_VALUE = Doubt(
    "no-value",
    "at some levels of mortality under [uncertainty], the model gives no probability to the lives' ages and state, "
    "or the value is too large to compute: there the policy keeps its base values",
)
_MOST_EXPONENT = 20.0
"""Beyond it a life dies at once, or never."""


@dataclass(frozen=True)
class Changes:
    """From the base's totals. The figures run over `FIGURES` first, and the first two then over the nodes."""

    by_slopes: Floats
    by_sample: Floats
    sampling_variance: Floats
    """Averaged over Z."""
    mean_variance: Floats
    """The sampling variance of the first figure, at each node."""
    failed: Integers
    """The rows that had `NO_VALUE` somewhere."""

    @classmethod
    def none(cls, design: Design) -> Self:
        shape = (len(FIGURES), *design.shape)
        return cls(
            np.zeros(shape), np.zeros(shape), np.zeros(len(FIGURES)), np.zeros(design.shape), np.zeros(0, np.int64)
        )

    @property
    def at_nodes(self) -> Floats:
        return self.by_slopes + self.by_sample

    def __add__(self, other: Self) -> Self:
        sums = (
            self.by_slopes + other.by_slopes,
            self.by_sample + other.by_sample,
            self.sampling_variance + other.sampling_variance,
            self.mean_variance + other.mean_variance,
        )
        return type(self)(*sums, np.union1d(self.failed, other.failed) if len(other.failed) else self.failed)

    def without_sample(self) -> Self:
        return dataclasses.replace(
            self,
            by_sample=0 * self.by_sample,
            sampling_variance=0 * self.sampling_variance,
            mean_variance=0 * self.mean_variance,
        )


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
            engine, curves=self._curves.copy(), curve=position[own], widowed_curve=position[widowed], packed_by=None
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
        rows = None if possible.all() else np.flatnonzero(possible)
        found = results.value(engine, bool(self._pricer.basis.expenses), premiums=premiums, rows=rows)[0]
        if rows is None:
            return found
        return results.replaced({name: np.full(len(possible), np.nan) for name in found}, rows, found)


def estimate(design: Design, chance: Floats, change: Callable[[float, float], Floats]) -> Changes:
    """The Horvitz–Thompson sums of `change`, which gives `FIGURES` by member of the sample at Z₁ and Z₂."""
    found = Changes.none(design)
    for (i, j), z_level, z_trend, weight in design.nodes() if len(chance) else ():
        weighted = change(z_level, z_trend) / chance
        found.by_sample[:, i, j] = weighted.sum(axis=1)
        variances = (weighted**2 * (1 - chance)).sum(axis=1)
        found.sampling_variance[:] += weight * variances
        found.mean_variance[i, j] = variances[0]
    return found


class _Differences:
    """How some policies' `FIGURES` change from the base's. It notes which of them had `NO_VALUE` somewhere."""

    def __init__(self, design: Design, pricer: Pricer, engine: Engine, base: results.Figures) -> None:
        self._design, self._shifted, self._base = design, Shifted(pricer, engine, design), base
        self.failed = np.zeros(len(engine.policies), np.bool_)

    def at(self, z_level: float, z_trend: float) -> Floats:
        out = self._shifted.figures(z_level, z_trend, self._base["charged"])
        changes = np.array([out[name] - self._base[name] for name in FIGURES])
        finite = (abs(changes) < 1e140).all(axis=0)
        self.failed |= ~finite
        return np.where(finite, changes, 0)

    def slopes(self) -> Floats:
        """By parameter, figure and policy."""
        none = np.zeros((len(FIGURES), len(self.failed)))
        return np.array(
            [self.at(*unit) if count > 1 else none for unit, count in zip(np.eye(2), self._design.shape, strict=True)]
        )

    def beyond(self, slopes: Floats, chance: Floats, rows: Integers) -> Changes:
        """The estimate of what the slopes leave out, if these policies are a sample and have these numbers in the
        book."""
        found = estimate(
            self._design, chance, lambda level, trend: self.at(level, trend) - level * slopes[0] - trend * slopes[1]
        )
        return dataclasses.replace(found, failed=rows[self.failed])


def first_changes(
    design: Design, pricer: Pricer, engine: Engine, base: results.Figures, good: Flags, first_row: int
) -> tuple[Changes, Lot | None]:
    """The sums over a batch's `good` rows; and, if they rest on a sample, the lot that it was drawn from."""
    whole, numbers = _Differences(design, pricer, engine, base), first_row + np.flatnonzero(good)
    if design.fraction == 1:
        return whole.beyond(np.zeros(2), np.ones(len(numbers)), numbers), None
    slopes = whole.slopes()
    lot = Lot.of([*abs(slopes[:, 0]), base["loss_variance"]], engine.policies, first_row)
    rows, chance = design.sample(lot)
    sample = _Differences(design, pricer, engine[rows], {name: base[name][rows] for name in (*FIGURES, "charged")})
    changes = sample.beyond(slopes[:, :, rows], chance, numbers[rows])
    level_sum, trend_sum = slopes.sum(axis=2)
    for (i, j), z_level, z_trend, _ in design.nodes():
        changes.by_slopes[:, i, j] = z_level * level_sum + z_trend * trend_sum
    return dataclasses.replace(changes, failed=np.union1d(changes.failed, numbers[whole.failed])), lot.within(good)


def sample_changes(design: Design, pricer: Pricer, engine: Engine, chance: Floats, rows: Integers) -> Changes:
    """What the slopes leave out, from a later and larger sample."""
    sample = _Differences(design, pricer, engine, results.value(engine, bool(pricer.basis.expenses))[0])
    return sample.beyond(sample.slopes(), chance, rows)
