"""Fitting a small network to all its samples at once, by L-BFGS."""

from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor, nn

from mlpws.workers import stop_if_abandoned


def descend(weights: Sequence[nn.Parameter], objective: Callable[[], Tensor], steps: int) -> Iterator[None]:
    """Pauses after every `steps` steps, for the caller to validate, to change the objective, or to stop."""
    optimizer = torch.optim.LBFGS(
        weights, max_iter=steps, history_size=12, tolerance_change=1e-7, line_search_fn="strong_wolfe"
    )

    def closure() -> Tensor:
        stop_if_abandoned()
        optimizer.zero_grad()
        loss = objective()
        if not loss.isfinite():  # the line search then steps back
            return torch.tensor(1e10)
        loss.backward()
        return loss.detach()

    while True:
        with torch.enable_grad():
            optimizer.step(closure)
        yield
