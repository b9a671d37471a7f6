"""Stopping work that nobody waits for any more, as after Ctrl-C."""

import threading
from concurrent.futures import CancelledError
from contextvars import ContextVar

ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def stop_if_abandoned() -> None:
    """Raise a `CancelledError` if nobody waits for the work in hand any more. Long work calls it between its steps."""
    if (event := ABANDONED.get()) and event.is_set():
        raise CancelledError
