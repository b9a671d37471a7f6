"""Importing the numerical code, which takes seconds."""

import gc
import sys
from importlib import import_module
from types import ModuleType

from mlpws.runtime.importing import without_garbage_collection


def imported(module: str, expects_work: bool = False) -> ModuleType:
    """Import a large module as quickly as possible, and return it.

    With `expects_work`, a first worker process starts beforehand, and does its own imports at the same time. One that
    started only with the work would be ready when a short run is over.
    """
    if module in sys.modules:
        return import_module(module)
    with without_garbage_collection():
        if expects_work:
            from mlpws.runtime import processes

            if processes.allowed_cores() > 1:
                processes.start(1)
        return import_module(module)


def import_for_command(module: str) -> None:
    """Import a large module for work in a process of our own, and hide all that exists then from the garbage collector.

    The libraries' objects last as long as the process. Searching them, during a run and at its end, takes a second.
    """
    if module not in sys.modules:
        imported(module, expects_work=True)
        gc.freeze()
