"""One job of the command line, with its files, its W&B run and its closing summary."""

import json
import shutil
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from omegaconf import OmegaConf

from mlpws.checkpoints import Checkpoints
from mlpws.cli.job import Place
from mlpws.cli.launch import command_line
from mlpws.data.dataset import Dataset
from mlpws.data.loading import load_dataset
from mlpws.errors import MlpwsError
from mlpws.estimators.job import Job
from mlpws.files import write_text
from mlpws.reporting.earlier_run import set_aside_earlier_run, set_aside_leftovers
from mlpws.reporting.observer import Observer
from mlpws.reporting.record import read_record
from mlpws.reporting.run_directory import RunDirectory
from mlpws.reporting.summary import format_rows
from mlpws.settings.run import RunSettings
from mlpws.sweeps.directory import file_digests
from mlpws.tasks.dispatch import run_task
from mlpws.tasks.identity import job_identity, saved_model_files


def execute(settings: RunSettings, config: dict[str, Any], place: Place) -> float | None:
    """Returns the validation loss of the channel, if one was trained."""
    started, directory, sweep = time.perf_counter(), place.directory, place.sweep
    data = load_dataset(settings.dataset, settings.input, settings.seed)
    if place.is_search:
        _check_searchable(settings, data)
    identity = job_identity(settings, data)
    record = replace(place.record, identity=identity)
    if sweep and sweep.recall(record, directory):
        print(f"Finished already: {' '.join(record.overrides)} ({directory})", flush=True)
    else:
        set_aside_earlier_run(directory)
        if (before := read_record(directory)) and before.identity not in (None, identity):
            set_aside_leftovers(directory, saved_model_files(settings))
        record.save(directory)
        checkpoints = Checkpoints(directory / "checkpoints" / identity, settings.checkpoint_seconds)
        if sweep:
            sweep.remember(identity, directory)
        summary = _run(settings, config, data, place, checkpoints, started)
        replace(record, status="finished", files=file_digests(directory)).save(directory)
        _remove(checkpoints.directory)
        print(summary, flush=True)
    fit = directory / "fit.json"
    return json.loads(fit.read_text("utf-8"))["val_loss"] if fit.exists() else None


def _run(
    settings: RunSettings,
    config: dict[str, Any],
    data: Dataset,
    place: Place,
    checkpoints: Checkpoints,
    started: float,
) -> str:
    directory, sweep, overrides = place.directory, place.sweep, place.record.overrides
    name, files, config_text = (
        " ".join(overrides) or "default",
        RunDirectory(directory),
        OmegaConf.to_yaml(config),
    )
    write_text(directory / "config.yaml", config_text)
    observers: list[Observer] = [files]
    with ExitStack() as stack:
        if settings.logger.name == "wandb":
            from mlpws.reporting.wandb_run import WandbObserver, wandb_run

            run = wandb_run(settings.logger, directory, name, config, sweep.name if sweep else None)
            observers.append(WandbObserver(stack.enter_context(run)))
        shared = replace(checkpoints, directory=sweep.trained) if sweep else None
        rows = run_task(Job(data, settings, observers, True, directory, checkpoints, shared), settings)
    seconds = time.perf_counter() - started
    rows.append(("Time", f"{seconds:.0f} s, with the filter on {torch.get_num_threads()} thread(s)"))
    title = f"{settings.estimator.name} on {data.label}" + (f" ({name})" if sweep else "")
    files.write_report(title, rows, command_line(overrides), config_text)
    return format_rows(title, [*rows, ("Files", f"{directory} (open report.html)")])


def _check_searchable(settings: RunSettings, data: Dataset) -> None:
    if settings.estimator.name not in ("mlpws", "doe") or settings.model.name == "saved":
        raise MlpwsError(
            "A search minimises a channel's validation loss, so it needs estimator=mlpws and a model to train."
        )
    if len(data.folds) > 1:
        raise MlpwsError(
            "These data are cross-fitted, so a search would choose on trials that are scored later; "
            "set dataset.cross_fit=false, both for the search and for the estimate."
        )


def _remove(checkpoints: Path) -> None:
    shutil.rmtree(checkpoints, ignore_errors=True)
    with suppress(OSError):  # those of other settings stay
        checkpoints.parent.rmdir()
