"""The paper's Examples I to III at a small size. A learned channel is set against the exact one on the same trials."""

import numpy as np
import pytest

import mlpws


@pytest.mark.parametrize(
    ("name", "options", "reference", "stderr", "share"),
    [
        ("example1", {"gamma": 1}, 19.09, 0.032, 0.99),
        ("example2", {"alpha": 5, "beta": 5}, 24.796, 0.056, 0.98),
        ("example3", {}, 10.027, 0.03, 0.9),
    ],
)
def test_a_learned_channel_reaches_the_exact_one(name, options, reference, stderr, share):
    data = mlpws.simulate(name, n_train=600, n_val=100, n_test=300, **options)
    exact = mlpws.estimate(data, estimator="pws", particles=128)
    assert exact.mi == pytest.approx(reference, abs=3 * np.hypot(exact.mi_stderr, stderr))
    learned = mlpws.estimate(data, particles=128, trainer={"max_epochs": 40})
    assert share * exact.mi < learned.mi < 1.01 * exact.mi
