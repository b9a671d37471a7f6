"""From a recipe to a fitted channel. Each fit starts from what an earlier one, its parent, has found."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar, cast

import numpy as np
import torch

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY
from mlpws.core.trials import Split, Trials
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import Learned, LearnedChannel
from mlpws.models.channels.scored import step_scores
from mlpws.models.channels.view import View, viewed
from mlpws.models.laws.noise import is_normal
from mlpws.models.outputs.basic import Gaussian
from mlpws.models.outputs.kinds import Kind, kinds_of
from mlpws.models.solvers.channels.cascade import Cascade
from mlpws.models.solvers.channels.directions import find_projection
from mlpws.models.solvers.channels.drives import drives_of, further_drives, unexplained
from mlpws.models.solvers.channels.feed_forward import FeedForwardSolver
from mlpws.models.solvers.channels.rectifying import exciting_drive, telling_contrast
from mlpws.models.solvers.channels.solved_cascade import SolvedCascade
from mlpws.models.solvers.channels.solver import Losses
from mlpws.models.solvers.channels.starts import Guess
from mlpws.models.solvers.channels.terms import Basis
from mlpws.search.channels import views
from mlpws.search.channels.race_data import RaceData, usual_race_steps
from mlpws.search.channels.recipes import CONTRAST_COMPONENTS, HIDDEN_UNITS, Recipe
from mlpws.settings.models import GlmModel, MlpModel, NetworkSettings, OutputName, Windowed

_REFINEMENTS = 2  # of a direction through its warp
# Families of outputs, and how many of each column's first parameters mean the same in all of them.
_SHARED_PARAMETERS = (
    ({"gaussian", "student", "joint_student", "skewed"}, 2),  # the location and ln of the scale
    ({"poisson", "negative_binomial"}, 1),  # ln of the mean
)
Found = TypeVar("Found")


@dataclass(frozen=True)
class FittedRecipe:
    """A channel that has been fitted to a recipe, with the parts that its neighbours start from."""

    recipe: Recipe
    view: View
    cascade: SolvedCascade  # on which any hidden layers stand
    architecture: Architecture
    inner: LearnedChannel  # for the view
    losses: Losses = field(default_factory=list)  # of any hidden layers
    scores: dict[bool, Floats] = field(default_factory=dict, init=False)  # as its race has found them

    @property
    def channel(self) -> Learned:
        return viewed(self.inner, self.view)

    @property
    def promise(self) -> float:
        return self.cascade.promise


def architecture_for(
    model: NetworkSettings, outputs: tuple[OutputName, ...], trials: Trials, **more: int
) -> Architecture:
    """Describe a channel of this model and these outputs, for trials as the channel reads them."""
    levels = [
        len(np.unique(trials.x[..., column])) for column, name in enumerate(outputs) if name == "categorical"
    ]
    sizes = {"stimulus_size": trials.s.shape[2], "response_size": len(outputs), "levels": max([2, *levels])}
    return Architecture.model_validate({"model": model} | sizes | more).with_outputs(outputs)


@dataclass(frozen=True)
class RecipeFitter:
    """Fits recipes to the data of one race or one fold: first the view, then the cascade, then any hidden layers."""

    race_data: RaceData
    kept: View  # which leaves out the columns that never change
    seed: int
    most_rounds: int
    is_refit: bool = False  # parents then come from other data, so their views are fitted again
    # By the parent's recipe, and whether the features are warped.
    _directions: dict[tuple[Recipe, bool], Floats] = field(default_factory=dict)
    _known: dict[str, tuple[FittedRecipe, Any]] = field(default_factory=dict)  # of the latest parent, by kind

    @cached_property
    def kinds(self) -> list[Kind]:
        """The kind of values that each column of the response takes."""
        return kinds_of(self.race_data.split.train.x[..., self.kept.kept])

    def seen(self, recipe: Recipe, view: View) -> Split:
        """Return the trials as a channel of this recipe and view reads them."""
        return self.race_data.at(recipe.shift).mapped(lambda part: view.of(part).for_channel)

    def settled(self, recipe: Recipe, parent: FittedRecipe, margin: float) -> FittedRecipe:
        """Fit a recipe until it has less than `margin` nats a step to gain."""
        *_, fit = self.slices(recipe, parent, margin)
        return fit

    def slices(
        self, recipe: Recipe, parent: FittedRecipe | None, margin: float = 0.0
    ) -> Iterator[FittedRecipe]:
        """Yield ever better fits of a recipe: first of its cascade, and then of any hidden layers on top."""
        base = replace(recipe, layers="none")
        if parent and not self.is_refit and replace(parent.recipe, layers="none") == base:
            last = parent
        else:
            start = self._start(recipe, parent)
            view = self._view(recipe, parent, start)
            problem = self._cascade(recipe, self._train(recipe, view), start)
            if parent and recipe.rectified and not recipe.contrast:
                problem = replace(problem, to_rectify=self._exciting_drive(parent))
            problem = replace(problem, guess=self._guess(recipe, view, parent))
            for index, solved in enumerate(problem.slices()):
                last = FittedRecipe(base, view, solved, solved.shortest, solved.channel(solved.shortest))
                if recipe.layers in ("none", "lstm"):
                    yield last
                if index and solved.promise < margin:  # the priors need a second round in any case
                    break
        if recipe.layers not in ("none", "lstm"):
            yield self._with_layers(recipe, last, parent)

    def is_plainly_normal(self, fit: FittedRecipe) -> bool:
        """Whether the responses and the noise of a Gaussian fit both are normal, so that no other output could gain."""
        if set(fit.recipe.outputs) != {"gaussian"} or any(kind.step for kind in self.kinds):
            return False

        def test() -> bool:
            train, output = self._parents_train(fit), cast(Gaussian, fit.inner.output)
            raw = torch.from_numpy(fit.inner.raw_parameters(train.s, train.x))
            noise = output.to_noise(raw, fit.inner.target_scaling(train.x)).numpy()
            return is_normal(noise[:, train.warmup :]) and is_normal(train.x)

        return self._of_parent("normality", fit, test)

    def contrast_scale(self, fit: FittedRecipe) -> int:
        """Return the scale of a contrast that could add to this fit, or 0."""
        train = self._parents_train(fit)
        slopes, traces = unexplained(fit.inner, train, is_blind=False), fit.recipe.traces
        if fit.recipe.directions is not None:
            s = self.race_data.at(fit.recipe.shift).train.s
            train = replace(train, s=s @ views.with_components(s[0].T[:, :0], s, CONTRAST_COMPONENTS))
        return telling_contrast(train, slopes, traces)

    def _of_parent(self, kind: str, parent: FittedRecipe, find: Callable[[], Found]) -> Found:
        """Find something once for all the neighbours of a leader. A refit has none, and would only hold the memory."""
        if self.is_refit:
            return find()
        if kind not in self._known or self._known[kind][0] is not parent:
            self._known[kind] = parent, find()
        return cast(Found, self._known[kind][1])

    def _train(self, recipe: Recipe, view: View) -> Trials:
        return view.of(self.race_data.at(recipe.shift).train).for_channel

    def _parents_train(self, parent: FittedRecipe) -> Trials:
        return self._of_parent("train", parent, lambda: self._train(parent.recipe, parent.view))

    def _cascade(self, recipe: Recipe, train: Trials, start: Floats, basis: Basis | None = None) -> Cascade:
        """Set up a recipe's cascade, with its reach cut to what the data and the regression can afford."""
        read = max(train.s.shape[2] * recipe.pieces + recipe.rectified, 1)
        # Shapes in time that a filter of each feature can afford.
        most = max(min(POLICY.columns // (recipe.drives or 1), train.steps // 4) // read, 1)
        lags, traces = recipe.lags, recipe.traces
        if basis is None:
            basis = Basis.of(lags, traces, most)
            while len(basis.blocks) > max(most, POLICY.columns // 4 // read):
                lags, traces = (lags, traces - 1) if traces >= lags else (lags * 3 // 4, traces)
                basis = Basis.of(lags, traces, most)
        model = GlmModel(stimulus_lags=lags, history_lags=recipe.history, traces=traces)
        bends = min(recipe.bends, start.shape[2])  # since there may be too few further drives to choose from
        architecture = architecture_for(
            model,
            recipe.outputs,
            train,
            drives=bends,
            sums=recipe.pools,
            pieces=recipe.pieces,
            rectified=recipe.rectified,
            is_contrast=bool(recipe.contrast),
        )
        fewest = POLICY.race_values if self.is_refit else usual_race_steps(len(recipe.outputs))
        return Cascade(
            architecture,
            basis,
            train,
            start[..., : recipe.drives],
            fewest_samples=fewest,
            contrast_scale=min(recipe.contrast, max(traces - 1, 0)),
        )

    def _start(self, recipe: Recipe, parent: FittedRecipe | None) -> Floats:
        """Return what the drives should look like at first, `[trial, time, drive]`. There may be spare ones."""
        if parent is None:
            return self.race_data.split.train.s[..., :0]
        train, known = self._parents_train(parent), parent.recipe.drives
        if recipe.rectified > parent.recipe.rectified and recipe.drives == 1 and not recipe.contrast:
            return self._exciting_drive(parent)[..., None]
        found = self._of_parent("drives", parent, lambda: drives_of(parent.cascade, train))
        if recipe.drives <= known or not (known or recipe.is_bent):
            return found
        slopes = unexplained(parent.inner, train, is_blind=not known)
        if recipe.directions is None and parent.recipe.directions is not None:
            warp = self._feature_warp if recipe.warp == "features" else None
            train = self._train(recipe, replace(self.kept, feature_warp=warp))
        reach = min(recipe.lags, 8), recipe.traces
        return further_drives(train, slopes, found[..., :known], found[..., known:8], recipe.drives, reach)

    def _exciting_drive(self, parent: FittedRecipe) -> Floats:
        train = self._parents_train(parent)
        return self._of_parent("exciting", parent, lambda: exciting_drive(parent.cascade, train))

    @torch.no_grad()
    def _guess(self, recipe: Recipe, view: View, parent: FittedRecipe | None) -> Guess | None:
        """Return the parent's predictions as a start, as far as they mean the same for this recipe's output."""
        if not parent or parent.view.response_warp is not view.response_warp:
            return None
        # Without its bends, a continuous response is predicted much less sharply than the parent's noise says.
        if parent.recipe.is_bent and not recipe.is_bent and parent.inner.output.continuous:
            return None
        outputs = {*parent.recipe.outputs, *recipe.outputs}
        is_uniform = len(set(parent.recipe.outputs)) == len(set(recipe.outputs)) == 1
        shared = None  # parameters
        if parent.recipe.outputs != recipe.outputs:
            kinds = [count for family, count in _SHARED_PARAMETERS if outputs <= family]
            if not (kinds and is_uniform and len(parent.recipe.outputs) == len(recipe.outputs)):
                return None
            shared = kinds[0] * len(recipe.outputs)
        train, cascade = self._parents_train(parent), parent.cascade
        channel = parent.inner if parent.recipe.layers == "none" else cascade.channel(cascade.shortest)
        raw = self._of_parent("raw", parent, lambda: channel.raw_parameters(train.s, train.x))
        return Guess(raw[..., :shared], channel.target_scaling, is_partial=shared is not None)

    def _view(self, recipe: Recipe, parent: FittedRecipe | None, start: Floats) -> View:
        """Fit the warps and the projection that a recipe asks for, keeping those that the parent has already."""
        old = parent if not self.is_refit else None
        split, view = self.race_data.at(recipe.shift), self.kept
        if recipe.is_response_warped:
            if old and old.recipe.is_response_warped:
                view = replace(view, response_warp=old.view.response_warp)
            else:
                view = replace(view, response_warp=views.response_warp(view.of(split.train).x, start))
        has_same_directions = old and old.recipe.projection == recipe.projection
        if old and has_same_directions and old.recipe.warp == recipe.warp:
            return replace(old.view, response_warp=view.response_warp)
        if recipe.warp == "features":
            view = replace(view, feature_warp=self._feature_warp)
        if old and has_same_directions and old.view.feature_warp is view.feature_warp:
            view = replace(view, projection=old.view.projection)
        elif recipe.directions is not None:
            projection = self._projection(recipe, view, parent, start)
            if parent and (recipe.directions, recipe.warp) == (1, "directions"):
                projection = self._through_warp(recipe, view, parent, start, projection)
            if recipe.contrast:
                projection = views.with_components(projection, view.of(split.train).s, CONTRAST_COMPONENTS)
            view = views.projected(view, projection, split.train.covariates.shape[2])
        if recipe.warp == "directions":
            view = replace(view, direction_warp=views.stimulus_warp(view.of(split.train)))
        return view

    @cached_property
    def _feature_warp(self) -> Floats | None:
        return views.stimulus_warp(self.race_data.split.train)

    def _projection(self, recipe: Recipe, view: View, parent: FittedRecipe | None, start: Floats) -> Floats:
        """Return the `[feature, direction]` weights by which the recipe reads the stimulus."""
        split = self.race_data.at(recipe.shift).mapped(view.of)
        if not recipe.directions:
            return find_projection(split)
        assert parent
        key = parent.recipe, recipe.warp == "features"
        if key not in self._directions:
            self._directions[key] = self._fitted_directions(recipe, parent, split.train, start)
        return self._directions[key][:, : recipe.directions]

    def _fitted_directions(
        self, recipe: Recipe, parent: FittedRecipe, train: Trials, start: Floats
    ) -> Floats:
        """Fit every feature with the parent's few shapes in time, and return the directions that this fit reads."""
        model = parent.cascade.architecture.model
        assert isinstance(model, Windowed)
        whole = replace(
            recipe, pieces=1, rectified=0, contrast=0, lags=model.stimulus_lags, traces=model.traces
        )
        basis = views.shapes_in_time(parent.cascade, train.s.shape[2])
        if whole.drives * len(basis.blocks) * train.s.shape[2] > POLICY.columns:
            whole = replace(whole, drives=min(whole.drives, recipe.directions or 1))
        *_, solved = islice(self._cascade(whole, train.for_channel, start, basis).slices(), 2)
        return views.directions_of(solved, train.s)[0]

    def _through_warp(
        self, recipe: Recipe, view: View, parent: FittedRecipe, start: Floats, projection: Floats
    ) -> Floats:
        """Refine a single direction through its warp, whose steep parts magnify any idle feature that it lets in."""
        train = view.of(self.race_data.at(recipe.shift).train)
        for _ in range(_REFINEMENTS):
            values = train.s @ projection
            if (warp := views.stimulus_warp(replace(train, s=values))) is None:
                break
            image, log_slope = View(response_warp=warp).response(values)
            slopes = np.exp(np.minimum(log_slope, np.quantile(log_slope, 0.95)))[..., None]
            # What a small change of the direction would add to the image, apart from a change of its scale.
            centred, own = train.s - train.s.mean(axis=(0, 1)), values - values.mean()
            along = (centred * own).mean(axis=(0, 1)) / own.var()
            changes = replace(train, s=np.concatenate([image, slopes * (centred - own * along)], axis=2))
            weights = self._fitted_directions(recipe, parent, changes, start)[:, :1]
            step = weights[1:] / weights[0]
            projection = projection * (1 - along @ step) + step
        return projection

    def _with_layers(self, recipe: Recipe, base: FittedRecipe, leader: FittedRecipe | None) -> FittedRecipe:
        """Fit hidden layers on top of the cascade of `base`."""
        split, linear = self.seen(recipe, base.view), base.cascade.architecture
        is_wide = recipe.layers == "wide"
        # The single lags that the layers read, besides the cascade's filters.
        moved = split.timing.shift - recipe.shift
        lags = (
            tuple(range(recipe.lags)) if is_wide else tuple(each + moved for each in split.timing.strongest)
        )
        units = 2 * HIDDEN_UNITS if is_wide or not recipe.traces else HIDDEN_UNITS
        reach = linear.model.model_dump(include={"stimulus_lags", "history_lags", "traces"})
        architecture = linear.with_network(MlpModel(**reach, hidden_size=units))
        solution = FeedForwardSolver(
            recipe.name,
            architecture,
            (split.train, split.validation),
            self.seed,
            self.most_rounds,
            lags,
            base.cascade,
            is_wide,
            self._first_gain_needed(recipe, base, leader),
        ).solve()
        return replace(
            base, recipe=recipe, architecture=architecture, inner=solution.channel, losses=solution.losses
        )

    def _first_gain_needed(self, recipe: Recipe, base: FittedRecipe, leader: FittedRecipe | None) -> float:
        """Return the nats a step that hidden layers have to gain in their first rounds, or else be given up.

        That is a third of the way to the leader. But a network finds an interaction only after a slow start, so there
        is no such demand where one is suspected: if nothing has been found, or if the leader has many drives.
        """
        if leader is None or self.is_refit or recipe.layers == "wide":
            return -np.inf
        if leader.recipe.bends > 2 and not recipe.is_bent:
            return -np.inf
        trials = self.race_data.at(recipe.shift).validation.for_channel
        ahead, own = (step_scores(each.channel, trials).mean() for each in (leader, base))
        return max(float(ahead - own) / 3, 1e-6)
