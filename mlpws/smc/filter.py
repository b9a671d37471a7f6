"""RR-PWS: the one particle filter, plain or pinned, for any input process and channel.

It estimates the marginal Z(x), the mean of Q(x|s) over the input's law P(s). M particles each carry a path of the input
and a weight w, and every step t does three things:

    move        s_t ~ q(s_t | s_1:t-1), which is the law itself unless there is a proposal
    reweight    w' = w Q(x_t | s_1:t, x_1:t-1) P(s_t | s_1:t-1) / q(s_t | s_1:t-1),  and  Z_t = sum w' / sum w
    resample    copy the particles in proportion to their weights, if those have grown uneven

The product of the Z_t has the mean Z(x), so its logarithm errs downward, and ln Q(x|s) - ln Z upward. The pinned filter
keeps one particle on the recorded input. Then 1 / Z has the right mean instead, and at any M

    E[ ln Q(x|s) - ln Z_pinned(x) ]  <=  I(S;X).

That needs the pinned path to be a draw from the law. A law of a smooth stimulus holds a little white noise, its `blur`,
which the channel hardly notices. A proposal may notice it all the more, so under one the pinned path is blurred too.

`_Particles.step` is those three things. A proposal with a *twist* also weights the particles by the responses to come;
`twist.py` explains it, and nothing else here depends on it but `foreseen` and `ending`. Covariates that the input
drives weigh the particles too, before they are resampled; `covariates.py` explains that.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import cast

import numpy as np
import scipy.special
from torch import nn

from mlpws import kernels
from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.trials import Trials
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.scored import counted_scores
from mlpws.models.laws.cues import on_trials
from mlpws.models.laws.protocol import InputProcess, is_built_in
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.settings.smc import Scheme
from mlpws.smc.covariates import CovariateWeights
from mlpws.smc.draws import DRAWS
from mlpws.smc.proposal import Proposal, TwistedState, Widened
from mlpws.smc.resampling import RESAMPLERS, is_uneven
from mlpws.smc.streams import Streams
from mlpws.smc.warmup import state_after_warmup


@dataclass(frozen=True)
class FilterTrace:
    """What a pass records at each scored step, all `[trial, time]`."""

    log_marginal: Floats  # the estimate of ln Q(x_t | x_1:t-1); under a twist, only the sum is
    log_conditional: Floats  # ln Q(x_t | s_1:t, x_1:t-1) of the recorded input
    ess: Floats  # the effective sample size, as a fraction of the particles
    resampled: Floats  # 1 where the particles were resampled
    foreseen: Floats  # under a twist, what the sum of `log_marginal` so far owes to later responses
    ending: Floats  # what the information so far gains if the twist ends there; only at the steps that were asked for

    @classmethod
    def zeros(cls, trials: int, steps: int) -> "FilterTrace":
        return cls(*np.zeros((len(fields(cls)), trials, steps)))

    @classmethod
    def exact(cls, log_marginal: Floats, log_conditional: Floats) -> "FilterTrace":
        """Return the trace of a method that has no uneven weights, no resampling and no twist to report."""
        resampled, foreseen, ending = np.zeros((3, *log_marginal.shape))
        return cls(log_marginal, log_conditional, np.ones_like(log_marginal), resampled, foreseen, ending)

    @classmethod
    def joined(cls, traces: Sequence["FilterTrace"]) -> "FilterTrace":
        return cls(*(np.concatenate([getattr(trace, part.name) for trace in traces]) for part in fields(cls)))

    @property
    def information(self) -> Floats:
        """Each trial's estimate of I(S_1:t; X_1:t)."""
        return np.cumsum(self.log_conditional - self.log_marginal, axis=1) + self.ending

    @property
    def local(self) -> Floats:
        """What each step adds to the information, with the twist taken out of the weights."""
        return self.log_conditional - self.log_marginal + np.diff(self.foreseen, axis=1, prepend=0)


@dataclass(frozen=True)
class ParticleFilter:
    """The settings of a filter: the law of the input, the channel, and how many particles are moved in what way."""

    process: InputProcess
    channel: Channel
    particles: int
    scheme: Scheme = field(default_factory=Scheme)
    proposal: Proposal | None = None
    power: float = 1.0  # to which the channel's likelihood is raised; the bound holds for any
    blur: Floats | float = 0.0  # the standard deviation of the law's white noise, for each feature
    # From the input to the covariates that it drives. With one, the proposal must not be a twist.
    covariate_channel: Channel | None = None
    # Copies of a particle part only when they draw, so within a frame resampling only loses paths. A caller that reads
    # the particles as equal draws needs it all the same.
    resamples_within_frames: bool = False

    @property
    def is_twisted(self) -> bool:
        return bool(self.proposal and self.proposal.horizon)

    def run(
        self,
        trials: Trials,
        streams: Streams,
        pinned: bool | Flags,
        ends: Sequence[int] = (),
        powers: Floats | None = None,
    ) -> FilterTrace:
        """Marginalise one block of trials. In those that are `pinned`, one particle follows the recorded input.

        A twist has to end where a duration does, so any shorter ones that are wanted are given in `ends`. A trial in
        which no particle keeps a finite weight comes out as NaN. With `powers`, each trial has a power of its own.
        """
        power = self.power if powers is None else powers[:, None]
        is_pinned = np.broadcast_to(pinned, len(trials))
        is_blurred = bool(pinned is not False and self.proposal and np.any(self.blur))
        with np.errstate(all="ignore"):
            followed = trials
            if is_blurred:
                noise = scipy.special.ndtri(streams.uniform(*trials.s.shape[1:]))
                followed = trials.blurred(np.where(is_pinned[:, None, None], self.blur * noise, 0))
            if self.is_twisted and len(ends):
                trace = self._run_with_endings(followed, streams, pinned, power, ends)
            else:
                trace = _Particles(self, followed, streams, pinned, power).run_to(trials.length)
            if is_blurred or not is_pinned.all():
                recorded = power * counted_scores(self.channel, trials)
                if is_blurred:  # only the marginal is to rest on the blurred path
                    trace.log_conditional[:] += recorded - power * counted_scores(self.channel, followed)
                trace.log_conditional[~is_pinned] = recorded[~is_pinned]  # which no particle has scored
        return trace

    def _run_with_endings(
        self,
        trials: Trials,
        streams: Streams,
        pinned: bool | Flags,
        power: Floats | float,
        ends: Sequence[int],
    ) -> FilterTrace:
        """Run a twisted filter, and record as `ending` how passes that stop at the `ends` would differ from it."""
        unused_streams = copy.deepcopy(streams)
        whole = _Particles(self, trials, streams, pinned, power)
        # A shorter pass is the same until its twist sees the end. A user's state may not be safe to copy, though.
        can_branch = is_built_in(self.process) and is_built_in(self.channel)
        totals = {}
        for end in sorted(ends):
            shared_steps = end - cast(Proposal, self.proposal).horizon
            if can_branch and shared_steps > 0:
                whole.run_to(shared_steps)
                shorter = whole.branch()
            else:
                shorter = _Particles(self, trials, copy.deepcopy(unused_streams), pinned, power)
            shorter.end_twist_at(trials.warmup + end)
            totals[end] = shorter.run_to(end).log_marginal[:, :end].sum(axis=1)
        trace = whole.run_to(trials.length)
        for end, total in totals.items():
            trace.ending[:, end - 1] = trace.log_marginal[:, :end].sum(axis=1) - total
        return trace


class _Particles:
    """The weighted particles of a block of trials, all continued from their trial's true past."""

    def __init__(
        self,
        settings: ParticleFilter,
        trials: Trials,
        streams: Streams,
        pinned: bool | Flags,
        power: Floats | float,
    ) -> None:
        count, particles = len(trials), settings.particles
        self._settings = settings
        self._trials = trials
        self._streams = streams
        self._power = power if np.any(power != 1) else None
        self._trace = FilterTrace.zeros(count, trials.length)
        self._steps_done = 0
        self._rows = np.arange(count)
        # Which particle of each trial is the pinned one: -1 in a plain trial, and None in a plain filter.
        self._slot: Integers | None = None
        if pinned is not False:
            self._slot = np.where(pinned, streams.uniform() * particles, -1).astype(np.int64)
        self._pinned_rows = self._rows[np.broadcast_to(pinned, count)]
        self._is_mixed = not isinstance(pinned, bool)
        self._log_weights = np.zeros((count, particles))
        self._weights = np.ones((count, particles))
        self._totals = np.full(count, float(particles))  # of each trial's weights

        # What each particle remembers of its path: for the law, for any proposal, and for the channels.
        self._law_state = on_trials(settings.process, trials).start(trials.s[:, : trials.warmup])
        proposal = settings.proposal
        if proposal is None and settings.scheme.widening > 1:
            proposal = Widened(settings.scheme.widening)
        self._proposal_state = proposal.start(trials) if proposal else None
        self._channel_state = state_after_warmup(settings.channel, trials)
        driven = settings.covariate_channel
        self._covariates = CovariateWeights(driven, trials) if driven else None
        self._select(np.zeros((count, particles), np.int64))

    def run_to(self, end: int) -> FilterTrace:
        """Go on until `end` steps are scored, and return the trace, which is zero beyond them."""
        while self._steps_done < end:
            stop_if_abandoned()
            self.step()
        return self._trace

    def step(self) -> None:
        """Move, reweight and resample the particles, and record that step in the trace."""
        trace, scheme = self._trace, self._settings.scheme
        t = self._steps_done
        time = self._trials.warmup + t

        values = self._move(time)

        log_likelihood = self._log_likelihood(values, time)
        trace.log_marginal[:, t], trace.ess[:, t] = self._reweight(log_likelihood)
        if self._slot is not None:
            # The same arithmetic in both terms, so that a kernel's rounding cannot break the bound.
            trace.log_conditional[:, t] = log_likelihood[self._rows, self._slot]
            if self._settings.is_twisted:
                trace.foreseen[:, t] = self._foreseen()
        if self._covariates:
            _, trace.ess[:, t] = self._reweight(self._covariates.step(values, time))

        if (t + 1) % scheme.segment_length == 0:
            due = is_uneven(trace.ess[:, t], scheme.ess_threshold)
            if not self._settings.resamples_within_frames:
                due &= self._draws_at(time + 1)
            trace.resampled[:, t] = due
            self._resample(due, values)
        self._steps_done += 1

    def _draws_at(self, time: int) -> Flags:
        """Mark the trials whose stimulus takes a new value at this `time`, and does not hold the last."""
        frames = self._trials.frames
        if frames is None or not 0 < time < frames.shape[1]:
            return np.ones(len(self._trials), bool)
        return frames[:, time]

    def _move(self, time: int) -> Floats:
        """Extend every path by one value, and return those. The pinned path takes the recorded one.

        The law turns standard normal noise into values. A proposal bends the noise first, at a cost in the weights.
        """
        settings, streams, slot = self._settings, self._streams, self._slot
        dimension = settings.process.dimension
        recorded = self._trials.s[:, time]
        prior = self._law_state.next_value()
        guide = self._proposal_state.next_noise(prior) if self._proposal_state else None
        # The others' noise may depend on the pinned particle's, so find the noise that would give the recorded value.
        anchor = None
        if slot is not None:
            own_noise = prior.noise_of(recorded, slot, streams.uniform(dimension))
            anchored = guide.noise_of(own_noise, slot, streams.uniform(dimension)) if guide else own_noise
            if self._is_mixed:  # noise that is anchored to a fresh draw is plain noise
                fresh = scipy.special.ndtri(streams.uniform(dimension))
                anchored = np.where(slot[:, None] < 0, fresh, anchored)
            anchor, rows = (slot, anchored), self._pinned_rows

        noise = DRAWS[settings.scheme.draws](settings.particles, dimension, anchor, streams)
        if guide:
            noise = guide.draw(noise)
            if slot is not None:
                noise[rows, slot[rows]] = own_noise[rows]
            self._log_weights += np.where(self._draws_at(time)[:, None], guide.log_ratio(noise), 0)
        values = prior.draw(noise)
        if slot is not None:
            values[rows, slot[rows]] = recorded[rows]

        self._law_state.advance(values)
        if self._proposal_state:
            twist = self._proposal_state.advance(values)
            if twist is not None:
                self._log_weights += twist
        return values

    def _log_likelihood(self, values: Floats, time: int) -> Floats:
        """Return each particle's tempered ln Q of the response at `time`, or zero where that step is skipped."""
        trials = self._trials
        scores = self._channel_state.step(trials.beside_covariates(values, time), trials.x[:, time])
        if self._power is not None:
            scores = self._power * scores
        if trials.skipped is not None:
            scores = np.where(trials.skipped[:, [time]], 0, scores)
        return scores

    def _reweight(self, log_likelihood: Floats) -> tuple[Floats, Floats]:
        """Weight the particles. Return each trial's ln Z_t, and its effective sample size as a fraction."""
        before = self._totals
        peaks = kernels.weights.add_and_centre(self._log_weights, log_likelihood)
        np.exp(self._log_weights, out=self._weights)
        self._totals, ess = kernels.weights.totals_and_ess(self._weights)
        log_marginal = peaks + np.log(self._totals / before)
        lost = ~np.isfinite(log_marginal)
        if lost.any():
            # Even weights let the other trials of the block go on.
            log_marginal[lost] = np.nan
            ess[lost] = 1
            self._log_weights[lost] = 0
            self._weights[lost] = 1
            self._totals[lost] = self._settings.particles
        return log_marginal, ess

    def _resample(self, due: Flags, values: Floats) -> None:
        """Resample the trials that are `due`. A scheme may sort the particles by their latest `values`."""
        particles = self._settings.particles
        rows = slice(None) if due.all() else np.flatnonzero(due)  # a slice copies nothing

        def uniform(*shape: int) -> Floats:
            # All draw, even if none is due, so that no trial's random numbers depend on another trial.
            return self._streams.uniform(*shape)[rows]

        resampler = RESAMPLERS[self._settings.scheme.resampling]
        pinned = None if self._slot is None else self._slot[rows]
        drawn, slot = resampler(self._weights[rows], values[rows], pinned, uniform)
        if not due.any():
            return
        ancestors = drawn
        if not due.all():
            ancestors = np.empty((len(due), particles), np.int64)
            ancestors[rows] = drawn
            ancestors[~due] = np.arange(particles)
        self._log_weights[rows] = 0
        self._totals[rows] = particles
        if self._slot is not None and slot is not None:
            self._slot[rows] = np.where(self._slot[rows] < 0, -1, slot)
        self._select(ancestors)

    def _select(self, ancestors: Integers) -> None:
        """Replace each particle by a copy of its ancestor."""
        self._law_state.select(ancestors)
        self._channel_state.select(ancestors)
        if self._covariates:
            self._covariates.select(ancestors)
        if self._proposal_state:
            self._proposal_state.select(ancestors)

    # The rest serves only a twist.

    def _foreseen(self) -> Floats:
        """Return the log of the mean weight, over what it would be without the twist."""
        untwisted = self._log_weights - cast(TwistedState, self._proposal_state).log_twist
        peaks = untwisted.max(axis=1)
        return np.asarray(np.log(self._totals / np.exp(untwisted - peaks[:, None]).sum(axis=1)) - peaks)

    def end_twist_at(self, time: int) -> None:
        cast(TwistedState, self._proposal_state).end_at(time)

    def branch(self) -> "_Particles":
        """Return a copy that goes on by itself. It shares only what never changes."""
        settings = self._settings
        fixed = [settings, settings.process, settings.channel, settings.proposal, self._trials]
        if isinstance(settings.channel, nn.Module):
            fixed += settings.channel.modules()
        return copy.deepcopy(self, {id(each): each for each in fixed})
