"""Keeping two runs out of one directory."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mlpws.errors import MlpwsError


@contextmanager
def occupied(directory: Path) -> Iterator[None]:
    """The system gives the directory up however the process ends. A file system without locks keeps nobody out."""
    lock = FileLock(path := directory / ".in-use.lock", timeout=0)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise MlpwsError(
            f"Another run is using {directory}; wait for it, or choose another directory."
        ) from None
    except (OSError, NotImplementedError):  # a directory that cannot be used is explained at the first file
        pass
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):
                path.unlink()
            lock.release()
