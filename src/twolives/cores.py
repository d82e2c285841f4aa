"""Finds how many cores a run may use. It imports nothing heavy, since the command asks before it loads Polars."""

import contextlib
import functools
import math
import os
from pathlib import Path


def _quota_files(cgroups: Path) -> list[list[Path]]:
    """Return the files that may hold a container's quota and period: one file in cgroups version 2, and two in 1."""
    folders = [cgroups]
    with contextlib.suppress(OSError, IndexError):
        own = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].splitlines()[0])
        folders += [cgroups / folder for folder in (own, *own.parents)]
    version_1 = [cgroups / "cpu/cpu.cfs_quota_us", cgroups / "cpu/cpu.cfs_period_us"]
    return [*([folder / "cpu.max"] for folder in folders), version_1]


@functools.cache
def _quota(cgroups: Path) -> float:
    """Return the cores that a container's quota allows, or infinity. It is read once in each process."""
    cores = math.inf
    for files in _quota_files(cgroups):
        with contextlib.suppress(OSError, ValueError):  # there is no such file, or the quota is "max"
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


def available_threads(cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """Return how many cores this process may use, within its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(cores, _quota(cgroups)))
