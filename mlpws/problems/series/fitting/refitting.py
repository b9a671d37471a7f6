"""Fitting a race's winner again, to all the training trials of one fold."""

from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.trials import Trials
from mlpws.models.channels.scored import step_scores
from mlpws.models.solvers.channels.solver import Solution, Solver
from mlpws.search.channels.recipe_fitting import Fitted, RecipeFitter
from mlpws.search.channels.recipes import Recipe


@dataclass(eq=False)
class Refit(Solver):
    """Its `details` are the whole fit, with its view."""

    fitter: RecipeFitter
    recipe: Recipe
    parent: Fitted

    @property
    def most_seconds(self) -> float:
        return 0.2 + 1e-5 * min(self.parts[0].x.size, 500_000) * (2 if self.recipe.layers == "none" else 5)

    def solve(self) -> Solution:
        fit = self._better()
        train, validation = (_loss(fit, each) for each in self.parts)
        # Hidden layers were fitted to the view, so their losses lack any warp's slope.
        slope = validation - min((each[2] for each in fit.losses), default=validation)
        losses = [(epoch, one + slope, other + slope) for epoch, one, other in fit.losses] or [
            (1, train, validation)
        ]
        return Solution(fit.inner, losses, validation, fit)

    def _better(self) -> Fitted:
        """The race's own fit saw none of this fold's test trials either, and stands in for a refit that fails."""
        parent = replace(self.parent, losses=[])
        can_stand_in = parent.recipe.shift == self.recipe.shift
        try:
            *_, fit = self.fitter.slices(self.recipe, self.parent)
        except (MlpwsError, ValueError, ArithmeticError):
            if not can_stand_in:
                raise
            return parent
        if not can_stand_in or parent.recipe.outputs != self.recipe.outputs or parent.recipe.layers == "lstm":
            return fit
        # It has learned from only some of these training trials, so it should not predict them better.
        return min(fit, parent, key=lambda each: _loss(each, self.parts[0]))


def _loss(fit: Fitted, trials: Trials) -> float:
    loss = -float(step_scores(fit.channel, trials).mean())
    return loss if np.isfinite(loss) else np.inf
