"""Worker processes: fresh interpreters that start in the background, and take calls once they are ready.

loky, which comes with joblib, starts each without running the user's script again, carries calls and results, and
notices a crash. This module adds what loky lacks: nobody waits for a process to start, a call can send messages while
it runs, and no process outlives its parent. It does not import torch, so that a process can start before that wait.
"""

import atexit
import gc
import math
import multiprocessing.util
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

import joblib
from joblib.externals import loky

from mlpws.core.digests import code_digest
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.runtime.importing import without_garbage_collection, without_working_directory

# What a process imports before it counts as ready.
_NUMERICAL_MODULES = "mlpws.problems.series.fit", "mlpws.kernels.compiling"
_ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "CUDA_VISIBLE_DEVICES": ""}
_MOST_PROCESSES = 64  # each takes nine file descriptors here, of which Linux usually allows 1024
_IDLE_SECONDS = 60  # without a call, after which a process ends and gives its memory back
_POLL_SECONDS = 0.05  # between two looks at a call's messages
_CODE = code_digest()  # taken now, since an upgrade may replace the files under a running program

_started: list["WorkerProcess"] = []
_free: list["WorkerProcess"] = []  # those that are ready and have no call
_starting = threading.Lock()
_to_parent: Connection  # set only within a worker process

# Without pgrep or psutil, loky warns that it cannot look for children of a process that it kills. Ours have none.
warnings.filterwarnings("ignore", "Failed to kill subprocesses", module="joblib")


def allowed_cores() -> int:
    """Return the fewest cores that the affinity, a container's quota, OMP_NUM_THREADS and torch's threads allow."""
    limits = [joblib.cpu_count()]
    with suppress(KeyError, AttributeError):  # torch is not imported yet
        limits.append(sys.modules["torch"].get_num_threads())
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["OMP_NUM_THREADS"].partition(",")[0]))
    return max(min(limits), 1)


class WorkerProcess:
    """One process, with an executor of its own, so that it can be started and killed without the others."""

    def __init__(self) -> None:
        self.last_work: bytes | None = None  # which it still holds, and so need not be sent again
        self._free_since = math.inf
        # The pipe brings the process's messages. When this end closes, as it does however we end, the process exits.
        self._pipe, far_end = multiprocessing.Pipe()
        import_path = without_working_directory(sys.path)
        with far_end, _environment_for_loky(import_path):
            self._executor = loky.ProcessPoolExecutor(
                max_workers=1, initializer=_set_up_process, initargs=(far_end, import_path), env=_ONE_CORE
            )
            self._executor.submit(os.getpid)  # loky starts the process only with a first call

    def call(self, function: Callable[..., Any], *arguments: Any, on_message: Callable[[Any], None]) -> Any:
        """Return `function(*arguments)` from a process that `take_free` gave, which is then free again.

        If the call fails or the process dies, this returns None. A process whose work is abandoned is killed.
        """
        try:
            future = self._executor.submit(function, *arguments)
        except (BrokenExecutor, RuntimeError):  # it has died while it was free, or has been stopped
            self.stop()
            return None
        try:
            for message in self._messages_until_done(future):
                on_message(message)
        finally:
            has_succeeded = future.done() and future.exception() is None
            if has_succeeded:
                self._set_free()
            else:
                self.stop()
        return future.result() if has_succeeded else None

    def begin_import(self, module: str) -> None:
        with suppress(BrokenExecutor, RuntimeError):
            self._executor.submit(_import, module)

    def attend(self) -> None:
        """Offer the process for work once it is ready with the same code as ours, and stop it when it has been idle."""
        with suppress(EOFError, OSError):  # it has died while starting
            if self._pipe.recv() == _CODE:
                self._set_free()
                while self in _started and not self._take_if_idle():
                    time.sleep(1)
        self.stop()

    def stop(self) -> None:
        """Kill the process, unless that has been done."""
        _remove(self, _free)
        if _remove(self, _started):
            self._executor.shutdown(kill_workers=True)

    def disown(self) -> None:
        self._pipe.close()

    def _messages_until_done(self, future: Future[Any]) -> Iterator[Any]:
        with suppress(EOFError, OSError):  # the process has died
            is_done = False
            while not is_done:
                is_done = bool(wait([future], _POLL_SECONDS).done)
                stop_if_abandoned()
                while self._pipe.poll():
                    yield self._pipe.recv()

    def _set_free(self) -> None:
        self._free_since = time.monotonic()
        _free.append(self)

    def _take_if_idle(self) -> bool:
        return time.monotonic() - self._free_since > _IDLE_SECONDS and _remove(self, _free)


def start(count: int) -> None:
    """Have at least `count` processes, without waiting for them. Where none can be had, threads do all the work."""
    is_forbidden = multiprocessing.current_process().daemon  # as in a `multiprocessing.Pool`
    if is_forbidden or not sys.executable or getattr(sys, "frozen", False):
        return
    with _starting, suppress(Exception):  # a system can refuse processes or semaphores in many ways
        while len(_started) < min(count, _MOST_PROCESSES):
            process = WorkerProcess()
            _started.append(process)
            threading.Thread(target=process.attend, daemon=True).start()
            if multiprocessing.parent_process():
                # As another pool's worker, we would wait for our children at exit. loky's queues close at priority 10.
                multiprocessing.util.Finalize(None, stop_all, exitpriority=20)


def stop_all() -> None:
    for process in list(_started):
        process.stop()


def take_free() -> WorkerProcess | None:
    """Return a process that is ready for one `call`, if there is any."""
    try:
        return _free.pop()
    except IndexError:
        return None


def are_all_taken() -> bool:
    """Whether there are processes, but each is busy or still starting."""
    return bool(_started) and not _free


def import_ahead(module: str) -> None:
    """Import a module here and in the free processes at the same time, and not only when their work needs it."""
    if module not in sys.modules:
        for process in list(_free):
            process.begin_import(module)
    _import(module)


def send_to_parent(message: Any) -> None:
    """Hand a message from within a worker process to the `on_message` of the call that is running."""
    _to_parent.send(message)


def _import(module: str) -> None:
    if module in sys.modules:
        import_module(module)  # which waits if another thread is still importing it
        return
    with without_garbage_collection():
        import_module(module)


def _remove(process: WorkerProcess, among: list[WorkerProcess]) -> bool:
    """Take a process off a list, and return whether it was on it. Of several threads that try, one succeeds."""
    try:
        among.remove(process)
    except ValueError:
        return False
    return True


@contextmanager
def _environment_for_loky(import_path: list[str]) -> Iterator[None]:
    """Set variables for a moment, for a new process and for the two with which loky keeps track of its semaphores."""
    variables = {
        "PYTHONSAFEPATH": "1",  # or they would look for modules in the working directory first
        "PYTHONPATH": os.pathsep.join(import_path),
        # Once a run is killed, the tracker removes the semaphores, and need not call them a leak.
        "PYTHONWARNINGS": "ignore:::joblib.externals.loky.backend.resource_tracker",
    }
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def _disown_all() -> None:
    """Let go of the processes in a child that the user forked, which must neither call them nor keep them alive."""
    for process in _started:
        process.disown()
    _started.clear()
    _free.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_starting.acquire, after_in_parent=_starting.release, after_in_child=_starting.release
    )
    os.register_at_fork(after_in_child=_disown_all)


# The functions below run in a worker process.


def _set_up_process(to_parent: Connection, import_path: list[str]) -> None:
    global _to_parent
    _to_parent = to_parent
    sys.path[:] = import_path  # loky has put the parent's in its place
    signal.signal(
        signal.SIGINT, signal.SIG_IGN
    )  # Ctrl-C reaches the whole group, and is the parent's to answer
    with open(os.devnull, "wb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 1)
        os.dup2(nothing.fileno(), 2)
    for name in [name for name in os.environ if name.startswith("PL_")]:
        del os.environ[name]  # Lightning's `seed_everything` sets one that would reseed our Trainers
    # loky would take the growth of our caches for a leak, and replace the process. It has no option for that.
    loky.process_executor._MEMORY_LEAK_CHECK_DELAY = math.inf
    # loky waits for the process when the parent exits. So it imports in the background, and exits without tidying up.
    atexit.register(os._exit, 0)
    threading.Thread(target=_get_ready, daemon=True).start()
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _get_ready() -> None:
    try:
        for module in _NUMERICAL_MODULES:
            _import(module)
    except Exception:
        os._exit(1)
    gc.freeze()
    send_to_parent(_CODE)


def _exit_with_parent() -> None:
    """Wait for the pipe to close, on which the parent never sends anything, and then exit at once."""
    try:
        _to_parent.poll(None)
    finally:
        os._exit(0)
