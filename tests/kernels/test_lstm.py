import numpy as np
import pytest
import torch

from mlpws.channels.lstm import KernelLstmState, Lstm, TorchLstmState
from mlpws.kernels.lstm import tanh


def test_tanh_is_accurate_everywhere():
    points = np.float32([*np.linspace(-12, 12, 4001), 1e30, -1e30, np.inf, 1e-30])
    np.testing.assert_allclose([tanh(point) for point in points], np.tanh(points), atol=1e-6)


@pytest.mark.parametrize(
    ("hidden", "layers", "particles"), [(32, 2, 128), (1, 1, 1), (7, 3, 65), (64, 2, 31)]
)
@pytest.mark.parametrize("amplitude", [1.0, 1e4])
@torch.no_grad()
def test_the_kernel_follows_the_torch_step(hidden, layers, particles, amplitude):
    torch.manual_seed(0)
    network, rng = Lstm(5, 3, hidden, layers), np.random.default_rng(0)
    torch.nn.init.normal_(network.head.weight)
    states = KernelLstmState(network, 3), TorchLstmState(network, 3)
    for t in range(12):
        ancestors = rng.integers(particles if t else 1, size=(3, particles))
        s, context = amplitude * torch.randn(3, particles, 2), torch.randn(3, 3)
        for state in states:
            state.select(ancestors)
        # Rounding in sums of size `amplitude` passes through any gate that is not saturated.
        torch.testing.assert_close(
            *(state.step(s, context) for state in states), atol=2e-5 + 2e-7 * amplitude, rtol=0
        )


def test_the_kernel_is_the_default_on_a_cpu():
    assert isinstance(Lstm(3, 2, 4, 1).start(1), KernelLstmState)
