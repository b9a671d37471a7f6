"""Running filters over many trials: in blocks that fit the cache, on one thread a core."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch

from mlpws.progress import progress_bar, with_duration
from mlpws.resuming.blocks import FinishedBlocks
from mlpws.resuming.checkpoints import Checkpoints
from mlpws.resuming.identity import identity_of
from mlpws.smc.filter import FilterTrace, ParticleFilter
from mlpws.smc.streams import Streams
from mlpws.smc.work import pass_seconds
from mlpws.trials import Trials
from mlpws.workers import in_workers

# Enough to hide the cost of Python. A channel with a large state asks for fewer, as `block_particles`.
_BLOCK_PARTICLES = 65_536
_MOST_BLOCK_TRIALS = 512


@dataclass(frozen=True)
class Pass:
    """One filter over some trials. Its random numbers depend on `key`, and never on the number of threads."""

    key: Sequence[int]
    particle_filter: ParticleFilter
    trials: Trials
    pinned: bool

    @property
    def block_size(self) -> int:
        particles, count = self.particle_filter.particles, len(self.trials)
        block_particles = getattr(self.particle_filter.channel, "block_particles", _BLOCK_PARTICLES)
        blocks = math.ceil(count / min(max(block_particles // particles, 1), _MOST_BLOCK_TRIALS))
        # An even number of even blocks, so that two cores finish together.
        return math.ceil(count / (blocks + (blocks > 1 and blocks % 2)))

    @property
    def seconds(self) -> float:
        """Nominal ones, of one core."""
        return pass_seconds(self.particle_filter, self.trials, math.ceil(len(self.trials) / self.block_size))

    def run_block(self, first: int) -> FilterTrace:
        block = self.trials[first : first + self.block_size]
        streams = Streams(
            (*self.key, self.particle_filter.particles, self.pinned), range(first, first + len(block))
        )
        return self.particle_filter.run(block, streams, self.pinned)

    def finished_blocks(self, checkpoints: Checkpoints | None) -> FinishedBlocks:
        """Within `checkpoints`, the key and the trials have to tell one channel from another."""
        parts = (
            self.key,
            self.particle_filter.particles,
            self.pinned,
            self.particle_filter.scheme,
            self.particle_filter.power,
        )
        return FinishedBlocks(checkpoints, identity_of(*parts, self.trials.digest) if checkpoints else "")


def run_passes(
    passes: Sequence[Pass], label: str | None = None, checkpoints: Checkpoints | None = None
) -> list[FilterTrace]:
    """All share the cores, and one progress bar if there is a `label`."""
    done = [each.finished_blocks(checkpoints) for each in passes]
    blocks = [
        (index, first)
        for index, each in enumerate(passes)
        for first in range(len(done[index]), len(each.trials), each.block_size)
    ]
    steps = [each.trials.length for each in passes]
    total = sum(len(each.trials) * each.trials.length for each in passes)
    seconds, is_ours = (
        sum(each.seconds for each in passes),
        all(each.particle_filter.is_built_in for each in passes),
    )
    label = with_duration(label, seconds / torch.get_num_threads()) if label and passes else None
    with (
        in_workers(
            lambda block: passes[block[0]].run_block(block[1]), blocks, 1, seconds * is_ours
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
