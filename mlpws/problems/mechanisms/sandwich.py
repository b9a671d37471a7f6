"""Running the filters of a network over many trials, in blocks that share one simulation of their reactions.

A plain filter puts a log probability too low on average, and a pinned one too high, so the two sandwich it. A filter
runs in continuous time, and can resample only at its stops.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.problems.mechanisms.paths import Paths
from mlpws.runtime.progress import progress_bar, with_duration
from mlpws.runtime.resuming.blocks import FinishedBlocks
from mlpws.runtime.resuming.checkpoints import Checkpoints
from mlpws.runtime.resuming.identity import identity_of
from mlpws.runtime.workers import in_workers, usable_cores
from mlpws.settings.smc import Scheme
from mlpws.smc.jumps import JumpFilter, JumpTrace, Observation
from mlpws.smc.streams import Streams

# The most that one block holds: of particles in all its trials, of their reactions, and of trials.
_BLOCK_PARTICLES = 32_768
_BLOCK_EVENTS = 2_000_000
_BLOCK_TRIALS = 64
# Nominal seconds of one particle: for a reaction that it draws, for an observed jump, and for a stop.
_SECONDS_DRAWN = 2e-8
_SECONDS_SEEN = 1.5e-9
_SECONDS_STOP = 4e-8
Traces = list[list[JumpTrace]]  # for each term, of the plain filter and of the pinned one


class Term(NamedTuple):
    """The log probability of the path of some species, which is added or subtracted."""

    sign: int
    observation: Observation


@dataclass(frozen=True)
class Sandwich:
    """A signed sum of log probabilities. Each is bounded from both sides, and so the sum is too."""

    terms: Sequence[Term]
    steps: Integers  # the durations that are reported
    dt: float
    splits: int  # stops of the filter from each of those durations to the next
    particles: int
    scheme: Scheme

    @property
    def is_exact(self) -> bool:
        """Whether no term has anything hidden to sample, so that the two bounds coincide."""
        return all(term.observation.is_exact for term in self.terms)

    @property
    def stops(self) -> Floats:
        """The times at which the filters stop."""
        places = np.arange(1, len(self.steps) * self.splits + 1) / self.splits
        return self.dt * np.interp(places, np.arange(len(self.steps) + 1), np.r_[0, self.steps])

    def bounds(self, traces: Traces) -> tuple[Floats, Floats]:
        """Return each trial's lower and upper score, `[trial, duration]`."""
        lows, highs = [], []
        for term, (plain, pinned) in zip(self.terms, traces, strict=True):
            low, high = (plain, pinned) if term.sign > 0 else (pinned, plain)
            lows.append(term.sign * low.log_probability)
            highs.append(term.sign * high.log_probability)
        lower, upper = np.sum(lows, axis=0), np.sum(highs, axis=0)
        return self.summed(lower).cumsum(axis=1), self.summed(upper).cumsum(axis=1)

    def summed(self, values: Floats) -> Floats:
        """Sum `[trial, stop]` to `[trial, duration]`, over the stops since the duration before."""
        return np.asarray(values.reshape(len(values), -1, self.splits).sum(axis=2))

    def seconds_a_particle(self, paths: Paths) -> float:
        """Return the nominal seconds of one core that each particle costs, in all the filters and on all `paths`."""
        fired = paths.fired.sum(axis=0)
        stops = len(paths) * len(self.steps) * self.splits
        roles = [term.observation.roles for term in self.terms if not term.observation.is_exact]
        return 2 * sum(
            _SECONDS_DRAWN * fired[each.hidden].sum()
            + (2 * _SECONDS_DRAWN if len(each.scored) else _SECONDS_SEEN) * fired[each.kinds >= 0].sum()
            + _SECONDS_STOP * stops
            for each in roles
        )

    def run(
        self,
        paths: Paths,
        key: Sequence[int],
        sides: Sequence[bool] = (False, True),
        label: str | None = None,
        checkpoints: Checkpoints | None = None,
    ) -> Traces:
        """Run the filters of every term on the `paths`.

        `sides` says for each filter of a term whether it is pinned. A `label` shows a progress bar.
        """
        stops = self.stops
        assert stops[-1] < paths.duration + self.dt / 2, "the filter would run past the end of the trials"

        def run_block(trials: range) -> list[Floats]:
            """Return the arrays of all traces in one flat list, which is how a checkpoint keeps them."""
            starts, events = paths.starts[trials], paths.events(trials)
            arrays: list[Floats] = []
            for index, (_, seen) in enumerate(self.terms):
                jump_filter = JumpFilter(seen, 1 if seen.is_exact else self.particles, self.scheme)
                trace = None
                for pinned in sides:
                    if trace is None or not seen.is_exact:  # an exact term is the same from both sides
                        streams = Streams((*key, index, self.particles, pinned), trials)
                        trace = jump_filter.run(starts, events, stops, streams, pinned)
                    arrays += trace
            return arrays

        done = FinishedBlocks(checkpoints, identity_of(key, self.particles, self.scheme, stops, paths.fired))
        size = self._block_size(paths)
        blocks = [range(first, min(first + size, len(paths))) for first in range(len(done), len(paths), size)]
        if label:
            seconds = self.particles * self.seconds_a_particle(paths) / usable_cores()
            label = with_duration(f"{label}, M={self.particles}", seconds)
        with in_workers(run_block, blocks) as found, progress_bar(label, len(paths), "trial") as bar:
            bar.update(len(done))
            for arrays in found:
                done.add(arrays)
                bar.update(len(arrays[0]))
        done.save()
        arrays = list(done.joined())
        width = len(JumpTrace._fields)
        traces = [JumpTrace(*arrays[first : first + width]) for first in range(0, len(arrays), width)]
        return [traces[first : first + len(sides)] for first in range(0, len(traces), len(sides))]

    def _block_size(self, paths: Paths) -> int:
        """Return the trials of a block: few enough for the memory, and for every core to have one."""
        events = max(paths.fired.sum() / len(paths), 1)
        most = min(_BLOCK_PARTICLES / max(self.particles, 1), _BLOCK_EVENTS / events, _BLOCK_TRIALS)
        return math.ceil(min(most, len(paths) / usable_cores()))
