"""How many cores a run may use, and keeping the libraries from using more."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import scipy.linalg  # noqa: F401  (its BLAS has to be loaded before the libraries are listed)
import torch
from threadpoolctl import ThreadpoolController

SHARE: ContextVar[int] = ContextVar("cores", default=0)  # of the work in hand; 0 outside any
# Listing the libraries takes longer than a small pass of the filter.
_libraries = cache(ThreadpoolController)


def usable_cores() -> int:
    """The least that torch's threads, OMP_NUM_THREADS, the affinity and a container's quota allow."""
    if share := SHARE.get():
        return share
    limits = [torch.get_num_threads(), *cgroup_quotas()]
    limits.append(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["OMP_NUM_THREADS"].partition(",")[0]))
    return max(min(limits), 1)


def cgroup_quotas(
    groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """In cores, of this process's control groups and those above them, in either version of cgroups."""
    for line in groups.read_text().splitlines() if groups.exists() else ():
        _, controllers, own = line.split(":", 2)
        names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        for group in (Path(own.lstrip("/")), *Path(own.lstrip("/")).parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                text = " ".join((root / controllers / group / name).read_text() for name in names)
                quota, period = map(int, text.split())
                yield from [math.ceil(quota / period)] * (quota > 0)


@contextmanager
def claimed_cores() -> Iterator[int]:
    """Within it, only `in_workers` spreads work, and torch and the BLAS keep to one thread.

    Their own threads would round differently on each machine, and OpenMP's hang in a process that the caller forked.
    """
    cores, threads = usable_cores(), torch.get_num_threads()
    token = SHARE.set(cores)
    torch.set_num_threads(1)
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield cores
    finally:
        torch.set_num_threads(threads)
        SHARE.reset(token)
