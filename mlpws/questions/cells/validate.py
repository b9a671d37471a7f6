"""Checking a learned channel against the responses to a repeated stimulus, cell by cell."""

import copy
from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np
from torch import Tensor

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.io.storage import TrainedChannel
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.runaway import RunawayError
from mlpws.models.channels.scored import count_scores
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.channels import as_trained, draft_channels, finish_channels
from mlpws.problems.series.scores import LearnedChannels
from mlpws.questions.cells.spike_validation import cell_metrics, response_tables
from mlpws.questions.cells.validation_result import ValidationResult
from mlpws.questions.fit import obtain_channel
from mlpws.runtime import seeds
from mlpws.settings.models import CustomModel, Layered
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.generating import ValidateTask
from mlpws.training.fitting import train

_MOST_LEFT_OUT = 0.25  # the share of a repeat's steps that may go to the model's warm-up


def run(data: Dataset, settings: JobSettings, task: ValidateTask, context: Context) -> ValidationResult:
    """Check the first fold's channel on the repeats: as trained, and if asked at each epoch and each `train_sizes`."""
    import pandas as pd

    split = data.folds[0]
    repeats = repeats_of(data)
    available = len(split.train)
    if task.train_sizes and (settings.has_trained_model or max(task.train_sizes) > available):
        raise MlpwsError(
            f"{Option('task.train_sizes')} needs a model to train, and sizes up to the {available} training windows."
        )
    learned: LearnedChannels | None
    channel: Channel
    if task.every_epoch:
        learned, epochs = _trained_and_watched(data, settings, repeats, context)
        channel = learned.trained[0].channel
    else:
        (channel, learned), epochs = obtain_channel(data, settings, context), []
    whole = replace(
        validated(data, channel, repeats, settings.seed),
        val_loss=learned.val_loss if learned else None,
        by_epoch=pd.DataFrame(epochs) if epochs else None,
    )
    if not task.train_sizes:
        return whole

    def with_fewer(size: int) -> ValidationResult:
        fewer = data.with_folds([replace(split, train=split.train[:size])])
        channel, _ = obtain_channel(fewer, settings, context.unobserved())
        return validated(data, channel, repeats, settings.seed)

    sizes = sorted({*task.train_sizes, available})
    study = [with_fewer(size) if size < available else whole for size in sizes]
    rows = [{"n_train": size, **_means(each)} for size, each in zip(sizes, study, strict=True)]
    return replace(whole, training_size=pd.DataFrame(rows))


def _trained_and_watched(
    data: Dataset, settings: JobSettings, repeats: Trials, context: Context
) -> tuple[LearnedChannels, list[dict[str, float]]]:
    """Train the first fold's network, and return it with a row of its `_means` on the repeats for each epoch."""
    if not isinstance(settings.model, Layered | CustomModel):
        raise MlpwsError(
            f"{Option('task.every_epoch', True)} needs a network that is trained in epochs, "
            f"such as {Option('model', 'cnn')}."
        )
    from mlpws.training.channel import ChannelLearner
    from mlpws.training.measuring import MeasureEpochs

    drafts = draft_channels(data.with_folds(data.folds[:1]), settings, context, scoring=False)
    (learner,), (view,), (split,) = drafts.untrained, drafts.views, drafts.data.for_channel.folds
    assert isinstance(learner, ChannelLearner)
    # A copy takes each epoch's weights, so that the training keeps its own mode, device and precision.
    copied = copy.deepcopy(learner)
    snapshot = as_trained(copied, view, split, data.dt)

    def measure(weights: Mapping[str, Tensor]) -> dict[str, float]:
        copied.channel.load_state_dict(weights)
        return _means(validated(data, snapshot.channel, repeats, settings.seed))

    # The checkpoints of the same training by another job would lack these measures.
    own = replace(context.apart(f"watched_{repeats.digest}"), shared_checkpoints=None)
    train([learner], own, MeasureEpochs(measure))
    return finish_channels(drafts, settings, context), learner.measures


def _means(result: ValidationResult) -> dict[str, float]:
    """Return the numbers by which models are compared across training sizes or epochs. An undefined one is NaN."""
    return {
        "mean_r_ratio": result.mean_r_ratio or np.nan,
        "mean_bits_per_spike": result.mean_bits_per_spike or np.nan,
        "runaway_repeats": result.runaway_repeats,
    }


def repeats_of(data: Dataset) -> Trials:
    """Return the dataset's repeats, or refuse a dataset that has no repeated counts."""
    if data.repeats is None:
        raise MlpwsError(
            "Validation needs a dataset with repeats of one stimulus; keep them in the file as s_repeat and x_repeat, "
            f"name them with {Option('dataset.repeat_response')}, or in Python pass repeats=(s, x)."
        )
    repeats = data.repeats()
    if (repeats.x < 0).any() or (repeats.x != repeats.x.round()).any():
        raise MlpwsError(
            "Validation compares spikes, so the responses to the repeats must be counts: whole numbers from 0 up."
        )
    return repeats


def validated(data: Dataset, channel: Channel, repeats: Trials, seed: int) -> ValidationResult:
    """Check a channel that mlpws trained on `data` against the `repeats`."""
    import pandas as pd

    assert isinstance(channel, Learned)
    assert isinstance(channel.owner, TrainedChannel)
    # Its own shift counts, since a race may have moved that of the data.
    trained, dt = channel.owner.without_clock(), data.dt or 1.0
    repeats = replace(repeats, warmup=_unsettled_steps(data, trained, repeats))
    try:
        generated, runaways = trained.sample(repeats.s, seeds.generator(seed, "repeats")), 0
    except RunawayError as error:
        # No information is claimed here, and such responses lower the correlation as they should.
        generated, runaways = error.responses, int((~error.tame).sum())
    recorded, generated = repeats.x[:, repeats.warmup :], generated[:, repeats.warmup :]
    metrics = cell_metrics(recorded, generated, _log_likelihoods(trained, repeats), dt)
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
        mean_bits_per_spike=float(gains.mean()) if len(gains) else None,
        runaway_repeats=runaways,
        findings=findings,
        rasters=rasters,
        psths=psths,
        _cells=pd.DataFrame({"cell": data.cells, **asdict(metrics)}),
    )


def _unsettled_steps(data: Dataset, trained: TrainedChannel, repeats: Trials) -> int:
    """Count the first steps of a repeat that are left out, since the model does not yet know enough of their past.

    They are as many as in its training, unless the repeats bring a warm-up of their own, or are too short for that.
    """
    needed = data.folds[0].train.warmup + max(trained.timing.shift, 0)
    return repeats.warmup or min(needed, int(_MOST_LEFT_OUT * repeats.length))


def _log_likelihoods(trained: TrainedChannel, repeats: Trials) -> Floats:
    """Return each cell's total over the recorded counts. It is NaN for a cell that the model leaves out or warps."""
    view, best = trained.view, trained.channel.members[0]
    seen = view.of(replace(repeats, s=trained.delay.of_trials(repeats.s)))
    totals = np.full(repeats.x.shape[2], np.nan)
    if view.response_warp is None:
        each_repeat = (count_scores(best, trained.architecture, seen[k : k + 1]) for k in range(len(seen)))
        totals[view.kept] = sum(scores.sum(axis=(0, 1)) for scores in each_repeat)
    return totals
