"""The kernels as Python calls. Numba is imported on the first of them.

A policy goes to the monthly engine if its model is Markov's without bereavement, its payments are periodic, and that
engine's own bound on its error is within the tolerances. The piece engine takes the others.
"""

import dataclasses
import functools
import importlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers, Records
from twolives.kernels.policies import Policies
from twolives.kernels.records import (
    ACCOUNTS,
    COPULA,
    HORIZON,
    KEY_BITS,
    KEY_HORIZONS,
    LANES,
    LEGS,
    MARKOV,
    NO_KEY,
    SEMI_MARKOV,
    SPAN,
    TIMED,
    TIMINGS,
)

_MOST_PAIRS = 120
"""The monthly engine takes a couple's policies pair by pair. The piece engine's time is linear in their number."""
_FLOW_MONTHS = 12 * (HORIZON + 2)


class Stopped(Exception):
    """The run was called off while a kernel was at work."""


def new_stop() -> Flags:
    """A flag that makes kernels give up, within one policy's time, when it is set."""
    return np.zeros(1, np.bool_)


def _cache() -> Any:
    return importlib.import_module("twolives.kernels.cache")


@dataclass(frozen=True)
class Flows:
    """How the expected payments are to be added up."""

    groups: Integers
    """Each policy's, from 0."""
    timed: bool = False
    """Whether the planes of the phases are wanted too."""
    discounted: bool = False


@dataclass(frozen=True)
class Wanted:
    """What one pass over the policies is to give beside their means."""

    variances: bool = True
    couplings: bool = False
    flows: Flows | None = None


@dataclass(frozen=True)
class Values:
    """Of each policy's legs. Policies run along the last axis, and what wasn't wanted is empty."""

    means: Floats
    covariances: Floats
    """The lower triangle of the matrix, row by row."""
    couplings: Floats
    """By how much each benefit's mean changes with independent lives, and at its two bounds."""
    flows: Floats
    """Expected payments by account, group, plane and month, without the initial expenses."""

    def covariance(self, leg: int, other: int) -> Floats:
        high, low = max(leg, other), min(leg, other)
        found: Floats = self.covariances[high * (high + 1) // 2 + low]
        return found


def _aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """A vector that lies across two cache lines takes twice as long to add to."""
    room = np.zeros(math.prod(shape) + LANES)
    return room[-room.ctypes.data // 8 % LANES :][: len(room) - LANES].reshape(shape)


class _Outputs(NamedTuple):
    """The last arguments of both engines' `values`."""

    means: Floats
    covariances: Floats
    couplings: Floats
    premiums: Floats
    groups: Integers
    discounted: bool
    flows: Floats

    @classmethod
    def of(cls, legs: int, wanted: Wanted, premiums: Floats) -> "_Outputs":
        heights = legs, legs * (legs + 1) // 2 * wanted.variances, 3 * wanted.couplings
        means, covariances, couplings = (np.zeros((height, len(premiums))) for height in heights)
        asked = wanted.flows or Flows(np.zeros(0, np.int64))
        accounts, groups = min(legs, len(ACCOUNTS)) * bool(wanted.flows), np.array(asked.groups, np.int64)
        flows = _aligned_zeros((accounts, groups.max(initial=0) + 1, TIMED if asked.timed else TIMINGS, _FLOW_MONTHS))
        return cls(means, covariances, couplings, np.array(premiums[: len(groups)]), groups, asked.discounted, flows)

    def only_couplings(self) -> "_Outputs":
        return self._replace(means=self.means[:0], covariances=self.covariances[:0], flows=self.flows[:0])


def _monthly_model(model: Records) -> Records | None:
    """The record that the monthly engine takes, if it knows this model."""
    if model.dtype == MARKOV:
        whole = np.zeros(1, SEMI_MARKOV)
        whole["markov"] = model
        return whole
    return None if model.dtype == COPULA or model["fading"][0] else model


def _mend_rounding(means: Floats, covariances: Floats) -> None:
    """It can take a zero below itself, or a correlation beyond 1. A NaN stays one, for the caller to report."""
    np.maximum(means, 0, out=means)
    deviations = []
    with np.errstate(invalid="ignore", over="ignore"):
        for leg in range(len(means) * (len(covariances) > 0)):
            *others, variance = covariances[leg * (leg + 1) // 2 : (leg + 1) * (leg + 2) // 2]
            deviations.append(np.sqrt(np.maximum(variance, 0, out=variance)))
            for covariance, deviation in zip(others, deviations, strict=False):
                bound = deviation * deviations[-1]
                np.minimum(np.maximum(covariance, -bound, out=covariance), bound, out=covariance)


def _by_month(flows: Floats, by_piece: Floats | None) -> Floats:
    """The two engines' flows together, up to the last month that has any."""
    if by_piece is not None:
        monthly, shape = flows, flows.shape[:3]
        flows = by_piece.reshape(*shape, 12, SPAN).swapaxes(3, 4).reshape(*shape, 12 * SPAN)
        flows[..., :_FLOW_MONTHS] += monthly
    return flows[..., : np.flatnonzero(flows.any(axis=(0, 1, 2))).max(initial=0) + 1]


def _pairs(links: Records) -> tuple[Integers, Integers]:
    """The pairs of policies of each LINK that has few, and the link that each belongs to."""
    start, size = links["start"].T, (links["end"] - links["start"]).T
    within = start[0] == start[1]
    cells = size[0] * size[1] * (np.where(within, size[0] * (size[0] - 1) // 2, size[0] * size[1]) <= _MOST_PAIRS)
    link = np.repeat(np.arange(len(links)), cells)
    pairs = start[:, link] + np.divmod(np.arange(len(link)) - (np.cumsum(cells) - cells)[link], size[1, link])
    kept = ~within[link] | (pairs[0] < pairs[1])
    return pairs[:, kept], link[kept]


@dataclass(frozen=True)
class Engine:
    """A batch of policies with a model, its mortality and its interest."""

    policies: Policies
    model: Records
    interest: Records
    terms: Records
    curves: Records
    curve: Integers
    """Each life's position among `curves`; and then that of its curve in widowhood."""
    widowed_curve: Integers
    stop: Flags = field(default_factory=new_stop)
    partner_model: Records | None = None
    """For the policies with an assumed partner, where `model` can't value them."""
    packed_by: "Engine | None" = None
    """Another engine with the same rows and positions of curves, so that only terms that differ are packed again."""

    def __getitem__(self, rows: Integers | Flags) -> Self:
        parts = {name: getattr(self, name)[rows] for name in ("policies", "curve", "widowed_curve")}
        return dataclasses.replace(self, **parts, packed_by=None)

    def but(self, **terms: Any) -> Self:
        """On the same lives, with other values for some of the policies' terms."""
        return dataclasses.replace(self, policies=self.policies.but(**terms), packed_by=self)

    @functools.cached_property
    def _records(self) -> Records:
        if not self.packed_by:
            return self.policies.records(curve=self.curve, widowed_curve=self.widowed_curve)
        return self.policies.repacked(self.packed_by._records, self.packed_by.policies)

    def _models(self, items: Integers, assumed: Flags) -> Iterator[tuple[Records, Integers]]:
        """Each model that is needed, with those of the rows or links that it values."""
        if self.partner_model is None:
            yield self.model, items
            return
        for model, own in ((self.model, items[~assumed[items]]), (self.partner_model, items[assumed[items]])):
            if len(own):
                yield model, own

    def _call(self, engine: str, name: str, model: Records, *arguments: Any) -> None:
        shared = (_cache().work(engine, model.dtype), model, self.curves, self.interest, self.terms, self.stop)
        _cache().call(engine, name, *shared, self._records, *arguments)
        if self.stop[0]:
            raise Stopped

    def _keys(self, model: Records, rows: Integers) -> Integers:
        keys = np.full(len(self.policies), NO_KEY)
        self._call("monthly", "keys", model, rows, keys)
        return keys

    def _by_months(self, model: Records, keys: Integers, order: Integers, careful: bool, out: _Outputs) -> Flags:
        """Which of the policies or pairs in `order` the monthly engine valued accurately."""
        done = np.zeros(order.shape[1], np.bool_)
        if len(done):
            self._call("monthly", "values", model, keys, np.ascontiguousarray(order), careful, done, *out)
        return done

    def _monthly_values(self, model: Records, rows: Integers, out: _Outputs) -> Integers:
        """Returns the rows that are left, and leaves the couplings NaN that it can't give.

        The second round is slower, and more accurate."""
        keys = self._keys(model, rows)
        rows = rows[np.argsort(keys[rows])]
        refused, left = np.split(rows, [np.count_nonzero(keys[rows] == NO_KEY)])
        for careful in (False, True):
            left = left[~self._by_months(model, keys, left[None], careful, out)]
        if len(out.couplings):
            self._by_months(model, keys, rows[np.isnan(out.couplings[0, rows])][None], True, out.only_couplings())
            out.couplings[:, refused] = np.nan
        return np.concatenate([refused, left])

    def _piece_values(self, model: Records, rows: Integers, out: _Outputs, flows: Floats) -> None:
        if len(rows):
            extras = {"couplings": out.couplings, "flows": flows}
            given = out._asdict() | {name: each if len(each) else None for name, each in extras.items()}
            self._call("piece", "values", model, rows, *given.values())

    def value(self, legs: int, wanted: Wanted, premiums: Floats | None = None, rows: Integers | None = None) -> Values:
        """Of all policies, or of these `rows`. The flows are at the `premiums`, by default the policies' own."""
        out = _Outputs.of(legs, wanted, self.policies.annual_premium if premiums is None else premiums)
        by_piece, pieces = np.zeros((*out.flows.shape[:2], out.flows.shape[2] * 12 * SPAN)), False
        for model, own in self._models(np.arange(len(self.policies)) if rows is None else rows, self.policies.assumed):
            if (monthly := _monthly_model(model)) is None:
                self._piece_values(model, own, out, by_piece)
                pieces = True
                continue
            left = self._monthly_values(monthly, own, out)
            pieces |= len(left) > 0
            self._piece_values(model, left, out._replace(couplings=out.couplings[:0]), by_piece)
            if wanted.couplings:
                self._piece_values(model, own[np.isnan(out.couplings[0, own])], out.only_couplings(), by_piece[:0])
        means, covariances, couplings = (each if rows is None else each.take(rows, 1) for each in out[:3])
        _mend_rounding(means, covariances)
        return Values(means, covariances, couplings, _by_month(out.flows, by_piece if pieces else None))

    def _monthly_links(self, model: Records, links: Records, scales: Floats) -> tuple[Floats, Flags]:
        """The covariances, and which of them the monthly engine could give."""
        pairs, link = _pairs(links)
        keys, ahead = self._keys(model, np.flatnonzero(np.bincount(pairs.ravel()))), -self.policies.elapsed[pairs] % 1
        turned = ahead[0] > ahead[1]
        dated = np.where(turned, pairs[::-1], pairs)
        shapes, years = np.divmod(keys[dated], 1 << KEY_HORIZONS * KEY_BITS)
        left = np.lexsort((years.max(axis=0), *shapes))
        left, legs = left[shapes.min(axis=0)[left] >= 0], scales.shape[2]
        found, known = np.zeros((len(link), legs, legs)), np.zeros(len(link), np.bool_)
        for careful in (False, True):
            out = _Outputs.of(0, Wanted(), np.zeros(0))._replace(covariances=np.empty((len(left), LEGS * LEGS)))
            known[left] = self._by_months(model, keys, dated[:, left], careful, out)
            found[left] = out.covariances.reshape(-1, LEGS, LEGS)[:, :legs, :legs]
            left = left[~known[left]]
        found[turned] = found[turned].swapaxes(1, 2)
        accounts = scales[pairs[0]] @ found @ scales[pairs[1]].swapaxes(1, 2)
        sums = [np.bincount(link, each, len(links)) for each in accounts.reshape(len(link), scales.shape[1] ** 2).T]
        count = np.bincount(link, minlength=len(links))
        done = (count > 0) & (np.bincount(link, known, len(links)) == count)
        return np.stack(sums, axis=1, dtype=np.float64).reshape(-1, *accounts.shape[1:]), done

    def links(self, wanted: Records, scales: Floats, deviations: Floats, moved: Integers) -> Floats:
        """For each LINK, the covariances of its first run's accounts with its second's, each pair of policies once.

        `scales` has each leg's multiple by policy, account and leg. Only the correlations come from this engine:
        `deviations` has the standard deviation by policy and leg, which for the `moved` rows is on other lives.
        """
        out = np.empty((len(wanted), scales.shape[1], scales.shape[1]))
        for model, left in self._models(np.arange(len(wanted)), self.policies.assumed[wanted["start"][:, 0]]):
            if (monthly := _monthly_model(model)) is not None:
                out[left], done = self._monthly_links(monthly, wanted[left], self._rescaled(scales, deviations, moved))
                left = left[~done]
            if len(left):
                part = out[left]
                self._call("piece", "links", model, scales * deviations[:, None], wanted[left], part)
                out[left] = part
        return out

    def _rescaled(self, scales: Floats, deviations: Floats, moved: Integers) -> Floats:
        """The multiples that give each leg its own standard deviation on this engine's lives."""
        given, legs = scales, range(scales.shape[2])
        scales = given * np.sqrt(self.policies.multiplicity)[:, None, None]
        if len(moved):
            here = self.value(len(legs), Wanted(), rows=moved)
            variances = np.array([here.covariance(leg, leg) for leg in legs])
            variances[variances <= 1e-14 * here.means**2] = np.inf
            scales[moved] = given[moved] * (deviations[moved] / np.sqrt(variances.T))[:, None]
        return scales

    def present_chances(self) -> Floats:
        """Under a copula anchored at birth: the chance of each couple's present state, or 0."""
        out = np.empty(len(self.policies))
        _cache().call("piece", "present_chances", self.model, self.curves, self._records, out)
        return out


def join_levels(model: Records, u: Floats, v: Floats) -> Floats:
    """Under a copula, for survival levels u and v: the chance that both lives are alive."""
    u, v = np.broadcast_arrays(u, v)
    padded = [np.concatenate([level.ravel(), np.ones(-u.size % LANES)]) for level in (u, v)]
    both = np.empty(len(padded[0]))
    _cache().call("piece", "join_levels", model, *padded, both)
    return both[: u.size].reshape(u.shape)
