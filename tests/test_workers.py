import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import torch

import mlpws
from mlpws.data.simulated import simulate
from mlpws.inputs.families import autoregressive
from mlpws.workers import in_workers, report, sharing
from tests.systems import Delayed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only there are workers forked")


@pytest.fixture(autouse=True)
def two_cores():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def is_alive(pid):
    stat = Path(f"/proc/{pid}/stat")
    return stat.exists() and ") Z " not in stat.read_text()


@pytest.mark.parametrize("seconds", [0, 100], ids=["threads", "processes"])
def test_outcomes_come_in_order_with_their_reports_and_errors(seconds):
    def work(item):
        report(item, os.getpid())
        if item == 3:
            raise mlpws.MlpwsError("the fourth")
        return torch.full((2,), item)

    reports = {}
    with in_workers(work, range(5), forkable_seconds=seconds, on_report=reports.__setitem__) as outcomes:
        assert [next(outcomes).tolist() for _ in range(3)] == [[0, 0], [1, 1], [2, 2]]
        with pytest.raises(mlpws.MlpwsError, match="the fourth"):
            next(outcomes)
    children = set(reports.values()) - {os.getpid()}
    assert ({0, 1, 2, 3} <= reports.keys(), len(children)) == (True, 2 if seconds else 0)
    assert not any(map(is_alive, children))


def test_a_worker_that_is_killed_is_an_error_and_no_hang():
    def work(_):
        os.kill(os.getpid(), signal.SIGKILL) if os.getpid() != parent else None

    parent = os.getpid()
    with (
        pytest.raises(mlpws.MlpwsError, match="ended from outside"),
        in_workers(work, [0, 1], 1, 100) as outcomes,
    ):
        list(outcomes)


def test_no_worker_outlives_a_killed_parent():
    script = (
        "import os, time, torch; from mlpws.workers import in_workers; torch.set_num_threads(2)\n"
        "def work(_): os.write(1, b'%d\\n' % os.getpid()); time.sleep(60)\n"
        "with in_workers(work, [0, 1], 1, 100) as done: list(done)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        children = [int(parent.stdout.readline()) for _ in range(2)]
        parent.kill()
        parent.stdout.read()  # which ends when the last of them has
    deadline = time.monotonic() + 30
    while any(map(is_alive, children)) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert (parent.pid in children, any(map(is_alive, children))) == (False, False)


def test_an_estimate_is_the_same_on_one_core_on_threads_and_in_processes(monkeypatch):
    trials = simulate(autoregressive([]), Delayed(2, spikes=True), 1, 1500, np.random.default_rng(0))
    forks, fork, found = [], os.fork, []
    monkeypatch.setattr(os, "fork", lambda: forks.append(1) or fork())
    for cores, worth_forking in ((1, 0), (3, np.inf), (2, 0)):
        torch.set_num_threads(cores)
        monkeypatch.setattr(sharing, "_WORTH_FORKING", worth_forking)
        assert not forks
        result = mlpws.estimate(trials.s, trials.x, trainer={"max_epochs": 2})
        found.append((result.val_loss, result.mi, result.mi_plain, result.rate_bits, result.particles))
    assert (len(set(found)), len(forks) >= 8) == (1, True)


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


def test_threads_are_wholly_gone_before_anything_can_fork():
    def work(_):
        torch.ones(64, 64) @ torch.ones(64, 64)
        return threading.get_native_id()

    for _ in range(200):
        with in_workers(work, range(2)) as done:
            threads = list(done)
        assert not any(Path(f"/proc/self/task/{each}").exists() for each in threads)
