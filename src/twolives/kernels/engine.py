"""The kernels' front: an `Engine` is a batch of policies under one set of assumptions, and `value` values it.

One pass gives the policies' figures, those under any alternative assumptions, the covariances within couples, and
whatever else is `Wanted`. Numba is imported on the first call.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers, Records
from twolives.kernels import calling
from twolives.kernels.declaring import LANES
from twolives.kernels.messages import (
    FIGURES,
    NEEDS_COMPARISON,
    NEEDS_FIGURES,
    SUM_VARIANCES,
    Batch,
    Figure,
    Results,
)
from twolives.kernels.policies import Policies
from twolives.kernels.records import ACCOUNTS, LEGS, LIFE_YEARS, PREMIUM, TIMED, TIMINGS, Lives
from twolives.kernels.rounds import Pass, Side
from twolives.kernels.schedule.terms import CACHED_ROWS, TermMatrix, months_of_payments, term_matrix
from twolives.kernels.tasks import Tasks


def new_stop() -> Flags:
    """Make a flag that has the kernels give up, within one block's time, when it is set."""
    return np.zeros(1, np.bool_)


@dataclass(frozen=True)
class Engine:
    """A batch of policies with a model, its mortality, its interest and its tables."""

    policies: Policies
    model: Records
    interest: Records
    tables: Records
    curves: Records
    curve: Integers
    """Each life's position among `curves`."""
    widowed_curve: Integers
    """The same for its mortality in widowhood."""
    stop: Flags = field(default_factory=new_stop)
    partner_model: Records | None = None
    """For the policies with an assumed partner, where `model` can't value them."""

    def __getitem__(self, rows: Integers | Flags) -> Self:
        return self.of_rows(rows, None)

    def of_rows(self, rows: Integers | Flags, policies: Policies | None) -> Self:
        """Return the engine for some of the rows, whose `policies` the caller may have picked out already."""
        policies = self.policies[rows] if policies is None else policies
        return dataclasses.replace(
            self, policies=policies, curve=self.curve[rows], widowed_curve=self.widowed_curve[rows]
        )

    def but(self, **terms: Any) -> Self:
        """Return an engine on the same lives, with other values for some of the policies' terms."""
        return dataclasses.replace(self, policies=self.policies.but(**terms))

    @functools.cached_property
    def terms(self) -> TermMatrix:
        """The policies' terms, as the kernels read them."""
        return term_matrix(self.policies)

    @functools.cached_property
    def lives(self) -> Records:
        """The policies' lives, as the kernels read them."""
        lives = np.zeros(len(self.policies), Lives.dtype)
        for name in Lives.__annotations__:
            column = getattr(self if name.endswith("curve") else self.policies, name)
            if column.ndim == 1:
                lives[name] = column
            else:
                lives[name][:, 0] = column[:, 0]
                lives[name][:, 1] = column[:, 1]
        return lives

    def has_lives_of(self, other: "Engine") -> bool:
        """Tell whether another engine's `lives` can stand for this one's."""
        return (
            self.policies is other.policies
            and (self.curve is other.curve or np.array_equal(self.curve, other.curve))
            and (self.widowed_curve is other.widowed_curve or np.array_equal(self.widowed_curve, other.widowed_curve))
        )

    def present_probabilities(self) -> Floats:
        """Return the probability of each couple's present state, or 0, under a copula that is anchored at birth."""
        out = np.empty(len(self.policies))
        calling.call("present_probabilities", self.model, self.curves, self.lives, out)
        return out

    def moved_on(self, until: Floats, years: float, months: int) -> Floats:
        """Return the amounts and the refunds' balances of each of `all_terms`, `until` months after issue.

        That is so many `years` on, and so many calendar `months`. The result is by set of terms, figure and row.
        """
        out = np.empty((len(self.policies.all_terms), 2, len(self.policies)))
        when = np.array(until, np.float64), float(years), float(months)
        calling.call("move_terms", calling.own_block(), self.terms, self.tables, *when, out)
        return out


@dataclass(frozen=True)
class Flows:
    """How the expected payments are to be added up."""

    cells: Integers
    """Each policy's, from 0."""
    timed: bool = False
    """Whether the planes of the phases are wanted too."""
    discounted: bool = False
    in_force: bool = False
    """Whether the expected number of policies in force is wanted too."""
    itemised: bool = False
    """Whether each benefit's payments are wanted apart too, and the surrender values."""


@dataclass(frozen=True)
class Wanted:
    """What one pass over the policies is to give beside their means."""

    variances: bool = True
    """Whether the variances are wanted, and with them the mean of each benefit."""
    comparison: bool = False
    flows: Flows | None = None
    due_by: Floats | None = None
    """For each policy, the time in months since issue up to which the payments that fall due are wanted."""
    states: bool = False
    legs: bool = False
    """Whether the moments of the legs themselves are wanted, which hold at any premium."""


@dataclass(frozen=True)
class Alternative:
    """Other assumptions, under which the same pass values the same policies at the base's premiums."""

    engine: Engine
    rows: Flags | None = None
    """The rows whose values can differ from the base's; by default, all."""
    variances: bool = True
    """Whether variances and covariances are wanted, if they are for the base."""
    benefits_only: bool = False
    otherwise: float | None = None
    """The figures of the other rows; by default, the base's."""


def _aligned_zeros(*shape: int) -> Floats:
    """Return zeros that start on a cache line. A vector that lies across two takes twice as long to add to."""
    room = np.zeros(math.prod(shape) + LANES)
    start = -room.ctypes.data // 8 % LANES
    return room[start : start + math.prod(shape)].reshape(shape)


def _new_results(policies: Policies, wanted: Wanted, variants: int, tasks: int, accounts: int) -> Results:
    """Make room for all that is wanted."""
    rows = len(policies)
    flows = wanted.flows
    cells = int(flows.cells.max(initial=0)) + 1 if flows else 0
    months = months_of_payments(policies) if flows else 0
    benefits = len(policies.benefits)
    return Results(
        figures=np.empty((variants, rows, FIGURES + benefits if wanted.variances else Figure.BENEFIT_VARIANCE)),
        covariances=np.zeros((variants, SUM_VARIANCES, tasks)),
        comparison=np.zeros((3 if wanted.comparison else 0, rows)),
        flows=_aligned_zeros(accounts if flows else 0, cells, TIMED if flows and flows.timed else TIMINGS, months),
        itemised=_aligned_zeros(benefits if flows and flows.itemised else 0, cells, TIMINGS, months),
        surrenders=_aligned_zeros(cells if flows and flows.itemised else 0, TIMINGS, months),
        in_force=_aligned_zeros(cells if flows and flows.in_force else 0, 1, months),
        months=np.zeros(1, np.int64),
        legs=np.zeros((rows if wanted.legs else 0, LEGS, LEGS + 1)),
        due=np.zeros((0 if wanted.due_by is None else 2, len(ACCOUNTS), rows)),
        states=np.zeros((rows if wanted.states else 0, 2, 3, 12 * (LIFE_YEARS + 1))),
    )


def _new_batch(engine: Engine, wanted: Wanted, premiums: Floats, tasks: Tasks, reached: Flags) -> Batch:
    """Make the kernels' batch, in which each variant lacks the figures of the rows that it has `reached`."""
    policies = engine.policies
    rows_left = reached * np.uint8(NEEDS_FIGURES)
    if wanted.comparison:
        couples = policies.alive[:, 0] & policies.alive[:, 1] & ~policies.assumed
        rows_left[0] |= (couples & reached[0]) * np.uint8(NEEDS_COMPARISON)
    return Batch(
        terms=engine.terms,
        premiums=np.array(premiums, np.float64),
        leg_scales=np.zeros((0, 0, 0)),
        cells=np.array(wanted.flows.cells if wanted.flows else (), np.int64),
        due_by=np.array(() if wanted.due_by is None else wanted.due_by, np.float64),
        starts=tasks.starts,
        sizes=tasks.sizes,
        rows_left=rows_left,
        sums_left=np.zeros((len(reached), len(tasks)), np.bool_),
    )


def _sides(engine: Engine, alternatives: Sequence[Alternative], legs: int, variances: bool) -> list[Side]:
    """Return the assumptions of the base and of each alternative. Those that have the same lives share them."""
    sides = []
    listed = [Alternative(engine), *alternatives]
    for each in listed:
        own = each.engine
        lives = next(other.engine for other in listed if own.has_lives_of(other.engine)).lives
        wanted_legs = 1 if each.benefits_only else legs
        models = own.model, own.partner_model
        sides.append(
            Side(*models, lives, own.curves, own.interest, own.tables, wanted_legs, variances & each.variances)
        )
    return sides


def _reached(count: int, rows: Flags | None, alternatives: Sequence[Alternative]) -> Flags:
    """Return, by variant and row, whether the row is to be valued."""
    reached = np.ones((1 + len(alternatives), count), np.bool_)
    for position, each in enumerate(alternatives, 1):
        if each.rows is not None:
            reached[position] = each.rows
    if rows is not None:
        reached &= rows
    return reached


def _want_sums(batch: Batch, tasks: Tasks, sides: Sequence[Side], reached: Flags) -> None:
    """Ask for the covariances of each task that has several policies, under each variant that reaches one of them."""
    several = tasks.sizes[:, 0] + tasks.sizes[:, 1] > 1
    if several.any():
        for position, side in enumerate(sides):
            if side.variances:
                batch.sums_left[position] = several & tasks.any_row(reached[position])


def _by_figure(by_row: Floats) -> Floats:
    """Turn figures by variant, row and figure into ones by variant, figure and row, in the same memory.

    Fresh memory for all variants would take longer to get from the system than the figures take to turn.
    """
    variants, rows, figures = by_row.shape
    by_figure = by_row.reshape(variants, figures, rows)
    turned = np.empty((figures, rows))
    for variant in range(variants):
        for start in range(0, rows, CACHED_ROWS):
            turned[:, start : start + CACHED_ROWS] = by_row[variant, start : start + CACHED_ROWS].T
        by_figure[variant] = turned
    return by_figure


def _legs(expenses: bool) -> int:
    """Return how many of the legs a policy has."""
    return LEGS if expenses else PREMIUM + 1


def value(
    engine: Engine,
    expenses: bool,
    wanted: Wanted,
    *,
    premiums: Floats | None = None,
    rows: Flags | None = None,
    alternatives: Sequence[Alternative] = (),
    bundles: Tasks | None = None,
    base: bool = True,
) -> Results:
    """Value the policies, or only these `rows`, and leave the others' figures NaN. All figures are of one policy.

    `premiums` replace the policies' own. `bundles` hold each row once, and get the covariances between their rows.
    Without `base`, only the alternatives are valued, and all premiums must be given.
    """
    policies = engine.policies
    tasks = bundles or Tasks.of_rows(len(policies))
    sides = _sides(engine, alternatives, _legs(expenses), wanted.variances)
    reached = _reached(len(policies), rows, alternatives)
    reached[0] &= base
    batch = _new_batch(engine, wanted, policies.annual_premium if premiums is None else premiums, tasks, reached)
    results = _new_results(policies, wanted, len(sides), len(bundles or ()), min(_legs(expenses), len(ACCOUNTS)))
    _want_sums(batch, tasks, sides, reached)
    summed = batch.sums_left.copy()
    if not reached[0].all():
        results.figures[0] = np.nan

    Pass(policies, tasks, batch, results, engine.stop, bool(wanted.flows and wanted.flows.discounted)).run(sides)

    results = results._replace(figures=_by_figure(results.figures))
    for position, each in enumerate(alternatives, 1):
        if not reached[position].all():
            otherwise = results.figures[0] if each.otherwise is None else each.otherwise
            np.copyto(results.figures[position], otherwise, where=~reached[position])
        if bundles:
            np.copyto(results.covariances[position], results.covariances[0], where=~summed[position])
    months = max(int(results.months[0]), 1)
    return results._replace(
        flows=np.maximum(results.flows[..., :months], 0),
        itemised=np.maximum(results.itemised[..., :months], 0),
        surrenders=np.maximum(results.surrenders[..., :months], 0),
        in_force=results.in_force[..., :months],
    )


def covariances(
    engine: Engine,
    expenses: bool,
    tasks: Tasks,
    premiums: Floats,
    alternatives: Sequence[Alternative] = (),
    leg_scales: Floats | None = None,
) -> Floats:
    """Return the covariances between the policies of each bundle, or between the two bundles of each pair.

    They are by variant, each of the `SUM_VARIANCES`, and task. `leg_scales` are by variant, leg and row.
    """
    policies = engine.policies
    sides = _sides(engine, alternatives, _legs(expenses), True)
    reached = _reached(len(policies), None, alternatives)
    batch = _new_batch(engine, Wanted(), premiums, tasks, np.zeros_like(reached))
    if leg_scales is not None:
        batch = batch._replace(leg_scales=np.array(leg_scales, np.float64, order="C"))
    results = _new_results(policies[np.zeros(0, np.intp)], Wanted(), len(sides), len(tasks), 0)
    _want_sums(batch, tasks, sides, reached)
    summed = batch.sums_left.copy()
    Pass(policies, tasks, batch, results, engine.stop).run(sides)
    return np.where(summed[:, None], results.covariances, results.covariances[0])


def join_levels(model: Records, u: Floats, v: Floats) -> Floats:
    """Return the probability that both lives are alive under a copula, at survival levels u and v."""
    u, v = np.broadcast_arrays(u, v)
    padded = [np.concatenate([level.ravel(), np.ones(-u.size % LANES)]) for level in (u, v)]
    both = np.empty(len(padded[0]))
    calling.call("join_levels", model, *padded, both)
    return both[: u.size].reshape(u.shape)
