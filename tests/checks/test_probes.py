"""`check_channel` on channel objects: it passes every sound one, and names each fault."""

import numpy as np
import pytest

import mlpws
from tests.api.test_channels import Gain
from tests.models.test_channels import CHANNELS
from tests.systems import SpikingChannel, SpikingState, SpikingSystem

TRIALS = SpikingSystem().trials(60, 8)


def with_state(**methods):
    state = type("State", (SpikingState,), methods)
    return type("Mine", (SpikingChannel,), {"start": lambda self, trials: state(self, trials)})()


def with_likelihood(change):
    def log_likelihood(self, s, x):
        return change(SpikingChannel.log_likelihood(self, s, x), s, x)

    return type("Mine", (SpikingChannel,), {"log_likelihood": log_likelihood})()


def grow_only(self, ancestors):
    self.s = np.broadcast_to(self.s, ancestors.shape) if self.s.shape[1] == 1 else self.s


FAULTS = {
    "lacks log_likelihood and start": object(),
    "lacks step and select": type("Mine", (SpikingChannel,), {"start": lambda self, trials: 1})(),
    "select of .*Mine does not select": with_state(select=lambda *_: None),
    "select of .* does not select": with_state(select=grow_only),
    "step and log_likelihood of .*Mine disagree": with_likelihood(lambda values, s, x: 1.1 * values),
    "Mine looks into the future": with_likelihood(
        lambda values, s, x: values + 0.01 * np.roll(s[..., 0], -1, 1)
    ),
    "looks into the future": with_likelihood(lambda values, s, x: values + x.mean(axis=1)),
    r"gave shape \[6\], where \[trial, time\]": with_likelihood(lambda values, s, x: values.sum(axis=1)),
    r"step of .* \[trial, particle\]": with_state(step=lambda self, s, x: s),
    "gives NaN": with_likelihood(lambda values, s, x: np.sqrt(values)),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_each_fault_is_named_alone_and_by_an_estimate(cause):
    with pytest.raises(mlpws.MlpwsError, match=cause):
        mlpws.check_channel(FAULTS[cause])
    with pytest.raises(mlpws.MlpwsError, match=cause):
        mlpws.estimate(TRIALS.s, TRIALS.x, channel=FAULTS[cause])


@pytest.mark.parametrize("name", CHANNELS)
def test_every_built_in_channel_passes(name):
    assert mlpws.check_channel(CHANNELS[name][0]) is None


def test_a_learned_channel_of_the_users_is_never_called_exact():
    s, x = np.random.default_rng(0).normal(size=(2, 30, 8))
    for options in ({}, {"estimator": "pws"}, {"estimator": "mlpws"}):
        assert (
            mlpws.estimate(s, x, input_model="white", channel=Gain(), particles=2, **options).estimator
            == "mlpws"
        )
    labels = [
        mlpws.estimate(TRIALS.s, TRIALS.x, channel=SpikingChannel(), particles=2, estimator=name).estimator
        for name in (None, "mlpws")
    ]
    assert labels == ["pws", "mlpws"]
