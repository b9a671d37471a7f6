"""What every channel, exact or learned, must satisfy."""

import itertools

import numpy as np
import pytest
import scipy.stats
import torch

from mlpws.core.trials import Trials
from mlpws.data.retina.ganglion import GanglionChannel
from mlpws.data.retina.simulation import population
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.blend import Blend
from mlpws.models.scaling import Scaling
from mlpws.problems.series.simulators import additive
from mlpws.problems.series.simulators.latent_factor import LatentFactorChannel
from mlpws.settings.models import CnnModel, CustomModel, GlmModel, LstmModel, MlpModel
from tests import own_parts
from tests.systems import random_channel


def learned(model, features):
    channel = random_channel(model, 1, features)[1]
    channel.context_scaling = Scaling(np.full(features, 0.3), np.full(features, 4.0))
    if channel.output.continuous:
        channel.target_scaling = Scaling(np.full(features, 0.3), np.full(features, 0.7))
    return channel


def real(features):
    """Points and the volume that each stands for."""
    axis = np.linspace(-12, 12, 241 if features == 2 else 4001)
    return np.array(list(itertools.product(axis, repeat=features))), (axis[1] - axis[0]) ** features


def wide():
    return np.linspace(-200, 200, 8001)[:, None], 0.05


def coded(*outputs, x=None):
    """With disturbed weights, for responses from 0 to 3."""
    rng, model = np.random.default_rng(0), MlpModel(stimulus_lags=2, history_lags=1, hidden_size=4)
    x = rng.integers(4, size=(40, 10, len(outputs))) * 1.0 if x is None else x
    torch.manual_seed(len(outputs[0]))
    channel = (
        Architecture(model=model, stimulus_size=1, response_size=len(outputs), levels=4, pieces=len(outputs))
        .with_outputs(outputs)
        .build()
    )
    channel.calibrate(Trials(rng.normal(size=(40, 10, 1)), x, np.arange(40)))
    channel.envelope.limit.fill_(np.inf)
    for parameter in channel.parameters():
        parameter.data += 0.15 * torch.randn_like(parameter)
    return channel


def whole(most, features):
    return np.array(list(itertools.product(np.arange(most + 1.0), repeat=features))), 1.0


NOISE = additive.GaussianNoise(0.5)
CHANNELS = {
    "example1": (additive.AdditiveChannel(additive.logistic_response(2.0), 0.2, NOISE), real(1)),
    "example2": (additive.AdditiveChannel(additive.saturating_response(1.0, 5.0), 0.9, NOISE), real(1)),
    "example3": (LatentFactorChannel(0.3, 1.0, 0.5, 3.0, 2), real(2)),
    "lstm": (learned(LstmModel(output="gaussian", hidden_size=7), 1), real(1)),
    "lstm torch": (learned(LstmModel(output="gaussian", backend="torch", hidden_size=7), 1), real(1)),
    "lstm rank 1": (learned(LstmModel(output="gaussian", rank=1, hidden_size=5, num_layers=1), 2), real(2)),
    "bimodal": (additive.AdditiveChannel(lambda s: s, 0.5, additive.BimodalNoise(NOISE, 3.0, 0.3)), real(1)),
    "lstm mixture": (learned(LstmModel(output="mixture", hidden_size=4), 2), real(2)),
    "lstm flow": (learned(LstmModel(output="flow", hidden_size=4), 1), real(1)),
    "glm flow": (learned(GlmModel(output="flow", stimulus_lags=1, history_lags=1), 2), real(2)),
    "lstm poisson": (learned(LstmModel(output="poisson", hidden_size=6), 2), whole(25, 2)),
    "cnn": (learned(CnnModel(output="poisson", hidden_size=5, kernel_size=3), 2), whole(40, 2)),
    "cnn torch": (
        learned(CnnModel(output="gaussian", hidden_size=5, num_layers=2, backend="torch"), 1),
        real(1),
    ),
    "cnn of one layer": (
        learned(CnnModel(output="bernoulli", hidden_size=3, num_layers=1, kernel_size=1), 1),
        whole(1, 1),
    ),
    "ganglion cells": (GanglionChannel(population(), (5, 6, 11)), whole(7, 3)),
    "glm": (learned(GlmModel(output="gaussian", stimulus_lags=3, history_lags=2), 1), real(1)),
    "glm bernoulli": (learned(GlmModel(output="bernoulli", stimulus_lags=1, history_lags=4), 2), whole(1, 2)),
    "glm with traces": (
        learned(GlmModel(output="student", stimulus_lags=2, history_lags=1, traces=2), 1),
        wide(),
    ),
    "mlp": (learned(MlpModel(output="gaussian", stimulus_lags=2, history_lags=3, traces=1), 1), real(1)),
    "own gru": (learned(CustomModel(network=own_parts.Gru, output="gaussian"), 1), real(1)),
    "own nested state": (learned(CustomModel(network=own_parts.Cells, output="poisson"), 2), whole(25, 2)),
    "own attention": (learned(CustomModel(network=own_parts.Attention, output="bernoulli"), 1), whole(1, 1)),
    "categorical": (coded("categorical"), whole(3, 1)),
    "discretised": (coded("discretised"), whole(3, 1)),
    "columns": (coded("discretised", "categorical"), whole(3, 2)),
    "blend": (Blend([coded("discretised"), coded("categorical")], np.array([0.6, 0.4])), whole(3, 1)),
}
every_channel = pytest.mark.parametrize(("channel", "support"), CHANNELS.values(), ids=CHANNELS)


def draw(channel, trials=6, length=9, seed=0):
    rng = np.random.default_rng(seed)
    s = rng.normal(size=(trials, length, 1))
    return s, channel.sample(s, rng)


@every_channel
def test_steps_equal_the_whole_trial_pass(channel, support):
    (s, x), state = draw(channel), channel.start(6)
    np.testing.assert_allclose(
        np.hstack([state.step(s[:, t : t + 1], x[:, t]) for t in range(9)]),
        channel.log_likelihood(s, x),
        atol=1e-4,
    )


@every_channel
def test_resampled_particles_score_their_own_lineage(channel, support):
    rng, (_, x) = np.random.default_rng(1), draw(channel, trials=3)
    state, paths = channel.start(3), np.empty((3, 1, 0, 1))
    for t, particles in enumerate([1, 5, 5, 5, 70, 70, 2, 2, 2]):
        for _ in range(t % 3):  # none, one or two selections between steps
            ancestors = rng.integers(paths.shape[1], size=(3, particles))
            state.select(ancestors)
            paths = paths[np.arange(3)[:, None], ancestors]
        values = rng.normal(size=(*paths.shape[:2], 1))
        paths = np.concatenate([paths, values[:, :, None]], axis=2)
        responses = np.repeat(x[:, : t + 1], paths.shape[1], axis=0)
        expected = channel.log_likelihood(paths.reshape(-1, t + 1, 1), responses)[:, -1]
        np.testing.assert_allclose(state.step(values, x[:, t]).ravel(), expected, atol=1e-4, rtol=1e-5)


@every_channel
def test_the_future_never_changes_the_past(channel, support):
    (s, x), (other_s, other_x) = draw(channel), draw(channel, seed=1)
    other_s[:, :5], other_x[:, :5] = s[:, :5], x[:, :5]
    before, after = channel.log_likelihood(s, x), channel.log_likelihood(other_s, other_x)
    np.testing.assert_allclose(after[:, :5], before[:, :5], atol=1e-6)
    assert not np.allclose(after[:, 5:], before[:, 5:])


@every_channel
def test_the_last_step_is_normalised(channel, support):
    """It could not be if x_t reached its own prediction."""
    points, volume = support
    s, x = (np.repeat(part, len(points), axis=0) for part in draw(channel, trials=1, length=3))
    x[:, -1] = points
    assert np.exp(channel.log_likelihood(s, x)[:, -1]).sum() * volume == pytest.approx(1, abs=2e-3)


@every_channel
def test_samples_follow_the_density(channel, support):
    """For x drawn from Q, the mean of Q'(x) / Q(x) is 1 for any other Q': here, Q at a nearby input."""
    s, x = draw(channel, trials=20_000, length=3)
    ratio = np.exp((channel.log_likelihood(s + 0.03, x) - channel.log_likelihood(s, x)).sum(axis=1))
    assert abs(ratio.mean() - 1) < 4 * scipy.stats.sem(ratio)


@pytest.mark.parametrize("output", ["censored", "inflated"])
def test_a_pile_and_the_density_beside_it_sum_to_one_and_match_the_samples(output):
    channel = coded(output, x=np.random.default_rng(1).normal(size=(40, 10, 1)).clip(min=0))
    points = np.r_[0, np.arange(0.0005 if output == "censored" else -29.9995, 30, 0.001)]
    chances = np.exp(channel.log_likelihood(np.zeros((len(points), 1, 1)), points[:, None, None])).ravel()
    chances[1:] *= 0.001
    x = channel.sample(np.zeros((40_000, 1, 1)), np.random.default_rng(0))
    assert chances.sum() == pytest.approx(1, abs=2e-3)
    for low, high in ((-1e-5, 1e-5), (0.2, 1)):
        expected = chances[(low < points) & (points < high)].sum()
        assert ((low < x) & (x < high)).mean() == pytest.approx(expected, abs=4 * 0.5 / 200)


def test_example3_kalman_filter_equals_the_joint_normal():
    channel = LatentFactorChannel(1.0, 1.3, 0.5, 3.0, outputs=3)
    s, x = draw(channel, trials=1, length=7)
    amplitude, lags = 1.3 * np.exp(s[0, :, 0]), np.abs(np.subtract.outer(range(7), range(7)))
    covariance = np.kron(np.outer(amplitude, amplitude) * np.exp(-lags / 3), np.ones((3, 3))) + 0.25 * np.eye(
        21
    )
    expected = scipy.stats.multivariate_normal(cov=covariance).logpdf(x.ravel())
    assert channel.log_likelihood(s, x).sum() == pytest.approx(expected)


def test_example2_becomes_linear_as_beta_vanishes():
    s = torch.linspace(-2, 2, 9).double()
    for beta in (0, 1e-5):
        np.testing.assert_allclose(additive.saturating_response(3.0, beta)(s), 3 * s, atol=1e-8)
