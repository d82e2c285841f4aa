"""How many cores to use. Imports nothing heavy, since the command asks before it loads Polars."""

import contextlib
import math
import os
from pathlib import Path


def available_threads(cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    folders = [cgroups]
    with contextlib.suppress(OSError, IndexError):
        own = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].splitlines()[0])
        folders += [cgroups / folder for folder in (own, *own.parents)]
    limits = [[folder / "cpu.max"] for folder in folders]
    for files in [*limits, [cgroups / "cpu/cpu.cfs_quota_us", cgroups / "cpu/cpu.cfs_period_us"]]:
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores
