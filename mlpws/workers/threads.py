"""Work on threads.

Off the main thread, no library can replace the caller's signal handlers, and none of the caller's
thread-local modes of torch apply.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import torch

Item = TypeVar("Item")
Done = TypeVar("Done")

_worker = threading.local()
_LONGEST_EXIT = 2.0  # seconds; a library may have started a thread that stays


@contextmanager
def in_threads(
    work: Callable[[Item], Done], items: Sequence[Item], workers: int, on_report: Callable[..., Any]
) -> Iterator[Iterator[Done]]:
    abandoned, reporting, threads = threading.Event(), threading.Lock(), torch.get_num_threads()

    def one_at_a_time(*arguments: Any) -> None:
        with reporting:
            on_report(*arguments)

    before = _system_threads()
    pool = ThreadPoolExecutor(workers or 1, initializer=become_worker, initargs=(abandoned, one_at_a_time))
    try:
        yield map(_awaited, [pool.submit(work, item) for item in items])
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)
        _await_exit(_system_threads() - before - {each.native_id for each in threading.enumerate()})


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


def _system_threads() -> set[int | None]:
    """Empty but on Linux, where alone we fork."""
    return {int(path.name) for path in Path("/proc/self/task").glob("*")}


def _await_exit(ending: set[int | None]) -> None:
    """A thread that was joined still has to free MKL's buffers, under a lock that a fork now would copy for ever."""
    deadline = time.monotonic() + _LONGEST_EXIT
    while ending & _system_threads() and time.monotonic() < deadline:
        time.sleep(1e-4)


def _awaited(future: Future[Done]) -> Done:
    # Python runs a signal's handler only when the main thread wakes.
    while wait([future], timeout=0.1).not_done:
        stop_if_abandoned()
    return future.result()
