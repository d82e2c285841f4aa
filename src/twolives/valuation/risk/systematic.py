"""Finds how the mean and the variance of the total loss change with the level and the trend of mortality.

A small book is valued at every node of the `design`. In a large one, every policy is valued once more for each
parameter, which gives its reserve's slopes. What the slopes leave out is valued at every node for a sample, and
`sampling` estimates its total, with traits that follow from the slopes.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers
from twolives.basis.life_curves import scaled_curves
from twolives.kernels.engine import Alternative, Engine, Wanted, value
from twolives.kernels.policies import Policies
from twolives.kernels.records import AGES
from twolives.named_warnings import NamedWarning
from twolives.valuation.pricing.figures import MEANS, MOMENTS, Figures, figures_of, price
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.valued import Valued
from twolives.valuation.risk.design import Design, Lot
from twolives.valuation.risk.sampling import SampleSums, half_totals

FIGURES = ("reserve", "loss_variance")
NO_VALUE = NamedWarning(
    "no-value",
    "at some levels of mortality under [uncertainty], the model gives no probability to the lives' ages and state, "
    "or the value is too large to compute: there the policy keeps its base values",
)
_MOST_EXPONENT = 20.0
"""No force is multiplied or divided by more than e to this power: a life then dies at once, or never."""

Node = tuple[float, float]
"""Z₁ and Z₂: the level and the trend of mortality, in standard deviations."""
_SLOPES = {"level": (1.0, 0.0), "trend": (0.0, 1.0)}
_NODES_AT_ONCE = 4
"""So many nodes are valued in one call. Each one's curves take up to a few megabytes."""
_TRAITS = 22
_VALUED_AT_ONCE = 2000


@dataclass(frozen=True)
class RiskChanges:
    """Sums from which the changes in the base's `FIGURES` follow, at each node."""

    slopes: Floats
    """The reserve's slope in Z₁ and in Z₂."""
    traits: Floats
    """The `half_totals` of the traits, over all policies."""
    sample: SampleSums
    """The sample's sums of what the slopes leave out."""
    failed: Integers
    """The rows that had `NO_VALUE` somewhere."""

    @classmethod
    def none(cls, design: Design) -> Self:
        """Return the sums over no policies."""
        rows, figures = np.zeros(0, np.int64), len(FIGURES) * math.prod(design.shape)
        sample = SampleSums.of(np.zeros((0, figures)), np.zeros((0, _TRAITS)), np.zeros(0), rows)
        return cls(np.zeros(2), np.zeros((2, _TRAITS)), sample, rows)

    def __add__(self, other: Self) -> Self:
        failed = np.union1d(self.failed, other.failed) if len(other.failed) else self.failed
        return type(self)(self.slopes + other.slopes, self.traits + other.traits, self.sample + other.sample, failed)

    def at_nodes(self, design: Design) -> tuple[Floats, Floats]:
        """Return the changes and their sampling variances, by figure, Z₁ and Z₂."""
        beyond, variances = (each.reshape(-1, len(FIGURES)).T for each in self.sample.estimate(self.traits))
        beyond[0] += design.nodes() @ self.slopes
        return beyond.reshape(-1, *design.shape), variances.reshape(-1, *design.shape)


@dataclass(frozen=True)
class Sample:
    """Some policies that were drawn, and the probability that each had."""

    policies: Policies
    probability: Floats
    rows: Integers
    """Their numbers in the book."""


def pooled(samples: Sequence[Sample]) -> Iterator[Sample]:
    """Yield the members of many samples in a few even lots.

    A node's curves take as long to prepare for few policies as for many. The members are dealt out in turn, since some
    ages take much longer than others at the outer nodes.
    """
    if samples:
        policies = Policies.joined([each.policies for each in samples])
        probability, rows = (
            np.concatenate([each.probability for each in samples]),
            np.concatenate([e.rows for e in samples]),
        )
        lots = 2 * math.ceil(len(rows) / (2 * _VALUED_AT_ONCE)) or 1
        for first in range(lots):
            own = np.arange(first, len(rows), lots)
            yield Sample(policies[own], probability[own], rows[own])


class Shifted:
    """Values some policies under the mortality of any node. Only the curves change, so the rest is prepared once.

    The trend counts a life's birthdays from now on, so each pair of curve and present age gets a curve of its own.
    """

    def __init__(self, pricer: Pricer, engine: Engine, design: Design) -> None:
        self._pricer, self._uncertainty = pricer, design.uncertainty
        ages = np.clip(np.nan_to_num(engine.policies.age), 0, AGES - 1).astype(np.intp)
        own, widowed = (each.astype(np.intp) * AGES + ages for each in (engine.curve, engine.widowed_curve))
        used = np.zeros(len(engine.curves) * AGES, np.bool_)
        used[own] = used[widowed] = True
        curve, age = np.divmod(np.flatnonzero(used), AGES)
        self._birthdays = np.maximum(np.arange(AGES) - age[:, None], 0)
        position = np.cumsum(used) - 1
        self._engine = dataclasses.replace(
            engine, curves=engine.curves[curve], curve=position[own], widowed_curve=position[widowed]
        )

    def engine(self, z_level: float, z_trend: float) -> tuple[Engine, Flags]:
        """Return the engine for a node, and the rows whose present state it can condition on."""
        exponent = self._uncertainty.level * z_level - self._uncertainty.trend * z_trend * self._birthdays
        curves = scaled_curves(self._engine.curves, np.exp(np.clip(exponent, -_MOST_EXPONENT, _MOST_EXPONENT)))
        engine = dataclasses.replace(self._engine, curves=curves)
        if not self._pricer.from_birth:
            return engine, np.ones(len(engine.policies), np.bool_)
        return engine, (engine.present_probabilities() > 0) | engine.policies.assumed

    def alternative(self, z_level: float, z_trend: float, variances: bool) -> Alternative:
        """Return a node as an alternative for a pass of the kernels."""
        return Alternative(*self.engine(z_level, z_trend), variances=variances, otherwise=np.nan)

    def figures(self, nodes: Sequence[Node], premiums: Floats, wanted: Wanted = MOMENTS) -> list[Figures]:
        """Return the figures at some nodes, with NaN for a row that has no value there. The nodes share a schedule."""
        policies, expenses = self._engine.policies, bool(self._pricer.basis.expenses)
        alternatives = [self.alternative(*node, wanted.variances) for node in nodes]
        found = value(self._engine, expenses, wanted, premiums=premiums, alternatives=alternatives, base=False)
        return [figures_of(own, policies, expenses, premiums) for own in found.figures[1:]]


def estimate(
    design: Design,
    probability: Floats,
    rows: Integers,
    change: Callable[[Sequence[Node]], Floats],
    traits: Floats | None = None,
) -> RiskChanges:
    """Estimate the changes from a sample. `change` gives them for some nodes, by node, figure and member."""
    found, nodes = RiskChanges.none(design), [(z_level, z_trend) for z_level, z_trend in design.nodes().tolist()]
    changes = (change(nodes[start : start + _NODES_AT_ONCE]) for start in range(0, len(nodes), _NODES_AT_ONCE))
    if (probability == 1).all():  # nothing is left to probability, so a whole batch's figures needn't be held
        if len(rows):
            found.sample.figures[0] = np.concatenate([each.sum(axis=2) for each in changes]).ravel()
        found.sample.traits[:] = 0 if traits is None else half_totals(traits, rows)
        return found
    figures = np.concatenate(list(changes)).reshape(-1, len(rows)).T
    traits = np.zeros((len(rows), _TRAITS)) if traits is None else traits
    return dataclasses.replace(found, sample=SampleSums.of(figures, traits, probability, rows))


def _traits(base: Figures, slopes: Floats) -> Floats:
    """Return the traits of each policy: what its curvature in Z is likely to be in proportion to.

    Policies that gain by deaths and those that lose by them have separate traits, which are 0 for the other kind.
    """
    level, trend = slopes
    moved = abs(level) + abs(trend)
    per_move, per_value = (1 / np.where(each > 0, each, np.inf) for each in (moved, moved + base.benefit_pv))
    traits = [level, trend, level * trend * per_move, trend * trend * per_move]
    traits += [a * b * per_value for a, b in ((level, level), (level, trend), (trend, trend))]
    traits += [base.loss_variance * each for each in (1, level * per_value, trend * per_value, trend * per_move)]
    by_policy = np.nan_to_num(np.array(traits).T).clip(-1e140, 1e140)
    gains_by_deaths = (level < 0)[:, None]
    return np.hstack([np.where(gains_by_deaths, by_policy, 0), np.where(gains_by_deaths, 0, by_policy)])


class _Differences:
    """How some policies' `FIGURES` change from the base's. It notes which of them had `NO_VALUE` somewhere."""

    def __init__(self, base: Figures) -> None:
        self._base = base
        self.failed = np.zeros(len(base.reserve), np.bool_)

    def of(self, out: Figures, names: Sequence[str] = FIGURES) -> Floats:
        """Return the changes by figure and policy."""
        changes = np.array([getattr(out, name) - getattr(self._base, name) for name in names])
        finite = (abs(changes) < 1e140).all(axis=0)
        self.failed |= ~finite
        return np.where(finite, changes, 0)

    def slopes(self, further: Mapping[str, Figures]) -> Floats:
        """Return the reserve's slopes by parameter and policy, from the figures under `slope_alternatives`."""
        slopes = np.zeros((2, len(self.failed)))
        for parameter, name in enumerate(_SLOPES):
            if name in further:
                slopes[parameter] = self.of(further[name], ["reserve"])[0]
        return slopes


def _slope_nodes(design: Design) -> dict[str, Node]:
    """Return the nodes that give the slopes, for the parameters that are uncertain."""
    return {name: node for (name, node), count in zip(_SLOPES.items(), design.shape, strict=True) if count > 1}


def slope_alternatives(design: Design, pricer: Pricer, engine: Engine) -> dict[str, Alternative]:
    """Return the mortalities that a batch's own pass must value, for `first_changes`."""
    if design.fraction == 1:
        return {}
    shifted = Shifted(pricer, engine, design)
    return {name: shifted.alternative(*node, variances=False) for name, node in _slope_nodes(design).items()}


def first_changes(
    design: Design, valued: Valued, good: Flags, first_row: int
) -> tuple[RiskChanges, Lot | None, Sample | None]:
    """Return the sums over a batch's `good` rows; and, if a sample is to complete them, its lot and the sample."""
    engine, base = valued.engines[0], valued.figures[0]
    whole, numbers = _Differences(base), first_row + np.flatnonzero(good)
    if design.fraction == 1:
        shifted = Shifted(valued.pricers[0], engine, design)

        def change(nodes: Sequence[Node]) -> Floats:
            return np.array([whole.of(out) for out in shifted.figures(nodes, base.charged)])

        changes = estimate(design, np.ones(len(numbers)), numbers, change)
        return dataclasses.replace(changes, failed=numbers[whole.failed]), None, None
    slopes = whole.slopes(valued.further)
    lot = Lot.of([*abs(slopes), base.loss_variance], engine.policies, first_row)
    rows, probability = design.sample(lot)
    traits, none = half_totals(_traits(base, slopes), numbers), RiskChanges.none(design).sample
    changes = RiskChanges(slopes.sum(axis=1), traits, none, numbers[whole.failed])
    return changes, lot.within(good), Sample(engine.policies[rows], probability, numbers[rows])


def sample_changes(shared: tuple[Design, Pricer], sample: Sample, stop: Flags) -> RiskChanges:
    """Estimate what the slopes leave out, by valuing a sample at every node."""
    design, pricer = shared
    if not len(sample.rows):
        return RiskChanges.none(design)
    engine = pricer.engine(sample.policies, stop=stop)
    base = price(engine, bool(pricer.basis.expenses))[0]
    own, shifted, named = _Differences(base), Shifted(pricer, engine, design), _slope_nodes(design)
    slopes = own.slopes(dict(zip(named, shifted.figures(list(named.values()), base.charged, MEANS), strict=True)))

    def beyond(nodes: Sequence[Node]) -> Floats:
        left = np.array([own.of(out) for out in shifted.figures(nodes, base.charged)])
        left[:, 0] -= np.array(nodes) @ slopes
        return left

    found = estimate(design, sample.probability, sample.rows, beyond, _traits(base, slopes))
    return dataclasses.replace(found, failed=sample.rows[own.failed])
