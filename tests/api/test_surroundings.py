"""A call neither depends on the state of the caller's process, nor changes it."""

import os
import signal
import sys
import threading
from contextlib import ExitStack, contextmanager
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import pytorch_lightning
import torch

import mlpws
from mlpws.training.learner import Learner

SIZES = {"n_train": 16, "n_val": 8, "n_test": 12, "length": 4}
JOBS = {
    "guided": ("example3", {"smc": {"name": "guided", "conditional": "flow"}, "model": {"hidden_size": 4}}),
    "mixture": (
        "bimodal",
        {"estimator": "doe", "model": {"name": "cnn", "channels": 4, "output": "mixture"}},
    ),
    "critic": ("linear", {"estimator": "mine"}),
}


def outcome(job):
    name, options = JOBS[job]
    result = mlpws.estimate(mlpws.simulate(name, **SIZES), trainer={"max_epochs": 1}, particles=4, **options)
    responses = result.checks.generate and result.checks.generate()
    return result.mi, responses and responses[1].sum()


undisturbed = cache(outcome)


@contextmanager
def setting(get, put, value):
    before = get()
    put(value)
    try:
        yield
        assert get() == value
    finally:
        put(before)


def handling(number, handler):
    return setting(lambda: signal.getsignal(number), lambda new: signal.signal(number, new), handler)


def torch_state():
    modes = torch.is_grad_enabled(), torch.is_inference_mode_enabled(), torch.is_autocast_enabled("cpu")
    return *modes, torch.get_default_device(), torch.get_num_threads(), np.geterr()


STATES = {
    "float64": lambda: setting(torch.get_default_dtype, torch.set_default_dtype, torch.float64),
    "matmul": lambda: setting(
        torch.get_float32_matmul_precision, torch.set_float32_matmul_precision, "medium"
    ),
    "inference_mode": torch.inference_mode,
    "no_grad": torch.no_grad,
    "autocast": lambda: torch.autocast("cpu"),
    "device": lambda: torch.device("meta"),
    "errstate": lambda: np.errstate(all="raise"),
}


# Set together, since a leak of any one changes the outcome. In each pair that is kept apart, one would hide the other:
# inference_mode and no_grad, and float64 and autocast.
TOGETHER = ["float64", "inference_mode", "device"], ["matmul", "no_grad", "autocast", "errstate"]


@pytest.mark.parametrize("states", TOGETHER, ids="+".join)
@pytest.mark.parametrize("job", JOBS)
def test_the_callers_torch_state_changes_nothing_and_survives(job, states):
    expected = undisturbed(job)
    with ExitStack() as stack:
        for state in states:
            stack.enter_context(STATES[state]())
        before = torch_state()
        assert outcome(job) == expected
        assert torch_state() == before


def test_lightning_takes_nothing_from_the_environment(tmp_path, monkeypatch):
    expected = undisturbed("guided")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("someone else's")
    variables = {"SLURM_NTASKS": "1", "PL_GLOBAL_SEED": "7", "PL_TRAINER_MAX_STEPS": "1"}
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert outcome("guided") == expected
    assert variables.items() <= os.environ.items()


def after_first(monkeypatch, kind, method, action):
    """Act once the work is under way. Returns the list that counts its steps."""
    original, calls = getattr(kind, method), []

    def step(*given):
        calls.append(1)
        if len(calls) == 1:
            action()
        return original(*given)

    monkeypatch.setattr(kind, method, step)
    return calls


def press_ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


@contextmanager
def expecting_ctrl_c():
    """The call ends with a KeyboardInterrupt, and leaves no thread that would keep Python from ending."""
    threads = threading.enumerate()
    with handling(signal.SIGINT, signal.default_int_handler), pytest.raises(KeyboardInterrupt):
        yield
    assert not [each for each in threading.enumerate() if each not in threads and not each.daemon]


def test_ctrl_c_stops_the_training(monkeypatch):
    batches = after_first(monkeypatch, Learner, "on_train_batch_end", press_ctrl_c)
    data = mlpws.simulate("linear", **SIZES | {"n_train": 2})
    with expecting_ctrl_c():
        mlpws.estimate(data, trainer={"max_epochs": 1000, "patience": 1000})
    assert len(batches) < 1000


class Interrupting:
    """A user's own channel, x = s + noise, which presses Ctrl-C at its first step with so many particles."""

    particles = 37

    def __init__(self):
        self.steps = []

    def log_likelihood(self, s, x):
        return -0.5 * ((x - s) ** 2 + np.log(2 * np.pi)).sum(axis=-1)

    def start(self, trials):
        return self

    def step(self, s, x):
        if s.shape[1] >= self.particles:
            self.steps.append(1)
            if len(self.steps) == 1:
                press_ctrl_c()
        return self.log_likelihood(s, x[:, None])

    def select(self, ancestors):
        pass


def test_ctrl_c_stops_the_filter():
    channel = Interrupting()
    data = mlpws.simulate("linear", **SIZES | {"length": 2000})
    with expecting_ctrl_c():
        mlpws.estimate(data, channel=channel, smc="paper", particles=channel.particles)
    assert 0 < len(channel.steps) < 2000


def test_ctrl_c_ends_the_command_line_with_130(program, monkeypatch):
    after_first(monkeypatch, Learner, "on_train_batch_end", press_ctrl_c)
    with handling(signal.SIGINT, signal.default_int_handler):
        assert program.call("n_train=2 n_val=2 n_test=2 trainer.max_epochs=1 smc=paper") == 130


def test_the_callers_sigterm_handler_alone_decides(monkeypatch):
    """submitit lets SIGTERM pass, and requeues the job on the signal that follows."""
    expected, received = undisturbed("critic"), []
    after_first(monkeypatch, Learner, "on_train_batch_end", lambda: os.kill(os.getpid(), signal.SIGTERM))
    with handling(signal.SIGTERM, lambda number, _: received.append(number)):
        assert outcome("critic") == expected
    assert received == [signal.SIGTERM]


@pytest.mark.parametrize("job", ["guided", "mixture"])
def test_no_trainer_starts_inside_another_and_the_last_one_estimates(monkeypatch, job):
    fit, running, started = pytorch_lightning.Trainer.fit, [], []

    def counted(trainer, *given, **named):
        has_callback = any(isinstance(each, mlpws.EstimateAfterTraining) for each in trainer.callbacks)
        started.append((len(running), has_callback))
        running.append(1)
        fit(trainer, *given, **named)
        running.pop()

    monkeypatch.setattr(pytorch_lightning.Trainer, "fit", counted)
    outcome(job)
    assert started == [(0, False), (0, True)]


@pytest.mark.parametrize("place", ["terminal", "notebook"])
def test_progress_shows_where_someone_is_watching(monkeypatch, capsys, place):
    if place == "terminal":
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    else:
        monkeypatch.setitem(
            sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1))
        )
    data = mlpws.simulate("linear", **SIZES)
    mlpws.estimate(data, trainer={"max_epochs": 1})
    shown = capsys.readouterr().err
    assert ("Training" in shown, "Estimating" in shown) == (True, True)
    mlpws.estimate(data, trainer={"max_epochs": 1}, progress=False)
    assert capsys.readouterr().err == ""
