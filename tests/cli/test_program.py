import json
import os
import re
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from omegaconf import OmegaConf

from mlpws import load_result
from mlpws.cli.arguments import overrides_first
from mlpws.io.storage import load_channel
from mlpws.settings.tasks import TASKS
from mlpws.smc.filter import ParticleFilter
from tests.systems import SMALL, LinearSystem


def test_a_sweep_with_the_flag_between_its_overrides(run_script, tmp_path):
    done = run_script(f"estimator=mlpws dataset=example2 -m alpha=1,10 {SMALL} smc.particles=8")
    assert done.returncode == 0, done.stderr
    results = [
        json.loads(path.read_text())["mi"] for path in sorted(tmp_path.glob("outputs/*/*/*/result.json"))
    ]
    assert len(results) == 2
    assert results[0] < results[1]
    assert done.stdout.count("Information") == 2
    assert [line for line in done.stderr.splitlines() if line.strip() and "%|" not in line] == []


def test_flags_keep_their_values():
    arguments = ["a=1", "--cfg", "job", "~b", "-m", "+c=2", "-cd", "x=y", "--config-name=z"]
    assert overrides_first(arguments) == [
        "a=1",
        "~b",
        "+c=2",
        "--cfg",
        "job",
        "-m",
        "-cd",
        "x=y",
        "--config-name=z",
    ]


def test_a_run_leaves_its_files_and_a_summary(program):
    stored = program(SMALL, "alpha=3")
    result = load_result(program.directory)
    assert result.stored_fields() == stored
    assert (result.curve.mi[-1], list(result.curve.step)) == (stored["mi"], list(range(1, 9)))
    assert (program.directory / "mi_curve.png").read_bytes().startswith(b"\x89PNG")
    assert load_channel(program.directory / "model.safetensors").architecture.model.hidden_size == 32
    assert OmegaConf.load(program.directory / "config.yaml").alpha == 3
    assert min(stored["seconds"]["train"], stored["seconds"]["estimate"]) > 0
    for expected in ("nats", "bit/step", "strict", str(program.directory)):
        assert expected in program.out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("alpah=3", "no option alpah; did you mean alpha?"),
        ("model.hiden_size=3", "did you mean model.hidden_size?"),
        ("dataset=exampel2", "choices are"),
        ("dataset=example1 alpha=3", "dataset=example1 has no option alpha"),
        ("dataset=example1 +alpha=3", "dataset=example1 has no option alpha"),
        ("+dataset.alpha=3", "did you mean alpha?"),
        ("+colour=red", "no option colour"),
        ("alpha=1,2", "add -m"),
        ("-m alpha=1,2 --cfg job", "leave out -m"),
        ("alpha=nan", "finite number"),
        ("n_train=-5", "n_train=-5 is not possible"),
        ("smc.particles=0", "smc.particles=0 is not possible"),
        ("rate_start=30", "leaves nothing"),
        ("model.rank=1", "lower model.rank"),
        ("dataset=example1 input.coefficients=[1.5]", "not stationary"),
        ("logger=wandb logger.project=a/b", "W&B takes a project name"),
        ("dataset=file", "dataset.path must be given"),
        ("dataset=file dataset.path=absent.csv", "absent.csv"),
        (f"{SMALL} trainer.learning_rate=1e6", "diverged"),
    ],
)
def test_a_mistake_gets_one_sentence(program, options, cause):
    assert cause in program.error(options)


def test_a_mistake_is_answered_without_importing_torch(run_script):
    done = run_script("n_train=-1", "-X", "importtime")
    assert done.returncode == 1
    assert "hydra.core" in done.stderr
    assert "torch" not in done.stderr


def test_a_failed_job_does_not_stop_its_sweep(program):
    assert program.call("-m estimator=pws dataset=linear length=4 n_test=20,-1,30") == 1
    assert sorted(path.parent.name for path in program.directory.glob("*/result.json")) == ["0", "2"]
    assert "Error in job 1" in program.err


def test_a_reused_directory_keeps_the_earlier_result_out_of_the_way(program):
    earlier = program("estimator=pws dataset=linear n_test=20")
    directory = program.directory
    assert program.call(f"n_train=-1 hydra.run.dir={directory}") == 1
    assert not (directory / "result.json").exists()
    assert load_result(directory / "earlier-1").stored_fields() == earlier


def test_example3_changes_only_the_lstms_defaults(program):
    assert program.call("dataset=example3 smc=paper model.num_layers=1 --cfg job") == 0
    config = OmegaConf.create(program.out)
    assert (config.model.hidden_size, config.model.rank, config.model.num_layers, config.smc.particles) == (
        64,
        1,
        1,
        1024,
    )
    assert program.call("dataset=example3 model=glm --cfg job") == 0
    assert "hidden_size" not in OmegaConf.create(program.out).model


def test_leftovers_of_other_settings_are_not_taken_for_the_new_runs(program, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ParticleFilter, "run", Mock(side_effect=MemoryError))
        assert program.call(SMALL, "hydra.run.dir=again") == 1
    assert program.call("estimator=pws dataset=linear n_test=20 hydra.run.dir=again") == 0
    assert [path.parent.name for path in tmp_path.rglob("training.csv")] == ["earlier-1"]


def test_help_lists_the_groups_and_the_keys(program):
    assert program.call_as_typed("--help") == 0
    for expected in ("experiment: bias, cells", "launcher: joblib", "n_train: 1000"):
        assert expected in program.out


@pytest.mark.parametrize("words", ["--help", "pairs --help", "task=explain --help", "-h -m seed=1,2"])
def test_help_lists_every_command_and_says_what_each_task_does(program, words):
    assert program.call_as_typed(words) == 0
    for command in ("inspect", "pairs", "gather"):
        assert f"mlpws {command} " in program.out
    assert set(re.findall(r"^task=(\w+) +[A-Z].*\.$", program.out, re.MULTILINE)) == set(TASKS)


def test_help_shows_the_keys_of_the_run_that_it_is_added_to(program):
    assert program.call_as_typed("--help task=connectivity") == 0
    assert "longest_lag:" in program.out


def test_help_ends_quietly_when_its_reader_has_left():
    reading, writing = os.pipe()
    os.close(reading)
    run = Path(__file__).parents[2] / "run.py"
    ended = subprocess.run(
        [sys.executable, run, "--help"], stdout=writing, stderr=subprocess.PIPE, check=False
    )
    os.close(writing)
    assert (ended.returncode, ended.stderr) == (141, b"")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("task=expl", ["task=explain"]), ("dataset=file dataset.pa", ["dataset.path="]), ("inspect cel", [])],
)
def test_the_tab_key_completes_groups_and_keys(program, monkeypatch, typed, offered):
    monkeypatch.setenv("COMP_LINE", f"mlpws {typed}")
    assert program.call_as_typed("-sc query=bash") == 0
    assert (program.out.split(), program.err) == (offered, "")


@pytest.mark.parametrize(
    ("options", "key", "value"),
    [
        ("model=cnn,cnn_single model.channels=8 model.output=gaussian smc.particles=2", "model.channels", 8),
        ("estimator=mine,smile estimator.width=16", "estimator.width", 16),
        ("smc=guided,importance smc.max_epochs=1 smc.particles=2", "smc.max_epochs", 1),
    ],
)
def test_a_sweep_may_set_keys_that_only_its_swept_choices_have(program, options, key, value):
    assert program.call("-m", SMALL, "task=estimate trainer.max_epochs=1", options) == 0, program.err
    for job in (program.directory / "0", program.directory / "1"):
        assert OmegaConf.select(OmegaConf.load(job / "config.yaml"), key) == value
        assert f"{key}={value}" in json.loads((job / "run.json").read_text())["overrides"]
        if key == "model.channels":
            assert load_result(job).model.startswith("CNN 4x8")


def test_a_sweep_names_the_choice_that_lacks_a_key(program):
    message = program.error("-m estimator=mine,gaussian estimator.width=16")
    assert "estimator=gaussian has no option estimator.width" in message
    assert "belongs to estimator=infonce, estimator=mine, estimator=smile" in message


@pytest.mark.parametrize("mode", ["hydra.run.dir=out/0", "-m hydra.sweep.dir=out"])
def test_relative_paths_survive_hydras_change_of_directory(program, tmp_path, mode):
    trials = LinearSystem().trials(1, 800)
    np.savez("cell.npz", s=trials.s.ravel(), x=trials.x.ravel())
    data = "dataset=file dataset.path=cell.npz dataset.cross_fit=false smc.particles=2"
    first = program(data, "model=glm trainer.max_epochs=0")
    assert program.call(data, "model=saved model.path=run1 hydra.job.chdir=true", mode) == 0, program.err
    assert load_result(tmp_path / "out/0").mi == first["mi"]


def test_the_arguments_of_a_wandb_agent_are_understood(program):
    words = ["--alpha=5", "--estimator=pws", "--smc.particles=None", "--input.tau=[1, 2.5]"]
    assert program.call_as_typed([*words, "--input.unit_variance=True", "--cfg=job"]) == 0, program.err
    config = OmegaConf.create(program.out)
    assert (config.alpha, config.estimator.name, config.smc.particles) == (5, "pws", None)
    assert (config.input.tau, config.input.unit_variance) == ([1, 2.5], True)
