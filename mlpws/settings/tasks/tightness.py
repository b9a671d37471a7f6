"""The task that measures how far the bound lies below the full rate."""

from typing import Annotated, Literal

from pydantic import Field

from mlpws.settings.estimators import Estimator
from mlpws.settings.tasks.base import Task


class TightnessTask(Task):
    """Estimate the full rate from repeats of one stimulus, and the share of it that the bound reaches."""

    name: Literal["tightness"] = "tightness"
    precisions: tuple[Annotated[int, Field(ge=1)], ...] = ()  # steps over which the spikes are jittered

    function = "tightness"

    @property
    def uses_repeats(self) -> bool:
        return True

    @property
    def takes_clock(self) -> bool:
        """Always true, so that the bound is the same as the one that `estimate` gives."""
        return True

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.channel == "learned" and estimator.marginalises
