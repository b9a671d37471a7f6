import numpy as np
import pytest
import torch

from mlpws import kernels
from mlpws.models.networks.cnn import Cnn, KernelCnnState, TorchCnnState
from tests.kernels.inference import check_types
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


@torch.no_grad()
def test_the_kernel_can_be_typed_for_bfloat16_on_any_processor(monkeypatch):
    step, calls = kernels.cnn.convolve_step, []
    monkeypatch.setattr(kernels.vectors, "HAS_BFLOAT16", True)
    monkeypatch.setattr(kernels.cnn, "convolve_step", lambda *arguments: calls.append(arguments))
    network = Cnn(2, 3, 4, 7, 3, 2, bfloat16=True).eval()
    KernelCnnState(network, 3).step(torch.zeros(3, 1, 2), torch.zeros(3, 3))
    read_and_written = [(ring.dtype.name, out.dtype.name) for ring, *_, out in calls]
    assert read_and_written == [("float32", "uint32"), ("uint32", "uint32"), ("uint32", "float32")]
    for arguments in calls:
        check_types(step, arguments)
