from dataclasses import replace

import numpy as np
import pytest
import scipy.io

from mlpws.core.errors import MlpwsError
from mlpws.core.trials import Trials
from mlpws.data.retina.simulation import CELLS, simulate_retina
from mlpws.io.readers.retina import RetinaRecording, write_retina
from mlpws.problems.series.fitting.input_law import input_law
from mlpws.problems.series.plan import load_dataset
from mlpws.problems.series.simulators.retina.neuron_choice import PAPER_CELLS
from mlpws.settings.datasets import Retina, RetinaSim
from mlpws.settings.inputs import OscillatorInput

BAR = OscillatorInput(frequency=1.49924, damping=1.061571)
WINDOWS = {"length": 400, "warmup": 50, "overlap": 0.5, "dt": 0.01, "frame_clock": True, "cross_fit": False}


@pytest.fixture(scope="module")
def recording():
    return simulate_retina(range(8), repeats=12, seed=0)


def load(recording, directory, **options):
    write_retina(recording, directory / "bar.data")
    return reload(directory, **options)


def reload(directory, **options):
    settings = Retina(name="retina", path=directory / "bar.data", **{**WINDOWS, "neurons": "all", **options})
    return load_dataset(settings, BAR, seed=0)


def test_the_simulation_comes_back_through_the_real_loader(recording, tmp_path):
    read = load(recording, tmp_path, neurons=[6, 2])
    direct = load_dataset(RetinaSim(name="retina_sim", repeats=12, neurons=[6, 2], **WINDOWS), BAR, seed=0)
    for ours, theirs in zip(
        (*read.folds[0].parts, read.repeats()), (*direct.folds[0].parts, direct.repeats()), strict=True
    ):
        np.testing.assert_array_equal(ours.s, theirs.s)
        np.testing.assert_array_equal(ours.x, theirs.x)
    assert (read.simulated, direct.simulated, read.response_names) == (False, True, ("6", "2"))
    assert read.repeats().x.shape == (12, 50 + 3008, 2)
    assert (np.ptp(read.repeats().s[:, 50:], axis=0) == 0).all()


def test_windows_match_a_plain_count_and_avoid_the_repeats_and_each_other(tmp_path):
    frames = 1000 + np.round(np.arange(40_000) * 166.6)
    spikes = np.random.default_rng(0).integers(frames[-1], size=30_000).astype(float)
    begins = np.array([1_000_050.0, 3_000_000])
    # The bar's position is the frame's number, so each bin tells where it came from.
    ramp = RetinaRecording(
        {0: spikes}, frames, np.arange(40_000.0), begins, np.add(begins, [300_000, 300_170])
    )
    data = load(ramp, tmp_path)
    fresh = np.flatnonzero(~((frames[:, None] >= begins) & (frames[:, None] < ramp.repeat_ends)).any(axis=1))
    shown = [
        np.round(part.s[..., 0] * fresh.std() + fresh.mean()).astype(int) for part in data.folds[0].parts
    ]
    assert np.isin(np.concatenate(shown), fresh).all()
    # Neighbouring stretches may share the one frame that spans their border, but no bin.
    assert len(np.intersect1d(shown[0][:, 2:-2], shown[2])) == 0
    train = data.folds[0].train
    edges = 1000 + 100 * np.arange(451)
    np.testing.assert_array_equal(
        train.x[0, :, 0] if train.groups[0] == 0 else data.folds[0].validation.x[0, :, 0],
        np.histogram(spikes + 0.5, edges)[0],
    )
    np.testing.assert_array_equal(train.frames[:, 1:], np.diff(shown[0]) > 0)
    np.testing.assert_array_equal(train.x[0, 200:], train.x[1, :250])
    assert data.repeats().length == 3000


@pytest.mark.slow
def test_the_frame_clock_makes_the_law_exact_and_bins_alone_do_not(tmp_path):
    # At full length: a short recording does not pin down the variance that it is scaled by.
    law = input_law(load(simulate_retina([0], repeats=136, seed=0), tmp_path), seed=0)
    assert (law.bound, law.findings, law.is_fitted) == ("strict", [], False)
    by_bins = input_law(reload(tmp_path, frame_clock=False), seed=0)
    assert (by_bins.bound, [each.code for each in by_bins.findings]) == ("fitted-input", ["law_replaced"])


def test_unsorted_spikes_and_two_extra_frame_times_change_nothing(recording, tmp_path):
    clean = load(recording, tmp_path).test
    shuffled = {
        cell: np.random.default_rng(0).permutation(times) for cell, times in recording.spike_times.items()
    }
    longer = np.append(recording.frame_times, recording.frame_times[-1] + [167, 333])
    odd = load(replace(recording, spike_times=shuffled, frame_times=longer), tmp_path).test
    np.testing.assert_array_equal(odd.x, clean.x)
    np.testing.assert_array_equal(odd.s, clean.s)


def test_a_silent_cell_and_a_short_stretch_are_reported(recording, tmp_path):
    ends = recording.repeat_ends.copy()
    ends[3] = recording.repeat_begins[4] - 10_000
    data = load(
        replace(recording, spike_times={**recording.spike_times, 3: np.empty(0)}, repeat_ends=ends), tmp_path
    )
    assert [(each.code, each.numbers) for each in data.findings] == [
        ("short_segments", {"short": 1, "segments": 13, "steps": 450}),
        ("silent_cells", {"cells": 1}),
    ]
    assert "Cell 3 " in data.findings[1].cause
    assert not Trials.joined(data.folds[0].parts).x[..., 3].any()


def test_faulty_files_and_choices_name_their_cause(recording, tmp_path):
    path = tmp_path / "bar.data"
    with pytest.raises(MlpwsError, match="make retina-data"):
        reload(tmp_path)
    for options, cause in [
        ({"neurons": [8]}, "no cell 8: the recording has cells 0 to 7"),
        ({"neurons": "paper"}, "no cell 226"),
        ({"neurons": [1, 1]}, "twice"),
        ({"length": 9000}, "longest unbroken stretch"),
        ({"dt": 0.05}, "longer than a frame"),
    ]:
        with pytest.raises(MlpwsError, match=cause):
            load(recording, tmp_path, **options)
    variables = {
        name: value for name, value in scipy.io.loadmat(path, appendmat=False).items() if name[0] != "_"
    }
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(MlpwsError, match="damaged or truncated"):
        reload(tmp_path)
    del variables["peak_times"]
    scipy.io.savemat(path, variables, appendmat=False)
    with pytest.raises(MlpwsError, match="lacks the variable peak_times"):
        reload(tmp_path)


def test_the_papers_cells_are_fifty_and_fire_at_realistic_rates():
    simulated = simulate_retina(PAPER_CELLS, repeats=20, seed=0)
    rates = [len(times) * 1e4 / np.ptp(simulated.frame_times) for times in simulated.spike_times.values()]
    assert len(set(PAPER_CELLS) & set(range(CELLS))) == 50
    assert 1.3 < min(rates) < 2.5
    assert 9 < max(rates) < 14
