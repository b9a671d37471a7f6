"""Python and the command line are two spellings of one job."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import yaml
from hydra import compose, initialize_config_dir
from matplotlib.figure import Figure
from matplotlib.image import imread
from omegaconf import OmegaConf

import mlpws
from mlpws.cli.packaged_config import CONF
from mlpws.cli.validation import validated
from mlpws.settings.base import by_name
from mlpws.settings.datasets import DATASETS
from mlpws.settings.estimators import ESTIMATORS
from mlpws.settings.presets import composed
from mlpws.settings.run import JobSettings
from mlpws.settings.smc import SmcSettings
from mlpws.settings.tasks import TASKS
from tests.systems import LinearSystem

SIZES = {"n_train": 16, "n_val": 8, "n_test": 24, "length": 4}
RETINA = {"repeats": 4, "length": 100, "neurons": [5, 6], "n_train": 16, "n_val": 6, "n_test": 16}
RETINA_KEYS = (
    "dataset=retina_sim dataset.repeats=4 length=100 dataset.neurons=[5,6] n_train=16 n_val=6 n_test=16 "
    "model.hidden_size=4"
)
# Values for the keys that have no default.
REQUIRED = {
    "dataset=file": {"path": "a.csv"},
    "dataset=spikes": {"path": "a.csv", "dt": 0.1},
    "model=saved": {"path": "run"},
    "model=custom": {"network": {"_target_": "tests.own_parts.Gru"}},
    "dataset=custom": {"simulator": {"_target_": "tests.own_parts.respond"}},
    "input=ar": {"coefficients": [0.5]},
    "input=arma": {"coefficients": [0.5], "noise_weights": [1]},
    "input=ou": {"tau": 2},
    "input=ou_sum": {"tau": [2], "sigma": [1]},
    "input=oscillator": {"frequency": 0.1, "damping": 1},
    "input=markov": {"levels": [0], "transition": [[1]]},
    "input=telegraph": {"dwell": [1, 2]},
    "input=filtered": {"numerator": [1]},
    "input=butterworth": {"cutoff": 0.1},
    "input=spectrum": {"frequencies": [0, 0.1], "power": [1, 1]},
    "input=pulses": {"shortest": [1, 2], "dwell": [3, 4]},
    "input=doses": {"doses": [1, 2]},
    "input=controller": {"gains": [1]},
    "input=shuffled": {"levels": [1, 2]},
}
GROUPS = "dataset", "input", "model", "estimator", "smc", "task"
CHOICES = {group: sorted(path.stem for path in (CONF / group).glob("*.yaml")) for group in GROUPS}
# Every choice alone, and every pair to which either side gives values of its own.
COMBINATIONS = [f"{group}={name}" for group, names in CHOICES.items() for name in names]
COMBINATIONS += sorted(
    {f"dataset={name} {other}" for name, kind in DATASETS.items() for other in kind.adjusts}
    | {
        "dataset={} {group}={}".format(*path.stem.rsplit("_", 1), group=path.parent.name)
        for path in CONF.glob("tuned/*/*.yaml")
        if path.parent.name in GROUPS
    }
    | {"dataset=retina estimator=mine", "dataset=retina model=cnn_single", "dataset=example3 model=glm"}
)


def test_every_declared_choice_has_its_file():
    declared = {"estimator": ESTIMATORS, "task": TASKS, "smc": by_name(SmcSettings)}
    assert {group: sorted(names) for group, names in declared.items()}.items() <= CHOICES.items()


def test_both_compose_the_same_settings():
    with initialize_config_dir(str(CONF), version_base="1.3"):
        for combination in COMBINATIONS:
            given, words = {"dataset": {"name": "example2"}}, combination.split()
            for choice in combination.split():
                group, name = choice.split("=")
                given[group] = {"name": name, **REQUIRED.get(choice, {})}
                for key, value in REQUIRED.get(choice, {}).items():
                    key, value = (
                        (f"{key}._target_", value["_target_"]) if isinstance(value, dict) else (key, value)
                    )
                    words.append(f"{group}.{key}={value}")
            theirs = validated(OmegaConf.to_container(compose("config", words), resolve=True))
            ours = JobSettings.checked(composed(given), str)
            assert ours.model_dump() == theirs.model_dump(include=set(JobSettings.model_fields)), combination


def assert_same_files(result, program, saved):
    result.save(saved)
    ours, theirs = (
        json.loads((place / "run.json").read_text())["files"] for place in (saved, program.directory)
    )
    assert ours.keys() == theirs.keys()
    assert {path.relative_to(saved).as_posix() for path in saved.rglob("*.*")} == {*ours, "run.json"}
    assert {name: ours[name] for name in ours if name.endswith(".csv")}.items() <= theirs.items()
    for name in [name for name in ours if name.endswith(".json")]:
        stored = [json.loads((place / name).read_text()) for place in (saved, program.directory)]
        for each in stored:
            each.update(seconds=None, warnings=None, findings=[f["code"] for f in each.get("findings", ())])
        assert stored[0] == stored[1], name


@pytest.mark.parametrize(
    "choice",
    [
        *({"estimator": name} for name in ESTIMATORS if name != "direct"),  # which needs repeats
        *({"smc": name} for name in by_name(SmcSettings)),
    ],
    ids=str,
)
def test_every_estimator_and_preset_gives_the_same_number(program, choice):
    words = " ".join(f"{key}={value}" for key, value in (SIZES | choice).items())
    stored = program(words, "alpha=5 seed=3 trainer.max_epochs=1 smc.particles=16")
    data = mlpws.simulate("example2", alpha=5, **SIZES)
    result = mlpws.estimate(data, seed=3, trainer={"max_epochs": 1}, particles=16, **choice)
    names = "mi", "mi_stderr", "mi_plain", "rate_bits", "bound", "scheme", "estimator"
    assert {name: getattr(result, name) for name in names}.items() <= stored.items()


def render(figure, savefig=Figure.savefig):
    figure.savefig = savefig.__get__(figure)
    return figure._repr_png_()


QUICK_TASKS = "estimate", "fit", "generate", "validate"
TASK_OPTIONS = {
    "estimate": ({"smc": "extrapolate"}, "smc=extrapolate"),
    "fit": ({}, ""),
    "generate": ({"trials": 6, "trial_length": 60}, "task.trials=6 task.length=60"),
    "validate": ({"train_sizes": [2]}, "task.train_sizes=[2]"),
    "cells": (
        {"hidden_size": 2, "validation": True, "sizes": [1, 2]},
        "task.hidden_size=2 task.validation=true task.sizes=[1,2]",
    ),
    "compare": ({}, "task.other={neurons:[7]}"),
    "learning_curve": ({"shares": [0.5], "n_train": 60}, "task.shares=[0.5] n_train=60"),
    "explain": ({}, ""),
    "predictive_information": ({"leads": [-3, 2]}, "task.leads=[-3,2]"),
    "tightness": ({"precisions": [2]}, "task.precisions=[2]"),
    "decode": ({"level": 0.8}, "task.level=0.8"),
    "capacity": (
        {"search": "grid", "grid_size": 2, "trials": 4, "final_trials": 4, "stimulus_length": 9},
        "task.search=grid task.grid_size=2 task.trials=4 task.final_trials=4 task.stimulus_length=9",
    ),
}


@pytest.mark.parametrize(
    "task",
    [
        pytest.param(task, marks=[pytest.mark.slow] * (task not in QUICK_TASKS))
        for task in TASKS
        if task != "connectivity"  # which has no stimulus; tests/problems/connectivity does the same for it
    ],
)
def test_every_task_gives_the_same_files_and_can_show_itself(program, tmp_path, task):
    options, words = TASK_OPTIONS[task]
    common = "seed=2 trainer.max_epochs=1 trainer.threads=1 smc.particles=8"
    if task == "compare":
        options = {"b": mlpws.simulate("retina_sim", seed=2, **RETINA | {"neurons": [7]})}
    assert program.call(RETINA_KEYS, f"task={task}", words, common) == 0, program.err
    result = getattr(mlpws, TASKS[task].function)(
        mlpws.simulate("retina_sim", seed=2, **RETINA),
        model={"hidden_size": 4},
        trainer={"max_epochs": 1, "threads": 1},
        particles=8,
        **options,
    )
    assert_same_files(result, program, tmp_path / "saved")
    table = {"fit": "training", "validate": "validation", "cells": "cells", "capacity": "capacity"}
    table |= {"compare": "comparison", "learning_curve": "learning_curve", "decode": "decoding"}
    table |= {"explain": "filters", "predictive_information": "prediction"}
    table |= {"tightness": "tightness"}
    stored = pd.read_csv(program.directory / f"{table.get(task, 'mi_curve')}.csv")
    ours = result.to_frame().drop(columns="cell", errors="ignore")
    pd.testing.assert_frame_equal(ours, stored[ours.columns], check_dtype=False)
    assert str(result).splitlines()[1] in program.out
    assert imread(io.BytesIO(render(result.plot()))).std() > 0.05
    assert "data:image/png" in result._repr_html_()
    config = yaml.safe_load((tmp_path / "saved/config.yaml").read_text()) | {"logger": {"name": "csv"}}
    theirs = yaml.safe_load((program.directory / "config.yaml").read_text())
    assert validated(config) == validated(theirs)


def test_a_file_gives_the_same_number_however_it_is_handed_over(program):
    trial = LinearSystem().trials(1, 1000)
    s, x = np.exp(trial.s.ravel()), trial.x.ravel()
    pd.DataFrame({"light": s, "volts": x}).to_csv("cell.csv", index=False)
    stored = program(
        "dataset=file dataset.path=cell.csv dataset.stimulus=light dataset.response=volts dataset.dt=0.1",
        "dataset.transform=log dataset.warmup=3 n_test=12 model=glm trainer.max_epochs=1",
    )
    columns, quick = (
        {"stimulus": "light", "response": "volts"},
        {"model": "glm", "trainer": {"max_epochs": 1}},
    )
    keys = {"dt": 0.1, "transform": "log", "warmup": 3, "n_test": 12}
    bare = mlpws.read("cell.csv", **columns)
    results = [
        mlpws.estimate(mlpws.read("cell.csv", **columns, **keys), **quick),
        mlpws.estimate(bare, **keys, **quick),
        mlpws.estimate(bare.s, bare.x, **keys, **quick),
    ]
    assert [each.rate_bits for each in results] == [stored["rate_bits"]] * 3


def test_spike_times_are_known_by_their_keys(tmp_path):
    np.savetxt(tmp_path / "stimulus.txt", [1.0, 2.0, 4.0])
    np.savetxt(tmp_path / "spikes.txt", [0.05, 0.21, 0.22])
    keys = {"stimulus_path": tmp_path / "stimulus.txt", "stimulus_dt": 0.1, "time_unit": "s", "dt": 0.1}
    recording = mlpws.read(tmp_path / "spikes.txt", **keys)
    assert (recording.name, list(recording.x.ravel())) == ("spikes", [1, 0, 2])


def test_a_simulation_with_its_own_seed_keeps_its_trials():
    fixed, free = (mlpws.simulate("linear", seed=seed, **SIZES) for seed in (0, None))
    first, second, third = (
        mlpws.estimate(data, estimator="gaussian", seed=seed).mi
        for data, seed in ((fixed, 1), (free, 0), (free, 1))
    )
    assert first == second != third


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda data: mlpws.estimate(data, data.x), "or just what mlpws.read"),
        (lambda data: mlpws.estimate(data.s), "Give the arrays s and x"),
        (lambda data: mlpws.estimate(data, warmup=2), "has no option warmup"),
        (lambda data: mlpws.estimate(data, input_model="white"), "give input_model to mlpws.simulate"),
        (lambda data: mlpws.estimate(data, estimator="ksg"), "estimator is not valid"),
        (lambda data: mlpws.estimate(data, smc={"colour": 1}), r"no option smc\.colour"),
        (lambda data: mlpws.estimate(data, channel=data.exact_channel, estimator="doe"), "cannot use"),
        (lambda data: mlpws.fit(data, epochs=3), "no option epochs"),
        (lambda data: mlpws.capacity(data, estimator="mine"), 'mlpws.capacity needs estimator="mlpws"'),
        (lambda data: mlpws.capacity(data, grid_size=1), "^grid_size=1 is not possible"),
        (lambda data: mlpws.validate(data), "dataset with repeats"),
        (lambda data: mlpws.validate(data, repeats=(data.s, data.x)), "same stimulus"),
        (lambda _: mlpws.simulate("file"), "choices are example1"),
        (lambda _: mlpws.simulate("example1", alpha=2), "no option alpha"),
        (lambda _: mlpws.read("absent.csv"), "absent.csv"),
    ],
)
def test_a_mistake_gets_one_sentence(call, cause):
    with pytest.raises(mlpws.MlpwsError, match=cause):
        call(mlpws.simulate("linear", **SIZES))
