"""The race for the critic of one lead in one fold. It never sees the test pairs.

A ridge regression first **forecasts** a few sums of the stimulus's terms from the response's past. The plain critic
takes its errors to be normal. A **bent** one has the rich terms of the stimulus, and learns from the bound itself how
the stimulus is spread about each forecast.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import nn

from mlpws.core.arrays import Floats, Integers, spread_indices, spread_of
from mlpws.core.policy import POLICY
from mlpws.models.solvers.descent import descend
from mlpws.questions.prediction.contrast import Contrast, block_scores
from mlpws.questions.prediction.terms import Past, Terms
from mlpws.questions.prediction.timeline import Roles
from mlpws.search.race import Candidate, select

_GROWTHS = 2.0, 1.35, 1.12, 1.04  # from one span of the past to the next; the smaller, the finer
_MOST_COLUMNS = 400  # of a regression
_PAIRS_A_COLUMN = 8  # that a regression needs
_MOST_TRAINING_PAIRS = 40_000
_RIDGES = np.geomspace(1e-7, 3, 14)  # in units of a term's variance
_MOST_FORECASTS = 8
_LEAST_ERROR = 1e-5  # the share of the variance that a forecast is taken to leave, however good it is
_KNOTS = np.array(
    [-1.0, 0.0, 1.0], np.float32
)  # standard deviations of a forecast, at which a critic may bend
_BENT_FORECASTS = 2
_BLOCK = 128  # of the validation pairs
_STRETCHES = 20  # into which those are cut, to compare two critics
_TRAINING_BLOCK = 24
_MOST_BENDING_PAIRS = 8000
_MOST_ROUNDS = 4  # of L-BFGS

Reading = Callable[[Integers], Floats]  # from some pairs to a row of terms for each


@dataclass(frozen=True)
class Recipe:
    """The form of a critic."""

    # The place among the `_GROWTHS` of the spans that it reads. With None it reads only another lead's forecasts.
    fineness: int | None
    is_response_rich: bool = False
    is_bent: bool = False

    @property
    def size(self) -> tuple[bool, bool, int]:
        return self.is_bent, self.is_response_rich, -1 if self.fineness is None else self.fineness


@dataclass(frozen=True)
class Critic:
    """f(x, s): the product of terms of the forecasts, the `weights`, and terms of what they forecast."""

    recipe: Recipe
    forecasts: Reading  # each with about unit variance
    targets: Reading
    weights: Floats

    def left(self, pairs: Integers) -> Floats:
        """Return the terms of the response: the forecasts, a constant, and any bends."""
        found = self.forecasts(pairs)
        bends = (
            np.abs(found[:, : _BENT_FORECASTS * self.recipe.is_bent, None] - _KNOTS).reshape(len(found), -1)
            - 1
        )
        return np.hstack([found, np.ones_like(found[:, :1]), bends])

    def right(self, pairs: Integers) -> Floats:
        """Return the terms of the stimulus: the targets and their squares."""
        found = self.targets(pairs)
        return np.hstack([found, np.square(found)])

    def scores(self, contrast: Contrast) -> Floats:
        """Return the nats of each pair."""
        return contrast.scores(self.left(contrast.pairs) @ self.weights, self.right(contrast.pairs))


@dataclass(frozen=True)
class Scope:
    """The data of one race."""

    terms: Terms
    past: Callable[[bool], Past]  # of the plain or the rich terms of the response
    roles: Roles
    lead: int
    latency: int  # the steps after which the response follows the stimulus most strongly
    memory: int  # how far from there the response is read
    rng: np.random.Generator
    borrowed: Critic | None = None  # of another lead, whose forecasts may serve this one too
    _known: dict[tuple[int | None, bool], tuple[Floats, Floats]] = field(default_factory=dict)

    @cached_property
    def train(self) -> Integers:
        return self.roles.train[spread_indices(len(self.roles.train), _MOST_TRAINING_PAIRS)]

    @cached_property
    def validation(self) -> Contrast:
        return Contrast.of(self.terms.timeline, self.roles.validation, self.lead, _BLOCK, self.rng)

    def edges(self, fineness: int) -> Integers:
        """Return the lags between spans that are one step wide where the stimulus shows, and wider further from it."""
        growth = _GROWTHS[fineness]
        distances = (
            np.r_[0, growth ** np.arange(np.log(self.memory) / np.log(growth) + 1)].round().astype(int)
        )
        centre = max(-self.lead - self.latency, 0)
        return np.unique(np.r_[centre - distances, centre + distances].clip(min=0))

    def reading(self, recipe: Recipe) -> Reading:
        """Return the function that gives the columns of a recipe's regression."""
        if recipe.fineness is None:
            assert self.borrowed
            return self.borrowed.forecasts
        return partial(self.past(recipe.is_response_rich).means, edges=self.edges(recipe.fineness))

    def columns(self, recipe: Recipe) -> tuple[Floats, Floats]:
        """Return those columns for the training and the validation pairs."""
        key = recipe.fineness, recipe.is_response_rich
        if key not in self._known:
            read = self.reading(recipe)
            self._known[key] = read(self.train), read(self.roles.validation)
        return self._known[key]

    def can_afford(self, recipe: Recipe) -> bool:
        count = self.reading(recipe)(self.train[:1]).shape[1]
        return count <= min(_MOST_COLUMNS, len(self.train) / _PAIRS_A_COLUMN)


def chosen_critic(scope: Scope) -> tuple[Critic, Floats]:
    """Race from the coarsest plain critic, and return the winner with its mean nats in each validation stretch."""

    def candidates(*recipes: Recipe) -> Iterator[Candidate[Critic]]:
        for recipe in recipes:
            if recipe == Recipe(0) or scope.can_afford(recipe):
                yield Candidate.of(str(recipe), recipe.size, partial(_fitted, scope, recipe))

    def finer(leader: Critic) -> Iterator[Candidate[Critic]]:
        fineness = min(max(leader.recipe.fineness or 0, 0) + 1, len(_GROWTHS) - 1)
        return candidates(replace(leader.recipe, fineness=fineness))

    def richer(leader: Critic) -> Iterator[Candidate[Critic]]:
        return candidates(replace(leader.recipe, fineness=leader.recipe.fineness or 0, is_response_rich=True))

    def bent(leader: Critic) -> Iterator[Candidate[Critic]]:
        # A response whose size follows the size of the stimulus shows only in the rich terms of both.
        both = Recipe(leader.recipe.fineness or 0, is_response_rich=True, is_bent=True)
        return candidates(replace(leader.recipe, is_bent=True), both)

    def margin(leader: Critic) -> float:
        nats = leader.scores(scope.validation).mean()
        return float(max(POLICY.negligible * nats, POLICY.luck / len(scope.roles.validation)))

    def score(critic: Critic) -> Floats:
        # Under a slow stimulus neighbouring pairs score alike, so single pairs would make luck look like evidence.
        nats = critic.scores(scope.validation)
        return np.array([each.mean() for each in np.array_split(nats, min(_STRETCHES, len(nats)))])

    starters = candidates(Recipe(0), *([Recipe(None)] if scope.borrowed else []))
    leader = select(starters, score, moves=[finer, richer, bent], margin=margin).leader
    return leader.fit, leader.scores


def _fitted(scope: Scope, recipe: Recipe) -> Critic:
    """Fit the forecasts of a recipe, and the critic that takes their errors to be normal. Then bend it, if asked."""
    stimulus = scope.terms.stimulus[recipe.is_bent]
    columns, later_columns = scope.columns(recipe)
    targets, later_targets = (stimulus[pairs + scope.lead] for pairs in (scope.train, scope.roles.validation))
    centre, level = columns.mean(axis=0), targets.mean(axis=0)
    columns, targets = columns - centre, targets - level
    weights, sums = _regression(columns, targets, later_columns - centre, later_targets - level)

    forecasts, aimed = columns @ weights, targets @ sums
    spread, variances = spread_of(forecasts), spread_of(aimed) ** 2
    errors = np.maximum(np.square(aimed - forecasts).mean(axis=0), _LEAST_ERROR * variances)
    # ln of the normal density about the forecast, over that about the mean, without what is the same for all stimuli.
    count = len(spread)
    start = np.zeros(
        (count + 1 + len(_KNOTS) * min(count, _BENT_FORECASTS * recipe.is_bent), 2 * count), np.float32
    )
    start[:count, :count] = np.diag(spread / errors)
    start[count, count:] = (1 / variances - 1 / errors) / 2
    read, lead = scope.reading(recipe), scope.lead
    critic = Critic(
        recipe,
        lambda pairs: (read(pairs) - centre) @ (weights / spread),
        lambda pairs: (stimulus[pairs + lead] - level) @ sums,
        start,
    )
    return _bent(scope, critic) if recipe.is_bent else critic


def _regression(
    columns: Floats, targets: Floats, later_columns: Floats, later_targets: Floats
) -> tuple[Floats, Floats]:
    """Find the sums of the targets that the columns forecast best, by a ridge regression of reduced rank.

    Returns the weights of the columns and those of the targets. The later pairs choose the ridge and the rank.
    """
    wide = columns.astype(float)
    sizes, axes = np.linalg.eigh(wide.T @ wide / len(wide))
    sizes = sizes.clip(min=0)[:, None]
    covariances = axes.T @ (wide.T @ targets) / len(wide)
    tried = []
    # The best ridge is the number of columns over twice the nats to be found. So a larger one than this suits only
    # fewer nats than luck gives, and would be chosen mostly where the later pairs are unlucky.
    heaviest = columns.shape[1] / (2 * POLICY.luck)
    for ridge in (each for each in _RIDGES if each <= heaviest):
        slopes = covariances / (sizes + ridge)
        sums = np.linalg.svd(covariances / np.sqrt(sizes + ridge), full_matrices=False)[2][:_MOST_FORECASTS].T
        weights, sums = (axes @ slopes @ sums).astype(np.float32), sums.astype(np.float32)
        aimed = later_targets @ sums
        before, after = (
            np.square(each).mean(axis=0) + 1e-12 for each in (aimed, aimed - later_columns @ weights)
        )
        gains = 0.5 * np.log(before / after) - POLICY.luck / len(aimed)
        rank = int(gains.cumsum().argmax()) + 1
        tried.append((gains[:rank].sum(), weights[:, :rank], sums[:, :rank]))
    return max(tried, key=lambda each: each[0])[1:]


def _bent(scope: Scope, critic: Critic) -> Critic:
    """Fit a critic's weights to the bound itself, for as long as that gains on the validation pairs."""

    def blocks(pairs: Integers) -> tuple[torch.Tensor, torch.Tensor]:
        contrast = Contrast.of(scope.terms.timeline, pairs, scope.lead, _TRAINING_BLOCK, scope.rng)
        stacked = pairs[contrast.stacked(_MOST_BENDING_PAIRS)]
        left, right = (
            read(stacked.ravel()).reshape(*stacked.shape, -1) for read in (critic.left, critic.right)
        )
        return torch.from_numpy(left), torch.from_numpy(right)

    (left, right), (later_left, later_right) = blocks(scope.train), blocks(scope.roles.validation)
    module = nn.ParameterList([torch.from_numpy(critic.weights.copy())])
    descend(
        module,
        lambda: -block_scores(left @ module[0], right).mean(),
        lambda: -float(block_scores(later_left @ module[0].detach(), later_right).mean()),
        _MOST_ROUNDS,
        patience=1,
        least_gain=POLICY.luck / later_left[..., 0].numel(),
    )
    return replace(critic, weights=module[0].detach().numpy())
