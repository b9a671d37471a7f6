"""Keeping two runs out of one directory, without keeping a killed run from going on."""

import _thread
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, LeaseCompromise, SoftFileLease, Timeout

from mlpws.core.errors import MlpwsError

LEASE_SECONDS = 20.0


class Lock:
    """A lock that is free again once its holder has ended, however and on whichever machine it did.

    The file system's own lock does that by itself. Where there is none, as on some clusters, the holder keeps renewing
    a lease. Another process then has to watch for `LEASE_SECONDS` to tell whether the holder is still alive.
    """

    def __init__(self, path: Path) -> None:
        self._native = FileLock(f"{path}.lock", timeout=0, fallback_to_soft=False)
        self._lease = SoftFileLease(
            f"{path}.lease",
            lease_duration=LEASE_SECONDS,
            heartbeat_interval=LEASE_SECONDS / 10,
            on_compromise=_stop_if_replaced,
            timeout=1.25 * LEASE_SECONDS,
        )

    @property
    def is_held(self) -> bool:
        return self._native.is_locked or self._lease.is_locked

    def take(self) -> bool:
        """Hold the lock and return True, unless another process holds it. An unwritable place raises an OSError."""
        try:
            if not self.is_held:
                self._acquire()
        except Timeout:
            return False
        return True

    def release(self) -> None:
        if self.is_held:
            with suppress(OSError):
                Path(self._native.lock_file).unlink()
        self._native.release()
        self._lease.release()

    def _acquire(self) -> None:
        try:
            self._native.acquire()
        except Timeout:
            raise
        except OSError:  # file systems refuse locks with several different errors
            self._lease.acquire()


@contextmanager
def occupied(directory: Path) -> Iterator[None]:
    """Hold the directory's lock for the length of the block, or raise an MlpwsError if another run has it."""
    lock = Lock(directory / ".in-use")
    with suppress(OSError):  # a directory that cannot be used is explained at the first file
        directory.mkdir(parents=True, exist_ok=True)
        if not lock.take():
            raise MlpwsError(f"Another run is using {directory}; wait for it, or choose another directory.")
    try:
        yield
    finally:
        lock.release()


def _stop_if_replaced(loss: LeaseCompromise) -> None:
    """Interrupt a run that was suspended for so long that another has taken its lease."""
    if loss.reason == "owner-changed":
        print(f"Another run has taken over {Path(loss.lock_file).parent}.", file=sys.stderr, flush=True)
        if callable(signal.getsignal(signal.SIGINT)):
            _thread.interrupt_main()
        else:  # a script's background job ignores Ctrl-C, and so would go on writing
            os._exit(130)
