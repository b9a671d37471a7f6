"""The tasks that estimate the information, or only train the channel for it."""

from typing import Annotated, Literal

from pydantic import Field

from mlpws.settings.estimators import Estimator
from mlpws.settings.tasks.base import Share, Task


class EstimateTask(Task):
    """Estimate the information and its rate."""

    name: Literal["estimate"] = "estimate"

    function = "estimate"
    conditions = True
    takes_doses = True

    @property
    def reads_repeats(self) -> bool:
        return True


class FitTask(Task):
    """Train the channel, and score no test trial."""

    name: Literal["fit"] = "fit"

    function = "fit"
    trains = True
    conditions = True

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.channel == "learned"


class LearningCurveTask(Task):
    """Estimate the information from several shares of the training data."""

    name: Literal["learning_curve"] = "learning_curve"
    shares: Annotated[tuple[Share, ...], Field(min_length=1)] = (0.125, 0.25, 0.5)

    function = "learning_curve"
    trains = True
    conditions = True
    takes_doses = True

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.channel == "learned" and estimator.marginalises
