"""Work on threads.

Off the main thread, no library can replace the caller's signal handlers, and none of the caller's
thread-local modes of torch apply.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

import torch

Item = TypeVar("Item")
Done = TypeVar("Done")

_worker = threading.local()


@contextmanager
def in_threads(
    work: Callable[[Item], Done], items: Sequence[Item], workers: int, on_report: Callable[..., Any]
) -> Iterator[Iterator[Done]]:
    abandoned, reporting, threads = threading.Event(), threading.Lock(), torch.get_num_threads()

    def one_at_a_time(*arguments: Any) -> None:
        with reporting:
            on_report(*arguments)

    pool = ThreadPoolExecutor(workers or 1, initializer=become_worker, initargs=(abandoned, one_at_a_time))
    try:
        yield map(_awaited, [pool.submit(work, item) for item in items])
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)


def become_worker(abandoned: threading.Event, on_report: Callable[..., Any]) -> None:
    _worker.abandoned, _worker.on_report = abandoned, on_report
    torch.get_num_threads()  # or torch would reset the number below at its first use
    torch.set_num_threads(1)


def report(*arguments: Any) -> None:
    """For a worker to tell the caller how far it is."""
    _worker.on_report(*arguments)


def stop_if_abandoned() -> None:
    """For a worker to call between its steps."""
    if hasattr(_worker, "abandoned") and _worker.abandoned.is_set():
        raise CancelledError


def _awaited(future: Future[Done]) -> Done:
    # Python runs a signal's handler only when the main thread wakes.
    while wait([future], timeout=0.1).not_done:
        stop_if_abandoned()
    return future.result()
