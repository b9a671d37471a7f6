"""The tasks that ask what the response tells of the stimulus."""

from typing import Annotated, Literal

from pydantic import Field

from mlpws.settings.estimators import Estimator
from mlpws.settings.tasks.base import Share, Task


class DecodeTask(Task):
    """Infer the stimulus from the response, with a band that holds the share `level` of the true values."""

    name: Literal["decode"] = "decode"
    level: Share = 0.9

    function = "decode"
    takes_doses = True

    @property
    def takes_clock(self) -> bool:
        return False

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.marginalises


class ExplainTask(Task):
    """Find the filters, the nonlinearity and the frequencies by which the response follows the stimulus."""

    name: Literal["explain"] = "explain"

    function = "explain"
    conditions = True

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.channel is not None


class PredictiveTask(Task):
    """Bound what the response so far tells of the stimulus some steps ahead."""

    name: Literal["predictive_information"] = "predictive_information"
    leads: Annotated[tuple[int, ...], Field(min_length=1)] | None = None

    function = "predictive_information"
    trains = True

    def works_with(self, estimator: type[Estimator]) -> bool:
        """Accept only the default estimator, since this task computes a bound of its own and would ignore another."""
        return estimator.channel == "learned" and estimator.marginalises
