"""Scoring fitted channels on the validation trials of a race."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.scored import lattice_excess, step_scores
from mlpws.models.outputs.kinds import density_steps, log_resolution
from mlpws.models.solvers.comparison import shortfall
from mlpws.search.channels.recipe_fitting import FittedRecipe, RecipeFitter
from mlpws.settings.models import OutputName


class RoughInformation(NamedTuple):
    nats: float  # a step
    stderr: float


@dataclass(frozen=True)
class ChannelJudge:
    """Scores channels by their likelihood, and tells roughly how much information each has found."""

    fitter: RecipeFitter

    def score(self, fit: FittedRecipe, is_swapped: bool = False) -> Floats:
        """Return the log probability of each validation step. If `is_swapped`, trials get each other's stimuli."""
        if is_swapped not in fit.scores:
            trials = self.fitter.race_data.at(fit.recipe.shift).validation
            if is_swapped:
                trials = replace(trials, s=np.roll(trials.s, 1, axis=0))
            scores = self.log_probs(fit.channel, fit.recipe.outputs, trials)
            steps = density_steps(fit.recipe.outputs, self.fitter.kinds)
            if steps.any() and not fit.recipe.is_response_warped:
                scores = scores - lattice_excess(fit.inner, fit.view.of(trials).for_channel, steps)
            fit.scores[is_swapped] = scores
        return fit.scores[is_swapped]

    def log_probs(self, channel: Channel, outputs: Sequence[OutputName], trials: Trials) -> Floats:
        """Return the log probability of each step, to within the responses' resolution, with a floor for outliers."""
        scores = step_scores(channel, trials)
        rare = np.quantile(scores, 0.005, method="higher")
        return np.maximum(scores, rare - POLICY.astonishing) + log_resolution(outputs, self.fitter.kinds)

    def rough_information(self, fit: FittedRecipe) -> RoughInformation:
        """Estimate what a fit finds from what another trial's stimulus costs it, which needs no filter."""
        cost, stderr = shortfall(self.score(fit, is_swapped=True), self.score(fit))
        # For a linear Gaussian channel, that cost is the ratio of signal to noise.
        ratio = max(cost, 0)
        return RoughInformation(0.5 * float(np.log1p(ratio)), 0.5 * stderr / (1 + ratio))

    def has_found_information(self, fit: FittedRecipe) -> bool:
        found = self.rough_information(fit)
        return found.nats > POLICY.sigmas * found.stderr

    def margin(self, fit: FittedRecipe) -> float:
        """Return the nats a step by which a larger candidate has to beat this leader."""
        by_luck = POLICY.luck / self.fitter.race_data.split.validation.steps
        return max(POLICY.negligible * self.rough_information(fit).nats, by_luck)
