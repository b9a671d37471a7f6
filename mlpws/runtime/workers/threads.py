"""`in_workers`. Each worker is a thread, which does an item itself or hands it to a worker process if one is free.

The calling thread only waits. So signals reach the caller's own handlers, no library can replace those, and none of
the caller's thread-local modes of torch apply.
"""

import contextvars
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import torch

from mlpws.runtime import processes
from mlpws.runtime.abandoning import ABANDONED, stop_if_abandoned
from mlpws.runtime.workers import copies
from mlpws.runtime.workers.cores import SHARE, claimed_cores, usable_cores

Item = TypeVar("Item")
Done = TypeVar("Done")

_WORTH_COPYING = 0.1  # nominal seconds of work that pay for copying it
_WORTH_A_PROCESS = 1.5  # nominal seconds of work that pay for starting one more process
_LONGEST_EXIT = 2.0  # seconds to wait for threads to end; a library may have started one that stays


@contextmanager
def in_workers(
    work: Callable[[Item], Done],
    items: Sequence[Item],
    threads_each: int = 1,
    portable_seconds: float = 0.0,
    on_report: Callable[..., Any] = lambda *_: None,
) -> Iterator[Iterator[Done]]:
    """Do `work` on all items side by side, and give an iterator of the outcomes, in the order of `items`.

    Leaving the block, as Ctrl-C does, abandons what is left. An item takes up `threads_each` cores.

    Threads gain nothing on work that is made of many small calls, since they queue for the interpreter. Work is
    *portable* if it matters only through its outcome and what it hands to `report`, which goes to `on_report`. For such
    work, the caller says in `portable_seconds` how long all items take on one core, and processes may then take them.
    """
    packed_work = None
    if portable_seconds > _WORTH_COPYING and not copies.IS_ON_COPY.get():
        packed_work = copies.packed(work)
    do_item = work if packed_work is None else _PortableWork(work, packed_work)
    abandoned = threading.Event()
    all_started = threading.Event()

    def do_in_thread(item: Item) -> Done:
        ABANDONED.set(abandoned)
        # A pool loses track of a thread if Ctrl-C comes while it starts that thread, which must then not be at work.
        all_started.wait()
        stop_if_abandoned()
        copies.ON_REPORT.set(on_report)
        SHARE.set(max(cores // workers, 1))
        torch.get_num_threads()  # or torch would reset the number below at its first use
        torch.set_num_threads(1)
        with torch.no_grad():  # as in the calling thread; what trains asks for gradients
            return do_item(item)

    with ExitStack() as stack:
        cores = stack.enter_context(claimed_cores())
        workers = max(min(cores // threads_each, len(items)), 1)
        if packed_work is not None:
            processes.start(min(workers - 1, int(portable_seconds / _WORTH_A_PROCESS)))
        if ABANDONED.get() is None:  # and so this is not within another's work
            stack.enter_context(_leaving_no_threads())
        pool = ThreadPoolExecutor(workers)
        try:
            futures = [pool.submit(contextvars.copy_context().run, do_in_thread, item) for item in items]
            all_started.set()
            yield map(_awaited, futures)
        finally:
            abandoned.set()
            all_started.set()
            pool.shutdown(cancel_futures=True)


def expect_work(seconds: float) -> None:
    """Start the processes for so many nominal seconds of work now, since they take a while to get ready."""
    if not copies.IS_ON_COPY.get():
        processes.start(min(usable_cores() - 1, int(seconds / _WORTH_A_PROCESS)))


class _PortableWork:
    """Work that a thread hands to a free process. If there is none, or that fails, the thread does it on a copy."""

    def __init__(self, work: Callable[[Any], Any], packed_work: bytes) -> None:
        self._original = work
        self._packed = packed_work
        self._copy = pickle.loads(packed_work)
        self._turn = threading.Lock()

    def __call__(self, item: Any) -> Any:
        packed_item = copies.packed(item)
        if packed_item is None:
            return self._original(item)
        return pickle.loads(self._packed_outcome(packed_item))

    def _packed_outcome(self, item: bytes) -> bytes:
        # Two threads on such work are slower than one, so the others wait for their turn or for a process.
        while processes.are_all_taken():
            if self._turn.acquire(timeout=0.005):
                try:
                    return copies.do_here(self._copy, item)
                finally:
                    self._turn.release()
            stop_if_abandoned()
        return copies.do_in_free_process(self._packed, item) or copies.do_here(self._copy, item)


def _awaited(future: Future[Done]) -> Done:
    # Python runs a signal's handler only when the main thread wakes.
    while wait([future], timeout=0.1).not_done:
        stop_if_abandoned()
    return future.result()


@contextmanager
def _leaving_no_threads() -> Iterator[None]:
    """Wait at the end of the block until the system has ended the threads that Python has joined in it.

    A joined thread has yet to free MKL's buffers, under a lock that a fork by the user would copy for ever.
    """
    before = _system_threads()
    try:
        yield
    finally:
        ending = _system_threads() - before - {each.native_id for each in threading.enumerate()}
        deadline = time.monotonic() + _LONGEST_EXIT
        while ending & _system_threads() and time.monotonic() < deadline:
            time.sleep(1e-4)


def _system_threads() -> set[int | None]:
    """Return the ids of this process's threads as Linux knows them, and an empty set on other systems."""
    return {int(path.name) for path in Path("/proc/self/task").glob("*")}
