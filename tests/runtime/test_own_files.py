"""A run moves and replaces only the files that a run has listed as its own."""

import json
import shutil

import pytest

import mlpws
from tests.test_stored import STORED

QUICK = "estimator=pws dataset=linear n_test=20 length=4 hydra.run.dir=lab"
SEARCH = (
    "task=capacity task.search=grid task.grid_size=2 task.trials=4 task.final_trials=4 task.stimulus_length=9"
)
USERS = "stimulus.csv", "cells.mat", "cells/1.txt", "validation.xlsx", "weights.safetensors", "config.yaml"


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "lab/cells").mkdir(parents=True)
    for name in USERS:
        (tmp_path / "lab" / name).write_text("the user's")
    yield tmp_path / "lab"
    assert {(tmp_path / "lab" / name).read_text() for name in USERS} == {"the user's"}


def names_in(directory):
    return {path.name for path in directory.iterdir()}


def test_runs_failures_and_saves_leave_a_users_files_alone(program, lab):
    assert program.call(QUICK) == 0
    written = {*json.loads((lab / "run.json").read_text())["files"], "run.json"}
    assert program.call(QUICK, "alpha=2") == 0
    assert program.call(QUICK, "alpha=nan") == 1
    result = mlpws.estimate(mlpws.simulate("linear", n_test=20), estimator="pws")
    for _ in range(2):
        result.save(lab)
    assert [names_in(path) for path in lab.glob("earlier-*")] == [written] * 3


def test_a_run_stops_before_it_overwrites_a_users_file(program, lab):
    assert program.call(QUICK, SEARCH) == 1
    assert f"would overwrite {lab / 'stimulus.csv'}" in program.err


def test_a_users_run_json_is_not_taken_for_ours(program, lab):
    (lab / "run.json").write_text('{"rig": 2}')
    assert program.call(QUICK) == 1
    assert (lab / "run.json").read_text() == '{"rig": 2}'


def test_a_list_cannot_lead_out_of_the_directory(program, lab, tmp_path):
    assert program.call(QUICK) == 0
    (tmp_path / "outside").touch()
    (lab / "mi_curve.pdf").unlink()  # without a list, only the files of format 1 are known to be a run's
    status = json.loads((lab / "run.json").read_text())
    (lab / "run.json").write_text(json.dumps(status | {"files": {"../outside": ""}}))
    assert program.call(QUICK) == 0
    assert (tmp_path / "outside").exists()


@pytest.mark.parametrize("run", ["run", "sweep_with_records/0"])
def test_a_run_of_format_1_moves_aside_whole(program, lab, run):
    stored = shutil.copytree(STORED / "format1" / run, lab, dirs_exist_ok=True)
    before = mlpws.load_result(stored)
    assert program.call(QUICK) == 0
    assert mlpws.load_result(lab / "earlier-1") == before
    assert names_in(lab / "earlier-1") == names_in(STORED / "format1" / run) - {".hydra"}


def test_a_run_can_use_the_model_in_its_own_directory(program, lab):
    options = "dataset=linear n_train=20 n_val=8 n_test=20 length=4 hydra.run.dir=lab"
    assert program.call(options, "trainer.max_epochs=1") == 0
    assert program.call(options, "model=saved model.path=lab") == 0, program.err
    assert mlpws.load_result(lab).mi == mlpws.load_result(lab / "earlier-1").mi
    assert (lab / "earlier-1/model.safetensors").exists()
    assert program.call(options, "trainer.max_epochs=0") == 0, program.err
