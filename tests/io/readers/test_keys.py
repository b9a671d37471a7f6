"""Every key acts or is refused, in every format."""

from contextlib import suppress

import numpy as np
import pytest

import mlpws
from mlpws.io.readers import read_file, read_spikes
from mlpws.settings.sources import FileSource, SpikesSource
from tests.lab_files import TIMES, WRITERS, s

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
                if np.array_equal(found.s, plain.s) and np.array_equal(found.x, plain.x):
                    ignored.append(key)
    assert ignored == []


@pytest.mark.parametrize(
    "name",
    [pytest.param(each, marks=[pytest.mark.slow] if each in ("a.mat", "a.xlsx") else []) for each in WRITERS],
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
