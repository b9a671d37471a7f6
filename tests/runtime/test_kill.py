"""Real processes, ended by a signal. Each is started again by the very same command."""

import signal
from pathlib import Path

import pandas as pd
import pytest

from mlpws import load_result
from mlpws.runtime.resuming.unfinished_command import UnfinishedCommand
from mlpws.smc.filter import ParticleFilter
from mlpws.training.learner import Learner
from tests.killing import kill_when


def count_calls(monkeypatch, kind, method):
    original, calls = getattr(kind, method), []
    monkeypatch.setattr(kind, method, lambda *given: calls.append(1) or original(*given))
    return calls


@pytest.mark.slow
def test_a_killed_sweep_keeps_its_finished_jobs(program, tmp_path):
    options = "estimator=pws dataset=linear n_test=20 logger=csv -m alpha=1,2,3,4"
    kill_when(tmp_path, options, "outputs/*/*/0/result.json")
    (sweep,) = tmp_path.glob("outputs/*/sweep-*")
    stamp = (sweep / "0/result.json").stat().st_mtime_ns
    assert program.call_as_typed(f"gather {sweep}") == 0
    assert "has not run to its end" in program.out

    assert program.call_as_typed(options) == 0
    assert list(tmp_path.glob("outputs/*/sweep-*")) == [sweep]
    assert (sweep / "0/result.json").stat().st_mtime_ns == stamp
    assert program.call(options) == 0
    resumed, whole = (pd.read_csv(path / "sweep.csv")["mi"] for path in (sweep, program.directory))
    assert list(resumed) == list(whole)
    assert not (tmp_path / "outputs/.unfinished").exists()


@pytest.mark.parametrize(
    ("options", "sign", "work", "number"),
    [
        (
            "trainer.max_epochs=12 n_test=20 smc.particles=8",
            "training.csv",
            (Learner, "on_train_batch_end"),
            signal.SIGTERM,
        ),
        pytest.param(
            "estimator=pws n_test=400 smc=paper",
            "checkpoints/*/[0-9a-f]*-0.pt",
            (ParticleFilter, "run"),
            signal.SIGKILL,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["SIGTERM in training", "SIGKILL in the filter"],
)
def test_a_killed_run_goes_on_and_ends_as_an_unbroken_one(
    program, tmp_path, monkeypatch, options, sign, work, number
):
    options += " n_train=64 n_val=20 length=6 checkpoint_seconds=0 logger=csv"
    kill_when(tmp_path, options, f"outputs/*/*/{sign}", number)
    calls = count_calls(monkeypatch, *work)
    assert program.call_as_typed(options) == 0
    (directory,) = tmp_path.glob("outputs/2*/*")
    resumed = len(calls)
    program(options)
    assert 0 < resumed < len(calls) - resumed
    assert load_result(directory).mi == load_result(program.directory).mi
    assert not (directory / "checkpoints").exists()
    if sign == "training.csv":
        assert (directory / sign).read_text() == (program.directory / sign).read_text()


def test_a_command_that_is_still_running_keeps_its_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("outputs/run/checkpoints").mkdir(parents=True)
    first = UnfinishedCommand(["alpha=1"])
    first.place("hydra.run.dir", Path("outputs/run"))
    assert UnfinishedCommand(["alpha=1"]).left_off() is None
    first.close(finished=False)
    assert UnfinishedCommand(["alpha=2"]).left_off() is None
    assert UnfinishedCommand(["alpha=1"]).left_off() == ("hydra.run.dir", "outputs/run")
