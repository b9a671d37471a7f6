import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

from mlpws.core.errors import MlpwsError
from mlpws.io.storage import TrainedChannel, load_channel
from mlpws.settings.models import GlmModel, LstmModel, MlpModel
from tests.systems import LinearSystem, random_channel

MODELS = [
    GlmModel(output="gaussian", stimulus_lags=2),
    LstmModel(output="gaussian", hidden_size=5),
    LstmModel(output="flow"),
    MlpModel(output="student", traces=2),
]


@pytest.fixture
def saved(request, tmp_path):
    model = getattr(request, "param", MODELS[0])
    trained = TrainedChannel(*random_channel(model), np.arange(4), np.arange(2), 0.01)
    trained.channel.calibrate(LinearSystem().trials(50, 10))
    trained.save(tmp_path / "model.safetensors")
    return trained, tmp_path / "model.safetensors"


@pytest.mark.parametrize("saved", MODELS, indirect=True)
def test_a_reloaded_channel_gives_the_same_likelihood(saved):
    trained, path = saved
    trials = LinearSystem().trials(4, 10, seed=1)
    expected = trained.channel.log_likelihood(trials.s, trials.x)
    np.testing.assert_array_equal(load_channel(path).channel.log_likelihood(trials.s, trials.x), expected)


def test_truncated_and_pickled_files_are_refused(saved):
    _, path = saved
    for content in (path.read_bytes()[:-9], pickle.dumps({"weights": 1}), b""):
        path.write_bytes(content)
        with pytest.raises(MlpwsError, match="damaged"):
            load_channel(path)


def test_a_model_with_changed_weights_or_another_time_step_is_refused(saved):
    _, path = saved
    whole = path.read_bytes()
    for content in (whole[:-4] + b"1234", whole.replace(b'"dt":"0.01"', b'"dt":"0.03"')):
        path.write_bytes(content)
        with pytest.raises(MlpwsError, match="no longer matches its checksum"):
            load_channel(path)


def test_a_newer_format_is_refused(saved):
    _, path = saved
    path.write_bytes(re.sub(rb'"mlpws_format":"\d"', b'"mlpws_format":"9"', path.read_bytes()))
    with pytest.raises(MlpwsError, match="newer mlpws"):
        load_channel(path)


def test_a_file_that_claims_a_huge_network_is_refused_before_building_it(saved):
    trained, path = saved
    huge = LstmModel(output="gaussian", hidden_size=4096, num_layers=64)
    replace(trained, architecture=trained.architecture.model_copy(update={"model": huge})).save(path)
    with pytest.raises(MlpwsError, match="damaged"):
        load_channel(path)
