"""The kernels as Python functions. Numba is imported by the first call."""

import functools
import threading
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from twolives.kernels.records import LANES, MOMENTS, PAYMENT, YEARS

Records: TypeAlias = NDArray[np.void]
Floats: TypeAlias = NDArray[np.float64]
_local = threading.local()
_loading = threading.Lock()


class Stopped(Exception):
    """The run was called off while a kernel was at work."""


@functools.cache
def _compiled(name: str) -> Any:
    from twolives.kernels import cache, entries

    return cache.compiled(getattr(entries, name))


def _entry(name: str) -> Any:
    with _loading:
        return _compiled(name)


def _work() -> Records:
    """This thread's scratch memory. Only the pages that a policy needs are ever touched."""
    from twolives.kernels.grid import WORK

    if not hasattr(_local, "work"):
        memory = np.empty(WORK.itemsize + 64, np.uint8)
        start = -memory.ctypes.data % 64
        _local.work = memory[start : start + WORK.itemsize].view(WORK)
    work: Records = _local.work
    return work


def _payments(legs: int) -> Records:
    from twolives.kernels.grid import ROWS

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

    def _call(self, name: str, *arguments: Any) -> Any:
        result = _entry(name)(_work(), self.model, self.curves, self.interest, self.stop, *arguments)
        if self.stop[0]:
            raise Stopped
        return result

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
        """One policy's steps (end, then chances of x first, y first, x second, y second), benefits and unit premiums."""
        payments = _payments(2)
        deaths = np.empty((payments.shape[1], 5))
        cells, benefits, premiums = self._call("trace", policy, parts, payments, deaths)
        return deaths[:cells], payments[0, :benefits], payments[1, :premiums]

    def present_chances(self, policies: Records) -> Floats:
        """Under a copula anchored at birth: the chance of each couple's present state, or 0."""
        out = np.empty(len(policies))
        _entry("present_chances")(self.model, self.curves, policies, out)
        return out


def join_levels(model: Records, u: Floats, v: Floats) -> tuple[Floats, Floats]:
    """Under a copula, for survival levels u and v: the chances that both lives are alive, and that only the second is."""
    u, v = np.broadcast_arrays(u, v)
    padded = [np.concatenate([level.ravel(), np.ones(-u.size % LANES)]) for level in (u, v)]
    both, only_second = np.empty((2, len(padded[0])))
    _entry("join_levels")(model, *padded, both, only_second)
    return both[: u.size].reshape(u.shape), only_second[: u.size].reshape(u.shape)
