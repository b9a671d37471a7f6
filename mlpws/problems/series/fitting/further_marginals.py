"""Fitting one fold's marginals other than its law's: over the replayed stimulus, and of the response alone."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.parts import Part, timed
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.core.trials import Split, Trials
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.linear_form import linear_form_of
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.scored import step_scores
from mlpws.models.laws.cues import Cued
from mlpws.models.laws.markov import Automaton
from mlpws.models.laws.regressed import RegressedProcess
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.laws.warped import WarpedProcess, warp_of
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.fold_law import law_cues, parts_for_laws, unfelt_noise
from mlpws.runtime import seeds
from mlpws.search.replays.race import ReplayRace
from mlpws.search.response_alone import ResponseModel, response_model
from mlpws.smc.covariates import covariate_trials
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.replay import ReplayFilter
from mlpws.smc.work import step_seconds

REPLAY = Part("marginal.replay", "A stimulus with words, beats or rhythms that no law describes")
RESPONSE_ALONE = Part(
    "marginal.response_alone", "A response that its own past foretells better than the law does"
)

# Beyond the larger number, a replay's score changed by under 0.003 bit a step in every trial of it.
_PARTICLES = 64, 512
_FILTER_SECONDS = 6.0  # nominal ones, for the validation and the test trials of all folds together
_LOOKED_STEPS = 6400  # which fill the largest chain that starts a race
_LEAST_BLUR = 0.01  # standard deviations; a few hundred states resolve no more


@dataclass(frozen=True)
class FurtherMarginals:
    """A channel's marginals besides its law's: a replay, and a model of the response alone. Either may be missing."""

    channel: Channel
    replay: ReplayFilter | None = None
    alone: ResponseModel | None = None
    # What tempering gains under the law, in nats a step. The response alone meets the whole channel, and is given it.
    credit: float = 0.0
    # Nats a step by which the replay predicts worse than it would after endless training. They are no information.
    learning_cost: float = 0.0

    def step_scores(self, trials: Trials) -> Floats:
        """Return ln Q - ln Z at each scored step as `[marginal, trial, time]`, with infinity for a missing marginal."""
        scores = np.full((2, len(trials), trials.length), np.inf)
        if self.replay:
            scores[0] = self.replay.run(trials).local - self.learning_cost
        if self.alone:
            scores[1] = step_scores(self.channel, trials) - self.alone.step_scores(trials) + self.credit
        # As under the law, an outlier costs only so much.
        return np.where(np.isnan(scores), np.inf, scores).clip(min=-POLICY.skipping)


class Unweighed(NamedTuple):
    """One fold's further marginals, before the validation trials have weighed them."""

    marginals: FurtherMarginals  # whose replay holds the validation stimulus too
    validation_scores: Floats  # with a replay that does not
    table: list[Standing]
    # [trial]; nats a step that a replay which is short of data has gained by the second half of its training data
    last_gains: Floats | None = None


class FoldParts(NamedTuple):
    """The data and the models of one fold, to which its further marginals are fitted."""

    name: str
    split: Split  # as the channel sees it, with the validation trials that are to be scored as its test
    first: ParticleFilter  # with the channel and its power
    like: Architecture | None  # of a learned channel, where a model of the response alone is wanted
    credit: float  # what that power gains under the law, in nats a step
    covariate_channel: Channel | None = None  # by which driven covariates weigh a replay
    may_replay: bool = True


def has_simple_law(first: ParticleFilter) -> bool:
    """Whether the law of this filter is linear or counted, so that the stimulus may be mere noise."""
    process = first.process.inner if isinstance(first.process, Cued) else first.process
    process = process.inner if isinstance(process, WarpedProcess) else process
    return isinstance(process, StateSpaceProcess | RegressedProcess | Automaton)


def needs_replay(parts: FoldParts) -> bool:
    """Whether even mere noise has to be replayed, since covariates tell of it in a way that its law may fail to read.

    The law of a mutual information reads them ahead, and that is exact only if they are linear with normal noise.
    """
    if not _is_weighed_in_place_of_lead(parts):
        return False
    inputs = covariate_trials(parts.split.train[:1]).for_channel.s.shape[2]
    return linear_form_of(parts.covariate_channel, inputs) is None


def _is_weighed_in_place_of_lead(parts: FoldParts) -> bool:
    return bool(parts.covariate_channel and not parts.first.covariate_channel)


def first_look(data: Dataset, seed: int, parts: FoldParts) -> tuple[bool, list[Standing]]:
    """Whether a short race shows any structure for a replay to learn, and that race's table."""
    replays = replace(_replay_race(data, seed, parts), most_steps=_LOOKED_STEPS)
    return replays.has_structure, replays.race.table("")


def _replay_race(data: Dataset, seed: int, parts: FoldParts) -> ReplayRace:
    split = parts.split
    if _is_weighed_in_place_of_lead(parts):
        split = split.mapped(lambda part: part.with_least_lead)
    train, validation = parts_for_laws(data, split)[:2]
    blur, information = unfelt_noise(parts.first.channel, validation)
    of_stimulus, of_response = split.timing.clock
    return ReplayRace(
        train,
        validation,
        law_cues(data, split),
        blur=max(blur, _LEAST_BLUR),
        margin=POLICY.material / 5 * information * data.hold,
        seed=seeds.stream_key(seed, parts.name),
        warp=warp_of(parts.first.process),
        clock_cues=train.covariates.shape[2] - of_response if of_stimulus else 0,
    )


def fit_further_marginals(data: Dataset, steps: int, seed: int, parts: FoldParts) -> Unweighed:
    """Fit one fold's replay and its model of the response alone, and score both on its validation trials.

    `steps` is the number of steps that the replays of all folds may have to score, which limits their particles.
    """
    name, split, first, like, credit, covariate_channel, may_replay = parts
    replays = _replay_race(data, seed, parts) if may_replay and REPLAY.is_on else None
    with timed([REPLAY]):
        has_replay, table = (replays.has_structure, replays.race.table("")) if replays else (False, [])
    has_replay = has_replay or needs_replay(parts)
    # Under Gaussian noise, all that a network could add is what the channel has missed, which is no fault of the law.
    tries_network = has_replay or data.is_conditioned
    alone = None
    if like and RESPONSE_ALONE.is_on:
        with timed([RESPONSE_ALONE]):
            alone = response_model(split, like, seeds.torch_seed(seed, name), tries_network)
    particles = int(np.clip(_FILTER_SECONDS / (steps * step_seconds(first)), *_PARTICLES))

    def replayed(replays: ReplayRace, with_validation: bool = False) -> FurtherMarginals:
        replay = replays.replay(with_validation)
        replay_filter = ReplayFilter(
            replay, first.channel, particles, first.power, replays.seed, covariate_channel
        )
        return FurtherMarginals(first.channel, replay_filter, credit=credit)

    if replays is None or not has_replay:
        marginals = FurtherMarginals(first.channel, alone=alone, credit=credit)
        return Unweighed(marginals, marginals.step_scores(split.test), table)
    scores, last_gains = replace(replayed(replays), alone=alone).step_scores(split.test), None
    if replays.clock_cues and replays.ignores_cues:
        # A race rewards detail that the response hardly shows, and exact values can win by that against a clock that
        # is nearly right. So the response decides between the two.
        clocked = replace(replays, only_less_cues=True)
        with_clock = replayed(clocked).step_scores(split.test)[0]
        if with_clock.mean() < scores[0].mean():
            replays, scores[0], table = clocked, with_clock, clocked.race.table("")
    if replays.is_short_of_data:
        halved = replayed(replace(replays, train=replays.parts[0][::2]))
        last_gains = (halved.step_scores(split.test)[0] - scores[0]).mean(axis=1)
    final = replayed(replays, with_validation=True)
    cost = _learning_cost(scores[0], final.step_scores(split.test)[0], replays)
    scores[0] -= cost
    return Unweighed(replace(final, alone=alone, learning_cost=cost), scores, table, last_gains)


def _learning_cost(unseen: Floats, seen: Floats, replays: ReplayRace) -> float:
    """Estimate what the last replay loses for want of data.

    This takes the validation trials' scores before and after it has learned them too. A
    model of k weights that has learned n steps loses k / 2n nats on each new step, and gains as much on each step
    that it has learned (Akaike 1974). So the truth lies between the two scores.
    """
    trained, added = (len(each) for each in replays.parts)
    gain = float(np.nan_to_num(unseen - seen, posinf=0, neginf=0).mean())
    return max(gain, 0) * trained / (2 * trained + added)
