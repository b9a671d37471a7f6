"""Workers. Each is a thread, which does an item itself or hands it to a helper process if one is free.

The calling thread only waits. So signals reach the caller's own handlers, no library can replace those, and none of
the caller's thread-local modes of torch apply.
"""

import contextvars
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import torch

from mlpws.runtime.abandoning import ABANDONED, stop_if_abandoned
from mlpws.runtime.workers import helpers
from mlpws.runtime.workers.cores import SHARE, claimed_cores, usable_cores

Item = TypeVar("Item")
Done = TypeVar("Done")

# Nominal seconds of work that pay for copying it, and for starting one more helper.
_WORTH_COPYING, _WORTH_A_HELPER = 0.1, 1.5
_LONGEST_EXIT = 2.0  # seconds; a library may have started a thread that stays


@contextmanager
def in_workers(
    work: Callable[[Item], Done],
    items: Sequence[Item],
    threads_each: int = 1,
    portable_seconds: float = 0.0,
    on_report: Callable[..., Any] = lambda *_: None,
) -> Iterator[Iterator[Done]]:
    """The outcomes in the order of `items`. Leaving the block, as Ctrl-C does, abandons what is left.

    Threads gain nothing on work that is made of many small calls, since they queue for the interpreter. If such work
    matters only through its outcome and what it hands to `report`, the caller says in `portable_seconds` how long
    it is, and helpers may take it.
    """
    is_worth_it = portable_seconds > _WORTH_COPYING and not helpers.IS_ON_COPY.get()
    packed, abandoned = helpers.packed(work) if is_worth_it else None, threading.Event()
    own_copy, turn = pickle.loads(packed) if packed else work, threading.Lock()

    def do(item: Item) -> Done:
        ABANDONED.set(abandoned)
        helpers.ON_REPORT.set(on_report)
        SHARE.set(max(cores // workers, 1))
        torch.get_num_threads()  # or torch would reset the number below at its first use
        torch.set_num_threads(1)
        if packed is None or (packed_item := helpers.packed(item)) is None:
            return work(item)
        # A copy can lie differently in memory, and so round differently. Hence the work here is on a copy too.
        while helpers.are_all_taken():
            # Two threads on such work are slower than one, so the others wait for their turn or for a helper.
            if turn.acquire(timeout=0.005):
                try:
                    return pickle.loads(helpers.answer(own_copy, packed_item))
                finally:
                    turn.release()
            stop_if_abandoned()
        return pickle.loads(helpers.delegated(packed, packed_item) or helpers.answer(own_copy, packed_item))

    is_outermost = ABANDONED.get() is None
    before = _system_threads() if is_outermost else set()
    with claimed_cores() as cores:
        workers = max(min(cores // threads_each, len(items)), 1)
        if packed:
            helpers.start(min(workers - 1, int(portable_seconds / _WORTH_A_HELPER)))
        pool = ThreadPoolExecutor(workers)
        try:
            yield map(_awaited, [pool.submit(contextvars.copy_context().run, do, item) for item in items])
        finally:
            abandoned.set()
            helpers.stop_those_busy_with(packed)
            pool.shutdown(cancel_futures=True)
            if is_outermost:
                _await_exit(_system_threads() - before - {each.native_id for each in threading.enumerate()})


def expect_work(seconds: float) -> None:
    """Start the helpers for so many nominal seconds now, since they take a while."""
    if not helpers.IS_ON_COPY.get():
        helpers.start(min(usable_cores() - 1, int(seconds / _WORTH_A_HELPER)))


def _awaited(future: Future[Done]) -> Done:
    # Python runs a signal's handler only when the main thread wakes.
    while wait([future], timeout=0.1).not_done:
        stop_if_abandoned()
    return future.result()


def _system_threads() -> set[int | None]:
    """Empty but on Linux."""
    return {int(path.name) for path in Path("/proc/self/task").glob("*")}


def _await_exit(ending: set[int | None]) -> None:
    """A joined thread has yet to free MKL's buffers, under a lock that a fork by the caller would copy for ever."""
    deadline = time.monotonic() + _LONGEST_EXIT
    while ending & _system_threads() and time.monotonic() < deadline:
        time.sleep(1e-4)
