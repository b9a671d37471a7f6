"""Work on copies: packing work and its items as bytes, and doing it here or in a worker process.

A copy can lie differently in memory from its original, and so round differently. Work that may go to a process is
therefore done on copies wherever it runs, and its digits never depend on where that was.
"""

import inspect
import io
import pickle
import sys
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import cloudpickle
import torch

from mlpws.runtime import processes
from mlpws.runtime.workers.cores import SHARE, claimed_cores

IS_ON_COPY = ContextVar("is_on_copy", default=False)  # such work is not spread any further
ON_REPORT: ContextVar[Callable[..., Any]] = ContextVar("on_report")

# Only code of these packages goes to a process. A fresh import of the user's would lack what their program has changed.
_PORTABLE_PACKAGES = {
    *("mlpws", "numpy", "scipy", "torch", "zuko", "pydantic", "cloudpickle", "pytorch_lightning"),
    *sys.stdlib_module_names,
}
# Copies of more would add a third to a movie's memory, and work on such large arrays suits threads.
_MOST_BYTES = 2**25
_NUMPY_DTYPES = torch.float32, torch.float64, torch.int64

_work_in_process: Callable[[Any], Any]  # within a worker process, the work that it was last sent


def report(*arguments: Any) -> None:
    """Tell the `on_report` of `in_workers` how far the work is. If a process fails, the same may be told again."""
    ON_REPORT.get()(*arguments)


def packed(value: Any) -> bytes | None:
    """Return a value as bytes for a process. None if it holds the user's code or a tensor on a GPU, or is too large."""
    file = _LimitedFile()
    try:
        _PortablePickler(file).dump(value)
    except (pickle.PicklingError, TypeError):
        return None
    return file.getvalue()


def do_here(work: Callable[[Any], Any], item: bytes) -> bytes:
    """Return the packed outcome of one packed item, found in this thread and on one core."""
    IS_ON_COPY.set(True)
    SHARE.set(1)
    torch.set_num_threads(1)
    file = io.BytesIO()
    with torch.no_grad():
        _QuickPickler(file).dump(work(pickle.loads(item)))
    return file.getvalue()


def do_in_free_process(work: bytes, item: bytes) -> bytes | None:
    """Return the packed outcome of one packed item from a worker process, or None if none is free or the work fails."""
    process = processes.take_free()
    if process is None:
        return None
    new_work = None if work is process.last_work else work
    process.last_work = work
    return process.call(_do_as_process, new_work, item, on_message=lambda arguments: report(*arguments))


def _do_as_process(new_work: bytes | None, item: bytes) -> bytes | None:
    global _work_in_process
    if new_work is not None:
        _work_in_process = pickle.loads(new_work)
    ON_REPORT.set(lambda *arguments: processes.send_to_parent(arguments))
    try:
        with claimed_cores():
            return do_here(_work_in_process, item)
    except Exception:  # the parent does the item again, and so meets the very error, with its traceback
        return None


class _QuickPickler(cloudpickle.Pickler):
    """A pickler that writes a plain tensor as an array, which is ten times quicker than torch's own way."""

    def reducer_override(self, part: Any) -> Any:
        is_plain_tensor = type(part) is torch.Tensor and part.is_cpu and not part.requires_grad
        if is_plain_tensor and part.dtype in _NUMPY_DTYPES:
            return torch.from_numpy, (part.numpy(),)
        return super().reducer_override(part)


class _PortablePickler(_QuickPickler):
    """A pickler that refuses whatever has to stay in this process."""

    def reducer_override(self, part: Any) -> Any:
        module = type(part).__module__
        if inspect.isclass(part) or inspect.isroutine(part):
            module = getattr(part, "__module__", None) or module
        if module.partition(".")[0] not in _PORTABLE_PACKAGES:
            raise pickle.PicklingError(f"{module} is not portable")
        if isinstance(part, torch.Tensor) and not part.is_cpu:
            raise pickle.PicklingError("worker processes have no GPU")
        return super().reducer_override(part)


class _LimitedFile(io.BytesIO):
    """A file in memory that stops a pickler before it has made too large a copy."""

    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MOST_BYTES:
            raise pickle.PicklingError("too large")
        return super().write(data)
