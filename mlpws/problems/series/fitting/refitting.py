"""Fitting a race's winner again, to all the training trials of one fold."""

from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.trials import Trials
from mlpws.models.channels.scored import step_scores
from mlpws.models.outputs.kinds import DENSITIES, kinds_of, output_choices
from mlpws.models.solvers.channels.solver import Solution, Solver
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.channel_races import ChannelChoice
from mlpws.problems.series.fitting.lstm import lstm_learner
from mlpws.problems.series.fitting.named import Fitter, fitter
from mlpws.runtime import seeds
from mlpws.search.channels.race_data import RaceData
from mlpws.search.channels.recipe_fitting import FittedRecipe, RecipeFitter, architecture_for
from mlpws.search.channels.recipes import Recipe
from mlpws.search.channels.views import without_constants
from mlpws.settings.models import AutoModel, GlmModel, MlpModel, OutputName
from mlpws.settings.run import Method

# Their parameters mean the same whichever values a fold has seen, so that weights carry over.
_PORTABLE_OUTPUTS = {*DENSITIES, "bernoulli", "poisson", "negative_binomial"}
# Of the race, that a refit may still promise when it stops. It then gains about one, far less than the rate's error.
_FORGONE_MARGINS = 3


@dataclass(eq=False)
class Refit(Solver):
    """A winner's recipe, to be fitted to one fold. Once it is solved, its `details` are the `FittedRecipe`."""

    fitter: RecipeFitter
    recipe: Recipe
    winner: FittedRecipe
    margin: float  # in nats a step; the fit stops when the most that it could still gain is less

    @property
    def most_seconds(self) -> float:
        return 0.2 + 1e-5 * min(self.parts[0].x.size, 500_000) * (2 if self.recipe.layers == "none" else 5)

    def solve(self) -> Solution:
        fit = self._better_fit()
        train, validation = (_loss(fit, each) for each in self.parts)
        if not fit.losses:
            return Solution(fit.inner, [(1, train, validation)], validation, fit)
        # Hidden layers were fitted to the view, so their losses lack any warp's slope.
        slope = validation - min(loss for _, _, loss in fit.losses)
        losses = [(epoch, one + slope, other + slope) for epoch, one, other in fit.losses]
        return Solution(fit.inner, losses, validation, fit)

    def _better_fit(self) -> FittedRecipe:
        """Return the new fit, or the race's own if that fails. It saw none of this fold's test trials either."""
        winner = replace(self.winner, losses=[])
        can_stand_in = winner.recipe.shift == self.recipe.shift
        try:
            fit = self.fitter.settled(self.recipe, self.winner, self.margin)
        except (MlpwsError, ValueError, ArithmeticError):
            if not can_stand_in:
                raise
            return winner
        if not can_stand_in or winner.recipe.outputs != self.recipe.outputs or winner.recipe.layers == "lstm":
            return fit
        # The winner has learned from only some of these training trials, so it should not predict them better.
        return min(fit, winner, key=lambda each: _loss(each, self.parts[0]))


def refit_of(data: Dataset, method: Method, output: OutputName, fold: int, choice: ChannelChoice) -> Refit:
    """Set up the fit of a race's winner to one of its folds. `output` is the one that the user asked for."""
    split, winner = data.folds[fold], choice.winner
    kept, shift = without_constants(split.train.x, output), split.timing.shift
    recipe = replace(winner.recipe, shift=shift, lags=winner.recipe.lags + winner.recipe.shift - shift)
    # A fold may see values of the response that the race did not.
    possible = output_choices(output, kinds_of(split.train.x[..., kept.kept]))
    if recipe.outputs not in possible and output == "auto":
        same = [each for each in possible if set(each) == set(recipe.outputs)]
        recipe = replace(recipe, outputs=(same or possible)[0])
    columns = len(possible[0])
    recipe = replace(recipe, outputs=(recipe.outputs * columns)[:columns], pools=min(recipe.pools, columns))
    seed = seeds.torch_seed(method.seed, data.fold_name("model", fold))
    recipe_fitter = RecipeFitter(
        RaceData.of_fold(split), kept, seed, method.trainer.max_epochs, is_refit=True
    )
    # For an LSTM, the refit only gives the view.
    name = data.fold_name("start" if recipe.layers == "lstm" else "model", fold)
    parts = split.train, split.validation
    margin = _FORGONE_MARGINS * choice.race.margin
    return Refit(name, winner.architecture, parts, seed, recipe_fitter, recipe, winner, margin)


def last_model(data: Dataset, method: Method, model: AutoModel, fold: int, refit: Refit) -> Fitter:
    """Return the solved refit itself, or a model that is yet to be trained on the refit's view.

    That is needed where an LSTM has won, or where the user asked for an output that a cascade lacks.
    """
    fit: FittedRecipe = refit.details
    refit.architecture = fit.architecture
    outputs = fit.recipe.outputs if model.output == "auto" else (model.output,) * len(fit.recipe.outputs)
    if refit.recipe.layers != "lstm" and outputs == fit.recipe.outputs and not model.rank:
        return refit
    seen = data.folds[fold].mapped(lambda part: fit.view.of(part).for_channel)
    if refit.recipe.layers == "lstm":
        # The race's own network is a good start wherever it reads the same signals.
        won = refit.winner
        is_alike = (
            fit.view.projection is None
            and set(outputs) <= _PORTABLE_OUTPUTS
            and won.architecture == architecture_for(won.architecture.model, outputs, seen.train)
        )
        like = replace(fit, recipe=replace(fit.recipe, outputs=outputs))
        return lstm_learner(
            data.fold_name("model", fold), like, seen, method, won.inner if is_alike else None
        )
    reach = fit.architecture.model.model_dump(include={"stimulus_lags", "history_lags", "traces"})
    network = GlmModel if fit.recipe.is_linear else MlpModel
    architecture = architecture_for(network(**reach, rank=model.rank or 0), outputs, seen.train)
    return fitter(data.fold_name(f"model_{outputs[0]}", fold), architecture, seen, method)


def _loss(fit: FittedRecipe, trials: Trials) -> float:
    """Return the negative log likelihood in nats a step, or infinity for a fit that has diverged."""
    loss = -float(step_scores(fit.channel, trials).mean())
    return loss if np.isfinite(loss) else np.inf
