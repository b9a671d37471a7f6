import datetime
import struct
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
from scipy import io, sparse

from mlpws.core.errors import MlpwsError
from mlpws.io.readers import limits, read_file
from mlpws.settings.sources import FileSource

S, X = np.random.default_rng(0).normal(size=(2, 3, 12))


def read(path, **settings):
    return read_file(FileSource(path=path, **settings))


def save_npz(path, **arrays):
    with path.open("wb") as stream:
        np.savez_compressed(stream, **arrays)


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[f"session/{name}"] = array


def save_matlab_5(path, **arrays):
    io.savemat(path, arrays, do_compression=True, appendmat=False)


def save_matlab_73(path, **arrays):
    def store(name, array):
        file[name] = np.atleast_2d(array).T
        file[name].attrs["MATLAB_class"] = np.bytes_("double")
        return file[name].ref

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if array.dtype == object:
                references = [[store(f"#refs#/{name}{k}", part)] for k, part in enumerate(array)]
                file.create_dataset(name, data=references, dtype=h5py.ref_dtype)
            else:
                store(name, array)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def save_workbook(path, **sheets):
    workbook = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(path)


def ragged(parts):
    return np.fromiter(parts, dtype=object)


every_format = pytest.mark.parametrize("save", [save_npz, save_hdf5, save_matlab_5, save_matlab_73])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording"


@every_format
def test_trials_by_time_with_a_shared_clock(save, path, assert_segments):
    save(path, s=S, x=X, time_ms=np.arange(12.0) * 4, T=np.array(48.0))
    recording = read(path)
    assert_segments(recording, S, X)
    assert (recording.dt, recording.findings) == (0.004, ())


@every_format
def test_vectors_in_long_form(save, path, assert_segments):
    save(path, s=S.reshape(-1, 1), x=X.reshape(1, -1), trial=np.repeat([7.0, 2.0, 5.0], 12))
    assert_segments(read(path), S, X)


@every_format
@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_axes_can_be_declared(save, seed, path, assert_segments):
    rng = np.random.default_rng(seed)
    s, x = rng.normal(size=(2, *rng.integers(2, 7, size=3)))
    order = rng.permutation(3)
    save(path, s=s.transpose(order), x=x.transpose(order))
    assert_segments(read(path, layout=[["trial", "time", "feature"][axis] for axis in order]), s, x)


def test_a_tall_matrix_needs_a_layout(path, refused, assert_segments):
    save_npz(path, s=S.T, x=X.T)
    with refused("(12, 3)", "dataset.layout"):
        read(path)
    assert_segments(read(path, layout=["time", "trial"]), S, X)
    assert_segments(read(path, layout=["time", "feature"]), [S.T], [X.T])


@pytest.mark.parametrize(
    ("arrays", "fragment"),
    [
        ({"s": S, "x": X[:, :11]}, "12 against 11 steps"),
        ({"s": S[0], "x": X[:, :11]}, "1 against 3 trials"),
        ({"s": S, "x": X * 1j}, "complex"),
        ({"s": S, "x": np.array(3.0)}, "single value"),
        ({"s": S, "x": np.empty(0)}, "empty"),
        ({"s": S, "x": ragged([X[0], X[1, :5]])}, "pickled"),
        ({"s": S, "y": X}, "'s', 'y'"),
    ],
)
def test_bad_arrays_are_refused(arrays, fragment, path, refused):
    save_npz(path, **arrays)
    with refused(fragment):
        read(path)


@pytest.mark.parametrize("save", [save_matlab_5, save_matlab_73])
def test_cell_arrays_are_trials(save, path, assert_segments):
    s, x = [S[0], S[1, :5]], [X[0], X[1, :5]]
    save(path, s=ragged(s), x=ragged(x))
    assert_segments(read(path), s, x)


def test_matlab_structs_and_sparse_arrays(path, assert_segments):
    trials = np.array([(S[0], X[0]), (S[1], X[1])], dtype=[("s", object), ("x", object)])
    save_matlab_5(path, trials=trials, data={"light": S, "spikes": sparse.csc_matrix(X), "note": "text"})
    assert_segments(read(path), S[:2], X[:2])
    assert_segments(read(path, stimulus="data.light", response="spikes"), S, X)


def test_matlab_73_sparse_and_text(path, assert_segments, refused):
    save_matlab_73(path, s=S, note=S)
    matrix = sparse.csc_matrix(X.clip(0))
    with h5py.File(path, "a") as file:
        file["x/data"], file["x/ir"], file["x/jc"] = matrix.data, matrix.indices, matrix.indptr
        file["x"].attrs["MATLAB_sparse"] = 3
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    assert_segments(read(path), S, X.clip(0))
    with refused("not an array of real numbers"):
        read(path, response="note")


def test_hdf5_never_reads_another_file(path, tmp_path, refused):
    other = tmp_path / "other.h5"
    save_hdf5(other, x=X)
    virtual = h5py.VirtualLayout(X.shape, X.dtype)
    virtual[:] = h5py.VirtualSource(other, "session/x", X.shape)
    with h5py.File(path, "w") as file:
        file["s"] = S
        file["linked"] = h5py.ExternalLink(other, "session/x")
        file["alias"] = h5py.SoftLink("/linked")
        file.create_virtual_dataset("virtual", virtual)
        file.create_dataset("raw", X.shape, X.dtype, external=[(str(other), 0, X.nbytes)])
    for name in ("linked", "alias", "virtual", "raw"):
        with refused("never followed"):
            read(path, response=name)


def test_small_files_that_claim_huge_arrays(path, refused):
    with h5py.File(path, "w") as file:
        for name in "sx":
            file.create_dataset(name, (10**12,), float, chunks=(1000,))
    with refused("over the limit"):
        read(path)

    with zipfile.ZipFile(path, "w") as archive:
        for name in "sx":
            with archive.open(f"{name}.npy", "w") as member:
                header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
                np.lib.format.write_array_header_1_0(member, header)
    with refused("over the limit"):
        read(path)

    save_matlab_5(path)
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    path.write_bytes(path.read_bytes() + 2 * (struct.pack("<II", 15, len(packed)) + packed))
    with refused("over the limit"):
        read(path)


@every_format
def test_truncated_files_give_our_error(save, path):
    save(path, s=S, x=X)
    whole = path.read_bytes()
    for size in np.linspace(1, len(whole) - 1, 15).astype(int):
        path.write_bytes(whole[:size])
        with pytest.raises(MlpwsError):
            read(path)


def test_workbook_with_a_title_dates_and_notes(path, assert_segments):
    start = datetime.datetime(2024, 1, 5, 23, 59, 59)
    rows = [[None, start + datetime.timedelta(seconds=k / 2), S[0, k], str(X[0, k])] for k in range(12)]
    save_workbook(
        path, notes=[["Rig B"]], data=[["Title"], [], [None, "Time", "S", "X"], *rows[:4], [], *rows[4:]]
    )
    recording = read(path)
    assert_segments(recording, S[:1], X[:1])
    assert (recording.dt, recording.findings) == (0.5, ())


def test_two_likely_sheets_need_a_choice(path, refused, assert_segments, monkeypatch):
    save_workbook(path, a=[["s", "x"], [1, 2], [3, 4]], b=[["s", "x"], [5, 6], [7, 8]])
    with refused("dataset.sheet", "'a', 'b'"):
        read(path)
    assert_segments(read(path, sheet="B"), [[5, 7]], [[6, 8]])
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 1000)
    with refused("over the limit"):
        read(path, sheet="b")
