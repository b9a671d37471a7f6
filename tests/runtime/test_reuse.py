"""A sweep that is run again does only what is missing, and never takes a result that is not its own."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from mlpws.cli import execution
from mlpws.runtime.resuming import identity
from mlpws.training.learner import Learner
from tests.systems import SMALL, LinearSystem

QUICK = "-m estimator=pws dataset=linear n_test=20 length=4 hydra.sweep.dir=sweep"
GLM = "model=glm model.stimulus_lags=1 model.history_lags=1 trainer.max_epochs=1"


@pytest.fixture
def sweep(program, monkeypatch, tmp_path):
    """Runs a sweep, and returns the settings of the jobs that were really computed."""
    run_task, computed = execution.run_task, []
    monkeypatch.setattr(
        execution,
        "run_task",
        lambda data, given, context: computed.append(given) or run_task(data, given, context),
    )

    def run(*options, code=0):
        computed.clear()
        assert program.call(*options) == code, program.err
        run.table = pd.read_csv(tmp_path / "sweep" / "sweep.csv")
        return list(computed)

    return run


def test_only_new_values_are_computed_though_the_jobs_change_their_numbers(sweep, program, tmp_path):
    assert len(sweep(QUICK, "alpha=1,3")) == 2
    before, stamp = (
        sweep.table.set_index("alpha")["mi"],
        (tmp_path / "sweep/0/result.json").stat().st_mtime_ns,
    )
    assert [job.dataset.alpha for job in sweep(QUICK, "alpha=1,2,3")] == [2]
    assert sweep.table.set_index("alpha")["mi"][[1, 3]].equals(before)
    assert (tmp_path / "sweep/0/result.json").stat().st_mtime_ns == stamp
    assert sweep(QUICK, "alpha=3,1") == []
    assert list(sweep.table["mi"]) == [before[3], before[1]]
    assert "1 job that the latest launch did not ask for" in program.out


def test_another_config_or_other_code_is_computed_and_the_old_result_is_kept(sweep, tmp_path, monkeypatch):
    sweep(QUICK, "alpha=1")
    old = sweep.table["mi"][0]
    assert len(sweep(QUICK, "alpha=1 dataset.noise_std=2")) == 1
    assert json.loads((tmp_path / "sweep/0/earlier-1/result.json").read_text())["mi"] == pytest.approx(old)
    assert sweep(QUICK, "alpha=1 checkpoint_seconds=1") == []
    monkeypatch.setattr(identity, "code_digest", lambda: "corrected")
    assert len(sweep(QUICK, "alpha=1")) == 1


def test_changed_data_under_the_same_name_are_computed(sweep, tmp_path):
    trials = LinearSystem().trials(1, 800)
    options = f"-m dataset=file dataset.path=data.npz dataset.cross_fit=false {GLM} hydra.sweep.dir=sweep"
    for nudge, jobs in ((0, 1), (0, 0), (1e-9, 1)):
        np.savez(
            tmp_path / "data.npz", s=trials.s.ravel(), x=trials.x.ravel() + nudge * (np.arange(800) == 20)
        )
        assert len(sweep(options)) == jobs


def test_a_changed_saved_model_is_computed(sweep, program, tmp_path):
    for seed in (1, 2):
        assert program.call(f"dataset=linear task=fit n_train=50 seed={seed}", GLM) == 0
        shutil.copy(program.directory / "model.safetensors", tmp_path / "saved.safetensors")
        assert len(sweep(QUICK, "estimator=mlpws model=saved model.path=saved.safetensors")) == 1


def test_a_failed_or_damaged_job_is_done_again_and_no_other(sweep, monkeypatch, tmp_path):
    working = execution.run_task

    def out_of_memory(data, given, context):
        if given.dataset.alpha == 2:
            raise MemoryError
        return working(data, given, context)

    monkeypatch.setattr(execution, "run_task", out_of_memory)
    sweep(QUICK, "alpha=1,2,3", code=1)
    assert list(sweep.table["status"]) == ["finished", "failed", "finished"]
    assert "out of memory" in sweep.table["error"][1]
    monkeypatch.setattr(execution, "run_task", working)
    (tmp_path / "sweep/2/mi_curve.csv").write_text("step\n")
    assert [job.dataset.alpha for job in sweep(QUICK, "alpha=1,2,3")] == [2, 3]


def zeroed(content):
    return bytes(len(content) // 2) + content[len(content) // 2 :]


def test_a_damaged_index_or_trained_channel_is_not_used(sweep, tmp_path):
    options = SMALL, "-m hydra.sweep.dir=sweep"
    sweep(*options, "estimator=mlpws,doe")
    before = list(sweep.table["mi"])
    for folder in (".index", ".trained"):
        for path in (tmp_path / "sweep" / folder).iterdir():
            content = path.read_bytes()
            path.write_bytes(content[:-512].ljust(len(content), b"\0"))
    assert len(sweep(*options, "estimator=doe,mlpws")) == 2
    assert list(sweep.table["mi"]) == before[::-1]


@pytest.mark.parametrize(
    "damage",
    [
        zeroed,
        lambda _: b"",
        lambda text: text[:99],
        lambda text: text.replace(b'loss": null', b'loss": 0.25'),
    ],
    ids=["zeroed", "empty", "cut short", "another loss"],
)
def test_a_job_with_a_damaged_run_json_is_done_again(sweep, tmp_path, damage):
    sweep(QUICK, "alpha=1,2")
    before, status = list(sweep.table["mi"]), tmp_path / "sweep/1/run.json"
    written = {*json.loads(status.read_text())["files"], "run.json"}
    status.write_bytes(damage(status.read_bytes()))
    assert [job.dataset.alpha for job in sweep(QUICK, "alpha=1,2")] == [2]
    assert list(sweep.table["mi"]) == before
    assert {path.name for path in tmp_path.glob("sweep/1/earlier-*/*")} == written


def test_doe_takes_the_conditional_that_mlpws_trained(sweep, program, monkeypatch):
    alone, step, trained = program(SMALL, "estimator=doe"), Learner.training_step, []
    monkeypatch.setattr(
        Learner, "training_step", lambda self, batch: trained.append(self.name) or step(self, batch)
    )
    sweep(SMALL, "-m estimator=mlpws,doe hydra.sweep.dir=sweep")
    assert trained.count("model") == trained.count("marginal") > 0
    assert sweep.table["mi"][1] == pytest.approx(alone["mi"], rel=1e-12)


def test_a_launch_that_reaches_no_job_hides_none(sweep, program):
    sweep(QUICK, "alpha=1,2")
    sweep(QUICK, "alpha=3 dataset=linear,example1", code=1)
    assert "has no option alpha" in program.err
    assert program.call_as_typed("gather sweep") == 0
    assert "2 of 2 jobs finished" in program.out
