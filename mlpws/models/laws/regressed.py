"""A linear law with cues: each value is normal about a linear function of the values and cues before it.

It need not be stationary, since feedback may be what keeps it stable. The first steps of a path have fewer
values before them, and so each has weights of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers, take_particles
from mlpws.models.laws.gaussian import KalmanSteps, NormalValue, particles_last
from mlpws.models.laws.protocol import after, where_moved


@dataclass(frozen=True)
class RegressedProcess:
    """The weights of such a law. Arrays of three axes begin with the step, and their last serves all later ones."""

    on_values: Floats  # [step, feature, lag * feature], for values less the `mean`, the newest first
    on_cues: Floats  # [step, feature, cue + 1]; the last is a constant
    roots: Floats  # [step, feature, feature], of the noise's covariance
    mean: Floats
    variance: Floats  # of each feature, roughly

    @property
    def dimension(self) -> int:
        return len(self.mean)

    @property
    def state_size(self) -> int:
        return self.on_values.shape[2]

    @cached_property
    def kalman_steps(self) -> KalmanSteps:
        gains = np.tile(np.eye(self.state_size, self.dimension), (len(self.roots), 1, 1))
        return KalmanSteps(self.roots, np.linalg.inv(self.roots), gains)

    def dynamics(self, step: int) -> tuple[Floats, Floats]:
        """Return the observation and transition matrices, with the recent values as the state."""
        transition = np.eye(self.state_size, k=-self.dimension)
        transition[: self.dimension] = self.on_values[step]
        return self.on_values[step], transition

    def drive(self, cues: Floats, step: Integers | int) -> Floats:
        """Return what `[trial, cue]` rows add to the expected value. The oldest cues may have no weights."""
        weights = self.on_cues[step]
        return np.asarray(
            (weights[..., :-1] @ cues[:, : weights.shape[-1] - 1, None])[..., 0] + weights[..., -1]
        )

    def start(self, past: Floats) -> "RegressedState":
        return after(RegressedState(self, len(past)), past)


class RegressedState:
    """The recent values of each particle, and each trial's present cues."""

    def __init__(self, process: RegressedProcess, trials: int) -> None:
        self._process, self._step = process, np.zeros(trials, np.int64)
        self._recent: Floats = np.zeros((trials, 1, process.state_size))
        self.tell(np.zeros((trials, process.on_cues.shape[2] - 1)))

    @property
    def prediction(self) -> Floats:
        """The recent values of each trial's first particle."""
        return self._recent[:, 0]

    def tell(self, cues: Floats) -> None:
        self._cues = cues
        self._next: NormalValue | None = None

    def next_value(self) -> NormalValue:
        if self._next is None:
            process, step = self._process, self._step
            shared = process.mean + process.drive(self._cues, step)
            expected = self._recent @ process.on_values[step].mT + shared[:, None]
            self._next = NormalValue(particles_last(expected), process.kalman_steps, step)
        return self._next

    def advance(self, values: Floats, where: Flags | None = None) -> None:
        process = self._process
        recent = np.concatenate([values - process.mean, self._recent[..., : -process.dimension]], axis=2)
        self._recent, self._next = where_moved(where, recent, self._recent), None
        self._step = where_moved(where, np.minimum(self._step + 1, len(process.roots) - 1), self._step)

    def select(self, ancestors: Integers) -> None:
        self._recent, self._next = take_particles(self._recent, ancestors), None
