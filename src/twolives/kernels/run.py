"""The kernels as Python functions."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from twolives.kernels.cache import call
from twolives.kernels.records import LANES, MOMENTS, PAYMENT, YEARS
from twolives.kernels.workspace import ROWS, workspace

Records: TypeAlias = NDArray[np.void]
Floats: TypeAlias = NDArray[np.float64]


class Stopped(Exception):
    """The run was called off while a kernel was at work."""


def _payments(legs: int) -> Records:
    return np.empty((legs, ROWS * YEARS), PAYMENT)


def new_stop() -> NDArray[np.bool_]:
    """A flag that makes kernels give up, within one policy's time, when it is set."""
    return np.zeros(1, np.bool_)


@dataclass(frozen=True)
class Engine:
    """A model with its mortality and interest, ready to value POLICY records that point into `curves`."""

    model: Records
    curves: Records
    interest: Records
    stop: NDArray[np.bool_] = field(default_factory=new_stop)

    def _call(self, name: str, *arguments: Any) -> None:
        call(name, workspace(), self.model, self.curves, self.interest, self.stop, *arguments)
        if self.stop[0]:
            raise Stopped

    def moments(self, policies: Records) -> Records:
        out = np.empty(len(policies), MOMENTS)
        self._call("moments", policies, out)
        return out

    def pairs(self, policies: Records, wanted: Records) -> Floats:
        """For each PAIR, the covariances BB, BA, AB and AA of benefits B and premium annuities A."""
        out = np.empty((len(wanted), 4))
        self._call("pairs", policies, wanted, out)
        return out

    def couplings(self, policies: Records, moments: Records) -> Floats:
        """Each benefit's mean with independent lives, and its two bounds."""
        out = np.repeat(moments["benefit_pv"][:, None], 3, axis=1)
        self._call("couplings", policies, np.ascontiguousarray(moments["parts"]), out)
        return out

    def cashflows(self, policies: Records, moments: Records, groups: NDArray[np.int64], per_year: int) -> Floats:
        """Expected payments by benefit or premium, group and period. `annual_premium` must be filled in."""
        out = np.zeros((2, groups.max(initial=0) + 1, YEARS * per_year))
        self._call(
            "cashflows", policies, np.ascontiguousarray(moments["parts"]), groups, per_year, _payments(1)[0], out
        )
        return out

    def trace(self, policy: Records, parts: int) -> tuple[Floats, Records, Records]:
        """One policy's steps (end, chances of x first, y first, x second, y second), benefits and unit premiums.

        The second deaths mean something only if the policy depends on them.
        """
        payments = _payments(2)
        deaths = np.empty((payments.shape[1], 5))
        counts = np.zeros(3, np.int64)
        self._call("trace", policy, parts, payments, deaths, counts)
        cells, benefits, premiums = counts
        return deaths[:cells], payments[0, :benefits], payments[1, :premiums]

    def present_chances(self, policies: Records) -> Floats:
        """Under a copula anchored at birth: the chance of each couple's present state, or 0."""
        out = np.empty(len(policies))
        call("present_chances", self.model, self.curves, policies, out)
        return out


def join_levels(model: Records, u: Floats, v: Floats) -> Floats:
    """Under a copula, for survival levels u and v: the chance that both lives are alive."""
    u, v = np.broadcast_arrays(u, v)
    padded = [np.concatenate([level.ravel(), np.ones(-u.size % LANES)]) for level in (u, v)]
    both = np.empty(len(padded[0]))
    call("join_levels", model, *padded, both)
    return both[: u.size].reshape(u.shape)
