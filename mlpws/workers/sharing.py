"""Sharing work among threads or processes. Which it is, and how many, never changes a result."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS has to be loaded before the libraries are listed)
import torch
from threadpoolctl import ThreadpoolController

from mlpws.workers.processes import in_processes
from mlpws.workers.threads import Done, Item, in_threads

_WORTH_FORKING = 0.5  # seconds


@contextmanager
def in_workers(
    work: Callable[[Item], Done],
    items: Sequence[Item],
    threads_each: int = 1,
    forkable_seconds: float = 0.0,
    on_report: Callable[..., Any] = lambda *_: None,
) -> Iterator[Iterator[Done]]:
    """The outcomes in the order of `items`. Leaving the block, as Ctrl-C does, abandons what is left.

    Threads gain nothing on work that is made of many small calls, since they queue for the interpreter. So the
    caller says in `forkable_seconds` how long the work is, if it may run in forked processes: it must then run
    no code of the user's, and matter only through its outcome and what it hands to `report`.
    """
    workers = min(max(torch.get_num_threads() // threads_each, 1), len(items))
    forks = workers > 1 and forkable_seconds > _WORTH_FORKING and _can_fork()
    with (
        single_threaded_blas(),
        (in_processes if forks else in_threads)(work, items, workers, on_report) as done,
    ):
        yield done


def single_threaded_blas() -> AbstractContextManager[object]:
    """Work is spread over the cores here, and threaded BLAS would round differently on each machine."""
    return _libraries().limit(limits=1, user_api="blas")


@cache
def _libraries() -> ThreadpoolController:
    """Listing them takes longer than a small pass of the filter."""
    return ThreadpoolController()


def _can_fork() -> bool:
    """CUDA and macOS's libraries do not survive a fork, and a caller's other threads may hold our locks."""
    is_main = threading.current_thread() is threading.main_thread()
    return sys.platform == "linux" and is_main and not torch.cuda.is_available()
