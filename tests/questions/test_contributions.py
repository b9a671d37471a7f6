"""What each cell adds and what shared noise does, in linear Gaussian populations, where both have a closed form."""

import numpy as np
import pytest

import mlpws

GLM = {"name": "glm", "stimulus_lags": 1, "history_lags": 1}
QUICK = {"model": GLM, "input_model": "white", "shift": 0, "cross_fit": False}


def rate(gains, noise):
    return 0.5 * np.log2(1 + gains @ np.linalg.solve(noise, gains))


def population(gains, correlation, trials=400):
    """Return the data, what each cell truly adds, and the true effect of shared noise."""
    gains, count, rng = np.array(gains, float), len(gains), np.random.default_rng(0)
    noise = correlation + (1 - correlation) * np.eye(count)
    s = rng.normal(size=(trials, 6, 1))
    x = gains * s + rng.multivariate_normal(np.zeros(count), noise, size=(trials, 6))
    without = [rate(gains[others], noise[others][:, others]) for others in ~np.eye(count, dtype=bool)]
    return (s, x), rate(gains, noise) - np.array(without), rate(gains, noise) - rate(gains, np.eye(count))


def assert_true(found, adds, effect, sigmas=3):
    table = found.to_frame()
    assert (np.abs(table["adds_bits"] - adds) < sigmas * table["adds_bits_stderr"]).all()
    assert found.noise_effect_bits == pytest.approx(effect, abs=3 * found.noise_effect_bits_stderr)


@pytest.mark.parametrize(
    ("gains", "correlation", "verdict"),
    [((1, 0), 0.8, "helps"), ((2, 2), 0.8, "harms"), ((1, 2), 0, "unclear")],
)
def test_contributions_and_the_effect_of_shared_noise_are_the_true_ones(gains, correlation, verdict):
    """Where it helps, the second cell tells nothing alone, but shows the noise of the first."""
    data, adds, effect = population(gains, correlation)
    found = mlpws.cell_rates(*data, n_test=200, **QUICK)
    assert_true(found, adds, effect)
    assert found.shared_noise == verdict
    assert {"Cells add", "Shared noise"} <= dict(found.rows()).keys()
    assert "added to the others" in found.plot_contributions().axes[0].get_ylabel()


@pytest.mark.slow
def test_a_large_population_is_refitted_in_two_folds():
    data, adds, effect = population(np.linspace(-0.2, 0.8, 18), 0.3, trials=2000)
    assert_true(mlpws.cell_rates(*data, **QUICK | {"cross_fit": True}), adds, effect, sigmas=4)


def test_contributions_can_be_left_out():
    found = mlpws.cell_rates(*population((1, 1), 0, trials=60)[0], contributions=False, **QUICK)
    assert (found.contributions, found.shared_noise, "adds_bits" in found.to_frame()) == ({}, None, False)
    with pytest.raises(mlpws.MlpwsError, match="No contributions"):
        found.plot_contributions()
