from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest
from omegaconf import OmegaConf

from mlpws.io.storage import load_channel
from mlpws.problems.series.simulators.benchmarks import simulated_dataset
from mlpws.settings.datasets import Linear
from mlpws.settings.inputs import OuInput
from tests.systems import SMALL, LinearSystem

SEARCH = f"-m search=optuna dataset=linear {SMALL} hydra.sweeper.n_trials=3 hydra.sweep.dir=search"


def best(tmp_path):
    return OmegaConf.load(tmp_path / "search/optimization_results.yaml")


def test_the_search_minimises_the_validation_loss_and_scores_no_test_trial(program, tmp_path):
    assert program.call(SEARCH) == 0, program.err
    table = pd.read_csv(tmp_path / "search/sweep.csv")
    winner = table.loc[table["val_loss"].idxmin()]
    assert best(tmp_path).best_params["trainer.learning_rate"] == pytest.approx(
        winner["trainer.learning_rate"]
    )
    assert f"Lowest validation loss: job {winner['job']}," in program.out
    assert not list(tmp_path.rglob("result.json"))

    sizes = {"n_train": 64, "n_val": 32, "n_test": 40, "length": 8}
    data = simulated_dataset(Linear(name="linear", alpha=1, rho=0.5, noise_std=1, **sizes), OuInput(tau=5), 0)
    validation, channel = (
        data.folds[0].validation,
        load_channel(tmp_path / f"search/{winner['job']}/model.safetensors"),
    )
    loss = -channel.log_likelihood(validation.s, validation.x).mean()
    assert best(tmp_path).best_value == pytest.approx(loss, abs=1e-5)

    assert program.call(SEARCH, "hydra.sweeper.n_trials=4") == 0
    assert program.out.count("Finished already") == 3


def test_a_search_never_sees_the_estimate_and_outlives_a_failed_trial(program, tmp_path):
    assert program.call(SEARCH, "task=estimate trainer.learning_rate=0.01,1e6 hydra.sweeper.n_trials=4") == 0
    table = pd.read_csv(tmp_path / "search/sweep.csv")
    assert set(table["status"]) == {"finished", "failed"}
    assert best(tmp_path).best_value == pytest.approx(table["val_loss"].min())


def test_a_search_that_would_touch_scored_trials_is_refused(program, tmp_path):
    trials = LinearSystem().trials(1, 800)
    np.savez(tmp_path / "data.npz", s=trials.s.ravel(), x=trials.x.ravel())
    for options, cause in (
        ("dataset=file dataset.path=data.npz", "dataset.cross_fit=false"),
        ("estimator=pws task=estimate", "needs estimator=mlpws"),
    ):
        assert program.call("-m search=optuna hydra.sweeper.n_trials=1", options) == 1
        assert cause in program.err


def test_a_search_keeps_its_trials_in_a_database_and_a_second_adds_to_them(program, tmp_path):
    words = SEARCH, "hydra.sweeper.storage=sqlite:///search.db hydra.sweeper.study_name=mine"
    assert program.call(*words) == 0, program.err
    study = optuna.load_study("mine", "sqlite:///search.db")
    losses = pd.read_csv(tmp_path / "search/sweep.csv")["val_loss"]
    assert [trial.value for trial in study.trials] == pytest.approx(list(losses))
    assert program.call(*words, "hydra.sweeper.n_trials=1 hydra.sweeper.sampler.seed=1") == 0, program.err
    study = optuna.load_study("mine", "sqlite:///search.db")
    assert (len(study.trials), best(tmp_path).best_value) == (4, study.best_value)


@pytest.mark.parametrize("storage", ["search.db", "sqlite:///absent/search.db", "sqlite:///notes.txt"])
def test_a_database_that_cannot_be_used_is_one_sentence(program, storage):
    Path("notes.txt").write_text("These are notes, and no database.")
    assert "sqlite:///search.db" in program.error(SEARCH, f"hydra.sweeper.storage={storage}")
    assert Path("notes.txt").read_text() == "These are notes, and no database."
