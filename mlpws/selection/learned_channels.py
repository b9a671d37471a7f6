"""The learned Q(x|s) of each fold: trained, chosen from several, or handed over."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg

from mlpws.analysis.scores import LearnedChannels
from mlpws.context import Context
from mlpws.findings import Finding
from mlpws.io.storage import TrainedChannel, fingerprints
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.combined import Blend, View, Viewed
from mlpws.models.channels.learned import Learned
from mlpws.models.outputs.kinds import count_output, kinds_of
from mlpws.models.solvers.directions import find_projection
from mlpws.options import Option
from mlpws.planning.dataset import Dataset
from mlpws.selection.channel_contest import choose_channels
from mlpws.selection.entries import Choice, Entrant, Entries, entrant
from mlpws.selection.reuse import reused_channels
from mlpws.settings.models import AutoModel, GivenModel, NetworkSettings, SavedModel
from mlpws.settings.run import Method
from mlpws.training.channel import ChannelLearner
from mlpws.training.fitting import Pending
from mlpws.trials import Split
from mlpws.workers import in_workers


def learn_channels(
    data: Dataset, method: Method, context: Context, scoring: bool = True
) -> Pending[LearnedChannels]:
    """Unless they are for `scoring` the test trials, reused channels may have seen those."""
    if isinstance(model := method.model, SavedModel | GivenModel):
        pending = Pending((), lambda: LearnedChannels(*reused_channels(data.for_channel, model, scoring)))
    else:
        pending = _trained(data, method, model, context, scoring)
    return pending.then(partial(_published, data, context))


def _published(data: Dataset, context: Context, learned: LearnedChannels) -> LearnedChannels:
    """At once, so that a failed estimate loses no training."""
    for fold, trained in enumerate(learned.trained):
        context.observer.on_channel(data.fold_name("model", fold), trained)
    if learned.val_loss is not None and np.isfinite(learned.val_loss):
        context.observer.on_summary("fit", {"simulated": data.simulated, "val_loss": learned.val_loss})
    return learned


def learn_marginals(
    data: Dataset, method: Method, like: Sequence[tuple[Architecture, View]], may_train: bool = True
) -> Pending[list[TrainedChannel]]:
    """For each fold, a model of the response that sees no stimulus, but any covariates."""
    splits = [split.mapped(lambda part: replace(part, s=part.covariates, z=None)) for split in data.folds]
    views = [View(constants=view.constants) for _, view in like]
    learners = [
        entrant(
            data.fold_name("marginal", fold),
            architecture.model_copy(update={"stimulus_size": splits[fold].train.s.shape[2], "pieces": 1}),
            splits[fold].mapped(views[fold].of),
            method,
            may_train=may_train,
        )
        for fold, (architecture, _) in enumerate(like)
    ]
    parts = list(zip(learners, views, splits, strict=True))
    return Pending(
        learners,
        lambda: [_finished([each], each.channel, view, split, data.dt) for each, view, split in parts],
    )


def _trained(
    data: Dataset, method: Method, model: NetworkSettings | AutoModel, context: Context, may_mix: bool
) -> Pending[LearnedChannels]:
    seconds = 1e-7 * data.folds[0].train.s.size * isinstance(model, AutoModel)
    with in_workers(partial(_view, model=model), data.folds, portable_seconds=seconds) as found:
        views, data = list(found), data.for_channel
    folds = [
        Entries(split.mapped(view.of), data.fold_name("", fold), method)
        for fold, (split, view) in enumerate(zip(data.folds, views, strict=True))
    ]
    return choose_channels(folds, model, context, may_mix).then(partial(_chosen, data, method, views))


def _chosen(
    data: Dataset, method: Method, views: Sequence[View], choices: Sequence[Choice]
) -> LearnedChannels:
    trained, entered = [], [learner for choice in choices for learner in choice.entered]
    for choice, view, split in zip(choices, views, data.folds, strict=True):
        channels = [each.channel for each in choice.members]
        channel = Blend(channels, choice.weights) if len(channels) > 1 else channels[0]
        trained.append(_finished(choice.members, channel, view, split, data.dt))
    findings = _constant_responses(data)
    if method.trainer.is_customised and not any(isinstance(each, ChannelLearner) for each in entered):
        cause = (
            "These channels are solved with no Trainer, so its flags, callbacks, optimiser and scheduler went "
            "unused"
        )
        findings.append(
            Finding("no_trainer", cause, f"to train a network, use {Option('model', 'lstm')}", is_note=True)
        )
    return LearnedChannels(
        trained,
        findings,
        float(np.mean([choice.members[0].best_loss for choice in choices])),
        sorted((each.name, *losses) for each in entered for losses in each.losses),
    )


def _view(split: Split, model: NetworkSettings | AutoModel) -> View:
    """An output for counts can give a silent cell no events, and all others leave it out."""
    x = split.train.x
    is_constant = np.ptp(x, axis=(0, 1)) == 0
    can_stay = is_constant.all() or not is_constant.any()
    can_stay = can_stay or (
        model.output in ("auto", "poisson", "bernoulli") and bool(count_output(kinds_of(x)))
    )
    view = View(constants=None if can_stay else np.where(is_constant, x[0, 0], np.nan))
    projection = find_projection(split.mapped(view.of)) if isinstance(model, AutoModel) else None
    if projection is None:
        return view
    return replace(
        view, projection=scipy.linalg.block_diag(projection, np.eye(split.train.covariates.shape[2]))
    )


def _finished(
    members: Sequence[Entrant], channel: Learned, view: View, split: Split, dt: float | None
) -> TrainedChannel:
    train, validation, test = map(fingerprints, split.parts)
    first, *others = (each.architecture for each in members)
    whole = Viewed(channel, view) if view else channel
    return TrainedChannel(
        first, whole.eval(), np.r_[train, validation], test, dt, split.timing, tuple(others)
    )


def _constant_responses(data: Dataset) -> list[Finding]:
    if any(finding.code == "silent_cells" for finding in data.findings):
        return []
    first = data.folds[0].train.x[0, 0]
    is_constant = np.all([(part.x == first).all(axis=(0, 1)) for part in data.folds[0].parts], axis=0)
    names = [name for name, constant in zip(data.cells, is_constant, strict=True) if constant]
    cause = f"Response column(s) {', '.join(names)} never change, so they add nothing and were left out"
    return (
        [Finding("constant_responses", cause, numbers={"columns": len(names)}, is_note=True)] if names else []
    )
