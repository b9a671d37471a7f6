"""The learned Q(x|s) of each fold: trained, chosen from several, or handed over."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mlpws import seeds
from mlpws.analysis.scores import LearnedChannels
from mlpws.context import Context
from mlpws.findings import Finding
from mlpws.io.storage import TrainedChannel, fingerprints
from mlpws.models.channels.view import View, viewed
from mlpws.models.outputs.kinds import DENSITIES, kinds_of, output_choices
from mlpws.models.solvers.solver import Solver
from mlpws.options import Option
from mlpws.planning.dataset import Dataset
from mlpws.selection.contests import Contest, challenge_by_lstm, channel_races, lstm_learner
from mlpws.selection.finals import decided
from mlpws.selection.named import Fitter, better_model, fitter
from mlpws.selection.race_data import RaceData
from mlpws.selection.recipe_fitting import Fitted, RecipeFitter, architecture_for
from mlpws.selection.refitting import Refit
from mlpws.selection.reuse import reused_channels
from mlpws.selection.views import without_constants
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
from mlpws.training.fitting import Pending, train
from mlpws.trials import Split


def learn_channels(
    data: Dataset, method: Method, context: Context, scoring: bool = True
) -> Pending[LearnedChannels]:
    """Unless they are for `scoring` the test trials, reused channels may have seen those, and no shift is moved."""
    if isinstance(model := method.model, SavedModel | GivenModel):
        pending = Pending((), lambda: LearnedChannels(*reused_channels(data.for_channel, model, scoring)))
    elif isinstance(model, AutoModel):
        pending = _raced(data, method, model, context, scoring)
    else:
        pending = _named(data, method, model, context, scoring)
    return pending.then(partial(_published, data, context))


def _published(data: Dataset, context: Context, learned: LearnedChannels) -> LearnedChannels:
    """At once, so that a failed estimate loses no training."""
    for fold, trained in enumerate(learned.trained):
        context.observer.on_channel(data.fold_name("model", fold), trained)
    if learned.val_loss is not None and np.isfinite(learned.val_loss):
        context.observer.on_summary("fit", {"simulated": data.simulated, "val_loss": learned.val_loss})
    return learned


def learn_marginals(
    data: Dataset, method: Method, like: Sequence[TrainedChannel]
) -> Pending[list[TrainedChannel]]:
    """For each fold, a model of the response that sees no stimulus, but any covariates."""
    splits = [split.mapped(lambda part: replace(part, s=part.covariates, z=None)) for split in data.folds]
    views = [each.view.of_response for each in like]
    blind = {
        "stimulus_size": splits[0].train.s.shape[2],
        "pieces": 1,
        "drives": 0,
        "sums": 0,
        "history_pieces": 1,
    }
    learners = [
        fitter(
            data.fold_name("marginal", fold),
            each.architecture.model_copy(update=blind),
            split.mapped(view.of),
            method,
        )
        for fold, (each, split, view) in enumerate(zip(like, splits, views, strict=True))
    ]
    parts = list(zip(learners, views, splits, strict=True))
    return Pending(learners, lambda: [_finished(*each, data.dt) for each in parts])


def _named(
    data: Dataset, method: Method, model: NetworkSettings, context: Context, scoring: bool
) -> Pending[LearnedChannels]:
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

    def finish() -> LearnedChannels:
        learned = _gathered(data, method, learners, views, contests)
        rival = better_model(data, contests[0], learned.trained[0], method.seed) if is_challenged else []
        return replace(learned, findings=[*learned.findings, *rival])

    return Pending(learners, finish)


def _raced(
    data: Dataset, method: Method, model: AutoModel, context: Context, scoring: bool
) -> Pending[LearnedChannels]:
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
    return Pending(
        [each for each in last if not isinstance(each, Refit)],
        lambda: replace(_gathered(data, method, last, views, contests), realigned=moved),
    )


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
    trained = [_finished(*each, data.dt) for each in zip(models, views, data.for_channel.folds, strict=True)]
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


def _finished(model: Fitter, view: View, split: Split, dt: float | None) -> TrainedChannel:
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
