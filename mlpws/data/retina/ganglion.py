"""A simulated retina with an exact likelihood, on bins of 10 ms.

Each cell has a Gaussian receptive field, and fires at Poisson times. A dark bar excites an OFF cell by covering
or entering the field, and an ON cell by leaving it. A spike silences its cell for a few bins. Every fifth cell
is also excited by spikes of the cell before it, its leader. A leader that is not recorded is a hidden Markov
chain of four states, so the likelihood of any subset of cells stays exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers, leaky_integral, take_particles

DT = 0.01  # seconds a bin
# By bins since the last spike: the factor on a cell's own rate, and on its follower's.
RECOVERY = np.array([0.25, 0.6, 0.9, 1.0], np.float32)
COUPLING = np.array([2.5, 1.5, 1.15, 1.0], np.float32)
_OLDEST = len(RECOVERY) - 1  # the highest age, which is the number of bins since a cell's last spike
_STAGES = 3  # leaky ones in a row, which delay the bar by about 50 ms
_LEAK = 0.6  # the share of its value that a stage keeps from one bin to the next
_VELOCITY_SCALE = 7.0  # turns the difference of the last two stages into the bar's velocity


@dataclass(frozen=True)
class Tuning:
    """How the cells respond to the bar. Each array has one entry a cell."""

    log_rate: Floats
    depth: Floats  # how far the bar can move the log rate; 0 ignores it
    centre: Floats
    width: Floats
    sustained: Floats  # the weight of covering the field: positive for OFF cells, negative for ON cells
    transient: Floats  # the weight of entering it

    def __getitem__(self, cells: Sequence[int]) -> "Tuning":
        return Tuning(*(values[list(cells)] for values in vars(self).values()))

    def rates(self, position: Floats, velocity: Floats) -> Floats:
        """Return the expected counts of fully recovered cells, which lie along a new last axis."""
        offset = (position[..., None].astype(np.float32) - self.centre) / self.width
        motion = velocity[..., None].astype(np.float32)
        drive = np.exp(-0.5 * offset**2) * (self.sustained - self.transient * offset * motion)
        return np.exp(self.log_rate + self.depth * np.tanh(drive))


def leader_of(cell: int) -> int | None:
    return cell - 1 if cell % 5 == 1 else None


def bar_features(s: Floats) -> tuple[Floats, Floats]:
    """Return the delayed position and velocity of a bar that is given as `[trial, time, 1]`."""
    stages = [s[..., 0]]
    for _ in range(_STAGES):
        stages.append(leaky_integral((1 - _LEAK) * stages[-1], _LEAK))
    return stages[-1], _VELOCITY_SCALE * (stages[-2] - stages[-1])


@dataclass(frozen=True)
class GanglionChannel:
    """The exact channel from the bar to the spike counts of some of the cells."""

    tuning: Tuning  # of the whole population
    cells: tuple[int, ...]  # those that are recorded

    @property
    def block_particles(self) -> int:
        return max(32_768 // len(self.cells), 4096)

    def subset(self, columns: Sequence[int]) -> "GanglionChannel":
        return GanglionChannel(self.tuning, tuple(self.cells[column] for column in columns))

    def log_likelihood(self, s: Floats, x: Floats) -> Floats:
        state = self.start(len(s))
        return np.hstack([state.step(s[:, t : t + 1], x[:, t]) for t in range(s.shape[1])])

    def start(self, trials: int) -> "GanglionState":
        return GanglionState(self, trials)

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        features = bar_features(s)
        key = int(rng.integers(2**63))
        counts = [self.counts(cell, features, key)[0] for cell in self.cells]
        return np.stack(counts, axis=-1).astype(np.float32)

    def counts(self, cell: int, features: tuple[Floats, Floats], key: int) -> tuple[Integers, Integers]:
        """Draw a cell's counts and ages. With one `key`, it fires alike whichever others are recorded."""
        rates = self.tuning[[cell]].rates(*features)[..., 0]
        if (leader := leader_of(cell)) is not None:
            rates *= COUPLING[self.counts(leader, features, key)[1]]
        return kernels.spiking.refractory_counts(
            rates, RECOVERY, np.random.default_rng([key, cell]).random(rates.shape)
        )


class GanglionState:
    """What the channel remembers in the filter: each particle's stages, and the ages of the cells.

    An orphan is a recorded cell whose leader is not. Each particle has beliefs about the age of each such leader.
    """

    def __init__(self, channel: GanglionChannel, trials: int) -> None:
        cells = channel.cells
        leaders = {
            column: leader for column, cell in enumerate(cells) if (leader := leader_of(cell)) is not None
        }
        self._led = [column for column, leader in leaders.items() if leader in cells]
        self._leading = [cells.index(leaders[column]) for column in self._led]
        self._orphans = [column for column, leader in leaders.items() if leader not in cells]
        self._tuning = channel.tuning[[*cells, *(leaders[column] for column in self._orphans)]]
        self._ages = np.full((trials, len(cells)), _OLDEST)
        self._stages: Floats = np.zeros((trials, 1, _STAGES))
        self._beliefs: Floats = np.zeros((trials, 1, len(self._orphans), _OLDEST + 1), np.float32)
        self._beliefs[..., _OLDEST] = 1

    def step(self, s: Floats, x: Floats) -> Floats:
        """Advance by one bin, and return the log likelihood of the counts `x` for each trial and particle."""
        below = s[..., 0]
        stages = self._stages
        recorded = x.shape[1]
        for stage in range(_STAGES):
            below = stages[..., stage] = _LEAK * stages[..., stage] + (1 - _LEAK) * below
        rates = self._tuning.rates(below, _VELOCITY_SCALE * (stages[..., -2] - below))

        factors = RECOVERY[self._ages]
        factors[:, self._led] *= COUPLING[self._ages[:, self._leading]]
        means = rates[..., :recorded] * factors[:, None]
        counts = x[:, None].astype(np.float32)
        log_probs = counts * np.log(means) - means
        if self._orphans:
            orphans = self._orphans
            log_probs[..., orphans] += self._hidden_step(
                means[..., orphans], counts[..., orphans], rates[..., recorded:]
            )
        self._ages = np.where(x > 0, 0, np.minimum(self._ages + 1, _OLDEST))
        log_factorials = scipy.special.gammaln(x + 1.0).sum(axis=-1, keepdims=True)
        return log_probs.sum(axis=-1, dtype=np.float64) - log_factorials

    def _hidden_step(self, means: Floats, counts: Floats, leader_rates: Floats) -> Floats:
        """Update the beliefs by the forward algorithm, and return what coupling adds to the log likelihood."""
        joint = self._beliefs * COUPLING ** counts[..., None] * np.exp(means[..., None] * (1 - COUPLING))
        evidence = joint.sum(axis=-1, keepdims=True)
        quiet = joint / evidence * np.exp(-leader_rates[..., None] * RECOVERY)
        self._beliefs = np.concatenate(
            [1 - quiet.sum(axis=-1, keepdims=True), quiet[..., :-1]], axis=-1
        ).clip(min=0)
        self._beliefs[..., -1] += quiet[..., -1]
        return np.log(evidence[..., 0])

    def select(self, ancestors: Integers) -> None:
        self._stages = take_particles(self._stages, ancestors)
        self._beliefs = take_particles(self._beliefs, ancestors)
