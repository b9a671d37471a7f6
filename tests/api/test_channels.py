"""Trained channels as arguments, and the callback."""

import copy

import numpy as np
import pytest
import pytorch_lightning
import torch
from pytorch_lightning.loggers import WandbLogger

import mlpws
from mlpws.io.reporting.wandb_run import wandb_run
from mlpws.settings.trainer import LoggerSettings
from mlpws.smc.filter import ParticleFilter
from tests.io.reporting.offline_runs import OfflineRun
from tests.systems import LinearSystem, filtered

TRIALS = LinearSystem().trials(100, 10)
QUICK = {"model": "glm", "trainer": {"max_epochs": 1}}


@pytest.fixture(scope="module")
def trained():
    return mlpws.fit(
        TRIALS.s, TRIALS.x, cross_fit=False, model={"name": "lstm"}, trainer={"max_epochs": 1}
    ).channels[0]


def test_a_trained_channel_is_a_channel(trained):
    assert isinstance(trained, mlpws.Channel)
    trace = filtered(ParticleFilter(LinearSystem().process, trained, 2), TRIALS, pinned=True)
    np.testing.assert_allclose(trace.log_conditional, trained.log_likelihood(TRIALS.s, TRIALS.x), atol=1e-4)


@pytest.mark.parametrize(
    "unwrap",
    [
        lambda each: each,
        lambda each: each.channel,
        lambda each: [each.channel],
        lambda each: copy.deepcopy(each.channel),
    ],
)
def test_its_training_trials_are_refused_however_it_is_passed(trained, unwrap):
    with pytest.raises(mlpws.MlpwsError, match="trained on some of these test trials"):
        mlpws.estimate(TRIALS.s, TRIALS.x, channel=unwrap(trained))


def test_the_channels_of_doe_are_its_conditionals():
    result = mlpws.estimate(
        TRIALS.s, TRIALS.x, estimator="doe", cross_fit=False, model="lstm", trainer={"max_epochs": 0}
    )
    assert [each.architecture.stimulus_size for each in result.channels] == [1]


class Gain(pytorch_lightning.LightningModule):
    """A user's own channel: x = gain s + standard normal noise."""

    def __init__(self):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.zeros(()))

    def training_step(self, batch):
        return (batch[1] - self.gain * batch[0]).square().mean()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.25)

    def log_likelihood(self, s, x):
        assert not self.training
        return -0.5 * ((x - self.gain.item() * s) ** 2 + np.log(2 * np.pi)).sum(axis=-1)

    def start(self, trials):
        return self

    def step(self, s, x):
        return self.log_likelihood(s, x[:, None])

    def select(self, ancestors):
        pass


@pytest.mark.filterwarnings("ignore")
def test_the_callback_estimates_after_a_users_training_and_logs_to_wandb(tmp_path):
    s, noise = np.random.default_rng(0).normal(size=(2, 2, 500, 8))
    x = s + noise
    callback, module = mlpws.EstimateAfterTraining(s[1], x[1], input_model="white"), Gain()
    with wandb_run(LoggerSettings(name="wandb", mode="offline"), tmp_path, "own", {}) as run:
        trainer = pytorch_lightning.Trainer(
            max_epochs=10,
            callbacks=[callback],
            logger=WandbLogger(experiment=run),
            enable_checkpointing=False,
        )
        trainer.fit(module, iter([torch.tensor(np.array([s[0], x[0]]))] * 10))
    result, logged = callback.result, OfflineRun(tmp_path)
    assert result.rate_bits == pytest.approx(0.5, abs=3 * result.rate_bits_stderr)
    assert [row["curve/mi"] for row in logged.history if "curve/mi" in row] == list(result.curve.mi)
    assert (logged.summary["mi"], module.training, result.estimator) == (result.mi, True, "mlpws")


def test_the_callback_starts_no_trainer_inside_another():
    with pytest.raises(mlpws.MlpwsError, match="inside your Trainer"):
        mlpws.EstimateAfterTraining(TRIALS.s, TRIALS.x, smc={"name": "importance"})
