"""What real spiking cells need of a channel: adaptation, a response to motion, and fits to rare events."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
import scipy.special
import torch

import mlpws
from mlpws.core.parts import SWITCH
from mlpws.core.trials import Trials
from mlpws.models.channels.scored import step_scores
from mlpws.models.solvers.channels.cascade import Cascade
from mlpws.models.solvers.channels.silence import thinned_silence
from mlpws.models.solvers.channels.terms import Basis
from mlpws.search.channels.recipe_fitting import architecture_for
from mlpws.search.channels.views import with_components
from mlpws.settings.models import GlmModel

WARMUP = 40


def average(values, steps):
    decay = np.exp(-1 / steps)
    return scipy.signal.lfilter([1 - decay], [1, -decay], values, axis=1)


def spikes(rng, log_odds):
    """Spikes, and their true log probabilities."""
    x = 1.0 * (rng.random(log_odds.shape) < scipy.special.expit(log_odds))
    return x, (x * log_odds - np.logaddexp(0, log_odds))[..., 0]


def tiring(rng, trials):
    """A cell whose threshold rises in the loud stretches of its stimulus."""
    s = rng.normal(size=(trials, 240, 1)) * rng.uniform(0.3, 2, (trials, 4, 1)).repeat(60, axis=1)
    drive = average(s, 1.5) / average(s, 1.5).std()
    return s, *spikes(rng, -1 + 3 * drive - 12 * average(np.maximum(drive - 0.5, 0), 16))


def moving(rng, trials):
    s = average(rng.normal(size=(trials, 240, 3)), 6)
    change = np.linalg.norm(average(s, 4) - average(s, 8), axis=2, keepdims=True)
    return s, *spikes(rng, -1.5 + 2 * (change - change.mean()) / change.std())


@pytest.mark.parametrize("cell", [tiring, moving])
def test_a_filter_after_a_nonlinearity_is_learned_and_survives_saving(cell, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    train, (s, x, truth) = cell(rng, 120)[:2], cell(rng, 80)
    (channel,) = mlpws.fit(*train, cross_fit=False, trainer={"max_epochs": 0}).channels
    monkeypatch.setenv(SWITCH, "channel.adaptation,channel.contrast")
    (without,) = mlpws.fit(*train, cross_fit=False, trainer={"max_epochs": 0}).channels
    ours, theirs = (
        (truth - each.log_likelihood(s, x))[:, WARMUP:].mean(axis=1) for each in (channel, without)
    )
    assert np.mean(theirs - ours) > 3 * np.std(theirs - ours) / np.sqrt(len(ours))
    assert channel.architecture.is_contrast == (cell is moving)
    channel.save(tmp_path / "model.safetensors")
    loaded = mlpws.load_channel(tmp_path / "model.safetensors")
    np.testing.assert_array_equal(loaded.log_likelihood(s, x), channel.log_likelihood(s, x))


@pytest.mark.parametrize("is_contrast", [False, True])
def test_particles_after_a_past_and_gradients_get_the_same_first_stage(is_contrast):
    s, x, _ = moving(np.random.default_rng(0), 4)
    model = GlmModel(stimulus_lags=3, history_lags=2, traces=2)
    trials = Trials(s, x, np.arange(4))
    signals = 1 if is_contrast else 2
    shape = architecture_for(model, ("bernoulli",), trials, rectified=signals, is_contrast=is_contrast)
    channel = shape.started(trials, 0)
    generator = torch.Generator().manual_seed(0)
    for weights in (channel.network.linear.weight, *channel.network.rectifier.buffers()):
        weights.data.normal_(std=0.4, generator=generator)
    whole = channel.log_likelihood(s, x)
    with torch.enable_grad():
        by_torch = channel.tensor_log_likelihood(torch.tensor(s), torch.tensor(x))
    np.testing.assert_allclose(by_torch.detach(), whole, atol=1e-4)
    for past in (0, 30):
        state = channel.after(s[:, :past], x)
        state.select(np.zeros((4, 3), int))
        steps = [state.step(s[:, [t] * 3], x[:, t])[:, 2] for t in range(past, 50)]
        np.testing.assert_allclose(np.transpose(steps), whole[:, past:50], atol=1e-4)


def test_thinned_samples_add_up_to_all_of_them_on_average():
    rng = np.random.default_rng(0)
    events, values = rng.random(2000) < 0.02, rng.exponential(size=2000)
    draws = [thinned_silence(events, values**2, 200, rng) for _ in range(300)]
    assert all(events[picks].sum() == events.sum() and len(picks) < 300 for picks, _ in draws)
    totals = [values[picks] @ counts for picks, counts in draws]
    assert np.mean(totals) == pytest.approx(values.sum(), abs=3 * np.std(totals) / np.sqrt(300))


def test_a_fit_to_rare_events_loses_next_to_nothing_by_thinning():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(800, 240, 1))
    x, truth = spikes(rng, -5 + 3 * average(s, 3))
    whole = Trials(s, x, np.arange(800), WARMUP)
    train, test = whole[:400], whole[400:]
    shape = architecture_for(GlmModel(stimulus_lags=8, history_lags=2, traces=2), ("bernoulli",), train)
    problem = Cascade(shape, Basis.of(8, 2, 100), train, train.s[..., :0])
    *_, fit = replace(problem, fewest_samples=1).slices()
    loss = truth[400:, WARMUP:] - step_scores(fit.channel(fit.shortest), test)
    # Each of 15 weights costs 1 / 2N nats a step, and thinning adds up to a quarter.
    assert loss.mean() < 1.25 * 15 / (2 * train.steps) + 3 * loss.std() / np.sqrt(loss.size)


def test_further_components_are_uncorrelated_with_the_directions_and_end_at_the_rank():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(5, 200, 3)) @ rng.normal(size=(3, 8))
    projection = with_components(rng.normal(size=(8, 1)), s, 4)
    np.testing.assert_allclose(np.corrcoef((s @ projection).reshape(-1, 3).T), np.eye(3), atol=1e-8)
