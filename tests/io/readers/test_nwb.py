"""NWB files: their series, sweeps, tables and cells."""

import warnings

import numpy as np
import pynwb
import pytest
from pynwb import icephys

import mlpws
from mlpws.core.errors import MlpwsError
from mlpws.io.readers import read_spikes
from mlpws.settings.sources import SpikesSource
from tests.lab_files import TIMES, S, X, read, s, saved_nwb, series, x


def test_nwb_series_on_different_clocks(tmp_path, assert_segments, refused):
    def fill(nwb):
        nwb.add_stimulus(series("frames", s[:100], rate=25.0, starting_time=1.0))
        nwb.add_stimulus(series("fast", s, rate=300.0))
        nwb.add_acquisition(series("F", x[:500]))
        nwb.create_processing_module("ophys", "").add(series("F", -x[:500]))

    path = saved_nwb(tmp_path / "a.nwb", fill)
    held = read(path, stimulus="frames", response="acquisition/F")
    assert_segments(held, [s[:100].repeat(4)], [x[100:500]])
    assert ([each.code for each in held.findings], held.origins.seconds[0]) == (["partial_overlap"], 1.0)
    averaged = read(path, stimulus="presentation/fast", response="/processing/ophys/F", dt=0.02)
    np.testing.assert_allclose(averaged.segments[0].s[:, 0], s.reshape(-1, 6).mean(axis=1), atol=1e-9)
    np.testing.assert_allclose(averaged.segments[0].x[:, 0], -x[:400].reshape(-1, 2).mean(axis=1))
    with refused("could be any of"):
        read(path, stimulus="fast", response="F")
    with refused("not event times", "dataset=file"):
        read_spikes(
            SpikesSource(path=path, dt=0.01, stimulus="fast", response="acquisition/F", time_unit="s")
        )


def test_nwb_sweeps_are_trials(tmp_path, assert_segments):
    def fill(nwb):
        electrode = nwb.create_icephys_electrode(name="e", description="", device=nwb.create_device(name="d"))
        for k in (2, 0, 1):
            common = {
                "electrode": electrode,
                "gain": 1.0,
                "rate": 100.0,
                "starting_time": 10.0 * k,
                "sweep_number": np.uint32(k),
            }
            nwb.add_stimulus(icephys.CurrentClampStimulusSeries(name=f"in{k}", data=S[k], **common))
            nwb.add_acquisition(
                icephys.CurrentClampSeries(name=f"out{k}", data=X[k], conversion=0.5, **common)
            )

    assert_segments(read(saved_nwb(tmp_path / "a.nwb", fill)), S, X / 2)


def test_nwb_tables_give_trials_gaps_and_a_stimulus(tmp_path, assert_segments, refused):
    def fill(nwb):
        flashes = pynwb.epoch.TimeIntervals(name="flashes", description="")
        flashes.add_column("level", "")
        for k in range(30):
            flashes.add_row(start_time=0.4 * k, stop_time=0.4 * k + 0.3, level=s[k])
        nwb.add_time_intervals(flashes)
        for start in (0.0, 4.0, 8.0):
            nwb.add_trial(start_time=start, stop_time=start + 2)
        nwb.add_invalid_time_interval(start_time=3.0, stop_time=3.5)
        nwb.add_acquisition(series("F", x))
        nwb.add_unit(spike_times=TIMES[::7] + 0.001)

    path, shown = saved_nwb(tmp_path / "a.nwb", fill), np.outer(s[:30], np.arange(40) < 30).ravel()
    assert_segments(whole := read(path), [shown[:300], shown[350:1190]], [x[:300], x[350:1190]])
    assert [each.code for each in whole.findings] == ["assumed_blank", "unobserved_bins"]
    assert_segments(read(path, trial="trials", trials=[1, 3]), shown.reshape(3, -1)[::2, :200], X[::2, :200])
    spikes = mlpws.read(path, dt=0.01, trial="trials")
    np.testing.assert_array_equal(spikes.s[..., 0], shown.reshape(3, -1)[:, :200])
    np.testing.assert_array_equal(spikes.x[..., 0], (np.arange(1200) % 7 == 0).reshape(3, -1)[:, :200])
    with refused("'flashes', 'trials'"):
        read(path, trial="blocks")


def test_nwb_sweeps_may_be_parts_of_series_and_templates(tmp_path, assert_segments, noticed):
    def fill(nwb):
        electrode = nwb.create_icephys_electrode(name="e", description="", device=nwb.create_device(name="d"))
        common = {"electrode": electrode, "gain": 1.0, "rate": 100.0}
        nwb.add_stimulus_template(
            played := icephys.CurrentClampStimulusSeries(name="in", data=S[0], **common)
        )
        recorded = icephys.CurrentClampSeries(name="out", data=x, starting_time=7.0, **common)
        for first, stimulus in [(0, played), (400, None), (800, played)]:
            part = {"response_start_index": first, "response_index_count": 400}
            nwb.add_intracellular_recording(electrode=electrode, stimulus=stimulus, response=recorded, **part)

    assert_segments(recording := read(saved_nwb(tmp_path / "a.nwb", fill)), S[[0, 0]], X[::2])
    assert noticed(recording) == {"empty_trials": {"trials": 1}}


def test_an_nwb_template_is_never_the_stimulus(tmp_path, assert_segments, refused):
    def fill(nwb):
        nwb.add_stimulus_template(series("noise", -s))
        nwb.add_stimulus(series("light", s))
        nwb.add_acquisition(series("F", x))

    assert_segments(read(path := saved_nwb(tmp_path / "a.nwb", fill)), [s], [x])
    with refused("is a template"):
        read(path, stimulus="noise")


def test_nwb_steps_hold_until_the_next(tmp_path, assert_segments, refused):
    holds = np.tile([10, 20, 50, 120], 6)
    times = (np.cumsum(holds) - holds) / 100

    def fill(nwb):
        nwb.add_stimulus(series("led", s[:24], timestamps=times, continuity="step"))
        nwb.add_stimulus(
            pynwb.misc.AbstractFeatureSeries(
                name="bars", feature_units=["%"], features=["contrast"], data=s[:24, None], timestamps=times
            )
        )
        nwb.add_stimulus(series("licks", s[:24], timestamps=times, continuity="instantaneous"))
        nwb.add_acquisition(series("F", x))

    path = saved_nwb(tmp_path / "a.nwb", fill)
    for name in ("led", "bars"):
        assert_segments(recording := read(path, stimulus=name), [s[:24].repeat(holds)], [x])
        assert recording.findings == ()
    with refused("uneven"):
        read(path, stimulus="licks", dt=0.01)


def test_nwb_cells_keep_their_numbers_and_their_curation(tmp_path, assert_segments):
    def fill(nwb):
        channel = pynwb.ophys.OpticalChannel("green", "", 500.0)
        plane = nwb.create_imaging_plane(
            "plane", channel, "", nwb.create_device(name="d"), 900.0, "dye", "V1"
        )
        (module := nwb.create_processing_module("ophys", "")).add(found := pynwb.ophys.ImageSegmentation())
        regions = found.create_plane_segmentation("", plane, "regions")
        regions.add_column("iscell", "")
        nwb.add_unit_column("quality", "")
        for number, is_cell, quality in [(5, 1.0, "good"), (6, 0.0, "noise"), (9, 1.0, "mua")]:
            regions.add_roi(id=number, pixel_mask=[(0, 0, 1.0)], iscell=[is_cell, 0.5])
            nwb.add_unit(id=number, spike_times=TIMES[:400:number] + 0.001, quality=quality)
        for name, data in (("F", X.T), ("turned", X)):
            rois = regions.create_roi_table_region("", region=[0, 1, 2])
            module.add(
                pynwb.ophys.RoiResponseSeries(name=name, data=data, rois=rois, unit="a.u.", rate=100.0)
            )
        nwb.add_stimulus(series("light", S[0]))

    with warnings.catch_warnings(action="ignore"):  # pynwb notices the turned series
        path = saved_nwb(tmp_path / "a.nwb", fill)
    for keys in ({"response": "F"}, {"response": "turned", "layout": ["feature", "time"]}):
        assert_segments(recording := read(path, **keys), S[:1], [X[::2].T])
        assert recording.cell_names == ("5", "9")
    with pytest.raises(MlpwsError, match=r"layout=\[feature,time\]"):
        read(path, response="turned")
    for keys, cells in [
        ({}, ("5", "9")),
        ({"quality": "mua"}, ("9",)),
        ({"response": "spike_times/6"}, ("6",)),
    ]:
        recording = read_spikes(SpikesSource(path=path, dt=0.01, **keys))
        assert recording.cell_names == cells
        assert_segments(recording, S[:1], [np.arange(400)[:, None] % list(map(int, cells)) == 0])
    pair = read_spikes(SpikesSource(path=path, dt=0.01, stimulus="spike_times/5", cells=9))
    assert_segments(pair, *([np.arange(397) % each == 0] for each in (5, 9)))
