import numpy as np
import pytest

from mlpws.data.frames import detect_hold, with_frames
from mlpws.data.recording import Segment


def held(values, hold, phase=0.4):
    frame = ((np.arange(int((len(values) - 1) * hold)) + phase * hold) // hold).astype(int)
    return Segment(values[frame, None], np.zeros((len(frame), 1))), np.diff(frame, prepend=-1) > 0


@pytest.mark.parametrize(("hold", "levels"), [(3, None), (4, 2), (5 / 3, None), (7.3, None)])
def test_the_clock_is_recovered(hold, levels):
    rng = np.random.default_rng(0)
    segment, truth = held(rng.integers(levels, size=500) * 1.0 if levels else rng.normal(size=500), hold)
    assert detect_hold([segment]) == pytest.approx(hold, abs=0.01)
    (clocked,), exact = with_frames([segment], float(hold))
    assert exact
    np.testing.assert_array_equal(clocked.frames[2:-2], truth[2:-2])


def test_values_that_repeat_by_chance_are_no_frames():
    rng = np.random.default_rng(0)
    for values in (
        rng.normal(size=900),
        rng.integers(2, size=900) * 1.0,
        np.round(rng.normal(size=900).cumsum()),
    ):
        assert detect_hold([held(values, 1)[0]]) == 1


def test_a_wrong_hold_is_not_called_exact():
    segment, _ = held(np.random.default_rng(0).normal(size=200), 3)
    assert not with_frames([segment], 2.0)[1]
