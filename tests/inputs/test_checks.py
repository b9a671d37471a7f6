import numpy as np
import pytest

from mlpws.inputs.checks import departures, innovations, looks_log_normal
from mlpws.inputs.families import autoregressive
from mlpws.inputs.protocol import sample_paths

LAW = autoregressive([0.8])


def found(paths):
    return " ".join(departures(innovations(LAW, paths, np.random.default_rng(0))))


def draw(process, seed=0):
    return sample_paths(process, 50, 100, np.random.default_rng(seed))


def test_the_true_law_passes():
    assert [found(draw(LAW, seed)) for seed in range(20)] == [""] * 20


@pytest.mark.parametrize(
    ("paths", "cause"),
    [
        (1.2 * draw(LAW), "times as large"),
        (draw(LAW) + 1, "have a mean"),
        (draw(autoregressive([0.5])), "correlated in time"),
        (np.sign(draw(LAW)), "wrong distribution"),
    ],
)
def test_each_departure_is_named(paths, cause):
    assert cause in found(paths)


def test_only_a_skewed_positive_stimulus_looks_log_normal():
    assert looks_log_normal(np.exp(draw(LAW) / 2))
    assert not looks_log_normal(draw(LAW) + 100)
    assert not looks_log_normal(draw(LAW))


def test_correlated_features_are_named():
    noise = np.random.default_rng(0).normal(size=(50, 100, 2))
    assert departures(noise) == []
    assert "between features" in departures(noise @ np.array([[1, 0.3], [0, 0.954]]))[0]
