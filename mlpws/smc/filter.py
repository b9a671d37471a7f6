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
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import Channel, stepped_through
from mlpws.models.channels.scored import counted_scores
from mlpws.models.laws.cues import on_trials
from mlpws.models.laws.protocol import InputProcess, is_built_in
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.settings.smc import Scheme
from mlpws.smc.draws import DRAWS
from mlpws.smc.proposal import Proposal, TwistedState, Widened
from mlpws.smc.resampling import RESAMPLERS
from mlpws.smc.streams import Streams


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
    def exact(cls, log_marginal: Floats, log_conditional: Floats) -> "FilterTrace":
        return cls(
            log_marginal, log_conditional, np.ones_like(log_marginal), *np.zeros((3, *log_marginal.shape))
        )

    @classmethod
    def joined(cls, traces: Sequence["FilterTrace"]) -> "FilterTrace":
        return cls(*(np.concatenate([getattr(trace, part.name) for trace in traces]) for part in fields(cls)))

    @property
    def information(self) -> Floats:
        """Each trial's estimate of I(S_1:t; X_1:t)."""
        return np.cumsum(self.log_conditional - self.log_marginal, axis=1) + self.ending

    @property
    def local(self) -> Floats:
        """What each step adds to that, with the twist taken out of the weights."""
        return self.log_conditional - self.log_marginal + np.diff(self.foreseen, axis=1, prepend=0)


@dataclass(frozen=True)
class ParticleFilter:
    process: InputProcess
    channel: Channel
    particles: int
    scheme: Scheme = field(default_factory=Scheme)
    proposal: Proposal | None = None
    power: float = 1.0  # to which the channel's likelihood is raised; the bound holds for any
    blur: Floats | float = 0.0  # the standard deviation of that white noise, for each feature

    @property
    def is_twisted(self) -> bool:
        return bool(self.proposal and self.proposal.horizon)

    def run(
        self,
        trials: Trials,
        streams: Streams,
        pinned: bool,
        ends: Sequence[int] = (),
        powers: Floats | None = None,
    ) -> FilterTrace:
        """Marginalise one block of trials. If `pinned`, one particle follows each recorded input.

        A twist has to end where a duration does, so any shorter ones that are wanted are given in `ends`. A trial in
        which no particle keeps a finite weight comes out as NaN. With `powers`, each trial has a power of its own.
        """
        with np.errstate(all="ignore"):
            power = self.power if powers is None else powers[:, None]
            ends = ends if self.is_twisted else ()
            if not (pinned and self.proposal and np.any(self.blur)):
                return self._run(trials, streams, pinned, ends, power)
            blurred = trials.blurred(self.blur * scipy.special.ndtri(streams.uniform(*trials.s.shape[1:])))
            trace = self._run(blurred, streams, pinned, ends, power)
            # Only the marginal is to rest on the blurred path.
            trace.log_conditional[:] += power * (
                counted_scores(self.channel, trials) - counted_scores(self.channel, blurred)
            )
            return trace

    def _run(
        self, trials: Trials, streams: Streams, pinned: bool, ends: Sequence[int], power: Floats | float
    ) -> FilterTrace:
        trace = FilterTrace(*np.zeros((len(fields(FilterTrace)), len(trials), trials.length)))
        unused, system, shorter = copy.deepcopy(streams), _ParticleSystem(self, trials, streams, pinned), {}
        # A shorter pass is the same until its twist sees the end. A user's state may not be safe to copy, though.
        can_branch = is_built_in(self.process) and is_built_in(self.channel)
        for end in sorted(ends):
            shared = max(end - cast(Proposal, self.proposal).horizon, 0) * can_branch
            self._advance(system, trace, shared, power)
            branch = (
                system.branch() if shared else _ParticleSystem(self, trials, copy.deepcopy(unused), pinned)
            )
            branch.end_at(trials.warmup + end)
            self._advance(branch, own := copy.deepcopy(trace), end, power)
            shorter[end] = own.log_marginal[:, :end].sum(axis=1)
        self._advance(system, trace, trials.length, power)
        for end, total in shorter.items():
            trace.ending[:, end - 1] = trace.log_marginal[:, :end].sum(axis=1) - total
        if not pinned:
            trace.log_conditional[:] = power * counted_scores(self.channel, trials)
        return trace

    def _advance(
        self, system: "_ParticleSystem", trace: FilterTrace, end: int, power: Floats | float
    ) -> None:
        trials, is_tempered = system.trials, np.any(power != 1)
        for t in range(system.steps_done, end):
            stop_if_abandoned()
            values = system.move(trials.s[:, trials.warmup + t])
            log_likelihood = system.log_likelihood(values, trials.warmup + t)
            log_likelihood = power * log_likelihood if is_tempered else log_likelihood
            if trials.skipped is not None:
                log_likelihood = np.where(trials.skipped[:, [trials.warmup + t]], 0, log_likelihood)
            if system.slot is not None:
                # The same arithmetic in both terms, so that a kernel's rounding cannot break the bound.
                trace.log_conditional[:, t] = log_likelihood[system.rows, system.slot]
            trace.log_marginal[:, t], trace.ess[:, t] = system.reweight(log_likelihood)
            if system.slot is not None and self.is_twisted:
                trace.foreseen[:, t] = system.foreseen()
            if (t + 1) % self.scheme.segment_length == 0:
                # The allowance makes a threshold of 1 mean every step, whatever the rounding.
                trace.resampled[:, t] = due = trace.ess[:, t] < self.scheme.ess_threshold * (1 + 1e-9)
                system.resample(due, values)


class _ParticleSystem:
    """The weighted particles of a block of trials, all continued from their trial's true past."""

    def __init__(self, settings: ParticleFilter, trials: Trials, streams: Streams, pinned: bool) -> None:
        count, particles = len(trials), settings.particles
        self._settings, self._streams, self.trials = settings, streams, trials
        self.rows, self.steps_done = np.arange(count), 0
        self.slot = (streams.uniform() * particles).astype(np.int64) if pinned else None
        self._log_weights = np.zeros((count, particles))
        self._weights, self._totals = np.ones((count, particles)), np.full(count, float(particles))
        self._inputs = on_trials(settings.process, trials).start(trials.s[:, : trials.warmup])
        widening = settings.scheme.widening
        proposal = settings.proposal or (Widened(widening) if widening > 1 else None)
        self._guide = proposal.start(trials) if proposal else None
        channel, past = settings.channel, trials.with_covariates(trials.s[:, : trials.warmup])
        self._outputs = (
            channel.after(past, trials.x)
            if isinstance(channel, Learned)
            else stepped_through(channel, past, trials.x)
        )
        self._select(np.zeros((count, particles), np.int64))

    def branch(self) -> "_ParticleSystem":
        """A copy that goes on by itself. It shares only what never changes."""
        settings, channel = self._settings, self._settings.channel
        fixed = [settings, settings.process, channel, settings.proposal, self.trials]
        fixed += channel.modules() if isinstance(channel, nn.Module) else ()
        return copy.deepcopy(self, {id(each): each for each in fixed})

    def end_at(self, time: int) -> None:
        cast(TwistedState, self._guide).end_at(time)

    def move(self, recorded: Floats) -> Floats:
        """Extend every path by one value, the pinned one by `recorded`."""
        settings, streams, slot = self._settings, self._streams, self.slot
        dimension = settings.process.dimension
        prior = self._inputs.next_value()
        guide = self._guide.next_noise(prior) if self._guide else None
        anchor = None
        if slot is not None:
            own_noise = prior.noise_of(recorded, slot, streams.uniform(dimension))
            anchor = slot, guide.noise_of(own_noise, slot, streams.uniform(dimension)) if guide else own_noise

        noise = DRAWS[settings.scheme.draws](settings.particles, dimension, anchor, streams)
        if guide:
            noise = guide.draw(noise)
            if slot is not None:
                noise[self.rows, slot] = own_noise
            self._log_weights += guide.log_ratio(noise)
        values = prior.draw(noise)
        if slot is not None:
            values[self.rows, slot] = recorded

        self._inputs.advance(values)
        self.steps_done += 1
        if self._guide and (twist := self._guide.advance(values)) is not None:
            self._log_weights += twist
        return values

    def log_likelihood(self, values: Floats, time: int) -> Floats:
        return self._outputs.step(self.trials.beside_covariates(values, time), self.trials.x[:, time])

    def foreseen(self) -> Floats:
        """The log of the mean weight, over what it would be without the twist."""
        untwisted = self._log_weights - cast(TwistedState, self._guide).log_twist
        peaks = untwisted.max(axis=1)
        return np.asarray(np.log(self._totals / np.exp(untwisted - peaks[:, None]).sum(axis=1)) - peaks)

    def reweight(self, log_likelihood: Floats) -> tuple[Floats, Floats]:
        """Return each trial's log mean weight, and its effective sample size as a fraction."""
        peaks = kernels.weights.add_and_centre(self._log_weights, log_likelihood)
        np.exp(self._log_weights, out=self._weights)
        before, (self._totals, ess) = self._totals, kernels.weights.totals_and_ess(self._weights)
        increments = peaks + np.log(self._totals / before)
        if (lost := ~np.isfinite(increments)).any():
            # Even weights let the others of the block go on.
            increments[lost], ess[lost], self._totals[lost] = np.nan, 1, self._weights.shape[1]
            self._log_weights[lost], self._weights[lost] = 0, 1
        return increments, ess

    def resample(self, due: Flags, values: Floats) -> None:
        particles, rows = self._settings.particles, slice(None) if due.all() else np.flatnonzero(due)

        def uniform(*shape: int) -> Floats:
            """Drawn for all, so that no trial's random numbers depend on whether another was due."""
            return self._streams.uniform(*shape)[rows]

        resampler = RESAMPLERS[self._settings.scheme.resampling]
        drawn, slot = resampler(
            self._weights[rows], values[rows], None if self.slot is None else self.slot[rows], uniform
        )
        if due.any():
            ancestors = drawn
            if not due.all():
                ancestors = np.empty((len(due), particles), np.int64)
                ancestors[rows], ancestors[~due] = drawn, np.arange(particles)
            self._log_weights[rows], self._totals[rows] = 0, particles
            if self.slot is not None and slot is not None:
                self.slot[rows] = slot
            self._select(ancestors)

    def _select(self, ancestors: Integers) -> None:
        for state in (self._inputs, self._outputs, self._guide):
            if state:
                state.select(ancestors)
