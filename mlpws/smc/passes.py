"""Running the filter over many trials: in blocks that fit the cache, on one thread a core."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

import torch
from threadpoolctl import threadpool_limits

from mlpws.checkpoints import Checkpoints
from mlpws.digests import digest
from mlpws.progress import progress_bar
from mlpws.smc.filter import FilterTrace, ParticleFilter
from mlpws.smc.journal import Journal
from mlpws.smc.streams import Streams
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
            torch.set_num_threads(1)
            block = trials[first : first + size]
            streams = Streams((*self.key, particles, pinned), range(first, first + len(block)))
            return particle_filter.run(block, streams, pinned)

        parts = self.key, particles, pinned, particle_filter.scheme
        journal = Journal(self.checkpoints, digest(*parts, trials.digest) if self.checkpoints else "")
        with _worker_pool() as pool, progress_bar(label, len(trials), "trial", self.transient) as bar:
            bar.update(len(journal))
            for trace in pool.map(run_block, range(len(journal), len(trials), size)):
                journal.add(trace)
                bar.update(len(trace.ess))
        return journal.closed()


def single_threaded_blas() -> AbstractContextManager[object]:
    """The filter spreads trials over the cores itself, and threaded BLAS would round differently on each machine."""
    return threadpool_limits(1, user_api="blas")


@contextmanager
def _worker_pool() -> Iterator[ThreadPoolExecutor]:
    """As many threads as torch would use, each with single-threaded linear algebra."""
    threads = torch.get_num_threads()
    pool = ThreadPoolExecutor(threads)
    try:
        with single_threaded_blas():
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)
