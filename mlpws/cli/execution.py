"""One job of the command line, with its files, its W&B run and its closing summary."""

import json
import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import torch
from omegaconf import OmegaConf

from mlpws.checkpoints import Checkpoints
from mlpws.cli.launch import command_line
from mlpws.data.dataset import Dataset
from mlpws.data.loading import load_dataset
from mlpws.errors import MlpwsError
from mlpws.estimators.job import Job
from mlpws.files import write_text
from mlpws.reporting.observer import Observer
from mlpws.reporting.run_directory import RunDirectory
from mlpws.reporting.summary import format_rows
from mlpws.settings.run import RunSettings
from mlpws.sweeps.attempt import PENDING_RESULT, Attempt
from mlpws.tasks.dispatch import run_task
from mlpws.tasks.identity import job_identity, saved_model_files


def execute(settings: RunSettings, config: dict[str, Any], attempt: Attempt, in_search: bool) -> float | None:
    """Returns the validation loss of the channel, if one was trained."""
    started = time.perf_counter()
    data = load_dataset(settings.dataset, settings.input, settings.seed)
    if in_search:
        _check_searchable(settings, data)
    attempt = attempt.identified(job_identity(settings, data))
    if attempt.recall():
        print(f"Finished already: {' '.join(attempt.record.overrides)} ({attempt.directory})", flush=True)
    else:
        attempt.begin(needed=saved_model_files(settings))
        _run(settings, config, data, attempt, started)
    fit = attempt.directory / "fit.json"
    return json.loads(fit.read_text("utf-8"))["val_loss"] if fit.exists() else None


def _run(
    settings: RunSettings, config: dict[str, Any], data: Dataset, attempt: Attempt, started: float
) -> None:
    directory, sweep, overrides = attempt.directory, attempt.sweep, attempt.record.overrides
    name, config_text = " ".join(overrides) or "default", OmegaConf.to_yaml(config)
    write_text(directory / "config.yaml", config_text)
    files = RunDirectory(directory, PENDING_RESULT)
    observers: list[Observer] = [files]
    own = Checkpoints(attempt.checkpoints, settings.checkpoint_seconds)
    shared = replace(own, directory=sweep.trained) if sweep else None
    with ExitStack() as stack:
        if settings.logger.name == "wandb":
            from mlpws.reporting.wandb_run import WandbObserver, wandb_run

            run = wandb_run(settings.logger, directory, name, config, sweep.name if sweep else None)
            observers.append(WandbObserver(stack.enter_context(run)))
        job = Job(
            data,
            settings,
            observers,
            progress=True,
            directory=directory,
            checkpoints=own,
            shared_checkpoints=shared,
        )
        rows = run_task(job, settings)
        seconds = time.perf_counter() - started
        rows.append(("Time", f"{seconds:.0f} s, with the filter on {torch.get_num_threads()} thread(s)"))
        title = f"{settings.estimator.name} on {data.label}" + (f" ({name})" if sweep else "")
        files.write_report(title, rows, command_line(overrides), config_text)
        attempt.finish()
    print(format_rows(title, [*rows, ("Files", f"{directory} (open report.html)")]), flush=True)


def _check_searchable(settings: RunSettings, data: Dataset) -> None:
    if not settings.trains_channel:
        raise MlpwsError(
            "A search minimises a channel's validation loss, so it needs estimator=mlpws and a model to train."
        )
    if len(data.folds) > 1:
        raise MlpwsError(
            "These data are cross-fitted, so a search would choose on trials that are scored later; "
            "set dataset.cross_fit=false, both for the search and for the estimate."
        )
