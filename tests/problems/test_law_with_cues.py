"""The choice between a law that reads covariates and one that reads a longer past."""

import numpy as np
import scipy.signal

import mlpws


def test_a_weak_covariate_does_not_hide_a_far_lag_of_the_stimulus():
    rng = np.random.default_rng(0)
    z, innovations, noise = rng.normal(size=(3, 24_000))
    s = scipy.signal.lfilter([1], np.r_[1, np.zeros(79), -0.8], innovations) + 0.15 * z
    # Given z, the response's spectrum is that of the echo plus white noise.
    frequencies = np.linspace(0, np.pi, 20_000)
    truth = np.log2(1 + 1 / np.abs(1 - 0.8 * np.exp(80j * frequencies)) ** 2).mean() / 2
    as_if_white = np.log2(1 + 1 / 0.36) / 2
    result = mlpws.estimate(s, s + noise, given=z, model="glm", cross_fit=False)
    assert 0.8 * truth < result.rate_bits < (truth + as_if_white) / 2
