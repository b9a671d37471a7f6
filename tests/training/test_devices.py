"""As far as a CPU can tell: torch's `meta` device refuses to meet a CPU tensor, as CUDA does."""

import pytest
import torch

import mlpws
from mlpws.problems.series.fitting import filters
from mlpws.settings.models import CnnModel, GlmModel, LstmModel
from mlpws.settings.trainer import TrainerSettings
from mlpws.smc.passes import Pass
from mlpws.training.devices import device_for
from mlpws.training.proposal import ProposalLearner
from tests.systems import random_channel
from tests.training.test_history import GUIDED, LEARNERS, SETTINGS, SPLIT, SYSTEM


def proposal_through(model):
    return ProposalLearner("proposal", SYSTEM.process, random_channel(model)[1], SPLIT, GUIDED, SETTINGS, 0)


THROUGH = {
    "through an lstm": lambda: proposal_through(LstmModel(output="gaussian", hidden_size=4, backend="torch")),
    "through a cnn": lambda: proposal_through(CnnModel(output="gaussian", hidden_size=4)),
}


@pytest.mark.parametrize("kind", LEARNERS | THROUGH)
def test_a_training_step_stays_on_the_learners_device(kind):
    learner = (LEARNERS | THROUGH)[kind]().to("meta")
    batch = next(iter(learner.data.train_dataloader()))
    learner.loss(learner.module, [part.to("meta") for part in batch]).backward()
    assert {weight.grad.device.type for weight in learner.module.parameters()} == {"meta"}


@pytest.mark.parametrize(
    ("kind", "layer", "training"),
    [("through an lstm", torch.nn.LSTM, True), ("through a cnn", torch.nn.BatchNorm1d, False)],
)
def test_the_frozen_channel_can_run_backward_under_cudnn_and_learns_nothing(kind, layer, training):
    learner, modes = THROUGH[kind](), set()
    for module in learner.modules():
        if isinstance(module, layer) and module not in set(learner.module.modules()):
            module.register_forward_hook(lambda module, *_: modes.add(module.training))
    learner.loss(learner.module, next(iter(learner.data.train_dataloader())))
    assert modes == {training}


@pytest.mark.parametrize("smc", ["guided", "importance"])
def test_only_the_filters_copy_of_the_channel_goes_to_the_device(monkeypatch, smc):
    class ReachedError(Exception):
        pass

    def reached(self, *_):
        raise ReachedError(self.particle_filter)

    monkeypatch.setattr(filters, "device_for", lambda *_: torch.device("meta"))
    monkeypatch.setattr(Pass, "run_block", reached)
    data = mlpws.simulate("linear", n_train=8, n_val=8, n_test=8, length=4)
    (trained,) = mlpws.fit(data, trainer={"max_epochs": 0}).channels
    with pytest.raises(ReachedError) as stop:
        mlpws.estimate(data, channel=trained, smc={"name": smc, "max_epochs": 1})
    (particle_filter,) = stop.value.args
    modules = particle_filter.channel, particle_filter.proposal.network, trained.channel
    assert [{weight.device.type for weight in each.parameters()} for each in modules] == [
        {"meta"},
        {"cpu"},
        {"cpu"},
    ]


@pytest.mark.parametrize(
    ("accelerator", "model", "expected"),
    [
        ("auto", LstmModel(output="gaussian", hidden_size=8), "cpu"),
        ("auto", LstmModel(output="gaussian", hidden_size=128), "cuda"),
        ("cpu", LstmModel(output="gaussian", hidden_size=128), "cpu"),
        ("gpu", LstmModel(output="gaussian", hidden_size=8), "cuda"),
        ("gpu", GlmModel(output="gaussian"), "cpu"),
    ],
)
def test_a_gpu_takes_the_networks_that_gain_by_it_or_are_sent_there(
    monkeypatch, accelerator, model, expected
):
    channel = random_channel(model)[1]
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert device_for(TrainerSettings(accelerator=accelerator), channel).type == expected
