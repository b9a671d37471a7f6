"""Importing the numerical code, which takes seconds."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


def imported(module: str, expects_work: bool = False) -> ModuleType:
    """Import a large module as quickly as possible, and return it.

    With `expects_work`, a first worker process starts beforehand, and does its own imports at the same time. One that
    started only with the work would be ready when a short run is over.
    """
    if module in sys.modules:
        return import_module(module)
    with _without_garbage_collection():
        if expects_work:
            from mlpws.runtime import processes

            if processes.allowed_cores() > 1:
                processes.start(1)
        return import_module(module)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the collector, whose search among the libraries' new objects would take a fifth of an import's time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # These two calls make all objects old, which are seldom searched. They would undo a freeze of the user's.
        if not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if was_collecting:
            gc.enable()
