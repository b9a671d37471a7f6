"""The store gives back exactly what it was given, or nothing."""

import json
import pickle
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import scipy.sparse
import torch

import mlpws
from mlpws.core.standings import Standing
from mlpws.io.storage import TrainedChannel
from mlpws.runtime.checksums import with_checksum
from mlpws.runtime.resuming.checkpoints import Checkpoints
from mlpws.runtime.resuming.stages import remembered
from mlpws.settings.models import CnnModel, GlmModel, LstmModel, MlpModel
from tests.own_parts import Gru
from tests.systems import LinearSystem, random_channel


@pytest.fixture
def store(tmp_path):
    return Checkpoints(tmp_path / "store", interval=0)


def test_values_come_back_with_their_types_their_layout_and_what_they_share(store):
    array = np.asfortranarray(np.arange(24.0).reshape(2, 3, 4))
    plain = [
        {1: None, (2, "a"): {True}, "big": 2**70},
        (-0.0, float("inf"), np.float32(0.1), np.True_, slice(1, None)),
        Counter([3, 3]),
        Standing("law", "white", 0.0, 0.1, 1, "won"),
    ]
    tensor = torch.arange(6, dtype=torch.bfloat16).reshape(2, 3).T
    store.save(
        "key",
        [plain, array, array, array[::-1, 1], np.zeros((0, 2)), tensor, scipy.sparse.eye_array(3).tocsr()],
    )
    found, first, second, view, empty, found_tensor, sparse = store.load("key")
    assert repr(found) == repr(plain)
    assert (first is second, first.strides, empty.shape) == (True, array.strides, (0, 2))
    np.testing.assert_array_equal(first, array)
    np.testing.assert_array_equal(view, array[::-1, 1])
    np.testing.assert_array_equal(sparse.toarray(), np.eye(3))
    torch.testing.assert_close(found_tensor, tensor, rtol=0, atol=0, check_stride=True)


@pytest.mark.parametrize(
    "model",
    [
        LstmModel(output="gaussian"),
        CnnModel(output="mixture"),
        GlmModel(output="skewed"),
        MlpModel(output="student"),
    ],
    ids=lambda model: model.name,
)
def test_a_channel_comes_back_with_the_same_digits(store, model):
    trained, trials = (
        TrainedChannel(*random_channel(model), np.arange(4), np.arange(2)),
        LinearSystem().trials(9, 10),
    )
    expected = trained.log_likelihood(trials.s, trials.x)
    store.save("key", trained)
    found = store.load("key")
    assert (found.architecture, found.channel.owner is found) == (trained.architecture, True)
    np.testing.assert_array_equal(found.log_likelihood(trials.s, trials.x), expected)


def test_damage_anywhere_in_a_file_is_noticed(store):
    store.save("key", [np.arange(1.0, 20.0), "text"])
    (path,) = store.directory.iterdir()
    whole = path.read_bytes()
    for place in range(len(whole)):
        for content in (whole[:place], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]):
            path.write_bytes(content)
            assert store.load("key") is None
    path.write_bytes(whole)
    path.with_stem("other").write_bytes(whole)
    assert (store.load("key")[1], store.load("other")) == ("text", None)


def test_a_stage_is_done_once_unless_it_is_damaged_or_holds_code(store):
    def stage(value, name="law"):
        return remembered(store, lambda: value, name)

    assert [stage(1), stage(2)] == [1, 1]
    (path,) = store.directory.iterdir()
    path.write_bytes(path.read_bytes()[:-1] + b"\0")
    assert [stage(3), stage(4), stage(5, "filter")] == [3, 3, 5]
    for own in (Gru, print, torch.nn.Sequential(Gru(1))):
        assert stage(own, "own") is own
    assert stage(6, "own") == 6


class Toucher:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_file_with_a_right_checksum_still_cannot_bring_code(store, tmp_path):
    def naming(name):
        parts = json.dumps([["object", name, 1], ["dict", []]]).encode()
        return safetensors.torch.save({"parts": torch.tensor(list(parts), dtype=torch.uint8)})

    def loaded(content):
        (store.directory / "key.pt").write_bytes(with_checksum(content, "key"))
        return store.load("key")

    store.directory.mkdir()
    assert loaded(naming("mlpws.core.trials.Timing")) is not None
    for name in ("subprocess.Popen", "mlpws.settings.targets.Target", "mlpws.io.storage.Target"):
        assert loaded(naming(name)) is None
    assert loaded(pickle.dumps(Toucher(tmp_path / "touched"))) is None
    assert not (tmp_path / "touched").exists()


def test_no_class_of_ours_acts_when_it_is_read_from_a_file():
    for name in mlpws.__all__:
        getattr(mlpws, name)
    ours = [
        kind
        for name, module in list(sys.modules.items())
        if name.startswith("mlpws.")
        for kind in vars(module).values()
        if isinstance(kind, type) and kind.__module__ == name
    ]
    assert TrainedChannel in ours
    assert [kind for kind in ours if {"__setstate__", "__getattr__", "__del__"} & set(vars(kind))] == []
