"""The learned Q(x|s) of each fold: trained, chosen from several, or handed over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.trials import Split
from mlpws.io.context import Context
from mlpws.io.storage import TrainedChannel, fingerprints
from mlpws.models.channels.view import View, viewed
from mlpws.models.outputs.kinds import kinds_of, output_choices
from mlpws.models.solvers.channels.solver import Solver
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.channel_races import ChannelChoice, channel_races
from mlpws.problems.series.fitting.lstm import LSTM, enter_lstms
from mlpws.problems.series.fitting.named import Fitter, better_model, fitter
from mlpws.problems.series.fitting.refitting import last_model, refit_of
from mlpws.problems.series.fitting.reuse import reused_channels
from mlpws.problems.series.scores import LearnedChannels
from mlpws.search.channels.recipe_fitting import architecture_for
from mlpws.search.channels.views import without_constants
from mlpws.settings.models import (
    AutoModel,
    GivenModel,
    NetworkSettings,
    SavedModel,
)
from mlpws.settings.run import Method
from mlpws.training.fitting import train


@dataclass(frozen=True)
class ChannelDrafts:
    """Each fold's channel when all is chosen, and only its last training remains."""

    data: Dataset  # at the shifts that were chosen
    models: Sequence[Fitter] = ()
    views: Sequence[View] = ()
    untrained: Sequence[Fitter] = ()  # those of the models that are not fitted yet
    choices: Sequence[ChannelChoice] = ()
    is_realigned: bool = False  # whether a race has moved the shifts
    has_rival: bool = (
        False  # whether the user named the model, and the first race's winner is to be set against it
    )
    reused: LearnedChannels | None = None  # channels that were trained before, in place of all the above


def learn_channels(data: Dataset, method: Method, context: Context, scoring: bool = True) -> LearnedChannels:
    """Choose and train each fold's channel."""
    drafts = draft_channels(data, method, context, scoring)
    train(drafts.untrained, context)
    return finish_channels(drafts, method, context)


def draft_channels(data: Dataset, method: Method, context: Context, scoring: bool = True) -> ChannelDrafts:
    """Choose each fold's channel.

    Unless they are for `scoring` the test trials, reused channels may have seen those, and no shift is moved.
    """
    if isinstance(model := method.model, SavedModel | GivenModel):
        return ChannelDrafts(data, reused=LearnedChannels(*reused_channels(data.for_channel, model, scoring)))
    if isinstance(model, AutoModel):
        return _raced(data, method, model, context, scoring)
    return _named(data, method, model, context, scoring)


def finish_channels(drafts: ChannelDrafts, method: Method, context: Context) -> LearnedChannels:
    """Gather the trained channels, and hand them to the observers at once, so that a failed estimate loses none."""
    data = drafts.data
    learned = drafts.reused or _gathered(data, method, drafts.models, drafts.views, drafts.choices)
    if drafts.has_rival:
        rival = better_model(data, drafts.choices[0], learned.trained[0], method.seed)
        learned = replace(learned, findings=[*learned.findings, *rival])
    if drafts.is_realigned:
        learned = replace(learned, realigned=data)
    for fold, trained in enumerate(learned.trained):
        context.observer.on_channel(data.fold_name("model", fold), trained)
    if learned.val_loss is not None and np.isfinite(learned.val_loss):
        context.observer.on_summary("fit", {"simulated": data.simulated, "val_loss": learned.val_loss})
    return learned


def _raced(data: Dataset, method: Method, model: AutoModel, context: Context, scoring: bool) -> ChannelDrafts:
    """Race for the channels, and fit each race's winner again to every fold that the race serves."""
    choices = channel_races(data, method, model.output, context, may_shift=scoring)
    enter_lstms(choices, data, method, context)
    by_fold = [choice for choice in choices for _ in choice.folds]
    planned, shifts = (
        [split.timing.shift for split in data.folds],
        [each.winner.recipe.shift for each in by_fold],
    )
    if len(set(planned)) == 1:
        shifts = [min(shifts)] * len(shifts)  # since a shift that is too early loses nothing
    is_realigned = data.realigned is not None and shifts != planned
    if is_realigned:
        data = data.at_shifts(shifts)
    refits = [refit_of(data, method, model.output, fold, choice) for fold, choice in enumerate(by_fold)]
    train(refits, context)
    models = [last_model(data, method, model, fold, each) for fold, each in enumerate(refits)]
    views, untrained = [each.details.view for each in refits], [each for each in models if each not in refits]
    return ChannelDrafts(data, models, views, untrained, choices, is_realigned)


def _named(
    data: Dataset, method: Method, model: NetworkSettings, context: Context, scoring: bool
) -> ChannelDrafts:
    """Set up the model that the user named.

    A race chooses its output, unless the responses are plainly continuous, and gives a recording a rival.
    """
    views = [without_constants(split.train.x, model.output) for split in data.folds]
    splits = [split.mapped(view.of) for split, view in zip(data.for_channel.folds, views, strict=True)]
    possible = [output_choices(model.output, kinds_of(split.train.x)) for split in splits]
    outputs = [each[0] for each in possible]
    is_output_open = any(len(each) > 1 and set(each[0]) != {"gaussian"} for each in possible)
    has_rival = scoring and method.estimator.name == "mlpws" and splits[0].train.places is not None
    choices = []
    if is_output_open:
        choices = channel_races(data, method, model.output, context, may_shift=False)
        for choice in choices:
            for fold in choice.folds:
                if choice.winner.recipe.outputs in possible[fold]:
                    outputs[fold] = choice.winner.recipe.outputs
    elif has_rival:
        choices = channel_races(data, method, model.output, context, may_shift=False, count=1)
    models = []
    for fold, split in enumerate(splits):
        architecture = architecture_for(model, outputs[fold], split.train)
        # An impossible rank is the user's to hear of.
        as_named = architecture.model.model_copy(update={"rank": model.rank})
        architecture = architecture.model_copy(update={"model": as_named})
        models.append(fitter(data.fold_name("model", fold), architecture, split, method))
    return ChannelDrafts(data, models, views, models, choices, has_rival=has_rival)


def _gathered(
    data: Dataset,
    method: Method,
    models: Sequence[Fitter],
    views: Sequence[View],
    choices: Sequence[ChannelChoice],
) -> LearnedChannels:
    """Collect the fitted models of all folds, with their losses and the tables of their races."""
    trained = [as_trained(*each, data.dt) for each in zip(models, views, data.for_channel.folds, strict=True)]
    findings = _constant_responses(data)
    has_raced_lstm = any(LSTM in entry.parts for each in choices for entry in each.race.ranked)
    has_used_trainer = has_raced_lstm or any(not isinstance(each, Solver) for each in models)
    if method.trainer.is_customised and not has_used_trainer:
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
        float(np.mean([each.best_loss for each in models])),
        sorted((each.name, *losses) for each in models for losses in each.losses),
        [row for each in choices for row in each.race.table(each.name)],
    )


def as_trained(model: Fitter, view: View, split: Split, dt: float | None) -> TrainedChannel:
    """Put a fitted model behind its view, with a record of the trials that it has and has not seen."""
    train, validation, test = (fingerprints(part, split.timing) for part in split.parts)
    channel = viewed(model.channel, view).eval()
    seen, mean = np.r_[train, validation], split.train.s.mean(axis=(0, 1), dtype=float)
    return TrainedChannel(model.architecture, channel, seen, test, dt, split.timing, mean_stimulus=mean)


def _constant_responses(data: Dataset) -> list[Finding]:
    """Note the columns of the response that never change, but for the silent cells that were named already."""
    first = data.folds[0].train.x[0, 0]
    is_constant = np.all([(part.x == first).all(axis=(0, 1)) for part in data.folds[0].parts], axis=0)
    names = [name for name, constant in zip(data.cells, is_constant, strict=True) if constant]
    names = [name for name in names if name not in data.silent_cells]
    if not names:
        return []
    cause = f"These columns of the response never change, so they add nothing and were left out: {', '.join(names)}"
    return [Finding("constant_responses", cause, numbers={"columns": len(names)}, is_note=True)]
