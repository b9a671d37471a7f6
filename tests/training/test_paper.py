"""`model=paper`, the options that it is made of, and the switch for tempering."""

import numpy as np
import pytest
import torch
from hydra import compose, initialize_config_dir
from pytorch_lightning.callbacks import LambdaCallback

import mlpws
from mlpws.cli.packaged_config import CONF
from mlpws.core.trials import Split
from mlpws.io.context import Context
from mlpws.models.channels.architecture import Architecture
from mlpws.models.networks.fused_lstm import fused_lstm
from mlpws.settings.models import CnnModel, LstmModel
from mlpws.settings.trainer import TrainerSettings
from mlpws.training.channel import ChannelLearner
from mlpws.training.fitting import train
from tests import recordings
from tests.systems import LinearSystem

SIZES = {"n_train": 16, "n_val": 8, "n_test": 24, "length": 4}
SPLIT = Split(*(LinearSystem().trials(12, 6, seed) for seed in range(3)))


@pytest.mark.parametrize(
    ("options", "network", "epochs", "batch"),
    [
        ("dataset=example1", ("lstm", 2, 32, 0, 0.05), 400, 64),
        ("dataset=example2", ("lstm", 2, 32, 0, 0.05), 400, 64),
        ("dataset=example3", ("lstm", 2, 64, 1, 0.05), 400, 64),
        ("dataset=retina", ("cnn", 4, 256, 0, 0), 50, 32),
        ("dataset=retina_sim task=cells", ("cnn", 4, 256, 0, 0), 50, 32),
        ("experiment=retina task=cells", ("cnn", 4, 256, 0, 0), 50, 32),
        ("experiment=bias dataset=retina", ("cnn", 4, 256, 0, 0), 50, 32),
        ("experiment=retina_training", ("cnn", 4, 256, 0, 0), 50, 32),
    ],
)
def test_each_study_gets_the_papers_sizes_and_training(options, network, epochs, batch):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = compose("config", ["model=paper", *options.split()])
    model, trainer = config.model, config.trainer
    assert (model.name, model.num_layers, model.hidden_size, model.rank, model.dropout) == network
    assert (trainer.max_epochs, config.task.get("max_epochs", epochs)) == (epochs, epochs)
    assert (trainer.batch_size, trainer.learning_rate) == (batch, 1e-3)


def test_both_front_ends_train_one_model_which_loads_again(program):
    sizes = SIZES | {"n_train": 64}  # with fewer, no epoch improves on the start, which ignores the stimulus
    words = " ".join(f"{key}={value}" for key, value in sizes.items())
    stored = program(words, "dataset=example3 model=paper trainer.max_epochs=3 smc.particles=8")
    data = mlpws.simulate("example3", **sizes)
    trained = mlpws.estimate(data, model="paper", trainer={"max_epochs": 3}, particles=8)
    loaded = mlpws.load_channel(program.directory / "model.safetensors")
    assert trained.mi == stored["mi"] == mlpws.estimate(data, channel=loaded, particles=8).mi
    assert abs(trained.mi) > 1e-4


def test_the_papers_training_is_a_plain_loop_of_adam():
    data = mlpws.simulate("linear", **SIZES)
    started, ended = [], []
    watcher = LambdaCallback(
        on_train_batch_start=lambda _, learner, batch, __: started.append(
            (batch, {name: each.clone() for name, each in learner.module.state_dict().items()})
        ),
        on_train_epoch_end=lambda _, learner: ended.append(
            {name: each.clone() for name, each in learner.average.state_dict().items()}
        ),
    )
    # So many epochs would be averaged over, and so few trials would be cut into several batches.
    model, trainer = {"name": "paper", "dropout": 0.0}, {"max_epochs": 50}
    (trained,) = mlpws.fit(data, model=model, trainer=trainer, callbacks=watcher).channels
    plain = trained.architecture.build()
    plain.load_state_dict(started[0][1])
    assert len(started) == 50
    assert not plain.network.linear.weight.any()
    adam = torch.optim.Adam(plain.parameters(), 1e-3)
    for batch, _ in started:
        adam.zero_grad()
        (-plain(*batch).mean()).backward()
        adam.step()
    torch.testing.assert_close(ended[-1], plain.state_dict(), rtol=0, atol=1e-5)


@pytest.mark.parametrize("linear_term", ["zero", "none"])
def test_a_linear_term_of_none_is_never_trained(linear_term):
    model = CnnModel(output="gaussian", hidden_size=4, num_layers=1, linear_term=linear_term)
    architecture = Architecture(model=model, stimulus_size=1, response_size=1)
    learner = ChannelLearner("model", architecture, SPLIT, TrainerSettings(max_epochs=2), 0)
    train([learner], Context())
    network = learner.channel.network
    assert network.head.weight.any()
    assert bool(network.linear.weight.any()) == (linear_term == "zero")


def test_the_compiled_lstm_drops_units_between_layers():
    torch.manual_seed(0)
    lstm = torch.nn.LSTM(3, 7, 2, batch_first=True, dropout=0.3)
    layers = [torch.nn.LSTM(inputs, 7, batch_first=True) for inputs in (3, 7)]
    for layer, weights in zip(layers, lstm.all_weights, strict=True):
        layer.load_state_dict(dict(zip(layer.state_dict(), weights, strict=True)))
    features = torch.randn(5, 9, 3)
    torch.manual_seed(1)
    ours = fused_lstm(lstm, features)
    torch.manual_seed(1)
    kept = torch.nn.functional.dropout(torch.ones(5, 9, 7), 0.3)
    plain = layers[1](kept * layers[0](features)[0])[0]
    torch.testing.assert_close(ours, plain, rtol=0, atol=1e-5)
    torch.testing.assert_close(
        torch.autograd.grad(ours.sum(), list(lstm.parameters())),
        torch.autograd.grad(plain.sum(), [*layers[0].parameters(), *layers[1].parameters()]),
        rtol=0,
        atol=1e-3,
    )
    torch.testing.assert_close(fused_lstm(lstm.eval(), features), lstm(features)[0], rtol=0, atol=1e-5)


@pytest.mark.parametrize("kind", [LstmModel, CnnModel])
def test_dropout_changes_a_training_but_its_neighbours_do_not(kind):
    def losses(dropout, count):
        model = kind(output="gaussian", hidden_size=4, dropout=dropout)
        architecture = Architecture(model=model, stimulus_size=1, response_size=1)
        settings = TrainerSettings(max_epochs=2)
        learners = [ChannelLearner(f"fold{k}", architecture, SPLIT, settings, k) for k in range(count)]
        train(learners, Context())
        return learners[0].losses

    assert losses(0.5, 3) == losses(0.5, 1) != losses(0.0, 1)


def test_tempering_can_be_switched_off():
    s, x, _ = recordings.late(np.random.default_rng(0), 3000, 0)
    sharp = mlpws.fit(s, s + 0.3 * (x - s), model="glm", cross_fit=False).channels
    s, x, _ = recordings.late(np.random.default_rng(1), 3000, 0)
    on, off = (mlpws.estimate(s, x, channel=sharp, smc={"tempering": each}) for each in (True, False))
    assert (on.power < 1, off.power) == (True, 1)
    assert off.mi < on.mi
