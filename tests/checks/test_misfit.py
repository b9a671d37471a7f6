import numpy as np
import pytest

from mlpws.models.laws.families import autoregressive
from mlpws.models.laws.misfit import misfit_of
from mlpws.models.laws.noise import innovations
from mlpws.models.laws.protocol import sample_paths

LAW = autoregressive([0.8])


def misfit(paths, law=LAW):
    return misfit_of(innovations(law, paths, np.random.default_rng(0)), paths)


def draw(process, seed=0, trials=50):
    return sample_paths(process, trials, 100, np.random.default_rng(seed))


@pytest.mark.parametrize("features", [1, 3, 30])
def test_the_true_law_seldom_fails(features):
    law = LAW.copies(features)
    assert sum(misfit(draw(law, seed, 20), law).nats > 0 for seed in range(20)) <= 1


def test_a_wrong_memory_is_measured_in_nats():
    white = autoregressive([], (1 - 0.3**2) ** -0.5)
    assert misfit(draw(autoregressive([0.3]), trials=200), white).nats == pytest.approx(
        -0.5 * np.log(1 - 0.3**2), abs=3 * 0.3 / 20_000**0.5
    )


@pytest.mark.parametrize(
    ("paths", "part"),
    [
        (np.sign(draw(LAW)), "shape"),
        (np.exp(draw(LAW) / 8), "shape"),
        (draw(LAW) * np.linspace(0.5, 1.5, 50)[:, None, None], "serial"),
    ],
    ids=["binary", "skewed", "changing contrast"],
)
def test_other_laws_fail(paths, part):
    assert getattr(misfit(paths), part).beyond_chance > 0.01


@pytest.mark.parametrize("features", [2, 40])
def test_a_size_that_features_share_shows_at_any_dimension(features):
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(50, 100, features)) * np.exp(0.5 * rng.normal(size=(50, 100, 1)))
    found = misfit(paths / paths.std(), autoregressive([]).copies(features))
    assert (found.joint.beyond_chance > 0.01, found.serial.beyond_chance) == (True, 0)


def test_a_bent_dependence_on_a_cue_is_measured_in_nats():
    cues, noise = np.random.default_rng(0).normal(size=(2, 50, 200, 1))
    bend = 0.4 * np.cos(2 * cues)
    noise = (noise + bend - bend.mean()) / np.sqrt(1 + bend.var())
    assert misfit_of(noise, noise).nats == 0
    # The gain's error is the root of twice the gain over the steps.
    assert misfit_of(noise, noise, cues).nats == pytest.approx(np.log1p(bend.var()) / 2, abs=3 * 0.003)
