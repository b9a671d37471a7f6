"""What every built-in input process must satisfy, and the declared ones against what they claim to be."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.signal
import scipy.stats
import torch

from mlpws.core.errors import MlpwsError
from mlpws.models.laws import protocol
from mlpws.models.laws.declared import declared_process
from mlpws.models.laws.families import autoregressive, vector_autoregressive
from mlpws.models.laws.held import on_clock
from mlpws.models.laws.levels import Alphabet
from mlpws.models.laws.markov import Automaton
from mlpws.models.laws.noise import innovations
from mlpws.models.laws.protocol import path_log_prob, sample_paths
from mlpws.models.laws.shaped import ShapedProcess
from mlpws.models.laws.warped import TimedWarp, WarpedProcess
from mlpws.settings import inputs


def declared(settings, dt=None):
    return declared_process(settings, dt)


def shaped(recurring, components=3, linear=None):
    linear = linear or autoregressive([0.6])
    process = ShapedProcess(linear, recurring, components, np.ones(linear.dimension), 6)
    generator = torch.Generator().manual_seed(0)
    for weight in process.network.parameters():
        weight.data += 0.15 * torch.randn(weight.shape, generator=generator)
    return process


DISCRETE = {
    "pulses": (declared(inputs.PulsesInput(shortest=(2, 1), longest=(3, 3))), [[0], [1]]),
    "refractory": (declared(inputs.PulsesInput(shortest=(3, 1), dwell=(5, 1))), [[0], [1]]),
    "shuffled": (declared(inputs.ShuffledInput(levels=(1, 2, 4))), [[1], [2], [4]]),
    "doses": (
        declared(inputs.DosesInput(doses=(1, 2), probabilities=(0.7, 0.3), start=1, stop=3)),
        [[0], [1], [2]],
    ),
    "symbols": (
        Automaton(Alphabet(np.eye(2), 2), np.array([[3.0, 1], [1, 2]]), np.array([[0, 1]] * 2)),
        np.eye(2),
    ),
    "network": (shaped(np.array([[0.0, 1.0]]), 0), [[0], [1]]),
}
CONTINUOUS = {
    "log-normal": declared(inputs.OuInput(tau=2, std=0.5, marginal="log_normal")),
    "timed": WarpedProcess(
        autoregressive([0.5]), TimedWarp(np.arange(3.0)[:, None], np.array([[1.0], [2], [0.5]]))
    ),
    "mixture": shaped(None),
}
PROCESSES = (
    {name: each[0] for name, each in DISCRETE.items()} | CONTINUOUS | {"held": shaped(np.array([[0.0]]))}
)


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_paths_come_as_often_as_their_probabilities_say(name):
    process, values = DISCRETE[name]
    every, count = np.array(list(itertools.product(values, repeat=5)), float), 20_000
    probabilities = np.exp(path_log_prob(process, every).sum(axis=1))
    drawn = sample_paths(process, count, 5, np.random.default_rng(0))
    frequencies = (drawn[:, None] == every).all(axis=(2, 3)).mean(axis=0)
    assert probabilities.sum() == pytest.approx(1, abs=1e-5)
    assert (np.abs(frequencies - probabilities) <= 4.5 * np.sqrt(probabilities / count) + 1 / count).all()


@pytest.mark.parametrize("name", CONTINUOUS)
def test_the_density_is_that_of_the_draws(name):
    process, noise = CONTINUOUS[name], np.linspace(-4, 4, 801)
    state = process.start(sample_paths(process, 1, 2, np.random.default_rng(0)))
    state.select(np.zeros((1, len(noise)), np.int64))
    values = state.next_value().draw(noise[None, :, None])
    expected = scipy.stats.norm.logpdf(noise) - np.log(np.gradient(values.ravel(), noise))
    np.testing.assert_allclose(state.next_value().log_prob(values)[0, 1:-1], expected[1:-1], atol=5e-3)


@pytest.mark.parametrize("is_held", [False, True])
@pytest.mark.parametrize("name", PROCESSES)
def test_innovations_are_standard_normal_and_give_the_path_back(name, is_held):
    rng = np.random.default_rng(0)
    process = on_clock(PROCESSES[name], rng.random((1000, 6)) < 0.6 if is_held else None)
    paths = sample_paths(process, 1000, 6, rng)
    noise = innovations(process, paths, rng)
    assert scipy.stats.kstest(noise.ravel(), "norm").pvalue > 1e-4
    np.testing.assert_allclose(
        process.start(paths[:, :4]).next_value().draw(noise[:, 4:5]), paths[:, 4:5], atol=1e-4
    )


@pytest.mark.parametrize("name", PROCESSES)
def test_resampled_particles_continue_their_own_lineage(name):
    process, rng = PROCESSES[name], np.random.default_rng(0)
    state, paths = process.start(np.empty((3, 0, process.dimension))), np.empty((3, 1, 0, process.dimension))
    for t in range(5):
        ancestors = rng.integers(paths.shape[1], size=(3, 4))
        state.select(ancestors)
        values = state.next_value().draw(rng.normal(size=(3, 4, process.dimension)))
        paths = np.concatenate([paths[np.arange(3)[:, None], ancestors], values[:, :, None]], axis=2)
        expected = path_log_prob(process, paths.reshape(12, t + 1, -1))[:, -1]
        np.testing.assert_allclose(state.next_value().log_prob(values).ravel(), expected, atol=1e-4)
        state.advance(values)


CYCLES = np.linspace(0.002, 0.498, 250)
LOW, BAND = scipy.signal.butter(4, 50, fs=1000), scipy.signal.butter(3, (20, 100), "band", fs=1000)


@pytest.mark.parametrize(
    ("settings", "design", "passes"),
    [
        (inputs.FilteredInput(numerator=tuple(2 * LOW[0]), denominator=tuple(2 * LOW[1])), LOW, 1),
        (inputs.ButterworthInput(cutoff=50), LOW, 1),
        (inputs.ButterworthInput(cutoff=(20, 100), order=3, zero_phase=True), BAND, 2),
    ],
)
def test_filtered_noise_has_the_filters_spectrum(settings, design, passes):
    expected = np.abs(scipy.signal.freqz(*design, CYCLES, fs=1)[1]) ** (2 * passes)
    found = declared(settings, 0.001).spectrum(CYCLES)
    np.testing.assert_allclose(found / found.mean(), expected / expected.mean(), rtol=0.02, atol=1e-6)


def test_a_flat_band_has_its_variance_and_its_rate():
    process = declared(inputs.SpectrumInput(frequencies=(0, 100), power=(1, 1), std=2), 0.001)
    assert sample_paths(process, 2000, 5, np.random.default_rng(0)).std() == pytest.approx(2, rel=0.06)
    assert np.log2(1 + process.spectrum(np.arange(0.0025, 0.5, 0.005))).mean() == pytest.approx(
        0.2 * np.log2(21), rel=0.02
    )


def test_pulses_have_their_dwell_times():
    s = sample_paths(
        declared(inputs.PulsesInput(shortest=(0.3, 0.1), dwell=(0.8, 0.1)), 0.1),
        50,
        2000,
        np.random.default_rng(0),
    )
    gaps = np.concatenate([np.diff(np.flatnonzero(path)) for path in s[..., 0]])
    assert (gaps.min(), gaps.mean()) == (4, pytest.approx(9, abs=4 * scipy.stats.sem(gaps)))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (inputs.ButterworthInput(cutoff=50), "below half the sampling rate"),
        (inputs.ButterworthInput(cutoff=(0.2, 0.1)), "has to rise"),
        (inputs.FilteredInput(numerator=(1,), denominator=(1, -1)), "not stationary"),
        (inputs.PulsesInput(shortest=(1, 1), longest=(1e9, 1)), "check their unit"),
        (inputs.ShuffledInput(levels=(1, 1)), "all different"),
    ],
)
def test_an_impossible_law_is_refused(settings, cause):
    with pytest.raises(MlpwsError, match=cause):
        declared(settings)


def of_two_features(recurring):
    linear = vector_autoregressive(np.array([[[0.5, 0.2], [0.0, 0.6]]]), np.array([[1.0, 0.5], [0.5, 2.0]]))
    return shaped(recurring, linear=linear.rescaled(2.0, 1.0))


AT_ONCE = CONTINUOUS | {
    "held": PROCESSES["held"],
    "network": PROCESSES["network"],
    "long": autoregressive([0.5, *[0.0] * 38, 0.2]),
    "two features": of_two_features(None),
    "two that recur": of_two_features(np.array([[0.0], [np.nan]])),
}


@pytest.mark.parametrize("length", [1, 3, 50])
@pytest.mark.parametrize("name", AT_ONCE)
def test_whole_paths_are_read_as_the_filter_reads_them_step_by_step(name, length):
    process = AT_ONCE[name]
    paths = sample_paths(process, 5, length, np.random.default_rng(0))
    assert protocol.at_every_step(process, paths) is not None
    stepwise = SimpleNamespace(dimension=process.dimension, start=process.start)
    np.testing.assert_allclose(path_log_prob(process, paths), path_log_prob(stepwise, paths), atol=2e-5)
    quick, plain = (innovations(each, paths, np.random.default_rng(0)) for each in (process, stepwise))
    np.testing.assert_allclose(quick, plain, atol=2e-5)


def test_paths_too_many_for_one_batch_are_read_alike():
    process = autoregressive([0.5])
    paths = sample_paths(process, 3000, 50, np.random.default_rng(0))
    expected = scipy.stats.norm.logpdf(paths[:, 1:, 0], 0.5 * paths[:, :-1, 0])
    np.testing.assert_allclose(path_log_prob(process, paths)[:, 1:], expected)
