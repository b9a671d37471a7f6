import numpy as np
import pytest
import scipy.stats

from mlpws.problems.series.scoring.extrapolation import fit_inverse_line

COUNTS = np.array([16, 32, 64, 128])


def estimates(curvature):
    """300 trials that differ far more than the filter's noise, at 400 independent lengths."""
    rng, counts = np.random.default_rng(0), COUNTS[:, None]
    return (
        5
        + rng.normal(0, 4, (300, 1, 400))
        + 20 / counts
        + curvature / counts**2
        + rng.normal(size=(300, 4, 400)) / counts**0.5
    )


def test_a_line_is_recovered_and_its_p_values_are_uniform():
    line = fit_inverse_line(COUNTS, estimates(0))
    for values, truth in ((line.intercepts, 5), (line.slopes, 20)):
        assert values.mean() == pytest.approx(truth, abs=4 * scipy.stats.sem(values, axis=None))
    assert scipy.stats.kstest(line.p_values, "uniform").pvalue > 0.001


def test_curvature_is_noticed():
    assert fit_inverse_line(COUNTS, estimates(300)).p_values.max() < 0.01
