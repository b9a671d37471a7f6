"""Helper processes: fresh interpreters that start in the background, and take work once they are ready.

Nobody waits for one, and whatever one fails to do is done by the worker that asked. `multiprocessing` is not used: it
runs the caller's script again, refuses to start from a worker of its own, and its workers outlive a killed parent.
"""

import gc
import inspect
import io
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from importlib import import_module
from queue import SimpleQueue
from typing import IO, Any, cast

import cloudpickle
import torch

from mlpws.core.digests import code_digest
from mlpws.runtime.abandoning import ABANDONED, stop_if_abandoned
from mlpws.runtime.starting import helper_process, imported
from mlpws.runtime.workers.cores import SHARE, claimed_cores

IS_ON_COPY = ContextVar("is_on_copy", default=False)
ON_REPORT: ContextVar[Callable[..., Any]] = ContextVar("on_report")
# A user's code stays here: a fresh import of it would lack whatever the user's program has changed since.
_PORTABLE = {"mlpws", "numpy", "scipy", "torch", "zuko", "pydantic", "cloudpickle", "pytorch_lightning"}
_PORTABLE |= sys.stdlib_module_names
_PRELOADED = "mlpws.problems.series.fit", "mlpws.kernels.compiling"
# Copies of more would add a third to a movie's memory, and work on such large arrays suits threads.
_MOST_BYTES = 2**25
_PLAIN_TYPES = torch.float32, torch.float64, torch.int64
_IDLE_SECONDS = 60  # after which a helper ends, and gives its memory back
_CODE = code_digest()  # now, since an upgrade may replace the files under a running program


def report(*arguments: Any) -> None:
    """For work to tell the caller how far it is. If a helper fails, the same may be told again."""
    ON_REPORT.get()(*arguments)


class _Copier(cloudpickle.Pickler):
    def reducer_override(self, part: Any) -> Any:
        """A plain tensor goes as an array, which is ten times quicker than through torch's own files."""
        if (
            type(part) is torch.Tensor
            and part.is_cpu
            and not part.requires_grad
            and part.dtype in _PLAIN_TYPES
        ):
            return torch.from_numpy, (part.numpy(),)
        return super().reducer_override(part)


class _Packer(_Copier):
    def reducer_override(self, part: Any) -> Any:
        home = type(part).__module__
        if inspect.isclass(part) or inspect.isroutine(part):
            home = getattr(part, "__module__", None) or home
        if home.partition(".")[0] not in _PORTABLE or (isinstance(part, torch.Tensor) and not part.is_cpu):
            raise pickle.PicklingError(home)
        return super().reducer_override(part)


class _Parcel(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MOST_BYTES:
            raise pickle.PicklingError("too large")
        return super().write(data)


def packed(value: Any) -> bytes | None:
    """None if it holds anything of the user's or anything on a GPU, or if it is too large."""
    with suppress(pickle.PicklingError, TypeError):
        _Packer(file := _Parcel()).dump(value)
        return file.getvalue()
    return None


def answer(work: Callable[[Any], Any], item: bytes) -> bytes:
    """The packed outcome of one packed item, on one core."""
    IS_ON_COPY.set(True)
    SHARE.set(1)
    torch.set_num_threads(1)
    _Copier(file := io.BytesIO()).dump(work(pickle.loads(item)))
    return file.getvalue()


class _Helper:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.process = process
        self.orders, self.answers = cast(IO[bytes], self.process.stdin), cast(IO[bytes], self.process.stdout)
        self.work: bytes | None = None  # the last that it was sent
        self.is_busy = False

    def attend(self) -> None:
        """Offer it for work once it is ready, and clear it away when it has ended."""
        _FREE.extend([self] * (self._received() == _CODE))
        self.process.wait()
        _STARTED.remove(self)
        for pipe in (self.orders, self.answers):
            with suppress(OSError):
                pipe.close()

    def ask(self, work: bytes, item: bytes) -> bytes | None:
        is_known, self.work, self.is_busy = work is self.work, work, True
        if (abandoned := ABANDONED.get()) and abandoned.is_set():  # too late for `stop_those_busy_with`
            self.process.kill()
        try:
            pickle.dump((None if is_known else work, item), self.orders)
            self.orders.flush()
        except (OSError, ValueError):
            return None
        while isinstance(outcome := self._received(), tuple):
            report(*outcome)
        self.is_busy = False
        _FREE.extend([self] * (outcome is not None))
        return outcome or None

    def _received(self) -> Any:
        """None once it has ended."""
        with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
            return pickle.load(self.answers)
        return None


_STARTED: list[_Helper] = []
_FREE: deque[_Helper] = deque()
_DISOWNED: list[_Helper] = []  # kept, since closing a pipe would wait for a thread that the fork left behind


def start(count: int) -> None:
    """Have at least so many, if the system allows it."""
    while len(_STARTED) < count and (process := helper_process()):
        adopt(process)


def adopt(process: subprocess.Popen[bytes]) -> None:
    _STARTED.append(helper := _Helper(process))
    threading.Thread(target=helper.attend, daemon=True).start()


def import_ahead(module: str) -> None:
    """Import it here and in the free helpers at once, and not only when their work needs it."""
    for _ in range(len(_FREE) * (module not in sys.modules)):
        threading.Thread(target=delegated, args=(packed(_load), packed(module)), daemon=True).start()
    _load(module)


def _load(module: str) -> None:
    imported(module)


def are_all_taken() -> bool:
    """Whether there are helpers, but each is busy or still starting."""
    return bool(_STARTED) and not _FREE


def delegated(work: bytes, item: bytes) -> bytes | None:
    """A helper's `answer`. None if none is free, or if it failed, so that any error arises where it can be shown."""
    try:
        helper = _FREE.pop()
    except IndexError:
        return None
    outcome = helper.ask(work, item)
    stop_if_abandoned()
    return outcome


def stop_those_busy_with(work: bytes | None) -> None:
    for helper in list(_STARTED):
        if helper.is_busy and helper.work is work:
            helper.process.kill()


def _disown() -> None:
    """In a child that the caller forked, which must neither talk to its parent's helpers nor keep them alive."""
    with open(os.devnull, "wb") as nothing:  # noqa: PTH123
        for helper in _STARTED:
            with suppress(ValueError):
                os.dup2(nothing.fileno(), helper.orders.fileno())
    _DISOWNED.extend(_STARTED)
    _STARTED.clear()
    _FREE.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)


def serve() -> None:
    """A helper's life. It ends at once when the parent's end of the pipe closes, however the parent ends."""
    answers, orders = os.fdopen(os.dup(1), "wb"), SimpleQueue[tuple[bytes | None, bytes]]()
    os.dup2(2, 1)  # so that nothing printed gets among the answers

    def send(message: Any) -> None:
        pickle.dump(message, answers)
        answers.flush()

    def listen() -> None:
        try:
            while True:
                orders.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    try:
        for name in _PRELOADED:
            import_module(name)
        gc.freeze()
        gc.enable()
        threading.Thread(target=listen).start()
        ON_REPORT.set(lambda *arguments: send(arguments))
        send(_CODE)
        with claimed_cores():
            while True:
                (new_work, item), outcome = orders.get(timeout=_IDLE_SECONDS), b""
                if new_work:
                    work = pickle.loads(new_work)
                with suppress(Exception):
                    outcome = answer(work, item)
                send(outcome)
    finally:
        os._exit(0)
