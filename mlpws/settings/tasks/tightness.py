"""The task that measures how far the bound lies below the full rate."""

from typing import Literal

from mlpws.settings.tasks.base import Task


class TightnessTask(Task):
    """Estimate the full rate from repeats of one stimulus, and the share of it that the bound reaches."""

    name: Literal["tightness"] = "tightness"

    function = "tightness"
