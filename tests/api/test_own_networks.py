"""A user's own network: it gets all that ours get, and its faults are named before any training."""

import json
import sys
from functools import partial

import numpy as np
import pytest
import pytorch_lightning
import safetensors
import safetensors.numpy
import torch

import mlpws
from tests import own_parts
from tests.own_parts import Attention, Convolution, Gru
from tests.systems import SMALL, linear_truth

DATA = mlpws.simulate("linear", n_train=32, n_val=16, n_test=16, length=6)
QUICK = {"trainer": {"max_epochs": 2}, "particles": 8}


def test_it_learns_what_no_linear_model_can():
    data = mlpws.simulate(lambda s, rng: np.abs(s) + 0.3 * rng.normal(size=s.shape), length=10, n_test=300)
    # The response is |s| in noise, whose entropy is found by quadrature.
    grid, values = np.linspace(-6, 6, 1201), np.linspace(-2, 7, 901)
    density = np.exp(-(grid**2) / 2 - (values[:, None] - np.abs(grid)) ** 2 / 0.18).sum(axis=1) / (60 * np.pi)
    truth = -0.01 * density @ np.log2(density) - np.log2(0.3 * np.sqrt(2 * np.pi * np.e))
    trainer = {"max_epochs": 10, "learning_rate": 0.02}
    result = mlpws.estimate(data, model=partial(Gru, width=16), trainer=trainer, particles=64)
    assert result.rate_bits == pytest.approx(truth, abs=3 * result.rate_bits_stderr)
    assert (result.estimator, result.bound) == ("mlpws", "strict")
    assert "tests.own_parts.Gru" in result.model


def test_on_a_recording_it_gets_the_shift_the_folds_and_an_output_for_spikes():
    s, noise = np.random.default_rng(0).normal(size=(2, 3000))
    trainer = {"max_epochs": 5, "learning_rate": 0.03}
    result = mlpws.estimate(1e-6 * s, np.roll(s, 30) > noise, model=Gru, trainer=trainer, particles=32)
    assert (result.shift, result.folds) == (30, 4)
    assert result.channels[0].architecture.model.output == "bernoulli"
    # The chance of a spike is uniform, which leaves it an entropy of half a nat.
    assert result.rate_bits == pytest.approx(1 - 0.5 / np.log(2), abs=3 * result.rate_bits_stderr)


@pytest.mark.parametrize(
    "options", [{"smc": "guided"}, {"smc": {"proposal": "twisted"}}, {"estimator": "doe"}], ids=str
)
def test_it_serves_the_other_filters_and_estimators(options):
    data = mlpws.simulate("linear", n_train=100, n_val=50, n_test=200, length=6)
    result = mlpws.estimate(data, model=Attention, trainer={"max_epochs": 2}, particles=32, **options)
    assert result.mi == pytest.approx(linear_truth(6)[-1], abs=3 * result.mi_stderr)


def test_dropout_neither_depends_on_the_callers_random_state_nor_changes_it():
    found = []
    for seed in (1, 2):
        state = torch.manual_seed(seed).get_state()
        found.append(mlpws.fit(DATA.s, DATA.x, model=Attention, trainer={"max_epochs": 2}).val_loss)
        assert torch.equal(torch.get_rng_state(), state)
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (partial(Convolution, ahead=1), "Convolution looks into the future"),
        (partial(Convolution, receptive_field=2), "more than its receptive_field of 2"),
        (
            partial(Convolution, receptive_field=None),
            "Convolution returns no state, so it needs .* receptive_field",
        ),
        (own_parts.Forgetful, "Forgetful gives other values step by step"),
        (own_parts.TimeFirst, "TimeFirst gives other values step by step"),
        (own_parts.Noisy, "Noisy gives another value each time"),
        (own_parts.Last, r"Last turned an input of shape \[2, 1, 3\] into \[2, 6\]"),
        (own_parts.Crashing, r"Crashing .* failed at line \d+ of own_parts.py with KeyError"),
        (torch.nn.GRU, r"GRU failed with TypeError|GRU cannot be called"),
        (partial(Gru, colour=1), r"Gru cannot be called as .*colour"),
        (lambda inputs: 3, "gave a int, where a torch.nn"),
    ],
)
def test_a_faulty_network_is_named_before_any_training(monkeypatch, model, cause):
    monkeypatch.setattr(pytorch_lightning.Trainer, "fit", None)
    for call in (partial(mlpws.estimate, DATA, model=model), partial(mlpws.check_channel, model)):
        with pytest.raises(mlpws.MlpwsError, match=cause):
            call()


def test_a_network_that_is_built_already_is_refused():
    with pytest.raises(mlpws.MlpwsError, match=r"Gru is built already.*pass the class"):
        mlpws.estimate(DATA, model=Gru(3))


def test_a_saved_network_needs_its_class_and_brings_its_keywords(tmp_path):
    result = mlpws.estimate(DATA, model=partial(Gru, width=5), **QUICK)
    result.save(tmp_path)
    path = tmp_path / "model.safetensors"
    assert mlpws.estimate(DATA, channel=mlpws.load_channel(path, network=Gru), particles=8).mi == result.mi
    with pytest.raises(mlpws.MlpwsError, match=r"'tests.own_parts.Gru', which mlpws never imports.*network="):
        mlpws.load_channel(path)
    with pytest.raises(mlpws.MlpwsError, match=r"into your network tests\.own_parts\.Gru"):
        mlpws.load_channel(path, network=partial(Gru, width=7))


def test_loading_imports_nothing_that_the_file_names(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("Net = object")
    monkeypatch.syspath_prepend(tmp_path)
    mlpws.fit(DATA, model=Attention, **QUICK).channels[0].save(path := tmp_path / "model.safetensors")
    with safetensors.safe_open(path, "numpy") as file:
        metadata = file.metadata()
    del metadata["checksum"]  # as whoever changed the file could
    described = json.loads(metadata["architecture"])
    described["model"]["network"] = {"_target_": "planted.Net", "activation": {"_target_": "planted.Net"}}
    arrays = safetensors.numpy.load(path.read_bytes())
    safetensors.numpy.save_file(arrays, path, metadata | {"architecture": json.dumps(described)})
    with pytest.raises(mlpws.MlpwsError, match="never imports"):
        mlpws.load_channel(path)
    with pytest.raises(mlpws.MlpwsError, match="built with objects for activation"):
        mlpws.load_channel(path, network=Attention)
    channel = mlpws.load_channel(path, network=partial(Attention, activation=None))
    mlpws.estimate(DATA, channel=channel, particles=4).save(tmp_path / "run")
    assert "planted" not in sys.modules


def test_the_command_line_gives_the_same_number_and_can_load_the_model(program):
    network = (
        "model.network._target_=tests.own_parts.Attention +model.network.activation._target_=torch.nn.Tanh"
    )
    stored, first = program(SMALL, "smc.particles=8 model=custom", network), program.directory
    data = mlpws.simulate("example2", n_train=64, n_val=32, n_test=40, length=8)
    assert (
        mlpws.estimate(data, model=partial(Attention, activation=torch.nn.Tanh()), **QUICK).mi == stored["mi"]
    )
    assert program(SMALL, f"smc.particles=8 model=saved model.path={first}", network)["mi"] == stored["mi"]
    assert "model.network._target_=" in program.error(SMALL, f"model=saved model.path={first}")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("model=custom", "model.network._target_ must be given"),
        (
            "model=custom model.network._target_=absent.Net",
            "Importing absent.Net failed with ModuleNotFoundError",
        ),
        ("model=custom model.network._target_=tests.own_parts.Net", "has no attribute 'Net'"),
        (
            "model=custom model.network._target_=tests.own_parts.flat",
            "cannot be called as tests.own_parts.flat(inputs",
        ),
    ],
)
def test_a_bad_target_is_one_sentence(program, words, cause):
    assert cause in program.error(SMALL, words)
