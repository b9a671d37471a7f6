"""The information of a linear Gaussian system."""

import numpy as np

from mlpws.arrays import Floats
from mlpws.inputs.state_space import StateSpaceProcess


def linear_information(process: StateSpaceProcess, gain: float, noise_std: float, length: int) -> Floats:
    """I(S_1:n; X_1:n) for n = 1..length, where X_t = gain S_t + rho X_(t-1) + noise and S is scalar.

    rho drops out, since x_t - rho x_(t-1) is a causal and invertible function of x. What is left is
    half of ln det(1 + (gain / noise_std)^2 Cov S), and a Cholesky factor holds all its leading minors.
    """
    covariance = np.eye(length) + (gain / noise_std) ** 2 * process.path_covariance(length)
    return np.cumsum(np.log(np.diag(np.linalg.cholesky(covariance))))
