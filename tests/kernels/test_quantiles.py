import numpy as np
import scipy.special

from mlpws.kernels.quantiles import normal_quantiles


def test_quantiles_match_scipy_in_the_bulk_and_the_tails():
    tail = np.geomspace(1e-15, 0.02, 3000)
    uniform = np.stack([np.linspace(0.001, 0.999, 3000), tail, 1 - tail])
    np.testing.assert_allclose(normal_quantiles(uniform), scipy.special.ndtri(uniform), atol=2e-6, rtol=0)


def test_the_ends_of_the_interval_stay_finite():
    assert np.isfinite(normal_quantiles(np.array([[0.0, 1.0]]))).all()
