"""Hands a batch's tasks to the solvers, in up to three rounds.

Thiele's recursion takes what it can: a Markov model without bereavement, and payments on monthly dates. It tries a
quick way, and then a careful one for what its own error bounds refuse. The quadrature takes all that is left.
"""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from twolives.arrays import Flags, Integers, Records, join_records
from twolives.kernels import calling
from twolives.kernels.messages import NEEDS_FIGURES, Assumptions, Batch, Options, Results, Variant
from twolives.kernels.policies import Policies
from twolives.kernels.records import COPULA, MARKOV, PREMIUM, SEMI_MARKOV
from twolives.kernels.schedule.terms import pays_continuously
from twolives.kernels.tasks import Tasks


class Side(NamedTuple):
    """The assumptions of one variant, and what is wanted under them."""

    model: Records
    partner_model: Records | None
    lives: Records
    curves: Records
    interest: Records
    tables: Records
    legs: int
    variances: bool


def thiele_takes(model: Records) -> bool:
    """Tell whether Thiele's recursion can value policies under a model."""
    if model.dtype == COPULA:
        return False
    return model.dtype == MARKOV or not model["fading"][0]


def _for_thiele(models: Records) -> Records:
    """Return Markov models in the one type of record that Thiele's recursion is compiled for."""
    if models.dtype == SEMI_MARKOV:
        return models
    widened = np.zeros(len(models), SEMI_MARKOV)
    widened["markov"] = models
    return widened


class _Shelf:
    """Arrays of records that go end to end. One that is added twice is there once."""

    def __init__(self) -> None:
        self._arrays: list[Records] = []

    def add(self, array: Records) -> int:
        """Return the position at which an array's records start."""
        start = 0
        for held in self._arrays:
            if held is array or (len(array) < 16 and held.tobytes() == array.tobytes()):
                return start
            start += len(held)
        self._arrays.append(array)
        return start

    def joined(self) -> Records:
        """Return all the records as one array."""
        if len(self._arrays) == 1:
            return self._arrays[0]
        return join_records(self._arrays)


def _assumptions(sides: dict[int, Side]) -> Assumptions:
    """Put together the records of variants whose models have one type. Those that share the most become neighbours."""
    lives, curves, interest, tables = _Shelf(), _Shelf(), _Shelf(), _Shelf()
    mortalities: dict[tuple[bytes, int, int], int] = {}
    variants = []
    for position, side in sides.items():
        own_lives = lives.add(side.lives) // len(side.lives)
        first_curve = curves.add(side.curves)
        first_interest = interest.add(side.interest)
        fields = {
            "model": mortalities.setdefault((side.model.tobytes(), own_lives, first_curve), len(mortalities)),
            "lives": own_lives,
            "first_curve": first_curve,
            "first_interest": first_interest,
            "end_interest": first_interest + len(side.interest),
            "first_table": tables.add(side.tables),
            "position": position,
            "legs": side.legs,
            "variances": side.variances,
        }
        variants.append(tuple(fields[name] for name in Variant.__annotations__))
    listed = np.array(variants, Variant.dtype)
    # The base's tables and interest come last among the variants on its mortality, since the next ones need them too.
    as_base = (listed["first_table"] == 0) & (listed["first_interest"] == 0)
    order = np.lexsort((listed["first_table"], as_base, listed["model"], listed["position"] > 0))

    first = next(iter(sides.values()))
    models = np.frombuffer(bytearray(b"".join(model for model, _, _ in mortalities)), first.model.dtype)
    by_row = lives.joined().reshape(-1, len(first.lives))
    records: list[Any] = [listed[order], models, by_row, curves.joined(), interest.joined(), tables.joined()]
    return Assumptions(*records)


@dataclass
class Pass:
    """One valuation of a batch's tasks, which fills in the results."""

    policies: Policies
    tasks: Tasks
    batch: Batch
    results: Results
    stop: Flags
    discounted: bool = False

    @functools.cached_property
    def _order(self) -> Integers:
        """The tasks' positions, with like ones side by side."""
        return self.tasks.order(self.policies)

    def run(self, sides: Sequence[Side]) -> None:
        """Value the tasks under all variants. The base comes first, since the others charge its premiums."""
        if not len(self.tasks):
            return
        if all(side.partner_model is None for side in sides):
            self._by_type_of_model(sides, np.ones(len(self.tasks), np.bool_))
            return
        assumed = self.policies.assumed[self.tasks.starts[:, 0]]
        self._by_type_of_model(sides, ~assumed)
        partnered = [side if side.partner_model is None else side._replace(model=side.partner_model) for side in sides]
        self._by_type_of_model(partnered, assumed)

    def _by_type_of_model(self, sides: Sequence[Side], chosen: Flags) -> None:
        """Value the `chosen` tasks under the variants that need the same kernels, and then under the next such."""
        alike: dict[tuple[bool, np.dtype[np.void]], dict[int, Side]] = {}
        for position, side in enumerate(sides):
            alike.setdefault((thiele_takes(side.model), side.model.dtype), {})[position] = side
        for (by_thiele, _), own in alike.items():
            assumptions = _assumptions(own)
            if by_thiele:
                self._by_both_solvers(assumptions, chosen)
            else:
                self._round("quadrature", assumptions, chosen, careful=True)

    def _by_both_solvers(self, assumptions: Assumptions, chosen: Flags) -> None:
        """Take the three rounds, so that each variant of a row goes to the first round that can value it.

        A row that the quick round refuses under the base has no premium yet. Its other variants wait for that, and then
        start from the quick round too. So they come out as they would in a valuation of their own.
        """
        models: Any = assumptions.models
        records: Any = _for_thiele(models)
        for_thiele = assumptions._replace(models=records)
        continuous = self._continuous(assumptions)
        for _ in range(2):
            with self._set_aside(continuous):
                self._round("thiele", for_thiele, chosen, careful=False)
            waiting = (self.batch.rows_left[0] & NEEDS_FIGURES).astype(np.bool_) & ~continuous
            waiting[0] = False
            with self._set_aside(waiting):
                with self._set_aside(continuous):
                    self._round("thiele", for_thiele, chosen, careful=True)
                self._round("quadrature", assumptions, chosen, careful=True)
            if not waiting.any():
                return

    def _continuous(self, assumptions: Assumptions) -> Flags:
        """Tell, by variant and row, whether a leg that is wanted has continuous payments."""
        variants: Any = assumptions.variants
        benefits, premiums = pays_continuously(self.policies)
        found = np.zeros(self.batch.rows_left.shape, np.bool_)
        for position, legs in zip(variants["position"], variants["legs"], strict=True):
            found[position] = benefits | premiums if legs > PREMIUM else benefits
        return found

    @contextlib.contextmanager
    def _set_aside(self, flagged: Flags) -> Iterator[None]:
        """Hide for a while what some rows and their tasks lack. They are `flagged` by variant and row."""
        if not flagged.any():
            yield
            return
        tasks = np.array([self.tasks.any_row(rows) for rows in flagged])
        rows_left = self.batch.rows_left[flagged]
        sums_left = self.batch.sums_left[tasks]
        self.batch.rows_left[flagged] = 0
        self.batch.sums_left[tasks] = False
        yield
        self.batch.rows_left[flagged] = rows_left
        self.batch.sums_left[tasks] = sums_left

    def _round(self, solver: str, assumptions: Assumptions, chosen: Flags, careful: bool) -> None:
        """Give a solver those of the `chosen` tasks that still lack something under these assumptions."""
        variants: Any = assumptions.variants
        rows_left = self.batch.rows_left[variants["position"]].any(axis=0)
        left = self.batch.sums_left[variants["position"]].any(axis=0)
        if rows_left.any():
            left |= self.tasks.any_row(rows_left)
        left &= chosen
        if not left.any():
            return
        order = self._order if left.all() else self._order[left[self._order]]
        options = Options(self.tasks.pairs, careful, self.discounted, self.stop)
        models: Any = assumptions.models
        work = calling.own_block(), calling.own_solver(solver, models.dtype)
        variety = f"{solver} {models.dtype.names}"
        calling.call("value_tasks", *work, assumptions, self.batch, order, options, self.results, variety=variety)
        if self.stop[0]:
            raise calling.Stopped
