from dataclasses import replace

import numpy as np
import pytest
import torch

from mlpws.core.errors import MlpwsError
from mlpws.core.trials import Split
from mlpws.io.context import Context
from mlpws.models.channels.architecture import Architecture
from mlpws.settings.models import GlmModel, LstmModel
from mlpws.settings.trainer import TrainerSettings
from mlpws.training.channel import ChannelLearner
from mlpws.training.fitting import train
from tests.systems import LinearSystem

SPLIT = Split(*(LinearSystem().trials(count, 10, seed) for seed, count in enumerate([16, 200, 200])))
LSTM = LstmModel(output="gaussian", hidden_size=16, num_layers=1)


def trained(split=SPLIT, model=LSTM, **settings):
    architecture = Architecture(model=model, stimulus_size=1, response_size=1)
    learner = ChannelLearner("model", architecture, split, TrainerSettings(**settings), 0)
    train([learner], Context())
    return learner.channel, [val_loss for *_, val_loss in learner.losses]


def test_overfitting_stops_early_and_the_best_checkpoint_returns():
    untrained, _ = trained(max_epochs=0)
    channel, losses = trained(max_epochs=60, patience=5, learning_rate=0.05)
    loss, first = (
        -each.log_likelihood(SPLIT.validation.s, SPLIT.validation.x).mean() for each in (channel, untrained)
    )
    assert len(losses) == np.argmin(losses) + 1 + 5 < 60
    assert loss == pytest.approx(min(first, *losses), abs=1e-5)
    assert loss < losses[-1] - 1e-3


def test_units_do_not_matter():
    scaled = Split(*(replace(part, s=1e-9 * part.s, x=1e6 * part.x + 1e9) for part in SPLIT.parts))
    plain, other = (
        trained(split, max_epochs=3)[0].log_likelihood(split.test.s, split.test.x)
        for split in (SPLIT, scaled)
    )
    np.testing.assert_allclose(other + np.log(1e6), plain, atol=1e-3)


def test_a_bernoulli_glm_finds_the_true_filter():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(400, 50, 1))
    drive = -1 + 1.5 * np.roll(s, 1, axis=1) - 0.5 * s
    x = (rng.logistic(size=s.shape) < drive).astype(float)
    trials = replace(SPLIT.train, s=s, x=x, groups=np.arange(400), warmup=2)
    model = GlmModel(output="bernoulli", stimulus_lags=3, history_lags=1)
    channel, _ = trained(
        Split(trials[:300], trials[300:], trials[:0]), model, max_epochs=40, learning_rate=0.03
    )
    # Each weight has a standard error near 0.03.
    np.testing.assert_allclose(channel.network.linear.weight[0, :3].detach(), [0, 1.5, -0.5], atol=0.12)


@pytest.mark.parametrize("rate", [30, 1e4, 1e30])
def test_divergence_is_an_error(rate):
    with pytest.raises(MlpwsError, match="diverged"):
        trained(max_epochs=4, learning_rate=rate)


def test_training_leaves_torchs_global_state_alone():
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    trained(max_epochs=1)
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.get_num_threads() == threads


def test_a_noiseless_response_is_refused():
    with pytest.raises(MlpwsError, match="noiseless"):
        trained(Split(*(replace(part, x=2 * part.s + 1) for part in SPLIT.parts)))
