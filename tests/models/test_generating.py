"""A trained channel from its first step on, and when it is fed its own responses."""

import numpy as np
import pytest
import scipy.signal
import scipy.stats
import torch

import mlpws
from mlpws.core.trials import Trials
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.delay import Delay
from mlpws.models.channels.scored import count_scores
from mlpws.settings.models import GlmModel

LATENCY = 12


def spikes(rng, steps):
    """Return white noise, and the spikes of a cell that sums it after a latency, and also reads a product."""
    s = rng.normal(size=steps)
    drive = scipy.signal.lfilter(np.r_[np.zeros(LATENCY), np.full(6, 0.6)], [1], s)
    return s, 1.0 * (rng.logistic(size=steps) < drive + np.roll(s, LATENCY) * np.roll(s, LATENCY + 1) - 2)


@pytest.fixture(scope="module")
def layered():
    s, x = spikes(np.random.default_rng(0), 12_000)
    model = {"name": "mlp", "traces": 4, "stimulus_lags": 8, "history_lags": 2, "hidden_size": 8}
    options = {"cross_fit": False, "warmup": 100, "shift": LATENCY, "trainer": {"max_epochs": 4}}
    return mlpws.fit(s, x, model=model, **options).channels[0]


@pytest.fixture(scope="module")
def fresh():
    return [each.reshape(400, 60, 1) for each in spikes(np.random.default_rng(1), 24_000)]


def test_a_model_that_was_trained_after_a_warm_up_can_start_cold(layered, fresh):
    s, x = fresh
    chance = -scipy.stats.bernoulli(x.mean()).entropy()
    scores = layered.log_likelihood(s, x)
    # Within the latency nothing is known, and a model that is sure of its guess does a little worse than chance.
    assert scores[:, :LATENCY].mean() > 1.3 * chance
    assert scores[:, 20:].mean() > 0.85 * chance
    generated = layered.sample(s, np.random.default_rng(0))
    assert generated[:, 20:].mean() == pytest.approx(x[:, 20:].mean(), rel=0.1)


def test_the_cold_start_is_the_same_step_by_step_and_after_saving(layered, fresh, tmp_path):
    s, x = (each[:3, :20] for each in fresh)
    layered.save(tmp_path / "model.safetensors")
    state = mlpws.load_channel(tmp_path / "model.safetensors").start(3)
    stepped = np.hstack([state.step(s[:, t : t + 1], x[:, t]) for t in range(20)])
    np.testing.assert_allclose(stepped, layered.log_likelihood(s, x), atol=1e-4)


def test_the_stimulus_outside_a_trial_fades_to_its_mean_on_either_side():
    s, mean = np.array([7.0, 0, 0, 0, 7]).reshape(1, 5, 1), np.array([2.0])
    np.testing.assert_allclose(Delay(2, 1, mean).of_trials(s).ravel(), [2.2, 3, 7, 0, 0])
    np.testing.assert_allclose(Delay(-2, 1, mean).of_trials(s).ravel(), [0, 0, 7, 3, 2.2])
    np.testing.assert_allclose(Delay(2, 1, None).of_trials(s).ravel(), [7, 7, 7, 0, 0])


def calibrated(outputs, x, **more):
    """Return a GLM that has been started on these responses, its architecture, and their trials."""
    trials = Trials(np.random.default_rng(0).normal(size=(*x.shape[:2], 1)), x, np.arange(len(x)))
    sizes = {"stimulus_size": 1, "response_size": len(outputs), "levels": len(np.unique(x)[:8])}
    model = GlmModel(stimulus_lags=1, history_lags=1)
    architecture = Architecture(model=model, **sizes, **more).with_outputs(outputs)
    return architecture.started(trials, 0), architecture, trials


def test_a_rare_large_count_sets_off_no_explosion():
    x = np.random.default_rng(0).poisson(0.3, (100, 200, 1)).astype(float)
    channel, _, trials = calibrated(("poisson",), x)
    with torch.no_grad():
        channel.network.linear.weight[0, 1] = 0.25  # ten spikes would lead to twenty, and those to thousands
    generated = channel.sample(trials.s, np.random.default_rng(0))
    assert (generated.max(), generated.mean()) == (x.max(), pytest.approx(0.3, rel=0.15))


def test_a_cell_reads_no_more_spikes_of_another_than_were_recorded():
    x = np.random.default_rng(0).poisson(0.3, (50, 20, 2)).astype(float)
    channel, _, trials = calibrated(("poisson",) * 2, x, sums=1)
    channel.envelope.limit.fill_(np.inf)
    channel.coupling.weights[1, -1] = 0.5
    with torch.no_grad():
        channel.network.linear.bias[0] = 10
    generated = channel.sample(trials.s, np.random.default_rng(0))
    expected = x[..., 1].mean() * (1 + x[..., 0].max()) ** 0.5
    assert generated[..., 1].mean() == pytest.approx(expected, abs=3 * (expected / 1000) ** 0.5)


@pytest.mark.parametrize(
    "outputs",
    [
        ("poisson",),
        ("negative_binomial",),
        ("categorical",),
        ("discretised",),
        ("categorical", "discretised"),
    ],
)
def test_every_output_draws_whole_counts_as_often_as_it_scores_them(outputs):
    x = np.random.default_rng(0).poisson(0.7, (100, 100, len(outputs))).astype(float)
    channel, architecture, trials = calibrated(outputs, x)
    channel.envelope.limit.fill_(np.inf)
    with torch.no_grad():
        channel.network.linear.weight.zero_()
    generated = channel.sample(trials.s, np.random.default_rng(0))
    assert np.isin(generated, np.arange(x.max() + 1)).all()
    counts = np.tile(np.arange(3.0)[None, :, None], len(outputs))
    chances = np.exp(count_scores(channel, architecture, Trials(0 * counts[..., :1], counts, np.arange(1))))[
        0
    ]
    shares = np.array([(generated == count).mean(axis=(0, 1)) for count in range(3)])
    np.testing.assert_allclose(shares, chances, atol=4 * (0.25 / 10_000) ** 0.5)


def test_a_stimulus_that_drives_counts_to_their_largest_gives_the_information_of_such_counts():
    rng = np.random.default_rng(0)
    s = rng.uniform(-1, 1, (400, 20))
    x = rng.poisson(np.exp(s))
    model = {"name": "glm", "output": "poisson", "stimulus_lags": 1, "history_lags": 1}
    (trained,) = mlpws.fit(s, x, model=model, cross_fit=False).channels
    trained.channel.envelope.limit.fill_(np.inf)
    strong = {"name": "white", "std": 3.0}
    found = mlpws.generate(s, x, channel=trained, input_model=strong, particles=256, trials=100)

    largest = int(trained.channel.envelope.ends[1])
    means = np.exp(3 * scipy.stats.norm.ppf(np.linspace(0, 1, 2001)[1:-1]))[:, None]
    chances = np.hstack(
        [scipy.stats.poisson.pmf(range(largest), means), scipy.stats.poisson.sf(largest - 1, means)]
    )
    truth = scipy.stats.entropy(chances.mean(axis=0)) - scipy.stats.entropy(chances, axis=1).mean()
    assert found.mi == pytest.approx(20 * truth, abs=4 * found.mi_stderr)


def test_a_density_that_is_narrower_than_a_count_gives_no_chance_above_one():
    x = 1.0 * (np.random.default_rng(0).random((20, 100, 1)) < 0.02)
    channel, architecture, trials = calibrated(("gaussian",), x)
    assert channel.log_likelihood(trials.s, x).max() > 0.5
    assert count_scores(channel, architecture, trials).max() < 1e-6
