"""The solved GLM, against the weights that made the data and against a general optimiser."""

import numpy as np
import pytest
import scipy.optimize
import scipy.signal
import scipy.stats

import mlpws
from mlpws.core.trials import Split, Trials
from mlpws.io.context import Context
from mlpws.models.channels.architecture import Architecture
from mlpws.models.solvers import newton
from mlpws.models.solvers.glm import _DISCRETE
from mlpws.settings.models import LstmModel
from mlpws.settings.trainer import TrainerSettings
from mlpws.training.channel import ChannelLearner
from mlpws.training.fitting import train

S = np.random.default_rng(0).normal(size=(400, 50, 1))


def solved(s, x, lags=3, **model):
    model = {"name": "glm", "stimulus_lags": lags, "history_lags": 1, **model}
    return mlpws.fit(s, x, model=model, cross_fit=False)


@pytest.mark.parametrize("output", _DISCRETE)
def test_newtons_method_reaches_the_minimum_that_bfgs_finds(output):
    rng, loss = np.random.default_rng(0), _DISCRETE[output]
    design = np.column_stack([rng.normal(size=(2000, 4)), np.ones(2000)])
    samples = newton.Samples(
        design, 1.0 * (design @ [[1], [-1], [0.5], [0], [-1]] > rng.logistic(size=(2000, 1)))
    )
    regression = newton.Regression(loss, samples, samples, [newton.Filters.of(0, 1, 4)])
    *_, ours = regression.steps(np.zeros((5, 1)))
    theirs = scipy.optimize.minimize(
        lambda weights: (
            samples.mean_loss(loss, weights[:, None]) + weights @ regression._penalty @ weights / 2
        ),
        np.zeros(5),
    )
    np.testing.assert_allclose(ours[:, 0], theirs.x, atol=1e-3)


def test_each_cell_of_a_population_gets_its_own_filter():
    filters = np.array([[0.5, -0.3, 0.0], [0.0, 0.2, 0.6]])
    drive = np.concatenate([scipy.signal.lfilter(each, 1, S, axis=1) for each in filters], axis=2)
    (trained,) = solved(S, np.random.default_rng(1).poisson(np.exp(drive))).channels
    # 12,800 samples give each weight to 0.01.
    np.testing.assert_allclose(
        trained.channel.network.linear.weight[:, :3].detach(), filters[:, ::-1], atol=0.04
    )


def test_the_penalty_rescues_a_long_smooth_filter_from_few_samples(monkeypatch):
    kernel, s = 0.1 * np.sin(np.linspace(0, np.pi, 40)), S[:20]
    responses = np.random.default_rng(1).normal(
        scipy.signal.lfilter(kernel, 1, s, axis=1), size=(8, *s.shape)
    )

    def squared_errors():
        forms = (solved(s, x, lags=40).channels[0].channel.linear_form(1) for x in responses)
        return np.array([np.square(form.kernel.ravel() - kernel).sum() for form in forms])

    chosen = squared_errors()
    monkeypatch.setattr(newton, "_STRENGTHS", np.array([1e-9]))
    gains = squared_errors() - chosen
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
