"""The race among channels: who starts, how they are scored, and which neighbours the leader proposes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import torch

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.scored import lattice_excess, step_scores
from mlpws.models.laws.noise import is_normal
from mlpws.models.outputs.basic import Gaussian
from mlpws.models.outputs.kinds import (
    DENSITIES,
    FEW_LEVELS,
    count_units,
    density_steps,
    log_resolution,
    output_choices,
)
from mlpws.models.solvers.channels.drives import drives_of
from mlpws.models.solvers.comparison import shortfall
from mlpws.search.channels import views
from mlpws.search.channels.recipe_fitting import Fitted, RecipeFitter
from mlpws.search.channels.recipes import Recipe
from mlpws.search.race import Change, Entrant, Race, select
from mlpws.settings.models import OutputName

_FIRST_LAGS, _MOST_LAGS, _MOST_PIECES = 8, 72, 8
_GROWTH = 3  # of a reach or a number of pools, from one neighbour to the next
_SPARSE = 0.1  # events a step; a freer law of so few counts gains under half the square of that
_SHARP = 1.0  # nats a step, as `found` has them, which heavy tails make too few
Neighbours = Iterator[Recipe]


@dataclass(frozen=True)
class ChannelRace:
    fitter: RecipeFitter
    output: OutputName  # that the user asked for

    def run(self, has_layers: bool = True) -> Race[Fitted]:
        changes = [
            self._directions,
            self._drives,
            self._directions,
            self._outputs,
            self._pools,
            self._drives,
            self._reach,
            self._pieces,
            self._warps,
            self._shifts,
            self._whole_stimulus,
        ]
        starters = [self._candidate(each, None) for each in self._starters()]
        race = select(
            starters, self.score, POLICY.race_seconds, list(map(self._change, changes)), self.margin
        )
        if not has_layers:
            return race
        # Hidden layers stand on a cascade, which has to be settled first.
        return select(self._change(self._layers)(race.winner), self.score, margin=self.margin, race=race)

    def score(self, fit: Fitted, is_swapped: bool = False) -> Floats:
        """On the validation trials, or on those with each other's stimuli."""
        if is_swapped not in fit.scores:
            trials = self.fitter.race_data.at(fit.recipe.shift).validation
            trials = replace(trials, s=np.roll(trials.s, int(is_swapped), axis=0))
            scores = self.scores(fit.channel, fit.recipe.outputs, trials)
            steps = density_steps(fit.recipe.outputs, self.fitter.kinds)
            if steps.any() and not fit.recipe.is_response_warped:
                scores = scores - lattice_excess(fit.inner, fit.view.of(trials).for_channel, steps)
            fit.scores[is_swapped] = scores
        return fit.scores[is_swapped]

    def scores(self, channel: Channel, outputs: Sequence[OutputName], trials: Trials) -> Floats:
        """The log probability of each step, to within the responses' resolution, with a floor for outliers."""
        scores = step_scores(channel, trials)
        rare = np.quantile(scores, 0.005, method="higher")
        return np.maximum(scores, rare - POLICY.astonishing) + log_resolution(outputs, self.fitter.kinds)

    def found(self, fit: Fitted) -> tuple[float, float]:
        """Roughly the nats a step that a fit finds, from what another stimulus costs it; and their error."""
        cost, stderr = shortfall(self.score(fit, is_swapped=True), self.score(fit))
        # For a linear Gaussian channel, that cost is the ratio of signal to noise.
        return 0.5 * float(np.log1p(max(cost, 0))), 0.5 * stderr / (1 + max(cost, 0))

    def has_found(self, fit: Fitted) -> bool:
        found, stderr = self.found(fit)
        return found > POLICY.sigmas * stderr

    def is_sharp(self, fit: Fitted) -> bool:
        """Whether a step tells more than a few particles resolve, so that a worse model may win by an exact filter."""
        return self.found(fit)[0] > _SHARP

    def margin(self, fit: Fitted) -> float:
        return max(
            POLICY.negligible * self.found(fit)[0], POLICY.luck / self.fitter.race_data.split.validation.steps
        )

    def _change(self, neighbours: Callable[[Fitted], Neighbours]) -> Change[Fitted]:
        return lambda leader: [self._candidate(each, leader) for each in neighbours(leader)]

    def _candidate(self, recipe: Recipe, parent: Fitted | None) -> Entrant[Fitted]:
        train, size = self._train, recipe.size(self._train.s.shape[2])
        # With few steps, the filter that a Gaussian output would save is cheap.
        size += 4 * recipe.outputs.count("gaussian") * self._is_short
        seconds = recipe.seconds(train.steps, train.s.shape[2]) / 2
        return Entrant(recipe.name, size, lambda: self.fitter.slices(recipe, parent), seconds)

    @property
    def _train(self) -> Trials:
        return self.fitter.race_data.split.train

    @cached_property
    def _choices(self) -> list[tuple[OutputName, ...]]:
        """A cascade is fitted column by column, so a joint output is left to the folds, and normal noise stands in."""
        choices, columns = output_choices(self.output, self.fitter.kinds), len(self.fitter.kinds)
        able = [each for each in choices if "flow" not in each and (columns == 1 or "mixture" not in each)]
        origins, steps = count_units(kinds := self.fitter.kinds)
        if "poisson" in choices[0] and np.mean(([kind.mean for kind in kinds] - origins) / steps) < _SPARSE:
            able = able[:2]
        normal: tuple[OutputName, ...] = ("gaussian",)
        return able or [normal * columns]

    @cached_property
    def _is_misshapen(self) -> bool:
        return bool(views.is_misshapen(self._train.frame_values).any())

    def _affordable(self, lags: int) -> int:
        return max(min(lags, self._train.s.shape[1], self._train.steps // 16), 1)

    def _starters(self) -> Neighbours:
        train, timing = self._train, self.fitter.race_data.split.timing
        traces = max((train.warmup or train.length // 2).bit_length() - 2, 0)
        lags, history = self._affordable(max(timing.lags, _FIRST_LAGS)), self._affordable(_FIRST_LAGS)
        first = Recipe(self._choices[0], timing.shift, lags, history, traces)
        for each in [first, replace(first, warp="features")][: 1 + self._is_misshapen]:
            yield each
            if train.s.shape[2] * (lags + traces) > POLICY.columns and train.s.shape[2] > 1:
                yield replace(each, directions=0)  # since the whole stimulus gets only part of that reach

    def _drives(self, leader: Fitted) -> Neighbours:
        recipe, columns = leader.recipe, len(leader.recipe.outputs)
        if (
            recipe.directions and recipe.drives > recipe.directions
        ):  # the spare ones may have mended a poor view
            yield replace(recipe, drives=recipe.directions)
        if recipe.is_bent:
            yield replace(recipe, drives=recipe.drives + 1 + recipe.drives // 3)
            yield replace(recipe, is_bent=False, drives=recipe.drives * (recipe.drives < columns))
        elif recipe.drives:
            yield replace(recipe, is_bent=True)
            yield replace(recipe, drives=(recipe.drives + 1) % columns)
        else:
            sizes = drives_of(leader.cascade, self.fitter.seen(recipe, leader.view).train).std(axis=(0, 1))
            few = views.counts_of(sizes)[0]
            yield from (replace(recipe, drives=each, is_bent=True) for each in sorted({1, min(few, 4)}))
            yield from [replace(recipe, drives=few)] * (few <= columns / 2)

    @cached_property
    def _warpable(self) -> list[tuple[OutputName, ...]]:
        """The outputs that can stand on a warped response, which only a density can."""
        is_smooth = views.is_smooth(self._train.x[..., self.fitter.kept.kept])
        return [
            each
            for each in self._choices
            if is_smooth.any() and set(np.array(each)[is_smooth]) <= set(DENSITIES)
        ]

    def _outputs_for(self, recipe: Recipe) -> list[tuple[OutputName, ...]]:
        return self._warpable if recipe.is_response_warped else self._choices

    def _is_plainly_normal(self, fit: Fitted) -> bool:
        """Whether the responses and the noise of a Gaussian fit both are, so that no other output could gain."""
        if (
            set(fit.recipe.outputs) != {"gaussian"}
            or self._is_short
            or any(kind.step for kind in self.fitter.kinds)
        ):
            return False
        train, output = self.fitter.seen(fit.recipe, fit.view).train, cast(Gaussian, fit.inner.output)
        raw = torch.from_numpy(fit.inner.raw_parameters(train.s, train.x))
        noise = output.to_noise(raw, fit.inner.target_scaling(train.x)).numpy()
        return is_normal(noise[:, train.warmup :]) and is_normal(train.x)

    @property
    def _is_short(self) -> bool:
        """So few steps cannot vouch for thin tails."""
        return self._train.steps < POLICY.race_steps / 4

    def _outputs(self, leader: Fitted) -> Neighbours:
        recipe = leader.recipe
        if self._is_plainly_normal(leader):
            return
        if self._warpable:
            yield replace(recipe, is_response_warped=not recipe.is_response_warped, outputs=self._warpable[0])
        yield from (replace(recipe, outputs=each) for each in self._outputs_for(recipe))
        if recipe.is_response_warped:  # which may have been standing in for heavy tails
            heavy = [each for each in self._choices if {"student", "joint_student"} & set(each)]
            yield from (replace(recipe, outputs=each, is_response_warped=False) for each in heavy)

        labels = max(len(kind.values) for kind in self.fitter.kinds)
        if 2 < labels <= min(FEW_LEVELS, POLICY.columns // _MOST_PIECES // len(recipe.outputs)):
            # Their order may mean nothing, and then each needs weights of its own.
            for outputs in (each for each in self._outputs_for(recipe) if "categorical" in each):
                yield replace(
                    recipe,
                    outputs=outputs,
                    history_pieces=labels - 1,
                    drives=recipe.drives or 1,
                    is_bent=True,
                )

    def _directions(self, leader: Fitted) -> Neighbours:
        recipe, features = leader.recipe, self._train.s.shape[2]
        if features == 1 or recipe.pieces > 1:
            return
        s = leader.view.of(self._train).s
        if not self.has_found(
            leader
        ):  # its filters are then noise, and would lead away from what is yet to be found
            return
        counts = sorted({1, *views.counts_of(views.directions_of(leader.cascade, s)[1])})
        for count in (each for each in counts if each <= features / 2):
            warps = (
                {"none", "directions", recipe.warp if count > 1 else "none"}
                if self._is_misshapen
                else {"none"}
            )
            yield from (replace(recipe, directions=count, warp=cast(Any, each)) for each in sorted(warps))

    def _whole_stimulus(self, leader: Fitted) -> Neighbours:
        """A projection that was chosen for a poorer model may have dropped what a bent one could use."""
        recipe, features = leader.recipe, self._train.s.shape[2]
        if (
            recipe.directions
            and recipe.is_bent
            and features * (recipe.lags + recipe.traces) <= POLICY.columns / 4
        ):
            warp: Any = "none" if recipe.warp == "none" else "features"
            yield replace(
                recipe, directions=None, warp=warp, drives=max(recipe.drives, recipe.directions + 1)
            )

    def _warps(self, leader: Fitted) -> Neighbours:
        if self._is_misshapen:
            yield replace(leader.recipe, warp="none")
            yield replace(
                leader.recipe, warp="features" if leader.recipe.directions is None else "directions"
            )

    def _pools(self, leader: Fitted) -> Neighbours:
        if (columns := len(leader.recipe.outputs)) > 1:
            yield replace(leader.recipe, pools=min(_GROWTH * max(leader.recipe.pools, 1), columns))

    def _reach(self, leader: Fitted) -> Neighbours:
        recipe = leader.recipe
        lags, history = (
            self._affordable(max(min(_GROWTH * each, _MOST_LAGS), each))
            for each in (recipe.lags, recipe.history)
        )
        if recipe.traces:
            yield replace(recipe, lags=1, history=1, traces=0)
        yield replace(recipe, lags=lags)
        yield replace(recipe, lags=max(recipe.lags, history), history=history)

    def _pieces(self, leader: Fitted) -> Neighbours:
        """They let a linear filter read a bent stimulus."""
        recipe, s = leader.recipe, leader.view.of(self._train).s
        levels = max(len(np.unique(each[:, :8])) for each in s.T) if s.shape[2] else 0
        pieces = min(levels - 1, _MOST_PIECES, POLICY.columns // _MOST_PIECES // max(s.shape[2], 1))
        yield replace(recipe, pieces=max(pieces, 1))

    def _shifts(self, leader: Fitted) -> Neighbours:
        """Correlations place a linear dependence to within a step, but can miss the start of a bent one."""
        if leader.recipe.shift < 0:  # a response is taken to lead only if that gains something
            yield replace(leader.recipe, shift=min(self.fitter.race_data.shifts[-1], 0))
        moves = (-4, -1, 1, 4) if leader.recipe.is_bent else (-1,)
        for move in moves if self.has_found(leader) else ():
            shifts = self.fitter.race_data.shifts
            shift = int(np.clip(leader.recipe.shift + move, shifts[0], shifts[-1]))
            yield replace(
                leader.recipe,
                shift=shift,
                lags=max(
                    leader.recipe.lags + leader.recipe.shift - shift, min(leader.recipe.lags, _FIRST_LAGS)
                ),
            )

    def _layers(self, leader: Fitted) -> Neighbours:
        recipe = leader.recipe
        yield replace(recipe, layers="dense")
        if self.is_sharp(leader) and set(self._choices[0]) == {"gaussian"}:
            linear = replace(recipe, outputs=self._choices[0], drives=0, is_bent=False, pieces=1)
            yield linear
            yield from [replace(linear, is_response_warped=True)] * bool(recipe.is_bent and self._warpable)
        plain = replace(
            recipe, outputs=self._outputs_for(recipe)[0], drives=0, is_bent=False, pools=0, pieces=1
        )
        if recipe.is_bent and recipe.drives > 1:  # whose sum may only be straining after an interaction
            yield replace(plain, layers="dense", outputs=recipe.outputs, pools=recipe.pools)
        if len(recipe.outputs) > 1 or self._train.s.shape[2] > 1:
            yield replace(plain, layers="sparse")
        if not self.has_found(leader):
            lags, history = self._affordable(_FIRST_LAGS), self._affordable(_FIRST_LAGS // 2)
            yield replace(plain, lags=lags, history=history, traces=0, layers="wide")
