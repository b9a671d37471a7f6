"""How many cores a run may use, and keeping the libraries from using more."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import scipy.linalg  # noqa: F401  (its BLAS has to be loaded before the libraries are listed)
import torch
from threadpoolctl import ThreadpoolController

from mlpws.runtime.processes import allowed_cores

SHARE: ContextVar[int] = ContextVar("cores", default=0)  # the cores of the work in hand; 0 outside any
# Listing the libraries takes longer than a small pass of the filter.
_libraries = cache(ThreadpoolController)


def usable_cores() -> int:
    """Return the number of cores that the work in hand was given, or outside any work, all that are allowed."""
    return SHARE.get() or allowed_cores()


@contextmanager
def claimed_cores() -> Iterator[int]:
    """Keep torch and the BLAS to one thread, so that only `in_workers` spreads work, and give the number of cores.

    Their own threads would round differently on each machine, and OpenMP's hang in a process that the caller forked.
    """
    cores = usable_cores()
    threads = torch.get_num_threads()
    token = SHARE.set(cores)
    torch.set_num_threads(1)
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield cores
    finally:
        torch.set_num_threads(threads)
        SHARE.reset(token)
