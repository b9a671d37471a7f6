"""What only a real GPU can show. On a machine with one, most other tests train there too."""

import numpy as np
import pytest
import torch

import mlpws

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")

SIZES = {"n_train": 256, "n_val": 64, "n_test": 64, "length": 30}
WIDE = [{"name": "lstm", "hidden_size": 256, "dropout": 0.1}, {"name": "cnn", "hidden_size": 256}]


@pytest.mark.parametrize("model", WIDE, ids=["lstm", "cnn"])
def test_a_wide_network_gives_the_same_digits_twice_and_the_same_estimate_as_on_the_cpu(model):
    data = mlpws.simulate("example2", **SIZES)
    options = {"smc": "bootstrap", "particles": 64}
    first, again = (mlpws.estimate(data, model=model, trainer={"max_epochs": 5}, **options) for _ in range(2))
    assert again.mi == first.mi
    on_cpu = mlpws.estimate(data, channel=first.channels, trainer={"accelerator": "cpu"}, **options)
    # Rounding differs between the two, and can change which particles survive.
    assert on_cpu.mi == pytest.approx(first.mi, abs=first.mi_stderr / 4)


def test_a_default_estimate_of_spikes_leaves_the_gpu_alone():
    rng = np.random.default_rng(0)
    s = rng.normal(size=4000)
    before = torch.cuda.memory_stats().get("allocation.all.allocated", 0)
    assert mlpws.estimate(s, rng.poisson(np.exp(s / 2))).rate_bits > 0
    assert torch.cuda.memory_stats().get("allocation.all.allocated", 0) == before


@pytest.mark.parametrize("precision", ["16-mixed", "bf16-mixed"])
def test_mixed_precision_learns_most_of_what_single_precision_does(precision):
    data = mlpws.simulate("example2", **SIZES)
    trainers = {"max_epochs": 0}, {"max_epochs": 10}, {"max_epochs": 10, "precision": precision}
    untrained, single, mixed = (mlpws.fit(data, trainer=each).val_loss for each in trainers)
    assert untrained - mixed > (untrained - single) / 2 > 0
