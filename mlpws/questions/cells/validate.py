"""Checking a learned channel against the responses to a repeated stimulus, cell by cell."""

from dataclasses import asdict, replace

import numpy as np
import torch

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.models.channels.delay import delayed
from mlpws.models.channels.learned import Learned, LearnedChannel
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.runaway import RunawayError
from mlpws.models.channels.view import Viewed
from mlpws.models.outputs.basic import Poisson
from mlpws.problems.series.dataset import Dataset
from mlpws.questions.cells.spike_validation import CellMetrics, cell_metrics, response_tables
from mlpws.questions.cells.validation_result import ValidationResult
from mlpws.questions.fit import obtain_channel
from mlpws.runtime import seeds
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.generating import ValidateTask


def run(data: Dataset, settings: JobSettings, task: ValidateTask, context: Context) -> ValidationResult:
    """Check the first fold's channel on the repeats, and again after training on each of `train_sizes`."""
    import pandas as pd

    split = data.folds[0]
    repeats = repeats_of(data)
    available = len(split.train)
    if task.train_sizes and (settings.has_trained_model or max(task.train_sizes) > available):
        raise MlpwsError(
            f"{Option('task.train_sizes')} needs a model to train, and sizes up to the {available} training windows."
        )
    settings = with_poisson_output(settings)
    channel, learned = obtain_channel(data, settings, context)
    whole = validated(data, channel, repeats, settings.seed)
    whole = replace(whole, val_loss=learned.val_loss if learned else None)
    if not task.train_sizes:
        return whole

    def with_fewer(size: int) -> ValidationResult:
        fewer = data.with_folds([replace(split, train=split.train[:size])])
        channel, _ = obtain_channel(fewer, settings, context.unobserved())
        return validated(data, channel, repeats, settings.seed)

    sizes = sorted({*task.train_sizes, available})
    study = [with_fewer(size) if size < available else whole for size in sizes]
    columns = {
        "n_train": sizes,
        "mean_r_ratio": [each.mean_r_ratio or np.nan for each in study],
        "mean_bits_per_spike": [each.mean_bits_per_spike for each in study],
        "runaway_repeats": [each.runaway_repeats for each in study],
    }
    return replace(whole, training_size=pd.DataFrame(columns))


def with_poisson_output(settings: JobSettings) -> JobSettings:
    """Set an output that is still to be chosen to Poisson, since the measures compare with a Poisson baseline."""
    if getattr(settings.model, "output", None) != "auto":
        return settings
    return settings.changed(model=settings.model.model_copy(update={"output": "poisson"}))


def repeats_of(data: Dataset) -> Trials:
    if data.repeats is None:
        raise MlpwsError("Validation needs a dataset with repeats of one stimulus, such as the retina's.")
    return data.repeats()


def validated(data: Dataset, channel: Channel, repeats: Trials, seed: int) -> ValidationResult:
    """Check a channel that was trained on `data` against the `repeats`."""
    import pandas as pd

    dt = data.dt or 1.0
    repeats = replace(repeats, s=delayed(repeats.s, data.folds[0].timing.shift))
    if isinstance(channel, Viewed):
        repeats, channel = channel.view.of(repeats), channel.inner
    channel = channel.members[0] if isinstance(channel, Learned) else channel
    metrics, generated, runaways = _assess(channel, repeats, seed, dt)
    recorded = repeats.x[:, repeats.warmup :]
    rasters, psths = response_tables(recorded, generated, metrics.split_half_r, data.cells, dt)
    findings = list(data.findings)
    if runaways:
        cause = (
            f"Fed its own spikes, the model ran away in {runaways} of {len(repeats)} repeats, "
            "which spoils the correlation"
        )
        remedy = "train it on more data"
        findings.append(Finding("runaway", cause, remedy, {"runaways": runaways, "of": len(repeats)}))
    gains = metrics.bits_per_spike[np.isfinite(metrics.bits_per_spike)]
    return ValidationResult(
        dataset=data.name,
        simulated=data.simulated,
        n_repeats=len(repeats),
        mean_r_ratio=metrics.mean_ratio,
        reliable_cells=metrics.reliable_cells,
        mean_bits_per_spike=float(gains.mean()) if len(gains) else 0.0,
        runaway_repeats=runaways,
        findings=findings,
        rasters=rasters,
        psths=psths,
        _cells=pd.DataFrame({"cell": data.cells, **asdict(metrics)}),
    )


def _assess(channel: Channel, repeats: Trials, seed: int, dt: float) -> tuple[CellMetrics, Floats, int]:
    """Return the measures, the responses that the channel generates to the repeats, and how many of those ran away."""
    if not (isinstance(channel, LearnedChannel) and isinstance(channel.output, Poisson)):
        raise MlpwsError(
            f"Validation compares spike counts with a Poisson baseline; use {Option('model.output', 'poisson')}."
        )
    try:
        generated, runaways = channel.sample(repeats.s, seeds.generator(seed, "repeats")), 0
    except RunawayError as error:
        # No information is claimed here, and such responses lower the correlation as they should.
        generated, runaways = error.responses, int((~error.tame).sum())
    generated = generated[:, repeats.warmup :]
    total = np.zeros(repeats.x.shape[2])
    with torch.no_grad():
        for repeat in range(len(repeats)):
            s, past, counts = channel.encode(repeats.s[repeat, None], repeats.x[repeat, None])
            log_probs = channel.output.log_probs(channel.coupled(channel.network(s, past), counts), counts)
            total += log_probs[0, repeats.warmup :].double().sum(0).numpy()
    return cell_metrics(repeats.x[:, repeats.warmup :], generated, total, dt), generated, runaways
