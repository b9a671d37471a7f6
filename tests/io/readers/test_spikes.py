import datetime
import sys
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io

from mlpws.io.readers import read_file, read_spikes
from mlpws.settings.sources import FileSource, SpikesSource

STIMULUS = "time,light\n" + "".join(f"{k * 50},{v}\n" for k, v in enumerate([1, 3, 2, 6, 9, 1, 4, 2]))
MEANS = [2, 4, 5, 3]
FIRST, SECOND = [1, 0, 0, 2], [0, 1, 1, 0]
BOTH = np.column_stack([FIRST, SECOND])


@pytest.fixture
def read(write):
    def read(events, stimulus_text=STIMULUS, **settings):
        paths = {"path": write(events), "stimulus_path": write(stimulus_text, "stimulus.csv")}
        return read_spikes(SpikesSource(**{"dt": 0.1, "time_unit": "ms", **paths, **settings}))

    return read


@pytest.mark.parametrize(
    ("events", "settings", "counts"),
    [
        ("300\n20\n399\n", {}, FIRST),
        ("# rig: B\nspike time\n20\n300\n399\n\n", {}, FIRST),
        ("t\n0,02\n0,3\n0,399\n", {"time_unit": "s", "stimulus_time_unit": "ms"}, FIRST),
        ("unit,time\n10,100\n9,20\n9,300\n10,250\n9,399\n", {}, BOTH),
        ("unit,time\n10,100\n9,20\n9,300\n10,250\n9,399\n", {"cells": 10}, SECOND),
        ("20 1\n100 2\n250 2\n300 1\n399 1\n", {"response": 1, "cell": 2}, BOTH),
        ("a,b\n20,100\n300,250\n399,\n", {"response": ["a", "b"]}, BOTH),
    ],
)
def test_forms_of_events(events, settings, counts, read, assert_segments):
    recording = read(events, **settings)
    assert_segments(recording, [MEANS], [counts])
    assert (recording.dt, recording.findings) == (0.1, ())


def test_log_comes_before_the_mean(read, assert_segments):
    assert_segments(read("20\n300\n399\n", transform="log"), [np.log([3, 12, 9, 8]) / 2], [FIRST])


def test_events_outside_are_dropped_and_reported(read, assert_segments, noticed):
    recording = read("-1\n20\n300\n399\n400\n")
    assert_segments(recording, [MEANS], [FIRST])
    assert noticed(recording) == {"events_outside": {"dropped": 2, "events": 5}}


def test_an_event_with_no_time_is_reported(read, noticed):
    assert noticed(read("unit,time\n1,20\n1,\n1,300\n")) == {"missing_times": {"rows": 1}}


def test_slow_frames_without_times_are_held(read, assert_segments):
    assert_segments(read("20\n300\n399\n", "7\n8\n", stimulus_dt=0.2), [[7, 7, 8, 8]], [FIRST])


def test_rounded_frame_times_keep_one_frame_a_bin(read):
    frames = np.random.default_rng(0).normal(size=300)
    text = "".join(f"{k / 30:.3f} {frame}\n" for k, frame in enumerate(frames))
    (segment,) = read("0.1\n9.9\n", text, dt=1 / 30, time_unit="s").segments
    np.testing.assert_array_equal(segment.s[:, 0], frames)
    assert np.flatnonzero(segment.x).tolist() == [3, 297]


def test_gaps_in_the_stimulus_split_the_bins(read, assert_segments):
    recording = read("20\n500\n1160\n", "t,s\n0,1\n100,2\n200,\n300,4\n400,5\n1050,6\n1150,7\n")
    assert_segments(recording, [[1, 2], [4, 5], [6, 7]], [[1, 0], [0, 0], [0, 1]])
    assert len(recording.findings) == 3


def test_trials_are_matched_by_label(read, assert_segments):
    stimulus = "trial,t,s\nb,0,1\nb,100,2\na,0,3\na,100,5\nc,0,4\nc,100,0\n"
    recording = read("trial,t\na,10\nb,110\na,20\n", stimulus)
    assert_segments(recording, [[1, 2], [3, 5], [4, 0]], [[0, 1], [2, 0], [0, 0]])


@pytest.mark.parametrize(
    ("events", "settings", "fragment"),
    [
        ("20\n300\n", {"time_unit": None}, "dataset.time_unit"),
        ("20\n300\n", {"dt": 1e-12}, "over the limit"),
        ("20\n300\n", {"dt": 10}, "less than two bins"),
        ("20\n300\n", {"stimulus_dt": 0.1}, "dataset.stimulus_dt is 0.1"),
        ("20\n300\n", {"stimulus_path": "absent.csv"}, "dataset.stimulus_path"),
        ("20\n300\n", {"stimulus_path": None}, "holds no stimulus"),
        ("20\n300\n", {"stimulus_text": "1\n2\n"}, "dataset.stimulus_dt"),
        ("20\n300\n", {"stimulus_text": "t,a,b\n0,1,2\n200,3,4\n"}, "dataset.stimulus to one of"),
        ("20000\n300000\n", {}, "No event of 2"),
        ("unit,time\n1,soon\n1,30\n1,40\n", {}, "'soon' in data row 1"),
        ("20\ninf\n", {}, "infinite"),
        ("20\nsoon\n30\n40\n", {}, "'soon'"),
        ("0\n1\n" * 30, {}, "counts or labels"),
        ("time,channel\n20,1\n300,2\n", {}, "dataset.cell"),
        ("unit,time\n1,20\n2,90\n", {"cells": [3]}, "'1', '2'"),
        ("trial,time\n1,20\n2,90\n", {}, "dataset.trial=false"),
    ],
)
def test_bad_events_are_refused(events, settings, fragment, read, refused):
    with refused(fragment):
        read(events, **settings)


def test_events_in_too_small_a_unit_are_reported(read, noticed):
    assert noticed(read("".join(f"{k / 100}\n" for k in range(40)))) == {"events_clustered": {"share": 0.25}}


def test_one_file_holds_both(tmp_path, assert_segments, noticed):
    cells = np.fromiter([np.float32([0.02, 0.3, 0.399]), np.float32([0.1, 0.25])], dtype=object)
    io.savemat(tmp_path / "a.mat", {"spike_times": cells, "stim": MEANS, "stim_times": np.arange(4) / 10})
    recording = read_spikes(SpikesSource(path=tmp_path / "a.mat", dt=0.1, time_unit="s"))
    assert_segments(recording, [MEANS], [BOTH])
    assert noticed(recording) == {"assumed_cells": {"cells": 2}}

    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"time (ms)": [20, 300, 399]}).to_excel(book, sheet_name="spikes", index=False)
        pd.DataFrame({"light": MEANS}).to_excel(book, sheet_name="light", index=False)
    sheets = {"sheet": "spikes", "stimulus_sheet": "light"}
    recording = read_spikes(SpikesSource(path=tmp_path / "a.xlsx", dt=0.1, stimulus_dt=0.1, **sheets))
    assert_segments(recording, [MEANS], [FIRST])


def test_grasshopper_files_work_as_they_are():
    if (nitime := find_spec("nitime")) is None:
        pytest.skip("needs nitime")
    events, stimulus = (
        Path(nitime.origin).parent / f"data/grasshopper_{name}1.txt" for name in ("spike_times", "stimulus")
    )
    source = SpikesSource(path=events, stimulus_path=stimulus, dt=0.001, time_unit="us", transform="log")
    recording = read_spikes(source)
    (segment,) = recording.segments
    assert (segment.x.sum(), recording.findings) == (929, ())
    np.testing.assert_array_equal(segment.x[:, 0], np.bincount(np.loadtxt(events, int) // 1000))
    np.testing.assert_allclose(
        segment.s[:, 0], np.log(np.loadtxt(stimulus)[:, 1]).reshape(-1, 20).mean(axis=1)
    )


def test_nwb(tmp_path, assert_segments, refused, noticed):
    pynwb = pytest.importorskip("pynwb")
    path = tmp_path / "a.nwb"
    nwb = pynwb.NWBFile("test", "id", datetime.datetime(2024, 1, 5, tzinfo=datetime.UTC))
    timing = {"unit": "lux", "rate": 10.0, "starting_time": 5.0}
    nwb.add_stimulus(pynwb.TimeSeries(name="light", data=np.array(MEANS) * 2, conversion=0.5, **timing))
    nwb.add_acquisition(pynwb.TimeSeries(name="speed", data=[1.0, 2.0], unit="m/s", timestamps=[5.0, 5.2]))
    nwb.add_unit(id=4, spike_times=[5.02, 5.3, 5.399], obs_intervals=[[5.0, 5.4]])
    nwb.add_unit(id=8, spike_times=[5.1, 5.25], obs_intervals=[[0.0, 5.35]])
    with pynwb.NWBHDF5IO(path, "w") as file:
        file.write(nwb)

    recording = read_spikes(SpikesSource(path=path, dt=0.1))
    assert_segments(recording, [MEANS[:3]], [BOTH[:3]])
    assert noticed(recording)["unobserved_bins"] == {"bins": 1}
    assert_segments(
        read_spikes(SpikesSource(path=path, dt=0.1, cells=4, stimulus="speed")), [[1, 1, 2, 2]], [FIRST]
    )
    with refused("dataset=spikes"):
        read_file(FileSource(path=path, response="spike_times"))
    with h5py.File(path, "a") as file:
        file["acquisition/raw"] = h5py.ExternalLink("other.nwb", "raw")
    with refused("never followed"):
        read_spikes(SpikesSource(path=path, dt=0.1))


def test_nwb_without_pynwb_names_the_extra(tmp_path, refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
    with refused("mlpws[nwb]"):
        read_spikes(SpikesSource(path=tmp_path / "a.nwb", dt=0.1))
