import gc
import weakref
from contextlib import suppress

import numpy as np
import pytest
import torch

from mlpws.core.trials import Trials
from mlpws.models.channels.runaway import Envelope, RunawayError
from mlpws.models.drawing import simulate
from mlpws.settings.models import GlmModel
from tests.systems import LinearSystem, random_channel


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


def test_only_as_many_runaway_trials_as_are_spare_are_left_out():
    _, channel = random_channel(GlmModel(output="gaussian", stimulus_lags=1, history_lags=1), spread=0)
    channel.calibrate(LinearSystem().trials(200, 30))

    def draw(spare=0):
        return simulate(LinearSystem().process, channel, 100, 30, np.random.default_rng(0), spare=spare)

    everyone = draw()
    # A trial's excursion is its mean distance from the centre, if it is this short.
    distances = np.abs(everyone.x[..., 0] - float(channel.envelope.centre))
    excursions = distances.mean(axis=1)
    channel.envelope.limit.fill_(np.sort(excursions)[-3:-1].mean())
    kept = everyone[np.sort(np.argsort(excursions)[:-2])]
    np.testing.assert_array_equal(np.dstack([draw(2).s, draw(2).x]), np.dstack([kept.s, kept.x]))
    with pytest.raises(RunawayError, match="in 2 of 100"):
        draw(1)


def test_a_burst_that_ends_by_itself_is_no_runaway():
    envelope, x = Envelope(1), np.zeros((2, 400, 1))
    x[:, ::50] = 3
    envelope.fit(x, np.zeros(1), np.ones(1))
    x[0, 100:108] = x[1, 100:] = 3
    with pytest.raises(RunawayError) as caught:
        envelope.check(x)
    assert list(caught.value.tame) == [True, False]


def test_a_handled_runaway_frees_its_trials_without_the_garbage_collector():
    envelope, x = Envelope(1), np.full((2, 30, 1), 1e200)
    alive = weakref.ref(x)
    gc.disable()
    try:
        with suppress(RunawayError):
            envelope.check(x)
            pytest.fail("The responses did not count as a runaway.")
        del x
        assert alive() is None
    finally:
        gc.enable()
