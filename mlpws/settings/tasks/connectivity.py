"""The task that finds who drives whom among many signals."""

from typing import Literal, Self

from pydantic import PositiveInt, model_validator

from mlpws.settings.estimators import Estimator
from mlpws.settings.sources import Names
from mlpws.settings.tasks.base import Share, Task

Correction = Literal["holm", "fdr"]


class ConnectivityTask(Task):
    """Test every ordered pair of signals for a direct link, and measure the causation entropy of those found."""

    name: Literal["connectivity"] = "connectivity"
    signals: Names | None = None  # the columns or arrays of a file
    targets: Names | None = None
    level: Share = 0.05
    correction: Correction = "holm"
    longest_lag: PositiveInt | None = None
    # A sweep over `part` spreads the targets over so many jobs.
    parts: PositiveInt = 1
    part: PositiveInt = 1

    function = "connectivity"
    conditions = True

    @model_validator(mode="after")
    def _has_this_part(self) -> Self:
        if self.part > self.parts:
            raise ValueError(f"it has no part {self.part}; raise task.parts")
        return self

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.channel == "learned" and estimator.marginalises
