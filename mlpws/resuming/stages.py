"""Finished stages of a run, such as a race, a law or a choice of filter, kept so that a killed run need not redo them.

They are whole Python objects, and so pickles, which could run any code if someone else had written them. So each is
signed with a key that only this user can read, and no other is opened.
"""

import hmac
import os
import pickle
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from mlpws.digests import digest
from mlpws.files import written_atomically
from mlpws.resuming.checkpoints import Checkpoints
from mlpws.workers.helpers import packed

Outcome = TypeVar("Outcome")
_WORTH_KEEPING = 0.5  # seconds
_MOST_BYTES, _KEY_BYTES = 2**28, 32


def remembered(checkpoints: Checkpoints | None, work: Callable[[], Outcome], *name: Any) -> Outcome:
    """The outcome of `work`, which has no other effect. Within the job, `name` has to cover all that it depends on.

    A part of the name that is costly to find can be a function. An outcome that holds the user's own objects is
    not kept.
    """
    if checkpoints is None or not (key := _users_key()):
        return work()
    label = digest(*(each() if callable(each) else each for each in name))
    path = checkpoints.directory / f"stage-{label}.signed"

    def signature(content: bytes) -> bytes:
        return hmac.digest(key, f"{checkpoints.directory.name} {label}".encode() + content, "sha256")

    with suppress(OSError):
        stored = path.read_bytes()
        if hmac.compare_digest(stored[:_KEY_BYTES], signature(stored[_KEY_BYTES:])):
            return cast(Outcome, pickle.loads(stored[_KEY_BYTES:]))
    started, outcome = time.monotonic(), work()
    is_worth_it = time.monotonic() - started >= min(checkpoints.interval, _WORTH_KEEPING)
    if is_worth_it and (content := packed(outcome, _MOST_BYTES)):
        with written_atomically(path) as scratch:
            scratch.write_bytes(signature(content) + content)
    return outcome


def _users_key() -> bytes:
    """Empty where the user has no cache directory to keep one in."""
    with suppress(OSError, RuntimeError):
        path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mlpws", "checkpoint.key")
        if not path.exists():
            with written_atomically(path) as scratch:
                scratch.touch(0o600)
                scratch.write_bytes(secrets.token_bytes(_KEY_BYTES))
        return path.read_bytes()
    return b""
