"""The information of a linear Gaussian system."""

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.models.laws.state_space import StateSpaceProcess


def linear_information(process: StateSpaceProcess, gain: float, noise_std: float, length: int) -> Floats:
    """I(S_1:n; X_1:n) for n = 1..length, where X_t = gain S_t + rho X_(t-1) + noise and S is scalar.

    rho drops out, since x_t - rho x_(t-1) is a causal and invertible function of x. What is left is
    half of ln det(1 + (gain / noise_std)^2 Cov S), and a Cholesky factor holds all its leading minors.
    """
    covariance = np.eye(length) + (gain / noise_std) ** 2 * path_covariance(process, length)
    return np.cumsum(np.log(np.diag(np.linalg.cholesky(covariance))))


def path_covariance(process: StateSpaceProcess, length: int) -> Floats:
    """The covariance of s_1:length, flattened in `[time, feature]` order."""
    blocks = np.empty((length, process.dimension, length, process.dimension))
    covariance = process.initial_root @ process.initial_root.T
    for early in range(length):
        cross = covariance @ process.observation.T
        for late in range(early, length):
            blocks[late, :, early] = process.observation @ cross
            blocks[early, :, late] = blocks[late, :, early].T
            cross = process.transition @ cross
        covariance = process.transition @ covariance @ process.transition.T + process.noise_covariance
    return blocks.reshape(length * process.dimension, -1)
