"""The races of a learning curve, whose thinned folds may have few windows in common."""

import numpy as np

import mlpws


def test_a_learning_curve_with_no_options_finds_the_rate_at_every_size():
    s, noise = np.random.default_rng(0).normal(size=(2, 15_000))
    for each in mlpws.learning_curve(s, s + noise).estimates.values():
        assert abs(each.rate_bits - 0.5) < 4 * each.rate_bits_stderr
