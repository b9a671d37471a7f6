"""Directories on a file system that has no locks, used from several machines."""

import errno
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from mlpws.core.errors import MlpwsError
from mlpws.runtime.resuming import lock
from mlpws.runtime.resuming.unfinished_command import UnfinishedCommand

fcntl = pytest.importorskip("fcntl")
LEASE_SECONDS = 1.5
ON_ANOTHER_MACHINE = f"""
import errno, fcntl, signal, socket, sys, time
from pathlib import Path
from mlpws.runtime.resuming import lock
from mlpws.runtime.resuming.unfinished_command import UnfinishedCommand

def refuse(*_):
    raise OSError(errno.ENOSYS, "no locks")

fcntl.flock, socket.gethostname, lock.LEASE_SECONDS = refuse, lambda: "elsewhere", {LEASE_SECONDS}
signal.signal(signal.SIGINT, getattr(signal, sys.argv[1]))
command = UnfinishedCommand(["alpha=1"])
with lock.occupied(Path("outputs/run")):
    Path("outputs/run/checkpoints").mkdir()
    command.place("hydra.run.dir", Path("outputs/run"))
    print("running", flush=True)
    while True:
        time.sleep(0.01)
"""


def without_locks(monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(lock, "LEASE_SECONDS", LEASE_SECONDS)


@pytest.fixture
def other_run(tmp_path, monkeypatch, request):
    """A run that holds the directory. A parameter names what it does on Ctrl-C."""
    monkeypatch.chdir(tmp_path)
    without_locks(monkeypatch, errno.ENOSYS)
    command = [sys.executable, "-c", ON_ANOTHER_MACHINE, getattr(request, "param", "default_int_handler")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        assert run.stdout.readline() == "running\n", run.stderr.read()
        yield run
        run.kill()


def test_a_run_keeps_others_out_while_it_lives_and_not_once_it_is_killed(other_run):
    directory = Path("outputs/run")
    with pytest.raises(MlpwsError, match="Another run is using"), lock.occupied(directory):
        pass
    assert UnfinishedCommand(["alpha=1"]).left_off() is None
    other_run.kill()
    other_run.wait()
    command = UnfinishedCommand(["alpha=1"])
    assert command.left_off() == ("hydra.run.dir", "outputs/run")
    with lock.occupied(directory):
        command.close(finished=True)
    assert sorted(path.name for path in Path("outputs").rglob("*")) == ["checkpoints", "run"]


@pytest.mark.parametrize("other_run", ["default_int_handler", "SIG_IGN"], indirect=True)
def test_a_suspended_run_stops_when_it_wakes_to_find_another_in_its_place(other_run):
    other_run.send_signal(signal.SIGSTOP)
    with lock.occupied(Path("outputs/run")):
        other_run.send_signal(signal.SIGCONT)
        assert "Another run has taken over" in other_run.communicate(timeout=60)[1]
        assert Path("outputs/run/.in-use.lease").exists()


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_runs_are_kept_apart_however_the_file_system_refuses_locks(tmp_path, monkeypatch, code):
    without_locks(monkeypatch, code)
    with lock.occupied(tmp_path), pytest.raises(MlpwsError, match="Another run"), lock.occupied(tmp_path):
        pass
    assert not list(tmp_path.iterdir())
