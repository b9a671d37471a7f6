"""The callback that finishes a run in its last Trainer. It is made late, since it loads Lightning."""

from collections.abc import Callable
from typing import Any

from mlpws.io.reporting.observer import Observer


def finisher(finish: Callable[[], Any], observer: Observer) -> Any:
    from mlpws.api.callback import EstimateAfterTraining

    return EstimateAfterTraining._of_run(finish, observer)
