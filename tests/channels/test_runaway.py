import numpy as np
import pytest
import torch

from mlpws.channels.runaway import RunawayError
from mlpws.settings.models import GlmModel
from mlpws.trials import Trials
from tests.systems import random_channel


@pytest.mark.parametrize(
    ("output", "self_excitation"), [("poisson", 1.0), ("bernoulli", 3.0), ("gaussian", 1.5)]
)
def test_self_excitation_is_caught_and_a_tame_model_passes(output, self_excitation):
    rng = np.random.default_rng(0)
    s, x = rng.normal(size=(300, 200, 1)), (rng.random((300, 200, 1)) < 0.1).astype(float)
    x += 0.3 * rng.normal(size=x.shape) * (output == "gaussian")
    _, channel = random_channel(GlmModel(output=output, stimulus_lags=1, history_lags=1), spread=0)
    channel.calibrate(Trials(s, x, np.arange(300)))
    assert channel.sample(s, rng).mean() == pytest.approx(0.1, abs=0.01)
    with torch.no_grad():
        channel.network.linear.weight[0, 1] = self_excitation
    with np.errstate(all="ignore"), pytest.raises(RunawayError, match="ran away"):
        channel.sample(s, rng)
