"""Importing quickly, and without the working directory, from which a new process would run a lab's `signal.py`."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def is_package_in_working_directory() -> bool:
    """Whether mlpws runs from a clone that is the working directory, where other processes may have to find it."""
    return Path(__file__).resolve().parents[2] == Path.cwd().resolve()


def without_working_directory(import_path: list[str]) -> list[str]:
    """Return the places of `import_path` in full, without the working directory unless mlpws itself lies there."""
    places = [Path(place).resolve() for place in import_path]
    if not is_package_in_working_directory():
        places = [place for place in places if place != Path.cwd().resolve()]
    return [str(place) for place in places]


@contextmanager
def without_garbage_collection() -> Iterator[None]:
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
