"""What rigs and analysis packages write."""

import datetime
import shlex
import struct
import sys
import warnings
from contextlib import suppress

import h5py
import numpy as np
import pandas as pd
import pyedflib
import pynwb
import pytest
import scipy.io
from pynwb import icephys

import mlpws
from mlpws.io.readers import read_file, read_spikes
from mlpws.settings.sources import FileSource, SpikesSource

# Whole numbers, which every format stores exactly. There are 100 samples a second.
S, X = (np.random.default_rng(0).normal(size=(2, 3, 400)) * 1000).round()
X = X + S
s, x, TIMES = S.ravel(), X.ravel(), np.arange(1200) / 100


def read(path, **keys):
    return read_file(FileSource(path=path, **keys))


def saved_nwb(path, fill):
    nwb = pynwb.NWBFile("test", "id", datetime.datetime(2024, 1, 5, tzinfo=datetime.UTC))
    fill(nwb)
    with pynwb.NWBHDF5IO(path, "w") as file:
        file.write(nwb)
    return path


def series(name, data, **timing):
    return pynwb.TimeSeries(name=name, data=data, unit="a.u.", **(timing or {"rate": 100.0}))


def write_nwb(path):
    saved_nwb(path, lambda nwb: (nwb.add_stimulus(series("light", s)), nwb.add_acquisition(series("F", x))))


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.update(s=s, x=x, time_s=TIMES)


def write_edf(path):
    limits = {"physical_min": -32768, "physical_max": 32767, "sample_frequency": 100}
    pyedflib.highlevel.write_edf(
        str(path), [s, x], pyedflib.highlevel.make_signal_headers(["s", "x"], **limits)
    )


def rows(*columns):
    return ["\t".join(f"{value:g}" for value in row) for row in zip(*columns, strict=True)]


def atf(sweeps_s, sweeps_x):
    count, columns = len(sweeps_s), [each for pair in zip(sweeps_x, sweeps_s, strict=True) for each in pair]
    headings = "".join(f'\t"Trace #{k + 1} (mV)"\t"Trace #{k + 1} (pA)"' for k in range(count))
    head = [
        "ATF\t1.0",
        f"2\t{2 * count + 1}",
        '"Comment=5 µM"',
        '"Signals="' + '\t"x"\t"s"' * count,
        '"Time (s)"' + headings,
    ]
    return "\n".join([*head, *rows(TIMES[: len(columns[0])], *columns), ""])


def labchart(sweeps_s, sweeps_x):
    lines = []
    for one, other in zip(sweeps_s, sweeps_x, strict=True):
        block = rows(0.5 + TIMES[: len(one)], one, other)
        block[7] += "\t#* a comment, 1.5"
        lines += [
            "Interval=\t0.01 s",
            "TimeFormat=\tStartOfBlock",
            "ChannelTitle=\ts\tx",
            "Range=\t10 V\t2 µV",
            *block,
        ]
    return "\n".join([*lines, ""])


TABLE = pd.DataFrame({"time (s)": TIMES, "s": s, "x": x})
WRITERS = {
    "a.csv": lambda path: TABLE.to_csv(path, index=False),
    "a.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "a.parquet": TABLE.to_parquet,
    "a.npz": lambda path: np.savez(path, s=s, x=x, time_s=TIMES),
    "a.mat": lambda path: scipy.io.savemat(path, {"s": s, "x": x, "time_s": TIMES}),
    "a.h5": write_hdf5,
    "a.nwb": write_nwb,
    "a.edf": write_edf,
    "a.atf": lambda path: path.write_text(atf([s], [x]), "utf-8"),
    "a.txt": lambda path: path.write_text(labchart([s], [x]), "utf-8"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_rate_and_inspect_finds_the_way(name, tmp_path, program):
    WRITERS[name](tmp_path / name)
    options = {"model": "glm", "cross_fit": False}
    expected = mlpws.estimate(s, x, 0.01, **options).rate_bits
    assert mlpws.estimate(mlpws.read(name), **options).rate_bits == pytest.approx(expected, rel=1e-6)
    assert program.call_as_typed(["inspect", name]) == 0
    command = [word for word in shlex.split(program.out.splitlines()[-1]) if "=" in word]
    keys = dict(word.removeprefix("dataset.").split("=") for word in command[1:])
    found = mlpws.read(**{key: each.strip('"') for key, each in keys.items()}).x.ravel()
    np.testing.assert_allclose(found, x)


@pytest.mark.parametrize("export", [atf, labchart])
@pytest.mark.parametrize(
    ("encoding", "ending", "mark"), [("utf-8", "\n", "."), ("utf-16", "\r\n", ","), ("cp1252", "\r", ",")]
)
def test_sweeps_of_exported_text_are_trials(export, encoding, ending, mark, write, assert_segments):
    text = export(S / 8, X / 8).replace(".", mark).replace("\n", ending)
    assert_segments(recording := read(write(text, "a.txt", encoding)), S / 8, X / 8)
    assert (recording.dt, recording.findings) == (0.01, ())


def test_exported_columns_go_by_number_and_by_pattern(write, assert_segments, refused):
    path = write(atf(S, X))
    assert_segments(read(path, stimulus=3, response=2), S[:1], X[:1])
    assert_segments(read(path, stimulus="Trace*(pA)", response="Trace*(mV)"), S, X)
    assert_segments(
        recording := read(write(labchart(S, X)), stimulus=2, response=3, trials=[3, 1]), S[[2, 0]], X[[2, 0]]
    )
    assert list(recording.origins.trials) == [2, 0]
    with refused("truncated"):
        read(write(atf(S, X)[:-12]))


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
    averaged = read(path, stimulus="stimulus/fast", response="/processing/ophys/F", dt=0.02)
    np.testing.assert_allclose(averaged.segments[0].s[:, 0], s.reshape(-1, 6).mean(axis=1), atol=1e-9)
    np.testing.assert_allclose(averaged.segments[0].x[:, 0], -x[:400].reshape(-1, 2).mean(axis=1))
    with refused("could be any of"):
        read(path, stimulus="fast", response="F")
    with refused("not event times", "dataset=file"):
        read_spikes(
            SpikesSource(path=path, dt=0.01, stimulus="fast", response="acquisition/F", time_unit="s")
        )


def test_a_table_beside_a_series_keeps_its_own_times(tmp_path, write, assert_segments):
    write_nwb(path := tmp_path / "a.nwb")
    later = write(pd.DataFrame({"time (ms)": 500 + 1000 * TIMES, "light": s}).to_csv(index=False))
    assert_segments(read(path, stimulus_path=later), [s[:-50]], [x[50:]])
    assert_segments(read(later, response="light", stimulus_path=path), [s[50:]], [s[:-50]])


def test_a_bare_array_beside_a_series_shares_its_clock(tmp_path, assert_segments, refused):
    write_nwb(path := tmp_path / "a.nwb")
    np.save(bare := tmp_path / "bare.npy", -x)
    assert_segments(read(bare, stimulus_path=path), [s], [-x])
    assert_segments(read(path, stimulus_path=bare), [-x], [x])
    np.save(bare, [x, -x])
    assert_segments(read(bare, stimulus_path=path, layout=["trial", "time"]), [s, s], [x, -x])
    scipy.io.savemat(sweeps := tmp_path / "a.mat", {"s": np.array([s, s[1:]], object)})
    with refused("2 sweep(s)", "recorded together"):
        read(path, stimulus_path=sweeps)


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


def test_a_kilosort_folder_keeps_its_curation(tmp_path, refused):
    clusters, samples = np.tile([7, 0, 3], 100), 1200 * np.arange(300, dtype=np.uint64)
    np.save(tmp_path / "spike_times.npy", samples[:, None])
    np.save(tmp_path / "spike_clusters.npy", clusters)
    np.save(tmp_path / "light.npy", s)
    np.save(tmp_path / "frames.npy", 300 * np.arange(1200))
    keys = {"dt": 0.01, "stimulus_path": tmp_path / "light.npy", "stimulus_dt": 0.01}
    counts = np.zeros((1200, 3))
    counts[4 * np.arange(300), np.searchsorted([0, 3, 7], clusters)] = 1
    with refused("dataset.sample_rate"):
        read_spikes(SpikesSource(path=tmp_path, **keys))
    apart = {
        "cell": str(tmp_path / "spike_clusters.npy"),
        "time": str(tmp_path / "frames.npy"),
        "time_unit": "samples",
    }
    np.testing.assert_array_equal(
        mlpws.read(tmp_path / "spike_times.npy", sample_rate=3e4, **apart, **keys).x[0], counts
    )

    (tmp_path / "params.py").write_text("raise SystemExit\nsample_rate = 30000.\n")
    (tmp_path / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tgood\n3\tgood\n7\tmua\n")
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\r\n3\tnoise\r\n")
    np.testing.assert_array_equal(mlpws.read(tmp_path, **keys).x[0], counts[:, [0, 2]])
    np.testing.assert_array_equal(mlpws.read(tmp_path, quality="good", **keys).x[0], counts[:, :1])
    for text, encoding in [
        ("cluster_id\tgroup\r3\tnoise\r", "utf-16"),
        ('KSLabel;cluster_id\n"Noise";3\n', "utf-8-sig"),
    ]:
        (tmp_path / "cluster_group.tsv").write_text(text, encoding)
        np.testing.assert_array_equal(mlpws.read(tmp_path, **keys).x[0], counts[:, [0, 2]])
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n")
    np.testing.assert_array_equal(mlpws.read(tmp_path, **keys).x[0], counts)
    (tmp_path / "spike_clusters.npy").rename(tmp_path / "elsewhere.npy")
    (tmp_path / "spike_clusters.npy").symlink_to(tmp_path / "elsewhere.npy")
    with refused("never followed"):
        read_spikes(SpikesSource(path=tmp_path, **keys))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was opened",)


def test_a_suite2p_folder_keeps_its_cells_and_its_pickles_stay_shut(tmp_path, assert_segments, refused):
    (plane := tmp_path / "suite2p/plane0").mkdir(parents=True)
    np.save(plane / "F.npy", X)
    np.save(plane / "iscell.npy", [[1, 0.9], [0, 0.2], [1, 0.8]])
    np.save(plane / "ops.npy", np.array(Trap()))
    np.save(tmp_path / "light.npy", S[0])
    keys = {"stimulus_path": tmp_path / "light.npy", "dt": 0.1}
    assert_segments(read(tmp_path / "suite2p", **keys), S[:1], [X[::2].T])
    assert_segments(read(plane / "F.npy", cells=[3, 2], **keys), S[:1], [X[:0:-1].T])
    with refused("neither spike_times.npy nor F.npy"):
        read(tmp_path)


def test_rebinning_and_epochs(write, tmp_path, assert_segments, refused):
    path = write(TABLE.to_csv(index=False))
    coarse = [each.reshape(-1, 4).mean(axis=1) for each in (s, x)]
    assert_segments(read(path, dt=0.04), coarse[:1], coarse[1:])
    assert_segments(
        read(path, dt=0.04, epochs=[[1, 2], [5.01, 99]]), *([each[25:50], each[126:]] for each in coarse)
    )
    np.savez(tmp_path / "bare.npz", s=s, x=x)
    assert_segments(
        recording := read(tmp_path / "bare.npz", sample_rate=100, dt=0.04), coarse[:1], coarse[1:]
    )
    assert (recording.dt, [each.code for each in recording.findings]) == (0.04, ["rebinned"])
    for keys, cause in [
        ({"dt": 0.025}, "whole number of steps"),
        ({"epochs": [50, 60]}, "runs from 0 to 12"),
        ({"epochs": [[0, 3], [2, 4]]}, "overlap"),
        ({"trials": 2}, "There are 1 trials"),
    ]:
        with refused(cause):
            read(path, **keys)


def test_two_files_must_not_disagree_about_the_times(write, assert_segments, refused):
    response = write(TABLE.drop(columns="s").to_csv(index=False), "x.csv")
    assert_segments(
        read(response, stimulus_path=write(TABLE.drop(columns="x").to_csv(index=False))), [s], [x]
    )
    with refused("different times"):
        read(response, stimulus_path=write(TABLE.assign(**{"time (s)": TIMES + 5}).to_csv(index=False)))


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def test_a_matlab_table_is_named_and_a_corrupt_file_is_only_an_error(tmp_path, refused):
    scipy.io.savemat(path := tmp_path / "a.mat", {"s": s, "x": x})
    whole, flags = path.read_bytes(), element(6, struct.pack("<II", 17, 0))
    inner = (
        element(6, struct.pack("<II", 13, 0))
        + element(5, struct.pack("<ii", 1, 1))
        + element(1, b"")
        + element(6, bytes(4))
    )
    names = b"".join(element(1, each) for each in (b"results", b"MCOS", b"table"))
    path.write_bytes(whole + element(14, flags + names + element(14, inner)))
    with refused("'results'", "MATLAB table", "writetable"):
        read(path, response="results")
    # A type of data that does not exist sends SciPy to a null pointer.
    path.write_bytes(whole.replace(struct.pack("<II", 9, s.nbytes), struct.pack("<II", 8, s.nbytes), 1))
    with refused("damaged"):
        read(path)


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("a.parquet", "pyarrow.parquet", "parquet"), ("a.edf", "pyedflib", "neo")]
)
def test_a_missing_library_names_its_extra_and_damage_is_named(
    name, module, extra, tmp_path, refused, monkeypatch
):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:900])
    with refused("damaged"):
        read(path)
    monkeypatch.setitem(sys.modules, module, None)
    with refused(f"mlpws[{extra}]"):
        read(path)


def test_nwb_sweeps_may_be_parts_of_series_and_templates(tmp_path, assert_segments):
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
    assert "1 response with no stimulus" in recording.warnings[0]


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
    assert "dataset.layout=[feature,time]" in read(path, response="turned").warnings[0]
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


def test_phys_table_of_clusters_holds_its_labels_too(tmp_path):
    np.save(tmp_path / "spike_times.npy", 1200 * np.arange(300))
    np.save(tmp_path / "spike_clusters.npy", np.tile([7, 0, 3], 100))
    np.save(tmp_path / "light.npy", s)
    (tmp_path / "cluster_info.tsv").write_text(
        "id\tKSLabel\tgroup\n0\tgood\tnoise\n3\tgood\t\n7\tmua\tgood\n"
    )
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tKSLabel\n0\tgood\n3\tgood\n7\tmua\n")
    keys = {
        "stimulus_path": tmp_path / "light.npy",
        "stimulus_dt": 0.01,
        "sample_rate": 3e4,
        "quality": "good",
    }
    assert read_spikes(SpikesSource(path=tmp_path, dt=0.01, **keys)).cell_names == ("3", "7")


@pytest.mark.parametrize("name", ["combined", "Fall.mat"])
def test_suite2ps_regions_keep_their_numbers_and_lose_their_padding(name, tmp_path, assert_segments):
    traces = X + 0.5
    traces[2, -1] = 0
    arrays = {
        "F": traces,
        "Fneu": traces,
        "spks": traces.clip(min=0),
        "iscell": [[0, 0.1], [1, 0.9], [1, 0.8]],
    }
    scipy.io.savemat(tmp_path / "Fall.mat", arrays)
    (tmp_path / "combined").mkdir()
    for key, values in arrays.items():
        np.save(tmp_path / f"combined/{key}.npy", values)
    np.save(tmp_path / "light.npy", S[0])
    for keys, rows, expected in [
        ({}, [1, 2], traces),
        ({"cells": 2}, [2], traces),
        ({"response": ["spks/2", "spks/0"]}, [2, 0], arrays["spks"]),
    ]:
        recording = read(tmp_path / name, stimulus_path=tmp_path / "light.npy", **keys)
        assert_segments(recording, [S[0, :-1]], [expected[rows, :-1].T])
        assert recording.cell_names == tuple(map(str, rows))


@pytest.mark.parametrize("is_hdf5", [False, True])
def test_fieldtrips_channels_go_by_their_labels(is_hdf5, tmp_path, assert_segments):
    fields = {"trial": list(np.stack([S, X], 1)), "time": [TIMES[None, :400] - 1] * 3, "label": ["Cz", "EMG"]}
    scipy.io.savemat(
        path := tmp_path / "a.mat", {"data": {k: np.fromiter(v, object) for k, v in fields.items()}}
    )
    if is_hdf5:
        with h5py.File(path, "w") as file:
            for field, cells in fields.items():
                references = file.create_dataset(f"data/{field}", (len(cells), 1), h5py.ref_dtype)
                for row, cell in enumerate(cells):
                    values = np.uint16([list(map(ord, cell))]) if field == "label" else cell
                    member = file.create_dataset(f"#refs#/{field}{row}", data=values.T)
                    member.attrs["MATLAB_class"] = "char" if field == "label" else "double"
                    references[row, 0] = member.ref
    assert_segments(recording := read(path, stimulus="Cz", response="EMG"), S, X)
    assert (recording.dt, recording.findings) == (0.01, ())
    whole = read(path, stimulus="trial", response="trial", layout=["trial", "feature", "time"], time_unit="s")
    assert [each.code for each in whole.findings] == ["shared_signal"]


# None of these is true of the files, so each has to change what is read, or be refused.
ODD_KEYS = {
    "layout": ["time", "trial"],
    "quality": "good",
    "sheet": "absent",
    "encoding": "utf-32",
    "time": "absent",
    "trial": "absent",
    "time_unit": "h",
    "sample_rate": 7,
    "given": "absent",
    "trials": 2,
    "epochs": [1, 2],
    "transform": "log",
    "stimulus_path": "absent",
    "stimulus": "absent",
    "response": "absent",
    "cells": 2,
    "dt": 0.04,
    "cell": "absent",
    "stimulus_sheet": "absent",
    "stimulus_dt": 0.5,
    "stimulus_time_unit": "h",
}


def assert_no_key_is_ignored(reader, source, has_decimals, **keys):
    assert source.model_fields.keys() - ODD_KEYS.keys() == {"path", "decimal"}
    plain, ignored = reader(source(**keys)).segments[0], []
    for key, value in (ODD_KEYS | ({} if has_decimals else {"decimal": "comma"})).items():
        if key in source.model_fields:
            with suppress(mlpws.MlpwsError):
                found = reader(source(**keys | {key: value})).segments[0]
                ignored += [key] * (np.array_equal(found.s, plain.s) and np.array_equal(found.x, plain.x))
    assert ignored == []


@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[pytest.mark.slow] * (each[2:] in ("mat", "xlsx"))) for each in WRITERS]
)
def test_no_key_is_ignored_in_any_format(name, tmp_path, write):
    WRITERS[name](path := tmp_path / name)
    has_decimals = name[2:] in ("csv", "xlsx", "parquet", "atf", "txt")
    assert_no_key_is_ignored(read_file, FileSource, has_decimals, path=path)
    np.savez(events := tmp_path / "events.npz", spike_times_s=TIMES[::7])
    keys = {"stimulus_path": path, "stimulus": "light" if name == "a.nwb" else "s", "dt": 0.01}
    assert_no_key_is_ignored(read_spikes, SpikesSource, has_decimals, path=events, **keys)


def test_no_key_is_ignored_in_a_kilosort_folder(tmp_path):
    np.save(tmp_path / "light.npy", s)
    np.save(tmp_path / "spike_times.npy", 1200 * np.arange(300))
    np.save(tmp_path / "spike_clusters.npy", np.tile([7, 0, 3], 100))
    (tmp_path / "params.py").write_text("sample_rate = 30000.\n")
    keys = {"stimulus_path": tmp_path / "light.npy", "stimulus_dt": 0.01, "dt": 0.01}
    assert_no_key_is_ignored(read_spikes, SpikesSource, False, path=tmp_path, **keys)
