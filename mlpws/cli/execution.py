"""One job of the command line, with its files, its W&B run and its closing summary."""

import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from omegaconf import OmegaConf

from mlpws.api.finishing import finisher
from mlpws.cli.conditions import conditions_of
from mlpws.cli.launch import command_line
from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.cli.sweeps.roles import Role
from mlpws.cli.sweeps.searching import load_for, outcome_for
from mlpws.core.wording import counted
from mlpws.io.context import Context
from mlpws.io.reporting.logger_targets import users_loggers
from mlpws.io.reporting.observer import Observer, Observers
from mlpws.io.reporting.plots import data_label
from mlpws.io.reporting.run_directory import RunDirectory
from mlpws.io.reporting.summary import format_rows
from mlpws.problems.problem import JobData, Source, unsearchable
from mlpws.questions.dispatch import load_comparison, run_task
from mlpws.runtime.resuming.attempt import Attempt
from mlpws.runtime.resuming.checkpoints import Checkpoints
from mlpws.runtime.resuming.identity import job_identity
from mlpws.runtime.workers import usable_cores
from mlpws.settings.run import RunSettings
from mlpws.settings.tasks.connectivity import ConnectivityTask
from mlpws.settings.tasks.populations import CompareTask
from mlpws.settings.trainer import several


def execute(settings: RunSettings, config: dict[str, Any], attempt: Attempt, role: Role) -> float | None:
    """Run a job unless it has finished already, and return the figure by which a search judges it.

    `config` is the settings as Hydra composed them.
    """
    started = time.perf_counter()
    files_read = settings.files_read
    if isinstance(settings.task, CompareTask) and role in (Role.PLAIN, Role.LOSS_TRIAL):
        if role is Role.LOSS_TRIAL:
            raise unsearchable()
        conditions = conditions_of(settings, settings.task)
        files_read = [path for condition in conditions for each in condition for path in each.files_read]
        data = load_comparison([[Source(each, settings.seed) for each in own] for own in conditions])
    else:
        data = load_for(role, settings)
    attempt.identify(job_identity(settings, data.digest(settings.task.reads_repeats)))
    if attempt.recall():
        print(f"Finished already: {' '.join(attempt.status.overrides)} ({attempt.directory})", flush=True)
    else:
        attempt.begin(needed=files_read)
        _run(settings, config, data, attempt, started)
    return outcome_for(role, attempt)


def _run(
    settings: RunSettings, config: dict[str, Any], data: JobData, attempt: Attempt, started: float
) -> None:
    """Answer the task, hand the result to the files and the loggers, and print its summary."""
    directory, overrides = attempt.directory, attempt.status.overrides
    name = " ".join(overrides) or "default"
    config_text = OmegaConf.to_yaml(config)
    files = RunDirectory(attempt, settings.saved_model_files)
    files.write_config(config_text)
    observers: list[Observer] = [files, users_loggers(several(settings.logger.own))]
    with ExitStack() as stack:
        if settings.logger.name == "wandb":
            from mlpws.io.reporting.wandb_run import job_observer

            group = SweepDirectory(attempt.sweep).name if attempt.sweep else None
            observers.append(stack.enter_context(job_observer(settings.logger, attempt, name, config, group)))
        own = Checkpoints(attempt.checkpoints, settings.checkpoint_seconds)
        shared = attempt.shared_checkpoints
        context = Context(
            Observers(*observers),
            progress=True,
            directory=directory,
            finisher=finisher,
            checkpoints=own,
            shared_checkpoints=replace(own, directory=shared) if shared else None,
        )
        outcome = run_task(data, settings, context)
        outcome.publish(context.observer)
        seconds = time.perf_counter() - started
        rows = [*outcome.rows(), ("Time", f"{seconds:.0f} s, on up to {counted(usable_cores(), 'core')}")]
        title = f"{settings.estimator.name} on {data_label(data.name, data.simulated)}"
        if isinstance(settings.task, ConnectivityTask):
            title = outcome.title()
        if attempt.sweep:
            title += f" ({name})"
        files.write_report(title, rows, command_line(overrides), config_text)
        attempt.finish(outcome.val_loss)
    print(format_rows(title, [*rows, ("Files", f"{directory} (open report.html)")]), flush=True)
