"""The covariances between the policies of one couple: under the base, each scenario, and uncertain mortality."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from twolives.arrays import Flags, Floats, Integers, Records
from twolives.kernels.engine import Engine
from twolives.kernels.policies import Policies
from twolives.kernels.records import BENEFIT, LINK, PREMIUM
from twolives.pricing.figures import leg_scales
from twolives.pricing.pricer import Pricer
from twolives.pricing.scenarios import adverse, reached, scenario_engine
from twolives.pricing.schema import VARIANCES, totals
from twolives.risk.design import Design, Lot
from twolives.risk.systematic import Changes, Shifted, estimate
from twolives.workers.sums import Sums, add_up, group, side_by_side

_LINKS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Couples:
    """Policies in the order of their couples, and within those of their groups."""

    couple: Integers
    """Numbered from 0."""
    group: Integers
    own: Policies
    shared: Policies
    """The same policies, each on the lives of its couple's first row."""
    figures: Records
    """As `linked_figures` makes them."""
    moved: Flags
    """The rows for which those aren't their own lives, or their own mortality."""


@dataclass(frozen=True)
class Covariances:
    sums: list[tuple[str, Sums]]
    """What the "totals" and the "groups" gain, under each basis. Those "between groups" follow `VARIANCES`, and count
    each pair once."""
    by_couple: Floats
    """What each couple's loss variance gains, under the base."""


def _run_pairs(couple: Integers, sizes: Integers) -> Iterator[tuple[Integers, Integers]]:
    """Given the couple and the size of each run of policies: every two runs of one couple, and each run that has
    several policies with itself, in lots of bounded size."""
    first = np.searchsorted(couple, couple)
    partners = np.arange(len(first)) - first + (sizes > 1)
    lots = np.cumsum(partners) // _LINKS_AT_ONCE
    for runs in np.split(np.arange(len(first)), np.flatnonzero(np.diff(lots)) + 1):
        later = np.repeat(runs, partners[runs])
        if len(later):
            yield first[later] + np.arange(len(later)) - np.searchsorted(later, later), later


def _halves(matrix: Floats) -> Floats:
    """In the order of `VARIANCES`: half of what each link adds to a sum that holds all its policies."""
    benefits, premiums = matrix[:, BENEFIT, BENEFIT], matrix[:, PREMIUM, PREMIUM]
    across = matrix[:, BENEFIT, PREMIUM] + matrix[:, PREMIUM, BENEFIT]
    signs = np.where(np.arange(matrix.shape[1]) == PREMIUM, -1.0, 1.0)
    return np.array([benefits, premiums, across / 2, np.einsum("lab,a,b->l", matrix, signs, signs)])


def _links(starts: Integers, ends: Integers, a: Integers, b: Integers) -> Records:
    wanted = np.empty(len(a), LINK)
    wanted["start"], wanted["end"] = np.c_[starts[a], starts[b]], np.c_[ends[a], ends[b]]
    return wanted


def _linked(engine: Engine, wanted: Records, figures: Records, basis: int, moved: Flags) -> Floats:
    scales, deviations = leg_scales(figures["premium"][:, basis]), figures["deviation"][:, basis]
    return _halves(engine.links(wanted, scales, deviations, np.flatnonzero(moved)))


def _counting(pricers: Sequence[Pricer], couples: Couples, groups: int) -> tuple[dict[int, Flags], Floats]:
    """The couples that each scenario changes; and by group, what the adverse ones add to the sums over policies."""
    base, couple = pricers[0], couples.couple
    names = totals(bool(base.basis.expenses))
    gains, counting = np.zeros((groups, len(pricers), len(names))), {}
    for i, scenario in enumerate(pricers[1:], 1):
        counting[i] = np.bincount(couple, reached(base, scenario, couples.own)) > 0
    for change, i in zip(couples.figures["change"].swapaxes(0, 1), adverse(base.basis), strict=True):
        counting[i] = np.bincount(couple, change[:, names.index("reserve")]) > 0
        rows = counting[i][couple]
        gains[:, i] = add_up(couples.group[rows], groups, list(change[rows].T))
    return counting, gains


def covariances(pricers: Sequence[Pricer], couples: Couples, groups: pl.DataFrame | None, stop: Flags) -> Covariances:
    """A *run* is the policies of one couple in one group."""
    couple, position = couples.couple, couples.group
    starts = np.flatnonzero(np.diff(couple, prepend=-1) | np.diff(position, prepend=-1))
    ends = np.append(starts[1:], len(couple))
    counting, by_group = _counting(pricers, couples, 1 if groups is None else len(groups))
    gains, by_couple = by_group.sum(axis=0), np.zeros(couple[-1] + 1)
    sums = [] if groups is None else [("groups", Sums(groups, by_group))]
    engine = pricers[0].engine(couples.shared, stop=stop)
    for a, b in _run_pairs(couple[starts], ends - starts):
        wanted, owner = _links(starts, ends, a, b), couple[starts[a]]
        halves = np.tile(_linked(engine, wanted, couples.figures, 0, couples.moved), (len(pricers), 1, 1))
        for i, counts in counting.items():
            if (again := counts[owner]).any():
                other = scenario_engine(pricers[0], pricers[i], engine, couples.shared)
                halves[i][:, again] = _linked(other, wanted[again], couples.figures, i, couples.moved)
        gains[:, -len(VARIANCES) :] += 2 * halves.sum(axis=2)
        by_couple += 2 * np.bincount(owner, halves[0, -1], len(by_couple))
        if groups is not None:
            pairs = group(side_by_side(groups[position[starts[a]]], groups[position[starts[b]]]))
            keys, between = pairs.add_up(list(halves.reshape(-1, len(a))))
            sums.append(("between groups", Sums(keys, between.reshape(len(keys), len(pricers), -1))))
    return Covariances([("totals", Sums.numbered(gains)), *sums], by_couple)


def covariance_changes(design: Design, pricer: Pricer, couples: Couples, stop: Flags) -> Changes:
    """How the covariances change with Z, from a sample of the couples."""
    sizes, variance = np.bincount(couples.couple), couples.figures["loss_variance"]
    several = np.flatnonzero(sizes > 1)
    most = np.bincount(couples.couple, np.sqrt(variance)) ** 2 - np.bincount(couples.couple, variance)
    sample, chance = design.sample(Lot.of([np.maximum(most[several], 0)], couples.own, int(couples.figures["row"][0])))
    chosen = several[sample]
    if not len(chosen):
        return Changes.none(design)
    rows, ends, each = np.isin(couples.couple, chosen), np.cumsum(sizes[chosen]), np.arange(len(chosen))
    starts, premiums = ends - sizes[chosen], couples.figures["charged"][rows]
    wanted = _links(starts, ends, each, each)
    engines = [pricer.engine(each[rows], stop=stop) for each in (couples.own, couples.shared)]
    moved = couples.moved[rows]
    base = _linked(engines[1], wanted, couples.figures[rows], 0, moved)[-1]
    (own, shared) = (Shifted(pricer, each, design) for each in engines)

    def change(z_level: float, z_trend: float) -> Floats:
        out, (engine, possible) = own.figures(z_level, z_trend, premiums), shared.engine(z_level, z_trend)
        scales, deviations = leg_scales(out.premium_parts()), out.leg_deviations()
        possible &= (abs(scales * deviations[:, None]) < 1e70).all(axis=(1, 2))
        valued, changes = np.logical_and.reduceat(possible, starts), np.zeros((2, len(chosen)))
        found = engine.links(wanted[valued], scales, deviations, np.flatnonzero(moved & possible))
        changes[1, valued] = 2 * (_halves(found)[-1] - base[valued])
        return changes

    return estimate(design, chance, chosen, change)
