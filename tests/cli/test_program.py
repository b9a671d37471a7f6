import json

import pytest
from omegaconf import OmegaConf

from mlpws.channels.storage import load_channel
from mlpws.cli.program import overrides_first
from mlpws.reporting.result_files import load_result, result_fields
from tests.systems import SMALL


def test_a_sweep_with_the_flag_between_its_overrides(run_script, tmp_path):
    done = run_script(f"estimator=mlpws dataset=example2 -m alpha=1,5,10 {SMALL}")
    assert done.returncode == 0, done.stderr
    results = [
        json.loads(path.read_text())["mi"] for path in sorted(tmp_path.glob("outputs/*/*/*/result.json"))
    ]
    assert len(results) == 3
    assert results[0] < results[1]
    assert done.stdout.count("Information") == 3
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
    assert result_fields(result) == stored
    assert (result.curve.mi[-1], list(result.curve.step)) == (stored["mi"], list(range(1, 9)))
    assert (program.directory / "mi_curve.png").read_bytes().startswith(b"\x89PNG")
    assert load_channel(program.directory / "model.safetensors").architecture.model.hidden_size == 32
    assert OmegaConf.load(program.directory / "config.yaml").alpha == 3
    assert min(stored["seconds"]["train"], stored["seconds"]["estimate"]) > 0
    for expected in ("nats", "bit/step", "strict: a lower bound", str(program.directory)):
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
    assert program.call("-m estimator=pws dataset=linear n_test=20,-1,30") == 1
    assert sorted(path.parent.name for path in program.directory.glob("*/result.json")) == ["0", "2"]
    assert "Error in job 1" in program.err


def test_a_reused_directory_keeps_the_earlier_result_out_of_the_way(program):
    earlier = program("estimator=pws dataset=linear n_test=20")
    directory = program.directory
    assert program.call(f"n_train=-1 hydra.run.dir={directory}") == 1
    assert not (directory / "result.json").exists()
    assert result_fields(load_result(directory / "earlier-1")) == earlier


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


def test_leftovers_of_other_settings_are_not_taken_for_the_new_runs(program, tmp_path):
    assert program.call(SMALL, "trainer.learning_rate=1e6 hydra.run.dir=again") == 1
    (tmp_path / "again/training.csv").write_text("from the failed run")
    assert program.call("estimator=pws dataset=linear n_test=20 hydra.run.dir=again") == 0
    assert [path.parent.name for path in tmp_path.rglob("training.csv")] == ["earlier-1"]


def test_help_lists_the_groups_and_the_keys(program):
    assert program.call_as_typed("--help") == 0
    for expected in ("experiment: bias, example1", "launcher: joblib", "mlpws gather", "n_train: 1000"):
        assert expected in program.out
