"""However many signals are handed over, they are read as the same, or refused with their names."""

import numpy as np
import pandas as pd
import pynapple as nap
import pytest
import xarray

import mlpws
from mlpws.io.readers.many.memory import read_in_memory
from mlpws.problems.reading import read_many
from mlpws.settings.datasets import File, Spikes

VALUES = np.random.default_rng(0).normal(size=(4, 100, 3))
NAMES = ["a", "b", "c"]
FLAT = VALUES.reshape(-1, 3)
TABLE = pd.DataFrame(FLAT, columns=NAMES)
TIMES = [np.sort(np.random.default_rng(seed).uniform(0, 4, 60 + seed)) for seed in range(3)]


def matrix(signals):
    return np.column_stack(list(signals.values.values()))


@pytest.mark.parametrize(
    ("given", "layout"),
    [
        (VALUES, None),
        (list(VALUES), None),
        (VALUES.transpose(0, 2, 1), ("trial", "feature", "time")),
        (dict(zip(NAMES, VALUES.transpose(2, 0, 1), strict=True)), None),
        (xarray.DataArray(VALUES.T, dims=("signal", "time", "trial")), None),
        ([pd.DataFrame(each, columns=NAMES) for each in VALUES], None),
    ],
)
def test_trials_in_memory(given, layout):
    signals = read_in_memory(given, None, layout, None)
    np.testing.assert_array_equal(matrix(signals), FLAT)
    assert list(signals.lengths) == [100] * 4


def test_an_object_brings_its_clock_and_its_names():
    signals = read_in_memory(nap.TsdFrame(0.5 * np.arange(400), FLAT, columns=NAMES), None, None, None)
    assert (signals.names, signals.dt) == (tuple(NAMES), 0.5)
    np.testing.assert_array_equal(matrix(signals), FLAT)


def test_a_table_keeps_the_other_values_of_a_row_with_a_gap(tmp_path):
    table = TABLE.assign(trial=np.arange(4).repeat(100), **{"time (ms)": 2.0 * np.tile(np.arange(100), 4)})
    table.loc[7, "b"] = np.nan
    table.drop(index=250).to_csv(tmp_path / "a.csv", index=False)
    signals = read_many(File(path=tmp_path / "a.csv", given="c"), None)
    assert (signals.names, list(signals.covariates), signals.dt) == (("a", "b"), ["c"], 0.002)
    np.testing.assert_allclose(matrix(signals), table.drop(index=250)[["a", "b"]])
    assert list(signals.lengths) == [100, 100, 50, 49, 100]
    assert list(signals.first_steps) == [0, 0, 0, 51, 0]


@pytest.mark.parametrize("array", [FLAT, VALUES])
def test_an_array_in_a_file(tmp_path, array):
    np.savez(tmp_path / "a.npz", series=array, wiring=np.eye(3), dt=0.1)
    signals = read_many(File(path=tmp_path / "a.npz", dt_from="dt"), ["series"])
    assert (signals.names, signals.dt) == (("series/1", "series/2", "series/3"), pytest.approx(0.1))
    np.testing.assert_array_equal(matrix(signals), FLAT)
    with pytest.raises(mlpws.MlpwsError, match=r"task\.signals"):
        read_many(File(path=tmp_path / "a.npz"), None)


def test_spike_times_from_a_list_a_group_or_a_file(tmp_path):
    counts = np.column_stack([np.histogram(each, 0.01 * np.arange(401))[0] for each in TIMES])
    active = np.flatnonzero(counts.any(axis=1))
    rows = pd.DataFrame(
        [(cell, time) for cell in range(3) for time in TIMES[cell]], columns=["unit", "time (s)"]
    )
    rows.to_csv(tmp_path / "a.csv", index=False)
    for signals in (
        read_in_memory(TIMES, 0.01, None, None),
        read_in_memory([list(each) for each in TIMES], 0.01, None, None),
        read_in_memory(nap.TsGroup(dict(enumerate(map(nap.Ts, TIMES)))), 0.01, None, None),
        read_many(Spikes(path=tmp_path / "a.csv", dt=0.01), None),
    ):
        assert signals.names == ("0", "1", "2")
        np.testing.assert_array_equal(matrix(signals), counts[active[0] : active[-1] + 1])


def test_spike_times_beside_a_sampled_signal_and_in_trials():
    expected = np.histogram(TIMES[0], 0.01 * np.arange(401))[0]
    signals = read_in_memory({"cell": TIMES[0], "field": FLAT[:, 0]}, 0.01, None, None)
    assert signals.names == ("cell", "field")
    np.testing.assert_array_equal(signals.values["cell"], expected)
    by_trial = [TIMES[0][TIMES[0] // 1 == trial] - trial for trial in range(4)]
    signals = read_in_memory({"cell": by_trial, "field": VALUES[..., 0]}, 0.01, None, None)
    np.testing.assert_array_equal(signals.values["cell"], expected)


def test_covariates_of_all_trials_and_of_each():
    given = {"wave": VALUES[0, :, 0] ** 2, "dose": [1.0, 2.0, 4.0, 8.0]}
    covariates = read_in_memory(VALUES, None, None, given).covariates
    np.testing.assert_array_equal(covariates["wave"], np.tile(given["wave"], 4))
    np.testing.assert_array_equal(covariates["dose"], np.repeat(given["dose"], 100))


@pytest.mark.parametrize(
    ("signals", "options", "named"),
    [
        (FLAT[:, 0], {}, "two signals"),
        (TABLE[["b"]], {}, "only 'b'"),
        ({}, {}, "no signals"),
        (TABLE.assign(b=2.0), {}, "constant.*'b'"),
        (TABLE.assign(c=3 - 2 * TABLE["a"]), {}, "'a' and 'c' are duplicates"),
        (TABLE, {"given": {"z": TABLE["b"]}}, "'b' and 'z' are duplicates"),
        ({"a": FLAT[:, 0], "b": FLAT[::2, 1]}, {}, "'a' and 'b' have unequal clocks"),
        ({"a": TABLE["a"], "b": TABLE["b"].set_axis(TABLE.index + 3)}, {}, "'a' and 'b' have unequal clocks"),
        (
            {name: nap.Tsd(step * np.arange(400), FLAT[:, step]) for step, name in ((1, "a"), (2, "b"))},
            {},
            "'a' and 'b'",
        ),
        (TABLE.assign(c=TABLE["c"][::2]), {}, "unequal clocks: 'c'"),
        (TABLE.assign(c=np.nan), {}, "'c'"),
        (TABLE.assign(c=np.inf), {}, "'c' is infinite"),
        (TABLE.assign(c="text"), {}, "'c'"),
        (FLAT[:30], {}, "at least 50"),
        (FLAT.T, {}, "last axis"),
        (np.zeros((6000, 5001), np.uint8), {}, "limit of 5,000"),
        (TIMES, {}, "give dt"),
        (TIMES, {"dt": 1e-9}, "limit"),
        (TABLE, {"targets": ["d"]}, "no signal 'd'"),
        (TABLE, {"columns": ["a", "d"]}, "no 'd'"),
        (TABLE, {"longest_lag": 400}, "longest_lag=400"),
        (TABLE, {"level": 5}, "level=5"),
        (FLAT, {"shift": 2}, "shift has nothing to act on"),
        (FLAT, {"colour": 1}, "colour"),
    ],
)
def test_bad_input_is_named(signals, options, named):
    with pytest.raises(mlpws.MlpwsError, match=named):
        mlpws.connectivity(signals, **options)
