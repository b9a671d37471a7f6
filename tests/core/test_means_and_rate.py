import numpy as np
import pytest
import scipy.stats

from mlpws.core.means import mean_and_stderr
from mlpws.models.laws.families import autoregressive
from mlpws.problems.series.rate import secant_rates
from tests.closed_form import linear_information


def test_independent_trials_get_the_usual_error():
    values = np.random.default_rng(0).normal(size=(30, 4))
    np.testing.assert_allclose(mean_and_stderr(values, np.arange(30))[1], scipy.stats.sem(values))


def test_copies_within_a_group_do_not_shrink_the_error():
    values = np.random.default_rng(0).normal(size=30)
    assert mean_and_stderr(values.repeat(5), np.arange(30).repeat(5))[1] == pytest.approx(
        scipy.stats.sem(values)
    )


def test_the_secant_drops_the_onset_and_gives_bits_per_second():
    line = np.log(2) * np.arange(1.0, 11)[None]
    assert secant_rates(5 + line, np.arange(1, line.shape[1] + 1), start=3, dt=0.01) == pytest.approx(100)
    assert secant_rates(line, np.arange(1, line.shape[1] + 1), start=0, dt=1) == pytest.approx(1)


def test_the_closed_form_for_white_input_is_shannons():
    np.testing.assert_allclose(
        linear_information(autoregressive([]), 3.0, 2.0, 4), np.arange(1, 5) * np.log(3.25) / 2
    )
