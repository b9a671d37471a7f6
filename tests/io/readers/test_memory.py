import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from mlpws.io.readers import from_arrays

S, X = np.random.default_rng(0).normal(size=(2, 3, 12))


class Tensor:
    """What is used of a torch tensor that needs gradients."""

    def __init__(self, values, attached=True):
        self.values, self.attached, self.shape, self.ndim = values, attached, values.shape, values.ndim

    def detach(self):
        return Tensor(self.values, attached=False)

    def cpu(self):
        return self

    def numpy(self):
        assert not self.attached
        return self.values


@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        np.ndarray.tolist,
        list,
        Tensor,
        np.atleast_3d,
        lambda trials: [pd.Series(t) for t in trials],
    ],
)
def test_forms_of_trials(convert, assert_segments):
    recording = from_arrays(convert(S), convert(X), 0.5)
    assert_segments(recording, S, X)
    assert (recording.dt, recording.findings) == (0.5, ())


@pytest.mark.parametrize("convert", [np.asarray, np.ndarray.tolist, Tensor, pd.Series])
def test_one_recording_beside_a_data_frame(convert, assert_segments):
    assert_segments(from_arrays(convert(S[0]), pd.DataFrame(X.T), None), [S[0]], [X.T])


def test_the_callers_arrays_are_neither_changed_nor_shared():
    s = S[0].copy()
    from_arrays(s, X[0], None).segments[0].s[:] = 0
    np.testing.assert_array_equal(s, S[0])


def test_masked_and_nullable_values_are_gaps(assert_segments):
    s = np.ma.masked_equal([1, 2, -99, 4, 5, 6, 7, 8], -99)
    x = pd.Series([1, 0, 1, 0, 1, None, 1, 1], dtype="Int64")
    assert_segments(from_arrays(s, x, None), [[1, 2], [4, 5], [7, 8]], [[1, 0], [0, 1], [1, 1]])


def test_an_index_gives_the_step_and_shows_dropped_rows(assert_segments, refused):
    index = pd.date_range("2024-01-05", periods=12, freq="20ms", tz="UTC")
    table = pd.DataFrame({"s": S[0], "x": X[0]}, index).drop(index[5])
    recording = from_arrays(table.s, table.x, None)
    assert_segments(recording, [S[0, :5], S[0, 6:]], [X[0, :5], X[0, 6:]])
    assert recording.dt == 0.02
    with refused("dt is 0.03 s"):
        from_arrays(table.s, table.x, 0.03)


WHITE, NOISE = np.random.default_rng(0).normal(size=(2, 3000, 12))


@pytest.mark.parametrize(
    ("s", "x", "dt", "fragment"),
    [
        (S, X[:2], None, "3 against 2 trials"),
        (S[0], X[0, :5], None, "12 against 5 steps"),
        (S, np.where(X > 1, np.inf, X), None, "x is infinite"),
        (S, np.full_like(X, np.nan), None, "Nothing usable"),
        (S, np.stack([0 * X, 0 * X], axis=2), None, "feature 1 of x is constant"),
        (S[0], pd.DataFrame({"b": 1 + 0 * X[0]}), None, "column 'b' is constant"),
        (pd.Series(S[0]), pd.Series(X[0])[::-1], None, "different indexes"),
        (S[None, None], X, None, "more axes"),
        ([S.T, S.T[:, :2]], [X[0], X[1]], None, "number of features"),
        (["a", "b"], [1, 2], None, "'a'"),
        ([1, [2, 3]], [1, 2], None, "not a regular array"),
        (None, X, None, "NoneType"),
        ([], [], None, "empty"),
        (np.broadcast_to(1.0, 10**11), X, None, "over the limit"),
        (S, X, 0, "positive"),
        (S, X, np.nan, "positive"),
    ],
)
def test_bad_input_is_refused(s, x, dt, fragment, refused):
    with refused(fragment):
        from_arrays(s, x, dt)


@pytest.mark.parametrize("seed", range(20))
def test_segments_are_the_runs_between_gaps(seed, assert_segments):
    rng = np.random.default_rng(seed)
    trials = [rng.normal(size=(length, 3)) for length in rng.integers(10, 60, size=4)]
    runs = []
    for trial in trials:
        trial[rng.random(trial.shape) < 0.04] = np.nan
        runs.append([])
        for row in trial:
            if np.isnan(row).any():
                runs.append([])
            else:
                runs[-1].append(row)
    expected = [np.array(run) for run in runs if run]
    recording = from_arrays([trial[:, 0] for trial in trials], [trial[:, 1:] for trial in trials], None)
    assert_segments(recording, [run[:, 0] for run in expected], [run[:, 1:] for run in expected])
    assert [each.code for each in recording.findings] == ["missing_values"]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2001-01-01", periods=40, freq="MS"),
        pd.date_range("2001-01-01", periods=40, freq="BME"),
        pd.date_range("2001-01-01", periods=40, freq="QE"),
        pd.period_range("2001-01", periods=40, freq="M"),
        pd.bdate_range("2024-03-11", periods=40, tz="Europe/Amsterdam"),
    ],
    ids=lambda index: index.freqstr,
)
def test_a_calendar_is_even_and_shows_its_gaps(index, assert_segments):
    table = pd.DataFrame({"s": WHITE[:40, 0], "x": NOISE[:40, 0]}, index).drop(index[17])
    recording = from_arrays(table.s, table.x, None)
    assert_segments(recording, *([each[:17, 0], each[18:40, 0]] for each in (WHITE, NOISE)))
    assert (recording.dt, [each.code for each in recording.findings]) == (None, ["time_jumps"])


def test_a_layout_acts_on_data_frames(assert_segments):
    frames = (pd.DataFrame(each.T, pd.to_timedelta(range(12), "ms")) for each in (S, X))
    assert_segments(recording := from_arrays(*frames, None, layout=("time", "trial")), S, X)
    assert recording.dt == 0.001


@pytest.mark.parametrize("shape", [(20, 1, 60), (40, 6, 40), (2, 60, 50)])
def test_channels_before_time_are_refused(shape, refused):
    s, x = np.random.default_rng(0).normal(size=(2, *shape))
    x += np.roll(s, 1, axis=-1)
    with refused("layout=[trial,feature,time]"):
        from_arrays(s, x, None)


def test_an_index_may_state_its_unit():
    assert from_arrays(pd.Series(S[0], pd.RangeIndex(0, 24, 2, name="time (ms)")), X[0], None).dt == 0.002


def test_plain_arrays_load_no_large_library():
    program = (
        "import sys, numpy; from mlpws.io.readers import from_arrays; from_arrays(*numpy.eye(2, 99), 0.1);"
        "print(sys.modules.keys() & {'pandas', 'scipy.io', 'scipy.signal', 'scipy.stats'})"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
