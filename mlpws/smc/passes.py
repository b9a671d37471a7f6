"""Running the filter over many trials: in blocks that fit the cache, on one thread a core."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from threadpoolctl import threadpool_limits

from mlpws.progress import progress_bar
from mlpws.smc.filter import FilterTrace, ParticleFilter
from mlpws.smc.streams import Streams
from mlpws.trials import Trials

# Enough to hide the cost of Python. A channel with a large state asks for fewer, as `block_particles`.
_BLOCK_PARTICLES = 32_768
_MOST_BLOCK_TRIALS = 512


@dataclass(frozen=True)
class Passes:
    """Passes for one purpose. Each has its own random numbers, and none depends on the number of threads."""

    key: Sequence[int]
    label: str | None = None  # of the progress bar, if there is to be one
    transient: bool = False

    def run(self, particle_filter: ParticleFilter, trials: Trials, pinned: bool) -> FilterTrace:
        particles = particle_filter.particles
        block_particles = getattr(particle_filter.channel, "block_particles", _BLOCK_PARTICLES)
        largest = min(max(block_particles // particles, 1), _MOST_BLOCK_TRIALS)
        # An even number of even blocks, so that two cores finish together.
        size = math.ceil(len(trials) / (2 * math.ceil(len(trials) / (2 * largest))))
        label = self.label and f"{self.label}, M={particles} {'pinned' if pinned else 'plain'}"

        def run_block(first: int) -> FilterTrace:
            torch.set_num_threads(1)
            block = trials[first : first + size]
            streams = Streams((*self.key, particles, pinned), range(first, first + len(block)))
            return particle_filter.run(block, streams, pinned)

        traces = []
        with _worker_pool() as pool, progress_bar(label, len(trials), "trial", self.transient) as bar:
            for trace in pool.map(run_block, range(0, len(trials), size)):
                traces.append(trace)
                bar.update(len(trace.ess))
        return FilterTrace.joined(traces)


@contextmanager
def _worker_pool() -> Iterator[ThreadPoolExecutor]:
    """As many threads as torch would use, each with single-threaded linear algebra."""
    threads = torch.get_num_threads()
    pool = ThreadPoolExecutor(threads)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)
