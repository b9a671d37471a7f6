"""A normal distribution for the next input value."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers


class KalmanSteps(NamedTuple):
    """The matrices of a Kalman filter at each step.

    Given the past, s has the covariance root root^T. The state z then becomes A z + gain (s - E s).
    """

    root: Floats
    inverse_root: Floats
    gain: Floats


def particles_last(values: Floats) -> Floats:
    """Lay `[trial, particle, feature]` values out as the kernels take them, `[trial, feature, particle]`."""
    return np.ascontiguousarray(values.swapaxes(1, 2))


@dataclass(frozen=True)
class NormalValue:
    """N(mean, root root^T), with a mean for each particle and a covariance for each trial."""

    expected: Floats  # [trial, feature, particle]
    steps: KalmanSteps
    step: Integers  # [trial]

    @property
    def mean(self) -> Floats:
        return self.expected.swapaxes(1, 2)

    @property
    def root(self) -> Floats:
        return self.steps.root[self.step]

    def draw(self, noise: Floats) -> Floats:
        drawn = kernels.state_space.shifted(self.expected, self.steps.root, self.step, particles_last(noise))
        return drawn.swapaxes(1, 2)

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        deviations = values - self.expected[np.arange(len(values)), :, particle]
        return (self.steps.inverse_root[self.step] * deviations[:, None]).sum(axis=2)

    def log_prob(self, values: Floats) -> Floats:
        noise = np.einsum("tij,tpj->tpi", self.steps.inverse_root[self.step], values - self.mean)
        normaliser = np.log(self.root.diagonal(axis1=1, axis2=2) * math.sqrt(2 * math.pi)).sum(axis=1)
        return -0.5 * np.square(noise).sum(axis=-1) - normaliser[:, None]
