"""The learned Q(x|s) of each fold: trained, chosen from several, or handed over."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mlpws import seeds
from mlpws.channels.architecture import Architecture, output_for
from mlpws.channels.storage import TrainedChannel
from mlpws.context import Context
from mlpws.data.dataset import Dataset, Split
from mlpws.estimators.reuse import reused_channels
from mlpws.findings import Finding
from mlpws.reporting.observer import Epoch
from mlpws.settings.models import (
    AutoModel,
    GivenModel,
    GlmModel,
    LstmModel,
    NetworkSettings,
    SavedModel,
    TrainerSettings,
)
from mlpws.settings.run import Method
from mlpws.training.channel import ChannelLearner
from mlpws.training.fitting import train
from mlpws.training.glm import GlmLearner, is_solvable

_STEPS_FOR_ALL_EPOCHS, _LEAST_SHARE = 150_000, 0.4


@dataclass(frozen=True)
class LearnedChannels:
    trained: Sequence[TrainedChannel]  # one for each fold
    findings: Sequence[Finding] = ()
    val_loss: float | None = None  # in nats a step, if they were trained here
    epochs: list[Epoch] = field(default_factory=list)

    @property
    def description(self) -> str:
        return "; ".join(dict.fromkeys(trained.architecture.description for trained in self.trained))


def learn_channels(data: Dataset, method: Method, context: Context, scoring: bool = True) -> LearnedChannels:
    """Unless they are for `scoring` the test trials, reused channels may have seen those."""
    if isinstance(method.model, SavedModel | GivenModel):
        learned = LearnedChannels(*reused_channels(data, method.model, scoring))
    else:
        learned = _trained(data, method, method.model, context)
    # At once, so that a failed estimate loses no training.
    for fold, trained in enumerate(learned.trained):
        context.observer.on_channel(data.fold_name("model", fold), trained)
    if learned.val_loss is not None and np.isfinite(learned.val_loss):
        context.observer.on_summary("fit", {"simulated": data.simulated, "val_loss": learned.val_loss})
    return learned


def channel_learner(
    name: str, architecture: Architecture, split: Split, method: Method, dt: float | None
) -> ChannelLearner:
    kind = GlmLearner if is_solvable(architecture) else ChannelLearner
    return kind(name, architecture, split, method.trainer, seeds.torch_seed(method.seed, name), dt)


def _trained(
    data: Dataset, method: Method, model: NetworkSettings | AutoModel, context: Context
) -> LearnedChannels:
    """Each fold's best candidate, by its own validation trials."""
    if isinstance(model, AutoModel):
        method = method.changed(trainer=_within_time(method.trainer, data))
    folds = [
        [
            channel_learner(data.fold_name(name, fold), architecture, split, method, data.dt)
            for name, architecture in _candidates(model, split).items()
        ]
        for fold, split in enumerate(data.folds)
    ]
    learners = [learner for fold in folds for learner in fold]
    # The solved ones first, so that a network knows from its first epoch what it has to beat.
    train([learner for learner in learners if isinstance(learner, GlmLearner)], context)
    for fold in folds:
        for learner in fold:
            learner.rival_loss = min(rival.best_loss for rival in fold)
    train([learner for learner in learners if not isinstance(learner, GlmLearner)], context)
    best = [min(fold, key=lambda learner: learner.best_loss) for fold in folds]
    return LearnedChannels(
        [learner.trained for learner in best],
        val_loss=float(np.mean([learner.best_loss for learner in best])),
        epochs=sorted(epoch for learner in learners for epoch in learner.epochs),
    )


def _within_time(trainer: TrainerSettings, data: Dataset) -> TrainerSettings:
    """More data need fewer passes over them, so `auto` plans only a share of the epochs."""
    steps = sum(len(split.train) * split.train.s.shape[1] for split in data.folds)
    share = min(max(_STEPS_FOR_ALL_EPOCHS / steps, _LEAST_SHARE), 1)
    return trainer.with_epochs_at_most(math.ceil(share * trainer.max_epochs))


def _candidates(model: NetworkSettings | AutoModel, split: Split) -> dict[str, Architecture]:
    output = output_for(model.output, [part.x for part in split.parts])
    sizes = {"stimulus_size": split.train.s.shape[2], "response_size": split.train.x.shape[2]}
    named = (
        _auto_models(model, split, output == "gaussian") if isinstance(model, AutoModel) else {"model": model}
    )
    return {
        name: Architecture(model=each.model_copy(update={"output": output}), **sizes)
        for name, each in named.items()
    }


def _auto_models(model: AutoModel, split: Split, gaussian: bool) -> dict[str, NetworkSettings]:
    """From few parameters to many. A GLM has to have ten samples for each weight."""
    trials, length = len(split.train), split.train.length
    inputs, outputs = split.train.s.shape[2], split.train.x.shape[2]
    rank = min(outputs - 1, 2) * gaussian if model.rank is None else model.rank
    models: dict[str, NetworkSettings] = {
        f"model_glm{lags}": GlmModel(stimulus_lags=lags, history_lags=lags, rank=rank)
        for lags in (4, 20, 64)
        if lags < split.train.s.shape[1] and 10 * lags * (inputs + outputs + 1) <= trials * length
    }
    return models | {
        "model_lstm": LstmModel(rank=rank, hidden_size=model.hidden_size, num_layers=model.num_layers)
    }
