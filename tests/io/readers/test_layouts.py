"""Arrays without a layout are read where their axes are evident, and are otherwise refused."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import mlpws
from mlpws.io.readers import from_arrays, read_file
from mlpws.io.readers.doses.arrays import doses_in_arrays
from mlpws.problems.reading import read_arrays, read_recording
from mlpws.settings.datasets import Arrays, File
from mlpws.settings.sources import FileSource
from tests.dose_cells import ROWS

WHITE, NOISE = np.random.default_rng(0).normal(size=(2, 3000, 40))
SMOOTH = scipy.signal.lfilter([1], [1, -0.9], WHITE, axis=0)
RAMP = np.linspace(-2, 2, 200)[:, None]
WAVE = SMOOTH[:, 0]


@pytest.fixture(params=["memory", "file"])
def read(request, tmp_path):
    def from_file(s, x, layout=None):
        np.savez(tmp_path / "data.npz", s=s, x=x)
        return read_file(FileSource(path=tmp_path / "data.npz", layout=layout))

    return (
        from_file
        if request.param == "file"
        else lambda s, x, layout=None: from_arrays(s, x, None, layout=layout)
    )


IN_DOUBT = {
    "two cells": (SMOOTH[:, :2], SMOOTH[:, 1::-1] + NOISE[:, :2], "time,feature", (1, 3000, 2)),
    "mixed at once": (WHITE[:, :2], WHITE[:, :2] @ [[1, 1], [1, -1]], "time,feature", (1, 3000, 2)),
    "five sweeps": (SMOOTH[:, :5], SMOOTH[:, :5] + NOISE[:, :5], "time,trial", (5, 3000, 1)),
    "short sweeps": (SMOOTH[:200], SMOOTH[:200] + NOISE[:200], "time,trial", (40, 200, 1)),
    "long latency": (WHITE, np.roll(WHITE, 20, axis=0) + NOISE, "time,trial", (40, 3000, 1)),
    "evoked": (WHITE[:200] + RAMP, WHITE[:200] + RAMP + NOISE[:200], "time,trial", (40, 200, 1)),
    "no memory": (WHITE[:, :12], NOISE[:, :12], "trial,time", (3000, 12, 1)),
    "one waveform": (WAVE, WAVE[:, None] + NOISE[:, :5], "time,trial", (5, 3000, 1)),
    "one column": (WAVE[:, None], WAVE[:, None] + NOISE[:, :5], "time,trial", (5, 3000, 1)),
    "repeats in rows": (WAVE, WAVE + NOISE[:, :5].T, "trial,time", (5, 3000, 1)),
    "time first": (SMOOTH.reshape(-1, 20, 2), NOISE.reshape(-1, 20, 2), "time,trial,feature", (20, 3000, 2)),
    "time last": (WHITE.reshape(60, 10, -1), NOISE.reshape(60, 10, -1), "trial,feature,time", (60, 200, 10)),
}
EVIDENT = {
    "columns": (WHITE[:, :1], NOISE[:, :1], (1, 3000, 1)),
    "widths differ": (WHITE[:, :3], NOISE[:, :12], (1, 3000, 12)),
    "a movie": (WHITE, NOISE[:, 0], (1, 3000, 1)),
    "on and off cells": (WAVE, np.outer(WAVE, [1, -1]) + NOISE[:, :2], (1, 3000, 2)),
    "early and late cells": (
        WHITE[:, 0],
        np.c_[WHITE[:, 0], np.roll(WHITE[:, 0], 9)] + NOISE[:, :2],
        (1, 3000, 2),
    ),
    "many trials": (WHITE[:1000], NOISE[:1000], (1000, 40, 1)),
    "short trials": (WHITE[:, :5], np.roll(WHITE[:, :5], 1, axis=1) + NOISE[:, :5], (3000, 5, 1)),
    "few short trials": (WHITE[:300, :8], NOISE[:300, :8], (300, 8, 1)),
    "frozen": (WHITE[[0] * 3000, :12], NOISE[:, :12], (3000, 12, 1)),
    "evoked": (WHITE[:200] + RAMP[:40].T, NOISE[:200] + RAMP[:40].T, (200, 40, 1)),
    "drifting response": (WHITE[:200], WHITE[:200] + NOISE[:200] + RAMP, (200, 40, 1)),
}


def shape_of(recording):
    return np.shape([each.x for each in recording.segments])


@pytest.mark.parametrize(("s", "x", "layout", "shape"), IN_DOUBT.values(), ids=IN_DOUBT)
def test_a_layout_in_doubt_is_refused_with_one_that_works(s, x, layout, shape, read, refused):
    with refused(f"dataset.layout=[{layout}]"):
        read(s, x)
    assert shape_of(read(s, x, layout.split(","))) == shape


@pytest.mark.parametrize(("s", "x", "shape"), EVIDENT.values(), ids=EVIDENT)
def test_an_evident_layout_needs_no_option(s, x, shape, read):
    assert (shape_of(recording := read(s, x)), recording.warnings) == (shape, [])


@pytest.mark.parametrize(
    ("dose", "x"),
    [
        (np.repeat([0, 1, 10], 1000), NOISE[:, 0]),
        (np.repeat([0, 1, 10] * 3, 300), NOISE[:2700, 0]),
        (np.repeat([0, 1, 10], 1000), NOISE[:, 0] + np.repeat(WHITE[:60, 0], 50)),
        (np.repeat([0, 1, 10], 40_000), NOISE.ravel()),
    ],
    ids=["sorted", "three plates", "wells", "many"],
)
def test_two_bare_columns_of_dose_and_response_are_refused(dose, x, refused, tmp_path):
    np.savetxt(path := tmp_path / "pairs.dat", np.c_[dose, x + dose], fmt="%g")
    with refused('layout=["trial", "time"]', 'layout=["time", "feature"]'):
        mlpws.read(path, stimulus=1, response=2)
    with refused('layout=["trial", "time"]'):
        mlpws.estimate(dose, x + dose)
    assert mlpws.read(path, stimulus=1, response=2, layout=ROWS).x.shape == (len(x), 1, 1)
    assert mlpws.read(path, stimulus=1, response=2, layout=["time", "feature"]).x.shape == (1, len(x), 1)


@pytest.mark.parametrize("course", [[1, 1, 1], [0, 2, 1]], ids=["flat", "pulse"])
@pytest.mark.parametrize("layout", [ROWS, ROWS[::-1]], ids=["rows", "columns"])
def test_cells_of_unsorted_doses_are_refused_with_their_own_layout(course, layout, refused):
    dose = np.random.default_rng(0).integers(3, size=3000)
    x = np.outer(dose, course) + NOISE[:, :3]
    x = x if layout == ROWS else x.T
    with refused(f"layout={json.dumps(layout)}"):
        mlpws.estimate(dose, x)
    assert doses_in_arrays(dose, x, None, layout).x.shape == (3000, 3, 1)


def test_a_column_called_dose_leaves_no_doubt():
    table = pd.DataFrame({"Dose (nM)": np.arange(3000) % 3, "erk": NOISE[:, 0]})
    assert mlpws.read(table, stimulus="dose", response="erk").x.shape == (3000, 1, 1)
    assert mlpws.read(table.assign(erk=WAVE), stimulus="dose", response="erk").x.shape == (1, 3000, 1)


def test_three_axes_state_the_layout_in_arrays_lists_and_files(tmp_path):
    rng = np.random.default_rng(0)
    s = rng.integers(2, size=(1, 600, 1)) * 1.0
    x = s + 0.1 * rng.normal(size=(1, 600, 2))
    for ours, theirs in ((s, x), (s.tolist(), x.tolist()), (list(s), list(x))):
        assert read_arrays(Arrays(), ours, theirs, None, None).segments[0].x.shape == (600, 2)
    np.savez(tmp_path / "cells.npz", s=s, x=x)
    assert read_recording(File(path=tmp_path / "cells.npz")).segments[0].x.shape == (600, 2)
    with pytest.raises(mlpws.MlpwsError, match="doses of as many cells"):
        read_arrays(Arrays(), pd.DataFrame(s[0]), pd.DataFrame(x[0]), None, None)
