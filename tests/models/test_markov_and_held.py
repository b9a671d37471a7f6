import itertools

import numpy as np
import pytest
import scipy.special

from mlpws.core.errors import MlpwsError
from mlpws.models.laws.declared import declared_process
from mlpws.models.laws.families import oscillator
from mlpws.models.laws.held import on_clock
from mlpws.models.laws.levels import chosen, nearest_level
from mlpws.models.laws.misfit import misfit_of
from mlpws.models.laws.noise import innovations
from mlpws.models.laws.protocol import path_log_prob, sample_paths
from mlpws.settings.inputs import LevelsInput, MarkovInput, TelegraphInput

CHAIN = declared_process(
    MarkovInput(levels=(3, -1, 0), transition=((0.5, 0.5, 0), (0.1, 0.2, 0.7), (0.4, 0, 0.6))), None
)


def test_paths_come_as_often_as_their_probabilities_say():
    every = np.array(list(itertools.product(CHAIN.alphabet.values, repeat=3)))[..., None]
    probabilities, count = np.exp(path_log_prob(CHAIN, every).sum(axis=1)), 50_000
    drawn = sample_paths(CHAIN, count, 3, np.random.default_rng(0))
    frequencies = (drawn[:, None] == every).all(axis=(2, 3)).mean(axis=0)
    assert probabilities.sum() == pytest.approx(1)
    assert (np.abs(frequencies - probabilities) <= 4 * np.sqrt(probabilities / count)).all()


def test_the_innovations_of_a_chain_are_standard_normal_and_give_it_back():
    rng = np.random.default_rng(0)
    paths = sample_paths(CHAIN, 200, 50, rng)
    noise = innovations(CHAIN, paths, rng)
    assert misfit_of(noise, paths).nats == 0
    np.testing.assert_array_equal(CHAIN.start(paths[:, :9]).next_value().draw(noise[:, 9:10]), paths[:, 9:10])


def test_a_telegraph_signal_has_its_occupancy_and_correlation_time():
    process = declared_process(TelegraphInput(dwell=(0.03, 0.01), hold=2), dt=0.001)
    np.testing.assert_allclose(process.probabilities[-1], [0.75, 0.25])
    assert np.linalg.det(process.probabilities[:2]) == pytest.approx(np.exp(-0.002 * (1 / 0.03 + 1 / 0.01)))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (LevelsInput(levels=(1, 1)), "all different"),
        (LevelsInput(probabilities=(0.5, 0.6)), "sum to 1"),
        (LevelsInput(probabilities=(1,)), "rows of 2"),
        (MarkovInput(levels=(0, 1), transition=((1, 0), (0, 1))), "no single stationary law"),
    ],
)
def test_an_impossible_chain_is_refused(settings, cause):
    with pytest.raises(MlpwsError, match=cause):
        declared_process(settings, None)


@pytest.mark.parametrize("process", [CHAIN, oscillator(0.05, 0.5)])
def test_a_held_process_is_the_plain_one_on_each_trials_own_frames(process):
    rng = np.random.default_rng(0)
    frames = rng.random((6, 30)) < 0.4
    paths = sample_paths(on_clock(process, frames), 6, 30, rng)
    log_probs = path_log_prob(on_clock(process, frames), paths)
    frames[:, 0] = True
    assert (np.diff(paths, axis=1)[~frames[:, 1:]] == 0).all()
    for path, begins, log_prob in zip(paths, frames, log_probs, strict=True):
        assert log_prob.sum() == pytest.approx(path_log_prob(process, path[None, begins]).sum())


@pytest.mark.parametrize("count", [1, 3, 40])
def test_few_or_many_levels_are_found_and_drawn_alike(count):
    rng = np.random.default_rng(count)
    levels, noise = rng.normal(size=count), rng.normal(size=(5, 20))
    assert (nearest_level(levels, noise) == np.abs(noise[..., None] - levels).argmin(axis=-1)).all()
    chances = rng.dirichlet(np.ones(count), noise.shape)
    expected = (scipy.special.ndtr(noise)[..., None] > chances.cumsum(axis=-1)).sum(axis=-1)
    assert (chosen(chances, noise) == expected).all()
