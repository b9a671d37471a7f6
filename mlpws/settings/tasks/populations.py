"""The tasks that set cells or conditions side by side."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from mlpws.settings.estimators import Estimator
from mlpws.settings.sources import Name
from mlpws.settings.tasks.base import Task
from mlpws.settings.tasks.generating import ValidateTask


class CellsTask(Task):
    """Estimate the rate of each cell alone and of all together, and their redundancy."""

    name: Literal["cells"] = "cells"
    hidden_size: PositiveInt = 20
    max_epochs: NonNegativeInt = 100
    validation: bool = False
    sizes: tuple[PositiveInt, ...] = ()
    subsets: Annotated[int, Field(ge=2)] = 4

    function = "cell_rates"
    trains = True

    @property
    def uses_repeats(self) -> bool:
        return self.validation

    def works_with(self, estimator: type[Estimator]) -> bool:
        return ValidateTask().works_with(estimator) if self.validation else estimator.channel is not None


class CompareTask(Task):
    """Test whether the information differs between two conditions."""

    name: Literal["compare"] = "compare"
    other: dict[str, Any] | None = None  # the keys of the dataset that differ in the second condition
    names: tuple[Name, Name] = ("a", "b")

    function = "compare"
    conditions = True
    takes_doses = True
