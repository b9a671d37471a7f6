"""Finished stages of a run, such as a race or a choice of filter, kept so that a killed run need not redo them."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from mlpws.core.digests import digest
from mlpws.runtime.resuming.checkpoints import Checkpoints

Outcome = TypeVar("Outcome")
_WORTH_KEEPING = 0.5  # seconds of work; anything quicker is done again


def remembered(checkpoints: Checkpoints | None, work: Callable[[], Outcome], *name: Any) -> Outcome:
    """Return the outcome of `work` from the checkpoints, or else do the work and keep its outcome there.

    The work must have no other effect, and within the job, `name` has to cover all that it depends on. A part of the
    name that is costly to find can be a function.
    """
    if checkpoints is None:
        return work()
    key = "stage-" + digest(*(each() if callable(each) else each for each in name))
    if (saved := checkpoints.load(key)) is not None:
        return cast(Outcome, saved)
    started = time.monotonic()
    outcome = work()
    if time.monotonic() - started >= min(checkpoints.interval, _WORTH_KEEPING):
        checkpoints.save(key, outcome)
    return outcome
