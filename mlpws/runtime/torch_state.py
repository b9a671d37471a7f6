"""Keeping the caller's settings of torch out of our arithmetic, and ours out of theirs."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

import numpy as np
import torch

_TURN = ContextVar("turn", default=threading.Lock())  # noqa: B039  (one for all threads)


@contextmanager
def plain_modes() -> Iterator[None]:
    """Compute with ordinary tensors on the CPU, in full precision, and without the gradients that training needs."""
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
        with suppress(RuntimeError):  # for the same reason
            # By default cuDNN keeps ten bits of each factor, and adds up in an order that differs from run to run.
            cudnn = torch.backends.cudnn
            stack.enter_context(cudnn.flags(cudnn.enabled, deterministic=True, allow_tf32=False))
        yield


@contextmanager
def default_dtype(dtype: torch.dtype = torch.float32) -> Iterator[None]:
    """Set torch's default type for a block. Only building and training do, as a user's channel may rely on theirs."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


@contextmanager
def seeded_torch(seed: int, device: torch.device | None = None) -> Iterator[None]:
    """Give a block single precision, and its own random state on the CPU and on `device`.

    torch has one such state for all threads, so they take turns.
    """
    gpus = [torch.cuda.current_device()] if device and device.type == "cuda" else []
    with _TURN.get(), default_dtype(), torch.random.fork_rng(devices=gpus):
        torch.default_generator.manual_seed(seed)
        if gpus:
            torch.cuda.manual_seed(seed)
        # Work within this turn, as of a callback that calls mlpws, takes turns among itself.
        token = _TURN.set(threading.Lock())
        try:
            yield
        finally:
            _TURN.reset(token)


@contextmanager
def evaluating(thing: object) -> Iterator[None]:
    """Switch off a module's dropout and fix its batch statistics, for a block. What is no module stays as it is."""
    modes = {}
    if isinstance(thing, torch.nn.Module):
        modes = {part: part.training for part in thing.modules()}
        thing.eval()
    try:
        yield
    finally:
        for part, was_training in modes.items():
            part.training = was_training
