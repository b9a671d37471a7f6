"""Each detector acts on the data that need it, and not once it is switched off."""

import numpy as np
import pytest
import scipy.signal

from mlpws.core.parts import SWITCH
from mlpws.io.readers import from_arrays
from mlpws.problems.series.planning.detectors import DETECTORS
from mlpws.problems.series.planning.recordings import planned_dataset
from mlpws.settings.datasets import Arrays
from mlpws.settings.inputs import FittedInput

STEPS = 6000
T = np.arange(STEPS)
S, NOISE = np.random.default_rng(0).normal(size=(2, STEPS))
EVENTS = 1.0 * np.isin(T, [310, 1150, 1720, 2890, 3500, 4630, 5210])


def planned(s, x, law=None, given=None):
    return planned_dataset(
        "arrays", from_arrays(s, x, None, None, given=given), Arrays(cross_fit=False), law or FittedInput()
    )


def has(code):
    return lambda data: code in {each.code for each in data.findings}


def is_shifted(data):
    return data.folds[0].timing.shift == 30


def has_sharp_clock(data):
    test = data.folds[0].test
    return np.var(test.s[..., 0] - test.z[..., 0]) < 1.1 * S.var()


def keeps_events(data):
    return max(part.s.max() for part in data.folds[0].parts) > 30


# The stimulus, the response, and how the plan shows that the detector has acted.
CASES = {
    "detector.outliers": (S, np.where(T == 700, -999, NOISE), has("outliers")),
    "detector.rare_events": (S + 60 * EVENTS, NOISE + 5 * np.roll(EVENTS, 3), keeps_events),
    "detector.noisy_levels": ((S > 0) + 0.02 * NOISE, NOISE[::-1], has("rounded_stimulus")),
    "detector.frames": (S[T // 4], NOISE, lambda data: data.hold == 4),
    "detector.recurrence": (S[T % 1500], NOISE, lambda data: data.is_frozen),
    "detector.clock": (S + np.sin(0.3 * T) + T / 1000, NOISE, has("clock")),
    "detector.clock_trends": (S + T / 3000, NOISE, has("clock")),
    "detector.clock_cycles": (S + np.sin(0.3 * T), NOISE, has("clock")),
    "detector.clock_waveforms": (S + 12 * (T / 97.31 % 1), NOISE, has_sharp_clock),
    "detector.clock_trial_waves": (
        S.reshape(60, 100) + np.sin(T[:100] / 3),
        NOISE.reshape(60, 100),
        has("clock"),
    ),
    "detector.latency": (S, np.roll(S, 30) + NOISE, is_shifted),
    "detector.nonlinear_latency": (S, np.roll(S * np.roll(S, 1), 30) + NOISE, is_shifted),
    "detector.slow_memory": (
        S,
        scipy.signal.lfilter([0.3], [1, -0.98], S) + NOISE,
        lambda data: data.folds[0].timing.memory > data.folds[0].timing.lags,
    ),
    "detector.drift": (S, S[T - 1 - T // 600] + NOISE, has("drifting_latency")),
    "detector.driven_covariates": (S, NOISE, lambda data: data.folds[0].train.driving is not None),
}
COVARIATES = {"detector.driven_covariates": np.roll(S, 2) + NOISE[::-1]}


@pytest.mark.parametrize("name", [each.name for each in DETECTORS])
def test_a_detector_acts_unless_it_is_switched_off(name, monkeypatch):
    s, x, has_acted = CASES[name]
    assert has_acted(planned(s, x, given=COVARIATES.get(name)))
    monkeypatch.setenv(SWITCH, name)
    assert not has_acted(planned(s, x, given=COVARIATES.get(name)))


def test_a_hold_that_the_user_gives_needs_no_detector(monkeypatch):
    monkeypatch.setenv(SWITCH, "detector.frames")
    assert planned(S[T // 4], NOISE, FittedInput(hold=4)).hold == 4
