"""Keeping the caller's settings of torch out of our arithmetic, and ours out of theirs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import torch


@contextmanager
def plain_modes() -> Iterator[None]:
    """Ordinary tensors on the CPU, in full precision and without gradients, which only training needs."""
    with ExitStack() as stack:
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.no_grad())
        stack.enter_context(np.errstate(all="warn", under="ignore"))
        for device in ("cpu", "cuda"):
            if torch.is_autocast_enabled(device):
                stack.enter_context(torch.autocast(device, enabled=False))
        if torch.empty(0).device.type != "cpu":
            stack.enter_context(torch.device("cpu"))
        with suppress(RuntimeError):  # set for each backend, which has no single name
            if (precision := torch.get_float32_matmul_precision()) != "highest":
                torch.set_float32_matmul_precision("highest")
                stack.callback(torch.set_float32_matmul_precision, precision)
        yield


@contextmanager
def single_precision() -> Iterator[None]:
    """For building and training our networks only: a user's own channel may rely on the user's default."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


@contextmanager
def seeded_torch(seed: int) -> Iterator[None]:
    """A private random state, in single precision."""
    with single_precision(), torch.random.fork_rng():
        torch.manual_seed(seed)
        yield
