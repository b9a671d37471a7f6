import numpy as np
import pytest
import torch

from mlpws import kernels
from mlpws.models.networks.lstm import KernelLstmState, Lstm
from mlpws.models.networks.states import RecurrentState
from tests.kernels.inference import check_types
from tests.systems import NEEDS_BFLOAT16


@pytest.mark.parametrize(
    ("hidden", "layers", "particles"), [(32, 2, 128), (1, 1, 1), (7, 3, 65), (64, 2, 31)]
)
@pytest.mark.parametrize("amplitude", [1.0, 1e4])
@torch.no_grad()
def test_the_kernel_follows_the_torch_step(hidden, layers, particles, amplitude):
    torch.manual_seed(0)
    network, rng = Lstm(2, 3, 3, hidden, layers), np.random.default_rng(0)
    for weight in (network.head.weight, network.linear.bias):
        torch.nn.init.normal_(weight)
    states = KernelLstmState(network, 3), RecurrentState(network.lstm, (1, 1), network.read_out)
    for t in range(12):
        ancestors = rng.integers(particles if t else 1, size=(3, particles))
        s, context = amplitude * torch.randn(3, particles, 2), torch.randn(3, 3)
        for state in states:
            state.select(ancestors)
        # Rounding in sums of size `amplitude` passes through any gate that is not saturated.
        torch.testing.assert_close(
            *(state.step(s, context) for state in states), atol=1e-4 + 2e-7 * amplitude, rtol=0
        )


def test_the_kernel_is_the_default_on_a_cpu():
    assert isinstance(Lstm(1, 2, 2, 4, 1).start(1), KernelLstmState)


@NEEDS_BFLOAT16
@pytest.mark.parametrize(("hidden", "layers"), [(32, 2), (7, 3)])
@torch.no_grad()
def test_in_bfloat16_it_errs_by_that_rounding_alone(hidden, layers):
    torch.manual_seed(0)
    network, rng = Lstm(2, 3, 3, hidden, layers, halved=True), np.random.default_rng(0)
    torch.nn.init.normal_(network.head.weight)
    states = KernelLstmState(network, 3), RecurrentState(network.lstm, (1, 1), network.read_out)
    for t in range(12):
        ancestors = rng.integers(65 if t else 1, size=(3, 65))
        s, context = 3 * torch.randn(3, 65, 2), torch.randn(3, 3)
        for state in states:
            state.select(ancestors)
        halved, full = (state.step(s, context) for state in states)
        # bfloat16 keeps 8 bits.
        assert 1e-5 < (halved - full).norm() / full.norm() < 2 * 2**-8


@torch.no_grad()
def test_the_kernel_can_be_typed_for_bfloat16_on_any_processor(monkeypatch):
    step, calls = kernels.lstm.lstm_step, []
    monkeypatch.setattr(kernels.vectors, "HAS_BFLOAT16", True)
    monkeypatch.setattr(kernels.lstm, "lstm_step", lambda *arguments: calls.append(arguments))
    KernelLstmState(Lstm(2, 3, 3, 7, 2, halved=True), 3).step(torch.zeros(3, 1, 2), torch.zeros(3, 3))
    (arguments,) = calls
    assert arguments[3].hidden.dtype == np.uint32
    check_types(step, arguments)
