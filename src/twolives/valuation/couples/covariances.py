"""Works out what the covariances within couples add to the totals.

It does so under the base, under each scenario, and under uncertain mortality. `bundles` finds the covariances.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from twolives.arrays import Flags, Floats
from twolives.kernels.engine import Alternative, Engine
from twolives.valuation.couples.bundles import CouplePolicies, leg_scales, within_couples
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.scenarios import adverse, reached, scenario_engine
from twolives.valuation.pricing.schema import VARIANCES, totals
from twolives.valuation.risk.design import Design, Lot
from twolives.valuation.risk.systematic import RiskChanges, Shifted, estimate
from twolives.valuation.workers.sums import RunningSums, Sums, add_up, group, side_by_side


@dataclass(frozen=True)
class Covariances:
    """What some couples add to the sums over single policies."""

    sums: list[tuple[str, Sums]]
    """What the "totals" and the "groups" gain, under each basis.

    The sums "between groups" are in the order of `VARIANCES`, and count each two policies once.
    """
    by_couple: Floats
    """What each couple's loss variance gains, under the base."""


def _counting(pricers: Sequence[Pricer], couples: CouplePolicies, groups: int) -> tuple[dict[int, Flags], Floats]:
    """Return, for each scenario, the couples that it counts for; and what the adverse ones add to each group.

    The batches left a waiting row at the base's figures under an adverse scenario, since its couple wasn't whole yet.
    """
    base, couple = pricers[0], couples.couple
    names = totals(base.basis)
    gains, counting = np.zeros((groups, len(pricers), len(names))), {}
    for i, scenario in enumerate(pricers[1:], 1):
        counting[i] = np.bincount(couple, reached(base, scenario, couples.own)) > 0
    for change, i in zip(couples.figures["change"].swapaxes(0, 1), adverse(base.basis), strict=True):
        counting[i] = np.bincount(couple, change[:, names.index("reserve")]) > 0
        rows = counting[i][couple]
        gains[:, i] = add_up(couples.group[rows], groups, list(change[rows].T))
    return counting, gains


def covariances(
    pricers: Sequence[Pricer], couples: CouplePolicies, groups: pl.DataFrame | None, stop: Flags
) -> Covariances:
    """Find the covariances of couples that are `in_bundles`, under the base and each scenario."""
    base, expenses = pricers[0], bool(pricers[0].basis.expenses)
    counting, by_group = _counting(pricers, couples, 1 if groups is None else len(groups))
    gains, by_couple = by_group.sum(axis=0), np.zeros(couples.couple[-1] + 1)
    sums = [] if groups is None else [("groups", Sums(groups, by_group))]
    engine = base.engine(couples.shared, stop=stop)
    scenarios = [
        Alternative(scenario_engine(base, pricers[i], engine, couples.shared), counts[couples.couple])
        for i, counts in counting.items()
    ]
    scales = leg_scales(engine, scenarios, expenses, couples, couples.figures["leg_variances"])
    between_groups = RunningSums()
    for found in within_couples(engine, scenarios, expenses, couples, scales):
        gains[:, -len(VARIANCES) :] += 2 * found.covariances.sum(axis=2)
        by_couple += 2 * np.bincount(couples.couple[found.first], found.covariances[0, -1], len(by_couple))
        if groups is not None:
            ends = np.sort([couples.group[found.first], couples.group[found.second]], axis=0)
            pairs = group(side_by_side(groups[ends[0]], groups[ends[1]]))
            keys, between = pairs.add_up(list(found.covariances.reshape(-1, len(found.first))))
            between_groups.add(Sums(keys, between.reshape(len(keys), len(pricers), -1)))
    if not between_groups.is_empty:
        sums.append(("between groups", between_groups.merged()))
    return Covariances([("totals", Sums.numbered(gains)), *sums], by_couple)


def _of_losses(engine: Engine, expenses: bool, couples: CouplePolicies, leg_variances: Floats) -> Floats:
    """Return what the covariances add to each couple's loss variance, given its policies' variances by row and leg."""
    added = np.zeros(couples.couple[-1] + 1)
    scales = leg_scales(engine, (), expenses, couples, leg_variances[:, None])
    for found in within_couples(engine, (), expenses, couples, scales):
        added += 2 * np.bincount(couples.couple[found.first], found.covariances[0, -1], len(added))
    return added


def covariance_changes(design: Design, pricer: Pricer, couples: CouplePolicies, stop: Flags) -> RiskChanges:
    """Estimate how the covariances change with Z, from a sample of the couples."""
    sizes, variance = np.bincount(couples.couple), couples.figures["loss_variance"]
    several = np.flatnonzero(sizes > 1)
    most = np.bincount(couples.couple, np.sqrt(variance)) ** 2 - np.bincount(couples.couple, variance)
    sample, probability = design.sample(
        Lot.of([np.maximum(most[several], 0)], couples.own, int(couples.figures["row"][0]))
    )
    chosen = several[sample]
    if not len(chosen):
        return RiskChanges.none(design)
    couples = couples[np.flatnonzero(np.isin(couples.couple, chosen))]
    couples = dataclasses.replace(couples, couple=np.searchsorted(chosen, couples.couple), group=0 * couples.group)
    couples, expenses = couples.in_bundles(), bool(pricer.basis.expenses)
    engines = [pricer.engine(each, stop=stop) for each in (couples.own, couples.shared)]
    base = _of_losses(engines[1], expenses, couples, couples.figures["leg_variances"][:, 0])
    own, shared = (Shifted(pricer, each, design) for each in engines)

    def change(z_level: float, z_trend: float) -> Floats:
        """Return the changes by figure and couple. A couple that has no value at this node keeps its base values."""
        out = own.figures([(z_level, z_trend)], couples.figures["charged"])[0]
        engine, possible = shared.engine(z_level, z_trend)
        possible &= (out.leg_variances() < 1e140).all(axis=1) & (out.premium_variance < 1e140)
        valued = np.bincount(couples.couple, ~possible) == 0
        changes, rows = np.zeros((2, len(chosen))), np.flatnonzero(valued[couples.couple])
        if len(rows):
            found = _of_losses(engine[rows], expenses, couples[rows], out.leg_variances()[rows])
            changes[1, valued] = found[valued[: len(found)]] - base[valued]
        return changes

    return estimate(design, probability, chosen, lambda nodes: np.array([change(*node) for node in nodes]))
