"""These are the workers of every system. Only the ways of watching them are Linux's."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from operator import call
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning import Trainer

import mlpws
from mlpws.models.drawing import simulate
from mlpws.models.laws.families import autoregressive
from mlpws.runtime import machine
from mlpws.runtime.workers import cores
from mlpws.runtime.workers import helpers
from mlpws.runtime.workers import in_workers
from mlpws.runtime.workers import threads
from mlpws.runtime.workers import usable_cores
from tests.io.reporting.offline_runs import OfflineRun
from tests.systems import Delayed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc, and forks")


def pretend(monkeypatch, count):
    monkeypatch.setattr(cores, "usable_cores", lambda: cores.SHARE.get() or count)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def helper(monkeypatch):
    """Two cores, and a helper that is ready."""
    pretend(monkeypatch, 2)
    wait_until(lambda: all(each.process.poll() is None for each in helpers._STARTED))
    helpers.start(1)
    wait_until(lambda: helpers._FREE and helpers._FREE[-1].process.poll() is None)
    return helpers._FREE[-1].process


def is_alive(pid):
    stat = Path(f"/proc/{pid}/stat")
    return stat.exists() and ") Z " not in stat.read_text()


def outcomes(work, items):
    with in_workers(work, items, portable_seconds=100) as done:
        return list(done)


def test_outcomes_come_in_order_and_errors_arise_here(helper):
    assert outcomes(call, [os.getpid]) == [helper.pid]
    assert outcomes(abs, range(0, -50, -1)) == list(range(50))
    with pytest.raises(ValueError, match="'x'"):
        outcomes(int, ["1", "x"])
    assert outcomes(call, [os.getpid]) == [helper.pid]


def test_a_helper_imports_ahead_and_is_then_free_again(helper):
    assert "tabnanny" not in sys.modules
    helpers.import_ahead("tabnanny")
    question = helpers.packed(eval), helpers.packed("'tabnanny' in __import__('sys').modules")
    wait_until(lambda: pickle.loads(helpers.delegated(*question) or pickle.dumps(False)))
    assert sys.modules.pop("tabnanny")


def test_the_users_code_stays_in_the_users_process(helper):
    assert outcomes(lambda _: os.getpid(), [0]) == [os.getpid()]
    assert helpers.packed(Delayed(1)) is None
    assert helpers.packed(np.zeros(2**23)) is None
    assert helpers.packed(autoregressive([0.5]))


def test_the_work_of_a_killed_helper_is_done_here(helper):
    threading.Timer(0.2, helper.kill).start()
    assert outcomes(call, [partial(time.sleep, 0.5), partial(abs, -1)]) == [None, 1]
    wait_until(lambda: not is_alive(helper.pid))
    assert outcomes(call, [os.getpid]) != [helper.pid]


def test_leaving_the_block_ends_a_busy_helper(helper):
    with in_workers(time.sleep, [600], portable_seconds=100):
        wait_until(lambda: not helpers._FREE)
    wait_until(lambda: not is_alive(helper.pid))


def test_no_helper_outlives_a_killed_parent_though_a_forked_child_does():
    script = (
        "import os, time; from mlpws.runtime.workers import helpers, in_workers; helpers.start(1)\n"
        "while not helpers._FREE: time.sleep(0.01)\n"
        "child = os.fork() or time.sleep(600)\n"
        "with in_workers(time.sleep, [600], 1, 100) as done:\n"
        "    print(helpers._STARTED[0].process.pid, child, flush=True); list(done)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        helper, child = map(int, parent.stdout.readline().split())
        parent.kill()
    try:
        wait_until(lambda: not is_alive(helper))
        assert is_alive(child)
    finally:
        os.kill(child, signal.SIGKILL)


@pytest.mark.parametrize(("name", "count", "expected"), [("fit", 2, 1), ("fit", 1, 0), ("load_result", 2, 0)])
def test_a_helper_starts_beside_the_imports_of_a_task_if_a_core_is_free(name, count, expected):
    script = (
        f"import gc, sys, mlpws.runtime.starting as s, mlpws; s.allowed_cores = lambda: {count}; mlpws.{name}\n"
        "assert gc.isenabled() and not gc.get_freeze_count()\n"
        "print(len(getattr(sys.modules.get('mlpws.runtime.workers.helpers'), '_STARTED', ())))"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script])) == expected


def test_an_estimate_is_the_same_on_one_core_on_threads_and_with_a_helper(monkeypatch, helper):
    trials = simulate(autoregressive([]), Delayed(2, spikes=True), 1, 1500, np.random.default_rng(0))
    delegated, answers, found = helpers.delegated, [], []
    monkeypatch.setattr(threads, "_WORTH_COPYING", 0)
    monkeypatch.setattr(threads, "_WORTH_A_HELPER", np.inf)
    monkeypatch.setattr(os, "fork", None)
    pack = helpers.packed
    monkeypatch.setattr(
        helpers, "packed", lambda part: pack(part) or pytest.fail(f"{part} cannot reach a helper")
    )

    def counted(*given):
        answers.append(delegated(*given))
        return answers[-1]

    for count, delegate in ((2, counted), (1, lambda *_: None), (3, lambda *_: None)):
        pretend(monkeypatch, count)
        monkeypatch.setattr(helpers, "delegated", delegate)
        result = mlpws.estimate(trials.s, trials.x, trainer={"max_epochs": 2})
        found.append((result.val_loss, result.mi, result.mi_plain, result.rate_bits, result.particles))
    assert (len(set(found)), sum(map(bool, answers)) >= 8) == (1, True)


def test_networks_train_in_a_helper_as_here_and_their_losses_and_rates_reach_wandb(
    program, monkeypatch, helper
):
    s, noise = np.random.default_rng(0).normal(size=(2, 50, 10))
    np.savez("cell.npz", s=s[..., None], x=(s + noise)[..., None])
    monkeypatch.setattr(threads, "_WORTH_COPYING", 0)
    words = "dataset=file dataset.path=cell.npz task=fit model=lstm trainer.max_epochs=2 checkpoint_seconds=0"
    here, fit = [], Trainer.fit
    monkeypatch.setattr(Trainer, "fit", lambda *given, **named: here.append(1) or fit(*given, **named))
    assert program.call(words, "logger=wandb") == 0, program.err
    shared, history = program.directory, pd.DataFrame(OfflineRun(program.directory).history)
    assert len(here) < 5
    assert list(history.filter(regex="_(learning_rate|val_loss)$").count()) == [2] * 10
    pretend(monkeypatch, 1)
    monkeypatch.setattr(helpers, "delegated", lambda *_: None)
    assert program.call(words) == 0
    assert (shared / "training.csv").read_text() == (program.directory / "training.csv").read_text()


def test_an_estimate_can_follow_another_in_a_forked_pool(tmp_path):
    (tmp_path / "script.py").write_text(
        "import multiprocessing, mlpws\n"
        "def run(_):\n"
        "    data = mlpws.simulate('example2', n_train=1200, n_val=50, n_test=50)\n"
        "    return mlpws.estimate(data, trainer={'max_epochs': 1}, particles=4).mi\n"
        "first = run(0)\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    assert pool.map_async(run, [0]).get(120) == [first]\n"
    )
    subprocess.run(
        [sys.executable, tmp_path / "script.py"], env=os.environ | {"OMP_NUM_THREADS": "2"}, check=True
    )


@pytest.mark.parametrize(
    ("groups", "files", "quotas"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, [3]),
        ("0::/", {"cpu.max": "50000 100000"}, [1]),
        (
            "3:cpu,cpuacct:/x\n2:memory:/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400", "cpu,cpuacct/cpu.cfs_period_us": "100"},
            [4],
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, []),
    ],
)
def test_quotas_are_read_from_either_version_of_cgroups(tmp_path, groups, files, quotas):
    for name, text in (files | {"groups": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(machine.cgroup_quotas(tmp_path / "groups", tmp_path)) == quotas


@pytest.mark.parametrize("limits", [(3, 8, 8, 8), (8, 3, 8, 8), (8, 8, 3, 8), (8, 8, 8, 3)])
def test_the_tightest_limit_sets_the_cores(monkeypatch, limits):
    monkeypatch.setattr(torch, "get_num_threads", lambda: limits[0])
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(limits[1]))
    monkeypatch.setattr(machine, "cgroup_quotas", lambda: [limits[2]])
    monkeypatch.setenv("OMP_NUM_THREADS", f"{limits[3]},1")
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
    pretend(monkeypatch, 2)

    def work(_):
        torch.ones(64, 64) @ torch.ones(64, 64)
        return threading.get_native_id()

    for _ in range(200):
        with in_workers(work, range(2)) as done:
            ended = list(done)
        assert not any(Path(f"/proc/self/task/{each}").exists() for each in ended)
