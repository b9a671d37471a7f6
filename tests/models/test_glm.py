"""A GLM that the user names, against the weights that made the data."""

import numpy as np
import pytest
import scipy.signal
import scipy.stats

import mlpws
from mlpws.core.trials import Split, Trials
from mlpws.io.context import Context
from mlpws.models.channels.architecture import Architecture
from mlpws.models.solvers.regression import lagged
from mlpws.settings.models import LstmModel
from mlpws.settings.trainer import TrainerSettings
from mlpws.training.channel import ChannelLearner
from mlpws.training.fitting import train

S = np.random.default_rng(0).normal(size=(400, 50, 1))


def solved(s, x, lags=3, **model):
    model = {"name": "glm", "stimulus_lags": lags, "history_lags": 1, **model}
    return mlpws.fit(s, x, model=model, cross_fit=False)


@pytest.mark.parametrize(("columns", "lag"), [(2, 4), (18, 1)])
def test_a_column_reads_the_past_of_another(columns, lag):
    """It reads the newest lags singly, also where there are too many columns to read all their averages."""
    x = np.random.default_rng(1).normal(size=(60, 50, columns))
    x[:, lag:, 0] += x[:, :-lag, -1]
    (trained,) = solved(S[:60], x, history_lags=20, output="gaussian").channels
    channel = trained.channel
    on_history = channel.network.linear.weight[0, 3:].detach().reshape(columns + 1, 20).numpy()
    units = float(channel.target_scaling.scale[0] / channel.context_scaling.scale[-1])
    # At least 1100 samples give the weight to 0.03.
    assert on_history[columns - 1, -lag] * units == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("output", ["student", "mixture"])
def test_an_output_for_heavy_tails_nearly_reaches_the_true_likelihood(output):
    """A mixture of two columns is beyond the cascade's solver, and only starts from its fit."""
    noise = np.random.default_rng(1).standard_t(3, size=(200, 50, 2))
    x = S[:200] + noise
    (trained,) = solved(S[:100], x[:100], output=output).channels
    normal = -np.log(2 * np.pi * np.e * 3)
    truth = scipy.stats.t(3).logpdf(noise[100:]).sum(axis=2).mean()
    assert trained.log_likelihood(S[100:200], x[100:]).mean() > (normal + truth) / 2


def test_each_cell_of_a_population_gets_its_own_filter():
    filters = np.array([[0.5, -0.3, 0.0], [0.0, 0.2, 0.6]])
    drive = np.concatenate([scipy.signal.lfilter(each, 1, S, axis=1) for each in filters], axis=2)
    (trained,) = solved(S, np.random.default_rng(1).poisson(np.exp(drive))).channels
    # 12,800 samples give each weight to 0.01.
    np.testing.assert_allclose(
        trained.channel.network.linear.weight[:, :3].detach(), filters[:, ::-1], atol=0.04
    )


def test_the_priors_rescue_a_long_smooth_filter_from_few_samples():
    kernel, s = 0.1 * np.sin(np.linspace(0, np.pi, 40)), S[:20]
    responses = np.random.default_rng(1).normal(
        scipy.signal.lfilter(kernel, 1, s, axis=1), size=(8, *s.shape)
    )

    # Least squares gets all the trials, of which the fit trains on only two thirds.
    design = lagged(s, 40, is_padded=True).reshape(-1, 40)
    plain = np.array([np.linalg.lstsq(design, x.ravel())[0] for x in responses])
    ours = np.array(
        [solved(s, x, lags=40).channels[0].channel.linear_form(1).kernel.ravel() for x in responses]
    )
    gains = np.square(plain - kernel).sum(axis=1) - np.square(ours - kernel).sum(axis=1)
    assert gains.mean() > 3 * scipy.stats.sem(gains)


def test_noise_varies_with_the_stimulus_only_where_it_does():
    noise = np.random.default_rng(1).normal(size=S.shape)
    assert solved(S, S + noise).channels[0].channel.linear_form(1) is not None
    varying = solved(S, np.exp(S / 2) * noise).channels[0]
    truth = -0.5 * (noise**2 + np.log(2 * np.pi)) - S / 2
    assert varying.log_likelihood(S, np.exp(S / 2) * noise).mean() == pytest.approx(truth.mean(), abs=0.003)


def test_shared_noise_gets_its_covariance():
    rng, loadings, own = np.random.default_rng(1), np.array([1.0, -2.0, 0.5]), np.array([0.5, 1.0, 2.0])
    x = S + loadings * rng.normal(size=S.shape) + own * rng.normal(size=(400, 50, 3))
    root = solved(S, x, rank=1).channels[0].channel.linear_form(1).noise_root
    truth = np.outer(loadings, loadings) + np.diag(own**2)
    stderr = np.sqrt((truth**2 + np.outer(truth.diagonal(), truth.diagonal())) / 12_800)
    assert (np.abs(root @ root.T - truth) < 4 * stderr).all()


def test_a_network_that_cannot_catch_its_rival_stops_early():
    trials = Trials(S[:80], 1.0 * (S[:80] > 0), np.arange(80))
    split = Split(trials[10:], trials[:10], trials[:10])
    architecture = Architecture(model=LstmModel(output="bernoulli"), stimulus_size=1, response_size=1)
    learner = ChannelLearner("lstm", architecture, split, TrainerSettings(max_epochs=30, patience=30), 0)
    learner.rival_loss = -10.0
    train([learner], Context())
    assert 9 < learner.losses[-1][0] < 20
