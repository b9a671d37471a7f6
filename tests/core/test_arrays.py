import numpy as np
import pytest
import scipy.signal
import scipy.stats

from mlpws.core.arrays import leaky_integral, leaky_past, mean_ranks
from mlpws.problems.series.checks.drift import course_of


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_leaky_integrals_are_scipys_filters(axis):
    values = np.random.default_rng(0).normal(size=(7, 30, 3)).astype(np.float32)
    expected = scipy.signal.lfilter([1], [1, -0.9], values, axis=axis)
    np.testing.assert_allclose(leaky_integral(values, 0.9, axis), expected, atol=1e-12)
    expected = scipy.signal.lfilter([0, 1], [1, -np.exp(-1 / 4)], values, axis=axis)
    np.testing.assert_allclose(leaky_past(values, 4, axis), expected, atol=1e-12)


def test_equal_values_share_their_mean_rank():
    values = np.random.default_rng(0).integers(5, size=(40, 3)) * 1.0
    np.testing.assert_array_equal(mean_ranks(values), scipy.stats.rankdata(values, axis=0))


def test_the_course_of_a_rate_is_tested_by_an_analysis_of_variance():
    rates = np.random.default_rng(0).normal(np.arange(24) / 12)
    expected = scipy.stats.f_oneway(*rates.reshape(4, 6)).pvalue
    assert course_of(rates, np.arange(24)).p_value == pytest.approx(expected)
