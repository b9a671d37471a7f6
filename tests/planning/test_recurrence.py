import numpy as np
import pytest
import scipy.signal

from mlpws.core.recording import Segment
from mlpws.problems.series.planning.recurrence import StimulusTimes

RNG = np.random.default_rng(0)
TRIALS, LONG = RNG.normal(size=(100, 60)), RNG.normal(size=20_000)
FLICKER = RNG.choice([0.0, 1.0], 400).repeat(10)


def times_of(stimuli):
    return StimulusTimes.of([Segment(s[:, None], 0 * s[:, None]) for s in np.atleast_2d(stimuli)])


@pytest.mark.parametrize(
    ("stimuli", "distinct"),
    [
        (TRIALS[np.r_[:30, RNG.integers(30, size=70)]], 1800),
        (LONG[:2000] + 0.3 * RNG.normal(size=(6, 2000)), 2000),
        (np.resize(LONG[:1234], 6000), 1234),
        (np.r_[LONG, LONG[5000:7000], LONG[::-1][:3000]], 23_000),
        (np.tile(FLICKER, 5), 4000),
    ],
    ids=["shuffled trials", "measured with noise", "looped", "one stretch", "flicker"],
)
def test_repeats_are_found(stimuli, distinct):
    assert times_of(stimuli).distinct == pytest.approx(distinct, rel=0.05 if distinct < 20_000 else 0.005)


@pytest.mark.parametrize(
    "stimuli",
    [
        TRIALS,
        scipy.signal.lfilter(*scipy.signal.butter(4, 0.02), LONG).reshape(4, -1),
        LONG.cumsum(),
        np.resize([0.0, 1.0], 2000).repeat(RNG.integers(9, 12, 2000)),
        np.outer(RNG.integers(1, 4, 40), np.sin(np.arange(300) / 5)),
        np.outer(RNG.integers(1, 4, 40), np.arange(300) > 100),
    ],
    ids=["trials", "smooth", "drifting", "pulses", "sines", "steps"],
)
def test_fresh_noise_and_simple_designs_are_left_alone(stimuli):
    assert times_of(stimuli).distinct == stimuli.size
