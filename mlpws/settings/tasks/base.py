"""What every task declares: its options, and the estimators that can serve it."""

from typing import Annotated, ClassVar

from pydantic import Field

from mlpws.settings.base import Settings
from mlpws.settings.estimators import Estimator

Share = Annotated[float, Field(gt=0, lt=1)]


class Task(Settings):
    """The base of the choices of `task`. conf/task/ explains the options of each."""

    function: ClassVar[str]  # its name in the Python API
    trains: ClassVar[bool] = False  # whether it makes no sense with a saved model
    conditions: ClassVar[bool] = False  # whether it takes the directed quantities and covariates
    takes_doses: ClassVar[bool] = False  # whether it has a way for a stimulus with one value a trial

    @property
    def uses_repeats(self) -> bool:
        """Whether it needs the responses to a repeated stimulus."""
        return False

    @property
    def reads_repeats(self) -> bool:
        """Whether its result depends on such responses, if there are any."""
        return self.uses_repeats

    @property
    def takes_clock(self) -> bool:
        """Whether the task's models are told the fixed functions of time in the recording, such as a trend or hum.

        Stimuli that are generated or decoded have none.
        """
        return not self.uses_repeats

    def works_with(self, estimator: type[Estimator]) -> bool:
        return True
