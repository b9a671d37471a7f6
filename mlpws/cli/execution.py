"""One job of the command line, with its files, its W&B run and its closing summary."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from mlpws.data.loading import load_dataset
from mlpws.estimators.job import Job
from mlpws.files import write_text
from mlpws.pipeline import run_job
from mlpws.reporting.observer import Observer
from mlpws.reporting.run_directory import RunDirectory
from mlpws.reporting.summary import format_rows, summary_rows
from mlpws.settings.run import RunSettings


def execute(
    settings: RunSettings, config: dict[str, Any], directory: Path, name: str, sweep: str | None
) -> None:
    write_text(directory / "config.yaml", OmegaConf.to_yaml(config))
    observers: list[Observer] = [RunDirectory(directory)]
    with ExitStack() as stack:
        if settings.logger.name == "wandb":
            from mlpws.reporting.wandb_run import WandbObserver, wandb_run

            logger = settings.logger.model_copy(update={"group": settings.logger.group or sweep})
            observers.append(WandbObserver(stack.enter_context(wandb_run(logger, directory, name, config))))
        data = load_dataset(settings.dataset, settings.input, settings.seed)
        result = run_job(Job(data, settings, observers, progress=True))
    title = f"{result.estimator} on {result.dataset}" + (f" ({name})" if sweep else "")
    print(format_rows(title, [*summary_rows(result), ("Files", str(directory))]), flush=True)
