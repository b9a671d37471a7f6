"""The cores that this process may use, found without importing any numerical library."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def allowed_cores() -> int:
    """The least that torch's threads, OMP_NUM_THREADS, the affinity and a container's quota allow."""
    limits = [*cgroup_quotas()]
    if threads := getattr(sys.modules.get("torch"), "get_num_threads", None):
        limits.append(threads())
    limits.append(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["OMP_NUM_THREADS"].partition(",")[0]))
    return max(min(limits), 1)


def cgroup_quotas(
    groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """In cores, of this process's control groups and those above them, in either version of cgroups."""
    for line in groups.read_text("utf-8", "surrogateescape").splitlines() if groups.exists() else ():
        _, controllers, own = line.split(":", 2)
        names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        for group in (Path(own.lstrip("/")), *Path(own.lstrip("/")).parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                text = " ".join((root / controllers / group / name).read_text("ascii") for name in names)
                quota, period = map(int, text.split())
                yield from [math.ceil(quota / period)] * (quota > 0)
