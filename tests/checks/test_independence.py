import numpy as np
import pytest

from mlpws.problems.series.checks.independence import feedback_share


def loop(feedback, seed=0):
    """White noise into a leaky response, which may leak back."""
    rng = np.random.default_rng(seed)
    s, x = rng.normal(size=(2, 100, 60, 1))
    for t in range(1, 60):
        s[:, t] += feedback * x[:, t - 1]
        x[:, t] += 0.5 * s[:, t] + 0.5 * x[:, t - 1]
    return s, s, x


def test_feedback_is_found_and_an_open_loop_is_not_accused():
    # The part of x that past stimuli do not reveal has variance near 1.
    assert feedback_share(*loop(0.2)) == pytest.approx(0.04, abs=0.02)
    assert [feedback_share(*loop(0, seed)) for seed in range(20)] == [0] * 20
