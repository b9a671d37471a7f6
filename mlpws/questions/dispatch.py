"""The two steps of every job, on the command line and in Python: `load_job` or `load_comparison`, and then `run_task`.

This is the one place that decides which kind of problem the data are, and which code answers the job's task.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import assert_never

from mlpws.core.errors import MlpwsError, explaining_memory
from mlpws.io.context import Context
from mlpws.io.results.outcome import Outcome
from mlpws.problems.connectivity.problem import ConnectivityProblem
from mlpws.problems.doses.problem import DoseProblem
from mlpws.problems.mechanisms.problem import MechanismProblem
from mlpws.problems.problem import JobData, Problem, Source
from mlpws.problems.reading import read_many, read_recording
from mlpws.problems.series.problem import SeriesProblem, trials_of
from mlpws.questions import fit, generate
from mlpws.questions.capacity import run as capacity
from mlpws.questions.cells import rates, validate
from mlpws.questions.compare import run as compare
from mlpws.questions.decode import run as decode
from mlpws.questions.explain import run as explain
from mlpws.questions.learning_curve import run as learning_curve
from mlpws.questions.prediction import run as prediction
from mlpws.questions.tightness import run as tightness
from mlpws.runtime.torch_state import plain_modes
from mlpws.runtime.workers import claimed_cores
from mlpws.settings import tasks
from mlpws.settings.run import JobSettings

# The first kind that accepts a source gets it.
KINDS: tuple[type[Problem], ...] = (
    ConnectivityProblem,
    DoseProblem,
    MechanismProblem,
    SeriesProblem,
)


def kind_of(source: Source) -> type[Problem]:
    """Return the kind of problem of a source that has been read."""
    return next(kind for kind in KINDS if kind.accepts(source))


@explaining_memory()
@plain_modes()
@claimed_cores()
def load_job(source: Source, for_search: bool = False) -> JobData:
    """Read or simulate the data of a job, and plan them. A job may be one of a search over hyperparameters."""
    source = _read(source)
    kind = kind_of(source)
    return JobData((kind.plan_for_search(source) if for_search else kind.plan(source),))


@explaining_memory()
@plain_modes()
@claimed_cores()
def load_comparison(conditions: Sequence[Sequence[Source]]) -> JobData:
    """Read or simulate the recordings of each condition, and plan them all on equal terms."""
    sources = [_read(source) for condition in conditions for source in condition]
    if len({type(each.recording) for each in sources}) > 1:
        raise MlpwsError(
            "The conditions are of different kinds; compare doses with doses, a recording with a recording, or a "
            "simulation with a simulation."
        )
    data = kind_of(sources[0]).on_equal_terms(sources, lambda each: kind_of(each).plan(each))
    return replace(data, labels=tuple(map(compare.labels_of, conditions)))


def _read(source: Source) -> Source:
    task = source.settings.task
    if source.recording is None and isinstance(task, tasks.ConnectivityTask):
        source = replace(source, recording=read_many(source.settings.dataset, task.signals))
    elif source.recording is None:
        source = replace(source, recording=read_recording(source.settings.dataset))
    return kind_of(source).adapted(source)


@plain_modes()
@claimed_cores()
def run_task(data: JobData, settings: JobSettings, context: Context) -> Outcome:
    """Check the settings against the data, and answer the task that they name."""
    settings.check_combination()
    for each in data.problems:
        each.check(settings)
    problem = data.problems[0]
    answer = problem.own_answer(settings, context)
    if answer is not None:
        return answer
    task = settings.task
    match task:
        case tasks.EstimateTask():
            return problem.estimate(settings, context)
        case tasks.CompareTask():
            return compare.run(data, settings, task, context)
        case tasks.LearningCurveTask():
            return learning_curve.run(problem, settings, task, context)
        case tasks.FitTask():
            return fit.run(trials_of(problem), settings, context)
        case tasks.GenerateTask():
            return generate.run(trials_of(problem), settings, task, context)
        case tasks.CapacityTask():
            return capacity.run(problem, settings, task, context)
        case tasks.DecodeTask():
            return decode.run(trials_of(problem), settings, task, context)
        case tasks.CellsTask():
            return rates.run(trials_of(problem), settings, task, context)
        case tasks.ValidateTask():
            return validate.run(trials_of(problem), settings, task, context)
        case tasks.ExplainTask():
            return explain.run(trials_of(problem), settings, task, context)
        case tasks.PredictiveTask():
            return prediction.run(trials_of(problem), settings, task, context)
        case tasks.TightnessTask():
            return tightness.run(trials_of(problem), settings, task, context)
        case tasks.ConnectivityTask():
            raise AssertionError("The kind that this task reads answers it itself.")
    assert_never(task)
