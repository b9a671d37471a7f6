"""The channels that compete in one fold, and how they compare on its validation trials."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mlpws import seeds
from mlpws.arrays import Flags, Floats
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.outputs.kinds import Kind, kinds_of, log_resolution
from mlpws.models.solvers.candidate import simplest_adequate
from mlpws.models.solvers.feed_forward import FeedForwardSolver
from mlpws.models.solvers.glm import GlmSolver, is_solvable
from mlpws.models.solvers.solver import Solver
from mlpws.settings.models import (
    MlpModel,
    NetworkSettings,
    OutputName,
    Windowed,
)
from mlpws.settings.run import Method
from mlpws.training.channel import ChannelLearner
from mlpws.trials import Split

_MOST_MEMBERS, _LEAST_WEIGHT, _PRIOR_STEPS = 3, 0.05, 4.0
_ENOUGH_STEPS = 400  # of validation data, to show up a network that is far too sure of itself
_SIGMAS, _NEGLIGIBLE = 1.3, 5e-4  # and nats a step, by which a model has to beat a simpler one


Entrant = ChannelLearner | Solver


def entrant(
    name: str,
    architecture: Architecture,
    split: Split,
    method: Method,
    linear: LearnedChannel | None = None,
    relevant: Flags | None = None,
    may_train: bool = True,
) -> Entrant:
    """With the quickest way to fit it: Newton's method, L-BFGS, or else a Trainer."""
    model, seed = architecture.model, seeds.torch_seed(method.seed, name)
    problem = name, architecture, (split.train, split.validation), seed
    if is_solvable(architecture):
        return GlmSolver(*problem)
    is_small = isinstance(model, Windowed) and is_solvable(architecture.linear_model())
    if isinstance(model, MlpModel) or (is_small and model.output != "flow") or not may_train:
        return FeedForwardSolver(
            *problem, method.trainer.max_epochs, split.timing.strongest, linear, relevant
        )
    return ChannelLearner(name, architecture, split, method.trainer, seed)


@dataclass(frozen=True)
class Choice:
    members: Sequence[Entrant]  # the best first
    weights: Floats
    entered: Sequence[Entrant]


@dataclass
class Entries:
    split: Split
    suffix: str  # of their names
    method: Method
    learners: list[Entrant] = field(default_factory=list)
    _scores: dict[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.kinds: list[Kind] = kinds_of(self.split.train.x)

    def enter(
        self,
        name: str,
        architecture: Architecture,
        linear: LearnedChannel | None = None,
        relevant: Flags | None = None,
    ) -> Entrant:
        learner = entrant(name + self.suffix, architecture, self.split, self.method, linear, relevant)
        self.learners.append(learner)
        return learner

    def architecture(
        self, model: NetworkSettings, outputs: tuple[OutputName, ...], pieces: int = 1
    ) -> Architecture:
        levels = [
            len(kind.values) for kind, name in zip(self.kinds, outputs, strict=True) if name == "categorical"
        ]
        sizes = {"stimulus_size": self.split.train.s.shape[2], "response_size": len(outputs)}
        return Architecture(model=model, levels=max([2, *levels]), pieces=pieces, **sizes).with_outputs(
            outputs
        )

    def scores(self, learner: Entrant) -> Floats:
        """The log probability of each validation step, to within the responses' resolution."""
        if learner.name not in self._scores:
            trials = self.split.validation
            log_likelihood = learner.channel.log_likelihood(trials.s, trials.x)[:, trials.warmup :]
            self._scores[learner.name] = log_likelihood + self.resolution(learner)
        return self._scores[learner.name]

    def resolution(self, learner: Entrant) -> float:
        return log_resolution(learner.architecture.outputs, self.kinds)

    def best(self, learners: Sequence[Entrant]) -> Entrant:
        return learners[simplest_adequate([self.scores(each) for each in learners], _SIGMAS, _NEGLIGIBLE)]

    def alone(self, learner: Entrant) -> Choice:
        return Choice([learner], np.ones(1), self.learners)

    def mixture(self, learners: Sequence[Entrant]) -> Choice:
        """Of the few best of these, if that beats the best alone, or if too few steps vouch for a network."""
        best = self.best(learners)
        # Only chances of the same kind can be added.
        alike = [each for each in learners if self.resolution(each) == self.resolution(best)]
        scores = np.stack([self.scores(each).ravel() for each in alike], axis=1)
        if not np.isfinite(scores).all():
            return self.alone(best)
        kept = np.argsort(-scores.sum(axis=0))[:_MOST_MEMBERS]
        kept = kept[_mixture_weights(scores[:, kept]) > _LEAST_WEIGHT]
        weights = _mixture_weights(scores[:, kept])
        gain = np.logaddexp.reduce(scores[:, kept] + np.log(weights), axis=1).sum() - self.scores(best).sum()
        # Each further weight gains about half a nat by chance.
        if gain <= len(kept) and (isinstance(best, GlmSolver) or len(scores) >= _ENOUGH_STEPS):
            return self.alone(best)
        return Choice([alike[each] for each in kept], weights, self.learners)


def _mixture_weights(scores: Floats) -> Floats:
    """By expectation maximisation on `[step, member]` log likelihoods."""
    likelihoods, weights = np.exp(scores - scores.max(axis=1, keepdims=True)), np.ones(scores.shape[1])
    for _ in range(100):
        shares = likelihoods * weights
        weights = (shares / shares.sum(axis=1, keepdims=True).clip(min=1e-300)).sum(axis=0) + _PRIOR_STEPS
    return np.asarray(weights / weights.sum())
