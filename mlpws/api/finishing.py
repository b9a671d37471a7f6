"""Making the callback that finishes an estimate in its last Trainer, without loading Lightning before it is needed."""

from collections.abc import Callable
from typing import Any

from mlpws.io.reporting.observer import Observer


def finisher(finish: Callable[[], Any], observer: Observer) -> Any:
    """Return an `EstimateAfterTraining` that calls `finish`, and gives the curve to the `observer`."""
    from mlpws.api.callback import EstimateAfterTraining

    return EstimateAfterTraining._of_run(finish, observer)
