import pytest
import torch

from mlpws.models.networks.fused_lstm import fused_lstm


@pytest.mark.parametrize(
    ("hidden", "layers", "trials", "length"), [(32, 2, 13, 20), (7, 3, 2, 50), (1, 1, 1, 1), (70, 2, 6, 3)]
)
def test_values_and_gradients_are_torchs(hidden, layers, trials, length):
    torch.manual_seed(0)
    lstm = torch.nn.LSTM(3, hidden, layers, batch_first=True)
    features, weights = (
        (3 * torch.randn(trials, length, 3)).requires_grad_(),
        torch.randn(trials, length, hidden),
    )
    ours, theirs = (
        [top, *torch.autograd.grad((top * weights).sum(), [features, *lstm.parameters()])]
        for top in (fused_lstm(lstm, features), lstm(features)[0])
    )
    for own, true in zip(ours, theirs, strict=True):
        # The kernel's tanh is good to 3e-6, and a gradient passes through many.
        torch.testing.assert_close(own, true, rtol=0, atol=1e-4 * float(true.detach().abs().max()))
