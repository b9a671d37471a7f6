import numpy as np
import pytest
import torch

from mlpws.models.networks.cnn import Cnn, KernelCnnState, TorchCnnState
from tests.systems import NEEDS_BFLOAT16


@pytest.mark.parametrize(
    ("channels", "layers", "taps", "particles"),
    [(20, 4, 8, 64), (1, 1, 1, 1), (7, 3, 2, 101), (33, 2, 5, 3), (70, 3, 2, 7)],
)
@pytest.mark.parametrize("amplitude", [1.0, 1e6])
@pytest.mark.parametrize(
    ("bfloat16", "tolerance"), [(False, 2e-5), pytest.param(True, 5 * 2**-8, marks=NEEDS_BFLOAT16)]
)
@torch.no_grad()
def test_the_kernel_follows_the_torch_step(channels, layers, taps, particles, amplitude, bfloat16, tolerance):
    torch.manual_seed(0)
    network, rng = Cnn(2, 3, 4, channels, layers, taps, bfloat16=bfloat16), np.random.default_rng(0)
    torch.nn.init.normal_(network.head.weight)
    network(torch.randn(5, 9, 2) + 1, torch.randn(5, 9, 3))  # moves the batch norm off the identity
    states, count = (KernelCnnState(network, 3), TorchCnnState(network, 3)), 1
    for t in range(25):
        ancestors = rng.integers(count, size=(3, particles if t > 2 else 1))
        count = ancestors.shape[1]
        s, context = amplitude * torch.randn(3, count, 2), torch.randn(3, 3)
        for state in states:
            state.select(ancestors)
        torch.testing.assert_close(
            *(state.step(s, context) for state in states), atol=tolerance * amplitude, rtol=0
        )
