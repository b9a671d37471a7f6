"""A latency that drifts is followed, on training data alone, and a steady one is left as it is."""

import numpy as np
import pytest
import scipy.signal
import scipy.special

import mlpws
from mlpws.io.readers import from_arrays
from mlpws.problems.series.planning.recordings import planned_dataset
from mlpws.settings.datasets import Arrays
from mlpws.settings.inputs import FittedInput

STEPS = 8000
TIME = np.linspace(0, 1, STEPS)
COURSES = {
    "rising": 1 + 9 * TIME,
    "falling": 28 - 25 * TIME,
    "stepping": np.where(TIME < 0.37, 4, 19),
    "curved": 3 + 12 * TIME**2,
    "through zero": 10 * TIME - 4,
}
# Training windows do not show when a whole step is taken within a test window. The nine or more steps of a course, each
# rounded with an error of 0.29, fix it to a tenth of a step. So a tenth of the samples may miss, leaving this rate.
FOLLOWED = -0.5 * np.log2(1 - 0.9**2 / 2)


def pair(latency, seed=0):
    """White noise, and a copy of it with as much noise again, which conveys half a bit a step."""
    s, noise = np.random.default_rng(seed).normal(size=(2, STEPS))
    return s, s[(np.arange(STEPS) - np.round(latency).astype(int)) % STEPS] + noise


def planned(s, x, **options):
    return planned_dataset("arrays", from_arrays(s, x, None, None), Arrays(**options), FittedInput())


def drift_of(result):
    return next((each for each in result.findings if each.code == "drifting_latency"), None)


@pytest.mark.parametrize("name", COURSES)
def test_the_test_windows_are_aligned_well_enough_to_show_the_rate(name):
    latency = COURSES[name]
    data = planned(*pair(latency))
    # The response may follow at any one lag after the shift, as long as that is the same in all windows.
    s, x = data.test.s[..., 0], data.test.x[..., 0]
    correlation = max(
        np.corrcoef(s[:, : s.shape[1] - lag].ravel(), x[:, lag:].ravel())[0, 1] for lag in range(3)
    )
    rate = -0.5 * np.log2(1 - correlation**2)
    stderr = correlation / np.sqrt(s.size) / np.log(2)
    assert FOLLOWED - 3 * stderr < rate < 0.5 + 3 * stderr
    assert drift_of(data).is_note
    assert drift_of(data).numbers == pytest.approx({"first": latency[0], "last": latency[-1]}, abs=1)


def test_the_rate_is_found():
    result = mlpws.estimate(*pair(COURSES["through zero"]), model="glm")
    assert FOLLOWED - 3 * result.rate_bits_stderr < result.rate_bits < 0.5 + 3 * result.rate_bits_stderr
    assert result.rate_bits > 0.25 + 3 * result.rate_bits_stderr  # surely more than half
    assert drift_of(result).is_note


def test_it_is_followed_in_spikes():
    s, drive = pair(COURSES["falling"])
    spikes = np.random.default_rng(1).random(STEPS) < scipy.special.expit(2 * drive - 4)
    assert drift_of(planned(s, spikes)).numbers == pytest.approx({"first": 28, "last": 3}, abs=1)


def test_it_is_followed_from_trial_to_trial():
    s, x = (each.reshape(80, 100) for each in pair(COURSES["rising"]))
    result = mlpws.estimate(s, x, model="glm")
    assert FOLLOWED - 3 * result.rate_bits_stderr < result.rate_bits < 0.5 + 3 * result.rate_bits_stderr


def test_windows_hold_the_samples_that_they_name():
    s, x = pair(COURSES["falling"])
    for split in planned(s, x).folds:
        scored = []
        for part in split.parts:
            steps = part.places[:, 1:] + part.response_steps
            np.testing.assert_array_equal(part.x[..., 0], x[steps])
            np.testing.assert_array_equal(part.s[..., 0], s[steps - part.delays - split.timing.shift])
            scored.append(steps[:, part.warmup :])
        assert not np.isin(np.vstack(scored[:2]), scored[2]).any()


def test_a_transfer_entropy_never_sees_the_future_of_the_source():
    s, x = pair(COURSES["through zero"])
    data = planned(s, x, quantity="transfer_entropy")
    assert drift_of(data)
    for split in data.folds:
        for part in split.parts:
            assert split.timing.shift + part.delays.min() >= 1
            sources = part.places[:, 1:] - split.timing.shift + np.arange(part.s.shape[1])
            np.testing.assert_array_equal([part.s[..., 0], part.echo[..., 0]], [s[sources], x[sources]])


def test_the_test_data_do_not_move_their_own_delays():
    s, x = pair(COURSES["rising"])
    test = planned(s, x, cross_fit=False).folds[0].test
    steps = (test.places[:, 1:] + test.response_steps)[:, test.warmup : -20]
    x[steps] = x[steps - 3]
    np.testing.assert_array_equal(planned(s, x, cross_fit=False).folds[0].test.delays, test.delays)


@pytest.mark.parametrize("seed", range(5))
def test_steady_and_unrelated_signals_get_no_delays(seed):
    s, x = pair(np.full(STEPS, 6), seed)
    slow, other = scipy.signal.lfilter([1], [1, -0.95], [s, x[::-1]])
    fading = np.where(TIME < 0.5, x, x[::-1])
    for signals in [(s, x), (s, x + np.roll(s, 15)), (s > 2.6, x > 3), (s, fading), (slow, other)]:
        data = planned(*signals, cross_fit=False)
        assert (drift_of(data), data.folds[0].test.delays) == (None, None)


def test_a_given_shift_stays_and_draws_a_warning():
    data = planned(*pair(COURSES["rising"]), shift=1)
    assert (drift_of(data).is_note, data.folds[0].test.delays) == (False, None)
