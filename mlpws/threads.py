"""Long work on worker threads, while the calling thread stays free to take signals.

Off the main thread, no library can replace the caller's signal handlers, and none of the caller's
thread-local modes of torch apply.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (its BLAS has to be loaded before the libraries are listed)
import torch
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Done = TypeVar("Done")

_worker = threading.local()


@contextmanager
def in_workers(work: Callable[[Item], Done], items: Iterable[Item], workers: int) -> Iterator[Iterator[Done]]:
    """The outcomes in the order of `items`. Leaving the block, as Ctrl-C does, abandons what is left."""
    abandoned, threads = threading.Event(), torch.get_num_threads()

    def prepare() -> None:
        _worker.abandoned = abandoned
        torch.get_num_threads()  # or torch would reset the number below at its first use
        torch.set_num_threads(1)

    pool = ThreadPoolExecutor(workers, initializer=prepare)
    with single_threaded_blas():
        try:
            yield map(_awaited, [pool.submit(work, item) for item in items])
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)
            torch.set_num_threads(threads)


def stop_if_abandoned() -> None:
    """For a worker to call between its steps."""
    if hasattr(_worker, "abandoned") and _worker.abandoned.is_set():
        raise CancelledError


def single_threaded_blas() -> AbstractContextManager[object]:
    """Work is spread over the cores here, and threaded BLAS would round differently on each machine."""
    return _libraries().limit(limits=1, user_api="blas")


@cache
def _libraries() -> ThreadpoolController:
    """Listing them takes longer than a small pass of the filter."""
    return ThreadpoolController()


def _awaited(future: Future[Done]) -> Done:
    # Python runs a signal's handler only when the main thread wakes.
    while wait([future], timeout=0.1).not_done:
        pass
    return future.result()
