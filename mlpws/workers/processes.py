"""Work in forked processes, which inherit the data and the loaded libraries and so start at once.

`multiprocessing` is not used: its workers outlive a killed parent, and it refuses to start from a worker of its own.
"""

import os
import pickle
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe, wait
from queue import SimpleQueue
from typing import Any, NoReturn

from mlpws.errors import MlpwsError
from mlpws.workers.threads import Done, Item, become_worker


@contextmanager
def in_processes(
    work: Callable[[Item], Done], items: Sequence[Item], workers: int, on_report: Callable[..., Any]
) -> Iterator[Iterator[Done]]:
    children: dict[Connection, int] = {}
    try:
        for _ in range(workers):
            ours, theirs = Pipe()
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of other threads
                child = os.fork()
            if not child:
                _serve(lambda index: work(items[index]), theirs, inherited=[ours, *children])
            children[ours] = child
            theirs.close()
        yield _outcomes(list(children), len(items), on_report)
    finally:
        for connection, child in children.items():
            connection.close()
            with suppress(ChildProcessError, ProcessLookupError):  # if the caller reaps all children itself
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _outcomes(connections: list[Connection], count: int, on_report: Callable[..., Any]) -> Iterator[Any]:
    waiting, finished = iter(range(count)), {}
    for connection, index in zip(connections, waiting, strict=False):
        connection.send(index)
    for wanted in range(count):
        while wanted not in finished:
            for ready in wait(connections, timeout=0.1):
                assert isinstance(ready, Connection)
                index, content = _received(ready)
                if index is None:
                    on_report(*content)
                    continue
                finished[index] = content
                if (following := next(waiting, None)) is not None:
                    ready.send(following)
        outcome, error = finished.pop(wanted)
        if error:
            raise error
        yield outcome


def _received(connection: Connection) -> Any:
    try:
        return pickle.loads(connection.recv_bytes())
    except (EOFError, ConnectionError):
        raise MlpwsError(
            "A worker process was ended from outside, most likely for lack of memory; OMP_NUM_THREADS=1 needs less."
        ) from None


def _serve(work: Callable[[int], Any], connection: Connection, inherited: list[Connection]) -> NoReturn:
    """The child's life, which ends when the parent's end of the pipe closes, however the parent ends."""

    def send(index: int | None, content: Any) -> None:
        # Not `send`, with which torch would pass tensors through shared memory.
        connection.send_bytes(pickle.dumps((index, content)))

    def run() -> None:
        become_worker(threading.Event(), lambda *arguments: send(None, arguments))
        try:
            while True:
                index = orders.get()
                try:
                    send(index, (work(index), None))
                except Exception as error:
                    error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                    send(index, (None, error))
        finally:
            os._exit(1)

    try:
        for other in inherited:
            other.close()
        for number in signal.valid_signals():
            if callable(signal.getsignal(number)):  # the parent alone acts on these
                signal.signal(number, signal.SIG_IGN)
        orders: SimpleQueue[int] = SimpleQueue()
        # A new thread also gets a new OpenMP team, where the inherited one would hang.
        threading.Thread(target=run).start()
        while True:
            orders.put(connection.recv())
    finally:
        os._exit(0)
