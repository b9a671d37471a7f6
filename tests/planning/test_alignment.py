"""The shift and the warm-up, and that neither lets test data reach training."""

import numpy as np
import pytest
import scipy.signal

from mlpws.core.errors import MlpwsError
from mlpws.io.readers import from_arrays
from mlpws.problems.series.planning.recordings import planned_dataset
from mlpws.settings.datasets import Arrays
from mlpws.settings.inputs import FittedInput

S, NOISE = np.random.default_rng(0).normal(size=(2, 20_000))
SLOW = scipy.signal.lfilter([0.15], [1, -0.995], S)


def planned(s, x, **options):
    return planned_dataset("arrays", from_arrays(s, x, None, None), Arrays(**options), FittedInput())


@pytest.mark.parametrize("delay", [0, 3, 400, -150])
@pytest.mark.parametrize(
    "response", [S, S**2, S * np.roll(S, 1), 3.0 * (S > 2)], ids=["linear", "square", "product", "spikes"]
)
def test_the_latency_is_found_either_way(response, delay):
    (split,) = planned(S, np.roll(response, delay) + NOISE, cross_fit=False).folds
    assert split.timing.shift == delay
    np.testing.assert_array_equal(
        split.test.s[0, :, 0], S[split.test.places[0, 1] - delay :][: split.test.s.shape[1]]
    )


def test_independent_signals_get_no_shift():
    for seed in range(10):
        s, x = scipy.signal.lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=(2, 3000)))
        assert planned(s, x, cross_fit=False).folds[0].timing.shift == 0


def test_a_second_latency_lengthens_the_window_and_delays_the_rate():
    data = planned(S, S + np.roll(S, 150) + NOISE)
    assert (data.folds[1].timing.lags, data.folds[1].test.warmup, data.length, data.rate_start) == (
        151,
        151,
        800,
        150,
    )


@pytest.mark.parametrize(
    ("s", "x"),
    [
        (S, SLOW + NOISE),
        (S, np.roll(SLOW, 300) + NOISE),
        (np.tile(S[:7001], 2), np.tile(SLOW[:7001], 2) + NOISE[:14_002]),
    ],
    ids=["slow", "slow and late", "frozen"],
)
def test_a_long_warm_up_shows_training_no_scored_sample(s, x):
    folds = planned(s, x).folds
    assert max(split.test.warmup for split in folds) > folds[0].test.length // 4
    for split in folds:
        for name in "sx":
            scored = getattr(split.test, name)[:, split.test.warmup :]
            assert not any(np.isin(scored, getattr(part, name)).any() for part in split.parts[:2])


def test_test_data_have_no_say_in_the_timing():
    x = np.roll(S, 20) + NOISE
    (before,) = planned(S, x, cross_fit=False).folds
    is_test = np.isin(x, planned(S, x, cross_fit=False, shift=0).folds[0].test.x)
    (after,) = planned(S, np.where(is_test, 100 * np.roll(S, 5), x), cross_fit=False).folds
    assert after.timing == before.timing


def test_whole_trials_are_shortened_only_by_a_shift_that_is_worth_it():
    s = S.reshape(200, 100)
    near, far = (planned(s, np.roll(s, delay, axis=1) + NOISE.reshape(s.shape)) for delay in (1, 20))
    assert [(each.folds[0].timing.shift, each.length) for each in (near, far)] == [(0, 100), (20, 80)]
    with pytest.raises(MlpwsError, match="no room for that shift"):
        planned(s, NOISE.reshape(s.shape), shift=99)
    with pytest.raises(MlpwsError, match="too short for a shift"):
        planned(S, NOISE, shift=30_000)
