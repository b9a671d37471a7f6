"""Each task, declared once: its options, and the estimators that can serve it."""

from typing import Annotated

from pydantic import Field

from mlpws.settings.base import by_name
from mlpws.settings.tasks.base import Task
from mlpws.settings.tasks.connectivity import ConnectivityTask
from mlpws.settings.tasks.encoding import DecodeTask, ExplainTask, PredictiveTask
from mlpws.settings.tasks.estimating import EstimateTask, FitTask, LearningCurveTask
from mlpws.settings.tasks.generating import CapacityTask, GenerateTask, ValidateTask
from mlpws.settings.tasks.populations import CellsTask, CompareTask
from mlpws.settings.tasks.tightness import TightnessTask

TaskSettings = Annotated[
    EstimateTask
    | FitTask
    | GenerateTask
    | ValidateTask
    | CellsTask
    | CapacityTask
    | CompareTask
    | LearningCurveTask
    | DecodeTask
    | ExplainTask
    | PredictiveTask
    | TightnessTask
    | ConnectivityTask,
    Field(discriminator="name"),
]
TASKS: dict[str, type[Task]] = by_name(TaskSettings)
