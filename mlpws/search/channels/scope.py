"""What the data of a race allow a channel to be: its outputs, its warps and its reach."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlpws.core.trials import Trials
from mlpws.models.outputs.kinds import DENSITIES, count_units, output_choices
from mlpws.models.solvers.channels.silence import sparseness
from mlpws.search.channels import views
from mlpws.search.channels.judge import ChannelJudge
from mlpws.search.channels.race_data import usual_race_steps
from mlpws.search.channels.recipe_fitting import RecipeFitter
from mlpws.search.channels.recipes import Recipe
from mlpws.settings.models import OutputName

Outputs = tuple[OutputName, ...]  # one for each column of the response

_SPARSE = 0.1  # events a step; a freer law of so few counts gains under half the square of that
_STEPS_A_LAG = 16  # of training data


@dataclass(frozen=True)
class Scope:
    """The data and the wishes of one channel race, which its moves consult."""

    fitter: RecipeFitter
    output: OutputName  # that the user asked for

    @property
    def judge(self) -> ChannelJudge:
        return ChannelJudge(self.fitter)

    @property
    def train(self) -> Trials:
        return self.fitter.race_data.split.train

    @property
    def features(self) -> int:
        """The number of the stimulus's features."""
        return self.train.s.shape[2]

    @cached_property
    def output_choices(self) -> list[Outputs]:
        """The outputs that could describe the response, the usual one first.

        A cascade is fitted column by column, so a joint output is left to the folds, and normal noise stands in.
        """
        kinds = self.fitter.kinds
        choices = output_choices(self.output, kinds)
        able = [each for each in choices if "flow" not in each and (len(kinds) == 1 or "mixture" not in each)]
        origins, steps = count_units(kinds)
        if "poisson" in choices[0] and np.mean(([kind.mean for kind in kinds] - origins) / steps) < _SPARSE:
            able = able[:2]
        normal: Outputs = ("gaussian",)
        return able or [normal * len(kinds)]

    @cached_property
    def warpable_outputs(self) -> list[Outputs]:
        """The outputs that can stand on a warped response, which only a density can."""
        is_smooth = views.is_smooth(self.train.x[..., self.fitter.kept.kept])
        if not is_smooth.any():
            return []
        return [each for each in self.output_choices if set(np.array(each)[is_smooth]) <= set(DENSITIES)]

    def outputs_for(self, recipe: Recipe) -> list[Outputs]:
        """Return the outputs that suit the response as this recipe views it."""
        return self.warpable_outputs if recipe.is_response_warped else self.output_choices

    @cached_property
    def is_stimulus_misshapen(self) -> bool:
        """Whether some feature of the stimulus is so far from normal that a warp could help."""
        return bool(views.is_misshapen(self.train.frame_values).any())

    @cached_property
    def fitted_steps(self) -> int:
        """About how many samples each fit works on, which for rare events are fewer than the training steps."""
        usual = usual_race_steps(self.train.x.shape[2])
        return min(self.train.steps, max(usual, round(self.train.steps / sparseness(self.train))))

    def seconds(self, recipe: Recipe) -> float:
        """Return the nominal seconds of a fit of this recipe."""
        return recipe.seconds(self.fitted_steps, self.features)

    @cached_property
    def frame_steps(self) -> int:
        """The number of steps for which each value of the stimulus is held."""
        frames = self.train.frames
        return 1 if frames is None else round(frames.size / max(int(frames.sum()), 1))

    def affordable_lags(self, lags: int) -> int:
        """Return as many of these lags as the trials are long enough for."""
        return max(min(lags, self.train.s.shape[1], self.train.steps // _STEPS_A_LAG), 1)
