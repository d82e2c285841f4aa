"""The kernels as Python calls. Numba is imported on the first of them."""

import dataclasses
import functools
import importlib
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers, Records
from twolives.kernels.policies import Policies
from twolives.kernels.records import LANES, LEGS, SPAN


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
    curves: Records
    curve: Integers
    """Each life's position among `curves`; and then that of its curve in widowhood."""
    widowed_curve: Integers
    stop: Flags = field(default_factory=new_stop)

    def __getitem__(self, rows: Integers | Flags) -> Self:
        return dataclasses.replace(
            self, policies=self.policies[rows], curve=self.curve[rows], widowed_curve=self.widowed_curve[rows]
        )

    @functools.cached_property
    def _records(self) -> Records:
        return self.policies.records(curve=self.curve, widowed_curve=self.widowed_curve)

    def _call(self, name: str, *arguments: Any) -> None:
        shared = (_cache().work(self.model.dtype), self.model, self.curves, self.interest, self.stop, self._records)
        _cache().call(name, *shared, *arguments)
        if self.stop[0]:
            raise Stopped

    def moments(self) -> Moments:
        out = Moments(np.empty((LEGS, len(self.policies))), np.empty((LEGS * (LEGS + 1) // 2, len(self.policies))))
        self._call("moments", out.means, out.covariances)
        return out

    def links(self, wanted: Records, deviations: Floats) -> Floats:
        """For each LINK, the covariances of its first run's legs with its second's; within one run, of each pair once.

        Only the correlations come from this engine. `deviations` has the standard deviations, by policy and leg.
        """
        out = np.empty((len(wanted), LEGS, LEGS))
        self._call("links", np.ascontiguousarray(deviations), wanted, out)
        return out

    def couplings(self) -> Floats:
        """By how much each benefit's mean changes with independent lives, and at its two bounds."""
        out = np.zeros((3, len(self.policies)))
        self._call("couplings", out)
        return out

    def payments(self, scales: Floats, groups: Integers, periods: int, discounted: bool = False) -> Floats:
        """Expected payments by leg, group, year and period, given a multiplier for each policy and leg.

        A year has 1 or 12 periods, or one for each of the SLOTS.
        """
        out = np.zeros((LEGS, int(groups.max(initial=0)) + 1, periods * SPAN))
        self._call("payments", np.ascontiguousarray(scales), discounted, groups.astype(np.int64), out)
        flows = out.reshape(LEGS, -1, periods, SPAN).swapaxes(2, 3)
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
