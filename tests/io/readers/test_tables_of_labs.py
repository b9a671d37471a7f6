"""Tables of events, of several header rows, and of a column for each trial."""

import numpy as np
import pandas as pd
import pytest

from mlpws.io.readers import from_arrays, read_file, read_spikes
from mlpws.settings.sources import FileSource, SpikesSource

RNG = np.random.default_rng(0)
S, X = RNG.integers(100, size=(2, 3, 60)).astype(float)
# A jump process in three trials. Some events share a time, since it is saved with few digits.
TIMES = (RNG.exponential(0.1, size=(3, 60)) * (np.arange(60) > 0)).cumsum(axis=1).round(2)


def read(path, **keys):
    return read_file(FileSource(path=path, **keys))


def sampled(values, times, steps):
    return [values[times <= step / 4][-1] for step in range(steps)]


def on_steps(values):
    return [sampled(own, times, int(4 * times[-1]) + 1) for own, times in zip(values, TIMES, strict=True)]


@pytest.mark.parametrize(("heading", "scale", "codes"), [("t (ms)", 1000, []), ("t", 1, ["no_time_unit"])])
def test_values_hold_until_the_next_event(heading, scale, codes, write, assert_segments, refused):
    columns = {"trial": np.repeat([1, 2, 3], 60), heading: scale * TIMES, "s": S, "x": X}
    path = write(pd.DataFrame({key: each.ravel() for key, each in columns.items()}).to_csv(index=False))
    assert_segments(recording := read(path, dt=0.25), on_steps(S), on_steps(X))
    assert (recording.dt, [each.code for each in recording.findings]) == (0.25, [*codes, "held_values"])
    with refused("dataset.dt", "holds until the next"):
        read(path)


def test_values_hold_in_memory_in_two_files_and_beside_spikes(write, assert_segments):
    trials = ([pd.Series(*each) for each in zip(values, TIMES, strict=True)] for values in (S, X))
    assert_segments(from_arrays(*trials, 0.25), on_steps(S), on_steps(X))
    played, recorded = (
        write(pd.DataFrame({"t (s)": times, name: values}).to_csv(index=False), f"{name}.csv")
        for name, times, values in (("s", TIMES[1, :50], S[1, :50]), ("x", TIMES[0], X[0]))
    )
    response = on_steps(X)[0]
    stimulus = sampled(S[1, :50], TIMES[1, :50], len(response))
    assert_segments(read(recorded, stimulus_path=played, dt=0.25), [stimulus], [response])
    spikes = SpikesSource(path=write("t (s)\n0.1\n0.6\n"), stimulus_path=recorded, dt=0.25)
    assert_segments(read_spikes(spikes), [response], [np.isin(range(len(response)), [0, 2])])


@pytest.mark.parametrize(
    "times",
    [np.flatnonzero(RNG.random(99) < 0.7)[:60], np.arange(60) + RNG.uniform(0, 0.4, 60)],
    ids=["lost", "jitter"],
)
def test_a_faulty_clock_is_not_taken_for_events(times, refused):
    with refused("uneven"):
        from_arrays(pd.Series(S[0], times), X[0], 1)


@pytest.mark.parametrize(
    "header",
    [
        "scorer,net,net,net,net\nbodyparts,nose,nose,tail,tail\ncoords,x,y,x,y",
        "A title\n,nose,,tail,\nframe,x,y,x,y",
        "part,nose,nose,tail,tail\naxis,x,y,x,y\nframe,,,,",
        "frame,nose/x,nose/y,tail/x,tail/y\nnumber,left,up,right,down\n(-),(px),(px),(px),(px)",
    ],
)
def test_several_rows_of_headings_name_a_column(header, write, assert_segments):
    path = write(f"{header}\n" + pd.DataFrame(np.vstack([S[:2], X[:2]]).T).to_csv(header=False))
    assert_segments(read(path, stimulus="nose/y", response="tail/x"), S[1:2], X[:1])


def test_columns_may_be_trials(write, assert_segments, refused):
    table = pd.DataFrame(np.vstack([S, X]).T, np.arange(60), ["s1", "s2", "s3", "x1", "x2", "x3"])
    path, keys = write(table.to_csv(index_label="time (ms)")), {"response": "x*", "layout": ["time", "trial"]}
    assert_segments(recording := read(path, stimulus="s*", **keys), S, X)
    assert recording.dt == 0.001
    assert_segments(read(path, stimulus="s2", **keys), S[[1, 1, 1]], X)


def test_trials_in_the_columns_of_arrays_are_not_read_as_rows(tmp_path, refused):
    np.savez(
        tmp_path / "a.npz",
        **dict(zip("sx", np.random.default_rng(0).normal(size=(2, 50, 80)).cumsum(1), strict=True)),
    )
    with refused("dataset.layout"):
        read(tmp_path / "a.npz")


def test_months_are_steps(write, assert_segments):
    table = pd.DataFrame({"s": S[0], "x": X[0]}, pd.period_range("1999-05", periods=60, freq="M"))
    assert_segments(recording := read(write(table.to_csv(index_label="time"))), S[:1], X[:1])
    assert (recording.dt, recording.findings) == (None, ())


def test_two_files_may_state_one_clock_in_two_units(write):
    played = write(pd.DataFrame({"s": S[0]}).to_csv(index_label="time (ms)"), "s.csv")
    for table in ({"x": X[0]}, {"x": X[0], "time (s)": np.arange(60) / 1000}):
        assert read(write(pd.DataFrame(table).to_csv(index=False)), stimulus_path=played).dt == 0.001


def test_columns_of_spike_times_are_not_samples(write, assert_segments, refused):
    times = np.sort(np.random.default_rng(0).uniform(0, 10, size=(2, 60)))
    path = write(pd.DataFrame(times.T, columns=["s", "x"]).to_csv(index=False))
    with refused("dataset=spikes", "dataset.layout=[time,feature]"):
        read(path)
    assert_segments(read(path, layout=["time", "feature"]), times[:1], times[1:])
    counts = [[np.bincount(each.astype(int))] for each in times]
    assert_segments(
        read_spikes(SpikesSource(path=path, stimulus="s", response="x", dt=1, time_unit="s")), *counts
    )


def test_one_waveform_serves_the_trials_of_events(write, assert_segments):
    events = write("trial,time (s)\n1,0.5\n1,2.5\n2,1.5\n2,2.6\n")
    source = SpikesSource(path=events, stimulus_path=write("s\n4\n9\n5\n", "s.csv"), stimulus_dt=1, dt=1)
    assert_segments(read_spikes(source), [[4, 9, 5]] * 2, [[1, 0, 1], [0, 1, 1]])
