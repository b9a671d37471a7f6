"""The exact marginal over an input that is one of a few whole paths."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats
from mlpws.core.trials import Trials
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.table import PathTable
from mlpws.smc.filter import FilterTrace, ParticleFilter


@dataclass(frozen=True)
class Enumeration:
    """The marginal as a sum over all the paths of a table."""

    table: PathTable
    channel: Channel
    power: float = 1.0
    name = "table"

    @classmethod
    def instead_of(cls, particle_filter: ParticleFilter, trials: Trials) -> "Enumeration | None":
        """Return the sum that this filter would estimate. None unless its law is a table, with no warm-up."""
        if particle_filter.covariate_channel:
            return None
        if not isinstance(table := particle_filter.process, PathTable) or trials.warmup:
            return None
        return cls(table, particle_filter.channel, particle_filter.power)

    def run(self, trials: Trials) -> FilterTrace:
        frames = np.ones(trials.s.shape[:2], bool) if trials.frames is None else trials.frames.copy()
        frames[:, 0] = False
        # The frame of a path that each step shows.
        showing = frames.cumsum(axis=1).clip(max=self.table.paths.shape[1] - 1)
        totals = np.full(showing.shape, -np.inf)
        chances = np.atleast_2d(self.table.given(trials).probabilities).T[..., None]
        for path, chance in zip(self.table.paths, chances, strict=True):
            log_likelihood = self._scores(trials, path[showing])
            totals = np.logaddexp(totals, log_likelihood.cumsum(axis=1) + scipy.special.xlogy(1, chance))
        return FilterTrace.exact(np.diff(totals, axis=1, prepend=0), self._scores(trials, trials.s))

    def _scores(self, trials: Trials, s: Floats) -> Floats:
        scores = self.power * self.channel.log_likelihood(trials.with_covariates(s), trials.x)
        return scores if trials.skipped is None else np.where(trials.skipped, 0, scores)
