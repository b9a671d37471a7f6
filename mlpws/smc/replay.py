"""The marginal of a channel over a replayed stimulus, by a particle filter that keeps every state in view.

Each particle is in one state of the replay's chain, and has its own path of the stimulus. A step does three things:

    spread      the weight of each state flows along the chain's moves, which gives every next state's chance p exactly
    draw        particles go to each next state in proportion to the root of p, and are weighted to make up for that
    reweight    each plays a place of its state, and is weighted by the channel's likelihood of the response,
                and then by that of any covariates which the stimulus drives

Taking the root keeps a few particles in unlikely states, so that a rare word is not lost when it does come. The
estimate of the marginal has the right mean, as that of any plain filter has.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers, take_particles
from mlpws.core.trials import Trials
from mlpws.models.channels.protocol import Channel, ChannelState
from mlpws.models.channels.scored import counted_scores
from mlpws.models.laws.replay import Replay, cue_rows
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.smc.covariates import CovariateWeights
from mlpws.smc.filter import FilterTrace
from mlpws.smc.warmup import state_after_warmup

_MOVES_A_STATE = 12  # that are followed one by one, on average; the rarer ones count as a move to anywhere
_BLOCK_PARTICLES = 16_384  # of all the trials that are filtered together
_MEDIAN_SQUARE = 0.455  # of a standard normal number
# Multiples of these spread evenly over the unit square.
_LATTICE = np.array([0.7548776662466927, 0.5698402909980532])


class Moves(NamedTuple):
    """The moves of a chain, in order of their targets. A source past the last state stands for any state."""

    sources: Integers
    targets: Integers
    chances: Floats


@dataclass(frozen=True)
class ReplayFilter:
    """The settings of a plain filter over a replay. Its random numbers depend on `key`."""

    replay: Replay
    channel: Channel
    particles: int
    power: float
    key: tuple[int, int]
    covariate_channel: Channel | None = None

    def run(self, trials: Trials) -> FilterTrace:
        if self.covariate_channel and trials.echo is None:  # a mutual information, given the whole of them
            trials = trials.with_least_lead
            log_marginal = self._log_evidence(trials).sum(axis=0) - self._of_covariates_alone(trials)
        else:
            log_marginal, _ = self._log_evidence(trials)
        return FilterTrace.exact(log_marginal, self.power * counted_scores(self.channel, trials))

    @cached_property
    def moves(self) -> Moves:
        """The moves that are followed. A state that has no place cannot be played, and so is never entered."""
        chain = self.replay.chain
        has_places = np.diff(self.replay.firsts) > 0
        chances = chain.moves.astype(float) * has_places
        chances /= chances.sum(axis=1, keepdims=True)
        # The likeliest moves are kept, and at least one of each state. The chance of all others is `stray`.
        least = np.sort(chances, axis=None)[::-1][: _MOVES_A_STATE * len(chain)][-1]
        kept = np.where(chances >= np.minimum(least, chances.max(axis=1, keepdims=True)), chances, 0)
        stray = max(float(chain.shares @ (1 - kept.sum(axis=1))), 0)
        shares = chain.shares * has_places
        table = np.vstack(
            [(1 - stray) * kept / kept.sum(axis=1, keepdims=True), stray * shares / shares.sum()]
        )
        targets, sources = np.nonzero(table.T)
        return Moves(sources, targets, table[sources, targets])

    def _of_covariates_alone(self, trials: Trials) -> Floats:
        """Estimate ln Z(z) at each scored step, by two passes that ignore the response.

        The logarithm of a filter's estimate falls short by half its variance, and a divisor that is too small would
        pass for foresight. So that much is added, from how far the passes differ in this trial or in a usual one. Where
        the particles are far too few, the replay then predicts too badly to get any weight.
        """
        deaf = replace(trials, skipped=np.ones(trials.s.shape[:2], bool))
        one, other = (
            replace(self, key=key)._log_evidence(deaf)[1]
            for key in (self.key, (self.key[0], self.key[1] + 1))
        )
        variances = np.square((one - other).sum(axis=1, keepdims=True)) / 2
        usual = np.median(variances) / _MEDIAN_SQUARE
        return np.asarray((one + other) / 2 + np.maximum(variances, usual) / (2 * trials.length))

    def _log_evidence(self, trials: Trials) -> Floats:
        """Return ln of each scored step's mean weight, as `[by the response or by the covariates, trial, time]`."""
        rng = np.random.default_rng(self.key)
        size = max(_BLOCK_PARTICLES // self.particles, 1)
        with np.errstate(all="ignore"):
            blocks = [
                self._filtered(trials[first : first + size], rng) for first in range(0, len(trials), size)
            ]
        return np.concatenate(blocks, axis=1)

    def _filtered(self, trials: Trials, rng: np.random.Generator) -> Floats:
        """Return the `_log_evidence` of one block of trials."""
        expectation = self.replay.expectation
        count, warmup = len(trials), trials.warmup
        rows = cue_rows(self.replay.cues, trials)
        foretold = expectation.of_cues(rows)
        outputs = state_after_warmup(self.channel, trials)
        covariates = CovariateWeights(self.covariate_channel, trials) if self.covariate_channel else None
        memories: list[ChannelState | CovariateWeights] = [outputs, covariates] if covariates else [outputs]
        beliefs, recent = self._after_warmup(trials, rows)
        states, weights = _drawn(beliefs, np.sqrt(beliefs), self.particles, rng)
        ancestors = np.zeros((count, self.particles), np.int64)
        for memory in memories:
            memory.select(ancestors)
        recent = take_particles(recent, ancestors)
        values = take_particles(trials.s[:, [max(warmup - 1, 0)]], ancestors)
        evidence = np.zeros((2, count, trials.length))
        for t in range(warmup, warmup + trials.length):
            stop_if_abandoned()
            # Spread and draw, in the trials in which a new frame begins. The others keep their values.
            begins = np.ones(count, bool) if trials.frames is None or not t else trials.frames[:, t]
            if begins.any():
                ancestors[:] = np.arange(self.particles)
                lots = (rng.random((2, begins.sum(), 1)) + np.outer(_LATTICE, ancestors[0])[:, None]) % 1
                moved = self._moved(states[begins], weights[begins], lots[0], rng)
                ancestors[begins], states[begins], weights[begins] = moved
                for memory in memories:
                    memory.select(ancestors)
                recent = take_particles(recent, ancestors)
                # A new value is a recorded residual, plus what the cues and the particle's own past foretell.
                fresh = self._played(states[begins], lots[1]) + foretold[begins, t, None]
                if expectation.order:
                    fresh += recent[begins] @ expectation.on_own
                    longer = np.concatenate([fresh - expectation.mean, recent[begins]], axis=2)
                    recent[begins] = longer[..., : recent.shape[2]]
                values = np.where(begins[:, None, None], 0, values)
                values[begins] = fresh
            # Reweight.
            scores = self.power * outputs.step(trials.beside_covariates(values, t), trials.x[:, t])
            if trials.skipped is not None:
                scores = np.where(trials.skipped[:, [t]], 0, scores)
            weights, evidence[0, :, t - warmup] = _reweighted(weights, scores)
            if covariates:
                weights, evidence[1, :, t - warmup] = _reweighted(weights, covariates.step(values, t))
        return evidence

    def _after_warmup(self, trials: Trials, rows: Floats) -> tuple[Floats, Floats]:
        """Return the `[trial, state]` beliefs, and the `[trial, 1, lag * feature]` last values less their mean."""
        replay, expectation = self.replay, self.replay.expectation
        beliefs = np.tile(replay.chain.shares.astype(float), (len(trials), 1))
        recent = np.zeros((len(trials), 1, len(expectation.on_own)))
        if trials.warmup:
            # Trials differ in their number of frames, and the last ones matter, so they are counted from the end.
            begins = np.ones(trials.s.shape[:2], bool) if trials.frames is None else trials.frames
            begins = begins[:, : trials.warmup] | (np.arange(trials.warmup) == 0)
            frames = begins.sum(axis=1).min()
            kept = begins & (begins[:, ::-1].cumsum(axis=1)[:, ::-1] <= frames)
            paths, cues = (
                each[:, : trials.warmup][kept].reshape(len(trials), frames, each.shape[2])
                for each in (trials.s, rows)
            )
            beliefs = replay.chain.forward(replay.readings(paths, cues)).beliefs[-1].astype(float)
            newest = (paths - expectation.mean)[:, ::-1].reshape(len(trials), 1, -1)[..., : recent.shape[2]]
            recent[..., : newest.shape[2]] = newest
        return beliefs, recent

    def _moved(
        self, states: Integers, weights: Floats, lots: Floats, rng: np.random.Generator
    ) -> tuple[Integers, Integers, Floats]:
        """Return the ancestors, states and weights of the next particles, which are in order of their states.

        `lots` are uniform numbers that pick each one's ancestor from the particles in its source state.
        """
        count, particles = states.shape
        size = len(self.replay.chain)
        moves = self.moves
        trial = np.arange(count)[:, None]
        # The weight in each state, and where it starts among the particles. A last column stands for any state.
        held = np.bincount((states + size * trial).ravel(), weights.ravel(), count * size).reshape(
            count, size
        )
        starts = np.hstack([held.cumsum(axis=1) - held, np.zeros((count, 1))])
        held = np.hstack([held, held.sum(axis=1, keepdims=True)])
        flows = held.take(moves.sources, axis=1) * moves.chances
        _, firsts, sizes = np.unique(moves.targets, return_index=True, return_counts=True)
        roots = np.sqrt(np.add.reduceat(flows, firsts, axis=1)).clip(min=1e-150)
        taken, new_weights = _drawn(flows, flows / roots.repeat(sizes, axis=1), particles, rng)
        sources = moves.sources[taken]
        ancestors = _located(weights, starts[trial, sources] + lots * held[trial, sources])
        return ancestors, moves.targets[taken], new_weights

    def _played(self, states: Integers, lots: Floats) -> Floats:
        """Return the residual of one place in each state, which the uniform `lots` pick."""
        firsts = self.replay.firsts
        return np.asarray(self.replay.places[firsts[states] + (lots * np.diff(firsts)[states]).astype(int)])


def _reweighted(weights: Floats, log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Multiply each row's weights by the likelihood. Return them with a sum of one, and ln of the sum that they had."""
    scores = np.nan_to_num(log_likelihood, nan=-1e30, neginf=-1e30) + np.log(weights)
    peaks = scores.max(axis=1, keepdims=True)
    weights = np.exp(scores - peaks)
    totals = weights.sum(axis=1, keepdims=True)
    return weights / totals, (peaks + np.log(totals))[:, 0]


def _drawn(chances: Floats, shares: Floats, count: int, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """Draw `count` of each row's options evenly by their `shares`, with weights that restore their `chances`."""
    totals = shares.sum(axis=1, keepdims=True)
    drawn = _located(shares / totals, (np.arange(count) + rng.random((len(shares), 1))) / count)
    chances, shares = (np.take_along_axis(each, drawn, axis=1) for each in (chances, shares))
    return drawn, np.nan_to_num(chances / shares) * totals / count


def _located(weights: Floats, points: Floats) -> Integers:
    """Return the entries of each row in which its `points` fall, if its `weights` are laid end to end."""
    ladder = weights.cumsum(axis=1)
    rows = np.arange(len(weights))[:, None]
    # The rows are moved apart, so that one search serves them all.
    apart = rows * 2 * ladder[:, -1].max()
    found = np.searchsorted((ladder + apart).ravel(), points + apart, "right") - rows * weights.shape[1]
    return np.asarray(found.clip(0, weights.shape[1] - 1))
