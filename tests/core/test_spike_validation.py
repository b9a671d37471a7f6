import numpy as np
import pytest
import scipy.stats

from mlpws.questions.cells.spike_validation import cell_metrics


def test_a_perfect_poisson_model_gets_the_values_of_theory():
    rng, repeats, bins = np.random.default_rng(0), 100, 20_000
    means = np.stack([rng.choice([0.02, 0.18], bins), np.full(bins, 0.1), np.zeros(bins)], axis=1)
    recorded, generated = rng.poisson(means, (2, repeats, bins, 3))
    metrics = cell_metrics(
        recorded, generated, scipy.stats.poisson.logpmf(recorded, means).sum(axis=(0, 1)), 0.01
    )
    split_half, whole = (0.08**2 / (0.08**2 + 0.1 / count) for count in (repeats / 2, repeats))
    assert metrics.firing_rate == pytest.approx([10, 10, 0], abs=0.2)
    assert metrics.fano_factor[:2] == pytest.approx(1, abs=0.01)
    assert (metrics.split_half_r[0], metrics.model_data_r[0]) == pytest.approx((split_half, whole), abs=0.01)
    assert metrics.bits_per_spike[:2] == pytest.approx([0.1 * np.log2(0.2) + 0.9 * np.log2(1.8), 0], abs=0.01)
    assert np.isnan(metrics.r_ratio[1:]).all()
    assert metrics.mean_ratio == pytest.approx(whole / split_half, abs=0.02)
