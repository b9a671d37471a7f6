import json

import numpy as np
import pandas as pd
import pytest
import torch

from mlpws.io.storage import load_channel
from mlpws.models.channels.runaway import Envelope, RunawayError
from mlpws.models.laws.families import ornstein_uhlenbeck
from mlpws.questions.generate import Generator
from mlpws.runtime.resuming import identity
from tests.closed_form import linear_information
from tests.systems import LinearSystem, sigmas_off

GLM = "dataset=linear model=glm model.stimulus_lags=1 model.history_lags=1 trainer.max_epochs=1 n_val=100"
RETINA = "dataset=retina_sim dataset.repeats=8 length=100 trainer.threads=1 model.hidden_size=8 trainer.max_epochs=1"
SEARCH = "task=capacity task.trials=100 task.final_trials=300 task.stimulus_length=4000 smc.particles=32"
# For tests that look at the course of a search, and not at its rates.
TINY_GRID = (
    "task=capacity task.search=grid task.trials=8 task.final_trials=8 task.stimulus_length=10 smc.particles=8"
)


def read(program, name):
    path = program.directory / name
    return json.loads(path.read_text()) if name.endswith("json") else pd.read_csv(path)


@pytest.fixture
def saved(program):
    program(GLM, "n_test=20")
    return program.directory


def test_a_saved_model_predicts_the_information_of_another_input(program, saved):
    result = program(
        f"dataset=linear model=saved model.path={saved} task=generate input.tau=1 task.length=12"
    )
    assert abs(sigmas_off(result, linear_information(ornstein_uhlenbeck(1.0), 1.0, 1.0, 12)[-1])) < 3
    assert (result["bound"], result["generative"], result["seconds"]["train"]) == ("none", True, 0)


def test_a_runaway_is_never_reported_as_information(program, saved):
    trained = load_channel(saved / "model.safetensors")
    with torch.no_grad():
        trained.channel.network.linear.weight[0, 1] *= 4
    trained.save(saved / "model.safetensors")
    for task in ("task=generate", SEARCH):
        assert "ran away" in program.error(f"dataset=linear model=saved model.path={saved}", task)


def test_the_search_finds_that_white_noise_suits_a_flat_channel(program):
    result = program(GLM, SEARCH)
    found, stimulus = read(program, "capacity.json"), read(program, "stimulus.csv")["stimulus"]
    assert found["best"]["tau"] < 0.6
    assert result["rate_bits"] == pytest.approx(0.5, abs=3 * result["rate_bits_stderr"])
    assert found["exact_rate_bits"] > found["exact_experiment_rate_bits"] + 0.1
    assert result["rate_bits"] not in set(read(program, "capacity.csv")["rate_bits"])
    assert (len(stimulus), stimulus.var()) == (4000, pytest.approx(1, abs=0.1))


@pytest.mark.parametrize(
    ("dataset", "keys"),
    [("example1", ["coefficients.0", "coefficients.1"]), ("example2", ["tau.0", "tau.1"])],
)
def test_the_grid_covers_each_examples_own_family(program, dataset, keys):
    program(f"dataset={dataset} estimator=pws length=8", TINY_GRID, "task.grid_size=3")
    table = read(program, "capacity.csv")
    assert table[keys].drop_duplicates().shape == (9, 2)
    assert list(table["rate_bits"].isna()) == list(table["status"] == "not stationary")
    assert (dataset == "example1") == table["rate_bits"].isna().any()


def interrupted_search(monkeypatch, at):
    """Press Ctrl-C once, at the `at`-th input of a search. Returns the list of the inputs that are tried."""
    information, tried = Generator.information, []

    def counted(self, stimulus, count, purpose):
        if purpose == "search":
            tried.append(stimulus.process.transition[0, 0])
            if len(tried) == at:
                raise KeyboardInterrupt
        return information(self, stimulus, count, purpose)

    monkeypatch.setattr(Generator, "information", counted)
    return tried


def test_an_interrupted_grid_resumes_where_it_stopped(program, saved, monkeypatch, tmp_path):
    options = f"dataset=linear model=saved model.path={saved} {TINY_GRID} task.grid_size=3"
    whole = program(options)
    tried = interrupted_search(monkeypatch, at=2)
    place = f"hydra.run.dir={tmp_path}/grid"
    assert program.call(options, place) == 130
    assert program.call(options, place) == 0
    assert (len(tried), len(set(tried))) == (4, 3)  # only the interrupted one is tried twice
    assert json.loads((tmp_path / "grid/result.json").read_text())["mi"] == whole["mi"]


@pytest.mark.parametrize("change", ["code", "data"])
def test_a_search_takes_up_no_evaluation_of_other_code_or_data(program, monkeypatch, change):
    trials = LinearSystem().trials(40, 8)
    tried = interrupted_search(monkeypatch, at=2)
    np.savez("cell.npz", s=trials.s, x=trials.x)
    data = "dataset=file dataset.path=cell.npz dataset.layout=[trial,time,feature] input=ou input.tau=5"
    assert program.call(data, "task=fit dataset.cross_fit=false model=lstm trainer.max_epochs=0") == 0
    options = f"{data} model=saved model.path={program.directory} {TINY_GRID} task.grid_size=2"
    assert program.call(options, "hydra.run.dir=grid") == 130
    if change == "code":
        monkeypatch.setattr(identity, "code_digest", lambda: "corrected")
    else:
        np.savez("cell.npz", s=2 * trials.s, x=trials.x)
    assert program.call(options, "hydra.run.dir=grid") == 0
    assert (len(tried), len(set(tried))) == (4, 2)  # both are tried twice


def test_inputs_at_which_the_model_runs_away_are_left_out(program, monkeypatch):
    information = Generator.information

    def unstable_when_fast(self, stimulus, *arguments):
        if stimulus.process.transition[0, 0] < 0.5:
            raise RunawayError("ran away")
        return information(self, stimulus, *arguments)

    monkeypatch.setattr(Generator, "information", unstable_when_fast)
    result = program("dataset=linear estimator=pws", SEARCH, "task.search=grid task.grid_size=4")
    assert read(program, "capacity.json")["best"]["tau"] == pytest.approx(10)
    assert {each["code"]: each["numbers"] for each in result["findings"]}["runaway"] == {
        "runaways": 2,
        "of": 4,
    }


def test_a_climb_that_starts_among_runaways_starts_again_near_the_experiment(program, monkeypatch):
    information = Generator.information

    def unstable_when_slow(self, stimulus, *arguments):
        if stimulus.process.transition[0, 0] > 0.1:
            raise RunawayError("ran away")
        return information(self, stimulus, *arguments)

    monkeypatch.setattr(Generator, "information", unstable_when_slow)
    program(
        "dataset=linear estimator=pws input.tau=0.2", TINY_GRID, "task.search=adaptive task.evaluations=5"
    )
    assert list(read(program, "capacity.csv")["status"][:2]) == ["runaway", "ok"]


def test_generated_stimuli_keep_the_frames_of_the_recording(program):
    rng = np.random.default_rng(0)
    s = rng.normal(size=(300, 4))
    options = "dataset=file dataset.layout=[trial,time] shift=0 rate_start=0 model=glm model.stimulus_lags=1"
    for name, holds in (("uneven", [1, 5, 2, 4]), ("even", 3)):
        held = s.repeat(holds, axis=1)
        np.savez(f"{name}.npz", s=held, x=held + rng.normal(size=held.shape))
    result = program(options, "dataset.path=uneven.npz task=generate")
    assert result["mi"] == pytest.approx(0.5 * np.log1p([1, 5, 2, 4]).sum(), abs=4 * result["mi_stderr"])
    program(options, "dataset.path=even.npz", TINY_GRID, "task.grid_size=2")
    assert len(set(read(program, "stimulus.csv")["stimulus"])) == 4  # ten steps


def test_cells_sum_and_redundancy_with_the_exact_channel(program):
    result = program(
        RETINA, "dataset.repeats=24 estimator=pws task=cells dataset.neurons=[5,6,219] smc.particles=32"
    )
    cells, totals = read(program, "cells.csv"), read(program, "redundancy.json")
    assert list(cells["cell"]) == [5, 6, 219]
    assert cells["rate_bits"][2] == pytest.approx(0, abs=0.02)
    assert totals["sum_bits"] == pytest.approx(cells["rate_bits"].sum())
    assert totals["redundancy"] == pytest.approx(1 - result["rate_bits"] / totals["sum_bits"])
    assert result["simulated"]
    assert cells["simulated"].all()
    assert "(simulated)" in program.out
    assert read(program, "cells/6/result.json")["rate_bits"] == pytest.approx(cells["rate_bits"][1])


@pytest.mark.slow
def test_each_cell_gets_its_own_small_network(program):
    program(RETINA, "task=cells task.hidden_size=3 dataset.neurons=[5,6] smc.particles=4")
    sizes = [
        load_channel(program.directory / place / "model.safetensors").architecture
        for place in (".", "cells/5")
    ]
    assert [(each.response_size, each.model.hidden_size) for each in sizes] == [(2, 8), (1, 3)]


@pytest.mark.slow
@pytest.mark.rendered
def test_validation_tables_every_cell_and_the_training_sizes(program):
    assert (
        program.call(
            RETINA, "task=validate dataset.neurons=[208,219] trainer.max_epochs=4 task.train_sizes=[2]"
        )
        == 0
    )
    table, study = read(program, "validation.csv"), read(program, "training_size.csv")
    assert table["model_data_r"][0] > table["split_half_r"][0] > 0
    assert np.isnan(table["r_ratio"][1])
    assert study["n_train"][0] == 2
    assert study["mean_bits_per_spike"][1] > study["mean_bits_per_spike"][0]
    assert {"rasters.png", "validation.png", "report.html"} <= {
        path.name for path in program.directory.iterdir()
    }


def test_the_retinas_capacity_search_uses_the_papers_ranges(program):
    program(RETINA, TINY_GRID, "estimator=pws dataset.neurons=[208] task.length=60 task.grid_size=2")
    corners = read(program, "capacity.csv")[["frequency", "damping"]]
    np.testing.assert_allclose(corners, [[0.5, 0.1], [0.5, 10], [20, 0.1], [20, 10]])
    assert list(read(program, "stimulus.csv")["time (s)"][:2]) == [0, 0.01]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("task=validate", "dataset with repeats"),
        ("task=generate estimator=mine", "estimator=mlpws or estimator=pws"),
        ("task=capacity input=shuffled input.levels=[0,1]", "not Gaussian"),
        ("task=capacity task.axes=[{key:colour,low:1,high:2}]", "cannot take colour"),
        ("dataset=retina", "make retina-data"),
        ("dataset=retina_sim dataset.neurons=some", "all, paper"),
    ],
)
def test_a_task_that_cannot_run_says_why(program, options, cause):
    assert cause in program.error(options)


@pytest.mark.slow
def test_cells_can_validate_every_model_as_task_validate_would(program):
    assert program.call(RETINA, "task=validate dataset.overlap=0 trainer.patience=10 dataset.neurons=6") == 0
    alone = read(program, "validation.csv")
    program(
        RETINA, "task=cells task.hidden_size=8 task.validation=true dataset.neurons=[5,6] smc.particles=4"
    )
    assert list(read(program, "validation.csv")["cell"]) == [5, 6]
    pd.testing.assert_frame_equal(read(program, "cells/6/validation.csv"), alone)


@pytest.mark.slow
def test_a_lone_cell_and_its_population_do_not_share_checkpoints(program):
    options = f"{RETINA} dataset.overlap=0 dataset.neurons=6 smc.particles=4"
    assert program(options, "task=cells")["mi"] == program(options)["mi"]


def test_validation_counts_runaway_repeats_instead_of_failing(program, monkeypatch):
    monkeypatch.setattr(Envelope, "fit", lambda self, *_, **__: self.limit.zero_())
    assert program.call(RETINA, "task=validate dataset.neurons=6 task.train_sizes=[8]") == 0
    assert list(read(program, "training_size.csv")["runaway_repeats"]) == [8, 8]
    findings = read(program, "validation.json")["findings"]
    assert {each["code"]: each["numbers"] for each in findings}["runaway"] == {"runaways": 8, "of": 8}
