"""Running filters over many trials: in blocks that fit the cache, with one worker a core."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Flags
from mlpws.core.trials import Trials
from mlpws.runtime.progress import progress_bar, with_duration
from mlpws.runtime.resuming.blocks import FinishedBlocks
from mlpws.runtime.resuming.checkpoints import Checkpoints
from mlpws.runtime.resuming.identity import identity_of
from mlpws.runtime.workers import in_workers, usable_cores
from mlpws.smc.filter import FilterTrace, ParticleFilter
from mlpws.smc.streams import Streams
from mlpws.smc.work import pass_seconds

# Particles in one block, enough to hide Python's cost. A channel with a large state asks for fewer (`block_particles`).
_BLOCK_PARTICLES = 65_536
_MOST_BLOCK_TRIALS = 512


@dataclass(frozen=True)
class Pass:
    """One filter over some trials. Its random numbers depend on `key`, and never on the number of threads."""

    key: Sequence[int]
    particle_filter: ParticleFilter
    trials: Trials
    # For all trials, or for each. A small block's time is mostly Python's, which the two kinds can thus share.
    pinned: bool | Flags
    ends: Sequence[int] = ()  # shorter durations that are wanted too
    # In place of the filter's power. The trials take them in turn, and those of one turn share their random numbers.
    powers: Sequence[float] = ()

    @classmethod
    def both_ways(cls, key: Sequence[int], particle_filter: ParticleFilter, trials: Trials) -> "Pass":
        """Return a pass over all these trials pinned, and then over all of them plain."""
        count = len(trials)
        return cls(key, particle_filter, trials[np.tile(np.arange(count), 2)], np.arange(2 * count) < count)

    @property
    def block_size(self) -> int:
        """The number of trials that are filtered together."""
        particles, count = self.particle_filter.particles, len(self.trials)
        block_particles = getattr(self.particle_filter.channel, "block_particles", _BLOCK_PARTICLES)
        blocks = math.ceil(count / min(max(block_particles // particles, 1), _MOST_BLOCK_TRIALS))
        # An even number of even blocks, so that two cores finish together.
        if blocks > 1:
            blocks += blocks % 2
        return math.ceil(count / blocks)

    @property
    def seconds(self) -> float:
        """The nominal seconds that it takes on one core."""
        return pass_seconds(self.particle_filter, self.trials, math.ceil(len(self.trials) / self.block_size))

    def run_block(self, first: int, block: Trials) -> FilterTrace:
        """Filter one `block`, which holds the trials from number `first` on."""
        particle_filter = self.particle_filter
        turns, places = np.divmod(np.arange(first, first + len(block)), max(len(self.powers), 1))
        streams = Streams((*self.key, particle_filter.particles, self.pinned is not False), turns.tolist())
        pinned = self.pinned if isinstance(self.pinned, bool) else self.pinned[first : first + len(block)]
        powers = np.take(self.powers, places) if self.powers else None
        return particle_filter.run(block, streams, pinned, self.ends, powers)

    def finished_blocks(self, checkpoints: Checkpoints | None) -> FinishedBlocks:
        """Within `checkpoints`, the key and the trials have to tell one channel from another."""
        parts = (
            self.key,
            self.particle_filter.particles,
            self.pinned,
            self.ends,
            self.particle_filter.scheme,
            self.powers or self.particle_filter.power,
        )
        return FinishedBlocks(checkpoints, identity_of(*parts, self.trials.digest) if checkpoints else "")


def run_passes(
    passes: Sequence[Pass], label: str | None = None, checkpoints: Checkpoints | None = None
) -> list[FilterTrace]:
    """Run the passes side by side on all cores, and return their traces. A `label` gives them one progress bar."""
    done = [each.finished_blocks(checkpoints) for each in passes]
    blocks = [
        (index, first)
        for index, each in enumerate(passes)
        for first in range(len(done[index]), len(each.trials), each.block_size)
    ]
    steps = [each.trials.length for each in passes]
    total = sum(len(each.trials) * each.trials.length for each in passes)
    seconds = sum(each.seconds for each in passes)
    label = with_duration(label, seconds / usable_cores()) if label and passes else None
    # Each worker needs all the filters, but only its own block of the trials.
    bare = [replace(each, trials=each.trials[:0]) for each in passes]
    items = [
        (index, first, passes[index].trials[first : first + passes[index].block_size])
        for index, first in blocks
    ]
    with (
        in_workers(
            lambda item: bare[item[0]].run_block(*item[1:]), items, portable_seconds=seconds
        ) as traces,
        progress_bar(label, total, "step") as bar,
    ):
        bar.update(sum(len(each) * length for each, length in zip(done, steps, strict=True)))
        for (index, _), trace in zip(blocks, traces, strict=True):
            done[index].add(list(vars(trace).values()))
            bar.update(trace.ess.size)
            if len(done[index]) == len(passes[index].trials):
                done[index].save()
    return [FilterTrace(*each.joined()) for each in done]
