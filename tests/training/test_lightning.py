"""The user's flags, callbacks, loggers, optimisers and schedulers, and the callback that estimates."""

from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning.callbacks import EarlyStopping, LambdaCallback, LearningRateMonitor, ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger
from pytorch_lightning.profilers import PassThroughProfiler

import mlpws
from mlpws.smc.filter import ParticleFilter
from tests.io.reporting.offline_runs import OfflineRun
from tests.own_parts import Watcher
from tests.systems import SMALL

SIZES = {"n_train": 32, "n_val": 16, "n_test": 16, "length": 6}
DATA = mlpws.simulate("example2", **SIZES)
QUICK = {"trainer": {"max_epochs": 3}, "particles": 4}


@pytest.mark.parametrize("name", ["example1", "example2", "example3", "retina_sim"])
def test_the_callback_is_in_the_trainer_and_runs_the_filter(monkeypatch, name):
    watcher, inside, filtered = Watcher(), [], []
    run, on_fit_end = ParticleFilter.run, mlpws.EstimateAfterTraining.on_fit_end
    # A worker process would filter unseen.
    monkeypatch.setattr("mlpws.runtime.processes.take_free", lambda: None)
    monkeypatch.setattr(ParticleFilter, "run", lambda *given: filtered.append(len(inside)) or run(*given))
    monkeypatch.setattr(
        mlpws.EstimateAfterTraining,
        "on_fit_end",
        lambda *given: (inside.append(1), on_fit_end(*given), inside.pop()),
    )
    data = mlpws.simulate(
        name, **{"repeats": 4, "length": 100, "neurons": [5]} if "retina" in name else SIZES
    )
    result = mlpws.estimate(data, callbacks=[watcher], trainer={"max_epochs": 2, "threads": 1}, particles=4)
    (trainer,) = watcher.trainers
    (callback,) = [each for each in trainer.callbacks if isinstance(each, mlpws.EstimateAfterTraining)]
    assert (callback.result.mi, set(filtered), watcher.validated) == (result.mi, {1}, 2)
    assert trainer.datamodule is not None


def test_watching_changes_no_number_and_a_logger_gets_the_training_and_the_curve(tmp_path):
    logger, callbacks = (
        CSVLogger(tmp_path),
        [Watcher(), LearningRateMonitor(), ModelCheckpoint(tmp_path / "kept")],
    )
    result = mlpws.estimate(DATA, callbacks=callbacks, logger=logger, **QUICK)
    assert result.mi == mlpws.estimate(DATA, **QUICK).mi
    logged = pd.read_csv(Path(logger.log_dir) / "metrics.csv")
    np.testing.assert_allclose(logged["curve/mi"].dropna(), result.curve.mi)
    assert [logged[name].count() for name in ("val_loss", "learning_rate", "watched", "mi")] == [3, 3, 3, 1]
    assert [path.name for path in tmp_path.glob("kept/*")] == ["epoch=2-step=48.ckpt"]


def test_an_optimiser_and_a_scheduler_set_the_steps():
    watcher, halving = Watcher(), partial(torch.optim.lr_scheduler.ExponentialLR, gamma=0.5)
    mlpws.fit(
        DATA, callbacks=watcher, optimizer=partial(torch.optim.SGD, lr=0.08), scheduler=halving, **QUICK
    )
    assert type(watcher.trainers[0].optimizers[0]) is torch.optim.SGD
    assert [each["learning_rate"] for each in watcher.metrics] == pytest.approx([0.04, 0.02, 0.01])


@pytest.mark.parametrize(
    ("flags", "epochs"),
    [
        ({"precision": "bf16-mixed"}, [1, 2, 3, 4]),
        ({"precision": 64}, [1, 2, 3, 4]),
        ({"accumulate_grad_batches": 2, "gradient_clip_val": 5, "num_sanity_val_steps": 1}, [1, 2, 3, 4]),
        ({"check_val_every_n_epoch": 3}, [3, 4]),
        ({"limit_val_batches": 0}, [4]),
        ({"max_steps": 40}, [1, 2, 3]),
    ],
    ids=str,
)
def test_flags_reach_the_trainer_and_the_trained_weights_are_kept(flags, epochs):
    fitted = mlpws.fit(DATA, trainer={"max_epochs": 4, **flags})
    assert list(fitted.to_frame()["epoch"]) == epochs
    s, x = DATA.s[32:48], DATA.x[32:48]
    untrained = mlpws.fit(DATA, trainer={"max_epochs": 0}).val_loss
    assert (
        untrained
        > -fitted.channels[0].log_likelihood(s, x).mean()
        == pytest.approx(fitted.val_loss, abs=0.02)
    )


def test_a_callback_object_begins_each_fold_afresh():
    stopping = EarlyStopping("val_loss", patience=2, min_delta=100)
    fitted = mlpws.fit(DATA.s, DATA.x, model="lstm", callbacks=[stopping])
    assert list(fitted.to_frame().groupby("model")["epoch"].max()) == [3] * 4


def test_a_callback_may_itself_call_mlpws_during_the_training():
    found = []
    during = LambdaCallback(on_train_epoch_end=lambda *_: found.append(mlpws.fit(DATA, model="glm").val_loss))
    mlpws.fit(
        DATA,
        callbacks=[during],
        trainer={"max_epochs": 1, "max_time": timedelta(hours=1), "profiler": PassThroughProfiler()},
    )
    assert found == [mlpws.fit(DATA, model="glm").val_loss]


def test_options_that_no_trainer_used_draw_a_note():
    result = mlpws.estimate(DATA, model="glm", callbacks=[Watcher()], particles=4)
    assert "no_trainer" in [each.code for each in result.findings]


def test_the_command_line_takes_them_all(program):
    words = (
        "+trainer.accumulate_grad_batches=2 +callbacks.watch._target_=tests.own_parts.Watcher logger=wandb"
    )
    words += " +callbacks.keep._target_=pytorch_lightning.callbacks.ModelCheckpoint"
    words += " optimizer._target_=torch.optim.SGD +optimizer.momentum=0.9 trainer.learning_rate=0.04"
    words += " scheduler._target_=torch.optim.lr_scheduler.ExponentialLR +scheduler.gamma=0.5"
    stored = program(
        SMALL, words, "logger._target_=pytorch_lightning.loggers.CSVLogger +logger.save_dir=logs"
    )
    history = pd.DataFrame(OfflineRun(program.directory).history)
    assert list(history["training/model_learning_rate"].dropna()) == pytest.approx([0.02, 0.01])
    assert (list(history["training/model_watched"].dropna()), history["curve/mi"].count()) == ([1, 2], 8)
    assert len(list(Path().rglob("*.ckpt"))) == 1
    (own,) = Path("logs").rglob("metrics.csv")
    assert list(pd.read_csv(own)["mi"].dropna()) == pytest.approx([stored["mi"]])


@pytest.mark.parametrize("plus", ["", "+"])
def test_they_can_be_groups_in_a_config_directory(program, plus):
    files = {
        "optimizer": "_target_: torch.optim.SGD\n_partial_: true\nlr: 0.25",
        "scheduler": "_target_: torch.optim.lr_scheduler.ConstantLR\nfactor: 0.5",
        "callbacks": "watch:\n  _target_: tests.own_parts.Watcher",
        "logger": "_target_: pytorch_lightning.loggers.CSVLogger\nsave_dir: logs\nname: mine",
        "trainer": "max_steps: 5",
    }
    for group, text in files.items():
        Path(f"conf/{group}").mkdir(parents=True)
        Path(f"conf/{group}/mine.yaml").write_text(text)
    words = [f"{plus}{group}=mine" for group in ("optimizer", "scheduler", "callbacks")]
    program(SMALL, "--config-dir conf logger=mine +trainer=mine", *words)
    logged = pd.read_csv("logs/mine/version_0/metrics.csv")
    assert (list(logged["watched"].dropna()), logged["step"][0]) == ([1], 4)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("+trainer.colour=1", "no option trainer.colour"),
        ("+trainer.precision=7", "Precision 7 is invalid"),
        ("+trainer.precision=bf16-true", "use a mixed precision"),
        ("+trainer.devices=2", "one process on one device"),
        ("optimizer._target_=torch.optim.Absent", "Importing torch.optim.Absent failed"),
        ("optimizer._target_=torch.optim.SGD +optimizer.colour=1", "torch.optim.SGD failed with TypeError"),
        ("optimizer.lr=1", "write +optimizer.lr="),
        ("trainer.precision=64", "+trainer.precision would pass it to Lightning"),
        ("+optimizer.lr=1", "optimizer is not valid: it needs a _target_"),
        ("scheduler._target_=torch.optim.lr_scheduler.StepLR", "step_size"),
        ("+callbacks.a._target_=builtins.dict", "builtins.dict gave a dict, where a"),
        ("logger._target_=absent.Logger", "Importing absent.Logger failed"),
    ],
)
def test_a_mistake_is_one_sentence_before_any_training(program, words, cause):
    assert cause in program.error(SMALL, words)
    assert not list(program.directory.glob("training.csv"))


def test_no_gpu_is_touched_under_the_cpu(monkeypatch):
    def touched(*_):
        raise AssertionError("CUDA was started")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    for name in ("_lazy_init", "manual_seed_all"):
        monkeypatch.setattr(torch.cuda, name, touched)
        monkeypatch.setattr(torch.cuda.random, name, touched)
    options = {"trainer": {"max_epochs": 1, "accelerator": "cpu"}, "particles": 4, "smc": "guided"}
    result = mlpws.estimate(DATA, **options)
    monkeypatch.undo()
    assert result.mi == mlpws.estimate(DATA, **options).mi
