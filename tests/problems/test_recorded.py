"""Recordings in files, through the command line."""

from pathlib import Path

import nitime
import numpy as np
import pytest

from experiments.grasshopper.bin_recording import write_bins
from tests.systems import LinearSystem, linear_truth, sigmas_off, stored_warnings

QUICK = (
    "dataset=file model=glm model.stimulus_lags=2 model.history_lags=2 trainer.max_epochs=1 smc.particles=64"
)


@pytest.fixture
def trials_file(tmp_path):
    trials = LinearSystem().trials(1000, 20)
    np.savez(tmp_path / "trials.npz", s=trials.s[..., 0], x=trials.x[..., 0])
    return "dataset.path=trials.npz dataset.layout=[trial,time]"


def test_trials_with_their_true_law_give_a_strict_bound_near_the_truth(program, trials_file):
    result = program(QUICK, trials_file, "input=ou input.tau=5")
    assert (result["bound"], result["n_trials"], result["warnings"]) == ("strict", 1000, [])
    assert abs(sigmas_off(result, linear_truth()[-1])) < 3


def test_a_wrong_law_is_not_called_strict(program, trials_file):
    result = program(QUICK, trials_file, "dataset.cross_fit=false input=ou input.tau=1")
    assert result["bound"] == "fitted-input"
    assert "law_replaced" in [each["code"] for each in result["findings"]]


@pytest.mark.slow
def test_one_long_recording_gives_its_rate_in_bits_per_second(program, tmp_path):
    trial = LinearSystem().trials(1, 20_000)
    np.savetxt(
        tmp_path / "long.csv",
        np.hstack([trial.s[0], trial.x[0]]),
        delimiter=",",
        header="light,voltage",
        comments="",
    )
    result = program(
        QUICK,
        "dataset.path=long.csv dataset.stimulus=light dataset.response=voltage dataset.dt=0.01 length=100",
    )
    truth = np.diff(linear_truth(100))[-1] / np.log(2) / 0.01
    assert result["rate_bits"] == pytest.approx(truth, abs=3 * result["rate_bits_stderr"])
    assert result["rate_bits_stderr"] < 0.03 * truth
    assert (result["time_unit"], result["bound"], result["warmup"]) == ("s", "fitted-input", 25)


def test_pws_is_refused_without_an_exact_channel(program, trials_file):
    assert "exact channel" in program.error("dataset=file estimator=pws", trials_file)


def test_the_grasshopper_recording_is_binned_whole(tmp_path):
    write_bins(tmp_path / "bins.csv")
    table = np.loadtxt(tmp_path / "bins.csv", delimiter=",", skiprows=1)
    assert (len(table), table[:, 1].sum()) == (10_000, 929)


@pytest.mark.slow
def test_the_grasshopper_receptor_carries_over_100_bits_a_second(program, tmp_path):
    write_bins(tmp_path / "bins.csv")
    result = program(
        "model=glm",
        "dataset=file dataset.path=bins.csv dataset.stimulus=log_amplitude dataset.response=spikes dataset.dt=0.001",
    )
    assert result["rate_bits"] > 100


def raw_grasshopper():
    spikes, stimulus = (
        Path(nitime.__file__).parent / f"data/grasshopper_{each}1.txt" for each in ("spike_times", "stimulus")
    )
    files = f"dataset.path={spikes} dataset.stimulus_path={stimulus}"
    return f"dataset=spikes {files} dataset.time_unit=us dataset.dt=0.001"


def test_the_raw_amplitude_gets_a_law_that_fits_its_skew(program):
    result = program(raw_grasshopper(), "model=glm smc.particles=2 dataset.cross_fit=false")
    assert "input_mismatch" not in stored_warnings(result)
    assert result["bound"] == "fitted-input"


@pytest.mark.slow
def test_the_raw_files_give_120_bits_a_second_with_no_model_options(program):
    assert program(raw_grasshopper(), "dataset.transform=log")["rate_bits"] >= 120


@pytest.mark.slow
def test_a_saved_model_is_reused_on_its_own_split_only(program, trials_file):
    first = program(QUICK, trials_file)
    saved = f"dataset=file smc.particles=64 model=saved model.path={program.directory}"
    again = program(saved, trials_file)
    assert (again["mi"], again["seconds"]["train"], again["warnings"]) == (first["mi"], 0, [])
    assert "test trials" in program.error(f"{saved}/model_fold1.safetensors", trials_file)
    assert "unfamiliar_trials" in stored_warnings(program(saved, trials_file, "length=15"))
    assert "size" in program.error(saved.replace("=file", "=example3"), "n_train=2 n_val=2 n_test=2")
