"""Objects of other packages keep their clocks and their axes."""

import datetime

import neo
import numpy as np
import pandas as pd
import pynapple as nap
import pytest
import quantities as pq
import xarray as xr

import mlpws
from mlpws.io.readers import from_arrays

S, X = np.random.default_rng(0).normal(size=(2, 1200, 12))
s, x, TIMES = S[:, 0], X[:, 0], 2 + np.arange(1200) / 30
SPIKES = np.sort(np.random.default_rng(1).uniform(0, 12, size=(2, 300)))
COUNTS = np.array([np.histogram(each, 1200, (0, 12))[0] for each in SPIKES]).T


def analog(values, **timing):
    return neo.AnalogSignal(values, units="mV", **({"sampling_period": 10 * pq.ms} | timing))


def labelled(values, dims, times=TIMES, **attributes):
    return xr.DataArray(values, dims=dims, coords={"time": ("time", times, attributes)})


def test_pynapple_epochs_are_not_joined(assert_segments):
    epochs = nap.IntervalSet(start=[2, 11.99, 30], end=[11.98, 19.99, 42])
    recording = from_arrays(*(nap.TsdFrame(t=TIMES, d=each).restrict(epochs) for each in (S, X)), None)
    assert_segments(recording, *([each[:300], each[300:540], each[840:]] for each in (S, X)))
    assert recording.dt == pytest.approx(1 / 30)
    np.testing.assert_allclose(recording.origins.seconds, [2, 12, 30])


def test_clocks_that_disagree_are_refused(refused):
    with refused("5 s apart"):
        from_arrays(nap.Tsd(t=TIMES, d=s), nap.Tsd(t=TIMES + 5, d=x), None)
    with refused("advances by 0.0333"):
        from_arrays(nap.Tsd(t=TIMES, d=s), nap.Tsd(t=TIMES, d=x), 0.003)
    with refused("share no time"):
        from_arrays(nap.Tsd(t=TIMES[:99] + 100, d=s[:99]), nap.Tsd(t=TIMES, d=x), None)
    with refused("only s and x may"):
        from_arrays(s, nap.Tsd(t=TIMES, d=x), None, given=nap.Ts(t=SPIKES[0]))


@pytest.mark.parametrize(
    ("stimulus", "response", "dt"),
    [
        (analog(s), analog(X), 0.01),
        (s, analog(X, t_start=3 * pq.s), 0.01),
        (nap.Tsd(t=TIMES, d=s), X, 1 / 30),
        (labelled(s, "time", units="ms"), labelled(X.T, ("roi", "time"), units="ms"), 1e-3 / 30),
        (labelled(s, "time"), labelled(X.T, ("roi", "time")), None),
    ],
    ids=["neo", "an array beside neo", "pynapple beside an array", "xarray", "xarray without units"],
)
def test_one_recording_of_many_features(stimulus, response, dt, assert_segments):
    assert_segments(recording := from_arrays(stimulus, response, None), [s], [X])
    assert (recording.dt, recording.warnings) == (pytest.approx(dt), [])


def test_trials_by_name_and_as_a_list(assert_segments, refused):
    trials = X.reshape(4, 300, 12)
    named = xr.DataArray(trials.transpose(2, 0, 1), dims=("roi", "trials", "times"))
    assert_segments(from_arrays(named[0], named, None), trials[..., 0], trials)
    assert_segments(
        from_arrays(s.reshape(4, -1), [analog(each) for each in trials], None), s.reshape(4, -1), trials
    )
    with refused("call that of time 'time'"):
        from_arrays(named.rename(times="k"), named, None)


def test_a_slower_stimulus_is_held_on_the_responses_clock(assert_segments):
    frames = nap.Tsd(t=TIMES[::3], d=s[:400])
    assert_segments(from_arrays(frames, nap.Tsd(t=TIMES, d=x), None), [s[:400].repeat(3)], [x])


SUPPORT = nap.IntervalSet(0, 12)


@pytest.mark.parametrize(
    ("stimulus", "spikes", "cells"),
    [
        (nap.Tsd(t=np.arange(1200) / 100, d=s), nap.Ts(t=SPIKES[0], time_support=SUPPORT), 1),
        (
            analog(s),
            nap.TsGroup({k: nap.Ts(t=each) for k, each in enumerate(SPIKES)}, time_support=SUPPORT),
            2,
        ),
        (analog(s), [neo.SpikeTrain(1000 * each, 12_000, "ms") for each in SPIKES], 2),
        (s, SPIKES[0], 1),
        (s, list(SPIKES), 2),
        (s, {"a": SPIKES[0], "b": SPIKES[1]}, 2),
    ],
    ids=["Ts", "TsGroup", "neo", "bare", "a list", "a dict"],
)
def test_spike_times_beside_a_sampled_stimulus(stimulus, spikes, cells, assert_segments):
    assert_segments(recording := from_arrays(stimulus, spikes, 0.01), [s], [COUNTS[:, :cells]])
    assert recording.warnings == []


def test_spikes_count_only_where_they_were_observed(assert_segments):
    spikes = nap.Ts(t=SPIKES[0], time_support=nap.IntervalSet([0, 8], [4, 12]))
    assert_segments(
        from_arrays(analog(s), spikes, None), [s[:400], s[800:]], [COUNTS[:400, 0], COUNTS[800:, 0]]
    )


def test_a_silent_cell_among_others_gets_a_note():
    recording = from_arrays(s, {"busy": SPIKES[0], "silent": np.empty(0)}, 0.01)
    (note,) = [each for each in recording.findings if "'silent'" in each.cause]
    assert (note.code, note.is_note) == ("silent_cells", True)


def test_spike_times_in_trials(assert_segments):
    trials = [SPIKES[0][(SPIKES[0] >= 4 * k) & (SPIKES[0] < 4 * k + 4)] - 4 * k for k in range(3)]
    assert_segments(
        from_arrays(s.reshape(3, -1), trials, 0.01), s.reshape(3, -1), COUNTS[:, 0].reshape(3, -1)
    )


@pytest.mark.parametrize("dt", [np.timedelta64(2, "ms"), datetime.timedelta(milliseconds=2), 2 * pq.ms])
def test_a_duration_serves_as_dt(dt):
    assert from_arrays(s, x, dt).dt == 0.002


def test_frames_of_several_signals_give_their_rate():
    stimulus, response = (
        nap.TsdFrame(t=TIMES, d=each) for each in (S[:, :3], np.roll(S, 1, axis=0)[:, :3] + X[:, :3])
    )
    result = mlpws.estimate(stimulus, response, model={"name": "glm", "stimulus_lags": 2, "history_lags": 1})
    assert result.rate_bits == pytest.approx(1.5 * 30, abs=3 * result.rate_bits_stderr)


def test_each_trials_spikes_count_only_while_observed(assert_segments):
    trains = [neo.SpikeTrain(each[each < stop], stop, "s") for each, stop in zip(SPIKES, (6, 9), strict=True)]
    assert_segments(
        from_arrays([analog(s)] * 2, trains, None), [s[:600], s[:900]], [COUNTS[:600, 0], COUNTS[:900, 1]]
    )


def test_pynapples_own_support_says_nothing_of_observation(assert_segments):
    cells = {3: nap.Ts(t=SPIKES[0, :9]), 8: nap.Ts(t=SPIKES[1, -9:])}
    counts = np.array([np.histogram(each.t, 1200, (0, 12))[0] for each in cells.values()]).T
    for spikes in (list(cells.values()), cells, nap.TsGroup(cells)):
        assert_segments(recording := from_arrays(s, spikes, 0.01), [s], [counts])
    assert recording.cell_names == ("3", "8")


def test_pynapples_bins_are_stamped_at_their_centres(assert_segments):
    spikes = nap.Ts(t=SPIKES[0], time_support=SUPPORT)
    onsets = nap.Tsd(t=np.arange(1200) / 100, d=s, time_support=SUPPORT)
    counts = spikes.count(0.01)
    for pair in [
        (nap.Tsd(t=counts.t, d=s, time_support=SUPPORT), spikes),
        (onsets, counts),
        (nap.Tsd(t=counts.t, d=s), counts),
    ]:
        assert_segments(from_arrays(*pair, None), [s], [COUNTS[:, 0]])


def test_xarrays_labels_are_honoured(assert_segments, refused):
    stimulus, response = (xr.DataArray(each.T, {"trial": range(12), "time": TIMES}) for each in (S, X))
    for axis in ("trial", "time"):
        with refused(f"labels along the {axis}", "xarray.align"):
            from_arrays(stimulus, response.isel({axis: slice(None, None, -1)}), None)
    assert_segments(from_arrays(*xr.align(stimulus, response[::-1]), None), S.T, X.T)
    kept = np.r_[:200, 300:1200]
    assert_segments(
        from_arrays(stimulus[0, kept], response[0, kept], None), [s[:200], s[300:]], [x[:200], x[300:]]
    )
    with refused("layout"):
        from_arrays(stimulus, response, None, layout=("time", "trial"))
    daily = (labelled(each, "time", np.arange(1200), units="days since 2024-01-05") for each in (s, x))
    assert from_arrays(*daily, None).dt == 86_400


def test_an_index_beside_spike_times_is_a_clock(assert_segments):
    stimulus = pd.Series(s, pd.to_timedelta(10 * np.arange(1200), "ms")).iloc[np.r_[100:400, 500:1200]]
    assert_segments(
        from_arrays(stimulus, SPIKES[0], None), [s[100:400], s[500:]], [COUNTS[100:400, 0], COUNTS[500:, 0]]
    )


def test_spike_times_serve_as_the_stimulus(assert_segments, refused):
    last = np.flatnonzero(COUNTS.any(axis=1))[-1] + 1
    assert_segments(from_arrays(SPIKES[0], {"a": SPIKES[1]}, 0.01), [COUNTS[:last, 0]], [COUNTS[:last, 1]])
    trains = [neo.SpikeTrain(each, 12, "s") for each in SPIKES]
    assert_segments(from_arrays(*trains, 0.01), [COUNTS[:, 0]], [COUNTS[:, 1]])
    assert_segments(
        from_arrays(trains, trains[::-1], 0.01, layout=("trial", "time")), COUNTS.T, COUNTS.T[::-1]
    )
    with refused("layout=[trial,time]", "layout=[feature,time]"):
        from_arrays(trains, trains[::-1], 0.01)
    assert_segments(
        from_arrays(trains, trains[::-1], 0.01, layout=("feature", "time")), [COUNTS], [COUNTS[:, ::-1]]
    )
    assert_segments(from_arrays(SPIKES[0], x, 0.01), [COUNTS[:, 0]], [x])
    coarse = from_arrays(trains[0], analog(x), 0.04).segments[0]
    np.testing.assert_array_equal(coarse.s[:, 0], COUNTS[:, 0].reshape(-1, 4).sum(axis=1))
    # Two trains with equally many spikes look like samples.
    with refused("layout=[time,feature]"):
        from_arrays(*SPIKES, 0.01)
    assert_segments(from_arrays(*SPIKES, 0.01, layout=("time", "feature")), SPIKES[:1], SPIKES[1:])


def test_one_waveform_serves_many_sweeps(assert_segments):
    sweeps = [analog(each, t_start=20 * k * pq.s) for k, each in enumerate(X.T)]
    for stimulus, response, layout in [
        (analog(s), sweeps, None),
        (s, sweeps, None),
        (s, X, ("time", "trial")),
    ]:
        assert_segments(from_arrays(stimulus, response, None, layout=layout), [s] * 12, X.T)


@pytest.mark.slow
def test_cells_rates_go_by_the_cells_own_numbers():
    group = nap.TsGroup(
        {k: nap.Ts(t=each) for k, each in zip((3, 8), SPIKES, strict=True)}, time_support=SUPPORT
    )
    assert list(mlpws.cell_rates(s, group, 0.01, model="glm", cross_fit=False).cells) == ["3", "8"]


def test_events_beyond_a_sampled_response_are_reported(noticed):
    dropped = noticed(from_arrays(SPIKES[0], x[:600], 0.01))["events_outside"]
    assert dropped == {"dropped": COUNTS[600:, 0].sum(), "events": 300}
