"""The filter on a stand-in for a GPU gives what it gives on the CPU."""

import copy

import numpy as np
import pytest
import torch

import mlpws
from mlpws.models.channels.learned import Learned
from mlpws.models.networks.glm import Glm
from mlpws.problems.series.fitting import filters
from tests import accelerator
from tests.models.test_channels import CHANNELS, draw

_rng = np.random.default_rng(0)
NORMAL, NOISE, OTHER = _rng.normal(size=(3, 120, 12))
COUNTS = _rng.poisson(np.exp(NORMAL[..., None] / 2 + NOISE[..., None] / 2 + [0, -1]))
LSTM, CNN = {"name": "lstm", "hidden_size": 4}, {"name": "cnn", "hidden_size": 4, "num_layers": 2}
UNTRAINED = {"trainer": {"max_epochs": 0}, "particles": 32, "input_model": "white"}
CASES = {
    "an lstm": (NORMAL, NORMAL + NOISE, LSTM),
    "shared noise": (NORMAL, np.stack([NORMAL + NOISE, NOISE + OTHER], axis=2), CNN | {"rank": 1}),
    "the counts of two cells": (NORMAL, COUNTS, CNN),
}
BUILT_IN = [
    name
    for name, (each, _) in CHANNELS.items()
    if isinstance(each, Learned)
    and "own" not in name
    and not any(isinstance(part, Glm) for part in each.modules())
]


@pytest.fixture
def on_both(monkeypatch):
    """Call a function with the filter on the CPU, and then on the stand-in."""

    def run(function):
        monkeypatch.setattr(filters, "device_for", lambda *_: torch.device("cpu"))
        expected, before = function(), accelerator.Remote.operations
        accelerator.attach(monkeypatch)
        monkeypatch.setattr(filters, "device_for", lambda *_: accelerator.DEVICE)
        found = function()
        assert accelerator.Remote.operations > before
        return expected, found

    return run


@pytest.mark.parametrize("case", CASES)
def test_an_estimate_is_the_same_on_the_device(on_both, case):
    s, x, model = CASES[case]
    expected, found = on_both(lambda: mlpws.estimate(s, x, model=model, cross_fit=False, **UNTRAINED))
    # Rounding differs between the two, and can change which particles survive.
    assert found.mi == pytest.approx(expected.mi, abs=expected.mi_stderr / 4)
    assert found.power == expected.power


def test_a_decoded_stimulus_is_the_same_on_the_device(on_both):
    expected, found = on_both(
        lambda: mlpws.decode(NORMAL, NORMAL + NOISE, model=LSTM, cross_fit=False, **UNTRAINED)
    )
    assert found.explained == pytest.approx(expected.explained, abs=0.01)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_channel_scores_steps_and_draws_on_the_device(monkeypatch, name):
    channel = CHANNELS[name][0]
    s, x = draw(channel)
    expected = channel.log_likelihood(s, x)
    accelerator.attach(monkeypatch)
    remote = copy.deepcopy(channel).to(accelerator.DEVICE)
    assert all(isinstance(each, accelerator.Remote) for each in remote.parameters())
    np.testing.assert_allclose(remote.log_likelihood(s, x), expected, atol=1e-3)
    step = remote.after(s[:, :-1], x).step(s[:, -1:], x[:, -1])
    np.testing.assert_allclose(step, expected[:, -1:], atol=1e-3)
    np.testing.assert_allclose(draw(remote)[1], x, atol=1e-3)


def test_the_stand_in_refuses_what_a_gpu_refuses(monkeypatch):
    accelerator.attach(monkeypatch)
    remote = torch.ones(2).to(accelerator.DEVICE)
    assert (remote + remote).cpu().tolist() == [2, 2]
    with pytest.raises(TypeError, match="NumPy"):
        remote.numpy()
    with pytest.raises(RuntimeError, match="two devices"):
        remote + torch.ones(2)
