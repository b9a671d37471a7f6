"""One job of the command line, with its files, its W&B run and its closing summary."""

import shlex
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch
from omegaconf import OmegaConf

from mlpws.data.loading import load_dataset
from mlpws.estimators.job import Job
from mlpws.files import write_text
from mlpws.reporting.observer import Observer
from mlpws.reporting.run_directory import RunDirectory
from mlpws.reporting.summary import format_rows
from mlpws.settings.run import RunSettings
from mlpws.tasks.dispatch import run_task


def execute(
    settings: RunSettings, config: dict[str, Any], directory: Path, overrides: list[str], sweep: str | None
) -> None:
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

            logger = settings.logger.model_copy(update={"group": settings.logger.group or sweep})
            observers.append(WandbObserver(stack.enter_context(wandb_run(logger, directory, name, config))))
        started = time.perf_counter()
        data = load_dataset(settings.dataset, settings.input, settings.seed)
        rows = run_task(Job(data, settings, observers, progress=True, directory=directory), settings)
    rows.append(
        (
            "Time",
            f"{time.perf_counter() - started:.0f} s, with the filter on {torch.get_num_threads()} thread(s)",
        )
    )
    title = f"{settings.estimator.name} on {data.label}" + (f" ({name})" if sweep else "")
    program = ["python", "run.py"] if sys.argv[0].endswith("run.py") else ["mlpws"]
    files.write_report(title, rows, shlex.join([*program, *overrides]), config_text)
    print(format_rows(title, [*rows, ("Files", f"{directory} (open report.html)")]), flush=True)
