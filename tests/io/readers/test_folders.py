"""The folders of Kilosort, phy and suite2p."""

import numpy as np
import pytest
import scipy.io

import mlpws
from mlpws.io.readers import read_spikes
from mlpws.settings.sources import SpikesSource
from tests.lab_files import S, X, read, s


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
