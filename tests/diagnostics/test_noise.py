import numpy as np
import pytest

from mlpws.diagnostics.noise import innovations, is_white_noise
from mlpws.models.laws.families import autoregressive
from mlpws.models.laws.protocol import sample_paths

LAW = autoregressive([0.8])


def passes(paths):
    return is_white_noise(innovations(LAW, paths, np.random.default_rng(0)), paths)


def draw(process, seed=0):
    return sample_paths(process, 50, 100, np.random.default_rng(seed))


def test_the_true_law_seldom_fails():
    assert sum(passes(draw(LAW, seed)) for seed in range(20)) >= 18


@pytest.mark.parametrize(
    "paths",
    [
        draw(autoregressive([0.5])),
        np.sign(draw(LAW)),
        np.exp(draw(LAW) / 8),
        draw(LAW) * np.linspace(1, 3, 50)[:, None, None],
    ],
    ids=["memory", "binary", "skewed", "changing contrast"],
)
def test_other_laws_fail(paths):
    assert not passes(paths)
