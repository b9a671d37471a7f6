import numpy as np
import scipy.stats

from mlpws.kernels.spiking import refractory_counts


def test_counts_are_poisson_quantiles_in_the_far_tail_too():
    rates, uniform = np.meshgrid(np.geomspace(0.001, 2, 50, dtype=np.float32), [0.3, 0.99, 1 - 1e-10])
    counts, _ = refractory_counts(rates, np.ones(1, np.float32), uniform)
    np.testing.assert_array_equal(counts, scipy.stats.poisson.ppf(uniform, rates.astype(float)))
