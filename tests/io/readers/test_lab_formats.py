"""What rigs and analysis packages write."""

import shlex
import struct
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import mlpws
from tests.lab_files import TABLE, TIMES, WRITERS, S, X, atf, labchart, read, s, write_nwb, x


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_recording_and_inspect_finds_the_way(name, tmp_path, program):
    WRITERS[name](tmp_path / name)
    data = mlpws.read(name)
    np.testing.assert_allclose([data.s, data.x], np.reshape([s, x], (2, 1, -1, 1)))
    assert (data.dt, data.warnings) == (pytest.approx(0.01), [])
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
    with refused("2 sweeps", "recorded together"):
        read(path, stimulus_path=sweeps)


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
