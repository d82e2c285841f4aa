"""The kernels as Python calls. Numba is imported on the first of them."""

import dataclasses
import functools
import importlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers, Records
from twolives.kernels.policies import Policies
from twolives.kernels.records import LANES, NET_LEGS, SPAN


class Stopped(Exception):
    """The run was called off while a kernel was at work."""


def new_stop() -> Flags:
    """A flag that makes kernels give up, within one policy's time, when it is set."""
    return np.zeros(1, np.bool_)


def _cache() -> Any:
    return importlib.import_module("twolives.kernels.cache")


@dataclass(frozen=True)
class Moments:
    """Of each policy's legs. Policies run along the last axis."""

    means: Floats
    covariances: Floats
    """The lower triangle of the matrix, row by row."""

    def covariance(self, leg: int, other: int) -> Floats:
        high, low = max(leg, other), min(leg, other)
        found: Floats = self.covariances[high * (high + 1) // 2 + low]
        return found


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

    def __getitem__(self, rows: Integers | Flags) -> Self:
        return dataclasses.replace(
            self, policies=self.policies[rows], curve=self.curve[rows], widowed_curve=self.widowed_curve[rows]
        )

    @functools.cached_property
    def _records(self) -> Records:
        return self.policies.records(curve=self.curve, widowed_curve=self.widowed_curve)

    def _models(self, assumed: Flags) -> Iterator[tuple[Records, Any]]:
        """Each model that is needed, with its rows."""
        if self.partner_model is None or not assumed.any():
            yield self.model, np.s_[:]
            return
        if not assumed.all():
            yield self.model, np.flatnonzero(~assumed)
        yield self.partner_model, np.flatnonzero(assumed)

    def _call(self, name: str, model: Records, *arguments: Any) -> None:
        shared = (_cache().work(model.dtype), model, self.curves, self.interest, self.terms, self.stop)
        _cache().call(name, *shared, *arguments)
        if self.stop[0]:
            raise Stopped

    def _by_policy(self, name: str, *heights: int) -> list[Floats]:
        """Call an entry that fills arrays of these heights, with a column for each policy."""
        whole = [np.zeros((height, len(self.policies))) for height in heights]
        for model, rows in self._models(self.policies.assumed):
            parts = [np.ascontiguousarray(each[:, rows]) for each in whole]
            self._call(name, model, self._records[rows], *parts)
            for each, part in zip(whole, parts, strict=True):
                each[:, rows] = part
        return whole

    def moments(self, legs: int = NET_LEGS) -> Moments:
        return Moments(*self._by_policy("moments", legs, legs * (legs + 1) // 2))

    def links(self, wanted: Records, deviations: Floats) -> Floats:
        """For each LINK, the covariances of its first run's accounts with its second's, each pair of policies once.

        Only the correlations come from this engine. `deviations` has, by policy, account and leg, the leg's standard
        deviation times its multiple in the account.
        """
        out = np.empty((len(wanted), deviations.shape[1], deviations.shape[1]))
        for model, links in self._models(self.policies.assumed[wanted["start"][:, 0]]):
            part = out[links]
            self._call("links", model, self._records, np.ascontiguousarray(deviations), wanted[links], part)
            out[links] = part
        return out

    def couplings(self) -> Floats:
        """By how much each benefit's mean changes with independent lives, and at its two bounds."""
        return self._by_policy("couplings", 3)[0]

    def payments(self, scales: Floats, groups: Integers, periods: int, discounted: bool = False) -> Floats:
        """Expected payments by account, group, year and period, given each leg's multiple by policy, account and leg.

        A year has 1 or 12 periods, or one for each of the SLOTS.
        """
        out = np.zeros((scales.shape[1], int(groups.max(initial=0)) + 1, periods * SPAN))
        for model, rows in self._models(self.policies.assumed):
            own = np.ascontiguousarray(scales[rows]), discounted, groups[rows].astype(np.int64)
            self._call("payments", model, self._records[rows], *own, out)
        flows = out.reshape(len(out), -1, periods, SPAN).swapaxes(2, 3)
        flows[:, :, 1, 0] += flows[:, :, 0, -1]  # a maturity on the valuation date has no earlier year to belong to
        return flows[:, :, 1:]

    def present_chances(self) -> Floats:
        """Under a copula anchored at birth: the chance of each couple's present state, or 0."""
        out = np.empty(len(self.policies))
        _cache().call("present_chances", self.model, self.curves, self._records, out)
        return out


def join_levels(model: Records, u: Floats, v: Floats) -> Floats:
    """Under a copula, for survival levels u and v: the chance that both lives are alive."""
    u, v = np.broadcast_arrays(u, v)
    padded = [np.concatenate([level.ravel(), np.ones(-u.size % LANES)]) for level in (u, v)]
    both = np.empty(len(padded[0]))
    _cache().call("join_levels", model, *padded, both)
    return both[: u.size].reshape(u.shape)
