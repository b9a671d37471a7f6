"""The one function that the command line and the Python API both call."""

from collections.abc import Callable

from mlpws.io.context import Context
from mlpws.io.results.outcome import Outcome
from mlpws.problems.conditions import Conditions
from mlpws.problems.jobs import JobData
from mlpws.problems.series.checks.users_parts import check_users_parts
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.summarising import check_scorable
from mlpws.questions import estimate, fit, generate
from mlpws.questions.capacity import run as capacity
from mlpws.questions.cells import rates, validate
from mlpws.questions.compare import run as compare
from mlpws.questions.decode import run as decode
from mlpws.questions.learning_curve import run as learning_curve
from mlpws.runtime.torch_state import plain_modes
from mlpws.runtime.workers import claimed_cores
from mlpws.settings.run import JobSettings

_TASKS: dict[str, Callable[..., Outcome]] = {
    "estimate": estimate.run,
    "fit": fit.run,
    "generate": generate.run,
    "validate": validate.run,
    "cells": rates.run,
    "capacity": capacity.run,
    "compare": compare.run,
    "learning_curve": learning_curve.run,
    "decode": decode.run,
}


def run_task(data: JobData, settings: JobSettings, context: Context) -> Outcome:
    settings.check_combination()
    parts = (data.a, data.b) if isinstance(data, Conditions) else (data,)
    in_time = [each for each in parts if isinstance(each, Dataset)]
    for each in in_time:
        settings.check_conditioning(has_covariates=bool(each.covariates))
        check_scorable(each, settings)
    with plain_modes(), claimed_cores():
        for each in in_time:
            check_users_parts(each, settings)
        return _TASKS[settings.task.name](data, settings, settings.task, context)
