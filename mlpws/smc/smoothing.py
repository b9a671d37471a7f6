"""The stimulus as the response tells it, P(s_t | x), from the ancestry of the plain filter's particles.

After resampling, the particles' paths up to step u are draws from P(s_1:u | x_1:u). Far back they all share one
ancestor, so step t is read off the paths that end between `lag` and twice as many steps later.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mlpws.core.arrays import Floats, Integers, take_particles
from mlpws.core.trials import Trials
from mlpws.models.laws.protocol import NextValue
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.proposal import NoiseLaw, Proposal, ProposalState, Widened
from mlpws.smc.streams import Streams

_BLOCK_VALUES = 8_000_000  # that the particles of one block draw in all, since every one is kept


@dataclass
class _Ancestry:
    """A proposal that only watches another, and so sees every value that is drawn and every resampling."""

    inner: Proposal
    values: list[Floats] = field(default_factory=list)  # at each step, `[trial, particle, feature]`
    ancestors: list[Integers] = field(default_factory=list)  # before the first step, and after each
    _state: ProposalState = field(init=False)

    @property
    def horizon(self) -> int:
        return self.inner.horizon

    def start(self, trials: Trials) -> "_Ancestry":
        self._state = self.inner.start(trials)
        return self

    def next_noise(self, prior: NextValue) -> NoiseLaw:
        return self._state.next_noise(prior)

    def advance(self, values: Floats) -> Floats | None:
        self.values.append(values.astype(np.float32))
        return self._state.advance(values)

    def select(self, ancestors: Integers) -> None:
        self.ancestors.append(ancestors.astype(np.int32))
        self._state.select(ancestors)

    def summaries(self, lag: int, level: float) -> Floats:
        """Return the `[(mean, lower, upper), trial, time, feature]` of the draws, read at least `lag` steps later."""
        steps = len(self.values)
        trials, particles, features = self.values[0].shape
        assert len(self.ancestors) == steps + 1, "the filter has to resample at every step"
        found = np.empty((3, trials, steps, features))
        tail = int(particles * (1 - level) / 2)
        for first in range(0, steps, lag):
            lines = np.tile(np.arange(particles), (trials, 1))
            for step in reversed(range(first, min(first + 2 * lag, steps))):
                lines = take_particles(self.ancestors[step + 1], lines)
                if step < first + lag:
                    draws = np.sort(take_particles(self.values[step], lines), axis=1)
                    found[:, :, step] = draws.mean(axis=1, dtype=float), draws[:, tail], draws[:, -1 - tail]
        return found


def smoothed(
    particle_filter: ParticleFilter, trials: Trials, lags: Sequence[int], level: float, key: Sequence[int]
) -> Floats:
    """Return the posterior mean of the stimulus, and a band that holds the share `level` of its draws.

    The shape is `[lag, (mean, lower, upper), trial, time, feature]`. The filter starts with no past, so it reads
    nothing of the recorded stimulus.
    """
    scheme = particle_filter.scheme.model_copy(update={"ess_threshold": 1.0, "segment_length": 1})
    size = max(_BLOCK_VALUES // (trials.s[0].size * particle_filter.particles), 1)
    found = []
    for first in range(0, len(trials), size):
        block = replace(trials[first : first + size], warmup=0)
        ancestry = _Ancestry(particle_filter.proposal or Widened(scheme.widening))
        streams = Streams(key, range(first, first + len(block)))
        watched = replace(particle_filter, scheme=scheme, proposal=ancestry, resamples_within_frames=True)
        watched.run(block, streams, pinned=False)
        found.append([ancestry.summaries(lag, level) for lag in lags])
    return np.concatenate(found, axis=2)
