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
from mlpws.models.outputs.kinds import DENSITIES, kinds_of, output_choices
from mlpws.models.solvers.channels.solver import Solver
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.contests import Contest, challenge_by_lstm, channel_races, lstm_learner
from mlpws.problems.series.fitting.finals import decided
from mlpws.problems.series.fitting.named import Fitter, better_model, fitter
from mlpws.problems.series.fitting.refitting import Refit
from mlpws.problems.series.fitting.reuse import reused_channels
from mlpws.problems.series.scores import LearnedChannels
from mlpws.runtime import seeds
from mlpws.search.channels.race_data import RaceData
from mlpws.search.channels.recipe_fitting import Fitted, RecipeFitter, architecture_for
from mlpws.search.channels.views import without_constants
from mlpws.settings.models import (
    AutoModel,
    GivenModel,
    GlmModel,
    MlpModel,
    NetworkSettings,
    OutputName,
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
    contests: Sequence[Contest] = ()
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
    learned = drafts.reused or _gathered(data, method, drafts.models, drafts.views, drafts.contests)
    if drafts.has_rival:
        rival = better_model(data, drafts.contests[0], learned.trained[0], method.seed)
        learned = replace(learned, findings=[*learned.findings, *rival])
    if drafts.is_realigned:
        learned = replace(learned, realigned=data)
    for fold, trained in enumerate(learned.trained):
        context.observer.on_channel(data.fold_name("model", fold), trained)
    if learned.val_loss is not None and np.isfinite(learned.val_loss):
        context.observer.on_summary("fit", {"simulated": data.simulated, "val_loss": learned.val_loss})
    return learned


def _named(
    data: Dataset, method: Method, model: NetworkSettings, context: Context, scoring: bool
) -> ChannelDrafts:
    """A race chooses its output, unless the responses are plainly continuous, and gives a recording a rival."""
    views = [without_constants(split.train.x, model.output) for split in data.folds]
    splits = [split.mapped(view.of) for split, view in zip(data.for_channel.folds, views, strict=True)]
    choices = [output_choices(model.output, kinds_of(split.train.x)) for split in splits]
    outputs = [each[0] for each in choices]
    is_open = any(len(each) > 1 and set(each[0]) != {"gaussian"} for each in choices)
    is_challenged = scoring and method.estimator.name == "mlpws" and splits[0].train.places is not None
    contests = []
    if is_open or is_challenged:
        contests = channel_races(data, method, model.output, context, False, np.s_[: None if is_open else 1])
    for contest in contests if is_open else ():
        for fold in (each for each in contest.folds if contest.winner.recipe.outputs in choices[each]):
            outputs[fold] = contest.winner.recipe.outputs
    learners = []
    for fold, split in enumerate(splits):
        architecture = architecture_for(model, outputs[fold], split.train)
        # An impossible rank is the user's to hear of.
        architecture = architecture.model_copy(
            update={"model": architecture.model.model_copy(update={"rank": model.rank})}
        )
        learners.append(fitter(data.fold_name("model", fold), architecture, split, method))
    return ChannelDrafts(data, learners, views, learners, contests, has_rival=is_challenged)


def _raced(data: Dataset, method: Method, model: AutoModel, context: Context, scoring: bool) -> ChannelDrafts:
    contests = channel_races(data, method, model.output, context, may_shift=scoring)
    challenge_by_lstm(contests, data, method, context)
    contests = decided(contests, data, method, context)
    winners = [each.winner for each in contests for _ in each.folds]
    shifts, moved = [each.recipe.shift for each in winners], None
    if len({split.timing.shift for split in data.folds}) == 1:
        shifts = [min(shifts)] * len(shifts)  # since a shift that is too early loses nothing
    if data.realigned and shifts != [split.timing.shift for split in data.folds]:
        data = moved = data.at_shifts(shifts)
    refits = [_refit(data, method, model.output, fold, winner) for fold, winner in enumerate(winners)]
    train(refits, context)
    last = [_last_model(data, method, model, fold, each) for fold, each in enumerate(refits)]
    views = [each.details.view for each in refits]
    untrained = [each for each in last if not isinstance(each, Refit)]
    return ChannelDrafts(data, last, views, untrained, contests, is_realigned=moved is not None)


def _refit(data: Dataset, method: Method, output: OutputName, fold: int, winner: Fitted) -> Refit:
    split, recipe = data.folds[fold], winner.recipe
    name, kept = data.fold_name("model", fold), without_constants(split.train.x, output)
    seed, shift = seeds.torch_seed(method.seed, name), split.timing.shift
    recipe = replace(recipe, shift=shift, lags=recipe.lags + recipe.shift - shift)
    # A fold may see values of the response that the race did not.
    choices = output_choices(output, kinds_of(split.train.x[..., kept.kept]))
    if recipe.outputs not in choices and output == "auto":
        same = [each for each in choices if set(each) == set(recipe.outputs)]
        recipe = replace(recipe, outputs=(same or choices)[0])
    columns = len(choices[0])
    if len(recipe.outputs) != columns or recipe.pools > columns:
        recipe = replace(
            recipe, outputs=(recipe.outputs * columns)[:columns], pools=min(recipe.pools, columns)
        )
    recipe_fitter = RecipeFitter(
        RaceData.of_fold(split), kept, seed, method.trainer.max_epochs, is_refit=True
    )
    name = data.fold_name("start", fold) if recipe.layers == "lstm" else name
    return Refit(
        name, winner.architecture, (split.train, split.validation), seed, recipe_fitter, recipe, winner
    )


def _last_model(data: Dataset, method: Method, model: AutoModel, fold: int, refit: Refit) -> Fitter:
    """The refit itself, unless an LSTM has won, or the user asked for an output that a cascade lacks."""
    fit: Fitted = refit.details
    refit.architecture = fit.architecture
    outputs = fit.recipe.outputs if model.output == "auto" else (model.output,) * len(fit.recipe.outputs)
    if refit.recipe.layers != "lstm" and outputs == fit.recipe.outputs and not model.rank:
        return refit
    seen = data.folds[fold].mapped(lambda part: fit.view.of(part).for_channel)
    if refit.recipe.layers == "lstm":
        # The race's own network is a good start wherever it reads the same signals.
        won, fit = refit.parent, replace(fit, recipe=replace(fit.recipe, outputs=outputs))
        is_alike = fit.view.projection is None and set(outputs) <= {
            *DENSITIES,
            "bernoulli",
            "poisson",
            "negative_binomial",
        }
        is_alike &= won.architecture == architecture_for(won.architecture.model, outputs, seen.train)
        return lstm_learner(data.fold_name("model", fold), fit, seen, method, won.inner if is_alike else None)
    reach = fit.architecture.model.model_dump(include={"stimulus_lags", "history_lags", "traces"})
    network = MlpModel if fit.recipe.is_bent or fit.recipe.layers != "none" else GlmModel
    architecture = architecture_for(network(**reach, rank=model.rank or 0), outputs, seen.train)
    return fitter(data.fold_name(f"model_{outputs[0]}", fold), architecture, seen, method)


def _gathered(
    data: Dataset,
    method: Method,
    models: Sequence[Fitter],
    views: Sequence[View],
    contests: Sequence[Contest],
) -> LearnedChannels:
    trained = [as_trained(*each, data.dt) for each in zip(models, views, data.for_channel.folds, strict=True)]
    findings = _constant_responses(data)
    has_raced_one = any(entry.fit.recipe.layers == "lstm" for each in contests for entry in each.race.ranked)
    if method.trainer.is_customised and not (
        has_raced_one or any(not isinstance(each, Solver) for each in models)
    ):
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
        [row for each in contests for row in each.table],
    )


def as_trained(model: Fitter, view: View, split: Split, dt: float | None) -> TrainedChannel:
    train, validation, test = (fingerprints(part, split.timing) for part in split.parts)
    channel = viewed(model.channel, view).eval()
    return TrainedChannel(model.architecture, channel, np.r_[train, validation], test, dt, split.timing)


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
