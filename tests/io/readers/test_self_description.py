"""What a file says of itself holds: one test for each cell of the table in docs/file-formats.md.

A test's name begins with its row and its column, and the last test checks that none is lacking.
"""

import datetime
import re
import struct
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyabf.abfWriter
import pyarrow
import pyarrow.parquet
import pyedflib
import pynwb
import pytest
import scipy.io
from neo.rawio import axonrawio

import mlpws
from tests.instrument_files import (
    LEVEL,
    MARKERS,
    REAL_WAVE,
    TEXT_MARKERS,
    TICKS,
    WAVEFORM,
    axon_file,
    igor_wave_5,
    packed,
    sampled,
    spike2_file,
)
from tests.lab_files import TABLE, TIMES, S, X, atf, labchart, read, s, saved_nwb, series, x

LOST = slice(500, 700)
KEPT = np.r_[:500, 700:1200]
DOSES = np.tile(["EGF", "control", "FGF"], 20)
READINGS = x[:180].reshape(60, 3)
CELLS = pd.DataFrame({"dose": DOSES} | {f"erk_{5 * k}min": READINGS[:, k] for k in range(3)})
DATES = pd.date_range("2024-01-05", periods=1200, freq="10ms")


@pytest.fixture
def assert_gap(assert_segments):
    """That the recording is s and x without the lost steps."""

    def assert_gap(recording, dt=0.01):
        assert_segments(recording, [s[:500], s[700:]], [x[:500], x[700:]])
        assert recording.dt == pytest.approx(dt)

    return assert_gap


def marked(values, mark=np.nan):
    values = values.copy()
    values[LOST] = mark
    return values


def assert_doses(path, **keys):
    cells = mlpws.read(path, **{"stimulus": "dose", "response": "erk*", "layout": ["trial", "time"]} | keys)
    assert list(cells.s) == list(DOSES)
    np.testing.assert_array_equal(cells.x[..., 0], READINGS)


def steps_with_events(path, name, **keys):
    counts = np.concatenate([each.s[:, 0] for each in read(path, stimulus=name, **keys).segments])
    return np.repeat(np.arange(len(counts)), counts.astype(int)).tolist()


# Text, xlsx and Parquet

INDEXES = {
    "dates": DATES,
    "dates with a name": DATES.rename("acquired"),
    "dates in a time zone": DATES.tz_localize("Europe/Amsterdam"),
    "durations": DATES - DATES[0],
    "seconds": pd.Index(TIMES),
    "a name with a unit": pd.Index(10 * np.arange(1200), name="elapsed (ms)"),
}


def indexed(kind):
    return pd.DataFrame({"s": s, "x": x}, INDEXES[kind]).iloc[KEPT]


@pytest.mark.parametrize("kind", ["dates", "dates in a time zone", "durations", "seconds"])
def test_text_times_in_an_index_without_a_heading(kind, write, assert_gap):
    assert_gap(read(write(indexed(kind).to_csv()), time_unit="s"))


@pytest.mark.parametrize("word", ["", "NaN", "NA", "N/A", "#N/A", "null", "None", "none"])
def test_text_gaps(word, write, assert_gap):
    assert_gap(read(write(TABLE.assign(x=marked(x)).to_csv(index=False, na_rep=word))))


def test_text_labels(write):
    assert_doses(write(CELLS.to_csv()))


def test_xlsx_times_in_cells_of_dates(tmp_path, assert_gap):
    indexed("dates").to_excel(tmp_path / "a.xlsx")
    assert_gap(read(tmp_path / "a.xlsx"))


@pytest.mark.parametrize("word", ["", "#N/A", "NA", "None"])
def test_xlsx_gaps(word, tmp_path, assert_gap):
    TABLE.assign(x=marked(x)).to_excel(tmp_path / "a.xlsx", index=False, na_rep=word)
    assert_gap(read(tmp_path / "a.xlsx"))


def test_xlsx_scales_leave_out_the_rounding_of_the_display(tmp_path, assert_segments):
    book = openpyxl.Workbook()
    for row in [("s", "x"), *zip(s / 1000, x, strict=True)]:
        book.active.append(row)
    for cell in book.active["A"]:
        cell.number_format = "0%"
    book.save(tmp_path / "a.xlsx")
    assert_segments(read(tmp_path / "a.xlsx"), [s / 1000], [x])


def test_xlsx_labels(tmp_path):
    CELLS.to_excel(tmp_path / "a.xlsx")
    assert_doses(tmp_path / "a.xlsx")


@pytest.mark.parametrize("kind", INDEXES)
def test_parquet_times_in_the_index(kind, tmp_path, assert_gap):
    indexed(kind).to_parquet(tmp_path / "a.parquet")
    assert_gap(read(tmp_path / "a.parquet", **({"time_unit": "s"} if kind == "seconds" else {})))


def test_parquet_times_in_an_index_that_is_saved_as_a_range(tmp_path):
    pd.DataFrame({"s": s, "x": x}, pd.RangeIndex(0, 2400, 2, name="time_ms")).to_parquet(
        tmp_path / "a.parquet"
    )
    assert read(tmp_path / "a.parquet").dt == 0.002


def test_parquet_times_go_by_local_days(tmp_path):
    days = pd.date_range("2020", periods=1200, tz="Europe/Amsterdam")
    pd.DataFrame({"s": s, "x": x}, days).to_parquet(tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet").dt == 86_400


def test_parquet_times_in_the_last_level_of_the_index(tmp_path, assert_segments, refused):
    trials = {k: pd.DataFrame({"s": S[k], "x": X[k]}, DATES[:400]) for k in range(3)}
    pd.concat(trials, names=["sweep", None]).to_parquet(tmp_path / "a.parquet")
    assert_segments(recording := read(tmp_path / "a.parquet", trial="sweep"), S, X)
    assert recording.dt == 0.01
    with refused("dataset.trial"):
        read(tmp_path / "a.parquet")


def test_parquet_times_in_a_column_go_before_the_index(tmp_path, assert_segments):
    TABLE.set_index(DATES[::-1]).to_parquet(tmp_path / "a.parquet")
    assert_segments(read(tmp_path / "a.parquet"), [s], [x])
    assert read(tmp_path / "a.parquet", time=False).dt is None


@pytest.mark.parametrize("dtype", ["float32", "Float64", "Int32", "category", "string", "int64[pyarrow]"])
def test_parquet_gaps(dtype, tmp_path, assert_gap):
    TABLE.assign(x=pd.Series(marked(x)).astype(dtype)).to_parquet(tmp_path / "a.parquet", row_group_size=600)
    assert_gap(read(tmp_path / "a.parquet"))


def test_parquet_gaps_among_categories_of_text(tmp_path, assert_gap):
    words = pd.Series(marked(x.astype(str).astype(object), None)).astype("category")
    TABLE.assign(x=words).to_parquet(tmp_path / "a.parquet")
    assert_gap(read(tmp_path / "a.parquet"))


@pytest.fixture(params=["to_parquet", "to_csv", "to_excel"])
def saved(request, tmp_path):
    def saved(frame):
        getattr(frame, request.param)(path := tmp_path / ("a.xlsx" if "excel" in request.param else "a"))
        return path

    return saved


@pytest.mark.parametrize("keys", [{"dt": 0.01}, {"sample_rate": 100}])
def test_saved_row_numbers_show_the_rows_that_were_dropped(keys, saved, assert_gap):
    assert_gap(read(saved(pd.DataFrame({"s": s, "x": marked(x)}).dropna()), **keys))


def test_saved_row_numbers_that_start_again_need_trials(saved, assert_segments, refused):
    path = saved(pd.concat([pd.DataFrame({"run": k, "s": S[k], "x": X[k]}) for k in range(3)]))
    with refused("start again", "dataset.trial"):
        read(path)
    assert_segments(read(path, trial="run"), S, X)
    assert_segments(read(path, time=False), [s], [x])


@pytest.mark.parametrize("index", [DATES, DATES.rename("acquired"), pd.RangeIndex(1200)])
def test_a_data_frame_is_read_as_its_file_is(index):
    data = mlpws.read(pd.DataFrame({"s": s, "x": x}, index).iloc[KEPT], dt=0.01)
    assert [len(each) for each in data.x] == [500, 500]


def test_saved_row_numbers_of_a_sorted_table_say_nothing(saved, assert_segments):
    shuffled = np.random.default_rng(0).permutation(1200)
    assert_segments(read(saved(pd.DataFrame({"s": s, "x": x}, shuffled))), [s], [x])


def test_parquet_scales_of_decimals(tmp_path, assert_segments):
    decimals = pyarrow.array([f"{each / 1000:.3f}" for each in x]).cast(pyarrow.decimal128(9, 3))
    pyarrow.parquet.write_table(pyarrow.table({"s": s, "x": decimals}), tmp_path / "a.parquet")
    assert_segments(read(tmp_path / "a.parquet"), [s], [x / 1000])


def test_parquet_labels_are_the_categories_whatever_the_index(tmp_path, refused):
    cells = CELLS.astype({"dose": "category"}).set_axis(np.arange(60) ** 2)
    cells.to_parquet(tmp_path / "a.parquet")
    assert_doses(tmp_path / "a.parquet")
    cells.loc[9, "dose"] = None
    cells.to_parquet(tmp_path / "a.parquet")
    with refused("empty for 1 cell"):
        assert_doses(tmp_path / "a.parquet")


# NumPy, HDF5 and MATLAB


@pytest.mark.parametrize("times", [DATES, DATES - DATES[0]], ids=["dates", "durations"])
def test_numpy_times(times, tmp_path, assert_gap):
    np.savez(tmp_path / "a.npz", s=s[KEPT], x=x[KEPT], time=times.to_numpy()[KEPT])
    assert_gap(read(tmp_path / "a.npz"))


def test_numpy_gaps(tmp_path, assert_gap):
    np.savez(tmp_path / "a.npz", s=s, x=marked(x))
    assert_gap(read(tmp_path / "a.npz", dt=0.01))


def test_numpy_labels_of_doses_and_fields(tmp_path, assert_gap):
    np.savez(tmp_path / "a.npz", dose=DOSES, erk=READINGS)
    assert_doses(tmp_path / "a.npz", response="erk")
    np.save(tmp_path / "a.npy", TABLE.iloc[KEPT].to_records(index=False))
    assert_gap(read(tmp_path / "a.npy"))


def hdf5(path, stored, fillvalue=None, **attributes):
    with h5py.File(path / "a.h5", "w") as file:
        file.update(s=s, time_s=TIMES)
        file.create_dataset("x", data=stored, fillvalue=fillvalue).attrs.update(attributes)
    return path / "a.h5"


@pytest.mark.parametrize("units", ["ms", np.array([b"milliseconds since 2024-01-05"])])
def test_hdf5_times_in_a_dimension_scale_of_any_name(units, tmp_path, assert_gap):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(s=s[KEPT], x=x[KEPT], clock=KEPT)
        file["clock"].attrs.update(units=units, scale_factor=10)
        file["clock"].make_scale()
        file["x"].dims[0].attach_scale(file["clock"])
    assert_gap(read(tmp_path / "a.h5"))


def test_hdf5_times_are_not_a_netcdf_dimension_without_coordinates(tmp_path, assert_segments):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.update(s=s, x=x)
        empty = file.create_dataset("time", (1200,), "f4")
        empty.make_scale("This is a netCDF dimension but not a netCDF variable.      1200")
    assert_segments(read(tmp_path / "a.nc"), [s], [x])


@pytest.mark.parametrize(
    ("dtype", "mark", "keys"),
    [
        ("f8", np.nan, {}),
        ("i2", -9999, {"_FillValue": np.int16(-9999)}),
        ("f4", -999.9, {"missing_value": -999.9}),
        ("f4", -9998, {"missing_value": [-9999, -9998]}),
        ("f8", -9999, {"missing_value": "-9999"}),
        ("f4", 9.96921e36, {"fillvalue": 9.96921e36}),
        ("i2", 30_000, {"valid_range": np.array([x.min(), x.max()], "i2")}),
        ("f8", -30_000, {"valid_min": x.min()}),
        ("f4", 30_000, {"valid_max": x.max()}),
    ],
)
def test_hdf5_gaps(dtype, mark, keys, tmp_path, assert_gap):
    assert_gap(read(hdf5(tmp_path, marked(x, mark).astype(dtype), **keys)))


def test_hdf5_gaps_are_not_zeros(tmp_path, assert_segments):
    assert_segments(read(hdf5(tmp_path, marked(x, 0), fillvalue=0)), [s], [marked(x, 0)])


@pytest.mark.parametrize(
    "keys",
    [{"_FillValue": np.int16(30_000)}, {"valid_max": np.int16(20_000)}, {"valid_range": [-9000.0, 9000.0]}],
)
def test_hdf5_scales_apply_after_the_gaps(keys, tmp_path, assert_gap):
    stored = marked(2 * (x - 100), 30_000).astype("i2")
    assert_gap(read(hdf5(tmp_path, stored, scale_factor=0.5, add_offset=100.0, **keys)))


def test_hdf5_scales_of_unsigned_numbers(tmp_path, assert_gap):
    stored = marked(x + 32_000, 65_535).astype("u2").view("i2")
    assert_gap(read(hdf5(tmp_path, stored, _Unsigned="true", _FillValue=np.int16(-1), add_offset=-32_000)))


def test_hdf5_scales_that_are_no_number_are_refused(tmp_path, refused):
    with refused("scale_factor", "not a number"):
        read(hdf5(tmp_path, x, scale_factor="tenths"))


def test_hdf5_labels_of_axes(tmp_path, assert_segments):
    square = {"s": s[:900].reshape(30, 30), "x": x[:900].reshape(30, 30)}

    def saved(*axes):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            for name, values in square.items():
                file[name] = values
                file[name].dims[0].label, file[name].dims[1].label = axes
        return tmp_path / "a.h5"

    assert_segments(read(saved("time", "channel")), [square["s"]], [square["x"]])
    for keys in ({}, {"layout": ["time", "trial"]}):
        assert_segments(read(saved("time", "trial"), **keys), square["s"].T, square["x"].T)


def test_hdf5_labels_of_doses(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(dose=DOSES.astype(bytes), erk=READINGS)
    assert_doses(tmp_path / "a.h5", response="erk")


def test_matlab_times(tmp_path, assert_gap):
    scipy.io.savemat(tmp_path / "a.mat", {"data": {"s": s[KEPT], "x": x[KEPT], "time_ms": 10 * KEPT}})
    assert_gap(read(tmp_path / "a.mat"))


def test_matlab_gaps(tmp_path, assert_gap):
    scipy.io.savemat(tmp_path / "a.mat", {"s": s, "x": marked(x)})
    assert_gap(read(tmp_path / "a.mat", dt=0.01))


def test_matlab_labels(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"dose": DOSES.astype(object), "erk": READINGS})
    assert_doses(tmp_path / "a.mat", response="erk")


def fieldtrip(path, channels, times):
    trial, time = np.empty((2, 1), object)
    trial[0], time[0] = np.array(list(channels.values())), times
    data = {"label": np.array(list(channels), object), "trial": trial, "time": time}
    scipy.io.savemat(path / "a.mat", {"data": data})
    return path / "a.mat"


def test_fieldtrip_times(tmp_path, assert_gap):
    assert_gap(read(fieldtrip(tmp_path, {"s": s[KEPT], "x": x[KEPT]}, TIMES[KEPT] - 1)))


def test_fieldtrip_gaps(tmp_path, assert_gap):
    assert_gap(read(fieldtrip(tmp_path, {"s": s, "x": marked(x)}, TIMES)))


def test_fieldtrip_labels(tmp_path, assert_segments):
    path = fieldtrip(tmp_path, {"Cz": x, "Oz": -x, "light": s}, TIMES)
    assert_segments(read(path, stimulus="light", response="Cz"), [s], [x])


# NWB


def nwb_with(path, stimulus, response=None, invalid=()):
    def fill(nwb):
        nwb.add_stimulus(stimulus)
        nwb.add_acquisition(series("F", x) if response is None else response)
        for start, stop in invalid:
            nwb.add_invalid_time_interval(start, stop)

    return saved_nwb(path / "a.nwb", fill)


def intervals(*marks):
    times, codes = zip(*marks, strict=True)
    return pynwb.misc.IntervalSeries(
        name="light", data=np.array(codes, "i1"), timestamps=np.array(times, float)
    )


def test_nwb_times_of_each_series(tmp_path, assert_gap):
    light = series("light", np.r_[np.zeros(100), s], rate=100.0, starting_time=2.0)
    assert_gap(read(nwb_with(tmp_path, light, series("F", x[KEPT], timestamps=3 + TIMES[KEPT]))))


@pytest.mark.parametrize(
    ("marks", "levels"),
    [
        ([(1, 1), (2, -1), (7, 2), (10, -2)], [0, 1, 0, 0, 0, 0, 0, 2, 2, 2, 0, 0]),
        ([(1, 1), (2, 2), (2, -1), (9, -2)], [0, 1, 2, 2, 2, 2, 2, 2, 2, 0, 0, 0]),
        ([(7, 1), (8, -1), (1, 1), (3, -1)], [0, 1, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0]),
        ([(2, -1), (9, 1)], [1, 1, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1]),
        ([(1, 1), (2, -1), (3, 1), (4, -1)], [0, 1, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0]),
    ],
    ids=["apart", "abutting", "unsorted", "open at both ends", "even"],
)
def test_nwb_times_of_intervals(marks, levels, tmp_path, assert_segments):
    assert_segments(read(nwb_with(tmp_path, intervals(*marks))), [np.repeat(levels, 100)], [x])


def test_nwb_times_of_spike_snippets(tmp_path):
    def fill(nwb):
        group = nwb.create_electrode_group("shank", "", "brain", nwb.create_device("probe"))
        nwb.add_electrode(group=group, location="brain")
        electrodes = nwb.create_electrode_table_region([0], "all")
        nwb.add_stimulus(series("light", s))
        nwb.add_acquisition(
            pynwb.ecephys.SpikeEventSeries(
                name="snippets", data=np.ones((3, 1, 8)), timestamps=[0.505, 2.0, 7.25], electrodes=electrodes
            )
        )

    counts = mlpws.read(saved_nwb(tmp_path / "a.nwb", fill), name="spikes", response="snippets", dt=0.01).x
    assert list(np.flatnonzero(counts)) == [50, 200, 725]


def test_nwb_gaps(tmp_path, assert_gap):
    assert_gap(read(nwb_with(tmp_path, series("light", s), invalid=[(5.0, 7.0)])))
    assert_gap(read(nwb_with(tmp_path, series("light", marked(s)))))
    assert_gap(read(nwb_with(tmp_path, series("light", pynwb.H5DataIO(marked(s, -9999), fillvalue=-9999)))))


def test_nwb_scales(tmp_path, assert_segments):
    light = series("light", (2 * (s - 3)).astype("i2"), rate=100.0, conversion=0.5, offset=3.0)
    assert_segments(read(nwb_with(tmp_path, light)), [s], [x])


def test_nwb_labels_of_intervals_that_overlap(tmp_path, assert_segments, refused):
    path = nwb_with(tmp_path, intervals((1, 1), (2, 2), (6, -1), (11, -2)))
    with refused("overlap", "light/1", "light/2"):
        read(path)
    both = np.column_stack([(TIMES >= 1) & (TIMES < 6), (TIMES >= 2) & (TIMES < 11)])
    assert_segments(read(path, stimulus=["light/1", "light/2"]), [both], [x])


@pytest.mark.filterwarnings("ignore:AnnotationSeries is deprecated")
def test_nwb_labels_of_annotations(tmp_path):
    notes = pynwb.misc.AnnotationSeries(
        name="notes", data=["puff", "tone", "puff"], timestamps=[1.0, 2.0, 8.0]
    )
    path = nwb_with(tmp_path, notes)
    assert steps_with_events(path, "notes") == [100, 200, 800]
    assert steps_with_events(path, "notes/puff") == [100, 800]


# Axon and LabChart

SWEEPS = x.reshape(3, 400)


def tags(*marks):
    return [packed(axonrawio.TagInfoDescription, lTagTime=time, sComment=text) for time, text in marks]


def test_abf_times_that_count_the_samples_of_all_channels(write):
    names = [packed(axonrawio.ADCInfoDescription, nADCNum=k, lADCChannelNameIndex=3 + k) for k in range(2)]
    content = axon_file(
        np.repeat(SWEEPS, 2, axis=1),
        protocol={"fSynchTimeUnit": 0},
        ADCSection=names,
        TagSection=tags((20, b""), (16_100, b"")),
    )
    path = write(content, "a.abf")
    assert steps_with_events(path, "Tag", response="I") == [10, 850]
    np.testing.assert_allclose(read(path, stimulus="Tag", response="I").origins.seconds, [0, 0.4, 0.8])


@pytest.fixture
def old_abf(tmp_path):
    pyabf.abfWriter.writeABF1(np.tile(x, (1, 4)), str(tmp_path / "a.abf"), 100)
    return bytearray((tmp_path / "a.abf").read_bytes())


def test_abf_times_of_tags_in_version_1(old_abf, write):
    old_abf += bytes(-len(old_abf) % 512)
    struct.pack_into("<ii", old_abf, 44, len(old_abf) // 512, 2)
    path = write(bytes(old_abf) + b"".join(tags((70, b"drug"), (900, b"wash"))), "a.abf")
    assert steps_with_events(path, "Tag") == [70, 900]
    assert steps_with_events(path, "wash") == [900]


def test_abf_times_at_two_rates_are_refused(old_abf, write, refused):
    struct.pack_into("<f", old_abf, 126, 50.0)
    with refused("changes its sampling rate"):
        read(write(bytes(old_abf), "a.abf"))


def test_abf_gaps_between_sweeps(write):
    recording = read(write(axon_file(SWEEPS), "a.abf"), stimulus="Cmd 0", response="I")
    np.testing.assert_allclose(recording.origins.seconds, [0, 0.1, 0.2])


def test_abf_scales(old_abf, write, tmp_path):
    np.save(tmp_path / "s.npy", np.tile(s, 4))
    struct.pack_into("<f", old_abf, 986, 40.0)  # the offset of the instrument
    (segment,) = read(write(bytes(old_abf), "a.abf"), stimulus_path=tmp_path / "s.npy").segments
    np.testing.assert_allclose(segment.x[:, 0], np.tile(x, 4) + 40, atol=0.4)


def test_abf_labels_of_tags(write):
    marks = tags((80, b"drug on   "), (8080, b"wash"), (16_400, b"drug on"))
    path = write(axon_file(SWEEPS, TagSection=marks), "a.abf")
    assert steps_with_events(path, "Tag/drug on", response="I") == [10, 850]


def without_lost_rows(text, first_row):
    lines = text.split("\n")
    return "\n".join(lines[: first_row + 500] + lines[first_row + 700 :])


def test_atf_times(write, assert_gap):
    text = without_lost_rows(atf([s], [x]), 5).replace("Time (s)", "Time (ms)")
    assert_gap(read(write(text, "a.atf")), dt=1e-5)


def test_atf_gaps(write, assert_gap):
    assert_gap(read(write(atf([s], [marked(x)]).replace("nan", ""), "a.atf")))


def test_atf_labels(write, assert_segments):
    assert_segments(read(write(atf(S, X), "a.atf"), stimulus="s", response="x"), S, X)


def test_labchart_times(write, assert_gap):
    assert_gap(read(write(without_lost_rows(labchart([s], [x]), 4), "a.txt")))


def test_labchart_gaps(write, assert_gap):
    assert_gap(read(write(labchart([s], [marked(x)]).replace("nan", "NaN"), "a.txt")))


def test_labchart_scales_of_blocks_in_other_units(write, assert_segments, refused):
    text = labchart(S[:1], X[:1]) + labchart(1000 * S[1:], X[1:]).replace("10 V", "500 mV")
    assert_segments(read(write(text, "a.txt")), S, X)
    with refused("'V', 'kPa'", "different blocks"):
        read(write(text.replace("mV", "kPa"), "a.txt"))


def test_labchart_labels_of_comments(write):
    path = write(labchart(S, X).replace("a comment, 1.5", "puff #2 tone ", 1), "a.txt")
    assert steps_with_events(path, "Comment") == [7, 7, 407, 807]
    assert steps_with_events(path, "Comment/tone") == [7]


# Igor, Spike2 and EDF


def igor_pair(write, response, **keys):
    played = write(igor_wave_5(s, 10, b"ms"), "s.ibw")
    return write(igor_wave_5(response, 10, b"ms", **keys), "x.ibw"), played


def test_igor_times_begin_where_the_wave_does(write, assert_segments):
    recorded, played = igor_pair(write, x[100:], start=1000)
    assert_segments(read(recorded, stimulus_path=played), [s[100:]], [x[100:]])


def test_igor_gaps(write, assert_gap):
    recorded, played = igor_pair(write, marked(x))
    assert_gap(read(recorded, stimulus_path=played))


def test_igor_labels_of_columns(write, assert_segments):
    path = write(igor_wave_5(np.column_stack([x, s]), 10, b"ms", labels=[b"Vm", b"light"]), "a.ibw")
    assert_segments(read(path, stimulus="wave/light", response="wave/Vm"), [s], [x])


WHOLE, PAUSED = [(0, 500), (500, 1200)], [(0, 500), (700, 1200)]


def spike2(write, played, recorded, *others):
    waves = ("s", REAL_WAVE, sampled(s, "<f4", *played)), ("x", REAL_WAVE, sampled(x, "<f4", *recorded))
    return write(spike2_file(*waves, *others), "a.smr")


def test_spike2_times_of_a_channel_that_starts_late(write, assert_segments):
    assert_segments(read(spike2(write, [(100, 1200)], WHOLE)), [s[100:]], [x[100:]])


@pytest.mark.parametrize("starts_low", [True, False])
def test_spike2_times_of_a_level(starts_low, write, assert_segments):
    edges = (TICKS * np.array([100, 130, 600, 900])).astype("<i4")
    content = bytearray(spike2(write, PAUSED, PAUSED, ("TTL", LEVEL, [(edges, edges)])).read_bytes())
    content[512 + 2 * 140 + 124] = starts_low
    path = write(bytes(content), "a.smr")
    high = np.repeat([0, 1, 0, 1, 0], [100, 30, 470, 300, 300]) == starts_low
    assert_segments(read(path, stimulus="TTL"), [high[:500], high[700:]], [x[:500], x[700:]])
    assert steps_with_events(path, "TTL/edges") == [100, 130, 700]


@pytest.mark.parametrize(
    ("played", "recorded"),
    [(PAUSED, WHOLE), (WHOLE, PAUSED), (PAUSED, PAUSED), ([(0, 500), (650, 1200)], [(0, 550), (700, 1200)])],
    ids=["first", "second", "both", "each its own"],
)
def test_spike2_gaps(played, recorded, write, assert_gap):
    assert_gap(read(spike2(write, played, recorded)))


def test_spike2_gaps_of_a_channel_that_misses_a_sweep(write, assert_segments):
    both = [(0, 500), (700, 1200)]
    for played, recorded in [(both[1:], both), (both, both[1:])]:
        assert_segments(read(spike2(write, played, recorded)), [s[700:]], [x[700:]])
    for played, recorded in [(both[:1], both), (both, both[:1])]:
        assert_segments(read(spike2(write, played, recorded)), [s[:500]], [x[:500]])


def test_spike2_gaps_of_another_channel_do_not_count(write, assert_segments):
    other = "EMG", REAL_WAVE, sampled(x, "<f4", *PAUSED)
    assert_segments(read(spike2(write, WHOLE, WHOLE, other)), [s], [x])


def test_spike2_scales(write):
    content = bytearray(
        spike2_file(*((n, WAVEFORM, sampled(v, "<i2", *WHOLE)) for n, v in (("s", s), ("x", x))))
    )
    struct.pack_into("<ff", content, 512 + 140 + 124, 2 * 6553.6, -7)
    (segment,) = read(write(bytes(content), "a.smr")).segments
    np.testing.assert_allclose(segment.x[:, 0], 2 * x - 7, atol=1e-3)


def test_spike2_labels_of_markers(write):
    items = np.zeros(3, "<i4,<i4,S4")
    items["f0"], items["f1"], items["f2"] = (
        TICKS * np.array([10, 20, 90]),
        list(b"aba"),
        [b"on", b"on", b"off"],
    )
    keys = items[["f0", "f1"]].astype("<i4,<i4")
    path = spike2(
        write,
        WHOLE,
        WHOLE,
        ("Keyboard", MARKERS, [(items["f0"], keys)]),
        ("notes", TEXT_MARKERS, [(items["f0"], items)]),
    )
    assert steps_with_events(path, "Keyboard") == [10, 20, 90]
    assert steps_with_events(path, "Keyboard/a") == [10, 90]
    assert steps_with_events(path, "notes/on") == [10, 20]


def edf(path, played=s, rate=100, annotations=(), physical=(-32768, 32767), **header):
    headers = [
        pyedflib.highlevel.make_signal_header(
            name, sample_frequency=own, physical_min=physical[0], physical_max=physical[1]
        )
        for name, own in (("s", rate), ("x", 100))
    ]
    header = {"annotations": list(annotations), "startdate": datetime.datetime(2024, 1, 5)} | header
    pyedflib.highlevel.write_edf(
        str(path / "a.edf"), [played.astype("i4"), x.astype("i4")], headers, header, digital=True
    )
    return path / "a.edf"


def test_edf_times_of_each_channel(tmp_path, assert_segments):
    assert_segments(read(edf(tmp_path, s[:600], rate=50)), [s[:600].repeat(2)], [x])


def test_edf_gaps(tmp_path, assert_gap, assert_segments):
    assert_gap(read(edf(tmp_path, annotations=[(5, 2, "BAD_ACQ_SKIP"), (1, 2, "badminton")])))
    assert_segments(read(edf(tmp_path, annotations=[(11.5, -1, "Recording ends")])), [s[:1150]], [x[:1150]])


def test_edf_scales(tmp_path):
    (segment,) = read(edf(tmp_path, physical=(0, 131_070))).segments
    np.testing.assert_allclose(segment.x[:, 0], 2 * (x + 32768))


def test_edf_labels_of_annotations(tmp_path):
    path = edf(tmp_path, annotations=[(1, -1, "puff"), (2, 0.5, "tone"), (8, -1, "puff")])
    assert steps_with_events(path, "Event/puff") == [100, 800]


# Folders


def kilosort(path, **keys):
    (path / "params.py").write_text("dat_path = 'a.bin'\nsample_rate = 3e4\n")
    (path / "cluster_group.tsv").write_text("cluster_id\tgroup\n4\tnoise\n7\tgood\n")
    np.save(path / "spike_times.npy", np.array([[3000], [9000], [60_150]], "u8"))
    np.save(path / "spike_clusters.npy", [7, 4, 7])
    np.save(path / "light.npy", s)
    return mlpws.read(
        path, name="spikes", stimulus_path=path / "light.npy", stimulus_dt=0.01, dt=0.01, **keys
    )


def test_kilosort_times_count_samples(tmp_path):
    assert list(np.flatnonzero(kilosort(tmp_path).x)) == [10, 200]


def test_kilosort_labels(tmp_path):
    assert list(np.flatnonzero(kilosort(tmp_path, quality=["noise"]).x)) == [30]


def suite2p(path, traces, verdicts):
    np.save(path / "F.npy", traces)
    np.save(path / "iscell.npy", np.column_stack([verdicts, verdicts]))
    np.save(path / "light.npy", s)
    return read(path, stimulus_path=path / "light.npy", dt=0.01)


def test_suite2p_gaps_where_a_plane_was_padded(tmp_path, assert_segments):
    traces = np.array([x + 0.5, np.r_[x[:-1] + 0.5, 0]])
    assert_segments(suite2p(tmp_path, traces, [1, 1]), [s[:-1]], [traces.T[:-1]])


def test_suite2p_labels(tmp_path, assert_segments):
    assert_segments(recording := suite2p(tmp_path, np.array([s, x]), [0, 1]), [s], [x])
    assert recording.cell_names == ("1",)


def test_the_documented_table_has_a_test_for_each_cell_that_applies():
    page = (Path(__file__).parents[3] / "docs/file-formats.md").read_text("utf-8")
    table = page.partition("| Format | Times | Gaps | Scales | Labels |\n")[2].partition("\n\n")[0]
    documented = set()
    for line in table.splitlines()[1:]:
        name, *cells = (cell.strip() for cell in line.strip("|").split("|"))
        for column, cell in zip(("times", "gaps", "scales", "labels"), cells, strict=True):
            if not cell.startswith("Does not apply"):
                documented.add((re.match(r"\w+", name)[0].lower(), column))
    tested = {
        match.groups()
        for name in globals()
        if (match := re.match(r"test_(\w+?)_(times|gaps|scales|labels)", name))
    }
    assert documented == tested
