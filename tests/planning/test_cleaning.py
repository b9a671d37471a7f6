import numpy as np
import pytest
import scipy.signal

from mlpws.core.recording import Segment
from mlpws.problems.series.planning.outliers import without_outliers

RNG = np.random.default_rng(0)
NOISE, OTHER = RNG.normal(size=(2, 6000, 1))
SMOOTH = scipy.signal.lfilter(*scipy.signal.butter(4, 0.05), 5 * NOISE, axis=0)
ORDINARY = {
    "white": NOISE,
    "smooth": SMOOTH,
    "ringing": scipy.signal.lfilter([1], [1, -1.9, 0.99], NOISE, axis=0),
    "log-normal": np.exp(NOISE),
    "spikes": 1.0 * (NOISE > 3.2),
    "steps": np.repeat(NOISE[:4], 1500, axis=0) + 1e-3 * OTHER,
    "drift": np.linspace(0, 50, 6000)[:, None] + NOISE,
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_signals_stay_as_they_are(name):
    segments = [Segment(ORDINARY[name], ORDINARY[name][::-1])]
    assert without_outliers(segments, list) == (segments, ())


@pytest.mark.parametrize(
    ("signal", "steps", "value"), [(NOISE, [0], 1e9), (NOISE, [7, 8, 9], -999), (SMOOTH, [3000], 3)]
)
def test_an_outlier_is_named_and_nothing_else_changes(signal, steps, value):
    (spoiled := signal.copy())[steps] = value
    (segment,), (finding,) = without_outliers([Segment(OTHER, spoiled)], lambda: [np.ones(6000, bool)])
    assert list(np.flatnonzero(segment.x != spoiled)) == steps
    assert f"{value:.3g} at step {steps[0]}" in finding.cause
    assert np.abs(segment.x).max() <= np.abs(signal).max()
