"""The tasks that set cells or conditions side by side."""

from string import ascii_lowercase
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.settings.estimators import Estimator
from mlpws.settings.sources import Name
from mlpws.settings.tasks.base import Task
from mlpws.settings.tasks.generating import ValidateTask


class CellsTask(Task):
    """Estimate the rate of each cell alone and of all together, their redundancy, and what each adds."""

    name: Literal["cells"] = "cells"
    hidden_size: PositiveInt = 20
    max_epochs: NonNegativeInt = 100
    validation: bool = False
    sizes: tuple[PositiveInt, ...] = ()
    subsets: Annotated[int, Field(ge=2)] = 4
    contributions: bool | None = None  # None: unless the cells are too many

    function = "cell_rates"
    trains = True

    @property
    def uses_repeats(self) -> bool:
        return self.validation

    def works_with(self, estimator: type[Estimator]) -> bool:
        return ValidateTask().works_with(estimator) if self.validation else estimator.channel is not None


Keys = dict[str, Any]  # those of the dataset that differ
# A path may be a pattern such as wt*.csv, which stands for all the files that fit it.
Recordings = Name | Annotated[tuple[Name | Keys, ...], Field(min_length=1)]


class CompareTask(Task):
    """Test whether the information differs between conditions."""

    name: Literal["compare"] = "compare"
    other: Keys | tuple[Keys, ...] | None = None  # for the second condition, or for each after the first
    # For each condition its recordings, or else the column of a table that tells them apart.
    recordings: tuple[Recordings, ...] | Name | None = None
    names: tuple[Name, ...] | None = None

    function = "compare"
    conditions = True
    takes_doses = True

    def names_of(self, count: int) -> tuple[str, ...]:
        """Return what so many conditions are called: by default a, b, c and so on."""
        if self.names is None:
            return tuple(ascii_lowercase[:count]) + tuple(
                map(str, range(len(ascii_lowercase) + 1, count + 1))
            )
        if len(self.names) != count or len(set(self.names)) < count:
            raise MlpwsError(
                f"There are {count} conditions, so {Option('task.names')} needs {count} names that all differ."
            )
        return self.names
