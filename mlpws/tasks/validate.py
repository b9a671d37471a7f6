"""Checking a learned channel against the responses to a repeated stimulus, cell by cell."""

from dataclasses import asdict, replace

import numpy as np
import torch

from mlpws import seeds
from mlpws.analysis.responses import response_tables
from mlpws.analysis.spike_validation import CellMetrics, cell_metrics
from mlpws.arrays import Floats
from mlpws.channels.learned import LearnedChannel
from mlpws.channels.outputs import Poisson
from mlpws.channels.runaway import RunawayError
from mlpws.errors import MlpwsError
from mlpws.estimators.job import Job
from mlpws.reporting.spike_plots import raster_figure, training_size_figure, validation_figure
from mlpws.reporting.summary import Rows
from mlpws.settings.models import SavedModel
from mlpws.settings.run import RunSettings
from mlpws.settings.tasks import ValidateTask
from mlpws.tasks.channel_source import obtain_channel
from mlpws.trials import Trials


def validate(job: Job, settings: RunSettings, task: ValidateTask) -> Rows:
    data, available, repeats = job.data, len(job.data.folds[0].train), repeats_of(job, "task=validate")
    if task.train_sizes and (isinstance(settings.model, SavedModel) or max(task.train_sizes) > available):
        raise MlpwsError(
            f"task.train_sizes needs a model to train, and sizes up to the {available} training windows."
        )
    metrics, runaways = report_validation(job, repeats)
    if task.train_sizes:
        study = {
            size: _assess(_with_fewer_trials(job, size), repeats)[::2]
            for size in task.train_sizes
            if size < available
        }
        study = dict(sorted((study | {available: (metrics, runaways)}).items()))
        columns: dict[str, list[float]] = {
            "n_train": list(study),
            "mean_r_ratio": [each.mean_ratio or np.nan for each, _ in study.values()],
            "mean_bits_per_spike": [_mean_bits(each) for each, _ in study.values()],
        }
        job.table("training_size", columns | {"runaway_repeats": [count for _, count in study.values()]})
        job.figure("training_size", training_size_figure(columns, data.label))

    warning = (
        f"The model ran away in {runaways} of {len(repeats)} repeats, spoiling the correlation; add data."
    )
    ratio = "undefined" if metrics.mean_ratio is None else f"{metrics.mean_ratio:.3f}"
    return [
        (
            "Correlation",
            f"model-data over split-half: {ratio}, "
            f"the mean of {metrics.reliable_cells} cell(s) that follow the stimulus",
        ),
        (
            "Likelihood",
            f"{_mean_bits(metrics):.3f} bits a spike above a constant rate, the mean of the cells",
        ),
        (
            "Scored",
            f"{len(repeats)} {'simulated' if data.simulated else 'recorded'} repeats "
            f"of {len(data.response_names)} cell(s)",
        ),
        *(("Warning", text) for text in (*data.warnings, *[warning] * bool(runaways))),
    ]


def repeats_of(job: Job, option: str) -> Trials:
    if job.data.repeats is None or job.method.estimator.name != "mlpws":
        raise MlpwsError(f"{option} needs estimator=mlpws and a dataset with repeats: retina or retina_sim.")
    return job.data.repeats()


def report_validation(job: Job, repeats: Trials) -> tuple[CellMetrics, int]:
    """Assess the job's channel, and hand the tables and pictures to its observers."""
    data, (metrics, generated, runaways) = job.data, _assess(job, repeats)
    job.table("validation", {"cell": data.response_names, **asdict(metrics)})
    job.figure("validation", validation_figure(metrics, data.label))
    recorded = repeats.x[:, repeats.warmup :]
    rasters, psths = response_tables(
        recorded, generated, metrics.split_half_r, data.response_names, data.dt or 1.0
    )
    for name, table in (("rasters", rasters), ("psth", psths)):
        job.table(name, {column: table[column] for column in table.columns})
    job.figure("rasters", raster_figure(rasters, psths, data.label))
    numbers = {"mean_r_ratio": metrics.mean_ratio, "reliable_cells": metrics.reliable_cells}
    job.summary(
        "validation", numbers | {"mean_bits_per_spike": _mean_bits(metrics), "runaway_repeats": runaways}
    )
    return metrics, runaways


def _assess(job: Job, repeats: Trials) -> tuple[CellMetrics, Floats, int]:
    """The metrics, the generated responses, and how many of those ran away."""
    channel, _ = obtain_channel(job)
    if not (isinstance(channel, LearnedChannel) and isinstance(channel.output, Poisson)):
        raise MlpwsError(
            "task=validate compares spike counts with a Poisson baseline; use model.output=poisson."
        )
    try:
        generated, runaways = channel.sample(repeats.s, seeds.generator(job.method.seed, "repeats")), 0
    except RunawayError as error:
        # No information is claimed here, and such responses lower the correlation as they should.
        generated, runaways = error.responses, int((~error.tame).sum())
    generated = generated[:, repeats.warmup :]
    total = np.zeros(repeats.x.shape[2])
    with torch.no_grad():
        for repeat in range(len(repeats)):
            s, context, counts = channel.encode(repeats.s[repeat, None], repeats.x[repeat, None])
            # A last axis of one makes every cell a distribution of its own.
            log_probs = channel.output.log_prob(channel.network(s, context)[..., None], counts[..., None])
            total += log_probs[0, repeats.warmup :].double().sum(0).cpu().numpy()
    return (
        cell_metrics(repeats.x[:, repeats.warmup :], generated, total, job.data.dt or 1.0),
        generated,
        runaways,
    )


def _with_fewer_trials(job: Job, size: int) -> Job:
    split = job.data.folds[0]
    return job.on(job.data.with_folds([replace(split, train=split.train[:size])]), observers=())


def _mean_bits(metrics: CellMetrics) -> float:
    defined = metrics.bits_per_spike[np.isfinite(metrics.bits_per_spike)]
    return float(defined.mean()) if len(defined) else 0.0
