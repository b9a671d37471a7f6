"""Running the filter over many trials: in blocks that fit the cache, on one thread a core."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch

from mlpws.progress import progress_bar
from mlpws.resuming.blocks import FinishedBlocks
from mlpws.resuming.checkpoints import Checkpoints
from mlpws.resuming.identity import identity_of
from mlpws.smc.filter import FilterTrace, ParticleFilter
from mlpws.smc.streams import Streams
from mlpws.threads import in_workers
from mlpws.trials import Trials

# Enough to hide the cost of Python. A channel with a large state asks for fewer, as `block_particles`.
_BLOCK_PARTICLES = 65_536
_MOST_BLOCK_TRIALS = 512


@dataclass(frozen=True)
class Passes:
    """Passes for one purpose. Each has its own random numbers, and none depends on the number of threads."""

    key: Sequence[int]
    label: str | None = None  # of the progress bar, if there is to be one
    transient: bool = False
    checkpoints: Checkpoints | None = (
        None  # within which the key and the trials tell one channel from another
    )

    def run(self, particle_filter: ParticleFilter, trials: Trials, pinned: bool) -> FilterTrace:
        particles = particle_filter.particles
        block_particles = getattr(particle_filter.channel, "block_particles", _BLOCK_PARTICLES)
        largest = min(max(block_particles // particles, 1), _MOST_BLOCK_TRIALS)
        # An even number of even blocks, so that two cores finish together.
        size = math.ceil(len(trials) / (2 * math.ceil(len(trials) / (2 * largest))))
        label = self.label and f"{self.label}, M={particles} {'pinned' if pinned else 'plain'}"

        def run_block(first: int) -> FilterTrace:
            block = trials[first : first + size]
            streams = Streams((*self.key, particles, pinned), range(first, first + len(block)))
            return particle_filter.run(block, streams, pinned)

        parts = self.key, particles, pinned, particle_filter.scheme
        done = FinishedBlocks(
            self.checkpoints, identity_of(*parts, trials.digest) if self.checkpoints else ""
        )
        with (
            in_workers(run_block, range(len(done), len(trials), size), torch.get_num_threads()) as traces,
            progress_bar(label, len(trials), "trial", self.transient) as bar,
        ):
            bar.update(len(done))
            for trace in traces:
                done.add(list(vars(trace).values()))
                bar.update(len(trace.ess))
        return FilterTrace(*done.closed())
