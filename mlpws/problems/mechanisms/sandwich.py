"""Running the filters of a model over many trials, in blocks that share one simulation of their course.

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
from mlpws.smc.hidden import HiddenFilter, Observation, Trace
from mlpws.smc.look_ahead import LookAhead
from mlpws.smc.streams import Streams

# The most that one block holds: of particles in all its trials, of values in their courses, and of nominal seconds.
_BLOCK_PARTICLES = 32_768
_BLOCK_VALUES = 2_000_000
_BLOCK_SECONDS = 3.0
# Nominal seconds of one particle: for a stop, and to draw one value of an input.
_SECONDS_STOP = 5e-8
_SECONDS_INPUT = 3.5e-8
Traces = list[list[Trace]]  # for each term, of the plain filter and of the pinned one


class Term(NamedTuple):
    """The log probability of the path of some variables, which is added or subtracted."""

    sign: int
    observation: Observation
    look_ahead: LookAhead | None = None


@dataclass(frozen=True)
class Sandwich:
    """A signed sum of log probabilities. Each is bounded from both sides, and so the sum is too."""

    terms: Sequence[Term]
    steps: Integers  # durations, in samples, at which the filters stop
    dt: float
    splits: int  # stops of the filter from each of those durations to the next
    particles: int
    scheme: Scheme

    @property
    def is_exact(self) -> bool:
        """Whether no term has anything hidden to sample, so that the two bounds coincide."""
        return all(term.observation.view.is_exact for term in self.terms)

    @property
    def places(self) -> Floats:
        """The times at which the filters stop, counted in samples."""
        shares = np.arange(1, len(self.steps) * self.splits + 1) / self.splits
        return np.interp(shares, np.arange(len(self.steps) + 1), np.r_[0, self.steps])

    @property
    def stops(self) -> Floats:
        """The times at which the filters stop."""
        return self.dt * self.places

    @property
    def looks_ahead(self) -> bool:
        return any(term.look_ahead for term in self.terms)

    @property
    def bounded_steps(self) -> Integers:
        """The durations at which the bounds hold, which are those that no filter looks across."""
        return next((term.look_ahead.outlook.cuts for term in self.terms if term.look_ahead), self.steps)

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
        """Return the nominal seconds of one core that each particle costs in one trial, in all the filters."""
        seconds = 0.0
        for _, observation, look_ahead in self.terms:
            if observation.view.is_exact:
                continue
            seconds += paths.seconds_a_particle(observation)
            seconds += _SECONDS_STOP * len(self.places) * (2 if look_ahead else 1)
            if observation.view.draws_input:
                seconds += _SECONDS_INPUT * len(paths.times) * len(observation.view.driven)
        return 2 * seconds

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
        stops, places = self.stops, self.places
        assert stops[-1] < paths.duration + self.dt / 2, "the filter would run past the end of the trials"

        def run_block(trials: range) -> list[Floats]:
            """Return the arrays of all traces in one flat list, which is how a checkpoint keeps them."""
            block = paths.block(trials)
            arrays: list[Floats] = []
            for index, (_, seen, look_ahead) in enumerate(self.terms):
                hidden_filter = HiddenFilter(seen, 1 if seen.view.is_exact else self.particles, self.scheme)
                guess = look_ahead.guess(paths.known(trials, seen.view), places) if look_ahead else None
                trace = None
                for pinned in sides:
                    if trace is None or not seen.view.is_exact:  # an exact term is the same from both sides
                        streams = Streams((*key, index, self.particles, pinned), trials)
                        trace = hidden_filter.run(block, stops, streams, pinned, guess)
                    arrays += trace
            return arrays

        terms = [(seen.view.known, ahead and ahead.digest()) for _, seen, ahead in self.terms]
        identity = identity_of(key, sides, self.particles, self.scheme, stops, terms, paths.digest())
        done = FinishedBlocks(checkpoints, identity)
        blocks = self.blocks(paths, len(done))
        if label:
            seconds = self.particles * self.seconds_a_particle(paths) * len(paths) / usable_cores()
            label = with_duration(f"{label}, M={self.particles}", seconds)
        with in_workers(run_block, blocks) as found, progress_bar(label, len(paths), "trial") as bar:
            bar.update(len(done))
            for arrays in found:
                done.add(arrays)
                bar.update(len(arrays[0]))
        done.save()
        arrays = list(done.joined())
        width = len(Trace._fields)
        traces = [Trace(*arrays[first : first + width]) for first in range(0, len(arrays), width)]
        return [traces[first : first + len(sides)] for first in range(0, len(traces), len(sides))]

    def blocks(self, paths: Paths, first: int = 0) -> list[range]:
        """Divide the trials from `first` on evenly over the cores, and finely enough for memory and checkpoints."""
        most = min(
            _BLOCK_PARTICLES / self.particles,
            _BLOCK_VALUES / max(paths.values_a_trial, 1),
            _BLOCK_SECONDS / max(self.particles * self.seconds_a_particle(paths), 1e-9),
        )
        trials, cores = len(paths) - first, usable_cores()
        count = min(cores * math.ceil(trials / max(most, 1) / cores), trials)
        return [range(first + trials * k // count, first + trials * (k + 1) // count) for k in range(count)]
