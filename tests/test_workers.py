"""These are the workers of every system. Only the ways of watching them are Linux's."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from functools import partial
from operator import call
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning import Trainer

import mlpws
from mlpws.models.drawing import simulate
from mlpws.models.laws.families import autoregressive
from mlpws.runtime import processes
from mlpws.runtime.workers import copies, cores, import_ahead, in_workers, report, usable_cores
from tests.io.reporting.offline_runs import OfflineRun
from tests.systems import Delayed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc, and forks")

# It has no `__main__` guard, as most scripts have none. It prints once its worker process has begun a long item.
BUSY_SCRIPT = """
import os, signal, sys, time
from functools import partial
from mlpws.runtime import processes
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
print("begun", flush=True)
processes.start(1)
from mlpws.runtime.workers import in_workers
while processes.are_all_taken():
    time.sleep(0.01)
{before}
work = "from mlpws.runtime.workers import report; import os, time; report(os.getpid()); time.sleep(600)"
try:
    with in_workers(exec, [work], 1, 1, partial(print, flush=True)) as done:
        list(done)
except KeyboardInterrupt:
    sys.exit(130)
"""


def pretend_cores(monkeypatch, count):
    monkeypatch.setattr(cores, "allowed_cores", lambda: count)


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def outcomes(work, items, **options):
    with in_workers(work, items, portable_seconds=1, **options) as done:
        return list(done)


def living_processes():
    """The session of each process, by its id."""
    sessions = {}
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, _, _, session = (path / "stat").read_text().rpartition(") ")[2].split()[:4]
            if state != "Z":
                sessions[int(path.name)] = int(session)
    return sessions


@contextmanager
def running(script, directory):
    """A script in a session of its own, by which all the processes that it starts are known."""
    (directory / "script.py").write_text(script)
    with subprocess.Popen(
        [sys.executable, directory / "script.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def assert_ends_cleanly(process, code=0):
    """It and all that it started have ended, without a complaint. Return the rest of its output."""
    out, err = process.communicate(timeout=240)
    assert (process.returncode, err) == (code, "")
    wait_until(lambda: process.pid not in living_processes().values())
    return out


@pytest.fixture(scope="module", autouse=True)
def _no_process_for_later_tests():
    yield
    processes.stop_all()


@pytest.fixture
def worker(monkeypatch):
    """Two cores, and the id of a worker process that is ready."""
    pretend_cores(monkeypatch, 2)
    processes.start(1)
    wait_until(lambda: not processes.are_all_taken())
    (pid,) = outcomes(call, [os.getpid])
    assert pid != os.getpid()
    return pid


def test_outcomes_come_in_order_and_all_reports_come_before_them(worker):
    assert outcomes(abs, range(0, -50, -1)) == list(range(50))
    told = []
    assert outcomes(call, [partial(report, "epoch", 1)], on_report=lambda *said: told.append(said)) == [None]
    assert told == [("epoch", 1)]


def test_an_error_reaches_the_caller_as_itself_and_the_process_goes_on(worker):
    with pytest.raises(ValueError, match="'x'"):
        outcomes(int, ["x"])
    assert outcomes(call, [os.getpid]) == [worker]


def test_a_process_imports_ahead(worker):
    assert "tabnanny" not in sys.modules
    import_ahead("tabnanny")
    del sys.modules["tabnanny"]
    assert outcomes(eval, ["'tabnanny' in __import__('sys').modules"]) == [True]


def test_the_users_code_and_large_arrays_stay_in_the_users_process(worker):
    def place_of(cargo):
        """The process that does an item which holds this."""
        return outcomes(call, [partial(eval, "__import__('os').getpid()", {"cargo": cargo})])[0]

    assert outcomes(lambda _: os.getpid(), [0]) == [os.getpid()]
    assert place_of(Delayed(1)) == place_of(np.zeros(2**23)) == os.getpid()
    assert place_of(autoregressive([0.5])) == worker


def test_an_estimate_is_the_same_on_one_core_on_threads_and_with_a_process(monkeypatch, worker):
    trials = simulate(autoregressive([]), Delayed(2, spikes=True), 1, 1500, np.random.default_rng(0))
    pack, delegate, delegated = copies.packed, copies.do_in_free_process, []

    def estimate(count):
        pretend_cores(monkeypatch, count)
        result = mlpws.estimate(trials.s, trials.x, trainer={"max_epochs": 2})
        return result.val_loss, result.mi, result.mi_plain, result.rate_bits, result.particles

    turn = threading.Lock()

    def counted(*given):
        with turn:
            outcome = delegate(*given)
        delegated.append(outcome is not None)
        return outcome

    monkeypatch.setattr(copies, "packed", lambda part: pack(part) or pytest.fail(f"{part} is not portable"))
    monkeypatch.setattr(copies, "do_in_free_process", counted)
    # Every item waits for the process, so that their number does not depend on which thread is quicker.
    monkeypatch.setattr(processes, "are_all_taken", lambda: False)
    with_a_process = estimate(2)
    assert len(delegated) >= 8
    assert all(delegated)
    monkeypatch.setattr(processes, "start", lambda _: None)
    monkeypatch.setattr(processes, "take_free", lambda: None)
    assert estimate(1) == estimate(3) == with_a_process


def test_networks_train_in_a_process_as_here_and_their_losses_and_rates_reach_wandb(
    program, monkeypatch, worker
):
    s, noise = np.random.default_rng(0).normal(size=(2, 50, 10))
    np.savez("cell.npz", s=s[..., None], x=(s + noise)[..., None])
    words = "dataset=file dataset.path=cell.npz task=fit model=lstm trainer.max_epochs=2 checkpoint_seconds=0"
    here, fit = [], Trainer.fit
    monkeypatch.setattr(Trainer, "fit", lambda *given, **named: here.append(1) or fit(*given, **named))
    assert program.call(words, "logger=wandb") == 0, program.err
    shared, history = program.directory, pd.DataFrame(OfflineRun(program.directory).history)
    assert len(here) < 5
    assert list(history.filter(regex="_(learning_rate|val_loss)$").count()) == [2] * 8
    pretend_cores(monkeypatch, 1)
    monkeypatch.setattr(processes, "take_free", lambda: None)
    assert program.call(words) == 0
    assert (shared / "training.csv").read_text() == (program.directory / "training.csv").read_text()


def test_the_work_of_a_killed_process_is_done_here(worker):
    work = f"__import__('os').getpid() == {worker} and __import__('os').kill({worker}, 9)"
    assert outcomes(eval, [work]) == [False]
    assert worker not in living_processes()
    assert outcomes(call, [os.getpid]) == [os.getpid()]


def test_nobody_waits_for_a_process_that_is_still_starting(tmp_path):
    (tmp_path / "numba.py").write_text(
        "import time; time.sleep(600)"
    )  # which only the worker process imports
    script = (
        "import operator, os, sys\n"
        "from mlpws.runtime import processes\n"
        "from mlpws.runtime.workers import in_workers\n"
        "processes.start(1)\n"
        "with in_workers(operator.call, [os.getpid] * 3, portable_seconds=100) as done:\n"
        "    assert set(done) == {os.getpid()}\n"
        "assert processes.are_all_taken()\n"
    )
    with running(script, tmp_path) as process:
        assert_ends_cleanly(process)


@pytest.mark.parametrize(
    ("send", "number", "code"),
    [(os.kill, signal.SIGTERM, -signal.SIGTERM), (os.killpg, signal.SIGINT, 130)],
    ids=["SIGTERM", "Ctrl-C"],
)
def test_a_signal_ends_a_script_and_all_its_processes(tmp_path, send, number, code):
    with running(BUSY_SCRIPT.format(before=""), tmp_path) as process:
        assert process.stdout.readline() == "begun\n"
        assert int(process.stdout.readline()) != process.pid
        send(process.pid, number)
        assert assert_ends_cleanly(process, code) == ""


def test_no_worker_outlives_a_killed_parent_though_a_forked_child_does(tmp_path):
    fork = "import warnings; warnings.simplefilter('ignore'); "  # Python 3.12 warns of a fork among threads
    fork += "child = os.fork() or time.sleep(600); print(child, flush=True)"
    with running(BUSY_SCRIPT.format(before=fork), tmp_path) as process:
        _, child, worker = (process.stdout.readline() for _ in range(3))
        process.kill()
        wait_until(lambda: int(worker) not in living_processes())
        os.kill(int(child), signal.SIGKILL)  # which fails if it has ended
        assert_ends_cleanly(process, -signal.SIGKILL)


def test_a_process_starts_beside_the_imports_of_a_task_if_a_core_is_free(tmp_path):
    script = (
        "import gc, multiprocessing\n"
        "frozen = gc.get_freeze_count()\n"
        "import mlpws\n"
        "from mlpws.runtime import processes\n"
        "for name, cores in ('load_result', 2), ('fit', 1), ('pairwise', 2):\n"
        "    processes.allowed_cores = lambda: cores\n"
        "    getattr(mlpws, name)\n"
        "    print(len(multiprocessing.active_children()))\n"
        "assert gc.isenabled() and gc.get_freeze_count() == frozen\n"
    )
    with running(script, tmp_path) as process:
        assert assert_ends_cleanly(process).split() == ["0", "0", "1"]


def test_work_can_be_spread_within_the_worker_of_another_pool(tmp_path):
    script = (
        "import joblib\n"
        "def is_spread():\n"
        "    import operator, os, time\n"
        "    from mlpws.runtime import processes\n"
        "    processes.start(1)\n"
        "    from mlpws.runtime.workers import in_workers\n"
        "    while processes.are_all_taken():\n"
        "        time.sleep(0.01)\n"
        "    with in_workers(operator.call, [os.getpid], portable_seconds=1) as done:\n"
        "        return list(done) != [os.getpid()]\n"
        "assert joblib.Parallel(2)([joblib.delayed(is_spread)()]) == [True]\n"
    )
    with running(script, tmp_path) as process:
        assert_ends_cleanly(process)


@pytest.mark.skipif(torch.cuda.is_available(), reason="torch's optimisers start CUDA, which no fork survives")
def test_an_estimate_can_follow_another_in_a_forked_pool_of_daemons(tmp_path, monkeypatch):
    script = (
        "import multiprocessing, mlpws\n"
        "def run(_):\n"
        "    data = mlpws.simulate('example2', n_train=1200, n_val=50, n_test=50)\n"
        "    return mlpws.estimate(data, trainer={'max_epochs': 1}, particles=4).mi\n"
        "first = run(0)\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    assert pool.map_async(run, [0]).get(120) == [first]\n"
    )
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with running(script, tmp_path) as process:
        _, err = process.communicate(timeout=240)
        assert process.returncode == 0, err


@pytest.mark.parametrize("limits", [(3, 8, 8), (8, 3, 8), (8, 8, 3)])
def test_the_tightest_limit_sets_the_cores(monkeypatch, limits):
    monkeypatch.setattr(torch, "get_num_threads", lambda: limits[0])
    monkeypatch.setattr(joblib, "cpu_count", lambda: limits[1])
    monkeypatch.setenv("OMP_NUM_THREADS", f"{limits[2]},1")
    assert usable_cores() == 3


def test_no_fold_learns_from_its_own_test_data():
    trials = simulate(autoregressive([]), Delayed(2), 50, 30, np.random.default_rng(0))
    changed = trials.x.copy()
    changed[2::5] += 1  # the first fold's test trials
    before, after = (mlpws.fit(trials.s, x, trainer={"max_epochs": 2}) for x in (trials.x, changed))
    losses = [
        each.to_frame().query("model.str.endswith('fold1')").reset_index(drop=True)
        for each in (before, after)
    ]
    assert losses[0].equals(losses[1])
    assert before.val_loss != after.val_loss


def test_threads_are_wholly_gone_before_the_caller_can_fork(monkeypatch):
    pretend_cores(monkeypatch, 2)

    def work(_):
        torch.ones(64, 64) @ torch.ones(64, 64)
        return threading.get_native_id()

    for _ in range(200):
        with in_workers(work, range(2)) as done:
            ended = list(done)
        assert not any(Path(f"/proc/self/task/{each}").exists() for each in ended)


def test_ctrl_c_while_a_thread_starts_leaves_it_no_work(monkeypatch):
    start, started, done = threading.Thread.start, [], []

    def start_and_interrupt(thread):
        start(thread)
        started.append(thread)
        time.sleep(0.05)  # in which a thread that did not wait would do its item
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "start", start_and_interrupt)
    with pytest.raises(KeyboardInterrupt), in_workers(done.append, [1]):
        pass
    started[0].join()
    assert done == []
